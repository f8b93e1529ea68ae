"""Simulated annealing over which sites of a pool are open.

A trial opens, closes or swaps a site or two, guided by prices, and solves the transport problem from the
prices before. For whole points its answer is a bound that rejects most trials, and the others are packed.
Plans are compared by their *score*: the load beyond limits first, and then the cost.

A *pool* is the tuple (costs, loads, lower, upper, opening, kinds). `costs` has a row for each point and a
column for each possible site, and column 0 stands for being left unserved. The open sites are an array of
columns, which starts with 0.
"""

from typing import Any

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..compiler import compiled, inlined
from ..site_kinds import CLOSABLE, FIXED, NEW
from .packing import pack, violation
from .transport import neighbor_lists, transport

UNIFORMS_IN_A_MOVE = 12
_SHARE_OF_RESIZING, _SHARE_OF_NUDGES = 0.3, 0.45
_MOST_RIVALS = 4


@compiled
def appraise(pool: Any, columns: Indices, prices: Floats) -> tuple[Floats, Floats]:
    """What each point pays with prices added, and about what closing each open site would lose."""
    costs, loads, _, upper, opening, _ = pool
    paid, losses = np.empty(len(loads)), np.empty(len(columns))
    for place, column in enumerate(columns):
        losses[place] = (prices[place] * upper[column] if prices[place] > 0 else 0.0) - opening[column]
    for i in range(len(loads)):
        best, first, second = 0, np.inf, np.inf
        for place, column in enumerate(columns):
            priced = costs[i, column] + prices[place] * loads[i]
            second = min(second, max(priced, first))
            if priced < first:
                best, first = place, priced
        paid[i] = first
        losses[best] += second - first
    return paid, losses


@inlined
def _gain(pool: Any, paid: Floats, column: int) -> float:
    """About what opening a site would save: it takes as large a part of its takers as it has room for."""
    costs, loads, _, upper, opening, _ = pool
    saved, load = 0.0, 0.0
    for i in range(len(loads)):
        if costs[i, column] < paid[i]:
            saved += paid[i] - costs[i, column]
            load += loads[i]
    return saved * (upper[column] / load if load > upper[column] else 1.0) - opening[column]


@inlined
def count_new(kinds: Indices, columns: Indices) -> int:
    count = 0
    for column in columns:
        count += kinds[column] == NEW
    return count


@inlined
def _to_close(
    kinds: Indices, columns: Indices, losses: Floats, kind: int, rivals: int, uniforms: Floats
) -> int:
    """The place of the least missed of some random sites of this kind or a later one, or −1."""
    best = -1
    for rival in range(rivals):
        first = int(uniforms[rival] * len(columns))
        for step in range(len(columns)):
            place = (first + step) % len(columns)
            if kinds[columns[place]] >= kind:
                if best < 0 or losses[place] < losses[best]:
                    best = place
                break
    return best


@inlined
def _allowed(kinds: Indices, columns: Indices, with_new: bool) -> Indices:
    """The columns that may open."""
    taken = np.zeros(len(kinds), np.bool_)
    for column in columns:
        taken[column] = True
    allowed, count = np.empty(len(kinds), np.int64), 0
    for column in range(len(kinds)):
        if not taken[column] and (with_new or kinds[column] != NEW):
            allowed[count] = column
            count += 1
    return allowed[:count]


@inlined
def _near_a_member(costs: Floats, homes: Labels, place: int, allowed: Indices, uniform: float) -> int:
    """The allowed column that is cheapest for a random point of the site in `place`."""
    size = 0
    for home in homes:
        size += home == place
    i, passed = -1, 0
    while size and passed <= int(uniform * size):
        i += 1
        passed += homes[i] == place
    best = allowed[int(uniform * len(allowed))]
    for column in allowed:
        if size and costs[i, column] < costs[i, best]:
            best = column
    return best


@compiled
def shaken(
    pool: Any, counts: Any, columns: Indices, prices: Floats, homes: Labels, worth: Any, uniforms: Floats
) -> tuple[Indices, Floats]:
    """The open sites and their prices after one site has opened, closed, or been swapped for another.

    `counts` are the fewest and most open columns and the most new sites, and `worth` is from `appraise`.
    """
    kinds, (fewest, most, most_new), (paid, losses), k = pool[5], counts, worth, len(columns)
    resizing, rivals = uniforms[0] < _SHARE_OF_RESIZING, 1 + int(uniforms[1] * _MOST_RIVALS)
    growing = k < fewest or (resizing and k < most and (uniforms[2] < 0.5 or k == fewest))
    shrinking = not growing and (k > most or (resizing and k > fewest))
    nudging = not (growing or shrinking) and uniforms[2] < _SHARE_OF_NUDGES
    spare, place = most_new - count_new(kinds, columns), k
    if not growing:
        kind, choices = NEW if spare < 0 else CLOSABLE, 1 if nudging else (rivals + 1) // 2
        place = _to_close(kinds, columns, losses, kind, choices, uniforms[4:])
        spare += kinds[columns[place]] == NEW
    allowed = _allowed(kinds, columns, spare > 0)
    changed, guesses = np.empty(k + 1, np.int64), np.zeros(k + 1)
    for other in range(k):
        changed[other], guesses[other] = columns[other], prices[other]
    if place < 0 or not (shrinking or len(allowed)):
        return changed[:k], guesses[:k]
    if shrinking:
        changed[place], guesses[place] = columns[-1], prices[-1]
        return changed[: k - 1], guesses[: k - 1]
    if nudging:
        changed[place] = _near_a_member(pool[0], homes, place, allowed, uniforms[3])
    else:
        best = -np.inf
        for rival in range(rivals):
            column = allowed[int(uniforms[8 + rival] * len(allowed))]
            gain = _gain(pool, paid, column)
            if not gain <= best:
                changed[place], best = column, gain
    return changed[: k + growing], guesses[: k + growing]


@compiled
def recenter(pool: Any, columns: Indices, shares: Floats, settled: Floats) -> bool:
    """Move each site to the column of its kind that serves its points most cheaply. Says if any moved.

    `settled` holds, for each column, a checksum of the points for which it was last found to be the best.
    """
    costs, loads, lower, upper, opening, kinds = pool
    totals, moved = np.empty(len(kinds)), False
    for place, own in enumerate(columns):
        checksum, load = 1.0, 0.0
        for i in range(len(loads)):
            checksum += shares[i, place] * (i * i + 0.7 * i + 0.3)
            load += shares[i, place] * loads[i]
        if kinds[own] == FIXED or checksum == settled[own]:
            continue
        for column in range(len(kinds)):
            totals[column] = opening[column]
        for i in range(len(loads)):
            share, row, unserved = shares[i, place], costs[i], costs[i, 0]
            if share > 0:
                for column in range(len(kinds)):
                    totals[column] += share * (row[column] if row[column] < unserved else unserved)
        best, least = own, totals[own] * (1 - 1e-12)
        for column in columns:
            totals[column] = np.inf
        for column in range(len(kinds)):
            fits = totals[column] < least and kinds[column] == kinds[own]
            if fits and violation(load, lower[column], upper[column]) <= violation(
                load, lower[own], upper[own]
            ):
                best, least = column, totals[column]
        columns[place], settled[best] = best, checksum
        moved |= best != own
    return moved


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
    shares = np.zeros((len(pool[1]), len(columns)))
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
