"""Choosing sites so that little weight is left uncovered, by swaps with extra weight on points left out.

A step draws an uncovered point, and makes the best move that covers it, if annealing accepts that move. Moves
are priced by *row weights*: a point's own weight at first, and more if it stays uncovered. So the
search leaves a local optimum by way of the points that the optimum neglects.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels, Mask
from .compiler import compiled, inlined
from .site_kinds import Cardinality

# Every so many steps, row weights fall back toward the true ones by this share.
_PERIOD, _RELIEF = 3000, 0.2
# The change in a step of the rate at which costs are traded for weight.
_DRIFT = 1.002
_COOLING = 12.0


class Incidence(NamedTuple):
    """Which sites cover which points, as compressed rows in both directions."""

    site_starts: Indices
    site_points: Labels
    point_starts: Indices
    point_sites: Labels


class Schedule(NamedTuple):
    n_steps: int
    breadth: int
    """The most sites that a step tries."""
    temperature: float
    """At the start, in weight. If it is infinite every move is made, and row weights never fall."""
    rise: float
    """By what share of its weight an uncovered point's row weight rises."""


class _Tally(NamedTuple):
    """Who covers what. Two extra sites own the points that no site covers, and those that several do."""

    counts: Labels
    sums: Indices
    """Of the numbers of the open sites that cover each point, which names the site if there is one."""
    owners: Labels
    owned: Floats
    """The row weight of each site's own points: what closing it would lose."""
    left: Indices
    """The uncovered points come first."""
    places: Indices
    """Where each uncovered point is in `left`."""


@inlined
def _switch(site: int, sign: int, incidence: Any, row_weights: Floats, tally: Any, n_left: int) -> int:
    """Open (+1) or close (−1) a site. Gives the number of uncovered points."""
    counts, sums, owners, owned, left, places = tally
    nobody = len(owned) - 2
    for entry in range(incidence.site_starts[site], incidence.site_starts[site + 1]):
        i = incidence.site_points[entry]
        counts[i] += sign
        sums[i] += sign * site
        before, after = owners[i], sums[i] if counts[i] == 1 else nobody + (counts[i] > 0)
        owners[i] = after
        owned[before] -= row_weights[i]
        owned[after] += row_weights[i]
        if before == nobody:
            n_left -= 1
            left[places[i]] = left[n_left]
            places[left[n_left]] = places[i]
        elif after == nobody:
            left[n_left], places[i] = i, n_left
            n_left += 1
    return n_left


@inlined
def _idlest(opened: Indices, k: int, owned: Floats, costs: Floats, scale: float, rules: Any) -> int:
    """The open site that is missed least, the oldest among equals; −1 if none may close."""
    is_new, only_new, moved, recent = rules
    idlest, least = -1, np.inf
    for slot in range(k):
        site = opened[slot]
        loss = owned[site] - scale * costs[site]
        allowed = moved[site] < recent and (is_new[site] or not only_new)
        if allowed and (loss < least or (loss == least and moved[site] < moved[idlest])):
            idlest, least = site, loss
    return idlest


@inlined
def _gather(
    site: int, incidence: Any, row_weights: Floats, owners: Labels, shared: Floats, met: Labels
) -> int:
    """Add up the row weights of a site's points by their owners. Those go in `met`; gives their number."""
    n_met = 0
    for entry in range(incidence.site_starts[site], incidence.site_starts[site + 1]):
        i = incidence.site_points[entry]
        met[n_met] = owners[i]
        n_met += shared[owners[i]] == 0
        shared[owners[i]] += row_weights[i]
    return n_met


@inlined
def _best_move(point: int, incidence: Any, row_weights: Floats, tally: Any, step: Any, rng: Any) -> Any:
    """The best way to cover `point`: the change in row weights and costs, who opens, and who closes or −1."""
    (is_new, full_of_new, moved, recent), costs, scale, idlest, has_room, breadth, shared, met = step
    owned, nobody = tally.owned, len(costs)
    first = incidence.point_starts[point]
    size = incidence.point_starts[point + 1] - first
    least, opening, closing = np.inf, -1, -1
    for turn in range(min(size, breadth)):
        site = incidence.point_sites[first + (turn if size <= breadth else int(rng.random() * size))]
        if moved[site] >= recent or moved[site] % 2:
            continue
        n_met = _gather(site, incidence, row_weights, tally.owners, shared, met)
        only_new = full_of_new and is_new[site]
        out = idlest[1] if only_new else idlest[0]
        loss = owned[out] - scale * costs[out] if out >= 0 else np.inf
        if has_room and not only_new and loss >= 0:
            loss, out = 0.0, -1
        gain = shared[nobody] - scale * costs[site]
        for place in range(n_met):
            other = met[place]
            if other < nobody and moved[other] < recent and (is_new[other] or not only_new):
                own = owned[other] - shared[other] - scale * costs[other]
                if own < loss:
                    loss, out = own, other
            shared[other] = 0.0
        if loss - gain < least or (loss - gain == least < np.inf and moved[site] < moved[opening]):
            least, opening, closing = loss - gain, site, out
    return least, opening, closing


@inlined
def _relieve(weights: Floats, row_weights: Floats, tally: Any) -> None:
    for site in range(len(tally.owned)):
        tally.owned[site] = 0.0
    for i in range(len(weights)):
        row_weights[i] -= _RELIEF * (row_weights[i] - weights[i])
        tally.owned[tally.owners[i]] += row_weights[i]


@inlined
def _empty_tally(n_points: int, n_sites: int) -> Any:
    counts, sums = np.zeros(n_points, np.int32), np.zeros(n_points, np.int64)
    owners, owned = np.full(n_points, n_sites, np.int32), np.zeros(n_sites + 2)
    return _Tally(counts, sums, owners, owned, np.arange(n_points), np.arange(n_points))


@inlined
def _sum_at(values: Floats, rows: Indices, first: int, stop: int) -> float:
    total = 0.0
    for place in range(first, stop):
        total += values[rows[place]]
    return total


@compiled
def search_cover(
    incidence: Incidence,
    weights: Floats,
    row_weights: Floats,
    sites: tuple[Floats, Mask],
    limits: Cardinality,
    aim: tuple[float, float, float],
    schedule: Schedule,
    best: Indices,
    k: int,
    rng: np.random.Generator,
) -> int:
    """Improve the first k sites of `best`, in place, and give the number of the best sites found.

    `sites` are the costs, in weight, and which sites are new. `aim` is (allowance, enough, scale). The best
    sites leave the least weight beyond the allowance uncovered, and then have the least uncovered weight plus
    costs. The search ends once that sum is `enough`. A unit of cost first counts as `scale`, at most 1.
    Every point must have a site, and the start must not have too few sites or too many new ones.
    """
    (costs, is_new), (allowance, enough, scale), m = sites, aim, len(sites[0])
    tally, opened, n_left, n_new = _empty_tally(len(weights), m), best.copy(), len(weights), 0
    shared, met = np.zeros(m + 2), np.zeros(m + 3, np.int32)
    # Twice the step at which each site last moved, plus 1 if it is open. It may not move again at once.
    moved = np.zeros(m, np.int64)
    for slot in range(k):
        n_left = _switch(opened[slot], 1, incidence, row_weights, tally, n_left)
        n_new += is_new[opened[slot]]
        moved[opened[slot]] = 1
    uncovered, paid = _sum_at(weights, tally.left, 0, n_left), _sum_at(costs, opened, 0, k)
    record, n_best, priced = (np.inf, np.inf), k, _sum_at(costs, np.arange(m), 0, m) > 0
    for step in range(2, schedule.n_steps + k + 3):
        if k <= limits.most and (max(uncovered - allowance, 0.0), uncovered + paid) < record:
            # The running sums drift with rounding, which must not decide whether a share holds.
            uncovered, paid = _sum_at(weights, tally.left, 0, n_left), _sum_at(costs, opened, 0, k)
            if (max(uncovered - allowance, 0.0), uncovered + paid) < record:
                record, n_best = (max(uncovered - allowance, 0.0), uncovered + paid), k
                for slot in range(k):
                    best[slot] = opened[slot]
        if record <= (0.0, enough):
            break
        remaining = max(1 - step / schedule.n_steps, 0.0)
        scale = max(scale / _DRIFT, 1e-100) if uncovered > allowance else min(scale * _DRIFT, 1.0)
        recent = 2 * step - 2 if k <= limits.most else 2 * step + 2
        rules = is_new, n_new >= limits.most_new, moved, recent
        idlest = _idlest(opened, k, tally.owned, costs, scale, (is_new, False, moved, recent))
        idlest_new = _idlest(opened, k, tally.owned, costs, scale, rules) if rules[1] else idlest
        # A cheaper site may also replace one whose points are all covered.
        anyone = n_left == 0 or (priced and rng.random() < 0.5)
        point = int(rng.random() * len(weights)) if anyone else tally.left[int(rng.random() * n_left)]
        facts = rules, costs, scale, (idlest, idlest_new), k < limits.most, schedule.breadth, shared, met
        change, opening, closing = _best_move(point, incidence, row_weights, tally, facts, rng)
        if k > limits.most:
            change, opening, closing = -np.inf, -1, idlest
        elif priced and k > limits.fewest and idlest >= 0:
            loss = tally.owned[idlest] - scale * costs[idlest]
            if loss < change:
                change, opening, closing = loss, -1, idlest
        if change < -schedule.temperature * _COOLING ** (remaining - 1) * np.log(rng.random()):
            if opening >= 0:
                n_left = _switch(opening, 1, incidence, row_weights, tally, n_left)
                for entry in range(incidence.site_starts[opening], incidence.site_starts[opening + 1]):
                    i = incidence.site_points[entry]
                    uncovered -= weights[i] if tally.counts[i] == 1 else 0.0
                opened[k], moved[opening] = opening, 2 * step + 1
                k, n_new, paid = k + 1, n_new + is_new[opening], paid + costs[opening]
            if closing >= 0:
                before, n_left = n_left, _switch(closing, -1, incidence, row_weights, tally, n_left)
                uncovered += _sum_at(weights, tally.left, before, n_left)
                k, n_new, paid = k - 1, n_new - is_new[closing], paid - costs[closing]
                for slot in range(k):
                    opened[slot] = opened[k] if opened[slot] == closing else opened[slot]
                moved[closing] = 2 * step
            uncovered = uncovered if n_left else 0.0
        if schedule.temperature == np.inf:
            for place in range(n_left if change >= 0 else 0):
                row_weights[tally.left[place]] += schedule.rise * weights[tally.left[place]]
        else:
            if change >= 0 and tally.counts[point] == 0:
                row_weights[point] += schedule.rise * remaining * weights[point]
            if step % _PERIOD == 0:
                _relieve(weights, row_weights, tally)
    return n_best
