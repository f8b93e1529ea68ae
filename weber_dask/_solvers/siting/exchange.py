"""The heuristic for the least total distance under a required share, without capacities.

It anneals over swaps, and crosses back and forth over the edge of what is allowed. So it gets from one tight
cover to another, which a fixed surcharge seldom does.
"""

import math

import numpy as np
from scipy import sparse

from ..._kernels.exchange import ExchangeTerms, Nearby, exchange_sites
from ..._model.rules import RequiredShare
from .instance import SiteSet
from .plan import Plan, allocate, best_of
from .starts import pool

_WORK, _MOST_SWEEPS = 2e8, 2000  # Pairs to look at for a unit of effort, and how often at most at each.
_FEW_PAIRS, _MOST_PAIRS = 200_000, 3e6


def improved(plan: Plan, effort: float, rng: np.random.Generator, *, keeps_costs: bool = False) -> Plan:
    """A plan that is no worse. With `keeps_costs` the sites' costs may not rise, and are not minimised."""
    instance, share, n_fixed = plan.instance, plan.instance.rule(RequiredShare), len(plan.instance.fixed)
    assert share is not None
    count, allowance = instance.count.less(n_fixed), share.allowance(instance)
    for share_near in (0.3, 0.7):
        k = len(plan.sites) - n_fixed
        if instance.deadline.has_passed or not count.fewest <= k <= count.most:
            break
        sites, nearby = _nearby(plan, share, share_near, rng)
        costs = instance.opening[sites.ids]
        money = (float(costs[:k].sum()) * (1 + 1e-13), 0.0) if keeps_costs else (math.inf, 1.0)
        terms = ExchangeTerms(*map(float, (share.radius, allowance, instance.objective.max_cost, *money)))
        sweep = len(nearby.points) + len(sites) * (2 * k + 20)
        work, chosen = min(_WORK * effort, _MOST_SWEEPS * sweep * max(effort, 1)), np.arange(len(sites) + 1)
        attributes = costs, instance.is_new(sites)
        descent = 30.0 * sweep + 30.0 * k * len(nearby.weights), 0.0
        for limit, heat in (descent, (work / 4, 0.3), (work / 4, 0.03), (work / 2, 0.01), descent):
            k = exchange_sites(nearby, terms, attributes, count, limit, heat, chosen, k, rng)
        before, plan = plan, best_of(plan, allocate(instance, instance.fixed + sites[chosen[:k]]))
        if plan is before:
            break
    return plan


def _nearby(
    plan: Plan, share: RequiredShare, share_near: float, rng: np.random.Generator
) -> tuple[SiteSet, Nearby]:
    """The sites to choose from, the plan's first, and the points near each."""
    instance, demand = plan.instance, plan.instance.demand
    metric, reach = instance.problem.metric, np.full(len(demand), np.inf)
    if share.share == 1 and not plan.violation:
        reach[:] = share.radius
    elif len(demand) * instance.n_sites > _FEW_PAIRS:
        # One swap leaves a point no farther than from its second nearest site.
        second = metric.two_nearest(demand.embedded, instance.embed(plan.sites))[2]
        reach = np.maximum(1.2 * second, share.radius)
    reach = np.minimum(reach, demand.fixed_distances)
    # A point has about three in k of all the sites within its reach.
    size = _MOST_PAIRS * max(len(plan.sites) / 3, 1) / len(demand)
    sites = pool(instance, plan.sites, size, rng, share_near)[len(instance.fixed) :]
    starts, labels, distances = demand.pairs_within(sites, reach)
    pairs = sparse.csr_array((distances, labels, starts), shape=(len(demand), len(sites))).tocsc()
    # A point that loses all its listed sites is somewhere beyond its reach, or has no way to any site.
    far = 1e3 * max(distances.max(initial=0.0), share.radius) + 1e-100
    fallbacks = np.minimum(np.minimum(1.5 * reach + 1e-100, far), demand.fixed_distances)
    lists = pairs.indptr.astype(np.int64), pairs.indices.astype(np.int32, copy=False), pairs.data
    return sites, Nearby(*lists, np.array(demand.weights), fallbacks)
