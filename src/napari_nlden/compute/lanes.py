"""Sixteen float32 numbers as one value in compiled loops, with the usual operators.

LLVM maps them to whatever vector registers the processor has. Unlike a loop that the compiler may
or may not vectorise, such values stay in registers from one step of a formula to the next. Arrays
must be contiguous; an index counts numbers from the array's start, and is not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from napari_nlden.compute.jit import inlined, jitted

LANES = 16

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_FAST = ("contract", "nsz")


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _FLOATS)


def _operation(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make code for ``emit(builder, *operands)``; a plain number stands for itself in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = []
        for kind, value in zip(signature.args, args, strict=True):
            if kind != _lanes:
                empty, first = ir.Constant(_FLOATS, ir.Undefined), ir.IntType(32)(0)
                number = context.cast(builder, value, kind, types.float32)
                value = builder.insert_element(empty, number, first)
                value = builder.shuffle_vector(value, empty, ir.Constant(_INTEGERS, None))
            operands.append(value)
        return emit(builder, *operands)

    return generate


def _overload(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        emit = _operation(lambda builder, *both: getattr(builder, instruction)(*both, flags=_FAST))
        return _lanes(left, right), emit

    @overload(symbol, jit_options={"forceinline": True}, strict=False)
    def _(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if _lanes in (left, right) else None


_overload(operator.add, "fadd")
_overload(operator.iadd, "fadd")
_overload(operator.sub, "fsub")
_overload(operator.mul, "fmul")
_overload(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _FLOATS.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return the numbers from ``array.flat[index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (_lanes(array, types.intp), generate) if array.dtype == types.float32 else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write to ``array.flat[index]`` and on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=4)

    typed = types.void(array, types.intp, _lanes)
    return (typed, generate) if array.dtype == types.float32 else None


@intrinsic
def fill(typing: Any, number: Any) -> Any:
    """Return one number in every lane."""
    return _lanes(number), _operation(lambda _, value: value)


@intrinsic
def if_above(typing: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    """Return ``yes`` in the lanes where ``left > right``, and ``no`` in the others."""
    emit = _operation(lambda b, x, y, *options: b.select(b.fcmp_ordered(">", x, y), *options))
    return _lanes(left, right, yes, no), emit


@intrinsic
def _bits_as_number(typing: Any, value: Any) -> Any:
    return _lanes(value), _operation(lambda b, x: b.sitofp(b.bitcast(x, _INTEGERS), _FLOATS))


@intrinsic
def _number_as_bits(typing: Any, value: Any) -> Any:
    return _lanes(value), _operation(lambda b, x: b.bitcast(b.fptosi(x, _INTEGERS), _FLOATS))


@intrinsic
def _truncate(typing: Any, value: Any) -> Any:
    return _lanes(value), _operation(lambda b, x: b.sitofp(b.fptosi(x, _INTEGERS), _FLOATS))


@jitted
def scratch(count: int) -> np.ndarray:
    """Return room for ``count`` values of `LANES` numbers, none of which straddles a cache line."""
    room = np.empty((count + 1) * LANES, np.float32)
    return room[-np.int64(room.ctypes.data) // 4 % LANES :][: count * LANES]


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
