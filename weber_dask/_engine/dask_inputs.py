"""Dask arrays made ready for passes: their graph is optimised once, and unknown chunk sizes are found."""

import uuid
from collections.abc import Sequence
from contextlib import closing
from typing import Any

import dask.array as da
import numpy as np
from dask._task_spec import convert_legacy_graph
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from .graphs import culled
from .schedulers import choose_scheduler
from .sources.dask_array import DaskSource


def has_unknown_sizes(array: Any) -> bool:
    return bool(np.isnan(array.shape).any())


def dask_sources(arrays: Sequence[Any]) -> list[DaskSource]:
    """Sources that share one optimised graph, so that what points and weights have in common runs once."""
    merged = HighLevelGraph.merge(*(array.__dask_graph__() for array in arrays))
    keys = [array.__dask_keys__() for array in arrays]
    graph = convert_legacy_graph(dict(da.Array.__dask_optimize__(merged, keys)))
    shapes = _shapes(
        graph, list(flatten([own for a, own in zip(arrays, keys, strict=True) if has_unknown_sizes(a)]))
    )
    return [DaskSource(array, _sizes(array, shapes), graph) for array in arrays]


def _shapes(graph: dict[Any, Any], keys: list[Any]) -> dict[Any, tuple[int, ...]]:
    """The shapes of some chunks, found by computing them."""
    if not keys:
        return {}
    name = f"weber-shape-{uuid.uuid4().hex}"
    tasks = {(name, i): Task((name, i), np.shape, TaskRef(key)) for i, key in enumerate(keys)}
    with closing(choose_scheduler()) as scheduler:
        return dict(zip(keys, scheduler.run(culled(graph, keys) | tasks, list(tasks)), strict=True))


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
