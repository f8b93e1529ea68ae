"""Simulated annealing over which sites of a pool are open. `site_moves` says what a pool is.

A trial changes a site or two and solves the transport problem from the prices before. For whole points its
answer is a bound that rejects most trials, and the others are packed. Plans are compared by their *score*:
the load beyond limits first, and then the cost.
"""

from typing import Any

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..compiler import compiled, inlined
from ..site_kinds import CLOSABLE
from .packing import pack, violation
from .site_moves import UNIFORMS_IN_A_MOVE, appraise, count_new, recenter, shaken
from .transport import neighbor_lists, transport

UNIFORMS_IN_A_TRIAL = 2 * UNIFORMS_IN_A_MOVE + 3
_SHARE_OF_DOUBLE_MOVES = 0.2
_SHARE_NOT_RECENTERED = 0.3  # The best sites for whole points need not be the best for shared ones.
_MOST_RECENTERINGS = 4
_PACKING_ROUNDS = 10


@compiled
def _open_part(pool: Any, columns: Indices) -> Any:
    """The first five arguments of `transport` and `pack`, and what it costs to open these sites."""
    costs, loads, lower, upper, opening, _ = pool
    n, k = len(loads), len(columns)
    options, table, least, most = np.empty((n, k), np.int32), np.empty((n, k)), np.empty(k), np.empty(k)
    paid = 0.0
    for place, column in enumerate(columns):
        least[place], most[place] = lower[column], upper[column]
        paid += opening[column]
    for i in range(n):
        for place in range(k):
            options[i, place], table[i, place] = place, costs[i, columns[place]]
    return (options, table, loads, least, most), paid


@compiled
def _shared(pool: Any, penalty: float, columns: Indices, prices: Floats, settled: Floats, moves: int) -> Any:
    """Solve the transport problem, recentring up to `moves` times. Gives the score and the main sites."""
    shares = np.empty((len(pool[1]), len(columns)))
    while True:
        (options, table, loads, lower, upper), cost = _open_part(pool, columns)
        transport(
            options, table, loads, lower, upper, penalty, neighbor_lists(options, len(lower)), prices, shares
        )
        moves -= 1
        if moves < 0 or not recenter(pool, columns, shares, settled):
            break
    homes, held, beyond = np.zeros(len(loads), np.int32), np.zeros(len(columns)), 0.0
    for i in range(len(loads)):
        for place in range(len(columns)):
            if shares[i, place] > 0:
                cost += shares[i, place] * table[i, place]
                held[place] += shares[i, place] * loads[i]
                if shares[i, place] > shares[i, homes[i]]:
                    homes[i] = place
    for place in range(len(columns)):
        beyond += violation(held[place], lower[place], upper[place])
    return (beyond, cost), homes


@compiled
def _packed(
    pool: Any, columns: Indices, prices: Floats, labels: Labels, settled: Floats, hopeless: float
) -> tuple[float, float]:
    """Pack whole points from `labels`, recentre, and pack again if that moved a site. Gives the score."""
    score = (np.inf, np.inf)
    for again in range(2):
        (options, table, loads, lower, upper), paid = _open_part(pool, columns)
        for i in range(len(loads)):
            if table[i, labels[i]] == np.inf:
                labels[i] = 0
        beyond, cost = pack(
            options, table, loads, lower, upper, prices, labels, _PACKING_ROUNDS, hopeless - paid
        )
        score, shares = (beyond, cost + paid), np.zeros(table.shape)
        for i in range(len(loads)):
            shares[i, labels[i]] = 1.0
        if again or not recenter(pool, columns, shares, settled):
            break
    return score


@inlined
def _beats(score: tuple[float, float], beyond: float, cost: float) -> bool:
    return score[0] < beyond * (1 - 1e-9) or (score[0] <= beyond * (1 + 1e-9) and score[1] < cost)


@inlined
def _within(counts: Any, kinds: Indices, columns: Indices) -> bool:
    fewest, most, most_new = counts
    return bool(fewest <= len(columns) <= most and count_new(kinds, columns) <= most_new)


@inlined
def _lack_of_room(pool: Any, columns: Indices) -> float:
    """The load that these sites cannot hold, whatever the allocation."""
    lack = (1 - 1e-9) * pool[1].sum()
    for column in columns:
        lack -= pool[3][column]
    return lack


@inlined
def _changed(
    pool: Any, counts: Any, columns: Indices, prices: Floats, homes: Labels, worth: Any, uniforms: Floats
) -> tuple[Indices, Floats]:
    """One move or two. The first of two may open a new site too many, which the second then gives back."""
    (fewest, most, most_new), double = counts, uniforms[0] < _SHARE_OF_DOUBLE_MOVES
    lenient = fewest, most, most_new + (double and most_new > 0 and (pool[5] == CLOSABLE).any())
    tried, guesses = shaken(pool, lenient, columns, prices, homes, worth, uniforms[1:])
    if double and len(tried) <= len(columns):
        return shaken(pool, counts, tried, guesses, homes, worth, uniforms[1 + UNIFORMS_IN_A_MOVE :])
    return tried, guesses


@compiled
def anneal_sites(
    pool: Any,
    penalty: float,
    counts: Any,
    start: Any,
    whole: bool,
    temperature: float,
    uniforms: Floats,
) -> Any:
    """Make one trial for each row of `uniforms`, as the temperature falls to 0.

    `start` is the open columns, their prices and each point's place among them. Gives the same three for the
    best plan whose number of sites is within `counts`, and its score.
    """
    columns, prices, labels = start[0].copy(), start[1].copy(), start[2].copy()
    settled = np.zeros(len(pool[5]))
    score, homes = _shared(
        pool, penalty, columns, prices, settled, np.int64(_MOST_RECENTERINGS * (not whole))
    )
    if whole:
        score = _packed(pool, columns, prices, labels, settled, np.inf)
    worth = appraise(pool, columns, prices)
    best, record = (columns, prices, labels), score if _within(counts, pool[5], columns) else (np.inf, np.inf)
    for number in range(len(uniforms)):
        draws, forced = uniforms[number], not _within(counts, pool[5], columns)
        tried, guesses = _changed(pool, counts, columns, prices, homes, worth, draws[2:])
        if not (forced or _within(counts, pool[5], tried)):
            continue
        beyond = np.inf if forced else score[0]
        if _lack_of_room(pool, tried) > beyond * (1 + 1e-9):
            continue
        allowed = score[1] - temperature * (1 - number / len(uniforms)) * np.log(1 - draws[1])
        moves = 0 if draws[0] < _SHARE_NOT_RECENTERED else _MOST_RECENTERINGS
        found, new_homes = _shared(pool, penalty, tried, guesses, settled, moves)
        new_labels = new_homes.copy()
        if whole and _beats(found, beyond, allowed):
            # Where the shared plan is as it was, the packing that was found for it is the best guess.
            for i in range(len(labels)):
                if new_homes[i] == homes[i] and labels[i] < len(tried):
                    new_labels[i] = labels[i]
            found = _packed(pool, tried, guesses, new_labels, settled, np.inf if beyond > 0 else allowed)
        if _beats(found, beyond, allowed):
            columns, prices, labels, homes, score = tried, guesses, new_labels, new_homes, found
            worth = appraise(pool, columns, prices)
            if _within(counts, pool[5], columns) and _beats(score, record[0], record[1] * (1 - 1e-12)):
                best, record = (columns, prices, labels), score
    return best, record
