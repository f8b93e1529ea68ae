"""The transport problem, solved exactly by shortest paths among the sites.

Each point starts at its cheapest site under the given prices. Surplus load then moves, one path at a time, to
a site that lacks some, and prices rise so that every point is still at its cheapest site. An edge from site a
to site b stands for the point of a that is cheapest to hand over, which a heap for that pair keeps on top. So
the work follows how wrong the first prices were, and hardly the number of points.

One more node, the sink, takes each site's *quota*: the load that the site is meant to have. A quota outside
the site's limits costs `fine` for each unit, so there is always an answer.
"""

from typing import Any

import numpy as np

from ..._arrays import Floats, Labels
from ..compiler import compiled, inlined
from .heaps import CHILD, meld, without_top

_POINT, _SOURCE, _TARGET = range(2, 5)  # Columns of a heap's node after its links. The last two are slots.
# Of equally cheap paths the shortest must win. A detour through a sliver of a point would move that sliver
# alone, leave another behind, and be found again without end.
_TOLL = 1e-14


@compiled
def transport(
    options: Labels,
    costs: Floats,
    loads: Floats,
    lower: Floats,
    upper: Floats,
    fine: float,
    prices: Floats,
    shares: Floats,
) -> Floats:
    """Fill `shares` with the cheapest plan, and turn `prices` from a guess into its duals.

    Point i may use the sites `options[i]`, and pays `costs[i]` to send all of its load to one; at least one
    of those is finite. Gives, for each pair of sites, the least cost of moving a unit from one to the other.
    """
    (n, m), k = costs.shape, len(prices)
    surplus, quotas, potentials = np.zeros(k + 1), np.empty(k), np.zeros(k + 1)
    for site in range(k):
        potentials[site] = min(max(prices[site], -fine), fine if upper[site] < np.inf else 0.0)
    total = _start(options, costs, loads, lower, upper, potentials, shares, surplus, quotas)

    size = n * m + (n // 2 + 2 * k) * m
    gaps = np.empty((k + 1, k + 1))
    heaps = np.empty(size), np.empty((size, 5), np.int32), np.empty((k, k), np.int32), gaps
    points = options, costs, loads, shares
    used = _fill_heaps(points, heaps)
    for site in range(k):
        _price_quota(gaps, site, quotas[site], lower[site], upper[site], fine)
    paths = np.empty(k + 1), np.empty(k + 1, np.int32), np.empty(k + 1, np.bool_)
    for source in range(k + 1):
        while surplus[source] > 1e-15 * total:
            target = _shortest_path(gaps, potentials, surplus, source, paths)
            if target < 0:
                break
            if used + k * m > size:
                used = _fill_heaps(points, heaps)
            used = _push(points, heaps, used, (lower, upper, quotas, fine), surplus, paths[1], source, target)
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
        best, least = 0, np.inf
        for slot in range(costs.shape[1]):
            shares[i, slot] = 0.0
            priced = costs[i, slot] + prices[options[i, slot]] * loads[i]
            if priced < least:
                best, least = slot, priced
        shares[i, best] = 1.0
        surplus[options[i, best]] += loads[i]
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
    (options, costs, loads, _), (keys, nodes, tops, gaps) = points, heaps
    a, scale = options[i, source], 1 / loads[i]
    for slot in range(costs.shape[1]):
        if slot != source and costs[i, slot] < np.inf:
            b = options[i, slot]
            keys[used] = (costs[i, slot] - costs[i, source]) * scale
            nodes[used, CHILD], nodes[used, _POINT] = -1, i
            nodes[used, _SOURCE], nodes[used, _TARGET] = source, slot
            tops[a, b] = meld(keys, nodes, tops[a, b], used)
            gaps[a, b] = keys[tops[a, b]]
            used += 1
    return used


@compiled
def _fill_heaps(points: Any, heaps: Any) -> int:
    """Build the heaps afresh, which also frees the nodes of points that have left. Gives the nodes used."""
    (_, _, loads, shares), (_, _, tops, gaps) = points, heaps
    for a in range(len(tops)):
        for b in range(len(tops)):
            tops[a, b], gaps[a, b] = -1, np.inf
    used = 0
    for i in range(len(loads)):
        for slot in range(shares.shape[1]):
            if shares[i, slot] > 0 and loads[i] > 0:
                used = _offer(points, heaps, used, i, slot)
    return used


@inlined
def _withdraw(points: Any, heaps: Any, i: int, source: int) -> None:
    """After a point has left a site, take the points that are gone off the top of that site's heaps."""
    (options, _, _, shares), (keys, nodes, tops, gaps) = points, heaps
    a = options[i, source]
    for slot in range(options.shape[1]):
        b = options[i, slot]
        top = tops[a, b]
        while top >= 0 and shares[nodes[top, _POINT], nodes[top, _SOURCE]] == 0:
            top = without_top(keys, nodes, top)
        tops[a, b], gaps[a, b] = top, keys[top] if top >= 0 else np.inf


@inlined
def _price_quota(gaps: Floats, site: int, quota: float, lower: float, upper: float, fine: float) -> None:
    """Set the costs of raising a quota (the edge to the sink) and of lowering it (the edge back)."""
    gaps[site, -1] = -fine if quota < lower else 0.0 if quota < upper else fine
    gaps[-1, site] = -fine if quota > upper else 0.0 if quota > lower else fine


@inlined
def _next_limit(quota: float, lower: float, upper: float, rising: bool) -> float:
    """Where the cost of changing a quota next changes."""
    if rising:
        return lower if quota < lower else upper if quota < upper else np.inf
    return upper if quota > upper else lower if quota > lower else -np.inf


@inlined
def _shortest_path(gaps: Floats, potentials: Floats, surplus: Floats, source: int, paths: Any) -> int:
    """Dijkstra's search for the nearest node that lacks load, or −1. It raises the potentials on the way."""
    distances, before, done = paths
    for node in range(len(done)):
        distances[node], done[node] = np.inf, False
    node, distances[source] = source, 0.0
    while node >= 0 and surplus[node] >= 0:
        done[node] = True
        nearest, least, base = -1, np.inf, distances[node] - potentials[node]
        for other in range(len(done)):
            if not done[other]:
                gap = gaps[node, other]
                through = base + gap + potentials[other] + _TOLL * (abs(base) + abs(gap))
                if through < distances[other]:
                    distances[other], before[other] = through, node
                if distances[other] < least:
                    nearest, least = other, distances[other]
        node = nearest
    if node >= 0:
        for other in range(len(done)):
            if done[other]:
                potentials[other] += distances[node] - distances[other]
    return node


@inlined
def _push(
    points: Any, heaps: Any, used: int, limits: Any, surplus: Floats, before: Labels, source: int, target: int
) -> int:
    """Move as much load as the path takes. Gives the number of heap nodes now used."""
    (_, _, loads, shares), (_, nodes, tops, gaps), (lower, upper, quotas, fine) = points, heaps, limits
    sink, amount, b = len(quotas), min(surplus[source], -surplus[target]), target
    while b != source:
        a = before[b]
        if max(a, b) == sink:
            site = min(a, b)
            room = abs(_next_limit(quotas[site], lower[site], upper[site], b == sink) - quotas[site])
        else:
            i = nodes[tops[a, b], _POINT]
            room = shares[i, nodes[tops[a, b], _SOURCE]] * loads[i]
        amount, b = min(amount, room), a
    surplus[source] -= amount
    surplus[target] += amount
    # From the far end, so that a point that arrives at a site does not displace the one that is to leave it.
    b = target
    while b != source:
        a = before[b]
        if max(a, b) == sink:
            site = min(a, b)
            limit = _next_limit(quotas[site], lower[site], upper[site], b == sink)
            moved = quotas[site] + (amount if b == sink else -amount)
            quotas[site] = limit if abs(limit - quotas[site]) <= amount else moved
            _price_quota(gaps, site, quotas[site], lower[site], upper[site], fine)
        else:
            top = tops[a, b]
            i, leaving, arriving = nodes[top, _POINT], nodes[top, _SOURCE], nodes[top, _TARGET]
            whole = shares[i, leaving] * loads[i] <= amount or shares[i, leaving] <= amount / loads[i]
            share = shares[i, leaving] if whole else amount / loads[i]
            if shares[i, arriving] == 0 and share > 0:
                used = _offer(points, heaps, used, i, arriving)
            shares[i, arriving] += share
            shares[i, leaving] -= share
            if whole:
                _withdraw(points, heaps, i, leaving)
        b = a
    return used
