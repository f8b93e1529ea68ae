"""A choice among sites, reduced to what each point would pay at the sites near it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._kernels.swaps import anneal, sort_lists


class Lists(NamedTuple):
    """List i is `indices[starts[i] : starts[i + 1]]`, with a cost for each entry."""

    starts: Indices
    indices: Labels
    costs: Floats


class SiteCounts(NamedTuple):
    """How many sites may be open. Existing sites that may close count toward `most`, but not `most_new`."""

    fewest: int
    most: int
    most_new: int

    def cheapest(self, costs: Floats, is_new: Mask) -> Indices:
        """The allowed set of sites with the least sum of `costs`."""
        allowed = np.concatenate(
            [
                _least(costs, np.flatnonzero(~is_new), self.most),
                _least(costs, np.flatnonzero(is_new), min(self.most, self.most_new)),
            ]
        )
        wanted = max(min(int(np.count_nonzero(costs[allowed] < 0)), self.most), self.fewest)
        return _least(costs, allowed, wanted)


def _least(costs: Floats, among: Indices, count: int) -> Indices:
    return among if count >= len(among) else among[np.argpartition(costs[among], count)[:count]]


class Choice(NamedTuple):
    cost: float
    is_open: Mask


@dataclass(frozen=True, eq=False)
class NeighborLists:
    """Costs include the points' weights. No listed cost is above its point's fallback."""

    by_point: Lists
    """Each point's sites, cheapest first."""
    fallbacks: Floats
    """What each point pays if none of its sites is open."""
    opening_costs: Floats
    is_new: Mask
    limits: SiteCounts

    @classmethod
    def of(
        cls, by_point: Lists, max_costs: Floats, opening_costs: Floats, is_new: Mask, limits: SiteCounts
    ) -> "NeighborLists":
        """From lists in any order, which are sorted in place.

        A point with no open site on its list pays its max cost. Where that is infinite, it pays more than
        any answer costs that serves all the points.
        """
        sort_lists(*by_point)
        dearest = by_point.costs[by_point.starts[1:][np.diff(by_point.starts) > 0] - 1].sum()
        forfeit = 2 * (dearest + max_costs.sum(where=max_costs < np.inf) + opening_costs.sum()) or 1.0
        return cls(by_point, np.minimum(max_costs, forfeit), opening_costs, is_new, limits)

    @property
    def n_sites(self) -> int:
        return len(self.opening_costs)

    @cached_property
    def by_site(self) -> Lists:
        from scipy.sparse import csr_array

        starts, sites, costs = self.by_point
        table = csr_array((costs, sites, starts), shape=(len(self.fallbacks), self.n_sites)).tocsc()
        return Lists(table.indptr.astype(np.int64), table.indices.astype(np.int32), table.data)

    def only(self, kept: Mask) -> "NeighborLists":
        """The same choice among fewer sites."""
        starts, sites, costs = self.by_point
        places, numbers = np.flatnonzero(kept[sites]), (np.cumsum(kept) - 1).astype(np.int32)
        lists = Lists(np.searchsorted(places, starts), numbers[sites[places]], costs[places])
        return NeighborLists(lists, self.fallbacks, self.opening_costs[kept], self.is_new[kept], self.limits)

    def marked(self, sites: Indices) -> Mask:
        is_open = np.zeros(self.n_sites, dtype=bool)
        is_open[sites] = True
        return is_open

    def served(self, is_open: Mask, rank: int = 0) -> tuple[Indices, Floats]:
        """Each point's cheapest open site, or with `rank` 1 its next, and the cost. `n_sites` is for none."""
        starts, sites, costs = self.by_point
        places = np.append(np.flatnonzero(is_open[sites]), [len(sites)] * 2)
        firsts = places[np.searchsorted(places, starts[:-1]) + rank]
        found = np.flatnonzero(firsts < starts[1:])
        nearest, paid = np.full(len(firsts), self.n_sites), self.fallbacks.copy()
        nearest[found], paid[found] = sites[firsts[found]], costs[firsts[found]]
        return nearest, paid

    def improved(self, is_open: Mask, slacks: Floats | None = None) -> Choice:
        """Anneal with a round for each row of `slacks`. Then open, close and swap sites while that pays."""
        last = np.zeros((1, self.n_sites))
        is_open, slacks = is_open.copy(), last if slacks is None else np.concatenate([slacks, last])
        lists, sites = (tuple(self.by_point), tuple(self.by_site)), (self.opening_costs, self.is_new)
        cost = anneal(*lists, self.fallbacks, sites, tuple(map(int, self.limits)), is_open, slacks)
        return Choice(cost, is_open)
