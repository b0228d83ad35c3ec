"""How far a model looks and how much memory it needs, which decide how an array may be cut."""

import numpy as np

from napari_nlden.compute.features.values import radius
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parts import Component, Pixel, Position, Ranked, Window
from napari_nlden.compute.system import precision
from napari_nlden.compute.wiener.blocks import SIDE, STRIDE

_DEPTH_REACH = 4  # planes, for a model that joins them through its near windows alone
_JOINED_BYTES = 90  # a rough peak; `benchmarks.large` gives that of a whole run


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


def bytes_per_pixel(model: Model, *, joined: bool = False) -> int:
    """Estimate the peak memory of denoising a block."""
    if joined:
        return _JOINED_BYTES
    numbers = 10 if model.wiener else 20
    for window in model.windows:
        if window.support:
            numbers += len(window.support) + 2 * len(window.features)
        else:  # patch pixels share one array
            numbers += 1 + 4 * sum(not isinstance(f, Pixel | Ranked) for f in window.features)
    return numbers * precision(model).itemsize
