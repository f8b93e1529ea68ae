"""The whole answer on a sample: first the objective, and then the least total distance that keeps it."""

from collections.abc import Callable

import numpy as np

from .least_radius import cheapest_radius, least_radius
from .least_total import shortened
from .placement import Placement
from .study import Study
from .within_radius import enough_covered, fewest_covering, most_covered

Relaxation = Callable[[int | None], Placement]
"""Gives centres of least total distance, whatever they cover: that many, or as many as pay."""


def best_placement(study: Study, start: Placement, effort: float, relaxed: Relaxation | None) -> Placement:
    """Centres that are no worse than `start`. With no effort a search is made only to reach the share."""
    goal = study.goal
    start = study.extended(start, study.limits.fewest)
    if not study.limits.most or not (study.limits.most_new or len(study.closable)):
        return start
    placement = start
    if effort or goal.name == "worst" or study.rank(start).shortfall > 0:
        found = _method(study, effort)(study, start, effort or 0.1 * (goal.name != "worst"))
        placement = study.best(start, study.extended(found, study.limits.fewest))
    if study.rank(placement).shortfall > 0:
        return placement
    distances = study.distances(placement)
    radius = study.reach(distances, study.allowance) if goal.name == "worst" else goal.radius
    allowance = study.allowance
    if goal.name == "coverage":
        allowance = study.beyond(distances, radius) * (1 + 1e-13)
    # Where a sample only estimates the objective, to settle its ties would cost some of the true one.
    if not (0 < radius < np.inf and (study.sample.complete or goal.name == "total" or allowance == 0)):
        return placement
    starts, is_open = [placement], goal.name == "total" or (goal.name == "coverage" and allowance == 0)
    if relaxed is not None and is_open and len(placement):
        starts.append(
            relaxed(None if study.problem.seeks_cheapest_k and goal.name == "total" else len(placement))
        )
    effort *= 1.0 if goal.name == "total" else 0.05
    placement = study.best(*(shortened(study, each, radius, allowance, effort) for each in starts))
    if goal.name == "total" and study.rank(placement).total == np.inf:
        placement = shortened(study, _reaching_all(study, placement), radius, allowance, effort)
    return placement


def _reaching_all(study: Study, placement: Placement) -> Placement:
    """With the further sites that give every point a way, as the total needs, and without any to spare."""
    placement = study.extended(placement, study.limits.most, lambda each: each.max() < np.inf)
    for place in reversed(range(len(placement) * study.problem.seeks_fewest)):
        fewer = placement[np.arange(len(placement)) != place]
        if (rank := study.rank(fewer)).shortfall == 0 and rank.total < np.inf:
            placement = fewer
    return placement


def _method(study: Study, effort: float) -> Callable[[Study, Placement, float], Placement]:
    goal = study.goal
    if goal.name == "worst":
        return cheapest_radius if goal.is_priced else least_radius
    if study.problem.seeks_fewest:
        return fewest_covering
    return most_covered if goal.name == "coverage" and effort else enough_covered
