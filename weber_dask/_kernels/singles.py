"""Lanes of float32, and the way from rows of doubles to a tile of them.

A lane may instead be *packed*: its 32 bits hold two 16-bit integers, or a sum of their products. Its type is
still float32, so that one loop, one tile and one table of centres serve both.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiler import inlined
from .lanes import INDEX, WIDTH, LanesType, fma, spreading, typed
from .pointers import as_singles, at, on_stack
from .processor import HAS_PAIR_PRODUCTS, HAS_WIDE_REGISTERS
from .runs import get, get_within, put, spread_eight

SIDE = 8
"""Rows are converted in runs of this many columns, and transposed in squares of this side."""

spread_singles = spreading(LanesType(types.float32, WIDTH))

_PAIR_PRODUCTS = "llvm.x86.avx512.pmaddw.d.512" if HAS_WIDE_REGISTERS else "llvm.x86.avx2.pmadd.wd"
_ROUNDER = 1.5 * 2**23  # Adding this rounds a small number, and leaves the integer in the sum's lowest bits.


@intrinsic
def _to_singles(typing: Any, lanes: Any) -> Any:
    kind = LanesType(types.float32, lanes.count)
    return kind(lanes), lambda context, builder, signature, values: builder.fptrunc(values[0], kind.vector)


@intrinsic
def _transpose_square(typing: Any, square: Any, tile: Any) -> Any:
    """Write each column of a square of singles to a row of a tile, by swapping blocks of side 1, 2 and 4."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row(start: Any, offset: int) -> Any:
            run = ir.VectorType(ir.FloatType(), SIDE)
            return builder.bitcast(builder.gep(start, [INDEX(offset)]), run.as_pointer())

        rows, indices = (
            [builder.load(row(values[0], i * SIDE)) for i in range(SIDE)],
            ir.VectorType(INDEX, SIDE),
        )
        for size in (1, 2, 4):
            upper = [SIDE + j - size if j & size else j for j in range(SIDE)]
            picks = indices(upper), indices([j + size for j in upper])
            rows = [
                builder.shuffle_vector(rows[i & ~size], rows[i | size], picks[bool(i & size)])
                for i in range(SIDE)
            ]
        for i, column in enumerate(rows):
            builder.store(column, row(values[1], i * WIDTH), align=4)
        return context.get_dummy_value()

    return types.void(square, tile), generate


def _integers(builder: Any, lanes: Any) -> Any:
    return builder.bitcast(lanes, ir.VectorType(INDEX, lanes.type.count))


def _picked(builder: Any, first: Any, second: Any, places: range) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INDEX, len(places))(list(places)))


@intrinsic
def _join_lowest_bits(typing: Any, low: Any, high: Any) -> Any:
    def emit(builder: Any, *both: Any) -> Any:
        a, b = (_integers(builder, lanes) for lanes in both)
        joined = builder.or_(builder.and_(a, a.type(0xFFFF)), builder.shl(b, b.type(16)))
        return builder.bitcast(joined, both[0].type)

    return typed(emit, low, high)


@inlined
def pack(low: Any, high: Any, factor: Any) -> Any:
    """Packed lanes that hold these two, times `factor` and rounded. The integers must fit in 16 bits."""
    return _join_lowest_bits(fma(low, factor, _ROUNDER), fma(high, factor, _ROUNDER))


@intrinsic
def add_pair_products(typing: Any, a: Any, b: Any, sums: Any) -> Any:
    """For packed lanes: sums + a's low × b's low + a's high × b's high."""

    def emit(builder: Any, *operands: Any) -> Any:
        if not HAS_PAIR_PRODUCTS:
            return operands[2]  # Nothing is packed on such a processor, but the call must compile.
        register = ir.VectorType(ir.IntType(16), WIDTH)  # A tile is two registers wide.
        prototype = ir.FunctionType(ir.VectorType(INDEX, WIDTH // 2), [register, register])
        multiply, halves = cgutils.get_or_insert_function(builder.module, prototype, _PAIR_PRODUCTS), []
        for half in (range(WIDTH // 2), range(WIDTH // 2, WIDTH)):
            factors = [builder.bitcast(_picked(builder, own, own, half), register) for own in operands[:2]]
            halves.append(builder.call(multiply, factors))
        added = builder.add(
            _integers(builder, operands[2]), _picked(builder, halves[0], halves[1], range(WIDTH))
        )
        return builder.bitcast(added, operands[2].type)

    return typed(emit, a, b, sums)


@intrinsic
def unpack_sums(typing: Any, sums: Any) -> Any:
    """Packed sums as plain numbers."""
    return typed(lambda builder, lanes: builder.sitofp(_integers(builder, lanes), lanes.type), sums)


@inlined
def convert_run(row: Any, j: int, d: int, origin: Any, scale: float) -> Any:
    """(row − origin) · scale from column j on, as singles. Both origin and result are padded with zeros."""
    zero = spread_eight(0.0)
    return _to_singles((get_within(row, j, d, zero) - get(origin, j, zero)) * scale)


@inlined
def convert_tile(rows: Any, count: int, d: int, origin: Any, scale: float, tile: Any) -> None:
    """Lay converted rows out as lanes. If there are too few, the last is repeated."""
    square = as_singles(on_stack())
    for first in range(0, WIDTH, SIDE):
        for j in range(0, d, SIDE):
            for i in range(SIDE):
                put(
                    square,
                    i * SIDE,
                    convert_run(at(rows, min(first + i, count - 1) * d), j, d, origin, scale),
                )
            _transpose_square(square, at(tile, j * WIDTH + first))
