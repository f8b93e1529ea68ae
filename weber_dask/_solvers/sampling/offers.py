"""Places at which a further centre might open, and what each would save.

An offer begins at a point that is badly served. In many dimensions that is a poor place: two points of one
cluster are √2 times as far from each other as from its middle, so a centre on a point wins that point alone,
and no descent moves it. There each offer is also moved to the mean of the points that it nearly wins.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._summaries.groups import sort_by_label
from .search_sample import SearchSample

# How many points an offer is averaged over, step by step. Each mean is less noisy, and so picks better ones.
_NEIGHBORHOODS = (6, 24)


class Offer(NamedTuple):
    place: Floats
    saving: float


class _Batch(NamedTuple):
    """Places that are measured in one sweep. A point counts only for the nearest of them."""

    places: Floats
    labels: Labels
    distances: Floats


def best_offers(
    searched: SearchSample, costs: Floats, rng: np.random.Generator, size: int, tries: int
) -> Iterator[Offer]:
    """Draw `tries` batches of `size` places, and give them in the order in which greedy choice takes them.

    `costs` are what the points now cost for their weight, and must be finite. An offer's saving assumes that
    those before it have opened.
    """
    savings = np.maximum(costs - searched.min_costs, 0)
    batches: list[_Batch] = []
    for number in range(-(-tries // len(_NEIGHBORHOODS)) if searched.is_wide else tries):
        # In many dimensions all distances are nearly equal, and only the excess tells who is badly served.
        excess = searched.is_wide and number % 2 == 0 and savings.max() > (usual := np.median(savings))
        rows = _drawn(searched.weights * (np.maximum(savings - usual, 0) if excess else savings), rng, size)
        if len(rows):
            batches.append(_measured(searched, searched.points[rows]))
            if searched.is_wide:
                batches.append(_averaged(searched, costs, batches[-1]))
    return _greedily(searched, costs.copy(), batches)


def _drawn(odds: Floats, rng: np.random.Generator, size: int) -> Indices:
    totals = np.cumsum(odds)
    size = size if totals[-1] > 0 else 0
    return np.searchsorted(totals[:-1], rng.random(size) * totals[-1], side="right")


def _measured(searched: SearchSample, places: Floats) -> _Batch:
    return _Batch(places, *searched.nearest(places))


def _averaged(searched: SearchSample, costs: Floats, batch: _Batch) -> _Batch:
    """Move each place to the mean of the points that it wins, and of those that it comes closest to."""
    for count in _NEIGHBORHOODS:
        shortfalls = batch.distances - costs
        closest = np.argsort(shortfalls)
        order, bounds = sort_by_label(batch.labels[closest], len(batch.places))
        ranks = np.arange(len(order)) - np.repeat(bounds[:-1], np.diff(bounds))
        members = shortfalls < 0
        members[closest[order[ranks < count]]] = True
        batch = _measured(searched, searched.means(*batch, members))
    return batch


def _greedily(searched: SearchSample, costs: Floats, batches: list[_Batch]) -> Iterator[Offer]:
    """Savings only fall as centres open, so just the offer that was best so far needs pricing again."""
    unit, waiting, winnings = 1e-11 * searched.total(costs), [], []

    def rank(saving: float) -> int:
        return -int(saving / unit + 0.3)  # Rounding errors depend on the units, and must not settle ties.

    for number, (places, labels, unbounded) in enumerate(batches):
        distances = searched.costs(unbounded)
        won = np.flatnonzero(distances < costs)
        order, bounds = sort_by_label(labels[won], len(places))
        savings = np.bincount(labels[won], searched.weights[won] * (costs[won] - distances[won]), len(places))
        winnings.append((won[order], bounds, distances))
        waiting += [(rank(saving), number, label) for label, saving in enumerate(savings.tolist()) if saving]
    heapq.heapify(waiting)
    while waiting:
        _, number, label = heapq.heappop(waiting)
        won, bounds, distances = winnings[number]
        rows = won[bounds[label] : bounds[label + 1]]
        before = costs[rows]
        after = np.minimum(before, distances[rows])
        if not (saving := float((searched.weights[rows] * (before - after)).sum())) > 0:
            continue
        if waiting and rank(saving) > waiting[0][0]:
            heapq.heappush(waiting, (rank(saving), number, label))
        else:
            costs[rows] = after
            yield Offer(batches[number].places[label], saving)
