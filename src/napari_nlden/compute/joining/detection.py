"""Matched-filter detection of flashes, and the restoration of their flux.

The merging keeps what is likely, and so only half of a flash that is just visible. Whoever
measures one wants all of it. This is `spots` for what lasts one frame, or lies in one plane. The
threshold bounds the false discovery rate (Benjamini and Hochberg, JRSS B 57, 1995) among peaks.
"""

import numpy as np
from scipy import ndimage

from napari_nlden.compute import grids
from napari_nlden.compute.joining.merging import Estimates
from napari_nlden.compute.noise.field import NoiseField
from napari_nlden.compute.residual import spots

# The width of each matched filter, and the steps of a blur that is a fifth wider.
_FILTERS = ((1.5, (1, 1, 2)), (2.5, (1, 2, 2, 3)), (4.5, (1, 2, 3, 4, 5)))
# Noise alone has about this many peaks a pixel above z ≈ 5 standard deviations, times exp(−z²/2).
_PEAKS = 0.08
# The false events that are allowed: in all, and for each event that has been found.
_FALSE, _FALSE_SHARE = 0.02, 0.1
_LOWEST = 4.4  # standard deviations, below which no threshold falls
# Few photons have a long tail. To first order (Cornish and Fisher), the output of a Gaussian
# filter is normal if its variance is taken this far up from the background.
_SKEW = 4 / 9
_ALARM, _AROUND = 2.0, 6.0  # a false alarm's most energy, and its reach; tuned on dim movies


def suppress_false_alarms(estimates: Estimates, result: np.ndarray) -> np.ndarray:
    """Take out small, faint departures from a still scene: noise that looked like an event."""
    change = result - estimates.predicted
    change -= change.mean(axis=0)
    energies = grids.blur(np.square(change / np.maximum(estimates.deviation, 1)), _AROUND)
    alarms = 1 / (1 + (energies * (2 * np.pi * _AROUND**2 / _ALARM)) ** 4)
    return result - alarms * (change - grids.blur(change, _AROUND))


def restore_flux(estimates: Estimates, result: np.ndarray, variance: NoiseField) -> np.ndarray:
    """Return ``result`` with the flashes of the data that it lost."""
    removed, gain = estimates.data - result, np.float32(variance.noise.gain)
    # What the result has kept of a flash speaks for the rest. A spot that has only moved is none.
    change = np.pad(result - estimates.predicted, ((1, 1), (0, 0), (0, 0)), "reflect")
    near = np.maximum(np.maximum(change[:-2], change[2:]), 0)
    kept = np.maximum(change[1:-1] - np.maximum(near, 3 * grids.blur(near, 3.0)), 0)
    del change, near
    # Where much more was removed than the noise should be, the noise is more.
    local = grids.blur(np.square(removed / estimates.deviation), 8.0, 4)
    pixels = estimates.deviation**2 * grids.upsample(np.maximum(local / 1.2, 1), result.shape, 4)
    for width, steps in _FILTERS:
        excess = grids.blur(removed + kept, width)
        squares = [grids.blurring(side, width, power=2) for side in result.shape[1:]]
        variances = grids.apply(pixels + _SKEW * gain * np.maximum(excess, 0), *squares)
        heights = excess / np.sqrt(variances * np.float32(variance.excess(width)))
        some = np.flatnonzero(np.abs(heights).max(axis=(1, 2)) > _LOWEST)
        strict, lenient = _thresholds(heights := heights[some], result.size)
        # A dip is rarer than a flash, and gets no benefit of the doubt.
        inside = spots.detect(np.maximum(heights - lenient, -heights - strict), steps)
        if inside is not None:
            removed[some] -= inside * grids.blur(removed[some], width / 2)
    return estimates.data - removed


def _thresholds(heights: np.ndarray, pixels: int) -> tuple[float, float]:
    """Return the threshold for a first event, and that among as many as there are.

    It falls with each one found, since a faint spark is likelier among sparks.
    """
    tops = heights == ndimage.maximum_filter(heights, (1, 5, 5))
    peaks = np.sort(heights[tops & (heights > _LOWEST)])[::-1]
    allowed = _FALSE + _FALSE_SHARE * np.arange(len(peaks) + 1)
    steps = np.sqrt(np.maximum(2 * np.log(_PEAKS * pixels / allowed), _LOWEST**2))
    return float(steps[0]), float(steps[np.argmin([*(peaks > steps[:-1]), False])])
