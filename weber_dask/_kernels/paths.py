"""Shortest paths: from many sources at once, by Dijkstra's method, or from one at a time up to a limit.

`arcs` is a tuple (starts, heads, lengths): the arcs that leave node v are those from `starts[v]` up to
`starts[v + 1]`. A heap is a tuple (keys, items), ordered by key and then by item, with room for every push.
A source or target between two nodes has a row of `nodes` and `offsets`, with an infinite offset where it
cannot use a node. `direct` is (starts, others, distances): for each place, its ways that pass no node.
"""

from typing import Any

import numpy as np

from .._arrays import Floats, Indices, Labels
from .compiler import compiled, inlined


@inlined
def _precedes(key: float, item: int, other_key: float, other_item: int) -> bool:
    return (key < other_key) | ((key == other_key) & (item < other_item))


@inlined
def _push(heap: Any, size: int, key: float, item: int) -> int:
    """Put an entry in the hole at `size`, and let it rise. Gives the new size."""
    keys, items = heap
    place = size
    while place:
        parent = (place - 1) >> 1
        if not _precedes(key, item, keys[parent], items[parent]):
            break
        keys[place], items[place] = keys[parent], items[parent]
        place = parent
    keys[place], items[place] = key, item
    return size + 1


@inlined
def _drop_first(heap: Any, size: int) -> int:
    """Let the hole at the top sink to a leaf, and fill it with the last entry. Gives the new size."""
    keys, items = heap
    place, last = 0, size - 1
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += _precedes(keys[child + 1], items[child + 1], keys[child], items[child]) & (child + 1 < last)
        keys[place], items[place] = keys[child], items[child]
        place = child
    _push(heap, place, keys[last], items[last])
    return last


@inlined
def _offer(labels: Labels, distances: Floats, node: int, label: int, distance: float) -> bool:
    """Keep a way from a source if it is among the node's best, which are all from different sources."""
    rank = labels.shape[1] - 1 if labels[node, 0] != label else 0
    if not _precedes(distance, label, distances[node, rank], labels[node, rank]):
        return False
    if rank and _precedes(distance, label, distances[node, 0], labels[node, 0]):
        labels[node, 1], distances[node, 1] = labels[node, 0], distances[node, 0]
        rank = 0
    labels[node, rank], distances[node, rank] = label, distance
    return True


@compiled
def spread(arcs: Any, sources: Indices, offsets: Floats, labels: Labels, distances: Floats) -> None:
    """For each node its one or two nearest sources, as `labels` has columns, with ties to the lowest.

    A way starts at its source's offset. `labels` comes as −1, and `distances` as ∞.
    """
    (starts, heads, lengths), (n_nodes, depth) = arcs, labels.shape
    room, size = depth * len(heads) + sources.size + 1, np.int64(0)
    heap = np.empty(room), np.empty(room, np.int64)  # An item is a source's label above a node's 32 bits.
    for label in range(len(sources)):
        for side in range(sources.shape[1]):
            source, offset = sources[label, side], offsets[label, side]
            if _offer(labels, distances, source, label, offset):
                size = _push(heap, size, offset, (label << 32) + source)
    n_settled = np.zeros(n_nodes, np.int8)
    while size:
        distance, label, node = heap[0][0], heap[1][0] >> 32, heap[1][0] & 0xFFFFFFFF
        size, rank = _drop_first(heap, size), n_settled[node]
        if rank < depth and labels[node, rank] == label:
            n_settled[node] += 1
            for arc in range(starts[node], starts[node + 1]):
                onward = distance + lengths[arc]
                if _offer(labels, distances, heads[arc], label, onward):
                    size = _push(heap, size, onward, (label << 32) + heads[arc])


@compiled
def look_up(
    field: Any, nodes: Indices, offsets: Floats, direct: Any, labels: Labels, distances: Floats
) -> None:
    """Like `spread`, for places between nodes. `field` is the (labels, distances) that it gave."""
    (node_labels, node_distances), (starts, others, direct_distances) = field, direct
    for place in range(len(nodes)):
        for side in range(nodes.shape[1]):
            node, offset = nodes[place, side], offsets[place, side]
            for rank in range(labels.shape[1]):
                _offer(labels, distances, place, node_labels[node, rank], node_distances[node, rank] + offset)
        for way in range(starts[place], starts[place + 1]):
            _offer(labels, distances, place, others[way], direct_distances[way])


@inlined
def _room_to_explore(n: int) -> Any:
    return np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n, np.int32), np.zeros(n, np.bool_)


@inlined
def _explore(arcs: Any, limits: Floats, slack: float, band: float, best: Floats, work: Any, n: int) -> int:
    """Fill `best` from the first `n` nodes of `work[0]`, and list there all that are reached. Gives how many.

    Nodes are taken in any order within a `band` of distances, and again if a shorter way turns up. That
    repeats a little work, but is several times as quick as a heap.
    """
    starts, heads, lengths = arcs
    reached, waiting, taken, is_waiting = work
    n_waiting, n_reached, least = n, n, np.inf
    for place in range(n):
        node = waiting[place] = reached[place]
        is_waiting[node] = True
        least = min(least, best[node])
    # Branches here would be hard to predict. So a node is always written to the end of a list, and the list
    # grows over it only if it belongs there.
    while n_waiting:
        bound = least + band
        least, n_taken, n_left = np.inf, 0, 0
        for place in range(n_waiting):
            node = taken[n_taken] = waiting[n_left] = waiting[place]
            is_due = best[node] <= bound
            n_taken += is_due
            n_left += not is_due
            least = min(least, np.inf if is_due else best[node])
        n_waiting = n_left
        for place in range(n_taken):
            node = taken[place]
            is_waiting[node] = False
            for arc in range(starts[node], starts[node + 1]):
                onward, head = best[node] + lengths[arc], heads[arc]
                if onward < best[head] and onward <= limits[head] + slack:
                    reached[n_reached] = waiting[n_waiting] = head
                    n_reached = n_reached + (best[head] == np.inf)
                    n_waiting = n_waiting + (not is_waiting[head])
                    best[head], is_waiting[head] = onward, True
                    least = min(least, onward)
    return n_reached


@compiled
def spread_below_zero(arcs: Any, band: float, nodes: Indices, offsets: Floats, n_nodes: int) -> Floats:
    """The shortest way to each node from any source. A way starts at a negative offset, and ends at 0."""
    best, n_starts, work = np.full(n_nodes, np.inf), np.int64(0), _room_to_explore(n_nodes + 1)
    for source in range(len(nodes)):
        for side in range(nodes.shape[1]):
            node, offset = nodes[source, side], offsets[source, side]
            if offset <= 0 and offset < best[node]:
                work[0][n_starts] = node
                n_starts = n_starts + (best[node] == np.inf)
                best[node] = offset
    _explore(arcs, np.zeros(n_nodes), 0.0, band, best, work, n_starts)
    return best


@inlined
def _record(found: Any, count: int, slots: Indices, source: int, target: int, distance: float) -> int:
    """Add a pair, or shorten it if it is there. `slots` has each target's latest pair. Gives the count."""
    (sources, targets, distances), slot = found, slots[target]
    if slot >= 0 and sources[slot] == source:
        distances[slot] = min(distances[slot], distance)
        return count
    sources[count], targets[count], distances[count] = source, target, distance
    slots[target] = count
    return count + 1


@compiled
def pair_up(
    arcs: Any, band: float, limits: Floats, sources: Any, targets: Any, direct: Any, first: int, found: Any
) -> Any:
    """List the targets within reach of each source from `first` on, until `found` might overflow.

    `sources` is (nodes, offsets, reaches). `targets` is (starts, owners, offsets, reaches): the first three
    list the targets at each node. A pair is within reach if its distance is at most the sum of its two
    reaches. No way goes on from a node that is beyond its limit plus the source's reach. Gives the next
    source and the number of pairs.
    """
    nodes, offsets, reaches = sources
    target_starts, owners, target_offsets, target_reaches = targets
    direct_starts, others, direct_distances = direct
    n = len(limits) + 1
    best, work, count = np.full(n, np.inf), _room_to_explore(n), np.int64(0)
    reached, slots = work[0], np.full(len(target_reaches), -1)
    for source in range(first, len(nodes)):
        if count + len(slots) > len(found[0]):
            return source, count
        reach, n_starts = reaches[source], np.int64(0)
        for side in range(nodes.shape[1]):
            if offsets[source, side] < np.inf:
                reached[n_starts], best[nodes[source, side]] = nodes[source, side], offsets[source, side]
                n_starts += 1
        for node in reached[: _explore(arcs, limits, reach, band, best, work, n_starts)]:
            for entry in range(target_starts[node], target_starts[node + 1]):
                whole = best[node] + target_offsets[entry]
                if whole <= target_reaches[owners[entry]] + reach:
                    count = _record(found, count, slots, source, owners[entry], whole)
            best[node] = np.inf
        for way in range(direct_starts[source], direct_starts[source + 1]):
            if direct_distances[way] <= target_reaches[others[way]] + reach:
                count = _record(found, count, slots, source, others[way], direct_distances[way])
    return len(nodes), count
