"""Lowering the total distance by swaps of sites, while only so much weight may lie beyond a radius.

Weight beyond that allowance has a price, which rises while there is any and falls while there is none. So the
search crosses back and forth over the edge of what is allowed, which is where the best answers are.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels, Mask
from .compiler import compiled, inlined
from .site_kinds import Cardinality

_COOLING = 100.0
_SHARE_AT_RANDOM = 0.1
# The rows of a table of changes.
_TOTAL, _BEYOND = 0, 1


class Nearby(NamedTuple):
    """For each site, the points that it may serve and their distances, as compressed rows."""

    starts: Indices
    points: Labels
    distances: Floats
    weights: Floats
    fallbacks: Floats
    """Each point's distance if none of the sites that list it is open."""


class ExchangeTerms(NamedTuple):
    radius: float
    allowance: float
    """The weight that may lie beyond the radius."""
    max_cost: float
    budget: float
    """The most that the open sites may cost."""
    cost_rate: float
    """What a unit of their cost adds to the total."""


@inlined
def _serve(nearby: Any, terms: Any, opened: Indices, k: int, served: Any, losses: Floats) -> Any:
    """Find each point's two nearest sites and what closing each site loses. Gives the total, and the weight
    beyond the radius."""
    slots, first, second = served
    for i in range(len(slots)):
        slots[i], first[i], second[i] = k, nearby.fallbacks[i], nearby.fallbacks[i]
    for slot in range(k):
        for entry in range(nearby.starts[opened[slot]], nearby.starts[opened[slot] + 1]):
            i, distance = nearby.points[entry], nearby.distances[entry]
            second[i] = min(second[i], max(first[i], distance))
            if distance < first[i]:
                slots[i], first[i] = slot, distance
    for slot in range(k + 1):
        losses[_TOTAL, slot] = losses[_BEYOND, slot] = 0.0
    total = beyond = 0.0
    for i in range(len(slots)):
        weight, cost = nearby.weights[i], min(first[i], terms.max_cost)
        total += weight * cost
        beyond += weight * (first[i] > terms.radius)
        losses[_TOTAL, slots[i]] += weight * (min(second[i], terms.max_cost) - cost)
        losses[_BEYOND, slots[i]] += weight * (first[i] <= terms.radius < second[i])
    return total, beyond


@inlined
def _offer(site: int, nearby: Any, terms: Any, served: Any, changes: Floats) -> Any:
    """What opening a site saves in both sums. It takes from `changes` the losses that the site prevents."""
    slots, first, second = served
    saved = covered = 0.0
    for entry in range(nearby.starts[site], nearby.starts[site + 1]):
        i, distance = nearby.points[entry], nearby.distances[entry]
        if distance < second[i]:
            weight, kept = nearby.weights[i], max(distance, first[i])
            saved += weight * (min(kept, terms.max_cost) - min(distance, terms.max_cost))
            covered += weight * (distance <= terms.radius < kept)
            changes[_TOTAL, slots[i]] -= weight * (min(second[i], terms.max_cost) - min(kept, terms.max_cost))
            changes[_BEYOND, slots[i]] -= weight * (kept <= terms.radius < second[i])
    return saved, covered


@compiled
def exchange_sites(
    nearby: Nearby,
    terms: ExchangeTerms,
    sites: tuple[Floats, Mask],
    limits: Cardinality,
    work: float,
    heat: float,
    best: Indices,
    k: int,
    rng: np.random.Generator,
) -> int:
    """Improve the first k sites of `best`, in place, and give the number of the best sites found.

    `sites` are the costs and which sites are new. The first temperature is `heat` times a site's share of the
    total. With no heat it is a descent, which never adds to the weight beyond the allowance.
    """
    (costs, is_new), n, m = sites, len(nearby.weights), len(sites[0])
    opened, is_open = best.copy(), np.zeros(m + 1, np.bool_)
    served = np.empty(n, np.int32), np.empty(n), np.empty(n)
    losses, changes = np.empty((2, m + 2)), np.empty((2, m + 2))
    record, n_best, done, untried, site = (np.inf, np.inf), k, 0.0, m + 1, m
    price, drift = 0.0, 2.0 ** (4 / (m + 100))
    while done < work and (untried > 0 or heat > 0):
        if untried > m:
            total, beyond = _serve(nearby, terms, opened, k, served, losses)
            paid, n_new, done = 0.0, 0, done + 3 * n
            for slot in range(k):
                is_open[opened[slot]] = True
                paid, n_new = paid + costs[opened[slot]], n_new + is_new[opened[slot]]
            excess, value = max(beyond - terms.allowance, 0.0), total + terms.cost_rate * paid
            if (excess, value) < record:
                record, n_best = (excess, value), k
                for slot in range(k):
                    best[slot] = opened[slot]
            price = price if done > 3 * n else terms.radius
        # Site m stands for opening none, and slot k for closing none.
        site, untried = int(rng.random() * (m + 1)) if heat > 0 else (site + 1) % (m + 1), untried - 1
        price = min(price * drift, 1e12 * terms.radius) if excess else max(price / drift, 1e-2 * terms.radius)
        done += 2 * k + 20
        if is_open[site]:
            continue
        for slot in range(k + 1):
            changes[_TOTAL, slot], changes[_BEYOND, slot] = losses[_TOTAL, slot], losses[_BEYOND, slot]
        saved, covered, cost, new = 0.0, 0.0, 0.0, False
        if site < m:
            saved, covered = _offer(site, nearby, terms, served, changes)
            cost = costs[site]
            new = is_new[site]
            done += nearby.starts[site + 1] - nearby.starts[site]
        forced = int(rng.random() * (k + 1)) if heat > 0 and rng.random() < _SHARE_AT_RANDOM else -1
        least, closing = np.inf, -1
        for slot in range(max(forced, 0), k + 1 if forced < 0 else forced + 1):
            extra = cost - (costs[opened[slot]] if slot < k else 0.0)
            allowed = limits.fewest <= k + (site < m) - (slot < k) <= limits.most and (site < m or slot < k)
            allowed &= n_new + new - (slot < k and is_new[opened[slot]]) <= limits.most_new
            over = max(beyond - covered + changes[_BEYOND, slot] - terms.allowance, 0.0) - excess
            if allowed and paid + extra <= terms.budget and (heat > 0 or over <= 0):
                change = changes[_TOTAL, slot] - saved + terms.cost_rate * extra + price * over
                if change < least:
                    least, closing = change, slot
        temperature = heat * record[1] / max(k, 1) * _COOLING ** (-done / work)
        if least < -1e-12 * value - temperature * np.log(rng.random()):
            if closing < k:
                is_open[opened[closing]] = False
                opened[closing], k = opened[k - 1], k - 1
            if site < m:
                opened[k], k = site, k + 1
            untried = m + 1
    return n_best
