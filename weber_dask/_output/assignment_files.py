"""The assignments of a result: one file, or a folder of partitions."""

import shutil

from .._engine.shared_folder import shared_folder
from .._errors import option
from .._progress import announce, note
from .._readers.assignments import Verdicts, write_assignments
from .._readers.dataset import Dataset
from .draft import Draft
from .layouts import PARTITIONS

FORMS = ("csv", "parquet", "partitioned", "none")
_MANY_ROWS = 5_000_000


def assignments_name(form: str) -> str:
    return PARTITIONS if form == "partitioned" else f"assignments.{form}"


def write_assignment_files(draft: Draft, data: Dataset, verdicts: Verdicts, form: str) -> None:
    if form != "partitioned" and data.points.n_rows >= _MANY_ROWS and data.was_shared:
        note(
            f"One file of {data.points.n_rows:,} rows passes through this process alone. With "
            f"{option('assignments', 'partitioned')}, the workers write a file for each part of the input."
        )
    announce("Writing the assignments")
    if form == "partitioned":
        _write_partitioned(draft, data, verdicts)
    elif form == "csv" and data.was_shared:
        _write_from_fragments(draft, data, verdicts)
    else:
        with draft.create(assignments_name(form)) as file:
            write_assignments(file, form, data.assigned_rows(verdicts))


def _write_partitioned(draft: Draft, data: Dataset, verdicts: Verdicts) -> None:
    from .._readers.partitions import write_partitions

    with shared_folder(draft.folder.url(f"{draft.staged}/{PARTITIONS}")) as folder:
        names = write_partitions(data.table_rows(), verdicts, folder)
    draft.written += [f"{PARTITIONS}/{name}" for name in names]


def _write_from_fragments(draft: Draft, data: Dataset, verdicts: Verdicts) -> None:
    """Workers spell the rows, which is the slow part, and this process joins their bytes."""
    from .._readers.partitions import write_fragments

    fragments = f"{draft.staged}/.fragments"
    with shared_folder(draft.folder.url(fragments)) as folder:
        names = write_fragments(data.table_rows(), verdicts, folder)
    with draft.create(assignments_name("csv")) as file:
        for name in (f"{fragments}/{name}" for name in names):
            with draft.folder.fs.open(draft.folder.path(name), "rb") as fragment:
                shutil.copyfileobj(fragment, file, 8 << 20)
            draft.folder.remove_files([name])
    draft.folder.remove(fragments)
