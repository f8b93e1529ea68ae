"""The rows that were skipped because they could not be read, each with its reason."""

import json
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO, Any, NamedTuple

from .._credentials import without_credentials
from .._errors import InputError, option
from .arrow_arrays import text_array
from .spreadsheet import CsvWriter

_PATIENCE = 1_000_000
"""So many bad rows are read before the rest of the input is given up, if they are the majority so far."""


class BadRow(NamedTuple):
    row: int
    """Its position among the labels, from 0."""
    file: str
    place: str
    """As in "line 12"."""
    reason: str


class BadRowLog:
    """Bad rows in order. They are kept in a temporary file, as there may be millions."""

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
