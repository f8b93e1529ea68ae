"""The one way through `fit`, `sweep` and `assign`, with --by or without."""

from contextlib import nullcontext

from .._api.advice import advice_on, note_on_water
from .._api.problems import state
from .._api.solve import solve
from .._kernels.head_start import compiling_ahead
from .._model.solution import Solution
from .._output.publication import Publication
from .._output.summary import Record
from .assign import state_assignment
from .by_group import state_groups
from .job import Job, Work, running
from .request import Request
from .resume import checkpointing, finished_record
from .terminal import show_result


def run(request: Request) -> None:
    with running(request) as job:
        work, publication = _state(job), job.publication()
        files = publication.sweep_files(work.problems) if request.ks else publication.files(work.problems[0])
        job.hold_output()
        if (record := finished_record(job)) is None:
            job.require_room(files)
            record = _solve_and_write(job, work, publication)
    show_result(record, job.draft.folder)


def _state(job: Job) -> Work:
    """Open the input and the files of sites, and make every check that needs no pass."""
    if job.request.by:
        return state_groups(job, job.request.by)
    if job.request.centers is not None:
        return state_assignment(job, job.request.centers)
    return _state_fit(job)


def _state_fit(job: Job) -> Work:
    request, metric = job.request, job.asked_metric()
    job.open_to_measure(metric)
    problems, options = state(request.arguments() | {"metric": metric}, job.data, request.ks)

    def solve_all(checkpoint: str) -> list[Solution]:
        solutions = solve(problems, options, job.data, request.seed, checkpoint)
        job.pass_on(filter(None, [note_on_water(solutions)]))
        job.pass_on(cautions=[advice.text for solution in solutions for advice in advice_on(solution)])
        return solutions

    return Work(problems, solve_all)


def _solve_and_write(job: Job, work: Work, publication: Publication) -> Record:
    """The checkpoint stays until the result is written. `assign` saves none, but respects another run's."""
    searches = job.request.centers is None
    with checkpointing(job) as checkpoint, compiling_ahead() if searches else nullcontext():
        job.read_points(work.problems[-1])
        solutions = [job.with_remarks(solution) for solution in work.solve(checkpoint)]
        if job.request.ks:
            return publication.write_sweep(job.draft, solutions)
        return publication.write(job.draft, solutions[0])
