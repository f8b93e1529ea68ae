"""Where the chunks and files of a Zarr array begin and end, whether they are of one size or not."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, product
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from ...rows import Rows, irregular_rows, regular_rows

Index: TypeAlias = tuple[int, ...]
Box: TypeAlias = tuple[slice, ...]

_ABSENT = 2**64 - 1
_ENTRY_BYTES, _CHECKSUM_BYTES = 16, 4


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
    codec = sharding_of(array)
    counts = [size // step for size, step in zip(_shard_shape(array, shard), codec.chunk_shape, strict=True)]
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


def _shard_shape(array: Any, shard: Index) -> list[int]:
    """The shape that a shard is stored with, which may reach beyond the array's edge."""
    grid = array.metadata.chunk_grid
    sizes = grid.chunk_shape if hasattr(grid, "chunk_shape") else grid.chunk_shapes
    return [own if isinstance(own, int) else own[i] for own, i in zip(sizes, shard, strict=True)]
