"""The transport problem, solved exactly by shortest paths among the sites (the primal-dual method).

Each point starts at its cheapest site under the given prices. Surplus load then moves to the sites that lack
some, and prices change so that every point is still at its cheapest site. An edge from site a to site b
stands for the point of a that is cheapest to hand over, which a heap for that pair keeps on top. So the work
follows how wrong the first prices were, and hardly the number of points.

A *phase* finds the shortest paths between all surpluses and all deficits in one search, and moves load along
as many as it can. A search for each path alone would cross the same full region of the map again and again.

Two sites have an edge only if some point can use both, so memory follows the number of sites and not its
square. One more node, the sink, takes each site's *quota*: the load that the site is meant to have. A quota
outside the site's limits costs `penalty` for each unit, so there is always an answer.
"""

from typing import Any

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..compiler import compiled, inlined

_CHILD, _SIBLING, _POINT, _SOURCE, _TARGET = range(5)  # Columns of a heap's node. The last two are slots.
_RAISE, _LOWER = range(2)
_MOST_ALL_JOINED = 40
_TIE = 1e-10
# Of equally cheap paths the shortest must win, or slivers of points could go round without end.
_TOLL = 1e-14
# Rounding in the prices can outweigh that toll. So after far more paths than any problem needs, it is raised.
_PATHS_FOR_A_NODE, _MOST_TOLL = 100, 1e-2


@compiled
def neighbor_lists(options: Labels, k: int) -> tuple[Indices, Labels]:
    """The edges: site a leads to the sites `heads[starts[a] : starts[a + 1]]`, in rising order."""
    (n, m), starts = options.shape, np.zeros(k + 1, np.int64)
    if k <= _MOST_ALL_JOINED:
        heads = np.empty(k * k, np.int32)
        for edge in range(k * k):
            starts[edge // k + 1], heads[edge] = edge + 1, edge % k
        return starts, heads
    # Each site has a linked list of the entries of `options` that name it.
    firsts, following = np.full(k, -1, np.int64), np.empty(n * m, np.int64)
    for entry in range(n * m):
        site = options[entry // m, entry % m]
        following[entry], firsts[site] = firsts[site], entry
    heads, seen_by = np.empty(0, np.int32), np.empty(k, np.int64)
    for is_filling in (False, True):
        # Edges go both ways, so listing each head's tails in turn fills every list in rising order.
        ends, seen_by[:] = starts.copy(), -1
        for head in range(k):
            entry = firsts[head]
            while entry >= 0:
                for tail in options[entry // m]:
                    if seen_by[tail] != head:
                        if is_filling:
                            heads[ends[tail]] = head
                        seen_by[tail], ends[tail] = head, ends[tail] + 1
                entry = following[entry]
        if not is_filling:
            for site in range(k):
                starts[site + 1] = starts[site] + ends[site]
            heads = np.empty(starts[k], np.int32)
    return starts, heads


@inlined
def _edge(edges: Any, a: int, b: int) -> int:
    starts, heads = edges
    low, high = starts[a], starts[a + 1]
    if high - low == len(starts) - 1:
        return low + b
    while heads[low] != b:
        middle = (low + high) >> 1
        low, high = (middle, high) if heads[middle] <= b else (low, middle)
    return low


@inlined
def _reversed(edges: Any) -> Indices:
    """For each edge, the one that goes the other way."""
    starts, heads = edges
    found = np.empty(len(heads), np.int64)
    for tail in range(len(starts) - 1):
        for edge in range(starts[tail], starts[tail + 1]):
            found[edge] = _edge(edges, heads[edge], tail)
    return found


@compiled
def transport(
    options: Labels,
    costs: Floats,
    loads: Floats,
    lower: Floats,
    upper: Floats,
    penalty: float,
    edges: tuple[Indices, Labels],
    prices: Floats,
    shares: Floats,
) -> Floats:
    """Fill `shares` with the cheapest plan, and turn `prices` from a guess into its duals.

    Point i may use the sites `options[i]`, and pays `costs[i]` to send all of its load to one; at least one
    of those is finite. `shares` comes as zeros or as an earlier plan, which is kept where it suits the guess.
    Gives, for each of the `neighbor_lists`, the least cost of moving a unit along it.
    """
    (n, m), k = costs.shape, len(prices)
    surplus, quotas, potentials = np.zeros(k + 1), np.empty(k), np.zeros(k + 1)
    for site in range(k):
        potentials[site] = min(max(prices[site], -penalty), penalty if upper[site] < np.inf else 0.0)
    total = _start(options, costs, loads, lower, upper, potentials, shares, surplus, quotas)

    size, gaps, quota_costs = n * m + (n // 2 + 2 * k) * m, np.empty(len(edges[1])), np.empty((k, 2))
    heaps = np.empty(size), np.empty((size, 5), np.int32), np.empty(len(gaps), np.int32), gaps, edges
    points, limits = (options, costs, loads, shares), (lower, upper, quotas, quota_costs, penalty)
    used = _fill_heaps(points, heaps)
    for site in range(k):
        _price_quota(limits, site)
    tree, (leaves, path) = (np.empty((2, k + 1), np.int32), np.empty(k + 1)), np.empty((2, k + 1), np.int32)
    search = np.empty(k + 1), (np.empty(k + 2, np.int32), np.empty(k + 1, np.int32))
    graph, noise, toll, n_paths, sign = (
        (edges, _reversed(edges), gaps, quota_costs),
        1e-15 * total,
        _TOLL,
        0,
        1,
    )
    while toll < _MOST_TOLL:
        # The sink has an edge to every site. As a leaf it would use only one in a phase, so it is a root.
        sign = -sign if abs(surplus[k]) <= noise else 1 if surplus[k] > 0 else -1
        n_leaves = _grow_trees(graph, sign, toll, potentials, surplus, noise, search, tree, leaves)
        if not n_leaves:
            break
        for leaf in leaves[:n_leaves]:
            for _ in range(n + 1):
                length = _trace(graph, sign, surplus, noise, tree, leaf, path)
                if not length:
                    break
                if used + k * m > size:
                    used = _fill_heaps(points, heaps)
                length = _shorten(heaps, path[:length])
                used, n_paths = _push(points, heaps, used, limits, surplus, path[:length]), n_paths + 1
        if n_paths > _PATHS_FOR_A_NODE * (n + k):
            toll, n_paths = 1000 * toll, 0
    for site in range(k):
        prices[site] = potentials[site] - potentials[k]
    return gaps


@inlined
def _start(
    options: Labels,
    costs: Floats,
    loads: Floats,
    lower: Floats,
    upper: Floats,
    prices: Floats,
    shares: Floats,
    surplus: Floats,
    quotas: Floats,
) -> float:
    """Send each point to its cheapest site, and set the quotas that the prices imply. Gives their load."""
    total = 0.0
    for i in range(len(loads)):
        best, least, dearest_used = 0, np.inf, -np.inf
        for slot in range(costs.shape[1]):
            priced = costs[i, slot] + prices[options[i, slot]] * loads[i]
            if priced < least:
                best, least = slot, priced
            if shares[i, slot] > 0:
                dearest_used = max(dearest_used, priced)
        is_kept = least <= dearest_used <= least + _TIE * abs(least)
        for slot in range(costs.shape[1]):
            shares[i, slot] = shares[i, slot] if is_kept else slot == best
            surplus[options[i, slot]] += shares[i, slot] * loads[i]
        total += loads[i]
    for site in range(len(quotas)):
        wanted = np.inf if prices[site] > 0 else -np.inf if prices[site] < 0 else surplus[site]
        quotas[site] = min(max(wanted, lower[site]), upper[site])
        surplus[site] -= quotas[site]
        surplus[-1] -= surplus[site]
    return total


@inlined
def _offer(points: Any, heaps: Any, used: int, i: int, source: int) -> int:
    """Enter a point that is now at one of its sites into the heaps from there to each of its others."""
    (options, costs, loads, _), (keys, nodes, tops, gaps, edges) = points, heaps
    a, scale = options[i, source], 1 / loads[i]
    for slot in range(costs.shape[1]):
        if slot != source and costs[i, slot] < np.inf:
            edge = _edge(edges, a, options[i, slot])
            keys[used] = (costs[i, slot] - costs[i, source]) * scale
            nodes[used, _CHILD], nodes[used, _POINT] = -1, i
            nodes[used, _SOURCE], nodes[used, _TARGET] = source, slot
            tops[edge] = _meld(keys, nodes, tops[edge], used)
            gaps[edge] = keys[tops[edge]]
            used += 1
    return used


@compiled
def _fill_heaps(points: Any, heaps: Any) -> int:
    """Build the heaps afresh, which also frees the nodes of points that have left. Gives the nodes used."""
    (_, _, loads, shares), (_, _, tops, gaps, _) = points, heaps
    for edge in range(len(tops)):
        tops[edge], gaps[edge] = -1, np.inf
    used = 0
    for i in range(len(loads)):
        for slot in range(shares.shape[1]):
            if shares[i, slot] > 0 and loads[i] > 0:
                used = _offer(points, heaps, used, i, slot)
    return used


@inlined
def _withdraw(points: Any, heaps: Any, i: int, source: int) -> None:
    """After a point has left a site, take the points that are gone off the top of that site's heaps."""
    (options, _, _, shares), (keys, nodes, tops, gaps, edges) = points, heaps
    a = options[i, source]
    for slot in range(options.shape[1]):
        edge = _edge(edges, a, options[i, slot])
        top = tops[edge]
        while top >= 0 and shares[nodes[top, _POINT], nodes[top, _SOURCE]] == 0:
            top = _without_top(keys, nodes, top)
        tops[edge], gaps[edge] = top, keys[top] if top >= 0 else np.inf


@inlined
def _price_quota(limits: Any, site: int) -> None:
    """Set the costs of raising a quota (the edge to the sink) and of lowering it (the edge back)."""
    lowers, uppers, quotas, quota_costs, penalty = limits
    lower, upper, quota = lowers[site], uppers[site], quotas[site]
    quota_costs[site, _RAISE] = -penalty if quota < lower else 0.0 if quota < upper else penalty
    quota_costs[site, _LOWER] = -penalty if quota > upper else 0.0 if quota > lower else penalty


@inlined
def _next_limit(quota: float, lower: float, upper: float, rising: bool) -> float:
    """Where the cost of changing a quota next changes."""
    if rising:
        return lower if quota < lower else upper if quota < upper else np.inf
    return upper if quota > upper else lower if quota > lower else -np.inf


@inlined
def _gap(graph: Any, sign: int, node: int, other: int, edge: int) -> float:
    """What it costs to move a unit from `node` to `other` or, if `sign` is negative, the other way."""
    _, reverses, gaps, quota_costs = graph
    if max(node, other) == len(quota_costs):
        return quota_costs[min(node, other), _RAISE if (other > node) == (sign > 0) else _LOWER]
    return gaps[edge if sign > 0 else reverses[edge]]


@inlined
def _grow_trees(
    graph: Any,
    sign: int,
    toll: float,
    potentials: Floats,
    surplus: Floats,
    noise: float,
    search: Any,
    tree: Any,
    leaves: Labels,
) -> int:
    """Dijkstra's search from all nodes whose surplus has this sign, to all of the other sign: the `leaves`.

    `tree` gets each node's parent and edge, and that edge's gap. The potentials change so that no edge of the
    trees has a reduced cost. Gives the number of leaves.
    """
    (starts, heads), (distances, queue), (links, tree_gaps) = graph[0], search, tree
    sink, places, size, n_wanted, n_leaves, length = len(surplus) - 1, queue[1], 0, 0, 0, 0.0
    for node in range(sink + 1):
        distances[node], places[node], links[0, node] = np.inf, 0, -1
        n_wanted += sign * surplus[node] < -noise
        if sign * surplus[node] > noise:
            size += 1
            distances[node], places[node], queue[0][size] = 0.0, size, node
    while size and n_leaves < n_wanted:
        node, size = _pop_least(queue, distances, size), size - 1
        places[node], length = -1, distances[node]
        if sign * surplus[node] < -noise:
            leaves[n_leaves], n_leaves = node, n_leaves + 1
        base = length - sign * potentials[node]
        first, last = (0, sink - 1) if node == sink else (starts[node], starts[node + 1])
        for edge in range(first, last + 1):
            other = edge if node == sink else sink if edge == last else heads[edge]
            if places[other] >= 0:
                gap = _gap(graph, sign, node, other, edge)
                through = base + gap + sign * potentials[other] + toll * (abs(base) + abs(gap))
                if through < distances[other]:
                    if places[other] == 0:
                        places[other] = size = size + 1
                    distances[other], tree_gaps[other] = through, gap
                    links[0, other], links[1, other] = node, edge
                    _sift_up(queue, distances, other)
    for node in range(sink + 1):
        potentials[node] -= sign * min(distances[node], length)
    return n_leaves


@inlined
def _trace(graph: Any, sign: int, surplus: Floats, noise: float, tree: Any, leaf: int, path: Labels) -> int:
    """Fill `path` with the nodes between a leaf and its root, from the deficit on. Gives their number.

    That is 0 if an end is in balance by now, or if an earlier path has taken the point of one of the edges.
    """
    (links, tree_gaps), node, length = tree, np.int64(leaf), 1
    if sign * surplus[leaf] >= -noise:
        return 0
    path[0] = leaf
    while links[0, node] >= 0:
        parent = links[0, node]
        if _gap(graph, sign, parent, node, links[1, node]) > tree_gaps[node]:
            return 0
        node = path[length] = parent
        length += 1
    for place in range(length // 2 * (sign < 0)):
        path[place], path[length - 1 - place] = path[length - 1 - place], path[place]
    return length if sign * surplus[node] > noise else 0


@inlined
def _shorten(heaps: Any, path: Labels) -> int:
    """Drop the sites that one point would only pass through. Gives the new length.

    Its share at such a site would limit the load, and be made good by the same move, again and again.
    """
    (_, nodes, tops, _, edges), length, leaving = heaps, 1, -1
    for step in range(1, len(path)):
        a, b, point = path[step], path[length - 1], -1
        if max(a, b) < len(edges[0]) - 1:
            point = nodes[tops[_edge(edges, a, b)], _POINT]
        length -= point == leaving >= 0
        path[length], length, leaving = a, length + 1, point
    return length


@inlined
def _push(points: Any, heaps: Any, used: int, limits: Any, surplus: Floats, path: Labels) -> int:
    """Move all the load that a path takes, from its last node to its first. Gives the heap nodes used."""
    (_, _, loads, shares), (_, nodes, tops, _, edges), (lower, upper, quotas, _, _) = points, heaps, limits
    sink, amount = len(quotas), min(surplus[path[-1]], -surplus[path[0]])
    for step in range(len(path) - 1):
        a, b = path[step + 1], path[step]
        if max(a, b) == sink:
            site = min(a, b)
            room = abs(_next_limit(quotas[site], lower[site], upper[site], b == sink) - quotas[site])
        else:
            top = tops[_edge(edges, a, b)]
            room = shares[nodes[top, _POINT], nodes[top, _SOURCE]] * loads[nodes[top, _POINT]]
        amount = min(amount, room)
    surplus[path[-1]] -= amount
    surplus[path[0]] += amount
    # From the far end, so that a point that arrives at a site does not displace the one that is to leave it.
    for step in range(len(path) - 1):
        a, b = path[step + 1], path[step]
        if max(a, b) == sink:
            site = min(a, b)
            limit = _next_limit(quotas[site], lower[site], upper[site], b == sink)
            moved = quotas[site] + (amount if b == sink else -amount)
            quotas[site] = limit if abs(limit - quotas[site]) <= amount else moved
            _price_quota(limits, site)
        else:
            top = tops[_edge(edges, a, b)]
            i, leaving, arriving = nodes[top, _POINT], nodes[top, _SOURCE], nodes[top, _TARGET]
            whole = shares[i, leaving] * loads[i] <= amount or shares[i, leaving] <= amount / loads[i]
            share = shares[i, leaving] if whole else amount / loads[i]
            if shares[i, arriving] == 0 and share > 0:
                used = _offer(points, heaps, used, i, arriving)
            shares[i, arriving] += share
            shares[i, leaving] -= share
            if whole:
                _withdraw(points, heaps, i, leaving)
    return used


# Pairing heaps have their nodes in rows of shared arrays, and a heap is the number of its top node, or −1.
# A binary heap, whose keys may fall, is the pair (items, places): `items[1]` is the least.


@inlined
def _meld(keys: Floats, links: Labels, heap: int, other: int) -> int:
    """One heap made of two, in constant time. Of equal keys, that of `heap` stays on top."""
    if heap < 0 or other < 0:
        return max(heap, other)
    if keys[other] < keys[heap]:
        heap, other = other, heap
    links[other, _SIBLING] = links[heap, _CHILD]
    links[heap, _CHILD] = other
    return heap


@inlined
def _without_top(keys: Floats, links: Labels, heap: int) -> int:
    """Meld the children of the top in pairs from the left, and then those pairs from the right."""
    node, pairs = links[heap, _CHILD], -1
    while node >= 0:
        other = links[node, _SIBLING]
        following = links[other, _SIBLING] if other >= 0 else -1
        pair = _meld(keys, links, node, other)
        links[pair, _SIBLING] = pairs
        node, pairs = following, pair
    heap = -1
    while pairs >= 0:
        following = links[pairs, _SIBLING]
        heap, pairs = _meld(keys, links, heap, pairs), following
    return heap


@inlined
def _sift_up(queue: Any, keys: Floats, item: int) -> None:
    """Move an item from its place toward the top, after its key has fallen."""
    items, places = queue
    place = places[item]
    while place > 1 and keys[items[place >> 1]] > keys[item]:
        items[place] = items[place >> 1]
        places[items[place]], place = place, place >> 1
    items[place], places[item] = item, place


@inlined
def _pop_least(queue: Any, keys: Floats, size: int) -> int:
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
