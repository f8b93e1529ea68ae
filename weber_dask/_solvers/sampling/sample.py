"""Weighted points in the driver's memory, which solvers read as they would the whole data."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices
from ..._blocks import Block, Summary, block_rows, fold


class Sample:
    """Distinct points of positive weight. If `complete`, they have the same objective as all the data."""

    def __init__(
        self,
        points: Floats,
        weights: Floats,
        *,
        complete: bool,
        loads: Floats | None = None,
        chances: Floats | None = None,
        n_rows: int | None = None,
    ) -> None:
        self.points, self.weights, self.complete = points, weights, complete
        self.loads = weights if loads is None else loads
        self.chances = np.ones(len(points)) if chances is None else chances
        """Each row's chance of being drawn. That share of its weight is its own; the rest is of others."""
        self.n_rows = len(points) if n_rows is None else n_rows
        """How many rows there were before equal ones were joined."""
        # An even number of blocks keeps two threads equally busy. They last from pass to pass, and so does
        # the work that summaries leave in them.
        n_blocks = 2 * -(-len(points) // block_rows(points.shape[1])) if points.size > 20_000 else 1
        edges = np.unique(np.linspace(0, len(points), n_blocks + 1).astype(int)).tolist()
        own_loads = None if np.array_equal(self.loads, weights) else self.loads
        self._blocks = [
            Block(
                start,
                points[start:stop],
                weights[start:stop],
                loads=None if own_loads is None else own_loads[start:stop],
            )
            for start, stop in pairwise(edges)
        ]

    def __len__(self) -> int:
        return len(self.points)

    def part(self, rows: Indices, chances: Floats | float = 1.0) -> "Sample":
        """Some of the rows, each weighted up by its chance of being among them."""
        weights, loads = self.weights[rows] / chances, self.loads[rows] / chances
        return Sample(
            self.points.take(rows, 0),
            weights,
            complete=False,
            loads=loads,
            chances=self.chances[rows] * chances,
        )

    def reduce(self, summaries: Sequence[Summary[Any]]) -> list[Any]:
        return fold(summaries, self._blocks)


def spatial_order(points: Floats, leaf_size: int = 32) -> Indices:
    """The rows along the leaves of a k-d tree, so that rows close in the order are close in space."""
    from scipy.spatial import cKDTree

    order: Indices = cKDTree(points, leaf_size, compact_nodes=False, balanced_tree=False).indices
    return order


def distinct(
    points: Floats,
    weights: Floats,
    *,
    complete: bool,
    loads: Floats | None = None,
    chances: Floats | None = None,
) -> Sample:
    """Sort the rows and join the equal ones, so that a repeat is the same as a weight."""
    order = np.argsort(points[:, 0])
    tied = np.flatnonzero(points[order[1:], 0] == points[order[:-1], 0])
    if len(tied):
        # Only rows that share their first column need the slow sort by all columns.
        places = np.union1d(tied, tied + 1) if 4 * len(tied) < len(order) else np.arange(len(order))
        rows = np.sort(order[places])
        order[places] = rows[np.lexsort(points[rows].T[::-1])]
    points, weights = points.take(order, 0), weights[order]
    loads = weights if loads is None else loads[order]
    chances = np.ones(len(order)) if chances is None else chances[order]
    if len(tied):
        firsts = np.flatnonzero(np.append(True, (points[1:] != points[:-1]).any(axis=1)))
        points, weights, loads = (
            points[firsts],
            np.add.reduceat(weights, firsts),
            np.add.reduceat(loads, firsts),
        )
        # A row that was drawn twice is common, so the rows that it stands for are likely its equals.
        chances = np.where(np.diff(firsts, append=len(order)) > 1, 1.0, chances[firsts])
    return Sample(points, weights, complete=complete, loads=loads, chances=chances, n_rows=len(order))
