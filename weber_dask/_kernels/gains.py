"""What a site gains from points that offer more than it costs to serve them. The lower bound rests on this.

A point's *excess* at a site is its multiplier less its cost there, and it adds weight × excess to the site's
gain if that is positive. With a *blur* s, the corner of that function is rounded from above between −s and s.
A point's *ratio* is its load over its weight.
"""

import numpy as np

from .._arrays import Floats, Indices, Labels
from .compiler import compiled, inlined, reordered
from .lanes import greater, lesser

_MOST_STEPS, _HALVINGS = 60, 16
_NEGLIGIBLE_SHARE = 1e-12


@inlined
def share_taken(excess: float, blur: float) -> float:
    """The slope of `positive_part`: from 0 at −blur up to 1 at +blur."""
    return lesser(greater(0.5 + excess / (2 * blur + 1e-300), 0.0), 1.0)


@inlined
def positive_part(excess: float, blur: float) -> float:
    """The greatest a·excess + blur·a·(1 − a) for a between 0 and 1, which is convex and rises."""
    share = share_taken(excess, blur)
    return share * (excess + blur * (1 - share))


@reordered
def _plain_gain(excesses: Floats, weights: Floats, blurs: Floats, n: int) -> float:
    gain = 0.0
    for i in range(n):
        gain += weights[i] * positive_part(excesses[i], blurs[i])
    return gain


@reordered
def _at_price(
    excesses: Floats, weights: Floats, blurs: Floats, ratios: Floats, n: int, capacity: float, price: float
) -> tuple[float, float, float]:
    """price × capacity plus the gain that is left after the price, and its two derivatives in the price."""
    gain, load, bend = 0.0, 0.0, 0.0
    for i in range(n):
        excess, blur, own_load = excesses[i] - price * ratios[i], blurs[i], weights[i] * ratios[i]
        gain += weights[i] * positive_part(excess, blur)
        load += own_load * share_taken(excess, blur)
        bend += own_load * ratios[i] / (2 * blur + 1e-300) * (abs(excess) < blur)
    return gain + price * capacity, capacity - load, bend


@compiled
def fill_capacity(
    excesses: Floats, weights: Floats, blurs: Floats, ratios: Floats, n: int, capacity: float, guess: float
) -> tuple[float, float]:
    """The most that the first n points give a site of this capacity, and the price that shows it.

    Every price gives a bound from above, so only the tightness depends on how the search ends.
    """
    if capacity == np.inf:
        return _plain_gain(excesses, weights, blurs, n), 0.0
    low, high = 0.0, 0.0
    low_value, low_slope, _ = _at_price(excesses, weights, blurs, ratios, n, capacity, low)
    if low_slope >= 0:
        return low_value, low
    for i in range(n):
        high = greater((excesses[i] + blurs[i]) / ratios[i], high) if ratios[i] > 0 else high
    high_value, high_slope, _ = _at_price(excesses, weights, blurs, ratios, n, capacity, high * (1 + 1e-15))
    price, value = guess, low_value
    for _ in range(_MOST_STEPS):
        # Where Newton's step is of no use, go to where the tangents at the two ends meet.
        meeting = low + (low_value - high_value + high_slope * (high - low)) / (high_slope - low_slope)
        price = price if low < price < high else lesser(greater(meeting, low), high)
        value, slope, bend = _at_price(excesses, weights, blurs, ratios, n, capacity, price)
        if abs(slope) <= 1e-10 * capacity or value - low_value - low_slope * (meeting - low) <= 1e-14 * value:
            return value, price
        if slope < 0:
            low, low_value, low_slope = price, value, slope
        else:
            high, high_value, high_slope = price, value, slope
        price -= slope / bend
    return (low_value, low) if low_value < high_value else (high_value, high)


@compiled
def measure_gains(
    starts: Indices,
    members: Labels,
    costs: Floats,
    multipliers: Floats,
    weights: Floats,
    blurs: Floats,
    ratios: Floats,
    capacities: Floats,
    prices: Floats,
    gains: Floats,
) -> None:
    """Each site's gain, from its run of pairs. `prices` holds guesses, and is given the prices found."""
    room = np.empty((4, len(multipliers)))
    excesses, own_weights, own_blurs, own_ratios = room[0], room[1], room[2], room[3]
    for site in range(len(gains)):
        own, own_costs = members[starts[site] : starts[site + 1]], costs[starts[site] : starts[site + 1]]
        for place in range(len(own)):
            i = np.uint32(own[place])
            excesses[place] = multipliers[i] - own_costs[place]
            own_weights[place], own_blurs[place] = weights[i], blurs[i]
        if capacities[site] < np.inf:
            for place in range(len(own)):
                own_ratios[place] = ratios[own[place]]
        gains[site], prices[site] = fill_capacity(
            excesses, own_weights, own_blurs, own_ratios, len(own), capacities[site], prices[site]
        )


@compiled
def add_service(
    starts: Indices,
    members: Labels,
    costs: Floats,
    multipliers: Floats,
    blurs: Floats,
    ratios: Floats,
    prices: Floats,
    openings: Floats,
    served: Floats,
) -> None:
    """Add the share of each point that the sites take, if each is open to the degree given."""
    for site in range(len(openings)):
        if openings[site] > _NEGLIGIBLE_SHARE:
            own, own_costs = members[starts[site] : starts[site + 1]], costs[starts[site] : starts[site + 1]]
            opening, price = openings[site], prices[site]
            for place in range(len(own)):
                i = np.uint32(own[place])
                excess = multipliers[i] - own_costs[place] - price * ratios[i]
                served[i] += opening * share_taken(excess, blurs[i])


@compiled
def keep_within(table: Floats, reach: Floats, ends: Indices, members: Labels, costs: Floats) -> None:
    """List, site by site, the entries of a table of sites by points that are within their point's reach."""
    count = 0
    for site in range(len(table)):
        row = table[site]
        for i in range(len(row)):
            members[count], costs[count] = i, row[i]
            count += row[i] <= reach[i]
        ends[site] = count


@compiled
def add_balanced_gains(
    pairs: tuple[Indices, Labels, Floats],
    points: tuple[Floats, Floats, Floats, Floats],
    openings: Floats,
    prices: Floats,
    rule: Floats,
    gains: Floats,
) -> float:
    """Choose a multiplier for each point, add what it gives each site, and return Σ weight × multiplier.

    `points` has weights, ratios, anchors and ceilings, and `pairs` are by point, complete up to the ceilings.
    `rule` is (base, rate, pull, highest). The multiplier u makes three things add up to 1: the shares taken
    by sites that are open to the degrees given, with the blur base + rate·u; the share left unserved at the
    cost `highest`; and pull·(u − anchor). The gains are exact whatever u is.
    """
    (starts, sites, costs), (weights, ratios, anchors, ceilings) = pairs, points
    base, rate, pull, highest = rule[0], rule[1], rule[2], rule[3]
    open_costs, degrees, offered = np.empty(len(gains)), np.empty(len(gains)), 0.0
    for i in range(len(weights)):
        n = 0
        for pair in range(starts[i], starts[i + 1]):
            open_costs[n], degrees[n] = costs[pair] + prices[sites[pair]] * ratios[i], openings[sites[pair]]
            n += degrees[n] > 1e-6
        low, high = 0.0, ceilings[i]
        for _ in range(_HALVINGS):
            u = 0.5 * (low + high)
            served = _times_served(u, base + rate * u, open_costs, degrees, n)
            served += share_taken(u - highest, base + rate * u) + pull * (u - anchors[i])
            low, high = (u, high) if served < 1 else (low, u)
        offered += weights[i] * high
        for pair in range(starts[i], starts[i + 1]):
            excess = high - costs[pair] - prices[sites[pair]] * ratios[i]
            gains[sites[pair]] += weights[i] * greater(excess, 0.0)
    return offered


@reordered
def _times_served(multiplier: float, blur: float, costs: Floats, degrees: Floats, n: int) -> float:
    served = 0.0
    for j in range(n):
        served += degrees[j] * share_taken(multiplier - costs[j], blur)
    return served
