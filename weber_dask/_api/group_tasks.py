"""Solving many groups side by side, on threads or on a cluster's workers."""

import io
import itertools
import math
import pickle
import uuid
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from contextvars import copy_context
from functools import partial
from typing import Any, NamedTuple

import cloudpickle

from .._blocks import complete
from .._deadline import Deadline
from .._engine.points import Points
from .._engine.schedulers import TASKS_AHEAD
from .._engine.sorted_rows import SortedRows
from .._engine.tasks import count_threads, map_tasks
from .._errors import InputError, NotSolvedError, locating_errors
from .._model.formulation import Formulation
from .._model.solution import NoPlan, Solution
from .._output.checkpoint import CHECKPOINT_FILES, lock_checkpoint
from .._output.folder import Folder
from .._output.last_pass import last_pass
from .._progress import advance, redirecting_notes, silenced
from .._readers.remarks import shown
from .._threads import limiting_threads, on_threads, thread_count
from .search import Request, searching


class Member(NamedTuple):
    name: str
    folder: str
    """That of its checkpoint, within the checkpoint of all the groups."""
    problems: Sequence[Formulation]


class Solved(NamedTuple):
    solutions: list[Solution]
    notes: list[str]


def _solve_member(
    request: Request, member: Member, points: Points, deadline: Deadline, checkpoint: Any
) -> Solved:
    """`deadline` ends the group's share of the time. It takes more only if it has no plan by then."""
    first, last_deadline, notes = member.problems[0], request.options.deadline, list[str]()
    has_today = (
        request.is_for_a_report and first.n_existing and any(own.n_new != 0 for own in member.problems)
    )

    def search(deadline: Deadline) -> list[Solution | NoPlan]:
        today = first.today() if has_today else None
        return complete(
            points, searching(member.problems, request.until(deadline), points.n_rows, checkpoint, today)
        )

    with locating_errors(f"the group {shown(member.name)}"), silenced(), redirecting_notes(notes.append):
        try:
            outcomes = search(deadline)
        except NotSolvedError:
            if deadline == last_deadline or last_deadline.has_passed:
                raise
            outcomes = search(last_deadline)
        solutions = []
        for found in outcomes:
            if isinstance(found, NoPlan):
                raise InputError(found.reason)
            solutions += last_pass(points, [found])[0] if request.is_for_a_report else [found]
    return Solved(solutions, notes)


class _Batch(NamedTuple):
    """Neighbouring groups that one thread solves in turn."""

    members: list[Member]
    rows: SortedRows
    share: float
    """Of the time that is left when it begins."""

    def with_deadlines(self, last: Deadline) -> Iterator[tuple[Member, Points, Deadline]]:
        deadline = last.part(self.share)
        for place, (member, points) in enumerate(zip(self.members, self.rows.each_group(), strict=True)):
            yield member, points, deadline.part(1 / (len(self.members) - place))


def solve_members(
    request: Request, members: Sequence[Member], rows: SortedRows, checkpoint: Any, *, here: bool
) -> list[Solved]:
    """A thread solves each group alone, but for large ones that would then keep the other threads waiting."""
    n_threads, total = count_threads(here=here), int(rows.counts.sum())
    most_rows = max(rows.files.most_rows, total // n_threads)
    # On a cluster a task has a cost, and so has each read from a URL, so small groups share them.
    groups = rows.batches(1 if here else math.ceil(len(members) / (TASKS_AHEAD * n_threads)))
    large = [own for own in groups if rows.counts[own[0]] > most_rows]
    small = [own for own in groups if rows.counts[own[0]] <= most_rows]
    counter = itertools.count(1)

    def batches(chosen: list[list[int]], at_once: int, share: float) -> list[_Batch]:
        return [
            _Batch(
                [members[i] for i in own],
                rows.of_groups(own),
                share / math.ceil((len(chosen) - place) / at_once),
            )
            for place, own in enumerate(chosen)
        ]

    def solve_here(n_own_threads: int | None, batch: _Batch) -> list[Solved]:
        solved = []
        with limiting_threads(n_own_threads) if n_own_threads else nullcontext():
            for member, points, deadline in batch.with_deadlines(request.options.deadline):
                kept = None if checkpoint is None else f"{checkpoint}/{member.folder}"
                solved.append(_solve_member(request, member, points, deadline, kept))
                advance(next(counter), len(members))
        return solved

    def side_by_side(n_own_threads: int | None, work: list[_Batch]) -> list[list[Solved]]:
        context = copy_context()  # It knows how messages are to spell options.
        return on_threads(lambda batch: context.copy().run(solve_here, n_own_threads, batch), work)

    of_large = sum(int(rows.counts[own[0]]) for own in large) / total
    found = side_by_side(thread_count() if here else None, batches(large, thread_count(), of_large))
    if here:
        found += side_by_side(max(1, n_threads // max(len(small), 1)), batches(small, n_threads, 1))
    else:
        found += _solve_on_workers(request, batches(small, n_threads, 1), checkpoint)
    by_group = dict(zip(itertools.chain(*large, *small), itertools.chain(*found), strict=True))
    return [by_group[group] for group in range(len(members))]


def _solve_on_workers(request: Request, batches: list[_Batch], checkpoint: Any) -> list[list[Solved]]:
    """The workers send their checkpoints here. One that is given up for lost can thus lock or spoil none."""
    folder = None if checkpoint is None else Folder(checkpoint)
    saved, found = set(folder.files() if folder else ()), []

    def task(batch: _Batch) -> tuple[_Batch, dict[str, bytes] | None]:
        names = saved.intersection(f"{member.folder}/{CHECKPOINT_FILES[0]}" for member in batch.members)
        return batch, None if folder is None else {name: folder.read(name) for name in names}

    with lock_checkpoint(checkpoint) if folder else nullcontext():
        answers = map_tasks(partial(_solve_batch, request), map(task, batches), len(batches))
        for batch, (solved, states) in zip(batches, answers, strict=True):
            unpickler, own = pickle.Unpickler(io.BytesIO(solved)), _known_to_both(batch)
            unpickler.persistent_load = own.__getitem__  # type: ignore[method-assign]
            found.append(unpickler.load())
            if folder:
                folder.write_whole(states)
    return found


def _solve_batch(
    request: Request, task: tuple[_Batch, dict[str, bytes] | None]
) -> tuple[bytes, dict[str, bytes]]:
    """What was found, pickled, and the files of the groups' checkpoints."""
    batch, states = task
    kept = Folder(f"memory://weber-dask/{uuid.uuid4().hex}")
    try:
        kept.write_whole(states or {})
        with limiting_threads(1):
            solved = [
                _solve_member(
                    request, member, points, deadline, None if states is None else kept.url(member.folder)
                )
                for member, points, deadline in batch.with_deadlines(request.options.deadline)
            ]
        states = {name: kept.read(name) for name in kept.files()}
    finally:
        kept.remove("")
    places = {id(own): place for place, own in enumerate(_known_to_both(batch))}
    pickler = cloudpickle.Pickler(file := io.BytesIO())
    pickler.persistent_id = lambda value: places.get(id(value))
    pickler.dump(solved)
    return file.getvalue(), states


def _known_to_both(batch: _Batch) -> list[Any]:
    """What a solution refers to. It is not sent back, as copies of a road network would add up."""
    problems = [problem for member in batch.members for problem in member.problems]
    return [
        part for problem in problems for part in (problem, problem.metric, problem.domain, problem.distance)
    ]
