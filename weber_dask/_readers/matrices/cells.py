"""The values in a table of pairs, which are distances, durations or money, and the columns that hold them."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._arrays import Floats, Mask
from ..._errors import InputError, option
from ..arrow_arrays import as_text, distinct_texts, to_floats, to_mask
from ..fields import FieldReader
from ..inference import vocabulary as meaning
from ..inference.columns import ColumnProfile, Kind
from ..inference.vocabulary import names_weight, words
from ..numbers import is_number
from ..point_cells import spelled
from ..remarks import listed
from ..table import Batch, TableFile, of_columns, unnamed
from .ids import may_hold_ids

_INFINITE = r"(?i)^\s*(?:\+?inf(?:inity)?|∞|unreachable|no (?:way|route)|x)\s*$"
_DAYS = r"(?i)^\s*(?:(?P<d>\d+) days?,? ?)?"
# The patterns serve both RE2 and Python.
_CLOCK = _DAYS + r"(?P<h>\d+):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:\.\d+)?)\s*$"
_WORDED = (
    _DAYS + r"(?:(?P<h>\d+) ?h(?:ours?|rs?)? ?)?(?:(?P<m>\d+(?:\.\d+)?) ?min(?:ute)?s? ?)?"
    r"(?:(?P<s>\d+) ?s(?:ecs?)?)?\s*$"
)
_SHORT_CLOCK = r"^\s*(?P<m>\d+):(?P<s>[0-5]\d(?:\.\d+)?)\s*$"
_ISO_8601 = r"^\s*P(?:(?P<d>\d+)D)?T(?:(?P<h>\d+)H)?(?:(?P<m>\d+)M)?(?:(?P<s>\d+(?:\.\d+)?)S)?\s*$"
_DURATIONS = _CLOCK, _WORDED, _ISO_8601, _SHORT_CLOCK
_LENGTH = r"(?i)^\s*(?P<number>\d[\d.,' ]*?) ?(?P<unit>km|mi|miles?|m|ft)\s*$"
_KILOMETRES = {"km": 1, "m": 0.001, "ft": 0.0003048} | dict.fromkeys(["mi", "mile", "miles"], 1.609344)
_MINUTES = {"d": 1440, "h": 60, "m": 1, "s": 1 / 60}
_UNITS = {
    **dict.fromkeys(["minutes", "minute", "min", "mins"], "min"),
    **dict.fromkeys(["hours", "hrs"], "h"),
    **dict.fromkeys(["km", "kilometres", "kilometers"], "km"),
    **dict.fromkeys(["metres", "meters"], "m"),
    **dict.fromkeys(["miles", "mi"], "mi"),
}
_MONEY = {"rate", "rates", "tariff", "freight", "per", *meaning.CURRENCIES}
_SUMMARY = re.compile(
    r"(?i)((grand )?total|sum|min(imum)?|max(imum)?|mean|median|average|avg|nearest|closest)"
    r"([ _(]+(km|mi|miles|min|minutes|distance|time|cost)\)?)?"
)


def noun_of(role: str) -> str:
    return "distance" if role == "distances" else "cost"


def unit_named_in(heading: str) -> str | None:
    parts = words(heading)
    units = [_UNITS[word] for word in parts if word in _UNITS]  # "min distance km" is in km.
    if "m" in parts and {"dist", "distance", "length"} & set(parts):  # Elsewhere it may be minutes.
        units.append("m")
    return None if "per" in parts or "/" in heading or not units else units[-1]


class ValueReader:
    """Reads the numbers of one table. Infinity means that there is no way, as an empty distance does."""

    def __init__(self, table: TableFile, columns: list[str], role: str) -> None:
        self._table, self._columns, self._role = table, columns, role
        self._fields = FieldReader(table, of_columns(columns), table.remarks)
        self._forms: set[str] = set()
        """The patterns of the durations that have been met."""
        self._unit = table.value_unit

    def unit(self, heading: str) -> str | None:
        """That of the format, or of the cells that have been read, or the last that a heading names."""
        if self._unit:
            return self._unit
        if self._forms:
            return "min" if self._forms - {_SHORT_CLOCK} else None
        return unit_named_in(heading)

    def read(self, batch: Batch) -> Floats:
        """A row for each of the batch's, and a column for each of those named."""
        return np.column_stack([self._column(batch, column) for column in self._columns])

    def _column(self, batch: Batch, column: str) -> Floats:
        values, empty = self._fields.amounts(batch, column, _INFINITE)
        if self._role == "distances":
            if (odd := np.isnan(values) & ~empty).any():
                values = np.where(odd, self._durations(spelled(batch.column(column)), odd), values)
            if (odd := np.isnan(values) & ~empty).any():
                values = np.where(odd, self._lengths(batch, column), values)
            values, empty = np.where(empty & self._table.allows_gaps, np.inf, values), np.zeros_like(empty)
        if (is_bad := ~(values >= 0) & ~empty).any():
            row = int(is_bad.argmax())
            cell = self._table.cell(batch, row, column)
            fault = f"is a negative {noun_of(self._role)}" if values[row] < 0 else "is not a number"
            raise InputError(
                f"{cell} {fault}. Where there is no way, leave the cell empty.",
                parameter=self._role,
            )
        return values

    def _lengths(self, batch: Batch, column: str) -> Floats:
        """Cells such as "850 m", in km, or in miles if the first is imperial. NaN where a text is none."""
        numbers, units = map(as_text, pc.extract_regex(spelled(batch.column(column)), _LENGTH).flatten())
        names, rows = distinct_texts(pc.utf8_lower(units))
        if not (first := next(filter(None, names), None)):
            return np.full(len(batch), np.nan)
        self._unit = self._unit or ("km" if first in ("km", "m") else "mi")
        factors = np.array([_KILOMETRES.get(name, np.nan) for name in names]) / _KILOMETRES[self._unit]
        return self._fields.marks.read(column, numbers, "", batch.places)[0] * factors[rows]

    def _durations(self, texts: pa.Array, wanted: Mask) -> Floats:
        """In minutes, or NaN where a text is no duration."""
        minutes, name, note = np.full(len(texts), np.nan), self._table.name, self._table.remarks.note
        for pattern in _DURATIONS:
            found = pc.extract_regex(texts, pattern)
            if (rows := wanted & to_mask(found.is_valid())).any():
                parts = {part.name: pc.utf8_lpad(found.field(part.name), 1, "0") for part in found.type}
                minutes[rows] = sum(_MINUTES[unit] * to_floats(own)[rows] for unit, own in parts.items())
                self._forms.add(pattern)
        if self.unit("") == "min":
            note(f"The durations in {name} were read as minutes.")
        elif self._forms:
            note(f"In {name}, 1:30 was read as 1.5, whether of hours or of minutes.")
        return minutes


def holds_values(column: ColumnProfile) -> bool:
    """Whether a column has numbers, though it may seem to be text: durations, or mostly "unreachable"."""
    if not column.is_text:
        return column.is_number
    return any(
        re.match(pattern, text) for text in column.sample for pattern in (_INFINITE, _LENGTH, *_DURATIONS)
    )


def holds_names(column: ColumnProfile) -> bool:
    return column.is_text and not holds_values(column)


def is_only_a_measure(heading: str) -> bool:
    """Whether a heading is like "travel time" or "usd per pallet", and not like "Time Square"."""
    parts = set(words(heading)) - {
        "travel",
        "drive",
        "driving",
        "road",
        "in",
        "m",
        "s",
        "h",
        *_UNITS,
        *_MONEY,
    }
    return "per" in words(heading) or all(
        meaning.names_distance(own) or meaning.names_cost(own) for own in parts
    )


def value_column(table: TableFile, taken: Collection[str | None], role: str) -> str:
    """The column of a long table that has its distances or its costs."""
    numbers = [name for name in table.names if name not in taken and holds_values(table[name])]
    amounts = [name for name in numbers if names_weight(name) and "per" not in words(name)]
    numbers = [name for name in numbers if not table[name].is_id and name not in amounts] or numbers
    money = [name for name in numbers if meaning.names_cost(name) or _MONEY.intersection(words(name))]
    lengths = [name for name in numbers if meaning.names_distance(name) and name not in money]
    if role == "distances":
        likely, parameter = lengths or money, "distance_column"
        advice = f"Name one with {option(parameter)}."
    else:
        likely, parameter = money or [name for name in numbers if name not in lengths], role
        advice = 'Head the one that is meant "cost" or "rate".'
    likely = likely or [name for name in numbers if not may_hold_ids(table[name])] or numbers[-1:]
    if len(likely) != 1:
        noun = noun_of(role)
        found = f"{listed(likely)} may each be the {noun}" if likely else f"no column has {noun}s"
        raise InputError(f"In {table.name}, {found}. {advice}", parameter=parameter)
    return likely[0]


def site_columns(
    table: TableFile, reserved: Collection[str | None], role: str
) -> tuple[list[str], list[str]]:
    """The columns of a wide table that are taken for sites, and those of them that may be none."""
    if twice := [name for name in table.repeated_names if name not in reserved]:
        raise InputError(f"{table.name} has more than one column for {listed(twice, 5)}.", parameter=role)
    # An index that pandas, R or a GIS wrote, or a figure that a spreadsheet worked out for each row.
    blank = {name for place, name in enumerate(table.names) if table.named and name == unnamed(place)}
    indexes = {*table.keys, *(blank if len(blank) < len(table.names) - 1 else ())}
    names = [name for name in table.names if name not in reserved]
    columns = [name for name in names if name not in indexes and _may_be_a_site(table[name])]
    # Two signs that a column is an attribute of the points: its heading, and whole numbers among fractions.
    by_heading = {
        name for name in columns if table.named and (_describes_points(name) or _names_a_class(name))
    }
    by_heading = by_heading if len(by_heading) < max(2, len(columns) / 2) else set()
    by_values = _whole_among_fractions(table, columns)
    if not (columns := [name for name in columns if not (name in by_heading and name in by_values)]):
        raise InputError(f"{table.name} has no column of {noun_of(role)}s.", parameter=role)
    others = sorted(set(names) - set(columns), key=names.index)
    left_out = f" These columns are no sites: {listed(others, 10)}." if others else ""
    table.remarks.note(f"{table.name} has a column for each of {len(columns):,} sites.{left_out}")
    if mixed := [name for name in others if table[name].is_text and any(map(is_number, table[name].sample))]:
        table.remarks.warn(
            f"In {table.name}, most cells of {listed(mixed, 5)} are text, so no site was made of them. Where "
            "there is no way, leave the cell empty."
        )
    return columns, [name for name in columns if table.named and (name in by_heading or name in by_values)]


def _may_be_a_site(column: ColumnProfile) -> bool:
    name = column.name
    if _SUMMARY.fullmatch(name) or (len(words(name)) == 1 and len(name) > 2 and _describes_points(name)):
        return False
    return (holds_values(column) or column.kind is Kind.EMPTY) and not (column.is_id and column.counts_rows)


def _describes_points(heading: str) -> bool:
    parts = words(heading)
    is_numbered = all(word in ("w", "wt") or word.isdecimal() for word in parts)  # As the warehouse W1.
    return bool(meaning.axis_of(heading) and len(parts) == 1) or (names_weight(heading) and not is_numbered)


def _names_a_class(heading: str) -> bool:
    is_a_place = meaning.kind_of_place(heading) is not None and len(words(heading)) == 1
    return is_a_place or (meaning.names_id(heading) and not meaning.names_site(heading))


def _whole_among_fractions(table: TableFile, columns: Sequence[str]) -> set[str]:
    """The columns with only whole numbers, where the others make that too unlikely for chance."""
    values = {name: (own := table[name].values)[np.isfinite(own) & (own > 0)] for name in columns[:2000]}
    whole = {name for name, own in values.items() if not (own % 1).any()}
    others = np.concatenate([own for name, own in values.items() if name not in whole] or [np.ones(1)])
    chance = max(0.1, (others % 1 == 0).mean())
    unlikely = {name for name in whole if len(columns) * chance ** len(np.unique(values[name])) < 0.01}
    return unlikely if 2 * len(unlikely) < len(columns) else set()
