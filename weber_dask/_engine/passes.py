"""The pass: every row is read once, and the answers are merged in a fixed order.

Its Dask graph is built by hand, which costs a tenth of what `map_blocks` or `delayed` do. Dask is imported
late, since a pass over one block in memory needs none of it.
"""

import uuid
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from .._blocks import Summary, merge
from .._progress import advance
from .scan import BlockReader, Scan
from .schedulers import Graph, Scheduler
from .sources import Rows
from .tasks import choose_scheduler, pack, unpack

Bounds: TypeAlias = tuple[int, int, Sequence[int]]
"""`Rows` as a plain tuple, which a scheduler can unpickle without this package."""
Shape: TypeAlias = "tuple[Shape, Shape] | None"
"""A piece of the tree, with None for each answer that comes from another task."""
_FIRST_ROW = "_weber_dask_first_row"
"""The attribute of an exception that says where the task began that raised it."""


class Answers(NamedTuple):
    values: list[Any]
    """One for each summary."""
    n_absent: list[int]
    """For each source, the number of absent chunks."""


def run_pass(scan: Scan, summaries: Sequence[Summary[Any]], *, here: bool = False) -> Answers:
    """Answer the summaries, on the scheduler in force, or on this process's threads if `here`."""
    tasks, rows = PassTasks(scan, summaries), scan.rows()
    if scan.in_memory and rows.halves(scan.block_rows) is None:
        return tasks.measure(rows, scan.inputs(rows))
    scheduler = choose_scheduler(here=here or scan.in_memory)
    parts = scan.parts(scheduler.task_rows(*scan.points.shape))
    measure, merge = (own if scheduler.is_local else pack(own) for own in (tasks.measure, tasks.merge))
    graph = PassGraph(scan, parts, measure, merge, scheduler.merge_levels)
    unread, n_done = dict(graph.parts), 0

    def finished(key: Any) -> None:
        nonlocal n_done
        n_done += unread.pop(key).size
        advance(n_done, rows.size)

    try:
        found = scheduler.run(graph.tasks, graph.root, {key: partial(finished, key) for key in graph.parts})
        return _opened(found)
    except Exception as error:
        if (earliest := _earliest_error(error, graph, list(unread), scheduler)) is error:
            raise
        raise earliest from None
    finally:
        tasks.halted = True
        scheduler.close()


def _opened(result: Answers | bytes) -> Answers:
    """What a task gave, which is packed if it ran in another process."""
    return Answers(*unpack(result)) if isinstance(result, bytes) else result


def _earliest_error(
    error: Exception, graph: "PassGraph", unread: list[Any], scheduler: Scheduler
) -> Exception:
    """The error of the earliest bad row, so that the message does not depend on which task failed first.

    The tasks before the failed one that had not finished are run again, to see whether they fail too.
    """
    width = scheduler.n_threads
    while isinstance(error, ValueError) and (
        unread := [key for key in unread if graph.parts[key].start < vars(error).get(_FIRST_ROW, 0)]
    ):
        wave = unread[:width]
        try:
            scheduler.run(cull(graph.tasks, wave), wave, {})
            del unread[:width]
        except ValueError as earlier:
            error = earlier
    return error


class PassTasks:
    """The work inside the tasks. Setting `halted` makes those in this process stop at their next block."""

    def __init__(self, scan: Scan, summaries: Sequence[Summary[Any]]) -> None:
        self.scan, self.summaries = scan, list(summaries)
        self.halted = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "scan": self.scan.for_tasks()}

    def measure(self, bounds: Bounds, inputs: Sequence[Sequence[Any]]) -> Answers:
        rows = Rows(*bounds)
        try:
            read = BlockReader(self.scan, rows, inputs)
            return Answers(self._fold(rows, read), read.n_absent)
        except Exception as error:
            vars(error)[_FIRST_ROW] = rows.start
            raise

    def merge(self, shape: Shape, results: Iterable[Answers | bytes]) -> Answers:
        results = iter(results)
        if shape is None:
            return _opened(next(results))
        left, right = self.merge(shape[0], results), self.merge(shape[1], results)
        n_absent = [a + b for a, b in zip(left.n_absent, right.n_absent, strict=True)]
        return Answers(merge(self.summaries, left.values, right.values), n_absent)

    def _fold(self, rows: Rows, read: BlockReader) -> list[Any]:
        if halves := rows.halves(self.scan.block_rows):
            return merge(self.summaries, self._fold(halves[0], read), self._fold(halves[1], read))
        if self.halted:
            raise CancelledError
        block = read(rows)
        return [summary.measure(block) for summary in self.summaries]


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

    def _task(self, rows: Rows) -> tuple[str, int]:
        from dask.task_spec import List, Task, TaskRef

        if (rows.start, rows.stop) in self._leaves:
            return self._leaves[rows.start, rows.stop]
        below: list[Any] = []
        shape = self._shape(rows, self._levels, below)
        key = (f"weber-merge-{self._token}", len(self.tasks))
        self.tasks[key] = Task(key, self._merge, shape, List(*map(TaskRef, below)))
        return key

    def _shape(self, rows: Rows, levels: int, below: list[Any]) -> Shape:
        halves = rows.halves(self._block_rows)
        if halves is None or not levels or (rows.start, rows.stop) in self._leaves:
            below.append(self._task(rows))
            return None
        return self._shape(halves[0], levels - 1, below), self._shape(halves[1], levels - 1, below)


def reading_task(key: Any, function: Callable[..., Any], scan: Scan, rows: Rows) -> Any:
    """A task that calls `function(bounds, inputs)` with all that it needs to read `rows`."""
    from dask.task_spec import List, Task

    inputs = List(*(List(*own) for own in scan.inputs(rows)))
    return Task(key, function, tuple(rows), inputs)


def compute(graph: Graph, keys: list[Any]) -> list[Any]:
    """The values of some keys, by the scheduler in force."""
    with closing(choose_scheduler()) as scheduler:
        return list(scheduler.run(cull(graph, keys), keys, {}))


def cull(graph: Graph, keys: Iterable[Any]) -> Graph:
    """The tasks that the keys depend on."""
    needed, stack = {}, list(keys)
    while stack:
        if (key := stack.pop()) not in needed and key in graph:
            needed[key] = graph[key]
            stack.extend(graph[key].dependencies)
    return needed
