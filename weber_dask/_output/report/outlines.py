"""Coasts, lakes, and the borders of countries and states, cut to a map and projected."""

from collections.abc import Callable

import numpy as np
import shapely

from ..._arrays import Floats
from ..._geo import natural_earth
from . import drawing
from .drawing import Shape
from .projections import Window

CREDIT = f"Coasts, lakes and borders: {natural_earth.CREDIT}."
_STEPS_ACROSS = 5000
"""Details smaller than the window's width over this are left out."""


def outlines(
    window: Window, project: Callable[[Floats], Floats], rim: Floats, *, states: bool
) -> list[Shape]:
    """`project` takes (latitude, longitude). Land is a hole in the sea, whose `rim` runs anticlockwise."""
    land, lakes = (_rings(natural_earth.areas(layer), window) for layer in ("land", "lakes"))
    shores = [line for ring in land + lakes for line in _without_cuts(ring, window)]
    state_lines = _lines(natural_earth.borders("subunits"), window) if states else []
    frontiers = _lines(natural_earth.borders("countries"), window)

    def projected(paths: list[Floats]) -> list[Floats]:
        ends = np.cumsum([len(path) for path in paths])[:-1]
        return np.split(project(np.concatenate(paths)[:, ::-1]), ends) if paths else []

    return [
        Shape(projected(state_lines), stroke=drawing.STATE_LINE, width=0.7),
        Shape(projected(frontiers), stroke=drawing.FRONTIER, width=0.9),
        Shape([rim, *projected(land), *projected([ring[::-1] for ring in lakes])], fill=drawing.SEA),
        Shape(projected(shores), stroke=drawing.BORDER, width=0.5),
    ]


def _rings(polygons: np.ndarray, window: Window) -> list[Floats]:
    """Outer rings run clockwise, and holes anticlockwise."""
    parts = shapely.orient_polygons(_cut(polygons, window), exterior_cw=True)
    return _coordinates(shapely.get_rings(parts))


def _lines(lines: np.ndarray, window: Window) -> list[Floats]:
    return _coordinates(_cut(lines, window))


def _cut(geometries: np.ndarray, window: Window) -> np.ndarray:
    """What lies in the window, in steps that are short enough to bend with a projection."""
    pieces = []
    for turn in (-360, 0, 360):
        inside = shapely.clip_by_rect(
            geometries, window.west - turn, window.south, window.east - turn, window.north
        )
        xy = shapely.get_coordinates(inside)
        xy[:, 0] += turn
        pieces.append(shapely.get_parts(shapely.set_coordinates(inside, xy)))
    tolerance = min(window.east - window.west, 2 * (window.north - window.south)) / _STEPS_ACROSS
    parts = shapely.get_parts(shapely.simplify(np.concatenate(pieces), tolerance, preserve_topology=False))
    return shapely.segmentize(parts[shapely.length(parts) > 0], 1.0)


def _coordinates(lines: np.ndarray) -> list[Floats]:
    xy, owners = shapely.get_coordinates(lines, return_index=True)
    return np.split(xy, np.flatnonzero(np.diff(owners)) + 1) if len(xy) else []


def _without_cuts(ring: Floats, window: Window) -> list[Floats]:
    """A ring without its stretches along the window's side, the date line or the pole, which are no shore."""
    longitudes, latitudes = ring.T
    cut = (longitudes <= window.west + 1e-6) | (longitudes >= window.east - 1e-6) | (latitudes <= -89.99)
    cut |= np.abs(longitudes % 360 - 180) < 0.01
    pieces = np.split(ring, np.flatnonzero(cut[:-1] & cut[1:]) + 1) if cut.any() else [ring]
    return [piece for piece in pieces if len(piece) > 1]
