"""Limits on the load of a centre."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np

from ..._errors import InputError, option
from ..._options import PER_SITE, SWITCH, Option, Section, number
from ..sites import SiteTable
from .rule import Rule

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan

_MOST = Option(
    "capacity",
    PER_SITE,
    Section.LOADS,
    "The most load of a site: a column of the site files, a number for the other sites, or both.",
)
_LEAST = Option("min_load", PER_SITE, Section.LOADS, "The least load of an open site, likewise.")
_SPLIT = Option("split", SWITCH, Section.LOADS, "Let sites share a point.")


@dataclass(frozen=True, repr=False)
class Capacity(Rule):
    """Limits on the load of each site that states none of its own.

    Parameters
    ----------
    capacity, min_load : float, optional
        The most load, and the least load of an open site.
    split : bool
        Let sites share a point.

    Examples
    --------
    >>> from weber_dask import Capacity
    >>> Capacity(5000, split=True)
    Capacity(capacity=5000.0, split=True)
    """

    reassigns = True
    is_priced = True

    capacity: Annotated[float, _MOST] = math.inf
    min_load: Annotated[float, _LEAST] = 0.0
    split: Annotated[bool, _SPLIT] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if number("min_load", self.min_load) > number("capacity", self.capacity, positive=True, finite=False):
            raise InputError(
                f"{option('min_load', self.min_load)} is more than {option('capacity', self.capacity)}.",
                parameter="min_load",
            )

    def if_binding(self, tables: Iterable[SiteTable]) -> Self | None:
        """None if neither it nor any of these sites sets a limit."""
        limited = self.capacity < math.inf or self.min_load > 0
        for table in tables:
            if (crossed := np.flatnonzero(table.min_load > table.capacity)).size:
                least, most = table.min_load[crossed[0]], table.capacity[crossed[0]]
                raise InputError(
                    f"A site has a {option('min_load')} of {least:g}, more than its {option('capacity')} of "
                    f"{most:g}.",
                    parameter="min_load",
                )
            limited |= bool(np.isfinite(table.capacity).any() or table.min_load.any())
        if self.split and not limited:
            raise InputError(
                f"{option('split', True)} shares points among full sites, so it needs {option('capacity')} "
                f"or {option('min_load')}.",
                parameter="split",
            )
        return self if limited else None

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        demand = instance.demand
        lower, upper = instance.limits.at(mip.sites.ids)
        sites = np.arange(len(mip.sites))
        unit, upper = demand.loads.mean() or 1.0, np.minimum(upper, demand.load)
        mip.add_rows(len(sites), [mip.site_loads(unit), (sites, mip.open, -upper / unit)], upper=0.0)
        if lower.any():
            mip.add_rows(len(sites), [mip.site_loads(unit), (sites, mip.open, -lower / unit)], lower=0.0)
        if instance.is_single_source:
            mip.upper[mip.serve[demand.loads[mip.pairs.points] > upper[mip.pairs.sites] * (1 + 1e-11)]] = 0.0
        if instance.costing.max_cost == math.inf:
            # The other rows imply this one, but cuts are found from it.
            mip.add_rows(1, [(0, mip.open, upper / unit)], lower=demand.load / unit * (1 - 1e-11))

    def violation(self, plan: "Plan") -> float:
        excess = plan.instance.limits.at(plan.sites.ids).excess(plan.loads)
        return float(np.abs(excess).sum() / (plan.instance.demand.load or 1.0))

    def names(self, instance: "Instance") -> list[str]:
        lower, upper = instance.limits
        is_set = {"capacity": np.isfinite(upper).any(), "min_load": lower.any()}
        return [option(name) for name in is_set if is_set[name]]

    def shortfall(self, plan: "Plan") -> str:
        return f"misses the limits by a load of {self.violation(plan) * plan.instance.demand.load:,.6g}"

    def cures(self, instance: "Instance") -> list[str]:
        lower, upper = instance.limits
        cures = {
            f"let sites share points with {option('split', True)}": not self.split,
            f"raise {option('capacity')}": np.isfinite(upper).any(),
            f"lower {option('min_load')}": lower.any(),
        }
        return [cure for cure, helps in cures.items() if helps]
