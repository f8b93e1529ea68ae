"""The shortest way between a point and a centre along roads.

A place is embedded as where it joins a road and how far it is from there, which counts at both ends.
"""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from .._arrays import Floats, Labels
from .._blocks import Block
from .._crs import WGS84
from .._errors import InputError, option
from .._kernels.near_pairs import add_way_back, pick_two_least
from .._kernels.segments import COORDINATES, FRACTION, GAP, SEGMENT, list_direct_ways
from .._kernels.traversal import read_only
from .discrete import DiscreteMetric
from .graph import MARGIN, Field, Graph, Stops
from .metric import Pairs
from .road_map import RoadMap
from .sphere import GreatCircle

TO_SITE, FROM_SITE, ROUND_TRIP = DIRECTIONS = "to-site", "from-site", "round-trip"

_ENTRIES_AT_ONCE = 1 << 22
_DIRECT_WAYS_AT_ONCE = 1 << 20


class RoadDistance(DiscreteMetric):
    name = "roads"

    def __init__(
        self, n_columns: int, scale: Floats | None, road_map: RoadMap, unit_name: str | None, direction: str
    ) -> None:
        super().__init__(n_columns, scale)
        if n_columns != (wanted := road_map.places.shape[1]):
            if road_map.is_geographic:
                takes = "two columns, a latitude and a longitude"
            elif road_map.is_located:
                takes = f"{wanted} columns of coordinates"
            else:
                takes = "one column of node numbers"
            raise InputError(f"These roads take {takes}, but there are {n_columns}.", parameter="metric")
        self.road_map, self.unit_name, self.direction = road_map, unit_name, direction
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

    def toward_sites(self) -> Self:
        metric = copy.copy(self)
        metric.direction = TO_SITE if self.direction == FROM_SITE else self.direction
        return metric

    def for_embedded_points(self) -> Self:
        """The same distance for points that are embedded already."""
        metric = copy.copy(self)
        metric._points_are_embedded = True
        return metric

    def embed(self, points: Floats, first_row: int = 0) -> Floats:
        return points if self._points_are_embedded else self.road_map.snap(points, first_row)

    def embed_block(self, block: Block) -> Floats:
        if block.skipped is None:
            return self.embed(block.points, block.start)
        return self.embed(
            np.where(block.skipped[:, None], self.road_map.places[0], block.points), block.start
        )

    def embed_centers(self, centers: Floats) -> Floats:
        return self.road_map.snap(centers)

    def restore(self, embedded: Floats) -> Floats:
        if not self.road_map.is_located:
            return self.road_map.places[embedded[:, SEGMENT].astype(np.int64)]
        spatial = embedded[:, COORDINATES:]
        return GreatCircle(2).restore(spatial) if self.road_map.is_geographic else spatial

    def assign(self, points: Floats, centers: Floats) -> tuple[Labels, Floats]:
        labels, distances = self._nearest(points, centers, 1)
        return np.maximum(labels, 0), distances[0]

    def two_nearest(self, points: Floats, centers: Floats) -> tuple[Labels, Floats, Floats]:
        labels, distances = self._nearest(points, centers, 2)
        return np.maximum(labels, 0), distances[0], distances[1]

    def table(self, points: Floats, centers: Floats) -> Floats:
        table, step = np.empty((len(points), len(centers))), _ENTRIES_AT_ONCE // max(len(points), 1) + 1
        for start in range(0, len(centers), step):
            some = centers[start : start + step]
            table[:, start : start + step] = self.pairs_within(points, some, np.inf).dense(len(some))
        return table

    def pairs_within(self, points: Floats, centers: Floats, reach: Floats | float) -> Pairs:
        reaches = np.full(len(points), reach, dtype=np.float64)
        if self.direction != ROUND_TRIP:
            pairs = _Leg(self.road_map, self.direction).pairs_within(points, centers, reaches)
        elif self.road_map.is_symmetric:
            pairs = _Leg(self.road_map, TO_SITE).pairs_within(points, centers, reaches / 2)
            pairs = pairs._replace(distances=2 * pairs.distances)
        else:
            pairs = self._round_trips(points, centers, reaches)
        return Pairs.of(pairs.sparse(len(centers)))

    def segments(self, centers: Floats) -> tuple[Floats, Floats, Labels, Floats]:
        """The roads, to draw them: the places at the two ends of each straight piece.

        With each comes the centre that it leads to, or −1, and the distance to it from the nearer end.
        """
        roads = self.road_map
        nodes = np.column_stack([np.arange(len(roads.places)), np.zeros((len(roads.places), 2)), roads.nodes])
        labels, [distances] = self._nearest(nodes, self.embed_centers(centers), 1)
        one, other = roads.segments.ends.T
        nearer = np.where(distances[one] <= distances[other], one, other)
        return roads.places[one], roads.places[other], labels[nearer], distances[nearer]

    def _nearest(self, points: Floats, centers: Floats, depth: int) -> tuple[Labels, Floats]:
        """The nearest centres, or −1, and a row of distances for each of the `depth` nearest."""
        if self.direction == ROUND_TRIP and not self.road_map.is_symmetric:
            return self._nearest_round_trips(points, centers, depth)
        leg = _Leg(self.road_map, self.direction)
        labels, distances = leg.nearest(points, centers, depth)
        return labels[:, 0], np.multiply(distances.T, 2 if self.direction == ROUND_TRIP else 1, order="C")

    def _round_trips(self, points: Floats, centers: Floats, reaches: Floats) -> Pairs:
        # Each way may take only what the shortest way in the other direction leaves of the reach.
        legs = _Leg(self.road_map, TO_SITE), _Leg(self.road_map, FROM_SITE)
        least = (leg.nearest(points, centers, 1)[1][:, 0] for leg in reversed(legs))
        there, back = (
            leg.pairs_within(points, centers, reaches * MARGIN - np.nan_to_num(other, posinf=0))
            for leg, other in zip(legs, least, strict=True)
        )
        add_way_back(tuple(there), tuple(back), reaches, len(centers))
        count = there.starts[-1]
        return Pairs(there.starts, there.centers[:count].copy(), there.distances[:count].copy())

    def _nearest_round_trips(self, points: Floats, centers: Floats, depth: int) -> tuple[Labels, Floats]:
        """The best round trip need not be the best either way, so ever wider surroundings are searched."""
        ways = (_Leg(self.road_map, own).nearest(points, centers, depth)[1] for own in (TO_SITE, FROM_SITE))
        least = np.add(*ways)
        n_wanted = np.isfinite(least).sum(axis=1)
        labels, distances = np.full(len(points), -1, np.int32), np.full((2, len(points)), np.inf)
        rows, guess = np.flatnonzero(n_wanted), least[np.arange(len(points)), n_wanted - 1]
        for stretch in (1.2, 2, 8, np.inf):
            if not len(rows):
                break
            reaches = guess[rows] * stretch if stretch < np.inf else np.full(len(rows), np.inf)
            pairs = self.pairs_within(points[rows], centers, reaches)
            found = np.empty(len(rows), np.int32), np.empty(len(rows)), np.empty(len(rows))
            pick_two_least(tuple(pairs), *found)
            labels[rows], distances[:, rows] = np.where(found[1] < np.inf, found[0], -1), found[1:]
            rows = rows[np.diff(pairs.starts) < n_wanted[rows]]
        return labels, distances[:depth]


class _Leg:
    """The way in one direction. From a site, it is the way to the site in the reversed graph."""

    def __init__(self, roads: RoadMap, direction: str) -> None:
        self._roads, self._to_site = roads, direction != FROM_SITE
        self._graph: Graph = roads.routes.graph if self._to_site else roads.routes.graph.reverse

    def nearest(self, points: Floats, centers: Floats, depth: int) -> Field:
        origins, ends = self._stops(points, centers)
        fields = [
            self._graph.nearest(origins.take(rows), ends, direct, depth)
            for rows, direct in self._direct_ways(points, centers)
        ]
        labels, distances = map(np.concatenate, zip(*fields, strict=True))
        return labels, distances

    def pairs_within(self, points: Floats, centers: Floats, reaches: Floats) -> Pairs:
        ways = self._direct_ways(points, centers)
        direct = Pairs.joined([own.only(own.distances <= reaches[rows][own.points]) for rows, own in ways])
        return self._graph.pairs_within(*self._stops(points, centers), direct, reaches)

    def _stops(self, points: Floats, centers: Floats) -> tuple[Stops, Stops]:
        stops = self._roads.stops
        return stops(points, leaving=self._to_site), stops(centers, leaving=not self._to_site)

    def _direct_ways(self, points: Floats, centers: Floats) -> Iterator[tuple[slice, Pairs]]:
        """The ways that pass no node, for some rows at a time, since one road may hold many sites."""
        inside, off = np.flatnonzero(centers[:, FRACTION]), np.flatnonzero(centers[:, GAP])
        if not (len(points) and len(inside) + len(off)):
            yield slice(None), Pairs.empty(len(points))
            return
        inside, off = inside[np.argsort(centers[inside, SEGMENT])], off[np.argsort(centers[off, COORDINATES])]
        lengths = self._roads.segment_lengths(centers[inside, SEGMENT].astype(np.int64))
        lengths = lengths if self._to_site else lengths[:, ::-1].copy()
        along = centers[inside, SEGMENT], inside, centers[inside], lengths
        beside = centers[off, COORDINATES], off, centers[off]
        room, start = len(inside) + len(off) + _DIRECT_WAYS_AT_ONCE, 0
        starts = np.zeros(len(points) + 1, np.int64)
        labels = np.empty(room, np.int32)
        distances = np.empty(room)
        points, found = read_only(np.ascontiguousarray(points)), (starts, labels, distances)
        while start < len(points):
            stop = list_direct_ways(points, along, beside, self._roads.pace, start, found)
            count = starts[stop - start]
            yield slice(start, stop), Pairs(starts[: stop - start + 1], labels[:count], distances[:count])
            start = stop
