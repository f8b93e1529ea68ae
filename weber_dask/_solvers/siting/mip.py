"""The integer program, to which the objective and each rule add their columns, rows and costs.

It is held as arrays, so that any part of it can be handed to HiGHS: a search states a subproblem as bounds on
the columns. The rows that tie each pair to its site, serve ≤ open, are many and mostly slack. They are left
out of `matrix`, and added only for the pairs that a subproblem uses.
"""

import copy
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices, Labels, Mask
from ..._kernels.site_kinds import FIXED
from ..._summaries.capacity.priced import UNSERVED, Flows
from .cuts import Cuts, backup_cuts, by_zone, cuts_for, heights
from .instance import Instance, SiteSet
from .plan import Plan, allocate, best_of

GAP = 1e-8
"""A plan within this share of a bound counts as optimal."""
_MOST_PAIRS, _ZONES = 400_000, 100
_SUBPROBLEM_HEURISTICS = [f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost")]
_ANY_DISTANCE = 1e300
_SHALLOW = 1e-4  # Away from whole solutions, a cut that gains less than this is not worth its row.

Term = tuple[Any, Any, Any]
"""Row numbers from 0, columns and coefficients. They broadcast against each other."""


class SitePairs(NamedTuple):
    """Each point with each site that may serve it, in the order of the points."""

    points: Indices
    sites: Indices
    distances: Floats


class Solved(NamedTuple):
    values: Floats | None
    """Of every column. None if nothing was found below the cutoff."""
    bound: float
    work: float
    """In nominal seconds, which follow from counts and never from a clock."""


class Mip:
    """Chooses among `sites`, of which those of the `plan` come first.

    Column `open[j]` says whether site j is open. Column `serve[p]` is the share of a point that goes to a
    site, for each of the `pairs`, and `unserved[i]` the share that goes to none. Those two exist only once
    they are asked for, so a covering problem does without them.
    """

    def __init__(self, plan: Plan, sites: SiteSet, most_offers: int | None = None) -> None:
        instance = self.instance = plan.instance
        self.plan, self.sites = plan, sites
        self._most_offers = most_offers or max(_MOST_PAIRS // len(instance.demand), 4)
        self.costs, self.lower, self.upper, self.is_integer = *np.zeros((3, 0)), np.zeros(0, bool)
        self.row_lower, self.row_upper = np.zeros((2, 0))
        self.offset = 0.0
        """A constant part of the cost."""
        self.separators: list[Callable[[Floats], object]] = []
        """For rows that are too many to list. Each is shown a solution, and adds rows that it breaks."""
        self.suppliers: Indices | None = None
        """The columns that say whether each supplier is open, if the program has flows from them."""
        self.early = np.empty(0, np.int64)
        """Integer columns that sum up others, and on which the tree branches first."""
        self._entries: list[Sequence[Any]] = []
        self._matrix = sparse.csc_array((0, 0))
        self._beyond: dict[tuple[float, int], tuple[Indices, Indices]] = {}

        fewest, most, most_new = instance.count
        is_fixed = instance.kinds[sites.ids] == FIXED
        self.open = self.add_columns(instance.opening[sites.ids], lower=is_fixed, integer=True)
        [self.n_open] = self.add_columns(np.zeros(1), lower=fewest, upper=min(most, len(sites)), integer=True)
        self.add_rows(1, [(0, self.open, 1.0), (0, self.n_open, -1.0)], 0.0, 0.0)
        if most_new < min(most, len(sites)):
            self.add_rows(1, [(0, self.open[instance.is_new(sites)], 1.0)], upper=most_new)
        instance.objective.formulate(self, instance)
        for rule in instance.rules:
            rule.constrain(self, instance)
        if instance.must_serve and instance.problem.metric.is_discrete and not self.is_assigned:
            _, stranded = self.beyond(_ANY_DISTANCE, backup=1)
            self.upper[stranded] = 0.0

    def add_columns(
        self, costs: Floats, *, lower: Any = 0.0, upper: Any = 1.0, integer: bool = False
    ) -> Indices:
        """A column for each cost, in the objective's units. Bounds must be finite."""
        columns = np.arange(len(self.costs), len(self.costs) + len(costs))
        for name, values in {"costs": costs, "lower": lower, "upper": upper, "is_integer": integer}.items():
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(values, len(costs))))
        return columns

    def add_costs(self, columns: Indices, costs: Floats) -> None:
        np.add.at(self.costs, columns, costs)

    def add_rows(self, count: int, terms: Sequence[Term], lower: Any = -np.inf, upper: Any = np.inf) -> None:
        """Keep each of `count` sums between its bounds. Coefficients should be about 1."""
        for rows, columns, values in terms:
            entries = np.broadcast_arrays(len(self.row_lower) + np.asarray(rows), columns, values)
            self._entries.append([np.ravel(own) for own in entries])
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, count))
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, count))

    @property
    def matrix(self) -> sparse.csc_array:
        if self._matrix.shape != (shape := (len(self.row_lower), len(self.costs))):
            rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
            self._matrix = sparse.csc_array((values, (rows, columns)), shape, np.float64)
            self._matrix.eliminate_zeros()
        return self._matrix

    @property
    def is_assigned(self) -> bool:
        return "serve" in vars(self)

    @property
    def has_all_pairs(self) -> bool:
        return not self.is_assigned or self._most_offers >= len(self.sites)

    @cached_property
    def pairs(self) -> SitePairs:
        """All that are allowed or, if those are too many, each point's cheapest and those of the plan."""
        instance, plan, m = self.instance, self.plan, len(self.sites)
        points, centers = instance.points_at(self.sites), instance.embed(self.sites)
        if self._most_offers >= m:
            table = points.distances(centers).T
            rows, sites = np.nonzero(points.costing.unit_costs(table, points.fares) < np.inf)
            return SitePairs(rows, sites, table[rows, sites])
        offers = points.offers(centers, self._prices + plan.charges_at(self.sites), self._most_offers)
        is_offered, fares = offers.costs < np.inf, instance.points_at(plan.sites).fares
        is_used = (
            points.costing.unit_costs(plan.distances, None if fares is None else fares[plan.flows[:2]])
            < np.inf
        )
        rows = np.append(np.nonzero(is_offered)[0], plan.flows.rows[is_used])
        sites = np.append(offers.labels[is_offered], plan.flows.labels[is_used]).astype(np.int64)
        distances = np.append(offers.distances[is_offered], plan.distances[is_used])
        once = np.unique(rows * m + sites, return_index=True)[1]
        return SitePairs(rows[once], sites[once], distances[once])

    @property
    def _prices(self) -> Floats:
        """The plan's, and 0 at the other sites."""
        return np.pad(self.plan.allocation.prices, (0, len(self.sites) - len(self.plan.sites)))

    @cached_property
    def unserved(self) -> Indices:
        n, may_be_unserved = len(self.instance.demand), self.instance.costing.max_cost < np.inf
        return self.add_columns(np.zeros(n), upper=may_be_unserved, integer=self.is_whole)

    @cached_property
    def serve(self) -> Indices:
        n = len(self.instance.demand)
        columns = self.add_columns(np.zeros(len(self.pairs.points)), integer=self.is_whole)
        self.add_rows(n, [(self.pairs.points, columns, 1.0), (np.arange(n), self.unserved, 1.0)], 1.0, 1.0)
        return columns

    @property
    def is_whole(self) -> bool:
        """Whether pairs are integers. A point that goes to its nearest site goes whole of itself."""
        return self.instance.is_single_source and not self.instance.is_nearest

    def site_loads(self, unit: float) -> Term:
        """The load of each site, divided by `unit`, as a term with a row for each site."""
        return self.pairs.sites, self.serve, self.instance.demand.loads[self.pairs.points] / unit

    def beyond(self, radius: float, backup: int | None = None) -> tuple[Indices, Indices]:
        """Points and columns. A point's columns add up to its share that is not served within the radius."""
        instance, everyone = self.instance, np.arange(len(self.instance.demand))
        backup = backup or instance.problem.backup
        if backup == 1 and (self.is_assigned or not instance.is_nearest):
            far = self.pairs.distances > radius
            return np.append(self.pairs.points[far], everyone), np.append(self.serve[far], self.unserved)
        if (radius, backup) not in self._beyond:
            starts, sites, _ = instance.demand.pairs_within(self.sites, radius)
            covers = sparse.csr_array((np.ones(len(sites)), sites, starts), (len(everyone), len(self.sites)))
            # Points that the same sites cover share a column. Sums of random numbers tell them apart.
            keys = covers @ np.random.default_rng(0).random(len(self.sites))
            _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
            columns, near = self.add_columns(np.zeros(len(firsts))), covers[firsts].tocoo()
            terms = [(near.row, self.open[near.col], 1.0), (np.arange(len(firsts)), columns, backup)]
            self.add_rows(len(firsts), terms, lower=backup)
            if backup > 1:
                self._separate(columns, backup_cuts(1 - near.toarray(), backup))
            self._beyond[radius, backup] = everyone, columns[groups]
        return self._beyond[radius, backup]

    def add_cuts(self) -> None:
        """State the objective by cuts. Neighbours share a column, which keeps the rows few."""
        instance, demand = self.instance, self.instance.demand
        attractions = instance.problem.attribute("attraction", self.sites.ids)
        cuts_at = cuts_for(instance.problem, demand.embedded, instance.embed(self.sites), attractions)
        n_zones = min(_ZONES, len(demand))
        zones = np.argsort(demand.order) * n_zones // len(demand)
        totals = np.bincount(zones, demand.weights)

        def zone_cuts(x: Floats) -> Cuts:
            sums = by_zone(cuts_at(x), demand.weights / totals[zones], zones, n_zones)
            return sums[:, 0], sums[:, 1:]

        self._separate(self.add_columns(totals.astype(np.float64)), zone_cuts)

    def _separate(self, columns: Indices, cuts_at: Callable[[Floats], Cuts]) -> None:
        """Keep each column above its cuts, by adding those that a solution breaks."""
        seen = set[bytes]()

        def separate(values: Floats) -> None:
            x = values[self.open].clip(0, 1)
            if is_whole := bool(np.abs(x - x.round()).max() < 1e-6):
                x = x.round()
            constants, slopes = cuts_at(x)
            depths = heights((constants, slopes), x) - values[columns]
            # At a whole solution the cuts are exact, so they are added only once.
            is_new = is_whole and x.tobytes() not in seen
            seen.update([x.tobytes()] * is_whole)
            broken = np.flatnonzero(depths > (1e-12 if is_new else 1e-6 if is_whole else _SHALLOW))
            self.add_cut_rows(columns[broken], constants[broken], slopes[broken])

        self.separators.append(separate)

    def add_cut_rows(self, columns: Indices, constants: Floats, slopes: Floats) -> None:
        """Keep each column at or above its constant less its slopes times `open`."""
        rows, sites = np.nonzero(slopes)
        terms = [(rows, self.open[sites], slopes[rows, sites]), (np.arange(len(columns)), columns, 1.0)]
        self.add_rows(len(columns), terms, lower=constants)

    @cached_property
    def cost_unit(self) -> float:
        """HiGHS gets the costs divided by this, since its tolerances are absolute."""
        sizes = np.abs(self.costs[self.costs != 0])
        return max(float(np.quantile(sizes, 0.1)), 1e-7 * sizes.max()) if len(sizes) else 1.0

    def restated(self, matrix: sparse.csc_array, serve: Indices) -> "Mip":
        """A program on these sites with other rows, for the caller to give costs and bounds.

        `serve` has its column for each of its own points with each site.
        """
        other = copy.copy(self)
        other._matrix, other.separators, other.serve = matrix, [], serve.ravel()
        other.pairs = SitePairs(*np.divmod(np.arange(serve.size), len(self.sites)), np.empty(0))
        vars(other).pop("cost_unit", None)
        return other

    def values_of(self, plan: Plan, rows: Indices) -> Floats:
        """The columns that a plan settles, and NaN for the others. `rows` are its sites' rows in `sites`."""
        values = np.full(len(self.costs), np.nan)
        values[self.open], values[self.n_open] = np.isin(np.arange(len(self.sites)), rows), len(rows)
        if self.is_assigned:
            served, unserved = plan.flows.take(plan.is_served), plan.flows.take(~plan.is_served)
            shape, values[self.unserved] = (len(self.unserved), len(self.sites)), 0.0
            shares = sparse.csr_array((served.shares, (served.rows, rows[served.labels])), shape)
            values[self.serve] = shares[self.pairs.points, self.pairs.sites] if len(self.serve) else []
            values[self.unserved[unserved.rows]] = unserved.shares
        if self.suppliers is not None:
            values[self.suppliers] = self.lower[self.suppliers]
            values[self.suppliers[plan.sourcing.supply.supplier]] = 1.0
        return values

    def plan_of(self, values: Floats) -> Plan:
        """The plan that a solution stands for, or a better allocation to its sites.

        The plan judges itself in our own arithmetic, since the tolerances of HiGHS can pass a limit.
        """
        instance, is_open = self.instance, values[self.open] > 0.5
        if instance.is_nearest:
            return self.plan_with(values)
        pairs, n = self.pairs, len(instance.demand)
        shares = np.append(values[self.serve] * is_open[pairs.sites], values[self.unserved])
        used, rows = np.flatnonzero(shares > 1e-9), np.append(pairs.points, np.arange(n))
        used = used[np.lexsort((-shares[used], rows[used]))]
        if self.is_whole:
            used = used[np.diff(rows[used], prepend=-1) > 0]
        labels = np.append((np.cumsum(is_open) - 1)[pairs.sites], np.full(n, UNSERVED)).astype(np.int32)
        rows, shares = rows[used], shares[used]
        flows = Flows(rows, labels[used], shares / np.bincount(rows, shares)[rows])
        found = self.plan_with(values, flows.largest().labels)
        distances = np.append(pairs.distances, np.full(n, np.inf))[used]
        as_solved = found.allocation._replace(flows=flows, distances=distances)
        return best_of(found, replace(found, allocation=as_solved))

    def plan_with(
        self, values: Floats, labels: Labels | None = None, instance: Instance | None = None
    ) -> Plan:
        """The best allocation to the sites, and from the suppliers, that these values open."""
        is_open = values[self.open] > 0.5
        guesses = self._prices[is_open], labels, self.plan.allocation.surcharge
        scarcities = None if self.suppliers is None else np.where(values[self.suppliers] > 0.5, 0.0, np.inf)
        return allocate(instance or self.instance, self.sites[is_open], *guesses, scarcities)

    def rows_of(self, columns: Indices) -> tuple[sparse.csr_array, Floats, Floats]:
        """The rows that are about these columns alone, with their bounds. Of `open`, a budget is one."""
        matrix = self.matrix.tocsr()
        own = matrix[:, columns]
        rows = np.flatnonzero(np.diff(own.indptr) == np.diff(matrix.indptr))
        return own[rows], self.row_lower[rows], self.row_upper[rows]

    def solve(
        self, lower: Floats, upper: Floats, work: float, cutoff: float = np.inf, start: Floats | None = None
    ) -> Solved:
        """Let HiGHS seek a solution within these bounds that costs less than `cutoff`, for about `work`."""
        upper = upper.copy()
        if self.is_assigned:
            upper[self.serve] *= upper[self.open][self.pairs.sites] > 0
        is_free, unit = lower < upper, self.cost_unit
        free, settled = np.flatnonzero(is_free), np.where(is_free, 0.0, lower)
        offset, used = self.offset + float((self.costs * settled).sum()), self.matrix @ settled
        part, row_lower, row_upper = self._part(is_free, self.row_lower - used, self.row_upper - used)
        if (lower > upper).any() or part is None:
            return Solved(None, np.inf, 0.0)
        if not len(free):
            return Solved(settled if offset < cutoff else None, offset, 0.0)

        highs = silent_highs(
            mip_rel_gap=GAP,
            mip_abs_gap=0.0,
            mip_feasibility_tolerance=1e-7,
            mip_find_analytic_centre=False,
            mip_heuristic_run_feasibility_jump=False,
            mip_pscost_minreliable=2,
            # These heuristics can run for many seconds without asking whether to stop.
            **dict.fromkeys(_SUBPROBLEM_HEURISTICS, cutoff == np.inf),
            objective_bound=cutoff / unit,
            time_limit=self.instance.deadline.remaining,
        )
        highs.passModel(
            *(len(free), len(row_lower), part.nnz, 1, 1, offset / unit),
            *(self.costs[free] / unit, lower[free], upper[free], row_lower, row_upper),
            *(part.indptr, part.indices, part.data, self.is_integer[free].astype(np.int32)),
        )
        if start is not None:
            known = np.flatnonzero(~np.isnan(start[free])).astype(np.int32)
            highs.setSolution(len(known), known, start[free[known]])
        step_work = 1e-3 + 1.5e-6 * part.nnz
        n_steps = _run(highs, work / step_work)
        info, status, values = highs.getInfo(), highs.getModelStatus(), None
        has_solution = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if has_solution and info.objective_function_value * unit < cutoff:
            values = settled.copy()
            values[free] = highs.getSolution().col_value
        if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kObjectiveBound):
            bound = cutoff
        elif status == highspy.HighsModelStatus.kOptimal:
            bound = info.objective_function_value * unit
        else:
            bound = info.mip_dual_bound * unit if self.is_integer[free].any() else -np.inf
        spent = max(n_steps * step_work, info.simplex_iteration_count * (4e-5 + 1e-8 * part.nnz))
        return Solved(values, min(bound, cutoff), 0.01 + spent)

    def _part(self, is_free: Mask, lower: Floats, upper: Floats) -> tuple[Any, Floats, Floats]:
        """The rows of the free columns, with their links; or None if a row without any is broken."""
        part = self.matrix[:, np.flatnonzero(is_free)].tocsr()
        kept = np.diff(part.indptr) > 0
        if (lower[~kept] > 1e-7).any() or (upper[~kept] < -1e-7).any():
            return None, lower, upper
        part, lower, upper = part[np.flatnonzero(kept)], lower[kept], upper[kept]
        if self.is_assigned:
            linked = np.flatnonzero(is_free[self.serve] & is_free[self.open[self.pairs.sites]])
            part = sparse.vstack([part, self.links(linked, np.cumsum(is_free) - 1, part.shape[1])])
            lower, upper = np.append(lower, np.full(len(linked), -np.inf)), np.pad(upper, (0, len(linked)))
        return part.tocsc(), lower, upper

    def links(self, pairs: Indices, places: Indices, width: int) -> sparse.csr_array:
        """The rows serve − open of some pairs, in a program that has each column at one of `places`."""
        columns = places[np.column_stack([self.serve[pairs], self.open[self.pairs.sites[pairs]]]).ravel()]
        entries = np.tile([1.0, -1.0], len(pairs)), columns, np.arange(0, len(columns) + 1, 2)
        return sparse.csr_array(entries, (len(pairs), width))


def silent_highs(**options: Any) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def _run(highs: highspy.Highs, most_steps: float) -> int:
    """Run for at most so many of the steps after which HiGHS asks whether to stop. Gives their number.

    It runs on a thread of its own. Python handles Ctrl-C only between its own instructions, and a step can
    take seconds.
    """
    n_steps, is_cancelled = 0, threading.Event()

    def count(event: Any) -> None:
        nonlocal n_steps
        n_steps += 1
        if n_steps > most_steps or is_cancelled.is_set():
            event.interrupt()

    highs.cbMipInterrupt.subscribe(count)
    # The thread is no daemon: Python would kill it at exit inside HiGHS, which aborts the process.
    thread = ThreadPoolExecutor(1)
    try:
        thread.submit(highs.run).result()
    finally:
        is_cancelled.set()
        thread.shutdown(wait=False)
    return n_steps
