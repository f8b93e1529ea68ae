"""How much demand lies close to each point."""

import numpy as np

from .._arrays import Floats, Indices
from .compiler import compiled, reordered
from .lanes import greater
from .pointers import at, invoke
from .traversal import NEAREST, PARAMETERS


@reordered
def _saving(weights: Floats, reaches: Floats, distances: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * greater(reaches[i] - distances[i], 0.0)
    return total


@compiled
def savings_at_points(routines: Indices, points: Floats, weights: Floats, reaches: Floats) -> Floats:
    """Σᵢ wᵢ · max(reachᵢ − ρ(x − aᵢ), 0), with x at each of the points in turn."""
    n, d = points.shape
    labels, distances, savings = np.empty(n, np.int32), np.empty(n), np.empty(n)
    for row in range(n):
        located = (routines[PARAMETERS], points, n, d, at(points, row * d), 1, labels, distances, 1)
        invoke(routines[NEAREST], located)
        savings[row] = _saving(weights, reaches, distances)
    return savings
