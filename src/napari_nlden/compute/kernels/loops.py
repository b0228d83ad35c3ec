"""The compiled loops between points and a lattice of three axes.

Weights are evaluated from the spline's polynomials as they are needed. That hides behind the
lattice's loads and stores, and nothing has to be kept per pixel and window. The polynomials come as
tuples, whose lengths are part of the type, so the loops over a point's cells are unrolled.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_nlden.compute.jit import inlined, jitted
from napari_nlden.compute.kernels.simd import dot, lane, load, pack, plus, scaled, store


class Points(NamedTuple):
    """Rows of points, with one entry per axis in every field but ``columns``.

    Point ``(row, column)`` lies ``values[row * pitch + column] * scale`` cells along an axis.
    """

    values: tuple[np.ndarray, ...]
    pitches: tuple[int, ...]
    scales: tuple[np.floating, ...]
    pieces: tuple[tuple[tuple[np.floating, ...], ...], ...]
    columns: int


@inlined
def _row(points: Points, axis: int, row: int) -> np.ndarray:
    return points.values[axis][row * points.pitches[axis] :]


@inlined
def _place(position: float, pieces: Any) -> tuple[int, Any]:
    """Return the first cell that a point touches, and the vector of its weights."""
    cell = np.floor(position)
    weights = pack(pieces[-1])
    for power in range(len(pieces) - 2, -1, -1):
        weights = plus(scaled(position - cell, weights), pack(pieces[power]))
    return np.intp(cell), weights


@jitted
def spread(
    x: np.ndarray,
    lattice: np.ndarray,
    points: Points,
    rows: tuple[int, int],
    address: tuple[int, int, int],
) -> None:
    """Add ``x`` to the lattice; ``address`` is the index of cell zero, and the outer strides."""
    origin, plane, line = address
    scales, pieces = points.scales, points.pieces
    for row in range(rows[0], rows[1]):
        outer, middle, inner = _row(points, 0, row), _row(points, 1, row), _row(points, 2, row)
        masses = x[row * points.columns :]
        for column in range(points.columns):
            i, outer_weights = _place(outer[column] * scales[0], pieces[0])
            j, middle_weights = _place(middle[column] * scales[1], pieces[1])
            k, inner_weights = _place(inner[column] * scales[2], pieces[2])
            corner = origin + i * plane + j * line + k
            mass = scaled(masses[column], inner_weights)
            for a in range(len(pieces[0])):
                share = scaled(lane(outer_weights, a), mass)
                for b in range(len(pieces[1])):
                    at = corner + a * plane + b * line
                    part = scaled(lane(middle_weights, b), share)
                    store(lattice, at, plus(load(lattice, at, part), part))


@inlined
def _sum_lines(lattice: np.ndarray, at: int, line: int, weights: Any, count: int, like: Any) -> Any:
    total = scaled(lane(weights, 0), load(lattice, at, like))
    for b in range(1, count):
        total = plus(total, scaled(lane(weights, b), load(lattice, at + b * line, like)))
    return total


@jitted
def gather(
    out: np.ndarray,
    lattice: np.ndarray,
    points: Points,
    rows: tuple[int, int],
    address: tuple[int, int, int],
) -> None:
    """Add the lattice's value at each point to ``out``: the transpose of `spread`."""
    origin, plane, line = address
    scales, pieces = points.scales, points.pieces
    for row in range(rows[0], rows[1]):
        outer, middle, inner = _row(points, 0, row), _row(points, 1, row), _row(points, 2, row)
        sums = out[row * points.columns :]
        for column in range(points.columns):
            i, outer_weights = _place(outer[column] * scales[0], pieces[0])
            j, middle_weights = _place(middle[column] * scales[1], pieces[1])
            k, inner_weights = _place(inner[column] * scales[2], pieces[2])
            corner = origin + i * plane + j * line + k
            total = scaled(0, inner_weights)
            for a in range(len(pieces[0])):
                at = corner + a * plane
                part = _sum_lines(lattice, at, line, middle_weights, len(pieces[1]), total)
                part = scaled(lane(outer_weights, a), part)
                total = plus(total, part) if a else part
            sums[column] += dot(total, inner_weights)


@jitted
def scale_by_diagonal(
    out: np.ndarray, values: np.ndarray, pitch: int, scale: float, coefficients: np.ndarray
) -> None:
    """Multiply the rows of ``out`` by each point's similarity to itself along one axis."""
    fraction, total = np.empty_like(out[0]), np.empty_like(out[0])
    for row in range(len(out)):
        line = values[row * pitch :]
        for column in range(len(total)):
            position = line[column] * scale
            fraction[column] = position - np.floor(position)
            total[column] = 0
        for coefficient in coefficients[::-1]:
            for column in range(len(total)):
                total[column] = total[column] * fraction[column] + coefficient
        for column in range(len(total)):
            out[row, column] *= total[column]
