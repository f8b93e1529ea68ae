"""Keeping parsed points for the passes: in memory if they are few, and else in a point store."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

import numpy as np

from .._arrays import Floats
from .._engine.inputs import as_points
from .._engine.locations import Location
from .._engine.points import Points
from .._engine.scan import Scan
from .._engine.sources import MemorySource
from .._engine.store import StoreInfo, StoreWriter
from .rows import PointBatch

_MEMORY_VALUES = 1 << 19
"""A store of this many coordinates is one chunk, so it is summed in the same order as an array in memory."""


def keep_points(
    batches: Iterator[PointBatch],
    columns: tuple[str, ...],
    writer_at: Callable[[Location], StoreWriter],
    scratch: Location | None,
) -> Callable[[], Points]:
    """Read all the batches, and give a function that opens their points."""
    held, size = [], 0
    for rows in batches:
        held.append(rows)
        if (size := size + rows.points.size) > _MEMORY_VALUES:
            store = scratch or temporary_store()
            write_store(chain(held, batches), writer_at(store))
            return partial(as_points, store)
    return partial(Points, _in_memory(held, columns), lazy=True)


def write_store(batches: Iterable[PointBatch], writer: StoreWriter) -> StoreInfo:
    with writer:
        for rows in batches:
            writer.append(rows.points, rows.weights, rows.skipped, rows.loads)
    return writer.info


def _in_memory(held: Sequence[PointBatch], columns: tuple[str, ...]) -> Scan:
    """The arrays of a point store, without the store."""
    points = np.ascontiguousarray(np.concatenate([rows.points for rows in held]))
    skipped = np.concatenate([rows.skipped for rows in held])
    points[skipped] = np.nan

    def amounts(parts: list[Floats | None]) -> MemorySource | None:
        given = [part for part in parts if part is not None]
        return MemorySource(np.where(skipped, 0.0, np.concatenate(given))) if given else None

    weights, loads = amounts([rows.weights for rows in held]), amounts([rows.loads for rows in held])
    return Scan(MemorySource(points), weights, MemorySource(skipped), columns, loads=loads)


def temporary_store() -> str:
    folder = tempfile.mkdtemp(prefix="weber-dask-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return f"{folder}/points.zarr"
