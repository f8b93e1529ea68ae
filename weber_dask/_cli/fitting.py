"""`weber-dask fit`."""

from .._output.summary import Record
from .job import Job, running
from .labelling import last_pass
from .placing import placing, state_task
from .publishing import answer_files, publish_answer
from .request import Request
from .resuming import finished_record
from .terminal import show_result


def run(request: Request) -> None:
    with running(request) as job:
        record = _fit(job)
    show_result(record, job.draft.folder)


def _fit(job: Job) -> Record:
    task = state_task(job)
    files = answer_files(job, task.arguments["metric"])
    job.hold_output()
    if (finished := finished_record(job)) is not None:
        return finished
    job.require_room(files)
    with placing(job, task) as (points, (answer,)):
        found = last_pass(job, points, [answer.assignment], answer.existing, labels=True)
        return publish_answer(job, "fit", answer, found, points.n_passes)
