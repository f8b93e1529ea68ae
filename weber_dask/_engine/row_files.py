"""Results with a value for each point, written to a Zarr array by the tasks of a pass."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore, StorePath

from .._blocks import Block
from .locations import SharedFolder, filesystem, require_vacant, shared_folder, zarr_store
from .sources import Rows

_LEAST_ROWS, _MOST_ROWS = 1 << 18, 1 << 21
_MANY_CHUNKS = 8192


class _Loose(NamedTuple):
    """The values of consecutive rows that do not yet fill a chunk."""

    start: int
    stop: int
    pieces: list[NDArray[Any]]


class Write:
    """The summary that writes a function's values. Its answer is the values not yet written.

    A chunk is written by the measure or merge that completes it, so it has exactly one writer, however the
    points are chunked.
    """

    def __init__(
        self, function: Callable[[Block], Any], folder: SharedFolder, metadata: Any, name: str = ""
    ) -> None:
        """`name` is the array's place in the folder, if it is not the folder itself."""
        self._function, self._folder, self._metadata, self._name = function, folder, metadata, name
        self._n_rows, self._step = metadata.shape[0], metadata.chunks[0]
        self._dtype = metadata.dtype.to_native_dtype()

    def measure(self, block: Block) -> list[_Loose]:
        values = np.empty((len(block.points), *self._metadata.shape[1:]), self._dtype)
        values[:] = self._function(block)
        cuts = range(self._step - block.start % self._step, len(values), self._step)
        starts = [block.start, *(block.start + cut for cut in cuts)]
        pieces = np.split(values, cuts)
        return self._settle(
            [_Loose(at, at + len(own), [own]) for at, own in zip(starts, pieces, strict=True)]
        )

    def merge(self, left: list[_Loose], right: list[_Loose]) -> list[_Loose]:
        if left and right and left[-1].stop == right[0].start and right[0].start % self._step:
            joined = _Loose(left[-1].start, right[0].stop, left[-1].pieces + right[0].pieces)
            return [*left[:-1], *self._settle([joined]), *right[1:]]
        return left + right

    def _settle(self, runs: list[_Loose]) -> list[_Loose]:
        """Write the runs that are whole chunks, and return the others."""
        loose = []
        for run in runs:
            if run.start % self._step == 0 and run.stop == min(run.start + self._step, self._n_rows):
                self._write(run)
            else:
                loose.append(run)
        return loose

    def _write(self, run: _Loose) -> None:
        encoded: dict[str, Any] = {}
        path = StorePath(MemoryStore(encoded), self._name)
        array = zarr.Array(zarr.AsyncArray(self._metadata, path, config={"write_empty_chunks": True}))
        array[run.start : run.stop] = np.concatenate(run.pieces)
        for name, chunk in encoded.items():
            self._folder.write(name, chunk.to_bytes())


@contextmanager
def writing(function: Callable[[Block], Any], location: str, dtype: Any, rows: Rows) -> Iterator[Write]:
    """A summary for one pass. The metadata comes last, so what a kill leaves behind is no Zarr array."""
    require_vacant(location)
    layout: dict[str, Any] = {
        "shape": (rows.stop,),
        "chunks": (chunk_rows(rows),),
        "dtype": dtype,
        "fill_value": {"f": np.nan, "i": -1}.get(np.dtype(dtype).kind, 0),
        "compressors": [BloscCodec(cname="lz4", clevel=3, shuffle="shuffle"), Crc32cCodec()],
        "dimension_names": ("row",),
        "zarr_format": 3,
    }
    system, path = filesystem(location)
    existed = system.exists(path)
    try:
        with shared_folder(location) as folder:
            yield Write(function, folder, zarr.create_array(MemoryStore(), **layout).metadata)
        zarr.create_array(zarr_store(location, read_only=False), **layout)
    except BaseException:
        for name in ("zarr.json", "c"):
            with suppress(OSError):
                system.invalidate_cache(path)
                system.rm(f"{path}/{name}", recursive=True)
        if not existed:
            with suppress(OSError, ValueError):
                system.rmdir(path)
        raise


def chunk_rows(rows: Rows) -> int:
    """The points' own chunking where it is of a good size, so that each task can write all its values."""
    own = rows.edges[0] if rows.edges else 0
    size = own if _LEAST_ROWS <= own <= _MOST_ROWS else _LEAST_ROWS
    while size <= _MOST_ROWS and rows.stop > _MANY_CHUNKS * size:  # Each is a file for the driver to move.
        size *= 2
    return min(rows.stop, size)
