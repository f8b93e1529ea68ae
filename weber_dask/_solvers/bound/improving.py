"""A start for a better answer, from the sites that the bound opens in part."""

import numpy as np

from ..._arrays import Floats, Indices
from ..._model.solution import Solution
from .ascent import Ascent
from .demand import Demand
from .relaxation import FIXED, NEW

_LEAST_OPENING = 1e-4
_SHARES_LEFT = (0.8, 0.6, 0.4, 0.2, 0.0)


def rounded_sites(solution: Solution, demand: Demand, ascent: Ascent) -> tuple[Floats, Floats]:
    """The existing sites and the new ones of an answer near the bound's, in the user's coordinates."""
    problem, pool, space = solution.problem, ascent.smoothed.pool, demand.distances.space
    places = problem.sites.places[pool.listed]
    if space is not None and len(pool.places):
        places = np.vstack([places, problem.project(space.restore(pool.places))])
    chosen = _round(ascent)
    is_new = ascent.smoothed.kinds[chosen] == NEW
    return places[chosen[~is_new]], places[chosen[is_new]]


def estimate_cost(solution: Solution, demand: Demand, centers: Floats) -> float:
    """The objective on the demand in memory, if each point goes to its nearest centre."""
    problem, sample = solution.problem, demand.sample
    distances = problem.metric.nearest(sample.points, centers)[1]
    return float((sample.weights * problem.objective.point_cost(distances)).sum())


def _round(ascent: Ascent) -> Indices:
    """Open the sites that are most nearly open, but not one whose gain an earlier one has mostly taken."""
    relaxation, smoothed, catchments = ascent.costs.relaxation, ascent.smoothed, ascent.smoothed.catchments
    kinds, weights, left = (
        smoothed.kinds,
        smoothed.cells.weights,
        ascent.multipliers.copy(),
    )
    wanted = int(np.clip(round(smoothed.openings[kinds != FIXED].sum()), relaxation.fewest, relaxation.most))
    order = np.argsort(-np.where(kinds == FIXED, np.inf, smoothed.openings), kind="stable")
    order = order[: max(np.count_nonzero(smoothed.openings > _LEAST_OPENING), 2 * smoothed.n_open)]
    chosen, counts = np.zeros(len(kinds), dtype=bool), np.zeros(3, np.int64)
    for share in _SHARES_LEFT:
        for site in order[~chosen[order]]:
            if kinds[site] != FIXED and counts.sum() - counts[FIXED] >= wanted:
                break
            run = slice(catchments.starts[site], catchments.starts[site + 1])
            members, costs = catchments.members[run], catchments.costs[run]
            whole, rest = (
                (weights[members] * np.maximum(offers[members] - costs, 0.0)).sum()
                for offers in (ascent.multipliers, left)
            )
            allowed = kinds[site] != NEW or counts[NEW] < relaxation.most_new
            if kinds[site] == FIXED or (allowed and rest >= share * whole):
                chosen[site], left[members] = True, np.minimum(left[members], costs)
                counts[kinds[site]] += 1
    return np.flatnonzero(chosen)
