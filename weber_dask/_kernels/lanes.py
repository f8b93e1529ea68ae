"""A vector of doubles for compiled code, one lane for each point of a tile.

Arithmetic on lanes is vector instructions by construction, where a compiler may or may not vectorise a
loop. Every lane gets the same IEEE operations, so a point's result does not depend on its neighbours.
Lanes support + - * /, `abs` and the functions below, all of which take plain numbers too.
`LANES` is the usual type; the same operations work on lanes of another count or precision.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .pointers import data_pointer
from .processor import HAS_WIDE_REGISTERS

WIDTH = 32 if HAS_WIDE_REGISTERS else 16
"""Points in a tile: four registers, which is enough independent work to hide an instruction's latency."""

INDEX = ir.IntType(32)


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


def widen(builder: Any, scalar: Any, count: int) -> Any:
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
                value = widen(builder, value, lanes.count) if lanes else value
            operands.append(value)
        return emit(builder, *operands)

    return generate


def typed(emit: Callable[..., Any], *kinds: Any) -> Any:
    """What an `intrinsic` returns for an operation on lanes, numbers or a mix, emitted by `emit`."""
    return (_lanes_among(*kinds) or types.float64)(*kinds), _elementwise(emit)


def call_llvm(builder: Any, name: str, overloaded: Any, result: Any, *operands: Any) -> Any:
    """Emit a call of one of LLVM's own functions. The `overloaded` type fills the {} in its name."""
    if isinstance(overloaded, ir.VectorType):
        suffix = f"v{overloaded.count}{overloaded.element.intrinsic_name}"
    else:
        suffix = overloaded.intrinsic_name
    prototype = ir.FunctionType(result, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, prototype, "llvm." + name.format(suffix))
    return builder.call(function, operands)


def llvm(name: str) -> Callable[..., Any]:
    """An emitter that calls one of LLVM's elementwise functions."""
    return lambda builder, first, *rest: call_llvm(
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
lower_builtin(abs, LanesType)(_elementwise(llvm("fabs")))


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
    return typed(llvm("fmuladd"), a, b, c)


@intrinsic
def root(typing: Any, a: Any) -> Any:
    return typed(llvm("sqrt"), a)


@intrinsic
def rounded(typing: Any, a: Any) -> Any:
    return typed(llvm("rint"), a)


def spreading(kind: Any) -> Any:
    """A function for compiled code that puts a number in every lane of this type. float64 has one lane."""

    @intrinsic
    def spread(typing: Any, number: Any) -> Any:
        return kind(number), _elementwise(lambda builder, lanes: lanes)

    return spread


spread = spreading(LANES)


def _load(builder: Any, pointer: Any, row: Any) -> Any:
    start = builder.gep(pointer, [builder.mul(row, row.type(WIDTH))])
    return builder.load(builder.bitcast(start, LANES.vector.as_pointer()), align=8)


@intrinsic
def offset(typing: Any, z: Any, j: Any) -> Any:
    """Coordinate j of centre minus point, for each point of a tile. `z` is (centre, transposed tile)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        center, tile = cgutils.unpack_tuple(builder, values[0])
        coordinate = widen(builder, builder.load(builder.gep(center, [values[1]])), WIDTH)
        return builder.fsub(coordinate, _load(builder, tile, values[1]))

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
