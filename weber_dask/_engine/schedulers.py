"""Where the tasks of a pass run: on this process's threads, or wherever Dask's configuration says."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cached_property
from typing import Any

from .._threads import ONE_THREAD, thread_count
from .tasks import PassTasks, Tally

_THREADS = (None, "threads", "threading")
_GRACE_SECONDS = 1.0
_MOST_VALUES = 1 << 26


class Scheduler(ABC):
    """Runs the graphs of one pass."""

    is_local = False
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
        """Tasks should be many, so that threads finish together, but not tiny, nor without number."""
        share = -(-n_rows // self.n_threads)
        least = min(self.least_values // n_columns, share)
        most = max(_MOST_VALUES // n_columns, share // 1024, least)
        return min(max(-(-share // self.tasks_per_thread), least), most)

    def functions(self, tasks: PassTasks) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """The job's `measure` and `merge`, in a form that reaches this scheduler's workers."""
        from .parcels import task_functions

        return task_functions(tasks)

    def tally(self, result: Any) -> Tally:
        """What one of those functions returned."""
        from .parcels import open_tally

        return open_tally(result)

    @abstractmethod
    def run(
        self,
        graph: dict[Any, Any],
        keys: Any,
        watched: Collection[Any] = (),
        finished: Callable[[Any], None] = lambda key: None,
    ) -> Any:
        """Compute a key or a list of keys. `finished` hears of each watched key, and maybe of others."""

    def close(self) -> None:  # noqa: B027
        """Let go of what was started."""


class Threads(Scheduler):
    """Dask's local scheduler on threads of our own, which lets a failed pass wait for its tasks to stop."""

    is_local = True

    def __init__(self) -> None:
        self._pool: ThreadPoolExecutor | None = None
        self._running: set[Future[Any]] = set()

    def functions(self, tasks: PassTasks) -> tuple[Callable[..., Any], Callable[..., Any]]:
        return tasks.measure, tasks.merge

    def tally(self, result: Any) -> Tally:
        return Tally(*result)

    def run(
        self,
        graph: dict[Any, Any],
        keys: Any,
        watched: Collection[Any] = (),
        finished: Callable[[Any], None] = lambda key: None,
    ) -> Any:
        from dask.local import get_async, synchronous_executor

        submit = synchronous_executor.submit if _configured() in ONE_THREAD else self._submit
        # With one task waiting, a thread that finishes need not idle until Dask wakes to hand it the next.
        in_flight = self.n_threads + 1
        return get_async(submit, in_flight, graph, keys, callbacks=_callbacks(finished), chunksize=1)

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


class Other(Scheduler):
    """Any other function that Dask's configuration names, such as its pool of processes."""

    def __init__(self, get: Callable[..., Any]) -> None:
        self._get = get

    def run(
        self,
        graph: dict[Any, Any],
        keys: Any,
        watched: Collection[Any] = (),
        finished: Callable[[Any], None] = lambda key: None,
    ) -> Any:
        return self._get(graph, keys, callbacks=_callbacks(finished))


def choose_scheduler(*, here: bool = False) -> Scheduler:
    """The active Client or the configured scheduler, else threads. With `here`, threads in any case."""
    if here:
        return Threads()
    configured = _configured()
    # A Client exists only if distributed is loaded, and asking Dask would load it.
    if configured in (*_THREADS, *ONE_THREAD) and (configured or "distributed" not in sys.modules):
        return Threads()

    from dask.base import get_scheduler

    if (get := get_scheduler()) is None:
        return Threads()
    client: Any = getattr(get, "__self__", None)
    if hasattr(client, "scheduler_info"):
        from .cluster import Cluster

        return Cluster(client)
    return Other(get)


def _configured() -> Any:
    import dask

    value = dask.config.get("scheduler", None)
    return value.lower() if isinstance(value, str) else value


def _callbacks(finished: Callable[[Any], None]) -> list[Any]:
    from dask.callbacks import Callback

    return [(None, None, None, lambda key, *_: finished(key), None), *Callback.active]
