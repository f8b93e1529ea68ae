"""The demand that a map draws: a sample of the rows, or coarse cells if the rows are confidential."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._arrays import Floats, Indices
from ..._phrases import counted
from ..._summaries.density import Density

FEWEST_IN_A_CELL = 5
_MOST_CELLS_ACROSS = 96
_SHARE_TO_SHOW = 0.9


@dataclass(frozen=True)
class MapSample:
    rows: Indices
    """Each point's row in the input, rising. A cell has −1."""
    points: Floats
    weights: Floats
    """What each point stands for."""
    loads: Floats
    remark: str = ""

    @classmethod
    def of(cls, density: Density, size: int, *, confidential: bool = False) -> Self:
        rows = density.rows() if confidential else density.rows(size)
        sample = cls(rows.numbers, rows.points, rows.weights, rows.loads)
        if confidential:
            return sample.in_cells(size)
        remark = f"The map shows a weighted sample of {counted(len(rows.points), 'point')}."
        return cls(rows.numbers, rows.points, rows.weights, rows.loads, remark * (not density.is_whole(size)))

    @classmethod
    def empty(cls, n_columns: int, remark: str) -> Self:
        return cls(np.empty(0, np.int64), np.empty((0, n_columns)), np.empty(0), np.empty(0), remark)

    def in_cells(self, most: int) -> Self:
        """The middles of the cells of a grid that hold enough distinct places to hide any one of them.

        The side is a power of two and a corner is at the origin, so the grid itself gives no place away.
        """
        places, place_of = np.unique(self.points, axis=0, return_inverse=True)
        if len(places) < FEWEST_IN_A_CELL:
            return self.empty(places.shape[1], "The demand is confidential, and too sparse to be shown.")
        low, high = np.quantile(places, [0.02, 0.98], axis=0)
        side = 2.0 ** np.ceil(
            np.log2((high - low).max() or np.ptp(places, axis=0).max()) - np.log2(_MOST_CELLS_ACROSS)
        )
        for _ in range(8):
            corners, cell_of, counts = np.unique(
                places // side, axis=0, return_inverse=True, return_counts=True
            )
            full = counts >= FEWEST_IN_A_CELL
            if counts[full].sum() >= _SHARE_TO_SHOW * len(places) and full.sum() <= most:
                break
            side *= 2
        else:
            return self.empty(places.shape[1], "The demand is confidential, and too sparse to be shown.")
        weights, loads = (
            np.bincount(cell_of[place_of], own)[full].astype(float) for own in (self.weights, self.loads)
        )
        remark = (
            f"The demand is confidential: each dot is the middle of a grid cell that holds at least "
            f"{FEWEST_IN_A_CELL} places, and emptier cells are left out."
        )
        return type(self)(np.full(len(weights), -1), (corners[full] + 0.5) * side, weights, loads, remark)
