"""The linear relaxation for many points: solved on zones, with its bound taken on the points themselves.

The simplex method takes time as the square of the number of points, or worse. So neighbours are made to
share their columns, which gives a small program with the same other rows. Its solution shows where to
branch, but its value is no bound. Its duals for those other rows are nearly right, though. Given them,
the points' duals are those of uncapacitated facility location, which a smooth ascent finds quickly. The
Lagrangian bound holds at any duals, so nothing here needs to be exact.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._arrays import Floats, Indices
from ..._kernels.quasi_newton import Minimizer
from ..._model.rules import Capacity, RequiredShare
from .instance import Demand
from .mip import Mip
from .relaxation import Lagrangian, Relaxation, Relaxed

_FEWEST_POINTS, _FEWEST_PAIRS = 800, 50_000  # Below these the points themselves are quick enough.
_ZONES, _ZONES_FOR_A_SITE = 200, 12
_PENALTY = 10.0  # For breaking a row by its greatest coefficient, as a multiple of a plan's cost.
_SMOOTHING = 0.008  # How far a point's kinks are smoothed, as a share of what it costs.
_RISE = 0.2  # How far its dual may rise, likewise.
_STIFFNESS = 3e-4  # What it costs to move an opening from 0 to 1, as a share of the cost for one site.
_STEPS = 100


def relaxation_of(mip: Mip, start: Floats) -> "Relaxation | ZoneRelaxation":
    """On zones if the points are many, and rules couple the sites in more ways than their capacities do."""
    instance = mip.instance
    is_coupled = not instance.is_nearest and bool(instance.without(Capacity, RequiredShare).rules)
    if is_coupled and instance.has_choice and mip.has_all_pairs and len(mip.serve) >= _FEWEST_PAIRS:
        n_zones = max(_ZONES, _ZONES_FOR_A_SITE * len(mip.plan.sites))
        if len(instance.demand) >= max(_FEWEST_POINTS, 2 * n_zones):
            return ZoneRelaxation(mip, start, _zones(instance.demand, n_zones))
    return Relaxation(mip, start)


def _zones(demand: Demand, count: int) -> Indices:
    """A number for each point. Zones are small where demand is dense, and rows with other keys are apart."""
    importance = demand.weights / demand.weight + 0.5 / len(demand)
    seeds, _ = demand.evenly_drawn(importance, count, np.random.default_rng(0))
    places = np.minimum(demand.embedded, demand.embedded.max(where=demand.embedded < np.inf, initial=0.0))
    nearest = KDTree(places[seeds]).query(places)[1]
    keys = np.column_stack([nearest, demand.keys.get("must", nearest)])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


class ZoneRelaxation(Lagrangian):
    def __init__(self, mip: Mip, start: Floats, zones: Indices) -> None:
        super().__init__(mip)
        self._zones = zones
        # The row that serves a point once is the first to have its column for being unserved.
        self._point_rows = mip.matrix.sorted_indices().indices[mip.matrix.indptr[mip.unserved]]
        self._other_rows = np.setdiff1d(np.arange(len(mip.row_lower)), self._point_rows)
        self._shared = np.setdiff1d(self._others, mip.unserved)
        """The columns that belong to no point. They are the first of the small program."""
        weights = mip.instance.points.weights
        self._shares = weights / np.bincount(zones, weights)[zones]
        self._sizes = abs(mip.plan.cost) * (0.99 * weights / weights.sum() + 0.01 / len(weights)) + 1e-300
        """About what each point costs."""
        small, self._targets = self._small_program()
        start = np.bincount(self._targets, np.nan_to_num(start), len(small.costs)).astype(np.float64)
        self._small = Relaxation(small, start)

    def _small_program(self) -> tuple[Mip, Indices]:
        """The program on zones, and for each of our columns its column there.

        Rows on points may be broken at a penalty, since zones can miss a limit that their points could keep.
        """
        mip, zones, m, first = self.mip, self._zones, len(self.mip.sites), len(self._shared)
        n_zones, n_rows = int(zones.max()) + 1, len(self._other_rows)
        targets, width = np.empty(len(mip.costs), np.int64), first + n_zones * (m + 1)
        grid = np.arange(first, width).reshape(n_zones, m + 1)  # The last of a zone is for being unserved.
        targets[self._shared], targets[mip.unserved] = np.arange(first), grid[zones, m]
        targets[mip.serve] = grid[zones[self._points], self._sites]
        usable = np.flatnonzero((mip.upper > 0) | (targets < first))
        joining = sparse.csr_array((np.ones(len(usable)), (usable, targets[usable])), (len(targets), width))
        # A point that may not go where its zone goes is left out there, at a cost.
        absent = np.where(mip.upper[mip.unserved] > 0, mip.costs[mip.unserved], _PENALTY * self._sizes)
        costs = mip.costs.copy()
        costs[mip.serve] -= absent[self._points]
        costs[mip.unserved] -= absent
        costs = costs @ joining
        costs[grid] += np.bincount(zones, absent)[:, None]
        rows = mip.matrix.tocsr()[self._other_rows] @ joining
        sizes = np.maximum(abs(rows).max(axis=1).toarray().ravel(), 1.0)
        owners = np.repeat(np.arange(n_zones), m + 1)
        once = sparse.csr_array((np.ones(grid.size), (owners, grid.ravel())), (n_zones, width))
        slack = sparse.diags_array(sizes * (abs(rows[:, first:]).sum(axis=1) > 0))
        matrix = sparse.block_array([[rows, slack, -slack], [once, None, None]], format="csc")

        may_be_unserved = np.bincount(zones, mip.upper[mip.unserved]) > 0
        is_possible = np.column_stack([np.ones((n_zones, m)), may_be_unserved])
        small = mip.restated(matrix, grid[:, :m])
        small.costs = np.append(costs, np.full(2 * n_rows, _PENALTY * self._sizes.sum()))
        small.lower = np.pad(mip.lower[self._shared], (0, matrix.shape[1] - first))
        small.upper = np.concatenate([mip.upper[self._shared], is_possible.ravel(), np.full(2 * n_rows, 1e4)])
        small.row_lower = np.append(mip.row_lower[self._other_rows], np.ones(n_zones))
        small.row_upper = np.append(mip.row_upper[self._other_rows], np.ones(n_zones))
        return small, targets

    def solve(self, lower: Floats, upper: Floats, cutoff: float, most_work: float) -> Relaxed:
        mip, small, shared, n_rows = self.mip, self._small, self._shared, len(self._other_rows)
        bounds, before = (small.mip.lower.copy(), small.mip.upper.copy()), small.work
        bounds[0][: len(shared)], bounds[1][: len(shared)] = lower[shared], upper[shared]
        found = small.solve(*bounds, np.inf, before + most_work - self.work)
        self.work += small.work - before + 5e-8 * mip.matrix.nnz
        if found.values is None:
            return Relaxed(np.inf if found.bound == np.inf else -np.inf, np.zeros(len(lower)))
        of_zones = small.duals
        duals = np.zeros(len(mip.row_lower))
        duals[self._other_rows] = of_zones[:n_rows]
        values = np.minimum(found.values[self._targets], mip.upper)
        served = np.bincount(self._points, values[mip.serve], len(self._zones))
        values[mip.unserved] = np.maximum(1 - served, 0)

        def bound_at(costs: Floats) -> tuple[float, Floats]:
            duals[self._point_rows] = 0.0
            reduced = costs - duals @ mip.matrix
            duals[self._point_rows] = self._point_duals(reduced, of_zones[n_rows:], values, lower, upper)
            return self.at_duals(duals, costs, lower, upper)[:2]

        is_broken = found.values[-2 * n_rows :].max() > 1e-7
        if is_broken and bound_at(0 * mip.costs)[0] > 1e-6 * self._sizes.sum():
            return Relaxed(np.inf, np.zeros(len(lower)))  # Even at no cost the bound is positive.
        bound, reduced = bound_at(mip.costs)
        return Relaxed(bound + mip.offset, reduced, values)

    def _point_duals(
        self, costs: Floats, of_zones: Floats, values: Floats, lower: Floats, upper: Floats
    ) -> Floats:
        """What each point should offer for being served. `costs` have the other rows' duals in them."""
        mip, sizes, openings = self.mip, self._sizes, values[self.mip.open]
        table = np.full((len(sizes), len(openings)), np.inf)
        is_usable = (mip.upper[mip.serve] > 0) & (upper[mip.open][self._sites] > 0)
        table[self._points[is_usable], self._sites[is_usable]] = costs[mip.serve[is_usable]]
        most = np.where(mip.upper[mip.unserved] > 0, costs[mip.unserved], np.inf)
        # A point first offers what its last site costs, of those that are open enough to take all of it.
        used = np.flatnonzero(openings > 1e-9)
        order = np.argsort(table[:, used], axis=1)
        is_short = np.cumsum(openings[used][order], axis=1) < 1 - 1e-6
        n_needed = np.minimum(is_short.sum(axis=1), len(used) - 1)
        everyone = np.arange(len(sizes))
        first = np.minimum(table[everyone, used[order[everyone, n_needed]]], most)
        first = np.where(first < np.inf, first, np.minimum(table.min(axis=1), _PENALTY * sizes))
        first += self._shares * np.maximum(of_zones - np.bincount(self._zones, first), 0.0)[self._zones]
        first, most = np.minimum(first, most), np.minimum(most, first + _RISE * sizes)

        points, sites = np.nonzero(table < (most + _SMOOTHING * sizes)[:, None])
        pair_costs, widths = table[points, sites], _SMOOTHING * sizes[points]
        rents, stiffness = costs[mip.open], _STIFFNESS * sizes.sum() / len(used)

        def loss(offers: Floats) -> tuple[float, Floats]:
            """Minus the smoothed bound. A site opens as it profits, but is held near the zones' value."""
            margins = (offers[points] - pair_costs) / widths + 0.5
            shares = np.clip(margins, 0.0, 1.0)
            profits = np.bincount(sites, widths * shares * (margins - shares / 2), len(rents)) - rents
            opened = np.clip(openings + profits / stiffness, lower[mip.open], upper[mip.open])
            earned = opened * profits - stiffness / 2 * (opened - openings) ** 2
            value = earned.sum() - (offers - first).sum()
            return value, np.bincount(points, shares * opened[sites], len(first)).astype(np.float64) - 1

        minimizer, offers, step = Minimizer.of(1, len(first)), first, np.zeros((1, len(first)))
        for _ in range(_STEPS):
            value, slopes = loss(trial := offers + step[0])
            [is_better], step = minimizer.advance(
                np.arange(1), np.array([value]), slopes[None], _SMOOTHING * sizes[None], searching=True
            )
            offers = trial if is_better else offers
        self.work += _STEPS * (1e-4 + 1.5e-8 * len(points))
        return np.minimum(offers, most)
