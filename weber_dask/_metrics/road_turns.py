"""The graph that routes are found in. Where some turns are forbidden, each allowed one is an arc."""

from typing import NamedTuple

import numpy as np

from .._arrays import Indices, Labels, Mask
from .graph import Graph, components, grouped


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
        (new_tails, new_heads),
        (new_heads[first[allowed]], new_tails[second[allowed]]),
        (tails[leaving], new_tails[leaving]),
        (new_heads[entering], arrivals[heads[entering]]),
        (split, arrivals[split]),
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
    order, starts = grouped(tails, n_nodes)
    counts = np.diff(starts)[heads]
    first = np.repeat(np.arange(len(heads)), counts)
    return first, order[np.arange(len(first)) + (starts[heads] - np.cumsum(counts) + counts)[first]]
