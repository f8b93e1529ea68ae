"""A directed graph with lengths, and the shortest ways through it. No table of all pairs is ever made."""

import threading
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels
from .._kernels.paths import pair_up, spread

_MOST_KEPT_VALUES = 16_000_000
_PAIRS_AT_ONCE = 1 << 21
_MARGIN = 1 + 1e-9  # Ways that are summed in another order differ in their last bits.
_LOPSIDED = 8


class Stops(NamedTuple):
    """Places beside the graph: the node of each, and the length of the way between the two."""

    nodes: Indices
    offsets: Floats


class Graph:
    """Its nodes are numbered from 0. Arcs lead from tails to heads, and of parallel ones the least counts."""

    def __init__(self, n_nodes: int, tails: Labels, heads: Labels, lengths: Floats) -> None:
        self.n_nodes, self.tails, self.heads, self.lengths = n_nodes, tails, heads, lengths
        self._fields: dict[tuple[bytes, ...], tuple[Labels, Floats]] = {}
        self._lock = threading.Lock()

    @cached_property
    def _forward(self) -> tuple[Indices, Labels, Floats]:
        order, starts = _grouped(self.tails, self.n_nodes)
        return starts, self.heads[order], self.lengths[order]

    @cached_property
    def _backward(self) -> tuple[Indices, Labels, Floats]:
        order, starts = _grouped(self.heads, self.n_nodes)
        return starts, self.tails[order], self.lengths[order]

    @cached_property
    def _band(self) -> float:
        return float(np.median(self.lengths))

    def nearest(self, ends: Stops, depth: int) -> tuple[Labels, Floats]:
        """For each node the `depth` (1 or 2) ends that it reaches soonest, or −1, and how far they are.

        Every block of a pass asks the same, so the latest answers are kept. Do not change them.
        """
        key = ends.nodes.tobytes(), ends.offsets.tobytes(), bytes(depth)
        with self._lock:
            field = self._fields.pop(key, None) or self._spread(self._backward, ends, np.inf, depth)
            self._fields[key] = field
            while len(self._fields) > min(max(_MOST_KEPT_VALUES // field[0].size, 2), 256):
                del self._fields[next(iter(self._fields))]
        return field

    def pairs_within(self, origins: Stops, ends: Stops, reach: Floats) -> tuple[Labels, Labels, Floats]:
        """Each origin, end and distance for which the way is no longer than the origin's reach."""
        unlimited = np.zeros(len(ends.nodes))
        if len(ends.nodes) > _LOPSIDED * len(origins.nodes):
            return self._pairs(self._forward, np.zeros(self.n_nodes), origins, reach, ends, unlimited)
        # A search back from an end may stop where no origin that passes by has enough of its reach left.
        left = Stops(origins.nodes, origins.offsets - reach * _MARGIN)
        limits = -self._spread(self._forward, left, 0.0, 1)[1][:, 0]
        found_ends, found_origins, distances = self._pairs(
            self._backward, limits, ends, unlimited, origins, reach
        )
        return found_origins, found_ends, distances

    def _spread(
        self, arcs: tuple[Indices, Labels, Floats], sources: Stops, limit: float, depth: int
    ) -> tuple[Labels, Floats]:
        labels, distances = (
            np.full((self.n_nodes, depth), -1, np.int32),
            np.full((self.n_nodes, depth), np.inf),
        )
        spread(arcs, *sources, limit, labels, distances)
        return labels, distances

    def _pairs(
        self,
        arcs: tuple[Indices, Labels, Floats],
        limits: Floats,
        sources: Stops,
        source_reaches: Floats,
        targets: Stops,
        target_reaches: Floats,
    ) -> tuple[Labels, Labels, Floats]:
        order, starts = _grouped(targets.nodes, self.n_nodes)
        own = (*sources, source_reaches), (starts, targets.offsets[order], target_reaches[order])
        room, done, pieces = len(order) + _PAIRS_AT_ONCE, 0, list[Any]()
        while done < len(sources.nodes) or not pieces:
            found = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
            done, count = pair_up(arcs, self._band, limits, *own, done, found)
            pieces.append([column[:count] for column in found])
        found_sources, found_targets, distances = map(np.concatenate, zip(*pieces, strict=True))
        return found_sources, order.astype(np.int32)[found_targets], distances


def _grouped(nodes: Labels | Indices, n_nodes: int) -> tuple[Indices, Indices]:
    """The order that sorts by node, and where each node starts in it."""
    return np.argsort(nodes, kind="stable"), np.append(0, np.cumsum(np.bincount(nodes, minlength=n_nodes)))
