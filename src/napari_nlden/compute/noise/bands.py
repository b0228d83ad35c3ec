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
    lower = planes[..., 2:, :] - planes[..., :-2, :]
    lower = (lower[..., 2:] - lower[..., :-2]) / 2
    upper = np.diff(np.diff(planes, 2, axis=-2), 2, axis=-1) / 6
    both = np.array([lower, upper], np.float32)
    return np.pad(both, [(0, 0)] * (both.ndim - 2) + [(1, 1)] * 2, "reflect")


def passed(spectrum: np.ndarray) -> np.ndarray:
    """Return the variance in each band of noise with this spectrum, shaped (2,)."""
    return np.vecdot(_RESPONSES @ spectrum, _RESPONSES)


def pooled(values: np.ndarray, step: int = CELL) -> np.ndarray:
    """Return Gaussian means over about a block of pixels, on cells of ``step``."""
    return grids.blur(values, SIZE / 12**0.5, step)
