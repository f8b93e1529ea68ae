"""The weight that lies farther than a radius from its centre."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from ..._arrays import Floats
from ..._summaries.assignment import Assignment
from ..._summaries.service import ServiceLevels
from ..._summaries.statistics import Statistics
from .objective import RADIUS, Objective

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan

_TIE_BREAK = 1e-7
"""What a covered point pays at the radius, so that of equal plans the one with the shorter ways wins."""


@dataclass(frozen=True, repr=False)
class Coverage(Objective):
    """The least weight beyond a radius: maximal covering, or set covering if k is left open.

    Parameters
    ----------
    radius : float or str
        A point at most this far from its site is covered.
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

    @property
    def max_cost(self) -> float:
        return 1.0

    @property
    def has_goal(self) -> bool:
        return True

    def point_cost(self, distances: Floats) -> Floats:
        assert self.radius is not None
        return np.where(distances > self.radius, 1.0, distances * (_TIE_BREAK / (self.radius or 1.0)))

    def formulate(self, mip: "Mip", instance: "Instance") -> None:
        points, columns = mip.beyond(self.radius)
        mip.add_costs(columns, instance.demand.weights[points])

    def cost(self, plan: "Plan") -> float:
        return plan.weight_beyond(self.radius)

    def value(self, assignment: Assignment, statistics: Statistics, service: ServiceLevels | None) -> float:
        assert service is not None
        [(_, share)] = service.shares_within
        return 0.0 if share == 1 else statistics.total_weight - float(service.weights_within[0])
