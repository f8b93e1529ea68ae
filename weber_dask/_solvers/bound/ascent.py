"""The search for multipliers. A round improves them on a pool of sites, proves a bound, and renews it."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Floats
from ..._deadline import Deadline
from ..._kernels.site_kinds import FIXED
from .costs import Costs, Proof
from .pool import first_pool, renewed
from .smoothed import ANY_LEVEL, N_PRICES, SPARE_PRICE, SmoothedBound, Softening

_FIRST_SOFTNESS, _LEAST_SOFTNESS = 0.15, 1e-9
_SHARPENING, _SLOW_SHARPENING = 0.65, 0.85
_MOST_ROUNDS = 120
_ROUND_SHARE = 0.05  # Of the work that is left, the most that one round's steps may take.
_FEWEST_STEPS, _MOST_STEPS = 40, 1000


@dataclass(frozen=True)
class Aim:
    value: float
    """What the bound is to come near."""
    tolerance: float
    """How near is enough."""
    budget: float
    """Of work, in nominal nanoseconds."""
    patience: float
    """The search ends once it can gain no more than about this share of what is missing."""
    deadline: Deadline = field(default_factory=Deadline)


@dataclass(frozen=True, eq=False)
class Guess:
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

    def __init__(self, costs: Costs, aim: Aim, guess: Guess) -> None:
        self.costs, self.aim, self.guess, relaxation = costs, aim, guess, costs.relaxation
        self.multipliers = np.minimum(guess.multipliers, relaxation.max_cost)
        self.bound = relaxation.bound(0.0, np.zeros(len(relaxation.sites)))
        self.n_rounds, self.is_finished = 0, False
        self._gain, self._softness = guess.gain, _FIRST_SOFTNESS
        self._room, self._random = np.zeros(len(costs.cells)), np.random.default_rng(0)
        listed = costs.listed_gains(self.multipliers)
        self._pool = first_pool(costs, self.multipliers, listed.sizes, guess.n_open, self._random)
        self._prices = self._first_prices(listed.gains)

    @property
    def spare_price(self) -> float:
        return max(float(self._prices[SPARE_PRICE]), 0.0) if self.costs.relaxation.spare else 0.0

    def step(self) -> None:
        self.smoothed = self._smoothed()
        held = self._improve()
        gains = self.smoothed.exact_gains(self.multipliers)
        level = self._level(gains)
        self.proof = self.costs.prove(
            self.multipliers,
            self.spare_price,
            level,
            self._slack(),
            min(self.aim.budget / 20, 3e8 * self.aim.deadline.remaining + 1e7),
        )
        self.bound = max(self.bound, self.proof.bound)
        self._pool = renewed(self.smoothed, self.proof, gains, level, self._random)
        self._sharpen(held, gains)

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
        usual_excess = self._gain * self.guess.n_open / weights.sum()
        share = (
            3 * usual_excess / max(np.average(self.multipliers, weights=weights), 3 * usual_excess, 1e-300)
        )
        pull = 0.0 if self.guess.anchors is None else 0.3 * softness / usual_excess
        softening = Softening(
            1.2 * softness * usual_excess, 0.6 * softness * share, pull, 0.3 * softness * self._gain
        )
        least_room = np.maximum(2 * softening.widths(self.multipliers), 0.05 * self.multipliers)
        self._room = np.maximum(self._room, least_room)
        ceilings = np.minimum(self.multipliers + self._room, self.costs.relaxation.max_cost)
        return SmoothedBound(
            self.costs,
            self._pool,
            softening,
            self.multipliers,
            ceilings,
            self.guess.n_open,
            self.guess.anchors,
        )

    def _improve(self) -> float:
        """Move the multipliers, and give the share of the weight whose multipliers ran out of room."""
        smoothed, costs = self.smoothed, self.costs
        affordable = _ROUND_SHARE * (self.aim.budget - costs.work) / smoothed.work
        multipliers, self._prices = smoothed.maximize(
            self._prices, np.clip(affordable, _FEWEST_STEPS, _MOST_STEPS), self.aim.deadline
        )
        held = multipliers > smoothed.ceilings - smoothed.widths
        held &= smoothed.ceilings < costs.relaxation.max_cost
        self._room *= np.where(held, 2.0, 0.6)
        highest = costs.relaxation.highest_multiplier(self.spare_price)
        self.multipliers = np.clip(multipliers, 0.0, np.minimum(smoothed.ceilings, highest))
        return float(np.average(held, weights=costs.cells.weights))

    def _level(self, pool_gains: Floats) -> float:
        """The gain that a free site must beat to weaken the bound."""
        relaxation = self.costs.relaxation
        best = float(pool_gains[len(self.smoothed.pool.listed) :].max(initial=0.0))
        return best if relaxation.fewest else max(best, relaxation.sites.costs[-1])

    def _slack(self) -> float:
        """How closely boxes are to bound the gain. Under a radius that costs far more boxes."""
        share = 0.15 if self.costs.within is None else 1.5
        return max(share * self.smoothed.softening.temperature, 0.2 * self.aim.tolerance / self.guess.n_open)

    def _sharpen(self, held: float, pool_gains: Floats) -> None:
        """Smooth less in the next round, unless room or sites were lacking, and judge whether to go on."""
        aim, openings, n_open = self.aim, self.smoothed.openings, self.guess.n_open
        smoothing_loss = 3 * self.smoothed.softening.temperature * n_open
        pool_loss = max(self._bound_of_pool(pool_gains) - self.proof.bound, 0.0) - 0.3 * aim.tolerance
        if held < 0.15:
            self._softness *= _SHARPENING if pool_loss < smoothing_loss else _SLOW_SHARPENING
        usual = float((openings * pool_gains).sum()) / max(openings.sum(), n_open)
        self._gain = max(min(usual, 2 * self._gain), 0.7 * self._gain, 1e-4 * self.guess.gain)
        self.n_rounds += 1
        missing = aim.value - self.bound
        settled = held < 0.01 and smoothing_loss + pool_loss < max(
            0.05 * aim.tolerance, aim.patience * missing
        )
        spent = (
            self.costs.work > aim.budget or self.n_rounds >= _MOST_ROUNDS or self._softness < _LEAST_SOFTNESS
        )
        self.is_finished = missing <= aim.tolerance or settled or spent

    def _bound_of_pool(self, pool_gains: Floats) -> float:
        """What the bound would be if there were no sites but the pool's."""
        relaxation, listed = self.costs.relaxation, self.smoothed.pool.listed
        offered = (self.costs.cells.weights * self.multipliers).sum(keepdims=True)
        gains = np.zeros(len(self.proof.listed.gains))
        gains[listed] = pool_gains[: len(listed)]
        if relaxation.free:
            return relaxation.bound_by_peaks(
                offered, gains, np.full(1, self._level(pool_gains)), self.spare_price
            )
        return relaxation.bound(offered[0], gains, self.spare_price)
