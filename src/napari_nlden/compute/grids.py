"""Blurs and changes of resolution, each as a banded matrix for rows and one for columns.

On a stack of frames two such products are several times quicker than `scipy.ndimage`.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.compiled import threads


class Block(NamedTuple):
    """A dense part of a matrix, and where in the matrix it lies."""

    rows: slice
    columns: slice
    entries: np.ndarray


Banded = list[Block]
"""A matrix as dense blocks along its band, from the first row to the last."""

_PIXELS_AT_ONCE = 2**17  # that go through both products together
_BLOCK_ROWS = 32
_REACH = 5  # standard deviations of a Gaussian; its tails would be denormal numbers, which are slow


def apply(
    frames: np.ndarray, rows: Banded | np.ndarray, columns: Banded | np.ndarray
) -> np.ndarray:
    """Return ``rows @ plane @ columns.T`` for every plane."""
    down = _as_banded(rows)
    across = _as_banded(columns)
    height, width = frames.shape[-2:]
    new_height = down[-1].rows.stop
    new_width = across[-1].rows.stop
    planes = frames.reshape(-1, height, width)
    out = np.empty((len(planes), new_height, new_width), np.float32)

    def apply_to(span: tuple[int, int]) -> None:
        some = slice(*span)
        lines = planes[some].reshape(-1, width)
        halfway = np.empty((len(lines), new_width), np.float32)
        for block in across:
            np.matmul(lines[:, block.columns], block.entries.T, out=halfway[:, block.rows])
        halfway_planes = halfway.reshape(-1, height, new_width)
        for block in down:
            np.matmul(block.entries, halfway_planes[:, block.columns], out=out[some, block.rows])

    largest = max(height, new_height) * max(width, new_width)
    threads.map_parallel(apply_to, threads.spans(len(planes), _PIXELS_AT_ONCE // largest + 1))
    return out.reshape(*frames.shape[:-2], new_height, new_width)


def by_frames(function: Callable[[slice], np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Fill a stack by a function of a few of its frames, whose work then stays in the cache."""
    out = np.empty(shape, np.float32)

    def fill(span: tuple[int, int]) -> None:
        out[slice(*span)] = function(slice(*span))

    threads.map_parallel(fill, threads.spans(shape[0], _PIXELS_AT_ONCE // math.prod(shape[1:]) + 1))
    return out


def _as_banded(matrix: Banded | np.ndarray) -> Banded:
    if isinstance(matrix, np.ndarray):
        return [Block(slice(0, len(matrix)), slice(None), matrix)]
    return matrix


def banded(weights: np.ndarray, places: np.ndarray) -> Banded:
    """Return the matrix whose rows have these weights at these places."""
    blocks = []
    for start, stop in threads.spans(len(weights), _BLOCK_ROWS):
        rows, taps = np.nonzero(weights[start:stop])
        columns = places[start + rows, taps]
        first, last = columns.min(), columns.max()
        entries = np.zeros((stop - start, last - first + 1), np.float32)
        entries[rows, columns - first] = weights[start + rows, taps]
        blocks.append(Block(slice(start, stop), slice(first, last + 1), entries))
    return blocks


def _means(weights: np.ndarray, places: np.ndarray, length: int, power: int = 1) -> Banded:
    """Return the matrix of weighted means over those places that lie within ``length``."""
    weights = np.where((places >= 0) & (places < length), weights, 0)
    return banded((weights / weights.sum(axis=1, keepdims=True)) ** power, places)


@lru_cache(maxsize=128)
def blurring(length: int, width: float, step: int = 1, power: int = 1) -> Banded:
    """Return Gaussian means at the middles of cells of ``step`` pixels, each weight to a power."""
    middles = np.arange(0, length, step)[:, None] + (step - 1) / 2
    places = middles.astype(int) + np.arange(-int(_REACH * width), int(_REACH * width) + 2)
    distances = np.abs(places - middles) / width
    weights = np.where(distances < _REACH, np.exp(-(distances**2) / 2), 0)
    return _means(weights, places, length, power)


@lru_cache(maxsize=64)
def upsampling(length: int, step: int) -> Banded:
    """Return the matrix that interpolates linearly from such middles to every pixel."""
    pixels = (np.arange(length)[:, None] - (step - 1) / 2) / step
    places = np.floor(pixels).astype(int) + np.arange(2)
    return _means(1 - np.abs(places - pixels), places, math.ceil(length / step))


def blur(frames: np.ndarray, width: float, step: int = 1) -> np.ndarray:
    """Return Gaussian means of each plane, on cells of ``step`` pixels."""
    return apply(frames, *(blurring(side, width, step) for side in frames.shape[-2:]))


def upsample(cells: np.ndarray, shape: tuple[int, ...], step: int) -> np.ndarray:
    """Interpolate values on cells of ``step`` pixels to planes of this shape."""
    return apply(cells, *(upsampling(side, step) for side in shape[-2:]))
