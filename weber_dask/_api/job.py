"""One run from settings to a result folder: checked first, resumable, and written all at once."""

import contextlib
import json
import math
import os
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from .._blocks import Passes, complete
from .._engine.store import StoreInfo
from .._errors import NO_PLAN, InputError, is_bad_input, option
from .._model.count import K
from .._model.distance import in_metric_unit
from .._model.solution import NoPlan, Solution
from .._output import summary
from .._output.checkpoint import CHECKPOINT_FILES
from .._output.draft import BAD_ROWS, PARTITIONS, STORE, WORK, Draft, drafting, holds_result, own_entries
from .._output.folder import Folder, first_change, manifest_of, modified_at
from .._output.publication import Outputs, Publication
from .._output.summary import Varied
from .._phrases import listed_columns, without_credentials
from .._progress import Transcript, note, notify, warn
from .._readers.dataset import Dataset
from .._readers.files import File, find_files
from .._readers.formats import SUFFIXES
from .._readers.formats.vector import sidecars
from .._readers.opening import open_dataset
from .._readers.options import ReadOptions
from .._readers.remarks import Remarks
from .._solvers.options import Options
from .problem import Problem, Readings
from .search import Request
from .settings import Settings, Sweep, files_named, problem_from_files
from .solve import planning

_CHECKPOINT = f"{WORK}/checkpoint"
_MANIFEST = f"{_CHECKPOINT}/inputs.json"
_WORTH_KEEPING = 10.0
"""Seconds. Input that is refused sooner than this leaves no checkpoint to get in the next attempt's way."""


class Job:
    """Making one opens the input, reads the sites, and makes every check that needs no pass."""

    def __init__(
        self, inputs: Sequence[str], settings: Settings, command: Sequence[str], sweep: Sweep | None = None
    ) -> None:
        self.inputs, self.settings, self.sweep = tuple(inputs), settings, sweep
        self.request = Request.of(settings, options=Options.of(settings))
        with Readings.current().shared():
            self._steps, self.said = _stated_steps(self.inputs, settings, sweep)
        self.problems = [own for own in self._steps.values() if isinstance(own, Problem)]
        self.data = self.problems[0]._data
        self._varied = Varied("" if sweep is None else sweep.option.key, list(self._steps))
        self.publication = Publication(self.data, outputs=Outputs.of(settings), command=command)
        self.request.check(*self.problems)
        if sweep is not None:
            sweep.check(self.problems[0])
        for distance in settings.get("within") or ():
            in_metric_unit("within", distance, self.problems[0]._formulation.metric)
        self.names = self._file_names()

    def run(self, out: str, *, overwrite: bool, resume: bool, scheduler: str | None) -> summary.Record:
        self.request = self.request.started()
        with drafting(out, overwrite=overwrite) as draft:
            if resume and not overwrite and (record := self.finished_in(draft.folder)):
                return record
            draft.require_room(self.names, self.sources)
            # A sweep writes no labels, so its workers need the output only to keep the points of a table.
            needs_output = self.data.is_table or self.sweep is None
            with (
                self.checkpointing(draft, resume=resume) as checkpoint,
                connected(scheduler, draft.folder if needs_output else None),
                scratch_for(self.data, draft, scheduler),
            ):
                self.read_points()
                return self.write(draft, complete(self.data.points, self.planning(checkpoint)))

    def restate(self, problem: Problem) -> None:
        """Solve another problem for the same demand and files, such as that of today's sites."""
        self.request.check(problem)
        self.problems = [problem]
        self.names = self._file_names()

    @property
    def folders(self) -> list[str]:
        """Of a sweep, the folder for each value."""
        return [] if self.sweep is None else [self._varied.folder(value) for value in self._varied.values]

    def read_points(self) -> None:
        """Start the long work, having said on what terms, so that a wrong guess can be stopped early."""
        data, metric = self.data, self.problems[0]._formulation.distance.label
        columns, weight = listed_columns(data.map_columns) or "none", data.weight_column or "none"
        notify(f"Using columns {columns}; weight {weight}; metric {metric}.")
        _pass_on_remarks(data)
        _ = data.points
        _pass_on_remarks(data)

    def planning(self, checkpoint: str) -> Passes[list[Solution | NoPlan]]:
        if self.sweep is None or self.sweep.option is K:
            return (yield from planning(self.problems, self.request, checkpoint))
        return (yield from self._varying(checkpoint))

    def write(self, draft: Draft, found: Sequence[Solution | NoPlan]) -> summary.Record:
        outcomes = [self._recorded(own) if isinstance(own, Solution) else own for own in found]
        if self.sweep is not None:
            steps = [own if isinstance(own, NoPlan) else outcomes.pop(0) for own in self._steps.values()]
            record = self.publication.write_sweep(draft, steps, self._varied)
        else:
            assert isinstance(outcomes[0], Solution)
            record = self.publication.write(draft, outcomes[0])
        _pass_on_remarks(self.data)
        return record

    @cached_property
    def sources(self) -> list[str]:
        """All that the run reads. Of a result that is the summary alone, so new output can lie beside it."""
        return [file.location for file in self.files]

    @cached_property
    def manifest(self) -> dict[str, int]:
        """The sources as they were when first asked for, which is before they are parsed."""
        return manifest_of(self.files)

    def finished_in(self, folder: Folder) -> summary.Record | None:
        """The result that this very command has already written, as a requeued batch job may find."""
        if not folder.is_file(summary.NAME):
            return None
        record = summary.read_summary(folder)
        if fault := self._difference_from(record, folder):
            raise FileExistsError(
                f"{folder.shown} already holds a result, but {fault}. Use {option('overwrite', True)} to "
                "replace it."
            )
        if (written := folder.modified(summary.NAME)) == math.inf:
            return None
        if folder.modified(_CHECKPOINT) <= written:
            folder.remove(_CHECKPOINT)  # The run that wrote the result died before it could do this.
        note(f"{folder.shown} already holds the finished result of this command.")
        return record

    @contextlib.contextmanager
    def checkpointing(self, draft: Draft, *, resume: bool) -> Iterator[str]:
        """Where the checkpoint lies. It goes when the block ends well, and stays if there is work to save."""
        folder = draft.folder
        if _has_states(folder) and not resume:
            if not draft.overwrite:
                raise FileExistsError(
                    f"{folder.shown} holds an unfinished run. Repeat its command with --resume to carry on, "
                    "or add --overwrite to start again."
                )
            folder.remove(_CHECKPOINT)
        resumed, start = _has_states(folder), time.monotonic()
        if resumed:
            self._require_same_tables(folder)
            notify(f"Carrying on from the checkpoint in {folder.shown}.")
        try:
            if not resumed and self.data.is_table:
                folder.write(_MANIFEST, json.dumps([self._shown_inputs, self.manifest]).encode())
            yield folder.url(_CHECKPOINT)
        except BaseException as error:
            refused = is_bad_input(error)
            worthless = refused and not resumed and time.monotonic() - start < _WORTH_KEEPING
            with contextlib.suppress(OSError):
                if worthless or not _has_states(folder):
                    folder.remove(_CHECKPOINT)
                elif refused:
                    error.add_note(
                        "The checkpoint is kept. To start again, give --overwrite without --resume."
                    )
                else:
                    error.add_note(
                        "The work so far is saved. To carry on, run the same command with --resume."
                    )
            raise
        folder.remove(_CHECKPOINT)

    def _varying(self, checkpoint: str) -> Passes[list[Solution | NoPlan]]:
        """One value after another. Each may take an equal share of the time that is left."""
        outcomes: list[Solution | NoPlan] = []
        failures: list[InputError] = []
        for place, problem in enumerate(self.problems):
            request = self.request.until(self.request.options.deadline.part(1 / (len(self.problems) - place)))
            try:
                outcomes += yield from planning([problem], request, f"{checkpoint}/value-{place}")
            except NO_PLAN as error:
                outcomes.append(NoPlan(str(error)))
                failures.append(error)
        if len(failures) == len(outcomes):
            raise failures[-1]
        return outcomes

    def _file_names(self) -> list[str]:
        stated = [problem._formulation for problem in self.problems]
        return (
            self.publication.files(stated[0])
            if self.sweep is None
            else self.publication.sweep_files(stated, self._varied)
        )

    def _recorded(self, solution: Solution) -> Solution:
        known = solution.provenance.with_remarks(self.said.notes, self.said.warnings)
        return replace(solution, provenance=replace(known, file_sizes=self.manifest))

    @property
    def _shown_inputs(self) -> list[str]:
        return [without_credentials(name) for name in self.inputs]

    @cached_property
    def files(self) -> list[File]:
        return _source_files(self.data, files_named(self.settings))

    def _difference_from(self, record: summary.Record, folder: Folder) -> str | None:
        if record.get("command") != list(self.publication.command):
            return "it was made by another command, which its summary.json gives"
        partitions = set(folder.files(PARTITIONS))  # One listing, since they may be thousands.
        if lost := [name for name in record["files"] if name not in partitions and not folder.exists(name)]:
            return f"its {lost[0]} has gone"
        if "file_sizes" not in record and list(self.data.file_names) != list(self.inputs):
            return "it does not record which files its input had"
        if change := first_change(record.get("file_sizes", self.manifest), self.manifest):
            return change
        written = folder.modified(summary.NAME)
        return next(
            (f"{own.location} has changed since" for own in self.files if modified_at(own) > written), None
        )

    def _require_same_tables(self, folder: Folder) -> None:
        """The checkpoint's checksums would show a change too, but only after all the tables are parsed."""
        try:
            inputs, manifest = json.loads(folder.read(_MANIFEST))
        except (FileNotFoundError, ValueError):
            return
        if inputs == self._shown_inputs and (change := first_change(manifest, self.manifest)):
            raise InputError(
                f"The checkpoint in {folder.shown} was made with other data: {change}. To start again, give "
                f"--overwrite without --resume.",
                parameter="inputs",
            )


def _stated_steps(
    inputs: tuple[str, ...], settings: Settings, sweep: Sweep | None
) -> tuple[dict[float, Problem | NoPlan], Transcript]:
    """A sweep's problems by their rising values in the metric's unit, or else the one; and any remarks."""
    if sweep is None:
        problem, said = problem_from_files(inputs, settings)
        return {0: problem}, said
    name, steps, refusals = sweep.option.name, dict[Any, Problem | NoPlan](), []
    for value in sweep.values:
        try:
            problem, said = problem_from_files(inputs, {**settings, name: value})
            steps[value] = problem
        except InputError as error:
            if error.parameter not in (K.name, "max_new"):  # The sites given may allow other counts.
                raise
            steps[value] = NoPlan(str(error))
            refusals.append(error)
    if len(refusals) == len(steps):
        raise refusals[0]
    in_unit = {in_metric_unit(name, value, problem._formulation.metric): own for value, own in steps.items()}
    # Values that differ only in rounding would share a folder.
    distinct = {f"{value:.15g}": value for value in sorted(in_unit)}
    return {value: in_unit[value] for value in distinct.values()}, said


def ingest(
    inputs: Sequence[str],
    options: ReadOptions,
    out: str,
    chunk_rows: int | None,
    overwrite: bool,
    scheduler: str | None,
) -> StoreInfo:
    """Turn tables into a point store."""
    data = open_dataset(inputs, options)
    with drafting(out, STORE, overwrite=overwrite) as draft:
        folder = draft.folder
        if own_entries(folder, STORE) is None and set(folder.names()) - {WORK}:
            raise FileExistsError(
                f"{folder.shown} holds other files and is no point store, so it is left as it is. "
                f"Give --out a folder of its own, such as {folder.show('demand.zarr')}."
            )
        draft.require_room((), [file.location for file in _source_files(data)])
        _pass_on_remarks(data)
        with connected(scheduler, folder), scratch_for(data, draft, scheduler):
            info = data.ingest(draft.url(), chunk_rows=chunk_rows)
        if options.skip_bad:
            with draft.create(BAD_ROWS) as file:
                data.bad_rows.write(file)
        _pass_on_remarks(data)
        draft.commit()
    return info


def _source_files(data: Dataset, others: Sequence[str] = ()) -> list[File]:
    files = list(data.files or map(File, data.file_names, data.paths))
    for path in others:
        files += find_files(f"{path}/{summary.NAME}" if holds_result(path) else path, SUFFIXES, Remarks())
    return [own for file in files for own in (file, *sidecars(file))]


def _has_states(folder: Folder) -> bool:
    """Of a fit, of any of its groups, or of any value of a sweep."""
    return any(name.endswith(f"/{CHECKPOINT_FILES[0]}") for name in folder.files(_CHECKPOINT))


def _pass_on_remarks(data: Dataset) -> None:
    for text in data.notes:
        note(text)
    for text in data.warnings:
        warn(text)


@contextlib.contextmanager
def connected(scheduler: str | None, output: Folder | None) -> Iterator[None]:
    """Join the cluster, if there is one. Workers may need the `output` only at the end, so check now."""
    if scheduler is None:
        yield
        return
    from .._engine.cluster import connect

    with connect(scheduler) as client:
        if output is not None and output.local:
            sees = client.run(os.path.isdir, output.path(WORK), on_error="ignore")
            if blind := [worker for worker, answer in sees.items() if not answer]:
                raise InputError(
                    f"The worker {blind[0]} cannot see {output.root}. Give --out a folder on a file system "
                    "that the workers share, or a URL."
                )
        yield


@contextlib.contextmanager
def scratch_for(data: Dataset, draft: Draft, scheduler: str | None, name: str = "points") -> Iterator[None]:
    """Give a large table a place for its points. Workers can see the output; else a disk is quicker."""
    if draft.folder.local or scheduler is not None:
        data.scratch = f"{draft.scratch}/{name}"
        yield
        return
    with tempfile.TemporaryDirectory(prefix="weber-dask-") as folder:
        data.scratch = str(Path(folder) / name)
        yield
