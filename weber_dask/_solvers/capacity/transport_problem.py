"""A transport problem in the form that the kernels take, and its exact answer when points may be shared."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._kernels.capacity.transport import transport
from ..._summaries.capacity.points import LoadedPoints
from .plan import score_of
from .terms import Limits, fine_for, with_unserved


@dataclass(frozen=True, eq=False)
class Transport:
    """Site 0 takes the unserved, and site j + 1 is centre j."""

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
        amounts = (shares * self.loads[:, None]).ravel()
        return np.bincount(self.options.ravel(), amounts, len(self.limits.lower)).astype(np.float64)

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
