"""The question that a problem asks, and the order in which it puts answers."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices
from ..._kernels.covering import CoverCounts
from ..._model.formulation import Formulation

_UNLIMITED = 2**40


class Attainment(NamedTuple):
    """What decides between two sets of centres."""

    weight: float
    uncovered: float
    """The weight beyond the radius."""
    reach: float
    """The least distance within which the required share lies. Only the worst distance needs it."""
    total: float


class Rank(NamedTuple):
    """Lower is better, and an earlier field counts before a later one."""

    shortfall: float
    """The share of the weight that is missing from the required one."""
    n_centers: int
    """The number of centres, where the fewest are sought."""
    money: float
    """The objective at its rate, and the costs of the sites."""
    spare: int
    """The number of centres, where it is free and nothing else decides it."""
    total: float


@dataclass(frozen=True, eq=False)
class Goal:
    problem: Formulation

    @property
    def name(self) -> str:
        return self.problem.objective.name

    @property
    def radius(self) -> float:
        """Infinite for the worst distance, whose radius only reports."""
        radius = self.problem.objective.radius
        return np.inf if radius is None or self.name == "worst" else radius

    @property
    def max_cost(self) -> float:
        """The most that a point's distance counts for in the total."""
        return self.problem.objective.outlier_distance or np.inf

    @property
    def share(self) -> float:
        """Of the weight that must lie within the radius, or within the worst distance."""
        return self.problem.objective.cover or float(self.name == "worst")

    def allowance(self, weight: float) -> float:
        return self.problem.objective.allowance(weight)

    def costs(self, ids: Indices) -> Floats:
        """What each site costs, in money."""
        return self.problem.attribute("cost", ids)

    @cached_property
    def is_priced(self) -> bool:
        """Whether costs tell one choice of sites from another."""
        problem = self.problem
        ids = np.arange(problem.n_fixed, len(problem.sites))
        ids = np.append(ids, -1) if problem.domain.candidates is None else ids
        return problem.seeks_cheapest_k or len(np.unique(self.costs(ids))) > 1

    @cached_property
    def limits(self) -> CoverCounts:
        problem = self.problem
        most_new = _UNLIMITED if problem.count.max_new is None else problem.count.max_new
        if problem.n_new is not None:
            return CoverCounts(problem.n_new, problem.n_new, most_new)
        most = _UNLIMITED if problem.most_new is None else problem.most_new
        return CoverCounts(problem.fewest_new, most, most_new)

    def rank(self, service: Attainment, ids: Indices) -> Rank:
        value = {"coverage": service.uncovered, "worst": service.reach, "total": service.total}[self.name]
        shortfall = max(service.uncovered - self.allowance(service.weight), 0.0) / service.weight
        count = len(ids) * self.problem.seeks_fewest
        money = self.problem.rate * value + float(self.costs(ids).sum())
        # Equal sums of weights may differ in their last digits.
        money = money if self.name == "worst" else float(f"{money:.12g}")
        return Rank(shortfall, count * (self.share > 0), money, count, service.total)
