"""The 16×16 cosine transform, in which noise is measured and its spectrum is given."""

import numpy as np


def cosines(length: int) -> np.ndarray:
    """Return the orthonormal DCT-II matrix, one frequency a row."""
    steps = np.arange(length)
    waves = np.cos(np.pi / length * np.outer(steps, steps + 0.5))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


SIZE = 16
DCT = cosines(SIZE)
KY, KX = np.indices((SIZE, SIZE)).reshape(2, -1)
RADIUS = np.hypot(KY, KX)


def _averaging(squared_distances: np.ndarray) -> np.ndarray:
    weights = np.where(RADIUS > 0, np.exp(-squared_distances / 2), 0)
    return weights / weights.sum(axis=1, keepdims=True)


_NEAR = _averaging((KY - KY[:, None]) ** 2 + (KX - KX[:, None]) ** 2)
# The few frequencies in the far corner count as one ring.
_RING = _averaging((np.minimum(RADIUS, 18) - np.minimum(RADIUS, 18)[:, None]) ** 2)


def smooth(values: np.ndarray) -> np.ndarray:
    """Average each frequency with those next to it."""
    return np.vecdot(_NEAR, values)


def smooth_radially(values: np.ndarray) -> np.ndarray:
    """Average each frequency with those at about the same radius."""
    return np.vecdot(_RING, values)


def ring(inner: float, outer: float) -> np.ndarray:
    """Return the mask of the frequencies between two radii."""
    return (inner < RADIUS) & (outer >= RADIUS)


COARSE = ring(0, 5)
