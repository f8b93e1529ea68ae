"""What one pass says of the prices: the next ones, or the final plan.

A pass gives each centre's exact load and a sample of the points near borders (see `MeasureBorders`). Weighted
to stand for all the rows, that sample gives the next prices. Once they would move next to nothing, the
sampled rows are allocated as themselves while all others stay put, and those that leave the price rule become
its exceptions.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._summaries.capacity.borders import N_BANDS, Borders
from ..._summaries.capacity.points import LoadedPoints
from ..._summaries.capacity.priced import (
    UNSERVED,
    Choices,
    Flows,
    PricedAssignment,
    PriceRule,
    choose,
    no_flows,
)
from ..._summaries.draws import Drawn, DrawnRows
from .allocation import allocate
from .plan import Allocation
from .terms import Limits

_HEAVY = 2e-3  # A point is heavy if it has this share of a centre's mean load.
_CLOSE_CALL = 1e-9


def exceptions(
    points: LoadedPoints, numbers: Indices, chosen: Choices, prices: Floats, flows: Flows
) -> Flows:
    """The flows that the rule's choices do not give, or give so narrowly that another processor might not."""
    scale = np.abs(chosen.costs) + points.loads * np.abs(prices).max()
    close = (chosen.margins <= _CLOSE_CALL * scale) & (points.tilts is None)
    listed = flows.take((flows.labels != chosen.labels[flows.rows]) | (flows.shares < 1) | close[flows.rows])
    return listed._replace(rows=numbers[listed.rows])


@dataclass(frozen=True, eq=False)
class BorderSample:
    """What one pass with an assignment found."""

    assignment: PricedAssignment
    borders: Borders
    limits: Limits
    whole: bool

    @cached_property
    def rows(self) -> DrawnRows:
        return Drawn(0.0, sum((drawn.pieces for drawn in self.borders.drawn), ())).joined()

    @cached_property
    def points(self) -> LoadedPoints:
        assignment, (_, numbers, places, weights, loads) = self.assignment, self.rows
        metric = assignment.metric
        return assignment.rule.points(
            metric, assignment.costing, numbers, metric.embed(places), weights, loads
        )

    @cached_property
    def chosen(self) -> Choices:
        return choose(self.points, self.assignment.embedded_centers, self.assignment.rule.prices)

    @cached_property
    def factors(self) -> Floats:
        """How many times itself each row stands for, so that each centre has its exact load in each band."""
        sizes = [sum(len(piece.numbers) for piece in drawn.pieces) for drawn in self.borders.drawn]
        thresholds = np.repeat([drawn.threshold for drawn in self.borders.drawn], sizes)
        cells = (self.chosen.labels + 1) * (N_BANDS + 1) + np.repeat(np.arange(N_BANDS), sizes)
        loads, exact = self.points.loads, self.borders.loads.ravel()
        certain = loads >= thresholds
        rest = exact - np.bincount(cells, loads * certain, len(exact))
        each = rest / np.maximum(np.bincount(cells, ~certain, len(exact)), 1)
        return np.where(certain, 1.0, np.maximum(each[cells] / loads, 1.0))

    @cached_property
    def estimate(self) -> Allocation:
        """The best shared plan for all the rows, as far as the sample tells."""
        return self._allocated(self.factors, whole=False)

    @property
    def unsure_load(self) -> float:
        """The load that the estimate moves by way of rows that only stand for others."""
        flows = self.estimate.flows
        moved = (flows.labels != self.chosen.labels[flows.rows]) * flows.shares
        return float((moved * (self.points.loads * (self.factors - 1))[flows.rows]).sum())

    def next_rule(self) -> PriceRule:
        """The estimate's prices. If it shares a heavy point that must go whole, heavy ones are listed."""
        rule, flows = self.assignment.rule, self.estimate.flows
        heavy: Mask = (self.factors == 1) & (
            self.points.loads > _HEAVY * self.borders.loads.sum() / len(rule.prices)
        )
        if not (self.whole and heavy[flows.rows[flows.shares < 1]].any()):
            return replace(rule, prices=self.estimate.prices)
        packed = self._allocated(self.factors, whole=True).flows
        pinned = packed.take(heavy[packed.rows])
        listed = Flows.ordered(rule.listed, pinned._replace(rows=self.rows.numbers[pinned.rows]))
        return replace(rule, prices=self.estimate.prices, listed=listed)

    @cached_property
    def _final(self) -> Allocation:
        return self._allocated(1.0, whole=self.whole)

    @property
    def breach(self) -> float:
        """The load beyond limits, over all the rows, once the sampled ones are allocated as themselves."""
        rows, labels, shares = self._final.flows
        loads: Floats = np.add(self._settled(1.0), self._held(labels, shares * self.points.loads[rows]))
        forbidden = self.assignment.costing.max_cost == np.inf and loads[0] > 1e-12 * loads.sum()
        return float(np.abs(self.limits.breaches(loads[1:])).sum() + forbidden * loads[0])

    def finished(self) -> tuple[PriceRule, float]:
        """The rule with the sampled rows allocated as themselves, and its cost."""
        rule, final = self.assignment.rule, self._final
        listed = exceptions(self.points, self.rows.numbers, self.chosen, rule.prices, final.flows)
        cost = self.borders.cost + final.cost - self.chosen.costs.sum()
        return replace(rule, listed=Flows.ordered(rule.listed, listed)), cost

    def _held(self, labels: Labels, loads: Floats) -> Floats:
        return np.bincount(labels - UNSERVED, loads, len(self.borders.loads)).astype(np.float64)

    def _settled(self, factors: Floats | float) -> Floats:
        """The load of the rows that the sample does not stand for, after a first entry for the unserved."""
        settled: Floats = self.borders.loads.sum(axis=1) - self._held(
            self.chosen.labels, self.points.loads * factors
        )
        return settled

    def _allocated(self, factors: Floats | float, *, whole: bool) -> Allocation:
        assignment, limits = self.assignment, self.limits.less(self._settled(factors)[1:], whole=whole)
        points = self.points.take(slice(None), factors)
        if not len(points):
            return Allocation(no_flows(), assignment.prices, 0.0, 0.0)
        return allocate(points, assignment.embedded_centers, limits, assignment.rule.prices, whole=whole)
