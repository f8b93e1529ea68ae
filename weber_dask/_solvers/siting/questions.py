"""The questions that are not a sum to minimise: the fewest sites, the least worst distance, and ties.

Each is answered by asking the search for a series of sums, most of them covering problems.
"""

import heapq
from dataclasses import replace
from typing import cast

import numpy as np

from ..._arrays import Floats
from ..._model.objectives import Coverage, TotalCost, WorstDistance
from ..._model.rules import RequiredShare
from ..._progress import announce
from . import exchange
from .instance import Instance
from .plan import Plan, allocate, best_of, weighted_reach
from .relocate import relocated, tightened
from .search import FEW_SITES, MOST_ROWS_UNTHINNED, Search, covering_question, fits_the_program
from .starts import extended, seeded

# For each stage, the share by which it tries to shrink the radius, and its share of the effort.
_STAGES, _MOST_RADII = ((0.15, 0.03), (0.04, 0.05), (0.012, 0.15), (0.004, 0.3), (0.0, 1.0)), 24
_LEAST_GAIN = 1e-5  # Free sites can always gain something in the last digits, and that is not sought.
_EFFORT_FOR_TIES = 0.05


def answer(plan: Plan, effort: float, rng: np.random.Generator) -> Plan:
    """A plan that is no worse. With no effort, a search is made only to keep the rules."""
    instance, problem, search = plan.instance, plan.instance.problem, Search(rng)
    if isinstance(instance.objective, WorstDistance):
        is_priced = problem.seeks_cheapest_k or len(np.unique(instance.opening[instance.optional.ids])) > 1
        found = (_cheapest_radius if is_priced else _least_radius)(search, plan, effort)
    elif (problem.seeks_fewest or problem.seeks_natural_k) and instance.count.fewest < instance.count.most:
        found = _fewest(search, plan, effort)
    else:
        found = search.improved(plan, effort)
    return _shortened(search, best_of(plan, found), effort)


def _fewest(search: Search, plan: Plan, effort: float) -> Plan:
    """The fewest sites that keep the rules. With no required share, all that can be covered must be."""
    instance, share, effort = plan.instance, plan.instance.rule(RequiredShare), max(effort, 0.1)
    question, radius = replace(instance, is_feasibility=True), instance.objective.radius
    is_open_ended = not instance.required_share and instance.problem.seeks_fewest
    if instance.required_share:
        question = covering_question(instance, radius, 0.0 if share is None else share.share)
    elif is_open_ended:
        out_of_reach = instance.demand.weights[_least_distances(instance) > radius].sum()
        question = covering_question(instance, radius, _share_beside(instance, out_of_reach))
    best = _grown(search, plan.under(question), effort)
    if best.violation:
        k = len(best.sites)
        best = search.improved(best.under(instance.with_count(k, k)), effort)
        if not is_open_ended or best.violation:
            return best.under(instance)
        question = covering_question(instance, radius, _share_beside(instance, best.weight_beyond(radius)))
        best = best.under(question)
    step = max(len(best.sites) // 8, 1)
    while step and len(best.sites) > instance.count.fewest and not instance.deadline.has_passed:
        k = max(len(best.sites) - step, instance.count.fewest)
        announce(f"Searching for a plan with {k:,} sites")
        found = search.improved(_without_idlest(best, question.with_count(k, k)), effort / 10)
        if step == 1 and found.violation:
            found = search.improved(found, effort)
        best, step = (best, step // 2) if found.violation else (found, step)
    best = best.under(instance.with_count(len(best.sites), len(best.sites)))
    return (best if is_open_ended else search.improved(best, effort)).under(instance)


def _grown(search: Search, plan: Plan, effort: float) -> Plan:
    """With more sites until the rules hold, or until more do not help."""
    instance, step = plan.instance, 1
    while True:
        # The covering heuristic opens sites as it needs them. That for capacities would open too many.
        k = len(plan.sites)
        start = plan.under(instance if instance.is_nearest else instance.with_count(k, k))
        found = search.improved(start, effort / 10)
        if not found.violation or instance.deadline.has_passed:
            return found
        k = min(len(found.sites) + step, instance.count.most, instance.n_sites)
        if instance.is_nearest:
            sites = extended(found.under(instance), step)
        else:
            sites = seeded(instance.with_count(k, k), search.rng, found.sites)
        plan, step = allocate(instance, sites), 2 * step
        if len(sites) == len(found.sites) or (step > 4 and plan.violation >= found.violation):
            return search.improved(found, effort)


def _least_radius(search: Search, plan: Plan, effort: float) -> Plan:
    """Cover within ever smaller radii, for as long as that succeeds. With no effort, sites only move."""
    instance, allowance = plan.instance, _allowance(plan.instance)
    floor = _least_reach(instance)
    best = (
        _within(search, plan, _finite_radius(instance), effort, 1e-3)
        if plan.violation
        else tightened(plan, 1e-3)
    )
    for shrink, part in _STAGES if effort and not best.violation else ():
        for _ in range(int(_MOST_RADII * max(effort, 1) ** 0.5)):
            if (radius := best.reach(allowance)) <= floor or instance.deadline.has_passed:
                break
            announce(f"Searching for a worst distance below {radius:.4g}")
            smaller = np.nextafter(radius * (1 - max(shrink, _LEAST_GAIN * instance.is_free)), 0)
            target = max(smaller if radius < np.inf else _finite_radius(instance), floor)
            best = best_of(best, _within(search, best, target, effort * part, max(shrink / 30, 1e-7)))
            if not best.reach(allowance) <= (target + radius) / 2 or best.reach(allowance) == radius:
                break
    return tightened(best, 1e-10, search.covering(instance).watched)


def _cheapest_radius(search: Search, plan: Plan, effort: float) -> Plan:
    """The least radius plus the costs of the sites, by bisection with bounds.

    Costs fall as the radius grows. So between two radii nothing beats the smaller with the larger's costs.
    """
    instance, best = plan.instance, tightened(plan, 1e-7)
    allowance = _allowance(instance)
    # Intervals of radii, each with its bound and the least costs at its upper end.
    largest = min(np.inf if best.violation else best.cost, _finite_radius(instance))
    intervals = [(0.0, _least_reach(instance), largest, 0.0)]
    for turn in range(2 * _MOST_RADII if effort or best.violation else 0):
        is_settled = not intervals or (intervals[0][0] > best.cost and not best.violation)
        if is_settled or instance.deadline.has_passed:
            break
        _, low, high, costs = heapq.heappop(intervals)
        target = (low + high) / 2 if turn % 2 else high
        parts = [(np.nextafter(target, np.inf), high, costs)]
        found = _within(search, best, target, effort / 8, 1e-7, is_priced=True)
        if not found.violation and found.reach(allowance) <= target:
            below = np.nextafter(found.reach(allowance) * (1 - _LEAST_GAIN * instance.is_free), -1)
            best = best_of(best, found)
            parts = [*parts, (low, below, instance.opening[found.sites.ids].sum())]
        for low, high, costs in parts:
            if low <= high:
                heapq.heappush(intervals, (low + costs, low, high, costs))
    return tightened(best, 1e-10, search.covering(instance).watched)


def _within(
    search: Search, plan: Plan, radius: float, effort: float, precision: float, *, is_priced: bool = False
) -> Plan:
    """For the worst distance: any sites, or the cheapest, that have enough weight within a radius."""
    instance = plan.instance
    question = covering_question(instance, radius, instance.objective.cover or 1.0)
    if is_priced and instance.opening.any():  # Uncovered weight only settles ties between equal costs.
        scale = instance.demand.weight / (1e-4 * instance.opening[instance.opening > 0].min())
        question = replace(question, opening=instance.opening * scale, is_feasibility=False)
    found = search.improved(plan.under(question), effort).under(instance)
    return tightened(found, precision, search.covering(instance).watched)


def _shortened(search: Search, plan: Plan, effort: float) -> Plan:
    """Of the plans with the same coverage or worst distance, one with less total distance."""
    instance, objective, k = plan.instance, plan.instance.objective, len(plan.sites)
    if isinstance(objective, WorstDistance):
        allowance = objective.allowance(instance.demand.weight)
        radius = plan.reach(allowance)
    elif isinstance(objective, Coverage) and instance.is_nearest and not objective.is_gradual:
        radius, allowance = objective.radius, plan.weight_beyond(objective.radius)
    else:
        return plan
    # Where a sample only estimates the objective, to settle its ties would cost some of the true one.
    share = _share_beside(instance, allowance)
    if plan.violation or not (0 < radius < np.inf and share and (instance.demand.is_complete or share == 1)):
        return plan
    # The sites' costs outweigh any distance, so that they do not rise.
    scale = 1e3 * plan.rank.total_distance / (np.abs(instance.opening).max() or 1.0)
    total = TotalCost(outlier_distance=objective.outlier_distance, radius=radius)
    rules = (*instance.without(RequiredShare).rules, RequiredShare(share, radius))
    ties = replace(instance, objective=total, rules=rules, opening=scale * instance.opening)
    ties = ties if instance.problem.seeks_cheapest_k else ties.with_count(k, k)
    found = plan.under(ties)
    if effort and len(instance.demand) <= MOST_ROWS_UNTHINNED and not instance.deadline.has_passed:
        found = exchange.improved(found, effort * _EFFORT_FOR_TIES, search.rng, keeps_costs=True)
        if instance.n_sites <= FEW_SITES and fits_the_program(instance):
            found = search.by_program(found, [], effort / 4, has_all=True)
    tol = 1e-9 if len(instance.demand) < 20_000 and instance.demand.is_complete else 1e-4
    return best_of(plan, relocated(found, tol, 12)[0].under(instance))


def _share_beside(instance: Instance, allowance: float) -> float:
    share = min(max(1 - allowance / instance.demand.weight, 0.0), np.nextafter(1, 0))
    return share if allowance else 1.0


def _without_idlest(plan: Plan, instance: Instance) -> Plan:
    """The plan in an instance that allows fewer sites. The covering heuristic closes them itself."""
    if instance.is_nearest:
        return plan.under(instance)
    is_fixed = np.arange(len(plan.sites)) < len(instance.fixed)
    order = np.argsort(np.where(is_fixed, -np.inf, -plan.loads), kind="stable")
    kept = np.sort(order[: instance.count.most])
    return allocate(instance, plan.sites[kept], plan.allocation.prices[kept])


def _least_distances(instance: Instance) -> Floats:
    """Each point's distance if every site were open."""
    if (backup := instance.problem.backup) > 1:
        listed = instance.fixed + instance.closable + instance.candidates[: 0 if instance.is_free else None]
        distances = instance.demand.ranked_distances(listed, backup)
        return np.minimum(distances, instance.demand.nearest_candidates[1]) if instance.is_free else distances
    existing = instance.demand.nearest(instance.fixed + instance.closable)[1]
    return np.minimum(existing, instance.demand.nearest_candidates[1] if len(instance.candidates) else np.inf)


def _least_reach(instance: Instance) -> float:
    return weighted_reach(_least_distances(instance), instance.demand.weights, _allowance(instance))


def _finite_radius(instance: Instance) -> float:
    """A radius within which every way from a point to a site lies."""
    metric, points = instance.problem.metric, instance.demand.embedded
    if not metric.is_discrete:
        return 1e150
    centers = instance.embed(instance.fixed + instance.optional)
    tables = (metric.table(rows, centers) for rows in np.array_split(points, len(points) // 256 + 1))
    return max(float(table.max(where=table < np.inf, initial=0.0)) for table in tables)


def _allowance(instance: Instance) -> float:
    """The weight that may lie beyond the worst distance."""
    return cast(WorstDistance, instance.objective).allowance(instance.demand.weight)
