"""Find the flashes that a joined result has lost, by matched filters.

An estimate keeps what is likely, and so only half of a flash that is just visible. Whoever measures
one wants all of it. A flash lasts one frame, or lies in one plane. The threshold bounds the false
discovery rate (Benjamini and Hochberg, JRSS B 57, 1995) among peaks.
"""

import numpy as np
from scipy import ndimage

from napari_nlden.compute import grids
from napari_nlden.compute.noise.field import NoiseField
from napari_nlden.compute.residual import spots

# The width of each matched filter, and the steps of a blur that is a fifth wider.
_FILTERS = ((1.5, (1, 1, 2)), (2.5, (1, 2, 2, 3)), (4.5, (1, 2, 3, 4, 5)))
# Noise alone has about this many peaks a pixel above z ≈ 5 standard deviations, times exp(−z²/2).
_PEAKS = 0.08
# The false events that are allowed: in all, and for each event that has been found.
_FALSE = 0.02
_FALSE_SHARE = 0.1
_LOWEST = 4.4  # standard deviations, below which no threshold falls
# Few photons have a long tail. To first order (Cornish and Fisher), the output of a Gaussian
# filter is normal if its variance is taken this far up from the background.
_SKEW = 4 / 9
_MOVED = 3.0  # pixels, that a spot may go from one frame to the next and be no flash
_NEARBY = 8.0  # pixels, over which the residual's energy is compared with the noise
_USUAL_ENERGY = 1.2  # beyond this ratio of the two, the noise is taken to be that much stronger


def find_events(
    residual: np.ndarray, result: np.ndarray, prediction: np.ndarray, field: NoiseField
) -> np.ndarray:
    """Return the part of a residual that belongs to flashes and dips.

    The arrays are shaped (frames, Y, X), in the units of the noise's ``field``.
    """
    # What the result has kept of a flash speaks for the rest.
    kept = _brief_part(result - prediction)
    pixels = field.at(result)
    energies = grids.blur(np.square(residual) / pixels, _NEARBY, 4)
    pixels *= grids.upsample(np.maximum(energies / _USUAL_ENERGY, 1), result.shape, 4)
    gain = np.float32(field.noise.gain)
    rest = residual.copy()
    for width, steps in _FILTERS:
        excess = grids.blur(rest + kept, width)
        squares = [grids.blurring(side, width, power=2) for side in result.shape[1:]]
        variances = grids.apply(pixels + _SKEW * gain * np.maximum(excess, 0), *squares)
        heights = excess / np.sqrt(variances * np.float32(field.excess(width)))
        frames = np.flatnonzero(np.abs(heights).max(axis=(1, 2)) > _LOWEST)
        heights = heights[frames]
        strict, lenient = _thresholds(heights, result.size)
        # A dip is rarer than a flash, and gets no benefit of the doubt.
        inside = spots.detect(np.maximum(heights - lenient, -heights - strict), steps)
        if inside is not None:
            rest[frames] -= inside * grids.blur(rest[frames], width / 2)
    return residual - rest


def _brief_part(surprise: np.ndarray) -> np.ndarray:
    """Return how far each frame rises above its prediction, where those beside it do not."""
    rise = np.pad(surprise, ((1, 1), (0, 0), (0, 0)), "reflect")
    beside = np.maximum(np.maximum(rise[:-2], rise[2:]), 0)
    # A blur over _MOVED pixels leaves about a third of a spot's height.
    return np.maximum(rise[1:-1] - np.maximum(beside, 3 * grids.blur(beside, _MOVED)), 0)


def _thresholds(heights: np.ndarray, pixels: int) -> tuple[float, float]:
    """Return the threshold for a first event, and that among as many as there are.

    It falls with each one found, since a faint spark is likelier among sparks.
    """
    tops = heights == ndimage.maximum_filter(heights, (1, 5, 5))
    peaks = np.sort(heights[tops & (heights > _LOWEST)])[::-1]
    allowed = _FALSE + _FALSE_SHARE * np.arange(len(peaks) + 1)
    steps = np.sqrt(np.maximum(2 * np.log(_PEAKS * pixels / allowed), _LOWEST**2))
    return float(steps[0]), float(steps[np.argmin([*(peaks > steps[:-1]), False])])
