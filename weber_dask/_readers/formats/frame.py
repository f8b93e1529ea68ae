"""A frame or an array that was given in the place of a file."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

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
    geometry_of,
    headings_of,
    index_columns,
    is_dask_frame,
    is_frame,
    is_shuffled,
)
from ..options import ReadOptions
from ..remarks import Remarks
from ..table import Batch, ColumnLayout, DeclaredPoints, TableFile, Wanted, distinct_names, unnamed

_BATCH_ROWS, _BATCH_CELLS = 1 << 16, 1 << 22


class Frame(TableFile):
    """Its rows count from 0."""

    kind = "a table"
    suffixes = ()
    unit = "position"
    partitions: list[int] | None = None
    """The sizes of a Dask frame's partitions, once they have been read."""

    @classmethod
    def recognizes(cls, file: File) -> bool:
        return isinstance(file, InMemory)

    def __init__(self, file: File, options: ReadOptions, remarks: Remarks) -> None:
        assert isinstance(file, InMemory)
        super().__init__(file, options, remarks)
        self._frame, self.is_lazy = file.value, is_dask_frame(file.value)
        self.is_shuffled = self.is_lazy and is_shuffled(self._frame)
        parts = arrow_parts(self._frame)
        first = next(parts)
        self._first = next(filter(len, chain([first], parts)), first)
        headings, stored = headings_of(self._frame), self._first.column_names
        self.named = headings != list(range(len(headings))) or (
            options.is_matrix and bool(index_columns(first))
        )
        self.names = (
            distinct_names(stored, self.name) if self.named else list(map(unnamed, range(len(stored))))
        )
        self.repeated_names = (
            [name for name in set(stored) if stored.count(name) > 1] if self.names != stored else []
        )
        self.keys = [self.names[stored.index(name)] for name in index_columns(first)]
        self.schema = pa.schema(
            zip(self.names, (whole(own[:0]).type for own in self._first.columns), strict=True)
        )
        if self.is_lazy:
            self.assignments = "parquet"
        else:
            self.n_stated_rows = len(first)
        if not is_frame(self._frame):
            self.declared, self.allows_gaps, self.assignments = (
                DeclaredPoints(self.names, None),
                False,
                "none",
            )
        if geometry := geometry_of(self._frame):
            crs = system_named(geometry[1])
            self.declared = DeclaredPoints([geometry[0]], is_geographic(crs), crs=crs)

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        start, sizes, step = 0, [], min(_BATCH_ROWS, _BATCH_CELLS // len(self.names))
        for part in arrow_parts(self._frame) if self.is_lazy else [self._first]:
            columns = dict(zip(self.names, part.columns, strict=True))
            for top in range(0, len(part), step):
                size = min(step, len(part) - top)
                cells = {
                    name: whole(columns[name].slice(top, size))
                    for name in (wanted.columns if wanted else columns)
                }
                yield Batch(cells, start + top + np.arange(size))
            start += len(part)
            sizes.append(len(part))
        self.partitions = sizes

    def in_place(self) -> tuple[Points, int] | None:
        return None if is_frame(self._frame) else (as_points(self._frame), 0)

    def lazy_points(self, layout: ColumnLayout) -> Points | None:
        """A Dask frame's own columns, read where they lie, unless some row needs the reader."""
        amounts = {"sample_weight": layout.weight, "load": layout.load}
        if not set(layout.columns) <= set(self._frame.columns) or any(
            own.part is not None for own in layout.fields
        ):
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
