"""From the cells of a table's chosen columns to numbers, and the reason why a cell gives none."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Floats, Indices, Mask
from .._crs import convert, convert_xy, label_of, needs_conversion, system_of_srid
from .._engine.checks import LARGEST
from .._errors import InputError, option
from .._geo.shapes import Spots
from .arrow_arrays import as_text, contents, from_numpy, is_number_type, is_text_type, matches, to_floats
from .inference.vocabulary import meaning_of_o
from .numbers import LATITUDE, LONGITUDE, Reading, is_number, pad_packed_longitudes, read_numbers
from .options import ReadOptions
from .point_cells import first_srid, spelled, split, srids_in
from .remarks import Remarks, shown
from .table import Batch, ColumnLayout, Field, TableFile, Wanted

# JOINED Which mark is the decimal one. Most numbers show it; for 1,234 the rest of the file has to.
_POINTED = re.compile(r"-?[0-9]+\.([0-9]{1,2}|[0-9]{4,})")
_WORDS = {".": "point", ",": "comma"}


class KnownMarks(NamedTuple):
    """What some rows of a table have shown, for whoever reads later rows."""

    seen: dict[str, set[str]]
    assumed: dict[str, str]
    elsewhere: set[str]

    @property
    def in_use(self) -> set[str]:
        return set(self.assumed.values()).union(*self.seen.values())


class DecimalMarks:
    """Reads the text columns of one table as numbers, and remembers which decimal marks each has shown."""

    def __init__(self, table: TableFile, options: ReadOptions, remarks: Remarks) -> None:
        self._table, self._given, self._remarks = table, options.decimal, remarks
        self._seen: dict[str, set[str]] = defaultdict(set)
        self._seen_in_use: set[str] = set()
        self._assumed: dict[str, str] = {}

    @property
    def decimal(self) -> str:
        """The mark to write numbers in, beside this table's own."""
        if not self._table.has_dialect:
            return "."
        seen = self._seen_in_use or set(self._assumed.values())
        if not seen and self._table.delimiter != ",":
            seen = self._seen_elsewhere
        return self._given or ("," if seen == {","} else ".")

    @property
    def known(self) -> KnownMarks:
        return KnownMarks(dict(self._seen), self._assumed, self._seen_elsewhere)

    def carry_on(self, known: KnownMarks) -> None:
        self._seen |= {column: set(marks) for column, marks in known.seen.items()}
        self._seen_in_use = set().union(*known.seen.values())
        self._assumed, self._seen_elsewhere = dict(known.assumed), known.elsewhere

    def expected(self, column: str) -> str:
        """The mark with which a plain parser may read a column, or "" if only whole numbers are safe."""
        seen = self._seen[column]
        if self._given:
            return self._given if seen <= {self._given} else ""
        if len(seen) == 1:
            return min(seen)
        if column in self._assumed or seen:
            return self._assumed.get(column, "")
        return "." if self._table.delimiter == "," and "," not in self._seen_in_use else ""

    def survey(self, column: str, texts: pa.Array, letters: str) -> Reading:
        """Read a column both ways, and learn from the cells that can be read only one way."""
        seen = self._seen[column]
        if "," not in seen and self._given != "," and (values := _plain(texts)) is not None:
            if not seen and _shows_point(texts):
                seen.add(".")
                self._seen_in_use.add(".")
            if seen or b"." not in contents(texts)[0].tobytes():
                return Reading(values, values, np.isnan(values))
        point, comma, empty = read_numbers(texts, letters)
        if letters:  # Degrees are below 1,000, so of two readings the smaller is right.
            comma[np.abs(point) < np.abs(comma)] = np.nan
            point[np.abs(comma) < np.abs(point)] = np.nan
        self._seen[column] |= _shown_marks(point, comma)
        self._seen_in_use |= self._seen[column]
        return Reading(point, comma, empty)

    def read(self, column: str, texts: pa.Array, letters: str, places: Indices) -> tuple[Floats, Mask]:
        """The values, NaN where there is none, and which cells are empty."""
        point, comma, empty = self.survey(column, texts, letters)
        seen = self._seen[column]
        if column in self._assumed and seen - {self._assumed[column]}:
            raise InputError(
                f"{self._table.name}, column {shown(column)}: numbers such as 1,234 or 1.234 were read with "
                f"a decimal {_WORDS[self._assumed[column]]}, but later rows use the other mark. "
                f"Say which is meant with {option('decimal', '.')} or {option('decimal', ',')}",
                parameter="decimal",
            )
        if len(seen) > 1:
            self._remarks.warn(
                f"{self._table.name}, column {shown(column)}, mixes decimal points and decimal commas. "
                "Each number was read with its own mark."
            )
        values = np.where(np.isnan(point), comma, point)
        doubtful = np.flatnonzero((point < comma) | (point > comma))
        if len(doubtful):
            row = doubtful[0]
            text = texts[int(row)].as_py().strip()
            uniform = len(doubtful) == np.count_nonzero(~np.isnan(values))
            mark = self._given or self._settle(column, text, places[row], uniform)
            if mark is None:
                raise InputError(
                    f"{self._table.place(places[row])}, column {shown(column)}: {shown(text)} is ambiguous. "
                    f"Use {option('decimal', '.')} if it means {point[row]:.15g}, or "
                    f"{option('decimal', ',')} if it means {comma[row]:.15g}.",
                    parameter="decimal",
                )
            values[doubtful] = (point if mark == "." else comma)[doubtful]
        return values, empty

    def _settle(self, column: str, text: str, place: int, uniform: bool) -> str | None:
        """The mark for a column's doubtful numbers, of which `text` is one. None if only the user can say."""
        if own := self._seen[column]:
            return min(own) if len(own) == 1 else None
        if column in self._assumed:
            return self._assumed[column]
        delimiter, seen = self._table.delimiter, self._seen_in_use
        if not seen and ("," in text or delimiter != ","):
            seen = self._seen_elsewhere
        # Semicolons suggest a country with decimal commas, where 1.234 among whole numbers may mean 1234.
        usual = delimiter != ";" or (uniform and bool(seen))
        if "," not in text and usual and seen <= {"."}:
            return self._assumed.setdefault(column, ".")
        if len(seen) == 1:
            mark, reason = min(seen), "as in the other columns"
        elif "," not in text and uniform:
            # If the point grouped thousands, some numbers would have no point (999) or two (1.000.000).
            mark, reason = ".", "as every number has three decimals"
        else:
            return None
        say = self._remarks.warn if delimiter == ";" and mark == "." else self._remarks.note
        say(
            f"{self._table.place(place)}, column {shown(column)}: {shown(text)} could be read two ways. "
            f"The decimal mark was taken to be a {_WORDS[mark]}, {reason}; {option('decimal')} sets it."
        )
        return self._assumed.setdefault(column, mark)

    @cached_property
    def _seen_elsewhere(self) -> set[str]:
        """The marks shown at the head of the number columns that are not in use."""
        seen: set[str] = set()
        for name, cells in list(self._table.head.cells.items())[:200]:
            if name not in self._seen and is_text_type(cells.type) and name not in self._table.head.exact:
                texts = cells.cast(pa.string()).slice(0, 1000).drop_null()
                if all(is_number(text) for text in texts.slice(0, 20).to_pylist() if text.strip()):
                    seen |= _shown_marks(*read_numbers(texts)[:2])
        return seen


def _shown_marks(point: Floats, comma: Floats) -> set[str]:
    no_point, no_comma = np.isnan(point), np.isnan(comma)
    return {mark for mark, only in ((".", no_comma & ~no_point), (",", no_point & ~no_comma)) if only.any()}


def _shows_point(texts: pa.Array) -> bool:
    """Whether one of the first few plain numbers has a point that cannot be a separator of thousands."""
    return any(_POINTED.fullmatch(text) for text in texts.slice(0, 10).to_pylist())


def _plain(texts: pa.Array) -> Floats | None:
    """The column's values, if Arrow alone can read all that are not blank."""
    filled = np.diff(contents(texts)[1]) > 0
    values = np.full(len(texts), np.nan)
    try:
        values[filled] = to_floats(
            pc.cast(texts if filled.all() else texts.filter(from_numpy(filled)), pa.float64())
        )
    except pa.ArrowInvalid:
        return None
    return values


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
