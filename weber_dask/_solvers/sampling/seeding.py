"""Greedy opening and closing of centres.

A candidate for a further centre begins at a point that is badly served. In many dimensions that is a poor
place: two points of one cluster are √2 times as far from each other as from its middle, so a centre on a
point wins that point alone, and no descent moves it. There each candidate is also moved to the mean of the
points that it nearly wins.
"""

import heapq
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._kernels.groups import sort_by_label
from .sample import SearchSample

# A candidate is averaged over so many points, in turn. Each mean is less noisy, and so picks better ones.
_NEIGHBORHOODS = (6, 24)

# A seed saves less than it will once it has moved. Too many seeds are easier to mend than too few.
_SHARE_OF_PENALTY = 0.5
_PATIENCE = 4  # Rounds in which hardly a candidate is worth the penalty.
# A round adds a share of the centres that there are, so there are about log k rounds. In many dimensions a
# sweep takes as long for one candidate as for many, and they get less in each other's way.
_GROWTH, _WIDE_GROWTH, _FEWEST_WIDE_CANDIDATES = 0.5, 1.0, 8
_STEEP_FALL = 0.3
_NEIGHBORS = 6
_ROUGH_TOLERANCE = 1e-3


class Candidate(NamedTuple):
    place: Floats
    saving: float


class _Batch(NamedTuple):
    """Places that are measured in one sweep. A point counts only for the nearest of them."""

    places: Floats
    labels: Labels
    distances: Floats


def seed_centers(
    searched: SearchSample,
    rng: np.random.Generator,
    n_centers: int,
    *,
    start: Floats | None = None,
    penalty: float | None = None,
    tries: int = 5,
) -> Floats:
    """Open centres in rounds, each the best of about `tries` places drawn by weight times distance.

    It adds to `start` until there are `n_centers`, or until one more would save too little. When time is up,
    the centres that are still needed are drawn at once.
    """
    centers = searched.points[:0] if start is None else start
    costs, misses = searched.served(centers)[1], 0
    while len(searched) and len(centers) < n_centers and misses < _PATIENCE:
        if searched.deadline.has_passed and len(centers):
            missing = n_centers - len(centers) if penalty is None else 0
            rows = _drawn_once(searched.weights * costs, rng, missing)
            return np.concatenate([centers, searched.points[rows]])
        size = _round_size(searched, len(centers), n_centers)
        candidates = greedy_candidates(searched, _finite(searched, costs), rng, size, tries)
        taken = _until_steep_fall(islice(candidates, min(size, n_centers - len(centers))))
        if not taken:
            break
        if penalty is not None and len(centers):
            taken = [candidate for candidate in taken if candidate.saving > _SHARE_OF_PENALTY * penalty]
            misses = misses + 1 if len(taken) <= size // 20 else 0
        if taken:
            added = np.array([candidate.place for candidate in taken])
            centers, costs = np.concatenate([centers, added]), np.minimum(costs, searched.served(added)[1])
    return centers


def _drawn_once(odds: Floats, rng: np.random.Generator, size: int) -> Indices:
    """Rows drawn by their odds, without replacement. There are fewer than `size` if few odds are positive."""
    rows = np.flatnonzero(odds)
    return rows[np.argsort(rng.exponential(size=len(rows)) / odds[rows])[:size]]


def _round_size(searched: SearchSample, n_open: int, n_centers: int) -> int:
    if searched.is_wide and n_open:
        return max(int(_WIDE_GROWTH * n_open), min(_FEWEST_WIDE_CANDIDATES, n_centers))
    return max(int(_GROWTH * n_open), 1)


def _finite(searched: SearchSample, costs: Floats) -> Floats:
    """With no centre yet the costs are infinite. One large number in their place gives the same order."""
    if costs[0] < np.inf:
        return costs
    span = searched.served(searched.points[:1])[1].max()
    return np.full(len(costs), 4 * searched.metric.estimated_asymmetry * span or 1.0)


def _until_steep_fall(candidates: Iterator[Candidate]) -> list[Candidate]:
    """Where the savings fall steeply, the good candidates have run out. A fresh draw may find more."""
    taken: list[Candidate] = []
    for candidate in candidates:
        if taken and candidate.saving < _STEEP_FALL * taken[len(taken) // 2].saving:
            break
        taken.append(candidate)
    return taken


def greedy_candidates(
    searched: SearchSample, costs: Floats, rng: np.random.Generator, size: int, tries: int
) -> Iterator[Candidate]:
    """Draw `tries` batches of `size` places, and give them in the order in which greedy choice takes them.

    `costs` are what the points now cost for their weight, and must be finite. A candidate's saving assumes
    that those before it have opened.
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


def _greedily(searched: SearchSample, costs: Floats, batches: list[_Batch]) -> Iterator[Candidate]:
    """Savings only fall as centres open, so just the best candidate so far needs pricing again."""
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
            yield Candidate(batches[number].places[label], saving)


def close_centers(searched: SearchSample, centers: Floats, n_centers: int) -> Floats:
    """Close the centres that are missed least, until `n_centers` remain."""
    while len(centers) > n_centers:
        # Two centres that share a cluster are each missed little, so one that closes protects its neighbour.
        kept, protected = np.ones(len(centers), dtype=bool), set()
        for label in np.argsort(searched.losses(centers), kind="stable")[: len(centers) - n_centers]:
            if label not in protected:
                kept[label] = False
                distances = searched.metric.assign(centers, centers[label : label + 1])[1]
                protected.add(np.argmin(np.where(kept, distances, np.inf)))
        centers = centers[kept]
    return centers


def close_one(searched: SearchSample, centers: Floats, rng: np.random.Generator) -> Floats:
    """Close the centre that is missed least, and let its neighbours move."""
    closed = np.argmin(searched.losses(centers))
    place, centers = centers[closed : closed + 1], np.delete(centers, closed, axis=0)
    near = np.argsort(searched.metric.assign(centers, place)[1], kind="stable")[:_NEIGHBORS]
    rows = np.flatnonzero(np.isin(searched.served(centers)[0], near))
    centers[near] = searched.take(rows).improved(centers[near], rng, tolerance=_ROUGH_TOLERANCE)[0]
    return centers
