"""Vectors of sixteen float32 numbers, and the functions that the local models need of them."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import DTypeLike

from napari_nlden.compute.compiled.jit import inlined
from napari_nlden.compute.compiled.simd import (
    LINE_BYTES,
    Lanes,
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

# Read as a whole number, the bits of the float32 2**n are (n + _EXPONENT_BIAS) · _EXPONENT_UNIT.
_EXPONENT_BIAS = 127.0
_EXPONENT_UNIT = 2.0**23
_LOG2_E = 1.4426950408889634
_LN_2 = 0.6931471805599453


@intrinsic
def fill(typing: Any, number: Any) -> Any:
    """Return a vector with this number in every lane."""
    return _lanes(number), lanewise(lambda _, value: value)


@intrinsic
def _bits_as_number(typing: Any, value: Any) -> Any:
    """Return the whole number that each float's bits spell."""
    return _lanes(value), lanewise(lambda b, x: b.sitofp(b.bitcast(x, _INTEGERS), _FLOATS))


@intrinsic
def _number_as_bits(typing: Any, value: Any) -> Any:
    """Return the float whose bits spell each whole number."""
    return _lanes(value), lanewise(lambda b, x: b.bitcast(b.fptosi(x, _INTEGERS), _FLOATS))


@intrinsic
def _truncate(typing: Any, value: Any) -> Any:
    return _lanes(value), lanewise(lambda b, x: b.sitofp(b.fptosi(x, _INTEGERS), _FLOATS))


def round_up(count: int, unit: int) -> int:
    """Return the least multiple of ``unit`` that is at least ``count``."""
    return -(-count // unit) * unit


def odd_pitch(length: int) -> int:
    """Return a length above this one that fills an odd number of cache lines with float32.

    Rows that lie so far apart fall into different cache sets, and do not evict one another.
    """
    lines = length // LANES + 1
    return (lines if lines % 2 else lines + 1) * LANES


def aligned(size: int, dtype: DTypeLike) -> np.ndarray:
    """Return room for ``size`` numbers that starts with a cache line."""
    length = size * np.dtype(dtype).itemsize
    room = np.empty(length + LINE_BYTES, np.uint8)
    start = -room.ctypes.data % LINE_BYTES
    return room[start : start + length].view(dtype)


def scratch(count: int) -> np.ndarray:
    """Return aligned room for ``count`` vectors."""
    return aligned(count * LANES, np.float32)


@inlined
def rough_log2(x: Lanes) -> Lanes:
    """Return log2 of positive numbers, exact at powers of two and linear between them."""
    return _bits_as_number(x) * (1 / _EXPONENT_UNIT) - _EXPONENT_BIAS


@inlined
def exp(x: Lanes) -> Lanes:
    """Return ``e**x`` to 1e-5, with ``x`` held within ±40 so that products stay normal numbers.

    It is ``2**n · e**t``, with the whole ``n`` nearest to ``x / ln 2``; ``e**t`` is a series.
    """
    x = larger(smaller(40.0, x), -40.0)
    exponent = _truncate(x * _LOG2_E + (_EXPONENT_BIAS + 0.5))
    t = x - (exponent - _EXPONENT_BIAS) * _LN_2
    series = 1.0 + t * (1.0 + t * (0.5 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120)))))
    return series * _number_as_bits(exponent * _EXPONENT_UNIT)
