"""Finding the chunks that are absent from a shard, which Zarr reads as the fill value in silence."""

from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zarr.abc.store import RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync

from .grid import Index, sharding_of

_ABSENT = 2**64 - 1
_ENTRY_BYTES, _CHECKSUM_BYTES = 16, 4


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
