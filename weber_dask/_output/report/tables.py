"""The report's other tables: costs, service, who is left out, groups, and the steps of a sweep."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._model.groups import Group, GroupedSolution
from ..._model.sites import display_names
from ..._model.solution import Solution
from ..._summaries.service import ServiceLevels
from .answer import places_left_out
from .columns import Column, Table, amounts, figures, largest, names, numbers, shares
from .map_plan import FEWEST_TO_SHOW, MapPlan
from .numbers import aligned, percent, printable
from .scene import Scene
from .site_table import WITHHELD, is_withheld
from .wording import Wording, for_readers, purpose

_MOST_LIMITS = 12
_MOST_LEFT_OUT = 10


def _remark(texts: Mapping[str, Any]) -> str:
    return " ".join(text for text, applies in texts.items() if text and applies)


def cost_table(plan: Solution) -> Table | None:
    """The parts of the cost, beside today's."""
    objective, plans = plan.problem.objective, {"Today": plan.today, "This plan": plan}
    costs = {title: own.costs for title, own in plans.items() if own is not None}
    parts = [part for part in plan.costs if any(own[part] for own in costs.values())]
    if not plan.problem.is_in_money or plan.is_clustering or len(parts) * len(costs) < 2:
        return None
    labels = [purpose(part, objective.quantity, objective.gained).capitalize() for part in parts] + ["Total"]
    values = np.array([[*(own[part] for part in parts), sum(own.values())] for own in costs.values()])
    if objective.is_maximized:
        # What the objective counts as lost is shown as its other side: what is won, less the costs.
        spent = [index for index, part in enumerate(parts) if part != "unserved"]
        profits = np.array([own.value for own in plans.values() if own is not None])
        values = np.column_stack([profits + values[:, spent].sum(axis=1), -values[:, spent], profits])
        labels = ["Demand won", *(labels[index] for index in spent), "Profit"]
    if plan.today is not None:
        values = np.vstack([values, values[1] - values[0]])
    texts = np.reshape(aligned(values.ravel().tolist(), 4), values.shape).tolist()
    columns = [figures(title, own) for title, own in zip(costs, texts, strict=False)]
    if plan.today is not None:
        columns.append(
            figures(
                "Change",
                ["+" * bool(change > 0) + text for change, text in zip(values[2], texts[2], strict=True)],
            )
        )
    return Table([Column("Money" if objective.is_maximized else "Cost", labels), *columns])


def inbound_table(plan: Solution, mapped: MapPlan, most: int) -> Table | None:
    """The largest flows from suppliers."""
    if plan.supply is None or plan.suppliers is None or not len(plan.supply.amount):
        return None
    supply, titles = plan.supply, display_names(plan.suppliers.names, len(plan.suppliers))
    flows = np.sort(np.argsort(-supply.amount, kind="stable")[:most])
    columns = [
        names("Supplier", [titles[own] or f"Supplier {own}" for own in supply.supplier[flows]]),
        names(
            "Site", [f"{mapped.numbers[own]} {mapped.titles[own]}".strip() for own in supply.center[flows]]
        ),
        amounts("Amount", supply.amount[flows]),
        amounts("Cost", supply.cost[flows]),
    ]
    return Table(columns, "inbound.csv has all the flows." * (len(flows) < len(supply.amount)))


def service_table(plan: Solution, words: Wording) -> Table:
    """The service levels, beside today's."""
    ruler, radius, limits = words.ruler, plan.problem.radius, plan.levels.within[:_MOST_LIMITS]
    measures: dict[str, Callable[[ServiceLevels], float]] = {
        f"Average {ruler.noun}": lambda levels: levels.mean,
        "Median": lambda levels: levels.quantile(0.5),
        "90th percentile": lambda levels: levels.quantile(0.9),
        "99th percentile": lambda levels: levels.quantile(0.99),
        f"Greatest {ruler.noun}": lambda levels: levels.max_distance,
    }
    limits = tuple(sorted({*limits, *([] if radius is None else [radius])}))

    def column(title: str, levels: ServiceLevels, own: Solution | None) -> Column:
        within = {radius: None if own is None else own.score.covered} | dict(levels.shares_within)
        texts = [ruler.distance(measure(levels)) for measure in measures.values()]
        return figures(
            title, texts + ["–" if (share := within[limit]) is None else percent(share) for limit in limits]
        )

    columns = [Column("Figure", [*measures, *map(ruler.within, limits)])]
    if plan.baseline is not None:
        columns.append(column(baseline_title(plan), plan.baseline, plan.today))
    title = (
        "These clusters" if words.is_clustering else "This plan" if plan.k > plan.n_fixed else "These sites"
    )
    remarks = {
        "“Existing only” sends every point to its nearest existing site, whatever its capacity.": (
            plan.baseline and plan.today is None and plan.problem.capacity
        ),
        f"Unserved points count as far as their nearest {words.center} is.": plan.levels.n_outliers,
        "summary.json has the other distances.": len(plan.levels.within) > _MOST_LIMITS,
    }
    return Table([*columns, column(title, plan.levels, plan)], _remark(remarks))


def baseline_title(plan: Solution) -> str:
    return "Existing only" if plan.today is None else "Today"


def left_out_table(plan: Solution, mapped: MapPlan, scene: Scene | None, words: Wording) -> Table | None:
    """The largest named rows that are unserved or too far, or else the towns around which most of it lies."""
    entries, places = places_left_out(plan)[:_MOST_LEFT_OUT], plan.places
    if places is not None and entries:
        columns = [
            names("Place", [places.names[entry] for entry in entries]),
            Column("Status", ["Unserved" if places.labels[entry] < 0 else "Too far" for entry in entries]),
            amounts(words.demand.title(), places.weights[entries]),
            amounts(words.ruler.titled("{}"), places.distances[entries]),
        ]
        return Table(columns, "These are the largest. The assignments have every row’s site and distance.")
    if scene is None or not (areas := scene.marked_areas(mapped)[:_MOST_LEFT_OUT]):
        return None
    towns, share = [town for town, _ in areas], np.array([share for _, share in areas])
    remark = "Each of the map’s marked points is counted at a large town nearby, and these have the most."
    columns = [names("Around", towns), shares(f"Share of all the {words.demand}", share, largest(share))]
    return Table(columns, f"{remark} {words.skipped}")


def heaviest_groups(plan: Solution, most: int) -> list[Group]:
    """In their own order."""
    groups = plan.groups if isinstance(plan, GroupedSolution) else []
    weights = [-group.solution.totals.weight for group in groups]
    return [groups[index] for index in np.sort(np.argsort(weights, kind="stable")[:most])]


def group_table(plan: Solution, words: Wording, most: int) -> Table | None:
    """A row for each group of a fit by groups."""
    if not isinstance(plan, GroupedSolution):
        return None
    groups, ruler, radius = heaviest_groups(plan, most), words.ruler, plan.problem.radius
    counts = np.array([group.solution.totals.n_points for group in groups])
    withheld = is_withheld(counts, confidential=words.confidential)

    def each(figure: Callable[[Solution], float | None]) -> Floats:
        return np.where(withheld, np.nan, np.array([figure(group.solution) for group in groups], dtype=float))

    share = each(lambda own: own.totals.weight) / plan.totals.weight
    columns = [
        names(plan.by, [group.name or "(empty)" for group in groups]),
        amounts(f"{words.site.title()}s", np.array([group.solution.k for group in groups])),
        amounts("Points", each(lambda own: own.totals.n_points)),
        shares("Share", share, largest(share)),
        amounts(ruler.titled("average {}"), each(lambda own: own.levels.mean)),
        amounts(ruler.titled("greatest {}"), each(lambda own: own.levels.max_distance)),
    ]
    if radius is not None:
        columns.append(shares(ruler.within(radius), each(lambda own: own.score.covered)))
    for limit in plan.levels.within[:3]:
        within = [dict(group.solution.levels.shares_within).get(limit) for group in groups]
        if limit != radius:
            columns.append(
                shares(ruler.within(limit), np.where(withheld, np.nan, np.array(within, dtype=float)))
            )
    if plan.problem.is_in_money:
        columns.append(amounts("Total cost", each(lambda own: own.penalized_objective)))
    left = len(plan.groups) - len(groups)
    remarks = {
        f"{left:,} lighter groups are left to summary.json.": left,
        WITHHELD: withheld.any(),
        words.skipped: True,
    }
    return Table(columns, _remark(remarks), keys=range(len(groups)))


def breakdown_table(plan: Solution, words: Wording, most: int) -> Table | None:
    """The service for each value of a column, beside today's."""
    if not plan.breakdown:
        return None
    heaviest = np.argsort([-row["weight"] for row in plan.breakdown], kind="stable")[:most]
    rows, ruler = [plan.breakdown[index] for index in np.sort(heaviest)], words.ruler
    withheld = np.array([row["n_points"] < FEWEST_TO_SHOW and words.confidential for row in rows])

    def each(key: str, level: int | None = None, *, today: bool = False) -> Floats:
        values = [(row["baseline"] if today else row)[key] for row in rows]
        return np.where(
            withheld, np.nan, values if level is None else [own[level]["share"] for own in values]
        )

    share, has_before = each("weight") / plan.totals.weight, "baseline" in rows[0]
    before = baseline_title(plan).lower()
    columns = [
        names(plan.provenance.breakdown_column or "Value", [row["value"] or "(empty)" for row in rows]),
        amounts("Points", each("n_points")),
        shares("Share", share, largest(share)),
    ]
    if "gained" in rows[0]:
        title = plan.problem.objective.gained.capitalize()
        columns += (
            [shares(f"{title}, {before}", each("gained", today=True))]
            if "gained" in rows[0].get("baseline", ())
            else []
        )
        columns.append(shares(title, each("gained")))
    for index, level in enumerate(rows[0]["within"][:4]):
        title = ruler.within(level["distance"])
        columns += [shares(f"{title}, {before}", each("within", index, today=True))] if has_before else []
        columns.append(shares(title, each("within", index)))
    if has_before:
        columns.append(amounts(ruler.titled("average {}, " + before), each("mean_distance", today=True)))
    columns.append(amounts(ruler.titled("average {}"), each("mean_distance")))
    columns.append(amounts(ruler.titled("greatest {}"), each("max_distance")))
    if plan.levels.n_outliers:
        columns.append(shares("Unserved", each("unserved_weight") / each("weight")))
    left = len(plan.breakdown) - len(rows)
    remarks = {
        f"{left:,} lighter ones are left to summary.json.": left,
        WITHHELD: withheld.any(),
        words.skipped: True,
    }
    return Table(columns, _remark(remarks))


def sweep_table(plans: Sequence[Solution], words: Wording) -> Table:
    """A row for each step, with those that have no plan among them."""
    problem, goal, ruler = words.problem, words.goal, words.ruler
    steps = np.array([*map(words.value_of, plans), *words.unsolved], dtype=float)
    order = np.argsort(steps, kind="stable")

    def spread(values: Any) -> Floats:
        return np.append(np.array(values, dtype=float), np.full(len(words.unsolved), np.nan))[order]

    def each(figure: Callable[[Solution], float | None]) -> Floats:
        return spread([figure(plan) for plan in plans])

    title = words.varied_title.removeprefix("Number of ").capitalize()
    columns = [numbers(title, steps[order], [words.value_text(value) for value in steps[order]])]
    if words.varied != "k" and not problem.seeks_fewest:
        columns.append(amounts(f"{words.site.title()}s", each(lambda plan: plan.k)))
    is_total = problem.objective.quantity == "travel" and not problem.seeks_fewest
    values = np.array(
        [plan.penalized_objective if is_total else goal.value(plan) for plan in plans], dtype=float
    )
    title = goal.title if goal.is_money or not is_total else f"Total {ruler.noun}"
    columns.append(amounts(title, spread(values), 3 if goal.state else 4))
    if goal.state:
        columns.append(shares("Further gain", spread(np.diff(values, prepend=np.nan) / 100), None))
    elif not goal.is_profit:
        savings = (values[:-1] - values[1:]) / np.where(values[:-1] > 0, values[:-1], 1)
        columns.append(shares("Further saving", spread(np.append(np.nan, savings)), None))
    if problem.is_in_money:
        columns += _costs_of_steps(plans, words, each)
    columns += [
        amounts(ruler.titled("average {}"), each(lambda plan: plan.levels.mean)),
        amounts(ruler.titled("90th percentile"), each(lambda plan: plan.levels.quantile(0.9))),
        amounts(ruler.titled("greatest {}"), each(lambda plan: plan.levels.max_distance)),
    ]
    if problem.radius is not None and not goal.state:
        title = "Within the radius" if words.varied == "radius" else ruler.within(problem.radius)
        columns.append(shares(title, each(lambda plan: plan.score.covered)))
    for index, limit in enumerate(plans[0].levels.within[:3]):
        columns.append(
            shares(ruler.within(limit), spread([own.levels.shares_within[index][1] for own in plans]))
        )
    if words.unsolved:
        columns.insert(1, Column("Plan", ["" if index < len(plans) else "No plan" for index in order]))
    reasons = [
        f"At {words.value_text(value)}: {for_readers(reason, shows_names=words.shows_names)}"
        for value, reason in list(words.unsolved.items())[:_MOST_LIMITS]
    ]
    cut = f"cost_by_{words.varied}.csv has every step." * (len(words.plans) > len(plans))
    keys = [f"{value:.15g}" for value in steps[order]]
    return Table(columns, printable(" ".join([*reasons, cut, words.skipped]).strip(), 5000), keys=keys)


def _costs_of_steps(
    plans: Sequence[Solution], words: Wording, each: Callable[[Callable[[Solution], float | None]], Floats]
) -> list[Column]:
    objective, columns = words.problem.objective, []
    if words.goal.is_profit:
        won = each(lambda plan: (plan.captured or 0) / plan.totals.weight)
        return [amounts("Gain on today", each(lambda plan: plan.saving), 4), shares("Demand won", won)]
    if not words.goal.is_money:
        columns.append(amounts("Total cost", each(lambda plan: plan.penalized_objective), 4))
    if any(plan.today for plan in plans):
        columns.append(amounts("Saving on today", each(lambda plan: plan.saving), 4))
    parts = [part for part in plans[0].costs if any(plan.costs[part] for plan in plans)]
    for part in parts if len(parts) > 1 else ():
        title = f"For {purpose(part, objective.quantity, objective.gained)}"
        columns.append(amounts(title, each(lambda plan, part=part: plan.costs[part]), 4))  # type: ignore[misc]
    return columns
