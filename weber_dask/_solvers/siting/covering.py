"""The heuristic for maximal covering and set covering, where each point goes to its nearest site.

Independent runs of annealing are each good in different parts of the map. The integer program over the few
sites that they use finds the best mixture. If every point must be covered, points that stay uncovered gain
weight until the search attends to them.
"""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices
from ..._kernels.covering import Incidence, Schedule, search_cover
from ..._model.rules import RequiredShare
from ..._progress import advance
from ..._summaries.notable_rows import cells_of, farthest_of_cells
from ..._threads import on_threads
from .instance import Demand, Instance, SiteSet
from .mip import Mip
from .plan import Plan, allocate, best_of
from .relocate import covering_more, enclosing, rim_places
from .starts import pool

_MOST_PAIRS = 3e6
_MOST_MEASURED = 8e8  # Finding the pairs may measure them all.
_PROBES = 300  # Points and sites on which their number is estimated.
_CLOSE_PLACES_PER_SITE = 20
_FEWEST_RIMS = 6000  # Free places with two points on their rim.
_REMEMBERED = 8  # The latest answers, whose free places are tried again.

# For the search for a full cover.
_FORCING = 5e8  # Pairs that it looks at, for a unit of effort.
_FORCING_STEPS = 50  # The most for each point and open site.
_MOST_ADDITIONS = 6  # Of points that the last cover missed.
_NEARLY_ALL = 1e-3  # With less than this share left out, that search is worth a try.

# For annealing.
_ROUNDS = 8
_AGREEMENTS = 4  # It ends once so many fresh runs have only matched the best.
_WORK_PER_SITE, _LEAST_WORK = 7e5, 5e7  # Pairs that a run looks at.
_STEPS_PER_PLACE = 40
_MOST_SITES_MIXED, _WORK_OF_A_MIX = 1500, 0.3


class Covering:
    """It keeps what helps the next question: which points are hard to cover, and good free places."""

    def __init__(self, demand: Demand, rng: np.random.Generator) -> None:
        self.demand, self.rng = demand, rng
        self.watched = np.zeros(len(demand), dtype=bool)
        """The points on which a full cover is sought. Those that such a cover misses join them."""
        self._row_weights = np.ones(len(demand))
        self._remembered: list[SiteSet] = []

    def improved(self, plan: Plan, effort: float) -> Plan:
        """The plan may have too many sites. If it must cover all and cannot, the result may be worse."""
        instance, radius = plan.instance, _radius(plan.instance)
        is_priced = _costs(instance, instance.optional).any()
        if _allowance(instance) == 0 and not is_priced:
            return self._covering_all(plan, effort)
        n_rounds = 3 if instance.is_free and effort >= 0.5 else 1
        for _ in range(n_rounds):
            if not (plan.suffices or instance.deadline.has_passed):
                plan, saw_all = self._annealed(plan, effort / min(n_rounds, 2), is_close=False)
                for _ in range(0 if saw_all or instance.is_free else 2):
                    plan = self._annealed(plan, effort / 8, is_close=True)[0]
        covers_nearly_all = 0 < plan.weight_beyond(radius) < _NEARLY_ALL * self.demand.weight
        if covers_nearly_all and not (is_priced or plan.suffices):
            plan = best_of(plan, self._covering_all(plan, effort))
        return plan

    def _covering_all(self, plan: Plan, effort: float) -> Plan:
        instance, demand, radius, rng = plan.instance, self.demand, _radius(plan.instance), self.rng
        product, metric = self._room(instance, effort), instance.problem.metric
        if not self.watched.any():
            rows, size = np.arange(len(demand)), _n_rows_beside(instance.n_sites, product)
            if len(demand) > size:
                rows = np.unique(cells_of(metric, demand.embedded, radius / 4), return_index=True)[1]
                rows = rng.permutation(rows)[: size // 2]
            self.watched[rows] = True
        for _ in range(_MOST_ADDITIONS):
            rows = np.flatnonzero(self.watched & (demand.fixed_distances > radius))
            urgent = rows[np.argsort(-self._row_weights[rows] * rng.random(len(rows)))]
            sites = self._pool(plan, urgent, product / max(len(rows), 1), 0.3)
            cover = SetCover(instance, rows, 1 / demand.weights[rows], sites, 0.0)
            rows = cover.rows
            weights, chosen = self._row_weights[rows], np.arange(len(plan.sites) - len(instance.fixed))
            chosen = cover.forced(chosen, weights, effort, rng) if len(rows) else chosen[: cover.count.most]
            # Halve the weights so far, or points that were hard once would outweigh newly missed ones.
            self._row_weights[rows] = 1 + 0.5 * (weights - 1)
            plan = self._enclosed(allocate(instance, instance.fixed + sites[chosen]))
            missed = np.flatnonzero((plan.distances > radius) & ~self.watched)
            cells = cells_of(metric, demand.embedded[missed], radius / 8)
            farthest = farthest_of_cells(cells, plan.distances[missed], 4 * len(chosen) + 100)
            self.watched[missed[farthest]] = True
            if not len(missed) or cover.score(chosen)[0] > 0 or instance.deadline.has_passed:
                break
        return plan

    def _enclosed(self, plan: Plan) -> Plan:
        """With the free sites in the middle of their watched points, which leaves most room for others."""
        instance, sites = plan.instance, plan.sites
        if not sites.is_free.any():
            return plan
        needs_free_site = self.demand.nearest(sites[~sites.is_free])[1] > _radius(instance)
        rows = np.flatnonzero(self.watched & needs_free_site)
        moved = enclosing(instance, enclosing(instance, sites, rows, 3e-3), rows, 1e-3)
        self._remembered = [moved[moved.is_free], *self._remembered][:_REMEMBERED]
        return min(allocate(instance, moved), plan, key=lambda own: own.distances[rows].max(initial=0.0))

    def _annealed(self, plan: Plan, effort: float, *, is_close: bool) -> tuple[Plan, bool]:
        """One search, and whether it saw every point and place. A close one has more points, fewer places."""
        instance = plan.instance
        demand = self.demand
        radius = _radius(plan.instance)
        distances = plan.distances
        product = self._room(instance, effort * (8 if is_close else 1))
        needy = demand.fixed_distances > radius
        n_places = _CLOSE_PLACES_PER_SITE * (len(plan.sites) + 5) if is_close else instance.n_sites
        # Where little is uncovered, that little decides what is best. It gets a third of the rows.
        boost = max(demand.weight / 2 / max(plan.weight_beyond(radius), 1e-100 * demand.weight), 1.0)
        importance = demand.weights * needy * np.where(distances > radius, boost, 1.0)
        rows, factors = demand.evenly_drawn(importance, _n_rows_beside(n_places, product), self.rng)
        off_rim = 0.02 + np.abs(distances[rows].clip(0, 2 * radius) / (radius or 1) - 1)
        urgent = rows[np.argsort(-demand.weights[rows] * factors * self.rng.random(len(rows)) / off_rim)]
        size = product / max(len(rows), 1)
        sites = self._pool(plan, urgent, size, 0.8 if is_close else 0.2)
        saw_all = len(rows) == np.count_nonzero(needy) and size >= instance.n_sites
        cover = SetCover(instance, rows, factors, sites, _allowance(instance))
        if not len(cover.rows):
            return best_of(plan, allocate(instance, plan.sites[: instance.count.most])), True
        chosen = cover.annealed(np.arange(len(plan.sites) - len(instance.fixed)), effort, self.rng)
        found = covering_more(allocate(instance, instance.fixed + sites[chosen]), radius)
        self._remembered = [found.sites[found.sites.is_free], *self._remembered][:_REMEMBERED]
        return best_of(plan, found), saw_all

    def _pool(self, plan: Plan, urgent: Indices, size: float, share_near: float) -> SiteSet:
        """The sites that are not fixed, the plan's first. Free ones include some for the urgent points."""
        instance = plan.instance
        count = math.ceil(min(0.7 * size, len(urgent) + 500) if instance.is_free else size)
        sites = pool(instance, plan.sites, count, self.rng, share_near, urgent)
        if instance.is_free:
            n_rims = int(min(max(len(sites), _FEWEST_RIMS), max(size - len(sites), 0)))
            rims = rim_places(instance, urgent, _radius(instance), n_rims, self.rng)
            sites = sites.followed_by(rims, *self._remembered)
        return sites[len(instance.fixed) :]

    def _room(self, instance: Instance, effort: float) -> float:
        """The greatest product of a number of points and a number of places whose pairs are worth listing."""
        demand, metric, places = self.demand, instance.problem.metric, instance.optional
        if len(demand) * len(places) <= _MOST_PAIRS / 10:
            return _MOST_PAIRS
        rows = np.linspace(0, len(demand) - 1, min(len(demand), _PROBES)).astype(np.int64)
        probes = places[self.rng.permutation(len(places))[:_PROBES]]
        table = metric.table(demand.embedded[rows], instance.embed(probes))
        density = np.mean(table <= _radius(instance))
        n_columns = 2 if metric.is_discrete else metric.n_columns
        room = min(_MOST_PAIRS / max(float(density), 1e-9), _MOST_MEASURED / n_columns)
        return float(room * np.clip(3 * effort, 0.2, 1))


def _radius(instance: Instance) -> float:
    return float(instance.objective.radius)


def _allowance(instance: Instance) -> float:
    share = instance.rule(RequiredShare)
    return instance.demand.weight if share is None else share.allowance(instance)


def _costs(instance: Instance, sites: SiteSet) -> Floats:
    """What opening each site costs, or zeros if that cannot tell one choice from another."""
    costs = instance.opening[sites.ids]
    return costs * (instance.count.fewest < instance.count.most or len(np.unique(costs)) > 1)


def _n_rows_beside(n_places: int, product: float) -> int:
    """How many points fit beside that many places, if places give way once both must."""
    return math.ceil(max(math.sqrt(product), product / max(n_places, 1)))


class SetCover:
    """Some points and sites, and which site covers which point. No point is without a site.

    The best sites leave the least weight uncovered beyond `allowance`, and then have the least sum of
    uncovered weight and costs.
    """

    def __init__(
        self, instance: Instance, rows: Indices, factors: Floats, sites: SiteSet, allowance: float
    ) -> None:
        """Each of the `rows` stands for `factors` times itself."""
        demand = instance.demand.take(rows, factors)
        starts, labels, _ = demand.pairs_within(sites, _radius(instance))
        entries, reached = (np.ones(len(labels), bool), labels, starts.astype(np.int32)), np.diff(starts) > 0
        self.covers = sparse.csr_array(entries, (len(rows), len(sites)))[reached]
        self.rows, self.sites, self.weights = rows[reached], sites, demand.weights[reached]
        self.instance = replace(instance, demand=demand.take(np.flatnonzero(reached)), rules=(), margin=0.0)
        self.costs, self.count = _costs(instance, sites), instance.count.less(len(instance.fixed))
        self.allowance = max(allowance - float(demand.weights[~reached].sum()), 0.0)
        self.enough = self.allowance if instance.is_feasibility else 0.0

    @cached_property
    def _incidence(self) -> Incidence:
        by_site, by_point = self.covers.tocsc(), self.covers
        return Incidence(
            *(by_site.indptr.astype(np.int64), by_site.indices.astype(np.int32, copy=False)),
            *(by_point.indptr.astype(np.int64), by_point.indices.astype(np.int32, copy=False)),
        )

    @cached_property
    def _typical_gain(self) -> float:
        """The weight that a site covers, with heavy sites counting for more."""
        gains = self.weights @ self.covers
        return float((gains / gains.sum() * gains).sum())

    @cached_property
    def _typical_size(self) -> float:
        sizes = np.diff(self._incidence.site_starts)
        return float((sizes * sizes).sum() / sizes.sum())

    def score(self, chosen: Indices) -> tuple[float, float]:
        is_open = np.zeros(len(self.sites), dtype=bool)
        is_open[chosen] = True
        uncovered = float(self.weights[~(self.covers @ is_open)].sum())
        excess = math.inf if len(chosen) > self.count.most else max(uncovered - self.allowance, 0.0)
        return excess, uncovered + float(self.costs[is_open].sum())

    def forced(self, start: Indices, row_weights: Floats, effort: float, rng: np.random.Generator) -> Indices:
        """Try to cover every point. `row_weights` carry what one such search learns to the next."""
        breadth = min(math.ceil(self._typical_size), 64)
        affordable = _FORCING / (breadth * (self._typical_size + 10) + len(start))
        # Few places, or few points and open sites, leave little to try.
        useful = _FORCING_STEPS * min(5 * len(self.sites), len(self.rows) * (len(start) + 1))
        schedule = Schedule(math.ceil(effort * min(affordable, useful)) + 50, breadth, np.inf, 1.0)
        return self._searched(start, row_weights, schedule, rng)

    def annealed(self, start: Indices, effort: float, rng: np.random.Generator) -> Indices:
        """The best of `start`, of fresh runs, and of their mixtures."""
        length, n_rounds = min(_ROUNDS * effort, 1.0), math.ceil(_ROUNDS * effort)
        best, agreements = self._run(start, 0.2 * length, 0.2, rng), 0
        for number in range(n_rounds):
            is_settled = self.score(best) <= (0.0, self.enough) or agreements >= _AGREEMENTS * effort**0.5
            if is_settled or self.instance.deadline.has_passed:
                break
            advance(number, n_rounds)
            runs = on_threads(partial(self._fresh_run, len(best), length), rng.spawn(2))
            if not self.costs.any() and self.score(best)[1] < 3 * _NEARLY_ALL * self.weights.sum():
                # Annealing overlooks the last few light points. `forced` raises their weight until covered.
                runs.append(self.forced(best, self.weights.copy(), 0.1 * length, rng))
            before, used = self.score(best), np.unique(np.concatenate([best, *runs]))
            best = min([best, *runs], key=self.score)
            if len(used) <= _MOST_SITES_MIXED:
                best = self._run(self._mixed(best, np.setdiff1d(used, best)), 0.1 * length, 0.15, rng)
            agreements *= self.score(best) == before
            agreements += sum(self.score(run) == self.score(best) for run in runs[:2])
        return best

    def _fresh_run(self, count: int, length: float, rng: np.random.Generator) -> Indices:
        order, is_new = rng.permutation(len(self.sites)), self.instance.is_new(self.sites)
        allowed = ~is_new[order] | (np.cumsum(is_new[order]) <= self.count.most_new)
        return self._run(order[allowed][:count], length, 1.0, rng)

    def _run(self, start: Indices, length: float, heat: float, rng: np.random.Generator) -> Indices:
        work = max(_WORK_PER_SITE * len(start), _LEAST_WORK)
        n_steps = min(
            _STEPS_PER_PLACE * len(self.sites), 2500 * (len(start) + 1), work / 8 / self._typical_size
        )
        schedule = Schedule(math.ceil(length * max(n_steps, 5000)), 8, 0.012 * heat * self._typical_gain, 0.2)
        return self._searched(start, self.weights.copy(), schedule, rng)

    def _searched(
        self, start: Indices, row_weights: Floats, schedule: Schedule, rng: np.random.Generator
    ) -> Indices:
        chosen = np.zeros(len(self.sites) + 1, np.int64)
        chosen[: len(start)] = start
        # With a required share, costs start at the scale of what a site covers. The search adjusts that.
        scale = min(0.3 * self._typical_gain / self.costs.mean(), 1.0) if self.costs.any() else 1.0
        aim = (float(self.allowance), float(self.enough), float(scale))
        sites = (self.costs, self.instance.is_new(self.sites))
        problem = self._incidence, self.weights, row_weights, sites, self.count, aim
        return chosen[: search_cover(*problem, schedule, chosen, len(start), rng)]

    def _mixed(self, best: Indices, others: Indices) -> Indices:
        """The better of `best` and what HiGHS makes of its sites and some others."""
        instance = self.instance
        rows = np.append(best, others)
        share = 1 - self.allowance / self.weights.sum()
        if self.score(best)[0] > 0:  # Until the share holds, only the uncovered weight counts.
            instance = replace(instance, opening=0 * instance.opening)
        elif self.costs.any() and share > 0:
            instance = replace(instance, rules=(RequiredShare(share, _radius(instance)),))
        plan = allocate(instance, instance.fixed + self.sites[best])
        mip = Mip(plan, instance.fixed + self.sites[rows])
        values = mip.solve(mip.lower, mip.upper, _WORK_OF_A_MIX, plan.cost * (1 - 1e-9)).values
        if values is None:
            return best
        return min(best, rows[values[mip.open[len(instance.fixed) :]] > 0.5], key=self.score)
