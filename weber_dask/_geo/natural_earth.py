"""Natural Earth's land, lakes and borders at 1:50 million, in (longitude, latitude) order.

The file is TopoJSON: each stretch of outline is stored once, as an arc, and a ring is a list of arcs.
"""

import json
from functools import cache
from importlib import resources
from itertools import chain
from typing import Any, Literal

import numpy as np
import shapely

from .._arrays import Floats

CREDIT = "Natural Earth (public domain)"
RESOLUTION_DEGREES = 0.036
"""Vertices lie on a grid of this much longitude by half as much latitude: 4 km by 2 km at the equator."""


@cache
def areas(layer: Literal["land", "lakes"]) -> np.ndarray:
    """Valid Shapely polygons between longitudes -180 and 180. The land includes its lakes."""
    polygons = mend(np.array([_polygon(rings) for rings in _polygons(layer)]))
    west, _, east, _ = shapely.bounds(polygons).T
    crossing = (west < -180) | (east > 180)
    pieces = [
        shapely.transform(polygon, lambda xy, turn=turn: xy + np.array([turn, 0.0]))  # type: ignore[misc]
        for polygon in polygons[crossing]
        for turn in (-360, 0, 360)
    ]
    cut = shapely.intersection(pieces, shapely.box(-180, -90, 180, 90))
    parts = shapely.get_parts(np.append(polygons[~crossing], cut))
    return parts[shapely.area(parts) > 0]


@cache
def borders(layer: Literal["countries", "subunits"]) -> np.ndarray:
    """The Shapely lines that two countries, or two states of a large country, share."""
    arcs = np.fromiter(chain.from_iterable(chain.from_iterable(_polygons(layer))), dtype=np.int64)
    uses = np.bincount(np.where(arcs < 0, ~arcs, arcs))
    return np.array([shapely.LineString(_arcs()[arc]) for arc in np.flatnonzero(uses > 1)])


def mend(polygons: np.ndarray) -> np.ndarray:
    """Make the polygons valid, in place. Parts with no area are dropped."""
    broken = ~shapely.is_valid(polygons)
    polygons[broken] = shapely.make_valid(polygons[broken], method="structure", keep_collapsed=False)
    return polygons


def _polygon(rings: list[list[int]]) -> shapely.Polygon:
    # The file has the rings in any order: the Caspian Sea comes before the coast of Eurasia.
    outer, *holes = sorted(map(_ring, rings), key=lambda xy: -np.ptp(xy[:, 0]))
    if abs(outer[-1, 0] - outer[0, 0]) > 180:
        # Antarctica's coast goes right round the earth, and the pole closes it.
        outer = np.vstack([outer, [outer[-1, 0], -90], [outer[0, 0], -90]])
    middle = (outer[:, 0].min() + outer[:, 0].max()) / 2
    turns = [np.array([360 * round((middle - hole[0, 0]) / 360), 0]) for hole in holes]
    return shapely.Polygon(outer, [hole + turn for hole, turn in zip(holes, turns, strict=True)])


def _ring(arcs: list[int]) -> Floats:
    """Its longitudes run on past the date line, without a jump. Arc ~i is arc i backwards."""
    xy = np.concatenate([_arcs()[arc] if arc >= 0 else _arcs()[~arc][::-1] for arc in arcs])
    xy[1:, 0] -= 360 * np.cumsum(np.rint(np.diff(xy[:, 0]) / 360))
    return np.pad(xy, ((0, 4 - len(xy)), (0, 0)), mode="edge") if len(xy) < 4 else xy


def _polygons(layer: str) -> list[list[list[int]]]:
    return [
        rings
        for geometry in _topology()["objects"][layer]["geometries"]
        for rings in (geometry["arcs"] if geometry["type"] == "MultiPolygon" else [geometry["arcs"]])
        if rings
    ]


@cache
def _arcs() -> list[Floats]:
    """An arc is stored as steps on a grid of whole numbers, the first of them from the grid's origin."""
    scale, origin = (np.array(_topology()["transform"][key]) for key in ("scale", "translate"))
    return [np.cumsum(steps, axis=0) * scale + origin for steps in _topology()["arcs"]]


@cache
def _topology() -> dict[str, Any]:
    return json.loads((resources.files(__package__) / "natural_earth_50m.topojson").read_bytes())
