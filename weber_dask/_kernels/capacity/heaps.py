"""Two kinds of priority queue.

Pairing heaps have their nodes in rows of shared arrays, and a heap is the number of its top node, or −1. A
binary heap, whose keys may fall, is the pair (items, places): `items[1]` is the least, and `places` the
inverse.
"""

from typing import Any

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


@inlined
def sift_up(queue: Any, keys: Floats, item: int) -> None:
    """Move an item from its place toward the top, after its key has fallen."""
    items, places = queue
    place = places[item]
    while place > 1 and keys[items[place >> 1]] > keys[item]:
        items[place] = items[place >> 1]
        places[items[place]], place = place, place >> 1
    items[place], places[item] = item, place


@inlined
def pop_least(queue: Any, keys: Floats, size: int) -> int:
    items, places = queue
    least, last, place = items[1], items[size], 1
    while 2 * place < size:
        child = 2 * place
        if child + 1 < size and keys[items[child + 1]] < keys[items[child]]:
            child += 1
        if keys[items[child]] >= keys[last]:
            break
        items[place] = items[child]
        places[items[place]], place = place, child
    items[place], places[last] = last, place
    return least
