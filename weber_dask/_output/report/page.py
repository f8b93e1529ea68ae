"""The report: one HTML file that needs nothing else."""

import base64
import hashlib
import math
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from html import escape
from importlib import resources

import jinja2
import numpy as np

from ..._engine.locations import absolute, filesystem
from ..._model.solution import Solution
from ..._summaries.density import Density
from ..._version import __version__
from . import charts, drawing, svg, tables
from .drawing import Dots
from .scene import Overlay, Scene
from .wording import Wording, featured_plan, printable

SIZE_LIMIT = 2_900_000
"""In bytes of UTF-8."""
_MOST_ROWS = 2500
_MOST_PLANS = 40
_MOST_SWEEP_ROWS = 500
_MOST_UNLISTED = 50_000
_MOST_NOTES = 20
_LONGEST_COMMAND = 50_000


@dataclass(frozen=True)
class _Marker:
    site: int
    x: float
    y: float
    color: str
    existing: bool
    outside: bool


@dataclass(frozen=True)
class _Panel:
    """The parts of the page that differ from one plan to the next."""

    plan: Solution
    tints: Sequence[svg.Path]
    territories: Sequence[svg.Path]
    dots: Sequence[svg.Path]
    markers: Sequence[_Marker]
    marker_size: float
    numbered: bool
    caption: str
    sites: tables.Table
    levels: tables.Table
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
    """The page for measured solutions. It shows less detail, and says so, to keep within `SIZE_LIMIT`."""
    words, detail = Wording(solutions, density, is_sweep=is_sweep), 1.0
    # Every part that can grow is either cut to a fixed length or shrinks with `detail`, so this ends.
    while (size := len((page := _render(words, detail)).encode())) > SIZE_LIMIT:
        detail *= 0.8 * SIZE_LIMIT / size
    return page


def _render(words: Wording, detail: float) -> str:
    featured, provenance = featured_plan(words.plans), words.last.provenance
    most_rows = math.ceil(_MOST_ROWS * detail)
    plans = _plans_to_draw(words.plans, featured, math.ceil(_MOST_PLANS * detail), most_rows)
    scene = Scene(
        words.density,
        [plan.assignment for plan in plans],
        [printable(name) for name in words.columns[:2]],
        crs=provenance.crs,
        detail=detail,
    )
    frame = scene.view.frame
    swept = [words.plans[index] for index in charts.evenly(len(words.plans), _MOST_SWEEP_ROWS)]
    notes = [printable(note, 1000) for note in provenance.warnings[:_MOST_NOTES]]
    if len(provenance.warnings) > _MOST_NOTES:
        notes.append(f"{len(provenance.warnings) - _MOST_NOTES:,} more notes are left out.")
    command = shlex.join(provenance.command)
    script = _asset("report.js")
    return _template().render(
        words=words,
        featured=featured,
        notes=notes,
        scene=scene,
        box=(svg.UNITS, svg.height_of(frame)),
        shared=svg.paths([*scene.view.backdrop, *scene.demand], frame),
        panels=[_panel(plan, scene, words, most_rows, detail) for plan in plans],
        sweep=(charts.sweep_chart(swept, plans, words), tables.sweep_table(swept, words))
        if swept[1:]
        else None,
        command=printable(command, _LONGEST_COMMAND),
        command_is_cut=len(command) > _LONGEST_COMMAND,
        drawing=drawing,
        version=__version__,
        style=_asset("report.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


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


def _panel(plan: Solution, scene: Scene, words: Wording, most_rows: int, detail: float) -> _Panel:
    frame, overlay = scene.view.frame, scene.overlay(plan.assignment, plan.n_fixed)
    table = tables.site_table(plan, words, most_rows)
    fractions = frame.fractions(overlay.sites[list(table.keys)]).round(5).tolist()
    unlisted, remark = _unlisted_sites(overlay, table.keys, math.ceil(_MOST_UNLISTED * detail))
    return _Panel(
        plan=plan,
        tints=svg.paths(overlay.tints, frame),
        territories=svg.paths(overlay.territories, frame),
        dots=svg.paths([*overlay.demand, *unlisted], frame),
        markers=[
            _Marker(site, x, y, overlay.colors[site], site < plan.n_fixed, bool(overlay.outside[site]))
            for site, (x, y) in zip(table.keys, fractions, strict=True)
        ],
        marker_size=round(2 * overlay.radius, 1),
        numbered=overlay.numbered,
        caption=f"{overlay.caption} {remark}".strip(),
        sites=table,
        levels=tables.service_table(plan, words),
        curve=charts.service_chart(plan, words),
        convergence=charts.convergence_chart(plan, words.penalty),
    )


def _unlisted_sites(overlay: Overlay, listed: Sequence[int], most: int) -> tuple[list[Dots], str]:
    """Sites that have no row in the table, as plain dots, and a remark if even those are too many."""
    sites = np.setdiff1d(np.flatnonzero(~overlay.outside), listed)
    drawn = sites[charts.evenly(len(sites), most)]
    colors = np.array([overlay.colors[site] for site in drawn.tolist()])
    dots = [Dots(overlay.sites[drawn[colors == color]], overlay.radius, color) for color in sorted({*colors})]
    return dots, f"{len(sites) - most:,} sites are not drawn." if len(sites) > most else ""


@cache
def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html.jinja")
