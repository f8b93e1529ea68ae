"""Lanes of float32, and the way from rows of doubles to a tile of them."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .compiler import inlined
from .lanes import INDEX, WIDTH, LanesType, spreading
from .pointers import as_singles, at, on_stack
from .runs import get, get_within, put, spread_eight

SIDE = 8
"""Rows are converted in runs of this many columns, and transposed in squares of this side."""

spread_singles = spreading(LanesType(types.float32, WIDTH))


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
