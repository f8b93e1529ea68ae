"""The report of a fit, an assignment or a sweep."""

import math
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from html import escape
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._engine.locations import absolute, filesystem
from ..._model.solution import Solution
from ..._phrases import counted
from ..._summaries.density import Density
from . import answer, charts, tables
from .answer import places_left_out
from .columns import Table
from .compose import composed, road_credit
from .document import MOST_ROWS, Layers, Sheet, filled, within_size_limit
from .map_plan import MapPlan, lasting_numbers
from .markers import place_fractions
from .numbers import Ruler, printable
from .scene import Scene
from .tables import group_rows, listed_sites, site_tables
from .views import View
from .wording import Wording, featured_plan


def directory(
    plans: Sequence[Solution], mapped: Sequence[MapPlan], view: View | None, ruler: Ruler, most: int
) -> dict[str, Any] | None:
    """JSON for the page's script. A place is [name, x, y], and its entry in a plan [place, site, remark]."""
    if plans[0].places is None:
        return None
    places: dict[tuple[Any, ...], int] = {}
    entries: dict[int, list[Any]] = {}
    for plan, drawn in zip(plans, mapped, strict=True):
        assert plan.places is not None
        own, left_out = plan.places, set(places_left_out(plan))
        positions: list[Any] = [()] * len(own.names)
        if view is not None and view.kind in ("earth", "plane"):
            positions = np.nan_to_num(place_fractions(own, view), nan=-1).round(4).tolist()
        sites = np.where(own.labels < 0, None, drawn.numbers[own.labels]).tolist()  # type: ignore[call-overload]
        entries[plan.k] = [
            [
                places.setdefault((printable(own.names[row], 60), *positions[row]), len(places)),
                sites[row],
                ruler.distance(own.distances[row])
                + ", not covered" * (row in left_out and sites[row] is not None),
            ]
            for row in range(min(most, len(own.names)))
        ]
    held, named = min(map(len, entries.values())), plans[0].places.n_named
    which = "largest" if plans[0].provenance.weight_column else "first"
    among = "named places" if named is None else f"of the {named:,} named places"
    scope = (
        f"The search holds all {counted(named, 'named place')}."
        if named is not None and held >= named
        else f"The search holds {held:,} {among}: the {which}"
        + (", and those that sites are called after." if held < most else ".")
    )
    return {"places": list(places), "plans": entries, "scope": scope}


_MOST_PLANS = 40
_MOST_SWEEP_ROWS = 500
_MOST_ENTRIES = 40_000
"""Of the search, for all the plans together."""
_MOST_NOTES = 20
_LONGEST_COMMAND = 50_000


@dataclass(frozen=True)
class _Panel:
    """The parts of the page that differ from one plan to the next."""

    plan: Solution
    figures: Sequence[tuple[str, str]]
    lead: Sequence[str]
    layers: Layers | None
    marks_some: bool
    sites: Sequence[Table]
    levels: Table
    left_out: Table | None
    curve: charts.Chart
    convergence: charts.Chart | None


@dataclass(frozen=True, repr=False)
class Report:
    """What `WeberClustering.report` returns."""

    html: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to a file or a URL."""
        system, inside = filesystem(absolute(path))
        system.pipe_file(inside, self.html.encode(errors="replace"))

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's styles and script cannot disturb the notebook.
        frame = 'title="Report" sandbox="allow-scripts" style="width:100%;height:720px;border:0"'
        return f'<iframe {frame} srcdoc="{escape(self.html)}"></iframe>'


def render_report(solutions: Sequence[Solution], density: Density, *, is_sweep: bool = False) -> str:
    """The page for measured solutions."""
    if solutions[-1].provenance.confidential:
        solutions = [replace(solution, places=None) for solution in solutions]
    words = Wording(solutions, is_sweep=is_sweep)
    return within_size_limit(partial(_render, words, density))


def _render(words: Wording, density: Density, detail: float) -> str:
    featured, most_rows = featured_plan(words.plans), math.ceil(MOST_ROWS * detail)
    plans = _plans_to_draw(words.plans, featured, math.ceil(_MOST_PLANS * detail), most_rows)
    scene, mapped = composed(plans, lasting_numbers(plans), density, detail, confidential=words.confidential)
    spreads = _spreads(density) if words.problem.metric.centers_are_points else np.ones(1)
    swept = [words.plans[index] for index in charts.evenly(len(words.plans), _MOST_SWEEP_ROWS)]
    most_entries, command = (
        math.ceil(_MOST_ENTRIES * detail / len(plans)),
        shlex.join(words.last.provenance.command),
    )
    return filled(
        "report",
        words=words,
        headline=answer.headline(words),
        featured=featured,
        groups=group_rows(featured, words, detail),
        notes=_notes(words),
        sheet=scene and Sheet.of(scene),
        credit=road_credit(words.problem.distance.description),
        panels=[_panel(*own, scene, words, most_rows, spreads) for own in zip(plans, mapped, strict=True)],
        directory=directory(plans, mapped, scene.view if scene else None, words.ruler, most_entries),
        sweep=(charts.sweep_chart(swept, plans, words), tables.sweep_tables(swept, words))
        if swept[1:]
        else None,
        command=printable(command, _LONGEST_COMMAND),
        command_is_cut=len(command) > _LONGEST_COMMAND,
    )


def _spreads(density: Density) -> Floats:
    low, high = np.quantile(density.rows(2000).points, [0.1, 0.9], axis=0)
    return np.asarray(high - low)


def _notes(words: Wording) -> list[str]:
    warnings = words.last.provenance.warnings
    if words.confidential and warnings:
        return [
            f"summary.json has {counted(len(warnings), 'warning')}, left out here since they may quote rows."
        ]
    more = [f"{len(warnings) - _MOST_NOTES:,} more notes are left out."] * (len(warnings) > _MOST_NOTES)
    return [printable(note, 1000) for note in warnings[:_MOST_NOTES]] + more


def _plans_to_draw(
    plans: Sequence[Solution], featured: Solution, most: int, most_sites: int
) -> list[Solution]:
    """The featured plan, and as many others, evenly spread, as leave room to list all their sites."""
    for count in range(min(most, len(plans)), 1, -1):
        chosen = {plans[index].k: plans[index] for index in charts.evenly(len(plans), count)}
        chosen[featured.k] = featured
        if sum(chosen) <= most_sites:
            return [chosen[k] for k in sorted(chosen)]
    return [featured]


def _panel(
    plan: Solution, mapped: MapPlan, scene: Scene | None, words: Wording, most_rows: int, spreads: Floats
) -> _Panel:
    sites = listed_sites(plan, mapped, most_rows)
    return _Panel(
        plan=plan,
        figures=answer.figures(plan, words),
        lead=answer.lead(plan, words),
        layers=None if scene is None else Layers.of(scene.overlay(mapped, sites.tolist()), scene.view.frame),
        marks_some=bool(mapped.marked.any()),
        sites=site_tables(plan, mapped, sites, words, spreads),
        levels=tables.service_table(plan, words),
        left_out=tables.left_out_table(plan, words),
        curve=charts.service_chart(plan, words),
        convergence=charts.convergence_chart(plan),
    )
