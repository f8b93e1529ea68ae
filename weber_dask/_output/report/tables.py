"""The report's tables: sites, service levels, who is left out, groups, and the steps of a sweep."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices
from ..._model.groups import Group, GroupedSolution
from ..._model.solution import Solution
from ..._phrases import and_joined, counted
from ..._summaries.service import ServiceLevels
from .answer import places_left_out
from .columns import Column, Table, amounts, numbers, shares
from .map_plan import MapPlan
from .numbers import aligned, percent, printable
from .wording import Wording

_MOST_NAME_COLUMNS = 4
_MOST_COORDINATES = 16


def listed_sites(plan: Solution, mapped: MapPlan, most: int) -> Indices:
    """Rows of `mapped`, by their numbers, and closed ones last. If there are too many, new and busy ones."""
    weights = np.append(plan.score.weights, np.zeros(len(mapped.sites) - plan.k))
    sites = np.lexsort((-weights, np.array(mapped.kinds) == "existing"))[:most]
    return sites[np.lexsort((np.abs(mapped.numbers[sites]), sites >= plan.k))]


def site_tables(
    plan: Solution, mapped: MapPlan, sites: Indices, words: Wording, spreads: Floats
) -> list[Table]:
    """One table, or several if the columns are many. `spreads` are those of the demand's coordinates."""
    keys = mapped.numbers[sites]
    leading = [
        numbers("Site", np.where(keys < 0, np.nan, keys), ["×" if key < 0 else str(key) for key in keys])
    ]
    if any(mapped.titles):
        leading.append(Column("Name", [printable(mapped.titles[site]) for site in sites]))
    served, money = _served(plan, mapped, sites, words), _load_and_cost(plan, sites)
    named = [(title, texts) for title, texts in plan.site_names.items() if _says_more(texts, mapped.titles)]
    where = [
        Column(printable(title, 40), [printable(texts[site]) if site < plan.k else "" for site in sites])
        for title, texts in named[:_MOST_NAME_COLUMNS]
    ]
    if plan.problem.metric.centers_are_points or not any(mapped.titles):
        for index, title in enumerate(plan.columns[:_MOST_COORDINATES]):
            values = plan.problem.metric.canonical(np.concatenate([plan.centers, plan.closed.places]))[
                sites, index
            ]
            texts = (
                [f"{value:z.4f}" for value in values]
                if plan.is_geographic
                else _coordinates(values, spreads[index])
            )
            where.append(numbers(printable(title, 40), values, texts))
    if (keys != sites)[sites < plan.k].any():
        where.append(numbers("Number in centers.csv", _of(np.arange(plan.k), sites)))
    cuts = [
        f"{shown:,} of the {total:,} {noun}"
        for shown, total, noun in (
            (len(sites), len(mapped.sites), "sites (new and busy ones first)"),
            (_MOST_COORDINATES, len(plan.columns), "coordinates"),
            (_MOST_NAME_COLUMNS, len(named), "name columns"),
        )
        if total > shown
    ]
    remark = f"This shows {and_joined(cuts)}; centers.csv has all. " * bool(cuts)
    remark += "A site’s price is what one more unit of room there would save." * bool(plan.problem.capacity)
    table = Table(keys.tolist(), [*leading, *served, *money, *where], remark, len(leading))
    return table.parts([len(leading) + len(served), len(table.columns) - len(where)])


def _says_more(texts: list[str], titles: list[str]) -> bool:
    return any(text and text != title for text, title in zip(texts, titles, strict=False))


def _of(values: Floats | Indices, sites: Indices) -> Floats:
    """A figure of the centres for the listed sites. Closed ones have none."""
    return np.append(values, np.nan)[np.minimum(sites, len(values))]


def _served(plan: Solution, mapped: MapPlan, sites: Indices, words: Wording) -> list[Column]:
    weights, ruler, columns = _of(plan.score.weights, sites), words.ruler, []
    positive = np.where(weights > 0, weights, np.nan)
    if len(set(mapped.kinds)) > 1 or len(plan.problem.closable):
        kept = range(plan.n_fixed, plan.n_existing)
        columns.append(
            Column("Status", ["Kept" if site in kept else mapped.kinds[site].title() for site in sites])
        )
    columns.append(amounts("Points", _of(plan.score.counts, sites)))
    if words.weight_name:
        columns.append(amounts("Demand", weights))
    greatest = np.where(weights > 0, _of(plan.levels.max_distances, sites), np.nan)
    return [
        *columns,
        shares("Share", weights / plan.totals.weight),
        amounts(ruler.titled("average {}"), _of(plan.score.costs, sites) / positive),
        amounts(ruler.titled("greatest {}"), greatest),
    ]


def _load_and_cost(plan: Solution, sites: Indices) -> list[Column]:
    problem, loads, columns = plan.problem, _of(plan.score.loads, sites), []

    def attribute(name: str) -> Floats:
        return np.append(problem.attribute(name, plan.ids), getattr(plan.closed, name))[sites]

    if problem.capacity is not None or not np.array_equal(plan.score.loads, plan.score.weights):
        columns.append(amounts("Load", loads))
    if problem.capacity is not None:
        room = np.where(np.isfinite(attribute("capacity")), attribute("capacity"), np.nan)
        columns += [
            amounts("Capacity", room),
            shares("Utilisation", loads / np.where(room > 0, room, np.nan)),
        ]
        if attribute("min_load").any():
            columns.append(amounts("Least load", attribute("min_load")))
        columns.append(amounts("Price", _of(problem.rate * plan.assignment.prices, sites)))
    if problem.is_in_money:
        if problem.objective.name == "total":
            columns.append(amounts("Transport cost", _of(problem.rate * plan.score.costs, sites)))
        columns.append(amounts("Site cost", _of(problem.attribute("cost", plan.ids), sites)))
    return columns


def _coordinates(values: Floats, spread: float) -> list[str]:
    """Enough decimals to place a site to about a thousandth of the data's spread."""
    size = np.median(np.abs(values))
    return aligned(values.tolist(), 4 + int(np.clip(np.log10(size / (spread or size)), 0, 12)) if size else 4)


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


_MOST_GROUPS, _MOST_SITES = 2000, 30


@dataclass(frozen=True)
class GroupRow:
    name: str
    figures: str
    sites: list[tuple[int, str]]
    """Each one's number, and a line about it."""
    n_more: int


def group_rows(plan: Solution, words: Wording, detail: float) -> tuple[list[GroupRow], int]:
    """The heaviest groups in their own order, and how many are left out."""
    if not isinstance(plan, GroupedSolution):
        return [], 0
    weights = [group.solution.totals.weight for group in plan.groups]
    shown = np.sort(np.argsort(weights, kind="stable")[::-1][: int(_MOST_GROUPS * detail) + 1])
    return [_row(plan.groups[place], plan, words) for place in shown], len(weights) - len(shown)


def _row(group: Group, plan: Solution, words: Wording) -> GroupRow:
    own, length = group.solution, words.ruler.distance
    figures = [
        counted(own.k, "site"),
        counted(own.totals.n_points, "point"),
        f"{percent(own.totals.weight / plan.totals.weight)} of the demand",
        f"average distance {length(own.levels.mean)}",
        f"greatest {length(own.levels.max_distance)}",
        *([] if own.score.covered is None else [f"{percent(own.score.covered)} covered"]),
    ]
    sites = []
    for center, number in enumerate(group.numbers[:_MOST_SITES].tolist()):
        share, mean = own.score.weights[center] / own.totals.weight, own.score.mean_distances[center]
        title = printable(plan.titles[number])
        sites.append(
            (
                number,
                f"{title}{': ' * bool(title)}{percent(share)} of the group, at {length(mean)} on average",
            )
        )
    return GroupRow(printable(group.name) or "(empty)", ", ".join(figures), sites, own.k - len(sites))
