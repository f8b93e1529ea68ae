"""From a table's cells to checked points. A row that is no point is skipped or refused."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .._arrays import Floats, Mask
from .._engine.checks import LARGEST
from .._errors import InputError, option
from .arrow_arrays import as_text, from_numpy, is_number_type, matches, to_floats, whole
from .inference.decimal_marks import DecimalMarks
from .inference.totals import TotalsFinder
from .layout import ColumnLayout, Field
from .numbers import LATITUDE, LONGITUDE
from .options import ReadOptions
from .point_cells import spelled, split
from .remarks import Finding, Remarks, shown
from .table import Batch, TableFile, Wanted

SKIPPED = Finding(
    "Skipped {rows} with an empty coordinate or weight ({places}). {option} makes this an error.",
    option=("strict", True),
)
TOTALS = Finding("Skipped {rows} of totals ({places}).")
PERHAPS_TOTALS = Finding("Kept {rows} that may be totals ({places}). Remove any that is no point.")
ORIGIN = Finding(
    "There are {rows} at latitude 0, longitude 0 ({places}). Geocoders put failed addresses there, in the "
    "Atlantic; they count as points unless you empty their coordinates or set {option}.",
    option=("outlier_distance", None),
)
_CAREFUL_BATCHES = 2
"""So many batches, and the last, have all columns parsed to look for totals. If one is found, all do."""


class PointBatch(NamedTuple):
    points: Floats
    weights: Floats | None
    skipped: Mask


class _Numbers(NamedTuple):
    """Each array has a row for each field and a column for each row of the batch."""

    values: Floats
    empty: Mask
    faulty: Mask


class RowReader:
    """Reads one table once. Afterwards, `marks` knows its decimal mark."""

    def __init__(
        self, table: TableFile, layout: ColumnLayout, options: ReadOptions, remarks: Remarks
    ) -> None:
        self._table, self._layout, self._strict, self._remarks = table, layout, options.strict, remarks
        self.marks = DecimalMarks(table, options, remarks)
        d, n_fields = len(layout.coordinates), len(layout.fields)
        self._totals = TotalsFinder(d, n_fields)
        self._letters = [*((LATITUDE, LONGITUDE) if layout.geographic else [""] * d), ""]
        self._high = np.full((n_fields, 1), LARGEST)
        if layout.geographic:
            self._high[:2, 0] = 90, 360
        self._low = -self._high
        self._low[d:] = 0
        self._at_origin: list[int] = []
        self._origin_reported = False

    def read(self, *, all_columns: bool = False) -> Iterator[tuple[Batch, PointBatch]]:
        wanted = self._wanted()
        batches = self._table.batches(None if all_columns else wanted, self._remarks)
        batch, index = next(batches, None), 0
        while batch is not None:
            following = next(batches, None)
            careful = index < _CAREFUL_BATCHES or following is None or self._totals.found
            yield self._rows(batch, careful, last=following is None)
            batch, index = following, index + 1

    def _wanted(self) -> Wanted:
        """Learn the decimal marks from the head of all columns in use, before any is relied on."""
        layout, plain = self._layout, True
        if self._table.allows_gaps and len(head := self._table.head):
            for field, letters, (cells, _) in zip(
                layout.fields, self._letters, self._cells(head), strict=False
            ):
                plain &= field.part is None
                if not is_number_type(cells.type):
                    self.marks.survey(field.name, self._typed_text(head, field, cells)[0], letters)
        marks = {field.column: self.marks.expected(field.name) for field in layout.fields}
        return Wanted(layout.columns, marks if plain else None)

    def _rows(self, batch: Batch, careful: bool, *, last: bool) -> tuple[Batch, PointBatch]:
        numbers = None if careful and batch.in_full else self._numbers(batch)
        if numbers is None or (batch.in_full and self._needs_places(numbers)):
            batch = batch.in_full() if batch.in_full else batch
            numbers = self._numbers(batch)
        values, d = numbers.values, len(self._layout.coordinates)
        faulty, skipped = numbers.faulty.any(axis=0), numbers.empty.any(axis=0)
        if last and faulty.any():
            footnotes = self._footnotes(batch, numbers)
            faulty &= ~footnotes
            numbers.faulty[:, footnotes] = False
        totals = np.zeros(len(batch), bool)
        if not batch.in_full and self._table.assignments != "none":
            totals, doubtful = self._totals.find(batch, values, np.asarray(~(faulty | skipped)), last=last)
            self._report(PERHAPS_TOTALS, batch, doubtful)
        else:
            self._totals.add(values[:, ~skipped] if skipped.any() else values)
        if (refused := (faulty | skipped | totals) if self._strict else (faulty & ~totals)).any():
            raise self._refusal(batch, numbers, int(refused.argmax()), totals)
        self._report(TOTALS, batch, totals)
        self._report(SKIPPED, batch, skipped & ~totals)
        skipped |= totals
        if self._layout.geographic:
            self._watch_origin(batch, (values[0] == 0) & (values[1] == 0) & ~skipped)
        return batch, PointBatch(values[:d].T, values[d] if self._layout.weight else None, skipped)

    def _footnotes(self, batch: Batch, numbers: _Numbers) -> Mask:
        """The rows below the last point that have a few words in the first column, and no number."""
        first = self._layout.fields[int(numbers.faulty.any(axis=1).argmax())].column

        if first != self._table.names[0] or len(numbers.empty) < 2:
            return np.zeros(len(batch), bool)
        below = np.logical_and.accumulate(np.isnan(numbers.values[:, ::-1]).all(axis=0))[::-1]
        blank = numbers.empty.sum(axis=0) == len(numbers.empty) - 1
        return np.asarray(blank & below & matches(spelled(batch.cells[first]), r"\S \pL|\pL:? \S"))

    def _report(self, finding: Finding, batch: Batch, rows: Mask) -> None:
        self._table.report(self._remarks, finding, batch.places[rows])

    def _watch_origin(self, batch: Batch, rows: Mask) -> None:
        """Report rows at (0, 0) once there are two of them: a single one may be a real place."""
        self._at_origin += batch.places[rows].tolist()
        if len(self._at_origin) > 1 or self._origin_reported:
            self._table.report(self._remarks, ORIGIN, self._at_origin)
            self._at_origin, self._origin_reported = [], True

    def _needs_places(self, numbers: _Numbers) -> bool:
        if numbers.faulty.any():
            return True
        if numbers.empty.any() and (self._strict or self._remarks.wants_places(SKIPPED)):
            return True
        watching = self._layout.geographic and self._remarks.wants_places(ORIGIN)
        return watching and bool(((numbers.values[0] == 0) & (numbers.values[1] == 0)).any())

    def _cells(self, batch: Batch) -> Iterator[tuple[pa.Array, Mask | None]]:
        """For each field, its cells, and which of them should hold a point but do not."""
        parts: dict[str, tuple[list[pa.Array], Mask]] = {}
        for field in self._layout.fields:
            cells = whole(batch.cells[field.column] if field.column in batch.cells else pa.nulls(len(batch)))
            if field.part is None:
                yield cells, None
                continue
            if field.column not in parts:
                count = max(2, sum(other.column == field.column for other in self._layout.fields))
                parts[field.column] = split(cells, count, geometry=field.geometry)
            yield parts[field.column][0][field.part], parts[field.column][1]

    def _typed_text(self, batch: Batch, field: Field, cells: pa.Array) -> tuple[pa.Array, Mask | slice]:
        """The cells that the file stores as text, and their rows. Only those can be ambiguous."""
        if field.part is not None or field.column not in batch.exact:
            return as_text(cells), slice(None)
        rows = np.isnan(batch.exact[field.column])
        return as_text(cells).filter(from_numpy(rows)), rows

    def _numbers(self, batch: Batch) -> _Numbers:
        fields = self._layout.fields
        values, empty = np.empty((len(fields), len(batch))), np.zeros((len(fields), len(batch)), bool)
        for index, (field, (cells, malformed)) in enumerate(zip(fields, self._cells(batch), strict=True)):
            if is_number_type(cells.type):
                values[index] = to_floats(cells)
                empty[index] = np.isnan(values[index])
            else:
                texts, rows = self._typed_text(batch, field, cells)
                values[index] = batch.exact.get(field.column, np.nan)
                values[index, rows], empty[index, rows] = self.marks.read(
                    field.name, texts, self._letters[index], batch.places[rows]
                )
            if malformed is not None:
                empty[index] &= ~malformed
        if not self._table.allows_gaps:
            empty[:] = False
        return _Numbers(values, empty, ~((values >= self._low) & (values <= self._high) | empty))

    def _refusal(self, batch: Batch, numbers: _Numbers, row: int, totals: Mask) -> InputError:
        place = self._table.place(batch.places[row])
        strict = option("strict", True)
        if totals[row]:
            message = f"{place}, is a row of totals. Remove it, or leave out {strict} to skip it."
            return InputError(message, parameter="strict")
        faults = numbers.faulty[:, row]
        index = int((faults if faults.any() else numbers.empty[:, row]).argmax())
        field, value = self._layout.fields[index], numbers.values[index, row]
        cell = batch.cells[field.column].slice(row, 1) if field.column in batch.cells else pa.nulls(1)
        text = spelled(cell)[0].as_py().strip()
        place = f"{place}, column {shown(field.column)}"
        if not faults.any():
            return InputError(
                f"{place}, is empty. Without {strict}, such rows are skipped.", parameter="strict"
            )
        if np.isnan(value) and field.part is None and is_number_type(cell.type):
            return InputError(f"{place}, is NaN. An array must have a number in every place.")
        return InputError(f"{place}: {shown(text)} {self._fault(index, numbers.values[:, row])}")

    def _fault(self, index: int, values: Floats) -> str:
        field, value = self._layout.fields[index], values[index]
        if np.isnan(value):
            return "is not a number." if field.part is None else "is not a point."
        if abs(value) > LARGEST:
            return "is infinite or too large."
        if field is self._layout.weight:
            return "is a negative weight."
        what = ("latitude, outside -90 to 90", "longitude, outside -360 to 360")[index]
        if re.fullmatch(r"-?9{2,}(\.9+)?", f"{value:.12g}"):
            hint = "If it stands for a missing value, empty the cell, and the row is skipped."
        elif abs(values[0]) <= 360 and abs(values[1]) <= 90:
            hint = "Are latitude and longitude swapped?"
        else:
            hint = "Is a decimal mark missing? Coordinates in metres need other names, such as x and y."
        return f"{'is' if field.part is None else 'has'} an impossible {what}. {hint}"
