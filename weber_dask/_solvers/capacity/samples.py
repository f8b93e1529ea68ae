"""From all the rows to an `Instance` that fits in memory, and from that to one small enough to search."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Block, Passes
from ..._model.formulation import Formulation
from ..._progress import announce
from ..._summaries.assignment import Assignment
from ..._summaries.capacity.loads import loads_of
from ..._summaries.capacity.points import LoadedPoints, counted_weights
from ..._summaries.draws import Draw
from ..sampling.importance import at_even_steps, inclusion_chances
from ..sampling.sample import Sample, spatial_order
from .instance import Instance
from .terms import Terms

SPARE = 1.5
"""Points that are not this many times more than a sample of them are taken as they are."""
_COARSE_ROWS, _COARSE_ROWS_PER_CENTER = 4000, 10


@dataclass(frozen=True, eq=False)
class ByNeed:
    """A row's share of the weight, plus its shares of the load and of the cost under some rough centres."""

    weight: float
    load: float
    guide: Assignment | None = None
    cost: float = 0.0

    def __call__(self, block: Block) -> Floats:
        weights = 1.0 if block.weights is None else block.weights
        need = weights / self.weight + loads_of(block) / (self.load or 1.0)
        if self.guide is not None and self.cost > 0:
            distances = np.minimum(self.guide.assign(block)[1], self.guide.max_cost)
            need += weights * np.nan_to_num(distances, posinf=self.cost / self.weight) / self.cost
        return need


def rough_instance(problem: Formulation, terms: Terms, rough: Sample, load: float) -> Instance:
    """The first pass's sample, with its loads scaled to the true total."""
    loads = rough.loads if rough.loads.any() else rough.weights
    own = problem.metric.embed(rough.points), rough.weights, loads * (load / loads.sum())
    return Instance(problem, terms, LoadedPoints(problem.metric, problem.objective, *own), rough.points, None)


def coarse(instance: Instance, seed: int) -> Instance:
    """Points enough to seed centres roughly."""
    size = max(_COARSE_ROWS, _COARSE_ROWS_PER_CENTER * instance.terms.fewest)
    return thinned(instance, size, None, seed)


def drawn_instance(
    problem: Formulation, terms: Terms, need: ByNeed, size: int, slight: float, seed: int
) -> Passes[Instance]:
    """The `size` rows of highest priority, or all of them."""
    announce("Drawing a sample")
    [drawn] = yield [Draw(need, size, seed)]
    _, numbers, places, weights, loads = drawn.joined()
    own = problem.metric.embed(places), counted_weights(weights, loads, slight), loads
    instance = Instance(
        problem, terms, LoadedPoints(problem.metric, problem.objective, *own), places, numbers
    )
    if not drawn.threshold:
        return instance
    factors = np.maximum(drawn.threshold / need(Block(0, places, weights, loads=loads)), 1)
    total = (loads * factors).sum()
    points = replace(
        instance.points.take(slice(None), factors), loads=loads * factors * (need.load / (total or 1))
    )
    return replace(instance, points=points, numbers=None)


def thinned(instance: Instance, size: int, guide: Floats | None, seed: int) -> Instance:
    """About `size` points, at even steps of importance in an order that keeps neighbours together.

    `guide` is some centres. Neighbours stand in for each other, which is far less noisy than independent
    draws.
    """
    points = instance.points
    if len(points) <= SPARE * size:
        return instance
    needs = [points.loads, points.weights]
    if guide is not None:
        labels, distances = points.metric.assign(points.embedded, instance.embed(guide))
        needs[1] = points.weights / np.bincount(labels, points.weights)[labels]
        needs.append(points.weights * np.nan_to_num(points.costing.point_cost(distances), posinf=0.0))
    chances = inclusion_chances(np.sum([need / (need.sum() or 1) for need in needs], axis=0), size)
    order = _neighbors_together(points.embedded)
    rows = at_even_steps(order, chances, np.random.default_rng(seed))
    return instance.sampled(rows, 1 / chances[rows])


def _neighbors_together(embedded: Floats) -> Indices:
    finite = np.minimum(embedded, embedded.max(where=embedded < np.inf, initial=0.0))
    return spatial_order(finite, leaf_size=16)
