"""Dual ascent. A round improves the multipliers on a pool of sites, proves a bound, and renews the pool."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes
from ..._deadline import Deadline
from ..._kernels.site_kinds import FIXED
from ..._model.solution import Solution
from ..._summaries.assignment import Assignment
from ..._summaries.bounds import MeasureGains
from .costs import Costs, Proof
from .demand import Demand
from .relaxation import Relaxation
from .smoothed import ANY_LEVEL, N_PRICES, SPARE_PRICE, SmoothedBound, Smoothing, first_pool, renew_pool

# The softness scales all the smoothing. Each round multiplies it by one of the two sharpenings.
_FIRST_SOFTNESS, _LEAST_SOFTNESS = 0.15, 1e-9
_SHARPENING, _SLOW_SHARPENING = 0.65, 0.85
_MOST_ROUNDS = 120
_ROUND_SHARE = 0.05  # Of the work that is left, the most that one round's steps may take.
_FEWEST_STEPS, _MOST_STEPS = 40, 1000

_FIRST_PASS_ROUND, _MOST_PASSES, _MOST_STALLS = 4, 8, 2
_PAIRS_AT_ONCE = 1e6

Watch = Callable[[float], None]


@dataclass(frozen=True)
class Target:
    value: float
    """What the bound is to come near."""
    tolerance: float
    """How near is enough."""
    most_work: float
    """In nominal nanoseconds."""
    negligible_share: float
    """The search ends once it can gain no more than about this share of what is missing."""
    deadline: Deadline

    def is_met_by(self, bound: float) -> bool:
        return self.value - bound <= self.tolerance


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Where an ascent starts. It sets the scales, and a poor one only costs rounds."""

    multipliers: Floats
    gain: float
    """About what an open site gains."""
    n_open: int
    anchors: Floats | None = None
    """If given, the multipliers are drawn gently toward these."""


class Ascent:
    """`bound` is valid at any time. After a step, `smoothed` and `proof` are those of that round."""

    smoothed: SmoothedBound
    proof: Proof

    def __init__(self, costs: Costs, target: Target, start: WarmStart) -> None:
        self.costs, self.target, self.start, relaxation = costs, target, start, costs.relaxation
        self.multipliers = np.minimum(start.multipliers, relaxation.max_cost)
        self.bound = relaxation.bound(0.0, np.zeros(len(relaxation.sites)))
        self.n_rounds, self.is_finished = 0, False
        self._gain, self._softness = start.gain, _FIRST_SOFTNESS
        self._rng = np.random.default_rng(0)
        self._trust_radii = np.zeros(len(costs.cells))
        """How far each multiplier may rise in one round."""
        listed = costs.listed_gains(self.multipliers)
        self._pool = first_pool(costs, self.multipliers, listed.sizes, start.n_open, self._rng)
        self._prices = self._first_prices(listed.gains)

    @property
    def spare_price(self) -> float:
        return max(float(self._prices[SPARE_PRICE]), 0.0) if self.costs.relaxation.spare else 0.0

    def step(self) -> None:
        self.smoothed = self._smoothed()
        capped = self._improve()
        gains = self.smoothed.exact_gains(self.multipliers)
        level = self._level(gains)
        most_work = min(self.target.most_work / 20, 3e8 * self.target.deadline.remaining + 1e7)
        self.proof = self.costs.prove(self.multipliers, self.spare_price, level, self._slack(), most_work)
        self.bound = max(self.bound, self.proof.bound)
        self._pool = renew_pool(self.smoothed, self.proof, gains, level, self._rng)
        self._sharpen(capped, gains)

    def _first_prices(self, listed_gains: Floats) -> Floats:
        relaxation, prices = self.costs.relaxation, np.zeros(N_PRICES)
        if relaxation.most < math.inf and not relaxation.free:
            profits = (listed_gains - relaxation.sites.costs)[relaxation.sites.kinds != FIXED]
            prices[ANY_LEVEL] = np.sort(profits)[::-1][: relaxation.fewest][-1:].sum()
        elif relaxation.fewest == relaxation.most:
            prices[ANY_LEVEL] = self._gain
        prices[SPARE_PRICE] = self.multipliers.max()
        return prices

    def _smoothed(self) -> SmoothedBound:
        """Multipliers may rise only a little in a round, so that few pairs of site and cell are needed."""
        weights, softness = self.costs.cells.weights, self._softness
        usual_excess = self._gain * self.start.n_open / weights.sum()
        mean = np.average(self.multipliers, weights=weights)
        share = 3 * usual_excess / max(mean, 3 * usual_excess, 1e-300)
        smoothing = Smoothing(
            base=1.2 * softness * usual_excess,
            rate=0.6 * softness * share,
            pull=0.0 if self.start.anchors is None else 0.3 * softness / usual_excess,
            temperature=0.3 * softness * self._gain,
        )
        least_radii = np.maximum(2 * smoothing.widths(self.multipliers), 0.05 * self.multipliers)
        self._trust_radii = np.maximum(self._trust_radii, least_radii)
        ceilings = np.minimum(self.multipliers + self._trust_radii, self.costs.relaxation.max_cost)
        n_open, anchors = self.start.n_open, self.start.anchors
        return SmoothedBound(self.costs, self._pool, smoothing, self.multipliers, ceilings, n_open, anchors)

    def _improve(self) -> float:
        """Move the multipliers, and give the share of the weight whose multipliers hit their ceilings."""
        smoothed, costs = self.smoothed, self.costs
        affordable = _ROUND_SHARE * (self.target.most_work - costs.work) / smoothed.work
        multipliers, self._prices = smoothed.maximize(
            self._prices, np.clip(affordable, _FEWEST_STEPS, _MOST_STEPS), self.target.deadline
        )
        capped = multipliers > smoothed.ceilings - smoothed.widths
        capped &= smoothed.ceilings < costs.relaxation.max_cost
        self._trust_radii *= np.where(capped, 2.0, 0.6)
        highest = costs.relaxation.highest_multiplier(self.spare_price)
        self.multipliers = np.clip(multipliers, 0.0, np.minimum(smoothed.ceilings, highest))
        return float(np.average(capped, weights=costs.cells.weights))

    def _level(self, pool_gains: Floats) -> float:
        """The gain that a free site must beat to weaken the bound."""
        relaxation = self.costs.relaxation
        best = float(pool_gains[len(self.smoothed.pool.listed) :].max(initial=0.0))
        return best if relaxation.fewest else max(best, relaxation.sites.costs[-1])

    def _slack(self) -> float:
        """How closely boxes are to bound the gain. Under a radius that costs far more boxes."""
        share = 0.15 if self.costs.within is None else 1.5
        temperature = self.smoothed.smoothing.temperature
        return max(share * temperature, 0.2 * self.target.tolerance / self.start.n_open)

    def _sharpen(self, capped: float, pool_gains: Floats) -> None:
        """Smooth less from now on, unless ceilings or the pool held this one back. Judge whether to go on."""
        target, openings, n_open = self.target, self.smoothed.openings, self.start.n_open
        smoothing_loss = 3 * self.smoothed.smoothing.temperature * n_open
        pool_loss = max(self._bound_of_pool(pool_gains) - self.proof.bound, 0.0) - 0.3 * target.tolerance
        if capped < 0.15:
            self._softness *= _SHARPENING if pool_loss < smoothing_loss else _SLOW_SHARPENING
        # The estimate of an open site's gain follows the pool's, but not by leaps.
        usual = float((openings * pool_gains).sum()) / max(openings.sum(), n_open)
        self._gain = max(min(usual, 2 * self._gain), 0.7 * self._gain, 1e-4 * self.start.gain)
        self.n_rounds += 1
        missing = target.value - self.bound
        negligible = max(0.05 * target.tolerance, target.negligible_share * missing)
        settled = capped < 0.01 and smoothing_loss + pool_loss < negligible
        spent = self.costs.work > target.most_work or self.n_rounds >= _MOST_ROUNDS
        self.is_finished = settled or spent or self._softness < _LEAST_SOFTNESS

    def _bound_of_pool(self, pool_gains: Floats) -> float:
        """What the bound would be if there were no sites but the pool's."""
        relaxation, listed = self.costs.relaxation, self.smoothed.pool.listed
        total = (self.costs.cells.weights * self.multipliers).sum(keepdims=True)
        gains = np.zeros(len(self.proof.listed.gains))
        gains[listed] = pool_gains[: len(listed)]
        if relaxation.free:
            peaks = np.full(1, self._level(pool_gains))
            return relaxation.bound_by_peaks(total, gains, peaks, self.spare_price)
        return relaxation.bound(total[0], gains, self.spare_price)


def run_ascent(
    relaxation: Relaxation, demand: Demand, solution: Solution, target: Target, watch: Watch
) -> Passes[tuple[float, Ascent]]:
    """A bound that holds for all the points, and the ascent that found it. `watch` sees it rise."""
    costs = Costs(relaxation, demand)
    start = _warm_start(costs, solution, target.value)
    ascent = Ascent(costs, target, start if demand.is_estimate else replace(start, anchors=None))
    if demand.is_estimate:
        return (yield from _with_passes(ascent, solution, watch)), ascent
    while not (target.is_met_by(ascent.bound) or ascent.is_finished or target.deadline.has_passed):
        ascent.step()
        watch(ascent.bound)
    return ascent.bound, ascent


def _warm_start(costs: Costs, solution: Solution, value: float) -> WarmStart:
    """Multipliers with which the answer's centres gain about alike. The anchors are the costs there.

    In the plane, one centre more saves about half of what a centre's points cost.
    """
    cells, demand, relaxation, k = costs.cells, costs.demand, costs.relaxation, solution.k
    labels, first, second = demand.metric.two_nearest(cells.points, demand.embed(solution.centers))
    shares, gain = 1 / np.bincount(labels, cells.weights)[labels], value / (2 * k)
    if relaxation.radius is None:
        first = np.minimum(first, relaxation.max_cost)
        multipliers = np.clip(first / 2 + 2 * gain * shares, first, np.maximum(first, second))
        return WarmStart(multipliers, gain, k, anchors=first)
    anchors = np.zeros(len(cells))
    if relaxation.max_cost == math.inf:
        return WarmStart(shares, 1.0, k, anchors)
    gain = max(gain, 0.1 * cells.weights.sum() / k)
    multipliers = np.where(first <= relaxation.radius, gain * shares, relaxation.max_cost)
    return WarmStart(multipliers, gain, k, anchors)


def _with_passes(ascent: Ascent, solution: Solution, watch: Watch) -> Passes[float]:
    """Choose multipliers on a sample, and let passes extend them to all the points.

    A pass also shows by how much the sample misjudges each site's gain. The next rounds take that off the
    site's cost, which removes most of the sample's noise.
    """
    relaxation, target, bound, n_stalls = ascent.costs.relaxation, ascent.target, ascent.bound, 0
    sites = relaxation.sites
    for number in range(_MOST_PASSES):
        is_spent = (number and ascent.costs.work > target.most_work) or target.deadline.has_passed
        if target.is_met_by(bound) or n_stalls == _MOST_STALLS or is_spent:
            break
        for _ in range(2 if number else _FIRST_PASS_ROUND):
            ascent.step()
        summary = _extension(ascent, solution)
        [totals] = yield [summary]
        gains = totals[:-1] + summary.prices * np.where(summary.prices > 0, sites.capacities, 0.0)
        proven = relaxation.bound(totals[-1], gains, ascent.spare_price)
        n_stalls = 0 if proven > bound + 0.02 * (target.value - bound) else n_stalls + 1
        bound = max(bound, proven)
        watch(bound)
        sampling_errors = (totals - ascent.costs.demand.sample.reduce([summary])[0])[:-1]
        ascent.costs.relaxation = replace(
            relaxation, sites=replace(sites, costs=sites.costs - sampling_errors)
        )
    return bound


def _extension(ascent: Ascent, solution: Solution) -> MeasureGains:
    """The summary that gives any point the multiplier that it would have had in the last round."""
    costs, smoothed, listed = ascent.costs, ascent.smoothed, ascent.proof.listed
    openings, prices = np.zeros(len(listed.prices)), listed.prices.copy()
    openings[smoothed.rows], prices[smoothed.rows] = smoothed.openings, smoothed.capacity_prices
    nearest, headroom = Assignment(costs.demand.metric, solution.centers), np.zeros(solution.k)
    labels = nearest.metric.assign(costs.cells.points, nearest.embedded_centers)[0]
    np.maximum.at(headroom, labels, 1.2 * (ascent.multipliers - smoothed.anchors) + 2 * smoothed.widths)
    highest = costs.relaxation.highest_multiplier(ascent.spare_price)
    rule = np.array([*smoothed.smoothing[:3], highest])
    n_rows = int(_PAIRS_AT_ONCE / (1 + 3 * listed.sizes.sum() / len(costs.cells))) + 1
    return MeasureGains(
        costs.demand.places, openings, prices, rule, costs.relaxation.radius, nearest, headroom, n_rows
    )
