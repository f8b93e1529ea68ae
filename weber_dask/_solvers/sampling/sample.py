"""Weighted points in the driver's memory, which solvers read as they would the whole data."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block, Summary, block_rows, fold


class Sample:
    """Distinct points of positive weight. If `complete`, they have the same objective as all the data."""

    def __init__(
        self, points: Floats, weights: Floats, *, complete: bool, loads: Floats | None = None
    ) -> None:
        self.points, self.weights, self.complete = points, weights, complete
        self.loads = weights if loads is None else loads
        # An even number of blocks, kept between passes along with what the summaries leave in them.
        n_blocks = 2 * -(-len(points) // block_rows(points.shape[1])) if points.size > 20_000 else 1
        edges = np.unique(np.linspace(0, len(points), n_blocks + 1).astype(int)).tolist()
        self._blocks = [
            Block(start, points[start:stop], weights[start:stop]) for start, stop in pairwise(edges)
        ]

    def __len__(self) -> int:
        return len(self.points)

    def reduce(self, summaries: Sequence[Summary[Any]]) -> list[Any]:
        return fold(summaries, self._blocks)


def distinct(points: Floats, weights: Floats, *, complete: bool, loads: Floats | None = None) -> Sample:
    """Sort the rows and join the equal ones, so that a repeat is the same as a weight."""
    order = np.argsort(points[:, 0])
    if (points[order[1:], 0] == points[order[:-1], 0]).any():
        order = np.lexsort(points.T[::-1])
    points, weights, loads = (
        points.take(order, 0),
        weights[order],
        (weights if loads is None else loads)[order],
    )
    firsts = np.flatnonzero(np.append(True, (points[1:] != points[:-1]).any(axis=1)))
    if len(firsts) < len(points):
        points, weights, loads = (
            points[firsts],
            np.add.reduceat(weights, firsts),
            np.add.reduceat(loads, firsts),
        )
    return Sample(points, weights, complete=complete, loads=loads)
