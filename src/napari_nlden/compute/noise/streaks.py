"""Recognise the streaks that fast cells draw in a line scan, where they passed for noise.

Like a scanner's noise, they are smooth along a line and unrelated to the pixels just below. But a
cell appears again in the next line, some way to the side, and noise does not. That shift ``s`` is
found by cross-correlation, as in line-scan particle image velocimetry. The noise's variance is then
at most ``E[(f(y + 1, x + s) − f(y, x))²] / 2``, and an estimate far above that holds the cells.
"""

import numpy as np

from napari_nlden.compute.noise.description import Noise

_BANDS = 8  # that are looked at
_LINES = 16  # in a band, over which the speed is taken to be constant
_LEAST_LENGTH = 24  # pixels of a line
# Set on simulated vessels, at 5 to 100 photons and with a pulse of up to 30 %.
_CORRELATED = 2.0  # a spectrum that varies by more than this factor is not that of white noise
_LEAST_SHIFT = 5  # pixels a line; slower streaks are seen as structure anyway
_MOST_SHIFT = 2 / 3  # of a line
_LEAST_CORRELATION = 0.2
_CONTRADICTED = 0.65  # the bound over the estimate


def may_hold_streaks(noise: Noise) -> bool:
    """Tell whether an estimate is of correlated noise; a white one has taken in no streaks."""
    return bool(noise.sigma > 0 and noise.spectrum.max() >= _CORRELATED * noise.spectrum.min())


def holds_streaks(noise: Noise, plane: np.ndarray) -> bool:
    """Tell whether an estimate holds the streaks of a finite plane, whose time is along Y or X."""
    # A line may cross two vessels, so each of its halves is tried too.
    parts = (part for x in (plane, plane.T) for part in (x, *np.array_split(x, 2, axis=1)))
    return any(_in_most_bands(noise, part) for part in parts)


def _in_most_bands(noise: Noise, lines: np.ndarray) -> bool:
    count = min((len(lines) - 1) // _LINES, _BANDS)
    if count == 0 or lines.shape[1] < _LEAST_LENGTH:
        return False
    tops = np.linspace(0, len(lines) - 1 - _LINES, count).astype(int)
    wall = lines.mean(axis=0, dtype=float)  # whatever stands still
    found = [_in_band(noise, lines[top : top + _LINES + 1], wall) for top in tops]
    return 2 * sum(found) > count


def _in_band(noise: Noise, band: np.ndarray, wall: np.ndarray) -> bool:
    length = band.shape[1]
    moving = band - wall
    moving -= moving.mean()
    spectra = np.fft.rfft(moving, 2 * length)
    products = np.fft.irfft(np.sum(spectra[1:] * spectra[:-1].conj(), axis=0))
    most = int(_MOST_SHIFT * length)
    shifts = np.arange(-most, most + 1)
    shift = shifts[products[shifts].argmax()]
    if abs(shift) < _LEAST_SHIFT or products[shift] <= _LEAST_CORRELATION * np.sum(moving[1:] ** 2):
        return False
    seen_twice = np.arange(max(-shift, 0), length - max(shift, 0))
    bound = np.mean((moving[1:, seen_twice + shift] - moving[:-1, seen_twice]) ** 2) / 2
    return bool(bound < _CONTRADICTED * noise.variance(wall[seen_twice]).mean())
