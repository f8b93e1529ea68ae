"""Gathering points into the cells of a tree whose nodes are cubes, each cut in half along every axis."""

import numpy as np

from .._arrays import Floats, Labels
from .compiler import compiled
from .lanes import greater, lesser

DEPTH = 40
"""The most cuts along one axis."""


@compiled
def find_cells(points: Floats, corner: Floats, width: float, children: Labels, cells: Labels) -> None:
    """Each point's cell. A point outside the root cube goes where the nearest place inside it would.

    `children` has a row for each node, which holds the rows of nodes, and −1 − c for cell c.
    """
    d, count = points.shape[1], 2.0**DEPTH
    steps = np.zeros(3, np.int64)
    for i in range(len(points)):
        for j in range(d):
            steps[j] = np.int64(lesser(greater((points[i, j] - corner[j]) * (count / width), 0.0), count - 1))
        x, y, z, node, bit = steps[0], steps[1], steps[2], 0, DEPTH
        while node >= 0:
            bit -= 1
            node = children[
                np.uint32(node), np.uint32((x >> bit & 1) + 2 * (y >> bit & 1) + 4 * (z >> bit & 1))
            ]
        cells[i] = -1 - node


@compiled
def add_to_cells(
    points: Floats,
    weights: Floats,
    loads: Floats,
    cells: Labels,
    origins: Floats,
    sums: Floats,
    least: Floats,
) -> None:
    """Add up the points of positive weight, as offsets z from their cell's origin.

    A row of `sums` has Σ w, then Σ w·z, then the lower triangle of Σ w·z·zᵀ by rows. A row of `least` has
    the least load per weight, then the least z, then the least −z.
    """
    d = points.shape[1]
    z = np.empty(d)
    for i in range(len(points)):
        w, cell = weights[i], np.uint32(cells[i])
        if w == 0:
            continue
        sums[cell, 0] += w
        least[cell, 0] = lesser(loads[i] / w, least[cell, 0])
        column = 1 + d
        for j in range(d):
            z[j] = points[i, j] - origins[cell, j]
            sums[cell, 1 + j] += w * z[j]
            least[cell, 1 + j] = lesser(z[j], least[cell, 1 + j])
            least[cell, 1 + d + j] = lesser(-z[j], least[cell, 1 + d + j])
            for other in range(j + 1):
                sums[cell, column] += w * z[j] * z[other]
                column += 1
