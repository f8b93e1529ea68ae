"""The main summary: objective, envelope and gradient, by cluster."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._blocks import Block
from .._kernels import traversal
from .._kernels.golden_ratio import GOLDEN_FRACTION
from .._kernels.traversal import add_up, read_only
from .assignment import Assignment, Served, embedded_points

_UNWEIGHTED = read_only(np.empty(0))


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
        compiled = self.gradient and assignment.is_nearest and not assignment.metric.is_discrete
        table = (
            self._with_gradients(block, served) if compiled else _plain_sums(served, k, assignment.max_cost)
        )
        loads = None
        if served.loads is not None:
            loads = np.bincount(served.labels, np.where(served.unserved, 0.0, served.loads), k).astype(float)
        return Statistics(table, _farthest(served), loads)

    def merge(self, left: Statistics, right: Statistics) -> Statistics:
        loads = None if left.loads is None or right.loads is None else left.loads + right.loads
        return Statistics(left.table + right.table, max(left.farthest, right.farthest), loads)

    def _with_gradients(self, block: Block, served: Served) -> Floats:
        metric, centers = self.assignment.metric, read_only(self.assignment.embedded_centers)
        table = np.zeros((len(centers) + 1, traversal.GRADIENT + centers.shape[1]))
        points = read_only(embedded_points(metric, block))
        weights = _UNWEIGHTED if block.weights is None else read_only(block.weights)
        found = served.labels, served.distances
        add_up(metric.routines, points, weights, centers, *found, self.mus, self.assignment.max_cost, table)
        metric.check()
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
