"""A comparison in words, and its tables. The terminal and the page say the same."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._model.proof import percent_at_most
from ..._phrases import and_joined, counted
from ..report.columns import Column, Table, numbers, shares
from ..report.numbers import Ruler, in_words, percent, printable, rounded
from .comparison import Comparison

_MOST_NAMED = 6
_MOST_LIMITS = 12
_GOALS = {"total": "Least cost", "coverage": "Most covered", "worst": "Least worst"}


def headline(comparison: Comparison) -> str:
    rows, ruler = comparison.figures, Ruler(comparison.scenarios[0].unit)
    key, text = ("total_cost", in_words) if comparison.costs_are_alike else ("mean_distance", ruler.distance)
    name = "total cost" if comparison.costs_are_alike else f"average {ruler.noun}"
    if any(row[key] is None for row in rows):
        return f"{len(rows)} scenarios side by side"
    first, best = rows[0], min(rows, key=lambda row: row[key])
    if len({text(row[key]) for row in rows}) == 1:
        return f"Every scenario has about the same {name}: {text(best[key])}"
    claim = f"“{printable(best['scenario'], 40)}” has the lowest {name}: {text(best[key])}"
    if best is first:
        return claim
    return f"{claim}, {percent(1 - best[key] / first[key])} below “{printable(first['scenario'], 40)}”"


def differences(comparison: Comparison, index: int) -> str:
    """What a scenario changes from the first."""
    row = comparison.figures[index]
    if not index:
        return f"{counted(row['sites'], 'site')}. The others are measured against this."
    acts = []
    for verb, sites in (("opens", comparison.opened(index)), ("closes", comparison.closed(index))):
        named = sites if len(sites) == _MOST_NAMED + 1 else sites[:_MOST_NAMED]
        names = [printable(name, 40) for name in comparison.names(named)]
        names += [f"{len(sites) - len(names):,} more"] * (len(sites) > len(names))
        acts += [f"{verb} {and_joined(names)}"] * bool(names)
    sentence = f"{counted(row['sites'], 'site')}. It {'; it '.join(acts) or 'has the same sites'}."
    if row["share_changing_site"] is not None:
        return f"{sentence} {percent(row['share_changing_site'])} of the demand changes site."
    points = row["points_changing_site"]
    return sentence if points is None else f"{sentence} Points that change site: {points:,}."


def figure_rows(comparison: Comparison) -> list[list[str]]:
    """A row for each figure that says something: its name, and a text for each scenario."""
    ruler, figures = Ruler(comparison.scenarios[0].unit), comparison.figures
    has_site_costs, whole = any(row["site_cost"] for row in figures), "{:,}".format

    def cost(value: float) -> str:
        return rounded(value, 5)

    kinds: Sequence[tuple[str, str, Callable[[Any], str], bool]] = [
        (
            "Goal",
            "objective",
            lambda name: _GOALS.get(name, ""),
            any(row["objective"] != "total" for row in figures),
        ),
        ("Sites", "sites", whole, True),
        ("Total cost", "total_cost", cost, True),
        ("Transport cost", "transport_cost", cost, has_site_costs),
        ("Site cost", "site_cost", cost, has_site_costs),
        (f"Average {ruler.noun}", "mean_distance", ruler.distance, True),
        ("90th percentile", "p90_distance", ruler.distance, True),
        (f"Greatest {ruler.noun}", "max_distance", ruler.distance, True),
        *(
            (f"Within {ruler.limit(limit)}", f"within_{limit:.15g}", percent, True)
            for limit in comparison.limits[:_MOST_LIMITS]
        ),
        ("Unserved", "unserved_share", percent, any(row["unserved_share"] for row in figures)),
        ("Proven gap, at most", "gap", lambda gap: percent_at_most(gap) if gap else "0%", True),
        ("Sites opened", "sites_opened", whole, True),
        ("Sites closed", "sites_closed", whole, True),
        ("Demand that changes site", "share_changing_site", percent, True),
        ("Points that change site", "points_changing_site", whole, True),
    ]
    return [
        [name, *("–" if row[key] is None else text(row[key]) for row in figures)]
        for name, key, text, is_wanted in kinds
        if is_wanted and any(row[key] is not None for row in figures)
    ]


def figure_tables(comparison: Comparison) -> list[Table]:
    names, *texts = zip(*figure_rows(comparison), strict=True)
    columns = [
        Column(printable(scenario.name, 40), own, ranks=[])
        for scenario, own in zip(comparison.scenarios, texts, strict=True)
    ]
    return Table(range(len(names)), [Column("Scenario", names), *columns]).parts()


def site_tables(comparison: Comparison, most: int) -> list[Table]:
    """Each site's share of the demand in each scenario."""
    titles = comparison.titles
    sites = np.arange(min(len(titles), most))
    leading = [numbers("Site", sites, list(map(str, sites)))]
    leading += [Column("Name", [printable(title) for title in titles[:most]])] * any(titles)
    columns = []
    for scenario, own in zip(comparison.scenarios, comparison.numbers, strict=True):
        served = np.full(len(titles), np.nan)
        served[own] = np.array(scenario.record["sites"]["weight"]) / comparison.total_weight
        columns.append(shares(printable(scenario.name, 40), served[sites]))
    remark = "A dash is a site that the scenario lacks. The first scenario’s sites keep their numbers."
    remark += f" This shows {most:,} of the {len(titles):,} sites." * (len(titles) > most)
    return Table(sites.tolist(), [*leading, *columns], remark, len(leading)).parts()
