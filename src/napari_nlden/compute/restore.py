"""Denoise one plane by the Wiener step and the nonlocal solve, and differentiate that."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from napari_nlden.compute import glare
from napari_nlden.compute.calibration import Calibration, Spacing
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.convergence import Convergence, Restored
from napari_nlden.compute.footprint import reach
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack, unpack
from napari_nlden.compute.noise.field import equalised
from napari_nlden.compute.noise.frequencies import RADIUS
from napari_nlden.compute.notes import Note, NoteKind
from napari_nlden.compute.residual.spots import find_spots, flux_correction, flux_correction_adjoint
from napari_nlden.compute.scales import double, halve, transposes
from napari_nlden.compute.solver.bounds import sigma_warning
from napari_nlden.compute.system import System, assemble

# Above this contrast a far window finds few pixels alike, while its lattice grows with the range.
FAR_CONTRAST = 150.0
# A far window compares blurred values, so it would level fine detail. That costs up to 6 dB on
# validation draws whose fine frequencies hold more than _FAR_DETAIL times the noise's energy.
_FAR_DETAIL = 2.0
_FINE_FREQUENCY = 5  # frequencies of a 16×16 block count as fine beyond this radius
# The share of the progress that assembling the equation takes, with and without a Wiener step.
_SET_UP_WITH_WIENER = 0.6
_SET_UP_WITHOUT_WIENER = 0.1


class Restoration:
    """All that a model does to one block of even noise, and the adjoint of that.

    It keeps what the next, similar model can reuse: its solutions, and for another λ the kernels.
    """

    def __init__(
        self,
        block: np.ndarray,
        calibration: Calibration,
        spacing: Spacing = None,
    ) -> None:
        self._block = block
        self._calibration = calibration
        self._spacing = spacing
        # Noise that was smoothed or enlarged is too broad for the blocks and windows, so the low
        # frequencies are taken from the block at half its size.
        self._half_size: Restoration | None = None
        if calibration.coarser is not None:
            self._half_size = Restoration(halve(block), calibration.coarser, spacing)
        # What the last `run` and `gradient` have left.
        self.system: System | None = None
        self._model: Model | None = None
        self._u: np.ndarray | None = None
        self._adjoint: np.ndarray | None = None
        self._spots: np.ndarray | None = None

    def run(self, model: Model, progress: Progress | None = None) -> Restored:
        """Solve the equation, take the low band from half the size, and mend the spots."""
        self.system = self._system_for(model)
        self._model = model
        solution = self.system.solve(self._u, _after_set_up(progress, self.system))
        self._u = u = solution.u

        if self._half_size is not None:
            change = double(self._half_size.run(model).u - halve(u), u.shape)
            u = u + (change - change.mean())

        noise = self._calibration.noise
        self._spots = find_spots(self._block, u, noise) if model.spots and noise else None
        if self._spots is not None:
            u = u + model.spots * flux_correction(self._block - u, self._spots)
        return Restored(u, Convergence(solution.iterations, solution.converged, solution.residuals))

    def _system_for(self, model: Model) -> System:
        """Assemble the model's equation, or reuse the last one if only λ has changed."""
        if self.system and self._model and model == replace(self._model, lam=model.lam):
            return replace(self.system, lam=model.lam)
        used = applied(model, self._calibration)
        return assemble(used, self._block, self._calibration, spacing=self._spacing)

    def gradient(self, grad: np.ndarray, learn: Collection[str]) -> np.ndarray:
        """Turn a derivative by a plane's last result into one by the parameters, as in `pack`.

        This goes through the steps of `run` backwards. The spots are held where they were found.
        """
        assert self.system and self._model and self._u is not None
        model = self._model
        total = np.zeros(pack(model, learn).size)

        if self._spots is not None:
            grad = grad - model.spots * flux_correction_adjoint(grad, self._spots)

        if self._half_size is not None:
            halve_y, double_y = transposes(grad.shape[0])
            halve_x, double_x = transposes(grad.shape[1])
            grad_half = np.ascontiguousarray(double_y @ (grad - grad.mean()) @ double_x.T)
            total += self._half_size.gradient(grad_half, learn)
            grad = grad - halve_y @ grad_half @ halve_x.T

        gradient, self._adjoint = self.system.gradient(self._u, grad, learn, self._adjoint)
        if gradient.size == total.size:
            return total + gradient
        total[applied_places(model, learn, self._calibration)] += gradient
        return total

    def release(self) -> None:
        """Free the kernels, and keep the solutions to start from."""
        self.system = None
        if self._half_size is not None:
            self._half_size.release()


def _after_set_up(progress: Progress | None, system: System) -> Progress | None:
    """Return the callback for the iterations, which are the work that is left after assembling."""
    if progress is None:
        return None
    done = _SET_UP_WITHOUT_WIENER if system.wiener is None else _SET_UP_WITH_WIENER
    return lambda fraction: progress(done + (1 - done) * fraction)


def applied(model: Model, calibration: Calibration) -> Model:
    """Return the model without the far windows, if a channel's contrast or detail rules them out.

    A model that has only far windows keeps them.
    """
    near_windows = tuple(window for window in model.windows if window.support)
    energy = calibration.energy
    detail = 0 if energy is None else energy.ravel()[RADIUS > _FINE_FREQUENCY].mean()
    if near_windows and (calibration.contrast > FAR_CONTRAST or detail > _FAR_DETAIL):
        return replace(model, windows=near_windows)
    return model


def applied_places(model: Model, learn: Collection[str], calibration: Calibration) -> np.ndarray:
    """Return the places, among a model's parameters, of those that `applied` keeps."""
    # Give parameter i the value i / count, and see which values are left.
    count = pack(model, learn).size
    numbered = unpack(model, learn, np.arange(count) / count)
    return np.rint(count * pack(applied(numbered, calibration), learn)).astype(int)


def restore(
    block: np.ndarray,
    model: Model,
    calibration: Calibration,
    *,
    spacing: Spacing = None,
    equalise: bool = False,
    progress: Progress | None = None,
) -> Restored:
    """Denoise a finite block whose last two axes are Y and X: the Wiener step, and then the solve.

    Only a model without a Wiener step takes further axes, which its windows join. With
    ``equalise`` the noise may vary with place, and is made even first.
    """
    noise = calibration.noise
    if noise is not None and noise.sigma == 0:
        return Restored(block.astype(np.float32))

    even = block
    deviations = None  # of the noise at each place, where it was made even
    if equalise and noise is not None:
        even, deviations = equalised(block, noise)

    restoration = Restoration(even, calibration, spacing)
    u, convergence, *_ = restoration.run(model, progress)
    u = u.astype(np.float32, copy=False)

    if deviations is not None:  # scale the change back, and keep the block's total
        change = deviations * (u - even)
        u = (block + (change - change.mean(dtype=float))).astype(np.float32)

    if model.wiener is not None and noise is not None:
        u = _without_glare(u, block, model, calibration)

    if reach(applied(model, calibration)) is None:  # all pixels are compared, as in the paper
        system = restoration.system
        assert system is not None
        if warning := sigma_warning(system.kernel, system.lam, system.mu):
            convergence = convergence._replace(notes=(Note(NoteKind.KERNEL_WIDTH, warning),))
    return Restored(u, convergence)


def _without_glare(
    u: np.ndarray, block: np.ndarray, model: Model, calibration: Calibration
) -> np.ndarray:
    """Estimate the pixels that something very bright outshines again, on the stabilised block."""
    noise = calibration.noise
    assert noise is not None
    outshone = glare.find_outshone(block, noise)
    if outshone is None:
        return u
    even = replace(calibration, noise=glare.stabilised(noise), coarser=None)
    estimate = Restoration(noise.stabilise(block), even).run(applied(model, calibration)).u
    change = outshone * (glare.unstabilise(estimate, block, noise) - u)
    # What the dark gains or loses is the light of the bright thing beside it.
    shares = np.where(outshone == 0, noise.variance(u), 0)
    return (u + change - change.sum() * shares / shares.sum()).astype(np.float32)
