"""From an answer to a bound that no answer can beat: for a sum, the number of sites or the worst distance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes
from ..._deadline import Deadline
from ..._errors import option
from ..._model.rules import Suppliers
from ..._model.score import scored
from ..._model.solution import Solution, percent_at_most
from ..._progress import announce, note
from ..._summaries.assignment import Assignment
from ..._summaries.statistics import Measure
from ..options import Options
from ..siting.supply import Inbound, cheapest_assignment
from .ascent import Ascent, Target, run_ascent
from .demand import Demand, cell_count, covering_subset, whole_demand
from .relaxation import (
    ROUNDING,
    Relaxation,
    has_free_sites,
    ignored_limits,
    of_same_size,
    relax,
    relax_to_count,
)
from .rounding import Refit, improve

_BASE_WORK, _WORK_PER_CELL, _MOST_WORK = 2e9, 1.5e6, 3e10
_LEAST_WORK_PER_CELL = 2e5  # With less, not even the first search of boxes would end.
_MOST_RADII = 12
_CLEARLY = 1e-6  # A count is proven to exceed a whole number if its bound does so by this much.

_MOST_PAIRS = 5e9  # Of points and sites, for a pass with every site open.

_DEFAULT_GAP = 1e-4


@dataclass(frozen=True, eq=False)
class ProofRequest:
    solution: Solution
    gap: float
    effort: float
    n_cells: int
    watch: Callable[[float], None]
    """Is shown the bound as it rises."""
    deadline: Deadline

    def most_work(self, demand: Demand) -> float:
        usual = min(_BASE_WORK + _WORK_PER_CELL * len(demand.sample), _MOST_WORK)
        return max(self.effort * usual, min(_LEAST_WORK_PER_CELL * len(demand.sample), usual))


def certify(solution: Solution, options: Options, refit: Refit | None = None) -> Passes[Solution]:
    """The solution with its bound, or a better solution if `refit` finds one among the bound's sites."""
    problem, value = solution.problem, _value(solution)
    if value == math.inf:
        note("No lower bound is given, since some points cannot reach any site.")
        return solution
    announce("Proving a lower bound")
    is_only_answer = problem.is_nearest and 0 in (problem.n_new, problem.most_new)
    if value == 0 or is_only_answer:
        bound = value
    elif problem.seeks_fewest:
        bound = yield from bound_count(_request(solution, options))
    elif problem.objective.quantity == "distance":
        bound = yield from bound_worst(_request(solution, options))
    else:
        bound = 0.0
        if problem.lane_costs is None:  # A lane may cost less than its distance.
            solution, bound = yield from _bound_and_improve(solution, options, refit)
        if problem.objective.quantity == "travel":
            bound = yield from _with_further_costs(solution, bound)
    if ignored := ignored_limits(problem):
        note(f"The lower bound ignores {' and '.join(map(option, ignored))}. It holds, but may be loose.")
    return with_bound(solution, bound)


def bound_given_sites(given: Solution, options: Options) -> Passes[Solution]:
    """Given centres, with a bound for any centres of their number that cost as much to keep open."""
    rival = yield from certify(of_same_size(given), options)
    if rival.lower_bound is None:
        return given
    if rival.problem.capacity is not None and np.ptp(given.problem.fixed.capacity) != 0:
        note("The lower bound gives every site the greatest of the capacities. It holds, but may be loose.")
    return with_bound(given, rival.lower_bound + given.problem.site_cost(given.ids))


def with_bound(solution: Solution, bound: float) -> Solution:
    """An infinite bound says that the solution is proven the best."""
    bound = _value(solution) if bound == math.inf else bound
    if not bound <= _value(solution):
        raise RuntimeError(
            f"The lower bound {bound!r} is above {_value(solution)!r}, which an answer reaches. This is a "
            f"bug in weber-dask: please report it. The fit works without {option('certify')}."
        )
    return replace(solution, lower_bound=max(float(bound), 0.0))


def _value(solution: Solution) -> float:
    """What is bounded."""
    return solution.k if solution.problem.seeks_fewest else solution.penalized_objective


def _request(solution: Solution, options: Options) -> ProofRequest:
    value = _value(solution)

    def watch(bound: float) -> None:
        announce(f"Proving a lower bound: within {percent_at_most(1 - bound / value)} so far")

    gap = _DEFAULT_GAP if options.certify is True else options.certify
    return ProofRequest(
        solution, gap, options.effort, cell_count(solution.k, options.effort), watch, options.deadline
    )


def _bound_and_improve(
    solution: Solution, options: Options, refit: Refit | None
) -> Passes[tuple[Solution, float]]:
    request, value = _request(solution, options), solution.penalized_objective
    demand = yield from summed_demand(request)
    bound, ascent = yield from bound_sum(request, demand)
    is_proven = bound >= value * (1 - request.gap)
    if refit is None or is_proven or not ascent.n_rounds or options.deadline.has_passed:
        return solution, bound
    solution = yield from improve(solution, bound, ascent, refit)
    # The search went only as far as was worth while beside the old answer.
    left = solution.penalized_objective - bound
    if request.gap * solution.penalized_objective < left < (value - bound) / 2:
        again, _ = yield from bound_sum(_request(solution, options), demand)
        bound = max(bound, again)
    return solution, bound


def summed_demand(request: ProofRequest) -> Passes[Demand]:
    covering = request.solution.problem.objective.quantity == "demand"
    return whole_demand(request.solution, request.n_cells, covering=covering)


def bound_sum(request: ProofRequest, demand: Demand) -> Passes[tuple[float, Ascent]]:
    """Of the total distance or the weight that is not covered, with site costs, in money."""
    solution, problem = request.solution, request.solution.problem
    relaxation, rate, rounding = relax(problem, solution.k), problem.rate, 0.0
    if problem.objective.quantity == "demand":
        relaxation = replace(relaxation, radius=problem.objective.radius)
        rounding = 1e-13 * solution.totals.weight  # This objective is worked out as a difference.
    value, negligible = solution.penalized_objective / rate, 0.002 if demand.space is None else 0.03
    target = Target(value, request.gap * value, request.most_work(demand), negligible, request.deadline)
    bound, ascent = yield from run_ascent(
        relaxation, demand, solution, target, lambda b: request.watch(b * rate)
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
    target = Target(solution.k - problem.n_fixed, enough, request.most_work(demand), 0.01, request.deadline)
    bound, _ = yield from run_ascent(
        at_radius(radius), demand, solution, target, lambda b: request.watch(whole(b))
    )
    return whole(bound)


def bound_worst(request: ProofRequest) -> Passes[float]:
    """Of the worst distance, with site costs, in money.

    An answer whose worst distance lies between two radii that were tried has at least the smaller, and pays
    for at least the sites that the larger needs. Each try splits the interval where that sum is least.
    """
    solution, problem = request.solution, request.solution.problem
    limits, value = relax(problem, solution.k), solution.penalized_objective / problem.rate
    demand, at_radius = yield from _covering(request, problem.objective.cover or 1.0)
    possible = _possible_distances(demand)
    found = solution.score.objective
    has_costs = limits.sites.costs.any()
    most, work = min(limits.most, 4 * solution.k + 4), 2 * request.most_work(demand)
    # Intervals of the worst distance, in rising order, and the least that the sites can cost in each.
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
        target = Target(most + 0.01, 0.01 - _CLEARLY, work / 4, 0.01 if has_costs else 0.5, request.deadline)
        count, ascent = yield from run_ascent(at_radius(radius), demand, solution, target, lambda _: None)
        cost = _opening_cost(limits, math.ceil(count - _CLEARLY))
        work = max(work - ascent.costs.work, 0.7 * work)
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
    """The demand for set covering, and a function that gives the relaxation at any radius."""
    solution = request.solution
    if cover == 1:
        demand = yield from covering_subset(solution, request.n_cells)
    else:
        demand = yield from whole_demand(solution, request.n_cells, covering=True)
    limits = relax(solution.problem, solution.k)
    return demand, lambda radius: relax_to_count(limits, radius, cover, solution.totals.weight)


def _possible_distances(demand: Demand) -> Floats | None:
    """All that the worst distance of these points can be, sorted, if there are few such numbers."""
    table = demand.table
    if table is None or demand.is_estimate or demand.space is not None:
        return None
    return np.unique(np.append(table[np.isfinite(table)], 0.0))


def _around(radius: float, possible: Floats | None) -> tuple[float, float]:
    """The radius to try in place of this one, and the least that a distance beyond it can be."""
    if possible is None:
        return radius, radius
    place = int(possible.searchsorted(radius, side="right"))
    return possible[place - 1], possible[min(place, len(possible) - 1)]


def _with_further_costs(solution: Solution, bound: float) -> Passes[float]:
    """A bound in money with lanes, handling or suppliers. `bound` knows only distances and the sites' costs.

    The greatest of these three holds:

    - That bound, plus the least that a unit of load can be charged anywhere. It fails if lanes have costs.
    - What the points would pay if every listed site were open, plus the least that open sites can cost.
    - By the triangle inequality, a unit that goes from a supplier through any site to a point travels at
      least the direct way. So a share inbound rate / rate of the transport is bounded without the sites.
    """
    problem, score = solution.problem, solution.score
    ids = np.arange(len(problem.sites))
    inbound = Inbound.of(problem, problem.all_rules, problem.sites.places, ids)
    suppliers = next((rule for rule in problem.all_rules if isinstance(rule, Suppliers)), None)
    # Demand that may go unserved need not pay for its load.
    load = float(score.loads.sum()) if problem.objective.outlier_distance is None else 0.0
    common = (problem.common_handling or 0.0) * load
    if inbound is None and problem.lane_costs is None:
        return bound + common * (1 - ROUNDING)
    inbound = inbound and inbound.spread_over(load or np.inf)
    found = []
    if has_free_sites(problem):
        least = problem.attribute("handling", np.append(ids, -1)).min()
        least += 0.0 if suppliers is None else suppliers.table.column("price").min()
        found.append(bound + least * load)
        if suppliers is not None and load and _may_go_directly(solution, suppliers):
            share = min((suppliers.rate or 0.0) / problem.rate, 1.0)
            [direct] = yield [Measure(Assignment(problem.metric, suppliers.table.places), gradient=False)]
            found.append((1 - share) * bound + share * problem.rate * direct.objective + least * load)
    else:
        least = 0.0 if inbound is None else problem.rate * inbound.charges[inbound.is_reached].min()
        found.append(bound + least * load + common)
        if solution.totals.n_points * len(ids) <= _MOST_PAIRS:
            assignment = cheapest_assignment(problem, ids, inbound)
            [statistics] = yield [Measure(assignment)]
            lowest = yield from scored(problem.objective, assignment, statistics)
            charges = 0.0 if inbound is None else float(inbound.charges @ lowest.loads)
            opening = relax(problem, solution.k).bound(0.0, np.zeros(len(ids)))
            found.append(problem.rate * (lowest.objective + charges + opening) + common)
    return float(max(found)) * (1 - ROUNDING)


def _may_go_directly(solution: Solution, suppliers: Suppliers) -> bool:
    """Whether a unit of load is a unit of weight, and both of its legs cost by one symmetric distance."""
    problem = solution.problem
    has_tables = suppliers.lanes is not None or problem.lane_costs is not None
    is_symmetric = problem.metric.asymmetry == 1
    return not has_tables and is_symmetric and (np.array_equal(solution.score.loads, solution.score.weights))
