"""Branch and bound on boxes: the most that a site can gain anywhere in up to three dimensions.

The distance ρ is convex, so ρ(c + δ) ≥ 2ρ(c) − ρ(c − δ). With that in its place, the gain is convex in δ, and
on a box around c it is greatest at a corner. Only distances are needed, so every metric is served alike.
"""

import numpy as np

from .._arrays import Floats, Indices, Labels
from .compiler import compiled, inlined
from .gains import fill_capacity
from .lanes import greater, lesser
from .pointers import invoke
from .traversal import FLAT_NEAREST, PARAMETERS

# Rows of the table of points. A point's cost is its distance, unless it has a finite COVERED_WITHIN: then it
# costs nothing up to there, and cannot be served beyond.
WEIGHTS, MULTIPLIERS, BLURS, RATIOS, COVERED_WITHIN, ROWS, N_ROWS = range(7)

_DEEPEST = 200


@inlined
def _measure(
    routines: Indices, sphere: float, points: Floats, n: int, place: Floats, labels: Labels, out: Floats
) -> None:
    """Distances to one place. On a sphere, the start of the arc's series in the chord, which is convex."""
    invoke(
        routines[FLAT_NEAREST], (routines[PARAMETERS], points, n, points.shape[1], place, 1, labels, out, 1)
    )
    if sphere:
        factor = 1 / (2 * sphere) ** 2
        for i in range(n):
            x = out[i] * out[i] * factor
            out[i] *= 1 + x * (1 / 6 + x * (3 / 40 + x * (15 / 336)))


@compiled
def tabulate(routines: Indices, sphere: float, points: Floats, places: Floats, table: Floats) -> None:
    """Fill a table of places by points with the distances that `search_boxes` goes by."""
    labels = np.empty(len(points), np.int32)
    for row in range(len(places)):
        _measure(routines, sphere, points, len(points), places[row], labels, table[row])


@inlined
def _trim_to_sphere(low: Floats, high: Floats, sphere: float) -> bool:
    """Shrink a box to hold just as much of the sphere as before. False if that is nothing."""
    for j in range(len(low)):
        least, most = sphere**2 * (1 - 1e-14), sphere**2 * (1 + 1e-14)
        for other in range(len(low)):
            if other != j:
                least -= greater(low[other] ** 2, high[other] ** 2)
                most -= greater(greater(low[other], -high[other]), 0.0) ** 2
        inner, outer = np.sqrt(greater(least, 0.0)), np.sqrt(greater(most, 0.0))
        low[j] = greater(low[j], inner if low[j] > -inner else -outer)
        high[j] = lesser(high[j], -inner if high[j] < inner else outer)
        if most < 0 or low[j] > high[j]:
            return False
    return True


@inlined
def _drop_unreached(points: Floats, table: Floats, n: int, floors: Floats, distances: Floats) -> int:
    """Move the points that give nothing anywhere in the box behind the others, and count the others."""
    i = 0
    while i < n:
        within = table[COVERED_WITHIN, i]
        if floors[i] <= (within if within < np.inf else table[MULTIPLIERS, i] + table[BLURS, i]):
            i += 1
            continue
        n -= 1
        floors[i], distances[i] = floors[n], distances[n]
        for j in range(points.shape[1]):
            points[i, j], points[n, j] = points[n, j], points[i, j]
        for row in range(N_ROWS):
            table[row, i], table[row, n] = table[row, n], table[row, i]
    return n


@compiled
def _gain(
    table: Floats, n: int, distances: Floats, capacity: float, price: float, excesses: Floats
) -> tuple[float, float]:
    multipliers, within = table[MULTIPLIERS], table[COVERED_WITHIN]
    if within[0] < np.inf:
        for i in range(n):
            excesses[i] = multipliers[i] * (distances[i] <= within[i])
    else:
        for i in range(n):
            excesses[i] = multipliers[i] - distances[i]
    return fill_capacity(excesses, table[WEIGHTS], table[BLURS], table[RATIOS], n, capacity, price)


@compiled
def search_boxes(
    routines: Indices,
    sphere: float,
    points: Floats,
    table: Floats,
    root: Floats,
    capacity: float,
    level: float,
    slack: float,
    budget: float,
    call_work: float,
    peaks: Floats,
    best: Floats,
) -> float:
    """Cover the box `root` with boxes, and bound the gain in each. Gives the work done, in distances.

    A box is halved while its bound is well above both `level` + `slack` and the gain at its middle. Past
    `budget` the slack grows quickly, which ends the search with weaker bounds. `points` and `table` are
    shuffled. `peaks` gets, for each point, the highest bound of any box in which it may give something.
    `best` gets the highest gain at a middle to which that point is nearest, and then that middle.
    """
    n, d = points.shape
    boxes, counts = np.empty((_DEEPEST, 2, d)), np.empty(_DEEPEST, np.int64)
    room, places, labels = np.empty((4, n)), np.empty((2, d)), np.empty(n, np.int32)
    distances, lower, floors, excesses, middle, corner = (
        room[0],
        room[1],
        room[2],
        room[3],
        places[0],
        places[1],
    )
    for j in range(d):
        boxes[0, 0, j], boxes[0, 1, j] = root[0, j], root[1, j]
    counts[0], top, work, price, covering = n, 0, 0.0, 0.0, table[COVERED_WITHIN, 0] < np.inf
    while top >= 0:
        low, high, n = boxes[top, 0], boxes[top, 1], counts[top]
        top -= 1
        if sphere and not _trim_to_sphere(low, high, sphere):
            continue
        work += (n + call_work) * (1 + 2**d)
        axis, upper = 0, 0.0
        for j in range(d):
            middle[j] = 0.5 * (low[j] + high[j])
            axis = j if high[j] - low[j] > high[axis] - low[axis] else axis
        _measure(routines, sphere, points, n, middle, labels, distances)
        for number in range(2**d):
            for j in range(d):
                corner[j] = high[j] if number >> j & 1 else low[j]
            _measure(routines, sphere, points, n, corner, labels, lower)
            for i in range(n):
                lower[i] = 2 * distances[i] - lower[i]
                floors[i] = lesser(lower[i], floors[i]) if number else lower[i]
            # Being covered is a step, which is not convex: there each point gets its own best corner.
            if not covering or number == 2**d - 1:
                gain, price = _gain(table, n, floors if covering else lower, capacity, price, excesses)
                upper = greater(gain, upper)
        n = _drop_unreached(points, table, n, floors, distances)
        gain = 0.0
        if n and upper > level:
            gain, price = _gain(table, n, distances, capacity, price, excesses)
            found = best[int(table[ROWS, np.argmin(distances[:n])])]
            if gain > found[0]:
                found[0] = gain
                for j in range(d):
                    found[1 + j] = middle[j]
        allowed = slack * greater(work / budget, 1.0) ** 12 + 1.3 * greater(gain - level, 0.0)
        smallest = top + 3 > _DEEPEST or not low[axis] < middle[axis] < high[axis] or work > 4 * budget
        if upper <= level + allowed or smallest or not n:
            for i in range(n):
                row = int(table[ROWS, i])
                peaks[row] = greater(upper, peaks[row])
            continue
        top += 2
        for j in range(d):
            boxes[top, 0, j], boxes[top, 1, j] = low[j], high[j]
        boxes[top, 0, axis] = high[axis] = middle[axis]
        counts[top] = counts[top - 1] = n
    return work
