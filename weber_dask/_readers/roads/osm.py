"""The roads of an OpenStreetMap file, with their barriers and turn restrictions."""

from array import array
from collections.abc import Iterator
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._errors import InputError
from ..._metrics.graph import components
from ..._metrics.road_map import RoadMap
from ..._metrics.road_turns import Turns
from ..._metrics.sphere import GreatCircle
from .. import limits
from . import tags as meaning
from .islands import with_parts
from .osm_file import ADVICE, OsmFile


class _Restriction(NamedTuple):
    is_only: bool
    """Whether the turn is the only one allowed, as against a banned one."""
    from_ways: list[int]
    via_node: int
    to_ways: list[int]


class _Ways(NamedTuple):
    ids: Indices
    """The nodes of one way after another."""
    sizes: Indices
    facts: Floats
    """For each way: its speeds along and against, a crossing's minutes, is_joinable and is_on_land."""
    places: dict[int, tuple[float, float]]
    """Of the nodes whose ways say where they are."""
    restricted: dict[int, list[int]]
    """The nodes of the ways that restrictions name."""


def read_osm(path: Path, mode: str, measure: str) -> RoadMap:
    """The roads that are open to `mode`, in minutes or kilometres."""
    try:
        roads = _roads(OsmFile(path), str(path), mode, measure)
    except (RuntimeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} cannot be read as OpenStreetMap data: {error}", parameter="roads"
        ) from error
    if roads is None:
        raise InputError(f"{path} has no roads on which to {mode} there and back.", parameter="roads")
    return roads


def _roads(file: OsmFile, name: str, mode: str, measure: str) -> RoadMap | None:
    barriers, restrictions = _barriers(file, mode), list(_restrictions(file, mode))
    ways = _read_ways(file, name, mode, {way for own in restrictions for way in own.from_ways + own.to_ways})
    ids, nodes = np.unique(ways.ids, return_inverse=True)
    places, owners = file.locate(ids, ways.places), np.repeat(np.arange(len(ways.sizes)), ways.sizes)
    follows = np.flatnonzero(owners[:-1] == owners[1:])
    one, other, owners = nodes[follows], nodes[follows + 1], owners[follows]
    forward, backward, minutes, is_joinable, is_on_land = ways.facts[owners].T
    lands = components(len(ids), one[is_on_land > 0], other[is_on_land > 0])

    # A clipped extract names nodes that it does not have. The way is then cut there.
    is_present = ~np.isnan(places[:, 0])
    if len(ids) and not is_present.any():
        raise InputError(
            f"{name} has roads but none of their nodes. From Overpass, ask for them with `out geom`.",
            parameter="roads",
        )
    is_whole = is_present[one] & is_present[other] & (one != other)
    vectors = GreatCircle(2).embed(np.nan_to_num(places))
    # Between the nodes of a road, the chord is the arc to within a millionth.
    kilometres = np.linalg.norm(vectors[one] - vectors[other], axis=1) * is_whole
    speeds = np.append(forward, backward)
    if not len(arcs := np.flatnonzero(speeds * np.tile(is_whole, 2))):
        return None
    stretches, pace = arcs % len(one), 1.0
    lengths = kilometres[stretches]
    if measure == "time":
        shares = lengths / np.maximum(np.bincount(owners, kilometres), 1e-12)[owners[stretches]]
        lengths = np.where(minutes[stretches] > 0, shares * minutes[stretches], 60 * lengths / speeds[arcs])
        pace = 60 / meaning.MODES[mode].other_speed

    used, ends = np.unique([np.append(one, other)[arcs], np.append(other, one)[arcs]], return_inverse=True)
    tails, heads = ends.reshape(2, -1).astype(np.int32)
    banned = _banned_turns(restrictions, ways.restricted, ids[used], tails, heads)
    turns = Turns(banned, np.flatnonzero(np.isin(ids[used], barriers)).astype(np.int32))
    roads = RoadMap(tails, heads, lengths, places[used], True, True, pace, junctions_only=True, turns=turns)
    return with_parts(roads, is_joinable[stretches] > 0, lands[used])


def _read_ways(file: OsmFile, name: str, mode: str, restricted_ids: set[int]) -> _Ways:
    ids, sizes, facts, places, restricted = array("q"), array("q"), array("d"), {}, {}
    for way in file.elements("way", ["highway", "route"]):
        tags = dict(way.tags)
        speeds, is_on_land = meaning.speeds(tags, mode), meaning.is_on_land(tags, mode)
        if not (any(speeds) or is_on_land):
            continue
        start = len(ids)
        for node in way.nodes:
            ids.append(node.ref)
            if node.location.valid():
                places[node.ref] = node.lat, node.lon
        sizes.append(len(ids) - start)
        facts.extend((*speeds, meaning.crossing_minutes(tags), meaning.is_joinable(tags), is_on_land))
        if way.id in restricted_ids:
            restricted[way.id] = ids[start:].tolist()
        limits.check_count(len(ids), limits.ROAD_EDGES, name, "stretches of road", ADVICE)
    return _Ways(np.array(ids), np.array(sizes), np.reshape(facts, (-1, 5)), places, restricted)


def _barriers(file: OsmFile, mode: str) -> list[int]:
    nodes = file.elements("node", ["barrier", *meaning.MODES[mode].access_keys])
    return [node.id for node in nodes if meaning.is_barrier(dict(node.tags), mode)]


def _restrictions(file: OsmFile, mode: str) -> Iterator[_Restriction]:
    """Those through a node."""
    keys = ["restriction", *(f"restriction:{key}" for key in meaning.MODES[mode].access_keys)]
    for relation in file.elements("relation", keys):
        from_ways, vias, to_ways = (
            [member.ref for member in relation.members if (member.type, member.role) == wanted]
            for wanted in (("w", "from"), ("n", "via"), ("w", "to"))
        )
        if len(vias) == 1 and (rule := meaning.turn_rule(dict(relation.tags), mode)):
            yield _Restriction(rule == "only", from_ways, vias[0], to_ways)


def _banned_turns(
    restrictions: list[_Restriction], ways: dict[int, list[int]], ids: Indices, tails: Labels, heads: Labels
) -> Labels:
    """Rows of three nodes. `ids` has OpenStreetMap's id for each node."""
    exits: dict[int, set[int]] = {own.via_node: set() for own in restrictions}
    leaving = np.isin(ids, list(exits))[tails]
    for via, onward in zip(ids[tails[leaving]].tolist(), ids[heads[leaving]].tolist(), strict=True):
        exits[via].add(onward)
    banned = []
    for own in restrictions:
        before, after = (
            _neighbours(own.via_node, [ways.get(way, []) for way in named])
            for named in (own.from_ways, own.to_ways)
        )
        turns = set(product(before, after))
        if own.from_ways == own.to_ways and not own.is_only:  # A U-turn, even if the way goes on.
            turns = {(node, node) for node in before}
        # A required turn that is not on the map, or is closed, would otherwise make a dead end.
        if own.is_only:
            turns = (
                set(product(before, exits[own.via_node] - after)) if after & exits[own.via_node] else set()
            )
        banned += [(first, own.via_node, last) for first, last in sorted(turns)]
    triples = np.array(banned, np.int64).reshape(-1, 3)
    return np.searchsorted(ids, triples[np.isin(triples, ids).all(axis=1)]).astype(np.int32)


def _neighbours(node: int, ways: list[list[int]]) -> set[int]:
    pairs = (pair for way in ways for pair in pairwise(way))
    return {other if one == node else one for one, other in pairs if node in (one, other)}
