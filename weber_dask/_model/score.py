"""How well a set of centres serves all the points."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Passes
from .._summaries.assignment import Assignment
from .._summaries.service import MeasureService
from .._summaries.statistics import Statistics
from .objectives import Objective
from .reach import refusing_stranded


@dataclass(frozen=True, eq=False)
class Score:
    """Exact figures, never smoothed or estimated. NaN stands for one that is not known."""

    objective: float
    total_distance: float
    """Weight times distance, with outliers at the outlier distance."""
    max_distance: float
    """Of a point of positive weight, outliers included."""
    covered: float | None
    """The share of the weight within the objective's radius, if it has one."""
    counts: Indices
    """For each centre, its rows of positive weight. Outliers count in none of these four."""
    weights: Floats
    costs: Floats
    """Weight times distance."""
    loads: Floats

    @classmethod
    def unknown(cls, k: int) -> Self:
        nothing = np.full(k, np.nan)
        return cls(math.nan, math.nan, math.nan, None, np.zeros(k, np.int64), nothing, nothing, nothing)

    @property
    def mean_distances(self) -> Floats:
        """For each centre; 0 if it serves nothing."""
        return self.costs / np.where(self.weights > 0, self.weights, 1)

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.objective)


def scored(objective: Objective, assignment: Assignment, statistics: Statistics) -> Passes[Score]:
    """The score that goes with the sums of a pass. It needs a pass of its own only if there is a radius."""
    service, covered = None, None
    if math.isinf(statistics.objective) and objective.quantity == "travel":
        yield from refusing_stranded(assignment)
    if objective.radius is not None:
        [service] = yield [MeasureService(assignment, [objective.radius])]
        [(_, covered)] = service.shares_within
    value = objective.value(assignment, statistics, service)
    return Score(
        (yield from value) if isinstance(value, Generator) else value,
        statistics.objective,
        statistics.farthest,
        covered,
        statistics.counts,
        statistics.weights,
        statistics.costs,
        statistics.weights if statistics.loads is None else statistics.loads,
    )
