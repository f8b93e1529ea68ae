"""Polygons in another reference system, also where they cross the date line or reach beyond a plane."""

from typing import Any

import numpy as np
import shapely
import shapely.affinity

from .._crs import WGS84, convert_xy, is_geographic, needs_conversion
from .polygons import united
from .shapes import has_bad_numbers, unwrapped

_PIECES = 200
"""A straight edge bends in another system, so none is left longer than one such piece of the whole."""
_LONGEST_DEGREES = 0.1
_HALVES = (shapely.box(-180, -90, 2, 90), shapely.box(-2, -90, 182, 90))
"""They overlap, so that no crack is left where a plane joins the two sides of the date line."""


def reprojected(geometries: Any, source: str, target: str) -> Any | None:
    """All the polygons as one shape in `target`, without what it cannot show. None if not on the earth."""
    if is_geographic(source) and needs_conversion(source, WGS84):
        geometries = unwrapped(geometries)
    # Joined first, as neighbours would bend apart.
    shape = united(geometries, on_earth=not needs_conversion(source, WGS84))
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
    return united(moved, on_earth=is_geographic(target))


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
