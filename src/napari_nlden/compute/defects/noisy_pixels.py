"""Each camera pixel's own variance, which the differences of frames show.

On an sCMOS camera every pixel has its own amplifier, and a few are far noisier than the rest
(Huang et al., Nature Methods 10, 2013). A change of the specimen comes through the optics and so
reaches the next pixels too; a pixel that varies more than all around it is noisy.
"""

from functools import partial

import numpy as np

FEWEST_FRAMES = 6
# The weights of a pixel's neighbours in its prediction.
_NEIGHBOURS = np.array([[1, 2, 1], [2, 0, 2], [1, 2, 1]], np.float32) / 12
# A pixel's variance counts as its own beyond this many standard errors over its surroundings'.
_STANDARD_ERRORS = 2.0
# No one difference counts for more than this many times a pixel's mean, so that a single flash
# does not make it a noisy one.
_MOST_WEIGHT = 5.0
# The most of a blinking point's variance, after prediction, that is not also found next to it.
_BLINKING = 8.0


def quieten(frames: np.ndarray, reach: float) -> None:
    """Draw each noisy pixel towards the weighted mean of its neighbours, in place.

    It is weighed against them by their variances. A pixel's mean over the frames stays as it is if
    it lies beyond ``reach``, the furthest that noise strays: that is a hot pixel, or a dead one.
    """
    from scipy import ndimage  # slow to import, and planes do without

    centred = (frames - frames.mean(dtype=float).astype(frames.dtype)).astype(np.float32)
    predicted = partial(ndimage.correlate, weights=_NEIGHBOURS, mode="mirror", axes=(-2, -1))
    centred /= np.float32(reach)
    residuals = centred - predicted(centred)
    energies = np.square(np.diff(residuals, axis=0)) / 2
    for _ in range(3):
        variances = energies.mean(axis=0)
        np.minimum(energies, _MOST_WEIGHT * variances, out=energies)
    usual = ndimage.median_filter(variances, 5, axes=(-2, -1), mode="mirror") + np.float32(1e-20)
    chance = 1 + _STANDARD_ERRORS * np.sqrt(3 / len(energies))  # differences overlap, hence 3
    # What the pixels beside it show of the same variance is the specimen's.
    own = np.square(np.diff(centred, axis=0)).mean(axis=0) / 2
    beside = predicted(np.minimum(own, ndimage.rank_filter(own, 6, 3, axes=(-2, -1))))
    specimen = _BLINKING * np.maximum(beside - np.float32(chance**0.5) * usual, 0)
    weights = np.minimum(np.float32(chance) * (usual + specimen) / (variances + usual / 1e3), 1)
    weights = np.where(weights < 1, weights / (weights + (1 - weights) * np.float32(chance)), 1)
    residuals = centred - predicted(centred * weights) / predicted(weights)
    # Where the neighbours mispredict the pixel, as in a sharp scene, its own mean knows better.
    mean = residuals.mean(axis=0)
    clear = np.maximum(1 - _STANDARD_ERRORS**2 * variances / len(frames) / (mean**2 + 1e-20), 0)
    taken = np.where(np.abs(residuals) < 1, (1 - weights) * (residuals - clear * mean), 0)
    taken -= taken.mean(axis=(-2, -1), keepdims=True)
    frames -= np.float32(reach) * taken
