"""Recognise the streaks that fast cells draw in a line scan, which pass for a scanner's noise.

Both are smooth along a line and unrelated to the pixels just below. But a cell appears again in
the next line, some way to the side, and noise does not. So neighbouring lines are cross-correlated,
as in line-scan particle image velocimetry.
"""

import numpy as np

_SIDE = 256  # of the part that is looked at
_LINES = 16  # in a band, over which the speed is taken to be constant
_LEAST_LENGTH = 32  # pixels of a line
# Set on simulated vessels, at 5 to 100 photons and with a pulse of up to 30 %.
_LEAST_SHIFT = 5  # pixels a line; slower streaks are seen as structure anyway
_LEAST_CORRELATION = 0.2
_PEAK_WIDTH = 6  # pixels to each side
_UNIQUE = 0.7  # no other shift may reach this share of the peak, as it would for regular stripes


def has_streaks(plane: np.ndarray) -> bool:
    """Tell whether most rows of a finite plane, or most columns, are shifted copies of the last."""
    top, left = (max(side - _SIDE, 0) // 2 for side in plane.shape)
    part = plane[top : top + _SIDE, left : left + _SIDE].astype(float)
    return _in_rows(part) or _in_rows(part.T)


def _in_rows(part: np.ndarray) -> bool:
    bands, length = (len(part) - 1) // _LINES, part.shape[1]
    if bands < 2 or length < _LEAST_LENGTH:
        return False
    moving = part - part.mean(axis=0)  # without the vessel's wall
    moving -= moving.mean(axis=1, keepdims=True)
    spectra = np.fft.rfft(moving[: bands * _LINES + 1], 2 * length)
    crossed = (spectra[1:] * spectra[:-1].conj()).reshape(bands, _LINES, -1).sum(axis=1)
    energies = np.square(moving[: bands * _LINES]).reshape(bands, -1).sum(axis=1, keepdims=True)
    shifts = np.arange(-length // 2, length // 2 + 1)
    correlations = np.fft.irfft(crossed)[:, shifts] / np.where(energies > 0, energies, 1)

    best = shifts[correlations.argmax(axis=1)]
    peaks = correlations.max(axis=1)
    is_elsewhere = np.abs(shifts - best[:, None]) > _PEAK_WIDTH
    rivals = np.where(is_elsewhere, correlations, 0).max(axis=1)
    is_streaked = (peaks > _LEAST_CORRELATION) & (rivals < _UNIQUE * peaks)
    return bool(max(np.mean(is_streaked & (way * best >= _LEAST_SHIFT)) for way in (1, -1)) > 0.5)
