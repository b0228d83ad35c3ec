"""Find the ripples that an estimate leaves in the dark around something very bright.

The Wiener step takes the noise to be even within a block. Beside a bright bead, it so spreads an
error of the bead's noise over pixels whose own noise is far less.
"""

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.scales import blur

# All set on simulated beads of 1,000 to 50,000 photons, and checked on the validation pairs.
_LEAST_RANGE = 20.0  # of the noise's variance within a block of data, to look at all
_BLOCK = 5.0  # the Gaussian whose mean stands for the blocks that hold a pixel
_OUTSHONE = (1.5, 3.0)  # a pixel is at risk, over this range of the blocks' variance to its own
_NEARBY = (1, 1, 2)  # the steps of the blur that gives the residual's local energy
_CHANCE = 1.3  # of that energy, over the noise


def find_ringing(residual: np.ndarray, data: np.ndarray, noise: Noise) -> np.ndarray | None:
    """Return the part of a residual that undoes such ripples, or ``None`` if there are none.

    A residual with ``E`` times the noise's energy has an error of ``E − 1`` in it. The best mix of
    the estimate and the data then takes the share ``1 − 1/E`` of it back.
    """
    darkest, brightest = noise.variance(np.array([data.min(), data.max()]))
    if brightest < _LEAST_RANGE * darkest:
        return None
    own = noise.variance(blur(data, (1,)))
    own = np.maximum(own, 1e-3 * noise.sigma**2).astype(np.float32)
    outshone = grids.blur(own, _BLOCK) / own
    risk = np.clip((outshone - _OUTSHONE[0]) / (_OUTSHONE[1] - _OUTSHONE[0]), 0, 1)
    if not risk.any():
        return None
    energy = blur(np.square(residual) / own, _NEARBY)
    return residual * risk * (1 - _CHANCE / np.maximum(energy, _CHANCE))
