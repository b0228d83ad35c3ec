"""Short vectors for compiled loops, as LLVM's portable vector type.

The lattice loops work on a few neighbouring cells at an address that depends on the data, which
no compiler vectorises unasked. LLVM maps these vectors to whatever the processor has. Arrays must
be one-dimensional and contiguous, and indices are not checked.
"""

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


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@extending.register_model(_Vector)
class _VectorModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _pack(builder: Any, scalars: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(scalars[0].type, len(scalars)), ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Point at a vector, for a call whose arguments are (array, index, vector)."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), args[2].type.as_pointer())


@intrinsic
def zeros(typing: Any, array: Any) -> Any:
    """Return a cache line of zeros of the array's type."""
    vector = _Vector(array.dtype, 8 * LINE_BYTES // array.dtype.bitwidth)
    return vector(array), lambda context, *_: context.get_constant_null(vector)


@intrinsic
def load(typing: Any, array: Any, index: Any, like: Any) -> Any:
    """Return the vector, as long as ``like``, that starts at ``array[index]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=1)

    return like(array, types.intp, like), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from ``array[index]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=1)

    return types.void(array, types.intp, vector), generate


@intrinsic
def scaled(typing: Any, factor: Any, vector: Any) -> Any:
    """Return ``factor * vector``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_pack(builder, [args[0]] * vector.lanes), args[1], flags=_FAST)

    return vector(vector.dtype, vector), generate


@intrinsic
def plus(typing: Any, left: Any, right: Any) -> Any:
    """Return ``left + right``; with `scaled` inside, this is one fused instruction."""
    return left(left, left), lambda _, builder, __, args: builder.fadd(*args, flags=_FAST)


@intrinsic
def evaluate(typing: Any, rows: Any, t: Any) -> Any:
    """Return the vector ``Σ_k rows[k] · t**k``, for a tuple of tuples of numbers."""
    vector = _Vector(rows.dtype.dtype, rows.dtype.count)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        *lower, total = (
            _pack(builder, unpack_tuple(builder, row)) for row in unpack_tuple(builder, args[0])
        )
        factor = _pack(builder, [args[1]] * vector.lanes)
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
