"""Where new centres are allowed: users' polygons as one valid shape in any reference system, and the land."""

import threading
from functools import cache, cached_property
from typing import Any

import numpy as np
import shapely
import shapely.affinity

from .._arrays import Floats, Mask
from .._crs import WGS84, convert_xy, is_geographic, needs_conversion
from .natural_earth import RESOLUTION_DEGREES, areas, mend
from .shapes import LONGEST_EDGE, has_bad_numbers, unwrap

_SEAM = 1e-6
"""Degrees. A vertex this near the date line is on it: files round the edge of their map."""
_PIECES = 200
"""A straight edge bends in another system, so none is left longer than one such piece of the whole."""
_LONGEST_DEGREES = 0.1
_HALVES = (shapely.box(-180, -90, 2, 90), shapely.box(-2, -90, 182, 90))
"""They overlap, so that no crack is left where a plane joins the two sides of the date line."""
WORLD = shapely.box(-180, -90, 180, 90)
_AROUND = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16).view(float).reshape(-1, 2)
"""Directions in which to step off a border."""
_STEPS = (1e-13, 1e-11, 1e-9, 1e-7)
"""Lengths of that step, as shares of the size of the coordinates."""
_lock = threading.RLock()
"""A prepared shape builds its index on use, and two threads in it corrupt memory. Areas share the land."""


class Area:
    """What lies in `region` and outside `avoid`, their borders included. Either may be None.

    They are valid Shapely polygons in x, y order. If `on_earth`, that is longitude from −180 to 180 and then
    latitude, while places come as they do everywhere else, latitude first.
    """

    def __init__(self, region: Any, avoid: Any, *, on_earth: bool) -> None:
        if on_earth and region is None:
            region = WORLD  # The edges of the map are no border of what is avoided.
        self.on_earth, self._is_outside = on_earth, region is None
        self._shape = (
            avoid if region is None else region if avoid is None else shapely.difference(region, avoid)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("on_earth", "_is_outside", "_shape")}

    @property
    def is_empty(self) -> bool:
        return bool(self._shape.is_empty) and not self._is_outside

    def contains(self, places: Floats) -> Mask:
        x, y = self._xy(places).T
        with _lock:
            return (
                ~shapely.contains_xy(self._prepared, x, y)
                if self._is_outside
                else shapely.intersects_xy(self._prepared, x, y)
            )

    def nearest(self, places: Floats) -> Floats:
        """Each place if it is allowed, and else one just inside the nearest border, as the map measures."""
        places, outside = places.copy(), np.flatnonzero(~self.contains(places))
        if len(outside):
            with _lock:
                lines = shapely.shortest_line(self._border, shapely.points(self._xy(places[outside])))
                places[outside] = self._places(self._inside(shapely.get_coordinates(lines)[::2]))
        return places

    @cached_property
    def _prepared(self) -> Any:
        shapely.prepare(self._shape)
        return self._shape

    @cached_property
    def _border(self) -> Any:
        shapely.prepare(border := shapely.boundary(self._shape))
        return border

    def _inside(self, xy: Floats) -> Floats:
        """Rounding leaves a point of a border on either side of it, so each takes a tiny step inwards."""
        xy, left, size = xy.copy(), np.arange(len(xy)), np.abs(xy).max(axis=1) + 1e-100
        for step in _STEPS:
            tries = xy[left, None] + step * size[left, None, None] * _AROUND
            x, y = tries[..., 0], tries[..., 1]
            within = (
                ~shapely.intersects_xy(self._prepared, x, y)
                if self._is_outside
                else shapely.contains_xy(self._prepared, x, y)
            )
            if self.on_earth:
                within &= (np.abs(x) <= 180) & (np.abs(y) <= 90)
            found = within.any(axis=1)
            xy[left[found]] = tries[found, within[found].argmax(axis=1)]
            left = left[~found]
        if len(left):  # At the tip of a needle no direction leads in, but a vertex is exactly on the border.
            vertices = shapely.get_coordinates(self._border)
            xy[left] = [vertices[np.square(vertices - point).sum(axis=1).argmin()] for point in xy[left]]
        return xy

    def _xy(self, places: Floats) -> Floats:
        if not self.on_earth:
            return places
        latitudes, longitudes = places.T
        return np.column_stack(
            [np.where(np.abs(longitudes) > 180, (longitudes + 180) % 360 - 180, longitudes), latitudes]
        )

    def _places(self, xy: Floats) -> Floats:
        return xy[:, ::-1] if self.on_earth else xy


def unite(geometries: Any, *, on_earth: bool) -> Any:
    """All the polygons among some geometries as one MultiPolygon. On the earth it is cut at the date line."""
    polygons = _polygons(geometries)
    if on_earth and len(polygons):
        west, _, east, _ = shapely.bounds(polygons).T
        for index in np.flatnonzero(east - west > LONGEST_EDGE):
            polygons[index] = _without_jumps(polygons[index])
        polygons = shapely.transform(polygons, _onto_the_seam)
    polygons = mend(polygons)
    shape = shapely.multipolygons(_polygons(polygons)) or shapely.MultiPolygon()
    if not shape.is_valid:  # Parts touch or overlap.
        shape = shapely.disjoint_subset_union_all(polygons)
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
    points, margin = shapely.points(xy), RESOLUTION_DEGREES
    wet, index = np.ones(len(xy), dtype=bool), shapely.STRtree(points)
    wet[index.query(areas("land"), "dwithin", margin)[1]] = False
    lakes, inside = index.query(areas("lakes"), "contains")
    wet[inside] = shapely.distance(points[inside], shapely.boundary(areas("lakes")[lakes])) > margin
    return wet


def _polygons(geometries: Any) -> np.ndarray:
    parts = shapely.get_parts(shapely.get_parts(shapely.force_2d(geometries)))
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]


def _onto_the_seam(xy: Floats) -> Floats:
    x, y = xy.T
    return np.column_stack([np.where(np.abs(np.abs(x) - 180) < _SEAM, np.round(x), x), y])


def _cut_at_the_date_line(shape: Any) -> Any:
    if shape.is_empty or max(map(abs, shape.bounds[::2])) <= 180:
        return shape
    turned = [shapely.affinity.translate(shape, turn) for turn in (-360, 0, 360)]
    return shapely.disjoint_subset_union_all(_polygons(shapely.intersection(turned, WORLD)))


def _without_jumps(polygon: Any) -> Any:
    """The polygon cut at the date line, where its edges jump across it."""
    outer, *holes = (_enclosed(shapely.get_coordinates(ring)) for ring in shapely.get_rings(polygon))
    return shapely.difference(outer, shapely.union_all(holes)) if holes else outer


def _enclosed(ring: Floats) -> Any:
    ring = _unwrap_ring(ring)
    if turn := ring[-1, 0] - ring[0, 0]:
        # It goes round a pole, which closes it. Three laps leave no crack where it starts.
        pole = np.copysign(90, ring[:, 1].mean())
        laps = np.vstack([ring[:-1] + np.array([lap * turn, 0]) for lap in (-1, 0, 1)])
        ring = np.vstack([laps, [laps[-1, 0], pole], [laps[0, 0], pole]])
    return _cut_at_the_date_line(mend(np.array([shapely.Polygon(ring)]))[0])


def _unwrap_ring(ring: Floats) -> Floats:
    steps = np.diff(ring[:, 0])
    # An edge from −180 to 180 is the side of a map of the whole world.
    jumps = np.where((np.abs(steps) > LONGEST_EDGE) & (np.abs(steps) != 360), np.sign(steps), 0)
    return np.column_stack([ring[:, 0] - 360 * np.append(0, np.cumsum(jumps)), ring[:, 1]])


def reproject(geometries: Any, source: str, target: str) -> Any | None:
    """All the polygons as one shape in `target`, without what it cannot show. None if not on the earth."""
    if is_geographic(source) and needs_conversion(source, WGS84):
        geometries = unwrap(geometries)
    # Joined first, as neighbours would bend apart.
    shape = unite(geometries, on_earth=not needs_conversion(source, WGS84))
    if shape.is_empty:
        return shape
    west, south, east, north = shape.bounds
    longest = max(east - west, north - south) / _PIECES
    shape = shapely.segmentize(shape, min(longest, _LONGEST_DEGREES) if is_geographic(source) else longest)
    if is_geographic(target):
        return _converted(shape, source, target)
    if (on_earth := _converted(shape, source, WGS84)) is None:
        return None
    shown = _shown_by(target)
    if max(map(abs, on_earth.bounds[::2])) < 180 and shown.contains(on_earth):
        return _converted(shape, source, target)
    beyond = shapely.affinity.translate(on_earth, 360)
    halves = shapely.intersection(on_earth.union(beyond), shapely.intersection(shown, _HALVES))
    return _converted(shapely.segmentize(halves, _LONGEST_DEGREES), WGS84, target)


def _converted(shapes: Any, source: str, target: str) -> Any | None:
    # Shapely cannot close a ring that starts with NaN.
    moved = shapely.transform(shapes, lambda xy: np.nan_to_num(convert_xy(xy, source, target), nan=1e200))
    if has_bad_numbers(np.atleast_1d(moved)).any():
        return None
    return unite(moved, on_earth=is_geographic(target))


def _shown_by(plane: str) -> Any:
    """The cells of 2° × 2°, to longitude 182, that a projection maps without a gap, a fold or a tear."""
    degrees = np.mgrid[-180:183, -90:91].reshape(2, -1).T.astype(float)
    xy = convert_xy(degrees, WGS84, plane)
    with np.errstate(invalid="ignore", over="ignore"):
        east, north = (convert_xy(xy, plane, WGS84) - degrees).T
        returns = np.hypot(((east + 180) % 360 - 180) * np.cos(np.radians(degrees[:, 1])), north) < 0.01
        nodes = np.where(returns, xy[:, 0] + 1j * xy[:, 1], np.nan).reshape(363, 181)
        cells = np.lib.stride_tricks.sliding_window_view(nodes, (3, 3))[::2, ::2]
        bend = np.maximum(*(np.abs(np.diff(cells, 2, axis=axis)).max(axis=(2, 3)) for axis in (2, 3)))
        smooth = bend < np.abs(cells - cells[..., 1:2, 1:2]).max(axis=(2, 3)) / 2
    columns, ends = np.nonzero(np.diff(smooth, axis=1, prepend=False, append=False))
    west, latitudes = 2 * columns[::2] - 180, 2 * ends - 90
    return shapely.union_all(shapely.box(west, latitudes[::2], west + 2, latitudes[1::2]))
