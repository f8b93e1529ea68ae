"""When a run's checkpoint is used, kept and dropped, and what --resume makes of a finished run."""

import contextlib
import json
import math
import time
from collections.abc import Iterator

from .._credentials import without_credentials
from .._errors import InputError
from .._output import summary
from .._output.checkpoint import FILES
from .._output.folder import Folder
from .._output.manifest import first_change
from .._output.swap import WORK
from .exit_status import is_bad_input
from .job import Job
from .wording import show

_CHECKPOINT = f"{WORK}/checkpoint"
_STATES = f"{_CHECKPOINT}/{FILES[0]}", f"{_CHECKPOINT}/group-0/{FILES[0]}"
_MANIFEST = f"{_CHECKPOINT}/inputs.json"
_WORTH_KEEPING = 10.0
"""Seconds. Input that is refused sooner than this leaves no checkpoint to get in the next attempt's way."""


def finished_record(job: Job) -> summary.Record | None:
    """The result that this very command has already written, as a requeued batch job may find."""
    request, folder = job.request, job.draft.folder
    if not request.resume or request.overwrite or not folder.is_file(summary.NAME):
        return None
    record = summary.read_summary(folder)
    if record.get("command") != list(request.command):
        raise _cannot_resume(folder, "it was made by another command, which its summary.json gives")
    if lost := [name for name in record["files"] if not folder.exists(name)]:
        raise _cannot_resume(folder, f"its {lost[0]} has gone")
    if "file_sizes" not in record and list(job.dataset.file_names) != list(request.inputs):
        raise _cannot_resume(folder, "it does not record which files its input had")
    if change := first_change(record.get("file_sizes", job.manifest), job.manifest):
        raise _cannot_resume(folder, change)
    written = folder.modified(summary.NAME)
    if written == math.inf:
        return None
    if newer := [source for source in job.sources() if Folder(source).modified() > written]:
        raise _cannot_resume(folder, f"{newer[0]} has changed since")
    if folder.modified(_CHECKPOINT) <= written:
        folder.remove(_CHECKPOINT)  # The run that wrote the result died before it could do this.
    job.pass_on([f"{folder.shown} already holds the finished result of this command."])
    return record


def _cannot_resume(folder: Folder, reason: str) -> FileExistsError:
    return FileExistsError(
        f"{folder.shown} already holds a result, but {reason}. Use --overwrite to replace it."
    )


@contextlib.contextmanager
def checkpointing(job: Job) -> Iterator[str]:
    """Where the checkpoint lies. It goes when the block ends well, and stays if there is work to save."""
    request, folder = job.request, job.draft.folder
    if any(map(folder.exists, _STATES)) and not request.resume:
        if not request.overwrite:
            raise FileExistsError(
                f"{folder.shown} holds an unfinished run. Repeat its command with --resume to carry on, "
                "or add --overwrite to start again."
            )
        folder.remove(_CHECKPOINT)
    resumed, start = any(map(folder.exists, _STATES)), time.monotonic()
    if resumed:
        _require_same_tables(job)
        show([f"Carrying on from the checkpoint in {folder.shown}."], stderr=True)
    try:
        if not resumed and job.dataset.is_table:
            folder.write(
                _MANIFEST, json.dumps([[*map(without_credentials, request.inputs)], job.manifest]).encode()
            )
        yield folder.url(_CHECKPOINT)
    except BaseException as error:
        refused = is_bad_input(error)
        worthless = refused and not resumed and time.monotonic() - start < _WORTH_KEEPING
        with contextlib.suppress(OSError):
            if worthless or not any(map(folder.exists, _STATES)):
                folder.remove(_CHECKPOINT)
            elif refused:
                error.add_note("The checkpoint is kept. To start again, give --overwrite without --resume.")
            else:
                error.add_note("The work so far is saved. To carry on, run the same command with --resume.")
        raise
    folder.remove(_CHECKPOINT)


def _require_same_tables(job: Job) -> None:
    """The checkpoint's checksums would show a change too, but only after all the tables are parsed."""
    folder = job.draft.folder
    try:
        inputs, manifest = json.loads(folder.read(_MANIFEST))
    except (FileNotFoundError, ValueError):
        return
    if inputs == [without_credentials(name) for name in job.request.inputs] and (
        change := first_change(manifest, job.manifest)
    ):
        raise InputError(
            f"The checkpoint in {folder.shown} was made with other data: {change}. To start again, give "
            f"--overwrite without --resume.",
            parameter="inputs",
        )
