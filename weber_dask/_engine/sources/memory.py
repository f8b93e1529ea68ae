"""NumPy arrays as sources."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..rows import Rows
from .source import Reader, Source, Strip


class MemorySource(Source):
    """A NumPy array. Its blocks are views."""

    in_memory = writable = True

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array
        self.shape = array.shape

    def for_tasks(self) -> Source:
        light = copy(self)
        light._array = np.empty(0)
        return light

    def rows(self, block_rows: int) -> Rows:
        return Rows(0, self.shape[0])

    def inputs(self, rows: Rows) -> list[Any]:
        return [self._array[rows.start : rows.stop]]

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        return Reader(lambda start, stop: Strip(rows.start, inputs[0]))
