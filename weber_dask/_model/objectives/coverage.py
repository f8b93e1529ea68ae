"""The weight that lies farther than a radius from its centre."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError, option
from ..._summaries.assignment import Assignment
from ..._summaries.service import ServiceLevels
from ..._summaries.statistics import Statistics
from .objective import Objective

LEAN = 1e-7
"""What a covered point pays at the radius, so that of equal plans the one with the shorter ways wins."""


@dataclass(frozen=True)
class Coverage(Objective):
    name = "coverage"
    title = "Demand not covered"

    def __post_init__(self) -> None:
        if self.radius is None:
            raise InputError(
                f"{option('objective', self.name)} needs {option('radius')}: how far a site reaches.",
                parameter="radius",
            )
        super().__post_init__()

    @property
    def max_cost(self) -> float:
        return 1.0

    @property
    def has_goal(self) -> bool:
        return True

    def point_cost(self, distances: Floats) -> Floats:
        assert self.radius is not None
        return np.where(distances > self.radius, 1.0, distances * (LEAN / (self.radius or 1.0)))

    def value(self, assignment: Assignment, statistics: Statistics, service: ServiceLevels | None) -> float:
        assert service is not None
        [(_, share)] = service.shares_within
        return 0.0 if share == 1 else statistics.total_weight - float(service.weights_within[0])
