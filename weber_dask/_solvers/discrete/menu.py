"""The sites from which a problem's centres are chosen, and short lists of them that are worth trying."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._model.formulation import Formulation
from ..._summaries.assignment import Assignment
from .lists import SiteCounts

_SHARE_AT_RANDOM = 0.25


@dataclass(frozen=True, eq=False)
class Menu:
    """The closable sites and then the candidates. An answer is a sorted array of *entries* in it."""

    ids: Indices
    """Each entry's row in the problem's `sites`."""
    embedded: Floats
    opening_costs: Floats
    """In the objective's units."""
    n_closable: int

    @classmethod
    def of(cls, problem: Formulation) -> "Menu":
        sites, first = problem.sites, problem.n_existing
        costs = sites.cost / problem.rate
        # By place, so that the order of the user's rows cannot change an answer. Equals go by cost.
        order = first + np.lexsort([costs[first:], *sites.places[first:].T[::-1]])
        if "cost" not in sites.stated:
            order = order[np.append(True, np.diff(sites.places[order], axis=0).any(axis=1))[: len(order)]]
        ids = np.concatenate([np.arange(problem.n_fixed, first), order])
        return cls(ids, problem.metric.embed_centers(sites.places[ids]), costs[ids], len(problem.closable))

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def is_new(self) -> Mask:
        return np.arange(len(self)) >= self.n_closable

    def limits(self, problem: Formulation) -> SiteCounts:
        most_new = len(self) - self.n_closable
        most_new = most_new if problem.count.max_new is None else min(problem.count.max_new, most_new)
        most = min(n for n in (problem.n_new, problem.most_new, self.n_closable + most_new) if n is not None)
        return SiteCounts(min(problem.fewest_new, most) if problem.n_new is None else most, most, most_new)

    def ids_of(self, problem: Formulation, chosen: Indices) -> Indices:
        """The ids of all the centres, the fixed ones first."""
        return np.concatenate([np.arange(problem.n_fixed), self.ids[chosen]])

    def entries_of(self, problem: Formulation, ids: Indices) -> Indices:
        return np.flatnonzero(np.isin(self.ids, ids[problem.n_fixed :]))

    def nearest_entries(self, problem: Formulation, centers: Floats) -> Indices:
        """The entries at these places or, where there is none, nearest to them."""
        metric, embedded = problem.metric, problem.metric.embed_centers(centers)
        if metric.centers_are_points:
            return np.unique(metric.assign(embedded, self.embedded)[0]).astype(np.int64)
        return np.unique(np.abs(self.embedded.T - embedded).argmin(axis=1))

    def assignment(self, problem: Formulation, chosen: Indices) -> Assignment:
        return problem.assignment(problem.sites.places[self.ids_of(problem, chosen)])

    def spread(self, problem: Formulation, points: Floats, count: int, rng: np.random.Generator) -> Indices:
        """About `count` entries: most of them beside embedded `points`, and some that are cheap."""
        some = points[rng.permutation(len(points))[:count]]
        beside = np.unique(problem.metric.assign(some, self.embedded)[0])
        odds = (self.opening_costs + 1e-300) * rng.exponential(size=len(self))
        return np.union1d(beside, np.argsort(odds)[: max(count - len(beside), int(_SHARE_AT_RANDOM * count))])

    def around(
        self,
        problem: Formulation,
        chosen: Indices,
        points: Floats,
        count: int,
        share: float,
        rng: np.random.Generator,
    ) -> Indices:
        """Up to `count` entries for each centre: the nearest, and ever fewer out to a share of its area."""
        metric, centers = problem.metric, self.embedded[chosen]
        if metric.centers_are_points:
            owners, gaps = metric.assign(self.embedded, centers)
        else:
            # No distance joins two columns of a matrix, so a centre's nearest point stands in for it.
            table = metric.table(points[metric.table(points, centers).argmin(axis=0)], self.embedded)
            owners, gaps = table.argmin(axis=0).astype(np.int32), table.min(axis=0)
        order, sizes = np.lexsort((gaps, owners)), np.bincount(owners, minlength=len(chosen))[:, None]
        n_near = count // 2
        steps = (np.arange(count - n_near) + rng.random((len(chosen), count - n_near))) / (count - n_near)
        far = n_near * (np.maximum(share * sizes, count) / n_near) ** steps + 1
        ranks = np.hstack([np.tile(np.arange(1, n_near + 1), (len(chosen), 1)), far.astype(np.int64)])
        return np.unique(order[(np.cumsum(sizes)[:, None] - sizes + ranks)[ranks < sizes]])
