"""Settle the spectrum and the level function of one reading.

The network is the better judge of what is noise, and a plain fit the more precise where it holds.
So the noise is white, and as strong as its level function, unless the network clearly disagrees.
"""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.noise import mlp
from napari_nlden.compute.noise.homogeneous import corner
from napari_nlden.compute.noise.level_function import LevelFunction, fit_level_function
from napari_nlden.compute.noise.reading import Reading

# Over these ranges the network takes over from a fit. Both were tuned on the validation draws of
# `benchmarks.worst_case`.
_MISSED = (0.05, 0.1)  # the share of the noise that the fit seems to miss
_EXCESS = (0.12, 0.2)  # the share of the fit that seems to be specimen


class Fit(NamedTuple):
    """A level function, and variances at each frequency over it."""

    nlf: LevelFunction
    spectrum: np.ndarray  # of the noise
    generous: np.ndarray  # the most noise that there may well be
    homogeneous: np.ndarray  # all that the blocks with least texture hold


def fit(reading: Reading, *, white: bool = False) -> Fit:
    """Return the noise of a reading; with ``white``, that which its highest frequencies allow."""
    learned, generous = mlp.predict(reading.inputs)
    homogeneous = np.exp(reading.inputs.bases.homogeneous)
    flat, error = np.full_like(learned, corner(learned)), reading.seen.error
    shape = flat if white else _unless_refuted(flat, learned, homogeneous, error)
    shape = shape / shape.mean()
    nlf = fit_level_function(reading.blocks, reading.seen, shape)

    # The network's readings are relative to the rough level function, mostly in the bright blocks.
    rough, final = (one.at(reading.blocks.levels) for one in (reading.nlf, nlf))
    shares = np.sqrt(np.minimum(rough, np.quantile(rough, 0.95)))  # but not in a few outliers
    scale = shares.sum() / (shares @ (final / rough))
    learned, generous, homogeneous = (scale * one for one in (learned, generous, homogeneous))
    if white:
        return Fit(nlf, np.minimum(shape, corner(learned)), generous, homogeneous)
    return Fit(nlf, _unless_refuted(shape, learned, homogeneous, error), generous, homogeneous)


def _unless_refuted(
    fitted: np.ndarray, learned: np.ndarray, homogeneous: np.ndarray, error: float
) -> np.ndarray:
    """Return the fitted spectrum, which yields to the learned one as far as they differ.

    ``error`` is the relative variance of the energies. That of a few blocks explains much.
    """
    # Each frequency counts by the share of its energy that may be noise.
    larger = np.maximum(learned, fitted)
    weights = np.minimum(larger / homogeneous, 1)
    weights /= weights @ larger
    missed, excess = (
        weights @ (larger - one) / (1 + (4 * error) ** 2) for one in (fitted, learned)
    )
    trust = max(np.interp(missed, _MISSED, (0, 1)), np.interp(excess, _EXCESS, (0, 1)))
    return fitted ** (1 - trust) * learned**trust
