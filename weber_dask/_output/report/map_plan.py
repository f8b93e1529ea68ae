"""One plan as a map needs it: its sites, a sample of the demand, and which site serves each point."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, NamedTuple, Self

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._blocks import Block
from ..._metrics.matrix import Matrix
from ..._model.sites import SiteTable, display_names
from ..._model.solution import Places, Solution
from ..._phrases import counted
from ..._summaries.assignment import Assignment, RecordedAssignment
from ..._summaries.draws import Density
from ..place_names import places_on_map
from ..territories import NO_SITE
from .wording import FEWEST_TO_SHOW, ruler_of

_MOST_CELLS_ACROSS = 96
_MOST_DOUBLINGS = 8
_SHARE_TO_SHOW = 0.9
_MOST_COMPETITORS = 1000
_MOST_MATCHED = 1000
SiteKind = Literal["existing", "new", "closed"]


@dataclass(frozen=True)
class MapSample:
    """The demand that a map draws: a sample of the rows, or coarse cells if the rows are confidential."""

    rows: Indices
    """Each point's row in the input, rising. A cell has −1."""
    points: Floats
    weights: Floats
    """What each point stands for."""
    loads: Floats
    remark: str = ""
    share: float = 1.0
    """Of all the demand, what the points stand for."""
    keys: Mapping[str, Indices] = field(default_factory=dict)

    @classmethod
    def of(cls, density: Density, size: int | None) -> Self:
        size = size or 2**62
        rows = density.rows(size)
        remark = f"The map shows a weighted sample of {counted(len(rows.points), 'point')}."
        remark *= not density.is_whole(size)
        return cls(rows.numbers, rows.points, rows.weights, rows.loads, remark, keys=density.keys(size))

    @classmethod
    def empty(cls, n_columns: int, remark: str) -> Self:
        return cls(np.empty(0, np.int64), np.empty((0, n_columns)), np.empty(0), np.empty(0), remark)

    def at(self, places: Floats, remark: str) -> "MapSample":
        """The points at other coordinates, such as those beside a matrix, less those that have none."""
        known = np.isfinite(places).all(axis=1)
        share = self.share * self.weights[known].sum() / self.weights.sum() if known.any() else self.share
        figures = self.rows[known], places[known], self.weights[known], self.loads[known]
        return MapSample(*figures, self.remark + remark, share)


class Spot(NamedTuple):
    """A place on the map that is no site of the plan."""

    kind: Literal["supplier", "competitor", "worst"]
    title: str
    place: Floats
    flows: Sequence[tuple[int, float]] = ()
    """The centres that a supplier sends to, and how much."""


@dataclass(frozen=True, kw_only=True)
class MapPlan:
    sites: Floats
    """The centres in their own order, and then the sites that close."""
    numbers: Indices
    """What the page calls each site. They are negative for closed sites, which show no number."""
    kinds: list[SiteKind]
    titles: list[str]
    is_public: Mask
    """The sites with a name of their own, which a confidential page may show where they are."""
    labels: Labels | None
    """For each point of the sample its centre, or `NO_SITE`. None if that is not known."""
    marked: Mask
    """The points of the sample to draw attention to."""
    rule: Assignment | None
    """What gives any other position its centre. None if that is not known."""
    reach: float = math.inf
    """The distance at which territories end."""
    places: Places | None = None
    spots: Sequence[Spot] = ()

    @property
    def k(self) -> int:
        return len(self.kinds) - self.kinds.count("closed")


def map_plan(solution: Solution, numbers: Indices, sample: MapSample) -> MapPlan:
    """The marked points are those that the plan serves badly. `numbers` are the centres'."""
    labels, distances = served(solution.assignment, sample)
    if solution.assignment.backup > 1 and solution.assignment.is_nearest:
        distances = solution.assignment.cover_distances(Block(0, sample.points))
    closed, problem = solution.closed, solution.problem
    marked = (labels == NO_SITE) | (distances > promised_distance(solution))
    if solution.captured is not None:
        block = Block(0, sample.points)
        won = problem.objective.gained_shares(solution.assignment, solution.attractions, block)
        marked = marked if won is None else won < 0.5
    kinds: list[SiteKind] = [
        "existing" if site < solution.n_existing else "new" for site in range(solution.k)
    ]
    kinds.extend(["closed"] * len(closed))
    has_rule = solution.assignment.follows_places and not isinstance(solution.assignment, RecordedAssignment)
    ends_at_radius = problem.objective.quantity == "demand" and problem.radius is not None
    return MapPlan(
        sites=np.concatenate([solution.centers, closed.places]),
        numbers=np.append(numbers, -1 - solution.closed_rows),
        kinds=kinds,
        titles=[*solution.titles, *solution.closed_titles],
        is_public=np.array([*solution.own_names, *display_names(closed.names, len(closed))]) != "",
        labels=labels,
        marked=marked,
        rule=solution.assignment.for_new_points() if has_rule else None,
        reach=promised_distance(solution) if ends_at_radius else math.inf,
        places=solution.places,
        spots=[spot for spot in _spots(solution) if len(spot.place) and np.isfinite(spot.place).all()],
    )


def _spots(solution: Solution) -> Iterator[Spot]:
    metric, service, supply = solution.problem.metric, solution.levels, solution.supply

    def named(sites: SiteTable) -> list[tuple[str, Floats]]:
        if sites.confidential:  # They come from a confidential result, and may be somebody's home.
            return []
        return list(zip(display_names(sites.names, len(sites)), places_on_map(sites, metric), strict=True))

    if solution.suppliers is not None and supply is not None:
        for row, (name, place) in enumerate(named(solution.suppliers)):
            own = supply.supplier == row
            flows = list(zip(supply.center[own], supply.amount[own], strict=True))
            yield Spot("supplier", name or f"Supplier {row}", place, flows)
    if solution.competitors is not None:
        yield from (Spot("competitor", *own) for own in named(solution.competitors)[:_MOST_COMPETITORS])
    has_worst = not (solution.provenance.confidential or solution.is_clustering)
    if has_worst and 0 < service.max_distance < math.inf:
        point = service.farthest_point[None]
        [place] = metric.map_places(point) if isinstance(metric, Matrix) else point
        yield Spot("worst", f"Worst served: {ruler_of(solution).distance(service.max_distance)}", place)


def promised_distance(solution: Solution) -> float:
    """Demand beyond this is served badly, by the plan's goal or else by the distances that the user gave."""
    problem, service = solution.problem, solution.levels
    if problem.objective.quantity == "distance" and problem.objective.cover is not None:
        return solution.score.objective
    passed = [
        limit for limit in service.within if limit < max(service.max_distance, service.max_backup_distance)
    ]
    return max(passed, default=math.inf) if problem.radius is None else problem.radius


def conceal(sample: MapSample, plans: Sequence[MapPlan], most: int) -> tuple[MapSample, list[MapPlan]]:
    """The demand as the middles of grid cells that hold enough places to hide any one, and plans to match.

    The side is a power of two and a corner is at the origin, so the grid itself gives no place away.
    """
    places, place_of = np.unique(sample.points, axis=0, return_inverse=True)
    side = _finest_side(places if len(places) else np.concatenate([plan.sites for plan in plans]))
    plans = [_with_hidden_sites(plan, places, side) for plan in plans]
    for _ in range(_MOST_DOUBLINGS if len(places) else 0):
        corners, cell_of, counts = np.unique(places // side, axis=0, return_inverse=True, return_counts=True)
        full = counts >= FEWEST_TO_SHOW
        if counts[full].sum() >= _SHARE_TO_SHOW * len(places) and full.sum() <= most:
            break
        side *= 2
    else:
        remark = "The demand is confidential, and too sparse to be shown." if len(places) else sample.remark
        blank = [replace(plan, labels=np.empty(0, np.int32), marked=np.empty(0, bool)) for plan in plans]
        return MapSample.empty(places.shape[1], remark), blank
    cells = cell_of[place_of]
    weights, loads = (np.bincount(cells, own)[full].astype(float) for own in (sample.weights, sample.loads))
    remark = (
        f"The demand is confidential: each dot is the middle of a grid cell that holds at least "
        f"{FEWEST_TO_SHOW} places, and emptier cells are left out. A site with no name of its own is drawn "
        "at the middle of a cell too."
    )
    plans = [
        replace(
            plan,
            labels=None if plan.labels is None else _commonest(plan.labels, cells)[full],
            marked=2 * np.bincount(cells, plan.marked * sample.weights)[full] > weights,
        )
        for plan in plans
    ]
    share = sample.share * weights.sum() / sample.weights.sum()
    middles = (corners[full] + 0.5) * side
    return MapSample(np.full(len(weights), -1), middles, weights, loads, remark, share), plans


def _finest_side(places: Floats) -> float:
    low, high = np.quantile(places, [0.02, 0.98], axis=0)
    extent = (high - low).max() or np.ptp(places, axis=0).max() or np.abs(places).max() or 1.0
    return float(2.0 ** np.ceil(np.log2(extent / _MOST_CELLS_ACROSS)))


def _with_hidden_sites(plan: MapPlan, places: Floats, side: float) -> MapPlan:
    """A site may be somebody's home, so it moves to the middle of the least cell that holds enough places."""
    homes = set(map(tuple, places.tolist()))
    is_public = plan.is_public & [tuple(site) not in homes for site in plan.sites.tolist()]
    # More columns are drawn in a projection, from which no place can be worked out.
    if is_public.all() or places.shape[1] > 2:
        return replace(plan, is_public=is_public)
    sites, left = plan.sites.copy(), np.flatnonzero(~is_public)
    for size in side * 2.0 ** np.arange(_MOST_DOUBLINGS):
        corners = plan.sites[left] // size
        cells = np.unique(np.concatenate([corners, places // size]), axis=0, return_inverse=True)[1]
        counts = np.bincount(cells[len(left) :], minlength=cells.max(initial=0) + 1)
        sites[left], left = (corners + 0.5) * size, left[counts[cells[: len(left)]] < FEWEST_TO_SHOW]
        if not len(left):
            break
    # The borders of territories lie half way between the sites, and would give them away.
    return replace(plan, sites=sites, is_public=is_public, rule=None)


def _commonest(labels: Labels, cells: Indices) -> Labels:
    """For each cell, the label of most of its points."""
    pairs, counts = np.unique(np.column_stack([cells, labels]), axis=0, return_counts=True)
    pairs = pairs[np.lexsort((-counts, pairs[:, 0]))]
    return pairs[np.unique(pairs[:, 0], return_index=True)[1], 1].astype(np.int32)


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
    rule = assignment.for_sample(sample.rows)
    block = Block(0, sample.points, sample.weights, loads=sample.loads, keys=sample.keys)
    labels, distances = rule.label(block).copy(), rule.assign(block)[1].copy()
    if allocation := assignment.allocation:
        _, entries, listed = np.intersect1d(sample.rows, allocation["rows"], return_indices=True)
        labels[entries] = allocation["labels"][listed]
        for center in np.setdiff1d(labels[entries], [NO_SITE]):
            own = entries[labels[entries] == center]
            distances[own] = rule.metric.nearest(sample.points[own], rule.centers[[center]])[1]
    return labels, distances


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
