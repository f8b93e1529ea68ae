"""Drawing a road network in a bounded number of strokes, coloured by the site that each road leads to."""

from collections.abc import Sequence

import numpy as np
import shapely

from ..._arrays import Floats, Indices
from .drawing import Frame, Shape

_FINEST_GRID = 8000


def road_shapes(ends: Floats, shades: Indices, colors: Sequence[str], frame: Frame, most: int) -> list[Shape]:
    """`ends` has shape (segments, 2, 2). They move to a grid that is coarse enough to leave `most`."""
    fractions = frame.fractions(ends)
    reach = np.abs(fractions - 0.5).max(axis=2)
    seen = (reach.min(axis=1) <= 0.5) & (reach.max(axis=1) <= 1)
    cells = np.array([_FINEST_GRID, _FINEST_GRID / frame.aspect])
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
        shapes.append(Shape(paths, stroke=colors[shade], width=1.3))
    return shapes


def _distinct(nodes: Indices, shades: Indices) -> tuple[Indices, Indices]:
    """Each segment once, and none that has no length."""
    # Nodes lie within a frame's width of its middle, so 15 bits hold a coordinate.
    first, second = ((nodes + _FINEST_GRID) @ [1 << 15, 1]).T
    rows = np.unique(np.minimum(first, second) << 30 | np.maximum(first, second), return_index=True)[1]
    rows = rows[first[rows] != second[rows]]
    return nodes[rows], shades[rows]
