"""The pass: every row is read once, and the answers are merged in a fixed order."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._blocks import Summary
from .._progress import advance
from .scan import FIRST_ROW, PassTasks, Scan, Tally
from .schedulers import Scheduler, choose_scheduler

if TYPE_CHECKING:
    from .graphs import PassGraph


def run_pass(scan: Scan, summaries: Sequence[Summary[Any]], *, here: bool = False) -> Tally:
    """Answer the summaries, on the scheduler in force, or on this process's threads if `here`."""
    tasks, rows = PassTasks(scan, summaries), scan.rows()
    scheduler = choose_scheduler(here=here or scan.in_memory)
    if scan.in_memory and rows.halves(scan.block_rows) is None:
        return tasks.measure(rows, scan.inputs(rows))

    from .graphs import PassGraph

    parts = scan.parts(scheduler.task_rows(*scan.points.shape))
    graph = PassGraph(scan, parts, *scheduler.functions(tasks), scheduler.merge_levels)
    waiting, n_done = dict(graph.parts), 0

    def finished(key: Any) -> None:
        nonlocal n_done
        if key in waiting:
            n_done += waiting.pop(key).size
            advance(n_done, rows.size)

    try:
        return scheduler.tally(scheduler.run(graph.tasks, graph.root, graph.parts, finished))
    except Exception as error:
        if (earliest := _earliest(error, graph, list(waiting), scheduler)) is error:
            raise
        raise earliest from None
    finally:
        tasks.halted = True
        scheduler.close()


def _earliest(error: Exception, graph: "PassGraph", unread: list[Any], scheduler: Scheduler) -> Exception:
    """The error of the earliest bad row, so that the message does not depend on which task failed first.

    The tasks before the failed one that had not finished are run again, to see whether they fail too.
    """
    from .graphs import culled

    width = scheduler.n_threads
    while isinstance(error, ValueError) and (
        unread := [key for key in unread if graph.parts[key].start < vars(error).get(FIRST_ROW, 0)]
    ):
        wave = unread[:width]
        try:
            scheduler.run(culled(graph.tasks, wave), wave)
            del unread[:width]
        except ValueError as earlier:
            error = earlier
    return error
