"""From all the rows to demand that fits in memory, in one pass: at first, and again to check a plan."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Block, Passes, Summary
from ..._metrics.roads import RoadDistance
from ..._model.formulation import Formulation
from ..._model.objectives import MarketShare
from ..._model.rules import CoverEach
from ..._progress import announce
from ..._summaries.assignment import Assignment
from ..._summaries.capacity.loads import LoadTotals, MeasureLoads, loads_of
from ..._summaries.draws import Draw, DrawnRows, Importance, by_weight
from ..._summaries.nodes import WeighNodes
from ..._summaries.notable_rows import FindExtremes
from ..._summaries.service import Breakdown, MeasureBreakdown, MeasureService
from ..._summaries.statistics import Measure, Statistics
from ..sampling.importance import sample_size
from ..sampling.sample import distinct
from ..solver import Task
from .instance import SPARE, Demand, Instance, SiteData, SiteSet, calibrated
from .starts import seeded

_MOST_VALUES_OF_FEW_ROWS, _FEW_ROWS = 2e8, 18_000
_ALL = 1 << 60
_RIM = 0.9  # Points between this share of the radius and the radius are the ones that a small move may lose.
_CELLS_PER_RADIUS = 24


class Gathered(NamedTuple):
    demand: Demand
    """Its problem may have another form of the metric, which reads these points."""
    loads: LoadTotals | None = None
    """Of all the rows, if points may go past their nearest site."""


def gathered(task: Task) -> Passes[Gathered]:
    problem, rough, n_points = task.problems[-1], task.rough, task.totals.n_points
    demand = Demand.of(problem, rough)
    instance, rng = Instance.of(problem, demand, task.options.deadline), np.random.default_rng(task.seed())
    needs_rows = not instance.is_nearest or any(rule.reads_keys for rule in instance.rules)
    if rough.complete and not needs_rows:
        return Gathered(demand)
    guide = problem.assignment(seeded(instance, rng).centers)
    if (
        isinstance(problem.metric, RoadDistance)
        and not instance.rules
        and problem.objective.quantity == "travel"
    ):
        return Gathered((yield from _at_nodes(problem, problem.metric, guide)))
    announce("Drawing a sample")
    k, n_columns = len(guide.centers), rough.points.shape[1]
    size = sample_size(k if instance.is_nearest else (k + 1) // 2, n_columns)
    if isinstance(problem.objective, MarketShare):  # No later pass improves on its sample.
        size = sample_size(k, n_columns, 4)
    # Wide rows make a sample small. If they are few, a search on them all is worth the memory.
    is_few = n_columns > 100 and n_points <= min(_FEW_ROWS, _MOST_VALUES_OF_FEW_ROWS / n_columns)
    if n_points <= SPARE * size or is_few:
        size = _ALL
    need = _ByNeed.under(guide, demand, has_loads=not instance.is_nearest)
    if size < _ALL and problem.rule(CoverEach):
        [groups] = yield [MeasureBreakdown(guide, ())]
        need = replace(need, by_group=_ByGroup(groups.codes, groups.weights))
    draw = Draw(need, size, task.seed())
    drawn, *loads = yield [draw] if instance.is_nearest else [draw, MeasureLoads()]
    demand = _demand_of(demand.site_data, drawn.joined(), is_complete=not drawn.threshold)
    if drawn.threshold:
        block = Block(0, demand.places, demand.weights, loads=demand.loads, keys=demand.keys)
        demand = demand.take(np.arange(len(demand)), np.maximum(drawn.threshold / need(block), 1))
        if loads:
            demand = replace(demand, loads=demand.loads * (loads[0].total / (demand.load or 1.0)))
    if not (needs_rows or demand.keys) and n_columns < 100:
        joined = distinct(demand.places, demand.weights, complete=demand.is_complete)
        demand = Demand(demand.site_data, joined.points, joined.weights, joined.weights, joined.complete)
    return Gathered(demand, *loads)


def _demand_of(site_data: SiteData, rows: DrawnRows, *, is_complete: bool) -> Demand:
    """Each row stands for itself."""
    tariff = site_data.problem.tariff
    keys = rows.keys if tariff is None else tariff.keys_of(rows.numbers, rows.keys)
    return Demand(site_data, rows.points, rows.weights, rows.loads, is_complete, rows.numbers, keys)


@dataclass(frozen=True, eq=False)
class _ByGroup:
    """A row's share of all the weight, plus its share of its group's, so that small groups get rows."""

    codes: Indices
    """The groups' keys, rising."""
    weights: Floats

    def __call__(self, block: Block) -> Floats:
        keys = block.keys["breakdown"]
        places = np.searchsorted(self.codes, keys).clip(max=len(self.codes) - 1)
        own = np.where(self.codes[places] == keys, self.weights[places], self.weights.min())
        shares: Floats = by_weight(block) * (1 / self.weights.sum() + 1 / (own * len(self.codes)))
        return shares


@dataclass(frozen=True, eq=False)
class _ByNeed:
    """A row's share of its cluster's weight, which finds small far groups, and of the cost and the load."""

    guide: Assignment
    factors: Floats
    cost: float
    load: float
    by_group: _ByGroup | None = None

    @classmethod
    def under(cls, guide: Assignment, demand: Demand, *, has_loads: bool) -> "_ByNeed":
        labels, distances = guide.assign(Block(0, demand.places))
        weights = np.bincount(labels, demand.weights, len(guide.centers))
        factors = 1 / (np.where(weights > 0, weights, weights[weights > 0].min()) * np.count_nonzero(weights))
        costs = demand.weights * np.minimum(distances, guide.max_cost)
        load = (demand.load or demand.weight) if has_loads else np.inf
        return cls(guide, factors, float(costs.sum(where=costs < np.inf)) or np.inf, load)

    def __call__(self, block: Block) -> Floats:
        labels, distances = self.guide.assign(block)
        costs = np.nan_to_num(np.minimum(distances, self.guide.max_cost), posinf=0.0) / self.cost
        need: Floats = by_weight(block) * (self.factors[labels] + costs) + loads_of(block) / self.load
        return need if self.by_group is None else need + self.by_group(block)


def _at_nodes(problem: Formulation, metric: RoadDistance, guide: Assignment) -> Passes[Demand]:
    """All the points, joined at the nodes of the roads."""
    announce("Adding up the weight at each node")
    summary = WeighNodes(metric)
    points, weights = summary.rows(*(yield [summary]))
    # A block of neighbours needs the shortest ways through only its own part of the map.
    order = np.argsort(metric.assign(points, guide.embedded_centers)[0], kind="stable")
    site_data = SiteData(replace(problem, metric=metric.for_embedded_points()))
    return Demand(site_data, points[order], weights[order], weights[order], is_complete=True)


class Checked(NamedTuple):
    statistics: Statistics
    demand: Demand
    """A sample whose weight beyond the radius, and within it, is that of all the rows."""
    witnesses: Floats
    """The farthest points of this pass and of earlier ones, with their weights as a last column."""
    farthest: float
    """The distance within which every point is covered."""
    value: float | None
    """Of the objective, if the sample cannot tell it."""
    unseen: float
    """The violation that the sample cannot show, as it has no row of what some group leaves out."""


@dataclass(frozen=True, eq=False)
class _ByWeightBeyond:
    assignment: Assignment
    limit: float
    weigh: Importance

    def __call__(self, block: Block) -> Floats:
        return np.where(self.assignment.cover_distances(block) > self.limit, self.weigh(block), 0.0)


def checked(
    instance: Instance, sites: SiteSet, radius: float, must_cover_all: bool, witnesses: Floats, seed: int
) -> Passes[Checked]:
    """`radius` is the problem's, or an estimate of the worst distance."""
    problem, radius = instance.problem, min(radius, np.finfo(float).max)
    assignment, size = problem.assignment(sites.centers), sample_size(len(sites), problem.distance.n_columns)
    parts = (-1.0, 0.3 if must_cover_all else 0.8), (_RIM * radius, 0.2), (radius, 0.2)
    each, known = None if must_cover_all else instance.rule(CoverEach), instance.demand
    weigh: Importance = by_weight
    if each is not None:
        totals = np.bincount(known.groups, known.weights).astype(np.float64)
        weigh = _ByGroup(np.unique(known.keys["breakdown"]), totals)
    draws = [
        Draw(_ByWeightBeyond(assignment, limit, weigh), int(share * size) + 1, seed) for limit, share in parts
    ]
    finding = FindExtremes(assignment, _RIM * radius, radius / _CELLS_PER_RADIUS, size // 8)
    if must_cover_all and not len(witnesses):
        # Lone points matter wherever they are, also next to sites that may yet move away.
        finding = FindExtremes(assignment, -1.0, 3 * radius / _CELLS_PER_RADIUS, size // 4)
    gains = problem.objective.gains(assignment, problem.attribute("attraction", sites.ids))
    further: dict[str, Summary[Any]] = {} if gains is None else {"gains": gains}
    if each is not None:
        further["groups"] = MeasureBreakdown(assignment, [radius])
    statistics, levels, extremes, *answers = yield [
        Measure(assignment),
        MeasureService(assignment, [radius]),
        finding,
        *draws,
        *further.values(),
    ]
    answers, found = answers[: len(draws)], dict(zip(further, answers[len(draws) :], strict=True))
    rows = DrawnRows.joined(piece for drawn in answers for piece in drawn.pieces)
    rows = rows.take(np.unique(rows.numbers, return_index=True)[1])
    demand = _demand_of(known.site_data, rows, is_complete=False)
    # The draws use the same random numbers, so a row's chance is the greatest of its chances.
    block, chances = Block(0, demand.places, demand.weights, keys=demand.keys), np.zeros(len(demand))
    for draw, drawn in zip(draws, answers, strict=True):
        importance = np.asarray(draw.importance(block))
        chances = np.maximum(chances, importance / drawn.threshold if drawn.threshold else importance > 0)
    witnesses = np.concatenate([np.column_stack([extremes.points, extremes.weights]), witnesses])[:size]
    demand = demand.take(np.arange(len(demand)), 1 / np.minimum(chances, 1))
    figures = max(statistics.farthest, levels.max_backup_distance), found["gains"][-1] if gains else None
    if each is not None:
        demand, unseen = _calibrated_by_group(demand, sites, each, found["groups"])
        return Checked(statistics, demand, witnesses[:0], *figures, unseen)
    demand = demand.with_witnesses(witnesses[:, :-1], witnesses[:, -1])
    weights, is_beyond = demand.weights.copy(), demand.ranked_distances(sites, problem.backup) > radius
    within = float(levels.weights_within[0])
    for side, total in ((~is_beyond, within), (is_beyond, levels.total_weight - within)):
        if side.any() and total > 1e-9 * levels.total_weight:
            weights[side] *= total / weights[side].sum()
    return Checked(statistics, replace(demand, weights=weights), witnesses, *figures, 0.0)


def _calibrated_by_group(
    demand: Demand, sites: SiteSet, each: CoverEach, groups: Breakdown
) -> tuple[Demand, float]:
    """With the true weight on each side of the radius in each group, and what that leaves `unseen`."""
    is_beyond = demand.ranked_distances(sites, demand.problem.backup) > each.radius
    strata = 2 * np.searchsorted(groups.codes, demand.keys["breakdown"]) + is_beyond
    within = groups.weights_within[:, 0]
    totals = np.column_stack([within, np.maximum(groups.weights - within, 1e-16 * within)])
    weights = calibrated(demand.weights, strata, totals.ravel())
    seen = np.bincount(strata, weights, totals.size).astype(np.float64).reshape(totals.shape)
    unseen = each.excess(groups.weights, totals[:, 1]) - each.excess(seen.sum(axis=1), seen[:, 1])
    return replace(demand, weights=weights), unseen if unseen > 1e-12 else 0.0
