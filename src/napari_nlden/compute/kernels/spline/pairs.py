"""Exact sums over the pairs of points that lie in neighbouring boxes."""

import math

import numpy as np

from napari_nlden.compute.compiled.jit import inlined, jitted
from napari_nlden.compute.kernels.coordinates import CUTOFF

_HALVINGS = 7
_TAYLOR = tuple(1 / math.factorial(power) for power in range(9, -1, -1))


@inlined
def _gaussian(square: float) -> float:
    """Return ``exp(−square)`` to 1e-9, or 0 beyond the cut-off. Unlike `exp`, it vectorises."""
    small = min(square, CUTOFF**2) * -(0.5**_HALVINGS)
    value = 0.0
    for coefficient in _TAYLOR:
        value = value * small + coefficient
    for _ in range(_HALVINGS):
        value *= value
    # Just inside the cut-off, so that points across a closed gap never meet.
    return value if square < 0.99 * CUTOFF**2 else 0.0


@inlined
def _power(base: float, exponent: int) -> float:
    return (base if exponent > 0 else 1.0) * (base if exponent > 1 else 1.0)


@inlined
def _sum_run(
    target: np.ndarray, points: np.ndarray, start: int, stop: int, moments: tuple[int, int, int]
) -> float:
    total = 0.0
    # Unsigned, so that numba does not test for indices counted from the end.
    for j in range(np.uintp(start), np.uintp(stop)):
        a = target[0] - points[0, j]
        b = target[1] - points[1, j]
        c = target[2] - points[2, j]
        moment = _power(a, moments[0]) * _power(b, moments[1]) * _power(c, moments[2])
        total += points[3, j] * moment * _gaussian(a * a + b * b + c * c)
    return total


@jitted
def add_pairs(
    out: np.ndarray,
    points: np.ndarray,
    keys: np.ndarray,
    steps: np.ndarray,
    targets: tuple[int, int],
    sources: tuple[int, int],
    moments: tuple[int, int, int],
) -> None:
    """Add to each target the sum over the other points among ``sources`` in the boxes around it.

    ``points`` has three rows of coordinates and one of masses. Within both ranges they are sorted
    by the ``keys`` of their boxes, and a box's neighbours have its key plus a step, give or take 1.
    """
    for step in steps:
        first = np.searchsorted(keys[sources[0] : sources[1]], keys[targets[0]] + step - 1)
        start = stop = sources[0] + int(first)
        for i in range(targets[0], targets[1]):
            while start < sources[1] and keys[start] < keys[i] + step - 1:
                start += 1
            while stop < sources[1] and keys[stop] <= keys[i] + step + 1:
                stop += 1
            # The runs before and after the target itself.
            for low, high in ((start, min(i, stop)), (max(i + 1, start), stop)):
                if low < high:
                    out[i] += _sum_run(points[:, i], points, low, high, moments)
