"""The dark pixels around something very bright, which need an estimate of their own.

The Wiener step takes the noise to be even within a block. Beside a bright bead, it so spreads an
error of the bead's noise over pixels whose own noise is far less. On the stabilised image the noise
really is even, so there those pixels are estimated again.
"""

from dataclasses import replace

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.noise import Noise, white_noise
from napari_nlden.compute.scales import blur

_BLOCK = 5.0  # pixels: the Gaussian whose mean stands for the blocks that hold a pixel
# The range of the blocks' variance, over a pixel's own, in which it comes to count as outshone.
# Set on simulated beads of 1,000 to 60,000 photons, and checked on the validation pairs.
_OUTSHONE = (8.0, 16.0)
_LEVELS = 512  # of the table that inverts the transform, spaced ever wider


def find_outshone(block: np.ndarray, noise: Noise) -> np.ndarray | None:
    """Return how far each pixel is outshone, from 0 to 1, or ``None`` if none is."""
    least = noise.gain**2  # under a photon a pixel, the variance tells little
    darkest, brightest = noise.variance(np.array([block.min(), block.max()]))
    if not brightest > _OUTSHONE[0] * max(darkest, least) > 0:
        return None
    variances = (np.maximum(noise.variance(block), least) / brightest).astype(np.float32)
    own = np.exp(blur(np.log(variances), (1,)))  # a geometric mean, which no steep flank raises
    excess = grids.blur(variances, _BLOCK) / own
    if excess.max() <= _OUTSHONE[0]:
        return None
    return np.clip((excess - _OUTSHONE[0]) / (_OUTSHONE[1] - _OUTSHONE[0]), 0, 1)


def stabilised(noise: Noise) -> Noise:
    """Return the noise of ``noise.stabilise(image)``."""
    return replace(white_noise(1.0, 0.0), spectrum=noise.spectrum)


def unstabilise(estimate: np.ndarray, block: np.ndarray, noise: Noise) -> np.ndarray:
    """Take an estimate of the stabilised ``block`` back to the image's units."""
    low, high = float(block.min()), float(block.max())
    levels = low + (high - low) * np.linspace(0, 1, _LEVELS) ** 3
    # The mean of a square root lies low by a quarter of a photon (Mäkitalo and Foi, 2011).
    return np.interp(estimate, noise.stabilise(levels), levels) + noise.gain / 4
