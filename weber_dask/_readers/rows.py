"""From a table's rows to checked points. A row that is no point is skipped or refused."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._errors import InputError, option
from .arrow_arrays import matches
from .bad_rows import BadRow
from .fields import FieldReader, FieldValues
from .inference.decimal_marks import DecimalMarks
from .inference.totals import TotalsFinder
from .keys import KeyReader
from .layout import ColumnLayout
from .options import ReadOptions
from .point_cells import spelled
from .remarks import Finding, Remarks, shown
from .table import Batch, TableFile, Wanted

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


class PointBatch(NamedTuple):
    points: Floats
    weights: Floats | None
    loads: Floats | None
    skipped: Mask
    bad: list[BadRow]
    """Those of the skipped rows that could not be read, numbered within the batch."""
    keys: Indices | None = None
    """The codes of `Block.keys`, with a column for each role."""
    skipped_weight: float = 0.0
    """Of the skipped rows that state one, totals aside."""


class RowReader:
    """Reads one table once. Afterwards, `marks` knows its decimal mark.

    Only demand can have its bad rows skipped, so only there does an error suggest it.
    """

    def __init__(
        self,
        table: TableFile,
        layout: ColumnLayout,
        options: ReadOptions,
        remarks: Remarks,
        *,
        of_demand: bool = True,
        columns: Mapping[str, str] | None = None,
    ) -> None:
        """`columns` has what this table calls each of the options' columns of keys and of factors."""
        self._of_demand = of_demand
        self.keys = KeyReader(table, options, columns or {})
        self._table, self._layout, self._options, self._remarks = table, layout, options, remarks
        self.marks = DecimalMarks(table, options, remarks)
        self.fields = FieldReader(table, layout, self.marks)
        self.totals = TotalsFinder(len(layout.coordinates), len(layout.fields))
        self._emptiness = SKIPPED_WITH_LOADS if layout.load else SKIPPED
        self._has_the_top = self._has_the_end = True

    def take_as_run(self, above: TotalsFinder | None, *, has_the_top: bool) -> None:
        """The table is a run of a file's rows. Its last row is judged only with the sums of those `above`."""
        self._has_the_top, self._has_the_end = has_the_top, above is not None
        self.totals = above or self.totals

    def read(self, *, all_columns: bool = False) -> Iterator[tuple[Batch, PointBatch]]:
        wanted, texts = self.fields.wanted(), self.keys.columns
        if texts:
            marks = wanted.marks if set(texts).isdisjoint(wanted.columns) else None
            wanted = Wanted(list(dict.fromkeys([*wanted.columns, *texts])), marks)
        batches = self._table.batches(None if all_columns else wanted, self._remarks)
        batch, index = next(batches, None), 0
        while batch is not None:
            following = next(batches, None)
            last = following is None and self._has_the_end
            careful = (index < _CAREFUL_BATCHES and self._has_the_top) or last or self.totals.found
            found = None if careful and batch.in_full else self.fields.read(batch)
            if found is None or (batch.in_full and self._needs_places(found)):
                batch = batch.in_full() if batch.in_full else batch
                found = self.fields.read(batch)
            yield batch, self._points(batch, found, last=last)
            batch, index = following, index + 1

    def _needs_places(self, found: FieldValues) -> bool:
        """Whether a quick reading has something to report, and so must be repeated with line numbers."""
        if found.faulty.any() or (found.spots is not None and found.spots.repaired.any()):
            return True
        if found.empty.any() and (self._options.strict or self._remarks.wants_places(self._emptiness)):
            return True
        wants_origin = self._options.strict or self._remarks.wants_places(AT_ORIGIN)
        return wants_origin and bool(self._at_origin(found).any())

    def _at_origin(self, found: FieldValues) -> Mask:
        if not self._layout.origin_is_stray:
            return np.zeros(len(found.points), bool)
        return np.asarray((found.values[0] == 0) & (found.values[1] == 0))

    def _points(self, batch: Batch, found: FieldValues, *, last: bool) -> PointBatch:
        values, layout = found.values, self._layout
        stray = self._at_origin(found)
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
        self._table.require_calculated(batch, layout.columns, ~skipped)
        unexplained = skipped.copy()
        for finding, rows in ((TOTALS, totals), (BAD, bad), (self._emptiness, empty), (AT_ORIGIN, stray)):
            self._table.report(self._remarks, finding, batch.places[rows & unexplained])
            unexplained &= ~rows
        if found.spots is not None:
            self._table.report_shapes(self._remarks, found.spots, batch.places)
        d = len(layout.coordinates)
        weights, loads = values[d] if layout.weight else None, values[-1] if layout.load else None
        if (factors := self.keys.factors(batch)) is not None:
            weights, loads = (
                factors if weights is None else weights * factors,
                None if loads is None else loads * factors,
            )
        lost = np.ones(np.count_nonzero(skipped & ~totals)) if weights is None else weights[skipped & ~totals]
        return PointBatch(
            found.points,
            weights,
            loads,
            skipped,
            self._bad_rows(batch, found, bad & ~torn, torn),
            self.keys.codes(batch, skipped),
            float(lost[(lost > 0) & (lost < np.inf)].sum()),
        )

    def _find_totals(self, batch: Batch, values: Floats, usable: Mask, *, last: bool) -> Mask:
        # Totals are known by their coordinates. Beside a matrix they are a point with no distances.
        if batch.in_full or self._table.assignments == "none" or self._options.distances is not None:
            self.totals.add(values if usable.all() else values[:, usable])
            return np.zeros(len(batch), bool)
        totals, doubtful = self.totals.find(batch, values, usable, last=last)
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
        rows = np.flatnonzero(faulty)
        faults = zip(rows.tolist(), self.fields.faults(batch, found, rows), strict=True)
        reasons = {row: f"column {shown(column)}: {fault}" for row, (column, fault) in faults}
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
            column, fault = next(self.fields.faults(batch, found, np.array([row])))
            way_on = f" {option('skip_bad', True)} skips such rows." if self._of_demand else ""
            return InputError(f"{place}, column {shown(column)}: {fault}{way_on}", parameter="skip_bad")
        elif not found.empty[:, row].any():
            message = f"{place}, is at (0, 0), far from the others. Without {strict}, such rows are skipped."
        else:
            column = self._layout.fields[int(found.empty[:, row].argmax())].column
            message = f"{place}, column {shown(column)}, is empty. Without {strict}, such rows are skipped."
        return InputError(message, parameter="strict")
