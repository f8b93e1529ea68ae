"""Users' polygons made into one valid shape, and the built-in land."""

from functools import cache
from typing import Any

import numpy as np
import shapely
import shapely.affinity

from .._arrays import Floats, Mask
from .natural_earth import RESOLUTION_KM, areas

_KM_IN_A_DEGREE = 111.2
_LONGEST_EDGE = 270.0
"""Degrees of longitude. An edge that spans more is taken the short way, across the date line."""
_SEAM = 1e-6
"""Degrees. A vertex this near the date line is on it: files round the edge of their map."""
WORLD = shapely.box(-180, -90, 180, 90)


def united(geometries: Any, *, on_earth: bool) -> Any:
    """All the polygons among some geometries as one MultiPolygon. On the earth it is cut at the date line."""
    polygons = _polygons(geometries)
    if on_earth and len(polygons):
        west, _, east, _ = shapely.bounds(polygons).T
        for index in np.flatnonzero(east - west > _LONGEST_EDGE):
            polygons[index] = _without_jumps(polygons[index])
        polygons = shapely.transform(polygons, _onto_the_seam)
    polygons = _valid(polygons)
    shape = shapely.multipolygons(_polygons(polygons)) or shapely.MultiPolygon()
    if not shape.is_valid:  # Parts touch or overlap.
        shape = shapely.union_all(polygons)
    return shapely.MultiPolygon(list(_polygons(_cut_at_the_date_line(shape) if on_earth else shape)))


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


def _valid(polygons: np.ndarray) -> np.ndarray:
    broken = ~shapely.is_valid(polygons)
    polygons[broken] = shapely.make_valid(polygons[broken], method="structure", keep_collapsed=False)
    return polygons


def _onto_the_seam(xy: Floats) -> Floats:
    x, y = xy.T
    return np.column_stack([np.where(np.abs(np.abs(x) - 180) < _SEAM, np.round(x), x), y])


def _cut_at_the_date_line(shape: Any) -> Any:
    if shape.is_empty or max(map(abs, shape.bounds[::2])) <= 180:
        return shape
    turned = [shapely.affinity.translate(shape, turn) for turn in (-360, 0, 360)]
    return shapely.union_all(_polygons(shapely.intersection(turned, WORLD)))


def _without_jumps(polygon: Any) -> Any:
    """The polygon cut at the date line, where its edges jump across it."""
    outer, *holes = (_enclosed(shapely.get_coordinates(ring)) for ring in shapely.get_rings(polygon))
    return shapely.difference(outer, shapely.union_all(holes)) if holes else outer


def _enclosed(ring: Floats) -> Any:
    ring = _unwrapped(ring)
    if turn := ring[-1, 0] - ring[0, 0]:
        # It goes round a pole, which closes it. Three laps leave no crack where it starts.
        pole = np.copysign(90, ring[:, 1].mean())
        laps = np.vstack([ring[:-1] + np.array([lap * turn, 0]) for lap in (-1, 0, 1)])
        ring = np.vstack([laps, [laps[-1, 0], pole], [laps[0, 0], pole]])
    return _cut_at_the_date_line(_valid(np.array([shapely.Polygon(ring)]))[0])


def _unwrapped(ring: Floats) -> Floats:
    steps = np.diff(ring[:, 0])
    # An edge from −180 to 180 is the side of a map of the whole world.
    jumps = np.where((np.abs(steps) > _LONGEST_EDGE) & (np.abs(steps) != 360), np.sign(steps), 0)
    return np.column_stack([ring[:, 0] - 360 * np.append(0, np.cumsum(jumps)), ring[:, 1]])
