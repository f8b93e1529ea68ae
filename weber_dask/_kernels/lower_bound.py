"""The loops of the Lagrangian lower bound: what sites gain, a search of boxes, and cells of points.

A point's *excess* at a site is its multiplier less its cost there, which is minus the pair's reduced cost. It
adds weight × excess to the site's *gain* if that is positive. With a *blur* s, the corner of that function is
rounded from above between −s and s. A point's *ratio* is its load over its weight.

`search_boxes` bounds the gain of a site that may lie anywhere, by branch and bound. The distance ρ is convex,
so ρ(c + δ) ≥ 2ρ(c) − ρ(c − δ). With that in its place, the gain is convex in δ, and on a box around c it is
greatest at a corner. Only distances are needed, so every metric is served alike.

Cells are the leaves of a tree whose nodes are cubes, each cut in half along every axis.
"""

import numpy as np

from .._arrays import Floats, Indices, Labels
from .compiler import compiled, inlined, reordered
from .lanes import greater, lesser
from .pointers import invoke
from .traversal import FLAT_NEAREST, PARAMETERS

_MOST_STEPS, _HALVINGS = 60, 16
_NEGLIGIBLE_SHARE = 1e-12

# Rows of the table of points. A point's cost is its distance, unless it has a finite COVERED_WITHIN: then it
# costs nothing up to there, and cannot be served beyond.
WEIGHTS, MULTIPLIERS, BLURS, RATIOS, COVERED_WITHIN, ROWS, N_ROWS = range(7)

_DEEPEST = 200

DEPTH = 40
"""The most cuts along one axis."""


@inlined
def share_taken(excess: float, blur: float) -> float:
    """The slope of `positive_part`: from 0 at −blur up to 1 at +blur."""
    return lesser(greater(0.5 + excess / (2 * blur + 1e-300), 0.0), 1.0)


@inlined
def positive_part(excess: float, blur: float) -> float:
    """The greatest a·excess + blur·a·(1 − a) for a between 0 and 1, which is convex and rises."""
    share = share_taken(excess, blur)
    return share * (excess + blur * (1 - share))


@reordered
def _plain_gain(excesses: Floats, weights: Floats, blurs: Floats, n: int) -> float:
    gain = 0.0
    for i in range(n):
        gain += weights[i] * positive_part(excesses[i], blurs[i])
    return gain


@reordered
def _at_price(
    excesses: Floats, weights: Floats, blurs: Floats, ratios: Floats, n: int, capacity: float, price: float
) -> tuple[float, float, float]:
    """price × capacity plus the gain that is left after the price, and its two derivatives in the price."""
    gain, load, bend = 0.0, 0.0, 0.0
    for i in range(n):
        excess, blur, own_load = excesses[i] - price * ratios[i], blurs[i], weights[i] * ratios[i]
        gain += weights[i] * positive_part(excess, blur)
        load += own_load * share_taken(excess, blur)
        bend += own_load * ratios[i] / (2 * blur + 1e-300) * (abs(excess) < blur)
    return gain + price * capacity, capacity - load, bend


@compiled
def fill_capacity(
    excesses: Floats, weights: Floats, blurs: Floats, ratios: Floats, n: int, capacity: float, guess: float
) -> tuple[float, float]:
    """The most that the first n points give a site of this capacity, and the price that shows it.

    Every price gives a bound from above, so only the tightness depends on how the search ends.
    """
    if capacity == np.inf:
        return _plain_gain(excesses, weights, blurs, n), 0.0
    low, high = 0.0, 0.0
    low_value, low_slope, _ = _at_price(excesses, weights, blurs, ratios, n, capacity, low)
    if low_slope >= 0:
        return low_value, low
    for i in range(n):
        high = greater((excesses[i] + blurs[i]) / ratios[i], high) if ratios[i] > 0 else high
    high_value, high_slope, _ = _at_price(excesses, weights, blurs, ratios, n, capacity, high * (1 + 1e-15))
    price, value = guess, low_value
    for _ in range(_MOST_STEPS):
        # Where Newton's step is of no use, go to where the tangents at the two ends meet.
        meeting = low + (low_value - high_value + high_slope * (high - low)) / (high_slope - low_slope)
        price = price if low < price < high else lesser(greater(meeting, low), high)
        value, slope, bend = _at_price(excesses, weights, blurs, ratios, n, capacity, price)
        if abs(slope) <= 1e-10 * capacity or value - low_value - low_slope * (meeting - low) <= 1e-14 * value:
            return value, price
        if slope < 0:
            low, low_value, low_slope = price, value, slope
        else:
            high, high_value, high_slope = price, value, slope
        price -= slope / bend
    return (low_value, low) if low_value < high_value else (high_value, high)


@compiled
def measure_gains(
    starts: Indices,
    members: Labels,
    costs: Floats,
    multipliers: Floats,
    weights: Floats,
    blurs: Floats,
    ratios: Floats,
    capacities: Floats,
    prices: Floats,
    gains: Floats,
) -> None:
    """Each site's gain, from its run of pairs. `prices` holds guesses, and is given the prices found."""
    room = np.empty((4, len(multipliers)))
    excesses, own_weights, own_blurs, own_ratios = room[0], room[1], room[2], room[3]
    for site in range(len(gains)):
        own, own_costs = members[starts[site] : starts[site + 1]], costs[starts[site] : starts[site + 1]]
        for place in range(len(own)):
            i = np.uint32(own[place])
            excesses[place] = multipliers[i] - own_costs[place]
            own_weights[place], own_blurs[place] = weights[i], blurs[i]
        if capacities[site] < np.inf:
            for place in range(len(own)):
                own_ratios[place] = ratios[own[place]]
        gains[site], prices[site] = fill_capacity(
            excesses, own_weights, own_blurs, own_ratios, len(own), capacities[site], prices[site]
        )


@compiled
def add_service(
    starts: Indices,
    members: Labels,
    costs: Floats,
    multipliers: Floats,
    blurs: Floats,
    ratios: Floats,
    prices: Floats,
    openings: Floats,
    served: Floats,
) -> None:
    """Add the share of each point that the sites take, if each is open to the degree given."""
    for site in range(len(openings)):
        if openings[site] > _NEGLIGIBLE_SHARE:
            own, own_costs = members[starts[site] : starts[site + 1]], costs[starts[site] : starts[site + 1]]
            opening, price = openings[site], prices[site]
            for place in range(len(own)):
                i = np.uint32(own[place])
                excess = multipliers[i] - own_costs[place] - price * ratios[i]
                served[i] += opening * share_taken(excess, blurs[i])


@compiled
def keep_within(table: Floats, reach: Floats, ends: Indices, members: Labels, costs: Floats) -> None:
    """List, site by site, the entries of a table of sites by points that are within their point's reach."""
    count = 0
    for site in range(len(table)):
        row = table[site]
        for i in range(len(row)):
            members[count], costs[count] = i, row[i]
            count += row[i] <= reach[i]
        ends[site] = count


@compiled
def add_balanced_gains(
    pairs: tuple[Indices, Labels, Floats],
    points: tuple[Floats, Floats, Floats, Floats],
    openings: Floats,
    prices: Floats,
    rule: Floats,
    gains: Floats,
) -> float:
    """Choose a multiplier for each point, add what it gives each site, and return Σ weight × multiplier.

    `points` has weights, ratios, anchors and ceilings, and `pairs` are by point, complete up to the ceilings.
    `rule` is (base, rate, pull, highest). The multiplier u makes three things add up to 1: the shares taken
    by sites that are open to the degrees given, with the blur base + rate·u; the share left unserved at the
    cost `highest`; and pull·(u − anchor). The gains are exact whatever u is.
    """
    (starts, sites, costs), (weights, ratios, anchors, ceilings) = pairs, points
    base, rate, pull, highest = rule[0], rule[1], rule[2], rule[3]
    open_costs, degrees, total = np.empty(len(gains)), np.empty(len(gains)), 0.0
    for i in range(len(weights)):
        n = 0
        for pair in range(starts[i], starts[i + 1]):
            open_costs[n], degrees[n] = costs[pair] + prices[sites[pair]] * ratios[i], openings[sites[pair]]
            n += degrees[n] > 1e-6
        low, high = 0.0, ceilings[i]
        for _ in range(_HALVINGS):
            u = 0.5 * (low + high)
            served = _times_served(u, base + rate * u, open_costs, degrees, n)
            served += share_taken(u - highest, base + rate * u) + pull * (u - anchors[i])
            low, high = (u, high) if served < 1 else (low, u)
        total += weights[i] * high
        for pair in range(starts[i], starts[i + 1]):
            excess = high - costs[pair] - prices[sites[pair]] * ratios[i]
            gains[sites[pair]] += weights[i] * greater(excess, 0.0)
    return total


@reordered
def _times_served(multiplier: float, blur: float, costs: Floats, degrees: Floats, n: int) -> float:
    served = 0.0
    for j in range(n):
        served += degrees[j] * share_taken(multiplier - costs[j], blur)
    return served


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
    most_work: float,
    call_work: float,
    peaks: Floats,
    best: Floats,
) -> float:
    """Cover the box `root` with boxes, and bound the gain in each. Gives the work done, in distances.

    A box is halved while its bound is well above both `level` + `slack` and the gain at its middle. Past
    `most_work` the slack grows quickly, which ends the search with weaker bounds. `points` and `table` are
    shuffled. `peaks` gets, for each point, the highest bound of any box in which it may give something.
    `best` gets the highest gain at a middle to which that point is nearest, and then that middle.
    """
    n, d = points.shape
    boxes, counts = np.empty((_DEEPEST, 2, d)), np.empty(_DEEPEST, np.int64)
    room, places, labels = np.empty((4, n)), np.empty((2, d)), np.empty(n, np.int32)
    distances = room[0]
    lower = room[1]
    floors = room[2]
    excesses = room[3]
    middle = places[0]
    corner = places[1]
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
        allowed = slack * greater(work / most_work, 1.0) ** 12 + 1.3 * greater(gain - level, 0.0)
        smallest = top + 3 > _DEEPEST or not low[axis] < middle[axis] < high[axis] or work > 4 * most_work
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


@compiled
def find_cells(points: Floats, corner: Floats, width: float, children: Labels, cells: Labels) -> None:
    """Each point's cell. A point outside the root cube goes where the nearest place inside it would.

    `children` has a row for each node, which holds the rows of nodes, and −1 − c for cell c.
    """
    d, count = points.shape[1], 2.0**DEPTH
    steps = np.zeros(3, np.int64)
    for i in range(len(points)):
        for j in range(d):
            steps[j] = np.int64(lesser(greater((points[i, j] - corner[j]) * (count / width), 0.0), count - 1))
        x, y, z, node, bit = steps[0], steps[1], steps[2], 0, DEPTH
        while node >= 0:
            bit -= 1
            part = (x >> bit & 1) + 2 * (y >> bit & 1) + 4 * (z >> bit & 1)
            node = children[np.uint32(node), np.uint32(part)]
        cells[i] = -1 - node


@compiled
def add_to_cells(
    points: Floats,
    weights: Floats,
    loads: Floats,
    cells: Labels,
    origins: Floats,
    sums: Floats,
    least: Floats,
) -> None:
    """Add up the points of positive weight, as offsets z from their cell's origin.

    A row of `sums` has Σ w, then Σ w·z, then the lower triangle of Σ w·z·zᵀ by rows. A row of `least` has
    the least load per weight, then the least z, then the least −z.
    """
    d = points.shape[1]
    z = np.empty(d)
    for i in range(len(points)):
        w, cell = weights[i], np.uint32(cells[i])
        if w == 0:
            continue
        sums[cell, 0] += w
        least[cell, 0] = lesser(loads[i] / w, least[cell, 0])
        column = 1 + d
        for j in range(d):
            z[j] = points[i, j] - origins[cell, j]
            sums[cell, 1 + j] += w * z[j]
            least[cell, 1 + j] = lesser(z[j], least[cell, 1 + j])
            least[cell, 1 + d + j] = lesser(-z[j], least[cell, 1 + d + j])
            for other in range(j + 1):
                sums[cell, column] += w * z[j] * z[other]
                column += 1
