"""Numbers for the sites of a sweep's plans, so that a site keeps its number when k changes."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..._arrays import Indices
from ..._model.solution import Solution

_MOST_MATCHED = 1000


def lasting_numbers(plans: Sequence[Solution]) -> list[Indices]:
    """For plans of rising k, a number below k for each centre: that of its match in the plan before."""
    found = [np.arange(plans[0].k)]
    for before, plan in pairwise(plans):
        numbers = np.arange(plan.k)
        if before.k <= plan.k <= _MOST_MATCHED:
            old, new = _matched(before, plan)
            numbers[np.setdiff1d(numbers, new)] = np.arange(before.k, plan.k)
            numbers[new] = found[-1][old]
        found.append(numbers)
    return found


def _matched(before: Solution, after: Solution) -> tuple[Indices, Indices]:
    """Pairs of centres that are as close as can be in all. The same given site always pairs with itself."""
    from scipy.optimize import linear_sum_assignment

    metric = after.problem.metric
    apart = np.ones((before.k, after.k))
    if metric.centers_are_points:
        table = metric.table(metric.embed(before.centers), after.assignment.embedded_centers)
        # With square roots, the matching prefers one site that moved far to many that moved a little.
        apart = np.sqrt(np.nan_to_num(table / (table[np.isfinite(table)].max(initial=0) or 1), posinf=1))
    apart[(before.ids[:, None] == after.ids) & (after.ids >= 0)] = -after.k
    pairs: tuple[Indices, Indices] = linear_sum_assignment(apart)
    return pairs
