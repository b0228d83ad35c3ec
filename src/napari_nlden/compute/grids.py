"""Blurs and changes of resolution, each as a banded matrix for rows and one for columns.

On a stack of frames two such products are several times quicker than `scipy.ndimage`.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from napari_nlden.compute.compiled import threads

# Pixels that are taken through both products at once.
_PIECE = 2**17
# The matrix of a longer axis is sparse, so that its memory does not grow with the square.
_LONGEST_DENSE = 640
_REACH = 5  # standard deviations; the tails would be denormal numbers, which are slow


def apply(frames: np.ndarray, rows: Any, columns: Any) -> np.ndarray:
    """Return ``rows @ plane @ columns.T`` for every plane; the matrices may be sparse."""
    planes, shape = frames.reshape(-1, *frames.shape[-2:]), (rows.shape[0], columns.shape[0])
    out = np.empty((len(planes), *shape), np.float32)

    def some(span: tuple[int, int]) -> None:
        across = planes[slice(*span)].reshape(-1, columns.shape[1]) @ columns.T
        across = across.reshape(-1, rows.shape[1], shape[1])
        if isinstance(rows, np.ndarray):
            np.matmul(rows, across, out=out[slice(*span)])
        else:
            out[slice(*span)] = [rows @ plane for plane in across]

    largest = max(rows.shape) * max(columns.shape)
    threads.map_parallel(some, threads.spans(len(planes), _PIECE // largest + 1))
    return out.reshape(*frames.shape[:-2], *shape)


def _banded(weights: np.ndarray, places: np.ndarray, length: int) -> Any:
    """Return the matrix whose rows have these weights at these places, and sum to 1."""
    weights = np.where((places >= 0) & (places < length), weights, 0)
    rows, taps = np.nonzero(weights)
    values = (weights / weights.sum(axis=1, keepdims=True))[rows, taps].astype(np.float32)
    if max(len(weights), length) > _LONGEST_DENSE:
        from scipy import sparse  # slow to import, and most planes do without

        return sparse.csr_array((values, (rows, places[rows, taps])), (len(weights), length))
    matrix = np.zeros((len(weights), length), np.float32)
    matrix[rows, places[rows, taps]] = values
    return matrix


@lru_cache(maxsize=64)
def blurring(length: int, width: float, step: int = 1) -> Any:
    """Return the matrix of Gaussian means at the middles of cells of ``step`` pixels."""
    middles = np.arange(0, length, step)[:, None] + (step - 1) / 2
    places = middles.astype(int) + np.arange(-int(_REACH * width), int(_REACH * width) + 2)
    distances = np.abs(places - middles) / width
    return _banded(np.exp(-(distances**2) / 2) * (distances < _REACH), places, length)


@lru_cache(maxsize=64)
def spreading(length: int, step: int) -> Any:
    """Return the matrix that interpolates linearly from such middles to every pixel."""
    pixels = (np.arange(length)[:, None] - (step - 1) / 2) / step
    places = np.floor(pixels).astype(int) + np.arange(2)
    return _banded(1 - np.abs(places - pixels), places, -(-length // step))


def blur(frames: np.ndarray, width: float, step: int = 1) -> np.ndarray:
    """Return Gaussian means of each plane, on cells of ``step`` pixels."""
    return apply(frames, *(blurring(side, width, step) for side in frames.shape[-2:]))


def spread(cells: np.ndarray, shape: tuple[int, ...], step: int) -> np.ndarray:
    """Interpolate values on cells of ``step`` pixels to planes of this shape."""
    return apply(cells, *(spreading(side, step) for side in shape[-2:]))
