"""Sorting points into groups, and loops over sorted points for questions about a few clusters at a time.

Cluster l has the rows from `bounds[l]` up to `bounds[l + 1]`. Outliers form a last cluster.
"""

import numpy as np

from .._arrays import Floats, Indices, Labels
from .compiler import compiled, inlined, reordered
from .lanes import greater, lesser
from .pointers import at, invoke, keep
from .traversal import ACCUMULATE, NEAREST, PARAMETERS, read_only


def sort_by_label(labels: Labels | Indices, k: int) -> tuple[Indices, Indices]:
    """The rows in the order of their labels, and the `bounds` of at least k labels. −1 is left out."""
    k = max(k, int(labels.max(initial=-1)) + 1)
    return _counting_sort(read_only(np.ascontiguousarray(labels, np.int32)), k)


@compiled
def _counting_sort(labels: Labels, k: int) -> tuple[Indices, Indices]:
    # `ends[label + 1]` is first where the label's rows start, and moves on to their end as they are placed.
    ends = np.zeros(k + 2, np.int64)
    for label in labels:
        ends[label + 2] += label >= 0
    for label in range(k):
        ends[label + 2] += ends[label + 1]
    order = np.empty(ends[k + 1], np.int64)
    for row, label in enumerate(labels):
        if label >= 0:
            order[ends[label + 1]] = row
            ends[label + 1] += 1
    return order, ends[: k + 1]


@compiled
def probe(
    routines: Indices,
    points: Floats,
    weights: Floats,
    bounds: Indices,
    groups: Indices,
    sites: Floats,
    mus: Floats,
    table: Floats,
) -> None:
    """Add to row g of `table` the points of the clusters `groups[g]`, as if `sites[g]` served them all."""
    parameters, d = routines[PARAMETERS], points.shape[1]
    labels, distances = np.empty(len(points), np.int32), np.empty(len(points))
    for g in range(len(groups)):
        for label in groups[g]:
            first, n = bounds[label], bounds[label + 1] - bounds[label]
            located = (parameters, at(points, first * d), n, d, at(sites, g * d), 1, labels, distances)
            invoke(routines[NEAREST], located + (1,))  # noqa: RUF005
            sums = (at(weights, first), n, at(mus, g), np.inf, at(table, g * table.shape[1]))
            invoke(routines[ACCUMULATE], located + sums)


@reordered
def _cost_change(weights: Floats, old: Floats, new: Floats, n: int, cap: float, may_stay: bool) -> float:
    """If the points go from the `old` distances to the `new`, or keep the lesser if they `may_stay`."""
    total = 0.0
    for i in range(n):
        before = lesser(old[i], cap)
        total += weights[i] * (lesser(new[i], before if may_stay else cap) - before)
    return total


@compiled
def price_change(
    routines: Indices,
    points: Floats,
    weights: Floats,
    distances: Floats,
    bounds: Indices,
    removed: Indices,
    reached: Indices,
    after: Floats,
    n_inserted: int,
    cap: float,
    labels: Labels,
    found: Floats,
) -> float:
    """How much the cost rises if the centres become `after`, of which the last `n_inserted` are new.

    Points of `removed` clusters look for any centre, and those of `reached` clusters for a new one.
    """
    parameters, d, k = routines[PARAMETERS], points.shape[1], len(after)
    total = 0.0
    for place in range(len(removed) + len(reached)):
        may_stay = place >= len(removed)
        label = reached[place - len(removed)] if may_stay else removed[place]
        first, n = bounds[label], bounds[label + 1] - bounds[label]
        count = n_inserted if may_stay else k
        rows, centers = at(points, first * d), at(after, (k - count) * d)
        invoke(routines[NEAREST], (parameters, rows, n, d, centers, count, labels, found, 1))
        total += _cost_change(at(weights, first), at(distances, first), at(found, 0), n, cap, may_stay)
    keep(found)
    return total


@inlined
def _partition(points: Floats, order: Indices, start: int, stop: int, axis: int, split: float) -> int:
    """Put the rows below `split` first, and give the place of the first of the others."""
    while start < stop:
        if points[order[start], axis] < split:
            start += 1
            continue
        stop -= 1
        if points[order[stop], axis] < split:
            order[start], order[stop] = order[stop], order[start]
            start += 1
    return start


@compiled
def sort_into_leaves(points: Floats, order: Indices, boxes: Floats, leaf_size: int) -> None:
    """Sort `order` along the leaves of a k-d tree, which is cut by the sliding-midpoint rule.

    `boxes` is a stack with room for 64 pairs of corners. The first is the box around the points.
    """
    runs, top = np.empty((len(boxes), 2), np.int64), 0
    runs[0, 0], runs[0, 1] = 0, len(order)
    while top >= 0:
        start, stop, low, high, axis = runs[top, 0], runs[top, 1], boxes[top, 0], boxes[top, 1], 0
        for j in range(len(low)):
            axis = j if high[j] - low[j] > high[axis] - low[axis] else axis
        if stop - start <= leaf_size or not low[axis] < high[axis]:
            top -= 1
            continue
        split = (low[axis] + high[axis]) / 2
        cut = _partition(points, order, start, stop, axis, split)
        if cut in (start, stop):
            least, most = np.inf, -np.inf
            for place in range(start, stop):
                value = points[order[place], axis]
                least, most = lesser(value, least), greater(value, most)
            if least == most:
                low[axis] = high[axis] = least
                continue
            split = np.nextafter(least, np.inf) if cut == start else most
            cut = _partition(points, order, start, stop, axis, split)
        # The smaller part is taken first, which keeps the stack within log₂ n.
        lower, upper = (top + 1, top) if cut - start < stop - cut else (top, top + 1)
        for j in range(len(low)):
            boxes[top + 1, 0, j], boxes[top + 1, 1, j] = low[j], high[j]
        boxes[lower, 1, axis] = boxes[upper, 0, axis] = split
        runs[lower, 0], runs[lower, 1], runs[upper, 0], runs[upper, 1] = start, cut, cut, stop
        top += 1
