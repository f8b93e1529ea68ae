"""Where the demand lies, as a bounded weighted sample from which a map can be drawn.

A grid would need its extent and, beyond two dimensions, its projection before the pass, and one far point
would stretch it. A sample needs neither. Each row gets the priority weight / u, with u uniform on (0, 1],
and the highest priorities are kept. If a kept row then stands for max(weight, t), t being the highest
priority left out, the weight of every region is estimated without bias. Heavy rows are always kept, and
small data is kept whole.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats
from .._blocks import Block
from .assignment import Assignment, embedded_points


@dataclass(frozen=True)
class Density:
    """Every row of positive weight whose priority exceeds `threshold`, in row order."""

    points: Floats
    weights: Floats
    priorities: Floats
    threshold: float
    capacity: int
    """How many rows the sample has, if the data has as many. Up to twice that wait here to be thinned."""

    def above(self, threshold: float) -> Density:
        """The rows that pass a threshold no lower than the present one."""
        rows = np.flatnonzero(self.priorities > threshold)
        kept = (values.take(rows, axis=0) for values in (self.points, self.weights, self.priorities))
        points, weights, priorities = kept
        return Density(points, weights, priorities, threshold, self.capacity)

    def thinned(self, size: int) -> Density:
        """At most `size` rows."""
        surplus = len(self.priorities) - size
        if surplus <= 0:
            return self
        return self.above(float(np.partition(self.priorities, surplus - 1)[surplus - 1]))

    def sample(self, size: int | None = None) -> tuple[Floats, Floats]:
        """Points, at most `size` of them, and the weight that each stands for. Chunking does not matter."""
        kept = self.thinned(min(size or self.capacity, self.capacity))
        return kept.points, np.maximum(kept.weights, kept.threshold)

    def is_whole(self, size: int | None = None) -> bool:
        """Whether `sample(size)` has every row of positive weight."""
        return self.threshold == 0 and len(self.priorities) <= min(size or self.capacity, self.capacity)


class MeasureDensity:
    """The summary that gives the `Density` of the demand. Of the network it uses only the metric."""

    def __init__(self, assignment: Assignment) -> None:
        self.metric = assignment.metric
        self.capacity = max(500, min(50_000, (1 << 18) // assignment.centers.shape[1]))

    def measure(self, block: Block) -> Density:
        embedded_points(
            self.metric, block
        )  # Refuses impossible places. Other summaries of the pass share the work.
        weights = np.ones(len(block.points)) if block.weights is None else block.weights.copy()
        # One draw for each row of one fixed stream, so that u depends on the row's number alone.
        stream = np.random.PCG64(0).advance(block.start)
        priorities = np.random.Generator(stream).random(len(weights))
        np.divide(weights, np.subtract(1.0, priorities, out=priorities), out=priorities)
        rows = Density(block.points, weights, priorities, 0.0, self.capacity)
        if not weights.all():
            rows = rows.above(0.0)
        if len(rows.weights) > 2 * self.capacity:
            return rows.thinned(self.capacity)
        # The block may be a view of a whole chunk, or of a buffer that is about to be used again.
        return replace(rows, points=rows.points.copy())

    def merge(self, left: Density, right: Density) -> Density:
        threshold = max(left.threshold, right.threshold)
        parts = [part.above(threshold) if part.threshold < threshold else part for part in (left, right)]
        both = Density(
            np.concatenate([part.points for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.priorities for part in parts]),
            threshold,
            self.capacity,
        )
        return both.thinned(self.capacity) if len(both.weights) > 2 * self.capacity else both
