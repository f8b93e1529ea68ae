"""Rounding: a better answer, from the sites that the relaxation opens in part."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Passes
from ..._kernels.site_kinds import FIXED, NEW
from ..._model.domains import Candidates
from ..._model.formulation import Formulation
from ..._model.sites import SiteTable
from ..._model.solution import Solution
from ..._progress import announce, note
from .ascent import Ascent
from .demand import Demand

_LEAST_OPENING, _LEAST_SAVING = 1e-4, 1e-9
_NEARBY = 0.25  # Of the mean distance of the points that a place can serve.
# Sites are gone through once for each of these: the share of its gain that a site must still have to open.
_SHARES_LEFT = (0.8, 0.6, 0.4, 0.2, 0.0)

Refit = Callable[[Formulation, Floats], Passes[Solution | None]]
"""Solves a problem on the same points, from the given new centres. None if that gives no plan."""


def improve(solution: Solution, bound: float, ascent: Ascent, refit: Refit) -> Passes[Solution]:
    """The better of the solution and a fit that starts from the bound's sites."""
    problem, demand = solution.problem, ascent.costs.demand
    existing, new = _rounded_sites(solution, ascent)
    problem = problem.with_k(solution.k) if problem.seeks_natural_k else problem
    if not len(new) or problem.count.n_clusters not in (None, len(existing) + len(new)):
        return solution
    # More passes over large data are spent only on sites that promise to close a fair part of the gap.
    if not demand.sample.complete:
        proposed = np.vstack([existing, new])
        saving = _estimate(problem, demand, solution.centers) - _estimate(problem, demand, proposed)
        if saving < (solution.penalized_objective - bound) / 4:
            return solution
    announce("Trying the sites that the bound suggests")
    other = yield from refit(problem, new)
    if other is not None and demand.sample.complete and not problem.extras:
        other = yield from _recombine(problem, solution, other, refit)
    saved = 0.0 if other is None else 1 - other.penalized_objective / solution.penalized_objective
    if other is None or not saved > _LEAST_SAVING:
        return solution
    note(f"The proof found better sites, which lower the objective by {100 * saved:.2g}%.")
    diagnostics = replace(other.diagnostics, options=solution.diagnostics.options)
    return replace(other, problem=solution.problem, diagnostics=diagnostics)


def _recombine(problem: Formulation, one: Solution, other: Solution, refit: Refit) -> Passes[Solution | None]:
    """Two good answers are each better in some regions, so choose among the free centres of both."""
    best, rest = sorted((one, other), key=lambda solution: solution.penalized_objective)
    first, second = best.centers[problem.n_fixed :], rest.centers[problem.n_fixed :]
    sites = SiteTable.at(np.vstack([first, second])).with_defaults(cost=problem.count.penalty or 0.0)
    chosen = yield from refit(replace(problem, domain=Candidates(sites)), first)
    if chosen is None or not chosen.penalized_objective < best.penalized_objective * (1 - _LEAST_SAVING):
        return other
    return (yield from refit(problem, chosen.centers[problem.n_fixed :]))


def _rounded_sites(solution: Solution, ascent: Ascent) -> tuple[Floats, Floats]:
    """The existing sites and the new ones of an answer near the bound's, in the user's coordinates."""
    problem, pool, space = solution.problem, ascent.smoothed.pool, ascent.costs.space
    places = problem.sites.places[pool.listed]
    if space is not None and len(pool.places):
        places = np.vstack([places, problem.project(space.restore(pool.places))])
    chosen = _round(ascent)
    is_new = ascent.smoothed.kinds[chosen] == NEW
    return places[chosen[~is_new]], places[chosen[is_new]]


def _estimate(problem: Formulation, demand: Demand, centers: Floats) -> float:
    """The objective and penalties on the demand in memory, if each point goes to its nearest centre."""
    distances = problem.metric.nearest(demand.sample.points, centers)[1]
    objective = float((demand.sample.weights * problem.objective.point_cost(distances)).sum())
    return problem.rate * objective + (problem.count.penalty or 0.0) * len(centers)


def _round(ascent: Ascent) -> Indices:
    """Open the sites that are most nearly open, but not one whose gain an earlier one has mostly taken."""
    relaxation, smoothed, pairs = ascent.costs.relaxation, ascent.smoothed, ascent.smoothed.pairs
    kinds, weights, left = smoothed.kinds, smoothed.cells.weights, ascent.multipliers.copy()
    wanted = int(np.clip(round(smoothed.openings[kinds != FIXED].sum()), relaxation.fewest, relaxation.most))
    openings = np.where(kinds == FIXED, np.inf, smoothed.openings)
    order = np.argsort(-openings, kind="stable")
    order = order[: max(np.count_nonzero(smoothed.openings > _LEAST_OPENING), 2 * smoothed.n_open)]
    order = order[np.argsort(-_openings_nearby(ascent, openings, order), kind="stable")]
    chosen, counts = np.zeros(len(kinds), dtype=bool), np.zeros(3, np.int64)
    for share in _SHARES_LEFT:
        for site in order[~chosen[order]]:
            if kinds[site] != FIXED and counts.sum() - counts[FIXED] >= wanted:
                break
            run = slice(pairs.starts[site], pairs.starts[site + 1])
            members, costs = pairs.members[run], pairs.costs[run]
            whole, rest = (
                (weights[members] * np.maximum(multipliers[members] - costs, 0.0)).sum()
                for multipliers in (ascent.multipliers, left)
            )
            allowed = kinds[site] != NEW or counts[NEW] < relaxation.most_new
            if kinds[site] == FIXED or (allowed and rest >= share * whole):
                chosen[site], left[members] = True, np.minimum(left[members], costs)
                counts[kinds[site]] += 1
    return np.flatnonzero(chosen)


def _openings_nearby(ascent: Ascent, openings: Floats, sites: Indices) -> Floats:
    """How far these sites are open. The bound spreads a free site over close places, so they add up."""
    from scipy.spatial import KDTree

    smoothed, n_listed = ascent.smoothed, len(ascent.smoothed.pool.listed)
    summed = openings.copy()
    free, pairs = sites[sites >= n_listed], smoothed.pairs
    if len(free) and ascent.costs.relaxation.radius is None:
        totals = np.diff(np.append(0.0, pairs.costs.cumsum())[pairs.starts])
        reach = _NEARBY * totals[free] / np.maximum(pairs.sizes[free], 1)
        places = smoothed.pool.places[free - n_listed]
        summed[free] = [openings[free[near]].sum() for near in KDTree(places).query_ball_point(places, reach)]
    return summed[sites]
