"""Find the flashes that a joined result has lost, by matched filters.

An estimate keeps what is likely, and so only half of a flash that is just visible. Whoever measures
one wants all of it. A flash lasts one frame, or lies in one plane. The threshold bounds the false
discovery rate (Benjamini and Hochberg, JRSS B 57, 1995) among peaks.
"""

from functools import partial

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
    shape, gain = result.shape, np.float32(field.noise.gain)
    # What the result has kept of a flash speaks for the rest.
    kept = grids.by_frames(partial(_brief_part, result, prediction), shape)
    usual = field.at(result)

    def variances(some: slice) -> np.ndarray:
        energies = grids.blur(np.square(residual[some]) / usual[some], _NEARBY, 4)
        return usual[some] * grids.upsample(np.maximum(energies / _USUAL_ENERGY, 1), shape, 4)

    def matched(width: float, colour: float, some: slice) -> np.ndarray:
        excess = grids.blur(rest[some] + kept[some], width)
        squares = [grids.blurring(side, width, power=2) for side in shape[1:]]
        spread = grids.apply(pixels[some] + _SKEW * gain * np.maximum(excess, 0), *squares)
        return excess / np.sqrt(spread * np.float32(colour))

    pixels, rest = grids.by_frames(variances, shape), residual.copy()
    for width, steps in _FILTERS:
        heights = grids.by_frames(partial(matched, width, field.excess(width)), shape)
        frames = np.flatnonzero(np.maximum(heights.max((1, 2)), -heights.min((1, 2))) > _LOWEST)
        heights = heights[frames]
        strict, lenient = _thresholds(heights, result.size)
        # A dip is rarer than a flash, and gets no benefit of the doubt.
        inside = spots.detect(np.maximum(heights - lenient, -heights - strict), steps)
        if inside is not None:
            rest[frames] -= inside * grids.blur(rest[frames], width / 2)
    return residual - rest


def _brief_part(result: np.ndarray, prediction: np.ndarray, some: slice) -> np.ndarray:
    """Return how far some frames rise above their prediction, where those beside them do not."""
    frames = np.pad(np.arange(len(result)), 1, "reflect")[some.start : some.stop + 2]
    rise = result[frames] - prediction[frames]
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
