"""Arrays that the user can still write to, made safe to read at some later time."""

from collections.abc import Sequence
from copy import copy
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from ..rows import Rows
from .memory import MemorySource
from .source import Reader, Source, Strip

_MOST_COPIED = 1 << 24  # 128 MiB of float64
_RUN_VALUES = 1 << 16


def frozen(source: Source) -> Source:
    """A source that gives the values that `source` has now, or else raises. A small array is copied."""
    if not source.writable:
        return source
    if prod(source.shape) > _MOST_COPIED:
        return ChecksummedSource(source)
    rows = Rows(0, source.shape[0])
    private = MemorySource(source.open(rows, source.inputs(rows))(0, rows.stop).copy(order="K"))
    private.writable = False
    return private


class ChecksummedSource(Source):
    """Another source, with a checksum for each run of its rows that is tested whenever the run is read."""

    def __init__(self, source: Source) -> None:
        self._source, self.shape, self.in_memory = source, source.shape, source.in_memory
        self._step = max(1, _RUN_VALUES // prod(self.shape[1:]))
        rows = Rows(0, self.shape[0])
        read = source.open(rows, source.inputs(rows))
        starts = range(0, rows.stop, self._step)
        self._checksums = np.array([_checksum(read(at, min(at + self._step, rows.stop))) for at in starts])

    def for_tasks(self) -> Source:
        light = copy(self)
        light._source, light._checksums = self._source.for_tasks(), np.empty(0)
        return light

    def rows(self, block_rows: int) -> Rows:
        return self._source.rows(block_rows)

    def inputs(self, rows: Rows) -> list[Any]:
        runs = self._whole_runs(rows)
        checksums = self._checksums[runs.start // self._step : -(-runs.stop // self._step)]
        return [checksums, *self._source.inputs(runs)]

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        runs = self._whole_runs(rows)
        read = self._source.open(runs, inputs[1:])

        def load(start: int, stop: int) -> Strip:
            run = self._whole_runs(Rows(start, start + 1))
            values = read(run.start, run.stop)
            if _checksum(values) != inputs[0][(run.start - runs.start) // self._step]:
                raise InputError(
                    f"The array has changed since the fit, in rows {run.start:,} to {run.stop - 1:,}, so its "
                    "labels can no longer be computed. Compute them before changing it, or use predict.",
                    parameter="X",
                )
            return Strip(run.start, values)

        return Reader(load)

    def _whole_runs(self, rows: Rows) -> Rows:
        stop = min(self.shape[0], rows.stop + -rows.stop % self._step)
        return Rows(rows.start - rows.start % self._step, stop)


def _checksum(values: NDArray[Any]) -> int:
    import google_crc32c

    return int(google_crc32c.value(values.tobytes()))
