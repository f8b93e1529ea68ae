"""Greedy opening and closing of centres."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._arrays import Floats, Indices
from .offers import Offer, best_offers
from .search_sample import SearchSample

# A seed saves less than it will once it has moved. Too many seeds are easier to mend than too few.
_SHARE_OF_PENALTY = 0.5
_PATIENCE = 4  # Rounds in which hardly an offer is worth the penalty.
# A round adds a share of the centres that there are, so there are about log k rounds. In many dimensions a
# sweep takes as long for one offer as for many, and offers get less in each other's way.
_GROWTH, _WIDE_GROWTH, _FEWEST_WIDE_OFFERS = 0.5, 1.0, 8
_CLIFF = 0.3
_NEIGHBORS = 6
_ROUGH_TOLERANCE = 1e-3


def seeded(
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
            return np.concatenate(
                [centers, searched.points[_drawn_once(searched.weights * costs, rng, missing)]]
            )
        size = _round_size(searched, len(centers), n_centers)
        offers = best_offers(searched, _finite(searched, costs), rng, size, tries)
        taken = _until_cliff(islice(offers, min(size, n_centers - len(centers))))
        if not taken:
            break
        if penalty is not None and len(centers):
            taken = [offer for offer in taken if offer.saving > _SHARE_OF_PENALTY * penalty]
            misses = misses + 1 if len(taken) <= size // 20 else 0
        if taken:
            added = np.array([offer.place for offer in taken])
            centers, costs = np.concatenate([centers, added]), np.minimum(costs, searched.served(added)[1])
    return centers


def _drawn_once(odds: Floats, rng: np.random.Generator, size: int) -> Indices:
    """Rows drawn by their odds, without replacement. There are fewer than `size` if few odds are positive."""
    rows = np.flatnonzero(odds)
    return rows[np.argsort(rng.exponential(size=len(rows)) / odds[rows])[:size]]


def _round_size(searched: SearchSample, n_open: int, n_centers: int) -> int:
    if searched.is_wide and n_open:
        return max(int(_WIDE_GROWTH * n_open), min(_FEWEST_WIDE_OFFERS, n_centers))
    return max(int(_GROWTH * n_open), 1)


def _finite(searched: SearchSample, costs: Floats) -> Floats:
    """With no centre yet the costs are infinite. One large number in their place ranks the offers alike."""
    if costs[0] < np.inf:
        return costs
    span = searched.served(searched.points[:1])[1].max()
    return np.full(len(costs), 4 * searched.metric.lopsidedness * span or 1.0)


def _until_cliff(offers: Iterator[Offer]) -> list[Offer]:
    """Stop where the savings fall steeply: the good offers have run out, and a fresh draw may find more."""
    taken: list[Offer] = []
    for offer in offers:
        if taken and offer.saving < _CLIFF * taken[len(taken) // 2].saving:
            break
        taken.append(offer)
    return taken


def fewer(searched: SearchSample, centers: Floats, n_centers: int) -> Floats:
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


def one_fewer(searched: SearchSample, centers: Floats, rng: np.random.Generator) -> Floats:
    """Close the centre that is missed least, and let its neighbours move."""
    closed = np.argmin(searched.losses(centers))
    place, centers = centers[closed : closed + 1], np.delete(centers, closed, axis=0)
    near = np.argsort(searched.metric.assign(centers, place)[1], kind="stable")[:_NEIGHBORS]
    rows = np.flatnonzero(np.isin(searched.served(centers)[0], near))
    centers[near] = searched.take(rows).improved(centers[near], rng, tolerance=_ROUGH_TOLERANCE)[0]
    return centers
