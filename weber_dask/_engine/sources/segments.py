"""Arrays kept as files of bare values, each written by one task that did not know its first row."""

from collections.abc import Sequence
from copy import copy
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..locations import filesystem, is_url
from ..rows import Rows, regular_rows
from .source import Reader, Source, Strip


def segment_name(array: str, number: int) -> str:
    return f"{array}/{number}"


class SegmentSource(Source):
    """The files of `array` in `folder`, of `sizes` rows each, joined in order.

    Its tree is that of chunks of `chunk_rows`, so the sizes of the files cannot change a bit of a result.
    """

    def __init__(
        self,
        folder: str,
        array: str,
        sizes: Sequence[int],
        dtype: str,
        tail: tuple[int, ...],
        chunk_rows: int,
    ) -> None:
        self._folder, self._array, self._dtype, self._chunk_rows = folder, array, np.dtype(dtype), chunk_rows
        self._edges = np.cumsum([0, *sizes])
        self.shape = (int(self._edges[-1]), *tail)
        self.name = f"The copy of the {array} in {folder}"

    def for_tasks(self) -> Source:
        light = copy(self)
        light._edges = self._edges[:0]
        return light

    def rows(self, block_rows: int) -> Rows:
        return regular_rows(self.shape[0], self._chunk_rows, block_rows)

    def inputs(self, rows: Rows) -> list[Any]:
        first, last = np.searchsorted(self._edges, [rows.start, rows.stop - 1], "right") - 1
        return [int(first), self._edges[first : last + 2].copy()]

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        first, edges = inputs
        row_bytes = self._dtype.itemsize * prod(self.shape[1:])

        def load(start: int, stop: int) -> Strip:
            if is_url(self._folder):  # A request takes long, so it asks for more than a block.
                stop = min(max(stop, start + self._chunk_rows), rows.stop)
            place = int(np.searchsorted(edges, start, "right")) - 1
            top, stop = int(edges[place]), min(stop, int(edges[place + 1]))
            data = self._read(first + place, (start - top) * row_bytes, (stop - start) * row_bytes)
            return Strip(start, np.frombuffer(data, self._dtype).reshape(-1, *self.shape[1:]))

        return Reader(load)

    def _read(self, number: int, offset: int, size: int) -> bytes:
        location = f"{self._folder}/{segment_name(self._array, number)}"
        if is_url(location):
            system, path = filesystem(location)
            data: bytes = system.cat_file(path, start=offset, end=offset + size)
        else:
            with Path(location).open("rb") as file:
                file.seek(offset)
                data = file.read(size)
        if len(data) != size:
            raise InputError(f"{self.name} is damaged: {location} is cut short.", parameter="X")
        return data
