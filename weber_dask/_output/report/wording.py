"""What a report calls a run's goal, and says of its input and method. `answer` says what was found."""

import math
import re
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

from ..._model.objectives import OBJECTIVES, Objective
from ..._model.rules import RULES
from ..._model.solution import Solution
from ..._options import DISTANCE, SHARE, Kind
from ..._phrases import and_joined, counted, first_few, listed_columns
from ..._summaries.service import QUANTILE_ERROR
from .numbers import Ruler, exact_percent, in_words, percent, printable, rounded

_METRICS = {
    "l2": "Straight-line (ℓ2)",
    "l1": "City-block (ℓ1)",
    "linf": "Greatest coordinate difference (ℓ∞)",
    "great_circle": "Great-circle",
    "angular": "The angle between vectors",
    "precomputed": "From the given table",
}
UNIT_WORDS = {
    "km": "kilometres",
    "m": "metres",
    "mi": "miles",
    "ft": "feet",
    "US ft": "US survey feet",
    "s": "seconds",
    "min": "minutes",
    "h": "hours",
    "SD": "standard deviations (SD)",
}
FEWEST_TO_SHOW = 5
"""Of confidential demand, fewer places than this get no dot, and fewer points no figures."""
NEGLIGIBLE = 1e-5
"""A relative change of the cost that is not worth a chart."""
_MOST_OF_THE_GAIN = 0.8
_PURPOSES = {"inbound": "inbound supply", "closing": "closing sites", "unserved": "unserved demand"}
_TITLES = {
    "cover": "Required share",
    "cover-each": "Required share of each group",
    "max-new": "Limit on new sites",
    "max-clusters": "Limit on sites",
    "min-load": "Least load",
    "min-spacing": "Least spacing",
}
"""Of the options whose keys are no words for a reader."""
_PLAIN_COVER = {"radius", "rate", "outlier_distance", "backup"}
"""The options under which to be covered is simply to be within the radius."""
_TOLD_ELSEWHERE = {"cover", "radius", "rate", "outlier_distance"}
_ADVICE = re.compile(r"(^|\s)--?[a-z]|\b[a-z_]+=|\b([Gg]ive|Raise) [a-z_]")
_QUOTED = re.compile(r"""(?P<heading>column |value of )?(?<!\w)('.*?'|".*?")(?!\w)""")
_STRANDED_ROWS = re.compile(r"(out of reach of [^:]*):.*", re.DOTALL)


@dataclass(frozen=True)
class Goal:
    """The one figure by which a run's plans are judged, as a reader would name it."""

    name: str
    """In a sentence."""
    title: str
    """Of a column or an axis."""
    value: Callable[[Solution], float]
    text: Callable[[float], str]
    state: str = ""
    """For a percentage of the demand, of which more is better: what that part is, such as "won"."""
    is_money: bool = False
    """Whether it is a cost."""
    is_profit: bool = False


def is_withheld(n_points: Any, *, confidential: bool) -> Any:
    """For a count or an array of them: whether the figures of so few points would tell of a single one."""
    return (n_points > 0) & (n_points < FEWEST_TO_SHOW) & confidential


def ruler_of(plan: Solution) -> Ruler:
    problem = plan.problem
    return Ruler(problem.metric.unit_name or "SD" * problem.distance.standardize, problem.objective.backup)


def goal_of(plan: Solution, ruler: Ruler, varied: str = "") -> Goal:
    """`varied` is an option whose value the words must leave open."""
    problem, objective = plan.problem, plan.problem.objective
    if objective.is_maximized and problem.is_in_money:
        return Goal("the profit", "Profit", lambda plan: plan.value, in_words, is_profit=True)
    if objective.quantity == "demand":
        is_plain = varied not in ("radius", "backup") and set(objective.settings()) <= _PLAIN_COVER
        state = (
            f"within {ruler.reach(problem.radius)}"
            if is_plain and problem.radius is not None
            else objective.gained
        )
        return Goal(
            f"the demand {state}",
            f"Demand {state} (%)",
            lambda plan: 100 * (1 - plan.score.objective / plan.totals.weight),
            lambda value: percent(value / 100),
            state,
        )
    if objective.quantity == "distance":
        share = "" if objective.cover in (None, 1) else exact_percent(objective.cover or 1)
        share = "the given share" if varied == "cover" else share
        quantity = "{} that reaches " + share if share else "worst {}"
        name = f"the {quantity.format(ruler.noun)}" + " of the demand" * bool(share)
        name += f" to {ruler.backup} sites" * (ruler.backup > 1)
        return Goal(name, ruler.titled(quantity), lambda plan: plan.score.objective, ruler.distance)
    # A penalty alone is in weight times distance, which means less to a reader than the distance does.
    if problem.is_in_money and (problem.count.penalty is None or objective.rate or problem.sites.stated):
        return Goal(
            "the total cost", "Total cost", lambda plan: plan.penalized_objective, in_words, is_money=True
        )
    return Goal(
        f"the average {ruler.noun}", ruler.titled("average {}"), lambda plan: plan.levels.mean, ruler.distance
    )


def purpose(part: str, objective: Objective | type[Objective]) -> str:
    """What a part of the cost is for."""
    if part == "unserved" and objective.quantity != "travel":
        return f"demand not {objective.gained}" if objective.quantity == "demand" else "the worst distance"
    return _PURPOSES.get(part, part)


def kind_of(name: str) -> Kind | None:
    """Of an option of any objective or rule, by its name or its key."""
    options = (own for part in (*OBJECTIVES.values(), *RULES) for own in part.declared().values())
    return next((own.kind for own in options if name in (own.key, own.name)), None)


def setting_text(name: str, value: float) -> str:
    """An option's value with all its digits."""
    return exact_percent(value) if kind_of(name) is SHARE else rounded(value, 10)


def for_readers(message: str, *, shows_names: bool) -> str:
    """A message without its advice on options, and unless names were asked for, without texts of rows."""
    if not shows_names:
        message = _QUOTED.sub(lambda found: found[0] if found["heading"] else "…", message)
        message = _STRANDED_ROWS.sub(r"\1.", message)
    sentences = re.split(r"(?<=[.?]) (?=[A-Z-])", printable(message, 1000))
    # The first sentence says what happened, even if it names an option.
    return " ".join([sentences[0], *(text for text in sentences[1:] if not _ADVICE.search(text))])


def no_plan_sentence(reason: str) -> str:
    return reason if reason.startswith("No plan") else f"No plan. {reason}"


def skipped_sentence(share: float, *, is_weighted: bool) -> str:
    if not share:
        return ""
    what = "weight is in rows that were" if is_weighted else "rows were"
    return f"{percent(share)} of the {what} skipped. All shares and totals are of the rest."


class Wording:
    """The labels and standing sentences of one run's report."""

    def __init__(self, plans: Sequence[Solution]) -> None:
        self.plans, self.last = plans, plans[-1]
        last, self.problem, provenance = self.last, self.last.problem, self.last.provenance
        self.confidential, self.shows_names = provenance.confidential, provenance.name_column is not None
        self.varied = "" if last.step is None else last.step.name
        self.unsolved = {} if last.step is None else last.step.unsolved
        self.kind = "sweep" if self.varied else last.diagnostics.kind
        self.ruler = Ruler(ruler_of(last).unit) if self.varied == "backup" else ruler_of(last)
        self.goal = goal_of(last, self.ruler, self.varied)
        if self.varied and self.problem.seeks_fewest:
            self.goal = Goal("the number of sites", "Number of sites", lambda plan: plan.k, rounded)
        self.weight_name = printable(provenance.weight_column, 40) if provenance.weight_column else None
        self.is_clustering = last.is_clustering
        self.site = "cluster" if self.is_clustering else "site"
        self.center = "centre" if self.is_clustering else "site"
        self.demand = "points" if not self.weight_name else "weight" if self.is_clustering else "demand"
        self.skipped = skipped_sentence(last.skipped_share, is_weighted=self.weight_name is not None)

    def of_step(self, plan: Solution) -> "Wording":
        """For the parts of the page that are about one of its plans."""
        words = copy(self)
        words.ruler = ruler_of(plan)
        return words

    def may_show(self, n_points: int) -> bool:
        """Whether the figures of so many points may appear."""
        return not is_withheld(n_points, confidential=self.confidential)

    def featured(self) -> Solution:
        """The plan that the report opens with.

        It is the cheapest if sites have a cost, and else the first that makes most of the possible gain.
        """
        if self.varied == "k" and "cost" in self.problem.sites.stated:
            return min(self.plans, key=lambda plan: plan.penalized_objective)
        first, last = self.plans[0].score.objective, self.last.score.objective
        enough = last + (1 - _MOST_OF_THE_GAIN) * max(first - last, 0.0)
        return next(plan for plan in self.plans if plan.score.objective <= enough)

    @staticmethod
    def value_of(plan: Solution) -> float:
        """Of the option that a sweep varies. The page tells its plans apart by it."""
        return plan.k if plan.step is None else plan.step.value

    def key_of(self, plan: Solution) -> str:
        return f"{self.value_of(plan):.15g}"

    @property
    def varied_title(self) -> str:
        each = f" in each {printable(self.problem.by, 40)}" if self.problem.by else ""
        titles = _TITLES | {"k": f"Number of {self.site}s{each}"}
        return titles.get(self.varied, self.varied.replace("-", " ").capitalize())

    def value_text(self, value: float) -> str:
        """A value of the varied option."""
        return self._setting_text(self.varied, value)

    def _setting_text(self, name: str, value: float) -> str:
        return self.ruler.limit(value) if kind_of(name) is DISTANCE else setting_text(name, value)

    def step_text(self, plan: Solution) -> str:
        """Which of a sweep's plans this is, as in "5 sites" or "a budget of 1,000"."""
        if self.varied == "k":
            return counted(plan.k, self.site)
        return f"a {self.varied_title.lower()} of {self.value_text(self.value_of(plan))}"

    def subject(self) -> str:
        """What was run, and on what."""
        sweep = f"How many {self.site}s" if self.varied == "k" else f"Varying the {self.varied_title.lower()}"
        plan = "Siting plan" if self.kind == "fit" else "Network assessment"
        kind = sweep if self.varied else "Clusters" if self.is_clustering else plan
        names = [printable(PurePath(name).name or name, 60) for name in self.last.provenance.inputs[:2]]
        more = len(self.last.provenance.inputs) - len(names)
        return " · ".join(filter(None, [kind, and_joined(names + [counted(more, "more file")] * bool(more))]))

    def terms(self) -> str:
        """What the plan was made from, and within which limits."""
        problem, totals = self.problem, self.last.totals
        weighted = f", weighted by “{self.weight_name}” ({rounded(totals.weight)} in all)"
        subject = "The data" if self.is_clustering else "The demand"
        sentences = [f"{subject} is {counted(totals.n_points, 'point')}{weighted * bool(self.weight_name)}."]
        if problem.domain.candidates is not None and self.kind != "assign" and problem.by is None:
            places = counted(len(problem.domain.candidates), "allowed place")
            sentences.append(f"New {self.center}s were chosen from {places}.")
        if problem.seeks_cheapest_k and self.kind == "fit":
            gain = f"the demand {problem.objective.gained}" if problem.objective.gained else self.ruler.noun
            if problem.has_site_costs:
                how = f"balances {gain} against what the sites cost"
            elif (penalty := problem.count.penalty) is not None:
                how = f"balances {gain} against a cost of {rounded(penalty, 6)} for each new one"
            else:
                how = "is the best that the budget affords"
            sentences.append(f"The number of {self.site}s {how}.")
        elif problem.seeks_natural_k and self.kind == "fit":
            sentences.append(f"The number of {self.site}s was chosen from the data.")
        if problem.distance.standardize:
            sentences.append("Distances are in standard deviations (SD).")
        elif not self.ruler.unit:
            source = "the given distances" if problem.metric.is_discrete else "the coordinates"
            sentences.append(f"Distances are in the units of {source}.")
        return " ".join(sentences)

    def worst_served(self, plan: Solution) -> str:
        service = plan.levels
        if not 0 < service.max_distance < math.inf:
            return ""
        which = "farthest" if self.is_clustering else "worst-served"
        whose = "nearest " * plan.assignment.is_nearest + self.center
        sentence = f"The {which} point is {self.ruler.distance(service.max_distance)} from its {whose}"
        return sentence + ("." if self.confidential else f": {row_text(plan, service.farthest_row)}.")

    def settings(self) -> list[tuple[str, str]]:
        """What a reader needs to check the result."""
        plan, problem, totals, ruler = self.last, self.problem, self.last.totals, self.ruler
        label, limit = printable(problem.distance.label), problem.objective.outlier_distance
        distance = _METRICS.get(problem.metric.name) or (
            label if problem.metric.is_discrete else f"Gauge: {label}"
        )
        if problem.distance.speed and problem.distance.speed not in distance:
            distance += f" at {problem.distance.speed}"
        distance += f", in {UNIT_WORDS.get(ruler.unit, ruler.unit)}" * bool(ruler.unit)
        is_travel, detour = problem.objective.quantity == "travel", problem.distance.detour
        extreme = "most" if self.goal.state or self.goal.is_profit else "least"
        priced = {"travel": f"weight × {ruler.noun}", "demand": "weight", "distance": ruler.noun}[
            problem.objective.quantity
        ]
        facts = {
            "Input": first_few(plan.provenance.inputs, 5, lambda name: printable(name, 200)),
            "Rows": f"{totals.n_points:,} used" + f", {totals.n_skipped:,} skipped" * bool(totals.n_skipped),
            "Columns": listed_columns([printable(name, 60) for name in plan.columns], 16)
            * problem.metric.centers_are_points,
            "Weight": self.weight_name or "1 for every row",
            "Distance": distance[0].upper() + distance[1:],
            "Goal": "" if is_travel else f"The {extreme} of {self.goal.name}",
            "Outlier distance": ruler.limit(limit) if limit else "",
            "Detour": f"{rounded(detour, 7)} × the straight line" * (detour != 1),
            "Rate": f"{rounded(problem.rate, 7)} for a unit of {priced}" * (problem.rate != 1),
            "Shared points": "Allowed" if problem.capacity and problem.capacity.split else "",
        }
        if problem.cover and problem.radius is not None:
            facts["Required"] = f"{exact_percent(problem.cover)} within {ruler.reach(problem.radius)}"
        for part in (problem.objective, *problem.rules):
            for name, value in part.settings().items():
                if name not in _TOLD_ELSEWHERE and isinstance(value, int | float):
                    facts[name.replace("_", " ").capitalize()] = self._setting_text(name, value)
        if self.varied not in ("", "k"):
            facts |= {"Required": "", self.varied.replace("-", " ").capitalize(): ""}
        facts["Number chosen by"] = printable(problem.criterion or "", 400)
        facts["Passes over the data"] = f"{plan.diagnostics.n_passes:,}" * bool(plan.diagnostics.n_passes)
        if len(self.plans) == 1:
            title = f"Total {'cost' if is_travel and not problem.is_in_money else ruler.noun}"
            facts[title] = f"{rounded(plan.score.total_distance, 7)} (weight × {ruler.noun}, summed)"
            if self.goal.is_profit:
                facts["Profit"] = rounded(plan.value, 7)
            elif problem.is_in_money:
                facts["Total cost"] = rounded(plan.penalized_objective, 7)
        return [(name, value) for name, value in facts.items() if value]

    def input_warnings(self) -> str:
        """They may quote a row, so the page only counts them."""
        count = len(self.last.provenance.input_warnings)
        return f"Reading the input gave {counted(count, 'warning')}; see summary.json." * bool(count)

    def accuracy(self) -> str:
        return (
            "These figures cover every point. The curve and the percentiles are accurate to "
            f"{percent(QUANTILE_ERROR)} of the {self.ruler.noun}, and the rest is exact. {self.skipped}"
        )

    def stopping(self, plan: Solution) -> str:
        if plan.k == plan.n_fixed:
            return f"The {self.center}s were given, and only scored."
        iterations = counted(max(len(plan.diagnostics.history), 1), "iteration")
        if plan.diagnostics.stop_reason in ("max_iter", "time_limit"):
            return f"The solver stopped at its limit after {iterations}, so the result may still improve."
        costs = [step["objective"] for step in plan.diagnostics.history]
        settled = len(costs) > 1 and max(costs) - min(costs) <= NEGLIGIBLE * max(costs)
        change = f", which changed the cost by less than {100 * NEGLIGIBLE:g}%" if settled else ""
        return f"The solver converged after {iterations} over all the points{change}."


def row_text(plan: Solution, row: int) -> str:
    """A row of the input by its number, and by its name if names were asked for."""
    name = "" if plan.places is None else printable(plan.places.by_row.get(row, ""))
    return f"{name}{', ' * bool(name)}data row {row + 1:,}"
