"""Reading the chunks of a Zarr array, and noticing those that are absent, which Zarr does not report."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cache, partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import google_crc32c
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore

from ...._errors import InputError
from .grid import Box, Index, absent_in_shard, chunk_grid, file_grid, sharding_of

_BEST_BYTES = 8 << 20
_MOST_BYTES = 128 << 20
_MOST_CHUNKS = 256


def describe(node: Any) -> str:
    """Where a Zarr array or group is, for a message."""
    if isinstance(node.store, FsspecStore):
        return str(node.store.fs.unstrip_protocol(f"{node.store.path}/{node.path}")).rstrip("/")
    return str(node.store_path).removeprefix("file://")


class Gap(NamedTuple):
    """A part of the array that was never written: all of a file, or one chunk of a shard."""

    file: Index
    box: Box


class Chunks(ABC):
    """Reads runs of rows, and says which parts of them were absent."""

    strip_rows: int
    """The most rows in one read."""
    whole: bool
    """Whether a chunk is read in full even for one of its rows."""

    def __init__(self, array: Any) -> None:
        self.array, self.grid, self._files = array, chunk_grid(array), file_grid(array)
        self.chunk_bytes: int = prod(self.grid.largest) * array.dtype.itemsize

    @abstractmethod
    def read(self, start: int, stop: int) -> tuple[NDArray[Any], list[Gap]]:
        """The rows, which must end by `strip_end(start)`, and the gaps in them that hold the fill value."""

    def strip_end(self, start: int) -> int:
        """Where a read from `start` should end: at the edge of a chunk, if one is within reach."""
        edge = self.grid.last_edge(start + self.strip_rows)
        return edge if edge > start else start + self.strip_rows

    def file_at(self, place: Sequence[int]) -> Index:
        return self._files.index(place)

    def key(self, index: Index) -> str:
        return str(self.array.metadata.encode_chunk_key(index))

    def mention(self, index: Index) -> str:
        rows = self._files.box(index)[0]
        return f"chunk {self.key(index)} of {describe(self.array)} (rows {rows.start} to {rows.stop - 1})"

    def _corrupt(self, index: Index, reason: object) -> InputError:
        return InputError(f"The {self.mention(index)} is truncated or corrupt: {reason}", parameter="X")

    def _unreachable(self, index: Index, reason: object) -> OSError:
        return OSError(f"The {self.mention(index)} cannot be read: {reason}")


def open_chunks(array: Any) -> Chunks:
    """The fastest reader that suits the array."""
    if (
        type(array.store) is LocalStore
        and file_grid(array).is_regular
        and not array.shards
        and not array.filters
    ):
        codecs = [type(codec).__name__ for codec in array.compressors]
        if array.metadata.zarr_format == 2:
            if not codecs:
                return PlainChunks(array, array.dtype, by_column=array.order == "F", checksum=False)
        elif type(array.serializer).__name__ == "BytesCodec" and codecs in ([], ["Crc32cCodec"]):
            endian = array.serializer.to_dict().get("configuration", {}).get("endian")
            dtype = array.dtype.newbyteorder(">" if endian == "big" else "<")
            return PlainChunks(array, dtype, by_column=False, checksum=bool(codecs))
    return DecodedChunks(array)


class PlainChunks(Chunks):
    """Uncompressed local files, read by the task's own thread with no copy, in parts if possible.

    Point stores are of this kind, and every pass reads them. Zarr's own reader takes several times the
    processor time, as `workflows/benchmarks/gis chunks` shows.
    """

    def __init__(self, array: Any, dtype: "np.dtype[Any]", *, by_column: bool, checksum: bool) -> None:
        super().__init__(array)
        self._folder = Path(array.store.root, array.path).absolute()
        self._dtype, self._by_column, self.whole = dtype, by_column, checksum
        self.strip_rows = array.chunks[0]

    def read(self, start: int, stop: int) -> tuple[NDArray[Any], list[Gap]]:
        parts, gaps = [], []
        for index, (rows, *columns) in self._files.tiles(start, stop):
            top = rows.start - index[0] * self.strip_rows
            try:
                part = self._read_file(index, top, top + stop - start)
            except (FileNotFoundError, NotADirectoryError):
                gaps.append(Gap(index, self._files.box(index)))
                part = np.full(
                    (stop - start, *self.grid.largest[1:]), self.array.fill_value or 0, self._dtype
                )
            except OSError as error:
                raise self._unreachable(index, error.strerror or error) from error
            parts.append(part[:, *(slice(own.stop - own.start) for own in columns)])
        return parts[0] if len(parts) == 1 else np.hstack(parts), gaps

    def _read_file(self, index: Index, top: int, bottom: int) -> NDArray[Any]:
        height, *width = self.grid.largest
        size = self.chunk_bytes + 4 * self.whole
        first, count = (0, height) if self.whole else (top, bottom - top)
        n_runs = prod(width) if self._by_column else 1
        step = self.chunk_bytes // (n_runs * height)
        with (self._folder / self.key(index)).open("rb") as file:
            if (found := file.seek(0, os.SEEK_END)) != size:
                raise self._corrupt(index, f"it has {found:,} bytes in place of {size:,}.")
            runs = []
            for run in range(n_runs):
                file.seek((run * height + first) * step)
                runs.append(file.read(count * step))
            # The checksum releases the GIL only if it is given bytes. Joining a single run copies nothing.
            data = b"".join(runs)
            if self.whole and google_crc32c.value(data).to_bytes(4, "little") != file.read():
                raise self._corrupt(index, "its checksum does not match.")
        values = np.frombuffer(data, self._dtype).reshape(
            (count, *width), order="F" if self._by_column else "C"
        )
        return values[top - first : bottom - first]


class DecodedChunks(Chunks):
    """Any array in any store."""

    whole = True

    def __init__(self, array: Any) -> None:
        super().__init__(array)
        height = self.grid.largest[0]
        strip_bytes = height * prod(array.shape[1:]) * array.dtype.itemsize
        across = prod(len(edges) - 1 for edges in self.grid.edges[1:])
        count = min(_BEST_BYTES // strip_bytes, _MOST_CHUNKS // across)
        # If chunks are tall and narrow, one row of them may not fit in memory. It is then read as several
        # strips, and each chunk is decoded once for every strip.
        times = -(-strip_bytes // max(_MOST_BYTES, self.chunk_bytes))
        self.strip_rows = count * height or -(-height // times)
        self._sharded, codecs = sharding_of(array) is not None, array.compressors
        self._blosc = bool(codecs) and not self._sharded and "blosc" in type(codecs[-1]).__name__.lower()

    def read(self, start: int, stop: int) -> tuple[NDArray[Any], list[Gap]]:
        store, path = _WatchedStore(self.array.store, self._blosc), self.array.path
        values = self._decode(
            zarr.Array(zarr.AsyncArray(self.array.metadata, StorePath(store, path))), start, stop
        )
        files = self._files.tiles(start, stop) if store.absent else ()
        absent = [index for index, _ in files if f"{path}/{self.key(index)}".lstrip("/") in store.absent]
        gaps = [Gap(index, self._files.box(index)) for index in absent]
        if self._sharded:
            gaps += self._gaps_in_shards(values, start, absent)
        return values, gaps

    def _decode(self, array: Any, start: int, stop: int) -> NDArray[Any]:
        # Zarr decodes several chunks at once, which is too much memory if they are large.
        if self.chunk_bytes <= _BEST_BYTES or self._files.largest[1:] >= array.shape[1:]:
            try:
                return np.asarray(array[start:stop])
            except MemoryError:
                raise
            except Exception:  # Each codec fails in its own way, and none says where.
                pass
        return self._decode_by_file(array, start, stop)

    def _decode_by_file(self, array: Any, start: int, stop: int) -> NDArray[Any]:
        values = np.empty((stop - start, *array.shape[1:]), array.dtype)
        for index, (rows, *columns) in self._files.tiles(start, stop):
            try:
                values[rows.start - start : rows.stop - start, *columns] = array[rows, *columns]
            except MemoryError:
                raise
            except _StoreError as error:
                raise self._unreachable(index, error) from error
            except Exception as error:
                raise self._corrupt(index, error) from error
        return values

    def _gaps_in_shards(self, values: NDArray[Any], start: int, absent_files: list[Index]) -> list[Gap]:
        """A shard's list of chunks costs a request, so it is fetched only if one is all fill value."""
        absent_in, fill, gaps = cache(partial(absent_in_shard, self.array)), self.array.fill_value, []
        for index, (rows, *columns) in self.grid.tiles(start, start + len(values)):
            chunk = values[rows.start - start : rows.stop - start, *columns]
            if not (_all_equal(chunk.flat[0], fill) and _all_equal(chunk, fill)):
                continue
            box = self.grid.box(index)
            shard = self.file_at([part.start for part in box])
            first = self.grid.index([part.start for part in self._files.box(shard)])
            if shard not in absent_files and absent_in(shard)[tuple(np.subtract(index, first))]:
                gaps.append(Gap(shard, box))
        return gaps


def _all_equal(values: Any, fill: Any) -> bool:
    return bool(np.all(np.isnan(values) if np.isnan(fill) else values == fill))


class _StoreError(Exception):
    """The bytes could not be fetched, as against not being decoded."""


class _WatchedStore(WrapperStore[Any]):
    """Notes the keys that are absent, which Zarr would read as the fill value in silence."""

    def __init__(self, store: Any, blosc: bool) -> None:
        super().__init__(store)
        self._blosc = blosc
        self.absent: set[str] = set()

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            found = await self._store.get(key, prototype, byte_range)
        except FileNotFoundError:  # A local store whose folder has gone.
            found = None
        except Exception as error:
            raise _StoreError(str(error) or type(error).__name__) from error
        if found is None:
            self.absent.add(key)
        elif not len(found):
            raise ValueError("it is empty.")
        # Blosc trusts the length in its header, and would read on past the end of a truncated chunk.
        elif self._blosc and int.from_bytes(found[12:16].to_bytes(), "little") > len(found):
            raise ValueError("it is shorter than its header says.")
        return found
