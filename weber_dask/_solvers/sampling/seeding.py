"""Greedy opening and closing of centres."""

import numpy as np

from ..._arrays import Floats
from .search_sample import SearchSample

# A seed saves less than it will once it has moved, and deletion is the safer way to err.
_SHARE_OF_PENALTY = 0.5
_PATIENCE = 4
_NEIGHBORS = 6


def seeded(
    searched: SearchSample,
    rng: np.random.Generator,
    n_centers: int,
    *,
    start: Floats | None = None,
    penalty: float | None = None,
    tries: int = 5,
) -> Floats:
    """Draw a few points by weight times distance, open a centre at the best, and repeat.

    It adds to `start` until there are `n_sites`, or until one more would save too little.
    """
    centers = [] if start is None else list(start)
    distances = searched.max_costs if start is None else searched.served(start)[1]
    cost, misses = searched.total(distances), 0
    while len(centers) < n_centers and misses < _PATIENCE:
        savings = distances - searched.min_costs if cost < np.inf else 1.0
        odds = np.cumsum(searched.weights * np.maximum(savings, 0))
        if not (len(odds) and odds[-1] > 0):
            break
        least = np.inf
        for row in np.searchsorted(odds[:-1], rng.random(tries) * odds[-1], side="right"):
            offered = searched.metric.assign(searched.points, searched.nearest_candidates[row : row + 1])[1]
            total = searched.total(np.minimum(offered, distances, out=offered))
            # The margin keeps rounding, which depends on the units, from settling ties.
            if total < least * (1 - 1e-10):
                least, center, after = total, searched.nearest_candidates[row], offered
        if penalty is not None and centers and cost - least <= _SHARE_OF_PENALTY * penalty:
            misses += 1
            continue
        centers.append(center)
        cost, distances, misses = least, after, 0
    return np.array(centers).reshape(len(centers), searched.points.shape[1])


def one_fewer(searched: SearchSample, centers: Floats, rng: np.random.Generator) -> Floats:
    """Close the centre that is missed least, and let its neighbours move."""
    closed = np.argmin(searched.losses(centers))
    place, centers = centers[closed : closed + 1], np.delete(centers, closed, axis=0)
    near = np.argsort(searched.metric.assign(centers, place)[1], kind="stable")[:_NEIGHBORS]
    rows = np.flatnonzero(np.isin(searched.served(centers)[0], near))
    centers[near] = searched.take(rows).improved(centers[near], rng, tolerance=1e-3)[0]
    return centers
