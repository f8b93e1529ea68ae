"""Sums over the points: objective, envelope and gradient by cluster, and the prices of changes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._blocks import Block
from .._kernels import traversal
from .._kernels.groups import price_change, probe, sort_by_label
from .._kernels.hashing import GOLDEN_FRACTION
from .._kernels.traversal import read_only
from .assignment import Assignment, Served, embedded_points, shared_work, weights_of


@dataclass(frozen=True, eq=False)
class Statistics:
    """Sums over points, with a row for each centre and a last row for the outliers."""

    table: Floats
    """Its columns are those that `_kernels.traversal` names. Checkpoints store it as it is."""
    farthest: float = math.nan
    """The greatest distance of a point of positive weight, if that was measured."""
    loads: Floats | None = None
    """Each centre's load. None if the weights are the loads."""

    @property
    def objective(self) -> float:
        return float(self.table[:, traversal.COST].sum())

    @property
    def envelope(self) -> float:
        return self.objective - float(self.table[:, traversal.SLACK : traversal.SMOOTHING + 1].sum())

    @property
    def gradient(self) -> Floats:
        """Of the envelope, in embedded coordinates."""
        return self.table[:-1, traversal.GRADIENT :]

    @property
    def counts(self) -> Indices:
        return self.table[:-1, traversal.COUNT].astype(np.int64)

    @property
    def weights(self) -> Floats:
        return self.table[:-1, traversal.WEIGHT]

    @property
    def costs(self) -> Floats:
        return self.table[:-1, traversal.COST]

    @property
    def total_weight(self) -> float:
        """With the outliers."""
        return float(self.table[:, traversal.WEIGHT].sum())

    @property
    def curvatures(self) -> Floats:
        """Σ w / max(r, μ) under ℓ2, so that gradient over curvature is Weiszfeld's step. 0 if μ is 0."""
        return self.table[:-1, traversal.CURVATURE]

    @property
    def radii(self) -> Floats:
        """The mean distance in each cluster; 0 in an empty one."""
        return self.costs / np.where(self.weights > 0, self.weights, 1)

    @property
    def members(self) -> Floats:
        """A checksum of the rows in each cluster, which shows whether any came or went."""
        return self.table[:-1, traversal.MEMBERS]

    def only(self, kept: Mask) -> "Statistics":
        """The sums without some empty clusters."""
        loads = None if self.loads is None else self.loads[kept]
        return Statistics(self.table[np.append(kept, True)], self.farthest, loads)


class Measure:
    """Asks for the `Statistics` of an assignment, with one μ for all centres or one for each.

    Each block's `gradient` has k × d numbers, which for thousands of centres is more than the block itself.
    """

    def __init__(self, assignment: Assignment, mu: float | Floats = 0.0, *, gradient: bool = True) -> None:
        self.assignment, self.gradient = assignment, gradient
        self.mus = np.full(len(assignment.embedded_centers), mu, dtype=np.float64)

    def measure(self, block: Block) -> Statistics:
        assignment = self.assignment
        k, served = len(assignment.centers), assignment.served(block)
        if self.gradient and assignment.is_nearest and not assignment.metric.is_discrete:
            table = self._with_gradients(block, served)
        else:
            table = _plain_sums(served, k, assignment.max_cost)
        loads = None
        if served.loads is not None:
            loads = np.bincount(served.labels, np.where(served.unserved, 0.0, served.loads), k).astype(float)
        return Statistics(table, _farthest(served), loads)

    def merge(self, left: Statistics, right: Statistics) -> Statistics:
        loads = None if left.loads is None or right.loads is None else left.loads + right.loads
        return Statistics(left.table + right.table, max(left.farthest, right.farthest), loads)

    def _with_gradients(self, block: Block, served: Served) -> Floats:
        assignment, metric = self.assignment, self.assignment.metric
        demand, found = (embedded_points(metric, block), block.weights), (served.labels, served.distances)
        table = metric.sums(*demand, assignment.embedded_centers, *found, self.mus, assignment.max_cost)
        if block.start:
            # The kernel numbers rows within their block, and rows of different blocks must not cancel.
            table[:, traversal.MEMBERS] *= 1 + block.start * GOLDEN_FRACTION % 1
        return table


def _plain_sums(served: Served, k: int, max_cost: float) -> Floats:
    """Counts, weights and costs alone, where the distance has no gradient or points have other rules."""
    weights = np.ones(len(served.labels)) if served.weights is None else served.weights
    positive, labels = weights > 0, np.where(served.unserved, k, served.labels)
    capped = served.unserved & (max_cost < np.inf)
    distances = np.where(positive, np.where(capped, max_cost, served.distances), 0.0)
    table = np.zeros((k + 1, traversal.GRADIENT))
    table[:, traversal.COUNT] = np.bincount(labels, positive, k + 1)
    table[:, traversal.WEIGHT] = np.bincount(labels, weights, k + 1)
    table[:, traversal.COST] = np.bincount(labels, weights * distances, k + 1)
    return table


def _farthest(served: Served) -> float:
    distances, weights = served.distances, served.weights
    entry = distances.argmax()
    if weights is None or weights[entry] > 0:
        return float(distances[entry])
    return float(distances.max(where=weights > 0, initial=0.0))


class Grouped(NamedTuple):
    """A block's embedded points in the order of their clusters, with the outliers last."""

    points: Floats
    weights: Floats
    distances: Floats
    bounds: Indices


def _grouped(assignment: Assignment, block: Block) -> Grouped:
    def sort() -> Grouped:
        k, (labels, distances) = len(assignment.embedded_centers), assignment.assign(block)
        order, bounds = sort_by_label(np.where(distances > assignment.max_cost, k, labels), k + 1)
        points = embedded_points(assignment.metric, block).take(order, 0)
        return Grouped(points, weights_of(block, order), distances[order], bounds)

    return shared_work(block, Grouped, assignment, sort)


class Probe:
    """Asks for `Statistics` with a row for each group of clusters, as if the group's centre served it all."""

    def __init__(self, assignment: Assignment, groups: Indices, centers: Floats, mus: Floats) -> None:
        self.assignment, self.groups, self.mus = assignment, groups, mus
        self.embedded_centers = assignment.metric.embed(centers)

    def measure(self, block: Block) -> Statistics:
        metric = self.assignment.metric
        points, weights, _, bounds = _grouped(self.assignment, block)
        table = np.zeros((len(self.embedded_centers) + 1, traversal.GRADIENT + points.shape[1]))
        groups, centers, mus = read_only(self.groups), read_only(self.embedded_centers), read_only(self.mus)
        probe(metric.routines, points, weights, bounds, groups, centers, mus, table)
        metric.check()
        return Statistics(table)

    def merge(self, left: Statistics, right: Statistics) -> Statistics:
        return Statistics(left.table + right.table)


@dataclass(frozen=True, eq=False)
class Change:
    """Some centres closed and some opened: a deletion, a merge, a split or a swap."""

    removed: tuple[int, ...]
    inserted: Floats

    @property
    def growth(self) -> int:
        return len(self.inserted) - len(self.removed)


class PriceChanges:
    """Asks by how much each change, made alone, would raise the objective once all points are reassigned."""

    def __init__(self, assignment: Assignment, changes: Sequence[Change]) -> None:
        self.assignment = assignment
        self.changes = [
            (np.array(change.removed, dtype=np.int64), assignment.metric.embed(change.inserted))
            for change in changes
        ]

    def measure(self, block: Block) -> Floats:
        assignment, metric = self.assignment, self.assignment.metric
        grouped = _grouped(assignment, block)
        # A point a of centre x prefers y only if ρ(y − x) ≤ ρ(y − a) + ρ(a − x) < (1 + asymmetry)·ρ(x − a).
        filled = np.flatnonzero(np.diff(grouped.bounds))
        reach = np.full(len(assignment.embedded_centers) + 1, -1.0)
        farthest = np.maximum.reduceat(grouped.distances, grouped.bounds[filled])
        reach[filled] = (farthest + 1e-300) * (1 + 1e-7 + metric.asymmetry)
        room = np.empty(len(block.points), np.int32), np.empty(len(block.points))
        prices = np.empty(len(self.changes))
        for place, (removed, inserted) in enumerate(self.changes):
            reached = np.zeros(len(reach), dtype=bool)
            if len(inserted):
                reached = np.append(metric.assign(assignment.embedded_centers, inserted)[1], 0.0) <= reach
                reached[removed] = False
            after = np.concatenate([np.delete(assignment.embedded_centers, removed, axis=0), inserted])
            change = read_only(removed), np.flatnonzero(reached), after, len(inserted)
            prices[place] = price_change(metric.routines, *grouped, *change, assignment.max_cost, *room)
        metric.check()
        return prices

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right


@dataclass(frozen=True, eq=False)
class AddUp:
    """Asks for any figures that simply add up over the rows."""

    function: Callable[[Block], Floats]
    """It is pickled to reach workers."""

    def measure(self, block: Block) -> Floats:
        return self.function(block)

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right
