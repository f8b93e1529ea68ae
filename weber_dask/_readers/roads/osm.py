"""The roads of an OpenStreetMap file, with their barriers and turn restrictions."""

import re
import zlib
from array import array
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._errors import InputError
from ..._metrics.graph import components
from ..._metrics.road_map import RoadMap, Turns
from ..._metrics.sphere import GreatCircle
from .. import limits
from ..files import File
from ..remarks import require_extra
from . import tags as meaning
from .islands import with_parts

_ADVICE = "Cut out the area that you need, as with `osmium extract`."

_SUFFIXES = {".pbf": "pbf", ".osm": "osm", ".o5m": "o5m", ".opl": "opl"}
_COMPRESSIONS = {"gzip": ".gz", "bz2": ".bz2"}
_DAMAGE = OSError, EOFError, zlib.error  # The file's reader will say what is wrong with it.
_BLOCK_BYTES = 1 << 22
_DELETED = re.compile(rb"""<(node|way|relation)\s[^<]*?\b(?:action=["']delete|visible=["']false)["'][^<]*""")
_ID = re.compile(rb"""\sid=["'](-?\d+)""")
# Overpass adds the shapes of a relation's members, and centres, which osmium refuses.
_EXTRAS = re.compile(rb"<center [^>]*>|<nd lat=[^>]*>|<nd/>")
_FAILURE = re.compile(rb"<remark>\s*([^<]*error[^<]*)|<error>\s*([^<]*)")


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


def osm_format(path: Path) -> str | None:
    """The format as osmium names it, by the content or else the name. None if it is some other file."""
    named = _SUFFIXES.get(Path(path.name.lower().removesuffix(".gz").removesuffix(".bz2")).suffix)
    if not path.is_file():
        return named
    file, start = File(str(path), str(path)), b""
    if (packing := file.packing()) is None or packing in _COMPRESSIONS:
        with suppress(*_DAMAGE):
            start = file.start
    if re.search(rb'"osm3s"\s*:', start):
        raise InputError(f"{path} is Overpass's JSON. Ask it for XML, with [out:xml].", parameter="roads")
    found = "pbf" if b"OSMHeader" in start[:32] else "osm" if re.search(rb"<osm[\s>]", start) else named
    return found and found + _COMPRESSIONS.get(packing or "", "")


class OsmFile:
    def __init__(self, path: Path) -> None:
        require_extra("osmium", "roads", f"Reading {path}")
        import osmium

        if not path.is_file():
            raise FileNotFoundError(f"There is no file {path}.")
        if (kind := osm_format(path)) is None:
            raise InputError(f"{path} is no OpenStreetMap file, such as an .osm.pbf.", parameter="roads")
        if kind == "pbf":
            limits.check_count(path.stat().st_size, limits.PBF_BYTES, str(path), "bytes", _ADVICE)
        self._osmium = osmium
        self._file: Any = osmium.io.File(str(path.resolve()), kind)
        self._index = osmium.index.create_map("flex_mem")
        self._locator = osmium.NodeLocationsForWays(self._index)
        self._locator.ignore_errors()
        self._deleted: dict[str, set[int]] = {"node": set(), "way": set(), "relation": set()}
        if kind.startswith("osm"):
            self._read_marks(path)

    def _read_marks(self, path: Path) -> None:
        """Find what osmium passes over in XML: an editor's deletions, and a server's word that it gave up."""
        has_extras = False
        with suppress(*_DAMAGE), File(str(path), str(path)).unpacked() as stream:
            while text := stream.read(_BLOCK_BYTES) + stream.readline():
                if (b"<remark>" in text or b"<error>" in text) and (failure := _FAILURE.search(text)):
                    said = (failure[1] or failure[2]).decode(errors="replace").strip()[:200]
                    raise InputError(
                        f"{path} is incomplete, as the server that made it says: {said!r}. Fetch it again.",
                        parameter="roads",
                    )
                if b"delete" in text or b"false" in text:
                    for element in _DELETED.finditer(text):
                        self._deleted[element[1].decode()].update(map(int, _ID.findall(element[0])))
                has_extras |= b"</member>" in text or b"<center " in text
            if has_extras:
                stream.seek(0)
                self._file = self._osmium.io.FileBuffer(_EXTRAS.sub(b"", stream.read()), "osm")

    def elements(self, kind: str, keys: Sequence[str]) -> Iterator[Any]:
        """Each "node", "way" or "relation" that has one of the keys, if any. It is valid until the next."""
        found: Any = self._osmium.FileProcessor(self._file, getattr(self._osmium.osm, kind.upper()))
        found = found.with_filter(self._locator) if kind == "node" and keys else found
        found = found.with_filter(self._osmium.filter.KeyFilter(*keys)) if keys else found
        return (own for own in found if own.visible and own.id not in self._deleted[kind])

    def locate(self, ids: Indices, known: dict[int, tuple[float, float]]) -> Floats:
        """The latitude and longitude of nodes, or NaN. `known` has those that the ways themselves gave.

        Call it after `elements` has read the nodes, which notes where all of them are.
        """
        # The locator sorts its index when it meets a way.
        with self._osmium.io.Reader(self._osmium.io.FileBuffer(b"w1 Nn1\n", "opl")) as way:
            self._osmium.apply(way, self._locator)
        # New nodes have negative ids until they are uploaded, and osmium's index takes none of them.
        new = {}
        if len(ids) and ids.min() < 0:
            new = {node.id: node.location for node in self.elements("node", ()) if node.id < 0}
        places = np.full((len(ids), 2), np.nan)
        for row, number in enumerate(ids.tolist()):
            try:
                location = new[number] if number < 0 else self._index.get(number)
            except KeyError:
                places[row] = known.get(number, np.nan)
            else:
                if location.valid() and number not in self._deleted["node"]:
                    places[row] = location.lat, location.lon
        return places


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
        limits.check_count(len(ids), limits.ROAD_EDGES, name, "stretches of road", _ADVICE)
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
