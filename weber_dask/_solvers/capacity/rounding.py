"""From the best shared plan to a good whole one. It is NP-hard, so several ways are tried."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._kernels.capacity.packing import pack
from .integer_program import solve_integer_program
from .terms import Limits
from .transport_problem import Transport

_PACKED_POINTS, _PACKED_POINTS_PER_CENTER = 2500, 50
_PACKING_ROUNDS = 60
_HEAVY = 4  # A point is heavy if its load is this many times the median.
_MOST_TIGHTENINGS, _FEW_POINTS = 12, 1000
_MOST_INTEGER_PAIRS, _MOST_RESCUED_PAIRS = 1200, 20_000
_NEGLIGIBLE_GAP = 1e-5


def whole_shares(
    problem: Transport, shares: Floats, prices: Floats, labels: Labels | None, nodes: int
) -> Floats:
    """Whole shares. `shares` and `prices` solve the problem in which points may be shared."""
    bound = problem.score(shares)
    if np.count_nonzero(shares) == len(shares):
        return shares
    best = _packed(problem, shares.argmax(axis=1), prices)
    if labels is not None:
        given = (problem.options == labels[:, None] + 1) & (problem.costs < np.inf)
        best = min(best, _packed(problem, given.argmax(axis=1), prices), key=problem.score)
    if bound[0] > 0:
        return best
    if problem.score(best)[0] > 0 or _largest_shared(problem, shares) > _HEAVY * np.median(problem.loads):
        best = min(best, _heavy_first(problem, shares, prices), key=problem.score)
    # Margins are slow, and on few points they rarely help: those get them only in a final allocation.
    if problem.score(best)[0] > 0 and (nodes or len(shares) > _FEW_POINTS):
        best = min(best, _with_margins(problem, best, prices), key=problem.score)
    breach, cost = problem.score(best)
    if nodes and (breach > 0 or cost - bound[1] > _NEGLIGIBLE_GAP * cost):
        best = _proved(problem, best, prices, np.inf if breach else cost - bound[1], nodes)
    return best


def _packed(problem: Transport, slots: Indices, prices: Floats) -> Floats:
    """Search from `slots`. Of many points, only those move that would lose least by it."""
    priced, everyone = problem.priced(prices), np.arange(len(slots))
    own = priced[everyone, slots]
    priced[everyone, slots] = np.inf
    size = max(_PACKED_POINTS, _PACKED_POINTS_PER_CENTER * len(prices))
    losses = np.where(problem.loads > 0, priced.min(axis=1) - own, np.inf)
    rows = np.sort(np.argsort(losses, kind="stable")[:size]) if len(slots) > size else everyone
    part, moved = problem.part(rows, problem.shares_of(slots)), slots[rows].astype(np.int32)
    pack(part.options, part.costs, part.loads, *part.limits, prices, moved, _PACKING_ROUNDS, np.inf)
    slots[rows] = moved
    return problem.shares_of(slots)


def _largest_shared(problem: Transport, shares: Floats) -> float:
    return float(problem.loads.max(where=shares.max(axis=1) < 1, initial=0.0))


def _heavy_first(problem: Transport, shares: Floats, prices: Floats) -> Floats:
    """Pin the heavy points to one site each, let the others make way, and go on with ever lighter ones."""
    loads, light = problem.loads, np.median(problem.loads[problem.loads > 0])
    while (largest := _largest_shared(problem, shares)) > light:
        heavy, slots = loads > largest / 2, shares.argmax(axis=1)
        shared = np.flatnonzero(heavy & (shares.max(axis=1) < 1))
        room = problem.limits.upper - problem.held(shares * (heavy & (shares.max(axis=1) == 1))[:, None])
        priced = problem.priced(prices)
        for i in shared[np.argsort(-loads[shared], kind="stable")]:
            too_small = (room[problem.options[i]] < loads[i]) | (priced[i] == np.inf)
            slots[i] = np.lexsort((priced[i], -shares[i], too_small))[0]
            room[problem.options[i, slots[i]]] -= loads[i]
        closed = heavy[:, None] & (problem.shares_of(slots) == 0)
        problem = replace(problem, costs=np.where(closed, np.inf, problem.costs))
        shares, prices = problem.solved(prices)
    return _packed(problem, shares.argmax(axis=1), prices)


def _with_margins(problem: Transport, shares: Floats, prices: Floats) -> Floats:
    """Widen a margin at each broken limit until the shared plan rounds to one that holds."""
    lower, upper = problem.limits
    for _ in range(_MOST_TIGHTENINGS):
        breaches = problem.limits.breaches(problem.held(shares))
        if not breaches.any():
            break
        upper = np.maximum(upper - 2 * np.maximum(breaches, 0), lower)
        lower = np.minimum(lower - 2 * np.minimum(breaches, 0), upper)
        shares, _ = replace(problem, limits=Limits(lower, upper)).solved(prices)
        shares = _packed(problem, shares.argmax(axis=1), prices)
    return shares


def _proved(problem: Transport, shares: Floats, prices: Floats, gap: float, nodes: int) -> Floats:
    """Let HiGHS improve a plan that is `gap` above the bound. No better one has an option that loses more."""
    priced = problem.priced(prices)
    losses = np.where(shares > 0, -1.0, priced - priced.min(axis=1, keepdims=True))
    size = min((_MOST_INTEGER_PAIRS if gap < np.inf else _MOST_RESCUED_PAIRS) + len(shares), losses.size - 1)
    allowed = (losses < gap) & (losses < np.inf) & (losses <= np.partition(losses, size, axis=None)[size])
    rows = np.flatnonzero(allowed.sum(axis=1) > 1)[:_MOST_RESCUED_PAIRS]
    part = problem.part(rows, shares)
    costs = np.where(allowed[rows], part.costs, np.inf)
    found = solve_integer_program(part.options, costs, part.loads, part.limits, nodes) if len(rows) else None
    if found is None or found.shares is None:
        return shares
    improved = shares.copy()
    improved[rows] = found.shares
    return min(shares, improved, key=problem.score)
