"""What a pass needs of a scheduler, and how large its tasks should be."""

import ctypes
import pickle
import re
import sys
import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache, cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from .._threads import ONE_THREAD, thread_count, thread_limit
from .._version import __version__
from .scan import Bounds, PassTasks, Shape, Tally

TASKS_AHEAD = 16
"""So many side tasks for each thread are handed out at a time. That bounds the answers that wait."""
_MOST_VALUES = 1 << 26


class Scheduler(ABC):
    """Runs the graphs of one pass."""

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

    def functions(self, tasks: PassTasks) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """The pass's `measure` and `merge`, in a form that reaches this scheduler's workers."""
        pass

        return task_functions(tasks)

    def tally(self, result: Any) -> Tally:
        """The tally in what one of those functions returned."""
        pass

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

    def map(
        self, function: Callable[..., Any], calls: Iterator[tuple[Any, ...]], finished: Callable[[], None]
    ) -> Generator[Any, None, None]:
        """The function's value for each tuple of arguments, in order. `finished` hears of each call."""
        from dask.task_spec import List, Task, TaskRef

        while wave := list(islice(calls, TASKS_AHEAD * self.n_threads)):
            root = f"weber-side-tasks-{uuid.uuid4().hex}"
            tasks: dict[Any, Task] = {
                (root, i): Task((root, i), partial(function, *call)) for i, call in enumerate(wave)
            }
            graph: dict[Any, Task] = {**tasks, root: Task(root, list, List(*map(TaskRef, tasks)))}
            yield from self.run(
                graph, root, tasks, lambda key: finished() if isinstance(key, tuple) else None
            )

    def close(self) -> None:  # noqa: B027
        """Stop any threads that were started for the pass."""


# JOINED Keeping glibc from handing memory back after every block.
# JOINED
# JOINED Dask starts its workers with MALLOC_TRIM_THRESHOLD_ set, which makes every array of 128
# JOINED KiB or more come from
# JOINED fresh pages. That doubles the time of a pass. So while our tasks run, the allocator gets
# JOINED the limits that it
# JOINED would reach by itself, and afterwards the worker's own are put back.
_TRIM, _MMAP = -1, -3  # The parameters of mallopt.
_ROOMY = {_TRIM: 64 << 20, _MMAP: 32 << 20}

_lock = threading.Lock()
_n_inside = 0


@cache
def raise_default_limits() -> None:
    """In a process with no fixed limits, glibc raises them to the size of the largest array that is freed."""
    np.empty(_ROOMY[_MMAP] // 2, np.uint8)


@cache
def _own_limits() -> dict[int, int]:
    """The limits that this process was started with, or none if they are to be left alone."""
    try:
        # Unlike os.environ, this is what the allocator saw.
        started_with = b"\0" + Path("/proc/self/environ").read_bytes()
    except OSError:
        return {}
    trim = re.search(rb"\0MALLOC_TRIM_THRESHOLD_=(\d{1,7})\0", started_with)
    if not trim or b"\0MALLOC_MMAP_THRESHOLD_=" in started_with or not hasattr(ctypes.CDLL(None), "mallopt"):
        return {}
    return {_TRIM: int(trim[1]), _MMAP: 128 << 10}


def _enter_or_leave(change: int) -> None:
    global _n_inside
    with _lock:
        _n_inside += change
        for parameter, own in _own_limits().items():
            ctypes.CDLL(None).mallopt(parameter, _ROOMY[parameter] if _n_inside else own)


@contextmanager
def reusing_memory() -> Iterator[None]:
    _enter_or_leave(1)
    try:
        yield
    finally:
        _enter_or_leave(-1)


# JOINED Tasks for other processes, sent as bytes that are opened only where this release is installed.
# JOINED
# JOINED A worker that fails to unpickle a task drops out of the cluster and says why only in its
# JOINED own log. So a
# JOINED scheduler or worker sees just one small function, pickled by value, which checks the
# JOINED package first.
def parcel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, in a form that can be unpickled without this package. Its arguments must be plain."""
    try:
        contents = cloudpickle.dumps(function)
    except Exception as error:
        raise TypeError(f"The work cannot be pickled, so it cannot be sent to workers: {error}") from error
    return partial(_OPENER, __version__, contents)


def _opener() -> Callable[..., Any]:
    # Being local, the function is pickled by value. It may use no global name.
    def weber_task(version: str, contents: bytes, *arguments: object) -> object:
        import importlib
        import pickle
        import socket
        import sys

        def worker() -> str:
            try:
                return (
                    f"The worker {sys.modules['distributed'].get_worker().address} on {socket.gethostname()}"
                )
            except (KeyError, ValueError):
                return ""

        try:
            found = importlib.import_module("weber_dask").__version__
        except ImportError:
            found = None
        if found != version:
            has = f"has weber-dask {found}" if found else "does not have weber-dask installed"
            raise RuntimeError(
                f"{worker()} {has}, and this process has version {version}. "
                f"Install weber-dask {version} for its Python, {sys.executable}, and start it again."
            )
        try:
            function = pickle.loads(contents)
        except (ImportError, AttributeError) as error:
            raise RuntimeError(
                f"{worker() or 'A worker'} cannot load its task: {error}. A module that defines a gauge, "
                "or reads the store, must be installed on every worker."
            ) from error
        try:
            return function(*arguments)
        except FileNotFoundError as error:
            if not worker():
                raise
            raise FileNotFoundError(
                f"{worker()} cannot see the store. {error} Workers read and write chunks themselves, so they "
                "need a shared file system with the same paths, or a URL."
            ) from error

    return weber_task


_OPENER = _opener()


def task_functions(tasks: PassTasks) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The pass's `measure` and `merge` as parcels. They answer in bytes too, which anyone can pass on."""
    return parcel(partial(_measure, tasks)), parcel(partial(_merge, tasks))


def open_tally(contents: bytes) -> Tally:
    return Tally(*pickle.loads(contents))


def _measure(tasks: PassTasks, bounds: Bounds, inputs: Sequence[Sequence[Any]]) -> bytes:
    with reusing_memory():
        return bytes(cloudpickle.dumps(tasks.measure(bounds, inputs)))


def _merge(tasks: PassTasks, shape: Shape, tallies: Sequence[bytes]) -> bytes:
    return bytes(cloudpickle.dumps(tasks.merge(shape, [open_tally(tally) for tally in tallies])))


# JOINED Passes on this machine with no `Client`: on threads, or by a function that Dask's
# JOINED configuration names.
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

        is_alone = configured_scheduler() in ONE_THREAD or thread_limit.get() == 1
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


# JOINED Where the tasks of a pass run: on this process's threads, or wherever Dask's configuration says.
__all__ = ["Scheduler", "choose_scheduler"]

_THREADS = (None, "threads", "threading")


def choose_scheduler(*, here: bool = False) -> Scheduler:
    """The active Client or the configured scheduler, else threads. With `here`, threads in any case."""
    if here or thread_limit.get():
        return Threads()
    configured = configured_scheduler()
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
    return DaskFunction(get)
