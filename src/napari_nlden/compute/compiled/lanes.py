"""Vectors of sixteen float32 numbers, and the functions that the local models need of them."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import DTypeLike

from napari_nlden.compute.compiled.jit import inlined
from napari_nlden.compute.compiled.simd import (
    LINE_BYTES,
    Vector,
    intrinsic,
    lanewise,
    larger,
    smaller,
)

LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_lanes = Vector(types.float32, LANES)


@intrinsic
def fill(typing: Any, number: Any) -> Any:
    return _lanes(number), lanewise(lambda _, value: value)


@intrinsic
def _bits_as_number(typing: Any, value: Any) -> Any:
    return _lanes(value), lanewise(lambda b, x: b.sitofp(b.bitcast(x, _INTEGERS), _FLOATS))


@intrinsic
def _number_as_bits(typing: Any, value: Any) -> Any:
    return _lanes(value), lanewise(lambda b, x: b.bitcast(b.fptosi(x, _INTEGERS), _FLOATS))


@intrinsic
def _truncate(typing: Any, value: Any) -> Any:
    return _lanes(value), lanewise(lambda b, x: b.sitofp(b.fptosi(x, _INTEGERS), _FLOATS))


def aligned(size: int, dtype: DTypeLike) -> np.ndarray:
    """Return room for ``size`` numbers that starts with a cache line."""
    length = size * np.dtype(dtype).itemsize
    room = np.empty(length + LINE_BYTES, np.uint8)
    return room[-room.ctypes.data % LINE_BYTES :][:length].view(dtype)


def scratch(count: int) -> np.ndarray:
    """Return aligned room for ``count`` vectors."""
    return aligned(count * LANES, np.float32)


@inlined
def rough_log2(x: Any) -> Any:
    """Return log2 of positive numbers, exact at powers of two and linear between them."""
    return _bits_as_number(x) * 2.0**-23 - 127.0


@inlined
def exp(x: Any) -> Any:
    """Return ``e**x`` to 1e-5, with ``x`` held within ±40 so that products stay normal numbers."""
    x = larger(smaller(40.0, x), -40.0)
    exponent = _truncate(x * 1.4426950408889634 + 127.5)
    t = x - (exponent - 127.0) * 0.6931471805599453
    series = 1.0 + t * (1.0 + t * (0.5 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120)))))
    return series * _number_as_bits(exponent * 2.0**23)
