"""A first answer, in few searches for nearest sites. It need only be spread out as a good one is."""

import numpy as np

from ..._arrays import Floats, Indices
from ..._model.formulation import Formulation
from .menu import Menu

_MOST_IDLE_ROUNDS = 3


def seed_entries(
    problem: Formulation, menu: Menu, points: Floats, weights: Floats, rng: np.random.Generator
) -> Indices:
    """Draw embedded points by what they cost, and open their nearest sites, half as many again each time."""
    limits, chosen, n_idle = menu.limits(problem), np.empty(0, np.int64), 0
    while len(chosen) < limits.most and n_idle < _MOST_IDLE_ROUNDS:
        assignment = menu.assignment(problem, chosen)
        distances = np.full(len(points), assignment.max_cost)
        if len(assignment.centers):
            distances = np.minimum(problem.metric.assign(points, assignment.embedded_centers)[1], distances)
        costs = weights * distances
        # In the plane, at the best k the sites' costs are half the total distance, so stop there.
        if len(chosen) >= limits.fewest and costs.sum() <= 2 * menu.opening_costs[chosen].sum():
            break
        odds = weights * np.isinf(costs) if np.isinf(costs).any() else costs
        rows = np.argsort(-odds / rng.exponential(size=len(odds)), kind="stable")
        rows = rows[: min(len(chosen) // 2 + 1, limits.most - len(chosen))]
        more = np.union1d(chosen, problem.metric.assign(points[rows], menu.embedded)[0])
        chosen, n_idle = more, n_idle + (len(more) == len(chosen))
    return within_limits(problem, menu, chosen, rng)


def within_limits(problem: Formulation, menu: Menu, wanted: Indices, rng: np.random.Generator) -> Indices:
    """As many of the wanted entries as are allowed, and others at random if they are too few."""
    ranks = rng.random(len(menu))
    ranks[wanted] -= 1
    return np.sort(menu.limits(problem).cheapest(ranks, menu.is_new))
