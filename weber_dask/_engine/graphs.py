"""The Dask graph of a pass, built by hand: that costs a tenth of what `map_blocks` or `delayed` do."""

import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from dask.task_spec import List, Task, TaskRef

from .scan import Scan, Shape
from .sources import Rows

Key = tuple[str, int]


def reading_task(key: Any, function: Callable[..., Any], scan: Scan, rows: Rows) -> Task:
    """A task that calls `function(bounds, inputs)` with all that it needs to read `rows`."""
    return Task(key, function, tuple(rows), _inputs(scan, rows))


def inputs_graph(scan: Scan, graph: dict[Any, Any], rows: Rows) -> tuple[dict[Any, Any], str]:
    """The part of the sources' graph that computes the inputs for `rows`, and the key that holds them."""
    key = f"weber-inputs-{uuid.uuid4().hex}"
    task = Task(key, list, _inputs(scan, rows))
    return {**culled(graph, task.dependencies), key: task}, key


def _inputs(scan: Scan, rows: Rows) -> List:
    return List(*(List(*own) for own in scan.inputs(rows)))


def culled(graph: dict[Any, Any], keys: Iterable[Any]) -> dict[Any, Any]:
    """The tasks that the keys depend on."""
    needed, stack = {}, list(keys)
    while stack:
        if (key := stack.pop()) not in needed and key in graph:
            needed[key] = graph[key]
            stack.extend(graph[key].dependencies)
    return needed


class PassGraph:
    """A task that measures each part, and above them tasks that merge `levels` levels of the tree each."""

    def __init__(
        self,
        scan: Scan,
        parts: Sequence[Rows],
        measure: Callable[..., Any],
        merge: Callable[..., Any],
        levels: int,
    ) -> None:
        self._token = uuid.uuid4().hex
        self._merge, self._levels, self._block_rows = merge, levels, scan.block_rows
        self.parts = {(f"weber-measure-{self._token}", i): rows for i, rows in enumerate(parts)}
        self._leaves = {(rows.start, rows.stop): key for key, rows in self.parts.items()}
        self.tasks = scan.graph()
        self.tasks.update({key: reading_task(key, measure, scan, rows) for key, rows in self.parts.items()})
        self.root = self._task(scan.rows())

    def _task(self, rows: Rows) -> Key:
        if (rows.start, rows.stop) in self._leaves:
            return self._leaves[rows.start, rows.stop]
        below: list[TaskRef] = []
        shape = self._shape(rows, self._levels, below)
        key = (f"weber-merge-{self._token}", len(self.tasks))
        self.tasks[key] = Task(key, self._merge, shape, List(*below))
        return key

    def _shape(self, rows: Rows, levels: int, below: list[TaskRef]) -> Shape:
        halves = rows.halves(self._block_rows)
        if halves is None or not levels or (rows.start, rows.stop) in self._leaves:
            below.append(TaskRef(self._task(rows)))
            return None
        return self._shape(halves[0], levels - 1, below), self._shape(halves[1], levels - 1, below)
