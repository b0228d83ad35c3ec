"""Hot and dead pixels: alone or in pairs, and far beyond both their neighbours and the noise."""

import numpy as np

from napari_nlden.compute.compiled.jit import inlined, jitted
from napari_nlden.compute.noise import Noise

# How far a hot pixel stands out: in standard deviations of the noise, and in spreads of its
# neighbours, which a spot that came through the optics would raise too.
_DEVIATIONS = 8.0
_SPREADS = np.float32(3.0)

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A row of a plane, between those above and below it."""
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


@inlined
def _neighbour_range(rows: Rows, left: int, x: int, right: int) -> tuple[float, float]:
    """The second lowest and second highest of a pixel's eight neighbours."""
    above, row, below = rows
    corners = _merge(_pair(above[left], above[right]), _pair(below[left], below[right]))
    sides = _merge(_pair(above[x], below[x]), _pair(row[left], row[right]))
    _, low, high, _ = _merge(corners, sides)
    return low, high


@inlined
def _stands_out(rows: Rows, left: int, x: int, right: int) -> np.bool_:
    low, high = _neighbour_range(rows, left, x, right)
    return _most(rows[1][x] - high, low - rows[1][x]) > (high - low) * _SPREADS


@inlined
def _beside(index: int, length: int) -> tuple[int, int]:
    """The indices before and after one, mirrored at the ends."""
    return abs(index - 1), length - 1 - abs(length - 2 - index)


@inlined
def _rows(plane: np.ndarray, y: int) -> Rows:
    above, below = _beside(y, len(plane))
    return plane[above], plane[y], plane[below]


@jitted
def _candidates(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat indices of the pixels that stand out, and their neighbours' levels."""
    count, height, width = planes.shape
    marks = np.empty(width, np.bool_)
    indices, levels = [], []
    for line in range(count * height):
        rows = _rows(planes[line // height], line % height)
        marks[0] = _stands_out(rows, 1, 0, 1)
        marks[-1] = _stands_out(rows, width - 2, width - 1, width - 2)
        for left in range(width - 2):
            marks[left + 1] = _stands_out(rows, left, left + 1, left + 2)
        for x in range(width):
            if marks[x]:
                left, right = _beside(x, width)
                low, high = _neighbour_range(rows, left, x, right)
                indices.append(line * width + x)
                levels.append(low / 2 + high / 2)
    return np.array(indices), np.array(levels)


def level_hot_pixels(block: np.ndarray, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
    """Bring the hot pixels of a block to their neighbours' level, in place.

    Returns their flat indices, and what each has lost.
    """
    if noise.sigma == 0 or min(block.shape[-2:]) < 3:
        return np.empty(0, np.intp), np.empty(0)
    found, levels = _candidates(block.reshape(-1, *block.shape[-2:]))
    excess = block.flat[found] - levels
    # The variance half way up, or one photon in the dark would count as hot.
    hot = np.abs(excess) > _DEVIATIONS * np.sqrt(noise.variance(levels + excess / 2))
    block.flat[found[hot]] = levels[hot]
    return found[hot], excess[hot]
