"""Lanes with costs of their own. Distance then measures only the service."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._arrays import Indices
from ..._errors import option
from ..._phrases import counted, first_few
from ..._summaries.capacity.points import LANE, Lanes
from ..sites import SiteTable
from .rule import Rule

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class LaneTable:
    """A table of costs once it is read. It knows sites by their keys, so it also serves for fewer."""

    lanes: Lanes | None
    """None in a result that was loaded, which keeps no table of its points."""
    site_keys: Indices
    checksum: str = ""
    """Of the lanes, where those are not saved."""

    def __repr__(self) -> str:
        return f"<lanes to {len(self.site_keys):,} sites>"

    def columns(self, sites: SiteTable) -> Indices:
        """For each site, and then for a free one, its number in `lanes` or −1."""
        if np.array_equal(sites.keys, self.site_keys):
            return np.append(np.arange(len(sites)), -1)
        numbers = {key: number for number, key in enumerate(self.site_keys.tolist())}
        return np.array([*(numbers.get(key, -1) for key in sites.keys.tolist()), -1])


@dataclass(frozen=True, repr=False)
class LaneCosts(Rule):
    """The objective implies it. That has charged for the distance, so this adds the difference."""

    parameter = "lane_costs"
    reassigns = True
    reads_keys = True
    is_priced = True

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        points, sites, distances = mip.pairs  # They leave out those that are barred.
        extras = instance.points_at(mip.sites).lane_extras(points, sites, distances)
        mip.add_costs(mip.serve, instance.demand.weights[points] * extras)

    def cost(self, plan: "Plan") -> float:
        rows, labels, _ = plan.flows
        extras = plan.instance.points_at(plan.sites).lane_extras(rows, labels, plan.distances)
        return float((plan.weights * extras).sum())

    def violation(self, plan: "Plan") -> float:
        (rows, labels, _), fares = plan.flows.take(plan.is_served), plan.instance.points_at(plan.sites).fares
        return 0.0 if fares is None else float(np.isinf(fares[rows, labels]).sum() / len(fares))

    def refusal(self, instance: "Instance", load: float | None) -> str | None:
        tariff, demand = instance.tariff, instance.demand
        assert tariff is not None
        if tariff.rate is not None or tariff.lanes is None or not instance.must_serve:
            return None
        lanes, origins = tariff.lanes, demand.keys[LANE]
        sites = np.arange(instance.problem.n_fixed if instance.problem.n_new == 0 else len(tariff.columns))
        is_usable = np.isin(lanes.sites, tariff.columns[sites]) & (lanes.values < np.inf)
        usable = np.append(0, np.cumsum(is_usable))
        lacking = np.flatnonzero(np.append(np.diff(usable[lanes.starts]), 0)[origins] == 0)
        if not len(lacking):
            return None
        which = "some points"
        if demand.numbers is not None:
            rows = first_few([str(row) for row in demand.numbers[lacking]], 5)
            which = f"{counted(len(lacking), 'point')} (row {rows}, counting from 0)"
        return (
            f"{option('lane_costs')} has no lane to any of the sites for {which}. Give {option('rate')} to "
            f"price the absent lanes by distance, or {option('outlier_distance')} to leave such points "
            "unserved."
        )

    def names(self, instance: "Instance") -> list[str]:
        return [f"the lanes of {option('lane_costs')}"] * (instance.problem.objective.rate is None)

    def cures(self, instance: "Instance") -> list[str]:
        return [f"give {option('rate')} to price the absent lanes"] * bool(self.names(instance))
