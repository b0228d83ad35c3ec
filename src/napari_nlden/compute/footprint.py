"""How far a model looks and how much memory it needs, which decide how an array may be cut."""

import math

import numpy as np

from napari_nlden.compute.features.values import radius
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parts import Component, Pixel, Position, Ranked, Window
from napari_nlden.compute.system import precision
from napari_nlden.compute.wiener.blocks import SIDE, STRIDE

_DEPTH_REACH = 4  # planes, for a model that joins them through its near windows alone
_LONGEST_REACH = 256  # pixels; a model that looks further takes the image whole
_JOINED_BYTES = 90  # a rough peak for each voxel; `benchmarks.large` gives that of a whole run
# Without a Wiener step the graph does all the smoothing, which carries over so many windows.
_WINDOWS_CROSSED = 12


def _window_reach(model: Model, window: Window) -> float:
    """How far a pixel's influence on the solution carries through one window."""
    if any(isinstance(feature, Ranked | Component) for feature in window.features):
        return np.inf  # chosen from the whole image
    feature_reach = max(map(radius, window.features))
    if window.support:
        width: float = max(max(abs(dy), abs(dx)) for dy, dx, _ in window.support)
    else:
        scales = {f.axis: f.scale for f in window.features if isinstance(f, Position)}
        if len(scales) < 2:
            return np.inf  # only the row and the column together confine a far window
        width = model.sigma * window.width / min(scales.values())

    if model.wiener is None:
        return feature_reach + _WINDOWS_CROSSED * width
    # After a Wiener step the graph changes little, so a cut through it does too. The step itself
    # reaches as far as one of its blocks.
    if window.support:
        return feature_reach + (SIDE + 1.5 * width)
    return feature_reach + max(SIDE, 2 * width)


def reach(model: Model, ndim: int = 2, halvings: int = 0) -> tuple[int, ...] | None:
    """Return the overlap that tiles need along each axis, or ``None`` for a whole-image model."""
    pixels = max(_window_reach(model, window) for window in model.windows)
    if model.reference_size is not None or pixels > _LONGEST_REACH:
        return None
    # In whole strides, so that the Wiener step's blocks lie alike in all tiles.
    overlap = math.ceil(pixels / STRIDE) * STRIDE * 2**halvings
    return (_DEPTH_REACH,) * (ndim - 2) + (overlap, overlap)


def bytes_per_pixel(model: Model, *, joined: bool = False) -> int:
    """Estimate the peak memory of denoising a block."""
    if joined:
        return _JOINED_BYTES
    numbers = 10 if model.wiener else 20  # arrays of the block's size, apart from the windows' own
    for window in model.windows:
        if window.support:
            numbers += len(window.support) + 2 * len(window.features)
        else:  # patch pixels share one array
            unshared = [f for f in window.features if not isinstance(f, Pixel | Ranked)]
            numbers += 1 + 4 * len(unshared)
    return numbers * precision(model).itemsize
