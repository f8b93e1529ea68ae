"""Opening, closing and swapping sites, on lists of what each point would pay at the sites near it.

A *list* is a tuple (starts, indices, costs), as in a compressed sparse matrix. `by_point` has each point's
sites, cheapest first, and `by_site` has each site's points. A point with no open site on its list pays its
`fallback`. The number of sites, m, stands for "no site".
"""

from typing import Any

import numpy as np

from .._arrays import Floats, Indices, Labels, Mask
from .compiler import compiled, inlined

_MOST_DESCENTS = 200  # Rounding could otherwise let two equal sites take turns for ever.


@compiled
def sort_lists(starts: Indices, indices: Labels, costs: Floats) -> None:
    """Put each list in the order of its costs, in place."""
    for row in range(len(starts) - 1):
        start, stop = starts[row], starts[row + 1]
        order = np.argsort(costs[start:stop], kind="mergesort")
        old_indices, old_costs = indices[start:stop].copy(), costs[start:stop].copy()
        for place in range(stop - start):
            indices[start + place], costs[start + place] = old_indices[order[place]], old_costs[order[place]]


@compiled
def add_up_offers(by_point: Any, multipliers: Floats, offers: Floats) -> None:
    """Each point offers a site what is left of its multiplier after the cost of going there."""
    starts, sites, costs = by_point
    for point in range(len(multipliers)):
        for place in range(starts[point], starts[point + 1]):
            if costs[place] >= multipliers[point]:
                break
            offers[sites[place]] += multipliers[point] - costs[place]


@compiled
def count_affordable(by_site: Any, chosen: Indices, multipliers: Floats, counts: Floats) -> None:
    """For each point, how many of the chosen sites cost less than its multiplier."""
    starts, points, costs = by_site
    for site in chosen:
        for place in range(starts[site], starts[site + 1]):
            counts[points[place]] += costs[place] < multipliers[points[place]]


@inlined
def _serve(point: int, by_point: Any, fallbacks: Floats, is_open: Mask, served: Any) -> None:
    """Find a point's two cheapest open sites, and keep `losses`, the cost of closing each site, in step."""
    starts, sites, costs = by_point
    nearest, first, second, losses = served
    losses[nearest[point]] -= second[point] - first[point]
    site, least, next_least = len(is_open), fallbacks[point], fallbacks[point]
    for place in range(starts[point], starts[point + 1]):
        if is_open[sites[place]]:
            if site < len(is_open):
                next_least = costs[place]
                break
            site, least = sites[place], costs[place]
    nearest[point], first[point], second[point] = site, least, next_least
    losses[site] += next_least - least


@inlined
def _add_up_losses(served: Any) -> float:
    """Work out `losses` afresh, as rounding errors pile up in them. Gives a gain too small to believe."""
    nearest, first, second, losses = served
    total = 0.0
    for site in range(len(losses)):
        losses[site] = 0.0
    for point in range(len(nearest)):
        losses[nearest[point]] += second[point] - first[point]
        total += second[point]
    return 1e-14 * total


@inlined
def _price_opening(site: int, by_site: Any, served: Any, extras: Floats, touched: Labels) -> Any:
    """What opening a site saves. Then closing another costs its `extras` less: so for `touched` sites."""
    starts, points, costs = by_site
    nearest, first, second, _ = served
    saving, n_touched = 0.0, 0
    for place in range(starts[site], starts[site + 1]):
        point, cost = points[place], costs[place]
        saving += max(first[point] - cost, 0.0)
        extra, other = max(second[point] - max(cost, first[point]), 0.0), nearest[point]
        touched[n_touched] = other
        n_touched += (extras[other] == 0) & (extra > 0)
        extras[other] += extra
    return saving, n_touched


@compiled
def anneal(
    by_point: Any, by_site: Any, fallbacks: Floats, sites: Any, limits: Any, is_open: Mask, slacks: Floats
) -> float:
    """Go round the sites, and make the best move of each if it costs less than its slack. Gives the cost.

    Each row of `slacks` is one round. The last row is repeated until nothing moves, so it must be 0.
    A closed site opens, alone or in place of another, and an open one closes. `is_open` changes in place.
    """
    opening_costs, is_new = sites
    fewest, most, most_new = limits
    n, m = len(fallbacks), len(is_open)
    first, second, losses = np.zeros(n), np.zeros(n), np.zeros(m + 1)
    served = np.full(n, m, np.int32), first, second, losses
    extras, touched = np.zeros(m + 1), np.empty(m + 3, np.int32)
    idlest = np.empty(2, np.int32)  # Of the existing open sites and of the new, the cheapest to close.
    for point in range(n):
        _serve(point, by_point, fallbacks, is_open, served)
    for turn in range(len(slacks) + _MOST_DESCENTS):
        n_open = n_new = n_moves = 0
        noise = _add_up_losses(served)
        idlest[0] = idlest[1] = m
        for site in range(m):
            if is_open[site]:
                n_open, n_new, rival = n_open + 1, n_new + is_new[site], idlest[int(is_new[site])]
                if rival == m or losses[site] - opening_costs[site] < losses[rival] - opening_costs[rival]:
                    idlest[int(is_new[site])] = site
        for site in range(m):
            opened, closed, change = m, m, np.inf
            if not is_open[site]:
                saving, n_touched = _price_opening(site, by_site, served, extras, touched)
                has_room = n_new + is_new[site] <= most_new
                opened, change = site, 0.0 if has_room and n_open < most else np.inf
                touched[n_touched], touched[n_touched + 1] = idlest[0], idlest[1]
                for other in touched[: n_touched + 2]:
                    if other < m and is_open[other] and (has_room or is_new[other]):
                        loss = losses[other] - extras[other] - opening_costs[other]
                        if loss < change:
                            closed, change = other, loss
                    extras[other] = 0.0
                change += opening_costs[site] - saving
            elif n_open > fewest:
                closed, change = site, losses[site] - opening_costs[site]
            if not change + noise < slacks[min(turn, len(slacks) - 1), site]:
                continue
            n_moves += 1
            for moved, step in ((np.int64(opened), 1), (np.int64(closed), -1)):
                if moved < m:
                    is_open[moved], n_open, n_new = step > 0, n_open + step, n_new + step * is_new[moved]
                    for place in range(by_site[0][moved], by_site[0][moved + 1]):
                        if by_site[2][place] <= second[by_site[1][place]]:
                            _serve(by_site[1][place], by_point, fallbacks, is_open, served)
        if n_moves == 0 and turn >= len(slacks) - 1:
            break
    cost = 0.0
    for point in range(n):
        cost += first[point]
    for site in range(m):
        cost += opening_costs[site] * is_open[site]
    return cost
