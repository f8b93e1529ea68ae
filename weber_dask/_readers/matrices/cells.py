"""The cells of a column of distances, as numbers."""

import re

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError
from ..arrow_arrays import is_number_type, matches
from ..fields import FieldReader
from ..inference.decimal_marks import DecimalMarks
from ..inference.profile import ColumnProfile
from ..layout import Field, of_columns
from ..options import ReadOptions
from ..point_cells import spelled
from ..remarks import Remarks, shown
from ..table import Batch, TableFile

_INFINITE = r"(?i)^\s*(?:\+?inf(?:inity)?|∞|unreachable)\s*$"


def says_unreachable(column: ColumnProfile) -> bool:
    """Whether a column that seems to be text is one of distances, most of them infinite."""
    return any(re.match(_INFINITE, text) for text in column.sample)


class DistanceReader:
    """Reads the distances of one table. An empty or infinite one means that there is no way."""

    def __init__(self, table: TableFile, columns: list[str], options: ReadOptions, remarks: Remarks) -> None:
        self._table, self._columns = table, columns
        self._fields = FieldReader(table, of_columns(columns), DecimalMarks(table, options, remarks))
        self._fields.wanted()  # It learns the decimal mark from the head of all the columns.

    def read(self, batch: Batch) -> Floats:
        """A row for each of the batch's, and a column for each of those named."""
        if batch.faults:
            raise InputError(str(next(iter(batch.faults.values()))), parameter="distances")
        self._table.require_calculated(batch, self._columns, np.ones(len(batch), bool))
        return np.column_stack([self._column(batch, column) for column in self._columns])

    def _column(self, batch: Batch, column: str) -> Floats:
        cells = batch.column(column)
        values, empty = self._fields.numbers(batch, Field(column, column), cells)
        if not is_number_type(cells.type) and (np.isnan(values) & ~empty).any():
            empty = empty | matches(spelled(cells), _INFINITE)
        values = np.where(empty & self._table.allows_gaps, np.inf, values)
        if not (values >= 0).all():
            row = int(np.argmin(values >= 0))
            fault = "is a negative distance" if values[row] < 0 else "is not a number"
            raise InputError(
                f"{self._table.place(batch.places[row])}, column {shown(column)}: "
                f"{shown(spelled(cells)[row].as_py())} {fault}. Where there is no way, leave the cell empty.",
                parameter="distances",
            )
        return values
