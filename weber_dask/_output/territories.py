"""Tracing the borders between sites' territories, from nothing but a function that names a position's site.

So territories are right for any gauge and any projection. Labels are taken on a grid, each change of label
between neighbouring nodes is located by bisection, and every cell that a border crosses gets one vertex.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels

NO_SITE = -1


class BorderSteps(NamedTuple):
    """Steps from one cell to the next. The second half are the first half, walked the other way."""

    owners: Labels
    """The site on the left of each step."""
    starts: Indices
    ends: Indices
    vertices: Floats
    """Where each step starts."""
    insides: Floats
    """The node on its left."""


def trace_borders(
    site_at: Callable[[Floats], Labels], xs: Floats, ys: Floats, bisections: int
) -> BorderSteps:
    """On the grid with these rising coordinates. Its outer nodes have no site, which closes every ring."""
    nodes = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
    grid = np.pad(site_at(nodes).reshape(len(xs), len(ys))[1:-1, 1:-1], 1, constant_values=NO_SITE)

    # Nodes go by flat index, and a cell by that of its bottom left node.
    labels, right, up = grid.ravel(), len(ys), 1
    across = np.flatnonzero(labels[:-right] != labels[right:])
    upward = np.flatnonzero(labels[:-up] != labels[up:])
    first, second = np.append(across, upward), np.append(across + right, upward + up)
    near, far = nodes[first], nodes[second]
    for _ in range(bisections if len(first) else 0):
        middle = (near + far) / 2
        same = (site_at(middle) == labels[first])[:, None]
        near, far = np.where(same, middle, near), np.where(same, far, middle)

    # Each crossing joins two cells. From tail to head, the first node's site is on the left.
    tails, heads = np.append(across - up, upward), np.append(across, upward - right)
    starts, ends, left = np.append(tails, heads), np.append(heads, tails), np.append(first, second)
    crossings = np.tile((near + far) / 2, (2, 1))
    sums = np.column_stack([np.bincount(starts, column)[starts] for column in crossings.T])
    return BorderSteps(labels[left], starts, ends, sums / np.bincount(starts)[starts, None], nodes[left])
