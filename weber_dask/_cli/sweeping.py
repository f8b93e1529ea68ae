"""`weber-dask sweep`."""

from .._output.summary import Record
from .job import Job, running
from .labelling import last_pass
from .placing import placing, state_task
from .publishing import publish_sweep, sweep_files
from .request import Request
from .resuming import finished_record
from .terminal import show_result


def run(request: Request) -> None:
    with running(request) as job:
        record = _sweep(job)
    show_result(record, job.draft.folder)


def _sweep(job: Job) -> Record:
    task = state_task(job)
    job.hold_output()
    if (finished := finished_record(job)) is not None:
        return finished
    job.require_room(sweep_files(job.request.ks))
    with placing(job, task) as (points, answers):
        assignments = [answer.assignment for answer in answers]
        found = last_pass(job, points, assignments, answers[-1].existing, labels=False)
        return publish_sweep(job, answers, found, points.n_passes)
