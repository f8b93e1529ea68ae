"""The report of a fit, an assignment or a sweep."""

import math
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from html import escape

import numpy as np

from ..._arrays import Floats
from ..._engine.locations import absolute, filesystem
from ..._model.solution import Solution
from ..._summaries.draws import Density
from . import answer, charts, drawing, tables
from .background import Background
from .columns import Table
from .directory import directory
from .document import MOST_ROWS, Layers, Sheet, fill_template, within_size_limit
from .map_plan import MapPlan, lasting_numbers, promised_distance
from .numbers import printable
from .scene import Scene, compose_scene, road_credit
from .site_table import listed_sites, profile_table, site_table
from .wording import Wording

_MOST_PLANS = 40
_MOST_SWEEP_ROWS = 500
_MOST_ENTRIES = 40_000
"""Of the search, for all the plans together."""
_MOST_GROUPS = 2000
_LONGEST_COMMAND = 50_000
_KM_IN_A_DEGREE = 111.2


@dataclass(frozen=True, repr=False)
class Report:
    """A page that needs no other file. It shows in a notebook, and `html` is its text."""

    html: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to a file or a URL."""
        system, inside = filesystem(absolute(path))
        system.pipe_file(inside, self.html.encode(errors="replace"))

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's styles and script cannot disturb the notebook.
        frame = 'title="Report" sandbox="allow-scripts" style="width:100%;height:720px;border:0"'
        return f'<iframe {frame} srcdoc="{escape(self.html)}"></iframe>'


@dataclass(frozen=True)
class _Panel:
    """The parts of the page that differ from one plan to the next."""

    plan: Solution
    figures: Sequence[answer.Figure]
    lead: Sequence[str]
    cautions: Sequence[str]
    layers: Layers | None
    marked: str
    """What the marked points on the map are; "" if there are none."""
    sites: Table
    levels: Table
    profile: Table | None
    costs: Table | None
    inbound: Table | None
    groups: Table | None
    breakdown: Table | None
    left_out: Table | None
    curve: charts.Chart
    convergence: charts.Chart | None


def render_report(
    solutions: Sequence[Solution], density: Density, background: Background | None = None
) -> str:
    """The page for one measured solution, or for the steps of a sweep."""
    solutions = [own.anonymous() if own.provenance.confidential else own for own in solutions]
    words = Wording([answer.with_traits(solution) for solution in solutions])
    background = background or Background.of_roads(words.problem.distance.description)
    return within_size_limit(partial(_render, words, density, background))


def _render(words: Wording, density: Density, background: Background | None, detail: float) -> str:
    featured, most_rows = words.featured(), math.ceil(MOST_ROWS * detail)
    plans = _plans_to_draw(words.plans, featured, math.ceil(_MOST_PLANS * detail), most_rows)
    scene, mapped = compose_scene(plans, lasting_numbers(plans), density, detail, background)
    steps = _finest_steps(words.last, scene, density)
    swept = [words.plans[index] for index in charts.evenly(len(words.plans), _MOST_SWEEP_ROWS)]
    most_entries, most_groups = (
        math.ceil(most * detail / len(plans)) for most in (_MOST_ENTRIES, _MOST_GROUPS)
    )
    command, is_sweep = shlex.join(words.last.provenance.command), len(swept) + len(words.unsolved) > 1
    return fill_template(
        "report",
        words=words,
        headline=answer.headline(words),
        featured=featured,
        sheet=scene and Sheet.of(scene),
        credit=road_credit(words.problem.distance.description),
        panels=[
            _panel(*own, scene, words, most_rows, most_groups, steps)
            for own in zip(plans, mapped, strict=True)
        ],
        directory=directory(plans, mapped, scene, words, most_entries, most_groups),
        trade_off=charts.sweep_chart(swept, plans, words) if swept[1:] else None,
        sweep=tables.sweep_table(swept, words) if is_sweep else None,
        command=printable(command, _LONGEST_COMMAND),
        command_is_cut=len(command) > _LONGEST_COMMAND,
    )


def _finest_steps(plan: Solution, scene: Scene | None, density: Density) -> Floats:
    """For each coordinate, about the least difference that the map draws."""
    if scene is None or not plan.problem.metric.centers_are_points:
        return np.ones(len(plan.columns))
    if scene.view.earth is not None and plan.is_geographic:
        return np.full(2, scene.view.frame.width / _KM_IN_A_DEGREE / drawing.FINEST_GRID)
    points = density.rows(2000).points
    low, high = np.quantile(points, [0.02, 0.98], axis=0)
    spreads = np.where(high > low, high - low, np.abs(points).max(axis=0))
    if plan.problem.scale is None:
        spreads[:] = (high - low).max() or spreads.max()
    return np.where(spreads > 0, spreads, 1.0) / drawing.FINEST_GRID


def _plans_to_draw(
    plans: Sequence[Solution], featured: Solution, most: int, most_sites: int
) -> list[Solution]:
    """The featured plan, and as many others, evenly spread, as leave room to list all their sites."""
    for count in range(min(most, len(plans)), 1, -1):
        chosen = [
            plans[index] for index in sorted({*charts.evenly(len(plans), count), plans.index(featured)})
        ]
        if sum(plan.k for plan in chosen) <= most_sites:
            return chosen
    return [featured]


def _panel(
    plan: Solution,
    mapped: MapPlan,
    scene: Scene | None,
    words: Wording,
    most_rows: int,
    most_groups: int,
    steps: Floats,
) -> _Panel:
    sites, reach = listed_sites(plan, mapped, most_rows), promised_distance(plan)
    marked = ["unserved"] * bool(plan.levels.n_outliers)
    if max(plan.levels.max_distance, plan.levels.max_backup_distance) > reach:
        limit = words.ruler.distance(reach)
        marked.append(
            f"beyond {limit}"
            if words.ruler.backup == 1
            else f"not within {limit} of {words.ruler.backup} sites"
        )
    marked = marked if plan.captured is None else ["mostly won by competitors"]
    layers = None if scene is None else Layers.of(scene.overlay(mapped, sites.tolist()), scene.view.frame)
    return _Panel(
        plan=plan,
        figures=answer.figures(plan, words),
        lead=answer.lead(plan, mapped.numbers[: plan.k], words),
        cautions=answer.cautions(plan, words),
        layers=layers,
        marked=" or ".join(marked),
        sites=site_table(plan, mapped, sites, words, steps),
        levels=tables.service_table(plan, words),
        profile=profile_table(plan, mapped, words),
        costs=tables.cost_table(plan),
        inbound=tables.inbound_table(plan, mapped, most_groups),
        groups=tables.group_table(plan, words, most_groups),
        breakdown=tables.breakdown_table(plan, words, most_groups),
        left_out=tables.left_out_table(plan, mapped, scene, words),
        curve=charts.service_chart(plan, words),
        convergence=charts.convergence_chart(plan),
    )
