"""Each point's cheapest few centres, once prices are added.

Tables here have a row for each centre, so that the inner loops run over the points and are vectorised.
"""

import numpy as np

from ..._arrays import Floats, Labels
from ..compiler import compiled
from ..lanes import WIDTH, get_within, greater, if_less, lesser, spread, store
from ..pointers import at


@compiled
def rank_cheapest(
    costs: Floats, ratios: Floats, prices: Floats, tilts: Floats, numbers: Floats, labels: Labels
) -> None:
    """Fill each point's row of `labels` with distinct centres, the cheapest first and ties to the lowest.

    At centre j, point i pays costs[j, i] + ratios[i] × (prices[j] + tilts[i] × numbers[j]).
    """
    n, m = labels.shape
    # NaN loses every comparison below, even against an infinite cost, and so marks an empty place.
    kept, keepers = np.full((m, n), np.nan), np.empty((m, n), np.int64)
    values, owners = np.empty(n), np.empty(n, np.int64)
    for label in range(len(costs)):
        row, price, number = costs[label], prices[label], numbers[label]
        for i in range(n):
            values[i], owners[i] = row[i] + ratios[i] * (price + tilts[i] * number), label
        for place in range(min(m, label + 1)):
            held, holders = kept[place], keepers[place]
            for i in range(n):
                value, owner, old, holder = values[i], owners[i], held[i], holders[i]
                stays = old <= value
                held[i], holders[i] = old if stays else value, holder if stays else owner
                values[i], owners[i] = value if stays else old, owner if stays else holder
    for i in range(n):
        for place in range(m):
            labels[i, place] = keepers[place, i]


@compiled
def rank_two_cheapest(
    costs: Floats, ratios: Floats, prices: Floats, tilts: Floats, numbers: Floats, labels: Labels
) -> None:
    """`rank_cheapest` for the two that a pass needs. They stay in registers, which is far faster."""
    n, zero = len(labels), spread(0.0)
    found = np.empty((2, n + WIDTH), np.int32)
    for start in range(0, n, WIDTH):
        ratio, tilt = get_within(at(ratios, 0), start, n, zero), get_within(at(tilts, 0), start, n, zero)
        first, second, winner, runner_up = spread(np.inf), spread(np.inf), zero, zero
        for label in range(len(costs)):
            cost = get_within(at(costs, label * n), start, n, zero)
            value = cost + ratio * (spread(prices[label]) + tilt * spread(numbers[label]))
            runner_up = if_less(value, first, winner, if_less(value, second, label, runner_up))
            winner = if_less(value, first, label, winner)
            first, second = lesser(value, first), lesser(greater(value, first), second)
        store(at(found, start), winner, WIDTH)
        store(at(found, n + WIDTH + start), runner_up, WIDTH)
    for i in range(n):
        # The two are equal only if both are 0, because no other centre has a finite cost.
        labels[i, 0], labels[i, 1] = found[0, i], found[1, i] + (found[0, i] == found[1, i])
