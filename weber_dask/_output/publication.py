"""Which files a result has, and writing them."""

import shutil
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import pyarrow as pa

from .._crs import is_geographic, is_projected
from .._engine.locations import shared_folder
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.solution import NoPlan, Provenance, Solution
from .._options import DISTANCES, FILE, SWITCH, Declared, Option, Section, choice, texts
from .._phrases import without_credentials
from .._progress import announce, copying_notes, note
from .._readers.assignments import AddedColumns, write_assignments
from .._readers.dataset import Dataset
from .._summaries.draws import Density
from . import summary
from .cost_to_serve import verdicts_of
from .draft import BAD_ROWS, LABELS, PARTITIONS, REPORT, Draft
from .exports import EXPORTS, Contents, exports_named
from .last_pass import last_pass
from .place_names import locate_sites, with_places
from .summary import Varied, record_of, sweep_record
from .tables import (
    CENTERS,
    CLOSED,
    FLOWS,
    GEOJSON,
    INBOUND,
    center_table,
    centers_geojson,
    closed_columns,
    cost_by_k_columns,
    flow_columns,
    inbound_columns,
    write_centers,
    write_table,
)

if TYPE_CHECKING:
    from .report.background import Background
    from .report.page import Report


# JOINED The assignments of a result: one file, or a folder of partitions.
FORMS = ("csv", "parquet", "partitioned", "none")
_MANY_ROWS = 5_000_000


def assignments_name(form: str) -> str:
    return PARTITIONS if form == "partitioned" else f"assignments.{form}"


def write_assignment_files(draft: Draft, data: Dataset, verdicts: AddedColumns, form: str) -> None:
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


def _write_partitioned(draft: Draft, data: Dataset, verdicts: AddedColumns) -> None:
    from .._readers.partitions import write_partitions

    with shared_folder(draft.folder.url(f"{draft.staged}/{PARTITIONS}")) as folder:
        names = write_partitions(data.table_rows(), verdicts, folder)
    draft.written += [f"{PARTITIONS}/{name}" for name in names]


def _write_from_fragments(draft: Draft, data: Dataset, verdicts: AddedColumns) -> None:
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


_WITHIN = Option(
    "within", DISTANCES, Section.OUTPUT, "Report the share of the demand within these distances."
)
_ASSIGNMENTS = Option(
    "assignments",
    choice(*FORMS),
    Section.OUTPUT,
    "How to write the input's rows with their sites. By default, in the input's own form.",
)
_EXPORT = Option(
    "export",
    texts("KIND,..."),
    Section.OUTPUT,
    f"Also write the plan for other programs: {', '.join(EXPORTS)}.",
)
_CONFIDENTIAL = Option(
    "confidential",
    SWITCH,
    Section.OUTPUT,
    "Keep the position of every single point out of the report, now and wherever the result is used later.",
)
_BACKGROUND = Option(
    "background",
    FILE,
    Section.OUTPUT,
    "An OpenStreetMap or GIS file whose streets, water and outlines are drawn under the report's map.",
)


@dataclass(frozen=True, repr=False)
class Outputs(Declared):
    """What is wanted besides the files that every result has."""

    within: Annotated[Sequence[float | str], _WITHIN] = ()
    assignments: Annotated[str | None, _ASSIGNMENTS] = None
    export: Annotated[Sequence[str], _EXPORT] = ()
    confidential: Annotated[bool, _CONFIDENTIAL] = False
    background: Annotated[Any, _BACKGROUND] = None


@dataclass(frozen=True)
class Publication:
    """A result in the making."""

    data: Dataset
    outputs: Outputs = field(default_factory=Outputs)
    command: Sequence[str] = ()
    """The words that reproduce the run, if the command made it."""

    def files(self, problem: Formulation) -> list[str]:
        """What `write` makes besides the summary. It refuses what cannot be made, before any work."""
        names = [CENTERS, LABELS, *self._shared_files(problem)]
        names += [GEOJSON] * self._is_on_earth(problem) + [CLOSED] * bool(len(problem.closable))
        names += [FLOWS] * bool(problem.capacity and problem.capacity.split)
        return names if (form := self._assignments()) == "none" else [*names, assignments_name(form)]

    def sweep_files(self, problems: Sequence[Formulation], varied: Varied | None = None) -> list[str]:
        varied = varied or Varied.k_of(problems)
        return [
            varied.table,
            *self._shared_files(problems[-1]),
            *(
                f"{varied.folder(value)}/{name}"
                for value in varied.values
                for name in (CENTERS, summary.NAME)
            ),
        ]

    def write(self, draft: Draft, solution: Solution) -> summary.Record:
        """Label the points, write all the files, and commit them."""
        [solution], density = self.measured([solution], draft.url(LABELS))
        if (form := self._assignments()) != "none":
            write_assignment_files(draft, self.data, self.verdicts(solution), form)
            solution = self._with_provenance(solution)  # Writing them may have given cause for a remark.
        [solution] = self._write_shared(draft, [solution], density)
        if self._is_on_earth(solution.problem):
            draft.write(GEOJSON, _encoded(centers_geojson(solution)))
        record, files = record_of(solution), self.files(solution.problem)
        if CLOSED in files:
            write_table(draft, CLOSED, closed_columns(record))
        if FLOWS in files:
            write_table(draft, FLOWS, flow_columns(solution.assignment))
        if "supply" in record:
            write_table(draft, INBOUND, inbound_columns(record))
        return commit_solution(draft, record)

    def write_sweep(
        self, draft: Draft, outcomes: Sequence[Solution | NoPlan], varied: Varied | None = None
    ) -> summary.Record:
        """Write the files of every step, and commit them all. Without `varied`, each needs a plan."""
        varied = varied or Varied.k_of(own.problem for own in outcomes if isinstance(own, Solution))
        solutions, density = self.measured(varied.steps(outcomes))
        solutions = self._write_shared(draft, solutions, density)
        whole = sweep_record(solutions)
        for solution, folder in zip(solutions, whole["folders"], strict=True):
            record = record_of(solution)
            write_centers(draft, record, f"{folder}/{CENTERS}")
            if "supply" in record:
                write_table(draft, f"{folder}/{INBOUND}", inbound_columns(record))
            draft.write_summary(record, within=folder)
        write_table(draft, varied.table, cost_by_k_columns(whole))
        return _commit(draft, whole)

    def report(self, solutions: Sequence[Solution]) -> "Report":
        """The page of one solution, or of the `Varied.steps` of a sweep."""
        from .report.page import Report

        return Report(self._page(*self.measured(solutions)))

    def site_table(self, solution: Solution) -> pa.Table:
        """What centers.csv holds. The points are read unless the solution is `measured` already."""
        return center_table(record_of(solution if solution.service else self.measured([solution])[0][0]))

    def verdicts(self, solution: Solution) -> AddedColumns:
        """What the assignments add to each row. The points are read unless it is `measured` already."""
        return verdicts_of(solution if solution.service else self.measured([solution])[0][0])

    def measured(
        self, solutions: Sequence[Solution], labels: str | None = None
    ) -> tuple[list[Solution], Density]:
        """The solutions with all that a report says of this input."""
        points = self.data.points
        before = points.n_passes
        solutions = [self._with_provenance(replace(solution, places=None)) for solution in solutions]
        solutions, density = last_pass(
            points, solutions, self.outputs.within, labels, self.data.key_texts.get("breakdown")
        )
        n_passes = solutions[-1].diagnostics.n_passes + points.n_passes - before
        if not solutions[-1].provenance.confidential:
            solutions = with_places(solutions, self.data)
        return [locate_sites(solution.after_passes(n_passes), density) for solution in solutions], density

    def _with_provenance(self, solution: Solution) -> Solution:
        data, earlier = self.data, solution.provenance
        tables = filter(None, (solution.problem.sites, solution.suppliers, solution.competitors))
        confidential = (
            self.outputs.confidential or earlier.confidential or any(own.confidential for own in tables)
        )
        provenance = Provenance(
            columns=data.columns or earlier.columns,
            crs=data.crs or earlier.crs,
            source_crs=data.source_crs or earlier.source_crs,
            weight_column=data.weight_column,
            load_column=data.load_column,
            weight_factor=data.factor,
            weight_scale=data.options.scale,
            breakdown_column=data.options.breakdown or "group",
            skipped_weight=data.skipped_weight,
            name_column=None if confidential else data.options.name,
            cell_order=data.cell_order,
            inputs=tuple(map(without_credentials, data.inputs)),
            file_sizes=earlier.file_sizes,
            command=tuple(self.command),
            confidential=confidential,
            notes=_distinct([*data.notes, *earlier.notes]),
            warnings=_distinct([*data.warnings, *earlier.warnings]),
            input_warnings=_distinct([*data.warnings, *earlier.input_warnings]),
        )
        return replace(solution, provenance=provenance)

    def _shared_files(self, problem: Formulation) -> list[str]:
        """Those that a sweep has too."""
        exports, _ = exports_named(self.outputs.export), self._background  # Opening it checks it.
        for export in exports:
            export.require(problem, self.data)
        return [REPORT, *[BAD_ROWS] * self.data.options.skip_bad, *(export.file_name for export in exports)]

    def _write_shared(self, draft: Draft, solutions: Sequence[Solution], density: Density) -> list[Solution]:
        """Gives the solutions with any remarks on what was left out."""
        if self.data.options.skip_bad:
            with draft.create(BAD_ROWS) as file:
                self.data.bad_rows.write(file)
        notes, failures = list[str](), list[str]()
        with copying_notes(notes.append):
            for export in exports_named(self.outputs.export):
                announce(f"Writing {export.file_name}")
                contents = Contents(solutions, solutions[0].step is not None, self.data, density)
                failures += filter(None, [export.add_to(draft, contents)])
            draft.write(REPORT, _encoded(self._page(solutions, density)))
        for text in failures:
            warnings.warn(text, stacklevel=2)
        known = [own.provenance for own in solutions]
        return [
            replace(
                own, provenance=replace(its, notes=(*its.notes, *notes), warnings=(*its.warnings, *failures))
            )
            for own, its in zip(solutions, known, strict=True)
        ]

    def _page(self, solutions: Sequence[Solution], density: Density) -> str:
        announce("Drawing the report")
        from .report.page import render_report

        return render_report(solutions, density, self._background)

    @cached_property
    def _background(self) -> "Background | None":
        if self.outputs.background is None:
            return None
        from .report.background import Background

        return Background(self.outputs.background)

    def _is_on_earth(self, problem: Formulation) -> bool:
        return is_geographic(problem.metric.crs) or is_projected(self.data.crs)

    def _assignments(self) -> str:
        asked = self.outputs.assignments
        if asked not in (None, "none") and not self.data.is_table:
            raise InputError(
                f"{option('assignments', asked)} copies the rows of a table, and the input is an array or a "
                "point store. labels.zarr has each row's site; or give the table itself.",
                parameter="assignments",
            )
        if asked == "partitioned" and not self.data.paths:
            raise InputError(
                f"{option('assignments', asked)} mirrors the files of a table, and {option('X')} is a frame.",
                parameter="assignments",
            )
        return asked or self.data.default_assignments


def commit_solution(draft: Draft, record: summary.Record) -> summary.Record:
    """Add the two files that every result of one solution has, and put all in place."""
    write_centers(draft, record)
    return _commit(draft, record)


def _commit(draft: Draft, record: summary.Record) -> summary.Record:
    draft.write_summary(record)
    draft.commit()
    return summary.read_summary(draft.folder)


def _distinct(texts: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(without_credentials, texts)))


def _encoded(text: str) -> bytes:
    return text.encode(errors="replace")  # A file name need not be valid Unicode.
