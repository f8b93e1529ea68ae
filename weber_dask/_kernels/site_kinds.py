"""The kinds of site, as the numbers that compiled code and arrays hold, and how many sites may be open."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask

FIXED, CLOSABLE, NEW = range(3)


def kinds_of(ids: Indices, n_fixed: int, n_existing: int) -> Indices:
    """Ids count the fixed sites, then the closable ones, then candidates. A free centre has −1."""
    return np.select([ids < 0, ids < n_fixed, ids < n_existing], [NEW, FIXED, CLOSABLE], NEW)


class Cardinality(NamedTuple):
    """Existing sites count toward `fewest` and `most`, but not toward `most_new`."""

    fewest: int
    most: int
    most_new: int

    def less(self, n_fixed: int) -> "Cardinality":
        """For the sites besides the fixed ones."""
        return Cardinality(int(self.fewest - n_fixed), int(self.most - n_fixed), int(self.most_new))

    def cheapest(self, costs: Floats, is_new: Mask) -> Indices:
        """The allowed set of sites with the least sum of `costs`."""
        existing = _least(costs, np.flatnonzero(~is_new), self.most)
        allowed = np.append(existing, _least(costs, np.flatnonzero(is_new), min(self.most, self.most_new)))
        return _least(
            costs, allowed, max(min(int(np.count_nonzero(costs[allowed] < 0)), self.most), self.fewest)
        )


def _least(costs: Floats, among: Indices, count: int) -> Indices:
    return among if count >= len(among) else among[np.argpartition(costs[among], count)[:count]]
