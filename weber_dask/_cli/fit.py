"""`weber-dask fit`, and the steps that `sweep` shares with it."""

from collections.abc import Callable, Sequence

from .._api.advice import advice_on, note_on_water
from .._api.problems import state
from .._api.solve import solve
from .._kernels.head_start import compiling_ahead
from .._model.problem import Problem
from .._model.solution import Solution
from .._output.summary import Record
from .._solvers.options import Options
from .job import Job, running
from .request import Request
from .resume import checkpointing, finished_record
from .terminal import show_result


def run(request: Request) -> None:
    with running(request) as job:
        problems, options = stated(job)
        publication = job.publication()
        files = publication.files(problems[0])
        record = solved(job, problems, options, files, lambda found: publication.write(job.draft, found[0]))
    show_result(record, job.draft.folder)


def stated(job: Job) -> tuple[list[Problem], Options]:
    """Open the input and the files of sites, and make every check that needs no pass."""
    metric = job.asked_metric()
    job.open_to_measure(metric)
    return state(job.request.arguments() | {"metric": metric}, job.data, job.request.ks)


def solved(
    job: Job,
    problems: Sequence[Problem],
    options: Options,
    files: Sequence[str],
    publish: Callable[[list[Solution]], Record],
) -> Record:
    """The record of the result. The checkpoint stays until `publish` has written the `files`."""
    job.hold_output()
    if (finished := finished_record(job)) is not None:
        return finished
    job.require_room(files)
    with checkpointing(job) as checkpoint, compiling_ahead():
        job.read_points(problems[-1])
        solutions = solve(problems, options, job.data, job.request.seed, checkpoint)
        job.pass_on(filter(None, [note_on_water(solutions)]))
        job.pass_on(cautions=[advice.text for solution in solutions for advice in advice_on(solution)])
        return publish([job.with_remarks(solution) for solution in solutions])
