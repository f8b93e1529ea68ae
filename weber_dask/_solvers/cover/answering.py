"""The whole answer on a sample: first the objective, and then the least total distance that keeps it."""

from collections.abc import Callable

import numpy as np

from .layout import Placement
from .least_radius import cheapest_radius, least_radius
from .shortening import shortened
from .study import Study
from .within_radius import enough_covered, fewest_covering, most_covered

Relaxation = Callable[[int | None], Placement]
"""Gives centres of least total distance, whatever they cover: that many, or as many as pay."""


def answered(study: Study, start: Placement, effort: float, relaxed: Relaxation | None) -> Placement:
    """Centres that are no worse than `start`. With no effort a search is made only to reach the share."""
    goal = study.goal
    start = study.extended(start, study.limits.fewest)
    if not study.limits.most or not (study.limits.most_new or len(study.closable)):
        return start
    layout = start
    if effort or goal.name == "worst" or study.rank(start).shortfall > 0:
        found = _method(study, effort)(study, start, effort or 0.1 * (goal.name != "worst"))
        layout = study.best(start, study.extended(found, study.limits.fewest))
    if study.rank(layout).shortfall > 0:
        return layout
    distances = study.distances(layout)
    radius = study.reach(distances, study.allowance) if goal.name == "worst" else goal.radius
    allowance = study.allowance
    if goal.name == "coverage":
        allowance = study.beyond(distances, radius) * (1 + 1e-13)
    # Where a sample only estimates the objective, to settle its ties would cost some of the true one.
    if not (0 < radius < np.inf and (study.sample.complete or goal.name == "total" or allowance == 0)):
        return layout
    starts, is_open = [layout], goal.name == "total" or (goal.name == "coverage" and allowance == 0)
    if relaxed is not None and is_open and len(layout):
        starts.append(
            relaxed(None if study.problem.seeks_cheapest_k and goal.name == "total" else len(layout))
        )
    effort *= 1.0 if goal.name == "total" else 0.05
    layout = study.best(*(shortened(study, each, radius, allowance, effort) for each in starts))
    if goal.name == "total" and study.rank(layout).total == np.inf:
        layout = shortened(study, _reaching_all(study, layout), radius, allowance, effort)
    return layout


def _reaching_all(study: Study, layout: Placement) -> Placement:
    """With the further sites that give every point a way, as the total needs, and without any to spare."""
    layout = study.extended(layout, study.limits.most, lambda each: each.max() < np.inf)
    for place in reversed(range(len(layout) * study.problem.seeks_fewest)):
        fewer = layout[np.arange(len(layout)) != place]
        if (rank := study.rank(fewer)).shortfall == 0 and rank.total < np.inf:
            layout = fewer
    return layout


def _method(study: Study, effort: float) -> Callable[[Study, Placement, float], Placement]:
    goal = study.goal
    if goal.name == "worst":
        return cheapest_radius if goal.is_priced else least_radius
    if study.problem.seeks_fewest:
        return fewest_covering
    return most_covered if goal.name == "coverage" and effort else enough_covered
