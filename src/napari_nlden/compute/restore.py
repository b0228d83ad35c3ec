"""Denoise one block of one channel, and say how blocks may be cut."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.calibration import Calibration, Spacing
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.features.values import radius
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack, unpack
from napari_nlden.compute.model.parts import Component, Pixel, Position, Ranked, Window
from napari_nlden.compute.noise.frequencies import RADIUS
from napari_nlden.compute.scales import double, halve, transposes
from napari_nlden.compute.solver.bounds import sigma_warning
from napari_nlden.compute.spots import find_spots, flux_correction, flux_correction_adjoint
from napari_nlden.compute.system import System, assemble, precision
from napari_nlden.compute.wiener.blocks import SIDE, STRIDE

# Above this contrast a far window finds few pixels alike, while its lattice grows with the range.
FAR_CONTRAST = 150.0
# It compares blurred values, so it would level finer detail. That costs up to 6 dB on validation
# draws in which the frequencies beyond the first number hold over so many times the noise.
_FINE, _FAR_DETAIL = 5, 2.0
_DEPTH_REACH = 4  # planes, for a model that joins them through its near windows alone


class Convergence(NamedTuple):
    """How a solve went."""

    iterations: int = 0
    converged: bool = True
    residuals: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()


class Restored(NamedTuple):
    """A denoised block in float32, and how its solve went."""

    u: np.ndarray
    convergence: Convergence = Convergence()


def hardest(solves: Iterable[Convergence]) -> Convergence:
    """Return the solve to report on: one that stopped short, or else the longest."""
    return max(solves, key=lambda one: (not one.converged, one.iterations))


class Restoration:
    """All that a model does to one block of even noise, and the adjoint of that.

    It keeps what the next, similar model can reuse: its solutions, and for another λ the kernels.
    """

    def __init__(
        self,
        block: np.ndarray,
        calibration: Calibration,
        spacing: Spacing = None,
        strength: float = 1,
    ) -> None:
        self._block, self._calibration = block, calibration
        self._spacing, self._strength = spacing, strength
        self._smaller: Restoration | None = None
        if calibration.coarser is not None:
            self._smaller = Restoration(halve(block), calibration.coarser, spacing, strength)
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
            used, spacing, strength = applied(model, calibration), self._spacing, self._strength
            self.system = assemble(used, block, calibration, spacing=spacing, strength=strength)
        set_up = 0.1 if self.system.wiener is None else 0.6
        solution = self.system.solve(
            self._u, progress and (lambda fraction: progress(set_up + (1 - set_up) * fraction))
        )
        self._model, self._u, u = model, solution.u, solution.u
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
    strength: float = 1.0,
    progress: Progress | None = None,
) -> Restored:
    """Denoise a finite block whose last two axes are Y and X, and whose others are joined.

    Its noise is even. A ``strength`` above 1 makes the model smoother.
    """
    if calibration.noise is not None and calibration.noise.sigma == 0:
        return Restored(block.astype(np.float32))
    restoration = Restoration(block, calibration, spacing, strength)
    (u, convergence), system = restoration.solve(model, progress), restoration.system
    assert system is not None
    whole = reach(applied(model, calibration)) is None
    warning = sigma_warning(system.kernel, system.lam, system.mu) if whole else None
    convergence = convergence._replace(warnings=(warning,) if warning else ())
    return Restored(u.astype(np.float32, copy=False), convergence)


def _window_reach(model: Model, window: Window) -> float:
    """How far a pixel's influence on the solution carries through one window."""
    if any(isinstance(feature, Ranked | Component) for feature in window.features):
        return np.inf  # chosen from the whole image
    looks = max(map(radius, window.features))
    # After a Wiener step the graph changes little, so a cut through it does too.
    if window.support:
        extent = max(max(abs(dy), abs(dx)) for dy, dx, _ in window.support)
        return looks + (SIDE + 1.5 * extent if model.wiener else 12 * extent)
    scales = {f.axis: f.scale for f in window.features if isinstance(f, Position)}
    if len(scales) < 2:
        return np.inf
    width = model.sigma * window.width / min(scales.values())
    return looks + (max(SIDE, 2 * width) if model.wiener else 12 * width)


def reach(model: Model, ndim: int = 2, halvings: int = 0) -> tuple[int, ...] | None:
    """Return the overlap that tiles need along each axis, or ``None`` for a whole-image model."""
    pixels = max(_window_reach(model, window) for window in model.windows)
    if model.reference_size is not None or pixels > 256:
        return None
    return (_DEPTH_REACH,) * (ndim - 2) + (int(-(-pixels // STRIDE) * STRIDE) << halvings,) * 2


def bytes_per_pixel(model: Model) -> int:
    """Estimate the peak memory of `restore`."""
    numbers = 10 if model.wiener else 20
    for window in model.windows:
        if window.support:
            numbers += len(window.support) + 2 * len(window.features)
        else:  # patch pixels share one array
            numbers += 1 + 4 * sum(not isinstance(f, Pixel | Ranked) for f in window.features)
    return numbers * precision(model).itemsize
