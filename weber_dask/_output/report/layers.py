"""The layers of a map: the demand as dots or bars, the roads, and the sites' territories."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import shapely

from ..._arrays import Floats, Indices, Labels
from ..borders import NO_SITE, trace_borders
from . import drawing
from .drawing import NOMINAL_WIDTH, Dots, Frame, Shape

_INK = 0.05
"""The share of the map that the dots would cover if none overlapped."""
_RADII = (1.0, 14.0)
_RADIUS_STEP = 1.15
_BARS = 120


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
    steps = len(drawing.DENSITY_RAMP)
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
    return Shape(outlines, fill=drawing.DENSITY_RAMP[2], stroke=drawing.PAPER, width=0.5)


_ROAD_GRID = 8000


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
        xy, owners = shapely.get_coordinates(
            shapely.simplify(shapely.get_parts(lines), 0.7, preserve_topology=False), return_index=True
        )
        paths = np.split(frame.positions((xy + 0.5) / cells), np.flatnonzero(np.diff(owners)) + 1)
        shapes.append(Shape(paths, stroke=colors[shade], width=width))
    return shapes


def _distinct(nodes: Indices, shades: Indices) -> tuple[Indices, Indices]:
    """Each segment once, and none that has no length."""
    # Nodes lie within a frame's width of its middle, so 15 bits hold a coordinate.
    first, second = ((nodes + _ROAD_GRID) @ [1 << 15, 1]).T
    rows = np.unique(np.minimum(first, second) << 30 | np.maximum(first, second), return_index=True)[1]
    rows = rows[first[rows] != second[rows]]
    return nodes[rows], shades[rows]


_BISECTIONS = 6
_TOLERANCE = 0.03
"""How far, in cells, leaving out a vertex may move a border."""


def territories(
    site_at: Callable[[Floats], Labels], frame: Frame, cells_across: int
) -> tuple[list[Shape], list[Shape]]:
    """Areas tinted so that neighbours differ, and a border for each site that serves part of the frame."""
    cells = np.array([cells_across, max(2, round(cells_across / frame.aspect))])

    def position(nodes: Floats) -> Floats:
        # Two rings of nodes lie outside the frame. The outer one belongs to no site, which closes every ring.
        return frame.positions((nodes - 1.5) / cells)

    xs, ys = (np.arange(count + 4.0) for count in cells)
    owners, starts, ends, vertices, _ = trace_borders(
        lambda nodes: site_at(position(nodes)), xs, ys, _BISECTIONS
    )
    if not len(owners):
        return [], []
    tints = _tints(*owners.reshape(2, -1))
    rings: dict[int, list[Floats]] = {}
    for steps in _rings(owners, starts, ends, vertices):
        rings.setdefault(int(owners[steps[0]]), []).append(position(vertices[steps]))
    areas = [
        Shape([ring for site in rings if tints[site] == tint for ring in rings[site]], fill=tint)
        for tint in drawing.TERRITORY_TINTS
    ]
    return areas, [
        Shape(paths, fill=drawing.CLEAR, stroke=drawing.TERRITORY_EDGE, width=0.9, site=site)
        for site, paths in sorted(rings.items())
    ]


def _rings(owners: Labels, starts: Indices, ends: Indices, vertices: Floats) -> list[list[int]]:
    """Chain each site's steps into rings, without the vertices that lie on a straight stretch."""
    following = np.empty(len(owners), dtype=np.int64)
    following[np.lexsort((ends, owners))] = np.lexsort((starts, owners))
    kept = owners != NO_SITE
    order = np.random.default_rng(0).permutation(len(owners))
    for _ in range(10):
        before = np.flatnonzero(kept)
        middle = following[before]
        after = following[middle]
        (x, y), (u, v) = (vertices[after] - vertices[before]).T, (vertices[middle] - vertices[before]).T
        straight = np.abs(x * v - y * u) < _TOLERANCE * np.hypot(x, y)
        # Of two neighbours, only one may go in a round.
        goes = straight & (order[middle] < order[before]) & (order[middle] < order[after])
        goes &= following[after] != before
        kept[middle[goes]] = False
        following[before[goes]] = after[goes]
        order = np.roll(order, 1)

    successor = dict(zip(np.flatnonzero(kept).tolist(), following[kept].tolist(), strict=True))
    rings = []
    while successor:
        start, step = successor.popitem()
        rings.append([start])
        while step != start:
            rings[-1].append(step)
            step = successor.pop(step)
    return rings


def _tints(first: Labels, second: Labels) -> dict[int, str]:
    """Colour greedily, the sites with most neighbours first, and use the tints about equally."""
    neighbors: dict[int, set[int]] = {}
    for one, other in set(zip(first.tolist(), second.tolist(), strict=True)):
        neighbors.setdefault(one, set()).add(other)
        neighbors.setdefault(other, set()).add(one)
    neighbors.pop(NO_SITE)
    tints: dict[int, str] = {}
    uses = dict.fromkeys(drawing.TERRITORY_TINTS, 0)
    for site in sorted(neighbors, key=lambda site: (-len(neighbors[site]), site)):
        taken = {tints.get(neighbor) for neighbor in neighbors[site]}
        tints[site] = min(uses, key=lambda tint: (tint in taken, uses[tint]))
        uses[tints[site]] += 1
    return tints
