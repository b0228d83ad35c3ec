"""Two band-pass filters in which the noise's strength is read from place to place.

The upper is Immerkær's ("Fast noise variance estimation", CVIU 64, 1996): a second difference
along both axes. The lower takes first differences over two pixels. Noise raises both alike, a
specimen the lower one more, and neither sees stripes along an axis.
"""

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.noise.frequencies import SIZE

CELL = 4  # variances are kept on cells of this many pixels a side
_ANGLES = np.pi * (np.arange(SIZE) + 0.5) / SIZE
_RESPONSES = np.array([np.sin(_ANGLES) ** 2, (1 - np.cos(_ANGLES)) ** 2])
_RESPONSES /= _RESPONSES.sum(axis=1, keepdims=True)


def filtered(planes: np.ndarray) -> np.ndarray:
    """Return both bands along a new first axis, each scaled to keep the variance of white noise."""
    both = np.empty((2, *planes.shape), np.float32)
    above = planes[..., :-2, :]
    middle = planes[..., 1:-1, :]
    below = planes[..., 2:, :]
    first = (below - above) / 2
    second = (below - middle - (middle - above)) / 6
    np.subtract(first[..., 2:], first[..., :-2], out=both[0, ..., 1:-1, 1:-1])
    both[1, ..., 1:-1, 1:-1] = second[..., 2:] + second[..., :-2] - 2 * second[..., 1:-1]
    for view in (both, both.swapaxes(-1, -2)):  # mirror the edges
        view[..., 0], view[..., -1] = view[..., 2], view[..., -3]
    return both


def passed(spectrum: np.ndarray) -> np.ndarray:
    """Return the variance in each band of noise with this spectrum, shaped (2,)."""
    return np.vecdot(_RESPONSES @ spectrum, _RESPONSES)


def pooled(values: np.ndarray, step: int = CELL) -> np.ndarray:
    """Return Gaussian means over about a block of pixels, on cells of ``step``."""
    return grids.blur(values, SIZE / 12**0.5, step)
