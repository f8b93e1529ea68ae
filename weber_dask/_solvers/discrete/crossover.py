"""The best of two answers, part by part. On a large map, good answers differ in a few separate places."""

import numpy as np

from ..._arrays import Floats, Indices, Mask
from .lists import NeighborLists

_MOST_PAIRED = 300


def cross(lists: NeighborLists, own: Mask, other: Mask) -> Mask:
    """`own`, with those parts of `other` that lower its cost and keep within the limits."""
    parts, changes = _parts(lists, own, other)
    steps = other.astype(np.int64) - own
    growths, new_growths = np.bincount(parts, steps), np.bincount(parts, steps * lists.is_new)
    # A part that changes the number of sites may need a second part to make up for it. The last is "none".
    usable = np.unique(parts[steps != 0])
    usable = usable[np.argsort(changes[usable], kind="stable")[:_MOST_PAIRED]]
    both_changes, both_growths, both_new = (
        np.add.outer(np.append(values[usable], 0), np.append(values[usable], 0))
        for values in (changes, growths, new_growths)
    )
    np.fill_diagonal(both_changes, np.inf)
    (fewest, most, most_new), child = lists.limits, own
    while True:
        counts, new_counts = child.sum() + both_growths, (child & lists.is_new).sum() + both_new
        allowed = np.where((fewest <= counts) & (counts <= most) & (new_counts <= most_new), both_changes, 0)
        pair = np.unravel_index(np.argmin(allowed), allowed.shape)
        if not allowed[pair] < 0:
            return child
        taken = [place for place in pair if place < len(usable)]
        child = np.where(np.isin(parts, usable[taken]), other, child)
        both_changes[taken] = both_changes[:, taken] = np.inf


def _parts(lists: NeighborLists, own: Mask, other: Mask) -> tuple[Indices, Floats]:
    """The part of each site, and at most how much taking each part from `other` adds to the cost.

    Two sites are in one part if only one answer has each, and some point goes from the one to the other.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    m, differs = lists.n_sites, np.append(own != other, False)
    (before, paid_before), (after, paid_after) = lists.served(own), lists.served(other)
    linked = differs[before] & differs[after]
    links = coo_array((np.ones(linked.sum()), (before[linked], after[linked])), shape=(m, m))
    n_parts, parts = connected_components(links, directed=False)
    moved = np.flatnonzero(differs[before] | differs[after])
    owners = parts[np.where(differs[before], before, after)[moved]]
    changes = np.bincount(parts, lists.opening_costs * (other.astype(np.int64) - own), n_parts)
    changes += np.bincount(owners, (paid_after - paid_before)[moved], n_parts)
    return parts, changes.astype(np.float64)
