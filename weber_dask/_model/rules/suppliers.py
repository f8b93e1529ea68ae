"""Plants or ports that send each site its load: the first echelon of two-echelon facility location."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import Floats, Indices
from ..._errors import option
from ..._metrics.metric import Metric
from ..sites import SiteTable
from .capacity import Capacity
from .rule import Rule

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan

_ROUNDING = 1e-11


@dataclass(frozen=True, eq=False, repr=False)
class Suppliers(Rule):
    """The objective implies it. Flows may split, and a supplier's own cost is paid if it sends anything."""

    parameter = "suppliers"
    reassigns = True
    restricts_moves = False

    table: SiteTable
    rate: float | None
    """Money for a unit of load times distance. Without it, a pair that has no lane is barred."""
    lanes: Floats | None
    """Money for a unit from each supplier to each site, by id; NaN where there is no lane."""

    @property
    def is_priced(self) -> bool:  # type: ignore[override]
        return not self.table.cost.any()

    def unit_costs(self, metric: Metric, centers: Floats, ids: Indices) -> Floats:
        """The money for a unit from each supplier to each centre, with its price. Infinite if barred."""
        costs = np.full((len(self.table), len(ids)), np.inf)
        placed = ~np.isnan(self.table.places).any(axis=1)
        if self.rate is not None and placed.any() and len(ids):
            origins, sites = metric.embed(self.table.places[placed]), metric.embed_centers(centers)
            distances = metric.toward_sites().table(origins, sites)
            costs[placed] = np.multiply(self.rate, distances, out=distances.copy(), where=distances < np.inf)
        if self.lanes is not None:
            costs = np.where(np.isnan(self.lanes[:, ids]), costs, self.lanes[:, ids])
        return costs + self.table.column("price")[:, None]

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        problem, demand, table = instance.problem, instance.demand, self.table
        costs = self.unit_costs(problem.metric, mip.sites.centers, mip.sites.ids) / problem.rate
        # The pairs pay for their site's cheapest supplier, and the flows only for what they cost beyond that.
        least, unit = costs.min(axis=0), demand.loads.mean() or 1.0
        sites, serve, loads = mip.site_loads(unit)
        mip.upper[serve[np.isinf(least)[sites] & (loads > 0)]] = 0.0
        mip.add_costs(serve, unit * loads * np.where(least < np.inf, least, 0.0)[sites])
        if self.is_priced and (table.capacity >= demand.load).all():
            return
        sources, targets = np.nonzero(costs < np.inf)
        capacities = np.minimum(table.capacity, demand.load) / unit
        most = capacities[sources]
        if instance.rule(Capacity):
            most = np.minimum(most, instance.limits.upper[mip.sites.ids][targets] / unit)
        flows = mip.add_columns(unit * (costs[sources, targets] - least[targets]), upper=most)
        mip.suppliers = is_open = mip.add_columns(
            table.cost / problem.rate, lower=table.cost == 0, integer=True
        )
        mip.add_rows(len(mip.sites), [(targets, flows, 1.0), (sites, serve, -loads)], 0.0, 0.0)
        mip.add_rows(
            len(table), [(sources, flows, 1.0), (np.arange(len(table)), is_open, -capacities)], upper=0.0
        )
        if self.is_priced:
            return
        # How many are open matters more to the bound than which.
        count = mip.add_columns(np.zeros(1), upper=len(table), integer=True)
        mip.add_rows(1, [(0, is_open, 1.0), (0, count, -1.0)], 0.0, 0.0)
        mip.early = np.append(mip.early, count)
        if instance.must_serve:  # The other rows imply this one, but cuts are found from it.
            mip.add_rows(1, [(0, is_open, capacities)], lower=demand.load / unit * (1 - _ROUNDING))

        def link(values: Floats) -> None:
            """A supplier that is open in part may fill only that part of a site."""
            broken = np.flatnonzero(values[flows] > most * (values[is_open][sources] + 1e-4))
            rows = np.arange(len(broken))
            mip.add_rows(
                len(rows),
                [(rows, flows[broken], 1.0), (rows, is_open[sources[broken]], -most[broken])],
                upper=0.0,
            )

        mip.separators.append(link)

    def cost(self, plan: "Plan") -> float:
        supply = plan.sourcing.supply
        return (float(supply.cost.sum()) + supply.fixed_cost(self.table)) / plan.instance.problem.rate

    def violation(self, plan: "Plan") -> float:
        return plan.sourcing.shortage / (plan.instance.demand.load or 1.0)

    def refusal(self, instance: "Instance", load: float | None) -> str | None:
        supply = float(self.table.capacity.sum())
        if load is None or not instance.must_serve or supply >= load * (1 - _ROUNDING):
            return None
        return (
            f"The total load is {load:,.10g}, but {option('suppliers')} can send at most {supply:,.10g}. "
            f"Raise their capacity, or give {option('outlier_distance')} to leave demand unserved at that "
            "cost."
        )

    def names(self, instance: "Instance") -> list[str]:
        limits = [f"the capacity of {option('suppliers')}"] * bool(np.isfinite(self.table.capacity).any())
        return limits + [f"the lanes of {option('inbound')}"] * (self.rate is None)

    def shortfall(self, plan: "Plan") -> str:
        return f"lacks a supply of {plan.sourcing.shortage:,.6g}"

    def cures(self, instance: "Instance") -> list[str]:
        return [f"give {option('suppliers')} more capacity or more lanes"] * bool(self.names(instance))
