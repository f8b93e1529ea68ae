"""The weight, mean, spread and extent of the points in each cell of a tree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Labels
from .._blocks import Block
from .._kernels.cells import add_to_cells, find_cells
from .._kernels.traversal import read_only


class CellTree(NamedTuple):
    """A cube that is cut into cells, in the form that `find_cells` takes."""

    corner: Floats
    width: float
    children: Labels
    origins: Floats
    """A place in or near each cell. Sums of offsets from there keep their digits."""


class CellSums(NamedTuple):
    """The two tables of `add_to_cells`."""

    sums: Floats
    least: Floats


@dataclass(frozen=True, eq=False)
class MeasureCells:
    tree: CellTree
    embed: Callable[[Block], Floats]

    def measure(self, block: Block) -> CellSums:
        corner, width, children, origins = self.tree
        points, (n_cells, d) = read_only(self.embed(block)), origins.shape
        weights = read_only(np.ones(len(points)) if block.weights is None else block.weights)
        loads = weights if block.loads is None else read_only(block.loads)
        cells = np.empty(len(points), np.int32)
        find_cells(points, read_only(corner), width, read_only(children), cells)
        found = CellSums(np.zeros((n_cells, (d + 1) * (d + 2) // 2)), np.full((n_cells, 1 + 2 * d), np.inf))
        add_to_cells(points, weights, loads, cells, read_only(origins), *found)
        return found

    def merge(self, left: CellSums, right: CellSums) -> CellSums:
        return CellSums(left.sums + right.sums, np.minimum(left.least, right.least))
