"""Vectors of sixteen float32 numbers, and the functions that the local models need of them."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import DTypeLike

from napari_nlden.compute.compiled import simd
from napari_nlden.compute.compiled.jit import inlined, jitted
from napari_nlden.compute.compiled.simd import intrinsic, lanewise

LANES = 16

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_lanes = simd.Vector(types.float32, LANES)


@intrinsic
def fill(typing: Any, number: Any) -> Any:
    """Return one number in every lane."""
    return _lanes(number), lanewise(lambda _, value: value)


@intrinsic
def if_above(typing: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    """Return ``yes`` in the lanes where ``left > right``, and ``no`` in the others."""
    emit = lanewise(lambda b, x, y, *options: b.select(b.fcmp_ordered(">", x, y), *options))
    return _lanes(left, right, yes, no), emit


@intrinsic
def _bits_as_number(typing: Any, value: Any) -> Any:
    return _lanes(value), lanewise(lambda b, x: b.sitofp(b.bitcast(x, _INTEGERS), _FLOATS))


@intrinsic
def _number_as_bits(typing: Any, value: Any) -> Any:
    return _lanes(value), lanewise(lambda b, x: b.bitcast(b.fptosi(x, _INTEGERS), _FLOATS))


@intrinsic
def _truncate(typing: Any, value: Any) -> Any:
    return _lanes(value), lanewise(lambda b, x: b.sitofp(b.fptosi(x, _INTEGERS), _FLOATS))


@jitted
def scratch(count: int) -> np.ndarray:
    """Return room for ``count`` values of `LANES` numbers, none of which straddles a cache line."""
    room = np.empty((count + 1) * LANES, np.float32)
    return room[-np.int64(room.ctypes.data) // 4 % LANES :][: count * LANES]


def aligned(size: int, dtype: DTypeLike) -> np.ndarray:
    """Return `scratch` as ``size`` numbers of any type."""
    return scratch(size * np.dtype(dtype).itemsize // simd.LINE_BYTES + 1).view(dtype)[:size]


@inlined
def load(array: np.ndarray, index: int) -> Any:
    """Return the numbers from ``array.flat[index]`` on."""
    return simd.load(array, index, fill(0.0))


@inlined
def larger(left: Any, right: Any) -> Any:
    """Return the larger number in each lane, and ``right`` where ``left`` is NaN."""
    return if_above(left, right, left, right)


@inlined
def rough_log2(x: Any) -> Any:
    """Return log2 of positive numbers, exact at powers of two and linear between them."""
    return _bits_as_number(x) * 2.0**-23 - 127.0


@inlined
def exp(x: Any) -> Any:
    """Return ``e**x`` to 1e-5, with ``x`` held within ±40 so that products stay normal numbers."""
    x = larger(if_above(x, 40.0, 40.0, x), -40.0)
    exponent = _truncate(x * 1.4426950408889634 + 127.5)
    t = x - (exponent - 127.0) * 0.6931471805599453
    series = 1.0 + t * (1.0 + t * (0.5 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120)))))
    return series * _number_as_bits(exponent * 2.0**23)
