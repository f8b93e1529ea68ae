"""A plan's cost, shared out among its sites and among its points."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._blocks import Block
from .._model.solution import Solution
from .._readers.assignments import AddedColumns
from .._summaries.assignment import Assignment


def costs_by_site(solution: Solution) -> dict[str, Floats]:
    """The parts of each centre's cost, their sum, and any handling for a unit, if serving has a price."""
    problem, supply = solution.problem, solution.supply
    if not problem.is_in_money or problem.objective.quantity != "travel":
        return {}
    parts = {"transport_cost": problem.rate * solution.score.transport}
    if supply is not None:
        parts["inbound_cost"] = np.bincount(supply.center, supply.cost, solution.k).astype(float)
    if (handling := problem.attribute("handling", solution.ids)).any():
        parts["handling_cost"] = handling * solution.score.loads
    parts["cost_to_serve"] = sum(parts.values(), problem.attribute("cost", solution.ids))
    return parts | ({"handling": handling} if handling.any() else {})


@dataclass(frozen=True, eq=False)
class CostToServe:
    """Gives each row its own transport, and its load's share of all that its site costs besides.

    A row that is left unserved costs what the objective charges for it.
    """

    assignment: Assignment
    rate: float
    for_a_unit: Floats
    """Of load, at each centre."""

    def __call__(self, block: Block) -> Floats:
        labels, _, weights, loads, unserved, rows = self.assignment.served(block)
        unit_costs = self.assignment.unit_costs(block)
        weights = np.ones(len(labels)) if weights is None else weights
        lengths = np.where(weights > 0, np.where(unserved, self.assignment.max_cost, unit_costs), 0.0)
        overheads = np.where(unserved, 0.0, self.for_a_unit[labels]) * (weights if loads is None else loads)
        costs = self.rate * weights * lengths + overheads
        return costs if rows is None else np.bincount(rows, costs, len(block.points)).astype(float)


def added_columns(solution: Solution) -> AddedColumns:
    """What the assignments add to each row, under a measured solution."""
    if not (parts := costs_by_site(solution)):
        return AddedColumns(solution.assignment, solution.titles, {})
    loads, overheads = solution.score.loads, parts["cost_to_serve"] - parts["transport_cost"]
    cost = CostToServe(
        solution.assignment, solution.problem.rate, overheads / np.where(loads > 0, loads, np.inf)
    )
    return AddedColumns(solution.assignment, solution.titles, {"cost_to_serve": cost})
