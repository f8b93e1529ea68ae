"""plan.xlsx: the summary, the sites and the assignments."""

import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..._model.solution import Solution
from ..._progress import note
from ..._readers.dataset import Dataset
from ..record import record_of, sweep_record
from ..summary import Record
from ..tables import center_columns, closed_columns, cost_by_k_columns, flow_columns
from .export import Contents, Export, typed_rows
from .sheets import AMOUNT, DEGREES, GENERAL, MOST_COLUMNS, MOST_ROWS, SHARE, WHOLE, SheetHeading, Sheets

_SHARES = ("utilisation", "share", "covered", "gap")
_NUMBERINGS = ("center", "row", "k")
_DISTANCES = ("distance", "mean_distance", "max_distance")


def _write(path: Path, contents: Contents) -> None:
    import xlsxwriter

    last = contents.solutions[-1]
    records, unit = [record_of(solution) for solution in contents.solutions], last.problem.metric.unit_name
    remarks = _left_out(contents)
    settings = {"constant_memory": True, "tmpdir": str(path.parent), "use_zip64": True}
    with xlsxwriter.Workbook(str(path), settings) as workbook:
        sheets = Sheets(workbook)

        def add(title: str, columns: Mapping[str, Any]) -> None:
            values = [np.asarray(column, dtype=object).tolist() for column in columns.values()]
            headings = [_heading(name, own, last) for name, own in zip(columns, values, strict=True)]
            sheets.add(title, headings[:MOST_COLUMNS], islice(zip(*values, strict=True), MOST_ROWS))

        facts = [*_facts(records[-1], last, contents.is_sweep), *(("Note", text) for text in remarks)]
        sheets.add(
            "Summary",
            [
                SheetHeading("Figure", width=34),
                SheetHeading("Value", width=22),
                SheetHeading("Unit", width=24),
            ],
            facts,
            filters=False,
        )
        if contents.is_sweep:
            add("Cost by k", cost_by_k_columns(sweep_record(contents.solutions)))
            add("Sites", _stacked(contents.solutions, records))
            return
        add("Sites", center_columns(records[0]))
        if len(last.closed):
            add("Closed", closed_columns(records[0]))
        _add_assignments(sheets, contents.data, last, unit)
        if len(last.assignment.flows[0]):
            add("Shared points", flow_columns(last.assignment))


WORKBOOK = Export("xlsx", "xlsxwriter", "excel", _write)


def _left_out(contents: Contents) -> list[str]:
    n_rows = contents.data.points.n_rows
    if contents.is_sweep or n_rows <= MOST_ROWS:
        return []
    whole = "the assignments file" if contents.data.is_table else "labels.zarr"
    note(
        text
        := f"A sheet holds {MOST_ROWS:,} rows, so plan.xlsx has the first of the {n_rows:,}; {whole} has all."
    )
    return [text]


def _heading(name: str, values: Sequence[Any], solution: Solution) -> SheetHeading:
    """One of our own columns, with its unit and a format that suits its numbers."""
    unit = solution.problem.metric.unit_name
    units = dict.fromkeys(_DISTANCES, unit) | dict.fromkeys(
        ("cost", "total_distance"), f"weight × {unit or 'distance'}"
    )
    width = min(max(14, *(len(value) + 2 for value in values[:1000] if isinstance(value, str)), 0), 40)
    if name in ("latitude", "longitude"):
        return SheetHeading(name, DEGREES)
    if name in solution.columns:
        return SheetHeading(name, DEGREES if solution.is_geographic else GENERAL)
    if name in _SHARES or name.startswith("within_"):
        return SheetHeading(name, SHARE)
    text = f"{name} ({units[name]})" if units.get(name) else name
    return SheetHeading(text, "0" if name in _NUMBERINGS else _number_format(values), width)


def _number_format(values: Sequence[Any]) -> str:
    numbers = [abs(value) for value in values if isinstance(value, int | float) and np.isfinite(value)]
    largest = max(numbers, default=0)
    if largest >= 1e4 or all(float(number).is_integer() for number in numbers):
        return WHOLE
    return AMOUNT if largest >= 1 else GENERAL


def _stacked(solutions: Sequence[Solution], records: Sequence[Record]) -> dict[str, list[Any]]:
    """The sites of every k, one plan under another."""
    tables = [center_columns(record) for record in records]
    stacked: dict[str, list[Any]] = {"k": [s.problem.count.n_clusters for s in solutions for _ in range(s.k)]}
    for name in dict.fromkeys(name for table in reversed(tables) for name in table):
        parts = (table.get(name, [None] * own.k) for table, own in zip(tables, solutions, strict=True))
        stacked[f"site_{name}" if name == "k" else name] = [
            v for part in parts for v in np.asarray(part, dtype=object)
        ]
    return stacked


def _facts(record: Record, solution: Solution, is_sweep: bool) -> Iterator[tuple[Any, ...]]:
    problem, service, unit = solution.problem, record["service"], solution.problem.metric.unit_name or ""

    def figure(label: str, value: float | None, its_unit: str = "") -> tuple[Any, ...]:
        return label, (value, _number_format([value])), its_unit

    yield "Input", ", ".join(record["inputs"][:20])
    yield figure("Points", record["n_points"])
    yield figure("Rows skipped", record["n_skipped"])
    yield figure("Total weight", record["total_weight"], record["weight_column"] or "rows")
    yield "Distance", record["metric_label"], unit
    yield "Objective", problem.objective.title
    if not is_sweep:
        yield figure("Sites", solution.k)
        if problem.n_existing:
            yield figure("Existing sites that stay", solution.n_existing)
            yield figure("Sites closed", len(solution.closed))
            yield figure("New sites", solution.k - solution.n_existing)
        if problem.is_in_money:
            yield figure("Total cost", record["penalized_objective"], "money")
            yield figure("Cost of transport", record["transport_cost"], "money")
            yield figure("Cost of sites", record["site_cost"], "money")
        yield figure("Total distance", record["total_distance"], f"weight × {unit or 'distance'}")
        for label, key in (
            ("Mean", "mean"),
            ("Median", "median"),
            ("90th percentile of", "p90"),
            ("Greatest", "max"),
        ):
            yield figure(f"{label} distance", service[f"{key}_distance"], unit)
        shares = {level["distance"]: level["share"] for level in service["within"]}
        shares |= {} if record["covered"] is None else {problem.objective.radius: record["covered"]}
        for limit, share in sorted(shares.items()):
            yield f"Demand within {limit:.10g} {unit}".strip(), (share, SHARE)
        if service["n_outliers"]:
            yield figure("Weight not served", service["outlier_weight"])
        if record["gap"] is not None:
            yield "Proven gap to the best plan", (record["gap"], "0.000%")
    yield from (("Warning", text) for text in record["warnings"])
    if record["command"]:
        yield "Command", shlex.join(record["command"])


def _add_assignments(sheets: Sheets, data: Dataset, solution: Solution, unit: str | None) -> None:
    rows = typed_rows(data, solution, MOST_ROWS)
    formats = dict.fromkeys(solution.columns, DEGREES if solution.is_geographic else GENERAL)
    headings = [
        SheetHeading(name, formats.get(name, GENERAL), max(14, min(len(name) + 4, 40)))
        for name in rows.schema.names
    ]
    at = rows.schema.names.index(rows.added[1])
    headings[at] = SheetHeading(
        rows.added[1] + f" ({unit})" * bool(unit), AMOUNT if solution.levels.mean >= 1 else GENERAL
    )

    def cells() -> Iterator[tuple[Any, ...]]:
        for batch in rows.batches:
            columns = [
                _values(own, rows.decimal if name in rows.numbers else None)
                for name, own in zip(rows.schema.names, batch, strict=True)
            ]
            yield from zip(*columns, strict=True)

    sheets.add("Assignments", headings[:MOST_COLUMNS], islice(cells(), MOST_ROWS))


def _values(cells: pa.Array, decimal: str | None) -> list[Any]:
    """A column's cells. With a decimal mark, it was read as numbers, so its plain numbers become such."""
    values = cells.to_pylist()
    return (
        values
        if decimal is None
        else [_number(text, decimal) if isinstance(text, str) else text for text in values]
    )


def _number(text: str, decimal: str) -> float | str:
    plain = re.fullmatch(rf"\s*[-+]?[0-9]+({re.escape(decimal)}[0-9]*)?([eE][-+]?[0-9]+)?\s*", text)
    return float(text.replace(decimal, ".")) if plain else text
