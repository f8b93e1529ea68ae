"""The search for the best sites among points in memory."""

import math

import numpy as np

from ..._kernels.golden_ratio import GOLDEN_FRACTION
from ..._progress import advance
from .instance import Instance
from .plan import Plan, best_of
from .pools import Pool
from .regions import CENTERS_IN_A_REGION, Answer, TrialBudget, cut, joined, searched_once
from .terms import FREE

_TRIALS_IN_A_ROUND, _FEWEST_ROUNDS, _ROUNDS_TO_TRAVEL = 25, 4, 14
_MOST_WORK_FOR_ALL_AT_ONCE = 60_000
_TINY_PAIRS, _RESCUED_PAIRS = 400, 20_000
_NODES = 500


def searched(instance: Instance, plan: Plan, budget: TrialBudget, seed: tuple[int, ...]) -> Plan:
    """A plan that is no worse, after rounds in ever different regions."""
    n, k = len(instance.points), len(plan.ids)
    regional = min(k, CENTERS_IN_A_REGION)
    n_rounds = _FEWEST_ROUNDS
    if k >= 1.5 * CENTERS_IN_A_REGION:
        # Centres travel between regions only from one round to the next.
        trials = budget.trials_for(n * regional // k, regional, 1)
        n_rounds = max(math.ceil(trials / _TRIALS_IN_A_ROUND), min(trials // 4, _ROUNDS_TO_TRAVEL), n_rounds)
    for number in range(n_rounds):
        advance(number, n_rounds)
        size = round(CENTERS_IN_A_REGION * (0.7 + 0.7 * (number * GOLDEN_FRACTION % 1)))
        if k < 1.5 * CENTERS_IN_A_REGION or (number % 4 == 1 and n * k <= _MOST_WORK_FOR_ALL_AT_ONCE):
            size = len(plan.ids)
        plan = searched_once(instance, plan, budget.times(1 / n_rounds), size, (*seed, number))
    return plan


def on_points(instance: Instance, plan: Plan) -> Plan:
    """With free centres on their nearest points. At its median, each would beat every rough rival."""
    free = plan.ids == FREE
    if not free.any():
        return plan
    centers = plan.centers.copy()
    centers[free] = instance.problem.project(instance.places[instance.nearest_points(centers[free])])
    return instance.plan(centers, plan.ids, plan.prices, plan.labels)


def with_integer_program(instance: Instance, plan: Plan, effort: float) -> tuple[Plan, bool]:
    """A plan that is no worse, and whether it is proved that none keeps the limits.

    HiGHS gets the problems that are tiny, and small ones for which the search found no plan that holds.
    """
    n, rng = len(instance.points), np.random.default_rng(0)
    most_pairs = (
        _RESCUED_PAIRS if plan.allocation.breach else _TINY_PAIRS * min(effort, 3) * (not instance.is_free)
    )
    if n * (len(plan.ids) * instance.is_free + len(instance.problem.sites)) > most_pairs:
        return plan, False
    [region] = cut(instance, plan, len(plan.ids), rng)
    n_free = min(instance.terms.most_new, instance.terms.most, n) if instance.is_free else 0
    pool = Pool.of(instance, plan, region.labels, region.entries, rng, n_free)
    choice, impossible = pool.solved(region.counts, math.ceil(_NODES * max(effort, 1)))
    if choice is not None:
        return best_of(plan, joined(instance, plan, [region], [Answer(*pool.opened(choice), choice)])), False
    # Where a free centre lies matters to the limits only if it must be within reach of its points.
    tried_all = len(pool.ids[pool.ids != FREE]) == instance.problem.n_fixed + len(instance.optional_ids)
    return plan, impossible and tried_all and not (n_free and instance.points.costing.max_cost < np.inf)
