"""Points with loads, and what each would pay at each centre.

Distance usually tells that. It does not on a lane with a cost of its own, or for a row that must keep its
site. A *fare* is then the cost of a unit of weight between a row and a site, in the objective's units. NaN
says that the distance decides as usual, and infinity that the pair is barred.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._kernels.capacity.ranking import rank_cheapest, rank_two_cheapest
from ..._kernels.groups import sort_by_label
from ..._kernels.traversal import read_only
from ..._metrics.metric import Metric

LANE = "lane"
"""The role, among the keys of some rows, of their `Lanes.origins`."""


class Lanes(NamedTuple):
    """A sparse table by rows. Rows with one id, such as the customers of one zone, share their lanes."""

    origins: Indices
    """For each row of the demand, or each supplier, the number of its id; −1 if the table has none for it."""
    starts: Indices
    """The lanes of the origin `o` are those from `starts[o]` up to `starts[o + 1]`."""
    sites: Indices
    values: Floats
    n_sites: int

    @classmethod
    def of(cls, table: Floats) -> Self:
        """The inverse of `dense`."""
        rows, sites = np.nonzero(~np.isnan(table))
        starts = np.searchsorted(rows, np.arange(len(table) + 1))
        return cls(np.arange(len(table)), starts, sites, table[rows, sites], table.shape[1])

    def dense(self, rows: Indices | slice) -> Floats:
        """The money from each of some rows to each site, and NaN where the table has no lane."""
        return self.between(self.origins[rows], np.arange(self.n_sites))

    def between(self, origins: Indices, sites: Indices) -> Floats:
        """Likewise from some origins to some sites, either of which may be −1."""
        counts = np.where(origins < 0, 0, self.starts[origins + 1] - self.starts[origins])
        owners = np.repeat(np.arange(len(origins)), counts)
        lanes = np.repeat(self.starts[origins] + counts - np.cumsum(counts), counts) + np.arange(len(owners))
        wanted, repeats = np.unique(sites, return_inverse=True)
        # The lanes to all the other sites go to a last column, which is dropped.
        columns = np.full(self.n_sites + 1, len(wanted))
        columns[wanted] = np.arange(len(wanted))
        table = np.full((len(origins), len(wanted) + 1), np.nan)
        table[owners, columns[self.sites[lanes]]] = self.values[lanes]
        return table[:, repeats]


@dataclass(frozen=True, eq=False)
class Tariff:
    """The fares to some sites. Rows are known by their keys, and without those are not bound."""

    ids: Indices
    columns: Indices
    """For each site, its number in `lanes`, or −1."""
    lanes: Lanes | None = None
    rate: float | None = None
    """Money for a unit of the objective. Without it, a pair that has no lane is barred."""
    role: str = ""
    """That of the keys which name the site that a row must keep."""
    codes: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    """The keys that bind, in rising order."""
    keepers: Mask | None = None
    """For each of the `codes` and each site, whether the site may serve such a row."""

    def at(self, sites: Indices) -> Self:
        keepers = None if self.keepers is None else self.keepers[:, sites]
        return replace(self, ids=self.ids[sites], columns=self.columns[sites], keepers=keepers)

    def keys_of(self, numbers: Indices, keys: Mapping[str, Indices]) -> Mapping[str, Indices]:
        """The keys of the rows with these numbers, with their lanes added."""
        return keys if self.lanes is None else {**keys, LANE: self.lanes.origins[numbers]}

    def is_kept(self, keys: Mapping[str, Indices], n_rows: int) -> Mask:
        if self.keepers is None or self.role not in keys:
            return np.zeros(n_rows, bool)
        return np.isin(keys[self.role], self.codes)

    def fares(self, keys: Mapping[str, Indices], n_rows: int) -> Floats:
        """A table with a row for each row, and a column for each site."""
        if self.lanes is None or LANE not in keys:
            fares = np.full((n_rows, len(self.columns)), np.nan)
        elif self.rate is None:
            fares = self.lanes.between(keys[LANE], self.columns)
            fares[np.isnan(fares)] = np.inf
        else:
            fares = self.lanes.between(keys[LANE], self.columns) / self.rate
        if self.keepers is not None and len(kept := np.flatnonzero(self.is_kept(keys, n_rows))):
            allowed = self.keepers[np.searchsorted(self.codes, keys[self.role][kept])]
            fares[kept] = np.where(allowed, fares[kept], np.inf)
        return fares


_MANY_CENTERS, _POINTS_IN_A_GROUP = 400, 384


class PointCosts(Protocol):
    """The part of an objective that prices a single point."""

    @property
    def outlier_distance(self) -> float | None: ...

    @property
    def max_cost(self) -> float: ...

    def point_cost(self, distances: Floats) -> Floats: ...


@dataclass(frozen=True)
class Costing:
    """An objective's costs, with a surcharge on weight beyond a radius: a required share's multiplier."""

    objective: PointCosts
    radius: float | None = None
    surcharge: float = 0.0
    """Infinite if every point must be within the radius."""

    @property
    def finite_surcharge(self) -> float:
        return self.surcharge if self.surcharge < np.inf else 0.0

    @property
    def max_cost(self) -> float:
        """What it costs to leave a unit of weight unserved."""
        return self.objective.max_cost + self.surcharge

    @property
    def reach(self) -> float:
        """No site serves a point beyond this."""
        return (self.radius or 0.0) if self.surcharge == np.inf else self.objective.outlier_distance or np.inf

    @property
    def unit(self) -> float:
        """About what a unit of weight costs just beyond the radius."""
        return float(self.objective.point_cost(np.array([1.01 * (self.radius or 1.0)]))[0]) or 1.0

    def point_cost(self, distances: Floats) -> Floats:
        costs = self.objective.point_cost(distances)
        return (
            np.where(distances > (self.radius or 0.0), costs + self.surcharge, costs)
            if self.surcharge
            else costs
        )

    def unit_costs(self, distances: Floats, fares: Floats | None = None) -> Floats:
        """Like `point_cost`, but infinite where the point would not be served. See `Tariff` for fares."""
        costs, reach = self.point_cost(distances), self.objective.outlier_distance
        if self.max_cost < np.inf:
            costs = np.where(costs >= self.max_cost if reach is None else distances > reach, np.inf, costs)
        if fares is None:
            return costs
        with np.errstate(invalid="ignore"):  # A fare takes the place of the distance, beside any surcharge.
            return np.where(np.isnan(fares) | (costs == np.inf), costs, fares + (costs - distances))


def counted_weights(weights: Floats, loads: Floats, slight: float) -> Floats:
    """Weights that are all positive: a point of no weight counts a `slight` share of its load.

    It then takes the nearest centre that has room, once the points that do weigh have chosen.
    """
    return (
        weights if weights.all() else np.where(weights > 0, weights, slight * np.where(loads > 0, loads, 1))
    )


class Offers(NamedTuple):
    """A row for each point, and a column for each of its cheapest few centres."""

    labels: Labels
    distances: Floats
    costs: Floats
    """For the point's whole weight and with its tilt, but without the price."""


@dataclass(frozen=True, eq=False)
class LoadedPoints:
    metric: Metric
    costing: Costing
    embedded: Floats
    weights: Floats
    """Positive: see `counted_weights`."""
    loads: Floats
    tilts: Floats | None = None
    """A tiny price of each point's own, times the centre's number from 1. It lets prices divide a tie."""
    tariff: Tariff | None = None
    """If there is one, the centres that any method is given must be its sites."""
    keys: Mapping[str, Indices] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.weights)

    def take(self, rows: Indices | slice, shares: Floats | float = 1.0) -> Self:
        """Some of the points, with their weights and loads multiplied by `shares`."""
        return replace(
            self,
            embedded=self.embedded[rows],
            weights=self.weights[rows] * shares,
            loads=self.loads[rows] * shares,
            tilts=None if self.tilts is None else self.tilts[rows],
            keys={role: codes[rows] for role, codes in self.keys.items()},
        )

    @property
    def is_kept(self) -> Mask:
        """Whether each point must keep a named site."""
        return np.zeros(len(self), bool) if self.tariff is None else self.tariff.is_kept(self.keys, len(self))

    @property
    def fares(self) -> Floats | None:
        """A table with a row for each point."""
        return None if self.tariff is None else self.tariff.fares(self.keys, len(self))

    def lane_extras(self, rows: Indices, labels: Indices | Labels, distances: Floats) -> Floats:
        """For some pairs, by how much a unit of weight costs more than its distance; 0 if unserved."""
        if (
            self.tariff is None
            or self.tariff.lanes is None
            or (fares := self.fares) is None
            or not fares.size
        ):
            return np.zeros(len(rows))
        own = fares[rows, labels]
        return np.subtract(own, distances, out=np.zeros(len(rows)), where=np.isfinite(own + distances))

    @property
    def unserved_costs(self) -> Floats:
        costs = self.weights * self.costing.max_cost
        return costs if self.tariff is None else np.where(self.is_kept, np.inf, costs)

    def costs(self, embedded_centers: Floats) -> Floats:
        """What each point pays at each centre, without tilts."""
        return self.weights[:, None] * self.costing.unit_costs(self.distances(embedded_centers).T, self.fares)

    def distances(self, embedded_centers: Floats, rows: Indices | slice = slice(None)) -> Floats:
        """A table with a row for each centre."""
        return np.ascontiguousarray(
            self.metric.table(np.ascontiguousarray(self.embedded[rows]), embedded_centers).T
        )

    def distances_to(self, embedded_centers: Floats, labels: Labels) -> Floats:
        """From each point to the centre with its label; infinite for a negative label."""
        distances = np.full(len(self), np.inf)
        order, bounds = sort_by_label(labels + 1, len(embedded_centers) + 1)
        for label in np.flatnonzero(np.diff(bounds)[1:]):
            rows = order[bounds[label + 1] : bounds[label + 2]]
            distances[rows] = self.metric.assign(self.embedded[rows], embedded_centers[label : label + 1])[1]
        return distances

    def offers(self, embedded_centers: Floats, prices: Floats, count: int) -> Offers:
        """Each point's `count` cheapest centres under these prices, the cheapest first."""
        k, has_geometry = len(embedded_centers), self.metric.asymmetry < np.inf and self.tariff is None
        if has_geometry and k >= _MANY_CENTERS and len(self) > 4 * _POINTS_IN_A_GROUP:
            labels, distances, unit_costs = self._cheapest_in_groups(embedded_centers, prices, count)
        else:
            labels, distances, unit_costs = self._cheapest(
                embedded_centers, prices, np.arange(1.0, k + 1), count
            )
        return Offers(labels, distances, self._paid(labels, unit_costs))

    def _cheapest(self, centers: Floats, prices: Floats, numbers: Floats, count: int) -> Offers:
        """With the costs of a unit of weight. `numbers` are the centres' own, for the tilts."""
        shape, size = (len(self), min(count, len(centers))), max(self.metric.tile_size // len(centers), 64)
        labels, distances, unit_costs = np.empty(shape, np.int32), np.empty(shape), np.empty(shape)
        ratios, tilts = self.loads / self.weights, np.zeros(len(self)) if self.tilts is None else self.tilts
        rank = rank_two_cheapest if shape[1] == 2 else rank_cheapest
        for start in range(0, len(self), size):
            rows = slice(start, start + size)
            table = self.distances(centers, rows)
            fares = None if self.tariff is None else self.take(rows).fares
            costs = self.costing.unit_costs(table, None if fares is None else np.ascontiguousarray(fares.T))
            rank(costs, ratios[rows], read_only(prices), tilts[rows], numbers, labels[rows])
            chosen = labels[rows], np.arange(table.shape[1])[:, None]
            distances[rows] = table[chosen]
            unit_costs[rows] = distances[rows] if costs is table else costs[chosen]
        return Offers(labels, distances, unit_costs)

    def _cheapest_in_groups(self, centers: Floats, prices: Floats, count: int) -> Offers:
        """Neighbouring points first rule out far centres together, by the triangle inequality."""
        from scipy.spatial import cKDTree

        order = cKDTree(self.embedded, 64, compact_nodes=False, balanced_tree=False).indices
        found = Offers(np.empty((len(self), count), np.int32), *np.empty((2, len(self), count)))
        tilted = prices + len(centers) * (0.0 if self.tilts is None else self.tilts.max())
        for rows in np.array_split(order, len(self) // _POINTS_IN_A_GROUP + 1):
            own = self.take(rows)
            middle, ratios = own.embedded[len(rows) // 2, None], own.loads / own.weights
            width = self.metric.assign(own.embedded, middle)[1].max() * self.metric.asymmetry * (1 + 1e-9)
            distances, low, high = self.metric.table(middle, centers)[0], ratios.min(), ratios.max()
            least = self.costing.point_cost(np.maximum(distances - width, 0))
            least += np.minimum(low * prices, high * prices)
            most = self.costing.unit_costs(distances + width) + np.maximum(low * tilted, high * tilted)
            near = np.flatnonzero(least <= np.partition(most, count - 1)[count - 1])
            offers = own._cheapest(centers[near], prices[near], (near + 1).astype(np.float64), count)
            found.labels[rows], found.distances[rows], found.costs[rows] = near[offers.labels], *offers[1:]
        return found

    def costs_at(self, labels: Labels, distances: Floats) -> Floats:
        """What each point pays at some centres, whose labels and distances have a row for each point."""
        fares = None if (table := self.fares) is None else np.take_along_axis(table, labels, axis=1)
        return self._paid(labels, self.costing.unit_costs(distances, fares))

    def _paid(self, labels: Labels, unit_costs: Floats) -> Floats:
        costs = self.weights[:, None] * unit_costs
        if self.tilts is not None:
            costs += (self.loads * self.tilts)[:, None] * (labels + 1)
        return costs
