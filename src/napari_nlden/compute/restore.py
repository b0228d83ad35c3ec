"""Denoise one plane by the Wiener step and the nonlocal solve, and differentiate that."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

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
# It compares blurred values, so it would level finer detail. That costs up to 6 dB on validation
# draws in which the frequencies beyond the first number hold over so many times the noise.
_FINE, _FAR_DETAIL = 5, 2.0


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
        self._block, self._calibration = block, calibration
        self._spacing = spacing
        self._smaller: Restoration | None = None
        if calibration.coarser is not None:
            self._smaller = Restoration(halve(block), calibration.coarser, spacing)
        self.system: System | None = None
        self._model: Model | None = None
        self._u: np.ndarray | None = None
        self._p: np.ndarray | None = None
        self._spots: np.ndarray | None = None

    def solve(self, model: Model, progress: Progress | None = None) -> Restored:
        """Solve the equation, take the low band from half the size, and mend the spots."""
        block, calibration = self._block, self._calibration
        if self.system and self._model and model == replace(self._model, lam=model.lam):
            self.system = replace(self.system, lam=model.lam)
        else:
            used = applied(model, calibration)
            self.system = assemble(used, block, calibration, spacing=self._spacing)
        set_up = 0.1 if self.system.wiener is None else 0.6
        solution = self.system.solve(
            self._u, progress and (lambda fraction: progress(set_up + (1 - set_up) * fraction))
        )
        self._model = model
        self._u = u = solution.u
        if self._smaller is not None:
            # Such noise is too broad for the blocks and windows.
            change = double(self._smaller.solve(model).u - halve(u), u.shape)
            u = u + (change - change.mean())
        noise = calibration.noise
        self._spots = find_spots(block, u, noise) if model.spots and noise else None
        if self._spots is not None:
            u = u + model.spots * flux_correction(block - u, self._spots)
        return Restored(u, Convergence(solution.iterations, solution.converged, solution.residuals))

    def gradient(self, grad: np.ndarray, learn: Collection[str]) -> np.ndarray:
        """Turn a derivative by a plane's last result into one by the parameters, as in `pack`.

        The spots are held where they were found.
        """
        assert self.system and self._model and self._u is not None
        model, total = self._model, np.zeros(count := pack(self._model, learn).size)
        if self._spots is not None:
            grad = grad - model.spots * flux_correction_adjoint(grad, self._spots)
        if self._smaller is not None:
            (halve_y, double_y), (halve_x, double_x) = map(transposes, grad.shape)
            grad_smaller = np.ascontiguousarray(double_y @ (grad - grad.mean()) @ double_x.T)
            total += self._smaller.gradient(grad_smaller, learn)
            grad = grad - halve_y @ grad_smaller @ halve_x.T
        gradient, self._p = self.system.gradient(self._u, grad, learn, self._p)
        places = np.arange(count)
        if gradient.size < count:  # number the parameters, to see which of them are applied
            numbered = applied(unpack(model, learn, places / count), self._calibration)
            places = np.rint(count * pack(numbered, learn)).astype(int)
        total[places] += gradient
        return total

    def release(self) -> None:
        """Free the kernels, and keep the solutions to start from."""
        self.system = None
        if self._smaller is not None:
            self._smaller.release()


def applied(model: Model, calibration: Calibration) -> Model:
    """Return the model without the windows that a channel's contrast or detail rules out."""
    near = tuple(window for window in model.windows if window.support)
    energy = calibration.energy
    fine = 0 if energy is None else energy.ravel()[RADIUS > _FINE].mean()
    too_far = near and (calibration.contrast > FAR_CONTRAST or fine > _FAR_DETAIL)
    return replace(model, windows=near) if too_far else model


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
    even, deviations = equalised(block, noise) if equalise and noise else (block, None)
    restoration = Restoration(even, calibration, spacing)
    u, convergence = restoration.solve(model, progress)
    u = u.astype(np.float32, copy=False)
    if deviations is not None:
        change = deviations * (u - even)
        u = (block + (change - change.mean(dtype=float))).astype(np.float32)
    system, compares_all = restoration.system, reach(applied(model, calibration)) is None
    assert system is not None
    if compares_all and (warning := sigma_warning(system.kernel, system.lam, system.mu)):
        convergence = convergence._replace(notes=(Note(NoteKind.KERNEL_WIDTH, warning),))
    return Restored(u, convergence)
