"""Nearest centres under ℓ2: single precision rules most centres out, and double precision decides.

With the origin moved among the points, the score ½‖c‖² − ⟨x, c⟩ = (r² − ‖x‖²)/2 orders the centres c as their
distances r from x do. It takes one multiply-add in float32 for each coordinate: a quarter of the work of r².

Rounding moves a score t by at most ε(‖x‖‖c‖ + ½‖c‖²), where ε = (d + 4)·2⁻²⁴. As ‖c‖ ≤ ‖x‖ + r, that is at
most ε(4‖x‖² + 3t), however far away other centres are. So if the least computed score is s, that of the
nearest centre is below s + ε(9‖x‖² + 7|s|). Only the centres under this limit, usually one, have r² worked
out in float64 from the given coordinates. The answer is that of trying every centre, bit for bit.
"""

from typing import Any, NamedTuple

import numpy as np

from .compiler import inlined
from .lanes import WIDTH, fma, greater, if_less, lesser, root, spread
from .pointers import as_singles, at, on_stack, prefetch
from .processor import HAS_WIDE_REGISTERS
from .runs import get, get_within, put, spread_eight, spread_two, total
from .singles import SIDE, convert_run, convert_tile, spread_singles

_GROUP = 8 if HAS_WIDE_REGISTERS else 6  # Centres that are scored at once, with two registers of sums each.
_ROWS_FOR_ORIGIN = 8
_LONGEST_SHORT_ROW = 20
_LEAST_WORK = 12 * WIDTH  # With short rows and a smaller k·d, it is quicker to try every centre on lanes.
_MOST_COLUMNS = 60_000  # Keeps ε below 2⁻⁸, which the limit assumes.
_MOST_CENTERS = 1 << 21  # Keeps the sums of `_shortlist` exact in float32.
_TINY, _HUGE = 1e-30, 1e30  # Beyond these a score may have underflowed or overflowed.


class Screen(NamedTuple):
    """The centres in single precision, and room to score one tile."""

    active: bool
    """If not, every centre is tried."""
    origin: Any
    scale: float
    """Brings coordinates near 1, so that the range of float32 does not matter."""
    centers: Any
    """For each, a row of `_row_size` that holds −c and ends with ½‖c‖²."""
    tile: Any
    scores: Any


@inlined
def _row_size(d: int) -> int:
    # An odd number of cache lines, or else the rows of a group would compete for one set of the cache.
    return ((d + SIDE) // 16 + 1 | 1) * 16


@inlined
def screen_size(d: int, k: int) -> int:
    """How many doubles a screen needs for its origin, centres, tile and scores."""
    return _row_size(d) + ((k + _GROUP) * (_row_size(d) + WIDTH) + _row_size(d) * WIDTH) // 2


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
    bulk = d - d % (2 * SIDE)
    for j in range(0, bulk, 2 * SIDE):
        x, y = get(a, j, zero) - get(b, j, zero), get(a, j + SIDE, zero) - get(b, j + SIDE, zero)
        even, odd = fma(x, x, even), fma(y, y, odd)
    if d - bulk >= SIDE:
        x = get(a, bulk, zero) - get(b, bulk, zero)
        even = fma(x, x, even)
    if d % SIDE:
        y = get_within(a, d - d % SIDE, d, zero) - get_within(b, d - d % SIDE, d, zero)
        odd = fma(y, y, odd)
    return total(even + odd)


@inlined
def set_up_screen(room: Any, points: Any, n: int, d: int, centers: Any, k: int) -> Screen:
    """Convert the centres, if there are enough of them and of the points to repay that."""
    size, origin, scale, zero = _row_size(d), room, 1.0, spread_eight(0.0)
    converted = as_singles(at(room, size))
    tile = at(converted, (k + _GROUP) * size)
    active = worth_screening(d, k) and n >= _ROWS_FOR_ORIGIN and 3 < k < _MOST_CENTERS and d < _MOST_COLUMNS
    if active:
        for j in range(0, d, SIDE):
            sums = zero
            for i in range(_ROWS_FOR_ORIGIN):
                sums += get_within(at(points, i * (n // _ROWS_FOR_ORIGIN) * d), j, d, zero)
            put(origin, j, sums / _ROWS_FOR_ORIGIN)
        reach = root(squared_distance(origin, points, d) + squared_distance(origin, centers, d))
        scale = 1 / greater(reach, 1e-100)
        for label in range(k + -k % _GROUP):
            row, squares = at(converted, label * size), convert_run(origin, 0, d, origin, 0.0)
            for j in range(0, d, SIDE):
                run = convert_run(at(centers, min(label, k - 1) * d), j, d, origin, -scale)
                put(row, j, run)
                squares = fma(run, run, squares)
            row[size - 1] = 0.5 * total(squares) if label < k else np.inf
    return Screen(active, origin, scale, converted, tile, at(tile, size * WIDTH))


@inlined
def _score(screen: Screen, d: int, k: int, depth: int, upcoming: Any) -> Any:
    """Score every centre for the tile. Gives the least score, or at depth 2 the second least.

    Memory is idle meanwhile, so the `upcoming` rows are fetched, at a pace that covers one tile of them.
    """
    size, sums = _row_size(d), as_singles(on_stack())
    least = second = spread_singles(np.inf)
    pace = WIDTH * _GROUP // k + 1
    for first in range(0, k, _GROUP):
        group = at(screen.centers, first * size)
        for c in range(_GROUP):
            put(sums, c * WIDTH, spread_singles(group[c * size + size - 1]))
        for j in range(d):
            prefetch(upcoming)
            upcoming = at(upcoming, pace)
            column = get(screen.tile, j * WIDTH, least)
            for c in range(_GROUP):
                put(sums, c * WIDTH, fma(column, group[c * size + j], get(sums, c * WIDTH, least)))
        for c in range(_GROUP):
            score = get(sums, c * WIDTH, least)
            put(screen.scores, (first + c) * WIDTH, score)
            if depth == 2:
                second = lesser(greater(least, score), second)  # In this order a NaN changes nothing.
            least = lesser(score, least)
    return second if depth == 2 else least


@inlined
def _limit(tile: Any, d: int, score: Any) -> Any:
    """The greatest score of a centre that may be as near as the one with this `score`."""
    even = odd = spread_singles(0.0)
    for j in range(0, d, 2):
        a, b = get(tile, j * WIDTH, score), get(tile, (j + 1) * WIDTH, score)
        even, odd = fma(a, a, even), fma(b, b, odd)
    size = 9 * (even + odd) + 7 * abs(score)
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
    screen: Screen, rows: Any, count: int, d: int, centers: Any, k: int, depth: int
) -> tuple[Any, Any, Any]:
    """For a tile of rows: the nearest centre, its squared distance and, at depth 2, the second least."""
    limit = spread_singles(np.inf)
    first, last, step = spread_singles(0.0), spread_singles(k - 1), spread_singles(1.0)
    if screen.active:
        convert_tile(rows, count, d, screen.origin, screen.scale, screen.tile)
        limit = _limit(screen.tile, d, _score(screen, d, k, depth, at(rows, WIDTH * d)))
        first, last, step = _shortlist(screen.scores, k, limit)
    listed, found, lanes = as_singles(on_stack()), on_stack(), spread(0.0)
    put(listed, 0, first)
    put(listed, WIDTH, last)
    put(listed, 2 * WIDTH, step)
    put(listed, 3 * WIDTH, limit)
    for i in range(count):
        label, winner, best, second = int(listed[i]), 0, np.inf, np.inf
        while label <= int(listed[WIDTH + i]):
            if not screen.scores[label * WIDTH + i] > listed[3 * WIDTH + i]:
                value = squared_distance(at(centers, label * d), at(rows, i * d), d)
                winner = label if value < best else winner
                best, second = lesser(value, best), lesser(second, greater(value, best))
            label += int(listed[2 * WIDTH + i])
        found[i], found[WIDTH + i], found[2 * WIDTH + i] = winner, best, second
    return get(found, 0, lanes), get(found, WIDTH, lanes), get(found, 2 * WIDTH, lanes)
