"""A share of the weight must lie within a radius in every group of the breakdown."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from ..._arrays import Floats, Indices
from ..._errors import option
from ..._options import SHARE, Option, Section
from ..objectives.objective import RADIUS, allowance
from .rule import Rule

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Demand, Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan

_EACH = Option(
    "cover_each",
    SHARE,
    Section.GOAL,
    "The share that must be within --radius in every group of --breakdown. Without -k or costs, k is the "
    "fewest that can do it.",
)


@dataclass(frozen=True, repr=False)
class CoverEach(Rule):
    """A promise of service to every group, so that a good average cannot hide a neglected one.

    The groups are the values of the column that the demand was read with as `breakdown`. With no k and no
    costs, the plan has the fewest sites that keep the promise.

    Parameters
    ----------
    share : float
        Of each group's weight, from 0 to 1.
    radius : float or str
        That share lies at most this far from its site.

    Examples
    --------
    >>> import pyarrow as pa
    >>> import weber_dask as wd
    >>> homes = pa.table({"x": [0, 1, 2, 50], "y": [0, 0, 0, 0], "district": ["town"] * 3 + ["hills"]})
    >>> problem = wd.Problem(wd.read(homes, breakdown="district"), rules=[wd.CoverEach(0.75, radius=5)])
    >>> wd.solve(problem).value
    2
    """

    reads_keys = True

    share: Annotated[float, _EACH]
    radius: Annotated[Any, RADIUS]

    @property
    def required_share(self) -> float:
        return self.share

    def groups(self, demand: "Demand") -> Indices:
        """Each point's group, numbered from 0. If all must be covered, one group says the same."""
        return np.zeros(len(demand), np.int64) if self.share == 1 else demand.groups

    def allowances(self, weights: Floats, margin: float) -> Floats:
        """What may lie beyond the radius, of groups with these weights."""
        return max(allowance(self.share, 1.0) - margin, 0.0) * weights

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        (points, columns), weights = mip.beyond(self.radius), instance.demand.weights
        if self.share == 1:
            mip.upper[columns[weights[points] > 0]] = 0.0
            return
        groups = self.groups(instance.demand)
        totals = np.bincount(groups, weights).astype(np.float64)
        units = np.where(totals > 0, totals / np.bincount(groups), 1.0)
        terms = [(groups[points], columns, (weights / units[groups])[points])]
        mip.add_rows(len(totals), terms, upper=self.allowances(totals, instance.margin) / units)

    def excess(self, weights: Floats, beyond: Floats, margin: float = 0.0) -> float:
        """The sum, over groups with these weights, of the shares by which they fall short."""
        missing = np.maximum(beyond - self.allowances(weights, margin), 0.0)
        return float((missing / np.where(weights > 0, weights, 1.0)).sum())

    def _sums(self, plan: "Plan") -> tuple[Floats, Floats]:
        groups = self.groups(plan.instance.demand)[plan.flows.rows]
        beyond = plan.weights * (plan.cover_distances > self.radius)
        return np.bincount(groups, plan.weights), np.bincount(groups, beyond)  # type: ignore[return-value]

    def violation(self, plan: "Plan") -> float:
        return self.excess(*self._sums(plan), plan.instance.margin)

    def shortfall(self, plan: "Plan") -> str:
        weights, beyond = self._sums(plan)
        # It is rounded down, so that it never reads as the share that was asked for.
        millionths = int(1e6 * (1 - (beyond[weights > 0] / weights[weights > 0]).max()) + 1e-6)
        whose = "the weight" if self.share == 1 else "its worst served group"
        return f"has {min(millionths, 999_999) / 1e4:g}% of {whose} within {self.radius:g}"

    def cures(self, instance: "Instance") -> list[str]:
        return ["allow more sites or other ones", f"give a greater {option('radius')} or a smaller share"]
