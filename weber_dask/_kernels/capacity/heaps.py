"""Pairing heaps whose nodes are rows of shared arrays. A heap is the number of its top node, or −1."""

from ..._arrays import Floats, Labels
from ..compiler import inlined

CHILD, SIBLING = range(2)


@inlined
def meld(keys: Floats, links: Labels, heap: int, other: int) -> int:
    """One heap made of two, in constant time. Of equal keys, that of `heap` stays on top."""
    if heap < 0 or other < 0:
        return max(heap, other)
    if keys[other] < keys[heap]:
        heap, other = other, heap
    links[other, SIBLING] = links[heap, CHILD]
    links[heap, CHILD] = other
    return heap


@inlined
def without_top(keys: Floats, links: Labels, heap: int) -> int:
    """Meld the children of the top in pairs from the left, and then those pairs from the right."""
    node, pairs = links[heap, CHILD], -1
    while node >= 0:
        other = links[node, SIBLING]
        following = links[other, SIBLING] if other >= 0 else -1
        pair = meld(keys, links, node, other)
        links[pair, SIBLING] = pairs
        node, pairs = following, pair
    heap = -1
    while pairs >= 0:
        following = links[pairs, SIBLING]
        heap, pairs = meld(keys, links, heap, pairs), following
    return heap
