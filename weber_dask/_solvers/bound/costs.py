"""What it costs to serve each cell from a site, and so what sites gain. The proof's numbers are here."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._kernels import boxes
from .catchments import Catchments
from .distances import MOST_ENTRIES_KEPT, Distances
from .relaxation import ROUNDING, Relaxation

_ENTRIES_AT_ONCE = 1 << 19
# The work of finding one pair in a road network, or in a matrix that is too large to keep.
_SEARCH_WORK = 150
# Fifty times a double's rounding error: a box's bound has three distances, each of a few operations.
_COORDINATE_ROUNDING = 1e-14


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

    def __init__(self, relaxation: Relaxation, distances: Distances) -> None:
        self.relaxation, self.distances = relaxation, distances
        self.cells, self.space = distances.cells, distances.space
        self.work, self._entry_work = 0.0, 2 + distances.metric.cost
        self._magnitude = 0.0 if self.space is None else self.space.magnitude(self.cells.points)
        self.within: Floats | None = None
        if relaxation.radius is not None:
            radius = relaxation.radius * (1 + ROUNDING)
            self.within = radius + self._stretched(self.cells.radii, radius) + self._rounding(radius)

    def prove(self, multipliers: Floats, spare_price: float, *limits: float) -> Proof:
        """A bound from any multipliers. `limits` are those of `search_boxes`, and may be anything too."""
        relaxation = self.relaxation
        multipliers = np.clip(multipliers, 0.0, relaxation.highest_multiplier(spare_price))
        offers, listed = self.cells.weights * multipliers, self.listed_gains(multipliers)
        if relaxation.free:
            search = self.search_boxes(multipliers, *limits)
            bound = relaxation.bound_by_peaks(offers, listed.gains, search.peaks, spare_price)
        else:
            search, bound = None, relaxation.bound(offers.sum(), listed.gains, spare_price)
        return Proof(bound - self._error(multipliers), listed, search)

    def blurs(self, multipliers: Floats) -> Floats:
        """The least that are valid."""
        if self.within is not None:
            return np.zeros(len(multipliers))
        return self._stretched(self.cells.blurs, multipliers)

    def catchments(self, pool: SitePool, reach: Floats) -> Catchments:
        """The cells that each site of a pool serves at a cost within their `reach`."""
        rows, places, reach = pool.listed, pool.places, reach if self.within is None else self.within
        parts = [self.distances.catchments(rows[part], reach) for part in self._parts(len(rows))]
        if self.space is not None:
            tables = (self.space.table(self.cells.points, places[part]) for part in self._parts(len(places)))
            parts += [Catchments.within(table, reach) for table in tables]
        self.work += (len(rows) + len(places)) * len(self.cells) * self._entry_work
        joined = Catchments.joined(parts)
        if self.distances.metric.is_discrete and self.distances.kept is None:
            self.work += _SEARCH_WORK * len(joined.costs)
        return joined if self.within is None else replace(joined, costs=np.zeros(len(joined.costs)))

    def listed_gains(self, multipliers: Floats) -> SiteGains:
        rows, blurs = np.arange(len(self.distances.sites)), self.blurs(multipliers)
        found = SiteGains(*np.zeros((3, len(rows))))
        for part in self._parts(len(rows)):
            own = self.catchments(SitePool(rows[part], self.cells.points[:0]), multipliers + blurs)
            capacities = self.relaxation.sites.capacities[rows[part]]
            found.gains[part] = own.gains(self.cells, multipliers, blurs, capacities, found.prices[part])
            found.sizes[part] = own.sizes
        return found

    def search_boxes(self, multipliers: Floats, level: float, slack: float, budget: float) -> BoxSearch:
        """Bound the gain of a free site everywhere, to within `slack` where it is about `level` or more."""
        space, cells, (n, d) = self.space, self.cells, self.cells.points.shape
        assert space is not None
        table, capacity = np.empty((boxes.N_ROWS, n)), float(self.relaxation.sites.capacities[-1])
        table[boxes.WEIGHTS], table[boxes.RATIOS], table[boxes.ROWS] = (
            cells.weights,
            cells.ratios,
            np.arange(n),
        )
        table[boxes.MULTIPLIERS], table[boxes.BLURS] = multipliers, self.blurs(multipliers)
        table[boxes.COVERED_WITHIN] = np.inf if self.within is None else self.within
        reach = multipliers + table[boxes.BLURS] if self.within is None else self.within
        margins = 1.01 * space.extent * reach[:, None]
        root = np.array([(cells.points - margins).min(axis=0), (cells.points + margins).max(axis=0)])
        visit_work = self._entry_work * (1 if capacity == np.inf else 3)
        limits = (
            capacity,
            float(level),
            float(slack),
            budget / visit_work,
            space.metric.call_cost / visit_work,
        )
        peaks, best = np.zeros(n), np.zeros((n, 1 + d))
        located = space.metric.routines, space.sphere, np.array(cells.points), table, root
        self.work += visit_work * boxes.search_boxes(*located, *limits, peaks, best)
        space.metric.check()
        return BoxSearch(peaks, best[:, 0], space.retract(best[:, 1:]))

    def _parts(self, count: int) -> list[slice]:
        # A search of a road network costs nearly as much for a few sites as for many.
        on_demand = self.space is None and self.distances.kept is None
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
