"""Find the pixels that stand out from their neighbours, and read the pixels around them."""

from typing import Any

import numpy as np

from napari_nlden.compute.compiled.jit import in_place, inlined
from napari_nlden.compute.compiled.simd import LINE_BYTES, if_above, larger, line, smaller, store

SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
CORNERS = np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)])
RING = 2 * np.vstack([SIDES, CORNERS])
SQUARE = np.array(list(np.ndindex(7, 7))) - 3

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
def _mark(pixels: np.ndarray, pitch: int, count: int, ranges: float) -> None:
    """Write, up and left of each pixel, its neighbours' level if it stands out, and else NaN."""
    for i in range(0, count, LINE_BYTES // pixels.itemsize):
        at, below = i + pitch + 1, i + 2 * pitch
        corners = _merge(_pair(pixels, i, i + 2), _pair(pixels, below, below + 2))
        sides = _merge(_pair(pixels, i + 1, below + 1), _pair(pixels, at - 1, at + 1))
        _, low, high, _ = _merge(corners, sides)
        value = line(pixels, at)
        height = larger(value - high, low - value)
        store(pixels, i, if_above(height, (high - low) * ranges, low / 2 + high / 2, np.nan))


def candidates(block: np.ndarray, ranges: float) -> tuple[np.ndarray, np.ndarray]:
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
    _mark(pixels, width + 2, size - 2 * (width + 2), ranges)
    padded[:, height:] = padded[:, :, width:] = np.nan
    marked = np.flatnonzero(~np.isnan(padded))
    found = np.ravel_multi_index(np.unravel_index(marked, padded.shape), planes.shape)
    return found, pixels[marked].astype(float)


def around(block: np.ndarray, found: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the pixels at some offsets from flat indices, a row for each, mirrored at edges."""
    height, width = block.shape[-2:]
    plane, y, x = np.unravel_index(found, (block.size // (height * width), height, width))
    y, x = (
        last - np.abs(last - np.abs(at + steps[:, None]))
        for at, steps, last in zip((y, x), offsets.T, (height - 1, width - 1), strict=True)
    )
    return block.take((plane * height + y) * width + x).astype(float)
