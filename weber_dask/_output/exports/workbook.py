"""plan.xlsx: the summary, the sites, the costs and the assignments, in sheets where text stays text."""

import datetime
import math
import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import xlsxwriter

from ..._model.formulation import Formulation
from ..._model.solution import Solution
from ..._progress import note
from ..._readers.dataset import Dataset
from ..report.wording import purpose
from ..summary import Record, record_of, sweep_record
from ..tables import as_table, closed_columns, flow_columns, sweep_columns
from . import FIXED_DATE, Contents, typed_rows

MOST_ROWS, MOST_COLUMNS, _LONGEST_TEXT = 1_048_575, 16_384, 32_767
"""Excel's limits, beside a row of headings."""
GENERAL, WHOLE, AMOUNT, SHARE, DEGREES = "General", "#,##0", "#,##0.00", "0.0%", "0.00000"
_SHARES = ("utilisation", "share", "covered", "gap")
_NUMBERINGS = ("center", "supplier", "row", "k")
_HEADING_STYLE = {"bold": True, "bottom": 1, "bg_color": "#eef2f6", "text_wrap": True, "valign": "top"}
_STATISTICS = {"mean": "Mean", "median": "Median", "p90": "90th percentile of", "max": "Greatest"}
_DISTANCES = ("distance", "mean_distance", "max_distance")


class Heading(NamedTuple):
    text: str
    number_format: str = GENERAL
    width: int = 14


class Sheets:
    """Adds sheets to an XlsxWriter workbook, whose rows must come in order."""

    def __init__(self, workbook: Any) -> None:
        self._workbook, self._formats = workbook, dict[str, Any]()
        self._heading = workbook.add_format(_HEADING_STYLE | {"num_format": "@"})

    def add(self, title: str, headings: Sequence[Heading], rows: Iterable[Sequence[Any]]) -> None:
        """A cell is a value, or a pair of a value and a number format of its own."""
        sheet, n_rows = self._workbook.add_worksheet(title), 0
        sheet.freeze_panes(1, 0)
        sheet.repeat_rows(0)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_row(0, 32)
        for column, heading in enumerate(headings):
            sheet.set_column(column, column, heading.width)
            sheet.write_string(0, column, _inert(heading.text), self._heading)
        for n_rows, row in enumerate(rows, 1):
            for column, (cell, heading) in enumerate(zip(row, headings, strict=False)):
                value, number_format = cell if type(cell) is tuple else (cell, heading.number_format)
                self._write(sheet, n_rows, column, value, number_format)
        sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
        if title != "Summary":
            sheet.autofilter(0, 0, n_rows, len(headings) - 1)

    def _write(self, sheet: Any, row: int, column: int, value: Any, number_format: str) -> None:
        if value is None or value == "" or (isinstance(value, float) and not math.isfinite(value)):
            return
        if isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        elif isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**15):
            sheet.write_number(row, column, value, self._format(number_format))
        elif isinstance(value, datetime.date) and value.year >= 1900 and not getattr(value, "tzinfo", None):
            with_time = " hh:mm:ss" * isinstance(value, datetime.datetime)
            sheet.write_datetime(row, column, value, self._format(f"yyyy-mm-dd{with_time}"))
        else:  # Never `write`, which makes formulas and links of some texts. Excel would round a longer id.
            sheet.write_string(row, column, _inert(str(value)), self._format("@"))

    def _format(self, number_format: str) -> Any:
        if number_format not in self._formats:
            self._formats[number_format] = self._workbook.add_format({"num_format": number_format})
        return self._formats[number_format]


def _inert(text: str) -> str:
    """XlsxWriter copies a text of the form <r>…</r> into the file as markup, unless something follows it."""
    text = text[: _LONGEST_TEXT - 1]
    return f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text


def check(problem: Formulation, data: Dataset) -> None:
    """Every problem has a workbook."""


def write(path: Path, contents: Contents) -> None:
    last = contents.solutions[-1]
    record, unit = record_of(last), last.problem.metric.unit_name
    settings = {"constant_memory": True, "tmpdir": str(path.parent), "use_zip64": True}
    with xlsxwriter.Workbook(str(path), settings) as workbook:
        workbook.set_properties({"created": FIXED_DATE})
        sheets = Sheets(workbook)

        def add(title: str, table: pa.Table | None, units: dict[str, str | None] | None = None) -> None:
            if table is not None and len(table):
                columns = table.slice(0, MOST_ROWS).to_pydict()
                headings = [_heading(name, values, last, units or {}) for name, values in columns.items()]
                sheets.add(title, headings[:MOST_COLUMNS], zip(*columns.values(), strict=True))

        headings = [Heading("Figure", width=34), Heading("Value", width=22), Heading("Unit", width=24)]
        sheets.add("Summary", headings, _facts(record, last, contents.data))
        if last.step is not None:
            add(f"Cost by {last.step.name}"[:31], as_table(sweep_columns(sweep_record(contents.solutions))))
        add("Sites", contents.sites(), {"cost": f"weight × {unit or 'distance'}"})
        add("Costs", contents.costs())
        add("Suppliers", contents.suppliers())
        add("Inbound", contents.inbound())
        if not contents.is_sweep:
            add("Closed", as_table(closed_columns(record)) if len(last.closed) else None)
            _add_assignments(sheets, contents.data, last, unit)
            add("Shared points", as_table(flow_columns(last.assignment)))


def _heading(
    name: str, values: Sequence[Any], solution: Solution, own_units: dict[str, str | None]
) -> Heading:
    """One of our own columns, with its unit and a format that suits its numbers."""
    unit = solution.problem.metric.unit_name
    units = dict.fromkeys(_DISTANCES, unit) | {"total_distance": f"weight × {unit or 'distance'}"} | own_units
    width = min(max(14, *(len(value) + 2 for value in values[:1000] if isinstance(value, str)), 0), 40)
    if name in ("latitude", "longitude"):
        return Heading(name, DEGREES)
    if name in solution.columns:
        return Heading(name, DEGREES if solution.is_geographic else GENERAL)
    if name in _SHARES or name.startswith("within_"):
        return Heading(name, SHARE)
    text = f"{name} ({units[name]})" if units.get(name) else name
    return Heading(text, "0" if name in _NUMBERINGS else _number_format(values), width)


def _number_format(values: Sequence[Any]) -> str:
    numbers = [abs(value) for value in values if isinstance(value, int | float) and np.isfinite(value)]
    largest = max(numbers, default=0)
    if largest >= 1e4 or all(float(number).is_integer() for number in numbers):
        return WHOLE
    return AMOUNT if largest >= 1 else GENERAL


def _facts(record: Record, solution: Solution, data: Dataset) -> Iterator[tuple[Any, ...]]:
    problem, service, unit = solution.problem, record["service"], solution.problem.metric.unit_name or ""

    def figure(label: str, value: float | None, its_unit: str = "") -> tuple[Any, ...]:
        return label, (value, _number_format([value])), its_unit

    yield "Input", ", ".join(record["inputs"][:20])
    yield figure("Points", record["n_points"])
    yield figure("Rows skipped", record["n_skipped"])
    if solution.skipped_share:
        yield "Share of the weight skipped", (solution.skipped_share, SHARE)
    yield figure("Total weight", record["total_weight"], record["weight_column"] or "rows")
    yield "Distance", record["metric_label"], unit
    yield "Objective", problem.objective.title
    if solution.step is None:
        yield figure("Sites", solution.k)
        if problem.n_existing:
            yield figure("Existing sites that stay", solution.n_existing)
            yield figure("Sites closed", len(solution.closed))
            yield figure("New sites", solution.k - solution.n_existing)
        if problem.is_in_money:
            yield figure("Total cost", record["penalized_objective"], "money")
            for part, cost in solution.costs.items():
                if cost or part in ("transport", "sites"):
                    yield figure(f"Cost of {purpose(part, problem.objective)}", cost, "money")
            if (today := record["baseline"]) is not None:
                yield figure("Total cost today", today["penalized_objective"], "money")
                yield figure("Saving", today["saving"], "money")
        if solution.investments is not None:
            yield figure("Investment", record["investment"], "money")
        if solution.captured is not None:
            yield figure("Weight won", solution.captured)
        yield figure("Total distance", record["total_distance"], f"weight × {unit or 'distance'}")
        for key, label in _STATISTICS.items():
            yield figure(f"{label} distance", service[f"{key}_distance"], unit)
        shares = {level["distance"]: level["share"] for level in service["within"]}
        shares |= {} if record["covered"] is None else {problem.radius: record["covered"]}
        for limit, share in sorted(shares.items()):
            yield f"Demand within {limit:.10g} {unit}".strip(), (share, SHARE)
        if service["n_outliers"]:
            yield figure("Weight not served", service["outlier_weight"])
        if record["gap"] is not None:
            yield "Proven gap to the best plan", (record["gap"], "0.000%")
    yield from (("Warning", text) for text in record["warnings"])
    if record["command"]:
        yield "Command", shlex.join(record["command"])
    if solution.step is None and (n_rows := data.points.n_rows) > MOST_ROWS:
        whole = "the assignments file" if data.is_table else "labels.zarr"
        text = f"A sheet holds {MOST_ROWS:,} rows, so plan.xlsx has the first of the {n_rows:,}; "
        text += f"{whole} has all."
        note(text)
        yield "Note", text


def _add_assignments(sheets: Sheets, data: Dataset, solution: Solution, unit: str | None) -> None:
    rows = typed_rows(data, solution, MOST_ROWS)
    names, distance = rows.schema.names, rows.added[1]
    formats = dict.fromkeys(solution.columns, DEGREES if solution.is_geographic else GENERAL)
    headings = [Heading(name, formats.get(name, GENERAL), max(14, min(len(name) + 4, 40))) for name in names]
    number_format = AMOUNT if solution.levels.mean >= 1 else GENERAL
    headings[names.index(distance)] = Heading(distance + f" ({unit})" * bool(unit), number_format)
    plain_number = re.compile(rf"\s*[-+]?[0-9]+({re.escape(rows.decimal)}[0-9]*)?([eE][-+]?[0-9]+)?\s*")

    def as_number(cell: Any) -> Any:
        is_number = isinstance(cell, str) and plain_number.fullmatch(cell)
        return float(cell.replace(rows.decimal, ".")) if is_number else cell

    def values(name: str, cells: pa.Array) -> Iterable[Any]:
        """In a column that was read as numbers, the plain ones become such though other cells are text."""
        return map(as_number, cells.to_pylist()) if name in rows.numbers else cells.to_pylist()

    cells = (row for batch in rows.batches for row in zip(*map(values, names, batch), strict=True))
    sheets.add("Assignments", headings[:MOST_COLUMNS], islice(cells, MOST_ROWS))
