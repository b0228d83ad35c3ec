"""Short vectors as values in compiled loops, with the usual operators.

LLVM maps them to whatever registers the processor has. Unlike a loop that the compiler may or may
not vectorise, they stay in registers from one step of a formula to the next, and may start at an
address that depends on the data. Arrays must be contiguous; an index counts numbers from the
array's start, and is not checked.
"""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import get_or_insert_function, unpack_tuple

Lanes = Any  # annotates a `Vector` in a compiled loop, where alone such a value exists
LINE_BYTES = 64  # the size of a cache line, and of the widest vector
# Type checkers misread numba's decorator, whose first argument callers do not pass.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

_FAST = ("contract", "nsz")  # LLVM may fuse a product with a sum, and ignore the sign of zero


class Vector(types.Type):
    """numba's name for ``lanes`` numbers of one type."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@extending.register_model(Vector)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _pack(builder: Any, scalars: list[Any]) -> Any:
    """Make code for a vector of these numbers."""
    vector = ir.Constant(ir.VectorType(scalars[0].type, len(scalars)), ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _repeat(builder: Any, scalar: Any, lanes: int) -> Any:
    """Make code for a vector with this number in every lane."""
    first = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    single = _pack(builder, [scalar])
    return builder.shuffle_vector(single, single, first)


def lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make code for ``emit(builder, *vectors)``; a plain number stands for itself in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = signature.return_type
        operands = []
        for kind, value in zip(signature.args, args, strict=True):
            if kind != vector:
                number = context.cast(builder, value, kind, vector.dtype)
                value = _repeat(builder, number, vector.lanes)
            operands.append(value)
        return emit(builder, *operands)

    return generate


def _operator(symbol: Callable[..., Any], instruction: str) -> None:
    """Teach numba an operator between two vectors, or between a vector and a number."""

    @extending.type_callable(symbol)
    def _(context: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            vector, other = (left, right) if isinstance(left, Vector) else (right, left)
            fits = other == vector or isinstance(other, types.Integer | types.Float)
            return vector if isinstance(vector, Vector) and fits else None

        return result

    emit = lanewise(lambda builder, *both: getattr(builder, instruction)(*both, flags=_FAST))
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        extending.lower_builtin(symbol, *kinds)(emit)


_operator(operator.add, "fadd")
_operator(operator.iadd, "fadd")
_operator(operator.sub, "fsub")
_operator(operator.mul, "fmul")
_operator(operator.truediv, "fdiv")


@intrinsic
def if_above(typing: Any, left: Any, right: Any, yes: Any, no: Any) -> Any:
    """Return ``yes`` in the lanes where ``left > right``, and ``no`` in the others."""
    vector = left if isinstance(left, Vector) else right
    emit = lanewise(lambda b, x, y, *options: b.select(b.fcmp_ordered(">", x, y), *options))
    return vector(left, right, yes, no), emit


@intrinsic
def larger(typing: Any, left: Any, right: Any) -> Any:
    """Return the larger number in each lane, and ``right`` where either is NaN."""
    vector = left if isinstance(left, Vector) else right
    return vector(left, right), lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))


@intrinsic
def smaller(typing: Any, left: Any, right: Any) -> Any:
    """Return the smaller number in each lane, and ``right`` where either is NaN."""
    vector = left if isinstance(left, Vector) else right
    return vector(left, right), lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Make code that calls the LLVM function of this name."""
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(get_or_insert_function(builder.module, kind, name), args)


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """Return the square root of each lane."""
    name = f"llvm.sqrt.v{vector.lanes}f{vector.dtype.bitwidth}"
    return vector(vector), lanewise(lambda builder, x: _call(builder, name, x.type, x))


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Any) -> Any:
    """Point at a value of an LLVM type, for a call whose arguments start (array, index)."""
    if signature.args[0].layout != "C":
        raise TypeError(f"{signature.args[0]} is not contiguous")
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), kind.as_pointer())


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """Return ``array.flat[index]``, with no test for an index counted from the end."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(array.dtype)
        return builder.load(_address(context, builder, signature, args, kind))

    return array.dtype(array, types.intp), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring the cache line of ``array[index]`` near. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        at = _address(context, builder, signature, args, ir.IntType(8))
        flag = ir.IntType(32)
        for_reading = flag(0)
        into_nearest_cache = flag(3)
        as_data = flag(1)
        _call(
            builder,
            "llvm.prefetch.p0i8",
            ir.VoidType(),
            at,
            for_reading,
            into_nearest_cache,
            as_data,
        )

    return types.void(array, types.intp), generate


def _line(array: Any) -> Vector:
    """Return the type of a cache line of the array's numbers."""
    return Vector(array.dtype, 8 * LINE_BYTES // array.dtype.bitwidth)


@intrinsic
def zeros(typing: Any, array: Any) -> Any:
    """Return a cache line of zeros of the array's type."""
    return _line(array)(array), lambda context, *_: context.get_constant_null(_line(array))


@intrinsic
def line(typing: Any, array: Any, index: Any) -> Any:
    """Return a cache line's worth of numbers, from ``array[index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, args, kind), align=1)

    return _line(array)(array, types.intp), generate


@intrinsic
def load(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """Return the vector, as long as ``like``, that starts at ``array[index]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, args[2].type), align=1)

    return (like(array, types.intp, like), generate) if array.dtype == like.dtype else None


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from ``array[index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, args[2].type), align=1)

    typed = types.void(array, types.intp, vector)
    return (typed, generate) if array.dtype == vector.dtype else None


@intrinsic
def evaluate(typing: Any, rows: Any, t: Any) -> Any:
    """Return the vector ``Σ_k rows[k] · t**k``, for a tuple of tuples of numbers."""
    vector = Vector(rows.dtype.dtype, rows.dtype.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        *lower, total = (
            _pack(builder, unpack_tuple(builder, row)) for row in unpack_tuple(builder, args[0])
        )
        factor = _repeat(builder, args[1], vector.lanes)
        for row in reversed(lower):  # Horner's rule
            total = builder.fadd(builder.fmul(total, factor, flags=_FAST), row, flags=_FAST)
        return total

    return vector(rows, vector.dtype), generate


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    """Return one number of a vector."""
    signature = vector.dtype(vector, types.intp)
    return signature, lambda _, builder, __, args: builder.extract_element(*args)


def _times(builder: Any, matrix: np.ndarray, xs: list[Any]) -> list[Any]:
    """Make code for ``matrix @ xs``, with the butterflies of a fast cosine transform.

    If the rows are symmetric and antisymmetric in turn, as in the DCT, two products of half the
    size do. So they do if the columns are, as in its inverse.
    """
    half = len(xs) // 2
    signs = (-1.0) ** np.arange(len(xs))
    add, subtract = (partial(getattr(builder, name), flags=_FAST) for name in ("fadd", "fsub"))
    if half and np.allclose(matrix[:, ::-1], matrix * signs[:, None]):
        even = _times(builder, matrix[::2, :half], list(map(add, xs[:half], xs[::-1])))
        odd = _times(builder, matrix[1::2, :half], list(map(subtract, xs[:half], xs[::-1])))
        return [y for pair in zip(even, odd, strict=True) for y in pair]
    if half and np.allclose(matrix[::-1], matrix * signs):
        even, odd = (_times(builder, matrix[:half, k::2], xs[k::2]) for k in (0, 1))
        return [*map(add, even, odd), *reversed(list(map(subtract, even, odd)))]

    def scaled(x: Any, factor: float) -> Any:
        return builder.fmul(x, _repeat(builder, x.type.element(factor), x.type.count), flags=_FAST)

    return [reduce(add, map(scaled, xs, row)) for row in matrix.tolist()]


def transform(matrix: np.ndarray) -> Callable[..., None]:
    """Return ``apply(array, index, step)``, for a constant matrix whose side is a power of two.

    It multiplies the matrix, in place, with the cache lines at ``index``, ``index + step``, ...
    """

    @intrinsic
    def apply(typing: Any, array: Any, index: Any, step: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            kind = context.get_value_type(_line(array))
            first = _address(context, builder, signature, args, kind.element)
            steps = (builder.mul(args[2], args[2].type(k)) for k in range(len(matrix)))
            places = [builder.bitcast(builder.gep(first, [s]), kind.as_pointer()) for s in steps]
            values = _times(builder, matrix, [builder.load(at, align=1) for at in places])
            for value, at in zip(values, places, strict=True):
                builder.store(value, at, align=1)

        return types.void(array, types.intp, types.intp), generate

    return apply
