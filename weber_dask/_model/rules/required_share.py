"""A share of the weight must lie within a radius of its site."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from ..._errors import option
from ..objectives.objective import COVER, RADIUS, allowance
from .rule import Rule

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan


@dataclass(frozen=True, repr=False)
class ShareWithin(Rule):
    """What the rules for a share of all the weight and for a share of each group have in common."""

    share: float
    radius: Annotated[Any, RADIUS]

    @property
    def required_share(self) -> float:
        return self.share

    def names(self, instance: "Instance") -> list[str]:
        # The radius may have been converted from another unit.
        return [option(self.parameter, self.share), option("radius", float(f"{self.radius:.6g}"))]

    def cures(self, instance: "Instance") -> list[str]:
        return ["allow more sites or other ones", f"give a greater {option('radius')} or a smaller share"]

    def _falls_short(self, plan: "Plan", share: float, whose: str) -> str:
        # The share is rounded down, so that it never reads as the one that was asked for.
        millionths = min(int(1e6 * share + 1e-6), 999_999)
        unit = plan.instance.problem.metric.unit_name or ""
        return f"has {millionths / 1e4:g}% of {whose} within {self.radius:g} {unit}".rstrip()


@dataclass(frozen=True, repr=False)
class RequiredShare(ShareWithin):
    """A promise of service. With no k and no costs, the plan has the fewest sites that keep it.

    Parameters
    ----------
    share : float
        Of the weight, from 0 to 1.
    radius : float or str
        That share lies at most this far from its site.

    Examples
    --------
    >>> from weber_dask import RequiredShare
    >>> RequiredShare(0.95, radius="600mi")
    RequiredShare(share=0.95, radius='600mi')
    """

    is_priced = True

    share: Annotated[float, COVER]

    def allowance(self, instance: "Instance") -> float:
        """The weight that may lie beyond the radius."""
        weight = instance.demand.weight
        return max(allowance(self.share, weight) - instance.margin * weight, 0.0)

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        (points, columns), weights = mip.beyond(self.radius), instance.demand.weights
        if self.share == 1:
            mip.upper[columns[weights[points] > 0]] = 0.0
        else:
            unit = weights.mean()
            mip.add_rows(1, [(0, columns, weights[points] / unit)], upper=self.allowance(instance) / unit)

    def violation(self, plan: "Plan") -> float:
        missing = plan.weight_beyond(self.radius) - self.allowance(plan.instance)
        return max(missing, 0.0) / plan.instance.demand.weight

    def shortfall(self, plan: "Plan") -> str:
        missing = plan.weight_beyond(self.radius) / plan.instance.demand.weight
        return self._falls_short(plan, 1 - missing, "the weight")
