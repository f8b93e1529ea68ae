"""Allocating points to given sites with limits on their load: exactly if points may be split, else by search.

Single sourcing is the generalised assignment problem, which is NP-hard, so several ways to round are tried.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices, Labels
from ..._kernels.capacity.packing import ROUNDING, pack
from ..._kernels.capacity.transport import neighbor_lists, transport
from ..._summaries.capacity.points import LoadedPoints, Offers
from ..._summaries.capacity.priced import Flows

if TYPE_CHECKING:
    from .supply import Inbound

# An offer is one of the few sites that a point may use.
_FEWEST_OFFERS, _MOST_OFFERS, _ADDED_OFFERS = 5, 24, 2
_PAIRS, _MOST_PAIRS = 200_000, 4_000_000  # Offers to all the points: at first, and at most.

_PACKED_POINTS, _PACKED_POINTS_PER_SITE = 2500, 50  # Those that may move while points are made whole.
_PACKING_ROUNDS = 12, 60  # The fewest and the most.
_POINTS_OF_A_SITE_IN_ALL_ROUNDS = 3000
_HEAVY = 4  # A point is heavy if its load is this many times the median.
_MOST_TIGHTENINGS, _FEW_POINTS = 12, 1000

_MOST_SURCHARGE = 1e4  # As a multiple of `Costing.unit`. A share that needs more is taken to be out of reach.
_MOST_NARROWINGS = 12

_MANY_SITES = 200  # Beyond these, Newton's method first improves the prices.
_NEWTON_STEPS, _NEWTON_STRIDE = 16, 0.5
# As shares of a site's typical cost: how far borders are blurred for the loads, and for their slopes.
_BLUR_OF_LOADS, _BLUR_OF_SLOPES = 0.03, 0.1


class Limits(NamedTuple):
    """The least and the most load of some sites."""

    lower: Floats
    upper: Floats

    def at(self, rows: Indices) -> "Limits":
        return Limits(self.lower[rows], self.upper[rows])

    def less(self, loads: Floats, *, whole: bool) -> "Limits":
        """What is left once the sites hold these loads. Its rounding must not shut out a whole point."""
        slack = whole * ROUNDING * loads
        return Limits(np.maximum(self.lower - loads - slack, 0), np.maximum(self.upper - loads + slack, 0))

    def excess(self, loads: Floats) -> Floats:
        """By how much each load is too high (positive) or too low, if by more than rounding."""
        beyond = loads - np.clip(loads, self.lower, self.upper)
        return np.where(np.abs(beyond) > 10 * ROUNDING * loads, beyond, 0.0)


class Allocation(NamedTuple):
    flows: Flows
    distances: Floats
    """Of each flow; infinite if it is not served."""
    prices: Floats
    """The worth of a unit of room at each site: the duals of the problem in which points may be split."""
    surcharge: float = 0.0
    """The worth of a unit of weight within the radius: the dual of a required share."""
    scarcities: Floats | None = None
    """The worth of a unit of each supplier's capacity; infinite if it is closed."""


def penalty_weight(costs: Floats, loads: Floats, n_sites: int, opening: float = 0.0) -> float:
    """A price for a unit of load beyond a limit that is above any true price.

    A true price is the cost of a chain of moves, at most one for each site.
    """
    carrying = loads > 0
    if not carrying.any():
        return 1.0
    dearest = costs.max(axis=1, where=costs < np.inf, initial=0.0)
    spread = max(float((dearest[carrying] / loads[carrying]).max()), (dearest.max() + opening) / loads.max())
    return 4.0 * (n_sites + 1) * (spread or 1.0)


def with_unserved(
    points: LoadedPoints, costs: Floats, n_sites: int, opening: float = 0.0
) -> tuple[Floats, float]:
    """The costs after a first, finite column for being left unserved; and the penalty weight."""
    table, loads = np.column_stack([points.unserved_costs, costs]), points.loads
    penalty = penalty_weight(table, loads, n_sites, opening)
    if (barred := table[:, 0] == np.inf).any():
        table[barred, 0] = 2 * penalty * np.where(loads > 0, loads, loads.max() or 1.0)[barred]
    return table, penalty


@dataclass(frozen=True, eq=False)
class Transport:
    """Each point's few options, as the kernels take them. Site 0 takes the unserved, so centre j is j + 1."""

    options: Labels
    distances: Floats
    costs: Floats
    loads: Floats
    limits: Limits
    penalty: float
    earlier: Floats | None = None
    """The best shares of a problem that was nearly this one."""

    @classmethod
    def of(cls, points: LoadedPoints, offers: Offers, limits: Limits, dearest: float = 0.0) -> Self:
        """`dearest` is the most that may yet be charged for a unit of load."""
        n, room = len(points), np.inf if points.costing.max_cost < np.inf else 0.0
        costs, penalty = with_unserved(points, offers.costs, len(limits.lower), dearest * points.loads.max())
        return cls(
            np.column_stack([np.zeros(n, np.int32), offers.labels + 1]),
            np.column_stack([np.full(n, np.inf), offers.distances]),
            costs,
            np.array(points.loads),
            Limits(np.append(0.0, limits.lower), np.append(room, limits.upper)),
            penalty,
        )

    def solved(self, guess: Floats) -> tuple[Floats, Floats]:
        """The share of each option, and the prices."""
        is_far = self.earlier is None and len(guess) > _MANY_SITES
        prices, shares = self._improved(guess) if is_far else np.array(guess), np.zeros(self.costs.shape)
        if self.earlier is not None:
            shares[:, : self.earlier.shape[1]] = self.earlier
        starts, heads = edges = neighbor_lists(self.options, len(prices))
        problem = self.options, self.costs, self.loads, *self.limits, self.penalty
        gaps = transport(*problem, edges, prices, shares)
        shares[shares < 1e-13] = 0.0
        shares /= shares.sum(axis=1, keepdims=True)
        used, tails = gaps < np.inf, np.repeat(np.arange(len(prices)), np.diff(starts))
        return shares, _nearest_to_zero(prices, tails[used], heads[used], gaps[used], self.penalty)

    def _improved(self, prices: Floats) -> Floats:
        """A better guess, by Newton's method on the loads with blurred borders.

        The exact method moves one point across one border at a time, which takes time as the square of the
        number of sites. This moves all borders at once. The loads' slopes in the prices are the Laplacian of
        the graph of neighbouring sites.
        """
        rows, k, (lower, upper) = np.flatnonzero(self.loads > 0), len(prices), self.limits
        loads, options, everyone = self.loads[rows], self.options[rows], np.arange(len(rows))
        costs, best, least = self.costs[rows] / loads[:, None], np.array(prices), np.inf
        near = (costs < np.inf) & (options > 0) & (np.arange(costs.shape[1]) < _FEWEST_OFFERS)
        scales = np.bincount(options[near], costs[near], k) / np.bincount(options[near], minlength=k).clip(1)
        scales[scales <= 0] = max(scales.max(), 1e-100)
        for _ in range(_NEWTON_STEPS * bool(len(rows))):
            priced = costs + prices[options]
            first = priced.argmin(axis=1)
            paid, priced[everyone, first] = priced[everyone, first], np.inf
            second = priced.argmin(axis=1)
            a, b = options[everyone, first], options[everyone, second]
            scale = np.minimum(scales[a], scales[b])
            margins = (priced[everyone, second] - paid) / scale
            spilt = loads / 2 * np.exp(-margins / _BLUR_OF_LOADS)
            held = np.bincount(a, loads - spilt, k) + np.bincount(b, spilt, k)
            excess = held - np.where(prices > 0, upper, np.where(prices < 0, lower, held.clip(lower, upper)))
            active, imbalance = np.flatnonzero((prices != 0) | (excess != 0)), np.abs(excess).sum()
            if imbalance < least:
                best, least = np.array(prices), imbalance
            if not 0.2 * len(active) * loads.mean() < imbalance < np.inf:
                break
            slopes = loads / 2 * np.exp(-margins / _BLUR_OF_SLOPES) / (_BLUR_OF_SLOPES * scale)
            borders = sparse.coo_array((slopes, (a, b)), (k, k)).tocsr()
            # The damping keeps a site with few points near its borders from a step of more than its scale.
            damping = (np.abs(excess) + 0.01 * loads.mean()) / scales
            hessian = (sparse.csgraph.laplacian(borders + borders.T) + sparse.diags_array(damping)).tocsr()
            steps, sides = np.zeros(k), np.sign(np.where(prices == 0, excess, prices))
            steps[active] = _NEWTON_STRIDE * sparse.linalg.spsolve(hessian[active][:, active], excess[active])
            prices = sides * np.maximum(sides * (prices + steps), 0.0)
        return best

    def priced(self, prices: Floats) -> Floats:
        return self.costs + self.loads[:, None] * prices[self.options]

    def charged(self, charges: Floats) -> Self:
        return replace(self, costs=self.priced(charges))

    def held(self, shares: Floats) -> Floats:
        amounts = (shares * self.loads[:, None]).ravel()
        return np.bincount(self.options.ravel(), amounts, len(self.limits.lower)).astype(np.float64)

    def score(self, shares: Floats) -> tuple[float, float]:
        """The load beyond limits, rounded so that its last bits do not outweigh the cost; and the cost."""
        excess = np.abs(self.limits.excess(self.held(shares))).sum()
        return float(np.float32(excess)), float((shares * np.where(shares > 0, self.costs, 0.0)).sum())

    def shares_of(self, slots: Indices | Labels) -> Floats:
        return (slots[:, None] == np.arange(self.costs.shape[1])).astype(np.float64)

    def allocation(self, shares: Floats, prices: Floats, surcharge: float) -> Allocation:
        rows, slots = np.nonzero(shares)
        if len(rows) > len(shares):
            order = np.lexsort((-shares[rows, slots], rows))
            rows, slots = rows[order], slots[order]
        flows = Flows(rows, self.options[rows, slots] - 1, shares[rows, slots])
        return Allocation(flows, self.distances[rows, slots], prices[1:], surcharge)

    def rounded(self, shares: Floats, prices: Floats, labels: Labels | None, more_rounds: int = 0) -> Floats:
        """Whole shares, from the best split ones and their prices, or from the plan with these `labels`."""
        if np.count_nonzero(shares) == len(shares):
            return shares
        best = self._packed(shares.argmax(axis=1), prices)
        if labels is not None:
            given = (self.options == labels[:, None] + 1) & (self.costs < np.inf)
            best = min(best, self._packed(given.argmax(axis=1), prices), key=self.score)
        if self.score(shares)[0] > 0 or self.loads.max() > self.limits.upper.max() * (1 + ROUNDING):
            return best
        if self.score(best)[0] > 0 or self._largest_split(shares) > _HEAVY * np.median(self.loads):
            best = min(best, self._heavy_first(shares, prices), key=self.score)
        # Margins are slow, and on few points they rarely help.
        if self.score(best)[0] > 0 and len(shares) > _FEW_POINTS:
            best = min(best, self._with_margins(best, prices), key=self.score)
        return self._packed(best.argmax(axis=1), prices, more_rounds) if more_rounds else best

    def _packed(self, slots: Indices, prices: Floats, rounds: int | None = None) -> Floats:
        """Search from `slots`. Of many points, only those move that would lose least by it."""
        priced, rows = self.priced(prices), np.arange(len(slots))
        own = priced[rows, slots]
        priced[rows, slots] = np.inf
        size = max(_PACKED_POINTS, _PACKED_POINTS_PER_SITE * len(prices))
        if len(slots) > size:
            losses = np.where(self.loads > 0, priced.min(axis=1) - own, np.inf)
            rows = np.sort(np.argsort(losses, kind="stable")[:size])
        if rounds is None:  # The more points a site has, the less is lost by keeping them whole.
            rounds = int(np.clip(_POINTS_OF_A_SITE_IN_ALL_ROUNDS * len(prices) / len(rows), *_PACKING_ROUNDS))
        others, moved = self.shares_of(slots), slots[rows].astype(np.int32)
        others[rows] = 0.0
        limits = self.limits.less(self.held(others), whole=True)
        pack(self.options[rows], self.costs[rows], self.loads[rows], *limits, prices, moved, rounds, np.inf)
        slots[rows] = moved
        return self.shares_of(slots)

    def _largest_split(self, shares: Floats) -> float:
        return float(self.loads.max(where=shares.max(axis=1) < 1, initial=0.0))

    def _heavy_first(self, shares: Floats, prices: Floats) -> Floats:
        """Pin the heavy points to one site each, let the others make way, and go on with lighter ones."""
        problem, loads, light = self, self.loads, np.median(self.loads[self.loads > 0])
        while (largest := self._largest_split(shares)) > light:
            heavy, slots, is_whole = loads > largest / 2, shares.argmax(axis=1), shares.max(axis=1) == 1
            room = self.limits.upper - self.held(shares * (heavy & is_whole)[:, None])
            split, priced = np.flatnonzero(heavy & ~is_whole), problem.priced(prices)
            for i in split[np.argsort(-loads[split], kind="stable")]:
                too_small = (room[self.options[i]] < loads[i]) | (priced[i] == np.inf)
                slots[i] = np.lexsort((priced[i], -shares[i], too_small))[0]
                room[self.options[i, slots[i]]] -= loads[i]
            barred = heavy[:, None] & (self.shares_of(slots) == 0)
            problem = replace(problem, costs=np.where(barred, np.inf, problem.costs), earlier=shares)
            shares, prices = problem.solved(prices)
        return problem._packed(shares.argmax(axis=1), prices)

    def _with_margins(self, shares: Floats, prices: Floats) -> Floats:
        """Widen a margin at each broken limit until the split plan rounds to one that holds."""
        lower, upper = self.limits
        for _ in range(_MOST_TIGHTENINGS):
            excess = self.limits.excess(self.held(shares))
            if not excess.any():
                break
            upper = np.maximum(upper - 2 * np.maximum(excess, 0), lower)
            lower = np.minimum(lower - 2 * np.minimum(excess, 0), upper)
            shares, _ = replace(self, limits=Limits(lower, upper)).solved(prices)
            shares = self._packed(shares.argmax(axis=1), prices)
        return shares


def _nearest_to_zero(prices: Floats, tails: Indices, heads: Labels, gaps: Floats, penalty: float) -> Floats:
    """Of all the optimal prices, those that say what one more unit of room, or one less of duty, would save.

    They must keep each point where it is: price[tail] − price[head] ≤ gap. A limit that is broken keeps the
    penalty weight as its price.
    """
    noise = 1e-11 * np.abs(prices[1:]).max()
    for sign, source, target in ((1, tails, heads), (-1, heads, tails)):
        ceiling = sign * prices
        least = np.where(ceiling > penalty * (1 - 1e-9), ceiling, np.minimum(ceiling, 0.0))
        for _ in prices:
            implied = np.minimum(least[source] - gaps, ceiling[target])
            if not (rising := implied > least[target] + noise).any():
                break
            np.maximum.at(least, target[rising], implied[rising])
        prices = sign * least + 0.0
    return prices


def allocate_loads(
    points: LoadedPoints,
    centers: Floats,
    limits: Limits,
    prices: Floats,
    *,
    whole: bool,
    labels: Labels | None = None,
    allowance: float = np.inf,
    surcharge: float = 0.0,
    inbound: "Inbound | None" = None,
    more_rounds: int = 0,
) -> Allocation:
    """The cheapest allocation to embedded centres that leaves at most `allowance` beyond the radius.

    `prices` and `surcharge` are guesses, and `labels` is a single-source plan to start from. `more_rounds`
    lengthens the search for one.
    """

    def solved(points: LoadedPoints, prices: Floats, whole: bool) -> Allocation:
        start, surcharge = labels if whole else None, points.costing.finite_surcharge
        if inbound is not None:
            return inbound.allocation(points, centers, limits, prices, whole, start)
        problem, shares, prices = split_plan(points, centers, limits, prices, start)
        shares = problem.rounded(shares, prices, labels, more_rounds) if whole else shares
        return problem.allocation(shares, prices, surcharge)

    if allowance == np.inf or points.costing.surcharge == np.inf:
        return solved(points, prices, whole)
    radius = points.costing.radius
    assert radius is not None

    def surcharged(amount: float, guess: Allocation | None, whole: bool = False) -> _Trial:
        costing = replace(points.costing, surcharge=amount)
        found = solved(replace(points, costing=costing), prices if guess is None else guess.prices, whole)
        rows, sites, shares = found.flows
        weights = points.weights[rows] * shares
        extras = points.lane_extras(rows, sites, found.distances)
        costs = costing.objective.point_cost(found.distances) + extras
        cost = float((weights * np.where(costs < np.inf, costs, 0.0)).sum())
        if inbound is not None:
            loads = np.bincount(sites + 1, points.loads[rows] * shares, len(centers) + 1)[1:]
            cost += inbound.cost(np.asarray(loads + inbound.settled, float))
        return _Trial(found, float(weights[found.distances > radius].sum()) - allowance, cost)

    # Lagrange's method: weight beyond the radius pays a surcharge, and the least that suffices is sought.
    unit = points.costing.unit
    short = held = surcharged(0.0, None)
    amount = min(surcharge, _MOST_SURCHARGE * unit) or 0.1 * unit
    while held.shortfall > 0 and amount <= 5 * _MOST_SURCHARGE * unit:
        short, held = held, surcharged(amount, held.allocation)
        amount *= 2 if amount < unit else 10
    for _ in range(_MOST_NARROWINGS * (short.shortfall > 0 >= held.shortfall)):
        # At this surcharge the two cost the same, so any plan that beats them lies between them.
        amount = max((held.cost - short.cost) / (short.shortfall - held.shortfall), 1e-9 * unit)
        if -held.shortfall * amount <= 1e-7 * held.cost:
            break
        trial = surcharged(amount, held.allocation)
        if not held.shortfall < trial.shortfall < short.shortfall:
            break
        short, held = (trial, held) if trial.shortfall > 0 else (short, trial)
    if not whole:
        return _blend(short, held) if short.shortfall > 0 >= held.shortfall else held.allocation
    for factor in (1, 1.1, 1.5, 4, 100)[: 1 if held.shortfall > 0 else None]:
        amount = factor * held.allocation.surcharge + 0.01 * (factor - 1) * unit
        trial = surcharged(amount, held.allocation, whole=True)
        if trial.shortfall <= 0:
            break
    return trial.allocation


class _Trial(NamedTuple):
    allocation: Allocation
    shortfall: float
    cost: float


def _blend(short: _Trial, held: _Trial) -> Allocation:
    """The mixture of two allocations that just keeps the share."""
    part = held.shortfall / (held.shortfall - short.shortfall) * (1 - 1e-9)
    one, other = short.allocation, held.allocation
    rows = np.concatenate([one.flows.rows, other.flows.rows])
    labels = np.concatenate([one.flows.labels, other.flows.labels])
    keys = rows * (len(one.prices) + 1) + labels
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    shares = np.bincount(inverse, np.append(part * one.flows.shares, (1 - part) * other.flows.shares))
    shares[np.bincount(rows[firsts], shares > 0)[rows[firsts]] == 1] //= 0.75  # Exactly 1, or 0.
    order = np.lexsort((-shares, rows[firsts]))
    order = order[shares[order] > 0]
    flows = Flows(rows[firsts[order]], labels[firsts[order]], shares[order].astype(np.float64))
    return other._replace(flows=flows, distances=np.append(one.distances, other.distances)[firsts[order]])


def split_plan(
    points: LoadedPoints,
    centers: Floats,
    limits: Limits,
    prices: Floats,
    start: Labels | None,
    solve: Callable[[Transport, Floats], tuple[Floats, Floats]] = Transport.solved,
    dearest: float = 0.0,
) -> tuple[Transport, Floats, Floats]:
    """Solve with each point's cheapest few centres, and add others while any is cheaper."""
    count = np.clip(_PAIRS // len(points), _FEWEST_OFFERS, _MOST_OFFERS)
    offers, first, guess = points.offers(centers, prices, count), prices, np.append(0.0, prices)
    # No centre that was left out costs a point less than this at the first prices.
    floors = offers.costs[:, -1] + points.loads * prices[offers.labels[:, -1]]
    if start is not None and (is_absent := (start >= 0) & (start != offers.labels.T).all(axis=0)).any():
        rows = np.flatnonzero(is_absent)
        own, labels = points.take(rows), start[rows, None]
        distances = own.distances_to(centers, start[rows])[:, None]
        offers = _widened(offers, rows, Offers(labels, distances, own.costs_at(labels, distances)))
    shares: Floats | None = None
    while True:
        problem = replace(Transport.of(points, offers, limits, dearest), earlier=shares)
        shares, guess = solve(problem, guess)
        paid = problem.priced(guess).min(axis=1)
        rows = np.flatnonzero(paid > floors + points.loads * (guess[1:] - first).min())
        if count >= len(centers) or not len(rows):
            return problem, shares, guess
        more = points.take(rows).offers(centers, guess[1:], _ADDED_OFFERS)
        more.costs[(more.labels[:, :, None] == offers.labels[rows, None]).any(axis=2)] = np.inf
        priced = more.costs + points.loads[rows, None] * guess[1:][more.labels]
        gains = priced.min(axis=1) < paid[rows] - 1e-12 * np.abs(paid[rows])
        if not gains.any():
            return problem, shares, guess
        if offers.labels.size < _MOST_PAIRS:
            offers = _widened(offers, rows, more)
            continue
        # To spare memory, the new offers take the places of each row's dearest.
        rows, more = rows[gains], Offers._make(own[gains] for own in more)
        slots = np.argsort(problem.priced(guess)[rows, 1:], axis=1)[:, -_ADDED_OFFERS:]
        for held, added in zip(offers, more, strict=True):
            np.asarray(held)[rows[:, None], slots] = added
        floors[rows] = -np.inf


def _widened(offers: Offers, rows: Indices, more: Offers) -> Offers:
    """With further offers for some rows. The other rows are filled up with offers of infinite cost."""
    width = more.labels.shape[1]
    wide = Offers._make(np.pad(own, ((0, 0), (0, width)), mode="edge") for own in offers)
    wide.costs[:, -width:] = np.inf
    for own, added in zip(wide, more, strict=True):
        np.asarray(own)[rows, -width:] = added
    return wide
