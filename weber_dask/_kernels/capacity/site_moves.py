"""Changes to the set of open sites: random ones guided by prices, and the move of each to its best place.

A *pool* is the tuple (costs, loads, lower, upper, opening, kinds). `costs` has a row for each point and a
column for each possible site, and column 0 stands for being left unserved. The open sites are an array of
columns, which starts with 0.
"""

from typing import Any

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..compiler import compiled, inlined
from ..site_kinds import CLOSABLE, FIXED, NEW
from .packing import violation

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
