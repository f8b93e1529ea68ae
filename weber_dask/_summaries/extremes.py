"""The points that lie farthest from their centres, spread out so that no crowd of them hides the rest."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Block
from .._kernels.golden_ratio import GOLDEN_BITS
from .._metrics.metric import Metric
from .assignment import Assignment, embedded_points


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
    """Asks for the farthest point of positive weight in each cell, among those beyond `floor`."""

    def __init__(self, assignment: Assignment, floor: float, width: float, size: int) -> None:
        self.assignment, self.floor, self.width, self.size = assignment, floor, width, size

    def measure(self, block: Block) -> Extremes:
        metric, distances = self.assignment.metric, self.assignment.cover_distances(block)
        beyond = distances > self.floor
        rows = np.flatnonzero(beyond if block.weights is None else beyond & (block.weights > 0))
        cells = cells_of(metric, embedded_points(metric, block)[rows], self.width)
        weights = np.ones(len(rows)) if block.weights is None else block.weights[rows]
        return Extremes(cells, distances[rows], block.points[rows], weights).farthest(self.size)

    def merge(self, left: Extremes, right: Extremes) -> Extremes:
        return Extremes._make(map(np.concatenate, zip(left, right, strict=True))).farthest(self.size)
