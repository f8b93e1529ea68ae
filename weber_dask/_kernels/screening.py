"""Nearest centres under ℓ2: single precision rules most centres out, and double precision decides.

With the origin moved among the points, the score ½‖c‖² − ⟨x, c⟩ = (r² − ‖x‖²)/2 orders the centres c as their
distances r from x do. It takes one multiply-add in float32 for each coordinate: a quarter of the work of r².

Rounding moves a score t by at most ε(‖x‖‖c‖ + ½‖c‖²), where ε = (d + 4)·2⁻²⁴. As ‖c‖ ≤ ‖x‖ + r, that is at
most ε(4‖x‖² + 3t), however far away other centres are. So if the least computed score is s, that of the
nearest centre is below s + ε(9‖x‖² + 7|s|). Only the centres under this limit, usually one, have r² worked
out in float64 from the given coordinates. The answer is that of trying every centre, bit for bit.

With many long rows of centres, the products are taken in 16-bit integers, two to a lane, at up to twice the
speed. Each vector is scaled to the length N and rounded, which moves ⟨x, c⟩ by at most about ‖x‖‖c‖·√d / N.
The limit is raised to match. Such *packed* lanes still have the type float32, so that one loop, one tile and
one table of centres serve both ways.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiler import HAS_PAIR_PRODUCTS, HAS_WIDE_REGISTERS, inlined
from .lanes import (
    INDEX,
    WIDTH,
    LanesType,
    fma,
    get,
    get_within,
    greater,
    if_less,
    lesser,
    put,
    root,
    spread,
    spread_eight,
    spread_singles,
    spread_two,
    stride,
    total,
    typed,
)
from .pointers import as_singles, at, on_stack, prefetch

_SIDE = 8
"""Rows are converted in runs of this many columns, and transposed in squares of this side."""
_PAIR_PRODUCTS = "llvm.x86.avx512.pmaddw.d.512" if HAS_WIDE_REGISTERS else "llvm.x86.avx2.pmadd.wd"
_ROUNDER = 1.5 * 2**23  # Adding this rounds a small number, and leaves the integer in the sum's lowest bits.

_GROUP = 8 if HAS_WIDE_REGISTERS else 6  # Centres that are scored at once, with two registers of sums each.
_ROWS_FOR_ORIGIN = 8
_LONGEST_SHORT_ROW = 20
_LEAST_WORK = 12 * WIDTH  # With short rows and a smaller k·d, it is quicker to try every centre on lanes.
_MOST_COLUMNS = 60_000  # Keeps ε below 2⁻⁸, which the limit assumes.
_MOST_CENTERS = 1 << 21  # Keeps the sums of `_shortlist` exact in float32.
_TINY, _HUGE = 1e-30, 1e30  # Beyond these a score may have underflowed or overflowed.
_MOST_TILES, _CACHED_COORDINATES = 8, 100_000
_PACKED_LENGTH = 32_000
_FEWEST_PACKED_CENTERS, _FEWEST_PACKED_COLUMNS, _MOST_PACKED_COLUMNS = 40, 24, 8192


class _Screen(NamedTuple):
    """The centres in single precision, and room to score some tiles."""

    active: bool
    """If not, every centre is tried."""
    packed: bool
    """Whether the centres and the tile hold 16-bit integers: in each lane, columns j and j + 8."""
    origin: Any
    scale: float
    """Brings coordinates near 1, so that the range of float32 does not matter."""
    centers: Any
    """For each, a row of `_row_size` that holds −c and ends with its unit, if packed, and ½‖c‖²."""
    longest: float
    """The greatest ‖c‖, if packed."""
    tiles: Any
    n_tiles: int
    """A power of two."""


class _Tile(NamedTuple):
    """Some rows, one in each lane."""

    lengths: Any
    least: Any
    second: Any
    scores: Any
    columns: Any


@inlined
def _row_size(d: int) -> int:
    # An odd number of cache lines, or else the rows of a group would compete for one set of the cache.
    return ((d + 2 * _SIDE) // 16 + 1 | 1) * 16


@inlined
def _n_lanes(d: int, packed: bool) -> int:
    """How many lanes hold a row."""
    return (d + 2 * _SIDE - 1) // (2 * _SIDE) * _SIDE if packed else d


@inlined
def _is_packed(d: int, k: int) -> bool:
    repays = k >= _FEWEST_PACKED_CENTERS and d >= _FEWEST_PACKED_COLUMNS
    return HAS_PAIR_PRODUCTS and repays and d <= _MOST_PACKED_COLUMNS


@inlined
def _n_tiles(d: int, k: int) -> int:
    """Centres that overflow the cache serve several tiles each time that they are fetched."""
    return _MOST_TILES if _is_packed(d, k) and d >= 4 * WIDTH and k * d > _CACHED_COORDINATES else 1


@inlined
def _tile_size(d: int, k: int) -> int:
    return (3 + k + _GROUP + _row_size(d)) * WIDTH


@inlined
def _tile(screen: _Screen, number: int, d: int, k: int) -> _Tile:
    start = at(screen.tiles, number * _tile_size(d, k))
    scores = at(start, 3 * WIDTH)
    return _Tile(start, at(start, WIDTH), at(start, 2 * WIDTH), scores, at(scores, (k + _GROUP) * WIDTH))


@inlined
def screen_size(d: int, k: int) -> int:
    """How many doubles a screen needs for its origin, centres and tiles."""
    return _row_size(d) + ((k + _GROUP) * _row_size(d) + _n_tiles(d, k) * _tile_size(d, k)) // 2


@inlined
def worth_screening(d: int, k: int) -> bool:
    """Whether to use `rank_screened`. Long rows always do, so that their distances never depend on k."""
    return d > _LONGEST_SHORT_ROW or k * d > _LEAST_WORK


@inlined
def squared_distance(a: Any, b: Any, d: int) -> float:
    """‖a − b‖² for two rows."""
    return _sum_in_runs(a, b, d) if d > _LONGEST_SHORT_ROW else _sum_in_pairs(a, b, d)


@inlined
def _sum_in_pairs(a: Any, b: Any, d: int) -> float:
    """Even and odd columns apart, which gives the bits of `squared_length` on lanes."""
    zero = sums = spread_two(0.0)
    for pair in range(d >> 1):
        x = get(a, 2 * pair, zero) - get(b, 2 * pair, zero)
        sums = fma(x, x, sums)
    x = get_within(a, d - d % 2, d, zero) - get_within(b, d - d % 2, d, zero)
    return total(fma(x, x, sums))


@inlined
def _sum_in_runs(a: Any, b: Any, d: int) -> float:
    """Two sums of eight lanes halve the chain of dependent additions."""
    zero = even = odd = spread_eight(0.0)
    bulk = d - d % (2 * _SIDE)
    for j in range(0, bulk, 2 * _SIDE):
        x, y = get(a, j, zero) - get(b, j, zero), get(a, j + _SIDE, zero) - get(b, j + _SIDE, zero)
        even, odd = fma(x, x, even), fma(y, y, odd)
    if d - bulk >= _SIDE:
        x = get(a, bulk, zero) - get(b, bulk, zero)
        even = fma(x, x, even)
    if d % _SIDE:
        y = get_within(a, d - d % _SIDE, d, zero) - get_within(b, d - d % _SIDE, d, zero)
        odd = fma(y, y, odd)
    return total(even + odd)


@inlined
def set_up_screen(room: Any, points: Any, n: int, d: int, centers: Any, k: int) -> _Screen:
    """Convert the centres, if there are enough of them and of the points to repay that."""
    packed = _is_packed(d, k)
    size, origin, scale, longest = _row_size(_n_lanes(d, packed)), room, 1.0, 0.0
    converted, zero = as_singles(at(room, _row_size(d))), spread_eight(0.0)
    active = worth_screening(d, k) and n >= _ROWS_FOR_ORIGIN and 3 < k < _MOST_CENTERS and d < _MOST_COLUMNS
    if active:
        for j in range(0, d, _SIDE):
            sums = zero
            for i in range(_ROWS_FOR_ORIGIN):
                sums += get_within(at(points, i * (n // _ROWS_FOR_ORIGIN) * d), j, d, zero)
            put(origin, j, sums / _ROWS_FOR_ORIGIN)
        reach = root(squared_distance(origin, points, d) + squared_distance(origin, centers, d))
        scale = 1 / greater(reach, 1e-100)
        for label in range(k + -k % _GROUP):
            row, squares = at(converted, label * size), _convert_run(origin, 0, d, origin, 0.0)
            for j in range(0, d, _SIDE):
                run = _convert_run(at(centers, min(label, k - 1) * d), j, d, origin, -scale)
                put(row, j, run)
                squares = fma(run, run, squares)
            if packed:  # The row has spilt into the next one's place, which is still free.
                length = root(total(squares) + _TINY)
                _pack_row(row, d, 1, _PACKED_LENGTH / length, squares)
                row[size - 2], longest = length / _PACKED_LENGTH, greater(length, longest)
            row[size - 1] = 0.5 * total(squares) if label < k else np.inf
    return _Screen(
        active, packed, origin, scale, converted, longest, at(converted, (k + _GROUP) * size), _n_tiles(d, k)
    )


@inlined
def _pack_row(row: Any, d: int, width: int, factor: Any, like: Any) -> None:
    """Pack, in place, a row of columns that are `width` numbers wide: 1 for a centre, or else a tile."""
    run = _SIDE * width
    for pair in range(_n_lanes(d, True) // _SIDE):
        for j in range(0, run, stride(like)):
            low = get(row, 2 * pair * run + j, like)
            high = get(row, (2 * pair + 1) * run + j, like) if (2 * pair + 1) * _SIDE < d else 0 * low
            put(row, pair * run + j, _pack(low, high, factor))


@inlined
def _prepare(screen: _Screen, rows: Any, count: int, d: int, tile: _Tile) -> None:
    """Convert some rows into the tile."""
    _convert_tile(rows, count, d, screen.origin, screen.scale, tile.columns)
    even = odd = spread_singles(_TINY)
    for j in range(0, d, 2):
        a, b = get(tile.columns, j * WIDTH, even), get(tile.columns, (j + 1) * WIDTH, even)
        even, odd = fma(a, a, even), fma(b, b, odd)
    lengths = root(even + odd)
    put(tile.lengths, 0, lengths)
    put(tile.least, 0, spread_singles(np.inf))
    put(tile.second, 0, spread_singles(np.inf))
    if screen.packed:
        _pack_row(tile.columns, d, WIDTH, _PACKED_LENGTH / lengths, even)


@inlined
def _score(screen: _Screen, n_tiles: int, d: int, k: int, depth: int, upcoming: Any, packed: bool) -> None:
    """Score every centre for the tiles.

    Memory is idle meanwhile, so the `upcoming` rows are fetched, at a pace that covers as many tiles of them.
    """
    n_lanes, sums, lanes = _n_lanes(d, packed), as_singles(on_stack()), spread_singles(0.0)
    size, pace = _row_size(n_lanes), WIDTH * _GROUP * (1 + packed) // k + 1
    least = second = spread_singles(np.inf)
    for first in range(0, k, _GROUP):
        group = at(screen.centers, first * size)
        for number in range(n_tiles):
            tile = _tile(screen, number, d, k)
            for c in range(_GROUP):
                put(sums, c * WIDTH, spread_singles(0.0 if packed else group[c * size + size - 1]))
            for j in range(n_lanes):
                prefetch(upcoming)
                upcoming = at(upcoming, pace)
                column = get(tile.columns, j * WIDTH, lanes)
                for c in range(_GROUP):
                    own, old = group[c * size + j], get(sums, c * WIDTH, lanes)
                    new = _add_pair_products(column, own, old) if packed else fma(column, own, old)
                    put(sums, c * WIDTH, new)
            if n_tiles > 1:  # With one tile, these two stay in registers.
                least, second = get(tile.least, 0, lanes), get(tile.second, 0, lanes)
            units = get(tile.lengths, 0, lanes) * (1 / _PACKED_LENGTH)
            for c in range(_GROUP):
                score, end = get(sums, c * WIDTH, lanes), at(group, c * size + size - 2)
                if packed:
                    score = fma(_unpack_sums(score) * units, end[0], end[1])
                put(tile.scores, (first + c) * WIDTH, score)
                if depth == 2:
                    second = lesser(greater(least, score), second)  # In this order a NaN changes nothing.
                least = lesser(score, least)
            if n_tiles > 1 or first + _GROUP >= k:
                put(tile.least, 0, least)
                put(tile.second, 0, second)


@inlined
def _limit(screen: _Screen, tile: _Tile, d: int, depth: int) -> Any:
    """The greatest score of a centre that may be among the `depth` nearest."""
    lengths = get(tile.lengths, 0, spread_singles(0.0))
    score = get(tile.second if depth == 2 else tile.least, 0, lengths)
    if screen.packed:
        # Two scores are compared, so the error counts twice. The second bound holds if a centre is far off.
        errors = lesser(2.05 * lengths * screen.longest, 9 * lengths * lengths + 7 * abs(score))
        score += errors * (root(d) / _PACKED_LENGTH)
    size = 9 * lengths * lengths + 7 * abs(score)
    return if_less(size, _HUGE, score + fma(size, (d + 4) * 2.0**-24, _TINY), np.inf)


@inlined
def _shortlist(scores: Any, k: int, limit: Any) -> tuple[Any, Any, Any]:
    """The first label, last label and step of a range that holds all the centres not over the limit."""
    # Each such centre adds 2k + its label, so the sum shows whether there are one, two or more.
    mark, marks, last = spread_singles(2 * k), spread_singles(0.0), spread_singles(0.0)
    for label in range(k):
        own = if_less(limit, get(scores, label * WIDTH, limit), 0.0, mark)
        marks, last, mark = marks + own, greater(own, last), mark + 1
    first = if_less(marks, 6 * k, if_less(last, marks, marks - last, last), 2 * k)
    return first - 2 * k, last - 2 * k, if_less(marks, 6 * k, greater(last - first, 1.0), 1.0)


@inlined
def rank_screened(
    screen: _Screen, points: Any, start: int, n: int, d: int, centers: Any, k: int, depth: int
) -> tuple[Any, Any, Any]:
    """The nearest centre, its squared distance and, at depth 2, the second least, for the tile at `start`.

    It must be called for each tile of the n points in turn.
    """
    rows, count, number = at(points, start * d), min(WIDTH, n - start), start // WIDTH & (screen.n_tiles - 1)
    if screen.active and number == 0:
        n_tiles = min(screen.n_tiles, (n - start + WIDTH - 1) // WIDTH)
        for other in range(n_tiles):
            own = at(rows, other * WIDTH * d)
            _prepare(screen, own, min(WIDTH, n - start - other * WIDTH), d, _tile(screen, other, d, k))
        # With constants in each call, no test is left in the innermost loop.
        if screen.packed:
            _score(screen, n_tiles, d, k, depth, at(rows, n_tiles * WIDTH * d), True)
        else:
            _score(screen, 1, d, k, depth, at(rows, WIDTH * d), False)
    tile = _tile(screen, number, d, k)
    limit = spread_singles(np.inf)
    first, last, step = spread_singles(0.0), spread_singles(k - 1), spread_singles(1.0)
    if screen.active:
        limit = _limit(screen, tile, d, depth)
        first, last, step = _shortlist(tile.scores, k, limit)
    listed, found, lanes = as_singles(on_stack()), on_stack(), spread(0.0)
    put(listed, 0, first)
    put(listed, WIDTH, last)
    put(listed, 2 * WIDTH, step)
    put(listed, 3 * WIDTH, limit)
    for i in range(count):
        label, winner, best, second = int(listed[i]), 0, np.inf, np.inf
        while label <= int(listed[WIDTH + i]):
            if not tile.scores[label * WIDTH + i] > listed[3 * WIDTH + i]:
                value = squared_distance(at(centers, label * d), at(rows, i * d), d)
                winner = label if value < best else winner
                best, second = lesser(value, best), lesser(second, greater(value, best))
            label += int(listed[2 * WIDTH + i])
        found[i], found[WIDTH + i], found[2 * WIDTH + i] = winner, best, second
    return get(found, 0, lanes), get(found, WIDTH, lanes), get(found, 2 * WIDTH, lanes)


@inlined
def _convert_run(row: Any, j: int, d: int, origin: Any, scale: float) -> Any:
    """(row − origin) · scale from column j on, as singles. Both origin and result are padded with zeros."""
    zero = spread_eight(0.0)
    return _to_singles((get_within(row, j, d, zero) - get(origin, j, zero)) * scale)


@inlined
def _convert_tile(rows: Any, count: int, d: int, origin: Any, scale: float, tile: Any) -> None:
    """Lay converted rows out as lanes. If there are too few, the last is repeated."""
    square = as_singles(on_stack())
    for first in range(0, WIDTH, _SIDE):
        for j in range(0, d, _SIDE):
            for i in range(_SIDE):
                row = at(rows, min(first + i, count - 1) * d)
                put(square, i * _SIDE, _convert_run(row, j, d, origin, scale))
            _transpose_square(square, at(tile, j * WIDTH + first))


@intrinsic
def _to_singles(typing: Any, lanes: Any) -> Any:
    kind = LanesType(types.float32, lanes.count)
    return kind(lanes), lambda context, builder, signature, values: builder.fptrunc(values[0], kind.vector)


@intrinsic
def _transpose_square(typing: Any, square: Any, tile: Any) -> Any:
    """Write each column of a square of singles to a row of a tile, by swapping blocks of side 1, 2 and 4."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row(start: Any, offset: int) -> Any:
            run = ir.VectorType(ir.FloatType(), _SIDE)
            return builder.bitcast(builder.gep(start, [INDEX(offset)]), run.as_pointer())

        rows = [builder.load(row(values[0], i * _SIDE)) for i in range(_SIDE)]
        indices = ir.VectorType(INDEX, _SIDE)
        for size in (1, 2, 4):
            upper = [_SIDE + j - size if j & size else j for j in range(_SIDE)]
            picks = indices(upper), indices([j + size for j in upper])
            rows = [
                builder.shuffle_vector(rows[i & ~size], rows[i | size], picks[bool(i & size)])
                for i in range(_SIDE)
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
def _pack(low: Any, high: Any, factor: Any) -> Any:
    """Packed lanes that hold these two, times `factor` and rounded. The integers must fit in 16 bits."""
    return _join_lowest_bits(fma(low, factor, _ROUNDER), fma(high, factor, _ROUNDER))


@intrinsic
def _add_pair_products(typing: Any, a: Any, b: Any, sums: Any) -> Any:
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
def _unpack_sums(typing: Any, sums: Any) -> Any:
    """Packed sums as plain numbers."""
    return typed(lambda builder, lanes: builder.sitofp(_integers(builder, lanes), lanes.type), sums)
