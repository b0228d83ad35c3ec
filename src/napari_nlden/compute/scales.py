"""Planes at other scales: blurred, at half their size, and back."""

from functools import lru_cache
from typing import Any

import numpy as np

_OFFSETS = np.arange(16) - 7.5  # of the taps, in pixels from the middle between two pixels


def _low_pass(cutoff: float) -> np.ndarray:
    """Return a Kaiser-windowed sinc that passes up to ``cutoff`` cycles a pixel."""
    taps = np.sinc(2 * cutoff * _OFFSETS) * np.kaiser(_OFFSETS.size, 4)
    return taps / taps.sum()


_DOWN = _low_pass(0.25)
_UP = _low_pass(0.2)  # passes less, and so leaves out the frequencies that halving has aliased


def _correlate(planes: np.ndarray, taps: np.ndarray, axis: int, origin: int = 0) -> np.ndarray:
    """Filter along one axis, with mirrored edges."""
    from scipy import ndimage  # slow to import, and most images never need it

    return ndimage.correlate1d(planes, taps, axis, origin=origin)


def halve(planes: np.ndarray) -> np.ndarray:
    """Return the lower half of the frequencies along Y and X, on every second pixel."""
    rows = _correlate(planes, _DOWN, axis=-1, origin=-1)[..., ::2]
    return np.ascontiguousarray(_correlate(rows, _DOWN, axis=-2, origin=-1)[..., ::2, :])


def double(planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate halved planes to their former ``shape``."""
    for axis in (-2, -1):
        # The even and the odd pixels each come from every second tap, and are then interleaved.
        phases = [
            _correlate(planes, taps / taps.sum(), axis=axis, origin=-phase)
            for phase, taps in enumerate((_UP[0::2], _UP[1::2]))
        ]
        longer = list(planes.shape)
        longer[axis] *= 2
        planes = np.stack(phases, axis=axis).reshape(longer)
    return planes[..., : shape[-2], : shape[-1]]


@lru_cache(maxsize=32)
def transposes(length: int) -> tuple[Any, Any]:
    """Return the adjoints of `halve` and `double` along an axis, as sparse matrices."""
    from scipy.sparse import csr_array

    # Applied to each unit vector, as a plane of one column, an operator gives its transpose.
    halved = halve(np.eye(length, dtype=np.float32)[..., None])[..., 0]
    doubled = double(np.eye(halved.shape[1], dtype=np.float32)[..., None], (length, 1))[..., 0]
    return csr_array(halved), csr_array(doubled)


def blur(planes: np.ndarray, steps: tuple[int, ...]) -> np.ndarray:
    """Average with the pixels each of ``steps`` away in turn, weighted 1, 2, 1."""
    margin = sum(steps)
    planes = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + [(margin, margin)] * 2, "symmetric")
    for step in steps:
        for _ in range(2):
            planes = planes[..., step:, :] + planes[..., :-step, :]
            planes = planes[..., step:] + planes[..., :-step]
    return planes / 16 ** len(steps)
