"""Work on the scheduler that is no pass, such as reading or writing the files of a table."""

import pickle
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import partial
from math import inf
from typing import Any, TypeVar

from .._errors import InputError, current_spelling, spelling_options
from .._progress import advance
from .schedulers import TASKS_AHEAD, Threads, choose_scheduler, reusing_memory

T = TypeVar("T")
R = TypeVar("R")

_is_wanted: ContextVar[Callable[[], bool]] = ContextVar("is_wanted", default=lambda: True)


def map_tasks(
    function: Callable[[T], R], items: Iterable[T], count: int, *, here: bool = False
) -> Generator[R, None, None]:
    """The answer for each of `count` items, in order, from the workers, or from threads if `here`.

    An InputError takes the place of its answer, so the one that is raised does not depend on timing.
    """
    if here and count == 1:
        yield from map(function, items)
        return
    side_task, numbered, done = _SideTask(function), enumerate(items), 0

    def finished() -> None:
        nonlocal done
        advance(done := done + 1, count)

    with closing(choose_scheduler(here=here)) as scheduler:
        is_local = isinstance(scheduler, Threads)
        if is_local:
            answers = scheduler.map(side_task, numbered, finished)
        else:
            import cloudpickle

            from .schedulers import parcel

            pickled = ((number, cloudpickle.dumps(item)) for number, item in numbered)
            answers = scheduler.map(parcel(side_task.elsewhere), pickled, finished)
        try:
            for answer in answers if is_local else map(_opened, answers):
                if isinstance(answer, InputError):
                    raise answer
                yield answer
        finally:
            side_task.last_wanted = -1
            answers.close()


def workers_are_elsewhere() -> bool:
    """Whether side tasks run in other processes."""
    with closing(choose_scheduler()) as scheduler:
        return not isinstance(scheduler, Threads)


def count_threads(*, here: bool = False) -> int:
    """How many side tasks run at once."""
    with closing(choose_scheduler(here=here)) as scheduler:
        return scheduler.n_threads


def while_wanted(steps: Iterable[T]) -> Iterator[T]:
    """The steps of a long task, which ends early if the run was interrupted or an earlier one failed."""
    for step in steps:
        if not _is_wanted.get()():
            raise CancelledError
        yield step


def bundle_items(
    items: Sequence[T], sizes: Sequence[int | None], least: int, *, here: bool = False
) -> list[list[T]]:
    """Runs of items that are worth a task each: of size `least`, or up to 32 times that if they are many.

    An item whose size is None stays alone.
    """
    share = sum(filter(None, sizes)) // (TASKS_AHEAD * count_threads(here=here))
    wanted = min(max(least, share), 32 * least)
    bundles: list[list[T]] = []
    held = wanted
    for item, size in zip(items, sizes, strict=True):
        if held >= wanted or size is None:
            bundles.append([])
            held = 0
        bundles[-1].append(item)
        held += wanted if size is None else size
    return bundles


class _SideTask:
    """A function as a task. In another process, messages must still name options as this one does."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function, self._spelling = function, current_spelling()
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

    def elsewhere(self, number: int, item: bytes) -> bytes:
        import cloudpickle

        with reusing_memory(), spelling_options(self._spelling), _WARNINGS.kept() as warned:
            return bytes(cloudpickle.dumps((self(number, pickle.loads(item)), warned)))


def _opened(answer: bytes) -> Any:
    value, warned = pickle.loads(answer)
    for text in warned:
        warnings.warn(text, stacklevel=2)
    return value


class _TaskWarnings:
    """Keeps each task's warnings for the driver. `catch_warnings` alone would mix up a worker's threads."""

    def __init__(self) -> None:
        self._lock, self._hooks = threading.Lock(), ExitStack()
        self._by_thread: dict[int, list[str]] = {}

    @contextmanager
    def kept(self) -> Iterator[list[str]]:
        with self._lock:
            if not self._by_thread:
                self._hooks.enter_context(warnings.catch_warnings(action="always", category=UserWarning))
                warnings.showwarning = partial(self._keep, warnings.showwarning)
            texts = self._by_thread[threading.get_ident()] = []
        try:
            yield texts
        finally:
            with self._lock:
                del self._by_thread[threading.get_ident()]
                if not self._by_thread:
                    self._hooks.close()

    def _keep(self, show: Callable[..., None], message: Any, category: type[Warning], *where: Any) -> None:
        if category is UserWarning and (texts := self._by_thread.get(threading.get_ident())) is not None:
            texts.append(str(message))
        else:
            show(message, category, *where)


_WARNINGS = _TaskWarnings()
