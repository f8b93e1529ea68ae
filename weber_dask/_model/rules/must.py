"""Points that keep a named site: those that must, or all of them as they are served today."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..._arrays import Indices, Mask
from ..._errors import option
from ..._phrases import counted
from ..._summaries.capacity.points import Tariff
from ..sites import SiteTable
from .rule import Rule

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class Must(Rule):
    """A column of the demand implies it. A named site stays open, and no other may serve its points.

    Beyond the outlier distance such a point is an outlier, like any other. In a problem that has only some of
    the sites, as after the loss of one, the points of the others are free.
    """

    reassigns = True
    reads_keys = True
    is_priced = True

    role: str
    """"must" or "current"."""
    column: str
    codes: Indices
    """Of the texts in that column, rising."""
    sites: tuple[Indices, ...]
    """For each code, the `SiteTable.keys` of the sites that it names: one, or the sizes on a plot."""

    @property
    def parameter(self) -> str:  # type: ignore[override]
        return self.role

    def for_only(self, sites: SiteTable) -> Self:
        return replace(self, sites=tuple(np.intersect1d(own, sites.keys) for own in self.sites))

    def added_to(self, tariff: Tariff, sites: SiteTable) -> Tariff:
        """`tariff` has these sites, and then a free one."""
        keepers = np.array([np.isin(sites.keys, own) for own in self.sites], bool).reshape(-1, len(sites))
        binds = keepers.any(axis=1)
        keepers = np.pad(keepers[binds], ((0, 0), (0, 1)))
        return replace(tariff, role=self.role, codes=self.codes[binds], keepers=keepers)

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        # The program has no pairs between these points and other sites.
        keepers = _keepers(instance)[:, mip.sites.ids]
        texts, sites = np.nonzero(keepers)
        mip.add_rows(len(keepers), [(texts, mip.open[sites], 1.0)], lower=1.0)
        points = mip.pairs.points
        mip.upper[mip.unserved[points[instance.points_at(mip.sites).is_kept[points]]]] = 0.0

    def violation(self, plan: "Plan") -> float:
        return float(self._n_closed(plan) + self._n_displaced(plan) / len(plan.instance.demand))

    def refusal(self, instance: "Instance", load: float | None) -> str | None:
        keepers = _keepers(instance)
        named = keepers[keepers.sum(axis=1) == 1].any(axis=0)[:-1]
        problem, n_fixed = instance.problem, instance.problem.n_fixed
        needed, new = n_fixed + int(named[n_fixed:].sum()), int(named[problem.n_existing :].sum())
        if new > instance.count.most_new:
            limit, kept = option("max_new", problem.count.max_new), counted(new, "new site")
        elif needed > instance.count.most:
            name = "max_clusters" if problem.count.n_clusters is None else "n_clusters"
            limit = option(name, instance.count.most)
            kept = counted(needed, "site") + ", with the fixed ones," * bool(n_fixed)
        else:
            return None
        return f"{option(self.role, self.column)} keeps {kept} open, which is more than {limit}."

    def names(self, instance: "Instance") -> list[str]:
        return [option(self.role, self.column)]

    def shortfall(self, plan: "Plan") -> str:
        if n_closed := self._n_closed(plan):
            return f"closes {counted(n_closed, 'site')} that must stay"
        return f"does not keep {counted(self._n_displaced(plan), 'point')} where that is asked"

    def cures(self, instance: "Instance") -> list[str]:
        return [f"empty some cells of {option(self.role, self.column)}"]

    def to_json(self) -> dict[str, Any]:
        return {self.role: self.column}

    def _n_closed(self, plan: "Plan") -> int:
        return int(np.count_nonzero(~_keepers(plan.instance)[:, plan.sites.ids].any(axis=1)))

    def _n_displaced(self, plan: "Plan") -> int:
        """The points that their site could serve, and that go elsewhere or nowhere."""
        points, (rows, labels, _) = plan.instance.points_at(plan.sites), plan.flows
        kept = np.flatnonzero(points.is_kept[rows])
        if not (len(kept) and len(plan.sites)):
            return 0
        is_allowed = points.take(rows[kept]).costs(plan.instance.embed(plan.sites)) < np.inf
        is_at_home = is_allowed[np.arange(len(kept)), labels[kept]] & plan.is_served[kept]
        return int(np.count_nonzero((is_allowed.any(axis=1) | plan.is_served[kept]) & ~is_at_home))


def _keepers(instance: "Instance") -> Mask:
    assert instance.tariff is not None
    assert instance.tariff.keepers is not None
    return instance.tariff.keepers
