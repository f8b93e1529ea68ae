"""The point store: a versioned, checksummed Zarr group of points, weights and a mask of skipped rows."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._blocks import block_rows
from .._errors import InputError
from .checks import check_points, check_weights
from .locations import Location, absolute, require_vacant, zarr_store

FORMAT_VERSION = 1
ATTRIBUTE = "weber_dask_point_store"
_CHUNK_VALUES = 1 << 20  # 8 MiB of coordinates


@dataclass(frozen=True)
class StoreInfo:
    """What a complete point store says of itself. `n_rows` includes the skipped rows."""

    columns: tuple[str, ...]
    weight_column: str | None
    n_rows: int
    n_skipped: int
    attributes: dict[str, Any]


def is_store(url: Location) -> bool:
    """Whether a point store was begun here, be it complete or not, and of whatever version."""
    return ATTRIBUTE in _attributes(absolute(url))


def store_info(url: Location) -> StoreInfo | None:
    """Describe a point store. None if there is none; an error if it is incomplete or too new."""
    location = absolute(url)
    return parse_info(_attributes(location), location)


def _attributes(location: str) -> dict[str, Any]:
    import zarr

    try:
        return dict(zarr.open_group(zarr_store(location, read_only=True), mode="r", zarr_format=3).attrs)
    except (FileNotFoundError, NotADirectoryError, FileExistsError, ValueError, TypeError, KeyError):
        return {}


def parse_info(attributes: dict[str, Any], location: str) -> StoreInfo | None:
    """Read the description in a Zarr group's attributes, if it has one."""
    if ATTRIBUTE not in attributes:
        return None
    record = attributes[ATTRIBUTE]
    try:
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"The point store {location} has format version {record['format_version']}, newer than the "
                f"{FORMAT_VERSION} that this release reads. Upgrade weber-dask."
            )
        if record["complete"] is not True:
            raise InputError(
                f"The point store {location} is incomplete: it was never finished. Ingest again."
            )
        return StoreInfo(
            tuple(record["columns"]),
            record["weight_column"],
            record["n_rows"],
            record["n_skipped"],
            dict(record["attributes"]),
        )
    except (KeyError, TypeError) as error:
        raise InputError(f"The point store {location} is damaged: its description is not valid.") from error


class StoreWriter:
    """Writes a point store in bounded memory. It is marked complete only when the `with` block ends well.

    `attributes` is any JSON that the writer wants kept, and may be changed until the block ends. `info`
    describes what has been appended so far.
    """

    def __init__(
        self,
        url: Location,
        columns: Sequence[str],
        weight_column: str | None = None,
        attributes: dict[str, Any] | None = None,
        chunk_rows: int | None = None,
    ) -> None:
        if chunk_rows is not None and chunk_rows < 1:
            raise InputError(f"A chunk must have at least one row, not {chunk_rows}.")
        if not columns:
            raise InputError("A point store needs at least one column.")
        self.location = absolute(url)
        self.columns = tuple(columns)
        self.weight_column = weight_column
        self.attributes = {} if attributes is None else attributes
        step = block_rows(len(self.columns))
        doublings = max(0, (_CHUNK_VALUES // (step * len(self.columns))).bit_length() - 1)
        self._chunk_rows = chunk_rows or step << doublings
        self._buffers: dict[str, NDArray[Any]] = {
            "points": np.empty((self._chunk_rows, len(self.columns))),
            "skipped": np.empty(self._chunk_rows, bool),
        }
        if weight_column is not None:
            self._buffers["weights"] = np.empty(self._chunk_rows)
        self._arrays: dict[str, Any] = {}
        self._n_written = self._n_held = self._n_skipped = 0

    @property
    def info(self) -> StoreInfo:
        n_rows = self._n_written + self._n_held
        return StoreInfo(self.columns, self.weight_column, n_rows, self._n_skipped, self.attributes)

    def __enter__(self) -> Self:
        import zarr

        require_vacant(self.location)
        store = zarr_store(self.location, read_only=False)
        self._group = zarr.create_group(store, zarr_format=3, attributes=self._record(complete=False))
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if kind is None:
            if self._n_held or not self._arrays:
                self._flush()
            self._group.update_attributes(self._record(complete=True))

    def append(
        self, points: ArrayLike, weights: ArrayLike | None = None, skipped: ArrayLike | None = None
    ) -> None:
        """Add rows. The coordinates and weights of skipped rows are ignored."""
        batch = self._batch(points, weights, skipped)
        done, size = 0, len(batch["points"])
        while done < size:
            count = min(size - done, self._chunk_rows - self._n_held)
            held = {
                name: buffer[self._n_held : self._n_held + count] for name, buffer in self._buffers.items()
            }
            for name, part in held.items():
                part[...] = batch[name][done : done + count]
            self._settle(held)
            done += count
            self._n_held += count
            if self._n_held == self._chunk_rows:
                self._flush()

    def _batch(
        self, points: ArrayLike, weights: ArrayLike | None, skipped: ArrayLike | None
    ) -> dict[str, NDArray[Any]]:
        if (weights is None) != (self.weight_column is None):
            raise InputError("Weights must be given if, and only if, the store has a weight column.")
        batch = {"points": np.asarray(points)}
        size = len(batch["points"])
        batch["skipped"] = np.zeros(size, bool) if skipped is None else np.asarray(skipped)
        if weights is not None:
            batch["weights"] = np.asarray(weights)
        for name, array in batch.items():
            if array.shape != (expected := (size, *self._buffers[name].shape[1:])):
                raise InputError(f"Expected {name} of shape {expected}, not {array.shape}.")
        return batch

    def _settle(self, held: dict[str, NDArray[Any]]) -> None:
        """Check rows that were just taken in, and blank the skipped ones."""
        start = self._n_written + self._n_held
        blank = np.flatnonzero(held["skipped"])
        held["points"][blank] = 0
        check_points(held["points"], start, self.columns)
        held["points"][blank] = np.nan
        if "weights" in held:
            held["weights"][blank] = 0
            check_weights(held["weights"], start)
        self._n_skipped += len(blank)

    def _flush(self) -> None:
        stop = self._n_written + self._n_held
        for name, buffer in self._buffers.items():
            if name not in self._arrays:
                self._arrays[name] = self._create(name, buffer)
            self._arrays[name].resize((stop, *buffer.shape[1:]))
            self._arrays[name][self._n_written : stop] = buffer[: self._n_held]
        self._n_written, self._n_held = stop, 0

    def _create(self, name: str, buffer: NDArray[Any]) -> Any:
        from zarr.codecs import BytesCodec, Crc32cCodec

        # The first flush is a full chunk, or else all there is: a small store is not padded to 8 MiB.
        return self._group.create_array(
            name,
            shape=(0, *buffer.shape[1:]),
            chunks=(max(1, self._n_held), *buffer.shape[1:]),
            dtype=buffer.dtype,
            fill_value=False if buffer.dtype == bool else np.nan,
            serializer=BytesCodec(endian="little"),
            compressors=[Crc32cCodec()],
            dimension_names=("row", "column")[: buffer.ndim],
            config={"write_empty_chunks": True},
        )

    def _record(self, *, complete: bool) -> dict[str, Any]:
        record = {"format_version": FORMAT_VERSION, "complete": complete, **vars(self.info)}
        return {ATTRIBUTE: json.loads(json.dumps(record))}
