"""NumPy's .npy: a bare array, or a table of records."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..._blocks import block_rows
from ..._engine.inputs import as_points
from ..._engine.locations import is_url
from ..._engine.points import Points
from ..._errors import InputError
from ..arrow_arrays import column_of, from_numpy
from ..files import File
from ..limits import LINE_BYTES, check_width
from ..options import ReadOptions
from ..remarks import Remarks, reading
from ..table import Batch, Declared, TableFile, Wanted, distinct_names, unnamed

_MAGIC = b"\x93NUMPY"


class Npy(TableFile):
    kind = "a NumPy array"
    suffixes = (".npy",)
    unit = "index"

    @classmethod
    def recognizes(cls, file: File) -> bool:
        return file.start.startswith(_MAGIC)

    def __init__(self, file: File, options: ReadOptions, remarks: Remarks) -> None:
        super().__init__(file, options, remarks)
        with file.unpacked() as stream:
            first = np.lib.format.read_magic(stream) == (1, 0)
            read_header = (
                np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
            )
            shape, by_column, self._dtype = read_header(stream)
            self._offset = stream.tell()
        records = self._dtype.names
        if self._dtype.hasobject or (not records and self._dtype.kind not in "biuf"):
            raise InputError(f"{file.name} must hold real numbers, but has type {self._dtype}.")
        if (
            len(shape) not in ((1,) if records else (1, 2))
            or min(shape) < 1
            or self._dtype.itemsize > LINE_BYTES
        ):
            raise InputError(f"{file.name} must have a row for each point, but has shape {shape}.")
        self._n_rows, self._width = (*shape, 1)[:2]
        self.n_stated_rows = self._n_rows
        self._by_column = by_column and self._width > 1
        check_width(self._width, file.name)
        if records:
            self.names = distinct_names(records, file.name)
        else:
            self.names = [unnamed(index) for index in range(self._width)]
            self.declared = Declared(self.names, None)
            self.named, self.allows_gaps, self.assignments = False, False, "none"

    def in_place(self) -> tuple[Points, int] | None:
        if is_url(self.file.location):
            return None
        with reading(self.name, self.kind), self.file.raw() as stream:
            if stream.read(len(_MAGIC)) != _MAGIC:
                return None
            if stream.seek(0, 2) < self._offset + self._n_rows * self._width * self._dtype.itemsize:
                raise self._cut_short()
            array = np.load(self.file.location, mmap_mode="r")
        points = as_points(array.reshape(self._n_rows, 1) if array.ndim == 1 else array)
        points.lazy = True
        return points, 0

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        step = max(1, min(block_rows(self._width), 2 * LINE_BYTES // max(1, self._dtype.itemsize)))
        with self.file.unpacked() as stream:
            stream.read(self._offset)
            for start in range(0, self._n_rows, step):
                size = min(step, self._n_rows - start)
                if self._by_column:
                    columns = [
                        self._values(stream, size, index * self._n_rows + start)
                        for index in range(self._width)
                    ]
                elif self._dtype.names:
                    rows = self._values(stream, size)
                    columns = [rows[name] for name in self._dtype.names]
                else:
                    columns = list(self._values(stream, size * self._width).reshape(size, -1).T)
                yield Batch(
                    dict(zip(self.names, map(self._cells, columns), strict=True)),
                    np.arange(start, start + size),
                )

    def _values(self, stream: IO[bytes], count: int, position: int | None = None) -> NDArray[Any]:
        if position is not None:
            stream.seek(self._offset + position * self._dtype.itemsize)
        data = stream.read(count * self._dtype.itemsize)
        if len(data) < count * self._dtype.itemsize:
            raise self._cut_short()
        return np.frombuffer(data, self._dtype)

    def _cells(self, values: NDArray[Any]) -> Any:
        if not self._dtype.names:
            return from_numpy(values.astype(np.float64))
        return column_of(values)

    def _cut_short(self) -> InputError:
        return InputError(f"{self.name} is cut short: it should hold {self._n_rows:,} rows.")
