"""Dask arrays as sources: their chunks are computed by their own graph, and handed to the tasks of a pass."""

import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from itertools import accumulate
from math import prod
from typing import Any

import cloudpickle
import dask.array as da
import numpy as np
from dask._task_spec import convert_legacy_graph
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from .._errors import InputError
from .passes import compute
from .sources import Reader, Rows, Source, Strip, irregular_rows, warn_of_large_chunks

# With fewer chunks than this, several tasks share one, or cores would stand idle.
_FEW_CHUNKS = 8
_LARGE_DASK_BYTES = 256 << 20


def has_unknown_sizes(array: Any) -> bool:
    return bool(np.isnan(array.shape).any())


def dask_sources(arrays: Sequence[Any]) -> list["DaskSource"]:
    """Sources that share one optimised graph, so that what points and weights have in common runs once."""
    merged = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
    keys = [array.__dask_keys__() for array in arrays]
    graph = convert_legacy_graph(dict(da.Array.__dask_optimize__(merged, keys)))
    unknown = [array.__dask_keys__() for array in arrays if has_unknown_sizes(array)]
    shapes = _shapes(graph, list(flatten(unknown)))
    return [DaskSource(array, _sizes(array, shapes), graph) for array in arrays]


def _shapes(graph: dict[Any, Any], keys: list[Any]) -> dict[Any, tuple[int, ...]]:
    """The shapes of some chunks, found by computing them."""
    if not keys:
        return {}
    name = f"weber-shape-{uuid.uuid4().hex}"
    tasks = {(name, i): Task((name, i), np.shape, TaskRef(key)) for i, key in enumerate(keys)}
    return dict(zip(keys, compute(graph | tasks, list(tasks)), strict=True))


def _sizes(array: Any, shapes: dict[Any, tuple[int, ...]]) -> list[list[int]]:
    """For each axis, the sizes of the chunks along it."""
    if not has_unknown_sizes(array):
        return [[int(size) for size in sizes] for sizes in array.chunks]
    return [
        [
            shapes[array.name, *(i * (other == axis) for other in range(array.ndim))][axis]
            for i in range(count)
        ]
        for axis, count in enumerate(array.numblocks)
    ]


class DaskSource(Source):
    """A Dask array, with the true sizes of its `chunks` along each axis."""

    computed = True

    def __init__(self, array: Any, chunks: list[list[int]], graph: Mapping[Any, Any]) -> None:
        self.shape = tuple(sum(sizes) for sizes in chunks)
        self._array = array  # It may hold the futures of persisted chunks, which must stay alive.
        self._graph = graph
        self._name = array.name
        self.partitions = sizes = chunks[0]
        self._indices = [index for index, size in enumerate(sizes) if size]
        self._edges = [0, *accumulate(size for size in sizes if size)]
        self._columns = [(j,) for j, size in enumerate(chunks[1]) if size] if array.ndim > 1 else [()]
        self.span = max(sizes)
        self.grain = self.span if len(self._indices) >= _FEW_CHUNKS else 1
        if (n_bytes := self.span * prod(self.shape[1:]) * array.dtype.itemsize) > _LARGE_DASK_BYTES:
            warn_of_large_chunks("The Dask array", n_bytes)

    def for_tasks(self) -> Source:
        light = object.__new__(DaskSource)
        vars(light).update(vars(self), _array=None, _graph={}, _indices=[], partitions=None)
        return light

    def __getstate__(self) -> bytes:
        return bytes(cloudpickle.dumps(vars(self)))  # Graphs often hold lambdas, which pickle refuses.

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> "DaskSource":
        return self  # It never changes, and its graph may hold all the data.

    def rows(self, block_rows: int) -> Rows:
        return irregular_rows(np.diff(self._edges).tolist(), block_rows)

    def graph(self) -> Mapping[Any, Any]:
        return self._graph

    def inputs(self, rows: Rows) -> list[Any]:
        strips = self._indices[self._strip(rows.start) : bisect_left(self._edges, rows.stop)]
        return [TaskRef((self._name, index, *column)) for index in strips for column in self._columns]

    def open(self, rows: Rows, inputs: Sequence[Any]) -> Reader:
        first, across = self._strip(rows.start), len(self._columns)

        def load(start: int, stop: int) -> Strip:
            strip = self._strip(start)
            top, bottom = self._edges[strip : strip + 2]
            at = (strip - first) * across
            parts = [
                _dense(chunk[start - top : stop - top])
                for chunk in self._checked(inputs[at : at + across], top, bottom)
            ]
            return Strip(start, parts[0] if across == 1 else np.hstack(parts))

        return Reader(load)

    def _strip(self, row: int) -> int:
        return bisect_right(self._edges, row) - 1

    def _checked(self, chunks: Sequence[Any], top: int, bottom: int) -> Sequence[Any]:
        shapes = [np.shape(chunk) for chunk in chunks]
        if any(len(shape) != len(self.shape) or shape[0] != bottom - top for shape in shapes) or (
            len(self.shape) > 1 and sum(shape[1] for shape in shapes) != self.shape[1]
        ):
            raise InputError(
                f"The Dask array declares {bottom - top:,} rows for its chunk at row {top:,}, but computing "
                f"it gave shape {shapes[0]}. Its declared chunks are wrong, or its source has changed.",
                parameter="X",
            )
        return chunks


def _dense(chunk: Any) -> NDArray[Any]:
    if hasattr(chunk, "todense"):
        raise TypeError("Sparse data is not supported: the chunks of the Dask array must be dense.")
    if np.ma.is_masked(chunk):
        return np.ma.filled(chunk.astype(np.float64), np.nan)
    return np.asarray(chunk)
