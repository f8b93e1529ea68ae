"""The roads of an OpenStreetMap file, through pyosmium."""

from array import array
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._metrics.road_map import RoadMap
from ..._metrics.sphere import GreatCircle
from .. import limits
from .tags import MODES, speeds

SUFFIXES = (".pbf", ".osm", ".osm.gz", ".osm.bz2", ".o5m", ".opl")
_ADVICE = "Cut out the area that you need, as with `osmium extract`."


def read_osm(path: Path, mode: str, measure: str) -> RoadMap:
    """The largest connected part of the roads that are open to `mode`, in minutes or kilometres."""
    ids, coordinates, forward, backward = _read_ways(path, mode)
    _, firsts, nodes = np.unique(ids, return_index=True, return_inverse=True)
    vectors = GreatCircle(2).embed(coordinates)
    # Between the nodes of a road, the chord is the arc to within a millionth.
    kilometres = np.tile(np.linalg.norm(np.diff(vectors, axis=0), axis=1), 2)
    tails, heads = np.append(nodes[:-1], nodes[1:]), np.append(nodes[1:], nodes[:-1])
    speed = np.append(forward[1:], backward[1:])
    arcs = np.flatnonzero(speed)
    lengths, pace = kilometres[arcs], 1.0
    if measure == "time":
        lengths, pace = 60 * lengths / speed[arcs], 60 / MODES[mode].other_speed
    if len(arcs):
        ends = tails[arcs].astype(np.int32), heads[arcs].astype(np.int32)
        roads = RoadMap(
            *ends, lengths, coordinates[firsts], True, True, pace, junctions_only=True
        ).connected()
        if len(roads.tails):
            return roads
    raise InputError(f"{path} has no roads on which to {mode} there and back.", parameter="roads")


def _read_ways(path: Path, mode: str) -> tuple[Any, Any, Any, Any]:
    """The nodes of one way after another: id, place, and the speeds from and to the node before, or 0."""
    ids, coordinates, both_speeds = array("q"), array("d"), array("d")
    try:
        for way in _highways(path):
            own, joined = speeds(dict(way.tags), mode), False
            for node in way.nodes if any(own) else ():
                # A clipped extract names nodes that it does not have. The way is then cut there.
                if present := node.location.valid():
                    ids.append(node.ref)
                    coordinates.extend((node.lat, node.lon))
                    both_speeds.extend(own if joined else (0.0, 0.0))
                joined = present
            limits.check_count(len(ids), limits.ROAD_EDGES, str(path), "stretches of road", _ADVICE)
    except (RuntimeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} cannot be read as OpenStreetMap data: {error}", parameter="roads"
        ) from error
    forward, backward = np.reshape(both_speeds, (-1, 2)).T
    return np.array(ids), np.reshape(coordinates, (-1, 2)), forward, backward


def _highways(path: Path) -> Any:
    try:
        import osmium
    except ImportError:
        raise InputError(
            f"Reading {path} needs pyosmium: pip install 'weber-dask[roads]'.", parameter="roads"
        ) from None
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    if path.suffix.lower() == ".pbf":
        limits.check_count(path.stat().st_size, limits.PBF_BYTES, str(path), "bytes", _ADVICE)
    # Nodes are read first and by themselves, since some exports put the ways before them.
    places = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    places.ignore_errors()
    with osmium.io.Reader(path.resolve(), osmium.osm.NODE) as nodes:
        osmium.apply(nodes, places)
    ways = osmium.FileProcessor(path.resolve(), osmium.osm.WAY)
    yield from ways.with_filter(osmium.filter.KeyFilter("highway")).with_filter(places)
