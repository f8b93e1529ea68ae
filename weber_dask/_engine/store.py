"""Writing Zarr: the point store, and arrays with a value for each point that the tasks of a pass fill.

A point store is a versioned, checksummed group of points, weights, loads, keys and skipped rows.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._blocks import Block, Summary, block_rows, key_code
from .._crs import WGS84
from .._errors import InputError
from .checks import check_points, check_weights
from .locations import Location, SharedFolder, absolute, filesystem, require_vacant, shared_folder, zarr_store
from .scan import block_values
from .sources import Rows

FORMAT_VERSION = 3
"""Version 2 added loads, and version 3 keys and the skipped weight."""
ATTRIBUTE = "weber_dask_point_store"
_CHUNK_VALUES = 1 << 20  # 8 MiB of coordinates
_LEAST_ROWS, _MOST_ROWS, _MANY_CHUNKS = 1 << 18, 1 << 21, 8192  # For the chunks of a result.
_TYPES = {"skipped": np.bool_, "keys": np.int64}


@dataclass(frozen=True)
class StoreInfo:
    """What a complete point store says of itself. `n_rows` includes the skipped rows."""

    columns: tuple[str, ...]
    weight_column: str | None
    n_rows: int
    n_skipped: int
    attributes: dict[str, Any]
    load_column: str | None = None
    key_columns: Mapping[str, str] = field(default_factory=dict)
    """For each role of `Block.keys`, its column, in the order of the array "keys"."""
    key_texts: Mapping[str, Sequence[str]] = field(default_factory=dict)
    skipped_weight: float = 0.0

    @property
    def texts_by_code(self) -> dict[str, dict[int, str]]:
        return {role: {key_code(text): text for text in texts} for role, texts in self.key_texts.items()}

    @property
    def crs(self) -> str | None:
        """The reference system of the coordinates. Older stores say only whether they are geographic."""
        return self.attributes.get("crs") or (WGS84 if self.attributes.get("geographic") else None)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each array that the store has."""
        shapes = {"points": (self.n_rows, len(self.columns)), "skipped": (self.n_rows,)}
        shapes |= {"keys": (self.n_rows, len(self.key_columns))} if self.key_columns else {}
        amounts = {"weights": self.weight_column, "loads": self.load_column}
        return shapes | {name: (self.n_rows,) for name, column in amounts.items() if column is not None}


def parse_info(attributes: dict[str, Any], location: str) -> StoreInfo | None:
    """Read the description in a Zarr group's attributes, if it has one."""
    if ATTRIBUTE not in attributes:
        return None
    record = attributes[ATTRIBUTE]
    try:
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"The point store {location} has format version {record['format_version']}, newer than the "
                f"{FORMAT_VERSION} that this release reads. Upgrade weber-dask.",
                parameter="X",
            )
        if record["complete"] is not True:
            raise InputError(
                f"The point store {location} is incomplete: it was never finished. Ingest again.",
                parameter="X",
            )
        version, unweighted = record["format_version"], record["weight_column"] is None
        return StoreInfo(
            tuple(record["columns"]),
            record["weight_column"],
            record["n_rows"],
            record["n_skipped"],
            dict(record["attributes"]),
            record["load_column"] if version > 1 else None,
            dict(sorted(record["key_columns"].items())) if version > 2 else {},
            dict(record["key_texts"]) if version > 2 else {},
            record["skipped_weight"] if version > 2 else float(unweighted and record["n_skipped"]),
        )
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"The point store {location} is damaged: its description is not valid.", parameter="X"
        ) from error


def usual_chunk_rows(n_columns: int) -> int:
    """The most rows that fit in a chunk and that halving cuts into full blocks."""
    step = block_rows(n_columns)
    return step << max(0, (_CHUNK_VALUES // (step * n_columns)).bit_length() - 1)


class StoreWriter:
    """Writes a point store in bounded memory. It is marked complete only when the `with` block ends well.

    `attributes` is any JSON that the writer wants kept. It, `key_texts` and `skipped_weight` may be changed
    until the block ends. `info` describes what has been appended so far.
    """

    def __init__(
        self,
        url: Location,
        columns: Sequence[str],
        weight_column: str | None = None,
        attributes: dict[str, Any] | None = None,
        chunk_rows: int | None = None,
        load_column: str | None = None,
        key_columns: Mapping[str, str] | None = None,
    ) -> None:
        if chunk_rows is not None and chunk_rows < 1:
            raise InputError(f"A chunk must have at least one row, not {chunk_rows}.", parameter="chunk_rows")
        if not columns:
            raise InputError("A point store needs at least one column.", parameter="columns")
        self.location = absolute(url)
        self.columns = tuple(columns)
        self.weight_column, self.load_column = weight_column, load_column
        self.attributes = {} if attributes is None else attributes
        self.key_columns = dict(sorted((key_columns or {}).items()))
        self.key_texts: Mapping[str, Sequence[str]] = {}
        self.skipped_weight = 0.0
        self._chunk_rows = chunk_rows or usual_chunk_rows(len(self.columns))
        self._arrays: dict[str, Any] = {}
        self._n_written = self._n_held = self._n_skipped = 0
        self._buffers: dict[str, NDArray[Any]] = {
            name: np.empty((self._chunk_rows, *shape[1:]), _TYPES.get(name, np.float64))
            for name, shape in self.info.shapes.items()
        }

    @property
    def info(self) -> StoreInfo:
        n_rows = self._n_written + self._n_held
        return StoreInfo(
            self.columns,
            self.weight_column,
            n_rows,
            self._n_skipped,
            self.attributes,
            self.load_column,
            self.key_columns,
            self.key_texts,
            self.skipped_weight,
        )

    def __enter__(self) -> Self:
        require_vacant(self.location)
        self._begin()
        return self

    def _begin(self) -> None:
        import zarr

        store = zarr_store(self.location, read_only=False)
        self._group = zarr.create_group(store, zarr_format=3, attributes=self._record(complete=False))

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            if self._n_held or not self._arrays:
                self._flush()
            self._group.update_attributes(self._record(complete=True))

    def append(
        self,
        points: ArrayLike,
        weights: ArrayLike | None = None,
        skipped: ArrayLike | None = None,
        loads: ArrayLike | None = None,
        keys: ArrayLike | None = None,
    ) -> None:
        """Add rows. The coordinates, weights and loads of skipped rows are ignored."""
        batch = self._batch(points, skipped, weights=weights, loads=loads, keys=keys)
        done, size = 0, len(batch["points"])
        while done < size:
            count = min(size - done, self._chunk_rows - self._n_held)
            held = {
                name: buffer[self._n_held : self._n_held + count] for name, buffer in self._buffers.items()
            }
            for name, part in held.items():
                part[...] = batch[name][done : done + count]
            self._check_and_blank(held)
            done += count
            self._n_held += count
            if self._n_held == self._chunk_rows:
                self._flush()

    def copy(self, n_rows: int, n_skipped: int, reduce: Callable[[Sequence[Summary[Any]]], object]) -> None:
        """Write the whole store by one pass over its rows, in the place of a `with` block."""
        with shared_folder(self.location) as folder:
            self._begin()
            self._n_written, self._n_skipped = n_rows, n_skipped
            arrays = {
                name: self._create(name, n_rows, min(n_rows, self._chunk_rows)) for name in self._buffers
            }
            writes = [
                Write(partial(_stored, name), folder, own.metadata, name) for name, own in arrays.items()
            ]
            reduce(writes)
        self._group.update_attributes(self._record(complete=True))

    def _batch(
        self, points: ArrayLike, skipped: ArrayLike | None, **amounts: ArrayLike | None
    ) -> dict[str, NDArray[Any]]:
        batch = {"points": np.asarray(points)}
        size = len(batch["points"])
        batch["skipped"] = np.zeros(size, bool) if skipped is None else np.asarray(skipped)
        for name, values in amounts.items():
            if (values is not None) != (name in self._buffers):
                raise ValueError(f"The {name} must be given if, and only if, the store has a column of them.")
            if values is not None:
                batch[name] = np.asarray(values)
        for name, array in batch.items():
            if array.shape != (expected := (size, *self._buffers[name].shape[1:])):
                raise ValueError(f"Expected {name} of shape {expected}, not {array.shape}.")
        return batch

    def _check_and_blank(self, held: dict[str, NDArray[Any]]) -> None:
        """Check rows that were just taken in, and blank the skipped ones."""
        start = self._n_written + self._n_held
        blank = np.flatnonzero(held["skipped"])
        held["points"][blank] = 0
        check_points(held["points"], start, self.columns)
        held["points"][blank] = np.nan
        for name, parameter in (("weights", "sample_weight"), ("loads", "load")):
            if name in held:
                held[name][blank] = 0
                check_weights(held[name], start, parameter)
        self._n_skipped += len(blank)

    def _flush(self) -> None:
        stop = self._n_written + self._n_held
        for name, buffer in self._buffers.items():
            if name not in self._arrays:
                # The first flush is a full chunk, or else all there is: a small store is not padded to 8 MiB.
                self._arrays[name] = self._create(name, 0, max(1, self._n_held))
            self._arrays[name].resize((stop, *buffer.shape[1:]))
            self._arrays[name][self._n_written : stop] = buffer[: self._n_held]
        self._n_written, self._n_held = stop, 0

    def _create(self, name: str, n_rows: int, chunk_rows: int) -> Any:
        from zarr.codecs import BytesCodec, Crc32cCodec

        buffer = self._buffers[name]
        return self._group.create_array(
            name,
            shape=(n_rows, *buffer.shape[1:]),
            chunks=(chunk_rows, *buffer.shape[1:]),
            dtype=buffer.dtype,
            fill_value=np.nan if buffer.dtype == np.float64 else buffer.dtype.type(0),
            serializer=BytesCodec(endian="little"),
            compressors=[Crc32cCodec()],
            dimension_names=("row", "role" if name == "keys" else "column")[: buffer.ndim],
            config={"write_empty_chunks": True},
        )

    def _record(self, *, complete: bool) -> dict[str, Any]:
        record = {"format_version": FORMAT_VERSION, "complete": complete, **vars(self.info)}
        return {ATTRIBUTE: json.loads(json.dumps(record))}


def _stored(name: str, block: Block) -> Any:
    """A block's values in one of the store's arrays."""
    if name == "skipped":
        return False if block.skipped is None else block.skipped
    if name == "points" and block.skipped is not None:
        return np.where(block.skipped[:, None], np.nan, block.points)
    return block_values(block, name)


class _Unwritten(NamedTuple):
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

    def measure(self, block: Block) -> list[_Unwritten]:
        values = np.empty((len(block.points), *self._metadata.shape[1:]), self._dtype)
        values[:] = self._function(block)
        cuts = range(self._step - block.start % self._step, len(values), self._step)
        starts = [block.start, *(block.start + cut for cut in cuts)]
        pieces = np.split(values, cuts)
        runs = [_Unwritten(at, at + len(own), [own]) for at, own in zip(starts, pieces, strict=True)]
        return self._write_whole_chunks(runs)

    def merge(self, left: list[_Unwritten], right: list[_Unwritten]) -> list[_Unwritten]:
        if left and right and left[-1].stop == right[0].start and right[0].start % self._step:
            joined = _Unwritten(left[-1].start, right[0].stop, left[-1].pieces + right[0].pieces)
            return [*left[:-1], *self._write_whole_chunks([joined]), *right[1:]]
        return left + right

    def _write_whole_chunks(self, runs: list[_Unwritten]) -> list[_Unwritten]:
        """Write the runs that are whole chunks, and return the others."""
        unwritten = []
        for run in runs:
            if run.start % self._step == 0 and run.stop == min(run.start + self._step, self._n_rows):
                self._write(run)
            else:
                unwritten.append(run)
        return unwritten

    def _write(self, run: _Unwritten) -> None:
        import zarr

        encoded: dict[str, Any] = {}
        path = zarr.storage.StorePath(zarr.storage.MemoryStore(encoded), self._name)
        array = zarr.Array(zarr.AsyncArray(self._metadata, path, config={"write_empty_chunks": True}))
        array[run.start : run.stop] = np.concatenate(run.pieces)
        for name, chunk in encoded.items():
            self._folder.write(name, chunk.to_bytes())


@contextmanager
def writing(function: Callable[[Block], Any], location: str, dtype: Any, rows: Rows) -> Iterator[Write]:
    """A summary for one pass. The metadata comes last, so what a kill leaves behind is no Zarr array."""
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    require_vacant(location)
    layout: dict[str, Any] = {
        "shape": (rows.stop,),
        "chunks": (result_chunk_rows(rows),),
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
            yield Write(function, folder, zarr.create_array({}, **layout).metadata)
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


def result_chunk_rows(rows: Rows) -> int:
    """The points' own chunking where it is of a good size, so that each task can write all its values."""
    own = rows.edges[0] if rows.edges else 0
    size = own if _LEAST_ROWS <= own <= _MOST_ROWS else _LEAST_ROWS
    while size <= _MOST_ROWS and rows.stop > _MANY_CHUNKS * size:  # Each is a file for the driver to move.
        size *= 2
    return min(rows.stop, size)
