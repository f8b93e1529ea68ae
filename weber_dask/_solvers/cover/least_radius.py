"""The least radius within which all the weight, or a share of it, can be covered."""

import heapq

import numpy as np

from .coverer import Coverer, Question
from .placement import Placement
from .recentering import enclosing
from .study import Study

# For each stage, the share by which it tries to shrink the radius, and its share of the effort.
# When a stage fails, the next takes over.
_STAGES = ((0.15, 0.03), (0.04, 0.05), (0.012, 0.15), (0.004, 0.3), (0.0, 1.0))
_MOST_SEARCHES = 24
_MOST_RECENTERINGS = 6
# Free centres can always gain something in the last digits, so a smaller gain is not sought.
_LEAST_GAIN = 1e-5


def least_radius(study: Study, start: Placement, effort: float) -> Placement:
    """Cover within ever smaller radii, for as long as that succeeds. With no effort the centres only move."""
    coverer, limits = Coverer(study), study.limits
    best = _tightened(coverer, start, 1e-3)
    radius, floor = _radius(study, best), study.reach(study.least_distances, study.allowance)
    for share, part in _STAGES if effort else ():
        # Small gains at full effort are slow, so the last stages get fewer searches.
        for _ in range(int(_MOST_SEARCHES * max(effort, 1) ** 0.5)):
            if radius <= floor:
                break
            smaller = radius * (1 - max(share, _LEAST_GAIN * study.is_free))
            target = max(np.nextafter(smaller, 0) if radius < np.inf else _finite_radius(study), floor)
            found = coverer.answer(Question(target, study.allowance, limits), best, effort * part)
            found = _tightened(coverer, found, max(share / 30, 1e-7))
            reached, before = _radius(study, found), radius
            if reached < radius:
                best, radius = found, reached
            if not reached <= (target + before) / 2 or reached == before:
                break
    return _tightened(coverer, best, 1e-10)


def cheapest_radius(study: Study, start: Placement, effort: float) -> Placement:
    """The least radius at its rate plus the costs of the sites, by bisection with bounds.

    Costs fall as the radius grows. So between two radii nothing beats the smaller with the larger's costs.
    """
    coverer, goal, rate = Coverer(study), study.goal, study.problem.rate
    floor = study.reach(study.least_distances, study.allowance)
    best = _tightened(coverer, start, 1e-7)
    # Intervals of radii, each with its bound and the least costs at its upper end.
    intervals = [(0.0, floor, min(study.rank(best).money / rate, _finite_radius(study)), 0.0)]
    for turn in range(2 * _MOST_SEARCHES if effort else 0):
        if not intervals or intervals[0][0] > study.rank(best).money:
            break
        _, low, high, costs = heapq.heappop(intervals)
        target = (low + high) / 2 if turn % 2 else high
        question = Question(max(target, 1e-100), study.allowance, study.limits, 0.0, False)
        found = coverer.answer(question, best, effort / 8)
        parts = [(np.nextafter(target, np.inf), high, costs)]
        if coverer.holds(question, found):
            found = _tightened(coverer, found, 1e-7)
            below = np.nextafter(min(_radius(study, found), target) * (1 - _LEAST_GAIN * study.is_free), -1)
            best, parts = study.best(best, found), [*parts, (low, below, goal.costs(found.ids).sum())]
        for low, high, costs in parts:
            if low <= high:
                heapq.heappush(intervals, (rate * low + costs, low, high, costs))
    return _tightened(coverer, best, 1e-10)


def _radius(study: Study, placement: Placement) -> float:
    return study.reach(study.distances(placement), study.allowance)


def _finite_radius(study: Study) -> float:
    """A radius within which every way from a point to a site lies."""
    sites = study.closable + study.places
    if not study.metric.is_discrete:
        return np.inf
    embedded = study.metric.embed_centers(sites.centers)
    tables = (
        study.metric.table(rows, embedded) for rows in np.array_split(study.points, len(study) // 256 + 1)
    )
    fixed = study.fixed_distances
    return max(float(table[table < np.inf].max(initial=0.0)) for table in (fixed, *tables))


def _tightened(coverer: Coverer, placement: Placement, precision: float) -> Placement:
    """Enclose the points that count, and give them to their nearest centres again, while the radius falls."""
    study = coverer.study
    if not placement.is_free.any():
        return placement
    others, distances = study.distances(placement[~placement.is_free]), study.distances(placement)
    radius = study.reach(distances, study.allowance)
    # Of many points only the outer ones can matter. Those that a move leaves out are added.
    taken = np.full(len(study), len(study) <= 5000) | coverer.watched
    for _ in range(_MOST_RECENTERINGS):
        counted = np.flatnonzero((distances <= radius) & (others > distances))
        taken[counted[distances[counted] > 0.8 * radius]] = True
        moved = enclosing(study, placement, counted[taken[counted]], precision)
        after = study.distances(moved)
        reached, missed = (
            study.reach(after, study.allowance),
            (after > radius) & (distances <= radius) & ~taken,
        )
        taken |= missed
        gain = radius - reached
        if gain > 0:
            placement, distances, radius = moved, after, reached
        if gain <= 3 * precision * radius and not missed.any():
            break
    return placement
