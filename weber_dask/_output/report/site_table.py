"""The table of a plan's sites, or of its clusters: what each serves, its load and cost, and where it is."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Indices
from ..._model.solution import Solution
from ..._phrases import and_joined
from ..cost_to_serve import costs_by_site
from .document import Column, Table, amounts, largest, names, numbers, shares
from .map_plan import MapPlan
from .numbers import aligned, printable, sentences
from .wording import FEWEST_TO_SHOW, Wording, row_text

_MOST_NAME_COLUMNS = 4
_MOST_COORDINATES = 16
_MOST_FEATURES, _MOST_PROFILED = 30, 10
WITHHELD = f"A row of fewer than {FEWEST_TO_SHOW} points has no figures, since the demand is confidential."


def listed_sites(plan: Solution, mapped: MapPlan, most: int) -> Indices:
    """Rows of `mapped`, by their numbers, and closed ones last. If there are too many, new and busy ones."""
    weights = np.append(plan.score.weights, np.zeros(len(mapped.sites) - plan.k))
    sites = np.lexsort((-weights, np.array(mapped.kinds) == "existing"))[:most]
    return sites[np.lexsort((np.abs(mapped.numbers[sites]), sites >= plan.k))]


def is_withheld(counts: Floats | Indices, *, confidential: bool) -> np.ndarray:
    """Whether the figures of so few points would tell of a single one."""
    return (counts > 0) & (counts < FEWEST_TO_SHOW) & confidential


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
        heading = "Traits" if words.is_clustering else "Name"
        leading.append(names(heading, [mapped.titles[site] for site in sites]))
    served = _served(plan, mapped, rows, words)
    money = _further(plan, rows) + _load(plan, rows) + _cost(plan, rows)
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
    return [amounts(_title(heading), values) for heading, values in parts.items()]


def _further(plan: Solution, rows: _Rows) -> list[Column]:
    kinds: dict[str, Callable[[str, Floats], Column]] = {"covered": shares, "order": numbers}
    return [
        kinds.get(heading.rpartition("_")[2], amounts)(_title(heading), rows.of_demand(values))
        for heading, values in plan.site_figures.items()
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
    if plan.profile is None:
        return None
    shown = np.flatnonzero(~is_withheld(plan.score.counts, confidential=words.confidential))
    shown = shown[np.argsort(-plan.score.weights[shown], kind="stable")[:_MOST_PROFILED]]
    scores = plan.profile.standard_scores(plan.assignment)
    features = np.argsort(-np.abs(scores[shown]).max(axis=0, initial=0), kind="stable")[:_MOST_FEATURES]
    has_values = not (words.confidential or plan.problem.metric.is_spherical)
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
