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
    kept, keepers = np.full((m, n), np.nan), np.empty((m, n), np.int64)
    values, owners = np.empty(n), np.empty(n, np.int64)
    for label in range(len(costs)):
        row, price = costs[label], prices[label]
        for i in range(n):
            values[i], owners[i] = row[i] + ratios[i] * (price + tilts[i] * (label + 1)), label
        for place in range(min(m, label + 1)):
            held, holders = kept[place], keepers[place]
            for i in range(n):
                value, owner, old, holder = values[i], owners[i], held[i], holders[i]
                stays = old <= value
                held[i], holders[i] = old if stays else value, holder if stays else owner
                values[i], owners[i] = value if stays else old, owner if stays else holder
    for i in range(n):
        for place in range(m):
            labels[i, place], distances[i, place] = keepers[place, i], table[keepers[place, i], i]
