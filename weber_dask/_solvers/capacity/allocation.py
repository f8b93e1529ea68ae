"""Allocating points in memory to given centres: shared exactly, and whole by a search from there."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._kernels.capacity.packing import pack
from ..._kernels.capacity.transport import transport
from ..._summaries.capacity.points import LoadedPoints
from ..._summaries.capacity.priced import Flows
from .integer_program import solve_integer_program
from .plan import Allocation, score_of
from .terms import Limits, fine_for, with_unserved

_FEWEST_OFFERS, _MOST_OFFERS, _PAIRS = 5, 24, 200_000
_ADDED_OFFERS = 2
_PACKED_POINTS, _PACKED_POINTS_PER_CENTER = 2500, 50
_PACKING_ROUNDS = 60
_MOST_TIGHTENINGS = 12
_MOST_INTEGER_PAIRS, _MOST_RESCUED_PAIRS = 1200, 20_000
_NEGLIGIBLE_GAP = 1e-5


@dataclass(frozen=True, eq=False)
class Transport:
    """A problem in the kernels' form. Site 0 takes the unserved, and site j + 1 is centre j."""

    options: Labels
    costs: Floats
    loads: Floats
    limits: Limits
    fine: float

    @classmethod
    def of(cls, points: LoadedPoints, labels: Labels, costs: Floats, limits: Limits) -> Self:
        unserved, loads = points.unserved_costs, np.array(points.loads)
        fine = fine_for(np.column_stack([unserved, costs]), loads, len(limits.lower))
        room = np.inf if points.costing.max_cost < np.inf else 0.0
        options = np.column_stack([np.zeros(len(loads), np.int32), labels + 1])
        limits = Limits(np.append(0.0, limits.lower), np.append(room, limits.upper))
        return cls(options, with_unserved(costs, loads, unserved, fine), loads, limits, fine)

    def solved(self, guess: Floats) -> tuple[Floats, Floats]:
        """The share of each option, and the prices."""
        prices, shares = np.array(guess), np.empty(self.costs.shape)
        gaps = transport(self.options, self.costs, self.loads, *self.limits, self.fine, prices, shares)
        shares[shares < 1e-13] = 0.0
        shares /= shares.sum(axis=1, keepdims=True)
        return shares, _nearest_to_zero(prices, gaps[:-1, :-1], self.fine)

    def priced(self, prices: Floats) -> Floats:
        return self.costs + self.loads[:, None] * prices[self.options]

    def held(self, shares: Floats) -> Floats:
        return np.bincount(
            self.options.ravel(), (shares * self.loads[:, None]).ravel(), len(self.limits.lower)
        )

    def score(self, shares: Floats) -> tuple[float, float]:
        cost = float((shares * np.where(shares > 0, self.costs, 0.0)).sum())
        return score_of(np.abs(self.limits.breaches(self.held(shares))).sum(), cost)

    def shares_of(self, slots: Indices | Labels) -> Floats:
        return (slots[:, None] == np.arange(self.costs.shape[1])).astype(np.float64)

    def part(self, rows: Indices, shares: Floats) -> Self:
        """The problem of some of the points, while the others keep their shares."""
        others = shares.copy()
        others[rows] = 0.0
        limits = self.limits.less(self.held(others), whole=True)
        return replace(
            self, options=self.options[rows], costs=self.costs[rows], loads=self.loads[rows], limits=limits
        )


def allocate(
    points: LoadedPoints,
    embedded_centers: Floats,
    limits: Limits,
    prices: Floats,
    *,
    whole: bool,
    labels: Labels | None = None,
    nodes: int = 0,
) -> Allocation:
    """`prices` are a guess, and `labels` a whole plan to start from. `nodes` allows an integer program."""
    problem, shares, prices = _shared(points, embedded_centers, limits, prices, labels)
    if whole:
        shares = _whole(problem, shares, prices, labels, nodes)
    rows, slots = np.nonzero(shares)
    flows = Flows(rows, problem.options[rows, slots] - 1, shares[rows, slots])
    return Allocation(
        flows if len(rows) == len(points) else Flows.ordered(flows), prices[1:], *problem.score(shares)
    )


def _shared(
    points: LoadedPoints, centers: Floats, limits: Limits, prices: Floats, start: Labels | None
) -> tuple[Transport, Floats, Floats]:
    """Solve with each point's cheapest few centres, and add others while any is cheaper."""
    count = np.clip(_PAIRS // len(points), _FEWEST_OFFERS, _MOST_OFFERS)
    labels, _, costs = points.offers(centers, prices, count)
    if (
        start is not None
        and (missing := np.flatnonzero((start >= 0) & (labels != start[:, None]).all(axis=1))).size
    ):
        own = start[missing, None]
        distances = np.take_along_axis(points.distances(centers, missing).T, own, axis=1)
        labels[missing, -1:], costs[missing, -1:] = own, points.take(missing).costs_at(own, distances)
    first, guess = prices, np.append(0.0, prices)
    # No centre that was left out costs a point less than this at the first prices.
    floors = (costs + points.loads[:, None] * prices[labels])[
        :, -1 if start is None else max(len(labels.T) - 2, 0)
    ]
    while True:
        problem = Transport.of(points, labels, costs, limits)
        shares, guess = problem.solved(guess)
        paid = problem.priced(guess).min(axis=1)
        doubtful = np.flatnonzero(paid > floors + points.loads * (guess[1:] - first).min())
        if count >= len(centers) or not len(doubtful):
            return problem, shares, guess
        more, _, more_costs = points.take(doubtful).offers(centers, guess[1:], _ADDED_OFFERS)
        more_costs[(more[:, :, None] == labels[doubtful, None]).any(axis=2)] = np.inf
        priced = more_costs + points.loads[doubtful, None] * guess[1:][more]
        if not (priced.min(axis=1) < paid[doubtful] - 1e-12 * np.abs(paid[doubtful])).any():
            return problem, shares, guess
        labels = np.pad(labels, ((0, 0), (0, _ADDED_OFFERS)), mode="edge")
        costs = np.pad(costs, ((0, 0), (0, _ADDED_OFFERS)), constant_values=np.inf)
        labels[doubtful, -_ADDED_OFFERS:], costs[doubtful, -_ADDED_OFFERS:] = more, more_costs


def _nearest_to_zero(prices: Floats, gaps: Floats, fine: float) -> Floats:
    """Of all the optimal prices, those that say what one more unit of room, or one less of duty, would save.

    They must keep each point where it is: price[a] − price[b] ≤ gaps[a, b]. Limits that are broken keep their
    fine.
    """
    tails, heads = np.nonzero(gaps < np.inf)
    lengths, noise = gaps[tails, heads], 1e-11 * np.abs(prices[1:]).max()
    for sign, source, target in ((1, tails, heads), (-1, heads, tails)):
        ceiling = sign * prices
        least = np.where(ceiling > fine * (1 - 1e-9), ceiling, np.minimum(ceiling, 0.0))
        for _ in prices:
            implied = np.minimum(least[source] - lengths, ceiling[target])
            if not (rising := implied > least[target] + noise).any():
                break
            np.maximum.at(least, target[rising], implied[rising])
        prices = sign * least + 0.0
    return prices


def _whole(problem: Transport, shares: Floats, prices: Floats, labels: Labels | None, nodes: int) -> Floats:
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
    if problem.score(best)[0] > 0:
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
