"""A vector of doubles for compiled code, one lane for each point of a tile.

Arithmetic on lanes is vector instructions by construction, where a compiler may or may not vectorise a
loop. Every lane gets the same IEEE operations, so a point's result does not depend on its neighbours.
Lanes support + - * /, `abs` and the functions below, all of which take plain numbers too.
`LANES` is the usual type; the same operations work on lanes of another count or precision.

The lanes may instead hold consecutive coordinates of one point: a *run*. `get` and `put` read and write a run
or a single number, so `for j in range(0, d, stride(zero))` serves both, where `zero` is 0.0 or lanes of
zeros. A compiler's own vector loop would spend more on set-up and leftovers than on 16 or 30 coordinates.

`exp2` and `log2` are here because the C library takes one number at a time.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compiler import HAS_WIDE_REGISTERS, inlined
from .pointers import data_pointer

WIDTH = 32 if HAS_WIDE_REGISTERS else 16
"""Points in a tile: four registers, which is enough independent work to hide an instruction's latency."""

INDEX = ir.IntType(32)

_ALIGNMENT = 4  # A run may start at any element.

LN2 = math.log(2)

# Taylor series of (2ˣ − 1)/x for |x| ≤ ½, and in x² of log₂((1 + x)/(1 − x))/x for |x| ≤ 3 − 2√2. Both
# reach the precision of a double. The highest power comes first.
_GROWTH = np.array([LN2**n / math.factorial(n) for n in range(14, 0, -1)])
_LOGARITHM = np.array([2 / LN2 / n for n in range(19, 0, -2)])

_INTEGER_IN_LOW_BITS = 2.0**52


class LanesType(types.Type):
    """`count` numbers of one floating-point type."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        self.vector = ir.VectorType(ir.DoubleType() if dtype == types.float64 else ir.FloatType(), count)
        super().__init__(name=f"WeberLanes({dtype}, {count})")


LANES = LanesType(types.float64, WIDTH)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


def _lanes_among(*kinds: Any) -> LanesType | None:
    return next((kind for kind in kinds if isinstance(kind, LanesType)), None)


def _broadcast(builder: Any, scalar: Any, count: int) -> Any:
    """Emit a vector that holds `scalar` `count` times."""
    first = builder.insert_element(ir.VectorType(scalar.type, count)(ir.Undefined), scalar, INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INDEX, count)(None))


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that brings the arguments to the result's type and hands them to `emit`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands, lanes = [], _lanes_among(signature.return_type)
        for kind, value in zip(signature.args, values, strict=True):
            if kind != lanes:
                value = context.cast(builder, value, kind, lanes.dtype if lanes else types.float64)
                value = _broadcast(builder, value, lanes.count) if lanes else value
            operands.append(value)
        return emit(builder, *operands)

    return generate


def typed(emit: Callable[..., Any], *kinds: Any) -> Any:
    """What an `intrinsic` returns for an operation on lanes, numbers or a mix, emitted by `emit`."""
    return (_lanes_among(*kinds) or types.float64)(*kinds), _elementwise(emit)


def _call_llvm(builder: Any, name: str, overloaded: Any, result: Any, *operands: Any) -> Any:
    """Emit a call of one of LLVM's own functions. The `overloaded` type fills the {} in its name."""
    if isinstance(overloaded, ir.VectorType):
        suffix = f"v{overloaded.count}{overloaded.element.intrinsic_name}"
    else:
        suffix = overloaded.intrinsic_name
    prototype = ir.FunctionType(result, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm." + name.format(suffix))
    return builder.call(function, operands)


def _llvm(name: str) -> Callable[..., Any]:
    """An emitter that calls one of LLVM's elementwise functions."""
    return lambda builder, first, *rest: _call_llvm(
        builder, name + ".{}", first.type, first.type, first, *rest
    )


def _define_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda a, b: _lanes_among(a, b))
    for kinds in [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]:
        lower_builtin(function, *kinds)(
            _elementwise(lambda builder, a, b: getattr(builder, instruction)(a, b))
        )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)
type_callable(abs)(lambda context: lambda a: _lanes_among(a))
lower_builtin(abs, LanesType)(_elementwise(_llvm("fabs")))


def _if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, else `otherwise`."""
    return typed(_if_less, a, b, then, otherwise)


@intrinsic
def lesser(typing: Any, a: Any, b: Any) -> Any:
    return typed(lambda builder, x, y: _if_less(builder, x, y, x, y), a, b)


@intrinsic
def greater(typing: Any, a: Any, b: Any) -> Any:
    return typed(lambda builder, x, y: _if_less(builder, y, x, x, y), a, b)


@intrinsic
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""
    return typed(_llvm("fmuladd"), a, b, c)


@intrinsic
def root(typing: Any, a: Any) -> Any:
    return typed(_llvm("sqrt"), a)


@intrinsic
def rounded(typing: Any, a: Any) -> Any:
    return typed(_llvm("rint"), a)


def _spreading(kind: Any) -> Any:
    """A function for compiled code that puts a number in every lane of this type. float64 has one lane."""

    @intrinsic
    def spread(typing: Any, number: Any) -> Any:
        return kind(number), _elementwise(lambda builder, lanes: lanes)

    return spread


spread = _spreading(LANES)
spread_one = _spreading(types.float64)
spread_two = _spreading(LanesType(types.float64, 2))
spread_eight = _spreading(LanesType(types.float64, 8))
spread_singles = _spreading(LanesType(types.float32, WIDTH))


@intrinsic
def offset(typing: Any, z: Any, j: Any) -> Any:
    """Coordinate j of centre minus point, for each point of a tile. `z` is (centre, transposed tile)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        center, tile = cgutils.unpack_tuple(builder, values[0])
        coordinate = _broadcast(builder, builder.load(builder.gep(center, [values[1]])), WIDTH)
        column = builder.gep(tile, [builder.mul(values[1], values[1].type(WIDTH))])
        points = builder.load(builder.bitcast(column, LANES.vector.as_pointer()), align=8)
        return builder.fsub(coordinate, points)

    return LANES(z, types.int64), generate


@intrinsic
def gather(typing: Any, source: Any, stride: Any) -> Any:
    """Lanes from every `stride`-th double, starting at a pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = LANES.vector(ir.Undefined)
        for lane in range(WIDTH):
            place = builder.gep(values[0], [builder.mul(values[1], values[1].type(lane))])
            lanes = builder.insert_element(lanes, builder.load(place), INDEX(lane))
        return lanes

    return LANES(source, types.int64), generate


@intrinsic
def store(typing: Any, target: Any, lanes: Any, count: Any) -> Any:
    """Write the first `count` lanes to an array of doubles or of int32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, vector = data_pointer(context, builder, target, values[0]), values[1]
        if target.dtype == types.int32:
            vector = builder.fptosi(vector, ir.VectorType(INDEX, WIDTH))
        whole = builder.icmp_signed("==", values[2], values[2].type(WIDTH))
        with builder.if_else(whole, likely=True) as (then, otherwise):
            with then:
                builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=4)
            with otherwise:
                copy = cgutils.alloca_once_value(builder, vector)
                cgutils.memcpy(builder, pointer, builder.bitcast(copy, pointer.type), values[2])
        return context.get_dummy_value()

    return types.void(target, lanes, types.int64), generate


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
    left = _broadcast(builder, builder.trunc(builder.sub(d, j), INDEX), count)
    mask = builder.icmp_signed("<", left.type(list(range(count))), left)
    return _place(context, builder, signature, values), INDEX(_ALIGNMENT), mask


@intrinsic
def get_within(typing: Any, pointer: Any, j: Any, d: Any, like: Any) -> Any:
    """Like `get`, from an array of d elements with no padding. Lanes past its end are those of `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = *_masked(context, builder, signature, values), values[3]
        return _call_llvm(builder, "masked.load.{}.p0", like.vector, like.vector, *operands)

    return like(pointer, types.int64, types.int64, like), generate if isinstance(like, LanesType) else _load


@intrinsic
def put_within(typing: Any, pointer: Any, j: Any, d: Any, value: Any) -> Any:
    """Like `put`, to an array of d elements with no padding."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = values[3], *_masked(context, builder, signature, values)
        _call_llvm(builder, "masked.store.{}.p0", value.vector, ir.VoidType(), *operands)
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


def _as_bits(builder: Any, number: Any) -> Any:
    kind = number.type
    whole = ir.VectorType(ir.IntType(64), kind.count) if isinstance(kind, ir.VectorType) else ir.IntType(64)
    return builder.bitcast(number, whole)


@intrinsic
def _shifted_up(typing: Any, a: Any) -> Any:
    """The double whose exponent field is the low bits of `a`."""

    def emit(builder: Any, number: Any) -> Any:
        bits = _as_bits(builder, number)
        return builder.bitcast(builder.shl(bits, bits.type(52)), number.type)

    return typed(emit, a)


@intrinsic
def _shifted_down(typing: Any, a: Any, b: Any) -> Any:
    """`b` with the exponent field of a positive `a` in its low bits."""

    def emit(builder: Any, number: Any, base: Any) -> Any:
        bits = _as_bits(builder, number)
        field = builder.lshr(bits, bits.type(52))
        return builder.bitcast(builder.or_(field, _as_bits(builder, base)), number.type)

    return typed(emit, a, b)


@inlined
def _whole_power(n: Any) -> Any:
    return _shifted_up(n + (_INTEGER_IN_LOW_BITS + 1023))


@inlined
def _series(x: Any, coefficients: Any) -> Any:
    # Odd and even powers go separately, which halves the chain of dependent operations.
    square = x * x
    odd, even = fma(square, coefficients[0], coefficients[2]), fma(square, coefficients[1], coefficients[3])
    for pair in range(2, len(coefficients) // 2):
        odd, even = fma(odd, square, coefficients[2 * pair]), fma(even, square, coefficients[2 * pair + 1])
    return fma(odd, x, even)


@inlined
def exp2_parts(x: Any) -> tuple[Any, Any]:
    """2ˣ as a whole power of two and the rest, which keeps its digits when x is tiny.

    x must be below 1023, and counts as −1000 if it is less than that.
    """
    x = greater(x, -1000.0)
    n = rounded(x)
    whole, fraction = _whole_power(n), x - n
    return whole, whole * fraction * _series(fraction, _GROWTH)


@inlined
def exp2(x: Any) -> Any:
    whole, rest = exp2_parts(x)
    return whole + rest


@inlined
def log2(x: Any) -> Any:
    """For x below 2¹⁰²². It counts as 2⁻¹⁰⁰⁰ if it is less than that."""
    x = greater(x, 2.0**-1000)
    n = _shifted_down(x * math.sqrt(2), _INTEGER_IN_LOW_BITS) - (_INTEGER_IN_LOW_BITS + 1023)
    near_one = x * _whole_power(0.0 - n)
    ratio = (near_one - 1) / (near_one + 1)
    return fma(ratio, _series(ratio * ratio, _LOGARITHM), n)
