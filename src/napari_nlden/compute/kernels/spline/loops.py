"""The compiled loops between points and a lattice of three axes.

Weights are evaluated from the spline's polynomials as they are needed. That hides behind the
lattice's loads and stores, and nothing has to be kept per pixel and window. The polynomials come as
tuples, whose lengths are part of the type, so the loops over a point's cells are unrolled.
Indices are cast to unsigned so that numba does not test for ones counted from the end.
"""

import numpy as np

from napari_nlden.compute.compiled.jit import in_place, inlined, jitted
from napari_nlden.compute.compiled.simd import evaluate, item, lane, load, prefetch, store

Points = tuple[tuple[np.ndarray, ...], tuple[int, ...], tuple[np.floating, ...]]
"""``(values, pitches, scales)``, one of each per axis. The point of pixel ``(row, column)`` lies
``values[row * pitch + column] * scale`` cells along the axis."""

Pieces = tuple[tuple[tuple[np.floating, ...], ...], ...]  # `Spline.pieces` for each axis
Address = tuple[int, int, int]
"""The index of the lattice's cell zero, and the strides of its planes and lines."""

DIAGONAL_TERMS = 11
"""The length of `Spline.diagonal` at the highest order, to which the others are padded."""

Room = tuple[np.ndarray, np.ndarray, np.ndarray]
"""For a block of points: their first cells, their places in those, and partial results."""

_BLOCK = 256


def make_room(dtype: np.dtype) -> Room:
    """Return the working memory of one call."""
    return np.empty(_BLOCK, np.int32), np.empty(3 * _BLOCK, dtype), np.empty(6 * _BLOCK, dtype)


@inlined
def _look_ahead(vector: np.ndarray, points: Points, columns: int, pixel: int) -> None:
    """Fetch the next block while this one is worked on; `_locate` would wait for it."""
    if pixel % 8 == 0:
        (outer, middle, inner), pitches, _ = points
        row = pixel // columns
        column = pixel % columns + _BLOCK
        prefetch(vector, pixel + _BLOCK)
        prefetch(outer, row * pitches[0] + column)
        prefetch(middle, row * pitches[1] + column)
        prefetch(inner, row * pitches[2] + column)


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
        row = (start + done) // columns
        column = (start + done) % columns
        count = min(columns - column, stop - start - done)
        for step in range(count):
            a = item(outer, row * outer_pitch + column + step) * p
            b = item(middle, row * middle_pitch + column + step) * q
            c = item(inner, row * inner_pitch + column + step) * r
            i = np.floor(a)
            j = np.floor(b)
            k = np.floor(c)
            corner = origin + np.int32(i) * plane + np.int32(j) * line + np.int32(k)
            corners[np.uintp(done + step)] = corner
            fractions[np.uintp(done + step)] = a - i
            fractions[np.uintp(done + step + _BLOCK)] = b - j
            fractions[np.uintp(done + step + 2 * _BLOCK)] = c - k
        done += count


@in_place
def spread(
    x: np.ndarray,
    lattice: np.ndarray,
    points: Points,
    columns: int,
    pieces: Pieces,
    address: Address,
    pixels: tuple[int, int],
    room: Room,
) -> None:
    """Add the entries of ``x`` in the range ``pixels`` to the lattice."""
    (outer, middle, inner) = pieces
    (_, plane, line) = address
    (first, last) = pixels
    corners, fractions, _ = room
    for start in range(first, last, _BLOCK):
        stop = min(start + _BLOCK, last)
        _locate(points, columns, address, start, stop, corners, fractions)
        for i in range(stop - start):
            _look_ahead(x, points, columns, start + i)
            planes = evaluate(outer, item(fractions, i))
            lines = evaluate(middle, item(fractions, _BLOCK + i))
            mass = item(x, start + i) * evaluate(inner, item(fractions, 2 * _BLOCK + i))
            corner = item(corners, i)
            for a in range(len(outer)):
                share = lane(planes, a) * mass
                for b in range(len(middle)):
                    at = corner + (a * plane + b * line)
                    store(lattice, at, load(lattice, at, share) + lane(lines, b) * share)


@in_place
def gather(
    out: np.ndarray,
    lattice: np.ndarray,
    points: Points,
    columns: int,
    pieces: Pieces,
    address: Address,
    pixels: tuple[int, int],
    room: Room,
) -> None:
    """Add the lattice's value at each point to ``out``: the transpose of `spread`."""
    (outer, middle, inner) = pieces
    (_, plane, line) = address
    (first, last) = pixels
    corners, fractions, terms = room
    for start in range(first, last, _BLOCK):
        stop = min(start + _BLOCK, last)
        _locate(points, columns, address, start, stop, corners, fractions)
        for i in range(stop - start):
            _look_ahead(out, points, columns, start + i)
            planes = evaluate(outer, item(fractions, i))
            lines = evaluate(middle, item(fractions, _BLOCK + i))
            total = cells = evaluate(inner, item(fractions, 2 * _BLOCK + i))
            for a in range(len(outer)):
                at = item(corners, i) + a * plane
                part = lane(lines, 0) * load(lattice, at, cells)
                for b in range(1, len(middle)):
                    part += lane(lines, b) * load(lattice, at + b * line, cells)
                part = lane(planes, a) * part
                total = total + part if a else part
            store(terms, i * len(inner), total * cells)
        # Summed apart, for many points at once: across one vector's lanes it is slow.
        for i in range(stop - start):
            value = item(terms, i * len(inner))
            for c in range(1, len(inner)):
                value += item(terms, i * len(inner) + c)
            out[np.uintp(start + i)] += value


@in_place
def add_diagonal(
    out: np.ndarray, points: Points, columns: int, terms: np.ndarray, scale: float, room: Room
) -> None:
    """Add each point's similarity to itself, from `Spline.diagonal` of each axis, highest first."""
    corners, fractions, factors = room
    for start in range(0, len(out), _BLOCK):
        stop = min(start + _BLOCK, len(out))
        _locate(points, columns, (0, 0, 0), start, stop, corners, fractions)
        for axis in range(3):
            for i in range(axis * _BLOCK, axis * _BLOCK + stop - start):
                factor = out.dtype.type(0)
                for power in range(DIAGONAL_TERMS):
                    factor = factor * item(fractions, i) + item(
                        terms, axis * DIAGONAL_TERMS + power
                    )
                factors[np.uintp(i)] = factor
        for i in range(stop - start):
            product = item(factors, i) * item(factors, _BLOCK + i) * item(factors, 2 * _BLOCK + i)
            out[np.uintp(start + i)] += scale * product
