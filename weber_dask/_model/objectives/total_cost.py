"""The sum of weight times distance: the Weber problem."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats
from ..._summaries.assignment import Assignment
from ..._summaries.service import ServiceLevels
from ..._summaries.statistics import Statistics
from .objective import Objective


@dataclass(frozen=True, kw_only=True, repr=False)
class TotalCost(Objective):
    """The least sum of weight times distance, plus the costs of the sites.

    With listed sites this is the p-median problem, or facility location if the sites have costs. With free
    sites it is the multi-source Weber problem.

    Parameters
    ----------
    rate : float, optional
        Money for one unit of weight times distance.
    outlier_distance : float or str, optional
        A point farther than this from every site costs as if at this distance, and gets no site.
    radius : float or str, optional
        The plan reports the share of the weight within this distance.

    Examples
    --------
    >>> from weber_dask import TotalCost
    >>> TotalCost(rate=0.16, outlier_distance="900mi")
    TotalCost(rate=0.16, outlier_distance='900mi')
    """

    name = "total"
    title = "Total cost"
    quantity = "travel"

    def point_cost(self, distances: Floats) -> Floats:
        return distances if self.outlier_distance is None else np.minimum(distances, self.outlier_distance)

    def value(self, assignment: Assignment, statistics: Statistics, service: ServiceLevels | None) -> float:
        return statistics.objective
