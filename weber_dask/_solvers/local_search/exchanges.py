"""Moving many centres at once, from where they are hardly missed to where they save more."""

from itertools import takewhile

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._summaries.groups import sort_by_label
from ..sampling.offers import best_offers
from ..sampling.search_sample import SearchSample
from ..sampling.seeding import fewer

_MOST_EXCHANGES = 8
# It is divided by the dimension: the more columns, the less the costs of good and bad answers differ.
_TOLERANCE = 1e-2
# Once the neighbours have moved, a closing may cost half as much as it seems to, and an opening save double.
_CLEAR_MARGIN = 3.0
# A centre is starved if it has less than this share of the mean number of points in a cluster.
_STARVED_SHARE = 0.15
_NUDGE = 1e-3


def _tolerance(searched: SearchSample) -> float:
    return _TOLERANCE / int(searched.points.shape[1])


def is_clear_cut(
    searched: SearchSample, centers: Floats, rng: np.random.Generator, penalty: float | None
) -> bool:
    """Whether every centre would be missed far more than any other place saves, so that no move can pay."""
    if not len(centers):
        return False
    offers = best_offers(searched, searched.served(centers)[1], rng, max(len(centers), 32), tries=3)
    gain = _CLEAR_MARGIN * next((offer.saving for offer in offers), 0.0)
    loss = searched.losses(centers).min() / _CLEAR_MARGIN
    return bool(gain <= loss if penalty is None else gain <= penalty <= loss)


def exchanged(searched: SearchSample, centers: Floats, rng: np.random.Generator) -> Floats:
    """Move centres that are hardly missed to places that save more, many at a time, while that pays."""
    centers, cost = searched.improved(centers, rng, tolerance=_tolerance(searched))
    for _ in range(_MOST_EXCHANGES if len(centers) else 0):
        if searched.deadline.has_passed:
            break
        offers = best_offers(searched, searched.served(centers)[1], rng, len(centers), tries=3)
        pairs = zip(offers, np.sort(searched.losses(centers)), strict=False)
        added = [offer.place for offer, _ in takewhile(lambda pair: pair[0].saving > pair[1], pairs)]
        if not added:
            break
        trial = fewer(searched, np.concatenate([centers, added]), len(centers))
        trial, found = searched.improved(trial, rng, tolerance=_tolerance(searched))
        if not found < cost * (1 - 1e-9):
            break
        centers, cost = trial, found
    return centers


def starved(counts: Indices) -> Mask:
    """Which centres serve almost no points."""
    return counts < _STARVED_SHARE * counts.sum() / max(len(counts), 1)


def rebalanced(searched: SearchSample, centers: Floats, rng: np.random.Generator) -> Floats:
    """Use starved centres to halve the costliest clusters, where that saves more than they do now.

    In many dimensions the mean of a large cluster is nearer to most points than the mean of a small one,
    which is noisier. So a centre that falls behind loses its points, and a small offer cannot win any.
    """
    for _ in range(_MOST_EXCHANGES):
        if searched.deadline.has_passed:
            break
        labels, costs = searched.served(centers)
        order, bounds = sort_by_label(labels, len(centers))
        # A centre fitted to a few sampled points saves about one point's cost on them, and none on others.
        illusions = np.zeros(len(centers))
        np.maximum.at(illusions, labels, searched.weights * searched.min_costs)
        losses, spare = searched.losses(centers) - illusions, starved(np.diff(bounds))
        totals = np.where(spare, 0.0, np.bincount(labels, searched.weights * costs, len(centers)))
        givers = [label for label in np.argsort(losses, kind="stable") if spare[label]]
        trial, limit = centers.copy(), searched.total(costs)
        for giver, taker in zip(givers, np.argsort(-totals, kind="stable"), strict=False):
            if totals[taker] > 0:
                halves, cost = _halved(
                    searched.take(order[bounds[taker] : bounds[taker + 1]]), centers[taker], rng
                )
                if totals[taker] - cost > losses[giver]:
                    trial[[giver, taker]], limit = halves, limit + illusions[giver]
        if np.array_equal(trial, centers):
            break
        trial, cost = searched.improved(trial, rng, tolerance=_tolerance(searched))
        if not cost < limit:
            break
        centers = trial
    return centers


def _halved(cluster: SearchSample, center: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
    """Two centres for a cluster, from a cut through its centre that faces a random point."""
    step, metric = _NUDGE * (cluster.points[rng.integers(len(cluster))] - center), cluster.metric
    start = metric.move(metric.restore(np.array([center, center])), np.array([step, -step]))
    return cluster.improved(metric.embed(start), rng, tolerance=_tolerance(cluster))
