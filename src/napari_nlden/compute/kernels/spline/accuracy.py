"""The cheapest splines and precision that meet a tolerance on the points at hand."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from napari_nlden.compute.kernels.coordinates import Cloud
from napari_nlden.compute.kernels.spline import blur
from napari_nlden.compute.kernels.spline.taps import FLAT, Spline, fit

_SAMPLE = 64
_RUNGS_PER_OCTAVE = 8
_LEAST_ERROR = 1e-12
_FINEST = 48
# The error of one product scatters about its mean, the more so the fewer clusters the points form.
_MARGIN = 0.55


class _Order(NamedTuple):
    error: float  # relative, times cells**order
    coarsest: float  # cells per width; below this the taps would have to be negative
    nanoseconds: float  # to spread and gather one point


_ORDERS = {3: _Order(1.8e-2, 1.54, 16), 4: _Order(3.7e-3, 1.8, 23), 6: _Order(2.9e-4, 2.55, 70)}


class Design(NamedTuple):
    """One spline for each of the lattice's three axes, and the type of its cells."""

    splines: tuple[Spline, ...]
    dtype: np.dtype


def design(cloud: Cloud, tol: float, dtype: DTypeLike) -> Design:
    """Return a design whose products have a relative error below ``tol``.

    The error is measured on a sample of the points, since it does not average out on images of few
    grey levels.
    """
    sample = cloud.sample(_SAMPLE)
    factors = np.exp(-((sample[:, :, None] - sample[:, None]) ** 2))
    exact = factors.prod(axis=0)
    # A mean-free vector sees only how the kernel varies, and the missing diagonal.
    contrast = np.sum((exact - exact.mean(axis=0)) ** 2) / np.sum(exact**2)
    allowed = _MARGIN * tol * max(contrast, 0.02 / math.sqrt(cloud.size))

    # Sums in single precision drift with the number of points in a cell.
    crowd = cloud.size * factors.mean(axis=(1, 2)).min()
    longest = max(axis.span for axis in cloud.axes)
    single = np.dtype(dtype) == np.float32 and (crowd / 8 + longest + 8) * 2.0**-23 < allowed
    precision = np.dtype(np.float32 if single else np.float64)

    error = max(allowed / math.sqrt(len(sample)), _LEAST_ERROR)
    # More margin, where the lattice is so small that it comes almost free.
    if _cheapest(cloud, error / 8, precision)[0] < 1.04 * _cheapest(cloud, error, precision)[0]:
        error /= 8
    while True:
        splines = [fit(*choice) for choice in _cheapest(cloud, error, precision)[1]]
        found = np.prod([s.matrix(z) for s, z in zip(splines, sample, strict=True)], axis=0)
        excess = np.linalg.norm(found - exact) / np.linalg.norm(exact) / allowed
        if excess <= 1 or error < _LEAST_ERROR:
            return Design((FLAT,) * (3 - len(splines)) + tuple(splines), precision)
        error /= min(max(excess, 1.3), 8)


def point_cost(order: int) -> float:
    """Return about how many nanoseconds it takes to spread and gather one point."""
    return _ORDERS[order].nanoseconds


def blur_cost(lengths: Sequence[float], cells: Sequence[float], dtype: DTypeLike) -> float:
    """Return about how many nanoseconds it takes to blur a lattice of these used axes."""
    bands = sum(min(length, 7 * fine + 4) for length, fine in zip(lengths, cells, strict=True))
    size = math.prod(lengths) * blur.ROWS ** (3 - len(lengths))
    return size * (bands + 20) / (2.5 * blur.lanes(dtype))


def _cheapest(cloud: Cloud, error: float, dtype: np.dtype) -> tuple[float, list[tuple[int, float]]]:
    """Return the cost, and (order, cells per width) of each axis, for about this error on each."""
    options = []
    for order in _ORDERS:
        # The last axis lies along a vector, where four cells cost no more than three.
        last = order if order > 4 else min(3, 4, key=lambda each: _cells(each, error))
        orders = [order] * (len(cloud.axes) - 1) + [last]
        cells = [_cells(each, error) for each in orders]
        if max(cells) <= _FINEST:
            lengths = [a.span * c + order + 2 for a, c in zip(cloud.axes, cells, strict=True)]
            cost = cloud.size * point_cost(order) + blur_cost(lengths, cells, dtype)
            options.append((cost, list(zip(orders, cells, strict=True))))
    return min(options)


def _cells(order: int, error: float) -> float:
    """Round to a ladder of lattices, so that few splines need fitting."""
    cells = max((_ORDERS[order].error / error) ** (1 / order), _ORDERS[order].coarsest)
    return 2 ** (math.ceil(math.log2(cells) * _RUNGS_PER_OCTAVE) / _RUNGS_PER_OCTAVE)
