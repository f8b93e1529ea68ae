"""The linear relaxation of the integer program, solved on the few pairs and links that matter.

HiGHS holds a part of the program and keeps its basis from one solve to the next. Pairs join it when their
reduced cost is negative, and links when a solution breaks them. A bound is never taken from HiGHS: it is
worked out from its duals over the whole program, and holds whatever they are.
"""

from typing import NamedTuple

import highspy
import numpy as np

from ..._arrays import Floats, Indices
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


class Lagrangian:
    """What gives a bound for the whole program from any duals of its rows."""

    def __init__(self, mip: Mip) -> None:
        self.mip, self.work = mip, 0.0
        none = np.zeros(0, np.int64)
        self._serve: Indices = mip.serve if mip.is_assigned else none
        self._points, self._sites, _ = mip.pairs if mip.is_assigned else SitePairs(none, none, np.empty(0))
        self._others = np.setdiff1d(np.arange(len(mip.costs)), self._serve)

    def at_duals(
        self, duals: Floats, costs: Floats, lower: Floats, upper: Floats
    ) -> tuple[float, Floats, Floats]:
        """The bound, the reduced costs, and what each pair gains if its site is open.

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
        reduced[self._serve] = np.maximum(reduced[self._serve], 0.0)
        return float(bound), reduced, gains


class Relaxation(Lagrangian):
    def __init__(self, mip: Mip, start: Floats) -> None:
        """The pairs that `start` uses are among the first."""
        super().__init__(mip)
        self._highs = silent_highs(
            presolve="off",
            solver="simplex",
            simplex_iteration_limit=_ITERATIONS_AT_ONCE,
            simplex_dual_edge_weight_strategy=_DEVEX,
        )
        self._columns, self._places = np.zeros(0, np.int64), np.full(len(mip.costs), -1)
        self._rows = np.zeros(0, np.int64)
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
            status = highs.getModelStatus()
            if status == _Status.kInfeasible:
                if self._is_infeasible(lower, upper):
                    return Relaxed(np.inf, np.zeros(len(lower)))
                continue
            bound, reduced, wanted = self._priced(np.nan_to_num(self.duals), mip.costs, lower, upper)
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
            values[self._columns] = highs.getSolution().col_value
            broken = (values[self._serve] > values[mip.open][self._sites] + _TOLERANCE) & ~self._is_linked
            if self._add_links(np.flatnonzero(broken)) + self._add_pairs(wanted):
                continue
            for separate in mip.separators if n_cut_rounds < _MOST_CUT_ROUNDS else ():
                separate(values)
            if not self._add_rows():
                return relaxed._replace(values=values)
            n_cut_rounds += 1

    @property
    def duals(self) -> Floats:
        """Of the program's rows, in the latest solve."""
        return np.array(self._highs.getSolution().row_dual)[self._rows] * self.mip.cost_unit

    def _priced(
        self, duals: Floats, costs: Floats, lower: Floats, upper: Floats
    ) -> tuple[float, Floats, Floats]:
        """Like `at_duals`, with only the gains of the absent pairs whose site may open."""
        mip, (bound, reduced, gains) = self.mip, self.at_duals(duals, costs, lower, upper)
        is_worthwhile = (reduced[mip.open] < _TOLERANCE * mip.cost_unit) | (lower[mip.open] > 0)
        may_open = is_worthwhile & (upper[mip.open] > 0)
        return bound, reduced, gains * (may_open[self._sites] & (self._places[self._serve] < 0))

    def _is_infeasible(self, lower: Floats, upper: Floats) -> bool:
        """After the part in HiGHS has proved infeasible: whether the whole is. If not, the part grows."""
        _, has_ray, ray = self._highs.getDualRay()  # type: ignore[attr-defined]
        if has_ray and (duals := np.array(ray)[self._rows]).any():
            duals *= self.mip.cost_unit / np.abs(duals).max()
            bound, _, wanted = self._priced(duals, 0 * self.mip.costs, lower, upper)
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
