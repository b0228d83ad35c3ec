"""Blurs and changes of resolution, each as a banded matrix for rows and one for columns.

On a stack of frames two such products are several times quicker than `scipy.ndimage`.
"""

from functools import lru_cache

import numpy as np

from napari_nlden.compute.compiled import threads

Banded = list[tuple[slice, slice, np.ndarray]]
"""A matrix as dense blocks along its band: the rows of each, its columns, and its entries."""

_PIECE, _BLOCK = 2**17, 32  # pixels that go through both products at once; rows of a block
_REACH = 5  # standard deviations; the tails would be denormal numbers, which are slow


def apply(
    frames: np.ndarray, rows: Banded | np.ndarray, columns: Banded | np.ndarray
) -> np.ndarray:
    """Return ``rows @ plane @ columns.T`` for every plane."""
    down, across = (
        [(slice(0, len(x)), slice(None), x)] if isinstance(x, np.ndarray) else x
        for x in (rows, columns)
    )
    planes, shape = frames.reshape(-1, *frames.shape[-2:]), (down[-1][0].stop, across[-1][0].stop)
    out = np.empty((len(planes), *shape), np.float32)

    def some(span: tuple[int, int]) -> None:
        lines = planes[slice(*span)].reshape(-1, planes.shape[2])
        half = np.empty((len(lines), shape[1]), np.float32)
        for target, source, block in across:
            np.matmul(lines[:, source], block.T, out=half[:, target])
        for target, source, block in down:
            taken = half.reshape(-1, planes.shape[1], shape[1])[:, source]
            np.matmul(block, taken, out=out[slice(*span), target])

    largest = max(planes.shape[1], shape[0]) * max(planes.shape[2], shape[1])
    threads.map_parallel(some, threads.spans(len(planes), _PIECE // largest + 1))
    return out.reshape(*frames.shape[:-2], *shape)


def banded(weights: np.ndarray, places: np.ndarray) -> Banded:
    """Return the matrix whose rows have these weights at these places."""
    blocks = []
    for start, stop in threads.spans(len(weights), _BLOCK):
        rows, taps = np.nonzero(weights[start:stop])
        columns = places[start + rows, taps]
        block = np.zeros((stop - start, np.ptp(columns) + 1), np.float32)
        block[rows, columns - columns.min()] = weights[start + rows, taps]
        blocks.append((slice(start, stop), slice(columns.min(), columns.max() + 1), block))
    return blocks


def _means(weights: np.ndarray, places: np.ndarray, length: int, power: int = 1) -> Banded:
    weights = np.where((places >= 0) & (places < length), weights, 0)
    return banded((weights / weights.sum(axis=1, keepdims=True)) ** power, places)


@lru_cache(maxsize=128)
def blurring(length: int, width: float, step: int = 1, power: int = 1) -> Banded:
    """Return Gaussian means at the middles of cells of ``step`` pixels, each weight to a power."""
    middles = np.arange(0, length, step)[:, None] + (step - 1) / 2
    places = middles.astype(int) + np.arange(-int(_REACH * width), int(_REACH * width) + 2)
    distances = np.abs(places - middles) / width
    return _means(np.exp(-(distances**2) / 2) * (distances < _REACH), places, length, power)


@lru_cache(maxsize=64)
def upsampling(length: int, step: int) -> Banded:
    """Return the matrix that interpolates linearly from such middles to every pixel."""
    pixels = (np.arange(length)[:, None] - (step - 1) / 2) / step
    places = np.floor(pixels).astype(int) + np.arange(2)
    return _means(1 - np.abs(places - pixels), places, -(-length // step))


def blur(frames: np.ndarray, width: float, step: int = 1) -> np.ndarray:
    """Return Gaussian means of each plane, on cells of ``step`` pixels."""
    return apply(frames, *(blurring(side, width, step) for side in frames.shape[-2:]))


def upsample(cells: np.ndarray, shape: tuple[int, ...], step: int) -> np.ndarray:
    """Interpolate values on cells of ``step`` pixels to planes of this shape."""
    return apply(cells, *(upsampling(side, step) for side in shape[-2:]))
