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
class RequiredShare(Rule):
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
    radius: Annotated[Any, RADIUS]

    @property
    def required_share(self) -> float:
        return self.share

    def allowance(self, instance: "Instance") -> float:
        """The weight that may lie beyond the radius."""
        return max(
            allowance(self.share, instance.demand.weight) - instance.margin * instance.demand.weight, 0.0
        )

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
        # It is rounded down, so that it never reads as the share that was asked for.
        millionths = int(1e6 * (1 - plan.weight_beyond(self.radius) / plan.instance.demand.weight) + 1e-6)
        return f"has {min(millionths, 999_999) / 1e4:g}% of the weight within {self.radius:g}"

    def cures(self, instance: "Instance") -> list[str]:
        return ["allow more sites or other ones", f"give a greater {option('radius')} or a smaller share"]
