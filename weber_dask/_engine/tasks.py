"""A function mapped over items by the scheduler, and the form in which any task reaches another process.

A worker that fails to unpickle a task drops out of the cluster, and says why only in its own log. So a task
is sent as bytes, with one small function that checks the worker's installation before it unpickles them.
"""

import ctypes
import pickle
import re
import sys
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from math import inf
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle

from .._errors import InputError, current_spelling, spelling_options
from .._progress import advance
from .._threads import ONE_THREAD, SharedSetting, thread_limit
from .._version import __version__
from .schedulers import TASKS_AHEAD, DaskFunction, Scheduler, Threads, configured_scheduler

T = TypeVar("T")
R = TypeVar("R")

_TRIM, _MMAP = -1, -3  # The parameters of glibc's mallopt.
_ROOMY_LIMITS = {_TRIM: 64 << 20, _MMAP: 32 << 20}
_is_wanted: ContextVar[Callable[[], bool]] = ContextVar("is_wanted", default=lambda: True)
_warned: ContextVar[dict[str, None] | None] = ContextVar("warned", default=None)


def choose_scheduler(*, here: bool = False) -> Scheduler:
    """The active Client or the configured scheduler, else threads. With `here`, threads in any case."""
    if here or thread_limit.get():
        return Threads()
    configured = configured_scheduler()
    # A Client exists only if distributed is loaded, and asking Dask would load it.
    if configured in (None, "threads", "threading", *ONE_THREAD) and (
        configured or "distributed" not in sys.modules
    ):
        return Threads()

    from dask.base import get_scheduler

    if (get := get_scheduler()) is None:
        return Threads()
    client: Any = getattr(get, "__self__", None)
    if hasattr(client, "scheduler_info"):
        from .cluster import Cluster

        return Cluster(client)
    return DaskFunction(get)


def map_tasks(
    function: Callable[[T], R], items: Iterable[T], count: int, *, here: bool = False
) -> Generator[R, None, None]:
    """The answer for each of `count` items, in order, from the workers, or from threads if `here`.

    An InputError takes the place of its answer, so the one that is raised does not depend on timing.
    """
    if here and count == 1:
        yield from map(function, items)
        return
    task, numbered, done = _MappedTask(function), enumerate(items), 0

    def finished() -> None:
        nonlocal done
        advance(done := done + 1, count)

    with closing(choose_scheduler(here=here)) as scheduler:
        if scheduler.is_local:
            answers = scheduler.map(task, numbered, finished)
        else:
            pickled = ((number, cloudpickle.dumps(item)) for number, item in numbered)
            answers = scheduler.map(pack(partial(task.on_worker, current_spelling())), pickled, finished)
        try:
            for answer in answers if scheduler.is_local else map(unpack, answers):
                if isinstance(answer, InputError):
                    raise answer
                yield answer
        finally:
            task.last_wanted = -1
            answers.close()


def workers_are_elsewhere() -> bool:
    """Whether tasks run in other processes."""
    return not choose_scheduler().is_local


def count_threads(*, here: bool = False) -> int:
    """How many tasks run at once."""
    return choose_scheduler(here=here).n_threads


def while_wanted(steps: Iterable[T]) -> Iterator[T]:
    """The steps of a long task, which ends early if the run was interrupted or an earlier one failed."""
    for step in steps:
        if not _is_wanted.get()():
            raise CancelledError
        yield step


def task_size(total: int, least: int, *, here: bool = False) -> int:
    """How much of some work is worth a task: `least`, or up to 32 times that if there is much."""
    # Many tasks let the threads finish together, but each costs the scheduler over a millisecond.
    n_threads = count_threads(here=here)
    n_tasks = min(TASKS_AHEAD * n_threads, 4096 + 2 * n_threads)
    return min(max(least, total // n_tasks), 32 * least)


def bundle_items(
    items: Sequence[T], sizes: Sequence[int | None], least: int, *, here: bool = False
) -> list[list[T]]:
    """Runs of items, each of the `task_size`. An item whose size is None stays alone."""
    wanted = task_size(sum(filter(None, sizes)), least, here=here)
    bundles: list[list[T]] = []
    held = wanted
    for item, size in zip(items, sizes, strict=True):
        if held >= wanted or size is None:
            bundles.append([])
            held = 0
        bundles[-1].append(item)
        held += wanted if size is None else size
    return bundles


class _MappedTask:
    """A function of numbered items. In this process, those after a failed one are no longer wanted."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function
        self.last_wanted = inf

    def __call__(self, number: int, item: Any) -> Any:
        token = _is_wanted.set(lambda: number <= self.last_wanted)
        try:
            return self._function(item)
        except InputError as error:
            self.last_wanted = min(self.last_wanted, number)
            return error
        except CancelledError:
            return None
        finally:
            _is_wanted.reset(token)

    def on_worker(self, spelling: Any, number: int, item: bytes) -> Any:
        """Messages must name options as they do on the driver."""
        with spelling_options(spelling):
            return self(number, pickle.loads(item))


def pack(function: Callable[..., Any]) -> Callable[..., bytes]:
    """`function`, in a form that can be unpickled without this package. Its arguments must be plain.

    It answers in bytes too, which any scheduler can pass on, and `unpack` opens.
    """
    try:
        contents = cloudpickle.dumps(partial(_call_and_pack, function))
    except Exception as error:
        raise TypeError(f"The work cannot be pickled, so it cannot be sent to workers: {error}") from error
    return partial(_unpacker(), __version__, contents)


def unpack(answer: bytes) -> Any:
    """The value that a packed function gave. Its warnings are issued here."""
    value, warned = pickle.loads(answer)
    for text in warned:
        warnings.warn(text, stacklevel=2)
    return value


def _unpacker() -> Callable[..., Any]:
    # Being local, the function is pickled by value. It may use no global name.
    def weber_task(version: str, contents: bytes, *arguments: object) -> object:
        import importlib
        import pickle
        import socket
        import sys

        def worker() -> str:
            try:
                address = sys.modules["distributed"].get_worker().address
                return f"The worker {address} on {socket.gethostname()}"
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


def _call_and_pack(function: Callable[..., Any], *arguments: Any) -> bytes:
    warned: dict[str, None] = {}
    token = _warned.set(warned)
    try:
        with _WORKER_SETTINGS:
            return bytes(cloudpickle.dumps((function(*arguments), warned)))
    finally:
        _warned.reset(token)


@contextmanager
def _worker_settings() -> Iterator[None]:
    """Keep warnings for the driver, and give the allocator the limits that it would reach by itself.

    Dask starts its workers with MALLOC_TRIM_THRESHOLD_ set, which makes every array of 128 KiB or more come
    from fresh pages, and doubles the time of a pass.
    """
    with warnings.catch_warnings(action="always", category=UserWarning), ExitStack() as undo:
        warnings.showwarning = partial(_keep_warning, warnings.showwarning)
        for parameter, own in _own_limits().items():
            ctypes.CDLL(None).mallopt(parameter, _ROOMY_LIMITS[parameter])
            undo.callback(ctypes.CDLL(None).mallopt, parameter, own)
        yield


_WORKER_SETTINGS = SharedSetting(_worker_settings)


def _keep_warning(show: Callable[..., None], message: Any, category: type[Warning], *where: Any) -> None:
    if category is UserWarning and (warned := _warned.get()) is not None:
        warned[str(message)] = None
    else:
        show(message, category, *where)


@cache
def _own_limits() -> dict[int, int]:
    """The allocator's limits that this process was started with, or none if they are to be left alone."""
    try:
        # Unlike os.environ, this is what the allocator saw.
        started_with = b"\0" + Path("/proc/self/environ").read_bytes()
    except OSError:
        return {}
    trim = re.search(rb"\0MALLOC_TRIM_THRESHOLD_=(\d{1,7})\0", started_with)
    if not trim or b"\0MALLOC_MMAP_THRESHOLD_=" in started_with or not hasattr(ctypes.CDLL(None), "mallopt"):
        return {}
    return {_TRIM: int(trim[1]), _MMAP: 128 << 10}
