"""Summaries that single out rows: landmarks, the farthest, those that roads fail, and the most typical."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels, Mask
from .._blocks import Block
from .._kernels.hashing import GOLDEN_BITS
from .._kernels.segments import GAP
from .._metrics.matrix import Matrix
from .._metrics.metric import Metric
from .._metrics.roads import RoadDistance
from .assignment import Assignment, embedded_points, weights_of
from .survey import Moments

_FOR_A_CENTER = 4
"""More than one, since the best row may turn out to have no name."""
_NEAR = 0.25
"""A row's weight counts a quarter at this share of its cluster's mean distance, and less further out."""


class Landmarks(NamedTuple):
    """The heaviest rows of all, and the large ones near each centre, in row order. All have some weight."""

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
        self.assignment, self.n_heaviest, self.wanted = assignment, n_heaviest, wanted
        self.reaches = _NEAR * radii + 1e-150

    def measure(self, block: Block) -> Landmarks:
        metric = self.assignment.metric
        places = metric.map_places(block.points) if isinstance(metric, Matrix) else block.points
        places = places if places.shape[1] <= 3 else places[:, :0]
        served = self.assignment.label(block), self.assignment.assign(block)[1]
        return self._kept(Landmarks(block.start + np.arange(len(places)), places, weights_of(block), *served))

    def merge(self, left: Landmarks, right: Landmarks) -> Landmarks:
        pairs: list[Any] = list(zip(left, right, strict=True))
        return self._kept(Landmarks._make(map(np.concatenate, pairs)))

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
        return Landmarks._make(column[kept] for column in found)


def cells_of(metric: Metric, embedded: Floats, width: float) -> Indices:
    """A hash of each point's cell in a grid. Where there is no geometry, a cell holds only equal points."""
    gridded = 0 < width < np.inf and not metric.is_discrete
    corners = np.floor(embedded * (np.sqrt(metric.stiffness) / width)) if gridded else embedded
    bits = np.ascontiguousarray(corners, dtype=np.float64).view(np.uint64)
    mixed = (bits ^ (bits >> np.uint64(32))) * np.cumprod(np.full(bits.shape[1], GOLDEN_BITS))
    return (mixed ^ (mixed >> np.uint64(29))).sum(axis=1).view(np.int64)


def farthest_of_cells(cells: Indices, distances: Floats, size: int) -> Indices:
    """The farthest row of each cell, for at most `size` cells, the farthest first. Ties go by row."""
    order = np.argsort(-distances, kind="stable")
    return order[np.sort(np.unique(cells[order], return_index=True)[1])[:size]]


class Extremes(NamedTuple):
    cells: Indices
    distances: Floats
    points: Floats
    weights: Floats

    def farthest(self, size: int) -> "Extremes":
        rows = farthest_of_cells(self.cells, self.distances, size)
        return Extremes._make(column[rows] for column in self)


class FindExtremes:
    """Asks for the farthest point of positive weight in each cell, among those beyond `floor`.

    The cells keep a crowd of far points from hiding the rest.
    """

    def __init__(self, assignment: Assignment, floor: float, width: float, size: int) -> None:
        self.assignment, self.floor, self.width, self.size = assignment, floor, width, size

    def measure(self, block: Block) -> Extremes:
        metric, distances = self.assignment.metric, self.assignment.cover_distances(block)
        beyond = distances > self.floor
        rows = np.flatnonzero(beyond if block.weights is None else beyond & (block.weights > 0))
        cells = cells_of(metric, embedded_points(metric, block)[rows], self.width)
        weights = weights_of(block, rows)
        return Extremes(cells, distances[rows], block.points[rows], weights).farthest(self.size)

    def merge(self, left: Extremes, right: Extremes) -> Extremes:
        return Extremes._make(map(np.concatenate, zip(left, right, strict=True))).farthest(self.size)


class Stranded(NamedTuple):
    """Rows of positive weight that a matrix or a road network fails."""

    n_rows: int
    weight: float
    rows: Indices
    """The first few, with their points and weights."""
    points: Floats
    weights: Floats


class _FindRows(ABC):
    most = 5

    @abstractmethod
    def picks(self, block: Block) -> Mask: ...

    def measure(self, block: Block) -> Stranded:
        weights = weights_of(block)
        rows = np.flatnonzero(self.picks(block) & (weights > 0))
        kept = rows[: self.most]
        return Stranded(
            len(rows), float(weights[rows].sum()), block.start + kept, block.points[kept], weights[kept]
        )

    def merge(self, left: Stranded, right: Stranded) -> Stranded:
        if not (left.n_rows and right.n_rows):
            return left if left.n_rows else right
        kept = (np.concatenate(pair)[: self.most] for pair in zip(left[2:], right[2:], strict=True))
        return Stranded(left.n_rows + right.n_rows, left.weight + right.weight, *kept)


class FindStranded(_FindRows):
    """Asks for the rows that reach no centre, and keeps the first `most`."""

    def __init__(self, assignment: Assignment, most: int = 5) -> None:
        self.assignment, self.most = assignment, most

    def picks(self, block: Block) -> Mask:
        return np.isinf(self.assignment.assign(block)[1])


class FindOffRoad(_FindRows):
    """Asks for the rows that are farther from any road than the roads' `far`."""

    def __init__(self, metric: RoadDistance) -> None:
        self.metric, self._limit = metric, metric.road_map.far

    def picks(self, block: Block) -> Mask:
        return embedded_points(self.metric, block)[:, GAP] > self._limit


class FindIslanders(_FindRows):
    """Asks for the rows whose road is cut off from the main network."""

    def __init__(self, metric: RoadDistance) -> None:
        self.metric = metric

    def picks(self, block: Block) -> Mask:
        return self.metric.road_map.parts_of(embedded_points(self.metric, block)) > 0


class Profile(NamedTuple):
    """What describes clusters of features: each column's mean and spread, and each cluster's typical row."""

    moments: Moments
    """By weight."""
    exemplars: Indices
    """For each centre the nearest of its rows, or −1 if it has none."""
    exemplar_distances: Floats

    def standard_scores(self, assignment: Assignment) -> Floats:
        """By how many standard deviations each centre lies above the mean, in each column."""
        centers = assignment.embedded_centers if assignment.metric.is_spherical else assignment.centers
        deviations = np.sqrt(self.moments.squares / self.moments.weight)
        return np.divide(
            centers - self.moments.mean, deviations, np.zeros(centers.shape), where=deviations > 0
        )


class MeasureProfile:
    """The summary that gives the `Profile`. Under an angle, rows count by their direction alone."""

    def __init__(self, assignment: Assignment) -> None:
        self.assignment = assignment

    def measure(self, block: Block) -> Profile:
        metric, k = self.assignment.metric, len(self.assignment.centers)
        points = embedded_points(metric, block) if metric.is_spherical else block.points
        weights = weights_of(block)
        weight, origin = float(weights.sum()), points[weights.argmax()]
        # Measuring from one of the rows makes a constant column's deviations exactly zero.
        offsets = points - origin
        shift = np.einsum("i,ij->j", weights, offsets) / (weight or 1.0)
        offsets -= shift
        squares = np.einsum("i,ij->j", weights, np.square(offsets, out=offsets))

        labels, distances = self.assignment.label(block), self.assignment.assign(block)[1]
        rows = np.flatnonzero((labels >= 0) & (weights > 0))
        least, exemplars = np.full(k, np.inf), np.full(k, -1)
        np.minimum.at(least, labels[rows], distances[rows])
        nearest = rows[distances[rows] == least[labels[rows]]]
        centers, first = np.unique(labels[nearest], return_index=True)
        exemplars[centers] = block.start + nearest[first]
        return Profile(Moments(weight, origin + shift, squares), exemplars, least)

    def merge(self, left: Profile, right: Profile) -> Profile:
        is_nearer = right.exemplar_distances < left.exemplar_distances
        return Profile(
            left.moments + right.moments,
            np.where(is_nearer, right.exemplars, left.exemplars),
            np.minimum(left.exemplar_distances, right.exemplar_distances),
        )
