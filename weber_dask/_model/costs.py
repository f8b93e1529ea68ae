"""The parts of a plan's cost."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .formulation import Formulation
from .objectives import TotalCost
from .score import Score
from .sites import SiteTable

PARTS = ("transport", "inbound", "handling", "sites", "closing", "suppliers", "unserved")


class Supply(NamedTuple):
    """The flows from suppliers to centres, with an entry for each that is not zero."""

    supplier: Indices
    center: Indices
    amount: Floats
    cost: Floats
    """In money, with the supplier's price."""

    def fixed_cost(self, suppliers: SiteTable) -> float:
        """The own costs of the suppliers that send anything."""
        return float(suppliers.cost[np.unique(self.supplier)].sum())


def further_costs(
    problem: Formulation, ids: Indices, score: Score, supply: Supply | None
) -> dict[str, float]:
    """Money for the `PARTS` that are neither in the objective's value nor the costs of open sites."""
    costs = {"handling": problem.handling_cost(ids, score.loads), "closing": problem.closing_cost(ids)}
    if supply is not None and isinstance(problem.objective, TotalCost):
        costs |= {
            "inbound": float(supply.cost.sum()),
            "suppliers": supply.fixed_cost(problem.objective.suppliers),
        }
    return costs


def costs_of(problem: Formulation, ids: Indices, score: Score, supply: Supply | None) -> dict[str, float]:
    """Money for each of the `PARTS`. Under another objective than the total, its value counts as unserved."""
    whole = problem.rate * score.objective
    transport = whole if isinstance(problem.objective, TotalCost) else 0.0
    if transport and problem.objective.outlier_distance is not None:
        transport = min(problem.rate * float(score.transport.sum()), whole)
    return dict.fromkeys(PARTS, 0.0) | {
        "transport": transport,
        **further_costs(problem, ids, score, supply),
        "sites": problem.site_cost(ids),
        "unserved": whole - transport,
    }
