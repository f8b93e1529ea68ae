"""Turning tables into a point store."""

from collections.abc import Sequence

from .._engine.store import StoreInfo
from .._output.draft import BAD_ROWS, STORE, WORK, drafting, own_entries
from .._readers.opening import open_dataset
from .._readers.options import ReadOptions
from .job import connected, pass_on_remarks, scratch_for, source_files


def ingest(
    inputs: Sequence[str],
    options: ReadOptions,
    out: str,
    chunk_rows: int | None,
    overwrite: bool,
    scheduler: str | None,
) -> StoreInfo:
    data = open_dataset(inputs, options)
    with drafting(out, STORE, overwrite=overwrite) as draft:
        folder = draft.folder
        if own_entries(folder, STORE) is None and set(folder.names()) - {WORK}:
            raise FileExistsError(
                f"{folder.shown} holds other files and is no point store, so it is left as it is. "
                f"Give --out a folder of its own, such as {folder.show('demand.zarr')}."
            )
        draft.require_room((), [file.location for file in source_files(data)])
        pass_on_remarks(data)
        with connected(scheduler, folder), scratch_for(data, draft, scheduler):
            info = data.ingest(draft.url(), chunk_rows=chunk_rows)
        if options.skip_bad:
            with draft.create(BAD_ROWS) as file:
                data.bad_rows.write(file)
        pass_on_remarks(data)
        draft.commit()
    return info
