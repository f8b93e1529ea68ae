"""What describes clusters of features: each column's mean and spread, and each cluster's most typical row."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Block
from .assignment import Assignment, embedded_points


class Profile(NamedTuple):
    weight: float
    mean: Floats
    """Of each column, by weight."""
    squares: Floats
    """The weighted sum of squared deviations from the mean."""
    exemplars: Indices
    """For each centre the nearest of its rows, or −1 if it has none."""
    exemplar_distances: Floats

    def standard_scores(self, assignment: Assignment) -> Floats:
        """By how many standard deviations each centre lies above the mean, in each column."""
        centers = assignment.embedded_centers if assignment.metric.is_spherical else assignment.centers
        deviations = np.sqrt(self.squares / self.weight)
        return np.where(deviations > 0, (centers - self.mean) / np.where(deviations > 0, deviations, 1), 0.0)


class MeasureProfile:
    """The summary that gives the `Profile`. Under an angle, rows count by their direction alone."""

    def __init__(self, assignment: Assignment) -> None:
        self.assignment = assignment

    def measure(self, block: Block) -> Profile:
        metric, k = self.assignment.metric, len(self.assignment.centers)
        points = embedded_points(metric, block) if metric.is_spherical else block.points
        weights = np.ones(len(points)) if block.weights is None else block.weights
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
        return Profile(weight, origin + shift, squares, exemplars, least)

    def merge(self, left: Profile, right: Profile) -> Profile:
        if not (left.weight and right.weight):
            return left if left.weight else right
        weight, gap = left.weight + right.weight, right.mean - left.mean
        is_nearer = right.exemplar_distances < left.exemplar_distances
        return Profile(
            weight,
            left.mean + gap * (right.weight / weight),
            left.squares + right.squares + gap**2 * (left.weight * right.weight / weight),
            np.where(is_nearer, right.exemplars, left.exemplars),
            np.minimum(left.exemplar_distances, right.exemplar_distances),
        )
