"""The rows by which people can find their way: the heaviest of all, and the large ones near each centre."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels
from .._blocks import Block
from .._metrics.matrix import Matrix
from .assignment import Assignment

_FOR_A_CENTER = 4
"""More than one, since the best row may turn out to have no name."""
_NEAR = 0.25
"""A row's weight counts a quarter at this share of its cluster's mean distance, and less further out."""


class Landmarks(NamedTuple):
    """Rows of positive weight, in row order."""

    rows: Indices
    points: Floats
    """With no columns if the points have more than three, since no map shows those."""
    weights: Floats
    labels: Labels
    """−1 for an outlier."""
    distances: Floats


class FindLandmarks:
    """The summary that gives the `Landmarks`. `radii` are the clusters' mean distances.

    The row numbered `wanted` is among them in any case.
    """

    def __init__(self, assignment: Assignment, radii: Floats, n_heaviest: int, wanted: int) -> None:
        self.wanted = wanted
        self.assignment, self.reaches, self.n_heaviest = assignment, _NEAR * radii + 1e-150, n_heaviest

    def measure(self, block: Block) -> Landmarks:
        metric = self.assignment.metric
        places = metric.map_places(block.points) if isinstance(metric, Matrix) else block.points
        n, d = places.shape
        weights = np.ones(n) if block.weights is None else block.weights
        served = self.assignment.label(block), self.assignment.assign(block)[1]
        return self._kept(Landmarks(block.start + np.arange(n), places[:, : d * (d <= 3)], weights, *served))

    def merge(self, left: Landmarks, right: Landmarks) -> Landmarks:
        pairs: list[Any] = list(zip(left, right, strict=True))
        return self._kept(Landmarks(*map(np.concatenate, pairs)))

    def _ranked(self, found: Landmarks) -> Indices:
        """The entries that are no outliers, centre by centre, each centre's best name first."""
        served = np.flatnonzero((found.labels >= 0) & (found.weights > 0))
        labels = found.labels[served]
        remoteness = np.hypot(1, found.distances[served] / self.reaches[labels])
        return served[np.lexsort((4 * np.log(remoteness) - np.log(found.weights[served]), labels))]

    def _kept(self, found: Landmarks) -> Landmarks:
        ranked = self._ranked(found)
        labels = found.labels[ranked]
        best = ranked[np.arange(len(ranked)) - np.searchsorted(labels, labels) < _FOR_A_CENTER]
        heaviest = np.argsort(-found.weights, kind="stable")[: self.n_heaviest]
        kept = np.union1d(best, heaviest[found.weights[heaviest] > 0])
        kept = np.union1d(kept, np.flatnonzero(found.rows == self.wanted))
        return Landmarks(
            found.rows[kept],
            found.points[kept],
            found.weights[kept],
            found.labels[kept],
            found.distances[kept],
        )
