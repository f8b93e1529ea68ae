"""The sum of weight times distance: the Weber problem."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._summaries.assignment import Assignment
from ..._summaries.service import ServiceLevels
from ..._summaries.statistics import Statistics
from .objective import Objective


@dataclass(frozen=True)
class Total(Objective):
    """An outlier costs as if it lay at the outlier distance."""

    name = "total"
    title = "Total cost"

    @property
    def max_cost(self) -> float:
        return np.inf if self.cover == 1 else super().max_cost + self.surcharge

    def point_cost(self, distances: Floats) -> Floats:
        if self.cover == 1:
            return np.where(distances > (self.radius or 0.0), np.inf, distances)
        costs = distances if self.outlier_distance is None else np.minimum(distances, self.outlier_distance)
        return costs + self.surcharge * (distances > (self.radius or 0.0)) if self.surcharge else costs

    def value(self, assignment: Assignment, statistics: Statistics, service: ServiceLevels | None) -> float:
        return statistics.objective
