"""Short vectors as values in compiled loops, with the usual operators.

LLVM maps them to whatever registers the processor has. Unlike a loop that the compiler may or may
not vectorise, they stay in registers from one step of a formula to the next, and may start at an
address that depends on the data. Arrays must be contiguous; an index counts numbers from the
array's start, and is not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import unpack_tuple

LINE_BYTES = 64
"""The size of a cache line, and of the widest vector."""

# Type checkers misread numba's decorator, whose first argument callers do not pass.
intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic

_FAST = ("contract", "nsz")


class Vector(types.Type):
    """numba's name for ``lanes`` numbers of one type."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@extending.register_model(Vector)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _pack(builder: Any, scalars: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(scalars[0].type, len(scalars)), ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _repeat(builder: Any, scalar: Any, lanes: int) -> Any:
    first = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
    single = _pack(builder, [scalar])
    return builder.shuffle_vector(single, single, first)


def lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Make code for ``emit(builder, *vectors)``; a plain number stands for itself in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = signature.return_type
        operands = (
            value
            if kind == vector
            else _repeat(builder, context.cast(builder, value, kind, vector.dtype), vector.lanes)
            for kind, value in zip(signature.args, args, strict=True)
        )
        return emit(builder, *operands)

    return generate


def _operator(symbol: Callable[..., Any], instruction: str) -> None:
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


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Point at a vector, for a call whose arguments are (array, index, vector)."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), args[2].type.as_pointer())


@intrinsic
def zeros(typing: Any, array: Any) -> Any:
    """Return a cache line of zeros of the array's type."""
    vector = Vector(array.dtype, 8 * LINE_BYTES // array.dtype.bitwidth)
    return vector(array), lambda context, *_: context.get_constant_null(vector)


@intrinsic
def load(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """Return the vector, as long as ``like``, that starts at ``array[index]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=1)

    return (like(array, types.intp, like), generate) if array.dtype == like.dtype else None


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from ``array[index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=1)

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
        for row in reversed(lower):
            total = builder.fadd(builder.fmul(total, factor, flags=_FAST), row, flags=_FAST)
        return total

    return vector(rows, vector.dtype), generate


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    """Return one entry of a vector."""
    signature = vector.dtype(vector, types.intp)
    return signature, lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def dot(typing: Any, left: Any, right: Any) -> Any:
    """Return the inner product of two vectors."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        products = builder.fmul(*args)
        parts = [builder.extract_element(products, ir.IntType(32)(k)) for k in range(left.lanes)]
        total = parts[0]
        for part in parts[1:]:
            total = builder.fadd(total, part, flags=("reassoc", *_FAST))
        return total

    return left.dtype(left, left), generate
