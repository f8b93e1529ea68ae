"""An assignment that follows no rule of its own: each row's centre was worked out before, into files."""

from copy import copy
from typing import Protocol

import numpy as np

from .._arrays import Floats, Indices, Labels
from .._blocks import Block
from .._metrics.metric import Metric
from .assignment import Assignment, Served

ROW = np.dtype([("label", np.int32), ("served", np.bool_), ("distance", np.float64)])
"""What is kept for a row. One of zeros has no centre."""
PART = np.dtype([("row", np.int64), ("label", np.int32), ("share", np.float64), ("distance", np.float64)])
"""One centre's part of a shared row."""


class Records(Protocol):
    """A `ROW` for each row."""

    def between(self, start: int, stop: int) -> np.ndarray: ...

    def at(self, rows: Indices) -> np.ndarray: ...


class RecordedAssignment(Assignment):
    is_nearest = False

    def __init__(
        self,
        metric: Metric,
        centers: Floats,
        outlier_distance: float | None,
        records: Records,
        parts: np.ndarray,
        prices: Floats,
    ) -> None:
        """`parts` are sorted by row."""
        super().__init__(metric, centers, outlier_distance)
        self._records, self._parts, self.prices = records, parts, prices
        self._sampled: np.ndarray | None = None

    @property
    def flows(self) -> tuple[Indices, Indices, Floats]:
        return self._parts["row"].copy(), self._parts["label"].astype(np.int64), self._parts["share"].copy()

    def for_sample(self, rows: Indices) -> "RecordedAssignment":
        other = copy(self)
        other._sampled, other._parts = self._records.at(rows), self._parts[:0]
        return other

    def assign(self, block: Block) -> tuple[Labels, Floats]:
        rows = self._rows(block)
        return rows["label"].copy(), rows["distance"].copy()

    def label(self, block: Block) -> Labels:
        rows = self._rows(block)
        return np.where(rows["served"], rows["label"], -1)

    def served(self, block: Block) -> Served:
        rows, n = self._rows(block), len(block.points)
        parts = self._parts[slice(*np.searchsorted(self._parts["row"], [block.start, block.start + n]))]
        whole = np.setdiff1d(np.arange(n), parts["row"] - block.start) if len(parts) else np.arange(n)
        entries, shares = (
            np.append(whole, parts["row"] - block.start),
            np.append(np.ones(len(whole)), parts["share"]),
        )
        return Served(
            np.append(rows["label"][whole], parts["label"].clip(0)),
            np.append(rows["distance"][whole], parts["distance"]),
            shares if block.weights is None else shares * block.weights[entries],
            None if block.loads is None else shares * block.loads[entries],
            np.append(~rows["served"][whole], parts["label"] < 0),
            entries,
        )

    def of_rows(self, numbers: Indices) -> tuple[Labels, Floats]:
        """The labels and distances of some rows."""
        rows = self._records.at(numbers)
        return np.where(rows["served"], rows["label"], -1), np.array(rows["distance"])

    def _rows(self, block: Block) -> np.ndarray:
        if self._sampled is not None:
            return self._sampled
        if self not in block.shared:
            block.shared[self] = self._records.between(block.start, block.start + len(block.points))
        rows: np.ndarray = block.shared[self]
        return rows
