"""Open sites, who serves which point, and how good that is."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._model.rules import RequiredShare
from ..._summaries.capacity.priced import UNSERVED, Flows
from .instance import Instance, SiteSet
from .supply import Inbound, Sourcing
from .transport import Allocation, allocate_loads


class Rank(NamedTuple):
    """Lower is better, and an earlier field counts before a later one."""

    violation: float
    n_required: int
    """The number of sites, where the fewest that keep the rules are sought."""
    cost: float
    n_spare: int
    """The number of sites, where it is free and nothing else decides it."""
    total_distance: float

    @classmethod
    def of(cls, instance: Instance, k: int, violation: float, cost: float, total: float) -> "Rank":
        """Figures are rounded, so that the last bits of one do not outweigh the next."""
        problem = instance.problem
        n_spare = k * (problem.seeks_fewest or problem.seeks_natural_k)
        n_required = n_spare * (problem.seeks_natural_k or instance.required_share > 0)
        n_required *= not violation
        return cls(float(f"{violation:.7g}"), n_required, float(f"{cost:.13g}"), n_spare, total)


@dataclass(frozen=True, eq=False)
class Plan:
    """`weights`, `distances` and `is_served` have an entry for each of the `flows`."""

    instance: Instance
    sites: SiteSet
    allocation: Allocation

    @property
    def flows(self) -> Flows:
        """Which point sends what share of itself to which of the `sites`."""
        return self.allocation.flows

    @property
    def distances(self) -> Floats:
        """Infinite where the demand is not served."""
        return self.allocation.distances

    @cached_property
    def weights(self) -> Floats:
        return self.instance.demand.weights[self.flows.rows] * self.flows.shares

    @cached_property
    def is_served(self) -> Mask:
        return np.not_equal(self.flows.labels, UNSERVED)

    @cached_property
    def loads(self) -> Floats:
        """Of each site."""
        rows, labels, shares = self.flows
        loads = np.bincount(labels - UNSERVED, self.instance.demand.loads[rows] * shares, len(self.sites) + 1)
        return loads[1:].astype(np.float64)

    @cached_property
    def sourcing(self) -> Sourcing:
        """Of an instance with suppliers."""
        inbound = self.instance.inbound(self.sites, self.allocation.scarcities)
        assert inbound is not None
        return inbound.sourcing(self.loads)

    def charges_at(self, sites: SiteSet) -> Floats:
        """What a unit of load would pay for handling and supply at any sites, with this plan's suppliers."""
        inbound = self.instance.inbound(sites, self.allocation.scarcities)
        return np.zeros(len(sites)) if inbound is None else inbound.charges

    def costs_at(self, sites: SiteSet, rows: Indices, shares: Floats) -> Floats:
        """What shares of some points would pay at any sites, with those charges."""
        points = self.instance.points_at(sites).take(rows, shares)
        costs = points.costs(self.instance.embed(sites))
        inbound = self.instance.inbound(sites, self.allocation.scarcities)
        if inbound is None:
            return costs
        return np.where(inbound.is_reached, costs + points.loads[:, None] * inbound.charges, np.inf)

    @property
    def labels(self) -> Labels:
        """The site that has the largest share of each point."""
        return self.flows.largest().labels

    @cached_property
    def cover_distances(self) -> Floats:
        """`distances` or, under backup, those to each point's last backup."""
        backup = self.instance.problem.backup
        return self.distances if backup == 1 else self.instance.demand.ranked_distances(self.sites, backup)

    def weight_beyond(self, radius: float) -> float:
        return float(self.weights[self.cover_distances > radius].sum())

    def reach(self, allowance: float) -> float:
        """The least distance beyond which at most `allowance` of the weight lies."""
        return weighted_reach(self.cover_distances, self.weights, allowance)

    @cached_property
    def cost(self) -> float:
        """Of the objective, the open sites and the rules, in the objective's units."""
        instance = self.instance
        sites = float(instance.opening[self.sites.ids].sum())
        rules = sum(rule.cost(self) for rule in instance.rules)
        if instance.surcharge:
            rules += instance.surcharge * self.weight_beyond(instance.objective.radius)
        return instance.objective.cost(self) + sites + rules

    @cached_property
    def stranded(self) -> float:
        """The share of the demand that must be served and is not."""
        instance, flows = self.instance, self.flows
        if not instance.must_serve or self.is_served.all():
            return 0.0
        amounts = instance.points.weights if instance.is_nearest else instance.demand.loads
        amounts = np.where(amounts > 0, amounts, 1e-9 * (amounts.mean() or 1.0))
        return float((amounts[flows.rows] * flows.shares)[~self.is_served].sum() / amounts.sum())

    @cached_property
    def violation(self) -> float:
        """0 if the plan keeps every rule. Each site too many or too few counts 1."""
        instance, k = self.instance, len(self.sites)
        fewest, most, most_new = instance.count
        listed = self.sites.ids[~self.sites.is_free]
        miscounted = max(fewest - k, k - most, int(instance.is_new(self.sites).sum()) - most_new, 0)
        miscounted += len(listed) - len(np.unique(listed))
        return miscounted + self.stranded + sum(rule.violation(self) for rule in instance.rules)

    @cached_property
    def rank(self) -> Rank:
        instance = self.instance
        distances = np.minimum(self.distances, instance.problem.objective.outlier_distance or np.inf)
        total = float((self.weights * np.where(distances < np.inf, distances, 0.0)).sum())
        return Rank.of(instance, len(self.sites), self.violation, self.cost, total)

    @property
    def suffices(self) -> bool:
        """Whether there is no need to search on."""
        return not self.violation and (self.instance.is_feasibility or self.cost == 0)

    def under(self, instance: Instance) -> "Plan":
        """The same sites in another instance. The allocation stays too, if that instance allows."""
        if instance is self.instance:
            return self
        is_same = instance.demand is self.instance.demand
        kept = Plan(instance, self.sites, self.allocation)
        is_alike = is_same and instance.is_nearest == self.instance.is_nearest
        if is_alike and (instance.is_nearest or not kept.violation):
            return kept
        labels = self.labels if is_same else None
        _, _, prices, surcharge, scarcities = self.allocation
        return allocate(instance, self.sites, prices, labels, surcharge, scarcities)

    def moved_to(self, sites: SiteSet, more_rounds: int = 0) -> "Plan":
        """With other sites in the places of these, one for one."""
        _, _, prices, surcharge, scarcities = self.allocation
        return allocate(self.instance, sites, prices, self.labels, surcharge, scarcities, more_rounds)

    def repacked(self, work: float) -> "Plan":
        """After about so many nominal seconds of local search for a better single-source allocation."""
        size = min(len(self.instance.demand), 2500 + 50 * len(self.sites)) * min(len(self.sites), 24)
        return best_of(self, self.moved_to(self.sites, int(work / (2e-8 * size + 1e-5))))

    def only(self, order: Indices) -> "Plan":
        """With its sites in another order, which may leave out idle ones."""
        places = np.full(len(self.sites) + 1, UNSERVED, np.int32)
        places[order] = np.arange(len(order))
        flows, prices = self.flows._replace(labels=places[self.flows.labels]), self.allocation.prices[order]
        return Plan(self.instance, self.sites[order], self.allocation._replace(flows=flows, prices=prices))

    def without_idle_sites(self) -> "Plan":
        """New sites that serve nobody may cost nothing, but they take investment."""
        plan = self
        for label in np.setdiff1d(np.flatnonzero(self.instance.is_new(self.sites)), self.flows.labels)[::-1]:
            plan = best_of(plan.only(np.delete(np.arange(len(plan.sites)), label)), plan)
        return plan


def allocate(
    instance: Instance,
    sites: SiteSet,
    prices: Floats | None = None,
    labels: Labels | None = None,
    surcharge: float = 0.0,
    scarcities: Floats | None = None,
    more_rounds: int = 0,
) -> Plan:
    """A plan with these sites. The other arguments are those of `allocate_loads`.

    The `scarcities` also say which suppliers are open. Without them that is chosen here.
    """
    demand, prices = instance.demand, np.zeros(len(sites)) if prices is None else prices
    if instance.is_nearest or not len(sites):
        labels, distances = demand.nearest(sites)
        beyond = distances > min(instance.problem.objective.outlier_distance or np.inf, np.finfo(float).max)
        flows = Flows.whole(np.arange(len(demand)), np.where(beyond, UNSERVED, labels))
        return Plan(instance, sites, Allocation(flows, np.where(beyond, np.inf, distances), 0 * prices))
    share, inbound = instance.rule(RequiredShare), instance.inbound(sites, scarcities)

    def allocated(inbound: Inbound | None, whole: bool) -> Plan:
        allocation = allocate_loads(
            instance.points_at(sites),
            instance.embed(sites),
            instance.limits.at(sites.ids),
            prices,
            whole=whole,
            labels=labels if whole else None,
            allowance=np.inf if share is None else share.allowance(instance),
            surcharge=surcharge,
            inbound=inbound,
            more_rounds=more_rounds,
        )
        return Plan(instance, sites, allocation)

    if inbound is not None and scarcities is None and inbound.suppliers.cost.any():
        inbound = inbound.chosen_for(allocated(inbound.spread_over(demand.load), whole=False).loads)
    return allocated(inbound, instance.is_single_source)


def best_of(*plans: Plan) -> Plan:
    """The first of those with the least rank."""
    return min(plans, key=lambda plan: plan.rank)


def weighted_reach(distances: Floats, weights: Floats, allowance: float) -> float:
    if allowance == 0:
        return float(distances.max(where=weights > 0, initial=0.0))
    order = np.argsort(-distances)
    last = np.searchsorted(np.cumsum(weights[order]), allowance, side="right")
    return float(distances[order[min(int(last), len(order) - 1)]])
