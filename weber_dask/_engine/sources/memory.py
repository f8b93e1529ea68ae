"""NumPy arrays as sources."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from ..rows import Rows
from .source import Reader, Source, Strip


class MemorySource(Source):
    """A NumPy array. Its blocks are views."""

    in_memory = True

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array
        self.shape = array.shape

    def __getstate__(self) -> dict[str, Any]:
        return {"shape": self.shape}  # Tasks are handed their rows.

    def rows(self, block_rows: int) -> Rows:
        return Rows(0, self.shape[0])

    def inputs(self, rows: Rows) -> list[Any]:
        return [self._array[rows.start : rows.stop]]

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        return Reader(lambda start, stop: Strip(rows.start, inputs[0]))
