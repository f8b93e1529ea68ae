"""The cells of a table of pairs, as numbers: distances, durations or money."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._arrays import Floats
from ..._errors import InputError
from ..arrow_arrays import is_number_type, matches, to_mask
from ..fields import DecimalMarks, FieldReader
from ..inference.columns import ColumnProfile, Kind, Profile
from ..inference.vocabulary import axis_of, kind_of_place, names_id, names_site, names_weight, words
from ..numbers import is_number
from ..options import ReadOptions
from ..point_cells import spelled
from ..remarks import Remarks, listed, shown
from ..table import Batch, Field, TableFile, of_columns, unnamed

_INFINITE = r"(?i)^\s*(?:\+?inf(?:inity)?|∞|unreachable|no (?:way|route)|x)\s*$"
_DAYS = r"(?i)^\s*(?:(?P<d>\d+) days?,? ?)?"
# The patterns serve both RE2 and Python.
_CLOCK = _DAYS + r"(?P<h>\d+):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:\.\d+)?)\s*$"
_WORDED = (
    _DAYS + r"(?:(?P<h>\d+) ?h(?:ours?|rs?)? ?)?(?:(?P<m>\d+(?:\.\d+)?) ?min(?:ute)?s? ?)?"
    r"(?:(?P<s>\d+) ?s(?:ecs?)?)?\s*$"
)
_SHORT_CLOCK = r"^\s*(?P<m>\d+):(?P<s>[0-5]\d(?:\.\d+)?)\s*$"
_MINUTES = {"d": 1440, "h": 60, "m": 1, "s": 1 / 60}
_UNITS = {
    **dict.fromkeys(["minutes", "minute", "min", "mins"], "min"),
    **dict.fromkeys(["hours", "hrs"], "h"),
    **dict.fromkeys(["km", "kilometres", "kilometers"], "km"),
    **dict.fromkeys(["metres", "meters"], "m"),
    **dict.fromkeys(["miles", "mi"], "mi"),
}


def holds_values(column: ColumnProfile) -> bool:
    """Whether a column has numbers, though it may seem to be text: durations, or mostly "unreachable"."""
    if column.kind is not Kind.TEXT:
        return column.kind is Kind.NUMBER
    return any(
        re.match(pattern, text)
        for text in column.sample
        for pattern in (_INFINITE, _CLOCK, _WORDED, _SHORT_CLOCK)
    )


def unit_in(heading: str) -> str | None:
    """The last that it names, since "min distance km" is in km. A rate, as "cost per km", is in none."""
    parts = words(heading)
    units = [_UNITS[word] for word in parts if word in _UNITS]
    if "m" in parts and not {"dist", "distance", "length"}.isdisjoint(parts):  # Elsewhere it may be minutes.
        units.append("m")
    return None if "per" in parts or "/" in heading or not units else units[-1]


class ValueReader:
    """Reads the numbers of one table. Infinity means that there is no way, as an empty distance does."""

    def __init__(self, table: TableFile, columns: list[str], options: ReadOptions, remarks: Remarks) -> None:
        self._table, self._columns, self._role, self._remarks = table, columns, options.role, remarks
        self._fields = FieldReader(table, of_columns(columns), DecimalMarks(table, options, remarks))
        self._fields.wanted()  # It learns the decimal mark from the head of all the columns.
        self.forms: set[str] = set()
        """The patterns of the durations that have been met."""

    @property
    def is_in_minutes(self) -> bool:
        return bool(self.forms - {_SHORT_CLOCK})

    def read(self, batch: Batch) -> Floats:
        """A row for each of the batch's, and a column for each of those named."""
        self._table.require_calculated(batch, self._columns, np.ones(len(batch), bool))
        return np.column_stack([self._column(batch, column) for column in self._columns])

    def _column(self, batch: Batch, column: str) -> Floats:
        cells = batch.column(column)
        values, empty = self._fields.numbers(batch, Field(column, column), cells)
        if not is_number_type(cells.type) and (odd := np.isnan(values) & ~empty).any():
            is_barred = matches(texts := spelled(cells), _INFINITE)
            values = np.where(
                is_barred, np.inf, np.where(odd, self._durations(texts, odd & ~is_barred), values)
            )
        if self._role == "distances":
            values, empty = np.where(empty & self._table.allows_gaps, np.inf, values), np.zeros_like(empty)
        if not (is_valid := (values >= 0) | empty).all():
            row = int(np.argmin(is_valid))
            noun = "distance" if self._role == "distances" else "cost"
            fault = f"is a negative {noun}" if values[row] < 0 else "is not a number"
            raise InputError(
                f"{self._table.place(batch.places[row])}, column {shown(column)}: "
                f"{shown(spelled(cells)[row].as_py())} {fault}. Where there is no way, leave the cell empty.",
                parameter=self._role,
            )
        return values

    def _durations(self, texts: pa.Array, wanted: np.ndarray) -> Floats:
        """In minutes, or NaN where a text is no duration."""
        minutes = np.full(len(texts), np.nan)
        for pattern in (_CLOCK, _WORDED, _SHORT_CLOCK) if self._role == "distances" else ():
            found = pc.extract_regex(texts, pattern)
            if (rows := wanted & to_mask(found.is_valid())).any():
                parts = ((part.name, pc.utf8_lpad(found.field(part.name), 1, "0")) for part in found.type)
                minutes[rows] = sum(
                    _MINUTES[name] * np.asarray(own.cast(pa.float64()))[rows] for name, own in parts
                )
                self.forms.add(pattern)
        if self.is_in_minutes:
            self._remarks.note(f"The durations in {self._table.name} were read as minutes.")
        elif self.forms:
            self._remarks.note(
                f"In {self._table.name}, 1:30 was read as 1.5, whether of hours or of minutes."
            )
        return minutes


# JOINED Which columns of a wide table are sites, and which only describe its points.
_SUMMARY = re.compile(r"(?i)(grand )?total|sum|min(imum)?|max(imum)?|mean|median|average|avg|nearest")


def site_columns(
    profile: Profile, reserved: Collection[str | None], role: str, remarks: Remarks
) -> tuple[list[str], list[str]]:
    """The columns of a wide table that are taken for sites, and those of them that may be none."""
    table = profile.table
    if twice := [name for name in dict.fromkeys(table.repeated_names) if name not in reserved]:
        raise InputError(f"{table.name} has more than one column for {listed(twice, 5)}.", parameter=role)
    # An index that pandas, R or a GIS wrote, or a figure that a spreadsheet worked out for each row.
    blank = {name for place, name in enumerate(table.names) if table.named and name == unnamed(place)}
    blank = blank if len(blank) < len(table.names) - 1 else set()
    names = [name for name in table.names if name not in reserved]
    columns = [name for name in names if holds_values(profile[name]) or profile[name].kind is Kind.EMPTY]
    columns = [
        name
        for name in columns
        if name not in blank and name not in table.keys and not _SUMMARY.fullmatch(name)
    ]
    columns = [name for name in columns if not (profile[name].is_id and profile[name].counts_rows)]
    columns = [
        name for name in columns if not (len(words(name)) == 1 and len(name) > 2 and _describes_points(name))
    ]
    # Two signs that a column is an attribute of the points: its heading, and whole numbers among fractions.
    by_heading = {
        name for name in columns if table.named and (_describes_points(name) or _names_a_class(name))
    }
    by_heading = by_heading if len(by_heading) < max(2, len(columns) / 2) else set()
    by_values = _whole_among_fractions(profile, columns)
    columns = [name for name in columns if name not in by_heading & by_values]
    if not columns:
        raise InputError(
            f"{table.name} has no column of {'distances' if role == 'distances' else 'costs'}.",
            parameter=role,
        )
    others = [name for name in names if name not in set(columns)] if len(columns) < len(names) else []
    left_out = f" These columns are no sites: {listed(others, 10)}." if others else ""
    remarks.note(f"{table.name} has a column for each of {len(columns):,} sites.{left_out}")
    if mixed := [
        n for n in others if profile[n].kind is Kind.TEXT and any(map(is_number, profile[n].sample))
    ]:
        remarks.warn(
            f"In {table.name}, most cells of {listed(mixed, 5)} are text, so no site was made of them. Where "
            "there is no way, leave the cell empty."
        )
    return columns, [name for name in columns if table.named and name in by_heading | by_values]


def _describes_points(heading: str) -> bool:
    is_axis = axis_of(heading) is not None and len(words(heading)) == 1
    return is_axis or (
        names_weight(heading)
        and not set(words(heading)) <= {"w", "wt"} | set(filter(str.isdecimal, words(heading)))
    )


def _names_a_class(heading: str) -> bool:
    return (names_id(heading) and not names_site(heading)) or (
        kind_of_place(heading) is not None and len(words(heading)) == 1
    )


def _whole_among_fractions(profile: Profile, columns: Sequence[str]) -> set[str]:
    """The columns with only whole numbers, where the others make that too unlikely for chance."""
    values = {name: (own := profile[name].values)[np.isfinite(own) & (own > 0)] for name in columns[:2000]}
    whole = {name for name, own in values.items() if not (own % 1).any()}
    others = np.concatenate([own for name, own in values.items() if name not in whole] or [np.ones(1)])
    chance = max(0.1, (others % 1 == 0).mean())
    unlikely = {name for name in whole if len(columns) * chance ** len(np.unique(values[name])) < 0.01}
    return unlikely if 2 * len(unlikely) < len(columns) else set()
