"""Territories as polygons that fit together, each of which holds the points that its site serves."""

from collections.abc import Callable

import numpy as np
import shapely
from scipy.spatial import cKDTree

from ..._arrays import Floats, Labels, Mask
from ..._geo.shapes import Shapes
from ..territories import NO_SITE, trace_borders

_BISECTIONS = 16


def territory_polygons(
    site_at: Callable[[Floats], Labels], bounds: Floats, places: Floats, k: int, cells: int
) -> Shapes:
    """A polygon for each site within the bounds, traced most finely where the `places` lie."""
    xs, ys = (_grid_lines(places[:, axis], bounds[0, axis], bounds[1, axis], cells) for axis in (0, 1))
    borders = trace_borders(site_at, xs, ys, _BISECTIONS)
    half = len(borders.owners) // 2
    steps = shapely.linestrings(np.stack([borders.vertices[:half], borders.vertices[half:]], axis=1))
    faces = shapely.get_parts(shapely.polygonize(steps))
    owners = np.full(len(faces), NO_SITE)
    face, node = shapely.STRtree(shapely.points(borders.insides)).query(faces, "contains")
    owners[face] = borders.owners[node]
    # Together, so that neighbours keep a common border. Only vertices on a straight stretch go.
    tolerance = 0.05 * min(np.median(np.diff(xs)), np.median(np.diff(ys)))
    faces = shapely.intersection(shapely.coverage_simplify(faces, tolerance), shapely.box(*bounds.ravel()))
    return np.array([as_multipolygon(faces[owners == site]) for site in range(k)])


def _grid_lines(values: Floats, low: float, high: float, cells: int) -> Floats:
    """Half of them evenly spaced and half by the values' quantiles, with two more beyond each bound."""
    even = np.linspace(low, high, 64 * cells)
    share = np.searchsorted(np.sort(values), even) / len(values) + np.linspace(0, 1, len(even))
    lines = np.interp(np.linspace(share[0], share[-1], cells + 1), share, even)
    beyond = (high - low) / cells * np.array([1, 2])
    return np.concatenate([low - beyond[::-1], lines, high + beyond])


def as_multipolygon(shapes: Shapes) -> shapely.MultiPolygon:
    """The areas among some geometries that do not overlap."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def strays(polygons: Shapes, xy: Floats, labels: Labels) -> Mask:
    """The points that are served, but do not lie within their site's polygon."""
    shapely.prepare(polygons)
    served = labels != NO_SITE
    outside = np.zeros(len(xy), bool)
    outside[served] = ~shapely.contains_xy(polygons[labels[served]], *xy[served].T)
    return outside


def with_islands(polygons: Shapes, xy: Floats, labels: Labels, outside: Mask, size: float) -> Shapes:
    """The polygons with a square around each stray point, small enough to hold no other site's point."""
    places, rows = np.unique(xy[outside], axis=0, return_index=True)
    sites, tree = labels[outside][rows], cKDTree(xy)
    # Squares of under half the gap to the next point cannot meet. Points at one place count as one.
    n_alike = tree.query_ball_point(places, 0, return_length=True)
    gaps = np.empty(len(places))
    for count in np.unique(n_alike):
        gaps[n_alike == count] = tree.query(places[n_alike == count], [count + 1], p=np.inf)[0][:, 0]
    halves = np.minimum(0.45 * gaps, size)[:, None]
    squares = shapely.box(*(places - halves).T, *(places + halves).T)
    index, patched = shapely.STRtree(squares), polygons.copy()
    for site, polygon in enumerate(polygons):
        touching = index.query(polygon, "intersects")
        rest = polygon - shapely.multipolygons(squares[touching[sites[touching] != site]])
        patched[site] = as_multipolygon(np.array([rest | shapely.MultiPolygon(list(squares[sites == site]))]))
    return patched


def cut_at_date_line(polygons: Shapes) -> Shapes:
    """Polygons whose longitudes run on past 180, as parts on either side of it."""
    west = shapely.intersection(polygons, shapely.box(-180, -90, 180, 90))
    east = shapely.transform(
        shapely.intersection(polygons, shapely.box(180, -90, 540, 90)), lambda xy: xy - (360, 0)
    )
    return np.array([as_multipolygon(parts) for parts in np.column_stack([west, east])])


def connections(starts: Floats, ends: Floats, in_degrees: bool) -> Shapes:
    """A line between each pair of places. One that crosses the date line has a part on either side."""
    lines = shapely.linestrings(np.stack([starts, ends], axis=1))
    if in_degrees and (crosses := np.abs(ends[:, 0] - starts[:, 0]) > 180).any():
        start, end = starts[crosses], ends[crosses]
        edge = np.copysign(180, start[:, 0])
        share = (edge - start[:, 0]) / np.where(span := end[:, 0] + 2 * edge - start[:, 0], span, 1)
        latitude = start[:, 1] + share * (end[:, 1] - start[:, 1])
        stops = [start, np.column_stack([edge, latitude]), np.column_stack([-edge, latitude]), end]
        lines[crosses] = shapely.multilinestrings(
            shapely.linestrings(np.stack(stops, axis=1).reshape(-1, 2, 2, 2))
        )
    return lines
