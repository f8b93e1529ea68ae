"""The one figure by which a run's plans are judged, as a reader would name it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..._model.formulation import Formulation
from ..._model.solution import Solution
from .numbers import in_words, percent, rounded
from .ruler import Ruler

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
