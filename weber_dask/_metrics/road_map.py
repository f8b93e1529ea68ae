"""A graph, and how the user's points and sites find their nodes in it."""

import hashlib
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Indices, Labels
from .._errors import InputError
from .graph import Graph, Stops
from .sphere import GreatCircle


@dataclass(frozen=True, eq=False)
class RoadMap:
    """Arcs between nodes that are numbered from 0."""

    tails: Labels
    heads: Labels
    lengths: Floats
    places: Floats
    """A row for each node: its coordinates, or else the user's number for it, in rising order."""
    is_located: bool
    """Whether `places` are coordinates."""
    is_geographic: bool = False
    pace: float = 0.0
    """The length, as of an arc, of one unit of the straight line from a place to its node."""
    junctions_only: bool = False
    """Whether a node that only shapes a road is no site."""

    @cached_property
    def graph(self) -> Graph:
        return Graph(len(self.places), self.tails, self.heads, self.lengths)

    @cached_property
    def digest(self) -> str:
        """It differs if a distance may."""
        arrays = self.tails, self.heads, self.lengths, self.places, np.array([self.pace, self.is_geographic])
        return hashlib.sha256(b"".join(array.astype("<f8").tobytes() for array in arrays)).hexdigest()[:16]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.digest, *(getattr(self, field.name) for field in fields(self)))

    def connected(self) -> "RoadMap":
        """The largest part in which every node can be reached from every other."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        links = coo_array((np.ones(len(self.tails), bool), (self.tails, self.heads)), (len(self.places),) * 2)
        parts = connected_components(links, connection="strong")[1]
        kept = parts == np.argmax(np.bincount(parts))
        arcs, numbers = kept[self.tails] & kept[self.heads], (np.cumsum(kept) - 1).astype(np.int32)
        tails, heads = numbers[self.tails[arcs]], numbers[self.heads[arcs]]
        return replace(self, tails=tails, heads=heads, lengths=self.lengths[arcs], places=self.places[kept])

    @cached_property
    def segments(self) -> Indices:
        """The pairs of nodes that an arc joins in either direction, each once."""
        low, high = np.minimum(self.tails, self.heads), np.maximum(self.tails, self.heads)
        keys = np.unique((low.astype(np.int64) * len(self.places) + high)[low < high])
        return np.column_stack(np.divmod(keys, len(self.places)))

    @cached_property
    def spans(self) -> Floats:
        """The straight line along each arc."""
        spatial = self.spatial(self.places)
        return np.linalg.norm(spatial[self.tails] - spatial[self.heads], axis=1)

    @cached_property
    def far(self) -> float:
        """A straight line to the nearest node that is too long to believe: longer than nearly all arcs."""
        if not self.is_located:
            return 0.0
        return max(float(np.quantile(self.spans, 0.99)), 1.0 if self.is_geographic else 0.0)

    def junctions(self) -> Floats:
        """The places that may be sites if the user names none."""
        if not self.junctions_only:
            return self.places
        ends = np.bincount(self.segments.ravel(), minlength=len(self.places)) != 2
        return self.places[ends] if ends.any() else self.places

    def spatial(self, places: Floats, first_row: int = 0) -> Floats:
        """Coordinates in which a straight line is Euclidean: in kilometres, if they are geographic."""
        return GreatCircle(2).embed(places, first_row) if self.is_geographic else places

    def snap(self, places: Floats, first_row: int = 0) -> Stops:
        """The node of each place. `first_row` numbers the rows in an error message."""
        if self.is_located:
            gaps, nodes = self._tree.query(self.spatial(places, first_row))
            return Stops(nodes, gaps * self.pace)
        numbers = self.places[:, 0]
        nodes = np.searchsorted(numbers, places[:, 0]).clip(max=len(numbers) - 1)
        if len(unknown := np.flatnonzero(numbers[nodes] != places[:, 0])):
            row = unknown[0]
            raise InputError(
                f"Row {first_row + row} has the node {places[row, 0]:.15g}, which is on no edge."
            )
        return Stops(nodes, np.zeros(len(nodes)))

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.spatial(self.places), balanced_tree=False, compact_nodes=False)


_latest: dict[str, RoadMap] = {}


def _unpickled(digest: str, *values: Any) -> RoadMap:
    """A worker is sent the map again and again, and keeps the first copy, with its tree and shortest ways."""
    road_map = _latest.get(digest)
    if road_map is None:
        _latest.clear()
        road_map = _latest[digest] = RoadMap(*values)
    return road_map
