"""`weber-dask ingest`."""

from .._output.draft import Draft
from .._output.layouts import BAD_ROWS, STORE
from .._output.swap import WORK, own_entries
from .job import running
from .request import Request
from .terminal import show_store


def run(request: Request) -> None:
    with running(request) as job:
        dataset = job.open_input(job.read_options())
        draft = job.hold_output(STORE)
        _require_own_folder(draft)
        job.require_room()
        job.connect(shared_output=False)
        job.pass_on(dataset.notes, dataset.warnings)
        info = dataset.ingest(draft.url(), chunk_rows=request.chunk_rows)
        if request.skip_bad:
            with draft.create(BAD_ROWS) as file:
                dataset.bad_rows.write(file)
        job.pass_on(dataset.notes, dataset.warnings)
        draft.commit()
    show_store(info, request.inputs, draft.folder)


def _require_own_folder(draft: Draft) -> None:
    folder = draft.folder
    if own_entries(folder, STORE) is None and set(folder.names()) - {WORK}:
        raise FileExistsError(
            f"{folder.shown} holds other files and is no point store, so it is left as it is. "
            f"Give --out a folder of its own, such as {folder.show('demand.zarr')}."
        )
