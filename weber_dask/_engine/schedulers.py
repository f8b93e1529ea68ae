"""Where tasks run: on this process's threads, or wherever Dask's configuration says."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, cached_property, partial
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from .._threads import ONE_THREAD, thread_count, thread_limit

TASKS_AHEAD = 16
"""`map` hands out so many tasks for each thread at a time. That bounds the answers that wait."""
_MOST_VALUES = 1 << 26
_VALUES_IN_A_LONG_TASK = 1 << 23
_GRACE_SECONDS = 1.0

Graph: TypeAlias = dict[Any, Any]
Watched: TypeAlias = Mapping[Any, Callable[[], None]]
"""For some keys of a graph, what to call when their tasks have finished."""


class Scheduler(ABC):
    """Runs graphs, and knows how large their tasks should be."""

    is_local = False
    """Whether tasks run in this process, so that nothing is pickled."""
    merge_levels = 1
    """A merge task takes up to 2 ** merge_levels answers, and they are all in memory at once."""
    tasks_per_thread = 16

    @property
    def least_values(self) -> int:
        """The size of a task that is worth scheduling, in coordinates."""
        return 1 << 21

    @cached_property
    def n_threads(self) -> int:
        return thread_count()

    def task_rows(self, n_rows: int, n_columns: int) -> int:
        """The rows for one task.

        Each thread should get `tasks_per_thread` tasks, so that all finish together. But a tiny task costs
        more to schedule than to run, a huge one delays progress reports, and the graph must stay small:
        a thread never gets more than about 1,024.
        """
        share = -(-n_rows // self.n_threads)
        least = min(self.least_values // n_columns, share)
        most = max(_MOST_VALUES // n_columns, share // 1024, least)
        return min(max(-(-share // self.tasks_per_thread), least), most)

    @abstractmethod
    def run(self, graph: Graph, keys: Any, watched: Watched) -> Any:
        """Compute a key or a list of keys."""

    def map(
        self, function: Callable[..., Any], calls: Iterator[tuple[Any, ...]], finished: Callable[[], None]
    ) -> Generator[Any, None, None]:
        """The function's value for each tuple of arguments, in order. `finished` hears of each call."""
        from dask.task_spec import List, Task, TaskRef

        while wave := list(islice(calls, TASKS_AHEAD * self.n_threads)):
            root = f"weber-tasks-{uuid.uuid4().hex}"
            tasks: dict[Any, Task] = {
                (root, i): Task((root, i), partial(function, *call)) for i, call in enumerate(wave)
            }
            graph: dict[Any, Task] = {**tasks, root: Task(root, list, List(*map(TaskRef, tasks)))}
            yield from self.run(graph, root, dict.fromkeys(tasks, finished))

    def close(self) -> None:  # noqa: B027
        """Stop any threads that were started."""


class Threads(Scheduler):
    """Dask's local scheduler on threads of our own, which lets a failed pass wait for its tasks to stop."""

    is_local = True

    def __init__(self) -> None:
        _raise_allocator_limits()
        self._pool: ThreadPoolExecutor | None = None
        self._running: set[Future[Any]] = set()

    def task_rows(self, n_rows: int, n_columns: int) -> int:
        # Dask's bookkeeping takes the GIL from the threads, so long rows go into fewer tasks.
        long = min(_VALUES_IN_A_LONG_TASK // max(n_columns, 32), -(-n_rows // (2 * self.n_threads)))
        return max(super().task_rows(n_rows, n_columns), long)

    def run(self, graph: Graph, keys: Any, watched: Watched) -> Any:
        from dask.local import get_async, synchronous_executor

        is_alone = configured_scheduler() in ONE_THREAD or thread_limit.get() == 1
        submit = synchronous_executor.submit if is_alone else self._submit
        # With one task waiting, a thread that finishes need not idle until Dask wakes to hand it the next.
        in_flight = self.n_threads + 1
        return get_async(submit, in_flight, graph, keys, callbacks=_callbacks(watched), chunksize=1)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        self._pool = self._pool or ThreadPoolExecutor(self.n_threads, "weber-dask")
        future = self._pool.submit(function, *arguments)
        self._running.add(future)
        future.add_done_callback(self._running.discard)
        return future

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=False, cancel_futures=True)
            # Our tasks stop at their next block. One that computes a user's Dask chunk is not waited for.
            wait([future for future in self._running.copy() if future.running()], _GRACE_SECONDS)
            self._pool = None


class DaskFunction(Scheduler):
    """Any other function that Dask's configuration names, such as its pool of processes."""

    def __init__(self, get: Callable[..., Any]) -> None:
        self._get = get

    def run(self, graph: Graph, keys: Any, watched: Watched) -> Any:
        return self._get(graph, keys, callbacks=_callbacks(watched))


def configured_scheduler() -> Any:
    """The setting `scheduler` of Dask's configuration: a name, a function, a `Client` or None."""
    import dask

    value = dask.config.get("scheduler", None)
    return value.lower() if isinstance(value, str) else value


def _callbacks(watched: Watched) -> list[Any]:
    from dask.callbacks import Callback

    return [(None, None, None, lambda key, *_: key in watched and watched[key](), None), *Callback.active]


@cache
def _raise_allocator_limits() -> None:
    """glibc hands the memory of large arrays back at once, until it has seen a larger one freed."""
    np.empty(16 << 20, np.uint8)
