"""Whole points into sites with limits: a local search that may break a limit, at a penalty that adapts.

A move sends one point to another site, and may send one of that site's points on to a third or back. When no
move gains, the penalties of the sites that break a limit rise; if none does, all penalties fall. The search
so keeps crossing the edge of what is allowed, where the best plans lie.

Costs are taken with the prices of the transport problem added. No point then has much to gain, and each site
has a *waste*, the value of the room that it leaves unused plus its penalties. A move cannot gain more than
the waste of its sites, which rules out nearly all moves at a glance.
"""

from typing import Any

import numpy as np

from ..._arrays import Floats, Labels
from ..compiler import compiled, inlined

ROUNDING = 1e-12
"""A load may pass a limit by this share of itself."""

_FIRST_PENALTY = 0.25  # Above the price, as a share of the mean cost of a unit of load.
_RISE, _FALL = 2.0, 0.4
_EJECTIONS_PER_SITE = 40  # In one descent. Each looks at all the points of a site.
_NEXT, _PREVIOUS = range(2)


@inlined
def violation(load: float, lower: float, upper: float) -> float:
    """By how much a load lies outside its limits, if by more than rounding."""
    amount = max(load - upper, lower - load)
    return amount if amount > ROUNDING * load else 0.0


@inlined
def _waste(sites: Any, site: int, change: float) -> float:
    lower, upper, prices, penalties, held = sites
    load, price = held[site] + change, prices[site]
    unused = price * ((upper[site] if price > 0 else lower[site]) - load)
    return unused + (abs(price) + penalties[site]) * violation(load, lower[site], upper[site])


@inlined
def _link(members: Labels, i: int, head: int) -> None:
    """Put a point into the ring of a site's members. Rings have their heads after the rows of the points."""
    members[i, _NEXT], members[i, _PREVIOUS] = members[head, _NEXT], head
    members[members[head, _NEXT], _PREVIOUS] = i
    members[head, _NEXT] = i


@inlined
def _move(points: Any, held: Floats, members: Labels, changed: Any, clock: int, i: int, slot: int) -> None:
    options, _, loads, slots = points
    a, b = options[i, slots[i]], options[i, slot]
    members[members[i, _PREVIOUS], _NEXT] = members[i, _NEXT]
    members[members[i, _NEXT], _PREVIOUS] = members[i, _PREVIOUS]
    _link(members, i, len(loads) + b)
    held[a] -= loads[i]
    held[b] += loads[i]
    slots[i], changed[a], changed[b] = slot, clock, clock


@inlined
def _best_ejection(
    points: Any, sites: Any, members: Labels, wastes: Floats, i: int, b: int, budget: float
) -> tuple[int, int]:
    """The point and slot that best make room at `b` for point i, at a cost below `budget`; or −1."""
    options, priced, loads, slots = points
    a, best, best_slot = options[i, slots[i]], -1, -1
    left = _waste(sites, a, -loads[i])
    j = members[len(loads) + b, _NEXT]
    while j < len(loads):
        base = _waste(sites, b, loads[i] - loads[j]) - priced[j, slots[j]]
        for slot in range(priced.shape[1]):
            c, change = options[j, slot], base + priced[j, slot]
            if change - wastes[c] < budget and c != b:
                if c == a:
                    change += _waste(sites, a, loads[j] - loads[i])
                else:
                    change += left + _waste(sites, c, loads[j]) - wastes[c]
                if change < budget:
                    best, best_slot, budget = j, slot, change
        j = members[j, _NEXT]
    return best, best_slot


@compiled
def _descend(points: Any, sites: Any, members: Labels, changed: Any, clock: int, margin: float) -> int:
    """Make moves until none gains, at sites that changed since the last sweep. Gives the new clock."""
    (options, priced, loads, slots), held = points, sites[4]
    wastes, moved, n = np.empty(len(held)), True, len(loads)
    ejections = _EJECTIONS_PER_SITE * len(held)
    for site in range(len(held)):
        wastes[site] = _waste(sites, site, 0.0)
    while moved:
        moved, clock = False, clock + 1
        for step in range(n):
            i = (
                step + clock * 7919
            ) % n  # Each sweep starts elsewhere, so that all get their turn at ejections.
            for slot in range(priced.shape[1]):
                a, b = options[i, slots[i]], options[i, slot]
                budget = (
                    (wastes[a] + wastes[b]) * (1 - 1e-9) - margin - (priced[i, slot] - priced[i, slots[i]])
                )
                if not budget > 0 or a == b or max(changed[a], changed[b]) < clock - 1:
                    continue
                c = b
                if not _waste(sites, a, -loads[i]) + _waste(sites, b, loads[i]) < budget:
                    ejections -= 1
                    if ejections < 0:
                        continue
                    j, onward = _best_ejection(points, sites, members, wastes, i, b, budget)
                    if j < 0:
                        continue
                    c = options[j, onward]
                    _move(points, held, members, changed, clock, j, onward)
                _move(points, held, members, changed, clock, i, slot)
                for site in (a, b, c):
                    wastes[site] = _waste(sites, site, 0.0)
                moved = True
        moved &= clock % 64 > 0  # Rounding could otherwise keep a cycle of moves going.
    return clock


@compiled
def pack(
    options: Labels,
    costs: Floats,
    loads: Floats,
    lower: Floats,
    upper: Floats,
    prices: Floats,
    slots: Labels,
    rounds: int,
    hopeless: float,
) -> tuple[float, float]:
    """Improve `slots`, each point's choice among its options. Gives the load beyond limits, and the cost.

    The arguments are those of `transport`. The search ends early if the cost with penalties passes
    `hopeless`.
    """
    (n, m), k = costs.shape, len(prices)
    priced, own, members = np.empty((n, m)), slots.copy(), np.empty((n + k, 2), np.int32)
    held, penalties, usable, changed = np.empty(k), np.empty(k), np.empty(k), np.zeros(k, np.int64)
    for site in range(k):
        members[n + site, _NEXT] = members[n + site, _PREVIOUS] = n + site
        usable[site] = prices[site] if upper[site] < np.inf else min(prices[site], 0.0)
    for i in range(n):
        _link(members, i, n + options[i, own[i]])
        for slot in range(m):
            priced[i, slot] = costs[i, slot] + usable[options[i, slot]] * loads[i]
    best = _tally(options, costs, loads, lower, upper, own, held)
    scale = max(best[1], 1e-100)
    for site in range(k):
        penalties[site] = _FIRST_PENALTY * scale / max(loads.sum(), 1e-100)
    points, sites, clock = (options, priced, loads, own), (lower, upper, usable, penalties, held), 0
    for number in range(rounds):
        clock = _descend(points, sites, members, changed, clock, 1e-13 * scale)
        found = _tally(options, costs, loads, lower, upper, own, held)
        if found < best:
            best = found
            for i in range(n):
                slots[i] = own[i]
        penalized = found[1]
        for site in range(k):
            beyond = violation(held[site], lower[site], upper[site])
            penalized += beyond * (abs(usable[site]) + penalties[site])
            if beyond > 0 or found[0] == 0:
                # Uneven factors keep the search from going round in a circle.
                uneven = 0.75 + 0.5 * ((site + k * number) * 0.6180339887498949 % 1)
                penalties[site] = min(penalties[site] * uneven * (_RISE if beyond > 0 else _FALL), 1e150)
                changed[site] = clock
        if penalized > hopeless:
            break
    return best


@compiled
def _tally(
    options: Labels, costs: Floats, loads: Floats, lower: Floats, upper: Floats, slots: Labels, held: Floats
) -> tuple[float, float]:
    """Add up each site's load in `held`. Gives the load beyond limits, and the cost."""
    beyond, cost = 0.0, 0.0
    for site in range(len(held)):
        held[site] = 0.0
    for i in range(len(loads)):
        held[options[i, slots[i]]] += loads[i]
        cost += costs[i, slots[i]]
    for site in range(len(held)):
        beyond += violation(held[site], lower[site], upper[site])
    return beyond, cost
