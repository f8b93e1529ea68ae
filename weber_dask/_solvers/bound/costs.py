"""The Lagrangian subproblem: what each site gains from the cells, under given multipliers.

The proof rests on these numbers, so every rounding error here is allowed for.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._kernels import lower_bound
from ..._kernels.lower_bound import add_service, keep_within, measure_gains
from ..._metrics.metric import Pairs
from .cells import Cells
from .demand import MOST_ENTRIES_KEPT, Demand
from .relaxation import ROUNDING, Relaxation

_ENTRIES_AT_ONCE = 1 << 19
# The work of finding one pair in a road network, or in a matrix that is too large to keep.
_SEARCH_WORK = 150
# Fifty times a double's rounding error: a box's bound has three distances, each of a few operations.
_COORDINATE_ROUNDING = 1e-14


class SitePairs(NamedTuple):
    """Site j can serve the cells `members[starts[j]:starts[j + 1]]`, at the same run of `costs`."""

    starts: Indices
    members: Labels
    costs: Floats

    @classmethod
    def within(cls, table: Floats, reach: Floats) -> "SitePairs":
        """From a table of sites by cells."""
        starts = np.zeros(len(table) + 1, np.int64)
        members, costs = np.empty(table.size + 1, np.int32), np.empty(table.size + 1)
        keep_within(np.ascontiguousarray(table), reach, starts[1:], members, costs)
        return cls(starts, members[: starts[-1]].copy(), costs[: starts[-1]].copy())

    @property
    def sizes(self) -> Indices:
        return np.diff(self.starts)

    def gains(
        self, cells: Cells, multipliers: Floats, blurs: Floats, capacities: Floats, prices: Floats
    ) -> Floats:
        """Each site's gain. `prices` are guesses at what its capacity is worth, and are corrected."""
        gains = np.empty(len(capacities))
        demand = multipliers, cells.weights, blurs, cells.ratios
        measure_gains(*self, *demand, capacities, prices, gains)
        return gains

    def service(
        self, cells: Cells, multipliers: Floats, blurs: Floats, prices: Floats, openings: Floats
    ) -> Floats:
        """How many times each cell is served, if each site is open to the degree given."""
        served = np.zeros(len(cells))
        demand = multipliers, blurs, cells.ratios
        add_service(*self, *demand, prices, openings, served)
        return served


@dataclass(frozen=True, eq=False)
class SitePool:
    """Some listed sites, and then some free ones."""

    listed: Indices
    places: Floats
    """Of the free ones, embedded."""

    def rows(self, free_row: int) -> Indices:
        return np.append(self.listed, np.full(len(self.places), free_row))

    def only(self, kept: Mask) -> "SitePool":
        return SitePool(self.listed[kept[: len(self.listed)]], self.places[kept[len(self.listed) :]])

    def joined(self, other: "SitePool") -> "SitePool":
        return SitePool(np.union1d(self.listed, other.listed), np.vstack([self.places, other.places]))


class SiteGains(NamedTuple):
    gains: Floats
    prices: Floats
    """What a unit of each site's capacity is worth."""
    sizes: Floats
    """How many cells give to each."""


class BoxSearch(NamedTuple):
    peaks: Floats
    """For each cell: no free site to which it gives anything gains more than this."""
    gains: Floats
    """For each cell, the best gain that was met near it."""
    places: Floats
    """Where that was."""


class Proof(NamedTuple):
    bound: float
    listed: SiteGains
    boxes: BoxSearch | None


class Costs:
    """Costs that are never above the true ones, but for `error`. `work` counts nominal nanoseconds."""

    def __init__(self, relaxation: Relaxation, demand: Demand) -> None:
        self.relaxation, self.demand = relaxation, demand
        self.cells, self.space = demand.cells, demand.space
        self.work, self._entry_work = 0.0, 2 + demand.metric.cost
        self._magnitude = 0.0 if self.space is None else self.space.magnitude(self.cells.points)
        self.within: Floats | None = None
        """Under a radius: for each cell, the distance within which a site may cover some of its points."""
        if relaxation.radius is not None:
            radius = relaxation.radius * (1 + ROUNDING)
            self.within = radius + self._stretched(self.cells.radii, radius) + self._rounding(radius)

    def prove(
        self, multipliers: Floats, spare_price: float, level: float, slack: float, most_work: float
    ) -> Proof:
        """A bound from any multipliers. The last three steer `search_boxes`, and may be anything too."""
        relaxation = self.relaxation
        multipliers = np.clip(multipliers, 0.0, relaxation.highest_multiplier(spare_price))
        weighted, listed = self.cells.weights * multipliers, self.listed_gains(multipliers)
        if relaxation.free:
            search = self.search_boxes(multipliers, level, slack, most_work)
            bound = relaxation.bound_by_peaks(weighted, listed.gains, search.peaks, spare_price)
        else:
            search, bound = None, relaxation.bound(weighted.sum(), listed.gains, spare_price)
        return Proof(bound - self._error(multipliers), listed, search)

    def blurs(self, multipliers: Floats) -> Floats:
        """The least blurs with which the cells give a site as much as their points do."""
        if self.within is not None:
            return np.zeros(len(multipliers))
        return self._stretched(self.cells.blurs, multipliers)

    def pairs(self, pool: SitePool, reach: Floats) -> SitePairs:
        """The cells that each site of a pool serves at a cost within their `reach`."""
        rows, places, reach = pool.listed, pool.places, reach if self.within is None else self.within
        parts = [self._listed_pairs(rows[part], reach) for part in self._parts(len(rows))]
        if self.space is not None:
            tables = (self.space.table(self.cells.points, places[part]) for part in self._parts(len(places)))
            parts += [SitePairs.within(table, reach) for table in tables]
        self.work += (len(rows) + len(places)) * len(self.cells) * self._entry_work
        joined = SitePairs(*Pairs.joined(parts))
        if self.demand.metric.is_discrete and self.demand.table is None:
            self.work += _SEARCH_WORK * len(joined.costs)
        return joined if self.within is None else joined._replace(costs=np.zeros(len(joined.costs)))

    def listed_gains(self, multipliers: Floats) -> SiteGains:
        rows, blurs = np.arange(len(self.demand.sites)), self.blurs(multipliers)
        found = SiteGains(*np.zeros((3, len(rows))))
        for part in self._parts(len(rows)):
            own = self.pairs(SitePool(rows[part], self.cells.points[:0]), multipliers + blurs)
            capacities = self.relaxation.sites.capacities[rows[part]]
            found.gains[part] = own.gains(self.cells, multipliers, blurs, capacities, found.prices[part])
            found.sizes[part] = own.sizes
        return found

    def search_boxes(self, multipliers: Floats, level: float, slack: float, most_work: float) -> BoxSearch:
        """Bound the gain of a free site everywhere, to within `slack` where it is about `level` or more."""
        space, cells, (n, d) = self.space, self.cells, self.cells.points.shape
        assert space is not None
        table, capacity = np.empty((lower_bound.N_ROWS, n)), float(self.relaxation.sites.capacities[-1])
        table[lower_bound.WEIGHTS] = cells.weights
        table[lower_bound.RATIOS] = cells.ratios
        table[lower_bound.ROWS] = np.arange(n)
        table[lower_bound.MULTIPLIERS], table[lower_bound.BLURS] = multipliers, self.blurs(multipliers)
        table[lower_bound.COVERED_WITHIN] = np.inf if self.within is None else self.within
        reach = multipliers + table[lower_bound.BLURS] if self.within is None else self.within
        margins = 1.01 * space.extent * reach[:, None]
        root = np.array([(cells.points - margins).min(axis=0), (cells.points + margins).max(axis=0)])
        visit_work = self._entry_work * (1 if capacity == np.inf else 3)
        work = most_work / visit_work, space.metric.call_cost / visit_work
        limits = capacity, float(level), float(slack), *work
        peaks, best = np.zeros(n), np.zeros((n, 1 + d))
        located = space.metric.routines, space.sphere, np.array(cells.points), table, root
        self.work += visit_work * lower_bound.search_boxes(*located, *limits, peaks, best)
        space.metric.check()
        return BoxSearch(peaks, best[:, 0], space.retract(best[:, 1:]))

    def _listed_pairs(self, rows: Indices, reach: Floats) -> SitePairs:
        demand, points = self.demand, self.cells.points
        if demand.table is not None:
            return SitePairs.within(demand.table[rows], reach)
        if self.space is not None:
            return SitePairs.within(self.space.table(points, demand.places[rows]), reach)
        return SitePairs(
            *demand.metric.pairs_within(points, demand.places[rows], reach).transposed(len(rows))
        )

    def _parts(self, count: int) -> list[slice]:
        # A search of a road network costs nearly as much for a few sites as for many.
        on_demand = self.space is None and self.demand.table is None
        size = max(1, (MOST_ENTRIES_KEPT if on_demand else _ENTRIES_AT_ONCE) // len(self.cells))
        return [slice(start, start + size) for start in range(0, count, size)]

    def _stretched(self, lengths: Floats, reach: Floats | float) -> Floats:
        return lengths if self.space is None else lengths * self.space.stretch(reach + self.cells.radii)

    def _error(self, multipliers: Floats) -> float:
        """How much the rounding of distances may have raised a bound."""
        if self.within is not None:
            return 0.0
        return float(self.cells.weights.sum()) * (self._rounding(multipliers.max()) + self.cells.error)

    def _rounding(self, reach: float) -> float:
        """The error of a distance that is worked out from coordinates in or around the cells."""
        if self.space is None:
            return 0.0
        size = self._magnitude + self.space.extent * (reach + 2 * float(self.cells.radii.max()))
        return _COORDINATE_ROUNDING * self.space.steepest * size
