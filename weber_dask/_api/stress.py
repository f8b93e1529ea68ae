"""The questions after a plan: what the loss of each site would cost, and which site to build first.

Both score subsets of the plan's sites, under its capacities and suppliers. A required share is measured and
not enforced, and the points that must keep an absent site go elsewhere. Demand that finds no room, or has no
way to a site, is left unserved.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Block, Passes, together
from .._errors import NO_PLAN
from .._model.formulation import Formulation
from .._model.objectives import TotalCost
from .._model.rules import Must, ShareWithin, Suppliers
from .._model.solution import Solution
from .._progress import advance, announce, note
from .._solvers.options import Options
from .._summaries.assignment import Assignment
from .given_sites import scoring_unlimited, search_allocation
from .search import Request

MOST_EXACTLY_ORDERED = 12
_MOST_SIDE_BY_SIDE = 64
"""Subsets that share their passes. Each allocation holds its own sample in memory."""
_ROWS_TO_ALLOCATE, _FEWEST_ALLOCATIONS = 1_000_000, 64
"""What the search for the best order may take. Where room is short, its bounds rule out few subsets."""
_PENALTY_OVER_LONGEST = 10.0
"""Leaving a point unserved costs this many times the longest way, so it happens only for lack of room."""


class Figures(NamedTuple):
    """Of the best allocation to some sites."""

    cost: float
    """Without the penalty for demand that has to go unserved."""
    rank: float
    """With that penalty."""
    unserved: float
    covered: float


_IMPOSSIBLE = Figures(math.nan, math.inf, math.nan, math.nan)


def with_stress_tests(solution: Solution, n_rows: int, request: Request) -> Passes[Solution]:
    """With the further columns of centers.csv that are asked for."""
    if not (request.lose_each or request.build_order):
        return solution
    subsets = yield from _Subsets.of(solution, n_rows, request.options)
    figures = dict(solution.site_figures)
    if request.lose_each:
        figures |= yield from _losses(solution, subsets)
    if request.build_order:
        figures |= yield from _steps(solution, subsets)
    return replace(solution, site_figures=figures)


def _losses(solution: Solution, subsets: "_Subsets") -> Passes[dict[str, Floats]]:
    """A lost site's own cost is still paid, and the others stay as they are."""
    announce("Losing each site")
    everyone = np.arange(solution.k)
    whole, *rest = yield from subsets.scoring([everyone, *(np.delete(everyone, lost) for lost in everyone)])
    figures = {
        "loss_cost": np.array([own.cost for own in rest]) + subsets.site_costs - whole.cost,
        "loss_unserved": np.array([own.unserved for own in rest]) - whole.unserved,
    }
    if solution.problem.radius is not None:
        figures["loss_covered"] = np.array([own.covered for own in rest])
    return figures


def _steps(solution: Solution, subsets: "_Subsets") -> Passes[dict[str, Floats]]:
    """Each step has the plan's existing sites and the new ones so far. Existing sites have no figures."""
    announce("Ordering the new sites")
    existing, new = np.arange(solution.n_existing), np.arange(solution.n_existing, solution.k)
    if len(new) > MOST_EXACTLY_ORDERED:
        note(
            f"With more than {MOST_EXACTLY_ORDERED} new sites, each step builds the one that then saves most."
        )
        order = yield from _greedy_order(subsets, existing, new)
    else:
        order = yield from _best_order(subsets, existing, new)
    steps = yield from subsets.scoring([np.sort([*existing, *order[: n + 1]]) for n in range(len(order))])
    if steps and (solution.problem.required_share or not solution.problem.is_nearest):
        # The last step is the plan itself, with its own allocation.
        cost = solution.penalized_objective - solution.costs["closing"]
        steps[-1] = steps[-1]._replace(cost=cost, covered=solution.score.covered or 0.0)
    columns = {
        "build_order": np.arange(1.0, len(order) + 1),
        "build_cost": [own.cost + solution.costs["closing"] for own in steps],
        "build_unserved": [own.unserved for own in steps],
    }
    if solution.problem.radius is not None:
        columns["build_covered"] = [own.covered for own in steps]
    figures = {heading: np.full(solution.k, np.nan) for heading in columns}
    for heading, values in columns.items():
        figures[heading][order] = values
    return figures


def _greedy_order(subsets: "_Subsets", built: Indices, new: Indices) -> Passes[list[int]]:
    order: list[int] = []
    relaxed = subsets.with_split()
    while left := [site for site in new.tolist() if site not in order]:
        tried = [np.sort([*built, *order, site]) for site in left]
        ranks = np.array([own.rank for own in (yield from relaxed.scoring(tried))])
        is_exact = np.full(len(left), relaxed is subsets)
        while not is_exact[best := int(ranks.argmin())]:
            [figures] = yield from subsets.scoring([tried[best]])
            ranks[best], is_exact[best] = figures.rank, True
        order.append(left[best])
    return order


def _best_order(subsets: "_Subsets", existing: Indices, new: Indices) -> Passes[list[int]]:
    """An order is a path through the lattice of subsets, from none to all, and the best is the shortest.

    Allocations are costly, so each subset starts from a lower bound. Those on the shortest path are then
    allocated, again and again, until that path has no bound left on it. Points are first allowed to split,
    which gives a close bound in far less time than packing them whole.
    """
    masks = np.arange(1 << len(new))
    members = (masks[:, None] >> np.arange(len(new))) & 1 == 1
    chosen = [np.concatenate([existing, new[own]]) for own in members]
    unlimited = yield from subsets.without_limits().scoring(chosen)
    ranks = np.array(
        [
            own.rank + subsets.least_penalty(sites, own.unserved)
            for sites, own in zip(chosen, unlimited, strict=True)
        ]
    )
    relaxed, is_exact = subsets.with_split(), np.full(len(masks), subsets.problem.is_nearest)
    is_allocated = is_exact.copy()
    is_monotone = not (subsets.problem.fixed.min_load.any() or subsets.problem.rule(Must))
    rents = np.array([subsets.site_costs[own].sum() for own in chosen])
    most_allocations = max(_ROWS_TO_ALLOCATE // subsets.n_rows, _FEWEST_ALLOCATIONS)
    while True:
        path = _shortest_path(ranks, members)
        if not (open_steps := [mask for mask in path if not is_exact[mask]]):
            break
        if subsets.options.deadline.has_passed or is_allocated.sum() >= most_allocations:
            note("The order of building is the best that was found, and is not proven to be the best of all.")
            if is_allocated.any():
                path = _shortest_path(np.where(is_allocated, ranks, np.inf), members)
            break
        fresh = [mask for mask in open_steps if not is_allocated[mask]]
        scorer, steps = (relaxed, fresh) if fresh else (subsets, open_steps)
        found = yield from scorer.scoring([chosen[mask] for mask in steps])
        for mask, figures in zip(steps, found, strict=True):
            if is_monotone:  # Fewer sites never serve more cheaply.
                smaller = ~is_exact & (masks & mask == masks)
                ranks[smaller] = np.maximum(ranks, figures.rank - rents[mask] + rents)[smaller]
            ranks[mask], is_allocated[mask], is_exact[mask] = figures.rank, True, scorer is subsets
    return [
        int(new[(after ^ before).bit_length() - 1]) for before, after in zip([0, *path], path, strict=False)
    ]


def _shortest_path(ranks: Floats, members: np.ndarray) -> list[int]:
    """The subsets of one site, two sites and so on, each within the next, whose ranks have the least sum."""
    masks, bits = np.arange(len(ranks)), 1 << np.arange(members.shape[1])
    # An impossible step must not hide the differences among the others.
    ranks = np.minimum(ranks, 2 * len(bits) * ranks[np.isfinite(ranks)].max(initial=0.0) + 1)
    totals, previous = np.zeros(len(ranks)), np.zeros(len(ranks), int)
    for size in range(1, len(bits) + 1):
        level = masks[members.sum(axis=1) == size]
        before = np.where(members[level], totals[level[:, None] ^ bits], np.inf)
        previous[level] = level ^ bits[before.argmin(axis=1)]
        totals[level] = before.min(axis=1) + ranks[level]
    path = [len(ranks) - 1]
    while path[-1]:
        path.append(int(previous[path[-1]]))
    return path[-2::-1]


@dataclass(frozen=True)
class _Subsets:
    """Scores any subset of a plan's sites."""

    problem: Formulation
    """It has all those sites as its fixed ones."""
    plan: Solution
    n_rows: int
    options: Options
    penalty: float
    """The outlier distance that was added so that every subset has an allocation, or else 0."""
    is_unlimited: bool = False
    _scored: dict[tuple[int, ...], Figures] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, plan: Solution, n_rows: int, options: Options) -> Passes["_Subsets"]:
        problem, penalty = plan.problem.without(ShareWithin).with_only(plan.open_sites), 0.0
        objective = problem.objective
        if isinstance(objective, TotalCost) and objective.outlier_distance is None:
            [longest] = yield [_LongestWay(problem.assignment(plan.centers))]
            per_unit = (
                plan.penalized_objective / problem.rate / plan.totals.weight if plan.score.is_known else 0.0
            )
            dearest = max(longest, problem.radius or 0.0) + _dearest_charge(problem, plan)
            penalty = _PENALTY_OVER_LONGEST * (dearest + per_unit) or 1.0
            problem = replace(problem, objective=replace(objective, outlier_distance=penalty))
        return cls(problem, plan, n_rows, Options(effort=options.effort, deadline=options.deadline), penalty)

    @property
    def site_costs(self) -> Floats:
        return self.problem.fixed.cost

    @property
    def _needs_search(self) -> bool:
        return not (self.is_unlimited or self.problem.is_nearest)

    def without_limits(self) -> "_Subsets":
        """No subset costs more in these, and each takes a pass or two and no search."""
        objective = self.problem.objective
        rules = tuple(own for own in self.problem.rules if not own.reassigns)
        if isinstance(objective, TotalCost) and (table := objective.suppliers) is not None:
            objective = replace(objective, suppliers=replace(table, values={"price": table.column("price")}))
        problem = replace(self.problem, objective=objective, capacity=None, rules=rules)
        return replace(self, problem=problem, is_unlimited=True)

    def with_split(self) -> "_Subsets":
        """No subset costs more in these, where sites may share a point."""
        capacity = self.problem.capacity
        if capacity is None or capacity.split:
            return self
        return replace(self, problem=replace(self.problem, capacity=replace(capacity, split=True)))

    def least_penalty(self, chosen: Indices, stranded: float) -> float:
        """A lower bound on what the lack of room adds, beyond the weight that is `stranded` anyway."""
        score = self.plan.score
        if not np.array_equal(score.loads, score.weights):
            return 0.0
        shortage = self.plan.totals.weight - stranded - self.problem.fixed.capacity[chosen].sum()
        return float(max(shortage, 0.0) * self.problem.rate * self.penalty * (1 - 1 / _PENALTY_OVER_LONGEST))

    def scoring(self, subsets: Sequence[Indices]) -> Passes[list[Figures]]:
        new = [own for own in subsets if tuple(own) not in self._scored]
        at_once = _MOST_SIDE_BY_SIDE if self._needs_search else len(new) or 1
        for start in range(0, len(new), at_once):
            advance(start, len(new))
            batch = new[start : start + at_once]
            found = yield from together([self._scoring(own) for own in batch])
            self._scored.update(zip(map(tuple, batch), found, strict=True))
        return [self._scored[tuple(own)] for own in subsets]

    def _scoring(self, chosen: Indices) -> Passes[Figures]:
        if not len(chosen):
            return _IMPOSSIBLE._replace(unserved=self.plan.totals.weight, covered=0.0)
        problem = self.problem.with_only(self.problem.fixed.take(chosen))
        try:
            if self._needs_search and not problem.is_nearest:
                solution = yield from search_allocation(problem, self.n_rows, self.options, insists=True)
            else:
                solution = yield from scoring_unlimited(problem)
        except NO_PLAN:
            return _IMPOSSIBLE
        rank, covered = solution.penalized_objective, solution.score.covered
        unserved = max(self.plan.totals.weight - float(solution.score.weights.sum()), 0.0)
        return Figures(
            rank - solution.costs["unserved"] if self.penalty else rank,
            rank,
            0.0 if unserved < 1e-9 * self.plan.totals.weight else unserved,
            math.nan if covered is None else covered,
        )


def _dearest_charge(problem: Formulation, plan: Solution) -> float:
    """The most that a lane, handling and supply add to a typical unit of weight, in the objective's units."""
    for_load, lane = problem.fixed.column("handling").max(), 0.0
    for rule in problem.all_rules:
        if isinstance(rule, Suppliers):
            costs = rule.unit_costs(problem.metric, plan.centers, np.arange(plan.k))
            for_load += costs.max(where=costs < np.inf, initial=0.0)
    if problem.tariff is not None and (lanes := problem.tariff.lanes) is not None:
        lane = lanes.values.max(where=lanes.values < np.inf, initial=0.0)
    load_for_weight = plan.score.loads.sum() / plan.totals.weight if plan.score.is_known else 1.0
    return float(lane + for_load * load_for_weight) / problem.rate


@dataclass(frozen=True)
class _LongestWay:
    """The greatest finite distance between any point and any of the centres."""

    assignment: Assignment

    def measure(self, block: Block) -> float:
        table = self.assignment.distances(block)
        return float(table.max(where=np.isfinite(table), initial=0.0))

    def merge(self, left: float, right: float) -> float:
        return max(left, right)
