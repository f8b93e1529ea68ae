"""The report's tables: sites or clusters, costs, service, who is left out, groups, and a sweep's steps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from operator import attrgetter, itemgetter
from typing import Any, TypeVar

import numpy as np

from ..._arrays import Floats, Indices
from ..._model.sites import display_names
from ..._model.solution import Group, Solution
from ..._phrases import and_joined
from ..._summaries.service import ServiceLevels
from ..cost_to_serve import costs_by_site
from .answer import places_left_out
from .document import Column, Table, amounts, figures, largest, names, numbers, shares
from .map_plan import MapPlan
from .numbers import aligned, percent, printable, sentences, with_shares_within, within_heading
from .scene import Scene
from .wording import FEWEST_TO_SHOW, Wording, for_readers, is_withheld, purpose, row_text

T = TypeVar("T")
_MOST_LIMITS = 12
_MOST_LEFT_OUT = 10
_MOST_NAME_COLUMNS = 4
_MOST_COORDINATES = 16
_MOST_FEATURES, _MOST_PROFILED = 30, 10
WITHHELD = f"A row of fewer than {FEWEST_TO_SHOW} points has no figures, since the demand is confidential."
_ON_LOSSES = (
    "The “loss” columns say what happens if that site alone is lost: the extra cost, the demand left "
    "unserved, and any share still covered."
)
_ON_BUILDING = (
    "The “build” columns give the best order of opening, and the whole network’s figures after each step."
)


def listed_sites(plan: Solution, mapped: MapPlan, most: int) -> Indices:
    """Rows of `mapped`, by their numbers, and closed ones last. If there are too many, new and busy ones."""
    weights = np.append(plan.score.weights, np.zeros(len(mapped.sites) - plan.k))
    sites = np.lexsort((-weights, np.array(mapped.kinds) == "existing"))[:most]
    return sites[np.lexsort((np.abs(mapped.numbers[sites]), sites >= plan.k))]


class _Rows:
    """The listed sites of one plan."""

    def __init__(self, plan: Solution, sites: Indices, words: Wording) -> None:
        self.sites, self.k = sites, plan.k
        self.withheld = is_withheld(plan.score.counts, confidential=words.confidential)

    def of(self, values: Floats | Indices) -> Floats:
        """A figure of the centres. Closed sites have none."""
        return np.append(values, np.nan)[np.minimum(self.sites, self.k)]

    def of_demand(self, values: Floats | Indices) -> Floats:
        """A figure that comes from the centres' points."""
        return self.of(np.where(self.withheld, np.nan, values))


def site_table(plan: Solution, mapped: MapPlan, sites: Indices, words: Wording, steps: Floats) -> Table:
    """`steps` has, for each coordinate, the finest difference that the map draws."""
    keys, rows = mapped.numbers[sites], _Rows(plan, sites, words)
    texts = ["×" if key < 0 else str(key) for key in keys]
    leading = [numbers(words.site.title(), np.where(keys < 0, np.nan, keys), texts)]
    if any(mapped.titles):
        heading = "Name" if plan.profile is None else "Example" if plan.standard_scores is None else "Traits"
        leading.append(names(heading, [mapped.titles[site] for site in sites]))
    served = _served(plan, mapped, rows, words)
    won = (
        [amounts("Captured", rows.of_demand(plan.site_figures["captured"]))]
        if plan.captured is not None
        else []
    )
    money = won + _load(plan, rows) + _cost(plan, rows) + _further(plan, rows)
    named = [(title, own) for title, own in plan.site_names.items() if _says_more(own, mapped.titles)]
    where = [
        names(title, [own[site] if site < plan.k else "" for site in sites])
        for title, own in named[:_MOST_NAME_COLUMNS]
    ]
    if not words.is_clustering and (plan.problem.metric.centers_are_points or not any(mapped.titles)):
        where += _coordinates(plan, mapped, sites, words, steps)
    if (keys != sites)[sites < plan.k].any():
        where.append(numbers("Number in centers.csv", rows.of(np.arange(plan.k))))
    cuts = [
        f"{shown:,} of the {total:,} {noun}"
        for shown, total, noun in (
            (len(sites), len(mapped.sites), f"{words.site}s (new and busy ones first)"),
            (_MOST_COORDINATES, len(plan.columns) * (not words.is_clustering), "coordinates"),
            (_MOST_NAME_COLUMNS, len(named), "name columns"),
        )
        if total > shown
    ]
    has_exemplars = plan.profile and not words.confidential
    remarks = {
        f"This shows {and_joined(cuts)}; centers.csv has all.": cuts,
        "A site’s price is what one more unit of room there would save.": plan.problem.capacity,
        "An exemplar is the row that is nearest to its cluster’s centre.": has_exemplars,
        "A site wins what it has “captured”. Its other figures are of the nearest demand.": plan.captured,
        _ON_LOSSES: "loss_cost" in plan.site_figures,
        _ON_BUILDING: "build_order" in plan.site_figures,
        WITHHELD: rows.withheld.any(),
        words.skipped: True,
    }
    columns = [*leading, *served, *money, *where]
    starts = [len(leading) + len(served), len(columns) - len(where)]
    return Table(columns, sentences(remarks), len(leading), keys.tolist(), starts)


def _says_more(texts: list[str], titles: list[str]) -> bool:
    return any(text and text != title for text, title in zip(texts, titles, strict=False))


def _served(plan: Solution, mapped: MapPlan, rows: _Rows, words: Wording) -> list[Column]:
    weights, ruler, columns = rows.of_demand(plan.score.weights), words.ruler, []
    if len(set(mapped.kinds)) > 1 or len(plan.problem.closable):
        kept = range(plan.n_fixed, plan.n_existing)
        status = ["Kept" if own in kept else mapped.kinds[own].title() for own in rows.sites]
        columns.append(Column("Status", status))
    columns.append(amounts("Points", rows.of_demand(plan.score.counts)))
    if words.weight_name:
        columns.append(amounts(words.demand.title(), weights))
    share, has_demand = weights / plan.totals.weight, np.where(weights > 0, 1, np.nan)
    mean = "spread: average {}" if words.is_clustering else "average {}"
    columns += [
        shares("Share", share, largest(share)),
        amounts(ruler.titled(mean), has_demand * rows.of(plan.score.mean_distances)),
        amounts(ruler.titled("greatest {}"), has_demand * rows.of(plan.levels.max_distances)),
    ]
    if plan.profile is not None and not words.confidential:
        exemplars = [row_text(plan, int(row)) if row >= 0 else "" for row in rows.of(plan.profile.exemplars)]
        columns.append(Column("Exemplar", exemplars))
    return columns


def _load(plan: Solution, rows: _Rows) -> list[Column]:
    problem, loads = plan.problem, rows.of_demand(plan.score.loads)
    if problem.capacity is None:
        return [] if np.array_equal(plan.score.loads, plan.score.weights) else [amounts("Load", loads)]
    room, least = (
        np.append(problem.attribute(name, plan.ids), plan.closed.column(name))[rows.sites]
        for name in ("capacity", "min_load")
    )
    room = np.where(np.isfinite(room), room, np.nan)
    return [
        amounts("Load", loads),
        amounts("Capacity", room),
        shares("Utilisation", loads / np.where(room > 0, room, np.nan)),
        *([amounts("Least load", least)] if least.any() else []),
        amounts("Price", rows.of(problem.rate * plan.assignment.prices)),
    ]


def _cost(plan: Solution, rows: _Rows) -> list[Column]:
    if not plan.problem.is_in_money or plan.is_clustering:
        return []
    parts = {heading: rows.of_demand(values) for heading, values in costs_by_site(plan).items()}
    whole, _ = parts.pop("cost_to_serve", None), parts.pop("handling", None)
    if (own := plan.problem.attribute("cost", plan.ids)).any():
        parts["site_cost"] = rows.of(own)
    if whole is not None:
        loads = rows.of(plan.score.loads)
        sums = {"cost_to_serve": whole, "cost_for_a_unit": whole / np.where(loads > 0, loads, np.nan)}
        parts = sums | (parts if len(parts) > 1 else {})
    if plan.investments is not None:
        parts["investment"] = rows.of(plan.investments)
    return [amounts(_title(heading), values) for heading, values in parts.items()]


def _further(plan: Solution, rows: _Rows) -> list[Column]:
    kinds: dict[str, Callable[[str, Floats], Column]] = {"covered": shares, "order": numbers}
    return [
        kinds.get(heading.rpartition("_")[2], amounts)(_title(heading), rows.of_demand(values))
        for heading, values in plan.site_figures.items()
        if heading != "captured"
    ]


def _title(heading: str) -> str:
    return printable(heading.replace("_", " ").capitalize(), 40)


def _coordinates(
    plan: Solution, mapped: MapPlan, sites: Indices, words: Wording, steps: Floats
) -> list[Column]:
    """A freely placed site often lies on a point of the demand, so they are no finer than the map."""
    places = plan.problem.metric.canonical(np.concatenate([plan.centers, plan.closed.places]))
    if words.confidential and plan.problem.metric.centers_are_points:
        places = np.where(mapped.is_public[:, None], places, np.nan)
    columns = []
    for title, values, step in zip(plan.columns[:_MOST_COORDINATES], places[sites].T, steps, strict=False):
        decimals = -round(math.log10(step))
        texts = [
            "–" if math.isnan(own) else f"{round(own, decimals):z,.{max(decimals, 0)}f}"
            for own in values.tolist()
        ]
        is_plain = decimals < 10 and largest(np.abs(values)) < 1e15
        if not np.isnan(values).all():
            columns.append(
                numbers(printable(title, 40), values, texts if is_plain else aligned(values.tolist(), 6))
            )
    return columns


def profile_table(plan: Solution, mapped: MapPlan, words: Wording) -> Table | None:
    """The standard scores of the largest clusters, in the columns that set them apart most."""
    if (scores := plan.standard_scores) is None:
        return None
    shown = np.flatnonzero(~is_withheld(plan.score.counts, confidential=words.confidential))
    shown = shown[np.argsort(-plan.score.weights[shown], kind="stable")[:_MOST_PROFILED]]
    features = np.argsort(-np.abs(scores[shown]).max(axis=0, initial=0), kind="stable")[:_MOST_FEATURES]
    has_values = not words.confidential
    columns = [names("Column", [plan.columns[feature] for feature in features])]
    for cluster in sorted(shown.tolist(), key=lambda own: mapped.numbers[own]):
        own, values = scores[cluster, features], plan.centers[cluster, features]
        texts = [f"{z:+z.1f}" + f" ({value:,.4g})" * has_values for z, value in zip(own, values, strict=True)]
        tints = np.rint(50 * own.clip(-2, 2)).astype(int).tolist()
        columns.append(
            replace(numbers(f"Cluster {mapped.numbers[cluster]}", own, texts), tints=tints, is_amount=True)
        )
    remark = (
        "Each figure is how many standard deviations the cluster’s centre lies above the mean of all points"
    )
    remark += "; its own value is in brackets." if has_values else "."
    if len(shown) < plan.k or len(features) < len(plan.columns):
        remark += f" This shows {len(shown)} of the clusters, and the {len(features)} most telling columns."
    return Table(columns, remark)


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
    supply, suppliers = plan.supply, plan.suppliers
    titles = display_names({} if suppliers.confidential else suppliers.names, len(suppliers))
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
    weights = [-group.solution.totals.weight for group in plan.groups]
    return [plan.groups[index] for index in np.sort(np.argsort(weights, kind="stable")[:most])]


def group_table(plan: Solution, words: Wording, most: int) -> Table | None:
    """A row for each group of a fit by groups."""
    if plan.problem.by is None:
        return None
    groups = heaviest_groups(plan, most)
    plans = [group.solution if words.may_show(group.solution.totals.n_points) else None for group in groups]
    each = _figure_of_each(plans)
    share = each(lambda own: own.totals.weight) / plan.totals.weight
    columns = [
        names(plan.problem.by, [group.name or "(empty)" for group in groups]),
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
