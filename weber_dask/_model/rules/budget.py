"""The most that may be invested in new sites."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import numpy as np

from ..._arrays import Floats, Indices
from ..._errors import InputError, option
from ..._options import AMOUNT, PER_SITE, Option, Section, number
from ..._phrases import counted
from .rule import Rule

if TYPE_CHECKING:
    from ..._solvers.siting.instance import Instance
    from ..._solvers.siting.mip import Mip
    from ..._solvers.siting.plan import Plan
    from ..formulation import Formulation

_AMOUNT = Option("budget", AMOUNT, Section.MONEY, "The most investment in new sites.")
_INVESTMENT = Option(
    "investment",
    PER_SITE,
    Section.MONEY,
    "What a new site takes from --budget: a column of the candidates, a number for the other sites, or both.",
)
_ROUNDING = 1e-12


@dataclass(frozen=True, repr=False)
class Budget(Rule):
    """A limit on the investment in new sites. Investment is no part of a plan's cost.

    With no k, the plan is the cheapest that the budget affords.

    Parameters
    ----------
    amount : float
    investment : float, optional
        Of a new site that states none of its own.

    Examples
    --------
    >>> from weber_dask import Budget
    >>> Budget(15e6, investment=4e6)
    Budget(amount=15000000.0, investment=4000000.0)
    """

    limits_new_sites = True
    restricts_moves = False

    amount: Annotated[float, _AMOUNT]
    investment: Annotated[float, _INVESTMENT] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        number("investment", self.investment)

    @property
    def most_free_sites(self) -> int | None:
        """How many it affords of the sites that state no investment."""
        return int(self.amount * (1 + _ROUNDING) / self.investment) if self.investment else None

    def check(self, problem: "Formulation") -> None:
        candidates = problem.domain.candidates
        if not self.investment and (candidates is None or "investment" not in candidates.stated):
            raise InputError(
                f"{option('budget')} needs {option('investment')}: what a new site takes from it.",
                parameter="investment",
            )

    def constrain(self, mip: "Mip", instance: "Instance") -> None:
        amounts = _investments(instance.problem, mip.sites.ids)
        mip.upper[mip.open[amounts > self.amount * (1 + _ROUNDING)]] = 0.0
        if self.amount:  # The unit is small, so that the tolerance of HiGHS is far less than a coin.
            mip.add_rows(1, [(0, mip.open, 100 * np.minimum(amounts / self.amount, 1))], upper=100.0)

    def violation(self, plan: "Plan") -> float:
        spent = self._spent(plan)
        return 1 - self.amount / spent if spent > self.amount * (1 + _ROUNDING) else 0.0

    def refusal(self, instance: "Instance", load: float | None) -> str | None:
        problem = instance.problem
        needed = max(instance.count.fewest, problem.count.n_clusters or 0) - problem.n_existing
        amounts = np.full(max(needed, 0), self.investment)
        if problem.domain.candidates is not None:
            amounts = np.sort(problem.domain.candidates.column("investment"))[: len(amounts)]
        if amounts.sum() <= self.amount * (1 + _ROUNDING):
            return None
        why = f" for {option('n_clusters', k)}" if (k := problem.count.n_clusters) else ""
        return (
            f"A plan needs {counted(needed, 'new site')}{why}, and so an investment of at least "
            f"{amounts.sum():,.10g}, which is more than {option('budget', self.amount)}."
        )

    def names(self, instance: "Instance") -> list[str]:
        return [option("budget", self.amount)]

    def shortfall(self, plan: "Plan") -> str:
        return f"invests {self._spent(plan):,.10g}"

    def cures(self, instance: "Instance") -> list[str]:
        return [f"raise {option('budget')}"]

    def _spent(self, plan: "Plan") -> float:
        return float(_investments(plan.instance.problem, plan.sites.ids).sum())


def _investments(problem: "Formulation", ids: Indices) -> Floats:
    return np.where((ids >= 0) & (ids < problem.n_existing), 0.0, problem.attribute("investment", ids))
