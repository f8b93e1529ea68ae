"""Passes on this machine with no `Client`: on threads, or by a function that Dask's configuration names."""

from collections.abc import Callable, Collection
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from ..._threads import ONE_THREAD, confinement
from ..tasks import PassTasks, Tally
from .allocator import raise_default_limits
from .scheduler import Scheduler

_GRACE_SECONDS = 1.0
_VALUES_IN_A_LONG_TASK = 1 << 23


class Threads(Scheduler):
    """Dask's local scheduler on threads of our own, which lets a failed pass wait for its tasks to stop."""

    def __init__(self) -> None:
        raise_default_limits()
        self._pool: ThreadPoolExecutor | None = None
        self._running: set[Future[Any]] = set()

    def task_rows(self, n_rows: int, n_columns: int) -> int:
        # Dask's bookkeeping takes the GIL from the threads, so long rows go into fewer tasks.
        long = min(_VALUES_IN_A_LONG_TASK // max(n_columns, 32), -(-n_rows // (2 * self.n_threads)))
        return max(super().task_rows(n_rows, n_columns), long)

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

        is_alone = configured_scheduler() in ONE_THREAD or confinement.get() == 1
        submit = synchronous_executor.submit if is_alone else self._submit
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


class DaskFunction(Scheduler):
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


def configured_scheduler() -> Any:
    """The setting `scheduler` of Dask's configuration: a name, a function, a `Client` or None."""
    import dask

    value = dask.config.get("scheduler", None)
    return value.lower() if isinstance(value, str) else value


def _callbacks(finished: Callable[[Any], None]) -> list[Any]:
    from dask.callbacks import Callback

    return [(None, None, None, lambda key, *_: finished(key), None), *Callback.active]
