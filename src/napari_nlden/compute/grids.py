"""Blurs and changes of resolution, each as a small matrix for rows and one for columns.

On a stack of frames two such products are several times quicker than `scipy.ndimage`.
"""

from functools import lru_cache

import numpy as np

from napari_nlden.compute.compiled import threads

# Pixels that are taken through both products at once.
_PIECE = 2**17


def apply(frames: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return ``rows @ plane @ columns.T`` for every plane."""
    planes = frames.reshape(-1, *frames.shape[-2:])
    out = np.empty((len(planes), len(rows), len(columns)), np.float32)

    def some(span: tuple[int, int]) -> None:
        across = planes[slice(*span)].reshape(-1, columns.shape[1]) @ columns.T
        np.matmul(rows, across.reshape(-1, rows.shape[1], len(columns)), out=out[slice(*span)])

    largest = max(rows.shape) * max(columns.shape)
    threads.map_parallel(some, threads.spans(len(planes), _PIECE // largest + 1))
    return out.reshape(*frames.shape[:-2], len(rows), len(columns))


def centres(length: int, step: int) -> np.ndarray:
    """Return the middles of the cells of ``step`` pixels that cover an axis."""
    return np.arange(-(-length // step)) * step + (step - 1) / 2


def bells(places: np.ndarray, length: int, width: float) -> np.ndarray:
    """Return a row for each place, with a Gaussian of height 1 there."""
    distances = (np.arange(length) - places[:, None]) / width
    # Cut off, since the tails would be denormal numbers, which are slow.
    return np.where(np.abs(distances) < 5, np.exp(-(distances**2) / 2), 0).astype(np.float32)


@lru_cache(maxsize=64)
def blurring(length: int, width: float, step: int = 1) -> np.ndarray:
    """Return the matrix of Gaussian means at the `centres`."""
    weights = bells(centres(length, step), length, width)
    return weights / weights.sum(axis=1, keepdims=True)


@lru_cache(maxsize=64)
def spreading(length: int, step: int) -> np.ndarray:
    """Return the matrix that interpolates linearly from the `centres` to every pixel."""
    places, pixels = centres(length, step), np.arange(length)
    columns = [np.interp(pixels, places, unit) for unit in np.eye(len(places))]
    return np.stack(columns, axis=1).astype(np.float32)


def blur(frames: np.ndarray, width: float, step: int = 1) -> np.ndarray:
    """Return Gaussian means of each plane, on cells of ``step`` pixels."""
    return apply(frames, *(blurring(side, width, step) for side in frames.shape[-2:]))


def spread(cells: np.ndarray, shape: tuple[int, ...], step: int) -> np.ndarray:
    """Interpolate values on cells of ``step`` pixels to planes of this shape."""
    return apply(cells, *(spreading(side, step) for side in shape[-2:]))
