"""`weber-dask sweep`."""

from .fit import solved, stated
from .job import running
from .request import Request
from .terminal import show_result


def run(request: Request) -> None:
    with running(request) as job:
        problems, options = stated(job)
        publication = job.publication()
        files = publication.sweep_files(problems)
        record = solved(
            job, problems, options, files, lambda found: publication.write_sweep(job.draft, found)
        )
    show_result(record, job.draft.folder)
