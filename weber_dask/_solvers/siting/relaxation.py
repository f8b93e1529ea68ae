"""The linear relaxation of the integer program, solved on the few pairs and links that matter.

HiGHS holds a part of the program and keeps its basis from one solve to the next. Pairs join it when their
reduced cost is negative, and links when a solution breaks them. A bound is never taken from HiGHS: it is
worked out from its duals over the whole program, and holds whatever they are.
"""

import copy
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._arrays import Floats, Indices
from ..._kernels.quasi_newton import Minimizer
from ..._model.rules import Capacity, RequiredShare
from .instance import Demand
from .mip import Mip, SitePairs, silent_highs

_FIRST_PAIRS = 3  # For each point.
_ITERATIONS_AT_ONCE = 1500  # Ctrl-C and the time limit are noticed between runs.
_DEVEX = 1  # Steepest-edge weights would be worked out afresh whenever rows are added.
_TOLERANCE = 1e-6
_MOST_CUT_ROUNDS = 30
_Status = highspy.HighsModelStatus


class Relaxed(NamedTuple):
    bound: float
    """No solution within the bounds costs less."""
    reduced_costs: Floats
    """At least what a unit of each column adds to that; if negative, a unit below its upper bound."""
    values: Floats | None = None
    """None if the solve ended early: at the cutoff, or for want of work or time."""


class Relaxation:
    def __init__(self, mip: Mip, start: Floats) -> None:
        """The pairs that `start` uses are among the first."""
        self.mip, self.work = mip, 0.0
        self._highs = silent_highs(
            presolve="off",
            solver="simplex",
            simplex_iteration_limit=_ITERATIONS_AT_ONCE,
            simplex_dual_edge_weight_strategy=_DEVEX,
        )
        none = np.zeros(0, np.int64)
        self._serve: Indices = mip.serve if mip.is_assigned else none
        self._points, self._sites, _ = mip.pairs if mip.is_assigned else SitePairs(none, none, np.empty(0))
        self._others = np.setdiff1d(np.arange(len(mip.costs)), self._serve)
        self._columns, self._places = none, np.full(len(mip.costs), -1)
        self._rows = none
        """Where each row of the program is in HiGHS, among the links."""
        self._is_linked = np.zeros(len(self._serve), bool)
        self._add_rows()
        self._add_columns(self._others)
        self._bounds = mip.lower[self._columns], mip.upper[self._columns]
        ranks = ranks_within(self._points, mip.costs[self._serve])
        self._add_columns(self._serve[(ranks < _FIRST_PAIRS) | (start[self._serve] > 0)])
        self._add_links(np.flatnonzero(ranks == 0))

    def solve(self, lower: Floats, upper: Floats, cutoff: float, most_work: float) -> Relaxed:
        """Within these bounds on the columns other than pairs. It stops once `work` passes `most_work`."""
        mip, highs, n_cut_rounds = self.mip, self._highs, 0
        self._set_bounds(lower[self._others], upper[self._others])
        highs.setOptionValue("objective_bound", (cutoff - mip.offset) / mip.cost_unit)
        while True:
            highs.run()
            size = highs.getNumRow() + 0.3 * len(self._columns) + 0.05 * highs.getNumNz()
            n_iterations = highs.getInfo().simplex_iteration_count + 15
            self.work += 4e-4 + 1e-8 * mip.matrix.nnz + n_iterations * (5e-6 + 3e-8 * size)
            status, solution = highs.getModelStatus(), highs.getSolution()
            if status == _Status.kInfeasible:
                if self._is_infeasible(lower, upper):
                    return Relaxed(np.inf, np.zeros(len(lower)))
                continue
            duals = np.array(solution.row_dual)[self._rows] * mip.cost_unit
            bound, reduced, wanted = self._lagrangian(np.nan_to_num(duals), mip.costs, lower, upper)
            relaxed = Relaxed(bound + mip.offset, reduced)
            if relaxed.bound >= cutoff or self.work > most_work or mip.instance.deadline.has_passed:
                return relaxed
            if status == _Status.kIterationLimit:
                continue
            if status != _Status.kOptimal:
                if status != _Status.kObjectiveBound:
                    return relaxed
                if not self._add_pairs(wanted):  # Only rounding keeps the bound below the cutoff.
                    highs.setOptionValue("objective_bound", np.inf)
                continue
            values = np.zeros(len(lower))
            values[self._columns] = solution.col_value
            broken = (values[self._serve] > values[mip.open][self._sites] + _TOLERANCE) & ~self._is_linked
            if self._add_links(np.flatnonzero(broken)) + self._add_pairs(wanted):
                continue
            for separate in mip.separators if n_cut_rounds < _MOST_CUT_ROUNDS else ():
                separate(values)
            if not self._add_rows():
                return relaxed._replace(values=values)
            n_cut_rounds += 1

    def _lagrangian(
        self, duals: Floats, costs: Floats, lower: Floats, upper: Floats
    ) -> tuple[float, Floats, Floats]:
        """The bound at any duals, the reduced costs, and what each absent pair would lower the bound by.

        The links need no duals: an open site takes all its pairs of negative reduced cost, and a closed one
        none.
        """
        mip = self.mip
        sides = np.where(duals > 0, mip.row_lower, mip.row_upper)
        duals, sides = (np.where(np.isfinite(sides), own, 0.0) for own in (duals, sides))
        reduced = costs - duals @ mip.matrix
        gains = np.minimum(reduced[self._serve], 0.0) * mip.upper[self._serve]
        reduced[mip.open] += np.bincount(self._sites, gains, len(mip.open))
        own, others = reduced[self._others], self._others
        bound = (duals * sides).sum() + (own * np.where(own > 0, lower[others], upper[others])).sum()
        margin = _TOLERANCE * mip.cost_unit
        may_open = ((reduced[mip.open] < margin) | (lower[mip.open] > 0)) & (upper[mip.open] > 0)
        wanted = gains * (may_open[self._sites] & (self._places[self._serve] < 0))
        reduced[self._serve] = np.maximum(reduced[self._serve], 0.0)
        return float(bound), reduced, wanted

    def _is_infeasible(self, lower: Floats, upper: Floats) -> bool:
        """After the part in HiGHS has proved infeasible: whether the whole is. If not, the part grows."""
        _, has_ray, ray = self._highs.getDualRay()  # type: ignore[attr-defined]
        if has_ray and (duals := np.array(ray)[self._rows]).any():
            duals *= self.mip.cost_unit / np.abs(duals).max()
            bound, _, wanted = self._lagrangian(duals, 0 * self.mip.costs, lower, upper)
            if bound > _TOLERANCE * self.mip.cost_unit:
                return True
            if self._add_pairs(wanted):
                return False
        absent = (self._places[self._serve] < 0) & (upper[self.mip.open][self._sites] > 0)
        return not self._add_columns(self._serve[absent])

    def _add_pairs(self, wanted: Floats) -> int:
        """Each point's two best, and of equal ones the cheapest."""
        pairs = np.flatnonzero(wanted < -0.1 * _TOLERANCE * self.mip.cost_unit)
        ranks = ranks_within(self._points[pairs], wanted[pairs] + 1e-9 * self.mip.costs[self._serve[pairs]])
        return self._add_columns(self._serve[pairs[ranks < 2]])

    def _add_columns(self, columns: Indices) -> int:
        if len(columns):
            mip, part = self.mip, self.mip.matrix[:, columns]
            self._places[columns] = len(self._columns) + np.arange(len(columns))
            self._columns = np.append(self._columns, columns)
            costs, bounds = mip.costs[columns] / mip.cost_unit, (mip.lower[columns], mip.upper[columns])
            entries = part.indptr[:-1], self._rows[part.indices].astype(np.int32), part.data
            self._highs.addCols(len(columns), costs, *bounds, part.nnz, *entries)
        return len(columns)

    def _add_rows(self) -> int:
        """Those that the program has gained."""
        mip, new = self.mip, slice(len(self._rows), None)
        if count := len(mip.row_lower[new]):
            part = mip.matrix[new][:, self._columns].tocsr()
            self._rows = np.append(self._rows, self._highs.getNumRow() + np.arange(count))
            entries = part.indptr[:-1], part.indices, part.data
            self._highs.addRows(count, mip.row_lower[new], mip.row_upper[new], part.nnz, *entries)
        return count

    def _add_links(self, pairs: Indices) -> int:
        if count := len(pairs):
            self._is_linked[pairs], part = True, self.mip.links(pairs, self._places, len(self._columns))
            entries = part.indptr[:-1].astype(np.int32), part.indices.astype(np.int32), part.data
            self._highs.addRows(count, np.full(count, -np.inf), np.zeros(count), part.nnz, *entries)
        return count

    def _set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1])).astype(np.int32)
        self._highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self._bounds = lower, upper


def ranks_within(groups: Indices, values: Floats) -> Indices:
    """Each value's place, from 0, among those of its group."""
    order, ranks = np.lexsort((values, groups)), np.empty(len(groups), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


_FEWEST_POINTS, _FEWEST_PAIRS = 800, 50_000
_ZONES, _ZONES_FOR_A_SITE = 200, 12
_PENALTY = 10.0  # For breaking a row by its greatest coefficient, as a multiple of a plan's cost.
# As shares of what a point costs: how far its kinks are smoothed, and how far its dual may rise.
_SMOOTHING, _RISE = 0.008, 0.2
_STIFFNESS = 3e-4  # What it costs to move an opening from 0 to 1, as a share of the cost for one site.
_STEPS = 100


def relaxation_of(mip: Mip, start: Floats) -> Relaxation:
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


class ZoneRelaxation(Relaxation):
    """For many points: solved on zones, with its bound taken on the points themselves.

    The simplex method takes time as the square of the number of points, or worse. So neighbours are made to
    share their columns, which gives a small program with the same other rows. Its solution shows where to
    branch, but its value is no bound. Its duals for those other rows are nearly right, though. Given them,
    the points' duals are those of uncapacitated facility location, which a smooth ascent finds quickly. The
    Lagrangian bound holds at any duals, so nothing here needs to be exact.
    """

    def __init__(self, mip: Mip, start: Floats, zones: Indices) -> None:
        # The base class is used for its Lagrangian alone, so HiGHS never gets the whole program.
        self.mip, self.work, self._zones = mip, 0.0, zones
        self._serve, (self._points, self._sites, _) = mip.serve, mip.pairs
        self._others = np.setdiff1d(np.arange(len(mip.costs)), mip.serve)
        self._places = np.full(len(mip.costs), -1)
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

        small = copy.copy(mip)
        may_be_unserved = np.bincount(zones, mip.upper[mip.unserved]) > 0
        is_possible = np.column_stack([np.ones((n_zones, m)), may_be_unserved])
        vars(small).update(
            costs=np.append(costs, np.full(2 * n_rows, _PENALTY * self._sizes.sum())),
            lower=np.pad(mip.lower[self._shared], (0, matrix.shape[1] - first)),
            upper=np.concatenate([mip.upper[self._shared], is_possible.ravel(), np.full(2 * n_rows, 1e4)]),
            row_lower=np.append(mip.row_lower[self._other_rows], np.ones(n_zones)),
            row_upper=np.append(mip.row_upper[self._other_rows], np.ones(n_zones)),
            _matrix=matrix,
            separators=[],
            serve=grid[:, :m].ravel(),
            pairs=SitePairs(*np.divmod(np.arange(n_zones * m), m), np.empty(0)),
        )
        vars(small).pop("cost_unit", None)
        return small, targets

    def solve(self, lower: Floats, upper: Floats, cutoff: float, most_work: float) -> Relaxed:
        mip, small, shared, n_rows = self.mip, self._small, self._shared, len(self._other_rows)
        bounds, before = (small.mip.lower.copy(), small.mip.upper.copy()), small.work
        bounds[0][: len(shared)], bounds[1][: len(shared)] = lower[shared], upper[shared]
        found = small.solve(*bounds, np.inf, before + most_work - self.work)
        self.work += small.work - before + 5e-8 * mip.matrix.nnz
        if found.values is None:
            return Relaxed(np.inf if found.bound == np.inf else -np.inf, np.zeros(len(lower)))
        of_zones = np.array(small._highs.getSolution().row_dual)[small._rows] * small.mip.cost_unit
        duals = np.zeros(len(mip.row_lower))
        duals[self._other_rows] = of_zones[:n_rows]
        values = np.minimum(found.values[self._targets], mip.upper)
        served = np.bincount(self._points, values[mip.serve], len(self._zones))
        values[mip.unserved] = np.maximum(1 - served, 0)

        def bound_at(costs: Floats) -> tuple[float, Floats]:
            duals[self._point_rows] = 0.0
            reduced = costs - duals @ mip.matrix
            duals[self._point_rows] = self._point_duals(reduced, of_zones[n_rows:], values, lower, upper)
            return self._lagrangian(duals, costs, lower, upper)[:2]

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
