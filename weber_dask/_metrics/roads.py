"""The shortest way from a point to a centre along a graph.

A place is embedded as its node and the length of the way to that node, which counts at both ends.
"""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from .._arrays import Floats, Labels
from .._blocks import Block
from .._crs import WGS84
from .._errors import InputError, option
from .discrete import DiscreteMetric
from .graph import Stops
from .metric import Pairs
from .road_map import RoadMap

_ENTRIES_AT_ONCE = 1 << 22


class RoadDistance(DiscreteMetric):
    name = "roads"

    def __init__(
        self, n_columns: int, scale: Floats | None, road_map: RoadMap, unit_name: str | None
    ) -> None:
        super().__init__(n_columns, scale)
        if n_columns != (wanted := road_map.places.shape[1]):
            takes = (
                f"{wanted} columns of coordinates" if road_map.is_located else "one column of node numbers"
            )
            takes = "two columns, a latitude and a longitude" if road_map.is_geographic else takes
            raise InputError(f"These roads take {takes}, but there are {n_columns}.", parameter="metric")
        self.road_map, self.unit_name = road_map, unit_name
        self.crs = WGS84 if road_map.is_geographic else None
        self._points_are_embedded = False

    @property
    def title(self) -> str:
        return option("roads")

    def all_sites(self) -> Floats:
        return self.road_map.junctions()

    def times(self, factor: float) -> Self:
        """The same roads with every distance multiplied."""
        metric, roads = copy.copy(self), self.road_map
        metric.road_map = replace(roads, lengths=roads.lengths * factor, pace=roads.pace * factor)
        return metric

    def for_embedded_points(self) -> Self:
        """The same distance for points that are embedded already, such as the nodes themselves."""
        metric = copy.copy(self)
        metric._points_are_embedded = True
        return metric

    def embed(self, points: Floats, first_row: int = 0) -> Floats:
        return points if self._points_are_embedded else np.column_stack(self.road_map.snap(points, first_row))

    def embed_block(self, block: Block) -> Floats:
        if block.skipped is None:
            return self.embed(block.points, block.start)
        return self.embed(
            np.where(block.skipped[:, None], self.road_map.places[0], block.points), block.start
        )

    def embed_centers(self, centers: Floats) -> Floats:
        return np.column_stack(self.road_map.snap(centers))

    def restore(self, embedded: Floats) -> Floats:
        return self.road_map.places[_stops(embedded).nodes]

    def assign(self, points: Floats, centers: Floats) -> tuple[Labels, Floats]:
        labels, distances = self._nearest(points, centers, 1)
        return labels, distances[0]

    def two_nearest(self, points: Floats, centers: Floats) -> tuple[Labels, Floats, Floats]:
        labels, distances = self._nearest(points, centers, 2)
        return labels, distances[0], distances[1]

    def table(self, points: Floats, centers: Floats) -> Floats:
        table, step = np.empty((len(points), len(centers))), _ENTRIES_AT_ONCE // max(len(points), 1) + 1
        for start in range(0, len(centers), step):
            some = centers[start : start + step]
            table[:, start : start + step] = self.pairs_within(points, some, np.inf).dense(len(some))
        return table

    def pairs_within(self, points: Floats, centers: Floats, reach: Floats | float) -> Pairs:
        reaches = np.full(len(points), reach, dtype=np.float64)
        found = self.road_map.graph.pairs_within(_stops(points), _stops(centers), reaches)
        return Pairs.listed(*found, (len(points), len(centers)))

    def segments(self, centers: Floats) -> tuple[Floats, Floats, Labels, Floats]:
        """The roads, to draw them: the places at the two ends of each straight piece.

        With each comes the centre that it leads to, or −1, and the distance to it from the nearer end.
        """
        labels, distances = self.road_map.graph.nearest(_stops(self.embed_centers(centers)), 1)
        one, other = self.road_map.segments.T
        nearer = np.where(distances[one, 0] <= distances[other, 0], one, other)
        return self.road_map.places[one], self.road_map.places[other], labels[nearer, 0], distances[nearer, 0]

    def _nearest(self, points: Floats, centers: Floats, depth: int) -> tuple[Labels, Floats]:
        labels, distances = self.road_map.graph.nearest(_stops(centers), depth)
        nodes, offsets = _stops(points)
        return np.maximum(labels[nodes, 0], 0), np.add(distances.take(nodes, 0).T, offsets, order="C")


def _stops(embedded: Floats) -> Stops:
    return Stops(embedded[:, 0].astype(np.int64), embedded[:, 1].copy())
