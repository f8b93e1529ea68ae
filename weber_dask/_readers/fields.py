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
from .arrow_arrays import (
    as_text,
    contents,
    id_texts,
    is_number_type,
    is_text_type,
    matches,
    text_array,
    to_floats,
)
from .inference.vocabulary import meaning_of_o
from .numbers import LATITUDE, LONGITUDE, Reading, is_number, pad_packed_longitudes, read_numbers
from .point_cells import first_srid, spelled, split, srids_in
from .remarks import Remarks, shown
from .table import Batch, ColumnLayout, Field, TableFile, Wanted

_LONE_O = r"(^|[^A-Za-z])O([^A-Za-z]|$)"
_POINTED = re.compile(r"-?[0-9]+\.([0-9]{1,2}|[0-9]{4,})")
"""A number whose point cannot be a separator of thousands."""
_WORDS = {".": "point", ",": "comma"}


class FieldValues(NamedTuple):
    """Each array has a row for each field and a column for each row of the batch."""

    values: Floats
    empty: Mask
    faulty: Mask
    points: Floats
    """A row for each row of the batch, with its coordinates in the layout's target system."""
    at_origin: Mask
    """The rows of the batch that are at (0, 0), if that stands for an unknown place."""
    spots: Spots | None
    """What was found in a column of geometries."""


class FieldReader:
    """Reads the numbers of one table, whatever its role: the fields of a layout, and any other column."""

    def __init__(
        self, table: TableFile, layout: ColumnLayout, remarks: Remarks, known: "KnownMarks | None" = None
    ) -> None:
        self._table, self._layout, self.marks = table, layout, DecimalMarks(table, remarks, known)
        n_fields = len(layout.fields)
        self._letters, self._high = [""] * n_fields, np.full((n_fields, 1), LARGEST)
        if layout.geographic:
            self._letters[:2], self._high[:2, 0] = (LATITUDE, LONGITUDE), (90, 360)
        self._low = -self._high
        self._low[len(layout.coordinates) :] = 0
        # The decimal marks are learnt from the head of all columns in use, before any is relied on.
        if known is None and table.allows_gaps and len(head := table.head):
            for field, letters, cells in zip(layout.fields, self._letters, self._cells(head)[0], strict=True):
                if not (is_number_type(cells.type) or field.node_names):
                    self.marks.survey(field.name, _stored_as_text(head, field, cells)[0], letters)

    def wanted(self, texts: list[str]) -> Wanted:
        """The layout's columns, and some that are read as `texts`."""
        layout = self._layout
        numbers = [*layout.columns, *(field.hemisphere for field in layout.fields if field.hemisphere)]
        marks = {field.column: self.marks.expected(field.name) for field in layout.fields}
        are_plain = not (layout.has_parts or layout.node_names) and set(texts).isdisjoint(numbers)
        return Wanted(list(dict.fromkeys([*numbers, *texts])), marks if are_plain else None)

    def read(self, batch: Batch) -> FieldValues:
        layout, (columns, malformed, spots) = self._layout, self._cells(batch)
        values, empty = np.empty(malformed.shape), np.empty(malformed.shape, bool)
        for index, (field, cells) in enumerate(zip(layout.fields, columns, strict=True)):
            values[index], empty[index] = self._numbers(batch, field, cells, self._letters[index])
            if field.hemisphere:
                is_far = matches(as_text(batch.column(field.hemisphere)), r"(?i)^\s*[SW]")
                values[index, is_far] = -np.abs(values[index, is_far])
            elif field.is_far_side:
                values[index] = -np.abs(values[index])
        if len(layout.coordinates) > 1 and layout.coordinates[0].geometry:
            self._unify_systems(batch, values)
        empty &= ~malformed & self._table.allows_gaps
        faulty = ~((values >= self._low) & (values <= self._high) | empty)
        points = values[: len(layout.coordinates)].T
        if needs_conversion(layout.crs, layout.target):
            points = convert(points, layout.crs, layout.target)
            faulty[0] |= np.isnan(points[:, 0]) & ~(faulty | empty)[:2].any(axis=0)
        at_origin = np.zeros(len(batch), bool)
        if layout.origin_is_stray:
            at_origin |= (values[0] == 0) & (values[1] == 0)
        return FieldValues(values, empty, faulty, points, at_origin, spots)

    def amounts(self, batch: Batch, column: str, infinite: str) -> tuple[Floats, Mask]:
        """Any column's values, NaN where there is none, and its empty cells. `infinite` is a pattern."""
        self._table.require_calculated(batch, [column])
        cells = batch.column(column)
        values, empty = self._numbers(batch, Field(column, column), cells, "")
        if (np.isnan(values) & ~empty).any():
            values = np.where(matches(spelled(cells), infinite), np.inf, values)
        return values, empty

    def _numbers(self, batch: Batch, field: Field, cells: pa.Array, letters: str) -> tuple[Floats, Mask]:
        if field.node_names:
            names = id_texts(cells)
            return to_floats(pc.index_in(names, self._node_names)), matches(names, "^$")
        if is_number_type(cells.type):
            return (values := to_floats(cells)), np.isnan(values)
        texts, rows = _stored_as_text(batch, field, cells)
        values, empty = np.full(len(batch), batch.exact.get(field.column, np.nan)), np.zeros(len(batch), bool)
        values[rows], empty[rows] = self.marks.read(field.name, texts, letters, batch.places[rows])
        return values, empty

    @cached_property
    def _node_names(self) -> pa.Array:
        return text_array(self._layout.node_names)

    def _cells(self, batch: Batch) -> tuple[list[pa.Array], Mask, Spots | None]:
        """For each field, its cells, and which of them should hold a point but do not."""
        fields, columns, on_earth = self._layout.fields, [], self._layout.geographic
        malformed = np.zeros((len(fields), len(batch)), bool)
        points: dict[str, tuple[list[pa.Array], Spots]] = {}
        for index, field in enumerate(fields):
            cells = batch.column(field.column)
            if field.part is not None:
                if field.column not in points:
                    count = max(2, sum(other.column == field.column for other in fields))
                    points[field.column] = split(cells, count, geometry=field.geometry, on_earth=on_earth)
                cells, malformed[index] = points[field.column][0][field.part], points[field.column][1].bad
            columns.append(cells)
        if on_earth:
            if (side := meaning_of_o(fields[1].column)) and is_text_type(columns[1].type):
                columns[1] = pc.replace_substring_regex(as_text(columns[1]), _LONE_O, rf"\1{side}\2")
            columns[1] = pad_packed_longitudes(*columns[:2])
        return columns, malformed, next((spots for _, spots in points.values()), None)

    def _unify_systems(self, batch: Batch, values: Floats) -> None:
        """Convert the geometries that name another system than the first. An unknown one gives NaN."""
        crs, fields = self._layout.crs, self._layout.coordinates[:2]
        srids, axes = srids_in(batch.column(fields[0].column)), np.argsort([own.part or 0 for own in fields])
        for srid in np.unique(srids[srids > 0]).tolist():
            cells, own = np.ix_(axes, srids == srid), system_of_srid(srid)
            if own and crs:
                values[cells] = convert_xy(values[cells].T, own, crs).T
            elif srid != first_srid(self._table.head.column(fields[0].column)):
                values[cells] = np.nan

    def faults(self, batch: Batch, found: FieldValues, rows: Indices) -> Iterator[tuple[int, str]]:
        """Each of some faulty rows, with the column of its first fault and what is wrong there."""
        texts: dict[str, list[str]] = {}
        for position, row in enumerate(rows.tolist()):
            index = int(found.faulty[:, row].argmax())
            column = self._layout.fields[index].column
            if column not in texts:
                texts[column] = spelled(batch.column(column).take(rows)).to_pylist()
            text = texts[column][position].strip()
            if text or self._table.allows_gaps:
                fault = f"{shown(text)} {self._fault(index, text, found.values[:, row])}"
            else:
                fault = "the value is NaN. An array must have a number in every place."
            yield row, f"column {shown(column)}: {fault}"

    def _fault(self, index: int, text: str, values: Floats) -> str:
        field, value = self._layout.fields[index], values[index]
        if field.node_names:
            return "is on no edge."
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
                f"401500N. Coordinates in metres need other names, such as x and y, or their {option('crs')}."
            )
        return f"{'is' if field.part is None else 'has'} an impossible {what}. {hint}"


def _stored_as_text(batch: Batch, field: Field, cells: pa.Array) -> tuple[pa.Array, Mask | slice]:
    """The cells that the file stores as text, and their rows. Only those can be ambiguous."""
    if field.part is not None or field.column not in batch.exact:
        return as_text(cells), slice(None)
    rows = np.isnan(batch.exact[field.column])
    return as_text(cells).filter(rows), rows


class KnownMarks(NamedTuple):
    """What some rows of a table have shown, for whoever reads later rows."""

    seen: dict[str, set[str]]
    assumed: dict[str, str]
    elsewhere: set[str]

    @property
    def in_use(self) -> set[str]:
        return set(self.assumed.values()).union(*self.seen.values())

    def followed_by(self, later: "KnownMarks") -> "KnownMarks":
        seen = {
            name: self.seen.get(name, set()) | later.seen.get(name, set()) for name in self.seen | later.seen
        }
        return KnownMarks(seen, self.assumed | later.assumed, self.elsewhere)


class DecimalMarks:
    """Which mark is the decimal one in each column. Most numbers show it; for 1,234 the others have to."""

    def __init__(self, table: TableFile, remarks: Remarks, known: KnownMarks | None) -> None:
        self._table, self._given, self._remarks = table, table.options.decimal, remarks
        self._seen: dict[str, set[str]] = defaultdict(set)
        self._seen_in_use: set[str] = set()
        self._assumed: dict[str, str] = {}
        if known:
            self._assumed, self._seen_elsewhere = dict(known.assumed), known.elsewhere
            for column, marks in known.seen.items():
                self._see(column, marks)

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

    def _see(self, column: str, marks: set[str]) -> None:
        self._seen[column] |= marks
        self._seen_in_use |= marks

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
        if "," not in seen and self._given != "," and (values := _read_by_arrow(texts)) is not None:
            if not seen and any(map(_POINTED.fullmatch, texts.slice(0, 10).to_pylist())):
                self._see(column, {"."})
            if seen or b"." not in contents(texts)[0].tobytes():
                return Reading(values, values, np.isnan(values))
        point, comma, empty = read_numbers(texts, letters)
        if letters:  # Degrees are below 1,000, so of two readings the smaller is right.
            comma[np.abs(point) < np.abs(comma)] = np.nan
            point[np.abs(comma) < np.abs(point)] = np.nan
        self._see(column, _shown_marks(point, comma))
        return Reading(point, comma, empty)

    def read(self, column: str, texts: pa.Array, letters: str, places: Indices) -> tuple[Floats, Mask]:
        """The values, NaN where there is none, and which cells are empty."""
        point, comma, empty = self.survey(column, texts, letters)
        seen, whose = self._seen[column], f"{self._table.name}, column {shown(column)}"
        if column in self._assumed and seen - {self._assumed[column]}:
            raise InputError(
                f"{whose}: numbers such as 1,234 or 1.234 were read with a decimal "
                f"{_WORDS[self._assumed[column]]}, but later rows use the other mark. "
                f"Say which is meant with {option('decimal', '.')} or {option('decimal', ',')}",
                parameter="decimal",
            )
        if len(seen) > 1:
            self._remarks.warn(
                f"{whose}, mixes decimal points and decimal commas. Each number was read with its own mark."
            )
        values = np.where(np.isnan(point), comma, point)
        if len(doubtful := np.flatnonzero((point < comma) | (point > comma))):
            text = texts[row := int(doubtful[0])].as_py().strip()
            cell = f"{self._table.place(places[row], column)}: {shown(text)}"
            uniform = len(doubtful) == np.count_nonzero(~np.isnan(values))
            if (mark := self._given or self._settle(column, text, cell, uniform)) is None:
                raise InputError(
                    f"{cell} is ambiguous. Use {option('decimal', '.')} if it means {point[row]:.15g}, or "
                    f"{option('decimal', ',')} if it means {comma[row]:.15g}.",
                    parameter="decimal",
                )
            values[doubtful] = (point if mark == "." else comma)[doubtful]
        return values, empty

    def _settle(self, column: str, text: str, cell: str, uniform: bool) -> str | None:
        """The mark for a column's doubtful numbers, of which `text` is one. None if only the user can say."""
        if own := self._seen[column]:
            return min(own) if len(own) == 1 else None
        if column in self._assumed:
            return self._assumed[column]
        delimiter, seen = self._table.delimiter, self._seen_in_use
        if not seen and ("," in text or delimiter != ","):
            seen = self._seen_elsewhere
        if "€" in text and "," not in text:  # A rent of 1.000 € is as likely as a rate of 1.899 €.
            return "," if seen == {","} else None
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
            f"{cell} could be read two ways. The decimal mark was taken to be a {_WORDS[mark]}, {reason}; "
            f"{option('decimal')} sets it."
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


def _read_by_arrow(texts: pa.Array) -> Floats | None:
    """The column's values, if Arrow alone can read all that are not blank."""
    filled, values = np.diff(contents(texts)[1]) > 0, np.full(len(texts), np.nan)
    try:
        values[filled] = to_floats(texts if filled.all() else texts.filter(filled))
    except pa.ArrowInvalid:
        return None
    return values
