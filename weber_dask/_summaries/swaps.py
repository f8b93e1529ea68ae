"""The summary for choosing among listed sites: the price of every swap."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._blocks import Block
from .assignment import Assignment, embedded_points, weights_of

_PAIRS_AT_ONCE = 3_000_000
_MOST_DENSE_ENTRIES = 1 << 16


class SwapPrices(NamedTuple):
    """Opening site j and closing centre l lowers the cost by savings[j] − losses[l] + extras[l, j]."""

    savings: Floats
    losses: Floats
    extras: Any
    """As in the fast interchange of Resende and Werneck. An array, which is sparse if it is large."""


@dataclass(frozen=True, eq=False)
class PriceSwaps:
    """Asks what every swap of a centre for one of `sites` would save, from each row's two nearest centres."""

    assignment: Assignment
    sites: Floats
    """Embedded."""
    big_m: float
    """The cost of leaving a row with no centre that it can reach. Rows that have none now are left out."""

    def measure(self, block: Block) -> SwapPrices:
        metric, centers, weights = self.assignment.metric, self.assignment.embedded_centers, weights_of(block)
        points, k = embedded_points(metric, block), len(centers)
        labels, first, second = metric.two_nearest(points, centers)
        first, second = (np.minimum(distances, self.assignment.max_cost) for distances in (first, second))
        counted = (weights > 0) & (first < np.inf)
        first, second = np.where(counted, first, 0.0), np.where(counted, second, 0.0)
        margins = np.where(second < np.inf, weights * (second - first), self.big_m)
        savings, extras = np.zeros(len(self.sites)), []
        # A site is nearer than a row's second centre with a chance of about 2 in k.
        for rows, columns in _parts(len(points), len(self.sites), _PAIRS_AT_ONCE * max(k // 3, 1)):
            starts, sites, distances = metric.pairs_within(points[rows], self.sites[columns], second[rows])
            weight, paid, margin, label = (
                np.repeat(own[rows], np.diff(starts)) for own in (weights, first, margins, labels)
            )
            changes, sites = weight * (distances - paid), sites + columns.start
            savings += np.bincount(sites, np.maximum(-changes, 0), len(savings))
            extras.append(self._added_up(np.maximum(margin - np.maximum(changes, 0), 0), label, sites))
        return SwapPrices(
            savings,
            np.bincount(labels, margins, k).astype(np.float64),
            sum(extras[1:], extras[0]),
        )

    def merge(self, left: SwapPrices, right: SwapPrices) -> SwapPrices:
        return SwapPrices(*(one + other for one, other in zip(left, right, strict=True)))

    def _added_up(self, values: Floats, labels: Any, sites: Any) -> Any:
        k, m = len(self.assignment.centers), len(self.sites)
        if k * m <= _MOST_DENSE_ENTRIES:
            return np.bincount(labels * m + sites, values, k * m).reshape(k, m)
        from scipy.sparse import coo_array

        return coo_array((values, (labels, sites)), (k, m)).tocsr()


def _parts(n_points: int, n_sites: int, most_pairs: int) -> list[tuple[slice, slice]]:
    """Slices of the points and of the sites. The fewer are cut, as searches along roads start from those."""
    step, everyone = most_pairs // max(n_points, n_sites) + 1, slice(0, None)
    cuts = [slice(start, start + step) for start in range(0, max(min(n_points, n_sites), 1), step)]
    return [(cut, everyone) if n_points < n_sites else (everyone, cut) for cut in cuts]
