"""Raw pointers and calls by address, which Numba lacks.

A metric hands its routines to the traversals as addresses. The traversals therefore compile once for all
metrics, and a gauge written in NumPy can stand in through a callback.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

DOUBLES = types.CPointer(types.float64)
INTEGERS = types.CPointer(types.int32)


def data_pointer(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """The LLVM pointer to the first element of an array, or the pointer itself."""
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value


@intrinsic
def at(typing: Any, start: Any, offset: Any) -> Any:
    """A pointer `offset` elements into a contiguous array or past a pointer. It keeps no array alive."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.gep(data_pointer(context, builder, start, values[0]), [values[1]])

    return types.CPointer(start.dtype)(start, types.int64), generate


@intrinsic
def keep(typing: Any, array: Any) -> Any:
    """Keep an array alive up to here; Numba frees it after its last use, whatever points into it."""
    return types.void(array), lambda context, *_: context.get_dummy_value()


@intrinsic
def on_stack(typing: Any) -> Any:
    """Room for 256 doubles. What is indexed by constants ends up in registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), 256))
        room.align = 64
        return builder.bitcast(room, ir.DoubleType().as_pointer())

    return DOUBLES(), generate


@intrinsic
def aligned(typing: Any, array: Any) -> Any:
    """A pointer to the first cache line that starts in `array`; it wastes up to 8 doubles."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = data_pointer(context, builder, array, values[0])
        address = builder.ptrtoint(pointer, cgutils.intp_t)
        spare = builder.and_(builder.neg(address), address.type(63))
        return builder.gep(pointer, [builder.lshr(spare, address.type(3))])

    return DOUBLES(array), generate


@intrinsic
def as_singles(typing: Any, pointer: Any) -> Any:
    """The same memory, to be read and written as float32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.FloatType().as_pointer())

    return types.CPointer(types.float32)(pointer), generate


@intrinsic
def prefetch(typing: Any, pointer: Any) -> Any:
    """Start bringing a cache line into the second-level cache. Any address is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        read, second_level, data = (cgutils.int32_t(flag) for flag in (0, 2, 1))
        operands = builder.bitcast(values[0], cgutils.voidptr_t), read, second_level, data
        prototype = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0"), operands)
        return context.get_dummy_value()

    return types.void(pointer), generate


@intrinsic
def invoke(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address` with a tuple of arguments; arrays go as pointers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        unpacked = zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True)
        passed = [data_pointer(context, builder, kind, value) for kind, value in unpacked]
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in passed])
        builder.call(builder.inttoptr(values[0], prototype.as_pointer()), passed)
        return context.get_dummy_value()

    return types.void(types.int64, arguments), generate
