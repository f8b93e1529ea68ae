"""The heuristic for sites with limits on their load: annealing in one region of the map after another.

Each round cuts the sites into regions afresh. Regions are independent and have their own random numbers, so
any number of threads gives the same answer. Each is also solved with a site fewer and with one more, so that
sites can go to where they are needed most.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._kernels.capacity.annealing import UNIFORMS_IN_A_TRIAL, anneal_sites
from ..._kernels.groups import sort_by_label
from ..._kernels.hashing import GOLDEN_FRACTION
from ..._kernels.site_kinds import FIXED, NEW, Cardinality
from ..._progress import advance
from ..._summaries.capacity.points import LoadedPoints
from ..._summaries.capacity.priced import UNSERVED
from ..._threads import on_threads
from .instance import Instance, SiteSet
from .plan import Plan, allocate, best_of
from .transport import with_unserved

# Annealing ends when the trials for each site that may move run out, or their work: points times open sites.
_TRIALS, _TRIALS_ON_A_SAMPLE, _WORK = 300, 80, 8e5
_MOST_PAID_SITES = 30  # Beyond these, the total work grows only slowly.
_TRIALS_IN_A_ROUND, _FEWEST_ROUNDS, _ROUNDS_TO_TRAVEL = 25, 4, 14
_HEAT = 0.02  # The first temperature, as a share of the mean cost of a cluster.

_SITES_IN_A_REGION = 11
_SITES_IN_A_DISTRICT = 700  # More are halved before they are cut into regions.
_MOST_WORK_FOR_ALL_AT_ONCE = 60_000  # Up to this, some rounds take the whole map as one region.
_SHARE_FOR_OTHER_COUNTS = 0.15  # Of a region's trials, for a site fewer and again for one more.

# The closed sites that a region may open.
_FEWEST_SITES, _MOST_SITES, _MOST_PAIRS = 100, 600, 1_000_000
_NEAR_SITES = 6  # Of each point.
_POINTS_AS_SITES, _MEANS_AS_SITES = 120, 120  # If sites are free.


class _Region(NamedTuple):
    labels: Indices
    entries: Indices
    """Of the plan's flows."""
    count: Cardinality  # type: ignore[assignment]


class _Answer(NamedTuple):
    """One way to serve a region."""

    sites: SiteSet
    labels: Labels
    """Of the region's points, from 1. The unserved have 0."""
    violation: float = 0.0
    cost: float = 0.0


def improved(plan: Plan, effort: float, rng: np.random.Generator) -> Plan:
    """A plan that is no worse."""
    instance, n, k = plan.instance, len(plan.instance.demand), len(plan.sites)
    trials = effort * (_TRIALS if instance.demand.is_complete else _TRIALS_ON_A_SAMPLE)
    work = effort * _WORK * math.sqrt(min(_MOST_PAID_SITES / k, 1))
    n_rounds, is_small = min(_FEWEST_ROUNDS, math.ceil(20 * effort)), k < 1.5 * _SITES_IN_A_REGION
    if not is_small:  # Sites travel between regions only from one round to the next.
        each = min(trials, work * k / (n * _SITES_IN_A_REGION * (_SITES_IN_A_REGION + 2)))
        n_rounds = max(math.ceil(each / _TRIALS_IN_A_ROUND), min(int(each) // 4, _ROUNDS_TO_TRAVEL), n_rounds)
    among = instance.closable if instance.is_free else instance.optional
    search, best = _Search(instance, among, trials / max(n_rounds, 1), work / max(n_rounds, 1)), plan
    if (is_free := plan.sites.is_free).any() and n_rounds:
        # At its median each free site would beat every rough rival, so it starts from its nearest point.
        centers = plan.sites.centers.copy()
        centers[is_free] = instance.problem.project(instance.demand.places[_nearest_points(plan)[is_free]])
        plan = plan.moved_to(replace(plan.sites, centers=centers))
    for number in range(n_rounds):
        if instance.deadline.has_passed or best_of(best, plan).suffices:
            break
        advance(number, n_rounds)
        size = round(_SITES_IN_A_REGION * (0.7 + 0.7 * (number * GOLDEN_FRACTION % 1)))
        at_once = is_small or (number % 4 == 1 and n * k <= _MOST_WORK_FOR_ALL_AT_ONCE)
        plan = best_of(plan, search.round(plan, len(plan.sites) if at_once else size, rng))
    return best_of(best, plan)


@dataclass(eq=False)
class _Search:
    instance: Instance
    optional: SiteSet
    trials: float
    work: float

    def __post_init__(self) -> None:
        instance = self.instance
        self.near = np.empty((len(instance.demand), 0), np.int32)
        if len(self.optional) > _FEWEST_SITES:
            points, prices = instance.points_at(self.optional), np.zeros(len(self.optional))
            self.near = points.offers(instance.embed(self.optional), prices, _NEAR_SITES).labels

    def round(self, plan: Plan, size: int, rng: np.random.Generator) -> Plan:
        regions, closed = _cut(plan, size, rng), np.flatnonzero(~np.isin(self.optional.ids, plan.sites.ids))
        tasks = list(zip(regions, rng.spawn(len(regions)), strict=True))
        answers = on_threads(lambda task: self._answers(plan, closed, *task), tasks)
        return _joined(plan, regions, _combined(plan, regions, answers))

    def _answers(
        self, plan: Plan, closed: Indices, region: _Region, rng: np.random.Generator
    ) -> list[_Answer]:
        """The region's best sites; then, if regions can trade, those for one fewer and for one more."""
        instance, flows, k = self.instance, plan.flows.take(region.entries), len(region.labels)
        if instance.deadline.has_passed:
            return []
        rows, firsts, inverse = np.unique(flows.rows, return_index=True, return_inverse=True)
        shares = np.bincount(inverse, flows.shares).astype(np.float64)
        points = instance.points_at(plan.sites).take(rows, shares)
        sites = plan.sites[region.labels] + self._closed_sites(closed, rows, rng)
        if instance.is_free and len(rows):
            sites += _free_places(instance, points, instance.demand.places[rows], k, rng)
        # The kernel takes a table whose column 0 is for the unserved.
        opening, (lower, upper) = instance.opening[sites.ids], instance.limits.at(sites.ids)
        costs, penalty = with_unserved(points, plan.costs_at(sites, rows, shares), k, opening.max())
        room = np.inf if instance.costing.max_cost < np.inf else 0.0
        own = np.append(0.0, lower), np.append(room, upper), np.append(0.0, opening)
        is_required = np.isin(sites.ids, instance.required.ids) & (np.arange(len(sites)) < k)
        kinds = np.where(is_required, FIXED, instance.kinds[sites.ids])
        table = np.ascontiguousarray(costs), points.loads, *own, np.append(FIXED, kinds)
        homes = _homes(flows.labels[firsts], region)
        start = np.arange(k + 1), np.append(0.0, plan.allocation.prices[region.labels]), homes
        served = costs[np.arange(len(costs)), homes]
        heat = _HEAT * served.sum(where=served < costs[:, 0]) / k
        movable = max(int(np.count_nonzero(instance.kinds[sites.ids[:k]] != FIXED)), 1)
        trials = math.ceil(movable * min(self.trials, self.work / (max(len(rows), 1) * (k + 2))))

        is_whole = instance.is_single_source

        def annealed(start: object, count: Cardinality, trials: int, heat: float) -> tuple[object, _Answer]:
            limits = (count.fewest + 1, count.most + 1, count.most_new)
            uniforms = rng.random((trials, UNIFORMS_IN_A_TRIAL))
            best, score = anneal_sites(table, penalty, limits, start, is_whole, heat, uniforms)
            return best, _Answer(sites[best[0][1:] - 1], best[2], *score)

        is_miscounted = not region.count.fewest <= k <= region.count.most
        best, answer = annealed(start, region.count, trials + k * is_miscounted, heat)
        answers, new_is_scarce = [answer], instance.is_new(plan.sites).sum() >= instance.count.most_new > 0
        if k < len(plan.sites) and (len(plan.sites) >= instance.count.most or new_is_scarce):
            for growth in (-1, 1):
                most_new = region.count.most_new + (growth > 0 and not new_is_scarce)
                if new_is_scarce and rng.random() < 0.5:
                    most_new = int(instance.is_new(answer.sites).sum()) + growth
                count = Cardinality(len(answer.sites) + growth, len(answer.sites) + growth, most_new)
                fewer_trials = int(_SHARE_FOR_OTHER_COUNTS * trials) + 4
                answers.append(annealed(best, count, fewer_trials, 0.3 * heat)[1])
        return answers

    def _closed_sites(self, closed: Indices, rows: Indices, rng: np.random.Generator) -> SiteSet:
        """All that may open if they are few, and else some near the points and a few from anywhere."""
        size = int(np.clip(_MOST_PAIRS // max(len(rows), 1), _FEWEST_SITES, _MOST_SITES))
        if len(closed) > (size if len(rows) == len(self.near) else _FEWEST_SITES):
            near = rng.permutation(np.intersect1d(self.near[rows], closed))[:size]
            far = rng.choice(closed, min(len(closed), len(near) // 10 + 5), replace=False)
            closed = np.union1d(near, far)
        return self.optional[closed]


def _free_places(
    instance: Instance, points: LoadedPoints, places: Floats, k: int, rng: np.random.Generator
) -> SiteSet:
    """Some of the points, and the means of neighbourhoods of all sizes up to a cluster's."""
    n, odds = len(points), points.weights / points.weights.sum()
    chosen = np.argsort(rng.exponential(size=n) / odds)[:_POINTS_AS_SITES]
    seeds = rng.choice(n, _MEANS_AS_SITES, p=odds)
    distances = points.distances(points.embedded[seeds]) * rng.uniform(0.7, 1.3, (len(seeds), n))
    reaches = np.sort(distances)[np.arange(len(seeds)), rng.integers(min(n, n // k + 2), size=len(seeds))]
    weights = (distances <= reaches[:, None]) * odds
    means = np.einsum("ji,ik->jk", weights / weights.sum(axis=1, keepdims=True), points.embedded)
    return SiteSet.free(instance.problem.project(np.vstack([places[chosen], points.metric.restore(means)])))


def _nearest_points(plan: Plan) -> Indices:
    """For each site, the nearest point that it serves. It stands in for the site, which may have no place."""
    order = np.argsort(-plan.distances, kind="stable")
    rows = np.zeros(len(plan.sites) + 1, np.int64)
    rows[plan.flows.labels[order]] = plan.flows.rows[order]
    for idle in np.setdiff1d(np.arange(len(plan.sites)), plan.flows.labels):
        rows[idle] = plan.instance.demand.nearest(plan.sites[idle : idle + 1])[1].argmin()
    return rows[:-1]


def _cut(plan: Plan, size: int, rng: np.random.Generator) -> list[_Region]:
    """Regions of about `size` sites. They share out the sites that may still open or close."""
    instance, k, labels = plan.instance, len(plan.sites), plan.flows.labels.copy()
    groups = [np.arange(k)]
    if round(k / size) > 1:
        groups = _groups(instance, instance.embed(plan.sites), _nearest_points(plan), np.arange(k), size, rng)
    if not plan.is_served.all():
        labels[~plan.is_served] = instance.demand.nearest(plan.sites)[0][plan.flows.rows[~plan.is_served]]
    owners, is_new = np.empty(k, np.int32), instance.is_new(plan.sites)
    owners[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    order, bounds = sort_by_label(owners[labels], len(groups))
    (fewest, most, most_new), n = instance.count, len(groups)
    spares = k - fewest, most - k, most_new - is_new.sum()
    fewer, more, new = (spare // n + (rng.permutation(n) < spare % n) for spare in spares)
    regions = []
    for r, own in enumerate(groups):
        count = Cardinality(
            int(len(own) - fewer[r]), int(len(own) + more[r]), int(is_new[own].sum() + new[r])
        )
        regions.append(_Region(np.sort(own), order[bounds[r] : bounds[r + 1]], count))
    return regions


def _groups(
    instance: Instance, centers: Floats, points: Indices, left: Indices, size: int, rng: np.random.Generator
) -> list[Indices]:
    """Each group is a random site with its nearest. Very many sites are first halved along a random line."""
    if len(left) > _SITES_IN_A_DISTRICT:
        poles = points[rng.choice(left, 2, replace=False)]
        ends = np.nan_to_num(instance.points.distances(centers[left], poles))
        halves = np.array_split(left[np.argsort(ends[:, 0] - ends[:, 1], kind="stable")], 2)
        return [group for half in halves for group in _groups(instance, centers, points, half, size, rng)]
    apart, groups, places = instance.points.distances(centers[left], points[left]), [], np.arange(len(left))
    for n_groups in range(max(round(len(left) / size), 1), 0, -1):
        taken = np.argsort(apart[places, rng.choice(places)], kind="stable")[: len(places) // n_groups]
        groups.append(left[places[taken]])
        places = np.delete(places, taken)
    return groups


def _combined(plan: Plan, regions: list[_Region], answers: list[list[_Answer]]) -> list[_Answer | None]:
    """An answer for each region, or None to keep its sites. Two regions may have opened the same site."""
    instance, (fewest, most, most_new) = plan.instance, plan.instance.count
    chosen: list[_Answer | None] = [None] * len(regions)
    # How often each id is open. The last counts the free sites.
    opened = np.bincount(plan.sites.ids % len(instance.kinds), minlength=len(instance.kinds))
    is_new = instance.kinds == NEW

    def miscount(opened: Indices) -> int:
        return int(max(fewest - opened.sum(), opened.sum() - most, opened[is_new].sum() - most_new, 0))

    def adopt(*changes: tuple[int, int]) -> bool:
        tried = opened.copy()
        for region, which in changes:
            before = chosen[region]
            np.add.at(tried, (plan.sites[regions[region].labels] if before is None else before.sites).ids, -1)
            np.add.at(tried, answers[region][which].sites.ids, 1)
        if allowed := miscount(tried) <= miscount(opened) and tried[:-1].max(initial=0) <= 1:
            opened[:] = tried
            for region, which in changes:
                chosen[region] = answers[region][which]
        return bool(allowed)

    for region in np.flatnonzero(list(map(len, answers))).tolist():
        adopt((region, 0))
    if min(map(len, answers)) > 1:
        violations, costs = np.array([[answer[2:] for answer in own] for own in answers]).transpose(2, 1, 0)
        # Any violation outweighs any cost.
        penalty = 1e3 * costs[0].sum() / (instance.demand.loads.mean() or 1.0)
        same, fewer, more = costs + violations * penalty
        givers = np.argsort(fewer - same, kind="stable").tolist()
        for taker in np.argsort(more - same, kind="stable").tolist():
            for giver in [giver for giver in givers[:4] if giver != taker][:3] if taker in givers else ():
                if fewer[giver] + more[taker] < same[giver] + same[taker] and adopt((giver, 1), (taker, 2)):
                    givers = [region for region in givers if region not in (giver, taker)]
                    break
    return chosen


def _joined(plan: Plan, regions: list[_Region], answers: list[_Answer | None]) -> Plan:
    """The plan with these answers in place, and with its points free to cross the regions' edges again."""
    labels, sites = np.full(len(plan.instance.demand), UNSERVED, np.int32), list[SiteSet]()
    k = 0
    for region, answer in zip(regions, answers, strict=True):
        flows = plan.flows.take(region.entries)
        rows, homes = (
            (flows.rows, _homes(flows.labels, region))
            if answer is None
            else (np.unique(flows.rows), answer.labels)
        )
        labels[rows] = np.where(homes > 0, k + homes - 1, UNSERVED)
        sites.append(plan.sites[region.labels] if answer is None else answer.sites)
        k += len(sites[-1])
    joined = sum(sites[1:], sites[0])
    order = joined.order
    labels = np.append(np.argsort(order), UNSERVED).astype(np.int32)[labels]
    # A region's own prices ignore its neighbours. What a site's points paid before is a better guess.
    paid = np.append(plan.allocation.prices, 0.0)[plan.labels]
    prices = np.bincount(labels + 1, paid, k + 1) / np.maximum(np.bincount(labels + 1, minlength=k + 1), 1)
    return allocate(plan.instance, joined[order], prices[1:], labels)


def _homes(labels: Labels, region: _Region) -> Labels:
    """The places of the plan's labels among those of a region, from 1. The unserved have 0."""
    return np.where(labels < 0, 0, np.searchsorted(region.labels, labels) + 1).astype(np.int32)
