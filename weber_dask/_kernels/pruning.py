"""Nearest centres in few dimensions, without trying the centres that cannot win.

Points are sorted into the cells of a grid over their bounding box, and crowded cells are split again. Let c
be the middle of a cell's box and R the greatest gauge of a half diagonal. Both ρ(a − c) and ρ(c − a) are at
most R for every point a inside, so a centre x can win there only if ρ(x − c) ≤ minₗ ρ(xˡ − c) + 2R. That
uses the triangle inequality alone, not symmetry. The survivors keep their order and go through the plain
routine, so labels and distances are the same, bit for bit.

Under ℓ2 there is a sharper test: x cannot win if the whole box lies beyond the plane halfway between x and
the centre y that is nearest to c. With half sides h: ‖x − c‖² − ‖y − c‖² > 2 Σ hⱼ·|xⱼ − yⱼ|.
"""

from typing import Any

import numpy as np

from .._arrays import Floats, Indices, Labels
from .compiler import inlined, specialized
from .lanes import WIDTH, get, get_within, greater, lesser, put, spread
from .pointers import at, invoke, keep, on_stack
from .traversal import FLAT_NEAREST, LARGEST_FIXED_DIMENSION, NEAREST, PARAMETERS

DIMENSION = 0

_SORTING_COST = 4.0  # Of sorting one point into its cell, in the units of `Metric.cost`.
_FILTER_COST = 2.0  # Of ruling on one centre for one cell, besides its distance.
_SLOWDOWN = 32 / WIDTH  # `Metric.cost` is for the widest registers.
_MOST_CELLS = 512
_POINTS_IN_A_CELL = 96
_MOST_LEVELS = 6
_MARGIN = 1 + 1e-7  # Far above the rounding error of any distance.


def worth_pruning(n: int, d: int, k: int, cost: float) -> bool:
    """Whether pruning beats trying every centre, given what one distance costs."""
    if d > LARGEST_FIXED_DIMENSION or n < 4096 or k < 8:
        return False
    # Each further dimension about doubles the share of centres that survive in a cell.
    return bool(k * cost * _SLOWDOWN > 2.0 ** (d - 2) * 1.1 * _SORTING_COST)


def find_nearest_pruned(
    routines: Indices,
    points: Floats,
    centers: Floats,
    cost: float,
    labels: Labels,
    distances: Floats,
    is_round: bool = False,
) -> None:
    """Give the answer of `find_nearest` sooner. A metric `is_round` if it ranks centres as ℓ2 does."""
    prune = specialized(_prune, DIMENSION=points.shape[1])
    prune(routines, points, centers, cost * _SLOWDOWN, labels, distances, is_round)


@inlined
def _bound(points: Any, n: int, d: int, low: Any, high: Any) -> None:
    """The box around the points. WIDTH rows are d runs of lanes, and a lane always meets the same column."""
    least, most, whole = on_stack(), on_stack(), n - n % WIDTH
    for j in range(d):
        low[j], high[j] = np.inf, -np.inf
        put(least, j * WIDTH, spread(np.inf))
        put(most, j * WIDTH, spread(-np.inf))
    zero = spread(0.0)
    for first in range(0, whole * d, WIDTH * d):
        for j in range(0, WIDTH * d, WIDTH):
            run = get(points, first + j, zero)
            put(least, j, lesser(run, get(least, j, zero)))
            put(most, j, greater(run, get(most, j, zero)))
    for i in range(WIDTH):
        for j in range(d):
            low[j], high[j] = lesser(least[i * d + j], low[j]), greater(most[i * d + j], high[j])
    for i in range(whole, n):
        for j in range(d):
            low[j], high[j] = lesser(points[i * d + j], low[j]), greater(points[i * d + j], high[j])


@inlined
def _survivors(
    routines: Indices,
    centers: Any,
    d: int,
    box: Any,
    listed: Any,
    k: int,
    kept: Any,
    room: Any,
    is_round: bool,
) -> int:
    """Copy to `kept` those of the k `listed` centres that may win somewhere in the box."""
    (low, high), n = box, k + (1 << d)
    origin, offsets, values = room, at(room, d), at(room, (n + 1) * d)
    for j in range(d):
        middle = 0.5 * (low[j] + high[j])
        half = greater(high[j] - middle, middle - low[j])
        origin[j] = 0.0
        for i in range(k):
            offsets[i * d + j] = middle - centers[listed[i] * d + j]
        for corner in range(1 << d):
            offsets[(k + corner) * d + j] = half if corner >> j & 1 else -half
    invoke(routines[FLAT_NEAREST], (routines[PARAMETERS], offsets, n, d, origin, 1, kept, values, 1))
    least, reach = _least(values, k), 0.0
    for i in range(k, n):
        reach = greater(values[i], reach)
    limit, count = (least + 2 * reach) * _MARGIN, 0
    for i in range(k):
        kept[count] = i
        count += not values[i] > limit
    if is_round:
        count = _before_bisectors(offsets, values, at(offsets, (n - 1) * d), d, least, limit, kept, count)
    for i in range(count):
        kept[i] = listed[kept[i]]
    return count


@inlined
def _least(values: Any, n: int) -> float:
    lanes, least = spread(np.inf), on_stack()
    for i in range(0, n, WIDTH):
        lanes = lesser(get_within(values, i, n, lanes), lanes)
    put(least, 0, lanes)
    for i in range(1, WIDTH):
        least[0] = lesser(least[i], least[0])
    return least[0]


@inlined
def _before_bisectors(
    offsets: Any, values: Any, halves: Any, d: int, least: float, limit: float, kept: Any, k: int
) -> int:
    """Keep those of the k `kept` rows of `offsets` that pass the sharper test, and give their number."""
    nearest, count = 0, 0
    for i in range(k):
        nearest = kept[i] if values[kept[i]] == least else nearest
    allowed = least * least + (_MARGIN - 1) * limit * limit + 1e-300
    for i in range(k):
        row, reach = kept[i], 0.0
        for j in range(d):
            reach += halves[j] * abs(offsets[row * d + j] - offsets[nearest * d + j])
        kept[count] = row
        count += not values[row] * values[row] > allowed + 2 * reach
    return count


@inlined
def _shrink_to_centers(centers: Any, kept: Any, k: int, d: int, low: Any, high: Any) -> None:
    """Cut the box down to where the centres are, if that leaves a fair part: finer cells help most there."""
    for j in range(d):
        least, most = np.inf, -np.inf
        for i in range(k):
            least, most = lesser(centers[kept[i] * d + j], least), greater(centers[kept[i] * d + j], most)
        least, most = greater(least, low[j]), lesser(most, high[j])
        if most - least > 0.1 * (high[j] - low[j]):
            low[j], high[j] = least, most


@inlined
def _find_cells(points: Any, n: int, d: int, low: Any, high: Any, wanted: int, cells: Any) -> int:
    """Lay about `wanted` near-cubic cells over the box, and number each point's. Returns how many.

    A point outside the box goes to the nearest cell.
    """
    parts, density, total = on_stack(), on_stack(), 1
    for j in range(d):
        parts[j] = 1.0
    while 2 * total <= wanted:
        widest, width = 0, 0.0
        for j in range(d):
            if (high[j] - low[j]) / parts[j] > width:
                widest, width = j, (high[j] - low[j]) / parts[j]
        if width < 1e-290:
            break
        parts[widest] *= 2
        total *= 2
    for j in range(d):
        density[j] = parts[j] / (high[j] - low[j]) if parts[j] > 1 else 0.0
    for i in range(n):
        cell = 0.0
        for j in range(d):
            place = greater((points[i * d + j] - low[j]) * density[j], 0.0)
            cell = cell * parts[j] + np.floor(lesser(place, parts[j] - 1))
        cells[i] = cell
    return total


def _prune(
    routines: Indices,
    points: Floats,
    centers: Floats,
    cost: float,
    labels: Labels,
    distances: Floats,
    is_round: bool,
) -> None:
    n, k, d = len(points), len(centers), DIMENSION
    # A cell's points lie in one of two buffers, by the parity of its level; level 0 is the input itself.
    sorted_points, rows = np.empty(2 * n * d), np.empty(2 * n, np.int32)
    listed = np.empty((_MOST_LEVELS + 2) * (k + 16), np.int32)
    pending = np.empty(4 * _MOST_LEVELS * _MOST_CELLS + 4, np.int32)
    numbers, ends = np.empty(n, np.int32), np.empty(_MOST_CELLS + 1, np.int32)
    room, found = np.empty((k + 17) * (d + 1)), np.empty(n)
    low, high = on_stack(), on_stack()
    for i in range(k):
        listed[i] = i
    for i in range(n):
        rows[i] = i
    # A stack of cells, four numbers each: the first point, the number of points, the level, and how many
    # centres survived in the cell above.
    pending[0], pending[1], pending[2], pending[3] = 0, n, 0, k
    top = 4
    while top:
        top -= 4
        first, size, level = np.int64(pending[top]), np.int64(pending[top + 1]), np.int64(pending[top + 2])
        here, there = (level & 1) * n + first, (~level & 1) * n + first
        own = at(sorted_points, here * d) if level else at(points, 0)
        own_rows, cells, kept = at(rows, here), at(numbers, 0), at(listed, (level + 1) * (k + 16))
        _bound(own, size, d, low, high)
        inherited, count = at(listed, level * (k + 16)), np.int64(pending[top + 3])
        count = _survivors(
            routines, at(centers, 0), d, (low, high), inherited, count, kept, at(room, 0), is_round
        )
        total = 1
        if level < _MOST_LEVELS and (count - 4) * cost > _SORTING_COST:
            # Finer cells leave fewer centres for each point, but each cell must rule on all of these.
            balanced = np.sqrt(10 * size * cost / (cost + _FILTER_COST))
            wanted = min(_MOST_CELLS, int(size) // _POINTS_IN_A_CELL, int(balanced))
            if wanted >= 4:
                _shrink_to_centers(at(centers, 0), kept, count, d, low, high)
                total = _find_cells(own, size, d, low, high, wanted, cells)
        if total == 1:  # The cell is not split, so its points try the surviving centres.
            for i in range(count):
                for j in range(d):
                    room[i * d + j] = centers[kept[i], j]
            invoke(routines[NEAREST], (routines[PARAMETERS], own, size, d, room, count, cells, found, 1))
            for i in range(size):
                at(labels, 0)[own_rows[i]] = kept[cells[i]]
                at(distances, 0)[own_rows[i]] = found[i]
            continue
        # A counting sort puts the points into the smaller cells.
        cursor = at(ends, 0)
        for cell in range(total):
            cursor[cell] = 0
        for i in range(size):
            cursor[cells[i]] += 1
        start = 0
        for cell in range(total):
            members = cursor[cell]
            if members:
                pending[top], pending[top + 1] = first + start, members
                pending[top + 2], pending[top + 3] = level + 1, count
                top += 4
            cursor[cell] = start
            start += members
        moved, moved_rows = at(sorted_points, there * d), at(rows, there)
        for i in range(size):
            place = cursor[cells[i]]
            cursor[cells[i]] = place + 1
            moved_rows[place] = own_rows[i]
            for j in range(d):
                moved[place * d + j] = own[i * d + j]
    keep((sorted_points, rows, listed, numbers, ends, room))
