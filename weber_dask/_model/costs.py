"""The parts of a plan's cost."""

from typing import NamedTuple

from .._arrays import Floats, Indices
from .formulation import Formulation
from .objectives import TotalCost
from .score import Score

PARTS = ("transport", "inbound", "handling", "sites", "closing", "suppliers", "unserved")


class Supply(NamedTuple):
    """The flows from suppliers to centres, with an entry for each that is not zero."""

    supplier: Indices
    center: Indices
    amount: Floats
    cost: Floats
    """In money, with the supplier's price."""


def costs_of(problem: Formulation, ids: Indices, score: Score, supply: Supply | None) -> dict[str, float]:
    """Money for each of the `PARTS`. Under another objective than the total, its value counts as unserved."""
    whole = problem.rate * score.objective
    transport = whole if isinstance(problem.objective, TotalCost) else 0.0
    if transport and problem.objective.outlier_distance is not None:
        transport = min(problem.rate * float(score.costs.sum()), whole)
    return dict.fromkeys(PARTS, 0.0) | {
        "transport": transport,
        "inbound": 0.0 if supply is None else float(supply.cost.sum()),
        "sites": problem.site_cost(ids),
        "unserved": whole - transport,
    }
