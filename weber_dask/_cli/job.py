"""What all subcommands do around their own work: open the input, hold the output, and keep the user told."""

import contextlib
import logging
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from .._api.columns import takes_degrees, takes_distances
from .._api.systems import measurable
from .._credentials import without_credentials
from .._display import showing_progress
from .._engine.points import Points
from .._errors import InputError
from .._metrics.names import describe_metric
from .._model.distance import in_own_unit
from .._model.formulation import Formulation
from .._model.solution import Solution
from .._output import summary
from .._output.draft import Draft, drafting, holds_result
from .._output.layouts import RESULT, Layout
from .._output.manifest import manifest_of
from .._output.publication import Publication
from .._output.swap import WORK
from .._phrases import first_few
from .._progress import hearing_notes, logger, note, notify
from .._readers.dataset import Dataset
from .._readers.files import File, find_files
from .._readers.formats import SUFFIXES
from .._readers.formats.vector_layers import sidecars
from .._readers.input import Input
from .._readers.opening import open_dataset
from .._readers.options import ReadOptions
from .._readers.remarks import Remarks
from .._readers.roads.edges import node_column
from .._readers.roads.files import read_roads
from .._readers.roads.network import Roads
from .request import Request
from .wording import escaped, show

_ALIASES = {"auto": "auto", "great-circle": "great_circle", "haversine": "great_circle"}
_READING_FLAGS = {field.name for field in fields(ReadOptions)} & {field.name for field in fields(Request)}


class Work(NamedTuple):
    """What a run is to solve, stated before any point is read."""

    problems: Sequence[Formulation]
    """One, or one for each k of a sweep. With --by, they have only what all groups share."""
    solve: Callable[[str], list[Solution]]
    """Takes the checkpoint's location, and gives a solution for each problem."""


class Job:
    """One run. What it opens stays open until the `running` block ends."""

    def __init__(self, request: Request, resources: contextlib.ExitStack) -> None:
        self.request, self.resources = request, resources
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.dataset: Dataset
        self.data: Input
        self.draft: Draft

    def asked_metric(self) -> Any:
        """The name or gauge that the flags give, or "auto"."""
        request = self.request
        if request.gauge is not None:
            from ..gauges._files import read_gauge

            return read_gauge(request.gauge)
        if request.metric == "cosine":
            self.pass_on(["--metric cosine is taken as angular: the angle between vectors, in radians."])
            return "angular"
        if request.roads is not None:
            return read_roads(request.roads, request.mode, request.measure, request.directed, request.decimal)
        name = _ALIASES.get(request.metric or "auto", request.metric)
        try:
            return name if name == "auto" else describe_metric(name)
        except InputError:
            raise InputError(
                f"--metric {request.metric!r} is not known. Use great_circle, angular, l2, l1, linf, or l "
                "with a power of 1 or more, such as l1.5. For any other unit ball, use --gauge FILE.",
                parameter="metric",
            ) from None

    def read_options(self, metric: Any = "auto") -> ReadOptions:
        given = {name: getattr(self.request, name) for name in _READING_FLAGS}
        if takes_distances(metric) and self.request.metric and not given["distances"]:
            given["distances"] = self.request.inputs[0]
        options = ReadOptions(**given, degrees=takes_degrees(metric))
        if isinstance(metric, Roads) and metric.takes_nodes and options.columns is None:
            return replace(options, columns=(node_column(self.request.inputs[0], options),))
        return options

    def open_input(self, options: ReadOptions) -> Dataset:
        """Read as little as it takes to know the columns."""
        try:
            self.dataset = open_dataset(self.request.inputs, options)
        except FileNotFoundError as error:
            if any(str(error).startswith(f"{word} ") and "." not in word for word in self.request.inputs[1:]):
                error.add_note(
                    "A word that follows no flag is taken for an input. Write -k 3 and --columns lat,lon, "
                    "and put quotes round a name with spaces."
                )
            raise
        self.data = Input(self.dataset)
        return self.dataset

    def open_to_measure(self, metric: Any) -> None:
        """Open the input in the reference system that the metric will measure it in."""
        self.open_input(self.read_options(metric))
        self.use(measurable(self.data, metric, self.request.standardize, note))

    def use(self, data: Input) -> None:
        assert data.dataset is not None
        self.data, self.dataset = data, data.dataset

    def publication(self) -> Publication:
        request = self.request
        return Publication(
            self.data,
            request.within,
            request.assignments,
            request.command,
            request.export,
            request.confidential,
        )

    def hold_output(self, layout: Layout = RESULT) -> Draft:
        draft = drafting(self.request.out, layout, overwrite=self.request.overwrite)
        self.draft = self.resources.enter_context(draft)
        return self.draft

    def require_room(self, names: Iterable[str] = ()) -> None:
        self.draft.require_room(names, self.sources())

    def sources(self) -> list[str]:
        """All that the run reads. Of a result that is the summary alone, so new output can lie beside it."""
        return [file.location for file in self._files]

    @cached_property
    def manifest(self) -> dict[str, int]:
        """The sources as they were when first asked for, which is before they are parsed."""
        return manifest_of((file.name, file.location) for file in self._files)

    @cached_property
    def _files(self) -> list[File]:
        files = list(map(File, self.dataset.file_names, self.dataset.paths))
        for path in self.request.side_files:
            files += find_files(f"{path}/{summary.NAME}" if holds_result(path) else path, SUFFIXES, Remarks())
        return [own for file in files for own in (file, *sidecars(file))]

    def connect(self, *, shared_output: bool) -> None:
        """Join the cluster, if there is one. Workers may need the output only at the end, so check now."""
        if self.request.scheduler is None:
            return
        from .._engine.schedulers.cluster import connect

        client, folder = self.resources.enter_context(connect(self.request.scheduler)), self.draft.folder
        if not (shared_output and folder.local):
            return
        sees = client.run(os.path.isdir, folder.path(WORK), on_error="ignore")
        if blind := [worker for worker, answer in sees.items() if not answer]:
            raise InputError(
                f"The worker {blind[0]} cannot see {folder.root}. Give --out a folder on a file system "
                "that the workers share, or a URL."
            )

    def read_points(self, problem: Formulation) -> Points:
        """Start the long work, having said on what terms, so that a wrong guess can be stopped early."""
        for distance in self.request.within:
            in_own_unit("within", distance, problem.metric)
        self.connect(shared_output=self.dataset.is_table or not self.request.ks)  # A sweep writes no labels.
        weight = self.dataset.weight_column
        columns, metric = first_few(self.dataset.columns) or "none", problem.distance.label
        notify(f"Using columns {columns}; weight {weight or 'none'}; metric {metric}.")
        self.pass_on(self.dataset.notes, self.dataset.warnings)
        self.data.scratch = self._scratch()
        points = self.data.points
        self.pass_on(self.dataset.notes, self.dataset.warnings)
        return points

    def pass_on(self, notes: Iterable[str] = (), cautions: Iterable[str] = ()) -> None:
        """Show each remark once, and keep it for the summary."""
        for label, kept, remarks in (("Note", self.notes, notes), ("Warning", self.warnings, cautions)):
            for remark in map(without_credentials, remarks):
                if remark not in kept:
                    kept.append(remark)
                    show([f"{label}: {remark}"], stderr=True)

    def with_remarks(self, solution: Solution) -> Solution:
        remarks: dict[str, Any] = {"notes": tuple(self.notes), "warnings": tuple(self.warnings)}
        provenance = replace(solution.provenance, **remarks, file_sizes=self.manifest)
        return replace(solution, provenance=provenance)

    def _scratch(self) -> str:
        # Workers write the labels to the output, so they can see it. Without workers, a disk is quicker.
        if self.draft.folder.local or self.request.scheduler is not None:
            return self.draft.scratch
        folder = self.resources.enter_context(tempfile.TemporaryDirectory(prefix="weber-dask-"))
        return str(Path(folder) / "points.zarr")

    def _show_warning(self, message: Warning | str, *where: Any) -> None:
        self.pass_on(cautions=[" ".join(str(message).split("\n"))])


def _make_printable(record: logging.LogRecord) -> bool:
    """Progress names the file that is being read."""
    record.msg, record.args = escaped(without_credentials(record.getMessage())), ()
    return True


@contextlib.contextmanager
def running(request: Request) -> Iterator[Job]:
    with (
        showing_progress(quiet=request.quiet),
        warnings.catch_warnings(),
        contextlib.ExitStack() as resources,
    ):
        job = Job(request, resources)
        resources.enter_context(hearing_notes(lambda text: job.pass_on([text])))
        logger.addFilter(_make_printable)
        resources.callback(logger.removeFilter, _make_printable)
        warnings.simplefilter("always")
        # These are for programmers, and nothing that a user of the command could act on.
        for kind in (
            DeprecationWarning,
            PendingDeprecationWarning,
            FutureWarning,
            ResourceWarning,
            ImportWarning,
        ):
            warnings.simplefilter("ignore", kind)
        warnings.showwarning = job._show_warning  # type: ignore[assignment]
        yield job
        job.pass_on(job.dataset.notes, job.dataset.warnings)
