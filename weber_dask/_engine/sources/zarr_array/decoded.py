"""Reading the chunks of any Zarr array, through its own store and codecs."""

from functools import cache, partial
from math import prod
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import StorePath, WrapperStore

from .chunks import Chunks, Gap
from .grid import Index, sharding_of
from .shards import absent_in_shard

_BEST_BYTES = 8 << 20
_MOST_BYTES = 128 << 20
_MOST_CHUNKS = 256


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
