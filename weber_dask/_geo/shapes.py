"""Polygons and lines: mending them, and the point at which each counts. Shapely is loaded on first use."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Mask

Shapes = NDArray[np.object_]
"""Shapely's geometries, with None for a missing one."""

LONGEST_EDGE = 270
"""An edge that spans more degrees of longitude than this is meant to go the other way round the Earth."""


class Spots(NamedTuple):
    """A place for each of some geometries."""

    xy: Floats
    """NaN for an empty or missing geometry, and for a bad one."""
    bad: Mask
    """Those that are no geometry, or have a coordinate that is no finite number."""
    extended: Mask
    """Those that are more than one point."""
    repaired: Mask

    @classmethod
    def nowhere(cls, count: int) -> "Spots":
        return cls(np.full((count, 2), np.nan), *np.zeros((3, count), bool))

    def put(self, rows: Any, others: "Spots") -> None:
        for own, given in zip(self, others, strict=True):
            own[rows] = given


def parse_shapes(cells: Any, notation: str) -> Shapes:
    """From "wkb", "wkt" or "geojson". An open ring is closed, and a cell that is no geometry gives None."""
    import shapely

    parse: Callable[..., Shapes] = getattr(shapely, f"from_{notation}")
    cells = np.asarray(cells, dtype=object)
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            return parse(cells, on_invalid="fix")
    except NotImplementedError:  # One of them has arcs.
        if len(cells) == 1:
            return np.full(1, None)
        return np.concatenate([parse_shapes(half, notation) for half in np.array_split(cells, 2)])


def has_bad_numbers(shapes: Shapes) -> Mask:
    import shapely

    xy, owners = shapely.get_coordinates(shapes, return_index=True)
    return np.bincount(owners[~(np.abs(xy) < 1e100).all(axis=1)], minlength=len(shapes)) > 0


def repair(shapes: Shapes, *, on_earth: bool) -> tuple[Shapes, Mask]:
    """Valid geometries, and which of them were not. Parts that overlap are joined, and holes cut out."""
    import shapely

    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes = shapes.copy()
    broken = unwrap(shapes[invalid]) if on_earth else shapes[invalid]
    shapes[invalid] = shapely.make_valid(broken, method="structure", keep_collapsed=True)
    return shapes, invalid


def unwrap(shapes: Shapes) -> Shapes:
    """Shapes that jump across the date line, with their longitudes running on past 180 instead."""
    import shapely

    shapes = shapes.copy()
    for row in np.flatnonzero(_spans_the_globe(shapes)):
        parts = shapely.get_parts(shapes[row])
        paths = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
        edges = [np.diff(shapely.get_coordinates(path)[:, 0]) for path in paths]
        jumps = np.concatenate([[], *(steps[np.abs(steps) > LONGEST_EDGE] for steps in edges)])
        # An edge of 360 runs along a pole, and a ring that crosses only once goes round one.
        round_a_pole = shapely.get_dimensions(shapes[row]) == 2 and len(jumps) % 2
        if len(jumps) and np.abs(jumps).max() < 360 and not round_a_pole:
            shapes[row] = shapely.transform(shapes[row], lambda xy: xy + (xy[:, :1] < 0) * (360, 0))
    return shapes


def _spans_the_globe(shapes: Shapes) -> Mask:
    import shapely

    west, south, east, north = shapely.bounds(shapes).T
    in_degrees = (west >= -180) & (east <= 180) & (south >= -90) & (north <= 90)
    return np.asarray(in_degrees & (east - west > LONGEST_EDGE))


def representative_points(shapes: Shapes, given: Mask | None = None, *, on_earth: bool = True) -> Spots:
    """A point on each geometry, which its centroid need not be. None is bad where one was `given`.

    Only shapes `on_earth`, in longitude and latitude, can cross the date line.
    """
    import shapely

    spots = Spots.nowhere(len(shapes))
    spots.bad[:] = has_bad_numbers(shapes) | (False if given is None else given & shapely.is_missing(shapes))
    sizes = np.where(spots.bad, 0, shapely.get_num_coordinates(shapes))
    spots.xy[sizes == 1] = shapely.get_coordinates(shapes[sizes == 1])
    spots.extended[:] = sizes > 1
    extended = unwrap(shapes[sizes > 1]) if on_earth else shapes[sizes > 1]
    valid, spots.repaired[sizes > 1] = repair(extended, on_earth=False)
    xy = shapely.bounds(shapely.point_on_surface(valid))[:, :2]
    if on_earth:
        xy[_spans_the_globe(shapes[sizes > 1]) & (xy[:, 0] > 180), 0] -= 360
    spots.xy[sizes > 1] = xy
    spots.bad[sizes > 1] = np.isnan(xy[:, 0])
    return spots
