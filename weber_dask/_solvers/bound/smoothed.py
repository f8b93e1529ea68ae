"""The bound for a pool of sites, smoothed so that L-BFGS can choose the multipliers.

Nothing here needs to be exact: whatever multipliers come out, the bound is then worked out afresh.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..minimizer import Minimizer
from .catchments import Catchments
from .cells import Cells
from .relaxation import FIXED, NEW, Relaxation

# The prices that follow the multipliers: of opening any site, of opening a new one, and of spare weight.
ANY_LEVEL, NEW_LEVEL, SPARE_PRICE, N_PRICES = range(4)

_ONLY = np.zeros(1, np.int64)
# L-BFGS stops once this many steps have gained only this share of what the temperature costs.
_WINDOW, _SLIGHT = 30, 0.005


def hurdles(relaxation: Relaxation, rows: Indices, prices: Floats) -> Floats:
    """The gain at which each of these sites is just worth opening."""
    sites = relaxation.sites
    return sites.costs[rows] + prices[ANY_LEVEL] + prices[NEW_LEVEL] * (sites.kinds[rows] == NEW)


@dataclass(eq=False)
class SmoothedBound:
    relaxation: Relaxation
    cells: Cells
    rows: Indices
    """The pool: for each of its sites, the row in `relaxation.sites`."""
    catchments: Catchments
    ceilings: Floats
    """The multipliers gain nothing by rising above these, and `catchments` are complete up to them."""
    smoothing: Floats
    """How gradually a multiplier meets its ceiling."""
    blurs: Floats
    """How gradually a cell begins to give to a site."""
    temperature: float
    """A site opens gradually, as its gain passes its hurdle by about this much."""
    n_open: int
    """About how many sites are open."""

    def __post_init__(self) -> None:
        relaxation, kinds = self.relaxation, self.relaxation.sites.kinds[self.rows]
        self.capacities = relaxation.sites.capacities[self.rows]
        self.capacity_prices, self.openings = np.zeros(len(kinds)), np.zeros(len(kinds))
        self.is_fixed, self.is_new = kinds == FIXED, kinds == NEW
        self.copies = np.where(self.is_new & relaxation.free, 2.0 * self.n_open, 1.0)

    def maximize(self, multipliers: Floats, prices: Floats, most_steps: int) -> tuple[Floats, Floats, int]:
        """Better multipliers and prices, and the steps taken. `openings` and `gains` are then theirs."""
        at, minimizer = np.append(multipliers, prices), Minimizer.of(1, len(multipliers) + N_PRICES)
        steps, scales, values = np.zeros((1, len(at))), self._inverse_curvatures()[None], list[float]()
        enough = _SLIGHT * self.temperature * self.n_open
        while len(values) < most_steps:
            trial = at + steps[0]
            value, slopes = self.evaluate(trial[:-N_PRICES], trial[-N_PRICES:])
            [accepted], steps = minimizer.advance(
                _ONLY, np.array([-value]), -slopes[None], scales, searching=False
            )
            at = trial if accepted else at
            values.append(value if accepted else values[-1])
            if not steps.any() or (len(values) > _WINDOW and values[-1] - values[-1 - _WINDOW] < enough):
                break
        self.evaluate(at[:-N_PRICES], at[-N_PRICES:])
        return at[:-N_PRICES], at[-N_PRICES:], len(values)

    def evaluate(self, multipliers: Floats, prices: Floats) -> tuple[float, Floats]:
        """The value and its gradient."""
        relaxation, weights = self.relaxation, self.cells.weights
        gains = self.gains = self.catchments.gains(
            self.cells, multipliers, self.blurs, self.capacities, self.capacity_prices
        )
        profits, self.openings = self._open(gains - hurdles(relaxation, self.rows, prices), self.copies)
        self.openings[self.is_fixed] = 1.0
        value = -np.where(self.is_fixed, gains - relaxation.sites.costs[self.rows], profits).sum()
        served = self.catchments.service(
            self.cells, multipliers, self.blurs, self.capacity_prices, self.openings
        )
        excess, unserved = self._above(multipliers - self.ceilings)
        slopes = np.zeros(N_PRICES)
        if relaxation.spare:
            beyond, spared = self._above(multipliers - prices[SPARE_PRICE])
            excess, unserved = excess + beyond, unserved + spared
            value -= prices[SPARE_PRICE] * relaxation.spare
            slopes[SPARE_PRICE] = (weights * spared).sum() - relaxation.spare
        for level, counted, fewest, most in self._limits():
            charge, allowed = self._open(prices[level : level + 1], np.ones(1))
            value -= fewest * prices[level] + (most - fewest) * charge[0]
            slopes[level] = self.openings[counted].sum() - fewest - (most - fewest) * allowed[0]
        value += (weights * (multipliers - excess)).sum()
        return float(value), np.append(weights * (1 - served - unserved), slopes)

    def _limits(self) -> list[tuple[int, Mask, float, float]]:
        """For each limit on the number of sites that can bind: its level, whom it counts, and its range."""
        relaxation, limits = self.relaxation, list[tuple[int, Mask, float, float]]()
        possible = float(self.copies[~self.is_fixed].sum())
        # Points that must be served open one site anyway.
        if relaxation.most < math.inf or (relaxation.fewest and relaxation.max_cost < math.inf):
            limits.append((ANY_LEVEL, ~self.is_fixed, relaxation.fewest, min(relaxation.most, possible + 1)))
        if relaxation.most_new < relaxation.most:
            limits.append((NEW_LEVEL, self.is_new, 0, min(relaxation.most_new, possible + 1)))
        return limits

    def _open(self, margins: Floats, copies: Floats) -> tuple[Floats, Floats]:
        """A smooth copies × max(margin, 0), and its slope, which is about 1 or less at a margin of 0."""
        x = margins / self.temperature - np.log(copies)
        small = np.exp(-np.minimum(np.abs(x), 200.0))
        profits = copies * self.temperature * (np.maximum(x, 0.0) + np.log1p(small))
        return profits, copies * np.where(x > 0, 1.0, small) / (1 + small)

    def _above(self, excesses: Floats) -> tuple[Floats, Floats]:
        """The kernels' `positive_part`, and its slope."""
        shares = np.clip(0.5 + excesses / (2 * self.smoothing), 0.0, 1.0)
        return shares * (excesses + self.smoothing * (1 - shares)), shares

    def _inverse_curvatures(self) -> Floats:
        weights, level = self.cells.weights, self.temperature / self.n_open
        curvatures = weights * (1 / self.blurs + weights / self.temperature)
        return np.append(1 / curvatures, [level, level, self.smoothing.mean() / weights.sum()])
