"""Choosing among finitely many sites, each of which covers some points: annealing, and recombination.

Independent runs of annealing are each good in different parts of the map. An integer program over the few
sites that they use finds the best mixture, and is solved in a moment.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices, Mask
from ..._kernels.covering import CoverCounts, Incidence, Schedule, search_cover
from ..._threads import on_threads

_ROUNDS = 8
# The most pairs of site and point that a run looks at, for each site that it opens and in all.
_WORK_PER_SITE, _LEAST_WORK = 7e5, 5e7
_STEPS_PER_PLACE = 40
_FEW_SITES, _MOST_SITES_MIXED = 100, 1500
_AGREEMENTS = 4
_LITTLE_LEFT = 0.003


@dataclass(frozen=True, eq=False)
class SetCover:
    """The best sites leave the least weight uncovered beyond `allowance`, and then have the least sum of
    uncovered weight and costs. A search ends when that sum is `enough`."""

    covers: sparse.csr_array
    """A row for each point and a column for each site. No row is empty."""
    weights: Floats
    costs: Floats
    is_new: Mask
    limits: CoverCounts
    allowance: float
    enough: float

    @property
    def n_sites(self) -> int:
        return len(self.costs)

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
        is_open = np.zeros(self.n_sites, dtype=bool)
        is_open[chosen] = True
        uncovered = float(self.weights[~(self.covers @ is_open)].sum())
        excess = math.inf if len(chosen) > self.limits.most else max(uncovered - self.allowance, 0.0)
        return excess, uncovered + float(self.costs[is_open].sum())

    def forced(self, start: Indices, pressure: Floats, work: float, rng: np.random.Generator) -> Indices:
        """Try to cover every point. `pressure` carries what one such search learns to the next."""
        breadth = min(math.ceil(self._typical_size), 64)
        n_steps = min(work / (breadth * (self._typical_size + 10) + len(start)), work * self.n_sites / 2e6)
        return self._searched(start, pressure, Schedule(math.ceil(n_steps) + 50, breadth, np.inf, 1.0), rng)

    def annealed(self, start: Indices, effort: float, rng: np.random.Generator) -> Indices:
        """The best of `start`, of fresh runs, and of their mixtures."""
        length = min(_ROUNDS * effort, 1.0)
        best, agreements = self._run(start, 0.2 * length, 0.2, rng), 0
        if self.n_sites <= _FEW_SITES and self.score(best) > (0.0, self.enough):
            best, proven = self._mixed(best, np.arange(self.n_sites), n_nodes=200)
            if proven:
                return best
        for _ in range(math.ceil(_ROUNDS * effort)):
            if self.score(best) <= (0.0, self.enough) or agreements >= _AGREEMENTS * math.sqrt(effort):
                break
            runs = on_threads(partial(self._fresh_run, len(best), length), rng.spawn(2))
            if not self.costs.any() and self.score(best)[1] < _LITTLE_LEFT * self.weights.sum():
                # Annealing overlooks the last few light points. `forced` raises their weight until covered.
                runs.append(self.forced(best, self.weights.copy(), _LEAST_WORK * length, rng))
            before, mixed = self.score(best), np.unique(np.concatenate([best, *runs]))
            best = min([best, *runs], key=self.score)
            if len(mixed) <= _MOST_SITES_MIXED:
                best = self._run(self._mixed(best, mixed, n_nodes=1)[0], 0.1 * length, 0.15, rng)
            agreements *= self.score(best) == before
            agreements += sum(self.score(run) == self.score(best) for run in runs[:2])
        return best

    def _fresh_run(self, count: int, length: float, rng: np.random.Generator) -> Indices:
        order = rng.permutation(self.n_sites)
        allowed = ~self.is_new[order] | (np.cumsum(self.is_new[order]) <= self.limits.most_new)
        return self._run(order[allowed][:count], length, 1.0, rng)

    def _run(self, start: Indices, length: float, heat: float, rng: np.random.Generator) -> Indices:
        work = max(_WORK_PER_SITE * len(start), _LEAST_WORK)
        n_steps = min(_STEPS_PER_PLACE * self.n_sites, 2500 * (len(start) + 1), work / 8 / self._typical_size)
        temperature = 0.012 * heat * self._typical_gain
        schedule = Schedule(math.ceil(length * max(n_steps, 5000)), 8, temperature, 0.2)
        return self._searched(start, self.weights.copy(), schedule, rng)

    def _searched(
        self, start: Indices, pressure: Floats, schedule: Schedule, rng: np.random.Generator
    ) -> Indices:
        chosen = np.zeros(self.n_sites + 1, np.int64)
        chosen[: len(start)] = start
        # With a required share, costs start at the scale of what a site covers. The search adjusts that.
        scale = min(0.3 * self._typical_gain / self.costs.mean(), 1.0) if self.costs.any() else 1.0
        aim = float(self.allowance), float(self.enough), float(scale)
        problem = self._incidence, self.weights, pressure, (self.costs, self.is_new), self.limits, aim
        return chosen[: search_cover(*problem, schedule, chosen, len(start), rng)]

    def _mixed(self, best: Indices, sites: Indices, n_nodes: int) -> tuple[Indices, bool]:
        """The better of `best` and what HiGHS makes of `sites`, and whether no choice of them is better."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        # Points that the same sites cover are one row. Sums of random numbers tell such rows apart.
        covers = self.covers[:, sites].astype(np.float64)
        keys = covers @ np.random.default_rng(0).random(len(sites))
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        unit = self.weights.mean()
        weights, none = np.bincount(groups, self.weights) / unit, np.zeros(len(firsts))
        # The variables are the open sites, and then the rows left uncovered.
        is_site, is_new = np.append(np.ones(len(sites)), none), np.append(self.is_new[sites], none)
        fewest, most, most_new = self.limits
        # Beyond the allowance only the uncovered weight counts.
        within = self.score(best)[0] == 0
        values = np.append(self.costs[sites] / unit * within, weights)
        constraints = [
            LinearConstraint(sparse.hstack([covers[firsts], sparse.eye_array(len(firsts))]), lb=1),
            LinearConstraint([is_site, is_new], [fewest, 0], [most, most_new]),
        ]
        if within and self.costs.any() and self.allowance < self.weights.sum():
            constraints.append(
                LinearConstraint([np.append(np.zeros(len(sites)), weights)], ub=self.allowance / unit)
            )
        settings = {"node_limit": n_nodes, "mip_rel_gap": 0.0}
        answer = milp(
            values, constraints=constraints, integrality=is_site, bounds=Bounds(0, 1), options=settings
        )
        if answer.x is None:
            return best, False
        found = sites[answer.x[: len(sites)] > 0.5]
        settled = (self.score(found)[0] == 0) == within or not self.costs.any()
        return min(best, found, key=self.score), answer.status == 0 and settled
