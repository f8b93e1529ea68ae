"""Zarr arrays as sources: every task reads its own chunks."""

import base64
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.core.sync import sync
from zarr.storage import LocalStore, MemoryStore, StorePath

from .._errors import InputError
from .rows import Rows, regular_rows
from .sources import Reader, Source, Strip, warn_of_large_chunks
from .zarr_chunks import Chunks, Index, describe, open_chunks

_LARGE_BYTES = 128 << 20


class ZarrSource(Source):
    """An array in any layout. If `strict`, it belongs to a point store, where no chunk may be absent."""

    def __init__(self, array: Any, *, strict: bool = False) -> None:
        if type(array.store) is LocalStore:  # A worker has another working directory.
            store = LocalStore(array.store.root.absolute(), read_only=True)
            array = zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store, array.path)))
        self._array, self._strict = array, strict
        self._packing = _Packing(array)
        self.shape = tuple(array.shape)
        self.name = f"The Zarr array {describe(array)}"
        self.in_memory = isinstance(array.store, MemoryStore)
        chunks = open_chunks(array)
        if chunks.whole:
            self.grain = min(array.chunks[0], chunks.strip_rows)
            if chunks.chunk_bytes > _LARGE_BYTES:
                warn_of_large_chunks(self.name, chunks.chunk_bytes)

    def rows(self, block_rows: int) -> Rows:
        return regular_rows(self.shape[0], self._array.chunks[0], block_rows)

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        chunks = open_chunks(self._array)

        def load(start: int, stop: int) -> Strip:
            end = (start // chunks.strip_rows + 1) * chunks.strip_rows
            values, absent = chunks.read(start, min(end, rows.stop if chunks.whole else stop))
            if absent:
                self._require_legitimate(chunks, absent[0])
            n_absent = sum(index[0] * chunks.file_shape[0] >= start for index in absent)
            return Strip(start, values, n_absent)

        return Reader(load, self._packing.unpack)

    def _require_legitimate(self, chunks: Chunks, index: Index) -> None:
        metadata = "zarr.json" if self._array.metadata.zarr_format == 3 else ".zarray"
        if not sync((self._array.store_path / metadata).exists()):
            raise FileNotFoundError(f"{self.name} is not there.")
        if self._strict:
            raise InputError(f"The point store is damaged: the {chunks.mention(index)} is missing.")

    def explain(self, row: int, column: int) -> str:
        chunks = open_chunks(self._array)
        place = (row, column)[: len(self.shape)]
        index = tuple(i // step for i, step in zip(place, chunks.file_shape, strict=True))
        values, absent = chunks.read(row, row + 1)
        if self._strict:
            return f"The point store is damaged in the {chunks.mention(index)}."
        if index in absent:
            return f"The {chunks.mention(index)} is absent, and reads as the fill value."
        if values[0, *place[1:]] in self._packing.missing:
            return f"The array's attributes say that {values[0, *place[1:]]} stands for a missing value."
        return ""


class _Packing:
    """The conventions of xarray and CF for packed and missing values, which Zarr itself does not apply."""

    def __init__(self, array: Any) -> None:
        attributes = dict(array.attrs)
        marks = [attributes.get("_FillValue"), attributes.get("missing_value")]
        # In format 2, xarray keeps _FillValue as the fill value. Unless the values are packed, though, a zero
        # there is more likely to be Zarr's default.
        packed = "scale_factor" in attributes or "add_offset" in attributes
        if "_ARRAY_DIMENSIONS" in attributes and (array.fill_value or packed):
            marks.append(array.fill_value)
        try:
            self.scale = _numbers(attributes.get("scale_factor", 1)).item()
            self.offset = _numbers(attributes.get("add_offset", 0)).item()
            missing = [value for mark in marks if mark is not None for value in _numbers(mark).flat]
        except (ValueError, TypeError, struct.error):
            raise InputError(
                f"The attributes scale_factor, add_offset, _FillValue and missing_value of {describe(array)} "
                "must be numbers."
            ) from None
        rounded = array.dtype.type if array.dtype.kind == "f" else float
        self.missing = [rounded(value) for value in missing if not np.isnan(value)]

    def unpack(self, packed: NDArray[Any]) -> NDArray[Any]:
        if self.scale == 1 and self.offset == 0 and not self.missing:
            return packed
        values = np.multiply(packed, self.scale, dtype=np.float64, order="C")
        values += self.offset
        for mark in self.missing:
            values[packed == mark] = np.nan
        return values


def _numbers(value: Any) -> NDArray[np.float64]:
    # In format 3, xarray writes a floating-point _FillValue as the Base64 of its eight bytes.
    if isinstance(value, str) and value.endswith("="):
        value = struct.unpack("<d", base64.b64decode(value))
    return np.asarray(value, np.float64)
