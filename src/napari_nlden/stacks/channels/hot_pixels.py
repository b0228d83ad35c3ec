"""Hot and dead pixels: alone or in pairs, and far beyond both their neighbours and the noise."""

from typing import Any

import numpy as np

from napari_nlden.compute.compiled.jit import in_place, inlined
from napari_nlden.compute.compiled.simd import LINE_BYTES, if_above, larger, line, smaller, store
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.unevenness import UNEVEN

# How far a hot pixel stands out: in standard deviations of the noise, and in spreads of its
# neighbours, which a spot that came through the optics would raise too.
_DEVIATIONS = 8.0
_UNEVEN_MARGIN = 2.5  # where the noise may be several times that of the curve
_SPREADS = 3.0

Extremes = tuple[Any, Any, Any, Any]
"""The lowest, second lowest, second highest and highest of some values."""


@inlined
def _pair(pixels: np.ndarray, first: int, second: int) -> Extremes:
    a, b = line(pixels, first), line(pixels, second)
    low, high = smaller(a, b), larger(a, b)
    return low, high, low, high


@inlined
def _merge(a: Extremes, b: Extremes) -> Extremes:
    return (
        smaller(a[0], b[0]),
        smaller(larger(a[0], b[0]), smaller(a[1], b[1])),
        larger(smaller(a[3], b[3]), larger(a[2], b[2])),
        larger(a[3], b[3]),
    )


@in_place
def _mark(pixels: np.ndarray, pitch: int, count: int) -> None:
    """Write, up and left of each pixel, its neighbours' level if it stands out, and else NaN."""
    for i in range(0, count, LINE_BYTES // pixels.itemsize):
        at, below = i + pitch + 1, i + 2 * pitch
        corners = _merge(_pair(pixels, i, i + 2), _pair(pixels, below, below + 2))
        sides = _merge(_pair(pixels, i + 1, below + 1), _pair(pixels, at - 1, at + 1))
        _, low, high, _ = _merge(corners, sides)
        value = line(pixels, at)
        height = larger(value - high, low - value)
        store(pixels, i, if_above(height, (high - low) * _SPREADS, low / 2 + high / 2, np.nan))


def _candidates(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat indices of the pixels that stand out, and their neighbours' levels."""
    planes = block.reshape(-1, *block.shape[-2:])
    height, width = block.shape[-2:]
    # Mirrored at the edges, with room to spare for the vectors that run past the end.
    size = len(planes) * (height + 2) * (width + 2)
    pixels = np.zeros(size + LINE_BYTES, block.dtype)
    padded = pixels[:size].reshape(-1, height + 2, width + 2)
    padded[:, 1:-1, 1:-1] = planes
    padded[:, [0, -1]] = padded[:, [2, -3]]
    padded[:, :, [0, -1]] = padded[:, :, [2, -3]]
    _mark(pixels, width + 2, size - 2 * (width + 2))
    padded[:, height:] = padded[:, :, width:] = np.nan
    marked = np.flatnonzero(~np.isnan(padded))
    found = np.ravel_multi_index(np.unravel_index(marked, padded.shape), planes.shape)
    return found, pixels[marked].astype(float)


def level_hot_pixels(block: np.ndarray, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """Bring the hot pixels of a block to their neighbours' level, in place.

    Returns their flat indices, and what each has lost.
    """
    if noise.sigma == 0 or min(block.shape[-2:]) < 3:
        return np.empty(0, np.intp), np.empty(0)
    found, levels = _candidates(block)
    excess = block.take(found) - levels
    # The variance half way up, or one photon in the dark would count as hot.
    least = _DEVIATIONS * (_UNEVEN_MARGIN if noise.tolerance == UNEVEN else 1)
    hot = np.abs(excess) > least * np.sqrt(noise.variance(levels + excess / 2))
    block.flat[found[hot]] = levels[hot]
    return found[hot], excess[hot]
