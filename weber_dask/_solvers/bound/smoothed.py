"""The bound for a pool of sites, smoothed so that L-BFGS can choose the multipliers.

The pool is renewed in each round, as in column generation. Nothing here needs to be exact: whatever
multipliers come out, the bound is then worked out afresh.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..._arrays import Floats, Indices, Mask
from ..._deadline import Deadline
from ..._kernels.quasi_newton import Minimizer
from ..._kernels.site_kinds import FIXED, NEW
from .costs import Costs, Proof, SitePool

# The prices that follow the multipliers: of opening any site, of opening a new one, and of spare weight.
ANY_LEVEL, NEW_LEVEL, SPARE_PRICE, N_PRICES = range(4)

_ONLY = np.zeros(1, np.int64)  # The bound is the minimizer's only function.
# L-BFGS stops once this many steps have gained only this share of what the temperature costs.
_WINDOW, _SLIGHT = 30, 0.005
_SLIGHTER = 1e-6  # With anchors the openings are used too, and they settle later than the value.

_MOST_PAIRS = 3e6  # A pair is a site and a cell that it can serve.
_COLD = 12.0  # A site leaves the pool once the smoothed bound opens less than exp(−_COLD) of it.
_SPACING = 0.15  # Between new free sites, as a share of how far they reach.


class Smoothing(NamedTuple):
    base: float
    rate: float
    """A cell's corners are rounded over the width base + rate × multiplier."""
    pull: float
    """A unit of weight pays pull × (multiplier − anchor)² / 2."""
    temperature: float
    """A site opens gradually, as its gain passes its threshold by about this much."""

    def widths(self, multipliers: Floats) -> Floats:
        return self.base + self.rate * multipliers


@dataclass(eq=False)
class SmoothedBound:
    """`prices`, `gains`, `openings` and `capacity_prices` are those of the latest evaluation."""

    costs: Costs
    pool: SitePool
    smoothing: Smoothing
    start: Floats
    ceilings: Floats
    """The multipliers gain nothing by rising above these."""
    n_open: int
    """About how many sites are open."""
    anchors: Floats | None

    def __post_init__(self) -> None:
        self.relaxation, self.cells = self.costs.relaxation, self.costs.cells
        self.widths = self.smoothing.widths(self.start)
        self.blurs = np.maximum(self.widths, self.costs.blurs(self.start))
        self.pairs = self.costs.pairs(self.pool, self.ceilings + self.blurs)
        self.rows = self.pool.rows(free_row=len(self.relaxation.sites) - 1)
        self.kinds = self.relaxation.sites.kinds[self.rows]
        self.capacities = self.relaxation.sites.capacities[self.rows]
        # A free site may be opened more than once.
        self.copies = np.where((self.kinds == NEW) & self.relaxation.free, 2.0 * self.n_open, 1.0)
        self.gains, self.openings, self.capacity_prices = np.zeros((3, len(self.rows)))
        self.prices = np.zeros(N_PRICES)

    @property
    def work(self) -> float:
        """Of one step."""
        pair_work = 2.5 if np.isinf(self.capacities).all() else 7.5
        return pair_work * len(self.pairs.costs) + 60 * (len(self.cells) + len(self.rows)) + 1.5e5

    def thresholds(self, rows: Indices) -> Floats:
        """The gain at which each of these sites is just worth opening."""
        sites, prices = self.relaxation.sites, self.prices
        return sites.costs[rows] + prices[ANY_LEVEL] + prices[NEW_LEVEL] * (sites.kinds[rows] == NEW)

    def exact_gains(self, multipliers: Floats) -> Floats:
        blurs, guesses = self.costs.blurs(multipliers), self.capacity_prices.copy()
        return self.pairs.gains(self.cells, multipliers, blurs, self.capacities, guesses)

    def maximize(self, prices: Floats, most_steps: float, deadline: Deadline) -> tuple[Floats, Floats]:
        """Better multipliers and prices."""
        at, minimizer = np.append(self.start, prices), Minimizer.of(1, len(self.start) + N_PRICES)
        steps, scales, values = np.zeros((1, len(at))), self._inverse_curvatures()[None], list[float]()
        enough = (_SLIGHT if self.anchors is None else _SLIGHTER) * self.smoothing.temperature * self.n_open
        while len(values) < most_steps and not deadline.has_passed:
            trial = at + steps[0]
            value, slopes = self.evaluate(trial[:-N_PRICES], trial[-N_PRICES:])
            downhill = np.array([-value]), -slopes[None]
            [accepted], steps = minimizer.advance(_ONLY, *downhill, scales, searching=False)
            at = trial if accepted else at
            values.append(value if accepted else values[-1])
            if not steps.any() or (len(values) > _WINDOW and values[-1] - values[-1 - _WINDOW] < enough):
                break
        self.costs.work += len(values) * self.work
        self.evaluate(at[:-N_PRICES], at[-N_PRICES:])
        return at[:-N_PRICES], at[-N_PRICES:]

    def evaluate(self, multipliers: Floats, prices: Floats) -> tuple[float, Floats]:
        """The value, and its slopes in the multipliers and then the prices."""
        weights, self.prices, slopes = self.cells.weights, prices, np.zeros(N_PRICES)
        taken, served = self._site_profits(multipliers)
        lost, unserved = self._above(multipliers - self.ceilings)
        if self.anchors is not None:
            pulls = self.smoothing.pull * (multipliers - self.anchors)
            lost, unserved = lost + pulls * (multipliers - self.anchors) / 2, unserved + pulls
        if spare := self.relaxation.spare:
            beyond, spared = self._above(multipliers - prices[SPARE_PRICE])
            lost, unserved, taken = lost + beyond, unserved + spared, taken + prices[SPARE_PRICE] * spare
            slopes[SPARE_PRICE] = (weights * spared).sum() - spare
        for level, counted, fewest, most in self._limits():
            [charge], [allowed] = self._open(prices[level : level + 1], np.ones(1))
            taken += fewest * prices[level] + (most - fewest) * charge
            slopes[level] = self.openings[counted].sum() - fewest - (most - fewest) * allowed
        value = (weights * (multipliers - lost)).sum() - taken
        return float(value), np.append(weights * (1 - served - unserved), slopes)

    def _site_profits(self, multipliers: Floats) -> tuple[float, Floats]:
        """The sites' profits, and how many times they serve each cell."""
        demand, is_fixed = (self.cells, multipliers, self.blurs), self.kinds == FIXED
        self.gains = self.pairs.gains(*demand, self.capacities, self.capacity_prices)
        profits, self.openings = self._open(self.gains - self.thresholds(self.rows), self.copies)
        self.openings[is_fixed] = 1.0
        served = self.pairs.service(*demand, self.capacity_prices, self.openings)
        return float(np.where(is_fixed, self.gains, profits).sum()), served

    def _limits(self) -> Iterator[tuple[int, Mask, float, float]]:
        """For each limit on the number of sites that can bind: its level, whom it counts, and its range."""
        relaxation, optional = self.relaxation, self.kinds != FIXED
        too_many = float(self.copies[optional].sum()) + 1
        # Points that must be served open one site anyway.
        if relaxation.most < math.inf or (relaxation.fewest and relaxation.max_cost < math.inf):
            yield ANY_LEVEL, optional, relaxation.fewest, min(relaxation.most, too_many)
        if relaxation.most_new < relaxation.most:
            yield NEW_LEVEL, self.kinds == NEW, 0, min(relaxation.most_new, too_many)

    def _open(self, margins: Floats, copies: Floats) -> tuple[Floats, Floats]:
        """A smooth copies × max(margin, 0), and its slope, which is about 1 or less at a margin of 0."""
        x = margins / self.smoothing.temperature - np.log(copies)
        small = np.exp(-np.minimum(np.abs(x), 200.0))
        profits = copies * self.smoothing.temperature * (np.maximum(x, 0.0) + np.log1p(small))
        return profits, copies * np.where(x > 0, 1.0, small) / (1 + small)

    def _above(self, excesses: Floats) -> tuple[Floats, Floats]:
        """The kernels' `positive_part`, and its slope."""
        shares = np.clip(0.5 + excesses / (2 * self.widths), 0.0, 1.0)
        return shares * (excesses + self.widths * (1 - shares)), shares

    def _inverse_curvatures(self) -> Floats:
        weights, temperature = self.cells.weights, self.smoothing.temperature
        curvatures, level = weights * (1 / self.blurs + weights / temperature), temperature / self.n_open
        return np.append(1 / curvatures, [level, level, self.widths.mean() / weights.sum()])


def first_pool(costs: Costs, multipliers: Floats, sizes: Floats, n_open: int, rng: Generator) -> SitePool:
    """Listed sites at random, existing ones first, and free sites at cells with great multipliers."""
    relaxation, cells = costs.relaxation, costs.cells
    totals = np.cumsum(cells.weights * multipliers)
    seeds = np.unique(totals.searchsorted(totals[-1] * rng.random(10 * n_open * relaxation.free)))
    priorities = rng.random(len(sizes)) + (relaxation.sites.kinds[: len(sizes)] != NEW)
    listed = _first_that_fit(priorities, sizes, _MOST_PAIRS / 2, 3 * n_open)
    return SitePool(np.flatnonzero(listed), cells.points[seeds])


def renew_pool(
    smoothed: SmoothedBound, proof: Proof, gains: Floats, level: float, rng: Generator
) -> SitePool:
    """Keep the sites that are open at all, and add others that come near their thresholds.

    `gains` are the exact ones of the old pool, and `level` is the best of its free sites.
    """
    sizes, openings, n_open = smoothed.pairs.sizes, smoothed.openings, smoothed.n_open
    kept = _first_that_fit(openings * (openings > math.exp(-_COLD)), sizes, 0.7 * _MOST_PAIRS, 2 * n_open)
    old = smoothed.pool.only(kept)
    rows, is_urgent = _promising_rows(smoothed, proof, gains, old.listed)
    places = _promising_places(smoothed, proof, level)
    new_sizes = np.append(proof.listed.sizes[rows], np.full(len(places), sizes.sum() / max(len(sizes), 1)))
    priorities = rng.random(len(new_sizes)) + np.append(is_urgent, np.ones(len(places)))
    added = _first_that_fit(priorities, new_sizes, _MOST_PAIRS - sizes[kept].sum(), n_open)
    return old.joined(SitePool(rows, places).only(added))


def _promising_rows(
    smoothed: SmoothedBound, proof: Proof, gains: Floats, known: Indices
) -> tuple[Indices, Mask]:
    """Listed sites that are near their thresholds, and which of them are over."""
    rows = np.setdiff1d(np.arange(len(proof.listed.gains)), known)
    # Smoothing raises the gains of the open sites, and the thresholds with them.
    bias = ((smoothed.gains - gains) * smoothed.openings).sum() / max(smoothed.openings.sum(), 1.0)
    margins = proof.listed.gains[rows] + bias - smoothed.thresholds(rows)
    margins[smoothed.relaxation.sites.kinds[rows] == FIXED] = np.inf
    near = margins > -_COLD * smoothed.smoothing.temperature
    near[np.argsort(-margins, kind="stable")[: smoothed.n_open]] = True
    return rows[near], margins[near] > 0


def _promising_places(smoothed: SmoothedBound, proof: Proof, level: float) -> Floats:
    """The best place met in each box of a grid whose width is a small part of how far sites there reach."""
    costs, search = smoothed.costs, proof.boxes
    if search is None or costs.space is None:
        return costs.cells.points[:0]
    good = np.flatnonzero(search.gains > max(level - smoothed.smoothing.temperature, 0.0))
    good = good[np.argsort(-search.gains[good], kind="stable")]
    reaches = (smoothed.start if costs.within is None else costs.within)[good] / costs.space.steepest
    powers = np.floor(np.log2(np.maximum(_SPACING * reaches, 1e-150)))[:, None]
    boxes = np.hstack([powers, np.floor(search.places[good] / 2**powers)])
    return search.places[good[np.unique(boxes, axis=0, return_index=True)[1]]]


def _first_that_fit(priorities: Floats, sizes: Floats | Indices, room: float, fewest: int) -> Mask:
    """Choose by positive priority, while the sizes fit in `room` or there are fewer than `fewest`."""
    order = np.argsort(-priorities, kind="stable")
    chosen = np.zeros(len(order), dtype=bool)
    chosen[order] = (np.cumsum(sizes[order]) <= room) | (np.arange(len(order)) < fewest)
    return chosen & (priorities > 0)
