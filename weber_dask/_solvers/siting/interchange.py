"""The heuristic for backup, gradual cover, a share in each group and market share: iterated swaps.

In these a point depends on more than its nearest site, or the groups compete for sites. A first round
searches a wide pool of sites on few points. Later ones search around the plan's sites on more points, and
for free sites that is a pattern search, which needs no gradient and keeps to any region.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._kernels.interchange import Reaches
from ..._model.objectives import Coverage, MarketShare
from ..._model.objectives.market_share import Rivalry
from ..._model.rules import CoverEach, RequiredShare
from .instance import Demand, Instance, SiteSet, calibrated
from .iterated_swaps import IteratedSwaps
from .plan import Plan, allocate, best_of
from .relocate import rim_places, rings
from .starts import limited, pool

_PAIRS_OF_A_WIDE_ROUND, _PAIRS_OF_A_CLOSE_ROUND, _MOST_MEASURED, _PROBES = 1e6, 3e6, 3e8, 200
_LEAST_POOL, _POOL_PER_SITE, _LEAST_ROWS, _ROWS_PER_SITE = 600, 15, 1500, 40
_WIDTHS, _FINE_WIDTHS = (0.4, 0.2, 0.1, 0.05, 0.025, 0.012), (6e-3, 3e-3, 1e-3, 3e-4, 1e-4)
_FAINT_ODDS, _NEAR_SITES = 1e-4, 4  # Where pairs are many, fainter pulls and farther sites are left out.


def supports(instance: Instance) -> bool:
    """Whether it is the heuristic for this instance."""
    objective = instance.objective
    is_graded = isinstance(objective, Coverage) and objective.is_gradual
    has_backup = instance.problem.backup > 1 and instance.rule(RequiredShare) is not None
    is_needed = is_graded or has_backup or not objective.is_separable or instance.rule(CoverEach) is not None
    return is_needed and instance.is_nearest


def improved(plan: Plan, effort: float, rng: np.random.Generator) -> Plan:
    """A plan that is no worse. It may have too many sites or too few."""
    instance, latest = plan.instance, plan
    if instance.count.most == len(instance.fixed):
        return best_of(plan, allocate(instance, instance.fixed))
    runners_up = plan.sites[:0]
    for _ in range(1 + round(math.sqrt(effort))):
        if plan.suffices or (instance.deadline.has_passed and not plan.violation):
            return plan
        found = _searched(plan, _wide_pool(plan, rng), _PAIRS_OF_A_WIDE_ROUND, max(effort, 0.02), rng)
        plan, latest, runners_up = best_of(plan, found.plan), found.plan, found.runners_up
        if found.saw_all and not instance.is_free:
            return plan
    latest = plan if latest.violation > 0.05 + plan.violation else latest
    is_small = instance.demand.is_complete and len(instance.demand) <= 3000
    widths = [*_WIDTHS, *_FINE_WIDTHS * is_small] if instance.is_free else [0.0] * 3
    while widths and not (plan.suffices or instance.deadline.has_passed):
        width, before = widths.pop(0), plan
        if instance.is_free:
            near = (
                rings(latest, width, rng) + latest.sites[latest.sites.is_free & (instance.problem.backup > 1)]
            )
        else:
            near = pool(instance, latest.sites, 8 * len(latest.sites) * len(widths), rng, share_near=1.0)
        sites = latest.sites.followed_by(
            instance.closable, runners_up[~runners_up.is_free], near[~near.is_free]
        )
        found = _searched(latest, sites + near[near.is_free], _PAIRS_OF_A_CLOSE_ROUND, effort / 20, rng)
        plan, runners_up = best_of(plan, found.plan), found.runners_up
        # A plan that breaks a share only through the noise of the sample is mended by the next round.
        latest = found.plan if found.plan.violation and len(widths) > 1 else plan
        if instance.is_free and before.cost - plan.cost > 0.01 * width * abs(before.cost):
            widths.insert(0, 0.8 * width)
    return plan


def _wide_pool(plan: Plan, rng: np.random.Generator) -> SiteSet:
    """The plan's sites first. Under backup a free place is there several times, as sites may share it."""
    instance, radius = plan.instance, _radius(plan.instance)
    size, weights = max(_LEAST_POOL, _POOL_PER_SITE * len(plan.sites)), instance.demand.weights
    if not instance.is_free:
        return pool(instance, plan.sites, 2 * size, rng, 0.2)
    if radius is not None and plan.cover_distances.max() > radius:
        is_beyond = plan.cover_distances > radius
        weights = weights / np.bincount(is_beyond, weights)[is_beyond.astype(int)]
    rows = np.argsort(rng.exponential(size=len(weights)) / weights)
    size //= instance.problem.backup
    places = instance.candidates[rows[:size]]
    if radius is not None:
        places += rim_places(instance, rows, radius, size, rng)
    return sum([places] * instance.problem.backup, plan.sites.followed_by(instance.closable))


class _Found(NamedTuple):
    plan: Plan
    runners_up: SiteSet
    """The sites that came closest to replacing one of the plan's."""
    saw_all: bool
    """Whether the search had every point and every site."""


def _searched(
    plan: Plan, sites: SiteSet, most_pairs: float, effort: float, rng: np.random.Generator
) -> _Found:
    """Search among `sites`, of which the plan's come first, on as many points as there is room for."""
    instance, demand = plan.instance, plan.instance.demand
    is_trimmed, rows = len(demand) * len(sites) > most_pairs / 3, np.arange(len(demand))
    if is_trimmed:
        probes = demand.take(rows[:: len(demand) // _PROBES + 1])
        n_pairs = len(probes.pairs_within(sites, _reach(plan, probes, sites, is_trimmed)).centers) + 1
        size = min(most_pairs * len(probes) / n_pairs, _MOST_MEASURED / len(sites))
        demand = _thinned(plan, int(max(size, _LEAST_ROWS, _ROWS_PER_SITE * len(plan.sites))), rng)
    pairs = _reaches(plan, demand, sites, is_trimmed)
    search = IteratedSwaps(replace(instance, demand=demand), sites, pairs, len(plan.sites), rng)
    chosen = limited(instance, sites[search.run(effort)], rng)
    saw_all = demand is instance.demand and len(sites) >= instance.n_sites
    return _Found(allocate(instance, chosen), sites[search.runners_up], saw_all)


def _radius(instance: Instance) -> float | None:
    """The radius that the objective or a rule counts by."""
    rule = instance.rule(RequiredShare) or instance.rule(CoverEach)
    if rule is None and not isinstance(instance.objective, Coverage):
        return None
    return float((rule or instance.objective).radius)


def _thinned(plan: Plan, size: int, rng: np.random.Generator) -> Demand:
    """About `size` points. In each group, the weight that the plan covers and leaves out stays exact."""
    demand, radius, each = plan.instance.demand, _radius(plan.instance), plan.instance.rule(CoverEach)
    if len(demand) <= size:
        return demand
    strata = np.zeros(len(demand), np.int64) if each is None else 2 * each.groups(demand)
    strata = strata + (plan.cover_distances > (np.inf if radius is None else radius))
    totals = np.bincount(strata, demand.weights).astype(np.float64)
    importance = demand.weights * (2 / demand.weight + 1 / totals[strata] / np.count_nonzero(totals))
    rows, factors = demand.evenly_drawn(importance, size, rng)
    thin = demand.take(rows, factors)
    return replace(thin, weights=calibrated(thin.weights, strata[rows], totals))


def _reach(plan: Plan, demand: Demand, sites: SiteSet, is_trimmed: bool) -> Floats:
    """For each point, the distance beyond which sites are left out."""
    problem, objective, reach = plan.instance.problem, plan.instance.objective, np.full(len(demand), np.inf)
    if isinstance(objective, Coverage):
        reach[:] = 0.0
    elif is_trimmed and isinstance(objective, MarketShare):
        nearest, pull = objective.rivalry(problem.metric, demand.embedded)
        reach = objective.law.reach(
            nearest, _FAINT_ODDS * pull / problem.attribute("attraction", sites.ids).max()
        )
    elif is_trimmed:
        reach = demand.ranked_distances(plan.sites, _NEAR_SITES)
    return np.minimum(np.maximum(reach, _radius(plan.instance) or 0.0), objective.outlier_distance or np.inf)


def _reaches(plan: Plan, demand: Demand, sites: SiteSet, is_trimmed: bool) -> Reaches:
    instance, reach = plan.instance, _reach(plan, demand, sites, is_trimmed)
    objective, each, radius = instance.objective, instance.rule(CoverEach), _radius(instance)
    starts, labels, distances = demand.pairs_within(sites, reach)
    depth, ceilings = instance.problem.backup, np.ones(len(demand))
    if isinstance(objective, MarketShare):
        rivalry = objective.rivalry(instance.problem.metric, demand.embedded)
        rivalry = Rivalry(*(np.repeat(own, np.diff(starts)) for own in rivalry))
        odds = objective.odds(distances, instance.problem.attribute("attraction", sites.ids)[labels], rivalry)
        # Greater odds would swamp the others in a sum from which they are taken again.
        depth, values = 0, np.minimum(odds, 1e9)
    elif isinstance(objective, Coverage):
        values = objective.missed(distances)
    else:
        far = np.where(reach < np.inf, 2 * reach, 1e3 * distances.max(initial=0.0) + 1)
        depth, values, ceilings = 1, distances, np.minimum(far, objective.max_cost)
    groups = np.zeros(len(demand), np.int64) if each is None else each.groups(demand)
    # If all must be covered, the lightest point counts as much as any.
    share = instance.required_share
    needs = np.ones(len(demand)) if share == 1 else demand.weights * bool(share)
    is_within = distances <= (radius or 0.0)
    return Reaches(
        starts,
        labels,
        values,
        is_within,
        demand.weights,
        ceilings,
        depth,
        groups,
        needs,
        instance.problem.backup,
    )
