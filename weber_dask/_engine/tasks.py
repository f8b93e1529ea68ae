"""The work inside the tasks of a pass: measuring a subtree of rows, and merging answers."""

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple, TypeAlias

from .._blocks import Summary, merge
from .rows import Rows
from .scan import BlockReader, Scan

Bounds: TypeAlias = tuple[int, int, Sequence[int]]
"""`Rows` as a plain tuple, which a scheduler can unpickle without this package."""

Shape: TypeAlias = "tuple[Shape, Shape] | None"
"""A piece of the tree, with None for each answer that comes from another task."""

FIRST_ROW = "_weber_dask_first_row"
"""The attribute of an exception that says where the task began that raised it."""


class Tally(NamedTuple):
    """What a task returns."""

    answers: list[Any]
    n_absent: list[int]
    """For each source, the number of absent chunks."""


class PassTasks:
    """One pass. Setting `halted` makes the tasks in this process stop at their next block."""

    def __init__(self, scan: Scan, summaries: Sequence[Summary[Any]]) -> None:
        self.scan, self.summaries = scan, list(summaries)
        self.halted = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "scan": self.scan.for_tasks()}

    def measure(self, bounds: Bounds, inputs: Sequence[Sequence[Any]]) -> Tally:
        rows = Rows(*bounds)
        try:
            read = BlockReader(self.scan, rows, inputs)
            return Tally(self._fold(rows, read), read.n_absent)
        except Exception as error:
            vars(error)[FIRST_ROW] = rows.start
            raise

    def _fold(self, rows: Rows, read: BlockReader) -> list[Any]:
        if halves := rows.halves(self.scan.block_rows):
            return merge(self.summaries, self._fold(halves[0], read), self._fold(halves[1], read))
        if self.halted:
            raise CancelledError
        block = read(rows)
        return [summary.measure(block) for summary in self.summaries]

    def merge(self, shape: Shape, tallies: Sequence[Tally]) -> Tally:
        return self._join(shape, iter(tallies))

    def _join(self, shape: Shape, tallies: Iterator[Tally]) -> Tally:
        if shape is None:
            return next(tallies)
        left, right = self._join(shape[0], tallies), self._join(shape[1], tallies)
        n_absent = [a + b for a, b in zip(left.n_absent, right.n_absent, strict=True)]
        return Tally(merge(self.summaries, left.answers, right.answers), n_absent)
