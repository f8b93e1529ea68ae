"""How well a set of centres serves all the points, and the flows that supply them."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Block, Passes
from .._summaries.assignment import Assignment
from .._summaries.service import MeasureService
from .._summaries.statistics import Statistics
from .objectives import MarketShare, Objective
from .reach import refusing_stranded
from .sites import SiteTable

PARTS = ("transport", "inbound", "handling", "sites", "closing", "suppliers", "unserved")
"""Of a plan's cost."""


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


@dataclass(frozen=True, eq=False)
class Score:
    """Exact figures, never smoothed or estimated. NaN stands for one that is not known."""

    objective: float
    total_distance: float
    """Weight times distance, with outliers at the outlier distance."""
    max_distance: float
    """Of a point of positive weight, outliers included."""
    covered: float | None
    """The share of the weight within the objective's radius, if it has one."""
    counts: Indices
    """For each centre, its rows of positive weight. Outliers count in none of these four."""
    weights: Floats
    costs: Floats
    """Weight times distance."""
    loads: Floats
    lane_costs: Floats | None = None
    """What each centre's transport costs, in the objective's units, if lanes have costs of their own."""
    captured: Floats | None = None
    """The weight that each centre wins from competitors, if there are any."""

    @property
    def transport(self) -> Floats:
        return self.costs if self.lane_costs is None else self.lane_costs

    @classmethod
    def unknown(cls, k: int) -> Self:
        nothing = np.full(k, np.nan)
        return cls(math.nan, math.nan, math.nan, None, np.zeros(k, np.int64), nothing, nothing, nothing)

    @property
    def mean_distances(self) -> Floats:
        """For each centre; 0 if it serves nothing."""
        return self.costs / np.where(self.weights > 0, self.weights, 1)

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.objective)


def scored(
    objective: Objective, assignment: Assignment, statistics: Statistics, attractions: Floats | None = None
) -> Passes[Score]:
    """The score that goes with the sums of a pass. Only a radius, lanes and competitors need further passes.

    Against competitors, the centres' `attractions` are needed.
    """
    covered, lane_costs = None, None
    if math.isinf(statistics.objective) and objective.quantity == "travel":
        yield from refusing_stranded(assignment)
    asked = {
        "service": None if objective.radius is None else MeasureService(assignment, [objective.radius]),
        "gains": objective.gains(assignment, attractions),
    }
    summaries = {name: summary for name, summary in asked.items() if summary is not None}
    found = dict(zip(summaries, (yield list(summaries.values())), strict=True)) if summaries else {}
    service, gains = found.get("service"), found.get("gains")
    if service is not None:
        [(_, covered)] = service.shares_within
    value = objective.value(assignment, statistics, service) if gains is None else float(gains[-1])
    if assignment.has_lanes:
        [lane_costs] = yield [_MeasureLaneCosts(assignment)]
        value = float(lane_costs.sum()) + max(statistics.objective - float(statistics.costs.sum()), 0.0)
    return Score(
        (yield from value) if isinstance(value, Generator) else value,
        statistics.objective,
        statistics.farthest,
        covered,
        statistics.counts,
        statistics.weights,
        statistics.costs,
        statistics.weights if statistics.loads is None else statistics.loads,
        lane_costs,
        gains[:-1] if gains is not None and isinstance(objective, MarketShare) else None,
    )


@dataclass(frozen=True)
class _MeasureLaneCosts:
    assignment: Assignment

    def measure(self, block: Block) -> Floats:
        served = self.assignment.served(block)
        costs = np.where(served.unserved, 0.0, self.assignment.unit_costs(block))
        costs = costs if served.weights is None else costs * served.weights
        return np.bincount(served.labels, costs, len(self.assignment.centers)).astype(np.float64)

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right
