"""New sites keep their distance from all other open ones."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from ..._arrays import Indices
from ..._errors import InputError, option
from ..._options import DISTANCE, Option, Section
from ..._phrases import counted
from .rule import Rule

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance, SiteSet
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan
    from ..formulation import Formulation

_LEAST = Option(
    "min_spacing", DISTANCE, Section.SITES, "No new site is nearer than this to another open one."
)


@dataclass(frozen=True, repr=False)
class Spacing(Rule):
    """No new site is nearer than a distance to another open one, in either direction.

    Parameters
    ----------
    distance : float or str

    Examples
    --------
    >>> from weber_dask import Spacing
    >>> Spacing("50km")
    Spacing(distance='50km')
    """

    limits_new_sites = True

    distance: Annotated[Any, _LEAST]

    def check(self, problem: "Formulation") -> None:
        if not problem.metric.centers_are_points:
            raise InputError(
                f"{option('min_spacing')} cannot go with {option('distances')}, which has none from one site "
                "to another.",
                parameter="min_spacing",
            )

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        first, second = self._too_near(instance, mip.sites)
        rows = np.arange(len(first))
        mip.add_rows(len(rows), [(rows, mip.open[first], 1.0), (rows, mip.open[second], 1.0)], upper=1.0)

    def violation(self, plan: "Plan") -> float:
        return float(len(self._too_near(plan.instance, plan.sites)[0]))

    def shortfall(self, plan: "Plan") -> str:
        return f"has {counted(int(self.violation(plan)), 'pair')} of sites too near each other"

    def cures(self, instance: "Instance") -> list[str]:
        return [f"lower {option('min_spacing')}"]

    def _too_near(self, instance: "Instance", sites: "SiteSet") -> tuple[Indices, Indices]:
        """The pairs that may not both be open, once each."""
        metric, is_new = instance.problem.metric, instance.is_new(sites)
        starts, second, distances = metric.pairs_within(
            metric.embed(sites.centers), instance.embed(sites), self.distance
        )
        first = np.repeat(np.arange(len(sites)), np.diff(starts))
        barred = (distances < self.distance) & (first != second) & (is_new[first] | is_new[second])
        pairs = np.unique(np.sort(np.column_stack([first, second])[barred], axis=1), axis=0)
        return pairs[:, 0], pairs[:, 1]
