"""Distances between points and sites: all of them, the near pairs, or each point's two least."""

from typing import Any

import numpy as np

from .._arrays import Floats, Indices, Labels
from .compiler import compiled
from .pointers import invoke
from .traversal import NEAREST, PARAMETERS


@compiled
def fill_table(routines: Indices, points: Floats, centers: Floats, table: Floats) -> None:
    """Fill a table that has a row for each centre and a column for each point."""
    (n, d), unused = points.shape, np.empty(len(points), np.int32)
    for label in range(len(centers)):
        center = centers[label : label + 1]
        invoke(routines[NEAREST], (routines[PARAMETERS], points, n, d, center, 1, unused, table[label], 1))


@compiled
def list_pairs(
    routines: Indices,
    points: Floats,
    centers: Floats,
    reach: Floats,
    first: int,
    counts: Indices,
    labels: Labels,
    distances: Floats,
) -> tuple[int, int]:
    """List the pairs of the points from `first` on, while there is room. Gives the next point and the pairs.

    Both points and centres come *negated*, and trade places: as (−a) − (−x) is exactly x − a, one call of the
    routine then measures from a point to every centre.
    """
    k, d = centers.shape
    unused, own, size = np.empty(k, np.int32), np.empty(k), 0
    for i in range(first, len(points)):
        if size + k > len(labels):
            return i, size
        invoke(routines[NEAREST], (routines[PARAMETERS], centers, k, d, points[i : i + 1], 1, unused, own, 1))
        before, limit = size, reach[i]
        for label in range(k):
            labels[size], distances[size] = label, own[label]
            size += own[label] <= limit
        counts[i] = size - before
    return len(points), size


@compiled
def pick_within(table: Floats, columns: Indices, reach: Floats, pairs: Any) -> None:
    """Fill (starts, labels, distances) with each row's finite entries in `columns` that are within reach."""
    (starts, labels, distances), count = pairs, 0
    for row in range(len(table)):
        limit = min(reach[row], 1.7e308)
        for label in range(len(columns)):
            labels[count], distances[count] = label, table[row, columns[label]]
            count += distances[count] <= limit
        starts[row + 1] = count


@compiled
def add_way_back(there: Any, back: Any, reach: Floats, n_centers: int) -> None:
    """Both are (starts, labels, distances). Leave in `there` the sums that are within their row's reach."""
    (starts, labels, distances), (back_starts, back_labels, back_distances) = there, back
    ways_back, start, count = np.full(n_centers, np.inf), 0, 0
    for row in range(len(reach)):
        for place in range(back_starts[row], back_starts[row + 1]):
            ways_back[back_labels[place]] = back_distances[place]
        limit = min(reach[row], 1.7e308)
        for place in range(start, starts[row + 1]):
            labels[count], distances[count] = labels[place], distances[place] + ways_back[labels[place]]
            count += distances[count] <= limit
        start, starts[row + 1] = starts[row + 1], count
        for place in range(back_starts[row], back_starts[row + 1]):
            ways_back[back_labels[place]] = np.inf


@compiled
def pick_two_least(pairs: Any, nearest: Labels, first: Floats, second: Floats) -> None:
    """For each row of (starts, labels, distances): the two least distances, and the first's label."""
    starts, labels, distances = pairs
    for row in range(len(nearest)):
        label, least, next_least = 0, np.inf, np.inf
        for place in range(starts[row], starts[row + 1]):
            next_least = min(next_least, max(least, distances[place]))
            label = labels[place] if distances[place] < least else label
            least = min(least, distances[place])
        nearest[row], first[row], second[row] = label, least, next_least
