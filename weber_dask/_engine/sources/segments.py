"""Arrays kept as files of bare values, each written by one task that did not know its first row."""

from collections.abc import Sequence
from copy import copy
from math import prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._errors import InputError
from ..locations import filesystem, is_url
from ..rows import Rows, regular_rows
from ..shared_folder import SharedFolder
from .source import Reader, Source, Strip


class ArrayFiles(NamedTuple):
    """The numbered files of one array in a folder."""

    folder: str
    array: str
    dtype: Any
    tail: tuple[int, ...] = ()
    """The shape of a row."""

    def name(self, number: int) -> str:
        return f"{self.array}/{number}"

    def as_bytes(self, values: ArrayLike) -> memoryview:
        return np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8).data

    def write(self, folder: SharedFolder, number: int, values: ArrayLike) -> None:
        folder.write(self.name(number), bytes(self.as_bytes(values)))

    def read(self, number: int, start: int, stop: int) -> NDArray[Any]:
        """Some rows of one file."""
        location, width = (
            f"{self.folder}/{self.name(number)}",
            np.dtype(self.dtype).itemsize * prod(self.tail),
        )
        if is_url(location):
            system, path = filesystem(location)
            data = system.cat_file(path, start=int(start) * width, end=int(stop) * width)
        else:
            with open(location, "rb") as file:  # noqa: PTH123 Groups open many, and Path is slow to make.
                file.seek(start * width)
                data = file.read((stop - start) * width)
        if len(data) != (stop - start) * width:
            raise InputError(f"The copy of the points is damaged: {location} is cut short.", parameter="X")
        return np.frombuffer(data, self.dtype).reshape(-1, *self.tail)


class SegmentSource(Source):
    """Segments joined in order. Each is given as a file's number, and where in the file it starts and stops.

    Its tree is that of chunks of `chunk_rows`, so the sizes of the segments cannot change a bit of a result.
    """

    def __init__(self, files: ArrayFiles, segments: ArrayLike, chunk_rows: int) -> None:
        self._files, self._segments, self._chunk_rows = files, np.array(segments, np.int64), chunk_rows
        self._edges = np.cumsum([0, *(self._segments[:, 2] - self._segments[:, 1])])
        self.shape = (int(self._edges[-1]), *files.tail)
        self.name = f"The copy of the {files.array} in {files.folder}"

    def for_tasks(self) -> Source:
        light = copy(self)
        light._edges, light._segments = self._edges[:0], self._segments[:0]
        return light

    def rows(self, block_rows: int) -> Rows:
        return regular_rows(self.shape[0], self._chunk_rows, block_rows)

    def inputs(self, rows: Rows) -> list[Any]:
        first, last = np.searchsorted(self._edges, [rows.start, rows.stop - 1], "right") - 1
        return [self._segments[first : last + 1].copy(), self._edges[first : last + 2].copy()]

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        segments, edges = inputs

        def load(start: int, stop: int) -> Strip:
            if is_url(self._files.folder):  # A request takes long, so it asks for more than a block.
                stop = min(max(stop, start + self._chunk_rows), rows.stop)
            place = int(np.searchsorted(edges, start, "right")) - 1
            number, shift = segments[place, 0], segments[place, 1] - edges[place]
            return Strip(start, self._files.read(number, start + shift, min(stop, edges[place + 1]) + shift))

        return Reader(load)
