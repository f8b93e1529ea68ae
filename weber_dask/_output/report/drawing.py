"""The marks that a map is made of, and its layers: the demand, the roads and the territories.

The page and Matplotlib both paint these marks, and nothing else.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from ..._arrays import Floats, Indices, Labels, Mask
from ..territories import trace_territories

NOMINAL_WIDTH = 1000
"""Widths and radii are in pixels of a map this wide."""
FINEST_GRID = 2000
"""The demand is drawn on a grid of this many cells across, and a page holds no finer position."""


@dataclass(frozen=True)
class Frame:
    """The part of the plane that the map shows."""

    left: float
    right: float
    bottom: float
    top: float
    aspect: float
    """Width over height, as drawn."""

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.top - self.bottom

    def fractions(self, xy: Floats) -> Floats:
        """Positions from (0, 0) at the bottom left to (1, 1) at the top right."""
        return (xy - (self.left, self.bottom)) / (self.width, self.height)

    def positions(self, fractions: Floats) -> Floats:
        return fractions * (self.width, self.height) + (self.left, self.bottom)

    def snapped(self, xy: Floats) -> Floats:
        """The nearest nodes of the `FINEST_GRID`."""
        cells = np.array([FINEST_GRID, FINEST_GRID / self.aspect])
        return self.positions(np.rint(self.fractions(xy) * cells) / cells)

    def contains(self, xy: Floats) -> Mask:
        return np.all(np.abs(self.fractions(xy) - 0.5) <= 0.5, axis=1)


@dataclass(frozen=True)
class Shape:
    """Lines, or rings if it has a fill. A ring that runs against the one around it is a hole."""

    paths: Sequence[Floats]
    fill: str | None = None
    stroke: str | None = None
    width: float = 1.0
    site: int | None = None
    """The site whose territory this is."""


@dataclass(frozen=True)
class Dots:
    """Discs of one size and colour."""

    xy: Floats
    radius: float
    color: str


Mark = Shape | Dots


@dataclass(frozen=True)
class Axis:
    """The labels along one edge of a map or chart."""

    title: str = ""
    ticks: Sequence[tuple[float, str]] = ()


# Colours with eight digits end in their opacity. New and existing sites differ in shape as well.
CLEAR = "#ffffff00"
PAPER = "#ffffff"
SEA = "#d3e5f4f2"
RIVER = "#7fb2dd"
STREET = "#7d8996a0"
BORDER = "#a9b4bf"
FRONTIER = "#7d8996"
STATE_LINE = "#7d8996a8"
GRID = "#5b708526"
INK = "#1c2733"
NEW_SITE = "#d9480f"
EXISTING_SITE = "#1c2733"
SITE_KINDS = {"new": NEW_SITE, "existing": EXISTING_SITE, "closed": "#6b7785"}
MARKED = "#b0104f"
SUPPLY = "#1b7a4b"
SPOT_KINDS = {"supplier": SUPPLY, "competitor": "#8e24aa", "worst": MARKED}
TERRITORY_EDGE = "#8a5a2bb0"
TERRITORY_TINTS = ("#fdf3d3", "#e3f3e0", "#fce6e8", "#eee8f8", "#fde9d8", "#f0f4d6", "#f0ede8")
DENSITY_RAMP = ("#86b3d9", "#6aa2d3", "#5090cb", "#3a7bc0", "#2a64b0", "#214c9a", "#1c3480")
SITE_COLORS = (
    *("#3274b5", "#3d9c5b", "#c9a020", "#9463bd", "#e08a5a"),
    *("#22a5b3", "#8c6248", "#7f9c2a", "#6b7785", "#5652c7"),
)


_INK = 0.05
"""The share of the map that the dots would cover if none overlapped."""
_RADII = (1.0, 14.0)
_RADIUS_STEP = 1.15
_BARS = 120
_ROAD_GRID = 8000
_BISECTIONS = 6
_TOLERANCE = 0.3
"""In cells. A corner of a border goes if its triangle is smaller than a square with this side."""


def dots(
    xy: Floats, weights: Floats, frame: Frame, shades: Indices, colors: Sequence[str], opacity: str = "c8"
) -> list[Dots]:
    """The points, in as few groups as their sizes and `colors[shades]` allow. A shade of −1 is left out."""
    if not len(xy):
        return []
    typical = min(4.5, math.sqrt(_INK * NOMINAL_WIDTH**2 / frame.aspect / (math.pi * len(xy))))
    radii = np.clip(typical * np.sqrt(weights / weights.mean()), max(_RADII[0], typical / 2.5), _RADII[1])
    sizes = np.rint(np.log(radii) / math.log(_RADIUS_STEP)).astype(np.int64)
    groups = shades * 100 + sizes
    order = np.argsort(groups, kind="stable")
    keys, starts = np.unique(groups[order], return_index=True)
    return [
        Dots(xy[rows], _RADIUS_STEP ** (key % 100), colors[key // 100] + opacity)
        for key, rows in zip(keys.tolist(), np.split(order, starts[1:]), strict=True)
        if key >= 0
    ]


def density_shades(xy: Floats, weights: Floats, frame: Frame) -> Indices | None:
    """Each point's step on the density ramp, which is logarithmic. None if the points are too few."""
    if len(xy) < 100:
        return None
    cells = np.array([200, round(200 / frame.aspect)])
    column, row = np.minimum((frame.fractions(xy) * cells).astype(np.int64), cells - 1).T
    grid = np.bincount(column * cells[1] + row, weights / weights.sum(), cells.prod()).reshape(cells)
    bandwidth = max(1.5, 25 / len(xy) ** 0.25)
    across, up = (
        np.exp(-0.5 * (np.subtract.outer(np.arange(n), np.arange(n)) / bandwidth) ** 2) for n in cells
    )
    level = np.log(np.maximum((across @ grid @ up)[column, row], 1e-300))
    low, high = np.quantile(level, [0.03, 0.99])
    # The ramp spans at least a factor of ten, so that even demand looks even.
    span = max(high - low, math.log(10))
    steps = len(DENSITY_RAMP)
    # Most points lie where it is dense, so the darkest steps are kept for the very densest places.
    height = np.clip((level - (low + high) / 2) / span + 0.5, 0, 1) ** 1.7
    return np.minimum(height * steps, steps - 1).astype(np.int64)


def bars(x: Floats, weights: Floats, frame: Frame) -> Shape:
    """A histogram whose tallest bar has height 1."""
    heights, edges = np.histogram((x - frame.left) / frame.width, _BARS, (0, 1), weights=weights)
    edges = frame.left + edges * frame.width
    tallest = heights.max()
    outlines = [
        np.array([[left, 0], [right, 0], [right, height / tallest], [left, height / tallest]])
        for left, right, height in zip(edges[:-1], edges[1:], heights, strict=True)
        if height > 0
    ]
    return Shape(outlines, fill=DENSITY_RAMP[2], stroke=PAPER, width=0.5)


def road_shapes(
    ends: Floats, shades: Indices, colors: Sequence[str], frame: Frame, most: int, width: float = 1.3
) -> list[Shape]:
    """`ends` has shape (segments, 2, 2). They move to a grid that is coarse enough to leave `most`."""
    fractions = frame.fractions(ends)
    reach = np.abs(fractions - 0.5).max(axis=2)
    seen = (reach.min(axis=1) <= 0.5) & (reach.max(axis=1) <= 1)
    cells = np.array([_ROAD_GRID, _ROAD_GRID / frame.aspect])
    nodes, shades = _distinct(np.rint(fractions[seen] * cells).astype(np.int64), shades[seen])
    while len(nodes) > most:
        nodes, shades = _distinct(nodes // 2, shades)
        cells /= 2
    shapes = []
    for shade in np.unique(shades).tolist():
        lines = shapely.line_merge(shapely.multilinestrings(nodes[shades == shade].astype(float)))
        lines = shapely.simplify(shapely.get_parts(lines), 0.7, preserve_topology=False)
        paths = [frame.positions((xy + 0.5) / cells) for xy in paths_of(lines)]
        shapes.append(Shape(paths, stroke=colors[shade], width=width))
    return shapes


def _distinct(nodes: Indices, shades: Indices) -> tuple[Indices, Indices]:
    """Each segment once, and none that has no length."""
    # Nodes lie within a frame's width of its middle, so 15 bits hold a coordinate.
    first, second = ((nodes + _ROAD_GRID) @ [1 << 15, 1]).T
    rows = np.unique(np.minimum(first, second) << 30 | np.maximum(first, second), return_index=True)[1]
    rows = rows[first[rows] != second[rows]]
    return nodes[rows], shades[rows]


def paths_of(lines: Any) -> list[Floats]:
    """The vertices of each of some lines or rings."""
    xy, owners = shapely.get_coordinates(lines, return_index=True)
    return np.split(xy, np.flatnonzero(np.diff(owners)) + 1) if len(xy) else []


def territories(
    site_at: Callable[[Floats], Labels], frame: Frame, cells_across: int
) -> tuple[list[Shape], list[Shape]]:
    """Areas tinted so that neighbours differ, and a border for each site that serves part of the frame."""
    cells = np.array([cells_across, max(2, round(cells_across / frame.aspect))])

    def position(nodes: Floats) -> Floats:
        # Two rings of nodes lie outside the frame. The outer one belongs to no site, which closes every ring.
        return frame.positions((nodes - 1.5) / cells)

    xs, ys = (np.arange(count + 4.0) for count in cells)
    faces, sites = trace_territories(lambda nodes: site_at(position(nodes)), xs, ys, _BISECTIONS, _TOLERANCE)
    lines, face_of = shapely.get_rings(shapely.orient_polygons(faces), return_index=True)
    rings: dict[int, list[Floats]] = {}
    for site, ring in zip(sites[face_of].tolist(), paths_of(lines), strict=True):
        rings.setdefault(site, []).append(position(ring[:-1]))
    tints = _tints(sites[shapely.STRtree(faces).query(faces, "intersects")])
    areas = [
        Shape([ring for site in rings if tints[site] == tint for ring in rings[site]], fill=tint)
        for tint in TERRITORY_TINTS
    ]
    return areas, [Shape(rings[site], CLEAR, TERRITORY_EDGE, 0.9, site) for site in sorted(rings)]


def _tints(pairs: Indices) -> dict[int, str]:
    """Colour greedily, the sites with most neighbours first, and use the tints about equally."""
    neighbors: dict[int, set[int]] = {}
    for site, neighbor in pairs.T.tolist():
        neighbors.setdefault(site, set()).add(neighbor)
    tints: dict[int, str] = {}
    uses = dict.fromkeys(TERRITORY_TINTS, 0)
    for site in sorted(neighbors, key=lambda site: (-len(neighbors[site]), site)):
        taken = {tints.get(neighbor) for neighbor in neighbors[site]}
        tints[site] = min(uses, key=lambda tint: (tint in taken, uses[tint]))
        uses[tints[site]] += 1
    return tints
