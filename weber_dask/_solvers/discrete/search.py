"""The global search on neighbour lists.

The relaxation names a *core* of a few sites for each centre. Each trial rounds the relaxation to an answer in
the core, or anneals there, and the best answer takes over the parts in which the trial's is better.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Mask
from ..._progress import advance
from .crossover import cross
from .lists import Choice, NeighborLists
from .relaxation import PricedSites, relax

_STEPS, _FIRST_STEP = 400, 0.05
_STEPS_OF_A_DIVE, _FIRST_STEP_OF_A_DIVE, _DEPTH = 100, 0.01, 12
_SURE = 0.95
_CORE_FOR_A_CENTER = 4
_ROUNDS, _HEAT = 100, 0.01  # The first temperature is this share of the mean cost of a cluster.
_CLOSE_ENOUGH = 1e-6


def search(lists: NeighborLists, is_open: Mask, n_trials: int, rng: np.random.Generator) -> Choice:
    """The best answer found, which costs no more than `is_open`."""
    best = lists.improved(is_open)
    if not (n_trials and best.cost > 0 and len(lists.by_point.costs)):
        return best
    budgets = _first_budgets(lists, best)
    relaxation = relax(lists, budgets, budgets, _STEPS, _FIRST_STEP)
    kept = _core(relaxation, best.is_open, lists.is_new)
    core, numbers = lists.only(kept), np.flatnonzero(kept)
    guide = relaxation._replace(shares=relaxation.shares[kept])
    for trial in range(n_trials):
        if best.cost - relaxation.bound <= _CLOSE_ENOUGH * best.cost:
            break
        advance(trial, n_trials)
        found = _anneal(core, guide, best, rng) if trial % 3 == 2 else _dive(core, guide, budgets, best, rng)
        rival = lists.improved(lists.marked(numbers[core.improved(found).is_open]))
        best, rival = (rival, best) if rival.cost < best.cost * (1 - 1e-12) else (best, rival)
        if ((child := cross(lists, best.is_open, rival.is_open)) != best.is_open).any():
            best = lists.improved(child)
    return best


def _first_budgets(lists: NeighborLists, best: Choice) -> Floats:
    """Midway between what each point pays and would pay next, and never 0, since steps are shares of it."""
    (starts, _, costs), first, second = (
        lists.by_point,
        lists.served(best.is_open)[1],
        lists.served(best.is_open, 1)[1],
    )
    # A point with no second site may have a fallback that is out of all proportion.
    last = np.where(np.diff(starts) > 0, costs.take(starts[1:] - 1, mode="clip"), 0.0)
    ceiling = 2 * last + lists.opening_costs[best.is_open].sum() / len(first)
    budgets = np.minimum((first + second) / 2, ceiling)
    return np.maximum(budgets, 1e-3 * budgets.mean())


def _core(relaxation: PricedSites, is_open: Mask, is_new: Mask) -> Mask:
    kept = is_open | (relaxation.shares > 0) | ~is_new
    kept[np.argsort(relaxation.net_costs, kind="stable")[: _CORE_FOR_A_CENTER * is_open.sum()]] = True
    return kept


def _rounded(core: NeighborLists, shares: Floats) -> Mask:
    return core.marked(core.limits.cheapest(0.5 - shares, core.is_new))


def _dive(
    core: NeighborLists, guide: PricedSites, scales: Floats, best: Choice, rng: np.random.Generator
) -> Mask:
    """Force open a few sites that the relaxation half wants, relax again, and so on until it is sure."""
    costs = core.opening_costs.copy()
    for _ in range(_DEPTH):
        unsure = np.flatnonzero((guide.shares < _SURE) & (guide.shares > 1 - _SURE))
        if not len(unsure):
            break
        order = np.argsort(-guide.shares[unsure] * rng.uniform(1, 1.6, len(unsure)), kind="stable")
        costs[unsure[order[: 1 + len(unsure) // 40]]] = -best.cost
        forced = replace(core, opening_costs=costs)
        guide = relax(forced, guide.budgets, scales, _STEPS_OF_A_DIVE, _FIRST_STEP_OF_A_DIVE)
    return _rounded(core, guide.shares)


def _anneal(core: NeighborLists, guide: PricedSites, best: Choice, rng: np.random.Generator) -> Mask:
    """Anneal from a random rounding, with a discount on each site by the relaxation's wish for it."""
    heat = _HEAT * best.cost / max(best.is_open.sum(), 1)
    slacks = rng.exponential(size=(_ROUNDS, core.n_sites)) * np.linspace(heat, 0, _ROUNDS)[:, None]
    discounted = replace(core, opening_costs=core.opening_costs - heat * guide.shares)
    start = _rounded(core, guide.shares + rng.uniform(-0.5, 0.5, core.n_sites))
    return discounted.improved(start, slacks).is_open
