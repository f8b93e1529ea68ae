"""Iterated local search by swaps, where a point depends on several sites and groups have shares to keep."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices, Mask
from ..._kernels.interchange import Reaches, Tally, update_tally
from ..._kernels.site_kinds import FIXED
from ..._model.objectives import Coverage
from ..._model.rules import CoverEach, RequiredShare
from .instance import Instance, SiteSet
from .mip import Mip
from .plan import allocate

_WORK, _WORK_OF_A_SWITCH = 2.5e8, 8e3  # In pairs that are looked at.
_KICKS_PER_SITE, _RUNNERS_UP = 30, 4
_MOST_TRIES_PER_SITE = 20  # A descent ends far sooner, unless rounding makes it go round in a circle.
_HEAT = 0.05  # Kicks go on from plans that are dearer than the best by about this share of the cost per site.
_STRICT = 1e5  # A penalty that puts the shares before any cost.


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
        matrix = mip.matrix.tocsr()
        own = matrix[:, mip.open]
        rows = np.flatnonzero(np.diff(own.indptr) == np.diff(matrix.indptr))
        self.matrix, self.lower, self.upper = own[rows].tocoo(), mip.row_lower[rows], mip.row_upper[rows]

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
        self.tally = Tally(
            np.zeros(m),
            np.zeros((m, len(self._totals))),
            np.zeros(n),
            np.zeros(n, np.int32),
            np.zeros(m, bool),
        )
        update_tally(-1, np.arange(n, dtype=np.int32), pairs, self.is_open, self.tally)
        self.cost = float((pairs.weights * self.tally.costs).sum() + self._opening[self.is_open].sum())
        self.missed = np.bincount(pairs.groups, pairs.needs * (self.tally.counts < pairs.backup)).astype(
            float
        )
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
        best, least, held, key, k = (
            self.is_open.copy(),
            self._key(),
            self._saved(),
            self._key(),
            self.is_open.sum(),
        )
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
        found: Floats = lacking.sum(axis=-1) + np.maximum(missed.sum(axis=-1) - overall, 0) / (
            self._totals.sum() or 1
        )
        return found.round(12)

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
        self._work += (
            _WORK_OF_A_SWITCH + len(rows) * self._row_length + tally.shifts.size + len(tally.costs) / 4
        )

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
        (fewest, most, _), seen, touched = (
            self.instance.count,
            self.tally.is_touched.copy(),
            self.tally.is_touched,
        )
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
            ranks = pairs.values[own] * (-1 if pairs.depth == 0 else 1) + 1e-9 * rng.random(
                own.stop - own.start
            )
            wanted = (
                pairs.is_within[own]
                if is_short
                else ranks <= np.quantile(np.append(ranks, ranks[:1].sum()), 0.25)
            )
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
                near = (
                    old & tally.is_touched if (old & tally.is_touched).any() and rng.random() < 0.5 else old
                )
                self._switch(int(rng.choice(np.flatnonzero(near))))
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
