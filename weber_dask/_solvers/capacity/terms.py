"""What the problem says of each site, and of how many may open, in the form that the search takes."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import Floats, Indices
from ..._kernels.capacity.packing import ROUNDING
from ..._kernels.site_kinds import NEW, kinds_of
from ..._model.formulation import Formulation
from ..._model.rules import Capacity
from ..._summaries.capacity.loads import LoadTotals

FREE = -1
"""The id of a centre that is none of the problem's sites."""
UNLIMITED = 1 << 30


class Limits(NamedTuple):
    """The least and the most load of some centres."""

    lower: Floats
    upper: Floats

    def less(self, loads: Floats, *, whole: bool) -> "Limits":
        """What is left once the centres hold these loads. Its rounding must not shut out a whole point."""
        slack = whole * ROUNDING * loads
        return Limits(np.maximum(self.lower - loads - slack, 0), np.maximum(self.upper - loads + slack, 0))

    def breaches(self, loads: Floats) -> Floats:
        """By how much each load is too high (positive) or too low, if by more than rounding."""
        beyond = loads - np.clip(loads, self.lower, self.upper)
        return np.where(np.abs(beyond) > 10 * ROUNDING * loads, beyond, 0.0)


@dataclass(frozen=True, eq=False)
class Terms:
    """The arrays are by id. Their last entries, at `FREE`, are for a freely placed centre."""

    lower: Floats
    upper: Floats
    opening: Floats
    """In the objective's units."""
    kinds: Indices
    fewest: int
    most: int
    """Both count the fixed centres too."""
    most_new: int
    whole: bool
    """Whether each point must go to one centre."""

    @classmethod
    def of(cls, problem: Formulation, loads: LoadTotals) -> Self:
        ids, count, free = (
            np.append(np.arange(len(problem.sites)), FREE),
            problem.count,
            problem.capacity or Capacity(),
        )
        lower, upper = problem.attribute("min_load", ids), problem.attribute("capacity", ids)
        if not free.split and (grain := loads.grain):
            # Every load is a multiple of `grain`, so the limits can be rounded inward to multiples too.
            # If all loads are equal, the best plan that may share points then shares none.
            lower, upper = np.ceil(lower / grain * (1 - ROUNDING)), np.floor(upper / grain * (1 + ROUNDING))
            lower, upper = lower * grain, upper * grain
        kinds = kinds_of(ids, problem.n_fixed, problem.n_existing)
        most_new = UNLIMITED if count.max_new is None else count.max_new
        if problem.domain.candidates is not None:
            most_new = min(most_new, len(problem.domain.candidates))
        fewest = most = count.n_clusters
        if fewest is None or most is None:
            fewest, most = (
                max(problem.n_fixed, 1),
                min(count.max_clusters or UNLIMITED, problem.n_existing + most_new),
            )
        opening = problem.attribute("cost", ids) / problem.rate
        return cls(lower, upper, opening, kinds, fewest, most, most_new, not free.split)

    def limits(self, ids: Indices) -> Limits:
        return Limits(self.lower[ids], self.upper[ids])

    def count_new(self, ids: Indices) -> int:
        return int(np.count_nonzero(self.kinds[ids] == NEW))

    def allows(self, ids: Indices) -> bool:
        """Whether these centres may be open together."""
        given = ids[ids != FREE]
        within = self.fewest <= len(ids) <= self.most and self.count_new(ids) <= self.most_new
        return within and len(np.unique(given)) == len(given)


def fine_for(costs: Floats, loads: Floats, n_centers: int, opening: float = 0.0) -> float:
    """A price for a unit of load beyond a limit that is above any true price.

    A true price is the cost of a chain of moves, at most one for each centre.
    """
    carrying = loads > 0
    if not carrying.any():
        return 1.0
    dearest = costs.max(axis=1, where=costs < math.inf, initial=0.0)
    spread = max(float((dearest[carrying] / loads[carrying]).max()), (dearest.max() + opening) / loads.max())
    return 4.0 * (n_centers + 1) * (spread or 1.0)


def with_unserved(costs: Floats, loads: Floats, unserved: Floats, fine: float) -> Floats:
    """The costs after a first column for being left unserved, which is finite even where it is forbidden."""
    forbidden = 2 * fine * np.where(loads > 0, loads, loads.max() or 1.0)
    return np.column_stack([np.where(unserved < math.inf, unserved, forbidden), costs])
