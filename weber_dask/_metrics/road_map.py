"""A network of roads, and how the user's points and sites join it.

Where some turns are forbidden, routes are found in a graph that has an arc for each allowed one.
"""

import hashlib
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels, Mask
from .._errors import InputError
from .._kernels.groups import sort_by_label
from .._kernels.segments import FRACTION, GAP, SEGMENT, find_segments
from .._kernels.traversal import read_only
from .graph import Graph, Stops, components
from .sphere import RADIUS, GreatCircle


class Turns(NamedTuple):
    """What may not be done at nodes."""

    banned: Labels = np.empty((0, 3), np.int32)
    """Rows of three nodes that may not be passed in that order."""
    barriers: Labels = np.empty(0, np.int32)
    """Nodes at which one can only turn back."""


class Routes(NamedTuple):
    graph: Graph
    """Its first arcs are those of the roads, in their order. A way from a road's node starts at that node."""
    arrivals: Labels
    """For each node of the roads, the node of `graph` at which a way to it ends."""


def routes_of(roads: Graph, turns: Turns, segments: Labels) -> Routes:
    """`segments` has the pairs of nodes that are joined in either direction.

    At a node with rules, each arc gets an end of its own, and arcs of no length join those ends.
    """
    n, tails, heads = roads.n_nodes, roads.tails, roads.heads
    arrivals = np.arange(n, dtype=np.int32)
    if not len(turns.banned) and not len(turns.barriers):
        return Routes(roads, arrivals)
    is_barrier, is_via = np.isin(arrivals, turns.barriers), np.isin(arrivals, turns.banned[:, 1])
    no_u_turn = _bends_beside(is_via, segments) & ~is_barrier
    is_split = is_barrier | is_via | no_u_turn
    split, entering, leaving = (np.flatnonzero(own) for own in (is_split, is_split[heads], is_split[tails]))
    # The new nodes: one to arrive at each node with rules, and one for each arc into it and out of it.
    numbers = np.arange(n, n + len(split) + len(entering) + len(leaving))
    new_tails, new_heads = tails.copy(), heads.copy()
    arrivals[split], new_heads[entering], new_tails[leaving] = np.split(
        numbers, np.cumsum([len(split), len(entering)])
    )

    first, second = _successive(heads[entering], tails[leaving], n)
    first, second = entering[first], leaving[second]
    via, is_u_turn = heads[first], tails[first] == heads[second]
    allowed = np.where(is_u_turn, ~no_u_turn[via], ~is_barrier[via])
    passed = np.column_stack([tails[first], via, heads[second]])
    kinds = np.unique(np.vstack([passed, turns.banned]), axis=0, return_inverse=True)[1].ravel()
    allowed &= ~np.isin(kinds[: len(passed)], kinds[len(passed) :])

    links = [
        (new_tails, new_heads),  # The roads.
        (new_heads[first[allowed]], new_tails[second[allowed]]),  # The turns.
        (tails[leaving], new_tails[leaving]),  # Setting out from a node with rules.
        (new_heads[entering], arrivals[heads[entering]]),  # Arriving at one.
        (split, arrivals[split]),  # Staying there.
    ]
    all_tails, all_heads = (np.concatenate(ends).astype(np.int32) for ends in zip(*links, strict=True))
    lengths = np.pad(roads.lengths, (0, len(all_tails) - len(tails)))
    return Routes(Graph(n + len(numbers), all_tails, all_heads, lengths), arrivals)


def _bends_beside(is_via: Mask, segments: Labels) -> Mask:
    """The nodes that only shape the roads from these nodes to the next junctions.

    A U-turn at one of them would get round any restriction within a few metres. Elsewhere none gains by one.
    """
    is_bend = np.bincount(segments.ravel(), minlength=len(is_via)) == 2
    stretches = components(len(is_via), *segments[is_bend[segments].all(axis=1)].T)
    return is_bend & np.isin(stretches, stretches[segments[is_via[segments].any(axis=1)]])


def _successive(heads: Labels, tails: Labels, n_nodes: int) -> tuple[Indices, Indices]:
    """Every pair (i, j) with heads[i] == tails[j]."""
    order, starts = sort_by_label(tails, n_nodes)
    counts = np.diff(starts)[heads]
    first = np.repeat(np.arange(len(heads)), counts)
    return first, order[np.arange(len(first)) + (starts[heads] - np.cumsum(counts) + counts)[first]]


_LEAF_SIZE = 8
_NO_FRACTION = 1e-9


class Segments(NamedTuple):
    """The pairs of nodes that an arc joins in either direction, each once."""

    ends: Labels
    arcs: Labels
    """The shortest arc from the first end to the second, and the shortest back, or −1."""


class SegmentTree:
    """Nested boxes around segments, to find the nearest."""

    def __init__(self, ends: Labels, nodes: Floats) -> None:
        n_leaves = 1 << ((len(ends) - 1) // _LEAF_SIZE).bit_length()
        # Some segments are listed twice, so that all leaves are full.
        order = np.linspace(0, len(ends), -(-len(ends) // n_leaves) * n_leaves, False, dtype=np.int32)[None]
        middles = np.array([column[ends].sum(axis=1) for column in nodes.T])
        while len(order) < n_leaves:  # Each row is halved along the axis on which some of it spreads most.
            some = middles[:, order[:, :: max(order.shape[1] // 32, 1)]]
            keys = middles[np.ptp(some, axis=2).argmax(axis=0)[:, None], order]
            halves = np.argpartition(keys, order.shape[1] // 2, axis=1)
            order = np.take_along_axis(order, halves, axis=1).reshape(2 * len(order), -1)
        boxes = np.zeros((2 * n_leaves, 2, nodes.shape[1]))
        for axis, column in enumerate(nodes.T):
            values = column[ends[order]].reshape(n_leaves, -1)
            boxes[n_leaves:, 0, axis], boxes[n_leaves:, 1, axis] = values.min(axis=1), values.max(axis=1)
        while n_leaves := n_leaves // 2:
            inner = boxes[2 * n_leaves : 4 * n_leaves].reshape(n_leaves, 4, -1)
            boxes[n_leaves : 2 * n_leaves] = np.stack([inner.min(axis=1), inner.max(axis=1)], axis=1)
        self._arrays = boxes, order, ends, np.ascontiguousarray(nodes)

    def nearest(
        self, points: Floats, ranks: Labels, below: Labels | int, limit: float = np.inf
    ) -> tuple[Indices, Floats, Floats]:
        """Of the segments with a rank less than a point's `below`: the nearest or −1, where, how far."""
        found = np.empty(len(points), np.int64), np.empty(len(points)), np.empty(len(points))
        points, below = read_only(np.ascontiguousarray(points)), np.full(len(points), below, np.int32)
        find_segments(self._arrays, ranks, points, below, limit, found)
        return found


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
    """The length, as of an arc, of one unit of the straight line from a place to its road."""
    junctions_only: bool = False
    """Whether a node that only shapes a road is no site."""
    turns: Turns = field(default_factory=Turns)
    parts: Labels = field(default_factory=lambda: np.empty(0, np.int32))
    """For each segment, if located: 0 in the main network, an island's number, or −1 where nothing joins."""

    @cached_property
    def digest(self) -> str:
        """It differs if a distance may."""
        digest, others = hashlib.sha256(), np.array([self.pace, self.is_geographic])
        for array in (self.tails, self.heads, self.lengths, self.places, others, *self.turns, self.parts):
            digest.update(array.astype("<f8").tobytes())
        return digest.hexdigest()[:16]

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.digest, *(getattr(self, field.name) for field in fields(self)))

    @cached_property
    def routes(self) -> Routes:
        roads = Graph(len(self.places), self.tails, self.heads, self.lengths)
        return routes_of(roads, self.turns, self.segments.ends if self.is_located else self.tails[:0])

    @cached_property
    def segments(self) -> Segments:
        low, high = np.minimum(self.tails, self.heads), np.maximum(self.tails, self.heads)
        # A key tells an arc's segment, and by its last bit whether the arc runs against it.
        keys = 2 * (low.astype(np.int64) * len(self.places) + high) + (self.tails > self.heads)
        order = np.argsort(keys, kind="stable").astype(np.int32)
        if not np.diff(keys[order]).all():  # Only parallel arcs need the slower sort.
            order = np.lexsort((self.lengths, keys)).astype(np.int32)
        order = order[(np.diff(keys[order], prepend=-1) > 0) & (low < high)[order]]
        keys = keys[order]
        is_new = np.diff(keys >> 1, prepend=-1) > 0
        arcs = np.full((np.count_nonzero(is_new), 2), -1, np.int32)
        arcs[np.cumsum(is_new) - 1, keys & 1] = order
        return Segments(np.column_stack([low[order[is_new]], high[order[is_new]]]), arcs)

    def segment_lengths(self, segments: Any) -> Floats:
        """Along each segment and against it: infinite where one may not go."""
        arcs = self.segments.arcs[segments]
        return np.where(arcs >= 0, self.lengths[arcs], np.inf)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether every way is as long as the way back."""
        return not len(self.turns.banned) and np.array_equal(*self.segment_lengths(slice(None)).T)

    @cached_property
    def nodes(self) -> Floats:
        return self.spatial(self.places)

    @cached_property
    def spans(self) -> Floats:
        """The straight line along each segment."""
        one, other = self.segments.ends.T
        return np.sqrt(sum((column[one] - column[other]) ** 2 for column in self.nodes.T))

    @cached_property
    def far(self) -> float:
        """A straight line to the nearest road that is too long to believe."""
        return 1.0 if self.is_geographic else float(np.quantile(self.spans, 0.99))

    @cached_property
    def node_parts(self) -> Labels:
        """Like `parts`, for each node."""
        parts, joinable = np.full(len(self.places), -1, np.int32), self.parts >= 0
        parts[self.segments.ends[joinable]] = self.parts[joinable, None]
        return parts

    def junctions(self) -> Floats:
        """The places that may be sites if the user names none."""
        if not self.is_located:
            return self.places
        is_site: Mask = self.node_parts >= 0
        if self.junctions_only:
            is_junction = np.bincount(self.segments.ends.ravel(), minlength=len(self.places)) != 2
            is_site &= is_junction | ~np.isin(self.node_parts, self.node_parts[is_junction])
        return self.places[is_site]

    def spatial(self, places: Floats, first_row: int = 0) -> Floats:
        """Coordinates in which a straight line is Euclidean: in kilometres, if they are geographic."""
        return GreatCircle(2).embed(places, first_row) if self.is_geographic else places

    @cached_property
    def _index(self) -> tuple[SegmentTree, Labels]:
        return SegmentTree(self.segments.ends, self.nodes), (self.parts < 0).astype(np.int32)

    def snap(self, places: Floats, first_row: int = 0) -> Floats:
        """Where each place joins the roads, as `_kernels.segments` has it. `first_row` is for messages."""
        if not self.is_located:
            return np.column_stack([self._numbered(places[:, 0], first_row), np.zeros((len(places), 2))])
        (tree, is_closed), points = self._index, self.spatial(places, first_row)
        segments, fractions, gaps = tree.nearest(points, is_closed, 1)
        if self.is_geographic:  # The road is on the surface, above the chord between its nodes.
            feet = self.between(segments, fractions)
            feet *= RADIUS / np.linalg.norm(feet, axis=1, keepdims=True)
            gaps = np.where(gaps > 0, np.linalg.norm(feet - points, axis=1), 0)
        at_node = np.flatnonzero(np.minimum(fractions, 1 - fractions) < _NO_FRACTION)
        segments[at_node] = self.segments.ends[segments[at_node], np.rint(fractions[at_node]).astype(int)]
        fractions[at_node] = 0
        return np.column_stack([segments, fractions, gaps, points])

    def _numbered(self, given: Floats, first_row: int) -> Indices:
        numbers = self.places[:, 0]
        nodes = np.searchsorted(numbers, given).clip(max=len(numbers) - 1)
        if len(unknown := np.flatnonzero(numbers[nodes] != given)):
            row = unknown[0]
            raise InputError(f"Row {first_row + row} has the node {given[row]:.15g}, which is on no edge.")
        return nodes

    def between(self, segments: Indices, fractions: Floats) -> Floats:
        """The spatial coordinates of places on segments."""
        one, other = (self.nodes.take(ends, 0) for ends in self.segments.ends.take(segments, 0).T)
        return one + fractions[:, None] * (other - one)

    def parts_of(self, snapped: Floats) -> Labels:
        numbers, inside = snapped[:, SEGMENT].astype(np.int64), snapped[:, FRACTION] > 0
        return np.where(
            inside, self.parts.take(numbers, mode="clip"), self.node_parts.take(numbers, mode="clip")
        )

    def stops(self, snapped: Floats, *, leaving: bool) -> Stops:
        """The nodes of the routes' graph by which places are left, or else reached."""
        (graph, arrivals), numbers = self.routes, snapped[:, SEGMENT].astype(np.int64)
        nodes = numbers if leaving else arrivals.take(numbers, mode="clip").astype(np.int64)
        offsets, inside = snapped[:, GAP] * self.pace, np.flatnonzero(snapped[:, FRACTION])
        if not len(inside):
            return Stops(nodes.reshape(-1, 1), offsets.reshape(-1, 1))
        stops = Stops(
            np.column_stack([nodes, nodes]), np.column_stack([offsets, np.full(len(nodes), np.inf)])
        )
        fractions, arcs = snapped[inside, FRACTION], self.segments.arcs.take(numbers[inside], 0)
        shares = (1 - fractions, fractions) if leaving else (fractions, 1 - fractions)
        for side, (arc, share) in enumerate(zip(arcs.T, shares, strict=True)):
            stops.nodes[inside, side] = (graph.heads if leaving else graph.tails)[arc]
            stops.offsets[inside, side] = np.where(
                arc >= 0, share * self.lengths[arc] + offsets[inside], np.inf
            )
        return stops


_latest: dict[str, RoadMap] = {}


def _unpickled(digest: str, *values: Any) -> RoadMap:
    """A worker is sent the map again and again, and keeps the first copy, with its tree and shortest ways."""
    road_map = _latest.get(digest)
    if road_map is None:
        _latest.clear()
        road_map = _latest[digest] = RoadMap(*values)
    return road_map
