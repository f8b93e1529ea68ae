"""Service figures for each value of a column, under one plan. All are exact."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Block
from .assignment import Assignment


class Breakdown(NamedTuple):
    """An entry for each value that a row of positive weight has. Outliers count at their true distance."""

    codes: Indices
    """The values' `key_code`s, rising."""
    n_points: Floats
    weights: Floats
    reached: Floats
    """The weight that has a way to some site."""
    costs: Floats
    """Weight times distance, of that weight."""
    unserved: Floats
    weights_within: Floats
    """A column for each distance asked for."""
    max_distances: Floats


class MeasureBreakdown:
    """The summary that gives the `Breakdown` by `Block.keys["breakdown"]`."""

    def __init__(self, assignment: Assignment, within: Iterable[float]) -> None:
        self.assignment, self.within = assignment, np.array(list(within), dtype=float)

    def measure(self, block: Block) -> Breakdown:
        _, distances, weights, _, unserved, rows = self.assignment.served(block)
        codes = block.keys["breakdown"] if rows is None else block.keys["breakdown"][rows]
        weights = np.ones(len(codes)) if weights is None else weights
        has_way = np.isfinite(distances)
        lengths = np.where(has_way, distances, 0.0)
        # As in the service levels, a point that found no room is within no distance.
        is_nearest = self.assignment.is_nearest
        ways = self.assignment.cover_distances(block) if is_nearest else np.where(unserved, np.inf, distances)
        # The further entries of a shared row come after all the rows, and are no further points.
        is_row = np.arange(len(codes)) < len(block.points)
        within = weights[:, None] * (ways[:, None] <= self.within)
        sums = is_row, weights, weights * has_way, weights * lengths, weights * unserved, within
        columns: list[Any] = [values[weights > 0] for values in (codes, *sums, lengths)]
        return _by_code(Breakdown(*columns))

    def merge(self, left: Breakdown, right: Breakdown) -> Breakdown:
        columns: list[Any] = [np.concatenate(pair) for pair in zip(left, right, strict=True)]
        return _by_code(Breakdown(*columns))


def _by_code(entries: Breakdown) -> Breakdown:
    """One entry for each code."""
    order = np.argsort(entries.codes, kind="stable")
    codes, starts = np.unique(entries.codes[order], return_index=True)
    sums = (np.add.reduceat(values[order].astype(float), starts) for values in entries[1:-1])
    return Breakdown._make([codes, *sums, np.maximum.reduceat(entries.max_distances[order], starts)])
