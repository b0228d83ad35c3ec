"""Denoise one block of one channel, and say how blocks may be cut."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.calibration import Calibration, Spacing, calibrate
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.features.values import radius
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parts import Component, Pixel, Position, Ranked, Window
from napari_nlden.compute.scales import double, halve
from napari_nlden.compute.solver.bounds import sigma_warning
from napari_nlden.compute.spots import give_back
from napari_nlden.compute.system import assemble, precision
from napari_nlden.compute.wiener.blocks import SIDE, STRIDE
from napari_nlden.compute.wiener.step import DEPTH

__all__ = ["Calibration", "Restored", "bytes_per_pixel", "calibrate", "grid", "reach", "restore"]

# Above this contrast a far window finds few pixels alike, while its lattice grows with the range.
FAR_CONTRAST = 150.0


class Restored(NamedTuple):
    """A denoised block in float32, and how its solve went."""

    u: np.ndarray
    iterations: int = 0
    converged: bool = True
    residuals: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()


def hardest(solves: Iterable[Restored]) -> Restored:
    """Return the solve to report on: one that stopped short, or else the longest."""
    return max(solves, key=lambda one: (not one.converged, one.iterations))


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
    near = tuple(window for window in model.windows if window.support)
    if near and calibration.contrast > FAR_CONTRAST:
        model = replace(model, windows=near)
    system = assemble(model, block, calibration, spacing=spacing, strength=strength)
    set_up = 0.1 if system.wiener is None else 0.6
    solution = system.solve(
        progress=progress and (lambda fraction: progress(set_up + (1 - set_up) * fraction))
    )
    u = solution.u
    if calibration.coarser is not None:
        # Such noise is too broad for the blocks and windows, so half the size gives the low band.
        small = restore(
            halve(block), model, calibration.coarser, spacing=spacing, strength=strength
        )
        change = double(small.u - halve(u), u.shape)
        u = u + (change - change.mean())
    if model.spots and (noise := calibration.noise) is not None:
        u = give_back(block, u, noise, model.spots)
    whole = reach(model) is None
    warning = sigma_warning(system.kernel, system.lam, system.mu) if whole else None
    return Restored(
        u.astype(np.float32, copy=False),
        solution.iterations,
        solution.converged,
        tuple(solution.residuals),
        (warning,) if warning else (),
    )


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


def reach(model: Model, strides: tuple[int, ...] = (), halvings: int = 0) -> tuple[int, ...] | None:
    """Return the overlap that tiles need along each axis, or ``None`` for a whole-image model.

    ``strides`` has, for each joined axis but Y and X, how far apart the planes are that it joins.
    """
    pixels = max(_window_reach(model, window) for window in model.windows)
    if model.reference_size is not None or pixels > 256:
        return None
    return grid(strides)[:-2] + (int(-(-pixels // STRIDE) * STRIDE) << halvings,) * 2


def grid(strides: tuple[int, ...], halvings: int = 0) -> tuple[int, ...]:
    """Return, per axis, what a tile's origin must be a multiple of for its blocks to line up."""
    return tuple(DEPTH // 2 * stride for stride in strides) + (STRIDE << halvings,) * 2


def bytes_per_pixel(model: Model) -> int:
    """Estimate the peak memory of `restore`."""
    numbers = 10 if model.wiener else 20
    for window in model.windows:
        if window.support:
            numbers += len(window.support) + 2 * len(window.features)
        else:  # patch pixels share one array
            numbers += 1 + 4 * sum(not isinstance(f, Pixel | Ranked) for f in window.features)
    return numbers * precision(model).itemsize
