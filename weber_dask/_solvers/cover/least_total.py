"""Lowering the total distance of a placement while enough of the weight stays within a radius."""

import math

import numpy as np

from ..._kernels.covering import CoverCounts
from ..._kernels.exchange import ExchangeTerms, Nearby, exchange_sites
from .placement import Placement
from .recentering import drawn_in, trading_cover
from .study import Study
from .thinning import n_rows_beside, near_pairs, room, some_places, some_rows

# Pairs that the annealing looks at for a unit of effort, and how often at most it looks at each.
_WORK, _MOST_SWEEPS = 2e8, 2000
_ALL_PAIRS = 200_000
_MOST_DESCENTS = 8


def shortened(
    study: Study, placement: Placement, radius: float, allowance: float, effort: float
) -> Placement:
    """Swap sites and move free centres in turn. With no effort the centres only move."""
    for turn in range(3 if study.is_free else 2):
        before = placement
        if effort:
            placement = study.best(
                placement, _exchanged(study, placement, radius, allowance, effort, is_close=turn > 0)
            )
        if placement.is_free.any():
            placement = _moved(study, placement, radius, allowance)
        if placement is before or not effort:
            break
    return placement


def _moved(study: Study, placement: Placement, radius: float, allowance: float) -> Placement:
    if study.goal.name == "total" and allowance > 0:
        placement = trading_cover(study, placement, radius)
    precision, rank = 1e-8 if len(study) < 20_000 and study.sample.complete else 1e-4, study.rank(placement)
    for _ in range(_MOST_DESCENTS if len(study) < 20_000 else 2):
        moved = drawn_in(study, placement, radius, allowance, precision)
        if not (new := study.rank(moved)) < rank:
            break
        placement, rank, earlier = moved, new, rank
        if rank.shortfall == earlier.shortfall and rank.total > earlier.total * (1 - 1e-5):
            break
    return placement


def _exchanged(
    study: Study, placement: Placement, radius: float, allowance: float, effort: float, *, is_close: bool
) -> Placement:
    goal, rng = study.goal, study.rng
    pool, nearby = _nearby(study, placement, radius, allowance, is_close=is_close)
    costs, limits = goal.costs(pool.ids), study.limits
    if study.problem.seeks_fewest:
        limits = CoverCounts(len(placement), len(placement), limits.most_new)
    # If the total distance is the objective, site costs are added to it. If it only settles ties between
    # equally good covers, site costs may not rise.
    budget, cost_rate = float(costs[: len(placement)].sum()) * (1 + 1e-13), 0.0
    if goal.name == "total":
        budget, cost_rate = math.inf, 1 / study.problem.rate
    terms = ExchangeTerms(float(radius), float(allowance), float(goal.max_cost), budget, cost_rate)
    sweep = len(nearby.points) + len(pool) * (2 * len(placement) + 20)
    work = min(_WORK * effort, _MOST_SWEEPS * sweep * max(effort, 1))
    descent = 30.0 * sweep + 30.0 * len(placement) * len(nearby.weights), 0.0
    chosen, k = np.arange(len(pool) + 1), len(placement)
    for limit, heat in (descent, (work / 4, 0.3), (work / 4, 0.03), (work / 2, 0.01), descent):
        k = exchange_sites(
            nearby, terms, (costs, study.is_new(pool.ids)), limits, limit, heat, chosen, k, rng
        )
    return pool[chosen[:k]]


def _nearby(
    study: Study, placement: Placement, radius: float, allowance: float, *, is_close: bool
) -> tuple[Placement, Nearby]:
    """The places to choose from, `placement` first, and the points near each."""
    metric, reach = study.metric, np.full(len(study), np.inf)
    if allowance == 0 and study.rank(placement).shortfall == 0:
        reach[:] = radius
    elif len(study) * len(study.places) > _ALL_PAIRS and len(placement):
        # One swap leaves a point no farther than from its second nearest centre.
        reach = np.maximum(
            1.2 * metric.two_nearest(study.points, metric.embed_centers(placement.centers))[2], radius
        )
    reach = np.minimum(reach, study.fixed_distances)
    product = room(study, reach)
    # A share that holds on a subset of the points may not hold on all, so drop places before points.
    n_places = min(len(study.places), (10 if is_close or allowance == 0 else 100) * (len(placement) + 5))
    size = len(study) if allowance == 0 or is_close else n_rows_beside(n_places, product)
    rows, weights = some_rows(study, study.weights, size)
    pool = some_places(
        study, placement, max(math.ceil(product / len(rows)), len(placement)), 0.7 if is_close else 0.3, rows
    )
    pairs = near_pairs(study, rows, pool, reach[rows]).tocsc()
    # A point that loses all its listed sites is somewhere beyond its reach, or has no way to any site.
    far = 1e3 * max(pairs.data.max(initial=0.0), radius) + 1e-100
    fallbacks = np.minimum(np.minimum(1.5 * reach + 1e-100, far), study.fixed_distances)[rows]
    lists = pairs.indptr.astype(np.int64), pairs.indices.astype(np.int32, copy=False), pairs.data
    return pool, Nearby(*lists, weights, fallbacks)
