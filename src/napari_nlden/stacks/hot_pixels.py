"""Hot and dead pixels: alone or in pairs, and far beyond both their neighbours and the noise."""

import numpy as np

from napari_nlden.compute.jit import inlined, jitted
from napari_nlden.compute.noise import Noise

# How far a hot pixel stands out: in standard deviations of the noise, and in spreads of its
# neighbours, which a spot that came through the optics would raise too.
_DEVIATIONS = 8.0
_SPREADS = 3.0


@inlined
def _neighbour_range(padded: np.ndarray, y: int, x: int) -> tuple[float, float]:
    """The second lowest and second highest of a pixel's eight neighbours."""
    a, b, c = padded[y, x], padded[y, x + 1], padded[y, x + 2]
    d, e = padded[y + 1, x], padded[y + 1, x + 2]
    f, g, h = padded[y + 2, x], padded[y + 2, x + 1], padded[y + 2, x + 2]
    first, second = _merge(_pair(a, b), _pair(c, d)), _merge(_pair(e, f), _pair(g, h))
    _, low, high, _ = _merge(first, second)
    return low, high


Extremes = tuple[float, float, float, float]
"""The lowest, second lowest, second highest and highest of some values."""


@inlined
def _pair(a: float, b: float) -> Extremes:
    low, high = _least(a, b), _most(a, b)
    return low, high, low, high


@inlined
def _merge(a: Extremes, b: Extremes) -> Extremes:
    return (
        _least(a[0], b[0]),
        _least(_most(a[0], b[0]), _least(a[1], b[1])),
        _most(_least(a[3], b[3]), _most(a[2], b[2])),
        _most(a[3], b[3]),
    )


# The built-in min and max care for NaN, and so do not vectorise.
@inlined
def _least(a: float, b: float) -> float:
    return a if a < b else b


@inlined
def _most(a: float, b: float) -> float:
    return a if a > b else b


@jitted
def _standing_out(padded: np.ndarray, spreads: float) -> np.ndarray:
    out = np.empty((padded.shape[0] - 2, padded.shape[1] - 2), np.bool_)
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            low, high = _neighbour_range(padded, y, x)
            value = padded[y + 1, x + 1]
            out[y, x] = _most(value - high, low - value) > spreads * (high - low)
    return out


@jitted
def _levels(padded: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    out = np.empty(len(rows))
    for index in range(len(rows)):
        low, high = _neighbour_range(padded, rows[index], columns[index])
        out[index] = low / 2 + high / 2
    return out


def level_hot_pixels(block: np.ndarray, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """Bring the hot pixels of a contiguous block to their neighbours' level, in place.

    Returns their flat indices, and what each has lost.
    """
    indices, excesses = [np.empty(0, np.intp)], [np.empty(0)]
    height, width = block.shape[-2:]
    if noise.sigma > 0 and min(height, width) >= 3:
        for number, plane in enumerate(block.reshape(-1, height, width)):
            padded = np.pad(plane, 1, "reflect")
            found = np.flatnonzero(_standing_out(padded, block.dtype.type(_SPREADS)))
            levels = _levels(padded, *np.divmod(found, width))
            excess = plane.ravel()[found] - levels
            # The variance half way up, or one photon in the dark would count as hot.
            hot = np.abs(excess) > _DEVIATIONS * np.sqrt(noise.variance(levels + excess / 2))
            plane.ravel()[found[hot]] = levels[hot]
            indices.append(found[hot] + number * plane.size)
            excesses.append(excess[hot])
    return np.concatenate(indices), np.concatenate(excesses)
