"""The report's other tables: the service levels, the places left out, and the goal against k."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._model.solution import Solution
from ..._summaries.service import ServiceLevels
from .answer import places_left_out
from .columns import Column, Table, amounts, numbers, shares
from .numbers import percent, printable
from .wording import Wording

_MOST_LIMITS = 12
_MOST_LEFT_OUT = 10


def service_table(plan: Solution, words: Wording) -> Table:
    """The service levels, beside those of the existing sites alone."""
    ruler = words.ruler
    measures: dict[str, Callable[[ServiceLevels], float]] = {
        f"Average {ruler.noun}": lambda levels: levels.mean,
        "Median": lambda levels: levels.quantile(0.5),
        "90th percentile": lambda levels: levels.quantile(0.9),
        "99th percentile": lambda levels: levels.quantile(0.99),
        f"Greatest {ruler.noun}": lambda levels: levels.max_distance,
    }
    limits = plan.levels.within[:_MOST_LIMITS]

    def column(title: str, levels: ServiceLevels) -> Column:
        within = dict(levels.shares_within)
        texts = [ruler.distance(measure(levels)) for measure in measures.values()]
        texts += [percent(within[limit]) if limit in within else "–" for limit in limits]
        return Column(title, texts, ranks=[])

    labels = [*measures, *(f"Within {ruler.limit(limit)}" for limit in limits)]
    columns = [Column("Service level", labels)]
    if plan.baseline is not None:
        columns.append(column("Existing only", plan.baseline))
    columns.append(column("This plan" if plan.k > plan.n_fixed else "These sites", plan.levels))
    remarks = {
        "“Existing only” sends every point to its nearest existing site, whatever its capacity.": (
            plan.baseline and plan.problem.capacity
        ),
        "Unserved points count as far as their nearest site is.": plan.levels.n_outliers,
        "summary.json has the other distances.": len(plan.levels.within) > len(limits),
    }
    return Table(range(len(labels)), columns, " ".join(text for text, applies in remarks.items() if applies))


def left_out_table(plan: Solution, words: Wording) -> Table | None:
    """The largest named places that are unserved or uncovered."""
    rows, places = places_left_out(plan)[:_MOST_LEFT_OUT], plan.places
    if places is None or not rows:
        return None
    columns = [
        Column("Place", [printable(places.names[row]) for row in rows]),
        Column("Status", ["Unserved" if places.labels[row] < 0 else "Too far" for row in rows]),
        amounts("Demand", places.weights[rows]),
        amounts(words.ruler.titled("{}"), places.distances[rows]),
    ]
    return Table(rows, columns, "These are the largest. The assignments have every row’s site and distance.")


def sweep_tables(plans: Sequence[Solution], words: Wording) -> list[Table]:
    problem, goal, ruler = words.problem, words.goal, words.ruler

    def each(figure: Callable[[Solution], float | None]) -> np.ndarray:
        return np.array([figure(plan) for plan in plans], dtype=float)

    ks, values = np.array([plan.k for plan in plans]), each(goal.value)
    columns = [numbers("Sites", ks), amounts(goal.title.partition(" (weight")[0], values, 4 - goal.is_share)]
    if goal.is_share:
        columns.append(shares("Further gain", np.diff(values, prepend=np.nan) / 100, bars=False))
    else:
        savings = (values[:-1] - values[1:]) / np.where(values[:-1] > 0, values[:-1], 1)
        columns.append(shares("Further saving", np.append(np.nan, savings), bars=False))
    if "cost" in problem.sites.stated:
        if problem.objective.name != "total":
            columns.append(amounts("Total cost", each(lambda plan: plan.penalized_objective), 4))
        columns.append(amounts("Site cost", each(lambda plan: problem.site_cost(plan.ids)), 4))
    columns += [
        amounts(ruler.titled("average {}"), each(lambda plan: plan.levels.mean)),
        amounts(ruler.titled("90th percentile"), each(lambda plan: plan.levels.quantile(0.9))),
        amounts(ruler.titled("greatest {}"), each(lambda plan: plan.levels.max_distance)),
    ]
    if problem.objective.radius is not None and not goal.is_share:
        columns.append(
            shares(
                f"Covered within {ruler.limit(problem.objective.radius)}",
                each(lambda plan: plan.score.covered),
            )
        )
    for index, limit in enumerate(plans[0].levels.within[:3]):
        within = np.array([plan.levels.shares_within[index][1] for plan in plans])
        columns.append(shares(f"Within {ruler.limit(limit)}", within))
    remark = "cost_by_k.csv has every number of sites." * (len(words.plans) > len(plans))
    return Table(ks.tolist(), columns, remark).parts()
