"""Keeping parsed points for the passes: in memory if they are few, and else in a point store."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from .._engine.inputs import as_points
from .._engine.locations import Location
from .._engine.points import Points
from .._engine.scan import Scan
from .._engine.sources import MemorySource
from .._engine.store import StoreInfo, StoreWriter
from .._progress import announce
from .pieces import Census
from .rows import PointBatch

_MEMORY_VALUES = 1 << 19
"""A store of this many coordinates is one chunk, so it is summed in the same order as an array in memory."""


def keep_points(
    batches: Iterator[PointBatch],
    census: Census,
    writer_at: Callable[[Location], StoreWriter] | None,
    scratch: Location | None,
) -> Scan:
    """Read all the batches, which fill the census. Without a writer, their points stay in memory."""
    held, size = [], 0
    for rows in batches:
        held.append(rows)
        if (size := size + rows.points.size) > _MEMORY_VALUES and writer_at is not None:
            store = scratch or temporary_store()
            write_store(chain(held, batches), census, writer_at(store))
            return as_points(store).scan
    return _in_memory(held)


def write_store(batches: Iterable[PointBatch], census: Census, writer: StoreWriter) -> StoreInfo:
    with writer:
        for rows in batches:
            writer.append(rows.points, rows.weights, rows.skipped, rows.loads, rows.keys)
        _describe(writer, census)
    return writer.info


def copy_to_store(scan: Scan, census: Census, writer: StoreWriter) -> StoreInfo:
    """Have the workers write the points that they have read."""
    announce("Writing the point store")
    _describe(writer, census)
    writer.copy(census.n_rows, census.n_skipped, Points(scan, lazy=True).reduce)
    return writer.info


def _describe(writer: StoreWriter, census: Census) -> None:
    writer.key_texts = {role: sorted(census.key_texts[role].values()) for role in writer.key_columns}
    writer.skipped_weight = census.skipped_weight


def _in_memory(held: Sequence[PointBatch]) -> Scan:
    """The arrays of a point store, without the store."""
    skipped = np.concatenate([rows.skipped for rows in held])

    def source(name: str, blank: Any) -> MemorySource | None:
        if getattr(held[0], name) is None:
            return None
        values = np.ascontiguousarray(np.concatenate([getattr(rows, name) for rows in held]))
        values[skipped] = blank
        return MemorySource(values)

    points = source("points", np.nan)
    assert points is not None
    return Scan(
        points, source("weights", 0), MemorySource(skipped), loads=source("loads", 0), keys=source("keys", 0)
    )


def temporary_store() -> str:
    folder = tempfile.mkdtemp(prefix="weber-dask-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return f"{folder}/points.zarr"
