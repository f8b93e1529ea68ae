"""Two ways to get at the chunks of a Zarr array: through its codecs, or straight from plain local files."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, TypeAlias

import google_crc32c
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import FsspecStore, LocalStore, StorePath, WrapperStore

from ..._errors import InputError

Index: TypeAlias = tuple[int, ...]

_BEST_BYTES = 8 << 20
_MOST_BYTES = 128 << 20
_MOST_CHUNKS = 256


def describe(node: Any) -> str:
    """Where a Zarr array or group is, for a message."""
    if isinstance(node.store, FsspecStore):
        return str(node.store.fs.unstrip_protocol(f"{node.store.path}/{node.path}")).rstrip("/")
    return str(node.store_path).removeprefix("file://")


class Chunks(ABC):
    """Reads runs of rows, and says which of the array's files were absent."""

    strip_rows: int
    """A read should not cross a multiple of this."""
    whole: bool
    """Whether a chunk is read in full even for one of its rows."""

    def __init__(self, array: Any) -> None:
        self.array = array
        self.file_shape: Index = array.shards or array.chunks
        self.chunk_bytes: int = prod(array.chunks) * array.dtype.itemsize
        self._row_bytes: int = prod(array.shape[1:]) * array.dtype.itemsize

    @abstractmethod
    def read(self, start: int, stop: int) -> tuple[NDArray[Any], list[Index]]:
        """The rows, with the fill value where a file is absent, and the indices of those files."""

    def key(self, index: Index) -> str:
        return str(self.array.metadata.encode_chunk_key(index))

    def mention(self, index: Index) -> str:
        top = index[0] * self.file_shape[0]
        bottom = min(top + self.file_shape[0], self.array.shape[0])
        return f"chunk {self.key(index)} of {describe(self.array)} (rows {top} to {bottom - 1})"

    def _files(self, start: int, stop: int) -> Iterator[tuple[Index, tuple[slice, ...]]]:
        """Each file that holds a part of the rows, and that part."""
        bounds = [(start, stop), *((0, size) for size in self.array.shape[1:])]
        axes = [
            [
                (i, slice(max(low, i * step), min(high, (i + 1) * step)))
                for i in range(low // step, -(-high // step))
            ]
            for (low, high), step in zip(bounds, self.file_shape, strict=True)
        ]
        for cell in product(*axes):
            yield tuple(i for i, _ in cell), tuple(part for _, part in cell)

    def _corrupt(self, index: Index, reason: object) -> InputError:
        return InputError(f"The {self.mention(index)} is truncated or corrupt: {reason}", parameter="X")

    def _unreachable(self, index: Index, reason: object) -> OSError:
        return OSError(f"The {self.mention(index)} cannot be read: {reason}")


class DecodedChunks(Chunks):
    """Any array in any store."""

    whole = True

    def __init__(self, array: Any) -> None:
        super().__init__(array)
        height = array.chunks[0]
        across = prod(-(-size // step) for size, step in zip(array.shape[1:], array.chunks[1:], strict=True))
        count = min(_BEST_BYTES // (height * self._row_bytes), _MOST_CHUNKS // across)
        # If chunks are tall and narrow, one row of them may not fit in memory. It is then read as several
        # strips, and each chunk is decoded once for every strip.
        times = -(-height * self._row_bytes // max(_MOST_BYTES, self.chunk_bytes))
        self.strip_rows = count * height or -(-height // times)
        codecs = array.compressors
        self._blosc = bool(codecs) and not array.shards and "blosc" in type(codecs[-1]).__name__.lower()

    def read(self, start: int, stop: int) -> tuple[NDArray[Any], list[Index]]:
        store, path = _WatchedStore(self.array.store, self._blosc), self.array.path
        array = zarr.Array(zarr.AsyncArray(self.array.metadata, StorePath(store, path)))
        values = None
        # Zarr decodes several chunks at once, which is too much memory if they are large.
        if self.chunk_bytes <= _BEST_BYTES or self.file_shape[1:] >= array.shape[1:]:
            try:
                values = np.asarray(array[start:stop])
            except MemoryError:
                raise
            except Exception:  # Each codec fails in its own way, and none says where.
                values = None
        if values is None:
            values = self._read_by_file(array, start, stop)
        if not store.absent:
            return values, []
        files = self._files(start, stop)
        return values, [
            index for index, _ in files if f"{path}/{self.key(index)}".lstrip("/") in store.absent
        ]

    def _read_by_file(self, array: Any, start: int, stop: int) -> NDArray[Any]:
        values = np.empty((stop - start, *array.shape[1:]), array.dtype)
        for index, (rows, *columns) in self._files(start, stop):
            try:
                values[rows.start - start : rows.stop - start, *columns] = array[rows, *columns]
            except MemoryError:
                raise
            except _StoreError as error:
                raise self._unreachable(index, error) from error
            except Exception as error:
                raise self._corrupt(index, error) from error
        return values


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


class PlainChunks(Chunks):
    """Uncompressed local files, read by the task's own thread with no copy, in parts if possible."""

    def __init__(self, array: Any, dtype: "np.dtype[Any]", *, by_column: bool, checksum: bool) -> None:
        super().__init__(array)
        self._folder = Path(array.store.root, array.path).absolute()
        self._dtype, self._by_column, self.whole = dtype, by_column, checksum
        self.strip_rows = array.chunks[0]

    def read(self, start: int, stop: int) -> tuple[NDArray[Any], list[Index]]:
        parts, absent = [], []
        for index, (rows, *columns) in self._files(start, stop):
            top = rows.start - index[0] * self.strip_rows
            try:
                part = self._read_file(index, top, top + stop - start)
            except (FileNotFoundError, NotADirectoryError):
                absent.append(index)
                part = np.full((stop - start, *self.file_shape[1:]), self.array.fill_value or 0, self._dtype)
            except OSError as error:
                raise self._unreachable(index, error.strerror or error) from error
            parts.append(part[:, *(slice(own.stop - own.start) for own in columns)])
        return parts[0] if len(parts) == 1 else np.hstack(parts), absent

    def _read_file(self, index: Index, top: int, bottom: int) -> NDArray[Any]:
        height, *width = self.file_shape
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


def open_chunks(array: Any) -> Chunks:
    """The fastest reader that suits the array."""
    if type(array.store) is LocalStore and not array.shards and not array.filters:
        codecs = [type(codec).__name__ for codec in array.compressors]
        if array.metadata.zarr_format == 2:
            if not codecs:
                return PlainChunks(array, array.dtype, by_column=array.order == "F", checksum=False)
        elif type(array.serializer).__name__ == "BytesCodec" and codecs in ([], ["Crc32cCodec"]):
            endian = array.serializer.to_dict().get("configuration", {}).get("endian")
            dtype = array.dtype.newbyteorder(">" if endian == "big" else "<")
            return PlainChunks(array, dtype, by_column=False, checksum=bool(codecs))
    return DecodedChunks(array)
