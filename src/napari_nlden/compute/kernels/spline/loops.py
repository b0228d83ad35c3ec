"""The compiled loops between points and a lattice of three axes.

Weights are evaluated from the spline's polynomials as they are needed. That hides behind the
lattice's loads and stores, and nothing has to be kept per pixel and window. The polynomials come as
tuples, whose lengths are part of the type, so the loops over a point's cells are unrolled.
Indices are cast to unsigned so that numba does not test for ones counted from the end.
"""

import numpy as np

from napari_nlden.compute.compiled.jit import jitted
from napari_nlden.compute.compiled.simd import dot, evaluate, lane, load, store

Points = tuple[tuple[np.ndarray, ...], tuple[int, ...], tuple[np.floating, ...]]
"""``(values, pitches, scales)``, one of each per axis. The point of pixel ``(row, column)`` lies
``values[row * pitch + column] * scale`` cells along the axis."""

Pieces = tuple[tuple[tuple[np.floating, ...], ...], ...]
"""`Spline.pieces` for each axis."""

Address = tuple[int, int, int]
"""The index of the lattice's cell zero, and the strides of its planes and lines."""

DIAGONAL_TERMS = 11
"""The length of `Spline.diagonal` at the highest order, to which the others are padded."""

_BLOCK = 256


@jitted
def _locate(
    points: Points,
    columns: int,
    address: Address,
    start: int,
    stop: int,
    corners: np.ndarray,
    fractions: np.ndarray,
) -> None:
    """Write the first cell that each of a block of points touches, and its place in that cell."""
    (outer, middle, inner), (outer_pitch, middle_pitch, inner_pitch), (p, q, r) = points
    origin, plane, line = address
    done = 0
    while start + done < stop:
        row, column = (start + done) // columns, (start + done) % columns
        count = min(columns - column, stop - start - done)
        for step in range(count):
            a = outer[np.uintp(row * outer_pitch + column + step)] * p
            b = middle[np.uintp(row * middle_pitch + column + step)] * q
            c = inner[np.uintp(row * inner_pitch + column + step)] * r
            i, j, k = np.floor(a), np.floor(b), np.floor(c)
            corner = origin + np.int32(i) * plane + np.int32(j) * line + np.int32(k)
            corners[np.uintp(done + step)] = corner
            fractions[np.uintp(done + step)] = a - i
            fractions[np.uintp(done + step + _BLOCK)] = b - j
            fractions[np.uintp(done + step + 2 * _BLOCK)] = c - k
        done += count


@jitted
def spread(
    x: np.ndarray,
    lattice: np.ndarray,
    points: Points,
    columns: int,
    pieces: Pieces,
    address: Address,
    pixels: tuple[int, int],
) -> None:
    """Add the entries of ``x`` in the range ``pixels`` to the lattice."""
    (outer, middle, inner), (_, plane, line), (first, last) = pieces, address, pixels
    corners, fractions = np.empty(_BLOCK, np.int32), np.empty(3 * _BLOCK, x.dtype)
    for start in range(first, last, _BLOCK):
        stop = min(start + _BLOCK, last)
        _locate(points, columns, address, start, stop, corners, fractions)
        for i in range(stop - start):
            planes, lines = evaluate(outer, fractions[i]), evaluate(middle, fractions[_BLOCK + i])
            mass = x[np.uintp(start + i)] * evaluate(inner, fractions[2 * _BLOCK + i])
            corner = corners[i]
            for a in range(len(outer)):
                share = lane(planes, a) * mass
                for b in range(len(middle)):
                    at = corner + (a * plane + b * line)
                    store(lattice, at, load(lattice, at, share) + lane(lines, b) * share)


@jitted
def gather(
    out: np.ndarray,
    lattice: np.ndarray,
    points: Points,
    columns: int,
    pieces: Pieces,
    address: Address,
    pixels: tuple[int, int],
) -> None:
    """Add the lattice's value at each point to ``out``: the transpose of `spread`."""
    (outer, middle, inner), (_, plane, line), (first, last) = pieces, address, pixels
    corners, fractions = np.empty(_BLOCK, np.int32), np.empty(3 * _BLOCK, out.dtype)
    for start in range(first, last, _BLOCK):
        stop = min(start + _BLOCK, last)
        _locate(points, columns, address, start, stop, corners, fractions)
        for i in range(stop - start):
            planes, lines = evaluate(outer, fractions[i]), evaluate(middle, fractions[_BLOCK + i])
            total = cells = evaluate(inner, fractions[2 * _BLOCK + i])
            for a in range(len(outer)):
                at = corners[i] + a * plane
                part = lane(lines, 0) * load(lattice, at, cells)
                for b in range(1, len(middle)):
                    part += lane(lines, b) * load(lattice, at + b * line, cells)
                part = lane(planes, a) * part
                total = total + part if a else part
            out[np.uintp(start + i)] += dot(total, cells)


@jitted
def add_diagonal(
    out: np.ndarray, points: Points, columns: int, coefficients: np.ndarray, scale: float
) -> None:
    """Add each point's similarity to itself, from `Spline.diagonal` of each axis, highest first."""
    corners, fractions = np.empty(_BLOCK, np.int32), np.empty(3 * _BLOCK, out.dtype)
    factors = np.empty(3 * _BLOCK, out.dtype)
    zero = 0 * columns  # numba would compile `_locate` once more for a literal
    for start in range(0, len(out), _BLOCK):
        stop = min(start + _BLOCK, len(out))
        _locate(points, columns, (zero, zero, zero), start, stop, corners, fractions)
        for axis in range(3):
            for i in range(axis * _BLOCK, axis * _BLOCK + stop - start):
                at, factor = np.uintp(i), out.dtype.type(0)
                for power in range(DIAGONAL_TERMS):
                    factor = factor * fractions[at] + coefficients[axis, power]
                factors[at] = factor
        for i in range(stop - start):
            product = factors[i] * factors[_BLOCK + i] * factors[2 * _BLOCK + i]
            out[np.uintp(start + i)] += scale * product
