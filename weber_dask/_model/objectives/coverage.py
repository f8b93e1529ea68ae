"""The weight that lies farther than a radius from its centre."""

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Summary
from ..._errors import InputError, option
from ..._options import DISTANCE, Option, Section
from ..._summaries.assignment import Assignment
from ..._summaries.service import ServiceLevels
from ..._summaries.statistics import AddUp, Statistics
from .objective import RADIUS, Objective

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan

_TIE_BREAK = 1e-7
"""What a covered point pays at the radius, so that of equal plans the one with the shorter ways wins."""
_FULL_RADIUS = Option(
    "full_radius",
    DISTANCE,
    Section.GOAL,
    "With --objective coverage: weight counts in full within this, and falls evenly to nothing at --radius.",
)


@dataclass(frozen=True, repr=False)
class Coverage(Objective):
    """The least weight beyond a radius: maximal covering, or set covering if k is left open.

    Parameters
    ----------
    radius : float or str
        A point at most this far from its site is covered.
    full_radius : float or str, optional
        Gradual cover: weight counts in full within this, and falls evenly to nothing at `radius`.
    backup : int
        A point is covered only by this many sites.
    rate : float, optional
        Money for one unit of weight that is not covered.

    Examples
    --------
    >>> from weber_dask import Coverage
    >>> Coverage("30min")
    Coverage(radius='30min')
    """

    name = "coverage"
    title = "Demand not covered"
    quantity = "demand"
    gained = "covered"

    radius: Annotated[Any, RADIUS] = field()
    full_radius: Annotated[Any, _FULL_RADIUS] = field(default=None, kw_only=True)

    def check(self) -> None:
        super().check()
        if self.full_radius is not None and self.full_radius > self.radius:
            raise InputError(
                f"{option('full_radius', self.full_radius)} is beyond {option('radius', self.radius)}. Cover "
                "is full within the first and ends at the second.",
                parameter="full_radius",
            )

    @property
    def is_gradual(self) -> bool:
        return self.full_radius is not None and self.full_radius < self.radius

    @property
    def is_separable(self) -> bool:
        return self.backup == 1

    @property
    def max_cost(self) -> float:
        return 1.0

    @property
    def has_goal(self) -> bool:
        return not self.is_gradual

    def point_cost(self, distances: Floats) -> Floats:
        within = distances * (_TIE_BREAK / (self.radius or 1.0))
        if self.is_gradual:  # It stays below 1 at the radius itself, where a point is still served.
            within += self.missed(distances) * (1 - 2 * _TIE_BREAK)
        return np.where(distances > self.radius, 1.0, within)

    def missed(self, distances: Floats) -> Floats:
        """The share of a point that is not covered at each distance."""
        if not self.is_gradual:
            return np.greater(distances, self.radius).astype(np.float64)
        return np.clip((distances - self.full_radius) / (self.radius - self.full_radius), 0.0, 1.0)

    def formulate(self, mip: "Mip", instance: "Instance") -> None:
        weights = instance.demand.weights
        if not self.is_gradual:
            points, columns = mip.beyond(self.radius)
            mip.add_costs(columns, weights[points])
        elif instance.is_nearest:
            mip.add_cuts()
        else:
            mip.add_costs(mip.serve, weights[mip.pairs.points] * self.missed(mip.pairs.distances))
            mip.add_costs(mip.unserved, weights)

    def cost(self, plan: "Plan") -> float:
        if self.is_gradual:
            return float((plan.weights * self.missed(plan.cover_distances)).sum())
        return plan.weight_beyond(self.radius)

    def gains(self, assignment: Assignment, attractions: Floats | None) -> Summary[Floats] | None:
        return AddUp(partial(self._covered_of, assignment)) if self.is_gradual else None

    def gained_shares(self, assignment: Assignment, attractions: Floats, block: Block) -> Floats | None:
        return 1 - self._missed_of(assignment, block) if self.is_gradual else None

    def _missed_of(self, assignment: Assignment, block: Block) -> Floats:
        served = assignment.served(block)
        distances = assignment.cover_distances(block) if self.backup > 1 else served.distances
        return np.where(served.unserved, 1.0, self.missed(distances))

    def _covered_of(self, assignment: Assignment, block: Block) -> Floats:
        (labels, _, weights, *_), missed = assignment.served(block), self._missed_of(assignment, block)
        weights = np.ones(len(labels)) if weights is None else weights
        covered = np.bincount(labels, weights * (1 - missed), len(assignment.centers))
        return np.append(covered, (weights * missed).sum())

    def value(self, assignment: Assignment, statistics: Statistics, service: ServiceLevels | None) -> float:
        assert service is not None
        [(_, share)] = service.shares_within
        return 0.0 if share == 1 else statistics.total_weight - float(service.weights_within[0])
