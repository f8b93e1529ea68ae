"""Moving each free centre to the least of a smooth function of its own points' distances, under any gauge."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._kernels.traversal import GRADIENT, SLACK, SMOOTHING, add_up, read_only
from ..._metrics.metric import Metric
from ..minimizer import Minimizer

Loss = Callable[[Floats], tuple[Floats, Floats]]
"""From each point's distance to each cluster's value, and to the value's slope in each distance."""


def paired_distances(metric: Metric, points: Floats, centers: Floats) -> Floats:
    """From each point to the centre in the same row. Both are embedded, where only their offset counts."""
    return metric.assign(points - centers, np.zeros((1, points.shape[1])))[1]


class Clusters:
    """Embedded points that each belong to one centre, in the order of their centres. No cluster is empty."""

    def __init__(self, metric: Metric, points: Floats, labels: Labels, rows: Indices) -> None:
        """Take these `rows` of the points and their labels."""
        self.metric, self.rows = metric, rows[np.argsort(labels[rows], kind="stable")]
        self.points, own = points.take(self.rows, 0), labels[self.rows]
        self.owners, self.starts, self.labels = np.unique(own, return_index=True, return_inverse=True)

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)

    def greatest(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.starts)

    def distances(self, centers: Floats) -> Floats:
        return paired_distances(self.metric, self.points, self.metric.embed(centers).take(self.labels, 0))

    def descended(
        self, centers: Floats, loss: Loss, widths: Floats, n_steps: int, *, is_convex: bool = True
    ) -> Floats:
        """L-BFGS for each cluster. `widths` is how far the gauge's kinks are smoothed, and the first step."""
        metric, centers, everyone = self.metric, centers.copy(), np.arange(len(centers))
        minimizer = Minimizer.of(len(centers), self.points.shape[1])
        steps, mus = np.zeros((len(centers), self.points.shape[1])), (widths / metric.stiffness)[self.labels]
        for _ in range(n_steps):
            trials = metric.move(centers, steps)
            distances, directions = self._envelopes(trials, mus)
            values, slopes = loss(distances)
            strides = widths / (metric.stiffness * np.maximum(self.sums(slopes), 1e-100))
            strides = np.repeat(strides[:, None], steps.shape[1], axis=1)
            gradients = self.sums(directions * slopes[:, None])
            accepted, steps = minimizer.advance(everyone, values, gradients, strides, searching=is_convex)
            centers[accepted] = trials[accepted]
            lengths = np.sqrt(np.square(steps).sum(axis=1) * metric.stiffness)
            steps[~(lengths < 1e9 * widths)] = 0.0
            if not (lengths > 1e-3 * widths).any():
                break
        return centers

    def _envelopes(self, centers: Floats, mus: Floats) -> tuple[Floats, Floats]:
        """Each point's smoothed distance and its gradient: the sums of a cluster that has only that point."""
        metric, (n, d) = self.metric, self.points.shape
        own = metric.embed(centers).take(self.labels, 0)
        distances, table = paired_distances(metric, self.points, own), np.zeros((n + 1, GRADIENT + d))
        arrays = read_only(self.points), read_only(np.empty(0)), read_only(own), np.arange(n, dtype=np.int32)
        add_up(metric.routines, *arrays, distances, mus, np.inf, table)
        metric.check()
        return distances - table[:-1, SLACK] - table[:-1, SMOOTHING], table[:-1, GRADIENT:]
