"""Which files a result has, and writing them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

from .._credentials import without_credentials
from .._crs import is_geographic, is_projected
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.solution import Provenance, Solution
from .._options import DISTANCES, FILE, SWITCH, Declared, Option, Section, choice, texts
from .._progress import announce, hearing_notes, note
from .._readers.assignments import Verdicts
from .._readers.input import Input
from .._summaries.density import Density
from . import summary
from .assignment_files import FORMS, assignments_name, write_assignment_files
from .draft import Draft
from .exports import EXPORTS, Contents, exports_named
from .geojson import GEOJSON, centers_geojson
from .last_pass import last_pass
from .layouts import BAD_ROWS, LABELS, REPORT
from .place_names import with_places
from .record import record_of, sweep_record
from .tables import (
    CENTERS,
    CLOSED,
    COST_BY_K,
    FLOWS,
    write_centers,
    write_closed,
    write_cost_by_k,
    write_flows,
)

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
    """A result in the making: its input, and what is wanted besides the files that every result has."""

    data: Input
    within: Sequence[float | str] = ()
    assignments: str | None = None
    """One of `FORMS`. None leaves it to the kind of input."""
    command: Sequence[str] = ()
    export: Sequence[str] | str = ()
    confidential: bool = False
    """Whether the report is to hide the positions and names of single points."""
    outputs: Outputs | None = None

    def __post_init__(self) -> None:
        for name in ("within", "assignments", "export", "confidential") if self.outputs else ():
            object.__setattr__(self, name, getattr(self.outputs, name))

    def files(self, problem: Formulation) -> list[str]:
        """What `write` makes besides the summary."""
        names = [CENTERS, LABELS, REPORT, *self._bad_rows_files(), *self._export_files(problem)]
        names += [GEOJSON] * self._is_on_earth(problem) + [CLOSED] * bool(len(problem.closable))
        names += [FLOWS] * bool(problem.capacity and problem.capacity.split)
        return names if (form := self._assignments()) == "none" else [*names, assignments_name(form)]

    def sweep_files(self, problems: Sequence[Formulation]) -> list[str]:
        folders = [_folder_for(problem) for problem in problems]
        return [
            COST_BY_K,
            REPORT,
            *self._bad_rows_files(),
            *self._export_files(problems[-1]),
            *(f"{own}/{name}" for own in folders for name in (CENTERS, summary.NAME)),
        ]

    def write(self, draft: Draft, solution: Solution) -> summary.Record:
        """Label the points, write all the files, and commit them."""
        [solution], density = self.measured([solution], draft.url(LABELS))
        if (form := self._assignments()) != "none":
            write_assignment_files(draft, self.data, Verdicts(solution.assignment, solution.titles), form)
            solution = self._with_provenance(solution)  # Writing them may have given cause for a remark.
        self._write_bad_rows(draft)
        [solution] = self._write_exports(draft, [solution], density, is_sweep=False)
        _write_report(draft, [solution], density, is_sweep=False)
        if self._is_on_earth(solution.problem):
            draft.write(GEOJSON, _encoded(centers_geojson(solution)))
        record, files = record_of(solution), self.files(solution.problem)
        if CLOSED in files:
            write_closed(draft, record)
        if FLOWS in files:
            write_flows(draft, solution.assignment)
        return commit_solution(draft, record)

    def write_sweep(self, draft: Draft, solutions: Sequence[Solution]) -> summary.Record:
        """Write the files of every k, and commit them all."""
        solutions, density = self.measured(solutions)
        self._write_bad_rows(draft)
        solutions = self._write_exports(draft, solutions, density, is_sweep=True)
        _write_report(draft, solutions, density, is_sweep=True)
        for solution in solutions:
            record, folder = record_of(solution), _folder_for(solution.problem)
            write_centers(draft, record, f"{folder}/{CENTERS}")
            draft.write_summary(record, within=folder)
        record = sweep_record(solutions)
        write_cost_by_k(draft, record)
        return _commit(draft, record)

    def measured(
        self, solutions: Sequence[Solution], labels: str | None = None
    ) -> tuple[list[Solution], Density]:
        """The solutions with all that a report says of this input."""
        points = self.data.points
        before = points.n_passes
        solutions, density = last_pass(points, solutions, self.within, labels)
        n_passes = solutions[-1].diagnostics.n_passes + points.n_passes - before
        solutions = with_places(solutions, self.data)
        return [self._with_provenance(solution.after_passes(n_passes)) for solution in solutions], density

    def _with_provenance(self, solution: Solution) -> Solution:
        data, dataset, earlier = self.data, self.data.dataset, solution.provenance
        notes, warnings = ([], []) if dataset is None else (dataset.notes, dataset.warnings)
        provenance = Provenance(
            columns=data.columns or earlier.columns,
            crs=data.crs or earlier.crs,
            source_crs=data.source_crs or earlier.source_crs,
            weight_column=data.weight_column,
            cell_order=None if dataset is None else dataset.cell_order,
            inputs=() if dataset is None else tuple(map(without_credentials, dataset.inputs)),
            file_sizes=earlier.file_sizes,
            command=tuple(self.command),
            confidential=self.confidential,
            notes=_distinct([*notes, *earlier.notes]),
            warnings=_distinct([*warnings, *earlier.warnings]),
        )
        return replace(solution, provenance=provenance)

    def _is_on_earth(self, problem: Formulation) -> bool:
        return is_geographic(problem.metric.crs) or is_projected(self.data.crs)

    def _assignments(self) -> str:
        asked, dataset = self.assignments, self.data.dataset
        if asked not in (None, *FORMS):
            raise InputError(
                f"{option('assignments')} must be one of {', '.join(FORMS)}, not {asked!r}.",
                parameter="assignments",
            )
        if asked not in (None, "none") and not self.data.is_table:
            raise InputError(
                f"{option('assignments', asked)} copies the rows of a table, and the input is an array or a "
                "point store. labels.zarr has each row's site; or give the table itself.",
                parameter="assignments",
            )
        if asked == "partitioned" and dataset is None:
            raise InputError(
                f"{option('assignments', asked)} mirrors the files of a table, and {option('X')} is a frame.",
                parameter="assignments",
            )
        return asked or self.data.default_assignments

    def _bad_rows_files(self) -> list[str]:
        return [BAD_ROWS] if self.data.dataset is not None and self.data.dataset.options.skip_bad else []

    def _write_bad_rows(self, draft: Draft) -> None:
        if self.data.dataset is not None and self.data.dataset.options.skip_bad:
            with draft.create(BAD_ROWS) as file:
                self.data.dataset.bad_rows.write(file)

    def _export_files(self, problem: Formulation) -> list[str]:
        exports = exports_named(self.export)
        for export in exports:
            export.require(problem, self.data)
        return [export.file_name for export in exports]

    def _write_exports(
        self, draft: Draft, solutions: Sequence[Solution], density: Density, *, is_sweep: bool
    ) -> list[Solution]:
        """Gives the solutions with any notes on what was left out."""
        notes: list[str] = []
        with hearing_notes(notes.append):
            for export in exports_named(self.export):
                announce(f"Writing {export.file_name}")
                export.add_to(draft, Contents(solutions, is_sweep, self.data, density))
        for text in notes:
            note(text)
        return [
            replace(s, provenance=replace(s.provenance, notes=(*s.provenance.notes, *notes)))
            for s in solutions
        ]


def commit_solution(draft: Draft, record: summary.Record) -> summary.Record:
    """Add the two files that every result of one solution has, and put all in place."""
    write_centers(draft, record)
    return _commit(draft, record)


def _commit(draft: Draft, record: summary.Record) -> summary.Record:
    draft.write_summary(record)
    draft.commit()
    return summary.read_summary(draft.folder)


def _folder_for(problem: Formulation) -> str:
    return f"k={problem.count.n_clusters}"


def _write_report(draft: Draft, solutions: Sequence[Solution], density: Density, *, is_sweep: bool) -> None:
    announce("Drawing the report")
    from .report.page import render_report

    draft.write(REPORT, _encoded(render_report(solutions, density, is_sweep=is_sweep)))


def _distinct(texts: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(without_credentials, texts)))


def _encoded(text: str) -> bytes:
    return text.encode(errors="replace")  # A file name need not be valid Unicode.
