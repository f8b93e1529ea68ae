"""Each point's cheapest few centres, once prices are added.

Tables here have a row for each centre, so that the inner loops run over the points and are vectorised.
"""

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..compiler import compiled
from ..traversal import find_nearest


@compiled
def fill_distances(routines: Indices, points: Floats, centers: Floats, table: Floats) -> None:
    unused = np.empty(len(points), np.int32)
    for label in range(len(centers)):
        find_nearest(routines, points, centers[label : label + 1], unused, table[label])


@compiled
def rank_cheapest(
    tables: tuple[Floats, Floats],
    ratios: Floats,
    prices: Floats,
    tilts: Floats,
    labels: Labels,
    distances: Floats,
) -> None:
    """Fill each point's row of `labels` with distinct centres, the cheapest first and ties to the lowest.

    `tables` are the costs and the distances. At centre j, point i pays its cost plus
    ratios[i] × (prices[j] + tilts[i] × (j + 1)).
    """
    (costs, table), (n, m) = tables, labels.shape
    # NaN loses every comparison below, even against an infinite cost, and so marks an empty place.
    kept, keepers, values = np.full((m, n), np.nan), np.empty((m, n), np.int32), np.empty(n)
    for label in range(len(costs)):
        row, price, number = costs[label], prices[label], np.int32(label)
        for i in range(n):
            values[i] = row[i] + ratios[i] * (price + tilts[i] * (label + 1))
        # A step of an insertion sort, from the last place to the first.
        for place in range(min(m - 1, label), 0, -1):
            held, holders, above, uppers = kept[place], keepers[place], kept[place - 1], keepers[place - 1]
            for i in range(n):
                value, own, holder, higher, upper = values[i], held[i], holders[i], above[i], uppers[i]
                holder, own = holder if own <= value else number, own if own <= value else value
                holders[i], held[i] = upper if value < higher else holder, higher if value < higher else own
        held, holders = kept[0], keepers[0]
        for i in range(n):
            value, own, holder = values[i], held[i], holders[i]
            holders[i], held[i] = holder if own <= value else number, own if own <= value else value
    for i in range(n):
        for place in range(m):
            labels[i, place], distances[i, place] = keepers[place, i], table[keepers[place, i], i]
