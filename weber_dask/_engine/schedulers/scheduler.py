"""What a pass needs of a scheduler, and how large its tasks should be."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Generator, Iterator
from functools import cached_property, partial
from itertools import islice
from typing import Any

from ..._threads import thread_count
from ..tasks import PassTasks, Tally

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
        from .parcels import task_functions

        return task_functions(tasks)

    def tally(self, result: Any) -> Tally:
        """The tally in what one of those functions returned."""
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
