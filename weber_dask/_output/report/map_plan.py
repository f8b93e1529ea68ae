"""One plan as a map needs it: its sites, a sample of the demand, and which site serves each point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._blocks import Block
from ..._model.places import Places
from ..._model.sites import own_names
from ..._model.solution import Solution
from ..._phrases import counted
from ..._summaries.assignment import Assignment
from ..._summaries.density import Density
from ..._summaries.recorded import RecordedAssignment
from . import drawing
from .layers import NO_SITE

FEWEST_IN_A_CELL = 5
_MOST_CELLS_ACROSS = 96
_SHARE_TO_SHOW = 0.9


@dataclass(frozen=True)
class MapSample:
    rows: Indices
    """Each point's row in the input, rising. A cell has −1."""
    points: Floats
    weights: Floats
    """What each point stands for."""
    loads: Floats
    remark: str = ""

    @classmethod
    def of(cls, density: Density, size: int, *, confidential: bool = False) -> Self:
        rows = density.rows() if confidential else density.rows(size)
        sample = cls(rows.numbers, rows.points, rows.weights, rows.loads)
        if confidential:
            return sample.in_cells(size)
        remark = f"The map shows a weighted sample of {counted(len(rows.points), 'point')}."
        return cls(rows.numbers, rows.points, rows.weights, rows.loads, remark * (not density.is_whole(size)))

    @classmethod
    def empty(cls, n_columns: int, remark: str) -> Self:
        return cls(np.empty(0, np.int64), np.empty((0, n_columns)), np.empty(0), np.empty(0), remark)

    def in_cells(self, most: int) -> Self:
        """The middles of the cells of a grid that hold enough distinct places to hide any one of them.

        The side is a power of two and a corner is at the origin, so the grid itself gives no place away.
        """
        places, place_of = np.unique(self.points, axis=0, return_inverse=True)
        if len(places) < FEWEST_IN_A_CELL:
            return self.empty(places.shape[1], "The demand is confidential, and too sparse to be shown.")
        low, high = np.quantile(places, [0.02, 0.98], axis=0)
        side = 2.0 ** np.ceil(
            np.log2((high - low).max() or np.ptp(places, axis=0).max()) - np.log2(_MOST_CELLS_ACROSS)
        )
        for _ in range(8):
            corners, cell_of, counts = np.unique(
                places // side, axis=0, return_inverse=True, return_counts=True
            )
            full = counts >= FEWEST_IN_A_CELL
            if counts[full].sum() >= _SHARE_TO_SHOW * len(places) and full.sum() <= most:
                break
            side *= 2
        else:
            return self.empty(places.shape[1], "The demand is confidential, and too sparse to be shown.")
        weights, loads = (
            np.bincount(cell_of[place_of], own)[full].astype(float) for own in (self.weights, self.loads)
        )
        remark = (
            f"The demand is confidential: each dot is the middle of a grid cell that holds at least "
            f"{FEWEST_IN_A_CELL} places, and emptier cells are left out."
        )
        return type(self)(np.full(len(weights), -1), (corners[full] + 0.5) * side, weights, loads, remark)


SiteKind = Literal["existing", "new", "closed"]


@dataclass(frozen=True, kw_only=True)
class MapPlan:
    sites: Floats
    """The centres in their own order, and then the sites that close."""
    numbers: Indices
    """What the page calls each site. They are negative for closed sites, which show no number."""
    kinds: list[SiteKind]
    titles: list[str]
    labels: Labels | None
    """For each point of the sample its centre, or `NO_SITE`. None if that is not known."""
    marked: Mask
    """The points of the sample to draw attention to."""
    marked_color: str = drawing.LEFT_OUT
    rule: Assignment | None
    """What gives any other position its centre. None if that is not known."""
    reach: float = math.inf
    """The distance at which territories end."""
    places: Places | None = None

    @property
    def k(self) -> int:
        return len(self.kinds) - self.kinds.count("closed")


def map_plan(solution: Solution, numbers: Indices, sample: MapSample) -> MapPlan:
    """The marked points are those that the plan leaves out. `numbers` are the centres'."""
    labels, distances = served(solution.assignment, sample)
    closed, objective = solution.closed, solution.problem.objective
    closed_rows = np.setdiff1d(np.arange(len(solution.problem.closable)), solution.ids - solution.n_fixed)
    counts: dict[SiteKind, int] = {
        "existing": solution.n_existing,
        "new": solution.k - solution.n_existing,
        "closed": len(closed),
    }
    return MapPlan(
        sites=np.concatenate([solution.centers, closed.places]),
        numbers=np.append(numbers, -1 - closed_rows),
        kinds=[kind for kind, count in counts.items() for _ in range(count)],
        titles=[*solution.titles, *own_names(closed.names, len(closed))],
        labels=labels,
        marked=(labels == NO_SITE) | (distances > promised_distance(solution)),
        rule=None
        if isinstance(solution.assignment, RecordedAssignment)
        else solution.assignment.for_new_points(),
        reach=promised_distance(solution) if objective.name == "coverage" else math.inf,
        places=solution.places,
    )


def promised_distance(solution: Solution) -> float:
    """Demand beyond this is left out by the plan's goal. It is infinite if the goal leaves out none."""
    objective = solution.problem.objective
    if objective.name == "worst" and objective.cover is not None:
        return solution.score.objective
    return math.inf if objective.radius is None else objective.radius


def centers_at(rule: Assignment, points: Floats, reach: float = math.inf) -> Labels:
    """The centre that a point of typical load would get at each position. NaN is no position."""
    labels, real = np.full(len(points), NO_SITE, dtype=np.int32), ~np.isnan(points[:, 0])
    if real.any():
        block = Block(0, np.ascontiguousarray(points[real]))
        labels[real] = np.where(rule.assign(block)[1] > reach, NO_SITE, rule.label(block))
    return labels


def served(assignment: Assignment, sample: MapSample) -> tuple[Labels, Floats]:
    """Each point's centre and distance. A plan with capacities lists the rows that its prices get wrong."""
    if not len(sample.points):
        return np.empty(0, np.int32), np.empty(0)
    if isinstance(assignment, RecordedAssignment):
        return assignment.of_rows(sample.rows)
    rule, block = assignment.for_new_points(), Block(0, sample.points, sample.weights, loads=sample.loads)
    labels, distances = rule.label(block).copy(), rule.assign(block)[1].copy()
    if allocation := assignment.allocation:
        _, entries, listed = np.intersect1d(sample.rows, allocation["rows"], return_indices=True)
        labels[entries] = allocation["labels"][listed]
        for center in np.setdiff1d(labels[entries], [NO_SITE]):
            own = entries[labels[entries] == center]
            distances[own] = rule.metric.nearest(sample.points[own], rule.centers[[center]])[1]
    return labels, distances


_MOST_MATCHED = 1000


def lasting_numbers(plans: Sequence[Solution]) -> list[Indices]:
    """For plans of rising k, a number below k for each centre: that of its match in the plan before."""
    found = [np.arange(plans[0].k)]
    for before, plan in pairwise(plans):
        numbers = np.arange(plan.k)
        if before.k <= plan.k <= _MOST_MATCHED:
            old, new = _matched(before, plan)
            numbers[np.setdiff1d(numbers, new)] = np.arange(before.k, plan.k)
            numbers[new] = found[-1][old]
        found.append(numbers)
    return found


def _matched(before: Solution, after: Solution) -> tuple[Indices, Indices]:
    """Pairs of centres that are as close as can be in all. The same given site always pairs with itself."""
    from scipy.optimize import linear_sum_assignment

    metric = after.problem.metric
    apart = np.ones((before.k, after.k))
    if metric.centers_are_points:
        table = metric.table(metric.embed(before.centers), after.assignment.embedded_centers)
        # With square roots, the matching prefers one site that moved far to many that moved a little.
        apart = np.sqrt(np.nan_to_num(table / (table[np.isfinite(table)].max(initial=0) or 1), posinf=1))
    apart[(before.ids[:, None] == after.ids) & (after.ids >= 0)] = -after.k
    pairs: tuple[Indices, Indices] = linear_sum_assignment(apart)
    return pairs
