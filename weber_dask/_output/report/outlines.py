"""Coastlines and borders from Natural Earth, projected."""

import json
from functools import cache
from importlib import resources

import numpy as np

from ..._arrays import Floats
from . import drawing
from .drawing import Frame, Shape
from .projections import EARTH_RADIUS, Azimuthal, EqualEarth

CREDIT = "Coastlines and borders: Natural Earth (public domain)."


def coasts_around(projection: Azimuthal, frame: Frame) -> list[Shape]:
    """The sea and the borders of a regional map."""
    rings, lines = [], []
    for places in _rings():
        xy = projection.project(places)
        fractions = frame.fractions(xy)
        if (fractions.max(axis=0) < 0).any() or (fractions.min(axis=0) > 1).any():
            continue
        # The antipode becomes the map's whole rim: a ring round it turns inside out, and one near it tears.
        inside_out = _signed_area(xy) * _signed_area(places[:, ::-1]) < 0
        if not inside_out and np.hypot(*xy.T).max() < 1.999 * EARTH_RADIUS:
            rings.append(xy)
            lines += _true_borders(xy, places, np.zeros(len(xy), dtype=bool))
    corners = frame.positions(np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]))
    return _painted(corners, rings, lines)


def coasts_of_world(projection: EqualEarth, rim: Floats) -> list[Shape]:
    """The sea and all borders. A country that the map's edge cuts appears on both sides."""
    rings, lines = [], []
    for places in _rings():
        for turn in (-360, 0, 360):
            eastward = places[:, 1] - projection.longitude + turn
            beyond = np.abs(eastward) >= 180
            if not beyond.all():
                xy = projection.project_relative(places[:, 0], np.clip(eastward, -180, 180))
                rings.append(xy)
                lines += _true_borders(xy, places, beyond)
    return _painted(rim, rings, lines)


def _painted(rim: Floats, rings: list[Floats], lines: list[Floats]) -> list[Shape]:
    """Countries are holes in the sea, whose `rim` runs anticlockwise."""
    holes = [ring[::-1] if _signed_area(ring) > 0 else ring for ring in rings]
    return [Shape([rim, *holes], fill=drawing.SEA), Shape(lines, stroke=drawing.BORDER, width=0.7)]


def _true_borders(xy: Floats, places: Floats, beyond: np.ndarray) -> list[Floats]:
    """A ring without its stretches along the map's edge, or the file's cuts at the date line and pole."""
    cut = beyond | (np.abs(places[:, 1]) >= 179.99) | (places[:, 0] <= -89.99)
    pieces = np.split(xy, np.flatnonzero(cut[:-1] & cut[1:]) + 1)
    return [piece for piece in pieces if len(piece) > 1]


def _signed_area(ring: Floats) -> float:
    return float(np.sum(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1]))


@cache
def _rings() -> list[Floats]:
    """Closed rings of (latitude, longitude), in steps short enough to bend with a projection."""
    source = resources.files(__package__) / "assets" / "natural_earth_110m.geojson"
    rings = []
    for feature in json.loads(source.read_bytes())["features"]:
        geometry = feature["geometry"]
        polygons = (
            geometry["coordinates"] if geometry["type"] == "MultiPolygon" else [geometry["coordinates"]]
        )
        # Every hole is another country, so outer rings are enough.
        rings += [_subdivided(np.array(polygon[0])[:, ::-1]) for polygon in polygons]
    return rings


def _subdivided(ring: Floats) -> Floats:
    steps = np.maximum(1, np.ceil(np.abs(np.diff(ring, axis=0)).max(axis=1) / 2))
    knots = np.append(0, np.cumsum(steps))
    return np.column_stack([np.interp(np.arange(knots[-1] + 1), knots, column) for column in ring.T])
