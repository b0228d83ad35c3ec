"""Banded convolution of a lattice, one axis at a time.

A lattice, its slabs and its tiles all live in one scratch array. A table of passes says what is
convolved into what, so that one compiled call serves every layout.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_nlden.compute.compiled.jit import in_place, inlined
from napari_nlden.compute.compiled.simd import LINE_BYTES, item, load, store, zeros
from napari_nlden.compute.kernels.spline.taps import Spline

ROWS = 4  # lines that are summed at once. The two outer axes have a multiple of this many cells
# Zeros on each side of the taps, for the blocks that straddle the edge of the band.
_MARGIN = LINE_BYTES // 4
# Cache lines of a plane that are taken through all planes before the next ones, to stay in cache.
_STRIP = 8


def lanes(dtype: DTypeLike) -> int:
    """Return the cells in a cache line. The last axis has a multiple of this many."""
    return LINE_BYTES // np.dtype(dtype).itemsize


def round_up(count: int, unit: int) -> int:
    """Return the least multiple of ``unit`` that is at least ``count``."""
    return -(-count // unit) * unit


@lru_cache(maxsize=256)
def tap_table(
    splines: tuple[Spline, ...], moments: tuple[int, ...], scale: float, dtype: np.dtype
) -> np.ndarray:
    """Return the centred taps of each axis, for a kernel that is ``scale`` times the Gaussian."""
    centre = max(spline.reach for spline in splines) + _MARGIN
    table = np.zeros((len(splines), 2 * centre + 1))
    for row, spline, moment in zip(table, splines, moments, strict=True):
        row[centre - spline.reach : centre + spline.reach + 1] = spline.taps[moment]
    table[0] *= scale
    return table.astype(dtype)


def passes(
    axis: int,
    reach: int,
    source: ArrayLike,
    target: ArrayLike,
    shape: tuple[int, ArrayLike, int],
    *,
    shift: ArrayLike = 0,
    add: ArrayLike = False,
) -> np.ndarray:
    """Return rows of a table for `blur`; arrays among the arguments give several.

    Each pass convolves the array of ``shape`` at index ``source`` along its middle dimension, into
    the one at ``target``, whose first cell lies ``shift`` cells further along the axis.
    """
    fields = axis, reach, source, target, *shape, shift, add
    return np.column_stack(np.broadcast_arrays(*fields)).astype(np.intp, "C")


@inlined
def _multiply(
    cells: np.ndarray,
    target: tuple[int, int, int],
    left: tuple[np.ndarray, int, int, int],
    right: tuple[np.ndarray, int, int],
    start: int,
    stop: int,
) -> None:
    """Multiply `ROWS` rows of one matrix with a cache line of columns of another, in registers."""
    at, pitch, add = target
    factors, first, down, along = left
    vectors, origin, step = right
    a = b = c = d = zeros(cells)
    if add:
        a, b = load(cells, at, a), load(cells, at + pitch, a)
        c = load(cells, at + 2 * pitch, a)
        d = load(cells, at + 3 * pitch, a)
    for j in range(start, stop):
        vector = load(vectors, origin + j * step, a)
        index = first + j * along
        a += item(factors, index) * vector
        b += item(factors, index + down) * vector
        c += item(factors, index + 2 * down) * vector
        d += item(factors, index + 3 * down) * vector
    store(cells, at, a)
    store(cells, at + pitch, b)
    store(cells, at + 2 * pitch, c)
    store(cells, at + 3 * pitch, d)


def blur(cells: np.ndarray, taps: np.ndarray, table: np.ndarray) -> None:
    """Run a table of `passes` in order, with the taps of `tap_table`."""
    _blur(cells, taps.ravel(), taps.shape[1], table)


@in_place
def _blur(cells: np.ndarray, taps: np.ndarray, band: int, table: np.ndarray) -> None:
    width = LINE_BYTES // cells.itemsize
    for row in range(0, table.size, 9):
        axis = item(table, row)
        reach = item(table, row + 1)
        source = item(table, row + 2)
        target = item(table, row + 3)
        outer = item(table, row + 4)
        length = item(table, row + 5)
        inner = item(table, row + 6)
        shift = item(table, row + 7)
        add = item(table, row + 8)
        centre = axis * band + band // 2 + shift
        if inner == 1:
            for line in range(0, outer, ROWS):
                for i in range(0, length, width):
                    _multiply(
                        cells,
                        (target + line * length + i, length, add),
                        (cells, source + line * length, length, 1),
                        (taps, centre + i, -1),
                        max(i + shift - reach, 0),
                        min(i + shift + width + reach, length),
                    )
            continue
        for block in range(outer):
            for strip in range(0, inner, _STRIP * width):
                for i in range(0, length, ROWS):
                    for k in range(strip, min(strip + _STRIP * width, inner), width):
                        _multiply(
                            cells,
                            (target + (block * length + i) * inner + k, inner, add),
                            (taps, centre + i, 1, -1),
                            (cells, source + block * length * inner + k, inner),
                            max(i + shift - reach, 0),
                            min(i + shift + ROWS + reach, length),
                        )
