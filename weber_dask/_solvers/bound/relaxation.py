"""The problem that is bounded: every answer to the user's problem is an answer to it, at no greater cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices
from ..._kernels.site_kinds import CLOSABLE, FIXED, NEW

ROUNDING = 1e-10
"""A generous bound on the relative error of a sum, or of a distance that is not a small difference."""


@dataclass(frozen=True, eq=False)
class Openings:
    """Sites that may be open. A free site, which may lie anywhere, is listed once and has no place."""

    places: Floats
    """In the user's coordinates."""
    kinds: Indices
    costs: Floats
    """In the objective's units."""
    capacities: Floats

    def __len__(self) -> int:
        return len(self.kinds)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Open some sites and serve each point once, for the least sum of opening costs and weight × cost."""

    sites: Openings
    """If `free`, the last stands for any number of sites."""
    free: bool
    fewest: int
    most: float
    """Limits on the number of open sites that are not fixed."""
    most_new: float = math.inf
    max_cost: float = math.inf
    """What it costs to leave a unit of weight unserved."""
    radius: float | None = None
    """If given, a site serves at no cost within it, and not at all beyond. Else the cost is the distance."""
    spare: float = 0.0
    """The weight that may be left unserved at no cost."""

    def highest_multiplier(self, spare_price: float) -> float:
        return min(self.max_cost, spare_price) if self.spare else self.max_cost

    def bound(self, offered: float, gains: Floats, spare_price: float = 0.0) -> float:
        """What no answer can beat, if Σ weight × multiplier is `offered` and no site gains more than `gains`.

        No multiplier may exceed `highest_multiplier`, and `spare_price` must not be negative.
        """
        taken = self._greatest_profit(gains * (1 + ROUNDING)) + spare_price * self.spare * (1 + ROUNDING)
        return offered - taken - ROUNDING * (offered + abs(taken))

    def bound_by_peaks(self, offers: Floats, gains: Floats, peaks: Floats, spare_price: float = 0.0) -> float:
        """The same with free sites. `offers` is weight × multiplier, and `gains` are of the listed sites.

        No free site to which a cell gives anything gains more than that cell's peak. If each weight is cut by
        the factor min(1, top / peak), no free site gains more than `top`, and no answer costs more than it
        did. So one high peak spoils only its own surroundings.
        """
        order = np.argsort(peaks, kind="stable")
        peaks, offers = peaks[order], offers[order]
        whole = np.append(0.0, np.cumsum(offers))
        cut = np.append(np.cumsum((offers / np.where(peaks > 0, peaks, np.inf))[::-1])[::-1], 0.0)

        def bound_at(top: float) -> float:
            n_whole = np.searchsorted(peaks, top, side="right")
            return self.bound(whole[n_whole] + top * cut[n_whole], np.append(gains, top), spare_price)

        return _top_of_concave(
            bound_at, np.unique(np.append(peaks, self.sites.costs[-1] * (1 - 2 * ROUNDING)))
        )

    def _greatest_profit(self, gains: Floats) -> float:
        """The most that gain less cost can add up to, over the sets of sites that may be open together.

        The limits are on nested groups, so taking the most profitable first is exact.
        """
        profits, kinds = gains - self.sites.costs, self.sites.kinds
        new = profits[kinds == NEW]
        if self.free:
            copies = min(self.most, self.most_new, math.inf if profits[-1] > 0 else self.fewest)
            if copies == math.inf:
                return math.inf
            new = np.full(int(copies), profits[-1])
        chosen = _greatest(np.append(profits[kinds == CLOSABLE], _greatest(new, self.most_new)), self.most)
        optional = np.maximum(chosen[self.fewest :], 0.0)
        return float(profits[kinds == FIXED].sum() + chosen[: self.fewest].sum() + optional.sum())


def _greatest(values: Floats, count: float) -> Floats:
    return np.sort(values)[::-1][: int(min(count, len(values)))]


def _top_of_concave(function: Callable[[float], float], choices: Floats) -> float:
    """The greatest value at sorted choices. Each scan leaves those between the best one's neighbours."""
    while True:
        tried = np.unique(np.linspace(0, len(choices) - 1, 9).astype(int))
        values = [function(choice) for choice in choices[tried]]
        if len(tried) == len(choices):
            return max(values)
        best = int(np.argmax(values))
        choices = choices[tried[max(best - 1, 0)] : tried[min(best + 1, len(tried) - 1)] + 1]
