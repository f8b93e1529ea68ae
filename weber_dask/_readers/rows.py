"""From a table's rows to checked points and their keys. A row that is no point is skipped or refused."""

import json
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._blocks import key_code
from .._errors import InputError, option
from .._phrases import without_credentials
from . import limits
from .arrow_arrays import distinct_texts, matches, text_array
from .fields import FieldReader, FieldValues, KnownMarks
from .inference.totals import TotalsFinder
from .options import ReadOptions
from .point_cells import spelled
from .remarks import Finding, Remarks, listed, shown
from .spreadsheet import CsvWriter
from .table import Batch, ColumnLayout, TableFile

SKIPPED = Finding(
    "Skipped {rows} with an empty coordinate or weight ({places}). {option} makes this an error.",
    option=("strict", True),
)
SKIPPED_WITH_LOADS = SKIPPED._replace(text=SKIPPED.text.replace(" or weight", ", weight or load"))
BAD = Finding(
    "Skipped {rows} that could not be read, as {option} allows ({places}).", option=("skip_bad", True)
)
AT_ORIGIN = Finding(
    "Skipped {rows} at (0, 0), far from the others, where geocoders put the addresses that they cannot find "
    "({places})."
)
TOTALS = Finding("Skipped {rows} of totals ({places}).")
PERHAPS_TOTALS = Finding("Kept {rows} that may be totals ({places}). Remove any that is no point.")
_CAREFUL_BATCHES = 2
"""So many batches, and the last, have all columns parsed to look for totals. If one is found, all do."""
_PATIENCE = 1_000_000
"""So many bad rows are read before the rest of the input is given up, if they are the majority so far."""

KeyTexts: TypeAlias = dict[str, dict[int, str]]
"""For each role, the text of each code."""


class BadRow(NamedTuple):
    row: int
    """Its position among the labels, from 0."""
    file: str
    place: str
    """As in "line 12"."""
    reason: str

    def shifted(self, n_lines: int) -> "BadRow":
        unit, number = self.place.split()
        return self._replace(place=f"{unit} {int(number) + n_lines}")


class PointBatch(NamedTuple):
    points: Floats
    weights: Floats | None
    loads: Floats | None
    skipped: Mask
    keys: Indices | None
    """The codes of `Block.keys`, with a column for each role."""
    bad: list[BadRow]
    """Those of the skipped rows that could not be read, numbered within the batch."""
    skipped_weight: float = 0.0
    """Of the skipped rows that state one, totals aside."""


class EarlierRows(NamedTuple):
    """What some rows of a file have shown, for whoever reads the rows below them."""

    marks: KnownMarks
    totals: TotalsFinder | None = None
    """Their sums, if all rows above are known. Only then is a last row judged as a total or a footnote."""
    line: int = 0
    """In a text file, the number of the line after them."""

    def followed_by(self, later: "EarlierRows") -> "EarlierRows":
        totals = self.totals and later.totals and self.totals.followed_by(later.totals)
        return EarlierRows(self.marks.followed_by(later.marks), totals, self.line + later.line)

    @property
    def bears_on_later_rows(self) -> bool:
        return len(self.marks.in_use) > 1 or bool(self.totals and self.totals.found)

    @property
    def may_end_in_a_footer(self) -> bool:
        """Any text may end in notes or a labelled total. Other formats show a total by its sums."""
        return bool(self.line or (self.totals and self.totals.may_end_in_a_sum))


class RowReader:
    """Reads one table, or a run of its rows, once and in any role."""

    def __init__(
        self,
        table: TableFile,
        layout: ColumnLayout,
        remarks: Remarks,
        keys: "KeyReader | None" = None,
        earlier: EarlierRows | None = None,
    ) -> None:
        self._table, self._layout, self._options, self._remarks = table, layout, table.options, remarks
        self.keys = keys or KeyReader(table, table, ReadOptions())
        self.fields = FieldReader(table, layout, remarks, earlier.marks if earlier else None)
        self._emptiness = SKIPPED_WITH_LOADS if layout.load else SKIPPED
        above = earlier.totals if earlier else None
        self._totals = above or TotalsFinder(len(layout.coordinates), len(layout.fields))
        self._has_the_top, self._has_the_end = earlier is None, table.groups is None or above is not None
        if earlier:
            table.line = earlier.line

    def so_far(self) -> EarlierRows:
        return EarlierRows(self.fields.marks.known, self._totals, self._table.next_line)

    def kept(self) -> Iterator[tuple[Batch, Floats]]:
        """The rows that are points, with all their columns, and those points."""
        for batch, rows in self.read(all_columns=True):
            yield batch.keep(~rows.skipped), rows.points[~rows.skipped]

    def read(self, *, all_columns: bool = False) -> Iterator[tuple[Batch, PointBatch]]:
        wanted = None if all_columns else self.fields.wanted(list(self.keys.columns.values()))
        batches = self._table.batches(wanted, self._remarks)
        batch, index = next(batches, None), 0
        while batch is not None:
            following = next(batches, None)
            last = following is None and self._has_the_end
            careful = (index < _CAREFUL_BATCHES and self._has_the_top) or last or self._totals.found
            found = None if careful and batch.in_full else self.fields.read(batch)
            if found is None or (batch.in_full and self._needs_places(found)):
                batch = batch.in_full() if batch.in_full else batch
                found = self.fields.read(batch)
            yield batch, self._points(batch, found, last=last)
            batch, index = following, index + 1

    def _needs_places(self, found: FieldValues) -> bool:
        """Whether a quick reading has something to report, and so must be repeated with line numbers."""
        return bool(found.faulty.any()) or any(
            (self._options.strict or self._remarks.wants_places(finding)) and rows.any()
            for finding, rows in ((self._emptiness, found.empty), (AT_ORIGIN, found.at_origin))
        )

    def _points(self, batch: Batch, found: FieldValues, *, last: bool) -> PointBatch:
        table, values, layout, stray = self._table, found.values, self._layout, found.at_origin
        if self._options.distances is not None:  # Coordinates then serve only the map, and may be missing.
            found.empty[: len(layout.coordinates)], found.points[stray] = False, np.nan
            stray = np.zeros_like(stray)
        if last and found.faulty.any():
            found.faulty[:, self._footnotes(batch, found)] = False
        faulty, empty = np.asarray(found.faulty.any(axis=0)), np.asarray(found.empty.any(axis=0))
        torn = np.isin(batch.places, list(batch.faults)) if batch.faults else np.zeros(len(batch), bool)
        totals = self._find_totals(batch, values, ~(faulty | empty | torn), last=last) & ~torn
        bad, skipped = (faulty | torn) & ~totals, faulty | torn | empty | totals | stray
        if (refused := skipped if self._options.strict else bad & (not self._options.skip_bad)).any():
            raise self._refusal(batch, found, int(refused.argmax()), totals)
        table.require_calculated(batch, [*layout.columns, *self.keys.columns.values()], ~skipped)
        unexplained = skipped.copy()
        for finding, rows in ((TOTALS, totals), (BAD, bad), (self._emptiness, empty), (AT_ORIGIN, stray)):
            table.report(self._remarks, finding, batch.places[rows & unexplained])
            unexplained &= ~rows
        if found.spots is not None:
            table.report_shapes(self._remarks, found.spots, batch.places)
        weights = values[len(layout.coordinates)] if layout.weight else None
        loads = values[-1] if layout.load else None
        if (factors := self.keys.factors(batch)) is not None:
            weights = factors if weights is None else weights * factors
            loads = None if loads is None else loads * factors
        lost = np.ones(np.count_nonzero(skipped & ~totals)) if weights is None else weights[skipped & ~totals]
        keys, bad_rows = self.keys.codes(batch, skipped), self._bad_rows(batch, found, bad & ~torn, torn)
        lost_weight = float(lost[(lost > 0) & (lost < np.inf)].sum())
        return PointBatch(found.points, weights, loads, skipped, keys, bad_rows, lost_weight)

    def _find_totals(self, batch: Batch, values: Floats, usable: Mask, *, last: bool) -> Mask:
        # Totals are known by their coordinates. Beside a matrix they are a point with no distances.
        if batch.in_full or self._table.is_array or self._options.distances is not None:
            self._totals.add(values if usable.all() else values[:, usable])
            return np.zeros(len(batch), bool)
        totals, doubtful = self._totals.find(batch, values, usable, last=last)
        self._table.report(self._remarks, PERHAPS_TOTALS, batch.places[doubtful])
        return totals

    def _footnotes(self, batch: Batch, found: FieldValues) -> Mask:
        """The rows below the last point that have a few words in the first column, and no number."""
        first = self._layout.fields[int(found.faulty.any(axis=1).argmax())].column
        if first != self._table.names[0] or len(found.empty) < 2:
            return np.zeros(len(batch), bool)
        below = np.logical_and.accumulate(np.isnan(found.values[:, ::-1]).all(axis=0))[::-1]
        blank = found.empty.sum(axis=0) == len(found.empty) - 1
        return np.asarray(blank & below & matches(spelled(batch.cells[first]), r"\S \pL|\pL:? \S"))

    def _bad_rows(self, batch: Batch, found: FieldValues, faulty: Mask, torn: Mask) -> list[BadRow]:
        """The rows with a faulty cell, and those that the format could not take apart, in order."""
        reasons = dict(self.fields.faults(batch, found, np.flatnonzero(faulty)))
        for row in np.flatnonzero(torn).tolist():
            place = int(batch.places[row])
            reasons[row] = str(batch.faults[place]).removeprefix(self._table.place(place)).lstrip(",: ")
        name, unit = self._table.name, self._table.unit
        return [BadRow(row, name, f"{unit} {batch.places[row]}", reasons[row]) for row in sorted(reasons)]

    def _refusal(self, batch: Batch, found: FieldValues, row: int, totals: Mask) -> InputError:
        place, strict = self._table.place(batch.places[row]), option("strict", True)
        if totals[row]:
            message = f"{place}, is a row of totals. Remove it, or leave out {strict} to skip it."
        elif found.faulty[:, row].any():
            [(_, fault)] = self.fields.faults(batch, found, np.array([row]))
            way_on = f" {option('skip_bad', True)} skips such rows." if self._options.role == "demand" else ""
            return InputError(f"{place}, {fault}{way_on}", parameter="skip_bad")
        elif not found.empty[:, row].any():
            message = f"{place}, is at (0, 0), far from the others. Without {strict}, such rows are skipped."
        else:
            column = self._layout.fields[int(found.empty[:, row].argmax())].column
            message = f"{place}, column {shown(column)}, is empty. Without {strict}, such rows are skipped."
        return InputError(message, parameter="strict")


class KeyReader:
    """Reads the columns whose texts say something of each row: its site, its group, or a factor on it."""

    def __init__(self, table: TableFile, first: TableFile, options: ReadOptions) -> None:
        """The options name the columns as `first` has them."""
        self._roles, self._scales = options.key_columns, options.scale or {}
        self.texts: KeyTexts = {role: {} for role in self._roles}
        """The keys, and the values that have a factor, that have been met."""
        self.columns: dict[str, str] = {}
        """What this table calls each of them."""
        for parameter, asked in [*self._roles.items(), *(("scale", name) for name in self._scales)]:
            if (own := table.counterpart(first.require(asked, parameter), first)) is None:
                raise InputError(f"{option(parameter)}: {table.lacks(asked)}", parameter=parameter)
            self.columns[asked] = own

    def codes(self, batch: Batch, skipped: Mask) -> Indices | None:
        """A column for each role. A skipped row has the code 0, so that "Total" is no group."""
        if not self._roles:
            return None
        codes = np.zeros((len(batch), len(self._roles)), np.int64)
        for index, (role, name) in enumerate(self._roles.items()):
            texts, rows = distinct_texts(batch.column(self.columns[name]))
            # NA is kept as a text, since a site or a group may well be called so.
            own = list(map(key_code, texts))
            codes[~skipped, index] = np.array(own)[rows[~skipped]]
            met = {own[place]: texts[place] for place in np.unique(rows[~skipped]) if own[place]}
            merge_texts(self.texts, {role: met})
        return codes

    def factors(self, batch: Batch) -> Floats | None:
        """What each row's weight and load are multiplied by."""
        product = np.ones(len(batch)) if self._scales else None
        for name, given in self._scales.items():
            texts, rows = distinct_texts(batch.column(self.columns[name]))
            factors = {key_text(value): factor for value, factor in given.items()}
            product = product * np.array([factors.get(text, 1.0) for text in texts])[rows]
            met = {key_code(text): text for text in texts if text in factors}
            merge_texts(self.texts, {f"scale {name}": met})
        return product


def require_scaled_rows(options: ReadOptions, met: KeyTexts) -> None:
    """A value that no row has is misspelt, and the scenario would pass for one that changes nothing."""
    for column, factors in (options.scale or {}).items():
        found = set(met.get(f"scale {column}", {}).values())
        if absent := [text for text in map(key_text, factors) if text not in found]:
            raise InputError(
                f"{option('scale')} names {listed(absent)}, which no row has in the column {shown(column)}.",
                parameter="scale",
            )


def merge_texts(texts: KeyTexts, more: KeyTexts) -> None:
    for role, own in more.items():
        texts.setdefault(role, {}).update(own)
        if len(texts[role]) > limits.KEYS:
            raise too_many(role, limits.KEYS)


def too_many(parameter: str, limit: int) -> InputError:
    return InputError(
        f"{option(parameter)} has more than {limit:,} different values, which is the limit. Is it an id, or "
        "a measurement?",
        parameter=parameter,
    )


def key_text(value: Any) -> str:
    """A key as a table spells it. Keys of the demand and of site files are matched by this."""
    return "" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)


class BadRowLog:
    """The rows that `skip_bad` let pass, in order. They are kept in a file, as there may be millions."""

    def __init__(self, rows: Iterable[BadRow] = ()) -> None:
        self._file: IO[bytes] | None = None
        self.count = 0
        self.add(rows, 0)

    def add(self, rows: Iterable[BadRow], start: int) -> None:
        """Keep the bad rows of a batch that begins at the row `start`."""
        for row in rows:
            if self._file is None:
                self._file = tempfile.SpooledTemporaryFile(1 << 20)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            name = without_credentials(row.file)
            self._file.write(json.dumps([start + row.row, name, row.place, row.reason]).encode() + b"\n")
            self.count += 1

    def __iter__(self) -> Iterator[BadRow]:
        position = 0
        while self._file is not None:
            self._file.seek(position)
            if not (lines := self._file.readlines(1 << 20)):
                return
            position = self._file.tell()
            yield from (BadRow(*json.loads(line)) for line in lines)

    def __reduce__(self) -> tuple[Any, ...]:
        """An open file cannot be copied or pickled, so its rows are."""
        return BadRowLog, (list(self),)

    def require_minority(self, n_rows: int, *, finished: bool) -> None:
        """Stop if most rows are bad: then it is the columns or the dialect that are wrong."""
        if 2 * self.count > n_rows and (finished or self.count > _PATIENCE):
            first = next(iter(self))
            raise InputError(
                f"Most rows cannot be read, {self.count:,} of {n_rows:,}, which is too many for "
                f"{option('skip_bad', True)}. The first is {first.file}, {first.place}, {first.reason}",
                parameter="skip_bad",
            )

    def write(self, file: IO[bytes]) -> None:
        """As CSV, with the fields of `BadRow` for columns."""
        writer, rows = CsvWriter(file, BadRow._fields, delimiter=",", decimal=".", bom=True), iter(self)
        while part := list(islice(rows, 10_000)):
            writer.write([text_array(list(map(str, column))) for column in zip(*part, strict=True)])
