"""The page of a comparison."""

import math
import shlex
from dataclasses import replace
from functools import partial

import numpy as np

from ..._summaries.draws import Density
from ..report.background import Background
from ..report.document import (
    MOST_ROWS,
    Column,
    Table,
    amounts,
    figures,
    fill_template,
    largest,
    names,
    numbers,
    shares,
    within_size_limit,
)
from ..report.map_plan import MapPlan, MapSample, SiteKind, conceal, served
from ..report.numbers import printable, sentences, told_apart
from ..report.scene import Overlay, Scene, Space, road_credit, sample_size
from ..report.tables import WITHHELD
from ..report.wording import is_withheld
from ..territories import NO_SITE
from .changes import MOST_MOVERS, Moves
from .side_by_side import SideBySide, differences, figure_rows, headline

_NO_DEMAND = "The demand could not be read again, so it is not drawn."


def render_comparison(comparison: SideBySide) -> str:
    first = comparison.scenarios[0]
    density, background = comparison.with_demand(first).density(), Background.of_roads(first.record["metric"])
    return within_size_limit(partial(_render, comparison, density, background, _movers_table(comparison)))


def _render(
    comparison: SideBySide,
    density: Density | None,
    background: Background | None,
    movers: Table | None,
    detail: float,
) -> str:
    scenarios, most = comparison.scenarios, math.ceil(MOST_ROWS * detail / len(comparison.scenarios))
    scene, overlays = _maps(comparison, density, background, detail, most)
    labels, *texts = zip(*figure_rows(comparison), strict=True)
    columns = [figures(*own) for own in zip(told_apart(comparison.names, 40), texts, strict=True)]
    first = printable(scenarios[0].name, 40)
    return fill_template(
        "comparison",
        headline=headline(comparison),
        differences=differences(comparison),
        notes=[printable(text, 1000) for text in comparison.remarks()],
        figures=Table([Column("Scenario", labels), *columns]),
        sections=[
            ("flows", f"Where the demand goes, against “{first}”", _flow_table(comparison, most), None),
            ("movers", "Who changes site", movers, None),
            ("sites", "Each site’s share of the demand", _site_table(comparison, most), "site"),
        ],
        scene=scene,
        overlays=list(zip(told_apart([own.name for own in scenarios], 40), overlays, strict=False)),
        credit=max(road_credit(scenario.record["metric"]) for scenario in scenarios),
        command=printable(shlex.join(comparison.command), 5000),
    )


def _site_table(comparison: SideBySide, most: int) -> Table:
    titles, scenarios = comparison.titles, comparison.scenarios
    sites = np.arange(min(len(titles), most))
    leading = [numbers("Site", sites, list(map(str, sites))), *[names("Name", titles[:most])] * any(titles)]
    served_by, renumbered = np.full((len(scenarios), len(titles)), np.nan), [list[str]() for _ in titles]
    any_withheld = False
    for row, scenario, own in zip(served_by, scenarios, comparison.numbers, strict=True):
        score = scenario.solution.score
        withheld = is_withheld(score.counts, confidential=comparison.confidential)
        row[own] = np.where(withheld, np.nan, score.weights / scenario.solution.totals.weight)
        any_withheld |= bool(withheld.any())
        for center in np.flatnonzero(own != np.arange(len(own))).tolist():
            renumbered[own[center]].append(f"{center} in {printable(scenario.name, 20)}")
    columns = [
        shares(title, row[sites], largest(served_by))
        for title, row in zip(told_apart([own.name for own in scenarios], 40), served_by, strict=True)
    ]
    if any(renumbered):
        columns.append(names("Number in centers.csv", ["; ".join(own) for own in renumbered[:most]]))
    remarks = {
        "A dash is a site that the scenario lacks.": True,
        "A site has the same number and name all over this page.": True,
        f"This shows {most:,} of the {len(titles):,} sites.": len(titles) > most,
        WITHHELD: any_withheld,
    }
    return Table([*leading, *columns], sentences(remarks), len(leading), sites.tolist())


def _ends(comparison: SideBySide, parts: dict[int, Moves]) -> tuple[Moves, list[Column]]:
    """The moves of all the scenarios, and the columns that say in which, from where and to where."""
    moves = Moves._make(map(np.concatenate, zip(*parts.values(), strict=True)))
    scenarios = [comparison.scenarios[index].name for index, own in parts.items() for _ in own.rows]
    titles = {NO_SITE: "Unserved"}
    for site, title in enumerate(comparison.titles):
        titles[site] = f"{site}\xa0{title.removesuffix(f' (site {site})')}".strip()
    ends = {"From": moves.before, "To": moves.after}
    columns = [names(heading, [titles[site] for site in sites.tolist()]) for heading, sites in ends.items()]
    return moves, [names("Scenario", scenarios)] * (len(comparison.scenarios) > 2) + columns


def _flow_table(comparison: SideBySide, most: int) -> Table | None:
    parts = {
        index: flows.take(np.arange(len(flows.rows))[:most])
        for index, (flows, _) in comparison.tallies.items()
    }
    if not any(len(own.rows) for own in parts.values()):
        return None
    flows, columns = _ends(comparison, parts)
    totals = [
        comparison.scenarios[index].solution.totals.weight for index in parts for _ in parts[index].rows
    ]
    withheld = is_withheld(flows.rows, confidential=comparison.confidential)
    counts, weights = (np.where(withheld, np.nan, own) for own in (flows.rows, flows.weights))
    columns.append(amounts("Points", counts))
    if not np.isnan(weights).all():
        columns += [amounts("Demand", weights), shares("Share", weights / totals, largest(weights / totals))]
    remark = "site_flows.csv has all the flows, and changes.csv each row that moves."
    return Table(columns, sentences({remark: True, WITHHELD: withheld.any()}))


def _movers_table(comparison: SideBySide) -> Table | None:
    """The heaviest rows that move, if the user asked for the rows' names."""
    parts, texts = {}, []
    for index, (_, heaviest) in comparison.tallies.items():
        demand = comparison.changes[index].demand
        is_named = comparison.scenarios[index].solution.provenance.name_column
        if is_named and demand and demand.data.options.name and len(heaviest.rows):
            found, _ = demand.data.names_of(np.sort(heaviest.rows))
            parts[index] = heaviest
            texts += [found[row] or f"data row {row + 1:,}" for row in heaviest.rows.tolist()]
    if not parts or comparison.confidential:
        return None
    moves, columns = _ends(comparison, parts)
    remark = f"These are the largest, at most {MOST_MOVERS} for a scenario. changes.csv has all."
    return Table([names("Name", texts), *columns, amounts("Demand", moves.weights)], remark)


def _maps(
    comparison: SideBySide, density: Density | None, background: Background | None, detail: float, most: int
) -> tuple[Scene | None, list[Overlay]]:
    """There are none if the sites have no coordinates. All show the first scenario's demand."""
    scenarios, first = comparison.scenarios, comparison.scenarios[0]
    if any(own.map_sites is None for own in scenarios) or first.map_sites is None:
        return None, []
    if first.assignment is None and first.map_sites.shape[1] == 1:
        return None, []
    size, sample = sample_size(detail, len(scenarios)), MapSample.empty(first.map_sites.shape[1], _NO_DEMAND)
    if density is not None:
        sample = MapSample.of(density, None if comparison.confidential else size)
        remark = f" Every map has the demand of “{printable(first.name, 40)}”." * comparison.demands_differ
        sample = sample.at(comparison.with_demand(first).map_places(sample.points), remark)
    plans = [_plan(comparison, index, sample) for index in range(len(scenarios))]
    if comparison.confidential:
        sample, plans = conceal(sample, plans, size)
    columns = first.record["map"]["columns"] if first.is_matrix else first.record["columns"]
    titles, scale = tuple(printable(str(name)) for name in columns[:2]), first.solution.problem.scale
    scene = Scene(sample, plans, Space(titles, first.map_crs, scale, first.unit), detail, background)
    return scene, [scene.overlay(plan, np.flatnonzero(plan.numbers < most).tolist()) for plan in plans]


def _plan(comparison: SideBySide, index: int, sample: MapSample) -> MapPlan:
    """Sites are existing, new or closed as against the first scenario. Marked points change site."""
    first, scenario = comparison.scenarios[0], comparison.scenarios[index]
    own, closed, rule = comparison.numbers[index], comparison.closed(index), scenario.assignment
    assert scenario.map_sites is not None and first.map_sites is not None
    kinds: list[SiteKind] = [
        "new" if is_new else "existing" for is_new in np.isin(own, comparison.opened(index))
    ]
    kinds.extend(["closed"] * len(closed))
    labels, moved = None, np.zeros(len(sample.points), bool)
    if scenario.has_points_of(first) and scenario.labels:
        labels = scenario.labels.at(sample.rows)
    elif rule is not None:
        labels = served(rule.for_new_points(), replace(sample, rows=np.full(len(sample.rows), -1)))[0]
    if index in comparison.changes:
        moved = np.not_equal(*comparison.changes[index].sites_at(sample.rows))
    return MapPlan(
        sites=np.concatenate([scenario.map_sites, first.map_sites[closed]]),
        numbers=np.append(own, closed),
        kinds=kinds,
        titles=[comparison.titles[number] for number in np.append(own, closed).tolist()],
        is_public=np.append(scenario.solution.own_names, np.array(first.solution.own_names)[closed]) != "",
        labels=labels,
        marked=moved,
        rule=rule and rule.for_new_points(),
    )
