"""Distances as the bound measures them where sites are free: convex functions in a few dimensions."""

import itertools
from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block
from ..._kernels import boxes
from ..._metrics.linear import times
from ..._metrics.metric import Metric
from ..._summaries.assignment import embedded_points

MOST_DIMENSIONS = 3


class BoxSpace:
    """The metric's embedding. A sphere is turned so that `middle` is a pole, which keeps boxes there thin."""

    def __init__(self, metric: Metric, middle: Floats) -> None:
        self.metric, self.sphere, self.frame = metric.rounded(), 0.0, None
        if metric.is_spherical:
            pole = self.metric.embed(middle[None])
            self.sphere, self.frame = float(np.linalg.norm(pole)), np.linalg.svd(pole)[2].T.copy()
        self.dimension = self.embed(middle[None]).shape[1]

    def embed(self, points: Floats) -> Floats:
        return self._turned(self.metric.embed(points))

    def embed_block(self, block: Block) -> Floats:
        return self._turned(embedded_points(self.metric, block))

    def _turned(self, embedded: Floats) -> Floats:
        return embedded if self.frame is None else times(embedded, self.frame)

    def restore(self, places: Floats) -> Floats:
        return self.metric.restore(places if self.frame is None else times(places, self.frame.T.copy()))

    def retract(self, places: Floats) -> Floats:
        """The nearest places on the sphere, if there is one."""
        if not self.sphere:
            return places
        return places * (self.sphere / np.maximum(np.linalg.norm(places, axis=1, keepdims=True), 1e-100))

    def table(self, points: Floats, places: Floats) -> Floats:
        """Distances, with a row for each place. On a sphere they fall a little short of the arcs."""
        table = np.empty((len(places), len(points)))
        boxes.tabulate(self.metric.routines, self.sphere, np.array(points), np.array(places), table)
        self.metric.check()
        return table

    def lengths(self, offsets: Floats) -> Floats:
        return self.table(-offsets, np.zeros((1, self.dimension)))[0]

    @cached_property
    def steepest(self) -> float:
        """A bound on the slope of the distance. On a sphere it is of the chord."""
        if np.isfinite(self.metric.asymmetry):
            return float(np.sqrt(self.metric.stiffness))
        # A user's gauge only estimates its stiffness. But no slope along an axis exceeds a step's length.
        axes = np.eye(self.dimension)
        return float(np.linalg.norm(np.maximum(self.lengths(axes), self.lengths(-axes))))

    def stretch(self, lengths: Floats) -> Floats:
        """How much faster than the chord the distance can grow, up to these lengths. 1 but on a sphere."""
        x = np.square(lengths / (2 * self.sphere)) if self.sphere else np.zeros(len(lengths))
        return 1 + x * (1 / 2 + x * (3 / 8 + x * (5 / 16)))

    @cached_property
    def extent(self) -> float:
        """No coordinate of an offset of length 1 exceeds this.

        It is 1 over a bound from below on the length of the points on the surface of the cube [−1, 1]ᵈ. The
        faces are cut into patches until the bound of `_kernels.boxes` is within a factor of 2 on each.
        """
        d, least = self.dimension, np.inf
        if self.sphere:
            return 1.0
        signs = np.array(list(itertools.product((-1.0, 1.0), repeat=d)))
        for axis in range(d):
            middles, corners = np.outer([-1.0, 1.0], np.eye(d)[axis]), signs[signs[:, axis] > 0]
            corners[:, axis] = 0.0
            while len(middles):
                lengths = self.lengths(middles)
                floors = 2 * lengths - np.max([self.lengths(middles + corner) for corner in corners], axis=0)
                settled = floors >= lengths / 2
                least, corners = min(least, floors[settled].min(initial=np.inf)), corners / 2
                middles = (middles[~settled, None] + corners).reshape(-1, d)
        return 1 / least

    def magnitude(self, points: Floats) -> float:
        """The size of the numbers that are rounded on the way to these embedded points."""
        if self.sphere:
            return self.sphere
        return float(np.abs(self.embed(np.diag(np.abs(self.restore(points)).max(axis=0)))).sum())
