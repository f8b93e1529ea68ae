"""The report's other tables: costs, service, who is left out, groups, and the steps of a sweep."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from operator import attrgetter, itemgetter
from typing import Any, TypeVar

import numpy as np

from ..._arrays import Floats
from ..._model.groups import Group, GroupedSolution
from ..._model.sites import display_names
from ..._model.solution import Solution
from ..._summaries.service import ServiceLevels
from .answer import places_left_out
from .document import Column, Table, amounts, figures, largest, names, numbers, shares
from .map_plan import MapPlan
from .numbers import aligned, percent, printable, sentences, with_shares_within, within_heading
from .scene import Scene
from .site_table import WITHHELD
from .wording import Wording, for_readers, purpose

T = TypeVar("T")
_MOST_LIMITS = 12
_MOST_LEFT_OUT = 10


def _figure_of_each(rows: Sequence[T | None]) -> Callable[[Callable[[T], float | None]], Floats]:
    """A function that gives a figure of all the rows. A row that is None, having no figures, gets NaN."""
    return lambda figure: np.array([None if row is None else figure(row) for row in rows], dtype=float)


def cost_table(plan: Solution) -> Table | None:
    """The parts of the cost, beside today's."""
    objective, plans = plan.problem.objective, {"Today": plan.today, "This plan": plan}
    costs = {title: own.costs for title, own in plans.items() if own is not None}
    parts = [part for part in plan.costs if any(own[part] for own in costs.values())]
    if not plan.problem.is_in_money or plan.is_clustering or len(parts) * len(costs) < 2:
        return None
    labels = [purpose(part, objective).capitalize() for part in parts] + ["Total"]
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
        signs = np.where(values[2] > 0, "+", "")
        columns.append(figures("Change", [sign + text for sign, text in zip(signs, texts[2], strict=True)]))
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
    return Table([*columns, column(title, plan.levels, plan)], sentences(remarks))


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
    groups = heaviest_groups(plan, most)
    plans = [group.solution if words.may_show(group.solution.totals.n_points) else None for group in groups]
    each = _figure_of_each(plans)
    share = each(lambda own: own.totals.weight) / plan.totals.weight
    columns = [
        names(plan.by, [group.name or "(empty)" for group in groups]),
        amounts(f"{words.site.title()}s", np.array([group.solution.k for group in groups])),
        amounts("Points", each(lambda own: own.totals.n_points)),
        shares("Share", share, largest(share)),
        *_service_columns(plans, words, plan.problem.radius),
    ]
    if plan.problem.is_in_money:
        columns.append(amounts("Total cost", each(lambda own: own.penalized_objective)))
    remark = _left_unsaid(len(plan.groups) - len(groups), "groups", plans, words)
    return Table(columns, remark, keys=range(len(groups)))


def _left_unsaid(n_lighter: int, noun: str, rows: Sequence[Any], words: Wording) -> str:
    lighter = f"{n_lighter:,} lighter {noun} are left to summary.json."
    return sentences({lighter: n_lighter, WITHHELD: None in rows, words.skipped: True})


def _service_columns(plans: Sequence[Solution | None], words: Wording, radius: float | None) -> list[Column]:
    """The distances of each of several plans, and its shares within the `radius` and the given distances."""
    each, ruler = _figure_of_each(plans), words.ruler
    columns = [
        amounts(ruler.titled("average {}"), each(lambda plan: plan.levels.mean)),
        amounts(ruler.titled("90th percentile"), each(lambda plan: plan.levels.quantile(0.9))),
        amounts(ruler.titled("greatest {}"), each(lambda plan: plan.levels.max_distance)),
    ]
    titled = {}
    if radius is not None:
        title = "Within the radius" if words.varied == "radius" else ruler.within(radius)
        titled[title] = each(lambda plan: plan.score.covered)
    for limit in words.last.levels.within[:3]:
        titled.setdefault(ruler.within(limit), each(partial(_share_within, limit)))
    return columns + [shares(*column) for column in titled.items()]


def _share_within(limit: float, plan: Solution) -> float | None:
    return dict(plan.levels.shares_within).get(limit)


def breakdown_table(plan: Solution, words: Wording, most: int) -> Table | None:
    """The service for each value of a column, beside today's."""
    if not plan.breakdown:
        return None
    heaviest = np.argsort([-row["weight"] for row in plan.breakdown], kind="stable")[:most]
    rows, ruler = [plan.breakdown[index] for index in np.sort(heaviest)], words.ruler
    shown = [with_shares_within(row) if words.may_show(row["n_points"]) else None for row in rows]
    each, today = _figure_of_each(shown), with_shares_within(rows[0].get("baseline", {}))
    each_today = _figure_of_each([row and with_shares_within(row.get("baseline", {})) for row in shown])
    before, share = baseline_title(plan).lower(), each(itemgetter("weight")) / plan.totals.weight
    columns = [
        names(plan.provenance.breakdown_column or "Value", [row["value"] or "(empty)" for row in rows]),
        amounts("Points", each(itemgetter("n_points"))),
        shares("Share", share, largest(share)),
    ]
    titles = {"gained": plan.problem.objective.gained.capitalize()} if "gained" in rows[0] else {}
    titles |= {
        within_heading(own["distance"]): ruler.within(own["distance"]) for own in rows[0]["within"][:4]
    }
    for key, title in titles.items():
        if key in today:
            columns.append(shares(f"{title}, {before}", each_today(itemgetter(key))))
        columns.append(shares(title, each(itemgetter(key))))
    if today:
        columns.append(
            amounts(ruler.titled("average {}, " + before), each_today(itemgetter("mean_distance")))
        )
    columns.append(amounts(ruler.titled("average {}"), each(itemgetter("mean_distance"))))
    columns.append(amounts(ruler.titled("greatest {}"), each(itemgetter("max_distance"))))
    if plan.levels.n_outliers:
        columns.append(shares("Unserved", each(lambda row: row["unserved_weight"] / row["weight"])))
    return Table(columns, _left_unsaid(len(plan.breakdown) - len(rows), "ones", shown, words))


def sweep_table(plans: Sequence[Solution], words: Wording) -> Table:
    """A row for each step, with those that have no plan among them."""
    problem, goal = words.problem, words.goal
    solved = {words.value_of(plan): plan for plan in plans}
    steps = sorted([*solved, *words.unsolved])
    rows = [solved.get(step) for step in steps]
    each, title = _figure_of_each(rows), words.varied_title.removeprefix("Number of ").capitalize()
    columns = [numbers(title, np.array(steps, dtype=float), list(map(words.value_text, steps)))]
    if words.unsolved:
        columns.append(Column("Plan", ["" if plan else "No plan" for plan in rows]))
    if words.varied != "k" and not problem.seeks_fewest:
        columns.append(amounts(f"{words.site.title()}s", each(lambda plan: plan.k)))
    is_total = problem.objective.quantity == "travel" and not problem.seeks_fewest
    value = attrgetter("penalized_objective") if is_total else goal.value
    values, before = each(value), each({plan: value(last) for last, plan in pairwise(plans)}.get)
    title = goal.title if goal.is_money or not is_total else f"Total {words.ruler.noun}"
    columns.append(amounts(title, values, 3 if goal.state else 4))
    if goal.state:
        columns.append(shares("Further gain", (values - before) / 100, None))
    elif not goal.is_profit:
        columns.append(shares("Further saving", (before - values) / np.where(before > 0, before, 1), None))
    if problem.is_in_money:
        columns += _costs_of_steps(rows, words)
    columns += _service_columns(rows, words, None if goal.state else problem.radius)
    reasons = [
        f"At {words.value_text(step)}: {for_readers(reason, shows_names=words.shows_names)}"
        for step, reason in list(words.unsolved.items())[:_MOST_LIMITS]
    ]
    cut = f"cost_by_{words.varied}.csv has every step." * (len(words.plans) > len(plans))
    remark = printable(" ".join([*reasons, cut, words.skipped]).strip(), 5000)
    return Table(columns, remark, keys=[f"{step:.15g}" for step in steps])


def _costs_of_steps(rows: Sequence[Solution | None], words: Wording) -> list[Column]:
    objective, each, columns = words.problem.objective, _figure_of_each(rows), []
    if words.goal.is_profit:
        won = each(lambda plan: (plan.captured or 0) / plan.totals.weight)
        return [amounts("Gain on today", each(lambda plan: plan.saving), 4), shares("Demand won", won)]
    if not words.goal.is_money:
        columns.append(amounts("Total cost", each(lambda plan: plan.penalized_objective), 4))
    if any(plan and plan.today for plan in rows):
        columns.append(amounts("Saving on today", each(lambda plan: plan.saving), 4))
    each_cost = _figure_of_each([plan.costs if plan else None for plan in rows])
    parts = {
        part: own for part in words.last.costs if np.nan_to_num(own := each_cost(itemgetter(part))).any()
    }
    for part, costs in parts.items() if len(parts) > 1 else ():
        columns.append(amounts(f"For {purpose(part, objective)}", costs, 4))
    return columns
