"""Reading and writing a run of numbers as lanes or as one number, so that one loop can serve both.

Such a loop is `for j in range(0, d, stride(zero))`, where `zero` is 0.0 or lanes of zeros. A compiler's own
vector loop would spend more on set-up and leftovers than on a point's 16 or 30 coordinates.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .lanes import INDEX, LanesType, call_llvm, spreading, widen
from .pointers import data_pointer

spread_one = spreading(types.float64)
spread_two = spreading(LanesType(types.float64, 2))
spread_eight = spreading(LanesType(types.float64, 8))

_ALIGNMENT = 4  # A run may start at any element.


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Where a value like the last argument starts, if the first two are an array and an index."""
    start = builder.gep(data_pointer(context, builder, signature.args[0], values[0]), [values[1]])
    return builder.bitcast(start, values[-1].type.as_pointer())


def _holds(array: Any, value: Any) -> bool:
    return bool(array.dtype == getattr(value, "dtype", value))


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_place(context, builder, signature, values), align=_ALIGNMENT)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[-1], _place(context, builder, signature, values), align=_ALIGNMENT)
    return context.get_dummy_value()


@intrinsic
def get(typing: Any, array: Any, j: Any, like: Any) -> Any:
    """What starts at element j, with the type of `like`."""
    return (like(array, types.int64, like), _load) if _holds(array, like) else None


@intrinsic
def put(typing: Any, array: Any, j: Any, value: Any) -> Any:
    """Write `value` from element j on."""
    return (types.void(array, types.int64, value), _store) if _holds(array, value) else None


@intrinsic
def stride(typing: Any, like: Any) -> Any:
    """How many numbers a value of this type holds."""
    count = like.count if isinstance(like, LanesType) else 1
    return types.int64(like), lambda context, *_: context.get_constant(types.int64, count)


def _masked(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """The operands of a masked load or store of the elements from j up to d."""
    _, j, d, lanes = values
    count = lanes.type.count
    left = widen(builder, builder.trunc(builder.sub(d, j), INDEX), count)
    mask = builder.icmp_signed("<", left.type(list(range(count))), left)
    return _place(context, builder, signature, values), INDEX(_ALIGNMENT), mask


@intrinsic
def get_within(typing: Any, pointer: Any, j: Any, d: Any, like: Any) -> Any:
    """Like `get`, from an array of d elements with no padding. Lanes past its end are those of `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = *_masked(context, builder, signature, values), values[3]
        return call_llvm(builder, "masked.load.{}.p0", like.vector, like.vector, *operands)

    return like(pointer, types.int64, types.int64, like), generate if isinstance(like, LanesType) else _load


@intrinsic
def put_within(typing: Any, pointer: Any, j: Any, d: Any, value: Any) -> Any:
    """Like `put`, to an array of d elements with no padding."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = values[3], *_masked(context, builder, signature, values)
        call_llvm(builder, "masked.store.{}.p0", value.vector, ir.VoidType(), *operands)
        return context.get_dummy_value()

    signature = types.void(pointer, types.int64, types.int64, value)
    return signature, generate if isinstance(value, LanesType) else _store


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes, by halves; a number is its own."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not isinstance(value, LanesType):
            return values[0]
        lanes, width = values[0], value.count
        while width := width // 2:
            halves = (ir.VectorType(INDEX, width)(list(range(at, at + width))) for at in (0, width))
            lanes = builder.fadd(*(builder.shuffle_vector(lanes, lanes, half) for half in halves))
        return builder.extract_element(lanes, INDEX(0))

    return getattr(value, "dtype", value)(value), generate
