"""Zarr arrays as sources: every task reads its own chunks, and unpacks their values."""

import base64
import struct
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.core.sync import sync
from zarr.storage import LocalStore, MemoryStore, StorePath

from ...._errors import InputError
from ...rows import Rows
from ..source import Reader, Source, Strip, warn_of_large_chunks
from .chunks import Chunks, Gap, describe, open_chunks
from .grid import chunk_grid

_LARGE_BYTES = 128 << 20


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
        if chunks.whole:
            self.grain = min(chunks.grid.largest[0], chunks.strip_rows)
            if chunks.chunk_bytes > _LARGE_BYTES:
                warn_of_large_chunks(self.name, chunks.chunk_bytes)

    def rows(self, block_rows: int) -> Rows:
        return chunk_grid(self._array).rows(block_rows)

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        chunks = open_chunks(self._array)

        def load(start: int, stop: int) -> Strip:
            values, gaps = chunks.read(
                start, min(chunks.strip_end(start), rows.stop if chunks.whole else stop)
            )
            if gaps:
                self._require_legitimate(chunks, gaps)
            return Strip(start, values, n_absent=sum(gap.box[0].start >= start for gap in gaps))

        return Reader(load, self._packing.unpack)

    def _require_legitimate(self, chunks: Chunks, gaps: list[Gap]) -> None:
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
        index = chunks.file_at(place)
        values, gaps = chunks.read(row, row + 1)
        if self._strict:
            return f"The point store is damaged in the {chunks.mention(index)}."
        if any(all(part.start <= column < part.stop for part in gap.box[1:]) for gap in gaps):
            return f"The {chunks.mention(index)} is absent in that place, and reads as the fill value."
        if self._packing.is_missing(values)[0, *place[1:]]:
            return f"The array's attributes say that {values[0, *place[1:]]} stands for a missing value."
        return ""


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
