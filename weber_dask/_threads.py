"""Threads of this process, for work on data that is already in its memory."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

ONE_THREAD = ("sync", "synchronous", "single-threaded")
"""Dask's names for its scheduler without threads."""

thread_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@contextmanager
def limiting_threads(n_threads: int) -> Iterator[None]:
    """Keep this thread's work in this process, on so many threads, as other work has the other cores."""
    token = thread_limit.set(n_threads)
    try:
        yield
    finally:
        thread_limit.reset(token)


class SharedSetting:
    """Makes a context that changes the whole process safe for threads: the first enters, the last leaves."""

    def __init__(self, context: Callable[[], AbstractContextManager[object]]) -> None:
        self._context, self._entered = context, ExitStack()
        self._lock, self._n_inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_inside:
                self._entered.enter_context(self._context())
            self._n_inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if not self._n_inside:
                self._entered.close()


def thread_count() -> int:
    """Dask's `num_workers` setting, or else the cores that this process may use."""
    import dask
    import dask.system

    if n_threads := thread_limit.get():
        return n_threads
    if dask.config.get("scheduler", None) in ONE_THREAD:
        return 1
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)


def on_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Apply a function that releases the GIL to each item, and give the results in order."""
    count = min(thread_count(), len(items)) if len(items) > 1 else 1
    if count == 1:
        return [function(item) for item in items]
    # This thread works too, on each item that no other has begun. Waking a thread can take a millisecond.
    pool = ThreadPoolExecutor(count - 1)
    try:
        futures = [pool.submit(function, item) for item in items]
        untried, results = deque(range(len(items))), []
        for place in range(len(items)):
            while untried and not futures[place].done():
                if futures[taken := untried.popleft()].cancel():
                    futures[taken] = _done_here(function, items[taken])
            results.append(futures[place].result())
        return results
    finally:
        pool.shutdown(cancel_futures=True)


def _done_here(function: Callable[[T], R], item: T) -> Future[R]:
    """Its error waits for its turn, so that the first item to fail is always the one that is reported."""
    future = Future[R]()
    try:
        future.set_result(function(item))
    except Exception as error:
        future.set_exception(error)
    return future
