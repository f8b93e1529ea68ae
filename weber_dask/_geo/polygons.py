"""Users' polygons made into one valid shape, and the built-in land."""

from functools import cache
from typing import Any

import numpy as np
import shapely

from .._arrays import Floats, Mask
from .natural_earth import RESOLUTION_KM, areas

_KM_IN_A_DEGREE = 111.2
_LONGEST_EDGE = 270.0
"""Degrees of longitude. An edge that spans more is taken the short way, across the date line."""


def united(geometries: Any, *, on_earth: bool) -> Any:
    """All the polygons among some geometries as one MultiPolygon. On the earth it is cut at the date line."""
    polygons = _polygons(geometries)
    if on_earth and len(polygons):
        west, _, east, _ = shapely.bounds(polygons).T
        for index in np.flatnonzero(east - west > _LONGEST_EDGE):
            polygons[index] = _without_jumps(polygons[index])
    broken = ~shapely.is_valid(polygons)
    polygons[broken] = shapely.make_valid(polygons[broken], method="structure", keep_collapsed=False)
    shape = polygons[0] if len(polygons) == 1 else shapely.union_all(polygons)
    if on_earth and not shape.is_empty and max(map(abs, shape.bounds[::2])) > 180:
        turned = [
            shapely.transform(shape, lambda xy, turn=turn: xy + np.array([turn, 0]))
            for turn in (-360, 0, 360)
        ]  # type: ignore[misc]
        shape = shapely.union_all(shapely.intersection(turned, shapely.box(-180, -90, 180, 90)))
    return shapely.MultiPolygon(list(_polygons(shape)))


@cache
def land() -> Any:
    """Natural Earth's land without its lakes, in longitude and latitude."""
    pieces, lakes = areas("land").copy(), areas("lakes")
    piece_of, lake_of = shapely.STRtree(lakes).query(pieces)
    for piece in np.unique(piece_of):
        pieces[piece] = shapely.difference(
            pieces[piece], shapely.union_all(lakes[lake_of[piece_of == piece]])
        )
    return shapely.MultiPolygon(list(_polygons(pieces)))


def is_in_water(xy: Floats) -> Mask:
    """Whether each longitude and latitude is in the sea or a lake by more than the outline can be wrong."""
    points, margin = shapely.points(xy), RESOLUTION_KM / _KM_IN_A_DEGREE
    wet = np.ones(len(xy), dtype=bool)
    wet[shapely.STRtree(areas("land")).query(points, "dwithin", margin)[0]] = False
    inside, lakes = shapely.STRtree(areas("lakes")).query(points, "within")
    wet[inside] = shapely.distance(points[inside], shapely.boundary(areas("lakes")[lakes])) > margin
    return wet


def _polygons(geometries: Any) -> np.ndarray:
    parts = shapely.get_parts(shapely.get_parts(shapely.force_2d(geometries)))
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]


def _without_jumps(polygon: Any) -> Any:
    """The polygon with longitudes that run on past the date line."""
    outer, *holes = (_unwrapped(shapely.get_coordinates(ring)) for ring in shapely.get_rings(polygon))
    if outer[0, 0] != outer[-1, 0]:  # It goes round a pole, which closes it.
        pole = np.copysign(90, outer[:, 1].mean())
        outer = np.vstack([outer, [outer[-1, 0], pole], [outer[0, 0], pole]])
    west = outer[:, 0].min()
    return shapely.Polygon(
        outer, [hole + np.array([360 * np.ceil((west - hole[:, 0].min()) / 360), 0]) for hole in holes]
    )


def _unwrapped(ring: Floats) -> Floats:
    steps = np.diff(ring[:, 0])
    # An edge from −180 to 180 is the side of a map of the whole world.
    jumps = np.where((np.abs(steps) > _LONGEST_EDGE) & (np.abs(steps) != 360), np.sign(steps), 0)
    return np.column_stack([ring[:, 0] - 360 * np.append(0, np.cumsum(jumps)), ring[:, 1]])
