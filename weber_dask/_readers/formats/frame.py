"""A frame or an array that was given in the place of a file."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from ..._blocks import Block
from ..._crs import is_geographic, system_named
from ..._engine.inputs import as_points
from ..._engine.points import Points
from ..._errors import InputError
from ..arrow_arrays import whole
from ..files import File, InMemory
from ..frames import (
    arrow_parts,
    dask_points,
    frozen,
    geometry_of,
    headings_of,
    index_columns,
    is_dask_frame,
    is_frame,
    is_shuffled,
)
from ..remarks import Remarks
from ..table import Batch, ColumnLayout, DeclaredPoints, TableFile, Wanted, unnamed

_BATCH_ROWS, _BATCH_CELLS = 1 << 16, 1 << 22


class Frame(TableFile):
    """Its rows count from 0."""

    kind = "a table"
    unit = "position"
    partitions: list[int] | None = None
    """The sizes of a Dask frame's partitions, once they have been read."""

    @classmethod
    def recognizes(cls, file: File) -> bool:
        return isinstance(file, InMemory)

    def _open(self) -> None:
        assert isinstance(self.file, InMemory)
        self._take(frozen(self.file.value))

    def _take(self, frame: Any) -> None:
        self._frame, self.is_lazy = frame, is_dask_frame(frame)
        self.is_shuffled = self.is_lazy and is_shuffled(frame)
        first = next(parts := arrow_parts(frame))
        self._first = next(filter(len, chain([first], parts)), first)
        headings, stored, index = headings_of(frame), first.column_names, index_columns(first.schema)
        self.named = headings != list(range(len(headings))) or (self.options.is_matrix and bool(index))
        if not is_frame(frame):
            self._open_as_array(len(stored))
        elif self.named:
            self._name_columns(stored)
        else:
            self.names = list(map(unnamed, range(len(stored))))
        self.keys = [self.names[stored.index(name)] for name in index]
        kinds = (whole(column[:0]).type for column in self._first.columns)
        self.schema = pa.schema(zip(self.names, kinds, strict=True))
        if self.is_lazy:
            self.assignments = "parquet"
        else:
            self.n_stated_rows = len(first)
        if geometry := geometry_of(frame):
            crs = system_named(geometry[1])
            self.declared = DeclaredPoints([geometry[0]], is_geographic(crs), crs=crs)

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        start, sizes, step = 0, [], min(_BATCH_ROWS, _BATCH_CELLS // len(self.names))
        for part in arrow_parts(self._frame) if self.is_lazy else [self._first]:
            columns = dict(zip(self.names, part.columns, strict=True))
            for top in range(0, len(part), step):
                names = wanted.columns if wanted else self.names
                cells = {name: whole(columns[name].slice(top, step)) for name in names}
                yield Batch(cells, start + np.arange(top, min(top + step, len(part))))
            start += len(part)
            sizes.append(len(part))
        self.partitions = sizes

    def in_place(self) -> tuple[Points, int] | None:
        return None if is_frame(self._frame) else (as_points(self._frame), 0)

    def lazy_points(self, layout: ColumnLayout) -> Points | None:
        """A Dask frame's own columns, read where they lie, unless some row needs the reader."""
        amounts = {"sample_weight": layout.weight, "load": layout.load}
        if layout.has_parts or not set(layout.columns) <= set(self._frame.columns):
            return None
        with suppress(InputError):
            points = dask_points(
                self._frame[[field.column for field in layout.coordinates]],
                {parameter: self._frame[field.column] for parameter, field in amounts.items() if field},
                layout.names,
            )
            if not (points.reduce([_AtOrigin()])[0] and layout.origin_is_stray):
                return points
        return None


class _AtOrigin:
    """Whether any row is at the origin. The pass itself finds empty and negative values."""

    def measure(self, block: Block) -> bool:
        return not block.points.any(axis=1).all()

    def merge(self, left: bool, right: bool) -> bool:
        return left or right
