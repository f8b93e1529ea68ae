"""A bound for each thing that can be minimised: a sum, the number of sites, and the worst distance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes
from ..._deadline import Deadline
from ..._model.solution import Solution
from .ascent import Aim, Ascent
from .demand import Demand, whole_demand, witnesses
from .from_problem import counting, relaxed
from .relaxation import ROUNDING, Relaxation
from .run_ascent import run_ascent

_BASE_WORK, _WORK_PER_CELL, _MOST_WORK = 2e9, 1.5e6, 3e10
_LEAST_WORK_PER_CELL = 2e5  # With less, not even the first search of boxes would end.
_MOST_RADII = 12
_CLEARLY = 1e-6  # A count is proven to exceed a whole number if its bound does so by this much.


@dataclass(frozen=True, eq=False)
class ProofRequest:
    solution: Solution
    gap: float
    effort: float
    n_cells: int
    watch: Callable[[float], None]
    """Is shown the bound as it rises."""
    deadline: Deadline

    def budget(self, demand: Demand) -> float:
        usual = min(_BASE_WORK + _WORK_PER_CELL * len(demand.sample), _MOST_WORK)
        return max(self.effort * usual, min(_LEAST_WORK_PER_CELL * len(demand.sample), usual))


def summed_demand(request: ProofRequest) -> Passes[Demand]:
    covering = request.solution.problem.objective.quantity == "demand"
    return whole_demand(request.solution, request.n_cells, covering=covering)


def bound_sum(request: ProofRequest, demand: Demand) -> Passes[tuple[float, Ascent]]:
    """Of the total distance or the weight that is not covered, with site costs, in money."""
    solution, problem = request.solution, request.solution.problem
    relaxation, rate, rounding = relaxed(problem, solution.k), problem.rate, 0.0
    if problem.objective.quantity == "demand":
        relaxation = replace(relaxation, radius=problem.objective.radius)
        rounding = 1e-13 * solution.totals.weight  # This objective is worked out as a difference.
    value, patience = solution.penalized_objective / rate, 0.002 if demand.distances.space is None else 0.03
    aim = Aim(value, request.gap * value, request.budget(demand), patience, request.deadline)
    bound, ascent = yield from run_ascent(
        relaxation, demand, solution, aim, lambda b: request.watch(b * rate)
    )
    return (bound - rounding) * rate, ascent


def bound_count(request: ProofRequest) -> Passes[float]:
    """Of the number of sites that can have the required share within the radius."""
    solution, problem = request.solution, request.solution.problem
    radius, cover = problem.radius or 0.0, problem.required_share or 1.0
    if solution.score.max_distance > radius:
        # If limits kept the answer from the share that was asked for, the bound is for the share that it has.
        cover = min(cover, solution.score.covered or 0.0, 1 - ROUNDING)
    demand, at_radius = yield from _covering(request, cover)

    def whole(bound: float) -> float:
        return float(problem.n_fixed + max(math.ceil(bound - _CLEARLY), problem.fewest_new))

    enough = math.floor(request.gap * solution.k) + 1 - 2 * _CLEARLY
    aim = Aim(solution.k - problem.n_fixed, enough, request.budget(demand), 0.01, request.deadline)
    bound, _ = yield from run_ascent(
        at_radius(radius), demand, solution, aim, lambda b: request.watch(whole(b))
    )
    return whole(bound)


def bound_worst(request: ProofRequest) -> Passes[float]:
    """Of the worst distance, with site costs, in money.

    An answer whose worst distance lies between two radii that were tried has at least the smaller, and pays
    for at least the sites that the larger needs. Each try splits the interval where that sum is least.
    """
    solution, problem = request.solution, request.solution.problem
    limits, value = relaxed(problem, solution.k), solution.penalized_objective / problem.rate
    demand, at_radius = yield from _covering(request, problem.objective.cover or 1.0)
    possible, found, has_costs = (
        _possible_distances(demand),
        solution.score.objective,
        limits.sites.costs.any(),
    )
    most, work = min(limits.most, 4 * solution.k + 4), 2 * request.budget(demand)
    lows, highs, costs = [0.0], [value - _opening_cost(limits, 0)], [_opening_cost(limits, 0)]
    for number in range(_MOST_RADII * (1 + has_costs)):
        place = int(np.argmin(np.add(lows, costs)))
        low, high, missing = lows[place], highs[place], value - lows[place] - costs[place]
        request.watch(problem.rate * (value - missing))
        if request.deadline.has_passed:
            break
        if missing <= value * request.gap or high - low <= max(value * request.gap / 2, missing / 20):
            break
        # Answers are often the best, or near it, so the tries begin just below this one's distance.
        near = 0.95 * high - 2 * (found - high) if number else found * (1 - request.gap / 2)
        middle = (low + high) / 2
        radius, beyond = _around(near if number == 0 or middle < near < high else middle, possible)
        aim = Aim(most + 0.01, 0.01 - _CLEARLY, work / 4, 0.01 if has_costs else 0.5, request.deadline)
        count, ascent = yield from run_ascent(at_radius(radius), demand, solution, aim, lambda _: None)
        cost, work = (
            _opening_cost(limits, math.ceil(count - _CLEARLY)),
            max(work - ascent.costs.work, 0.7 * work),
        )
        lows.insert(place + 1, beyond)
        highs.insert(place, radius)
        costs = [max(cost, known) for known in costs[: place + 1]] + costs[place:]
    return float(problem.rate * min(np.add(lows, costs)) * (1 - ROUNDING))


def _opening_cost(limits: Relaxation, count: int) -> float:
    """The least that this many sites or more can cost."""
    if count > limits.most:
        return math.inf
    return replace(limits, fewest=max(limits.fewest, count)).bound(0.0, np.zeros(len(limits.sites)))


def _covering(request: ProofRequest, cover: float) -> Passes[tuple[Demand, Callable[[float], Relaxation]]]:
    solution = request.solution
    if cover == 1:
        demand = yield from witnesses(solution, request.n_cells)
    else:
        demand = yield from whole_demand(solution, request.n_cells, covering=True)
    limits = relaxed(solution.problem, solution.k)
    return demand, lambda radius: counting(limits, radius, cover, solution.totals.weight)


def _possible_distances(demand: Demand) -> Floats | None:
    """All that the worst distance of these points can be, sorted, if there are few such numbers."""
    table = demand.distances.kept
    if table is None or demand.is_estimate or demand.distances.space is not None:
        return None
    return np.unique(np.append(table[np.isfinite(table)], 0.0))


def _around(radius: float, possible: Floats | None) -> tuple[float, float]:
    """The radius to try in place of this one, and the least that a distance beyond it can be."""
    if possible is None:
        return radius, radius
    place = int(possible.searchsorted(radius, side="right"))
    return possible[place - 1], possible[min(place, len(possible) - 1)]
