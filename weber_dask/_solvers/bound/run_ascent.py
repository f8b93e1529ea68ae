"""Running an ascent to its end, from the multipliers that an answer suggests."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._blocks import Passes
from ..._model.solution import Solution
from ..._summaries.assignment import Assignment
from ..._summaries.gains import MeasureGains
from .ascent import Aim, Ascent, Guess
from .costs import Costs
from .demand import Demand
from .relaxation import Relaxation

_FIRST_PASS_ROUND, _MOST_PASSES, _MOST_STALLS = 4, 8, 2
_PAIRS_AT_ONCE = 1e6

Watch = Callable[[float], None]


def run_ascent(
    relaxation: Relaxation, demand: Demand, solution: Solution, aim: Aim, watch: Watch
) -> Passes[tuple[float, Ascent]]:
    """A bound that holds for all the points, and the ascent that found it. `watch` sees it rise."""
    costs = Costs(relaxation, demand.distances)
    guess = _guess(costs, solution, aim.value)
    ascent = Ascent(costs, aim, guess if demand.is_estimate else replace(guess, anchors=None))
    if demand.is_estimate:
        return (yield from _with_passes(ascent, demand, solution, watch)), ascent
    while aim.value - ascent.bound > aim.tolerance and not (ascent.is_finished or aim.deadline.has_passed):
        ascent.step()
        watch(ascent.bound)
    return ascent.bound, ascent


def _guess(costs: Costs, solution: Solution, value: float) -> Guess:
    """Multipliers with which the answer's centres gain about alike. The anchors are the costs there.

    In the plane, one centre more saves about half of what a centre's points cost.
    """
    cells, distances, relaxation, k = costs.cells, costs.distances, costs.relaxation, solution.k
    labels, first, second = distances.metric.two_nearest(cells.points, distances.embed(solution.centers))
    shares, gain = 1 / np.bincount(labels, cells.weights)[labels], value / (2 * k)
    if relaxation.radius is None:
        first = np.minimum(first, relaxation.max_cost)
        return Guess(np.clip(first / 2 + 2 * gain * shares, first, np.maximum(first, second)), gain, k, first)
    anchors = np.zeros(len(cells))
    if relaxation.max_cost == math.inf:
        return Guess(shares, 1.0, k, anchors)
    gain = max(gain, 0.1 * cells.weights.sum() / k)
    return Guess(np.where(first <= relaxation.radius, gain * shares, relaxation.max_cost), gain, k, anchors)


def _with_passes(ascent: Ascent, demand: Demand, solution: Solution, watch: Watch) -> Passes[float]:
    """Choose multipliers on a sample, and let passes extend them to all the points.

    A pass also shows by how much the sample misjudges each site's gain. The next rounds take that off the
    site's cost, which removes most of the sample's noise.
    """
    relaxation, aim, bound, n_stalls = ascent.costs.relaxation, ascent.aim, ascent.bound, 0
    sites = relaxation.sites
    for number in range(_MOST_PASSES):
        is_spent = (number and ascent.costs.work > aim.budget) or aim.deadline.has_passed
        if aim.value - bound <= aim.tolerance or n_stalls == _MOST_STALLS or is_spent:
            break
        for _ in range(2 if number else _FIRST_PASS_ROUND):
            ascent.step()
        summary = _extension(ascent, solution)
        [totals] = yield [summary]
        gains = totals[:-1] + summary.prices * np.where(summary.prices > 0, sites.capacities, 0.0)
        proven = relaxation.bound(totals[-1], gains, ascent.spare_price)
        n_stalls = 0 if proven > bound + 0.02 * (aim.value - bound) else n_stalls + 1
        bound = max(bound, proven)
        watch(bound)
        unseen = (totals - demand.sample.reduce([summary])[0])[:-1]
        ascent.costs.relaxation = replace(relaxation, sites=replace(sites, costs=sites.costs - unseen))
    return bound


def _extension(ascent: Ascent, solution: Solution) -> MeasureGains:
    """The summary that gives any point the multiplier that it would have had in the last round."""
    costs, smoothed, listed = ascent.costs, ascent.smoothed, ascent.proof.listed
    openings, prices = np.zeros(len(listed.prices)), listed.prices.copy()
    openings[smoothed.rows], prices[smoothed.rows] = smoothed.openings, smoothed.capacity_prices
    nearest, headroom = Assignment(costs.distances.metric, solution.centers), np.zeros(solution.k)
    labels = nearest.metric.assign(costs.cells.points, nearest.embedded_centers)[0]
    np.maximum.at(headroom, labels, 1.2 * (ascent.multipliers - smoothed.anchors) + 2 * smoothed.widths)
    highest = costs.relaxation.highest_multiplier(ascent.spare_price)
    rule = np.array([*smoothed.softening[:3], highest])
    n_rows = int(_PAIRS_AT_ONCE / (1 + 3 * listed.sizes.sum() / len(costs.cells))) + 1
    return MeasureGains(
        costs.distances.places, openings, prices, rule, costs.relaxation.radius, nearest, headroom, n_rows
    )
