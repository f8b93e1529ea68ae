"""The distinct rows with their total weights, for data that has few of them."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._blocks import Block
from .._kernels.repeats import first_occurrences
from .._kernels.traversal import read_only


class JoinedRows(NamedTuple):
    points: Floats
    weights: Floats
    loads: Floats


class JoinRepeats:
    """Asks for the distinct rows of positive weight. The answer is None if there are more than `most`."""

    def __init__(self, most: int) -> None:
        self.most = most
        # Once any part has too many, so has the whole, and later blocks need not be looked at.
        self.too_many = False

    def measure(self, block: Block) -> JoinedRows | None:
        weights = np.ones(len(block.points)) if block.weights is None else block.weights
        rows = JoinedRows(block.points, weights, weights if block.loads is None else block.loads)
        return self._joined(rows if weights.all() else JoinedRows(*(own[weights > 0] for own in rows)))

    def merge(self, left: JoinedRows | None, right: JoinedRows | None) -> JoinedRows | None:
        if left is None or right is None:
            return None
        return self._joined(JoinedRows(*map(np.concatenate, zip(left, right, strict=True))))

    def _joined(self, rows: JoinedRows) -> JoinedRows | None:
        if self.too_many:
            return None
        firsts = first_occurrences(read_only(rows.points).view(np.uint64))
        kept = np.flatnonzero(firsts == np.arange(len(firsts)))
        if len(kept) > self.most:
            self.too_many = True
            return None
        weights, loads = (np.bincount(firsts, own)[kept].astype(np.float64) for own in rows[1:])
        return JoinedRows(rows.points[kept], weights, loads)
