"""Which files a result has, and writing them."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

from .._crs import is_geographic, is_projected
from .._engine.locations import shared_folder
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.solution import NoPlan, Provenance, Solution
from .._options import DISTANCES, FILE, SWITCH, Declared, Option, Section, choice, texts
from .._phrases import without_credentials
from .._progress import announce, copying_notes, note, warn
from .._readers.assignments import AddedColumns, write_assignments
from .._readers.dataset import Dataset
from .._summaries.draws import Density
from . import summary, tables
from .cost_to_serve import added_columns
from .draft import BAD_ROWS, LABELS, PARTITIONS, REPORT, Draft, drafting
from .exports import EXPORTS, Contents, exports_named
from .last_pass import last_pass
from .place_names import locate_sites, with_places
from .summary import Varied, record_of, sweep_record
from .tables import CENTERS, FLOWS, GEOJSON

if TYPE_CHECKING:
    from .report.background import Background
    from .report.page import Report


_FORMS = ("csv", "parquet", "partitioned", "none")
_MANY_ROWS = 5_000_000


_WITHIN = Option(
    "within", DISTANCES, Section.OUTPUT, "Report the share of the demand within these distances."
)
_ASSIGNMENTS = Option(
    "assignments",
    choice(*_FORMS),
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
        form = self._assignments()
        wanted = {
            GEOJSON: is_geographic(problem.metric.crs) or is_projected(self.data.crs),
            FLOWS: problem.capacity and problem.capacity.split,
            PARTITIONS if form == "partitioned" else f"assignments.{form}": form != "none",
        }
        return [
            *tables.site_files(problem),
            LABELS,
            *self._shared_files(problem),
            *filter(wanted.get, wanted),
        ]

    def sweep_files(self, problems: Sequence[Formulation], varied: Varied) -> list[str]:
        folders = map(varied.folder, varied.values)
        steps = [
            f"{folder}/{name}"
            for folder in folders
            for name in (*tables.site_files(problems[-1]), summary.NAME)
        ]
        return [varied.table, *self._shared_files(problems[-1]), *steps]

    def write(self, draft: Draft, solution: Solution) -> summary.Record:
        """Label the points, write all the files, and commit them."""
        [solution], density = self.measured([solution], draft.url(LABELS))
        if (form := self._assignments()) != "none":
            _write_assignments(draft, self.data, added_columns(solution), form)
            solution = self._with_provenance(solution)  # Writing them may have given cause for a remark.
        [solution] = self._write_shared(draft, [solution], density)
        record, files = record_of(solution), self.files(solution.problem)
        if GEOJSON in files:
            draft.write(GEOJSON, tables.centers_geojson(record).encode(errors="replace"))
        if FLOWS in files:
            tables.write_table(draft, FLOWS, tables.flow_columns(solution.assignment))
        tables.write_site_tables(draft, record)
        return _commit(draft, record)

    def write_sweep(
        self, draft: Draft, outcomes: Sequence[Solution | NoPlan], varied: Varied
    ) -> summary.Record:
        """Write the files of every step, and commit them all."""
        solutions = self._write_shared(draft, *self.measured(varied.steps(outcomes)))
        whole = sweep_record(solutions)
        for record, folder in zip(map(record_of, solutions), whole["folders"], strict=True):
            tables.write_site_tables(draft, record, f"{folder}/")
            draft.write_summary(record, within=folder)
        tables.write_table(draft, varied.table, tables.sweep_columns(whole))
        return _commit(draft, whole)

    def report(self, solutions: Sequence[Solution]) -> "Report":
        """The page of one solution, or of the `Varied.steps` of a sweep."""
        return self._page(*self.measured(solutions))

    def save(self, solution: Solution, folder: Any, *, overwrite: bool) -> None:
        with drafting(folder, overwrite=overwrite) as draft:
            draft.require_room(self.files(solution.problem), self.data.paths)
            self.write(draft, solution)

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
        sites = filter(None, (solution.problem.sites, solution.suppliers, solution.competitors))
        confidential = (
            self.outputs.confidential or earlier.confidential or any(own.confidential for own in sites)
        )
        input_warnings = [*map(without_credentials, data.warnings), *earlier.input_warnings]
        provenance = replace(
            provenance_of(data, earlier),
            name_column=None if confidential else data.options.name,
            command=tuple(self.command),
            confidential=confidential,
            input_warnings=tuple(dict.fromkeys(input_warnings)),
        )
        notes, warnings = [*data.notes, *earlier.notes], [*data.warnings, *earlier.warnings]
        return replace(solution, provenance=provenance.with_remarks(notes, warnings))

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
                failures += filter(None, [export.add_to(draft, Contents(solutions, self.data, density))])
            # A file name on the page need not be valid Unicode.
            draft.write(REPORT, self._page(solutions, density).html.encode(errors="replace"))
        for text in failures:
            warn(text)
        return [replace(own, provenance=own.provenance.with_remarks(notes, failures)) for own in solutions]

    def _page(self, solutions: Sequence[Solution], density: Density) -> "Report":
        announce("Drawing the report")
        from .report.page import Report, render_report

        return Report(render_report(solutions, density, self._background))

    @cached_property
    def _background(self) -> "Background | None":
        if self.outputs.background is None:
            return None
        from .report.background import Background

        return Background(self.outputs.background)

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


def provenance_of(data: Dataset, earlier: Provenance | None = None) -> Provenance:
    """Where these points came from. What they do not say of their coordinates, an `earlier` one may."""
    earlier = earlier or Provenance()
    return Provenance(
        columns=data.columns or earlier.columns,
        crs=data.crs or earlier.crs,
        source_crs=data.source_crs or earlier.source_crs,
        weight_column=data.weight_column,
        load_column=data.load_column,
        weight_factor=data.factor,
        weight_scale=data.options.scale,
        breakdown_column=data.options.breakdown or "group",
        skipped_weight=data.skipped_weight,
        cell_order=data.cell_order,
        inputs=tuple(map(without_credentials, data.inputs)),
        file_sizes=earlier.file_sizes,
    )


def commit_solution(draft: Draft, record: summary.Record) -> summary.Record:
    """Add the two files that every result of one solution has, and put all in place."""
    tables.write_table(draft, CENTERS, tables.center_columns(record))
    return _commit(draft, record)


def _commit(draft: Draft, record: summary.Record) -> summary.Record:
    draft.write_summary(record)
    draft.commit()
    return summary.read_summary(draft.folder)


def _write_assignments(draft: Draft, data: Dataset, added: AddedColumns, form: str) -> None:
    """The input's rows with their sites: one file, or a folder of partitions."""
    from .._readers.partitions import write_fragments, write_partitions

    if form != "partitioned" and data.points.n_rows >= _MANY_ROWS and data.was_shared:
        note(
            f"One file of {data.points.n_rows:,} rows passes through this process alone. With "
            f"{option('assignments', 'partitioned')}, the workers write a file for each part of the input."
        )
    announce("Writing the assignments")
    if form == "partitioned":
        with shared_folder(draft.folder.url(f"{draft.staged}/{PARTITIONS}")) as folder:
            names = write_partitions(data.table_rows(), added, folder)
        draft.written += [f"{PARTITIONS}/{name}" for name in names]
    elif form == "csv" and data.was_shared:
        # Workers spell the rows, which is the slow part, and this process joins their bytes.
        fragments = f"{draft.staged}/.fragments"
        with shared_folder(draft.folder.url(fragments), is_scratch=True) as folder:
            names = write_fragments(data.table_rows(), added, folder)
        with draft.create("assignments.csv") as file:
            for name in (f"{fragments}/{name}" for name in names):
                with draft.folder.fs.open(draft.folder.path(name), "rb") as fragment:
                    shutil.copyfileobj(fragment, file, 8 << 20)
                draft.folder.remove_files([name])
        draft.folder.remove(fragments)
    else:
        with draft.create(f"assignments.{form}") as file:
            write_assignments(file, form, data.assigned_rows(added))
