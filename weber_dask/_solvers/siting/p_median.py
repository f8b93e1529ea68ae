"""The heuristic for p-median and facility location, where each point goes to its nearest site.

It works on lists of what each point would pay at the sites near it. Swaps descend from any answer. The
Lagrangian relaxation names a *core* of a few sites for each open one. Each trial rounds the relaxation to an
answer in the core, or anneals there, and the best answer takes over the parts in which the trial's is better.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices, Labels, Mask
from ..._deadline import Deadline
from ..._kernels.site_kinds import Cardinality
from ..._kernels.swaps import add_up_offers, anneal, count_affordable, sort_lists
from ..._progress import advance
from .instance import Instance, SiteSet
from .plan import Plan, allocate
from .starts import limited, pool

# The size of the lists, in pairs of a point and a site.
_LITTLE_WORK = 10_000_000  # Up to this many times k, the lists have every pair.
_MOST_PAIRS = 2_500_000
_FEWEST_FOR_A_SITE, _MOST_FOR_A_SITE = 24, 60  # Candidates in a pool, for each open site.
_STRETCH, _STRETCH_OF_A_DESCENT = 1.5, 1.15  # A list goes this many times as far as the second site,
_MOST_GROWTH = 2.5  # but grows by no more than this factor for that.
_PROBES = 200  # Points and sites on which that is tried.

_DESCENTS = 2  # Rounds without trials, which come first.
_FEWEST_TRIALS, _MOST_TRIALS, _ROWS_IN_ALL_TRIALS = 2, 9, 30_000
_POINTS_OF_A_SMALL_CLUSTER = 20
_CORE_FOR_A_SITE = 4
_CLOSE_ENOUGH = 1e-6  # The gap to the bound at which the search ends.

# Subgradient steps, whose lengths are shares of what a point costs.
_STEPS, _FIRST_STEP, _LAST_STEP = 400, 0.05, 7e-4
_STEPS_OF_A_DIVE, _FIRST_STEP_OF_A_DIVE = 100, 0.01
_MOMENTUM = 0.9
_DEPTH = 12  # Of a dive.
_SURE = 0.95  # A site that the relaxation opens this often is taken as open.

_ROUNDS = 100  # Of annealing.
_HEAT = 0.01  # The first temperature, as a share of the mean cost of a cluster.


def improved(plan: Plan, effort: float, rng: np.random.Generator) -> tuple[Plan, bool]:
    """A plan that costs no more, and whether the relaxation shows that nothing is left to gain."""
    instance, sites = plan.instance, limited(plan.instance, plan.sites, rng)
    n_trials = min(max(_ROWS_IN_ALL_TRIALS // len(instance.demand), _FEWEST_TRIALS), _MOST_TRIALS)
    if len(sites) * _POINTS_OF_A_SMALL_CLUSTER > len(instance.demand):
        n_trials = max(n_trials, 3)  # Their lists are short, so a trial is cheap.
    # A longer search on a sample would mostly fit its noise.
    length = effort * (2 if instance.demand.is_complete else 1)
    rounds = [0] * _DESCENTS
    rounds += [math.ceil(n_trials * min(length - done, 1)) for done in range(math.ceil(length))]
    had_all = is_optimal = False
    for number, trials in enumerate([*rounds, 0, 0]):
        is_last = number >= len(rounds)  # If pools have left sites out, those nearby get a last look.
        if is_optimal or (is_last and had_all) or (number and instance.deadline.has_passed):
            break
        stretch, density = _stretch(instance, sites, _STRETCH if trials else _STRETCH_OF_A_DESCENT, rng)
        room, k = _MOST_PAIRS / (density * len(instance.demand)), max(len(sites) - len(instance.fixed), 1)
        if len(instance.candidates) > room:
            most = _MOST_FOR_A_SITE if trials else _FEWEST_FOR_A_SITE
            room = k * np.clip(room / k, _FEWEST_FOR_A_SITE, most)
        had_all = len(instance.candidates) <= room
        choices = pool(instance, sites, room / 3 if is_last else room, rng, 1.0 if is_last else 0.33)
        choices = choices[len(instance.fixed) :]
        start = np.arange(len(choices)) < len(sites) - len(instance.fixed)
        lists = NeighborLists.of(instance, sites, choices, stretch)
        found, bound = _searched(lists, start, trials, instance.deadline, rng)
        del lists  # The next round's would be held beside them.
        sites = instance.fixed + choices[found.is_open]
        is_optimal = had_all and found.cost - bound <= _CLOSE_ENOUGH * found.cost
    return allocate(instance, sites), is_optimal


def _stretch(
    instance: Instance, sites: SiteSet, most: float, rng: np.random.Generator
) -> tuple[float, float]:
    """How far past its second site a point's list goes, and the share of all sites that it then has.

    In many dimensions all distances are alike, and a small stretch takes in every site.
    """
    metric = instance.problem.metric
    demand = instance.demand
    options = instance.optional
    if len(demand) * len(options) * max(len(sites), 10) <= _LITTLE_WORK or len(sites) < 2:
        return np.inf, 1.0
    points = demand.embedded[rng.permutation(len(demand))[:_PROBES]]
    places = instance.embed(options[rng.permutation(len(options))[: max(_PROBES, len(sites))]])
    second = metric.two_nearest(points, instance.embed(sites))[2]
    pairs = metric.pairs_within(points, places, np.minimum(most * second, instance.costing.reach))
    ratios = np.sort(pairs.distances / (np.repeat(second, np.diff(pairs.starts)) + 1e-300))
    count = min(int(_MOST_GROWTH * np.count_nonzero(ratios <= 1)) + _PROBES, len(ratios))
    stretch = most if count == len(ratios) else max(float(ratios[count]), 1.01)
    return stretch, max(count / (len(points) * len(places)), 1 / len(sites))


class Lists(NamedTuple):
    """List i is `indices[starts[i] : starts[i + 1]]`, with a cost for each entry."""

    starts: Indices
    indices: Labels
    costs: Floats


class Choice(NamedTuple):
    cost: float
    is_open: Mask


@dataclass(frozen=True, eq=False)
class NeighborLists:
    """A choice among the sites that are not fixed. No listed cost is above its point's fallback."""

    by_point: Lists
    """Each point's sites, cheapest first."""
    fallbacks: Floats
    """What each point pays if none of its sites is open."""
    opening: Floats
    is_new: Mask
    count: Cardinality

    @classmethod
    def of(cls, instance: Instance, sites: SiteSet, choices: SiteSet, stretch: float) -> "NeighborLists":
        """Each point lists the `choices` that are at most `stretch` times as far as the second of `sites`."""
        metric, demand, costing = instance.problem.metric, instance.demand, instance.costing
        reach = np.minimum(demand.fixed_distances, costing.reach)
        if stretch < np.inf:
            reach = np.minimum(metric.two_nearest(demand.embedded, instance.embed(sites))[2] * stretch, reach)
        starts, labels, distances = demand.pairs_within(choices, reach)
        sizes, opening = np.diff(starts), instance.opening[choices.ids]
        lists = Lists(starts, labels, costing.point_cost(distances) * np.repeat(demand.weights, sizes))
        sort_lists(*lists)
        # A point that may not go without a site pays more than any answer costs that serves all the points.
        fallbacks = demand.weights * np.minimum(costing.point_cost(demand.fixed_distances), costing.max_cost)
        dearest = lists.costs[starts[1:][sizes > 0] - 1].sum() + fallbacks.sum(where=fallbacks < np.inf)
        fallbacks = np.minimum(fallbacks, 2 * (dearest + opening.sum()) or 1.0)
        count = instance.count.less(len(instance.fixed))
        return cls(lists, fallbacks, opening, instance.is_new(choices), count)

    @property
    def n_sites(self) -> int:
        return len(self.opening)

    @cached_property
    def by_site(self) -> Lists:
        starts, sites, costs = self.by_point
        table = sparse.csr_array((costs, sites, starts), shape=(len(self.fallbacks), self.n_sites)).tocsc()
        return Lists(table.indptr.astype(np.int64), table.indices.astype(np.int32), table.data)

    def only(self, kept: Mask) -> "NeighborLists":
        """The same choice among fewer sites."""
        starts, sites, costs = self.by_point
        places, numbers = np.flatnonzero(kept[sites]), (np.cumsum(kept) - 1).astype(np.int32)
        lists = Lists(np.searchsorted(places, starts), numbers[sites[places]], costs[places])
        return NeighborLists(lists, self.fallbacks, self.opening[kept], self.is_new[kept], self.count)

    def cheapest(self, costs: Floats) -> Mask:
        """The allowed set of sites with the least sum of `costs`."""
        is_open = np.zeros(self.n_sites, dtype=bool)
        is_open[self.count.cheapest(costs, self.is_new)] = True
        return is_open

    def served(self, is_open: Mask, rank: int = 0) -> tuple[Indices, Floats]:
        """Each point's cheapest open site, or with `rank` 1 its next, and the cost. `n_sites` is for none."""
        starts, sites, costs = self.by_point
        places = np.append(np.flatnonzero(is_open[sites]), [len(sites)] * 2)
        firsts = places[np.searchsorted(places, starts[:-1]) + rank]
        found = np.flatnonzero(firsts < starts[1:])
        nearest, paid = np.full(len(firsts), self.n_sites), self.fallbacks.copy()
        nearest[found], paid[found] = sites[firsts[found]], costs[firsts[found]]
        return nearest, paid

    def descended(self, is_open: Mask, slacks: Floats | None = None) -> Choice:
        """Anneal with a round for each row of `slacks`. Then open, close and swap sites while that pays."""
        last = np.zeros((1, self.n_sites))
        is_open, slacks = is_open.copy(), last if slacks is None else np.concatenate([slacks, last])
        lists, sites = (tuple(self.by_point), tuple(self.by_site)), (self.opening, self.is_new)
        cost = anneal(*lists, self.fallbacks, sites, tuple(map(int, self.count)), is_open, slacks)
        return Choice(cost, is_open)


class Lagrangian(NamedTuple):
    """Each point has a multiplier u, and offers each site what is left of u after the cost of going there.

    The sites whose offers most exceed their opening costs open. Then Σu less those excesses is a lower bound.
    """

    bound: float
    shares: Floats
    """How often each site was open in the later steps. That approaches its value in the linear program."""
    reduced_costs: Floats
    multipliers: Floats


def _relaxed(
    lists: NeighborLists, multipliers: Floats, scales: Floats, n_steps: int, first_step: float
) -> Lagrangian:
    """Take subgradient steps, which shrink from `first_step` times each point's scale."""
    by_point, by_site, n_counted = tuple(lists.by_point), tuple(lists.by_site), int(0.4 * n_steps) + 1
    direction, shares = np.zeros(len(multipliers)), np.zeros(lists.n_sites)
    best = Lagrangian(-np.inf, shares, lists.opening, multipliers)
    for number, step in enumerate(np.geomspace(first_step, _LAST_STEP, n_steps)):
        offers, counts = np.zeros(lists.n_sites), np.zeros(len(multipliers))
        add_up_offers(by_point, multipliers, offers)
        reduced_costs = lists.opening - offers
        chosen = lists.count.cheapest(reduced_costs, lists.is_new)
        if (bound := float(multipliers.sum() + reduced_costs[chosen].sum())) > best.bound:
            best = Lagrangian(bound, shares, reduced_costs, multipliers)
        if number >= n_steps - n_counted:
            shares[chosen] += 1 / n_counted
        count_affordable(by_site, chosen, multipliers, counts)
        direction = _MOMENTUM * direction + (1 - _MOMENTUM) * (1 - counts)
        multipliers = np.clip(multipliers + step * direction * scales, 0, lists.fallbacks)
    return best


def _searched(
    lists: NeighborLists, is_open: Mask, n_trials: int, deadline: Deadline, rng: np.random.Generator
) -> tuple[Choice, float]:
    """The best answer found, which costs no more than `is_open`, and a bound for these lists."""
    best = lists.descended(is_open)
    if not (n_trials and best.cost > 0 and len(lists.by_point.costs)) or deadline.has_passed:
        return best, 0.0
    scales = _first_multipliers(lists, best)
    relaxed = _relaxed(lists, scales, scales, _STEPS, _FIRST_STEP)
    kept = best.is_open | (relaxed.shares > 0) | ~lists.is_new
    kept[np.argsort(relaxed.reduced_costs, kind="stable")[: _CORE_FOR_A_SITE * best.is_open.sum()]] = True
    core, guide = lists.only(kept), relaxed._replace(shares=relaxed.shares[kept])
    for trial in range(n_trials):
        if best.cost - relaxed.bound <= _CLOSE_ENOUGH * best.cost or deadline.has_passed:
            break
        advance(trial, n_trials)
        found = (
            _annealed(core, guide, best, rng) if trial % 3 == 2 else _dived(core, guide, scales, best, rng)
        )
        is_open = kept.copy()
        is_open[kept] = core.descended(found).is_open
        rival = lists.descended(is_open)
        best, rival = (rival, best) if rival.cost < best.cost * (1 - 1e-12) else (best, rival)
        if ((child := _crossed(lists, best.is_open, rival.is_open)) != best.is_open).any():
            best = lists.descended(child)
    return best, relaxed.bound


def _first_multipliers(lists: NeighborLists, best: Choice) -> Floats:
    """Midway between what each point pays and would pay next, and never 0, since steps are shares of them."""
    starts, _, costs = lists.by_point
    first, second = (lists.served(best.is_open, rank)[1] for rank in (0, 1))
    # A point with no second site may have a fallback that is out of all proportion.
    last = np.where(np.diff(starts) > 0, costs.take(starts[1:] - 1, mode="clip"), 0.0)
    multipliers = np.minimum((first + second) / 2, 2 * last + lists.opening[best.is_open].sum() / len(first))
    return np.maximum(multipliers, 1e-3 * multipliers.mean())


def _dived(
    core: NeighborLists, guide: Lagrangian, scales: Floats, best: Choice, rng: np.random.Generator
) -> Mask:
    """Force open a few sites that the relaxation half wants, relax again, and so on until it is sure."""
    costs = core.opening.copy()
    for _ in range(_DEPTH):
        unsure = np.flatnonzero((guide.shares < _SURE) & (guide.shares > 1 - _SURE))
        if not len(unsure):
            break
        order = np.argsort(-guide.shares[unsure] * rng.uniform(1, 1.6, len(unsure)), kind="stable")
        costs[unsure[order[: 1 + len(unsure) // 40]]] = -best.cost
        forced = replace(core, opening=costs)
        vars(forced)["by_site"] = core.by_site
        guide = _relaxed(forced, guide.multipliers, scales, _STEPS_OF_A_DIVE, _FIRST_STEP_OF_A_DIVE)
    return core.cheapest(0.5 - guide.shares)


def _annealed(core: NeighborLists, guide: Lagrangian, best: Choice, rng: np.random.Generator) -> Mask:
    """Anneal from a random rounding, with a discount on each site by the relaxation's wish for it."""
    heat = _HEAT * best.cost / max(best.is_open.sum(), 1)
    slacks = rng.exponential(size=(_ROUNDS, core.n_sites)) * np.linspace(heat, 0, _ROUNDS)[:, None]
    start = core.cheapest(rng.random(core.n_sites) - guide.shares)
    return replace(core, opening=core.opening - heat * guide.shares).descended(start, slacks).is_open


def _crossed(lists: NeighborLists, own: Mask, other: Mask) -> Mask:
    """`own`, with those parts of `other` that lower its cost. Good answers differ in few separate places."""
    parts, changes = _parts(lists, own, other)
    steps, (fewest, most, most_new) = other.astype(np.int64) - own, lists.count
    is_limited = most_new < most
    growths = np.column_stack([np.bincount(parts, own) for own in (steps, steps * lists.is_new * is_limited)])
    taken, order = (changes < 0) & ~growths.any(axis=1), np.argsort(changes, kind="stable")
    # A part that changes the number of sites needs a second one to make up for it, unless the limits allow.
    for growth in np.unique(growths, axis=0):
        if tuple(growth) > (0, 0):
            more, fewer = (order[(growths[order] == sign * growth).all(axis=1)] for sign in (1, -1))
            more, fewer = more[: len(fewer)], fewer[: len(more)]
            taken[more] = taken[fewer] = changes[more] + changes[fewer] < 0
    counts = np.array([own.sum(), (own & lists.is_new).sum() * is_limited])
    for part in order[(changes[order] < 0) & ~taken[order]] if fewest < most or is_limited else ():
        after = counts + growths[part]
        if fewest <= after[0] <= most and after[1] <= most_new:
            taken[part], counts = True, after
    return np.where(taken[parts], other, own)


def _parts(lists: NeighborLists, own: Mask, other: Mask) -> tuple[Indices, Floats]:
    """The part of each site, and at most how much taking each part from `other` adds to the cost.

    Two sites are in one part if only one answer has each, and some point goes from the one to the other.
    """
    m, differs = lists.n_sites, np.append(own != other, False)
    (before, paid_before), (after, paid_after) = lists.served(own), lists.served(other)
    linked = differs[before] & differs[after]
    links = sparse.coo_array((np.ones(linked.sum()), (before[linked], after[linked])), shape=(m, m))
    n_parts, parts = sparse.csgraph.connected_components(links, directed=False)
    moved = np.flatnonzero(differs[before] | differs[after])
    owners = parts[np.where(differs[before], before, after)[moved]]
    changes = np.bincount(parts, lists.opening * (other.astype(np.int64) - own), n_parts)
    changes += np.bincount(owners, (paid_after - paid_before)[moved], n_parts)
    return parts, changes.astype(np.float64)
