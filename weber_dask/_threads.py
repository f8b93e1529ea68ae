"""Threads of this process, for work on data that is already in its memory."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

ONE_THREAD = ("sync", "synchronous", "single-threaded")
"""Dask's names for its scheduler without threads."""

thread_limit: ContextVar[int | None] = ContextVar("confinement", default=None)


@contextmanager
def limiting_threads(n_threads: int) -> Iterator[None]:
    """Keep this thread's work in this process, on so many threads, as other work has the other cores."""
    token = thread_limit.set(n_threads)
    try:
        yield
    finally:
        thread_limit.reset(token)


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
        own = {place: function(items[place]) for place, future in enumerate(futures) if future.cancel()}
        return [own[place] if place in own else future.result() for place, future in enumerate(futures)]
    finally:
        pool.shutdown(cancel_futures=True)
