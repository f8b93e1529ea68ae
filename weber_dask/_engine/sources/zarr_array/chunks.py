"""What a source needs of the chunks of a Zarr array, however they are read."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

from numpy.typing import NDArray
from zarr.storage import FsspecStore

from ...._errors import InputError
from .grid import Box, Index, chunk_grid, file_grid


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
    whole: bool
    """Whether a chunk is read in full even for one of its rows."""

    def __init__(self, array: Any) -> None:
        self.array, self.grid, self._files = array, chunk_grid(array), file_grid(array)
        self.chunk_bytes: int = prod(self.grid.largest) * array.dtype.itemsize

    @abstractmethod
    def read(self, start: int, stop: int) -> tuple[NDArray[Any], list[Gap]]:
        """The rows, which must end by `strip_end(start)`, and the gaps in them that hold the fill value."""

    def strip_end(self, start: int) -> int:
        """Where a read from `start` should end: at the edge of a chunk, if one is within reach."""
        edge = self.grid.last_edge(start + self.strip_rows)
        return edge if edge > start else start + self.strip_rows

    def file_at(self, place: Sequence[int]) -> Index:
        return self._files.index(place)

    def key(self, index: Index) -> str:
        return str(self.array.metadata.encode_chunk_key(index))

    def mention(self, index: Index) -> str:
        rows = self._files.box(index)[0]
        return f"chunk {self.key(index)} of {describe(self.array)} (rows {rows.start} to {rows.stop - 1})"

    def _corrupt(self, index: Index, reason: object) -> InputError:
        return InputError(f"The {self.mention(index)} is truncated or corrupt: {reason}", parameter="X")

    def _unreachable(self, index: Index, reason: object) -> OSError:
        return OSError(f"The {self.mention(index)} cannot be read: {reason}")
