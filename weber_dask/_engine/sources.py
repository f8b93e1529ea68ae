"""The arrays that points are read from, and the tree of rows that a pass follows.

Zarr and Dask arrays have modules of their own, so that neither library is loaded without need.
"""

import mmap
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import ArrayLike, NDArray

from .._errors import InputError
from .locations import SharedFolder, filesystem, is_url

_NEIGHBOURHOOD = 2 << 20
"""Touching one page of a mapped file may map its neighbours too, up to a huge page."""
_MOST_COPIED = 1 << 24  # 128 MiB of float64
_RUN_VALUES = 1 << 16
NO_FILE = -1
"""In the place of a file's number, for a segment of zeros."""


class Rows(NamedTuple):
    """The rows from `start` up to `stop`, with the chunk edges that lie strictly between them.

    Answers are merged along the splits made by `halves`, which knows only shape and chunking. A task may
    take any subtree, so the number and size of tasks cannot change a bit of the result.
    """

    start: int
    stop: int
    edges: Sequence[int] = ()

    @property
    def size(self) -> int:
        return self.stop - self.start

    def halves(self, block_rows: int) -> "tuple[Rows, Rows] | None":
        """Split at the middle edge, or else at the middle row. None if these rows are one block."""
        if self.edges:
            middle = len(self.edges) // 2
            cut, before, after = self.edges[middle], self.edges[:middle], self.edges[middle + 1 :]
            return Rows(self.start, cut, before), Rows(cut, self.stop, after)
        if self.size <= block_rows:
            return None
        cut = (self.start + self.stop) // 2
        return Rows(self.start, cut), Rows(cut, self.stop)

    def cut(self, most: int, block_rows: int) -> "Iterator[Rows]":
        """The largest subtrees of at most `most` rows, in order. With `most` 0 they are the blocks."""
        halves = self.halves(block_rows) if self.size > most else None
        if halves is None:
            yield self
        else:
            for half in halves:
                yield from half.cut(most, block_rows)


def regular_rows(n_rows: int, chunk_rows: int, block_rows: int) -> Rows:
    """The tree for chunks of one size. Small chunks are joined until they fill a block."""
    step = chunk_rows * max(1, block_rows // chunk_rows)
    return Rows(0, n_rows, range(step, n_rows, step))


def irregular_rows(sizes: Iterable[int], block_rows: int) -> Rows:
    """The tree for chunks of any sizes, empty ones included. Small chunks are joined likewise."""
    edges: list[int] = []
    last = position = 0
    for size in sizes:
        if size and position > last and position + size - last > block_rows:
            edges.append(last := position)
        position += size
    return Rows(0, position, tuple(edges))


class Strip(NamedTuple):
    """Consecutive rows of an array, in its own type and order."""

    first: int
    values: NDArray[Any]
    n_absent: int = 0
    """How many of the chunks that begin in these rows were never written."""


class Reader:
    """Serves one task any run of rows from strips that are loaded whole, and keeps only the last of them.

    `load(start, stop)` returns a strip that holds row `start`. `decode` is applied to the rows served.
    """

    def __init__(
        self, load: Callable[[int, int], Strip], decode: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray
    ) -> None:
        self._load, self._decode = load, decode
        self._strip: Strip | None = None
        self.n_absent = 0

    def __call__(self, start: int, stop: int) -> NDArray[Any]:
        parts = []
        while start < stop:
            if self._strip is None or not 0 <= start - self._strip.first < len(self._strip.values):
                self._strip = None  # Let go of one strip before the next is loaded.
                self._strip = self._load(start, stop)
                self.n_absent += self._strip.n_absent
            parts.append(self._strip.values[start - self._strip.first : stop - self._strip.first])
            start += len(parts[-1])
        return self._decode(parts[0] if len(parts) == 1 else np.concatenate(parts))


class Source(ABC):
    """An array with a row for each point. It is pickled to reach workers, so it holds no open file."""

    shape: tuple[int, ...]

    name = "The array"
    """What messages call it, at the start of a sentence."""

    grain: int = 1
    """How many rows are read at once, however few are wanted. A task should take no fewer."""

    span: int = sys.maxsize
    """The most rows for one task. It is limited if a task is handed all its rows at once."""

    in_memory = False
    """Whether the values are in this process, so that a cluster would have to be sent them."""

    computed = False
    """Whether the inputs are the results of other tasks."""

    writable = False
    """Whether the user holds the values as an array, and may change them."""

    partitions: Sequence[int] | None = None
    """The sizes of the user's own chunks, empty ones included, if results should be chunked alike."""

    def for_tasks(self) -> "Source":
        """What is sent to workers: enough for `open`, without the data that reaches them as `inputs`."""
        return self

    def rows(self, block_rows: int) -> Rows:
        """The tree that suits this array's chunks."""
        return Rows(0, self.shape[0])

    @abstractmethod
    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        """Start reading `rows`, inside a task that was handed `inputs(rows)`, computed."""

    def inputs(self, rows: Rows) -> list[Any]:
        """What a task must be handed to read `rows`: arrays, or references to tasks of `graph`."""
        return []

    def reader(self) -> Reader:
        """Start reading in this process, which must hold the values or be able to open them."""
        rows = Rows(0, self.shape[0])
        return self.open(rows, self.inputs(rows))

    def graph(self) -> Mapping[Any, Any]:
        """The Dask graph that computes the inputs."""
        return {}

    def explain(self, row: int, column: int) -> str:
        """Anything that the array knows about a bad value, as a sentence to follow the error."""
        return ""


def warn_of_large_chunks(name: str, n_bytes: int) -> None:
    warnings.warn(
        f"{name} has chunks of {n_bytes / 1e6:,.0f} MB that cannot be read in parts, so each thread needs "
        "several times that much memory. Chunks of whole rows and 8 to 16 MB are best.",
        stacklevel=2,
    )


class MemorySource(Source):
    """A NumPy array. Its blocks are views."""

    in_memory = writable = True

    def __init__(self, array: NDArray[Any]) -> None:
        self._array = array
        self.shape = array.shape

    def for_tasks(self) -> Source:
        light = copy(self)
        light._array = np.empty(0)
        return light

    def inputs(self, rows: Rows) -> list[Any]:
        return [self._array[rows.start : rows.stop]]

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        return Reader(lambda start, stop: Strip(rows.start, inputs[0]))


def mapped_file(array: NDArray[Any]) -> "np.memmap[Any, Any] | None":
    """The mapping that `array` is a view of, unless it has private changes that its file lacks."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    is_shared = isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap) and array.mode != "c"
    return array if is_shared else None  # type: ignore[return-value]


class MappedSource(Source):
    """A view of `mapping`, as `np.load(..., mmap_mode="r")` gives. Workers open the file by its name.

    Pages are given back as soon as they have been read.
    """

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


def freeze(source: Source) -> Source:
    """A source that gives the values that `source` has now, or else raises. A small array is copied."""
    if not source.writable:
        return source
    if prod(source.shape) > _MOST_COPIED:
        return ChecksummedSource(source)
    private = MemorySource(source.reader()(0, source.shape[0]).copy(order="K"))
    private.writable = False
    return private


class ChecksummedSource(Source):
    """Another source, with a checksum for each run of its rows that is tested whenever the run is read."""

    def __init__(self, source: Source) -> None:
        self._source, self.shape, self.in_memory = source, source.shape, source.in_memory
        self._step = max(1, _RUN_VALUES // prod(self.shape[1:]))
        read, n_rows = source.reader(), self.shape[0]
        starts = range(0, n_rows, self._step)
        self._checksums = np.array([_checksum(read(at, min(at + self._step, n_rows))) for at in starts])

    def for_tasks(self) -> Source:
        light = copy(self)
        light._source, light._checksums = self._source.for_tasks(), np.empty(0)
        return light

    def inputs(self, rows: Rows) -> list[Any]:
        runs = self._whole_runs(rows)
        checksums = self._checksums[runs.start // self._step : -(-runs.stop // self._step)]
        return [checksums, *self._source.inputs(runs)]

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        runs = self._whole_runs(rows)
        read = self._source.open(runs, inputs[1:])

        def load(start: int, stop: int) -> Strip:
            run = self._whole_runs(Rows(start, start + 1))
            values = read(run.start, run.stop)
            if _checksum(values) != inputs[0][(run.start - runs.start) // self._step]:
                raise InputError(
                    f"The array has changed since the fit, in rows {run.start:,} to {run.stop - 1:,}, so its "
                    "labels can no longer be computed. Compute them before changing it, or use predict.",
                    parameter="X",
                )
            return Strip(run.start, values)

        return Reader(load)

    def _whole_runs(self, rows: Rows) -> Rows:
        stop = min(self.shape[0], rows.stop + -rows.stop % self._step)
        return Rows(rows.start - rows.start % self._step, stop)


def _checksum(values: NDArray[Any]) -> int:
    import google_crc32c

    return int(google_crc32c.value(values.tobytes()))


class ArrayFiles(NamedTuple):
    """One array as numbered files of bare values, each written by a task that did not know its first row."""

    folder: str
    array: str
    dtype: Any
    tail: tuple[int, ...] = ()
    """The shape of a row."""

    def name(self, number: int) -> str:
        return f"{self.array}/{number}"

    def as_bytes(self, values: ArrayLike) -> memoryview:
        return np.ascontiguousarray(values, self.dtype).reshape(-1).view(np.uint8).data

    def write(self, folder: SharedFolder, number: int, values: ArrayLike) -> None:
        folder.write(self.name(number), bytes(self.as_bytes(values)))

    def read(self, number: int, start: int, stop: int) -> NDArray[Any]:
        """Some rows of one file."""
        if number == NO_FILE:
            return np.zeros((stop - start, *self.tail), self.dtype)
        location = f"{self.folder}/{self.name(number)}"
        width = np.dtype(self.dtype).itemsize * prod(self.tail)
        if is_url(location):
            system, path = filesystem(location)
            data = system.cat_file(path, start=int(start) * width, end=int(stop) * width)
        else:
            with open(location, "rb") as file:  # noqa: PTH123 Groups open many, and Path is slow to make.
                file.seek(start * width)
                data = file.read((stop - start) * width)
        if len(data) != (stop - start) * width:
            raise InputError(f"The copy of the points is damaged: {location} is cut short.", parameter="X")
        return np.frombuffer(data, self.dtype).reshape(-1, *self.tail)


def point_files(folder: str, n_columns: int, n_roles: int, *, weights: bool, loads: bool) -> list[ArrayFiles]:
    """The files for a copy of some points, named like the arrays of a `Scan`."""
    return [
        ArrayFiles(folder, "points", "<f8", (n_columns,)),
        *[ArrayFiles(folder, "weights", "<f8")] * weights,
        *[ArrayFiles(folder, "loads", "<f8")] * loads,
        *[ArrayFiles(folder, "keys", "<i8", (n_roles,))] * bool(n_roles),
    ]


class SegmentSource(Source):
    """Segments joined in order. Each is given as a file's number, and where in the file it starts and stops.

    Its tree is that of chunks of `chunk_rows`, so the sizes of the segments cannot change a bit of a result.
    """

    def __init__(self, files: ArrayFiles, segments: ArrayLike, chunk_rows: int) -> None:
        self._files, self._segments, self._chunk_rows = files, np.array(segments, np.int64), chunk_rows
        self._edges = np.cumsum([0, *(self._segments[:, 2] - self._segments[:, 1])])
        self.shape = (int(self._edges[-1]), *files.tail)
        self.name = f"The copy of the {files.array} in {files.folder}"

    def for_tasks(self) -> Source:
        light = copy(self)
        light._edges, light._segments = self._edges[:0], self._segments[:0]
        return light

    def rows(self, block_rows: int) -> Rows:
        return regular_rows(self.shape[0], self._chunk_rows, block_rows)

    def inputs(self, rows: Rows) -> list[Any]:
        first, last = np.searchsorted(self._edges, [rows.start, rows.stop - 1], "right") - 1
        return [self._segments[first : last + 1].copy(), self._edges[first : last + 2].copy()]

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        segments, edges = inputs

        def load(start: int, stop: int) -> Strip:
            if is_url(self._files.folder):  # A request takes long, so it asks for more than a block.
                stop = min(max(stop, start + self._chunk_rows), rows.stop)
            place = int(np.searchsorted(edges, start, "right")) - 1
            number, shift = segments[place, 0], segments[place, 1] - edges[place]
            return Strip(start, self._files.read(number, start + shift, min(stop, edges[place + 1]) + shift))

        return Reader(load)
