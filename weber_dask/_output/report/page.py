"""The report of a fit, an assignment or a sweep, and what its search box can find."""

import math
import os
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices
from ..._engine.locations import absolute, filesystem
from ..._model.solution import Solution
from ..._phrases import counted
from ..._summaries.draws import Density
from ..place_names import NEAR_KM, Towns, public_towns
from . import answer, charts, drawing, tables
from .background import Background
from .document import MOST_ROWS, fill_template, within_size_limit
from .map_plan import MapPlan, MapSample, lasting_numbers, promised_distance, served
from .numbers import Ruler, printable
from .scene import Scene, compose_scene, road_credit
from .wording import Wording

_MOST_PLANS = 40
_MOST_SWEEP_ROWS = 500
_MOST_ENTRIES = 40_000
"""Of the search, for all the plans together."""
_MOST_GROUPS = 2000
_LONGEST_COMMAND = 50_000
_MOST_TOWNS = 4000
_SAME_TOWN_KM = 5.0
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

    def panel(plan: Solution, drawn: MapPlan, words: Wording) -> dict[str, Any]:
        """The parts of the page that differ from one plan to the next."""
        sites = tables.listed_sites(plan, drawn, most_rows)
        return {
            "plan": plan,
            "figures": answer.figures(plan, words),
            "lead": answer.lead(plan, drawn.numbers[: plan.k], words),
            "cautions": answer.cautions(plan, words),
            "overlay": scene and scene.overlay(drawn, sites.tolist()),
            "marked": _marked_demand(plan, words.ruler),
            "sites": tables.site_table(plan, drawn, sites, words, steps),
            "levels": tables.service_table(plan, words),
            "profile": tables.profile_table(plan, drawn, words),
            "costs": tables.cost_table(plan),
            "inbound": tables.inbound_table(plan, drawn, most_groups),
            "groups": tables.group_table(plan, words, most_groups),
            "breakdown": tables.breakdown_table(plan, words, most_groups),
            "left_out": tables.left_out_table(plan, drawn, scene, words),
            "curve": charts.service_chart(plan, words),
            "convergence": charts.convergence_chart(plan),
        }

    return fill_template(
        "report",
        words=words,
        headline=answer.headline(words),
        featured=featured,
        scene=scene,
        credit=road_credit(words.problem.distance.description),
        panels=list(map(panel, plans, mapped, map(words.of_step, plans))),
        directory=_search_index(plans, mapped, scene, words, most_entries, most_groups),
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


def _marked_demand(plan: Solution, ruler: Ruler) -> str:
    """What the marked points on the map are; "" if there are none."""
    if plan.captured is not None:
        return "mostly won by competitors"
    kinds, reach = ["unserved"] * bool(plan.levels.n_outliers), promised_distance(plan)
    if max(plan.levels.max_distance, plan.levels.max_backup_distance) > reach:
        limit = ruler.distance(reach)
        kinds.append(
            f"beyond {limit}" if ruler.backup == 1 else f"not within {limit} of {ruler.backup} sites"
        )
    return " or ".join(kinds)


def _search_index(
    plans: Sequence[Solution],
    mapped: Sequence[MapPlan],
    scene: Scene | None,
    words: Wording,
    most: int,
    most_groups: int,
) -> dict[str, Any]:
    """JSON for the search box: named rows, public towns and groups, each with its site in each plan.

    A place is [name, region, whether it has demand, x, y], and its entry in a plan [place, site, remark]. A
    group is [name, sites, left, bottom, right, top]. Positions are fractions of the map's frame.
    """
    places: dict[tuple[Any, ...], int] = {}
    entries, groups = {}, {}
    towns, positions = scene.towns if scene else (np.empty(0, np.int64), np.empty((0, 2)))
    towns, positions = towns[: min(most, _MOST_TOWNS)], positions[: min(most, _MOST_TOWNS)]
    listed = _town_places(towns, positions, scene, plans[0])
    for plan, drawn in zip(plans, mapped, strict=True):
        own = _named_rows(plan, drawn, scene, words, most)
        named = {place[0] for place, *_ in own}
        sites = _sites_of(positions, drawn, scene, words)
        own += [(place, *site) for place, site in zip(listed, sites, strict=True) if place[0] not in named]
        entries[words.key_of(plan)] = [[places.setdefault(place, len(places)), *site] for place, *site in own]
        groups[words.key_of(plan)] = [
            [printable(group.name, 60), drawn.numbers[group.numbers].tolist()]
            + (scene.bounds(drawn, group.numbers) if scene else [])
            for group in tables.heaviest_groups(plan, most_groups)
        ]
    scope = _scope(plans, words, len(towns), most)
    return {"places": list(places), "plans": entries, "groups": groups, "scope": scope}


def _named_rows(
    plan: Solution, drawn: MapPlan, scene: Scene | None, words: Wording, most: int
) -> list[tuple[tuple[Any, ...], int | None, str]]:
    if (places := plan.places) is None:
        return []
    # The page names the worst-served row, so the search must find it, however light it is.
    rows = np.union1d(np.arange(len(places.names))[:most], np.argsort(-places.distances)[:1]).tolist()
    names, left_out = [places.names[row] for row in rows], set(answer.places_left_out(plan))
    positions: list[Any] = [()] * len(rows)
    if scene is not None and scene.view.kind in ("earth", "plane"):
        positions = np.nan_to_num(scene.view.fractions(places.points[rows]), nan=-1).round(4).tolist()
    entries, regions = [], _regions(names, places.points[rows], scene)
    for row, name, region, at in zip(rows, names, regions, positions, strict=True):
        site = None if places.labels[row] < 0 else int(drawn.numbers[places.labels[row]])
        is_too_far = row in left_out and site is not None
        remark = words.ruler.distance(places.distances[row]) + ", too far" * is_too_far
        entries.append(((printable(name, 60), region, 1, *at), site, remark))
    return entries


def _regions(names: Sequence[str], points: Floats, scene: Scene | None) -> list[str]:
    """What tells apart the rows that share a name: the state of that town, or else a town close by."""
    regions, counts = [""] * len(names), Counter(names)
    if scene is None or scene.view.earth is None:
        return regions
    rows = [row for row, name in enumerate(names) if counts[name] > 1 and np.isfinite(points[row]).all()]
    towns = public_towns()
    apart, nearest = towns.nearest(scene.space.in_degrees(points[rows]))
    for row, length, town in zip(rows, apart[:, 0], nearest[:, 0], strict=True):
        name, region = towns.names[town], towns.regions[town]
        is_same = name == names[row] and length <= _SAME_TOWN_KM
        regions[row] = (
            region if is_same else f"{'near' if length <= NEAR_KM else 'some way from'} {name}, {region}"
        )
    return regions


def _town_places(
    towns: Indices, positions: Floats, scene: Scene | None, plan: Solution
) -> list[tuple[Any, ...]]:
    if scene is None or not len(towns):
        return []
    public, has_demand = public_towns(), np.zeros(len(towns), bool)
    # Named rows say better than towns do whom a site serves.
    if plan.places is None and len(places := scene.space.in_degrees(scene.sample.points)):
        demand = Towns([""] * len(places), places, np.ones(len(places)))
        has_demand = demand.nearest(public.places[towns])[0][:, 0] <= _SAME_TOWN_KM
    return [
        (public.names[town], public.regions[town], int(has), *at)
        for town, has, at in zip(towns.tolist(), has_demand, positions.round(4).tolist(), strict=True)
    ]


def _sites_of(
    positions: Floats, plan: MapPlan, scene: Scene | None, words: Wording
) -> list[tuple[int | None, str]]:
    """The site that would serve each position of the map, and from how far, if the plan has such a rule."""
    if scene is None or scene.view.locate is None or plan.rule is None or not len(positions):
        return [(None, "")] * len(positions)
    points = np.nan_to_num(scene.view.locate(scene.view.frame.positions(positions)))
    ones = np.ones(len(points))
    labels, distances = served(plan.rule, MapSample(np.full(len(points), -1), points, ones, ones))
    return [
        (None if label < 0 else int(plan.numbers[label]), words.ruler.distance(distance))
        for label, distance in zip(labels, distances, strict=True)
    ]


def _scope(plans: Sequence[Solution], words: Wording, n_towns: int, most: int) -> str:
    held = [f"the {words.site}s"] + [f"{counted(n_towns, 'town')} on the map"] * bool(n_towns)
    held += ["the groups"] * bool(tables.heaviest_groups(plans[0], 1))
    if (places := plans[0].places) is not None:
        count, named = min(len(places.names), most), places.n_named
        which = "largest" if words.weight_name else "first"
        is_whole = named is not None and count >= named
        held.append(f"all {counted(count, 'named row')}" if is_whole else f"the {count:,} {which} named rows")
    return f"The search holds {', '.join(held)}."
