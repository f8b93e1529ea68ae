"""The table of a plan's sites: what each serves, its load and cost, and where it is."""

import numpy as np

from ..._arrays import Floats, Indices
from ..._model.solution import Solution
from ..._phrases import and_joined
from .columns import Column, Table, amounts, numbers, shares
from .map_plan import MapPlan
from .numbers import aligned, printable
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
