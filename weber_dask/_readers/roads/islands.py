"""Which roads a place may join: those of the main network and of islands, but no stray fragment."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Labels, Mask
from ..._metrics.graph import components
from ..._metrics.road_map import RoadMap, SegmentTree

# In kilometres. On a plane the unit is unknown, and four typical edges stand for a kilometre.
_LARGE, _SMALL = 20.0, 1.0
_BESIDE, _BESIDE_IF_SMALL = 0.05, 0.25
_EDGES_IN_A_KILOMETRE = 4


def with_parts(
    roads: RoadMap, is_joinable: Mask | None = None, lands: Labels | None = None
) -> RoadMap | None:
    """The map with its `parts`, or None if no road leads there and back.

    `is_joinable` marks the arcs that a place may join. Nodes have the same number in `lands` if some road,
    even a closed one, connects them.
    """
    graph, arcs = roads.routes.graph, roads.segments.arcs
    strong = components(graph.n_nodes, graph.tails, graph.heads, "strong")
    of_arcs = np.where(strong[graph.tails] == strong[graph.heads], strong[graph.tails], -1)
    parts = np.where(arcs >= 0, of_arcs[arcs], -1).max(axis=1)
    if is_joinable is not None and (joinable := is_joinable[arcs.max(axis=1)] & (parts >= 0)).any():
        parts = np.where(joinable, parts, -1)
    sizes = np.bincount(parts + 1, roads.spans)[1:].astype(np.float64)
    if not sizes.any():
        return None
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    ranks = np.full(len(sizes) + 1, -1, np.int32)
    ranks[order] = np.arange(len(order))
    parts = ranks[parts]
    if len(order) > 1:
        parts[np.isin(parts, np.flatnonzero(_are_stray(roads, parts, sizes[order], lands)))] = -1
    finished = replace(roads, parts=parts)
    # None of these depends on the parts, and they take seconds for a large map.
    vars(finished).update({name: getattr(roads, name) for name in ("segments", "routes", "nodes", "spans")})
    return finished


def _are_stray(roads: RoadMap, parts: Labels, sizes: Floats, lands: Labels | None) -> Mask:
    """For parts from the largest down: whether each is slight, and beside a larger one or on its land."""
    kilometre = 1.0 if roads.is_geographic else _EDGES_IN_A_KILOMETRE * float(np.median(roads.spans))
    ends, own = roads.segments.ends, np.flatnonzero(parts > 0)
    nodes, owners = ends[own].ravel(), np.repeat(parts[own], 2)
    ranks = np.where(parts < 0, len(sizes), parts).astype(np.int32)
    found, _, gaps = SegmentTree(ends, roads.nodes).nearest(
        roads.nodes[nodes], ranks, owners, _BESIDE_IF_SMALL * kilometre
    )
    near = (found >= 0) & ((gaps <= _BESIDE * kilometre) | (sizes[owners] <= _SMALL * kilometre))
    larger = np.arange(len(sizes))
    np.minimum.at(larger, owners[near], parts[found[near]])
    if lands is not None:
        largest, used = np.full(lands.max() + 1, len(sizes)), parts >= 0
        np.minimum.at(largest, lands[ends[used, 0]], parts[used])
        np.minimum.at(larger, owners, largest[lands[nodes]])
    is_slight = (sizes < _LARGE * kilometre) & (sizes < sizes[0] / 2)
    return is_slight & (larger < np.arange(len(sizes)))
