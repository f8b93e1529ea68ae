"""Zarr arrays as sources: every task reads its own chunks."""

from collections.abc import Sequence
from typing import Any

import zarr
from zarr.core.sync import sync
from zarr.storage import LocalStore, MemoryStore, StorePath

from ...._errors import InputError
from ...rows import Rows
from ..source import Reader, Source, Strip, warn_of_large_chunks
from .chunks import Chunks, describe
from .decoded import DecodedChunks
from .grid import Index, chunk_grid, file_grid
from .packing import Packing
from .plain import PlainChunks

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
        chunks = _open_chunks(array)
        if chunks.whole:
            self.grain = min(chunks.grid.largest[0], chunks.strip_rows)
            if chunks.chunk_bytes > _LARGE_BYTES:
                warn_of_large_chunks(self.name, chunks.chunk_bytes)

    def rows(self, block_rows: int) -> Rows:
        return chunk_grid(self._array).rows(block_rows)

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        chunks = _open_chunks(self._array)

        def load(start: int, stop: int) -> Strip:
            values, gaps = chunks.read(
                start, min(chunks.strip_end(start), rows.stop if chunks.whole else stop)
            )
            if gaps:
                self._require_legitimate(chunks, gaps[0].file)
            return Strip(start, values, n_absent=sum(gap.box[0].start >= start for gap in gaps))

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
        chunks = _open_chunks(self._array)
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


def _open_chunks(array: Any) -> Chunks:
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
