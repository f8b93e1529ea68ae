"""The main summary: objective, envelope and gradient, by cluster."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._blocks import Block
from .._kernels import traversal
from .._kernels.traversal import add_up, read_only
from .assignment import Assignment, embedded_points

_UNWEIGHTED = read_only(np.empty(0))


@dataclass(frozen=True, eq=False)
class Statistics:
    """Sums over points, with a row for each centre and a last row for the outliers."""

    table: Floats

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
        return Statistics(self.table[np.append(kept, True)])


class Measure:
    """Asks for the `Statistics` of a network, with one μ for all centres or one for each."""

    def __init__(self, assignment: Assignment, mu: float | Floats = 0.0) -> None:
        self.assignment = assignment
        self.mus = np.full(len(assignment.embedded_centers), mu, dtype=np.float64)

    def measure(self, block: Block) -> Statistics:
        assignment, metric = self.assignment, self.assignment.metric
        labels, distances = assignment.assign(block)
        k, d = assignment.embedded_centers.shape
        table = np.zeros((k + 1, traversal.GRADIENT + d))
        points, sites = read_only(embedded_points(metric, block)), read_only(assignment.embedded_centers)
        weights = _UNWEIGHTED if block.weights is None else read_only(block.weights)
        add_up(
            metric.routines, points, weights, sites, labels, distances, self.mus, assignment.max_cost, table
        )
        metric.check()
        if block.start:
            # The kernel numbers rows within their block, and rows of different blocks must not cancel.
            table[:, traversal.MEMBERS] *= 1 + block.start * 0.6180339887498949 % 1
        return Statistics(table)

    def merge(self, left: Statistics, right: Statistics) -> Statistics:
        return Statistics(left.table + right.table)
