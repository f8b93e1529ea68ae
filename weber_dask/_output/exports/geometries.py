"""A solution's sites, points, lines and territories as geometries, in the system that its input came in."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import shapely
from scipy.spatial import cKDTree

from ..._arrays import Floats, Indices, Labels, Mask
from ..._blocks import Block
from ..._crs import convert, is_geographic, is_projected, swap_if_geographic
from ..._engine.points import Points
from ..._geo.shapes import Shapes
from ..._metrics.matrix import Matrix
from ..._model.sites import SiteTable
from ..._model.solution import Solution
from ..._progress import note
from ..._summaries.assignment import Assignment
from ..._summaries.draws import Density
from ..place_names import places_on_map
from ..territories import NO_SITE, trace_territories

_CELLS, _FEWEST_CELLS = 600, 20
_MOST_FINE_PLANS = 10
"""More values of k or groups than this share the cells of one."""
_BISECTIONS = 16
_MARGIN = 0.05
_MOST_STRAYS = 0.05
"""If the prices leave a larger share of the points in another site's territory, they are no guide."""


class DemandRows(NamedTuple):
    places: Floats
    """The two coordinates, as the solution has them. NaN for a row without any."""
    weights: Floats
    """NaN for a skipped row."""
    labels: Labels
    flows: dict[str, Any]
    """The row, centre, distance and weight of each point that is served, or of each share of one."""


class PlanMap:
    def __init__(self, solution: Solution, blocks: Callable[[], Any], sampled: Indices | None = None) -> None:
        """`blocks` gives all the rows, or else one block of those that were `sampled`."""
        metric, provenance = solution.problem.metric, solution.provenance
        self.solution, self._blocks = solution, blocks
        self._assignment = solution.assignment if sampled is None else solution.assignment.for_sample(sampled)
        self._matrix = metric if isinstance(metric, Matrix) else None
        self._own_crs = solution.crs if self._matrix is None else self._matrix.map_crs
        self.crs = provenance.source_crs if is_projected(provenance.source_crs) else self._own_crs
        self._in_degrees = is_geographic(self.crs)

    @classmethod
    def of_each(cls, solutions: Sequence[Solution], source: Points | Density) -> list[Self]:
        if isinstance(source, Points):
            # Rows of two numbers are kept for all the solutions. Those of a matrix are too wide for that.
            held = list(source.blocks()) if source.n_columns == 2 else None
            return [cls(own, source.blocks if held is None else lambda: held) for own in solutions]
        rows = source.rows()
        sample = Block(0, rows.points, rows.weights, loads=rows.loads)
        return [cls(own, lambda: [sample], rows.numbers) for own in solutions]

    @cached_property
    def demand(self) -> DemandRows:
        parts = [self._of_block(block) for block in self._blocks()]
        places, weights, labels, *flows = map(np.concatenate, zip(*parts, strict=True))
        headings = "row", "center", "distance", "weight"
        return DemandRows(places, weights, labels, dict(zip(headings, flows, strict=True)))

    def _of_block(self, block: Block) -> tuple[Any, ...]:
        n, served = len(block.points), self._assignment.served(block)
        skipped = np.zeros(n, bool) if block.skipped is None else block.skipped
        places = block.points if self._matrix is None else self._matrix.map_places(block.points)
        places = np.where(skipped[:, None] | ~np.isfinite(places), np.nan, places)
        weights = np.where(skipped, np.nan, 1.0 if block.weights is None else block.weights)
        rows = np.arange(n) if served.rows is None else served.rows
        shares = np.ones(len(rows)) if served.weights is None else served.weights
        kept = ~served.unserved & np.isfinite(served.distances) & ~np.isnan(places[rows]).any(axis=1)
        flows = (values[kept] for values in (block.start + rows, served.labels, served.distances, shares))
        labels = self._assignment.label(block)
        block.shared.clear()
        return places, weights, labels, *flows

    def _drawn(self, places: Floats) -> Floats:
        """As (x, y) in the map's system."""
        xy = swap_if_geographic(convert(places, self._own_crs, self.crs), self.crs).copy()
        if self._in_degrees:
            xy[:, 0] -= 360 * np.sign(xy[:, 0]) * (np.abs(xy[:, 0]) > 180)
        return xy

    @cached_property
    def demand_xy(self) -> Floats:
        return self._drawn(self.demand.places)

    @cached_property
    def site_xy(self) -> Floats:
        xy = self._xy_of(self.solution.open_sites)
        if self._matrix is None:
            return xy
        order = np.argsort(self.demand.flows["distance"], kind="stable")
        sites, first = np.unique(self.demand.flows["center"][order], return_index=True)
        if (unknown := np.isnan(xy[sites]).any(axis=1)).any():
            note("In plan.gpkg, a site without coordinates is drawn at the nearest point that it serves.")
            xy[sites[unknown]] = self.demand_xy[self.demand.flows["row"][order[first[unknown]]]]
        return xy

    def points_of(self, sites: SiteTable) -> Shapes:
        """Of sites that are no centres: closed ones, suppliers or competitors."""
        return as_points(self._xy_of(sites))

    def _xy_of(self, sites: SiteTable) -> Floats:
        return self._drawn(places_on_map(sites, self.solution.problem.metric))

    def inbound_lines(self) -> Shapes:
        """From the supplier to the site of each flow. None where either has no coordinates."""
        suppliers, supply = self.solution.suppliers, self.solution.supply
        assert suppliers is not None and supply is not None
        starts, ends = self._xy_of(suppliers)[supply.supplier], self.site_xy[supply.center]
        lines, known = np.full(len(starts), None), ~np.isnan(starts + ends).any(axis=1)
        lines[known] = _as_multilines(_connections(starts[known], ends[known], self._in_degrees))
        return lines

    def lines(self) -> tuple[Callable[[slice], Shapes], str]:
        """A function that gives the lines of some of the `flows`, and the type of their geometry."""
        starts, ends = self.demand_xy[self.demand.flows["row"]], self.site_xy[self.demand.flows["center"]]
        crosses = self._in_degrees and bool((np.abs(starts - ends)[:, 0] > 180).any())

        def of(span: slice) -> Shapes:
            lines = _connections(starts[span], ends[span], self._in_degrees)
            return _as_multilines(lines) if crosses else lines

        return of, "MultiLineString" if crosses else "LineString"

    def territories(self, n_maps: int) -> Shapes:
        """A polygon for each site. Each group has a map of its own, and `n_maps` are drawn like this one."""
        solution, known = self.solution, ~np.isnan(self.demand_xy).any(axis=1)
        xy, labels = self.demand_xy[known], self.demand.labels[known]
        if not solution.groups:
            return self._territories(solution, xy, labels, self.site_xy, n_maps)
        polygons, n_maps = np.full(solution.k, None), n_maps * len(solution.groups)
        order = np.argsort(labels, kind="stable")
        rows_of = np.split(order, np.searchsorted(labels[order], np.arange(solution.k)))[1:]
        for _, _, own, numbers in solution.groups:
            rows = np.concatenate([rows_of[site] for site in numbers])
            own_labels = np.searchsorted(numbers, labels[rows]).astype(labels.dtype)
            polygons[numbers] = self._territories(own, xy[rows], own_labels, self.site_xy[numbers], n_maps)
        return polygons

    def _territories(self, plan: Solution, xy: Floats, labels: Labels, sites: Floats, n_maps: int) -> Shapes:
        """Those of one plan, within a box around its points and its sites."""
        sites = sites[~np.isnan(sites).any(axis=1)]
        if not len(xy):
            return np.full(plan.k, None)
        bounds = self._bounds(np.concatenate([xy, sites]))
        if self._in_degrees:
            xy, sites = (own + (own[:, :1] < bounds[0, 0]) * (360, 0) for own in (xy, sites))
        cells = _CELLS if n_maps <= _MOST_FINE_PLANS else max(_FEWEST_CELLS, int(_CELLS / n_maps**0.5))
        # The sites count for as much as all the points in making the grid fine.
        places = np.concatenate([xy, np.repeat(sites, max(1, len(xy) // max(len(sites), 1)), axis=0)])
        polygons = _territory_polygons(self._site_at(plan, xy, labels), bounds, places, plan.k, cells)
        if (outside := _strays(polygons, xy, labels)).any():
            polygons = _with_islands(polygons, xy, labels, outside, np.ptp(bounds, axis=0).min() / cells)
        return _cut_at_date_line(polygons) if self._in_degrees else polygons

    def _bounds(self, xy: Floats) -> Floats:
        """The least x and y, and the greatest. Longitudes begin after their widest gap, and may pass 180."""
        low, high = xy.min(axis=0), xy.max(axis=0)
        if self._in_degrees:
            longitudes = np.unique(xy[:, 0])
            gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
            if (after := gaps.argmax()) and gaps[after] > 90:
                low[0], high[0] = longitudes[after], longitudes[after - 1] + 360
        margin = _MARGIN * ((high - low).max() or 1.0)
        bounds = np.array([low - margin, high + margin])
        return bounds.clip((-180, -90), (180 if high[0] <= 180 else 540, 90)) if self._in_degrees else bounds

    def _site_at(self, plan: Solution, xy: Floats, labels: Labels) -> Callable[[Floats], Labels]:
        """The rule that the territories follow: the plan's own if it has one for new places."""
        rule = partial(self._label_places, plan.assignment.for_new_points())
        if self._matrix is not None:
            cause = "A matrix has no distances from other places"
        elif plan.problem.capacity is None:
            return rule
        elif (share := np.mean(rule(xy) != labels)) <= _MOST_STRAYS:
            islands = " Points that the plan sends elsewhere lie on small islands." * bool(share)
            note(f"The territories in plan.gpkg follow distance plus price.{islands}")
            return rule
        else:
            cause = "Prices do not divide this plan's points by place"
        note(f"{cause}, so a territory in plan.gpkg is the area nearest to the points that its site serves.")
        tree = cKDTree(xy)
        return lambda places: labels[tree.query(places)[1]]

    @cached_property
    def _westmost(self) -> int:
        return 0 if np.nanmax(self.demand.places[:, 1]) > 180 else -180

    def _label_places(self, rule: Assignment, xy: Floats) -> Labels:
        places = convert(swap_if_geographic(xy, self.crs), self.crs, self._own_crs).copy()
        nowhere = np.isnan(places).any(axis=1)
        if is_geographic(self._own_crs):
            # A flat metric on degrees must meet longitudes in the range that its points have.
            west = self._westmost
            beyond = (places[:, 1] < west) | (places[:, 1] > west + 360)
            places[beyond, 1] = (places[beyond, 1] - west) % 360 + west
            places[:, 0] = places[:, 0].clip(-90, 90)
        places[nowhere] = 0
        labels: Labels = rule.label(Block(0, places))
        return np.where(nowhere, NO_SITE, labels)


def _as_multilines(lines: Shapes) -> Shapes:
    return shapely.multilinestrings(*shapely.get_parts(lines, return_index=True)) if len(lines) else lines


def as_points(xy: Floats) -> Shapes:
    shapes = np.array(shapely.points(xy), dtype=object)
    shapes[np.isnan(xy).any(axis=1)] = None
    return shapes


def _territory_polygons(
    site_at: Callable[[Floats], Labels], bounds: Floats, places: Floats, k: int, cells: int
) -> Shapes:
    """A polygon for each site within the bounds, traced most finely where the `places` lie."""
    xs, ys = (_grid_lines(places[:, axis], bounds[0, axis], bounds[1, axis], cells) for axis in (0, 1))
    tolerance = 0.05 * min(np.median(np.diff(xs)), np.median(np.diff(ys)))
    faces, sites = trace_territories(site_at, xs, ys, _BISECTIONS, tolerance)
    faces = shapely.intersection(faces, shapely.box(*bounds.ravel()))
    return np.array([_as_multipolygon(faces[sites == site]) for site in range(k)])


def _grid_lines(values: Floats, low: float, high: float, cells: int) -> Floats:
    """Half of them evenly spaced and half by the values' quantiles, with two more beyond each bound."""
    even = np.linspace(low, high, 64 * cells)
    share = np.searchsorted(np.sort(values), even) / len(values) + np.linspace(0, 1, len(even))
    lines = np.interp(np.linspace(share[0], share[-1], cells + 1), share, even)
    beyond = (high - low) / cells * np.array([1, 2])
    return np.concatenate([low - beyond[::-1], lines, high + beyond])


def _as_multipolygon(shapes: Shapes) -> shapely.MultiPolygon:
    """The areas among some geometries that do not overlap."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def _strays(polygons: Shapes, xy: Floats, labels: Labels) -> Mask:
    """The points that are served, but do not lie within their site's polygon."""
    shapely.prepare(polygons)
    served = labels != NO_SITE
    outside = np.zeros(len(xy), bool)
    outside[served] = ~shapely.contains_xy(polygons[labels[served]], *xy[served].T)
    return outside


def _with_islands(polygons: Shapes, xy: Floats, labels: Labels, outside: Mask, size: float) -> Shapes:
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
        patched[site] = _as_multipolygon(
            np.array([rest | shapely.MultiPolygon(list(squares[sites == site]))])
        )
    return patched


def _cut_at_date_line(polygons: Shapes) -> Shapes:
    """Polygons whose longitudes run on past 180, as parts on either side of it."""
    west = shapely.intersection(polygons, shapely.box(-180, -90, 180, 90))
    east = shapely.transform(
        shapely.intersection(polygons, shapely.box(180, -90, 540, 90)), lambda xy: xy - (360, 0)
    )
    return np.array([_as_multipolygon(parts) for parts in np.column_stack([west, east])])


def _connections(starts: Floats, ends: Floats, in_degrees: bool) -> Shapes:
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
