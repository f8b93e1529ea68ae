"""Zarr arrays as sources: every task reads its own chunks."""

from collections.abc import Sequence
from typing import Any

import zarr
from zarr.core.sync import sync
from zarr.storage import LocalStore, MemoryStore, StorePath

from ..._errors import InputError
from ..rows import Rows, regular_rows
from .packing import Packing
from .source import Reader, Source, Strip, warn_of_large_chunks
from .zarr_chunks import Chunks, Index, describe, open_chunks

_LARGE_BYTES = 128 << 20


class ZarrSource(Source):
    """An array in any layout. If `strict`, it belongs to a point store, where no chunk may be absent."""

    def __init__(self, array: Any, *, strict: bool = False) -> None:
        if type(array.store) is LocalStore:  # A worker has another working directory.
            store = LocalStore(array.store.root.absolute(), read_only=True)
            array = zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store, array.path)))
        self._array, self._strict = array, strict
        self._packing = Packing(array)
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
        """Zarr leaves out a chunk that holds only the fill value. Raise if that cannot be the reason."""
        metadata = "zarr.json" if self._array.metadata.zarr_format == 3 else ".zarray"
        if not sync((self._array.store_path / metadata).exists()):
            raise FileNotFoundError(f"{self.name} is not there.")
        if self._strict:
            raise InputError(
                f"The point store is damaged: the {chunks.mention(index)} is missing.", parameter="X"
            )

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
