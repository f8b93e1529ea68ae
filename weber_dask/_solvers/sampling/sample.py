"""Weighted points in the driver's memory: as solvers read them in passes, and as the search sees them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._blocks import Block, Summary, block_rows, fold
from ..._deadline import Deadline
from ..._kernels.groups import sort_into_leaves
from ..._kernels.relocation import MOST_NARROW_DIMENSIONS, UNIFORMS_PER_TRIAL, relocate
from ..._kernels.traversal import CURVATURE, GRADIENT, read_only
from ..._metrics.metric import Metric
from ..._model.formulation import Formulation
from ..._threads import on_threads, thread_count

_VALUES_FOR_A_THREAD = 500_000
# Of the gap between close neighbours. A cluster's points are 1/√2 of it from their mean, or farther.
_SHARE_OF_GAP, _CLOSE_QUANTILE, _PROBES = 0.6, 0.02, 256


class Sample:
    """Distinct points of positive weight. If `complete`, they have the same objective as all the data."""

    def __init__(
        self,
        points: Floats,
        weights: Floats,
        *,
        complete: bool,
        loads: Floats | None = None,
        chances: Floats | None = None,
        n_rows: int | None = None,
    ) -> None:
        self.points, self.weights, self.complete = points, weights, complete
        self.loads = weights if loads is None else loads
        self.chances = np.ones(len(points)) if chances is None else chances
        """Each row's chance of being drawn. That share of its weight is its own; the rest is of others."""
        self.n_rows = len(points) if n_rows is None else n_rows
        """How many rows there were before equal ones were joined."""
        # An even number of blocks keeps two threads equally busy. They last from pass to pass, and so does
        # the work that summaries leave in them.
        n_blocks = 2 * -(-len(points) // block_rows(points.shape[1])) if points.size > 20_000 else 1
        edges = np.unique(np.linspace(0, len(points), n_blocks + 1).astype(int)).tolist()
        has_loads, runs = not np.array_equal(self.loads, weights), [slice(*run) for run in pairwise(edges)]
        self._blocks = [
            Block(run.start, points[run], weights[run], loads=self.loads[run] if has_loads else None)
            for run in runs
        ]

    def __len__(self) -> int:
        return len(self.points)

    def part(self, rows: Indices, chances: Floats | float = 1.0) -> "Sample":
        """Some of the rows, each weighted up by its chance of being among them."""
        weights, loads = self.weights[rows] / chances, self.loads[rows] / chances
        points, chances = self.points.take(rows, 0), self.chances[rows] * chances
        return Sample(points, weights, complete=False, loads=loads, chances=chances)

    def reduce(self, summaries: Sequence[Summary[Any]]) -> list[Any]:
        return fold(summaries, self._blocks)


def spatial_order(points: Floats, leaf_size: int = 32) -> Indices:
    """The rows along the leaves of a k-d tree, so that rows close in the order are close in space."""
    # SciPy's tree would do, but importing it takes half a second of every large fit.
    order, boxes = np.arange(len(points)), np.zeros((64, 2, points.shape[1]))
    if len(points) > leaf_size:
        boxes[0] = points.min(axis=0), points.max(axis=0)
        sort_into_leaves(read_only(np.ascontiguousarray(points, np.float64)), order, boxes, leaf_size)
    return order


def distinct(
    points: Floats,
    weights: Floats,
    *,
    complete: bool,
    loads: Floats | None = None,
    chances: Floats | None = None,
) -> Sample:
    """Sort the rows and join the equal ones, so that a repeat is the same as a weight."""
    order = np.argsort(points[:, 0])
    tied = np.flatnonzero(points[order[1:], 0] == points[order[:-1], 0])
    if len(tied):
        # Only rows that share their first column need the slow sort by all columns.
        places = np.union1d(tied, tied + 1) if 4 * len(tied) < len(order) else np.arange(len(order))
        rows = np.sort(order[places])
        order[places] = rows[np.lexsort(points[rows].T[::-1])]
    points, weights = points.take(order, 0), weights[order]
    loads = weights if loads is None else loads[order]
    chances = np.ones(len(order)) if chances is None else chances[order]
    if len(tied):
        firsts = np.flatnonzero(np.append(True, (points[1:] != points[:-1]).any(axis=1)))
        points = points[firsts]
        weights = np.add.reduceat(weights, firsts)
        loads = np.add.reduceat(loads, firsts)
        # A row that was drawn twice is common, so the rows that it stands for are likely its equals.
        chances = np.where(np.diff(firsts, append=len(order)) > 1, 1.0, chances[firsts])
    return Sample(points, weights, complete=complete, loads=loads, chances=chances, n_rows=len(order))


@dataclass(frozen=True, eq=False)
class SearchSample:
    """A sample in embedded coordinates, with only the new centres left to place."""

    metric: Metric
    points: Floats
    weights: Floats
    max_costs: Floats
    """The most that each point can cost for its weight, thanks to fixed centres and the outlier distance."""
    min_costs: Floats
    """The least that it can cost, if it stands for other rows too."""
    deadline: Deadline = field(default_factory=Deadline)
    """Once it has passed, each search on these points gives what it has."""

    def __len__(self) -> int:
        return len(self.points)

    @property
    def is_wide(self) -> bool:
        """Whether there are so many dimensions that a free centre which starts on a point may stay there."""
        return self.points.shape[1] > MOST_NARROW_DIMENSIONS

    def take(self, rows: Indices) -> "SearchSample":
        own = self.weights[rows], self.max_costs[rows], self.min_costs[rows]
        return SearchSample(self.metric, self.points.take(rows, 0), *own, self.deadline)

    def nearest(self, embedded: Floats) -> tuple[Labels, Floats]:
        """Each point's nearest centre, and its distance."""
        if self.points.size < 2 * _VALUES_FOR_A_THREAD:
            return self.metric.assign(self.points, embedded)
        parts = np.array_split(self.points, min(self.points.size // _VALUES_FOR_A_THREAD, thread_count()))
        answers = on_threads(lambda part: self.metric.assign(part, embedded), parts)
        labels, distances = zip(*answers, strict=True)
        return np.concatenate(labels), np.concatenate(distances)

    def served(self, embedded: Floats) -> tuple[Labels, Floats]:
        """Each point's nearest centre, and what it costs for its weight."""
        labels, distances = self.nearest(embedded)
        return labels, self.costs(distances)

    def costs(self, distances: Floats) -> Floats:
        """What the points cost for their weight, at these distances from their centres."""
        return np.minimum(np.maximum(distances, self.min_costs), self.max_costs)

    def total(self, distances: Floats) -> float:
        # Not `@`: BLAS may split a sum among threads, and its last bits would depend on how many.
        return float(np.einsum("i,i", self.weights, distances))

    def cost(self, embedded: Floats) -> float:
        return self.total(self.served(embedded)[1])

    def losses(self, embedded: Floats) -> Floats:
        """What closing each centre alone would add to the cost."""
        labels, first, second = self.metric.two_nearest(self.points, embedded)
        extra = self.weights * (self.costs(second) - self.costs(first))
        return np.bincount(labels, extra, minlength=len(embedded)).astype(np.float64)

    def means(self, embedded: Floats, labels: Labels, distances: Floats, members: Mask) -> Floats:
        """Each centre moved to the weighted mean of those of its points that are `members`."""
        # Under a very large μ every envelope is a parabola, and Weiszfeld's step goes to the mean.
        metric, (k, d) = self.metric, embedded.shape
        mus = np.full(k, 1e3 * d * distances.max())
        table = metric.sums(self.points, self.weights * members, embedded, labels, distances, mus)
        curvatures = table[:k, CURVATURE, None]
        steps = table[:k, GRADIENT:] / np.where(curvatures > 0, curvatures, np.inf)
        return metric.embed(metric.move(metric.restore(embedded), -steps))

    def improved(
        self,
        embedded: Floats,
        rng: np.random.Generator,
        *,
        trials: int = 0,
        temperature: float = 0.0,
        tolerance: float = 1e-5,
    ) -> tuple[Floats, float]:
        """Descend from `embedded` and try some relocations. Gives the new centres and their cost."""
        if self.deadline.has_passed:
            return embedded.copy(), self.cost(embedded)
        embedded, uniforms = embedded.copy(), rng.random((trials, UNIFORMS_PER_TRIAL))
        if not len(self):
            return embedded, 0.0
        arrays = tuple(map(read_only, (self.points, self.weights, self.min_costs, self.max_costs)))
        metric, settings = self.metric, (float(temperature), tolerance, float(self.metric.stiffness))
        cost = relocate(metric.routines, arrays, embedded, uniforms, *settings)
        metric.check()
        return embedded, cost


def search_sample(problem: Formulation, sample: Sample, deadline: Deadline | None = None) -> SearchSample:
    metric = problem.metric
    points, fixed = metric.embed(sample.points), problem.assignment(problem.fixed.places)
    max_costs = np.minimum(metric.assign(points, fixed.embedded_centers)[1], fixed.max_cost)
    floors = _floors(metric, points, sample.chances, max_costs)
    return SearchSample(metric, points, sample.weights, max_costs, floors, deadline or Deadline())


def _floors(metric: Metric, points: Floats, chances: Floats, max_costs: Floats) -> Floats:
    """The least cost of each sampled point, which keeps the search from spending a centre on one alone.

    A centre on a sampled point seems to serve all the rows that it stands for at no cost. In many dimensions
    that outweighs a true cluster's saving, though those rows are as far from it as neighbours ever are.
    """
    if points.shape[1] <= MOST_NARROW_DIMENSIONS or len(points) < 2 * _PROBES or chances.min() == 1:
        return np.zeros(len(points))
    probes = points[np.linspace(0, len(points) - 1, 2 * _PROBES).astype(int)]
    gap = np.quantile(metric.assign(probes[::2].copy(), probes[1::2].copy())[1], _CLOSE_QUANTILE)
    floors: Floats = (1 - chances) * np.minimum(_SHARE_OF_GAP * gap, 0.9 * max_costs)
    return floors


def centers_of(problem: Formulation, sample: Sample, embedded: Floats) -> Floats:
    """The allowed places of embedded centres. One that is on a point gets that point's very digits."""
    metric = problem.metric
    nearest, gaps = metric.assign(embedded, metric.embed(sample.points))
    return problem.project(np.where((gaps == 0)[:, None], sample.points[nearest], metric.restore(embedded)))
