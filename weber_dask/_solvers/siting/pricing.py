"""From a plan in memory to a rule for all the rows: a price for each site, and a list of exceptions.

A pass gives each site's exact load and a sample of the points near borders (see `MeasureBorders`). Weighted
to stand for all the rows, that sample gives the next prices. Once they would move next to nothing, the
sampled rows are allocated as themselves while all others stay put, and those that leave the rule become its
exceptions.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._model.objectives.objective import allowance
from ..._model.rules import RequiredShare, Suppliers
from ..._summaries.capacity.loads import N_BANDS, Borders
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
from ..._summaries.draws import DrawnRows
from .instance import Instance, SiteSet
from .plan import Plan
from .supply import Inbound
from .transport import Allocation, allocate_loads

_HEAVY = 2e-3  # A point is heavy if it has this share of a site's mean load.
_CLOSE_CALL = 1e-9
_TILT = 1e-6  # At most, as a share of the mean cost of a unit of load.


def priced(plan: Plan) -> tuple[PricedAssignment, float]:
    """The plan as a rule, and about what a unit of load costs. If it has all the rows, the rule is exact."""
    instance, (flows, _, prices, surcharge, scarcities) = plan.instance, plan.allocation
    costing, demand = instance.problem.costing(surcharge), instance.demand
    cost = float(plan.weights @ np.nan_to_num(costing.point_cost(plan.distances), posinf=0.0))
    scale = cost / (demand.load or 1.0) or 1.0
    points = replace(instance.points_at(plan.sites), costing=costing)
    if scarcities is not None and (suppliers := instance.rule(Suppliers)):
        # An optional supplier that sends nothing is not paid for, so it must stay idle.
        is_idle = ~np.isin(np.arange(len(scarcities)), plan.sourcing.supply.supplier)
        scarcities = np.where(is_idle & (suppliers.table.cost > 0) & demand.is_complete, np.inf, scarcities)
    rule = PriceRule(prices, _TILT * scale / len(prices), instance.slight, tariff=points.tariff)
    rule = _charging(rule, prices, instance.inbound(plan.sites, plan.allocation.scarcities))
    rule = replace(rule, scarcities=scarcities)
    if demand.numbers is not None:
        chosen = choose(points, instance.embed(plan.sites), rule.prices)
        rule = replace(rule, tilt=0.0, listed=_exceptions(points, demand.numbers, chosen, rule.prices, flows))
    return PricedAssignment(instance.problem.metric, plan.sites.centers, costing, prices, rule), scale


def _charging(rule: PriceRule, prices: Floats, inbound: Inbound | None) -> PriceRule:
    """The rule at these prices for room, and with the charges for handling and supply."""
    if inbound is None:
        return replace(rule, prices=prices)
    charges = inbound.charges
    return replace(rule, prices=prices + charges, charges=charges, scarcities=inbound.scarcities)


def unpriced(instance: Instance, sites: SiteSet, assignment: PricedAssignment) -> Plan:
    """The inverse of `priced`, for an instance that has all the rows."""
    numbers = instance.demand.numbers
    points = replace(instance.points_at(sites), costing=assignment.costing)
    listed = assignment.rule.listed
    assert numbers is not None
    labels = choose(points, assignment.embedded_centers, assignment.rule.prices).labels
    others = np.flatnonzero(~np.isin(numbers, listed.rows))
    listed = listed._replace(rows=np.searchsorted(numbers, listed.rows))
    flows = Flows.ordered(Flows.whole(others, labels[others]), listed)
    distances = points.take(flows.rows).distances_to(assignment.embedded_centers, flows.labels)
    return Plan(instance, sites, _allocation(assignment, flows, distances))


def _allocation(assignment: PricedAssignment, flows: Flows, distances: Floats) -> Allocation:
    surcharge = assignment.costing.finite_surcharge
    return Allocation(flows, distances, assignment.prices, surcharge, assignment.rule.scarcities)


def _exceptions(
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

    instance: Instance
    sites: SiteSet
    assignment: PricedAssignment
    borders: Borders

    @cached_property
    def rows(self) -> DrawnRows:
        return DrawnRows.joined(piece for drawn in self.borders.drawn for piece in drawn.pieces)

    @cached_property
    def points(self) -> LoadedPoints:
        assignment, (_, numbers, places, weights, loads, keys) = self.assignment, self.rows
        metric, costing = assignment.metric, assignment.costing
        return assignment.rule.points(metric, costing, numbers, keys, metric.embed(places), weights, loads)

    @cached_property
    def inbound(self) -> Inbound | None:
        return self.instance.inbound(self.sites, self.assignment.rule.scarcities)

    @cached_property
    def chosen(self) -> Choices:
        return choose(self.points, self.assignment.embedded_centers, self.assignment.rule.prices)

    @cached_property
    def factors(self) -> Floats:
        """How many times itself each row stands for, so that each site has its exact load in each band."""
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
        """The best split plan for all the rows, as far as the sample tells."""
        return self._allocated(self.factors, whole=False)

    @cached_property
    def final(self) -> Allocation:
        """Of the sampled rows as themselves."""
        return self._allocated(1.0, whole=self._is_whole)

    @property
    def unsure_share(self) -> float:
        """Of the load: what the estimate moves by way of rows that only stand for others."""
        flows = self.estimate.flows
        moved = (flows.labels != self.chosen.labels[flows.rows]) * flows.shares
        unseen = self.points.loads * (self.factors - 1)
        return float((moved * unseen[flows.rows]).sum() / (self.borders.loads.sum() or 1.0))

    def next_assignment(self) -> PricedAssignment:
        """At the estimate's prices. If that splits a heavy point that must go whole, those are listed."""
        rule, (flows, _, prices, surcharge, scarcities) = self.assignment.rule, self.estimate
        mean_load = self.borders.loads.sum() / len(prices)
        heavy: Mask = (self.factors == 1) & (self.points.loads > _HEAVY * mean_load)
        if self._is_whole and heavy[flows.rows[flows.shares < 1]].any():
            packed = self._allocated(self.factors, whole=True).flows
            pinned = packed.take(heavy[packed.rows])
            pinned = pinned._replace(rows=self.rows.numbers[pinned.rows])
            rule = replace(rule, listed=Flows.ordered(rule.listed, pinned))
        problem = self.instance.problem
        rule = _charging(rule, prices, self.instance.inbound(self.sites, scarcities))
        return PricedAssignment(problem.metric, self.sites.centers, problem.costing(surcharge), prices, rule)

    def finished(self) -> tuple[PricedAssignment, float]:
        """With the sampled rows allocated as themselves; and what all the points then cost."""
        old, flows = self.assignment, self.final.flows
        listed = _exceptions(self.points, self.rows.numbers, self.chosen, old.rule.prices, flows)
        rule = replace(old.rule, listed=Flows.ordered(old.rule.listed, listed))
        extras = self.points.lane_extras(flows.rows, flows.labels, self.final.distances)
        weights, before = self.points.weights[flows.rows] * flows.shares, self.chosen.costs
        after = weights * (old.costing.point_cost(self.final.distances) + extras)
        cost = self.borders.cost + after.sum(where=after < np.inf) - before.sum(where=before < np.inf)
        cost -= old.costing.finite_surcharge * self._beyond(self.final, 1.0)
        if self.inbound is not None:
            cost += self.inbound.cost(self._loads(self.final, 1.0)[1:])
        return PricedAssignment(old.metric, old.centers, old.costing, self.estimate.prices, rule), float(cost)

    def violations(self, allocation: Allocation, factors: Floats | float) -> tuple[float, float]:
        """Over all the rows: the share of the load beyond limits, and of the weight short of the share."""
        loads = self._loads(allocation, factors)
        forbidden = self.assignment.costing.max_cost == np.inf and loads[0] > 1e-12 * loads.sum()
        limits = self.instance.limits.at(self.sites.ids)
        excess = np.abs(limits.excess(loads[1:])).sum() + forbidden * loads[0]
        if self.inbound is not None:
            excess += self.inbound.sourcing(loads[1:]).shortage
        shortfall = max(self._beyond(allocation, factors) - self._allowance, 0.0)
        return float(excess / (loads.sum() or 1.0)), shortfall / self.borders.weight

    @property
    def _is_whole(self) -> bool:
        return not (self.instance.problem.capacity and self.instance.problem.capacity.split)

    @property
    def _allowance(self) -> float:
        share = self.instance.rule(RequiredShare)
        return np.inf if share is None else allowance(share.share, self.borders.weight)

    def _beyond(self, allocation: Allocation | None, factors: Floats | float) -> float:
        """The weight beyond the radius: of the rows that stay put, and of the sample's allocation."""
        radius, weights = self.assignment.costing.radius, self.points.weights * factors
        if radius is None:
            return 0.0
        was_beyond = (self.chosen.distances > radius) | (self.chosen.labels < 0)
        beyond = self.borders.beyond - weights[was_beyond].sum()
        if allocation is not None:
            rows, _, shares = allocation.flows.take(allocation.distances > radius)
            beyond += (weights[rows] * shares).sum()
        return float(beyond)

    def _loads(self, allocation: Allocation, factors: Floats | float) -> Floats:
        """Of all the rows, after a first entry for the unserved."""
        rows, labels, shares = allocation.flows
        return self._settled(factors) + self._held(labels, shares * (self.points.loads * factors)[rows])

    def _held(self, labels: Labels, loads: Floats) -> Floats:
        return np.bincount(labels - UNSERVED, loads, len(self.borders.loads)).astype(np.float64)

    def _settled(self, factors: Floats | float) -> Floats:
        """The load of the rows that the sample does not stand for, after a first entry for the unserved."""
        sampled = self._held(self.chosen.labels, self.points.loads * factors)
        return self.borders.loads.sum(axis=1) - sampled

    def _allocated(self, factors: Floats | float, *, whole: bool) -> Allocation:
        old, points = self.assignment, self.points.take(slice(None), factors)
        if not len(points):
            return _allocation(old, no_flows(), np.empty(0))
        settled = self._settled(factors)[1:]
        limits = self.instance.limits.at(self.sites.ids).less(settled, whole=whole)
        allowance = self._allowance * (1 - 1e-9) - self._beyond(None, factors)
        return allocate_loads(
            points,
            old.embedded_centers,
            limits,
            old.prices,
            whole=whole,
            allowance=allowance,
            surcharge=old.costing.finite_surcharge,
            inbound=self.inbound and replace(self.inbound, settled=np.maximum(settled, 0.0)),
        )
