"""The points as the discrete solver reads them: a sample to search, and all of them to price swaps."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Passes
from ..._metrics.roads import RoadDistance
from ..._model.formulation import Formulation
from ..._progress import announce
from ..._summaries.assignment import Assignment
from ..._summaries.draws import Draw
from ..._summaries.nodes import WeighNodes
from ..._summaries.swaps import weights_of
from ..sampling.importance import at_even_steps, inclusion_chances, sample_size
from ..sampling.sample import Sample, distinct
from ..solver import Task
from .menu import Menu
from .seeds import seed_entries

_SEARCHED_ROWS, _SEARCHED_ROWS_FOR_A_CENTER, _SEARCHED_PAIRS = 12_000, 150, 2_000_000
_SPARE = 1.5  # Data not much larger than a sample of it is searched whole.
_ROWS_FOR_A_MARK = 6


@dataclass(frozen=True, eq=False)
class SearchDemand:
    """In place of a sample, None stands for all the rows, which a pass must read."""

    whole: Sample | None
    searched: Sample | None
    n_rows: int
    """In `whole`."""
    weight: float
    points: Floats
    """Some or all of the searched rows, embedded."""
    n_seeds: int
    """About how many centres the largest problem will have."""


def gather_demand(task: Task, menu: Menu) -> Passes[tuple[list[Formulation], SearchDemand]]:
    """The demand, and the problems with the metric that reads it. It takes at most one pass."""
    problems, sample, seed = list(task.problems), task.rough, task.seed()
    metric, rng = problems[-1].metric, np.random.default_rng(seed)
    points = metric.embed(sample.points)
    seeds = seed_entries(problems[-1], menu, points, sample.weights, rng)
    guide = menu.assignment(problems[-1], seeds)
    size = max(
        _SEARCHED_ROWS, _SEARCHED_ROWS_FOR_A_CENTER * len(seeds), min(_SEARCHED_PAIRS // len(menu), 50_000)
    )
    if not sample.complete and isinstance(metric, RoadDistance):
        sample, metric = (
            (yield from _node_sample(metric, guide.embedded_centers)),
            metric.for_embedded_points(),
        )
        problems = [replace(problem, metric=metric) for problem in problems]
        guide = menu.assignment(problems[-1], seeds)
    elif not sample.complete and task.totals.n_points <= _SPARE * size:
        # Rows that are too wide to hold, but so few that a pass can list the near sites of all.
        return problems, SearchDemand(
            None, None, task.totals.n_points, task.totals.weight, points, len(seeds)
        )
    elif not sample.complete:
        most = sample_size(len(guide.centers), metric.n_columns, _SPARE)
        sample = yield from _drawn_sample(Sensitivity.on(sample, guide), most, seed)
    searched = sample
    if len(sample) > _SPARE * size:
        marks = menu.embedded[menu.spread(problems[-1], points, size // _ROWS_FOR_A_MARK, rng)]
        searched = _evenly_thinned(sample, Sensitivity.on(sample, guide), marks, size, seed)
    whole, n_rows = (sample, len(sample)) if sample.complete else (None, task.totals.n_points)
    return problems, SearchDemand(
        whole, searched, n_rows, task.totals.weight, metric.embed(searched.points), len(seeds)
    )


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """A row's share of its cluster's weight plus its share of the cost, which finds small far groups."""

    assignment: Assignment
    factors: Floats
    cost: float

    @classmethod
    def on(cls, sample: Sample, assignment: Assignment) -> "Sensitivity":
        labels, distances = assignment.assign(Block(0, sample.points))
        weights = np.bincount(labels, sample.weights, len(assignment.centers))
        factors = 1 / (np.where(weights > 0, weights, weights[weights > 0].min()) * np.count_nonzero(weights))
        costs = sample.weights * np.minimum(distances, assignment.max_cost)
        return cls(assignment, factors, float(costs.sum(where=costs < np.inf)) + 1e-300)

    def __call__(self, block: Block) -> Floats:
        labels, distances = self.assignment.assign(block)
        distances = np.minimum(distances, self.assignment.max_cost)
        return weights_of(block) * (
            self.factors[labels] + np.where(distances < np.inf, distances, 0) / self.cost
        )


def _drawn_sample(sensitivity: Sensitivity, size: int, seed: int) -> Passes[Sample]:
    announce("Drawing a sample")
    [drawn] = yield [Draw(sensitivity, size, seed)]
    rows = drawn.joined()
    points, weights = rows.points, rows.weights
    if drawn.threshold:
        weights = weights / np.minimum(sensitivity(Block(0, points, weights)) / drawn.threshold, 1)
    return distinct(points, weights, complete=not drawn.threshold)


def _node_sample(metric: RoadDistance, centers: Floats) -> Passes[Sample]:
    """All the points, joined at their nodes and embedded. Those near one embedded centre come together."""
    announce("Adding up the weight at each node")
    summary = WeighNodes(metric)
    [sums] = yield [summary]
    points, weights = summary.rows(sums)
    # A block of neighbours needs the shortest ways through only its own part of the map.
    order = np.argsort(metric.assign(points, centers)[0], kind="stable")
    return Sample(points[order], weights[order], complete=True)


def _evenly_thinned(sample: Sample, sensitivity: Sensitivity, marks: Floats, size: int, seed: int) -> Sample:
    """About `size` rows, at even steps through the areas of the embedded `marks`. That lessens the noise."""
    block, metric = Block(0, sample.points, sample.weights), sensitivity.assignment.metric
    chances = inclusion_chances(sensitivity(block), size)
    order = np.lexsort(
        [metric.assign(metric.embed(sample.points), marks)[0], sensitivity.assignment.assign(block)[0]]
    )
    rows = at_even_steps(order, chances, np.random.default_rng(seed))
    return Sample(sample.points[rows], sample.weights[rows] / chances[rows], complete=False)
