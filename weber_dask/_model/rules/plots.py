"""Of the sizes that a site may have, at most one opens."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from ..._arrays import Indices
from ..._errors import option
from ..._phrases import counted
from .rule import Rule

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan
    from ..formulation import Formulation


@dataclass(frozen=True, eq=False, repr=False)
class Plots(Rule):
    """Site files imply it. A fixed site takes up its plot, and a closable one does so while it stays open."""

    parameter = "plot"
    limits_new_sites = True
    restricts_moves = False

    numbers: Indices
    """By id, the number of a site's plot. It is −1 for a site that is alone on its own, and for free ones."""
    rooms: Indices
    """For each plot, how many of its sites may be open: 1, unless more than that are fixed."""

    @classmethod
    def of_sites(cls, problem: "Formulation") -> Self | None:
        """None if no two sites exclude each other."""
        if not (problem.sites.stated or problem.capacity):
            return None  # Candidates at one place are then alike, and count as one anyway.
        numbers = plot_numbers(problem)
        numbers = np.where(np.bincount(numbers)[numbers] > 1, numbers, -1)
        if not (numbers[problem.n_fixed :] >= 0).any():
            return None
        shared, numbers = np.unique(np.append(numbers, -1), return_inverse=True)
        fixed = np.bincount(numbers[: problem.n_fixed], minlength=len(shared))[1:]
        return cls(numbers - 1, np.maximum(fixed, 1))

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        numbers = self.numbers[mip.sites.ids]
        plots, rows = np.unique(numbers[numbers >= 0], return_inverse=True)
        mip.add_rows(len(plots), [(rows, mip.open[numbers >= 0], 1.0)], upper=self.rooms[plots])
        if not instance.is_nearest:
            # To close one size only moves its load to another, so the tree first decides on whole plots.
            is_used = mip.add_columns(np.zeros(len(plots)), upper=self.rooms[plots], integer=True)
            terms = [(rows, mip.open[numbers >= 0], 1.0), (np.arange(len(plots)), is_used, -1.0)]
            mip.add_rows(len(plots), terms, 0.0, 0.0)
            mip.early = np.append(mip.early, is_used)

    def violation(self, plan: "Plan") -> float:
        opened = np.bincount(self.numbers[plan.sites.ids] + 1, minlength=len(self.rooms) + 1)[1:]
        return float(np.maximum(opened - self.rooms, 0).sum())

    def refusal(self, instance: "Instance", load: float | None) -> str | None:
        k = instance.problem.count.n_clusters
        most = self.rooms.sum() + np.count_nonzero(self.numbers[:-1] < 0)
        if k is None or k <= most or instance.is_free:
            return None
        return (
            f"{option('n_clusters', k)} is more than the {counted(int(most), 'site')} that can be open "
            "together: rows with one plot, and candidates at the same coordinates, are sizes of one site."
        )

    def names(self, instance: "Instance") -> list[str]:
        return ["one size to a plot"]

    def shortfall(self, plan: "Plan") -> str:
        return "has two sizes on one plot"

    def cures(self, instance: "Instance") -> list[str]:
        return ["give sites that may open together different values in a column headed plot"]


def plot_numbers(problem: "Formulation") -> Indices:
    """A number for each site, which those on one plot share.

    Candidates that name no plot are on that of the first candidate at their coordinates.
    """
    sites, first = problem.sites, problem.n_existing
    plots = sites.column("plot")
    codes = np.where(plots >= 0, plots, -1.0 - np.arange(len(sites)))
    own = first + np.argsort(plots[first:] < 0, kind="stable")  # Those that name a plot come first.
    _, leaders, places = np.unique(sites.places[own], axis=0, return_index=True, return_inverse=True)
    codes[own] = np.where(plots[own] >= 0, plots[own], codes[own[leaders[places.ravel()]]])
    return np.unique(codes, return_inverse=True)[1]
