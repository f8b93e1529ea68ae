"""Which cells each site can reach, and what it gains from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._kernels.gains import add_service, keep_within, measure_gains
from ..._metrics.metric import Pairs
from .cells import Cells


@dataclass(frozen=True, eq=False)
class Catchments:
    """Site j can serve the cells `members[starts[j]:starts[j + 1]]`, at the same run of `costs`."""

    starts: Indices
    members: Labels
    costs: Floats

    @classmethod
    def within(cls, table: Floats, reach: Floats) -> Self:
        """From a table of sites by cells."""
        starts = np.zeros(len(table) + 1, np.int64)
        members, costs = np.empty(table.size + 1, np.int32), np.empty(table.size + 1)
        keep_within(np.ascontiguousarray(table), reach, starts[1:], members, costs)
        return cls(starts, members[: starts[-1]].copy(), costs[: starts[-1]].copy())

    @classmethod
    def of_pairs(cls, pairs: Pairs, n_sites: int) -> Self:
        """From pairs that are listed by cell."""
        from scipy.sparse import csr_array

        shape = len(pairs.starts) - 1, n_sites
        by_site = csr_array((pairs.distances, pairs.centers, pairs.starts), shape=shape).tocsc()
        return cls(by_site.indptr.astype(np.int64), by_site.indices.astype(np.int32), by_site.data)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        starts = np.cumsum(np.concatenate([[0], *(part.sizes for part in parts)]))
        members = np.concatenate([np.empty(0, np.int32), *(part.members for part in parts)])
        return cls(starts, members, np.concatenate([np.empty(0), *(part.costs for part in parts)]))

    @property
    def sizes(self) -> Indices:
        return np.diff(self.starts)

    def gains(
        self, cells: Cells, multipliers: Floats, blurs: Floats, capacities: Floats, prices: Floats
    ) -> Floats:
        """Each site's gain. `prices` are guesses at what its capacity is worth, and are corrected."""
        gains = np.empty(len(capacities))
        demand = multipliers, cells.weights, blurs, cells.ratios
        measure_gains(self.starts, self.members, self.costs, *demand, capacities, prices, gains)
        return gains

    def service(
        self, cells: Cells, multipliers: Floats, blurs: Floats, prices: Floats, openings: Floats
    ) -> Floats:
        """How many times each cell is served, if each site is open to the degree given."""
        served = np.zeros(len(cells))
        demand = multipliers, blurs, cells.ratios
        add_service(self.starts, self.members, self.costs, *demand, prices, openings, served)
        return served
