"""The search for multipliers. A round improves them on a pool of sites, proves a bound, and renews it."""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from .costs import BoxSearch, Costs
from .pool import MOST_PAIRS, Pool, first_that_fit, spread_out
from .relaxation import FIXED, NEW
from .smoothed import ANY_LEVEL, N_PRICES, SPARE_PRICE, SmoothedBound, hurdles

_FIRST_SOFTNESS, _SHARPENING = 0.15, 0.65
_TEMPERATURE = 0.3  # As a share of softness × a site's gain.
_COLD = 12.0  # A site that misses its hurdle by this many temperatures has no say.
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
    patience: float = 0.001
    """The search ends once it can gain no more than about this share of what is missing."""


class Ascent:
    """`bound` is valid at any time. `n_open` is about how many sites are open, and only sets the scales."""

    def __init__(self, costs: Costs, aim: Aim, multipliers: Floats, gain: float, n_open: int) -> None:
        self.costs, self.aim, self.n_open = costs, aim, max(n_open, 1)
        self.relaxation, self.cells = costs.relaxation, costs.cells
        self.multipliers, self.prices = np.minimum(multipliers, self.relaxation.max_cost), np.zeros(N_PRICES)
        self.bound = self.relaxation.bound(0.0, np.zeros(len(self.relaxation.sites)))
        self.n_rounds, self.is_finished = 0, False
        self._gain, self._least_gain, self._softness = gain, 1e-4 * gain, _FIRST_SOFTNESS
        self._room = np.zeros(len(self.cells))
        self._random = np.random.default_rng(0)
        self._start()

    @property
    def smoothing_rule(self) -> tuple[float, float]:
        """A cell's smoothing is the first, plus the second times its multiplier."""
        weights = self.cells.weights
        margin = self._gain * self.n_open / weights.sum()
        share = min(3 * margin / max(np.average(self.multipliers, weights=weights), 1e-300), 1.0)
        return 1.2 * self._softness * margin, 0.6 * self._softness * share

    def step(self) -> None:
        """One round. Afterwards `smoothed` is of the pool `tried`, and `listed` has the exact gains."""
        self.tried, self.smoothed = self._pool, self._smoothed()
        smoothed = self.smoothed
        held = self._improve()
        blurs, prices = self.costs.blurs(self.multipliers), smoothed.capacity_prices.copy()
        gains = smoothed.catchments.gains(self.cells, self.multipliers, blurs, smoothed.capacities, prices)
        slack = max(0.15 * smoothed.temperature, 0.2 * self.aim.tolerance / self.n_open)
        limits = self._level(gains), slack, self.aim.budget / 20
        bound, self.listed, search = self.costs.prove(self.multipliers, self.spare_price, *limits)
        self.bound = max(self.bound, bound)
        self._renew(gains, search)
        self.n_rounds += 1
        # What the smoothing costs, and what the sites outside the pool do.
        loss = 3 * smoothed.temperature * self.n_open
        unseen = max(self._hoped(gains) - bound, 0.0) - 0.3 * self.aim.tolerance
        if held < 0.15:
            self._softness *= _SHARPENING if unseen < loss else 0.85
        usual = float((smoothed.openings * gains).sum()) / max(smoothed.openings.sum(), self.n_open)
        self._gain = max(min(usual, 2 * self._gain), 0.7 * self._gain, self._least_gain)
        missing = self.aim.value - self.bound
        settled = held < 0.01 and loss + unseen < max(0.05 * self.aim.tolerance, self.aim.patience * missing)
        spent = self.costs.work > self.aim.budget or self.n_rounds >= _MOST_ROUNDS or self._softness < 1e-9
        self.is_finished = missing <= self.aim.tolerance or settled or spent

    @property
    def spare_price(self) -> float:
        return max(float(self.prices[SPARE_PRICE]), 0.0) if self.relaxation.spare else 0.0

    def _start(self) -> None:
        relaxation, cells, sites = self.relaxation, self.cells, self.relaxation.sites
        listed, places = self.costs.listed_gains(self.multipliers), cells.points[:0]
        if relaxation.free:
            offers = np.cumsum(cells.weights * self.multipliers)
            places = cells.points[
                np.unique(offers.searchsorted(offers[-1] * self._random.random(10 * self.n_open)))
            ]
        priorities = self._random.random(len(listed.sizes)) + (sites.kinds[: len(listed.sizes)] != NEW)
        chosen = first_that_fit(priorities, listed.sizes, MOST_PAIRS / 2, 3 * self.n_open)
        self._pool = Pool(np.flatnonzero(chosen), places)
        if relaxation.most < math.inf and not relaxation.free:
            profits = np.sort((listed.gains - sites.costs)[sites.kinds != FIXED])[::-1]
            self.prices[ANY_LEVEL] = profits[: relaxation.fewest][-1:].sum()
        elif relaxation.fewest == relaxation.most:
            self.prices[ANY_LEVEL] = self._gain
        self.prices[SPARE_PRICE] = self.multipliers.max()

    def _smoothed(self) -> SmoothedBound:
        """Multipliers may rise only a little in a round, so that few pairs of site and cell are needed."""
        base, rate = self.rule = self.smoothing_rule
        smoothing = base + rate * self.multipliers
        blurs = np.maximum(smoothing, self.costs.blurs(self.multipliers))
        self._room = np.maximum(self._room, np.maximum(2 * smoothing, 0.05 * self.multipliers))
        ceilings = np.minimum(self.multipliers + self._room, self.relaxation.max_cost)
        catchments = self.costs.catchments(self._pool.listed, self._pool.places, ceilings + blurs)
        rows, temperature = (
            self._pool.rows(len(self.relaxation.sites) - 1),
            _TEMPERATURE * self._softness * self._gain,
        )
        demand = catchments, ceilings, smoothing, blurs
        return SmoothedBound(self.relaxation, self.cells, rows, *demand, temperature, self.n_open)

    def _improve(self) -> float:
        """Move the multipliers, and give the share of the weight whose multipliers ran out of room."""
        smoothed, cells = self.smoothed, self.cells
        pair_work = 2.5 + 5 * np.isfinite(smoothed.capacities).any()
        step_work = (
            pair_work * len(smoothed.catchments.costs) + 60 * (len(cells) + len(smoothed.rows)) + 1.5e5
        )
        allowed = np.clip(
            _ROUND_SHARE * (self.aim.budget - self.costs.work) / step_work, _FEWEST_STEPS, _MOST_STEPS
        )
        multipliers, self.prices, n_steps = smoothed.maximize(self.multipliers, self.prices, int(allowed))
        self.costs.work += n_steps * step_work
        held = (multipliers > smoothed.ceilings - smoothed.smoothing) & (
            smoothed.ceilings < self.relaxation.max_cost
        )
        self._room *= np.where(held, 2.0, 0.6)
        highest = self.relaxation.highest_multiplier(self.spare_price)
        self.multipliers = np.clip(multipliers, 0.0, np.minimum(smoothed.ceilings, highest))
        return float(np.average(held, weights=cells.weights))

    def _level(self, pool_gains: Floats) -> float:
        """The gain that a free site must beat to weaken the bound."""
        relaxation = self.relaxation
        best = float(pool_gains[len(self.tried.listed) :].max(initial=0.0))
        return best if relaxation.fewest else max(best, relaxation.sites.costs[-1])

    def _hoped(self, pool_gains: Floats) -> float:
        """The bound if there were no sites but the pool's."""
        relaxation, offers = self.relaxation, self.cells.weights * self.multipliers
        gains = np.zeros(len(self.listed.gains))
        gains[self.tried.listed] = pool_gains[: len(self.tried.listed)]
        if not relaxation.free:
            return relaxation.bound(offers.sum(), gains, self.spare_price)
        peaks = np.full(1, self._level(pool_gains))
        return relaxation.bound_by_peaks(offers.sum(keepdims=True), gains, peaks, self.spare_price)

    def _renew(self, pool_gains: Floats, search: BoxSearch | None) -> None:
        """Keep the sites that are open at all, and add others that come near their hurdles."""
        smoothed, sizes, temperature = (
            self.smoothed,
            self.smoothed.catchments.sizes,
            self.smoothed.temperature,
        )
        openings = smoothed.openings * (smoothed.openings > math.exp(-_COLD))
        kept = first_that_fit(openings, sizes, 0.7 * MOST_PAIRS, 2 * self.n_open)
        rows = np.setdiff1d(np.arange(len(self.listed.gains)), self.tried.only(kept).listed)
        margins = self.listed.gains[rows] - hurdles(self.relaxation, rows, self.prices)
        # Smoothing lifts a gain, and the hurdles with it.
        lift = np.average(smoothed.gains - pool_gains, weights=smoothed.openings + 1e-300)
        near = (margins + lift > -_COLD * temperature) | (self.relaxation.sites.kinds[rows] == FIXED)
        near[np.argsort(-margins, kind="stable")[: self.n_open]] = True
        found = Pool(rows[near], self.cells.points[:0] if search is None else self._peaks(search, pool_gains))
        found_sizes = np.append(
            self.listed.sizes[found.listed], np.full(len(found.places), sizes.sum() / max(len(sizes), 1))
        )
        priorities = self._random.random(len(found)) + np.append(
            margins[near] > 0, np.ones(len(found.places))
        )
        added = first_that_fit(priorities, found_sizes, MOST_PAIRS - sizes[kept].sum(), self.n_open)
        self._pool = self.tried.only(kept).joined(found.only(added))

    def _peaks(self, search: BoxSearch, pool_gains: Floats) -> Floats:
        assert self.costs.space is not None
        good = search.gains > max(self._level(pool_gains) - self.smoothed.temperature, 0.0)
        reaches = self.multipliers if self.costs.within is None else self.costs.within
        return spread_out(search.places[good], search.gains[good], reaches[good] / self.costs.space.steepest)
