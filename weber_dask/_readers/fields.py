"""From the cells of a table's chosen columns to numbers, and the reason why a cell gives none."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Floats, Indices, Mask
from .._crs import convert, convert_xy, label_of, needs_conversion, system_of_srid
from .._engine.checks import LARGEST
from .._errors import option
from .._geo.shapes import Spots
from .angles import LATITUDE, LONGITUDE, pad_packed_longitudes
from .arrow_arrays import as_text, from_numpy, is_number_type, is_text_type, matches, to_floats
from .inference.decimal_marks import DecimalMarks
from .inference.vocabulary import meaning_of_o
from .layout import ColumnLayout, Field
from .point_cells import first_srid, spelled, split, srids_in
from .remarks import shown
from .table import Batch, TableFile, Wanted

_LONE_O = r"(^|[^A-Za-z])O([^A-Za-z]|$)"


class FieldValues(NamedTuple):
    """Each array has a row for each field and a column for each row of the batch."""

    values: Floats
    empty: Mask
    faulty: Mask
    points: Floats
    """A row for each row of the batch, with its coordinates in the layout's target system."""
    spots: Spots | None
    """What was found in a column of geometries."""


class FieldReader:
    """Reads the fields of a layout from the batches of one table."""

    def __init__(self, table: TableFile, layout: ColumnLayout, marks: DecimalMarks) -> None:
        self._table, self._layout, self._marks = table, layout, marks
        n_fields = len(layout.fields)
        self._letters, self._high = [""] * n_fields, np.full((n_fields, 1), LARGEST)
        if layout.geographic:
            self._letters[:2], self._high[:2, 0] = (LATITUDE, LONGITUDE), (90, 360)
        self._low = -self._high
        self._low[len(layout.coordinates) :] = 0

    def wanted(self) -> Wanted:
        """Learn the decimal marks from the head of all columns in use, before any is relied on."""
        fields = self._layout.fields
        if self._table.allows_gaps and len(head := self._table.head):
            for field, letters, cells in zip(fields, self._letters, self._cells(head)[0], strict=True):
                if not is_number_type(cells.type):
                    self._marks.survey(field.name, _stored_as_text(head, field, cells)[0], letters)
        marks = {field.column: self._marks.expected(field.name) for field in fields}
        sides = [field.hemisphere for field in fields if field.hemisphere]
        return Wanted(
            [*self._layout.columns, *sides], marks if all(field.part is None for field in fields) else None
        )

    def read(self, batch: Batch) -> FieldValues:
        columns, malformed, spots = self._cells(batch)
        values, empty = np.empty(malformed.shape), np.empty(malformed.shape, bool)
        for index, (field, cells) in enumerate(zip(self._layout.fields, columns, strict=True)):
            values[index], empty[index] = self.numbers(batch, field, cells, self._letters[index])
            if field.is_far_side or field.hemisphere:
                is_far = field.hemisphere is None or matches(
                    as_text(batch.column(field.hemisphere)), r"(?i)^\s*[SW]"
                )
                values[index] = np.where(is_far, -np.abs(values[index]), values[index])
        if self._layout.coordinates and self._layout.coordinates[0].geometry:
            self._unify_systems(batch, values)
        empty &= ~malformed & self._table.allows_gaps
        faulty, layout = ~((values >= self._low) & (values <= self._high) | empty), self._layout
        points = values[: len(layout.coordinates)].T
        if needs_conversion(layout.crs, layout.target):
            points = convert(points, layout.crs, layout.target)
            faulty[0] |= np.isnan(points[:, 0]) & ~(faulty | empty)[:2].any(axis=0)
        return FieldValues(values, empty, faulty, points, spots)

    def _unify_systems(self, batch: Batch, values: Floats) -> None:
        """Convert the geometries that name another system than the first. An unknown one gives NaN."""
        crs, fields = self._layout.crs, self._layout.coordinates[:2]
        srids = srids_in(batch.column(fields[0].column))
        if len(fields) < 2 or not srids.any():
            return
        axes = np.argsort([field.part or 0 for field in fields])
        for srid in set(np.unique(srids).tolist()) - {0}:
            cells, own = np.ix_(axes, srids == srid), system_of_srid(srid)
            if own and crs:
                values[cells] = convert_xy(values[cells].T, own, crs).T
            elif srid != first_srid(self._table.head.column(fields[0].column)):
                values[cells] = np.nan

    def numbers(self, batch: Batch, field: Field, cells: pa.Array, letters: str = "") -> tuple[Floats, Mask]:
        """One field's values, NaN where there is none, and which of its cells are empty."""
        if is_number_type(cells.type):
            return (values := to_floats(cells)), np.isnan(values)
        texts, rows = _stored_as_text(batch, field, cells)
        values, empty = np.full(len(batch), batch.exact.get(field.column, np.nan)), np.zeros(len(batch), bool)
        values[rows], empty[rows] = self._marks.read(field.name, texts, letters, batch.places[rows])
        return values, empty

    def _cells(self, batch: Batch) -> tuple[list[pa.Array], Mask, Spots | None]:
        """For each field, its cells, and which of them should hold a point but do not."""
        fields, columns = self._layout.fields, []
        malformed = np.zeros((len(fields), len(batch)), bool)
        points: dict[str, tuple[list[pa.Array], Spots]] = {}
        for index, field in enumerate(fields):
            cells = batch.column(field.column)
            if field.part is not None:
                if field.column not in points:
                    count = max(2, sum(other.column == field.column for other in fields))
                    points[field.column] = split(
                        cells, count, geometry=field.geometry, on_earth=self._layout.geographic
                    )
                cells, malformed[index] = points[field.column][0][field.part], points[field.column][1].bad
            columns.append(cells)
        if self._layout.geographic:
            if (side := meaning_of_o(fields[1].column)) and is_text_type(columns[1].type):
                columns[1] = pc.replace_substring_regex(as_text(columns[1]), _LONE_O, rf"\1{side}\2")
            columns[1] = pad_packed_longitudes(*columns[:2])
        return columns, malformed, next((spots for _, spots in points.values()), None)

    def faults(self, batch: Batch, found: FieldValues, rows: Indices) -> Iterator[tuple[str, str]]:
        """For each of some faulty rows, the column of its first fault, and what is wrong there."""
        texts: dict[str, list[str]] = {}
        for position, row in enumerate(rows):
            index = int(found.faulty[:, row].argmax())
            column = self._layout.fields[index].column
            if column not in texts:
                texts[column] = spelled(batch.column(column).take(from_numpy(rows))).to_pylist()
            text = texts[column][position].strip()
            if text or self._table.allows_gaps:
                yield column, f"{shown(text)} {self._fault(index, text, found.values[:, row])}"
            else:
                yield column, "the value is NaN. An array must have a number in every place."

    def _fault(self, index: int, text: str, values: Floats) -> str:
        field, value = self._layout.fields[index], values[index]
        if np.isnan(value) and self._letters[index] == LONGITUDE and re.search(_LONE_O, text):
            return "is not a number. O is east in some languages and west in others, so write E or W."
        if np.isnan(value) and field.geometry and text.upper().startswith("SRID="):
            return "is not a point, or has an SRID that cannot be converted to that of the first row."
        if np.isnan(value):
            return "is not a number." if field.part is None else "is not a point."
        if abs(value) > LARGEST:
            return "is infinite or too large."
        if index >= len(self._layout.coordinates):
            return f"is a negative {'weight' if field == self._layout.weight else 'load'}."
        if abs(value) <= self._high[index, 0]:
            systems = (label_of(str(crs)) for crs in (self._layout.crs, self._layout.target))
            return "is no place that can be converted from {} to {}.".format(*systems)
        what = ("latitude, outside -90 to 90", "longitude, outside -360 to 360")[index]
        if re.fullmatch(r"-?9{2,}(\.9+)?", f"{value:.12g}"):
            hint = "If it stands for a missing value, empty the cell, and the row is skipped."
        elif abs(values[0]) <= 360 and abs(values[1]) <= 90:
            hint = "Are latitude and longitude swapped?"
        else:
            hint = (
                "Is a decimal mark missing? Degrees and minutes that run together need their letter, as in "
                "401500N. Coordinates in metres need other names, such as x and y, or their "
                f"{option('crs')}."
            )
        return f"{'is' if field.part is None else 'has'} an impossible {what}. {hint}"


def _stored_as_text(batch: Batch, field: Field, cells: pa.Array) -> tuple[pa.Array, Mask | slice]:
    """The cells that the file stores as text, and their rows. Only those can be ambiguous."""
    if field.part is not None or field.column not in batch.exact:
        return as_text(cells), slice(None)
    rows = np.isnan(batch.exact[field.column])
    return as_text(cells).filter(from_numpy(rows)), rows
