"""Listing each point's centres within a reach, without a table of all the distances."""

import numpy as np

from .._arrays import Floats, Indices, Labels
from .compiler import compiled
from .pointers import invoke
from .traversal import NEAREST, PARAMETERS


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
