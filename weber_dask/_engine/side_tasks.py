"""Work on the scheduler that is no pass, such as reading or writing the files of a table."""

import pickle
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from contextvars import ContextVar
from functools import partial
from itertools import islice
from math import inf
from typing import Any, TypeVar

from .._errors import InputError, current_spelling, spelling_options
from .._progress import advance
from .schedulers import Scheduler, choose_scheduler
from .schedulers.allocator import reusing_memory
from .schedulers.local import Threads

T = TypeVar("T")
R = TypeVar("R")

_WAVE = 16
"""So many tasks for each thread are handed out at a time. That bounds the answers that wait to be used."""

_is_wanted: ContextVar[Callable[[], bool]] = ContextVar("is_wanted", default=lambda: True)


def run_side_tasks(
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
        try:
            while wave := list(islice(numbered, _WAVE * scheduler.n_threads)):
                for answer in _run_wave(scheduler, side_task, wave, finished):
                    if isinstance(answer, InputError):
                        raise answer
                    yield answer
        finally:
            side_task.last_wanted = -1


def while_wanted(steps: Iterable[T]) -> Iterator[T]:
    """The steps of a long task, which ends early if the run was interrupted or an earlier one failed."""
    for step in steps:
        if not _is_wanted.get()():
            raise CancelledError
        yield step


def bundled(
    items: Sequence[T], sizes: Sequence[int | None], least: int, *, here: bool = False
) -> list[list[T]]:
    """Runs of items that are worth a task each: of size `least`, or up to 32 times that if they are many.

    An item whose size is None stays alone.
    """
    with closing(choose_scheduler(here=here)) as scheduler:
        wanted = min(max(least, sum(filter(None, sizes)) // (_WAVE * scheduler.n_threads)), 32 * least)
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
        with reusing_memory(), spelling_options(self._spelling):
            return pickle.dumps(self(number, pickle.loads(item)))


def _run_wave(
    scheduler: Scheduler, side_task: _SideTask, wave: list[tuple[int, Any]], finished: Callable[[], None]
) -> Iterable[Any]:
    import cloudpickle
    from dask.task_spec import List, Task, TaskRef

    from .schedulers.parcels import parcel

    root, is_local = f"weber-side-tasks-{uuid.uuid4().hex}", isinstance(scheduler, Threads)
    if is_local:
        tasks = [Task((root, number), partial(side_task, number, item)) for number, item in wave]
    else:
        function = parcel(side_task.elsewhere)
        tasks = [Task((root, number), function, number, cloudpickle.dumps(item)) for number, item in wave]
    graph = {task.key: task for task in tasks}
    whole = {**graph, root: Task(root, list, List(*map(TaskRef, graph)))}
    answers: list[Any] = scheduler.run(whole, root, graph, lambda key: None if key == root else finished())
    return answers if is_local else map(pickle.loads, answers)
