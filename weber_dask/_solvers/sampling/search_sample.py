"""A sample as the search sees it: embedded, and with only the new centres left to place."""

from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._deadline import Deadline
from ..._kernels.relocation import MOST_NARROW_DIMENSIONS, UNIFORMS_PER_TRIAL, relocate
from ..._kernels.traversal import CURVATURE, GRADIENT, add_up, read_only
from ..._metrics.metric import Metric
from ..._model.formulation import Formulation
from ..._threads import on_threads, thread_count
from .sample import Sample

_VALUES_FOR_A_THREAD = 500_000
# Of the gap between close neighbours. A cluster's points are 1/√2 of it from their mean, or farther.
_SHARE_OF_GAP, _CLOSE_QUANTILE, _PROBES = 0.6, 0.02, 256


@dataclass(frozen=True, eq=False)
class SearchSample:
    """All coordinates here are embedded, and "centres" are the new ones."""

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
        labels, distances = zip(
            *on_threads(lambda part: self.metric.assign(part, embedded), parts), strict=True
        )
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
        mus, table = np.full(k, 1e3 * d * distances.max()), np.zeros((k + 1, GRADIENT + d))
        arrays = map(read_only, (self.points, self.weights * members, embedded))
        add_up(metric.routines, *arrays, labels, distances, mus, np.inf, table)
        metric.check()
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
