"""What opening or closing each site would change, kept up to date where a point depends on several sites."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels, Mask
from .compiler import compiled, inlined


class Reaches(NamedTuple):
    """The sites that matter to each point: point i has the pairs from `starts[i]` up to `starts[i + 1]`."""

    starts: Indices
    sites: Labels
    values: Floats
    """What the pair costs or, if `depth` is 0, the site's odds of winning the point."""
    is_within: Mask
    weights: Floats
    ceilings: Floats
    """What a point costs if too few of its sites are open."""
    depth: int
    """A point pays for the open site that has this rank, from 1. With 0 it pays 1 / (1 + their odds)."""
    groups: Indices
    needs: Floats
    """What each point counts for in its group's cover."""
    backup: int
    """How many open sites within the radius cover a point."""


class Tally(NamedTuple):
    changes: Floats
    """For each site, what it would add to the cost to open it or, if it is open, to close it."""
    shifts: Floats
    """Likewise for the uncovered weight, with a column for each group."""
    costs: Floats
    counts: Labels
    """For each point, the open sites within the radius."""
    is_touched: Mask
    """Open sites that share a point with one that was switched."""


@inlined
def _insert(least: Floats, value: float) -> None:
    """Into the sorted few least values."""
    for place in range(len(least)):
        if value < least[place]:
            least[place], value = value, least[place]


@inlined
def _ranked_change(least: Floats, value: float, is_open: bool) -> float:
    """`least` has −∞, and then the least `depth` + 1 values of open sites."""
    below, cost, above = least[-3], least[-2], least[-1]
    if is_open:
        return above - cost if value <= cost else 0.0
    return max(value, below) - cost if value < cost else 0.0


@inlined
def _shift(count: int, backup: int, is_open: bool) -> float:
    return 1.0 * (count == backup) if is_open else -1.0 * (count == backup - 1)


@inlined
def _pooled(i: int, odds: tuple[float, float], had: float, pairs: Any, is_open: Mask, tally: Any) -> None:
    before, after = 1 + odds[0], 1 + odds[1]
    old, new, weight = had / before, 1 / after, pairs.weights[i]
    for entry in range(pairs.starts[i], pairs.starts[i + 1]):
        j = pairs.sites[entry]
        value = -pairs.values[entry] if is_open[j] else pairs.values[entry]
        tally.changes[j] += weight * (1 / (after + value) - new - had / (before + value) + old)
    tally.costs[i] = new


@compiled
def update_tally(site: int, rows: Labels, pairs: Reaches, is_open: Mask, tally: Tally) -> None:
    """After `site` was switched in `is_open`, for its `rows`. Its own changes are left for the caller to set.

    With a site of −1 the rows are counted for the first time.
    """
    had, opens = 1.0 * (site >= 0), site >= 0 and is_open[site]
    others, both = np.empty(max(pairs.depth, 1) + 2), np.empty(max(pairs.depth, 1) + 2)
    before, after = (others, both) if opens else (both, others)
    for i in rows:
        first, stop = pairs.starts[i], pairs.starts[i + 1]
        others[0], odds, count, own, covers = -np.inf, 0.0, 0, 0.0, 0
        for place in range(1, len(others)):
            others[place] = pairs.ceilings[i]
        for entry in range(first, stop):
            j = pairs.sites[entry]
            if j == site:
                own, covers = pairs.values[entry], int(pairs.is_within[entry])
            elif is_open[j]:
                _insert(others, pairs.values[entry])
                odds, count = odds + pairs.values[entry], count + pairs.is_within[entry]
                tally.is_touched[j] = True
        if pairs.depth == 0:
            _pooled(i, (odds, odds + own) if opens else (odds + own, odds), had, pairs, is_open, tally)
        elif site < 0 or own < others[-1]:
            for place in range(len(others)):
                both[place] = others[place]
            _insert(both, own)
            for entry in range(first, stop):
                j, value = pairs.sites[entry], pairs.values[entry]
                change = _ranked_change(after, value, is_open[j]) - had * _ranked_change(
                    before, value, is_open[j]
                )
                tally.changes[j] += pairs.weights[i] * change
            tally.costs[i] = after[-2]
        old, new = (count, count + covers) if opens else (count + covers, count)
        tally.counts[i] = new
        if pairs.needs[i] > 0 and (site < 0 or covers) and count <= pairs.backup:
            for entry in range(first, stop):
                if pairs.is_within[entry]:
                    j = pairs.sites[entry]
                    shift = _shift(new, pairs.backup, is_open[j]) - had * _shift(
                        old, pairs.backup, is_open[j]
                    )
                    tally.shifts[j, pairs.groups[i]] += pairs.needs[i] * shift
