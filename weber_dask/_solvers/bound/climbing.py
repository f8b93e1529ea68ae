"""Running an ascent to its end, from the multipliers that an answer suggests."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes
from ..._model.solution import Solution
from ..._summaries.assignment import Assignment
from ..._summaries.gains import MeasureGains
from .ascent import Aim, Ascent
from .costs import Costs
from .demand import Demand
from .relaxation import Relaxation

_FIRST_PASS_ROUND, _MOST_PASSES = 4, 8
_PAIRS_AT_ONCE = 1e6


def climb(
    relaxation: Relaxation, demand: Demand, solution: Solution, aim: Aim, watch: Callable[[float], None]
) -> Passes[tuple[float, Ascent]]:
    """A bound that holds for all the points, and the ascent that found it. `watch` sees it rise."""
    costs = Costs(relaxation, demand.distances)
    ascent = Ascent(costs, aim, *_first_multipliers(costs, solution, aim.value), solution.k)
    if demand.is_estimate:
        return (yield from _with_passes(ascent, demand, solution, watch)), ascent
    while aim.value - ascent.bound > aim.tolerance and not ascent.is_finished:
        ascent.step()
        watch(ascent.bound)
    return ascent.bound, ascent


def _first_multipliers(costs: Costs, solution: Solution, value: float) -> tuple[Floats, float]:
    """Multipliers with which the answer's centres gain about alike, and that gain.

    In the plane, one centre more saves about half of what a centre's points cost.
    """
    cells, distances, relaxation = costs.cells, costs.distances, costs.relaxation
    labels, first, second = distances.metric.two_nearest(cells.points, distances.embed(solution.centers))
    shares = 1 / np.bincount(labels, cells.weights)[labels]
    gain = value / (2 * solution.k)
    if relaxation.radius is None:
        multipliers = np.maximum(first, np.minimum(second, first / 2 + 2 * gain * shares))
        return np.where(np.isfinite(multipliers), multipliers, 2 * gain * shares), gain
    if relaxation.max_cost == math.inf:
        return shares, 1.0
    gain = max(gain, 0.1 * cells.weights.sum() / solution.k)
    return np.where(first <= relaxation.radius, gain * shares, relaxation.max_cost), gain


def _with_passes(
    ascent: Ascent, demand: Demand, solution: Solution, watch: Callable[[float], None]
) -> Passes[float]:
    """Choose multipliers on a sample, and let passes extend them to all the points.

    A pass also shows by how much the sample misjudges each site's gain. The next rounds take that off the
    site's cost, which removes most of the sample's noise.
    """
    relaxation, aim, bound, n_stalled = ascent.relaxation, ascent.aim, ascent.bound, 0
    sites = relaxation.sites
    for number in range(_MOST_PASSES):
        if (
            aim.value - bound <= aim.tolerance
            or n_stalled == 3
            or (number and ascent.costs.work > aim.budget)
        ):
            break
        for _ in range(2 if number else _FIRST_PASS_ROUND):
            ascent.step()
        summary = _rule(ascent, demand, solution)
        [totals] = yield [summary]
        gains = totals[:-1] + summary.prices * np.where(summary.prices > 0, sites.capacities, 0.0)
        proven = relaxation.bound(totals[-1], gains, ascent.spare_price)
        n_stalled = 0 if proven > bound + 0.02 * (aim.value - bound) else n_stalled + 1
        bound = max(bound, proven)
        watch(bound)
        unseen = (totals - demand.sample.reduce([summary])[0])[:-1]
        ascent.relaxation = replace(relaxation, sites=replace(sites, costs=sites.costs - unseen))
    return bound


def _rule(ascent: Ascent, demand: Demand, solution: Solution) -> MeasureGains:
    """The summary that gives any point the multiplier that it would have had in the last round."""
    relaxation, distances, pooled = ascent.relaxation, demand.distances, ascent.tried.listed
    openings, prices = np.zeros(len(relaxation.sites)), ascent.listed.prices.copy()
    openings[pooled], prices[pooled] = ascent.smoothed.openings, ascent.smoothed.capacity_prices
    nearest = Assignment(distances.metric, solution.centers)
    labels, costs = distances.metric.assign(ascent.cells.points, nearest.embedded_centers)
    headroom = np.zeros(solution.k)
    np.maximum.at(headroom, labels, ascent.multipliers - (costs if relaxation.radius is None else 0.0))
    ceiling = relaxation.highest_multiplier(ascent.spare_price)
    n_rows = int(_PAIRS_AT_ONCE / (1 + 3 * ascent.listed.sizes.sum() / len(ascent.cells))) + 1
    rule = openings, prices, (float(ascent.rule[0]), float(ascent.rule[1]), float(ceiling))
    return MeasureGains(
        distances.places, *rule, relaxation.radius, nearest, 1.2 * headroom + 2 * ascent.rule[0], n_rows
    )
