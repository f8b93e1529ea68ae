"""What sites cost besides their rent: handling for each unit of load, and closing.

Site files and the objective imply these rules. They forbid nothing, so no message names them.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .rule import Rule

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan


@dataclass(frozen=True, repr=False)
class _Cost(Rule):
    def names(self, instance: "Instance") -> list[str]:
        return []

    def cures(self, instance: "Instance") -> list[str]:
        return []


@dataclass(frozen=True, repr=False)
class Handling(_Cost):
    """Money for each unit of a site's load."""

    parameter = "handling"
    reassigns = True
    is_priced = True

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        sites, columns, loads = mip.site_loads(instance.problem.rate)
        mip.add_costs(columns, loads * instance.problem.attribute("handling", mip.sites.ids)[sites])

    def cost(self, plan: "Plan") -> float:
        problem = plan.instance.problem
        return problem.handling_cost(plan.sites.ids, plan.loads) / problem.rate


@dataclass(frozen=True, repr=False)
class Closing(_Cost):
    """Money for each closable site that is not kept."""

    parameter = "closing_cost"
    restricts_moves = False

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        # All are paid for, and a site that stays open gets its own back.
        costs = instance.problem.closing_costs / instance.problem.rate
        mip.offset += float(costs.sum())
        mip.add_costs(mip.open, -costs[mip.sites.ids])

    def cost(self, plan: "Plan") -> float:
        problem = plan.instance.problem
        return problem.closing_cost(plan.sites.ids) / problem.rate
