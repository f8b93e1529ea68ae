"""A directed graph with lengths, and the shortest ways through it. No table of all pairs is ever made."""

import threading
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels
from .._kernels.groups import sort_by_label
from .._kernels.paths import look_up, pair_up, spread, spread_below_zero
from .metric import Pairs

_MOST_KEPT_VALUES = 16_000_000
_PAIRS_AT_ONCE = 1 << 21
MARGIN = 1 + 1e-9  # Ways that are summed in another order differ in their last bits.
_MOST_BANDS = 200

Field = tuple[Labels, Floats]
"""For each node its one or two nearest ends, or −1, and how far they are."""


class Stops(NamedTuple):
    """Places beside the graph. Each has a row of one or two nodes, and how far they are: maybe infinitely."""

    nodes: Indices
    offsets: Floats

    def take(self, rows: Any) -> "Stops":
        return Stops(self.nodes[rows], self.offsets[rows])


class Graph:
    """Its nodes are numbered from 0. Arcs lead from tails to heads, and of parallel ones the least counts."""

    def __init__(self, n_nodes: int, tails: Labels, heads: Labels, lengths: Floats) -> None:
        self.n_nodes, self.tails, self.heads, self.lengths = n_nodes, tails, heads, lengths
        self._fields: dict[tuple[bytes, ...], Field] = {}
        self._lock = threading.Lock()

    @cached_property
    def reverse(self) -> "Graph":
        other = Graph(self.n_nodes, self.heads, self.tails, self.lengths)
        other.reverse = self
        return other

    @cached_property
    def _arcs(self) -> tuple[Indices, Labels, Floats]:
        """As the kernels take them."""
        order, starts = sort_by_label(self.tails, self.n_nodes)
        return starts, self.heads[order], self.lengths[order]

    @cached_property
    def _band(self) -> float:
        return float(np.median(self.lengths))

    def nearest(self, origins: Stops, ends: Stops, direct: Pairs, depth: int) -> Field:
        """The `depth` (1 or 2) ends that each origin reaches soonest. `direct` has ways that pass no node."""
        found = _empty_field(len(origins.nodes), depth)
        look_up(self._field(ends, depth), *origins, tuple(direct), *found)
        return found

    def _field(self, ends: Stops, depth: int) -> Field:
        """Every block of a pass asks the same, so the latest answers are kept. A deeper one serves too."""
        key = ends.nodes.tobytes(), ends.offsets.tobytes(), bytes([ends.nodes.shape[1]])
        with self._lock:
            field = self._fields.pop(key, None)
            if field is None or field[0].shape[1] < depth:
                field = _empty_field(self.n_nodes, depth)
                spread(self.reverse._arcs, *ends, *field)
            self._fields[key] = field
            while len(self._fields) > min(max(_MOST_KEPT_VALUES // field[0].size, 2), 256):
                del self._fields[next(iter(self._fields))]
        return field

    def pairs_within(self, origins: Stops, ends: Stops, direct: Pairs, reach: Floats) -> Pairs:
        """For each origin the ends to which the way is no longer than its reach, in any order."""
        n_origins, n_ends = len(origins.nodes), len(ends.nodes)
        no_reach = np.zeros(n_ends)  # The kernel adds the two reaches of a pair, and only origins have one.
        # A search back from an end may stop where no origin that passes by has enough of its reach left.
        with np.errstate(invalid="ignore"):
            offsets = origins.offsets - reach[:, None] * MARGIN
        band = max(self._band, float(reach.max(where=reach < np.inf, initial=0.0)) / _MOST_BANDS)
        limits = -spread_below_zero(self._arcs, band, origins.nodes, offsets, self.n_nodes)
        # Each search costs about as much from either side, but an end that nobody reaches costs nothing.
        if np.count_nonzero(limits[ends.nodes[:, 0]] >= 0) > 2 * n_origins:
            return self._pairs(np.zeros(self.n_nodes), origins, reach, ends, no_reach, direct)
        by_end = self.reverse._pairs(limits, ends, no_reach, origins, reach, direct.transposed(n_ends))
        return by_end.transposed(n_origins)

    def _pairs(
        self,
        limits: Floats,
        sources: Stops,
        source_reaches: Floats,
        targets: Stops,
        target_reaches: Floats,
        direct: Pairs,
    ) -> Pairs:
        """Those that `pair_up` finds, by source."""
        usable = np.flatnonzero(targets.offsets < np.inf)
        order, starts = sort_by_label(targets.nodes.take(usable), self.n_nodes)
        owners = (usable[order] // targets.nodes.shape[1]).astype(np.int32)
        at_nodes = starts, owners, targets.offsets.take(usable[order]), target_reaches
        own = (*sources, source_reaches), at_nodes, tuple(direct)
        room, done, pieces = len(target_reaches) + _PAIRS_AT_ONCE, 0, list[Any]()
        while done < len(sources.nodes) or not pieces:
            found = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
            done, count = pair_up(self._arcs, self._band, limits, *own, done, found)
            pieces.append([column[:count] for column in found])
        found_sources, found_targets, distances = map(np.concatenate, zip(*pieces, strict=True))
        starts = np.searchsorted(found_sources, np.arange(len(sources.nodes) + 1, dtype=np.int32))
        return Pairs(starts, found_targets, distances)


def _empty_field(size: int, depth: int) -> Field:
    return np.full((size, depth), -1, np.int32), np.full((size, depth), np.inf)


def components(n_nodes: int, tails: Any, heads: Any, connection: str = "weak") -> Labels:
    """The number of each node's "weak" or "strong" component."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(tails), bool), (tails, heads)), (n_nodes, n_nodes))
    labels: Labels = connected_components(links, connection=connection)[1]
    return labels
