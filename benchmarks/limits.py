"""What one core can do at best, to measure hot loops against."""

import numpy as np
from numpy.typing import DTypeLike

from benchmarks.common import best_time
from napari_nlden.compute.compiled import simd
from napari_nlden.compute.compiled.jit import jitted


@jitted
def _multiply_add(cells: np.ndarray, factor: float, count: int) -> None:
    """Run eight independent chains of multiply-adds on whole cache lines, in registers."""
    one = simd.load(cells, 0, simd.zeros(cells))
    a, b = simd.load(cells, 1, one), simd.load(cells, 2, one)
    c, d = simd.load(cells, 3, one), simd.load(cells, 4, one)
    e, f = simd.load(cells, 5, one), simd.load(cells, 6, one)
    g, h = simd.load(cells, 7, one), simd.load(cells, 8, one)
    for _ in range(count):
        a, b = factor * a + one, factor * b + one
        c, d = factor * c + one, factor * d + one
        e, f = factor * e + one, factor * f + one
        g, h = factor * g + one, factor * h + one
    for chain in (a, b, c, d, e, f, g, h):
        simd.store(cells, 0, chain + simd.load(cells, 0, one))


def peak_multiply_adds(dtype: DTypeLike) -> float:
    """Return the most multiply-adds a second on numbers of this type."""
    cells, count = np.zeros(32, dtype), 10**6
    seconds = best_time(lambda: _multiply_add(cells, 0.5, count))
    return 8 * simd.LINE_BYTES // cells.itemsize * count / seconds


def copy_speed(array: np.ndarray) -> float:
    """Return the bytes read and written a second in copying an array."""
    copy = np.empty_like(array)
    return 2 * array.nbytes / best_time(lambda: np.copyto(copy, array))
