"""Streets, water and districts to orient by in a city, from OpenStreetMap or from any GIS file."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ..._arrays import Floats
from ..._crs import WGS84, convert_xy
from ..._errors import option
from ..._progress import note
from ..._readers.geometries import read_geometries
from ..._readers.roads.osm import OsmFile, osm_format
from . import drawing
from .drawing import Frame, Shape, paths_of, road_shapes
from .views import View

OSM_CREDIT = "© OpenStreetMap contributors (ODbL)."
_WIDEST_KM = {"street": 40.0, "water": 250.0}
"""On a wider map, side streets would be a blur, and the built-in coasts serve."""
_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary")
_STREETS = ("tertiary", "residential", "unclassified", "living_street", "pedestrian")
_WATERS = {("natural", "water"), ("waterway", "riverbank"), ("waterway", "dock"), ("landuse", "reservoir")}
_DISTRICTS = ("city", "town", "suburb", "village", "quarter", "neighbourhood")
_LAYERS = ("water", "coast", "river", "street", "main road")
_MOST_SEGMENTS = 40_000


class Background:
    """A GIS file is read at once. OpenStreetMap is read when the map's frame is known, and only within it."""

    def __init__(self, source: Any, *, is_for_roads: bool = False) -> None:
        """The file of the roads gives only what the roads do not, and only for a small area."""
        self._source, self._is_for_roads = source, is_for_roads
        self._is_osm = isinstance(source, str) and osm_format(Path(source)) is not None
        self._layers: dict[str, list[Any]] | None = None
        self._crs: str | None = WGS84
        self.districts: list[tuple[int, str, float, float]] = []
        """The rank, name, latitude and longitude of each named place."""
        if self._is_osm:
            OsmFile(Path(source))  # It refuses what cannot be read.
        else:
            shapes, self._crs = read_geometries(source)
            parts = shapely.get_parts(shapes)
            dimensions = shapely.get_dimensions(parts)
            self._layers = {"street": list(parts[dimensions == 1])}
            self._layers["outline"] = list(shapely.boundary(parts[dimensions == 2]))

    @classmethod
    def of_roads(cls, description: Any) -> "Background | None":
        """That of the OpenStreetMap file from which a metric, so described, takes its distances."""
        file = description.get("file") if is_from_osm(description) else None
        return cls(file, is_for_roads=True) if isinstance(file, str) and Path(file).is_file() else None

    @property
    def credit(self) -> str:
        return f"Streets and water: {OSM_CREDIT}" if self._is_osm and not self._is_for_roads else ""

    def shapes(self, view: View, crs: str | None, detail: float, *, has_roads: bool) -> list[Shape]:
        """`crs` is that of the demand, which a file that declares none is taken to share."""
        is_too_wide = self._is_for_roads and view.frame.width > _WIDEST_KM["water"]
        if view.kind not in ("earth", "plane") or (self._is_osm and (view.earth is None or is_too_wide)):
            if not self._is_for_roads:
                note(f"{option('background')} is not drawn, as the points have no place on its map.")
            return []
        if self._layers is None:
            self._layers = self._read_osm(view)
        frame, to_map = view.frame, partial(_on_map, view, self._crs or crs)
        layers = {name: _within(frame, to_map, own, detail) for name, own in self._layers.items()}
        shapes = []
        if self._is_osm:
            water = np.append(layers["water"], _sea(layers["coast"], frame))
            water = shapely.get_rings(shapely.orient_polygons(water[shapely.get_dimensions(water) == 2]))
            shores = paths_of(np.append(layers["river"], layers["coast"]))
            shapes = [
                Shape(paths_of(water), fill=drawing.SEA),
                Shape(shores, stroke=drawing.RIVER, width=1.5),
            ]
        for name, width in (("outline", 0.8), ("street", 0.7), ("main road", 1.6)):
            if len(lines := layers.get(name, np.empty(0))) and not (has_roads and self._is_for_roads):
                ends = np.concatenate([np.stack([xy[:-1], xy[1:]], axis=1) for xy in paths_of(lines)])
                color = drawing.FRONTIER if name == "outline" else drawing.STREET
                most = int(_MOST_SEGMENTS * detail) + 1
                shapes += road_shapes(ends, np.zeros(len(ends), np.int64), [color], frame, most, width)
        return shapes

    def _read_osm(self, view: View) -> dict[str, list[Any]]:
        assert view.earth is not None
        layers: dict[str, list[Any]] = {name: [] for name in _LAYERS}
        west, south, east, north = view.earth.window
        around = shapely.union_all(
            [shapely.box(west + turn, south, east + turn, north) for turn in (-360, 0, 360)]
        )
        shapely.prepare(around)
        try:
            for layer, shape, tags in _osm_features(self._source, view.frame.width <= _WIDEST_KM["street"]):
                if not around.intersects(shape):
                    continue
                if layer == "place":
                    self.districts.append((_DISTRICTS.index(tags["place"]), tags["name"], shape.y, shape.x))
                else:
                    layers[layer].append(shape)
        except (RuntimeError, UnicodeDecodeError) as error:
            note(f"The map lacks some or all of its background, as {self._source} cannot be read: {error}")
        self.districts.sort()
        return layers


def is_from_osm(description: Any) -> bool:
    return isinstance(description, dict) and description.get("type") == "roads" and "mode" in description


def _osm_features(path: str | os.PathLike[str], with_streets: bool) -> Iterator[tuple[str, Any, Any]]:
    """The layer, the geometry and the tags of each feature that a map draws."""
    import osmium

    lines = {("highway", kind): "main road" for kind in _MAIN_ROADS} | {("natural", "coastline"): "coast"}
    lines |= {("highway", kind): "street" for kind in _STREETS if with_streets}
    lines |= {("waterway", kind): "river" for kind in ("river", "canal")}
    wanted = osmium.filter.TagFilter(*lines, *_WATERS, *(("place", kind) for kind in _DISTRICTS))
    file = osmium.io.File(str(Path(path).resolve()), osm_format(Path(path)) or "")
    features = osmium.FileProcessor(file).with_areas(osmium.filter.TagFilter(*_WATERS))
    factory = osmium.geom.WKBFactory()
    for feature in features.with_filter(wanted):
        own: Any = feature
        tags = set(dict(own.tags).items())
        if own.is_node() and own.tags.get("place") in _DISTRICTS and "name" in own.tags:
            yield "place", shapely.Point(own.lon, own.lat), own.tags
        elif own.is_area() and tags & _WATERS and own.num_rings()[0]:
            yield "water", shapely.from_wkb(factory.create_multipolygon(own)), own.tags
        elif own.is_way() and (kinds := tags & lines.keys()) and "tunnel" not in own.tags:
            # A clipped extract lacks some of the nodes that its ways name.
            places = [(node.lon, node.lat) for node in own.nodes if node.location.valid()]
            if len(places) > 1:
                yield lines[min(kinds)], shapely.LineString(places), own.tags


def _on_map(view: View, crs: str | None, xy: Floats) -> Floats:
    return (
        xy if view.earth is None else view.earth.project(np.nan_to_num(convert_xy(xy, crs, WGS84)[:, ::-1]))
    )


def _within(frame: Frame, to_map: Callable[[Floats], Floats], shapes: list[Any], detail: float) -> np.ndarray:
    """The parts of some geometries that lie on the map, or just around it, without invisible detail."""
    (left, bottom), (right, top) = frame.positions(np.array([[-0.01, -0.01], [1.01, 1.01]]))
    cut = shapely.clip_by_rect(
        shapely.transform(np.array(shapes, dtype=object), to_map), left, bottom, right, top
    )
    parts = shapely.get_parts(shapely.simplify(cut, frame.width / (4000 * detail), preserve_topology=False))
    return parts[shapely.length(parts) > frame.width / (2000 * detail)]


def _sea(coasts: np.ndarray, frame: Frame) -> np.ndarray:
    """The pieces into which the coasts cut the frame that lie on their right, where the water is."""
    if not len(coasts):
        return coasts
    box = shapely.box(frame.left, frame.bottom, frame.right, frame.top)
    pieces = shapely.get_parts(shapely.polygonize([shapely.union_all([*coasts, box.boundary])]))
    starts, ends = (
        np.concatenate([xy[span] for xy in paths_of(coasts)]) for span in (slice(-1), slice(1, None))
    )
    middles, right = (starts + ends) / 2, (ends - starts)[:, ::-1] * (1e-3, -1e-3)
    on_right, on_left = (
        np.bincount(shapely.STRtree(pieces).query(shapely.points(xy), "within")[1], minlength=len(pieces))
        for xy in (middles + right, middles - right)
    )
    # A coast that ends on the map has the same piece on both its sides, which proves nothing.
    return pieces[on_right > 2 * on_left]
