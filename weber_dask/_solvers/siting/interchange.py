"""The heuristic for backup, gradual cover, a share in each group and market share: iterated swaps.

In these a point depends on more than its nearest site, or the groups compete for sites. A first round
searches a wide pool of sites on few points. Later ones search around the plan's sites on more points, and
for free sites that is a pattern search, which needs no gradient and keeps to any region.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices, Mask
from ..._kernels.interchange import Reaches, Tally, update_tally
from ..._kernels.site_kinds import FIXED
from ..._model.objectives import Coverage, MarketShare
from ..._model.objectives.market_share import Rivalry
from ..._model.rules import CoverEach, RequiredShare
from .instance import Demand, Instance, SiteSet, calibrated
from .mip import Mip
from .plan import Plan, allocate, best_of
from .relocate import rim_places, rings
from .starts import limited, pool

# For `IteratedSwaps`.
_WORK, _WORK_OF_A_SWITCH = 2.5e8, 8e3  # In pairs that are looked at.
_KICKS_PER_SITE = 30
_RUNNERS_UP = 4  # For each site, the rivals that go on to the next round.
_MOST_TRIES_PER_SITE = 20  # A descent ends far sooner, unless rounding makes it go round in a circle.
_HEAT = 0.05  # Kicks go on from plans that are dearer than the best by about this share of the cost per site.
_STRICT = 1e5  # A penalty that puts the shares before any cost.

# For the size of a round.
_PAIRS_OF_A_WIDE_ROUND, _PAIRS_OF_A_CLOSE_ROUND = 1e6, 3e6
_MOST_MEASURED = 3e8  # Finding the near pairs may measure them all.
_PROBES = 200  # Points on which their number is estimated.
_LEAST_POOL, _POOL_PER_SITE = 600, 15
_LEAST_ROWS, _ROWS_PER_SITE = 1500, 40
_FAINT_ODDS, _NEAR_SITES = 1e-4, 4  # Where pairs are many, fainter pulls and farther sites are left out.

# The steps of the pattern search. Only small problems get the fine ones.
_WIDTHS = 0.4, 0.2, 0.1, 0.05, 0.025, 0.012
_FINE_WIDTHS = 6e-3, 3e-3, 1e-3, 3e-4, 1e-4


def site_program(instance: Instance, sites: SiteSet) -> Mip:
    """The integer program without the demand: which sets of these sites are allowed, and what they cost."""
    rules = instance.without(RequiredShare, CoverEach).rules
    one = instance.demand.take(np.arange(1))
    bare = replace(instance, demand=one, objective=Coverage(0.0), rules=rules)
    mip = Mip(allocate(bare, sites[:1]), sites)
    mip.add_costs(mip.beyond(0.0)[1], -one.weights)
    return mip


class _SiteRules:
    """The program's rows that are about open sites alone, such as a budget, whichever rules made them."""

    def __init__(self, mip: Mip) -> None:
        matrix, self.lower, self.upper = mip.rows_of(mip.open)
        self.matrix = matrix.tocoo()

    def _excess(self, sums: Floats, rows: Indices | slice = slice(None)) -> Floats:
        return np.maximum(np.maximum(sums - self.upper[rows], self.lower[rows] - sums) - 1e-12, 0.0)

    def violations(self, is_open: Mask) -> tuple[float, Floats | float]:
        """Of these sites, and with each site switched."""
        if not self.matrix.nnz:
            return 0.0, 0.0
        rows, columns = self.matrix.row, self.matrix.col
        sums = np.bincount(rows, self.matrix.data * is_open[columns], len(self.upper)).astype(np.float64)
        now, steps = self._excess(sums), self.matrix.data * np.where(is_open, -1, 1)[columns]
        rises = np.bincount(columns, self._excess(sums[rows] + steps, rows) - now[rows], len(is_open))
        return round(float(now.sum()), 12), (now.sum() + rises).round(12)


class IteratedSwaps:
    """Iterated local search among some sites. Shares that are missed cost a penalty, which varies by kick."""

    def __init__(
        self, instance: Instance, sites: SiteSet, pairs: Reaches, k: int, rng: np.random.Generator
    ) -> None:
        """The first k sites are open."""
        self.instance, self.pairs, self.rng, (n, m) = instance, pairs, rng, (len(pairs.weights), len(sites))
        mip = site_program(instance, sites)
        self._rules, self._opening = _SiteRules(mip), mip.costs[mip.open]
        self._is_movable = (instance.kinds[sites.ids] != FIXED) & (mip.lower < mip.upper)[mip.open]
        self._points = sparse.csr_array((pairs.is_within, pairs.sites, pairs.starts), (n, m)).tocsc()
        self._totals = np.bincount(pairs.groups, pairs.needs).astype(float)
        self._allowances = _allowances(instance, self._totals)
        self.is_open = np.where(self._is_movable, np.arange(m) < k, mip.lower[mip.open] > 0)
        shifts = np.zeros((m, len(self._totals)))
        self.tally = Tally(np.zeros(m), shifts, np.zeros(n), np.zeros(n, np.int32), np.zeros(m, bool))
        update_tally(-1, np.arange(n, dtype=np.int32), pairs, self.is_open, self.tally)
        self.cost = float((pairs.weights * self.tally.costs).sum() + self._opening[self.is_open].sum())
        is_missed = self.tally.counts < pairs.backup
        self.missed = np.bincount(pairs.groups, pairs.needs * is_missed).astype(float)
        self._unit = float((pairs.weights * np.minimum(self.tally.costs, pairs.ceilings)).sum()) or 1.0
        self._unit += float(np.abs(self._opening).max(initial=0.0)) * (k + 1)
        self._runners_up: dict[int, Indices] = {}
        self._best = self.is_open
        self._work, self._row_length = 0.0, len(pairs.sites) / n

    @property
    def runners_up(self) -> Indices:
        found = [own for site, own in self._runners_up.items() if self._best[site]]
        return np.unique(np.concatenate([np.empty(0, np.int64), *found]))

    def run(self, effort: float) -> Indices:
        """The best sites that are found."""
        fewest, most, _ = self.instance.count
        while self.is_open.sum() > most and self._switch_best(self.is_open, _STRICT):
            pass
        while self.is_open.sum() < fewest and self._switch_best(~self.is_open, _STRICT):
            pass
        self._descend(np.flatnonzero(self.is_open).tolist(), _STRICT)
        best = self.is_open.copy()
        least = self._key()
        held = self._saved()
        key = self._key()
        k = self.is_open.sum()
        n_kicks = min(_KICKS_PER_SITE * (k + 2), k * len(best) / 2) * min(2 * effort, effort**0.5)
        n_left, end, heat = math.ceil(n_kicks), self._work + _WORK * effort, _HEAT / k
        while n_left > 0 and self._work < end and not (self._suffices or self.instance.deadline.has_passed):
            n_left, penalty = n_left - 1, _STRICT
            if self._totals.any() and self.rng.random() < 0.5:
                penalty = 10 ** self.rng.uniform(-0.5, 1.5) / len(self._totals)
            self._descend(self._kick(penalty), penalty)
            if penalty < _STRICT and self._shortfall(self.missed):
                changed = np.flatnonzero(self.is_open & (self.tally.is_touched | ~held[0]))
                self._descend(changed.tolist(), _STRICT)
            if (found := self._key()) < least:
                best, least, n_left = self.is_open.copy(), found, max(n_left, math.ceil(n_kicks / 2))
            # A plan that is a little dearer than the best may lead to a cheaper one.
            if found <= max(key, (*least[:2], least[2] + heat * self.rng.exponential())):
                held, key = self._saved(), found
            else:
                self._restore(held)
        self._best = best
        return np.flatnonzero(best)

    @property
    def _suffices(self) -> bool:
        return self.instance.is_feasibility and not any(self._key()[:2])

    def _key(self) -> tuple[float, float, float]:
        """Lower is better. Figures are rounded, since the running sums drift."""
        shortfall = float(self._shortfall(self.missed))
        return self._rules.violations(self.is_open)[0], shortfall, round(self.cost / self._unit, 11)

    def _shortfall(self, missed: Floats) -> Floats:
        """The sum of the shares that are lacking. The last axis of `missed` is for the groups.

        It is rounded, or the drift of the running sums would outweigh the cost under a strict penalty.
        """
        each, overall = self._allowances
        lacking = np.maximum(missed - each, 0.0) / np.maximum(self._totals, 1e-300)
        in_all = np.maximum(missed.sum(axis=-1) - overall, 0) / (self._totals.sum() or 1)
        return np.round(lacking.sum(axis=-1) + in_all, 12)

    def _saved(self) -> tuple[Mask, Tally, float, Floats]:
        return self.is_open.copy(), Tally._make(own.copy() for own in self.tally), self.cost, self.missed

    def _restore(self, saved: tuple[Mask, Tally, float, Floats]) -> None:
        self.is_open[:], self.cost, self.missed = saved[0], saved[2], saved[3]
        for name in Tally._fields:
            getattr(self.tally, name)[:] = getattr(saved[1], name)

    def _switch(self, site: int) -> None:
        tally, points = self.tally, self._points
        rows = points.indices[points.indptr[site] : points.indptr[site + 1]].astype(np.int32, copy=False)
        change, shifts = tally.changes[site], tally.shifts[site].copy()
        self.cost += change + self._opening[site] * (-1 if self.is_open[site] else 1)
        self.missed, self.is_open[site] = self.missed + shifts, not self.is_open[site]
        update_tally(site, rows, self.pairs, self.is_open, tally)
        tally.changes[site], tally.shifts[site] = -change, -shifts
        self._work += _WORK_OF_A_SWITCH + len(rows) * self._row_length
        self._work += tally.shifts.size + len(tally.costs) / 4

    def _scores(self, allowed: Mask, penalty: float) -> tuple[Floats, bool]:
        """What switching each allowed site adds to the penalised cost, and whether any is better than none.

        It is infinite for the others, and for those that break the rules on sites by more than need be.
        """
        scores = self.tally.changes + np.where(self.is_open, -self._opening, self._opening)
        if self._totals.any():
            lacking = self._shortfall(self.missed + self.tally.shifts) - self._shortfall(self.missed)
            scores += penalty * self._unit * lacking
        allowed, (now, broken) = allowed & self._is_movable, self._rules.violations(self.is_open)
        self._work += 5 * self._rules.matrix.nnz
        least = np.broadcast_to(broken, len(scores)).min(where=allowed, initial=np.inf)
        scores = np.where(allowed & (broken <= least), scores, np.inf)
        return scores, bool((least, scores.min()) < (now, -1e-11 * self._unit))

    def _switch_best(self, allowed: Mask, penalty: float) -> bool:
        scores = self._scores(allowed, penalty)[0]
        if is_possible := bool(scores.min() < np.inf):
            self._switch(int(scores.argmin()))
        return is_possible

    def _descend(self, queue: list[int], penalty: float) -> None:
        """Give each site in the queue its best replacement, or none, and then the sites that this touches."""
        fewest, most, _ = self.instance.count
        seen = self.tally.is_touched.copy()
        touched = self.tally.is_touched
        for _ in range(_MOST_TRIES_PER_SITE * len(seen)):
            if self._suffices or self.instance.deadline.has_passed:
                break
            if queue:
                site = queue.pop(0)
                if not (self.is_open[site] and self._is_movable[site]):
                    continue
                touched[:], saved = False, self._saved()
                self._switch(site)
                scores, pays = self._scores(~self.is_open, penalty)
                if pays or self.is_open.sum() < fewest:
                    ranked = np.argpartition(scores, min(_RUNNERS_UP, len(scores) - 1))[: _RUNNERS_UP + 1]
                    other = int(scores.argmin())
                    self._runners_up[site] = self._runners_up[other] = ranked
                    if scores[site] <= scores[other] + 1e-11 * self._unit:
                        self._restore(saved)
                        continue
                    self._switch(other)
            else:
                scores, pays = self._scores(~self.is_open, penalty)
                if not pays or self.is_open.sum() >= most:
                    break
                touched[:] = False
                self._switch(int(scores.argmin()))
            seen |= touched
            waiting = set(queue)
            queue += [own for own in np.flatnonzero(touched & self.is_open).tolist() if own not in waiting]
        touched[:] = seen

    def _kick(self, penalty: float) -> list[int]:
        """Open sites for a point that is badly served, and close others. Gives the sites to try again."""
        pairs, tally, rng, (fewest, most, _) = self.pairs, self.tally, self.rng, self.instance.count
        before, k = self.is_open.copy(), int(self.is_open.sum())
        odds = pairs.weights * (tally.costs if rng.random() < 0.7 else 1.0)
        if is_short := bool(self._shortfall(self.missed)):
            lacks = (self.missed > self._allowances[0]) | (self.missed.sum() > self._allowances[1])
            odds = pairs.needs * (tally.counts < pairs.backup) * lacks[pairs.groups]
        tally.is_touched[:], sums = False, np.cumsum(odds)
        for point in np.searchsorted(sums, rng.random(rng.integers(1, 3)) * sums[-1]):
            own, near = slice(*pairs.starts[point : point + 2]), np.zeros(len(before), bool)
            ranks = pairs.values[own] * (-1 if pairs.depth == 0 else 1)
            ranks += 1e-9 * rng.random(len(ranks))
            is_good = ranks <= np.quantile(np.append(ranks, ranks[:1].sum()), 0.25)
            wanted = pairs.is_within[own] if is_short else is_good
            near[pairs.sites[own][wanted]] = True
            if len(choices := np.flatnonzero(near & ~self.is_open & self._is_movable)):
                self._switch(int(rng.choice(choices)))
            for _ in range(pairs.backup - tally.counts[point] if pairs.backup > 1 else 0):
                self._switch_best(near & ~self.is_open, penalty)
        opened = self.is_open & ~before
        target = most if is_short else int(np.clip(k + rng.integers(-1, 3), fewest, most))
        while self.is_open.sum() > target:
            old = self.is_open & before & self._is_movable
            if old.any() and rng.random() < 0.5:
                near = old & tally.is_touched
                self._switch(
                    int(rng.choice(np.flatnonzero(near if near.any() and rng.random() < 0.5 else old)))
                )
            else:
                self._switch_best(old if old.any() else self.is_open, penalty)
        others = rng.permutation(np.flatnonzero(tally.is_touched & self.is_open & ~opened))
        return [*others.tolist(), *np.flatnonzero(opened).tolist()]


def _allowances(instance: Instance, totals: Floats) -> tuple[Floats, float]:
    """What may stay uncovered in each group, and in all. The margin is for the drift of running sums."""
    each, share = instance.rule(CoverEach), instance.rule(RequiredShare)
    if instance.required_share == 1:
        return 0 * totals, math.inf
    return (
        totals * 2 if each is None else each.allowances(totals, instance.margin) + 1e-12 * totals,
        math.inf if share is None else share.allowance(instance) + 1e-12 * totals.sum(),
    )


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
    if not instance.has_choice:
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
            may_be_shared = latest.sites.is_free & (instance.problem.backup > 1)
            near = rings(latest, width, rng) + latest.sites[may_be_shared]
        else:
            near = pool(instance, latest.sites, 8 * len(latest.sites) * len(widths), rng, share_near=1.0)
        listed = runners_up[~runners_up.is_free], near[~near.is_free]
        sites = latest.sites.followed_by(instance.closable, *listed)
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
        strongest = problem.attribute("attraction", sites.ids).max()
        reach = objective.law.reach(nearest, _FAINT_ODDS * pull / strongest)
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
    is_within, backup = distances <= (radius or 0.0), instance.problem.backup
    return Reaches(starts, labels, values, is_within, demand.weights, ceilings, depth, groups, needs, backup)
