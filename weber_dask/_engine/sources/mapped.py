"""Memory-mapped arrays as sources: pages are given back as soon as they have been read."""

import mmap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import NDArray

from ..rows import Rows
from .memory import MemorySource
from .source import Reader, Source, Strip

# Touching one page may map its neighbours too, up to a huge page.
_NEIGHBOURHOOD = 2 << 20


def mapped_file(array: NDArray[Any]) -> "np.memmap[Any, Any] | None":
    """The mapping that `array` is a view of, unless it has private changes that its file lacks."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    is_shared = isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap) and array.mode != "c"
    return array if is_shared else None  # type: ignore[return-value]


class MappedSource(Source):
    """A view of `mapping`, as `np.load(..., mmap_mode="r")` gives. Workers open the file by its name."""

    def __init__(self, array: NDArray[Any], mapping: "np.memmap[Any, Any]") -> None:
        self.shape, self._dtype, self._strides = array.shape, array.dtype, array.strides
        self._path = None if mapping.filename is None else Path(mapping.filename)
        self._offset = array.ctypes.data - mapping.ctypes.data + mapping.offset
        self._opened: tuple[NDArray[Any], Any] | None = (np.asarray(array), mapping.base)
        self.in_memory = self._path is None or not self._path.is_file()
        self.writable = mapping.mode != "r"

    def for_tasks(self) -> Source:
        return MemorySource(self._opened[0]).for_tasks() if self.in_memory and self._opened else self

    def __reduce__(self) -> Any:
        if self.in_memory and self._opened:  # The file has no name any more, so the values must be kept.
            return MemorySource, (self._opened[0],)
        return object.__new__, (MappedSource,), {**vars(self), "_opened": None}

    def rows(self, block_rows: int) -> Rows:
        return Rows(0, self.shape[0])

    def inputs(self, rows: Rows) -> list[Any]:
        return [self._opened[0][rows.start : rows.stop]] if self.in_memory and self._opened else []

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        array, pages = self._opened or self._reopen()
        origin = np.frombuffer(pages, np.uint8).ctypes.data

        def load(start: int, stop: int) -> Strip:
            view = array[start:stop]
            strip = Strip(start, view.copy())
            if hasattr(mmap, "MADV_DONTNEED"):
                low, high = (address - origin for address in byte_bounds(view))
                low = max(0, (low // _NEIGHBOURHOOD - 1) * _NEIGHBOURHOOD)
                pages.madvise(mmap.MADV_DONTNEED, low, high - low + _NEIGHBOURHOOD)
            return strip

        return Reader(load)

    def _reopen(self) -> tuple[NDArray[Any], Any]:
        assert self._path is not None
        with self._path.open("rb") as file:
            pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return np.ndarray(self.shape, self._dtype, pages, self._offset, self._strides), pages
