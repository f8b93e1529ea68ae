"""Bounds on the whole cost, with lanes, handling or suppliers, where the integer program is too large.

The Lagrangian bound knows only distances and the sites' own costs. The greatest of these three holds:

- That bound, plus the least that a unit of load can be charged anywhere. It fails if lanes have own costs.
- What the points would pay if every listed site were open, plus the least that open sites can cost.
- By the triangle inequality, a unit that goes from a supplier through any site to a point travels at least
  the direct way. So a share θ = inbound rate / rate of the transport is bounded without knowing the sites.
"""

import numpy as np

from ..._blocks import Passes
from ..._model.rules import Suppliers
from ..._model.score import scored
from ..._model.solution import Solution
from ..._summaries.assignment import Assignment
from ..._summaries.statistics import Measure
from ..siting.supply import Inbound, cheapest_assignment
from .from_problem import has_free_sites, relaxed
from .relaxation import ROUNDING

_MOST_PAIRS = 5e9  # Of points and sites, for a pass with every site open.


def with_further_costs(solution: Solution, bound: float) -> Passes[float]:
    """`bound` is of the transport by distance and the sites' own costs, in money."""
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
            opening = relaxed(problem, solution.k).bound(0.0, np.zeros(len(ids)))
            found.append(problem.rate * (lowest.objective + charges + opening) + common)
    return float(max(found)) * (1 - ROUNDING)


def _may_go_directly(solution: Solution, suppliers: Suppliers) -> bool:
    """Whether a unit of load is a unit of weight, and both of its legs cost by one symmetric distance."""
    problem = solution.problem
    has_tables = suppliers.lanes is not None or problem.lane_costs is not None
    return (
        not has_tables
        and problem.metric.asymmetry == 1
        and np.array_equal(solution.score.loads, solution.score.weights)
    )
