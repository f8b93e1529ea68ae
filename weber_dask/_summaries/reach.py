"""Points that a matrix or a road network fails: they reach no site, or lie far from every road."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._blocks import Block
from .._kernels.segments import GAP
from .._metrics.roads import RoadDistance
from .assignment import Assignment, embedded_points
from .swaps import weights_of


class Stranded(NamedTuple):
    """Rows of positive weight."""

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
