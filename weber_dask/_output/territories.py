"""The sites' territories as polygons, from nothing but a function that names a position's site.

So territories are right for any gauge and any projection. Labels are taken on a grid, each change of label
between neighbouring nodes is located by bisection, and every cell that a border crosses gets one vertex.
"""

from collections.abc import Callable

import numpy as np
import shapely

from .._arrays import Floats, Indices, Labels
from .._geo.shapes import Shapes

NO_SITE = -1


def trace_territories(
    site_at: Callable[[Floats], Labels], xs: Floats, ys: Floats, bisections: int, tolerance: float
) -> tuple[Shapes, Indices]:
    """Polygons that fit together, and the site of each, on the grid with these rising coordinates.

    The outer nodes have no site, which closes every ring. Details smaller than `tolerance` are left out.
    """
    nodes = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
    grid = np.pad(site_at(nodes).reshape(len(xs), len(ys))[1:-1, 1:-1], 1, constant_values=NO_SITE)

    # Nodes go by flat index, and a cell by that of its bottom left node.
    labels, right, up = grid.ravel(), len(ys), 1
    across = np.flatnonzero(labels[:-right] != labels[right:])
    upward = np.flatnonzero(labels[:-up] != labels[up:])
    first, second = np.append(across, upward), np.append(across + right, upward + up)
    if not len(first):
        return np.empty(0, object), np.empty(0, np.int64)
    near, far = nodes[first], nodes[second]
    for _ in range(bisections):
        middle = (near + far) / 2
        same = (site_at(middle) == labels[first])[:, None]
        near, far = np.where(same, middle, near), np.where(same, far, middle)

    # Each crossing joins two cells, and a cell's vertex is the mean of its crossings.
    cells = np.concatenate([across - up, upward, across, upward - right])
    crossings = np.tile((near + far) / 2, (2, 1))
    sums = np.column_stack([np.bincount(cells, column)[cells] for column in crossings.T])
    vertices = sums / np.bincount(cells)[cells, None]
    faces = shapely.get_parts(
        shapely.polygonize(shapely.linestrings(np.stack(np.split(vertices, 2), axis=1)))
    )
    beside, sites = np.union1d(first, second), np.full(len(faces), NO_SITE)
    face, node = shapely.STRtree(shapely.points(nodes[beside])).query(faces, "contains")
    sites[face] = labels[beside[node]]
    # Together, so that neighbours keep a common border.
    return shapely.coverage_simplify(faces, tolerance)[sites != NO_SITE], sites[sites != NO_SITE]
