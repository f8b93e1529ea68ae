"""What a page's search box can find: named rows, public towns and groups, each with its site in each plan."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices
from ..._model.solution import Solution
from ..._phrases import counted
from ..place_names import NEAR_KM, Towns, public_towns
from .answer import places_left_out
from .map_plan import MapPlan, MapSample, served
from .numbers import printable
from .scene import Scene
from .tables import heaviest_groups
from .wording import Wording

_MOST_TOWNS = 4000
_SAME_TOWN_KM = 5.0


def directory(
    plans: Sequence[Solution],
    mapped: Sequence[MapPlan],
    scene: Scene | None,
    words: Wording,
    most: int,
    most_groups: int,
) -> dict[str, Any]:
    """JSON for the page's script.

    A place is [name, region, whether it has demand, x, y], and its entry in a plan [place, site, remark]. A
    group is [name, sites, left, bottom, right, top]. Positions are fractions of the map's frame.
    """
    places: dict[tuple[Any, ...], int] = {}
    entries, groups = {}, {}
    towns, positions = (
        scene.towns(min(most, _MOST_TOWNS)) if scene else (np.empty(0, np.int64), np.empty((0, 2)))
    )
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
            for group in heaviest_groups(plan, most_groups)
        ]
    return {
        "places": list(places),
        "plans": entries,
        "groups": groups,
        "scope": _scope(plans, words, len(towns), most),
    }


def _named_rows(
    plan: Solution, drawn: MapPlan, scene: Scene | None, words: Wording, most: int
) -> list[tuple[tuple[Any, ...], int | None, str]]:
    if (places := plan.places) is None:
        return []
    # The page names the worst-served row, so the search must find it, however light it is.
    rows = np.union1d(np.arange(len(places.names))[:most], np.argsort(-places.distances)[:1]).tolist()
    names, left_out = [places.names[row] for row in rows], set(places_left_out(plan))
    positions: list[Any] = [()] * len(rows)
    if scene is not None and scene.view.kind in ("earth", "plane"):
        positions = np.nan_to_num(scene.view.fractions(places.points[rows]), nan=-1).round(4).tolist()
    entries = []
    for row, name, region, at in zip(
        rows, names, _regions(names, places.points[rows], scene), positions, strict=True
    ):
        site = None if places.labels[row] < 0 else int(drawn.numbers[places.labels[row]])
        remark = words.ruler.distance(places.distances[row]) + ", too far" * (
            row in left_out and site is not None
        )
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
    held += ["the groups"] * bool(heaviest_groups(plans[0], 1))
    if (places := plans[0].places) is not None:
        count, named = min(len(places.names), most), places.n_named
        which = "largest" if words.weight_name else "first"
        is_whole = named is not None and count >= named
        held.append(f"all {counted(count, 'named row')}" if is_whole else f"the {count:,} {which} named rows")
    return f"The search holds {', '.join(held)}."
