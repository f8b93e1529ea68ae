"""The region that each site serves, as rings and tints for the map."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..borders import NO_SITE, trace_borders
from . import drawing
from .drawing import Frame, Shape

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
