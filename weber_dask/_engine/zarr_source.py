"""Zarr arrays of any layout as sources.

Every task reads its own chunks and unpacks their values. It also notices chunks that are absent, which Zarr
would read as the fill value in silence.
"""

import base64
import os
import struct
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import accumulate, product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import google_crc32c
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, MemoryStore, StorePath, WrapperStore

from .._errors import InputError
from .sources import Reader, Rows, Source, Strip, irregular_rows, regular_rows, warn_of_large_chunks

Index: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]
_ABSENT = 2**64 - 1
_ENTRY_BYTES, _CHECKSUM_BYTES = 16, 4
_BEST_BYTES, _MOST_BYTES, _MOST_CHUNKS = 8 << 20, 128 << 20, 256  # For one read.
_LARGE_BYTES = 128 << 20  # A larger chunk gets a warning.


class ZarrSource(Source):
    """An array in any layout.

    Zarr leaves out a chunk that holds only the fill value, so one may be absent from a part of a row. If
    `strict`, the array belongs to a point store, where none may. If `sparse`, whole rows may be absent too.
    """

    def __init__(self, array: Any, *, strict: bool = False, sparse: bool = False) -> None:
        if type(array.store) is LocalStore:  # A worker has another working directory.
            store = LocalStore(array.store.root.absolute(), read_only=True)
            array = zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store, array.path)))
        self._array, self._strict, self._sparse = array, strict, sparse
        self._packing = Packing(array)
        self.shape = tuple(array.shape)
        self.name = f"The Zarr array {describe(array)}"
        self.in_memory = isinstance(array.store, MemoryStore)
        chunks = open_chunks(array)
        if chunks.reads_whole:
            self.grain = min(chunks.grid.largest[0], chunks.strip_rows)
            if chunks.chunk_bytes > _LARGE_BYTES:
                warn_of_large_chunks(self.name, chunks.chunk_bytes)

    def rows(self, block_rows: int) -> Rows:
        return chunk_grid(self._array).rows(block_rows)

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        chunks = open_chunks(self._array)

        def load(start: int, stop: int) -> Strip:
            # Chunks that are read whole are kept for the task's later blocks.
            end = min(chunks.strip_end(start), rows.stop if chunks.reads_whole else stop)
            values, gaps = chunks.read(start, end)
            if gaps:
                self._require_legitimate(chunks, gaps)
            return Strip(start, values, n_absent=sum(gap.box[0].start >= start for gap in gaps))

        return Reader(load, self._packing.unpack)

    def _require_legitimate(self, chunks: "Chunks", gaps: list["Gap"]) -> None:
        """Raise unless the likely reason for the gaps is that they hold only the fill value."""
        metadata = "zarr.json" if self._array.metadata.zarr_format == 3 else ".zarray"
        if not sync((self._array.store_path / metadata).exists()):
            raise FileNotFoundError(f"{self.name} is not there.")
        if self._strict:
            raise InputError(
                f"The point store is damaged: the {chunks.mention(gaps[0].file)} is missing.", parameter="X"
            )
        for gap in () if self._sparse else gaps:
            rows = gap.box[0]
            beside = [other.box for other in gaps if other.box[0].start <= rows.start < other.box[0].stop]
            if len(self.shape) == 1 or sum(box[1].stop - box[1].start for box in beside) == self.shape[1]:
                raise InputError(
                    f"Rows {rows.start} to {rows.stop - 1} are absent from the {chunks.mention(gap.file)}, "
                    "as after a copy or a write that was cut short. If they truly hold nothing but the fill "
                    f"value, {self._array.fill_value}, save the array with write_empty_chunks=True.",
                    parameter="X",
                )

    def explain(self, row: int, column: int) -> str:
        chunks = open_chunks(self._array)
        place = (row, column)[: len(self.shape)]
        index = chunks.files.index(place)
        values, gaps = chunks.read(row, row + 1)
        if self._strict:
            return f"The point store is damaged in the {chunks.mention(index)}."
        if any(all(part.start <= column < part.stop for part in gap.box[1:]) for gap in gaps):
            return f"The {chunks.mention(index)} is absent in that place, and reads as the fill value."
        if self._packing.is_missing(values)[0, *place[1:]]:
            return f"The array's attributes say that {values[0, *place[1:]]} stands for a missing value."
        return ""


class Grid:
    """A tiling of an array. For each axis, `sizes` has the size of every tile, or a size for each."""

    def __init__(self, shape: Index, sizes: Sequence[int | Sequence[int]]) -> None:
        self.shape, self._heights = shape, sizes[0]
        self.is_regular = all(isinstance(own, int) for own in sizes)
        self.largest = tuple(own if isinstance(own, int) else max(own) for own in sizes)
        self.edges: list[Sequence[int]] = [
            range(0, length + own, own) if isinstance(own, int) else list(accumulate(own, initial=0))
            for length, own in zip(shape, sizes, strict=True)
        ]
        """For each axis, where each tile begins, and where the last one ends."""

    def rows(self, block_rows: int) -> Rows:
        if isinstance(self._heights, int):
            return regular_rows(self.shape[0], self._heights, block_rows)
        return irregular_rows(self._heights, block_rows)

    def index(self, place: Sequence[int]) -> Index:
        """The tile that holds an element."""
        return tuple(bisect_right(edges, at) - 1 for edges, at in zip(self.edges, place, strict=True))

    def box(self, index: Index) -> Box:
        """The part of the array that a tile covers."""
        axes = zip(self.edges, index, self.shape, strict=True)
        return tuple(slice(edges[i], min(edges[i + 1], length)) for edges, i, length in axes)

    def tiles(self, start: int, stop: int) -> Iterator[tuple[Index, Box]]:
        """Each tile that holds a part of the rows, and that part."""
        down = range(bisect_right(self.edges[0], start) - 1, bisect_left(self.edges[0], stop))
        for index in product(down, *(range(len(edges) - 1) for edges in self.edges[1:])):
            rows, *columns = self.box(index)
            yield index, (slice(max(start, rows.start), min(stop, rows.stop)), *columns)

    def last_edge(self, row: int) -> int:
        """The last edge of a tile at or before `row`."""
        return self.edges[0][bisect_right(self.edges[0], row) - 1]


def sharding_of(array: Any) -> Any:
    """The codec that packs several chunks into each file, if the array has one."""
    codecs = list(getattr(array.metadata, "codecs", ()))
    return codecs[0] if len(codecs) == 1 and type(codecs[0]).__name__ == "ShardingCodec" else None


def chunk_grid(array: Any) -> Grid:
    """The smallest parts that can be read."""
    try:
        return Grid(array.shape, array.chunks)
    except NotImplementedError:  # Zarr's way of saying that they are not all of one size.
        return Grid(array.shape, array.read_chunk_sizes)


def file_grid(array: Any) -> Grid:
    """The parts that are stored: shards, or else the chunks."""
    try:
        return Grid(array.shape, array.shards or array.chunks)
    except NotImplementedError:
        return Grid(array.shape, array.write_chunk_sizes)


def absent_in_shard(array: Any, shard: Index) -> NDArray[np.bool_]:
    """For each chunk of a shard that exists, whether it is absent.

    A shard begins or ends with an offset and a length for each chunk, all ones if it is absent.
    """
    codec, grid = sharding_of(array), array.metadata.chunk_grid
    # The shape that the shard is stored with may reach beyond the array's edge.
    sizes = grid.chunk_shape if hasattr(grid, "chunk_shape") else grid.chunk_shapes
    shape = [own if isinstance(own, int) else own[i] for own, i in zip(sizes, shard, strict=True)]
    counts = [size // step for size, step in zip(shape, codec.chunk_shape, strict=True)]
    settings = codec.to_dict()["configuration"]
    n_bytes = _ENTRY_BYTES * prod(counts)
    if settings["index_location"] == "start":
        request: Any = RangeByteRequest(0, n_bytes)
    else:
        n_checksums = sum(each["name"] == "crc32c" for each in settings["index_codecs"])
        request = SuffixByteRequest(n_bytes + _CHECKSUM_BYTES * n_checksums)
    path = array.store_path / array.metadata.encode_chunk_key(shard)
    entries = sync(path.get(default_buffer_prototype(), request)).to_bytes()
    return np.frombuffer(entries[:n_bytes], np.uint64)[::2].reshape(counts) == _ABSENT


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
    reads_whole: bool
    """Whether a chunk is read in full even for one of its rows."""

    def __init__(self, array: Any) -> None:
        self.array, self.grid, self.files = array, chunk_grid(array), file_grid(array)
        self.chunk_bytes: int = prod(self.grid.largest) * array.dtype.itemsize

    @abstractmethod
    def read(self, start: int, stop: int) -> tuple[NDArray[Any], list[Gap]]:
        """The rows, which must end by `strip_end(start)`, and the gaps in them that hold the fill value."""

    def strip_end(self, start: int) -> int:
        """Where a read from `start` should end: at the edge of a chunk, if one is within reach."""
        edge = self.grid.last_edge(start + self.strip_rows)
        return edge if edge > start else start + self.strip_rows

    def key(self, index: Index) -> str:
        return str(self.array.metadata.encode_chunk_key(index))

    def mention(self, index: Index) -> str:
        rows = self.files.box(index)[0]
        return f"chunk {self.key(index)} of {describe(self.array)} (rows {rows.start} to {rows.stop - 1})"

    def _corrupt(self, index: Index, reason: object) -> InputError:
        return InputError(f"The {self.mention(index)} is truncated or corrupt: {reason}", parameter="X")

    def _unreachable(self, index: Index, reason: object) -> OSError:
        return OSError(f"The {self.mention(index)} cannot be read: {reason}")


def open_chunks(array: Any) -> Chunks:
    """The fastest reader that suits the array."""
    is_local = type(array.store) is LocalStore
    if is_local and file_grid(array).is_regular and not array.shards and not array.filters:
        codecs = [type(codec).__name__ for codec in array.compressors]
        if array.metadata.zarr_format == 2:
            if not codecs and array.order == "C":
                return PlainChunks(array, array.dtype, checksum=False)
        elif type(array.serializer).__name__ == "BytesCodec" and codecs in ([], ["Crc32cCodec"]):
            endian = array.serializer.to_dict().get("configuration", {}).get("endian")
            dtype = array.dtype.newbyteorder(">" if endian == "big" else "<")
            return PlainChunks(array, dtype, checksum=bool(codecs))
    return DecodedChunks(array)


class PlainChunks(Chunks):
    """Uncompressed local files, read by the task's own thread with no copy, in parts if possible.

    Point stores are of this kind, and every pass reads them. Zarr's own reader takes several times the
    processor time, as `workflows/benchmarks/gis chunks` shows.
    """

    def __init__(self, array: Any, dtype: "np.dtype[Any]", *, checksum: bool) -> None:
        super().__init__(array)
        self._folder = Path(array.store.root, array.path).absolute()
        self._dtype, self._has_checksum, self.reads_whole = dtype, checksum, checksum
        self.strip_rows = array.chunks[0]

    def read(self, start: int, stop: int) -> tuple[NDArray[Any], list[Gap]]:
        parts, gaps = [], []
        for index, (rows, *columns) in self.files.tiles(start, stop):
            top = rows.start - index[0] * self.strip_rows
            try:
                part = self._read_file(index, top, top + stop - start)
            except (FileNotFoundError, NotADirectoryError):
                gaps.append(Gap(index, self.files.box(index)))
                shape = stop - start, *self.grid.largest[1:]
                part = np.full(shape, self.array.fill_value or 0, self._dtype)
            except OSError as error:
                raise self._unreachable(index, error.strerror or error) from error
            parts.append(part[:, *(slice(own.stop - own.start) for own in columns)])
        return parts[0] if len(parts) == 1 else np.hstack(parts), gaps

    def _read_file(self, index: Index, top: int, bottom: int) -> NDArray[Any]:
        """Some rows of one chunk."""
        height, *width = self.grid.largest
        size, row_bytes = self.chunk_bytes + _CHECKSUM_BYTES * self._has_checksum, self.chunk_bytes // height
        first, count = (0, height) if self.reads_whole else (top, bottom - top)
        with (self._folder / self.key(index)).open("rb") as file:
            if (found := file.seek(0, os.SEEK_END)) != size:
                raise self._corrupt(index, f"it has {found:,} bytes in place of {size:,}.")
            file.seek(first * row_bytes)
            data = file.read(count * row_bytes)  # The checksum releases the GIL only if it is given bytes.
            if self._has_checksum and google_crc32c.value(data) != int.from_bytes(file.read(), "little"):
                raise self._corrupt(index, "its checksum does not match.")
        return np.frombuffer(data, self._dtype).reshape(count, *width)[top - first : bottom - first]


class DecodedChunks(Chunks):
    """Any array in any store."""

    reads_whole = True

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
        watched = zarr.Array(zarr.AsyncArray(self.array.metadata, StorePath(store, path)))
        values = self._decode(watched, start, stop)
        files = self.files.tiles(start, stop) if store.absent else ()
        absent = [index for index, _ in files if f"{path}/{self.key(index)}".lstrip("/") in store.absent]
        gaps = [Gap(index, self.files.box(index)) for index in absent]
        if self._sharded:
            gaps += self._gaps_in_shards(values, start, absent)
        return values, gaps

    def _decode(self, array: Any, start: int, stop: int) -> NDArray[Any]:
        # Zarr decodes several chunks at once, which is too much memory if they are large.
        if self.chunk_bytes <= _BEST_BYTES or self.files.largest[1:] >= array.shape[1:]:
            try:
                return np.asarray(array[start:stop])
            except MemoryError:
                raise
            except Exception:  # Each codec fails in its own way, and none says where.
                pass
        return self._decode_by_file(array, start, stop)

    def _decode_by_file(self, array: Any, start: int, stop: int) -> NDArray[Any]:
        values = np.empty((stop - start, *array.shape[1:]), array.dtype)
        for index, (rows, *columns) in self.files.tiles(start, stop):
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
            shard = self.files.index([part.start for part in box])
            first = self.grid.index([part.start for part in self.files.box(shard)])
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


class Packing:
    """How xarray and the CF conventions store packed and missing values, which Zarr knows nothing of.

    A true value is `stored * scale + offset`.
    """

    def __init__(self, array: Any) -> None:
        attributes = dict(array.attrs)
        marks = [attributes.get("_FillValue"), attributes.get("missing_value")]
        if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes:
            # In that format xarray keeps _FillValue as the fill value, and writes null if there is none.
            marks.append(array.fill_value)
        try:
            self.scale = _numbers(attributes.get("scale_factor", 1)).item()
            self.offset = _numbers(attributes.get("add_offset", 0)).item()
            missing = [value for mark in marks if mark is not None for value in _numbers(mark).flat]
        except (ValueError, TypeError, struct.error):
            raise InputError(
                f"The attributes scale_factor, add_offset, _FillValue and missing_value of {describe(array)} "
                "must be numbers.",
                parameter="X",
            ) from None
        rounded = array.dtype.type if array.dtype.kind == "f" else float
        self.missing = [rounded(value) for value in missing if not np.isnan(value)]
        self._dtype = _true_type(array.dtype, str(attributes.get("_Unsigned")).lower())

    def is_missing(self, stored: NDArray[Any]) -> NDArray[np.bool_]:
        # Beside _Unsigned, a mark may be written with either sign: -1 or 255.
        views = [stored] if self._dtype is None else [stored, stored.astype(self._dtype)]
        missing = np.zeros(stored.shape, bool)
        for view, mark in product(views, self.missing):
            missing |= view == mark
        return missing

    def unpack(self, stored: NDArray[Any]) -> NDArray[Any]:
        values = stored if self._dtype is None else stored.astype(self._dtype)
        if self.scale == 1 and self.offset == 0 and not self.missing:
            return values
        values = np.multiply(values, self.scale, dtype=np.float64, order="C")
        values += self.offset
        if self.missing:
            values[self.is_missing(stored)] = np.nan
        return values


def _true_type(stored: "np.dtype[Any]", unsigned: str) -> "np.dtype[Any] | None":
    """netCDF 3 has only signed integers, so `_Unsigned` says when their bits mean unsigned ones, or back."""
    kind = {("i", "true"): "u", ("u", "false"): "i"}.get((stored.kind, unsigned))
    return None if kind is None else np.dtype(f"{kind}{stored.itemsize}")


def _numbers(value: Any) -> NDArray[np.float64]:
    # In format 3, xarray writes a floating-point _FillValue as the Base64 of its eight bytes.
    if isinstance(value, str) and value.endswith("="):
        value = struct.unpack("<d", base64.b64decode(value))
    return np.asarray(value, np.float64)
