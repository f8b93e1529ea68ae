"""A share of the weight must lie within a radius in every group of the breakdown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated

import numpy as np

from ..._arrays import Floats, Indices
from ..._options import SHARE, Option, Section
from ..objectives.objective import allowance
from .required_share import ShareWithin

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
class CoverEach(ShareWithin):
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
    _texts: Mapping[int, str] = field(default_factory=dict, compare=False, kw_only=True)
    """Each group's value by its code, for messages. They are known once the rows have been read."""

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

    def violation(self, plan: "Plan") -> float:
        return self.excess(*self._sums(plan, self.groups(plan.instance.demand)), plan.instance.margin)

    def shortfall(self, plan: "Plan") -> str:
        keys = plan.instance.demand.keys.get("breakdown", np.zeros(len(plan.instance.demand), np.int64))
        codes, groups = np.unique(keys, return_inverse=True)
        weights, beyond = self._sums(plan, groups)
        missing = beyond / np.where(weights > 0, weights, 1.0)
        text = self._texts.get(int(codes[missing.argmax()]))
        whose = "its worst served group" + (f", {text!r}," if text else "")
        return self._falls_short(plan, 1 - missing.max(), whose)

    def _sums(self, plan: "Plan", groups: Indices) -> tuple[Floats, Floats]:
        """The weight of each group, and that of it which is not covered."""
        groups, beyond = groups[plan.flows.rows], plan.weights * (plan.cover_distances > self.radius)
        return np.bincount(groups, plan.weights), np.bincount(groups, beyond)  # type: ignore[return-value]
