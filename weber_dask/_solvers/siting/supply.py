"""What it takes to get a site its load: handling, and the flows from suppliers.

A supplier's *scarcity* is what one more unit of its capacity would save, and is infinite if it is closed. A
site's *charge* for a unit of load is its handling, plus the least that any supplier asks with its scarcity.
At the right scarcities the charges are just further prices of the sites, which is how a pass sees them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._model.formulation import Formulation
from ..._model.objectives import TotalCost
from ..._model.rules import Handling, Rule, Suppliers
from ..._model.score import Supply
from ..._model.sites import SiteTable
from ..._summaries.assignment import Assignment
from ..._summaries.capacity.points import Costing, LoadedPoints
from ..._summaries.capacity.priced import PricedAssignment, PriceRule
from .transport import Allocation, Limits, Transport, split_plan

_PROHIBITIVE = 1e100
_MOST_SWAPPED = 12  # Of optional suppliers. With more, the integer program finds the swaps.


class Sourcing(NamedTuple):
    """The cheapest way to supply some loads."""

    supply: Supply
    scarcities: Floats
    shortage: float
    """The load that gets no supply."""


@dataclass(frozen=True, eq=False)
class Inbound:
    """The ways in to some sites. Handling alone counts as one supplier that has no limit and asks nothing."""

    money: Floats
    """For a unit from each supplier to each site; infinite if it is barred."""
    handling: Floats
    suppliers: SiteTable
    rate: float
    scarcities: Floats
    """A guess, but the closed suppliers stay closed."""
    settled: Floats | float = 0.0
    """The load that the sites have besides that of the points at hand."""

    @classmethod
    def of(
        cls,
        problem: Formulation,
        rules: Sequence[Rule],
        centers: Floats,
        ids: Indices,
        scarcities: Floats | None = None,
    ) -> Self | None:
        """None if none of the rules charges for load."""
        rule = next((rule for rule in rules if isinstance(rule, Suppliers)), None)
        has_handling = any(isinstance(rule, Handling) for rule in rules)
        if rule is None and not has_handling:
            return None
        table = SiteTable(np.zeros((1, 0))) if rule is None else rule.table
        money = np.zeros((1, len(ids))) if rule is None else rule.unit_costs(problem.metric, centers, ids)
        if rule is None or scarcities is None or len(scarcities) != len(table):
            scarcities = np.zeros(len(table))
        scarcities = np.where(np.isfinite(scarcities), scarcities, np.inf)  # JSON has lost the infinities.
        return cls(money, problem.attribute("handling", ids) * has_handling, table, problem.rate, scarcities)

    @property
    def costs(self) -> Floats:
        """With the handling, in the objective's units, and infinite from closed suppliers."""
        return np.where(self.scarcities[:, None] < np.inf, (self.money + self.handling) / self.rate, np.inf)

    @property
    def dearest(self) -> float:
        return float(self.costs.max(where=self.costs < np.inf, initial=0.0))

    @property
    def charges(self) -> Floats:
        """0 for a site that no supplier reaches, which is given no room instead."""
        return np.where(self.is_reached, (self.costs + self.scarcities[:, None]).min(axis=0), 0.0)

    @property
    def is_reached(self) -> Mask:
        reached: Mask = np.isfinite(self.costs).any(axis=0)  # type: ignore[assignment]
        return reached

    def spread_over(self, load: float) -> Self:
        """With each supplier's own cost in its price, as if it sent all that it can of this load."""
        amounts = np.minimum(self.suppliers.capacity, load)
        unit_costs = self.suppliers.cost / np.where(amounts > 0, amounts, 1)
        return replace(self, money=self.money + unit_costs[:, None])

    def sourcing(self, loads: Floats) -> Sourcing:
        """A transport problem in which the sites are the points, and the suppliers have the room."""
        n_suppliers, costs, sites = len(self.suppliers), self.costs, np.flatnonzero(loads > 0)
        is_open, scarcities = self.scarcities < np.inf, np.zeros(n_suppliers)
        shares = (costs.argmin(axis=0)[sites, None] == np.arange(n_suppliers)).astype(np.float64)
        if (loads[sites] @ shares > self.suppliers.capacity).any():
            penalty = 4.0 * (n_suppliers + 1) * (self.dearest or 1.0)
            options = np.tile(np.arange(n_suppliers + 1, dtype=np.int32), (len(sites), 1))
            table = loads[sites, None] * np.column_stack([np.full(len(sites), penalty / 2), costs.T[sites]])
            limits = Limits(np.zeros(n_suppliers + 1), np.append(np.inf, self.suppliers.capacity))
            problem = Transport(options, table, table, loads[sites], limits, penalty)
            shares, prices = problem.solved(limits.lower)
            shares, scarcities = shares[:, 1:], prices[1:]
        amounts = np.where((costs.T[sites] < np.inf) & (shares > 1e-10), shares * loads[sites, None], 0.0).T
        sources, places = np.nonzero(amounts)
        flows = sources, sites[places], amounts[sources, places]
        shortage = float(loads.sum() - amounts.sum())
        supply, scarcities = (
            Supply(*flows, flows[2] * self.money[flows[:2]]),
            np.where(is_open, scarcities, np.inf),
        )
        return Sourcing(supply, scarcities, shortage if shortage > 1e-9 * loads.sum() else 0.0)

    def cost(self, loads: Floats) -> float:
        """Of all that these loads need, in the objective's units."""
        supply = self.sourcing(loads).supply
        money = supply.cost.sum() + supply.fixed_cost(self.suppliers) + self.handling @ loads
        return float(money) / self.rate

    def chosen_for(self, loads: Floats) -> "Inbound":
        """With those optional suppliers open that local search finds cheapest for these loads."""
        optional = np.flatnonzero(self.suppliers.cost > 0)

        def opened(is_open: Mask) -> "Inbound":
            return replace(self, scarcities=np.where(is_open, 0.0, np.inf))

        def rank(is_open: Mask) -> tuple[float, float]:
            supply, _, shortage = opened(is_open).sourcing(loads)
            return float(np.float32(shortage)), float(supply.cost.sum()) + supply.fixed_cost(self.suppliers)

        best = self.suppliers.cost == 0
        best[opened(np.ones(len(best), bool)).spread_over(loads.sum()).sourcing(loads).supply.supplier] = True
        least, before = rank(best), None
        while least != before:
            before, moves = least, [[own] for own in optional]
            if len(optional) <= _MOST_SWAPPED:
                moves += map(list, product(optional[best[optional]], optional[~best[optional]]))
            for move in moves:
                tried = best ^ np.isin(np.arange(len(best)), move)
                if (found := rank(tried)) < least:
                    best, least = tried, found
        return opened(best)

    def allocation(
        self,
        points: LoadedPoints,
        centers: Floats,
        limits: Limits,
        prices: Floats,
        whole: bool,
        start: Labels | None,
    ) -> Allocation:
        """The cheapest with its handling and supply. Whole points are packed at the split plan's charges."""
        found, limits = self, Limits(*(np.where(self.is_reached, own, 0.0) for own in limits))

        def solve(problem: Transport, guess: Floats) -> tuple[Floats, Floats]:
            nonlocal found
            shares, guess, scarcities = found._solved(problem, guess)
            found = replace(self, scarcities=scarcities)
            return shares, guess

        prices = prices + self.charges
        problem, shares, prices = split_plan(points, centers, limits, prices, start, solve, self.dearest)
        charges = np.append(0.0, found.charges)
        problem = problem.charged(charges)
        prices = np.where(np.isclose(prices, charges, 1e-9, 0), 0.0, prices - charges)
        if whole:
            split, shares = problem.held(shares), problem.rounded(shares, prices, start)
            if self.sourcing(problem.held(shares)[1:] + self.settled).shortage:
                # No site may then take more than it did when the points were split.
                upper = np.append(problem.limits.upper[0], np.maximum(split, problem.limits.lower)[1:])
                problem = replace(problem, limits=problem.limits._replace(upper=upper))
                shares = problem.rounded(*problem.solved(prices), None)
        allocation = problem.allocation(shares, prices, points.costing.finite_surcharge)
        return allocation._replace(scarcities=found.scarcities)

    def _solved(self, problem: Transport, guess: Floats) -> tuple[Floats, Floats, Floats]:
        """The shares that are cheapest with their supply, the prices with the charges, and the scarcities.

        Limited suppliers make it a transshipment problem, which is stated as a transport problem. Each site
        has a stand-in point as large as its room. What the real points leave of that room is filled by the
        stand-in for nothing, and the rest of the stand-in must go to suppliers, which count as further sites.
        """
        (n, width), k, n_suppliers = problem.costs.shape, len(self.handling), len(self.suppliers)
        costs, load = np.where(self.is_reached, self.costs, 0.0), problem.loads.sum()
        if (self.suppliers.capacity >= load + np.sum(self.settled)).all():
            charges = np.append(0.0, costs.min(axis=0))
            shares, prices = problem.charged(charges).solved(guess - charges)
            return shares, prices + charges, np.where(self.scarcities < np.inf, 0.0, np.inf)
        lower, upper = problem.limits.lower[1:], problem.limits.upper[1:]
        upper = np.minimum(upper, np.maximum(2 * load, lower))
        # The least load and the settled one need a supply in any case, so they have a second stand-in.
        loads = np.append(upper - np.minimum(lower, upper), lower + self.settled)
        options = np.tile(np.arange(k, k + n_suppliers + 1, dtype=np.int32), (2 * k, 1))
        options[:, 0] = np.tile(np.arange(1, k + 1), 2)
        table = np.column_stack([np.repeat([0.0, np.inf], k), np.tile(costs.T, (2, 1))])
        options = options[loads > 0]
        table = table[loads > 0] * loads[loads > 0, None]
        loads = loads[loads > 0]
        limits = Limits(
            np.concatenate([[0.0], np.where(lower > 0, upper, 0.0), np.zeros(n_suppliers)]),
            np.concatenate([problem.limits.upper[:1], upper, self.suppliers.capacity]),
        )
        table, options = _stacked(problem.costs, table, np.inf), _stacked(problem.options, options, 0)
        whole = Transport(options, table, table, np.append(problem.loads, loads), limits, problem.penalty)
        shares, prices = whole.solved(np.append(guess, np.nan_to_num(self.scarcities, posinf=0.0)))
        scarcities = np.where(self.scarcities < np.inf, prices[k + 1 :], np.inf)
        # An idle site's price may lie anywhere below its charge.
        floors = np.where(lower > 0, -np.inf, (costs + prices[k + 1 :, None]).min(axis=0))
        return shares[:n, :width], np.append(prices[0], np.maximum(prices[1 : k + 1], floors)), scarcities


def _stacked(first: Any, second: Any, filling: float) -> Any:
    width = max(first.shape[1], second.shape[1])
    padded = (
        np.pad(own, ((0, 0), (0, width - own.shape[1])), constant_values=filling) for own in (first, second)
    )
    return np.vstack(list(padded))


def supply_of(problem: Formulation, ids: Indices, assignment: Assignment, loads: Floats) -> Supply | None:
    """The flows from the suppliers that an assignment has open, for the exact loads of its centres."""
    if not any(isinstance(rule, Suppliers) for rule in problem.all_rules):
        return None
    scarcities = assignment.allocation.get("scarcities")
    inbound = Inbound.of(problem, problem.all_rules, assignment.centers, ids, scarcities)
    assert inbound is not None
    return inbound.sourcing(loads).supply


def cheapest_assignment(problem: Formulation, ids: Indices, inbound: Inbound | None) -> PricedAssignment:
    """Each point to the site that it must keep, or else to the cheapest of these, whatever their limits."""
    centers, prices = problem.metric.canonical(problem.sites.places[ids]), np.zeros(len(ids))
    rule = PriceRule(prices, tariff=problem.tariff and problem.tariff.at(ids))
    if inbound is not None:
        charges = np.where(inbound.is_reached, inbound.charges, _PROHIBITIVE)
        rule = replace(rule, prices=charges, charges=charges)
    costing = Costing(TotalCost(outlier_distance=problem.objective.outlier_distance))
    return PricedAssignment(problem.metric, centers, costing, prices, rule)
