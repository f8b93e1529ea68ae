"""The report's tables: the sites, the service levels, and cost against k."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Floats, Indices
from ..._model.solution import Solution
from ..._summaries.service import ServiceLevels
from .numbers import aligned, listed, percent
from .wording import Wording, printable

_MOST_NAME_COLUMNS = 4
_MOST_COORDINATES = 16
_MOST_LIMITS = 12


@dataclass(frozen=True)
class Column:
    title: str
    texts: Sequence[str]
    ranks: Sequence[int] | None = None
    """For numbers, the order to sort by, which their rounded texts have lost. A missing number has -1."""
    bars: Sequence[int] | None = None
    """The length of a bar behind each cell, in percent."""


@dataclass(frozen=True)
class Table:
    keys: Sequence[int]
    """The site, or the k, of each row."""
    columns: Sequence[Column]
    remark: str = ""


def _numbers(title: str, values: Floats | Indices, texts: Sequence[str] | None = None) -> Column:
    ranks = np.where(np.isnan(values), -1, np.unique(values, return_inverse=True)[1])
    return Column(title, aligned(values.tolist()) if texts is None else texts, ranks.tolist())


def _shares(title: str, shares: Floats) -> Column:
    column = _numbers(title, shares, [percent(share, padded=True) for share in shares])
    bars = np.rint(100 * shares / (shares.max() or 1)).astype(int)
    return Column(title, column.texts, column.ranks, bars.tolist())


def site_table(plan: Solution, words: Wording, most: int) -> Table:
    """The sites in order. If there are more than `most`, the new ones and then the busiest."""
    sites = np.sort(np.lexsort((-plan.score.weights, np.arange(plan.k) < plan.n_fixed))[:most])
    weights = plan.score.weights[sites]
    served = np.where(weights > 0, weights, np.nan)
    means = plan.score.costs[sites] / served

    columns = [_numbers("Site", sites, [str(site) for site in sites])]
    if 0 < plan.n_fixed < plan.k:
        columns.append(Column("Status", ["Existing" if site < plan.n_fixed else "New" for site in sites]))
    named = [(title, texts) for title, texts in plan.site_names.items() if any(texts)]
    for title, texts in named[:_MOST_NAME_COLUMNS]:
        columns.append(Column(printable(title, 40), [printable(texts[site]) for site in sites]))
    columns.append(_numbers("Points", plan.score.counts[sites]))
    if words.weight_name:
        columns.append(_numbers("Demand", weights))
    columns += [
        _shares("Share", weights / plan.levels.total_weight),
        _numbers(words.titled("Average distance"), means),
        _numbers(
            words.titled("Greatest distance"),
            np.where(weights > 0, plan.levels.max_distances[sites], np.nan),
        ),
    ]
    for index, title in enumerate(words.columns[:_MOST_COORDINATES]):
        values = plan.centers[sites, index]
        columns.append(_numbers(printable(title, 40), values, _coordinates(values, index, words)))

    parts = [
        f"{shown:,} of the {total:,} {noun}"
        for shown, total, noun in (
            (most, plan.k, "sites (new and busy ones first)"),
            (_MOST_COORDINATES, len(words.columns), "coordinates"),
            (_MOST_NAME_COLUMNS, len(named), "name columns"),
        )
        if total > shown
    ]
    return Table(
        sites.tolist(), columns, f"This shows {listed(parts)}; centers.csv has all." if parts else ""
    )


def _coordinates(values: Floats, index: int, words: Wording) -> list[str]:
    """Enough decimals to place a site to about a thousandth of the data's spread."""
    if words.plans[0].is_geographic:
        return [f"{value:z.4f}" for value in values]
    low, high = np.quantile(words.density.sample(2000)[0][:, index], [0.1, 0.9])
    size = np.median(np.abs(values))
    spread = high - low or size
    return aligned(values.tolist(), 4 + int(np.clip(np.log10(size / spread), 0, 12)) if size else 4)


def service_table(plan: Solution, words: Wording) -> Table:
    """The service levels, beside those of the existing sites alone."""
    measures: list[tuple[str, Callable[[ServiceLevels], str]]] = [
        ("Average distance", lambda levels: words.distance(levels.mean)),
        ("Median", lambda levels: words.distance(levels.quantile(0.5))),
        ("90th percentile", lambda levels: words.distance(levels.quantile(0.9))),
        ("99th percentile", lambda levels: words.distance(levels.quantile(0.99))),
        ("Greatest distance", lambda levels: words.distance(levels.max_distance)),
    ]
    limits = plan.levels.within[:_MOST_LIMITS]

    def column(title: str, levels: ServiceLevels) -> Column:
        shares = dict(levels.shares_within)
        texts = [measure(levels) for _, measure in measures]
        texts += [percent(shares[limit]) if limit in shares else "–" for limit in limits]
        return Column(title, texts, ranks=[])

    labels = [label for label, _ in measures] + [f"Within {words.limit(limit)}" for limit in limits]
    columns = [Column("Service level", labels)]
    if words.baseline is not None:
        columns.append(column("Existing only", words.baseline))
    columns.append(column("This plan" if plan.k > plan.n_fixed else "These sites", plan.levels))
    remark = "summary.json has the other distances." if len(plan.levels.within) > len(limits) else ""
    return Table(range(len(labels)), columns, remark)


def sweep_table(plans: Sequence[Solution], words: Wording) -> Table:
    costs = np.array([plan.score.objective for plan in plans])
    ks = np.array([plan.k for plan in plans])
    savings = np.append(np.nan, (costs[:-1] - costs[1:]) / np.where(costs[:-1] > 0, costs[:-1], 1))
    services = [plan.levels for plan in plans]
    columns = [
        _numbers("Sites", ks),
        _numbers("Total cost", costs, aligned(costs.tolist(), 4)),
        _numbers(
            "Further saving",
            savings,
            ["–", *(percent(saving, padded=True) for saving in savings[1:])],
        ),
        _numbers(words.titled("Average distance"), np.array([service.mean for service in services])),
        _numbers(words.titled("90th percentile"), np.array([service.quantile(0.9) for service in services])),
        _numbers(words.titled("Greatest distance"), np.array([service.max_distance for service in services])),
    ]
    for index, limit in enumerate(services[0].within[:3]):
        shares = np.array([service.shares_within[index][1] for service in services])
        columns.append(_shares(f"Within {words.limit(limit)}", shares))
    left_out = len(words.plans) > len(plans)
    return Table(ks.tolist(), columns, "cost_by_k.csv has every number of sites." if left_out else "")
