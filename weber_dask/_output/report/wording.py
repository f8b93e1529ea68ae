"""A run in plain words."""

import math
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import PurePath

from ..._model.solution import Solution
from ..._summaries.density import Density
from ..._summaries.service import QUANTILE_ERROR
from .numbers import counted, listed, percent, rounded

_METRICS = {
    "l2": "Straight-line (ℓ2)",
    "l1": "City-block (ℓ1)",
    "linf": "Greatest coordinate difference (ℓ∞)",
    "great_circle": "Great-circle, in kilometres",
    "angular": "The angle between vectors, in radians",
}
_MOST_OF_THE_SAVING = 0.8
NEGLIGIBLE = 1e-5
"""A relative change of the cost that is not worth a chart."""
# Control characters and direction overrides would disturb the text around them, and lone surrogates, which
# stand for undecodable bytes of a file name, cannot be written as UTF-8.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, most: int = 80) -> str:
    """A user's text, cut to a length and safe to put among other words. Markup is the template's concern."""
    return _UNPRINTABLE.sub("\ufffd", text if len(text) <= most else text[: most - 1] + "…")


def featured_plan(plans: Sequence[Solution]) -> Solution:
    """The plan that a report opens with: the smallest that makes most of the saving that the largest does."""
    first, last = plans[0].score.objective, plans[-1].score.objective
    enough = last + (1 - _MOST_OF_THE_SAVING) * max(first - last, 0.0)
    return next(plan for plan in plans if plan.score.objective <= enough)


class Wording:
    """The sentences and labels of one run's report."""

    def __init__(self, plans: Sequence[Solution], density: Density, *, is_sweep: bool) -> None:
        self.plans, self.density = plans, density
        self.last = last = plans[-1]
        """What all the plans share is read from this one."""
        self.kind = "sweep" if is_sweep else last.diagnostics.kind
        self.metric = metric = last.problem.metric
        self.columns, self.baseline, self.penalty = last.columns, last.baseline, last.problem.count.penalty
        self.candidates = last.problem.domain.candidates
        self.unit = metric.unit_name or ("" if metric.scale is None else "SD")
        column = last.provenance.weight_column
        self.weight_name = printable(column, 40) if column else None
        self.demand = "demand" if self.weight_name else "points"

    def distance(self, value: float) -> str:
        if self.unit == "km" and 0 < value < 0.9995:
            return f"{rounded(1000 * value)}\xa0m"
        return f"{rounded(value)}\xa0{self.unit}".strip()

    def titled(self, quantity: str) -> str:
        """The heading of a column or an axis of distances."""
        return f"{quantity} ({self.unit})" if self.unit else quantity

    def subject(self) -> str:
        """What was run, and on what."""
        kind = {"fit": "Siting plan", "assign": "Network assessment", "sweep": "How many sites"}[self.kind]
        names = [printable(PurePath(name).name or name, 60) for name in self.last.provenance.inputs[:2]]
        more = len(self.last.provenance.inputs) - len(names)
        return " · ".join(filter(None, [kind, listed(names + [counted(more, "more file")] * bool(more))]))

    def headline(self) -> str:
        first, last = self.plans[0], self.plans[-1]
        if first is not last:
            return f"Going from {first.k:,} to {last.k:,} sites " + self._change(
                first.levels.mean, last.levels.mean, plural=False
            )
        added = last.k - last.n_fixed
        if self.baseline is not None and added:
            change = self._change(self.baseline.mean, last.levels.mean, plural=added > 1)
            return f"{counted(added, 'new site')} {change}"
        sites = counted(last.k, "site") if added else f"the {counted(last.k, 'given site')}"
        return f"With {sites}, the average distance to a site is {self.distance(last.levels.mean)}"

    def _change(self, before: float, after: float, *, plural: bool) -> str:
        old, new, s = self.distance(before), self.distance(after), "" if plural else "s"
        if old == new:
            return f"leave{s} the average distance at about {new}"
        return f"{'cut' if after < before else 'take'}{s} the average distance from {old} to {new}"

    def lead(self) -> str:
        plan = featured_plan(self.plans)
        service = plan.levels
        sentences = [
            self._returns(plan)
            if len(self.plans) > 1
            else f"Half of the demand is within {self.distance(service.quantile(0.5))} of its nearest site, "
            f"and 90% is within {self.distance(service.quantile(0.9))}."
        ]
        if 0 < plan.n_fixed < self.plans[-1].k:
            stay = "stays where it is" if plan.n_fixed == 1 else "stay where they are"
            sentences.append(f"The {counted(plan.n_fixed, 'existing site')} {stay}.")
        if self.candidates is not None:
            sentences.append(f"New sites were chosen from {counted(len(self.candidates), 'allowed place')}.")
        if self.penalty is not None:
            price = rounded(self.penalty, 6)
            sentences.append(
                f"The number of sites balances distance against a cost of {price} for each new one."
            )
        elif plan.problem.criterion:
            sentences.append("The number of sites was chosen from the data.")
        weighted = f", weighted by “{self.weight_name}” ({rounded(service.total_weight)} in all)"
        sentences.append(
            f"The demand is {counted(plan.totals.n_points, 'point')}{weighted if self.weight_name else ''}."
        )
        if self.metric.scale is not None:
            sentences.append("Distances are in standard deviations (SD).")
        return " ".join(sentences)

    def _returns(self, plan: Solution) -> str:
        first, last = self.plans[0], self.plans[-1]
        saving = first.score.objective - last.score.objective
        if saving <= 0:
            return f"Sites beyond the first {first.k:,} save nothing."
        if plan is last:
            return f"The total cost falls by {percent(saving / first.score.objective)}."
        share = (first.score.objective - plan.score.objective) / saving
        return (
            f"{counted(plan.k, 'site')} already make {percent(share)} of "
            f"the saving, at an average distance of {self.distance(plan.levels.mean)}."
        )

    def figures(self, plan: Solution) -> list[tuple[str, str]]:
        """A plan's main figures and their labels."""
        service, added = plan.levels, plan.k - plan.n_fixed
        sites = "site" if plan.k == 1 else "sites"
        if plan.n_fixed and added:
            sites += f": {plan.n_fixed:,} existing, {added:,} new"
        figures = [(f"{plan.k:,}", sites), (self.distance(service.mean), "average distance")]
        if service.within:
            limit, share = service.shares_within[0]
            figures.append((percent(share), f"of the {self.demand} within {self.limit(limit)}"))
        else:
            figures.append((self.distance(service.quantile(0.9)), f"reaches 90% of the {self.demand}"))
        return [*figures, (self.distance(service.max_distance), "greatest distance")]

    def limit(self, value: float) -> str:
        """A distance that the user gave, with all its digits."""
        return f"{rounded(value, 10)}\xa0{self.unit}".strip()

    def worst_served(self, plan: Solution) -> str:
        service, sentences = plan.levels, []
        if service.max_distance > 0:
            coordinates = zip(self.columns, service.farthest_point, strict=True)
            where = ", ".join(
                f"{printable(name, 40)} = {value:.10g}" for name, value in islice(coordinates, 3)
            )
            sentences.append(
                f"The worst-served point is {self.distance(service.max_distance)} from its nearest site: "
                f"data row {service.farthest_row + 1:,} ({where}{', …' * (len(self.columns) > 3)})."
            )
        if service.n_outliers:
            sentences.append(
                f"Outliers, farther than {self.limit(plan.assignment.max_cost)} from every site: "
                f"{counted(service.n_outliers, 'point')}, "
                f"{percent(service.outlier_weight / service.total_weight)} of the demand. They belong to no "
                "site, and count in these figures at their true distance."
            )
        return " ".join(sentences)

    def settings(self) -> list[tuple[str, str]]:
        """What a reader needs to check the result."""
        plan, totals = self.plans[0], self.last.totals
        distance = _METRICS.get(self.metric.name) or f"Gauge: {printable(self.metric.name)}"
        if self.metric.scale is not None:
            distance += ", in standard deviations (SD) of each column"
        rows = f"{totals.n_points:,} used" + f", {totals.n_skipped:,} skipped" * bool(totals.n_skipped)
        facts = {
            "Input": _some(plan.provenance.inputs, 5, 200),
            "Rows": rows,
            "Columns": _some(self.columns, 16, 60),
            "Weight": self.weight_name or "1 for every row",
            "Distance": distance,
            "Outlier distance": self.limit(plan.assignment.max_cost)
            if math.isfinite(plan.assignment.max_cost)
            else "",
            "Allowed places": f"{len(self.candidates):,}" if self.candidates is not None else "",
            "Number chosen by": printable(plan.problem.criterion or "", 400),
            "Passes over the data": f"{plan.diagnostics.n_passes:,}" if plan.diagnostics.n_passes else "",
        }
        if len(self.plans) == 1:
            facts["Total cost"] = f"{rounded(plan.score.objective, 7)} (weight × distance, summed)"
            if self.penalty is not None:
                facts["With the sites’ cost"] = rounded(plan.penalized_objective, 7)
        return [(name, value) for name, value in facts.items() if value]

    @staticmethod
    def accuracy() -> str:
        return (
            "These figures cover every point. The curve and the percentiles are accurate to "
            f"{percent(QUANTILE_ERROR)} of the distance, and the rest is exact."
        )

    @staticmethod
    def stopping(plan: Solution) -> str:
        if plan.k == plan.n_fixed:
            return "The sites were given, and only scored."
        iterations = counted(max(len(plan.diagnostics.history), 1), "iteration")
        if plan.diagnostics.stop_reason == "converged":
            costs = [step["objective"] for step in plan.diagnostics.history]
            settled = len(costs) > 1 and max(costs) - min(costs) <= NEGLIGIBLE * max(costs)
            change = f", which changed the cost by less than {100 * NEGLIGIBLE:g}%" if settled else ""
            return f"The solver converged after {iterations} over all the points{change}."
        return f"The solver stopped at its limit after {iterations}, so the sites may still improve."


def _some(names: Sequence[str], most: int, length: int) -> str:
    shown = ", ".join(printable(name, length) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
