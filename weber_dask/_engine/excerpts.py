"""A run of rows that a task can read by itself, apart from any pass."""

from collections.abc import Iterator

from .._blocks import Block
from .rows import Rows
from .scan import BlockReader, Scan


class Excerpt:
    """The blocks that hold the rows from `start` up to `stop`. They are the blocks of a pass, uncut."""

    def __init__(self, scan: Scan, start: int, stop: int) -> None:
        assert not scan.computed
        self.start, self.stop = start, stop
        self._scan, self._tree = scan.for_tasks(), scan.rows()
        self._reach = Rows(max(0, start - scan.block_rows), min(stop + scan.block_rows, self._tree.stop))
        self._inputs = scan.inputs(self._reach)

    def blocks(self) -> Iterator[Block]:
        return map(BlockReader(self._scan, self._reach, self._inputs), self._leaves(self._tree))

    def _leaves(self, rows: Rows) -> Iterator[Rows]:
        if rows.start >= self.stop or rows.stop <= self.start:
            return
        if (halves := rows.halves(self._scan.block_rows)) is None:
            yield rows
        else:
            for half in halves:
                yield from self._leaves(half)
