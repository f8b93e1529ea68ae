"""Linear bounds on what a point costs, where that depends on several of the open sites.

A table with a row for each point and a column for each site makes a function of x, how far each site is open.
For each point it gives a constant and slopes such that cost ≥ constant − slopes · x for every set of sites.
The cut is the highest at x of its family, and exact there if x is whole.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..._arrays import Floats, Indices
from ..._model.formulation import Formulation
from ..._model.objectives import Coverage, MarketShare

Cuts = tuple[Floats, Floats]
_NEWTON_STEPS, _SURE = 12, 1 - 1e-6


def share_cuts(odds: Floats) -> Callable[[Floats], Cuts]:
    """Of the share that is lost, 1 / (1 + odds · x).

    To take the sure sites as open can only lower it, which gives the cuts of a submodular function. Those say
    nothing of closing such a site, so they are used only where they are clearly higher.
    """
    return partial(_share_cuts, odds)


def _share_cuts(odds: Floats, x: Floats) -> Cuts:
    constants, slopes = _lifted_tangents(odds, x)
    if (is_sure := x >= _SURE).any() and (x[~is_sure] > 1 - _SURE).any():
        held = 1 + odds[:, is_sure].sum(axis=1, keepdims=True)
        own, others = _lifted_tangents(odds * ~is_sure / held, x * ~is_sure)
        own, others = own / held[:, 0], others / held
        is_higher = heights((own, others), x) > heights((constants, slopes), x) + 1e-3
        constants[is_higher], slopes[is_higher] = own[is_higher], others[is_higher]
    return constants, slopes


def _lifted_tangents(odds: Floats, x: Floats) -> Cuts:
    """The share won, f(A) = A / (1 + A), is at most its tangent at any t, and at most α + Σ g(oddsⱼ) xⱼ.

    Here α is the tangent's height at 0, and g follows the tangent up to t and f beyond, less α. That g is
    concave, so a sum of odds gives no more than its parts. The best t solves t = Σ min(oddsⱼ, t) xⱼ.
    """
    used, shares = odds[:, x > 0], x[x > 0]
    t = np.einsum("ij,j->i", used, shares)
    for _ in range(_NEWTON_STEPS):
        is_small = used <= t[:, None] * (1 + 1e-9)
        room = 1 - np.einsum("ij,j->i", ~is_small, shares)
        t = np.minimum(t, np.einsum("ij,j->i", used * is_small, shares) / np.maximum(room, 1e-12))
    t = t[:, None]
    constants = (1 + 2 * t) / (1 + t) ** 2
    return constants[:, 0], np.where(odds <= t, odds / (1 + t) ** 2, constants - 1 / (1 + odds))


def backup_cuts(costs: Floats, depth: int) -> Callable[[Floats], Cuts]:
    """Of the cost, from 0 to 1, of the open site that has the rank `depth`, and 1 if there is none.

    That is a sum over levels of cost: a point pays for each level below which too few sites are open. With
    any n < depth of those sites taken as open, the others must still add up to depth − n.
    """
    width = max(int((costs < 1).sum(axis=1).max(initial=0)), 1)
    order = np.argsort(costs, axis=1, kind="stable")[:, :width]
    return partial(_backup_cuts, order, np.take_along_axis(costs, order, axis=1), depth)


def _backup_cuts(order: Indices, levels: Floats, depth: int, x: Floats) -> Cuts:
    shares = np.where(levels < 1, x[order], 0.0)
    ranks = np.argsort(np.argsort(-shares.round(6), axis=1, kind="stable"), axis=1)
    is_other = ranks >= np.arange(depth)[:, None, None]
    lacking = depth - np.cumsum(~is_other, axis=2)
    unmet = 1 - np.cumsum(shares * is_other, axis=2) / lacking
    is_best = (unmet.argmax(axis=0) == np.arange(depth)[:, None, None]) & (unmet > 1e-9)
    steps = np.diff(levels, append=1.0, axis=1) * is_best
    later = np.cumsum((steps / lacking)[..., ::-1], axis=2)[..., ::-1]
    slopes = np.zeros((len(order), len(x)))
    np.put_along_axis(slopes, order, (later * is_other).sum(axis=0), axis=1)
    return levels[:, 0] + steps.sum(axis=(0, 2)), slopes


def heights(cuts: Cuts, x: Floats) -> Floats:
    found: Floats = cuts[0] - np.einsum("ij,j->i", cuts[1], x)
    return found


def cuts_for(
    problem: Formulation, points: Floats, centers: Floats, attractions: Floats
) -> Callable[[Floats], Cuts]:
    """The cuts of the problem's objective, for embedded points and centres."""
    objective, table = problem.objective, np.ascontiguousarray(problem.metric.table(points, centers))
    if isinstance(objective, MarketShare):
        odds = objective.odds(table.T, attractions[:, None], objective.rivalry(problem.metric, points))
        return share_cuts(np.ascontiguousarray(odds.T))
    assert isinstance(objective, Coverage)
    return backup_cuts(objective.missed(table), problem.backup)


def by_zone(cuts: Cuts, weights: Floats, zones: Indices, n_zones: int) -> Floats:
    """The weighted sum of the cuts of each zone's points: a row with the constant, and then the slopes."""
    members = csr_array((weights, (zones, np.arange(len(zones)))), (n_zones, len(zones)))
    return np.column_stack([members @ cuts[0], members @ cuts[1]])
