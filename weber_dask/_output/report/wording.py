"""What a report calls a run's goal, and says of its input and method. `answer` says what was found."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePath

from ..._model.formulation import Formulation
from ..._model.solution import Solution
from ..._phrases import and_joined, counted, first_few
from ..._summaries.service import QUANTILE_ERROR
from .numbers import Ruler, in_words, percent, printable, rounded

_MOST_OF_THE_GAIN = 0.8


@dataclass(frozen=True)
class StatedGoal:
    name: str
    """In a sentence."""
    title: str
    """Of a column or an axis."""
    value: Callable[[Solution], float]
    text: Callable[[float], str]
    is_share: bool = False
    """Whether the value is a percentage, of which more is better. Otherwise less is."""


def goal_of(problem: Formulation, ruler: Ruler) -> StatedGoal:
    objective = problem.objective
    if objective.name == "coverage":
        within = f"within {ruler.limit(objective.radius or 0)}"
        return StatedGoal(
            f"the demand {within}",
            f"Demand {within} (%)",
            lambda plan: 100 * (plan.score.covered or 0),
            lambda value: percent(value / 100),
            is_share=True,
        )
    if objective.name == "worst":
        share = None if objective.cover in (None, 1) else required_share(problem)
        quantity = "worst {}" if share is None else "{} that reaches " + share
        name = f"the {quantity.format(ruler.noun)}" + " of the demand" * bool(share)
        return StatedGoal(name, ruler.titled(quantity), lambda plan: plan.score.objective, ruler.distance)
    title, name = objective.title, f"the {objective.title.lower()}"
    if objective.name == "total" and not problem.is_in_money:
        title += f" (weight × {ruler.noun})"
    return StatedGoal(name, title, lambda plan: plan.penalized_objective, in_words)


def required_share(problem: Formulation) -> str:
    return f"{rounded(100 * (problem.objective.cover or 1), 9)}%"


def featured_plan(plans: Sequence[Solution]) -> Solution:
    """The plan that a report opens with.

    It is the cheapest if sites have a cost, and else the smallest that makes most of the possible gain.
    """
    if "cost" in plans[0].problem.sites.stated:
        return min(plans, key=lambda plan: plan.penalized_objective)
    first, last = plans[0].score.objective, plans[-1].score.objective
    enough = last + (1 - _MOST_OF_THE_GAIN) * max(first - last, 0.0)
    return next(plan for plan in plans if plan.score.objective <= enough)


_METRICS = {
    "l2": "Straight-line (ℓ2)",
    "l1": "City-block (ℓ1)",
    "linf": "Greatest coordinate difference (ℓ∞)",
    "great_circle": "Great-circle",
    "angular": "The angle between vectors",
    "precomputed": "From the given table",
}
_UNITS = {
    "km": "kilometres",
    "m": "metres",
    "mi": "miles",
    "ft": "feet",
    "min": "minutes",
    "SD": "standard deviations (SD)",
}
NEGLIGIBLE = 1e-5
"""A relative change of the cost that is not worth a chart."""


class Wording:
    """The labels and standing sentences of one run's report."""

    def __init__(self, plans: Sequence[Solution], *, is_sweep: bool) -> None:
        self.plans, self.confidential = plans, plans[-1].provenance.confidential
        self.last = last = plans[-1]
        """What all the plans share is read from this one."""
        self.kind = "sweep" if is_sweep else last.diagnostics.kind
        self.problem, metric = last.problem, last.problem.metric
        self.ruler = Ruler(metric.unit_name or ("SD" if self.last.problem.distance.standardize else ""))
        self.goal = goal_of(last.problem, self.ruler)
        column = last.provenance.weight_column
        self.weight_name = printable(column, 40) if column else None
        self.demand = "demand" if self.weight_name else "points"

    def subject(self) -> str:
        """What was run, and on what."""
        kind = {"fit": "Siting plan", "assign": "Network assessment", "sweep": "How many sites"}[self.kind]
        names = [printable(PurePath(name).name or name, 60) for name in self.last.provenance.inputs[:2]]
        more = len(self.last.provenance.inputs) - len(names)
        return " · ".join(filter(None, [kind, and_joined(names + [counted(more, "more file")] * bool(more))]))

    def terms(self) -> str:
        """What the plan was made from, and within which limits."""
        problem, totals, sentences = self.problem, self.last.totals, []
        weighted = f", weighted by “{self.weight_name}” ({rounded(totals.weight)} in all)"
        sentences.append(
            f"The demand is {counted(totals.n_points, 'point')}{weighted * bool(self.weight_name)}."
        )
        if problem.domain.candidates is not None and self.kind != "assign":
            places = counted(len(problem.domain.candidates), "allowed place")
            sentences.append(f"New sites were chosen from {places}.")
        if problem.seeks_cheapest_k and self.kind == "fit":
            price = f"a cost of {rounded(problem.count.penalty or 0, 6)} for each new one"
            price = "what the sites cost" if problem.has_site_costs else price
            sentences.append(f"The number of sites balances {self.ruler.noun} against {price}.")
        elif problem.seeks_natural_k and self.kind == "fit":
            sentences.append("The number of sites was chosen from the data.")
        if problem.distance.standardize:
            sentences.append("Distances are in standard deviations (SD).")
        return " ".join(sentences)

    def worst_served(self, plan: Solution) -> str:
        service = plan.levels
        if not 0 < service.max_distance < math.inf:
            return ""
        whose = "nearest " * plan.assignment.is_nearest
        sentence = (
            f"The worst-served point is {self.ruler.distance(service.max_distance)} from its {whose}site"
        )
        if self.confidential:
            return sentence + "."
        row = f"data row {service.farthest_row + 1:,}"
        if plan.problem.metric.centers_are_points:
            coordinates = islice(zip(plan.columns, service.farthest_point, strict=True), 3)
            where = ", ".join(f"{printable(name, 40)} = {value:.10g}" for name, value in coordinates)
            row += f" ({where}{', …' * (len(plan.columns) > 3)})"
        name = plan.places and printable(plan.places.farthest_name)
        return f"{sentence}: {f'{name}, ' if name else ''}{row}."

    def settings(self) -> list[tuple[str, str]]:
        """What a reader needs to check the result."""
        plan, problem, totals, ruler = self.last, self.problem, self.last.totals, self.ruler
        objective, label = problem.objective, printable(problem.distance.label)
        distance = _METRICS.get(problem.metric.name) or (
            label if problem.metric.is_discrete else f"Gauge: {label}"
        )
        facts = {
            "Input": _some(plan.provenance.inputs, 5, 200),
            "Rows": f"{totals.n_points:,} used" + f", {totals.n_skipped:,} skipped" * bool(totals.n_skipped),
            "Columns": _some(plan.columns, 16, 60) * problem.metric.centers_are_points,
            "Weight": self.weight_name or "1 for every row",
            "Distance": distance[0].upper()
            + distance[1:]
            + f", in {_UNITS.get(ruler.unit, ruler.unit)}" * bool(ruler.unit),
            "Goal": f"The {'most' if self.goal.is_share else 'least'} of {self.goal.name}"
            * (objective.name != "total"),
            "Required": f"{required_share(problem)} within {ruler.limit(objective.radius)}"
            if objective.cover and objective.radius is not None and objective.name != "worst"
            else "",
            "Outlier distance": ruler.limit(objective.outlier_distance) if objective.outlier_distance else "",
            "Detour": f"{rounded(problem.distance.detour, 7)} × the straight line"
            * (problem.distance.detour != 1),
            "Rate": f"{rounded(problem.rate, 7)} for a unit of the objective" * (problem.rate != 1),
            "Shared points": "Allowed" if problem.capacity and problem.capacity.split else "",
            "Number chosen by": printable(problem.criterion or "", 400),
            "Passes over the data": f"{plan.diagnostics.n_passes:,}" if plan.diagnostics.n_passes else "",
        }
        if len(self.plans) == 1:
            title = f"Total {ruler.noun if problem.is_in_money or objective.name != 'total' else 'cost'}"
            facts[title] = f"{rounded(plan.score.total_distance, 7)} (weight × {ruler.noun}, summed)"
            if problem.is_in_money:
                facts["Total cost"] = rounded(plan.penalized_objective, 7)
        return [(name, value) for name, value in facts.items() if value]

    def accuracy(self) -> str:
        return (
            "These figures cover every point. The curve and the percentiles are accurate to "
            f"{percent(QUANTILE_ERROR)} of the {self.ruler.noun}, and the rest is exact."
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
    return first_few(names, most, lambda name: printable(name, length))
