"""The first reading of a dataset's rows, a piece at a time, on the driver or on a worker.

A piece is a whole file, or a run of its groups of rows: the row groups of Parquet, the windows of a raster,
or the spans into which a large text is cut.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._errors import InputError
from .files import File
from .formats import open_table
from .formats.parquet import Parquet
from .inference.matching import match_layout
from .options import ReadOptions
from .places import located
from .remarks import Remarks
from .rows import BadRowLog, EarlierRows, KeyReader, KeyTexts, PointBatch, RowReader, merge_texts
from .table import ColumnLayout, TableFile

RUN_ROWS = 1 << 21
"""A run of row groups has at least this many rows."""


class Piece(NamedTuple):
    file: File
    version: tuple[Any, ...]
    groups: range | None = None
    """None for the whole file."""
    earlier: EarlierRows | None = None
    """What is known of the rows above, if the piece begins in the middle of its file."""


def changed(file: File) -> InputError:
    return InputError(f"{file.name} has changed since its points were read. Run the command again.")


class Columns(NamedTuple):
    names: list[str]
    schema: pa.Schema | None
    metadata: Mapping[bytes, bytes]


class Part(NamedTuple):
    """A piece that has been read, with its place among all the rows."""

    piece: Piece
    start: int
    n_rows: int
    columns: Columns
    delimiter: str = ","
    decimal: str = "."
    group_rows: Sequence[int] = ()
    """The number of rows in each group. The part can be cut only if these add up to `n_rows`."""
    output: str = ""
    """The name of the file that a worker is to write its rows to."""

    @property
    def stop(self) -> int:
        return self.start + self.n_rows

    @property
    def can_be_cut(self) -> bool:
        return len(self.group_rows) > 1 and sum(self.group_rows) == self.n_rows

    def only(self, groups: range) -> "Part":
        """Some of the groups of a whole file."""
        return self._replace(
            piece=self.piece._replace(groups=groups),
            start=self.start + sum(self.group_rows[: groups.start]),
            n_rows=sum(self.group_rows[groups.start : groups.stop]),
            group_rows=(),
        )

    def followed_by(self, later: "Part") -> "Part":
        """Two runs of one file, as one part."""
        return self._replace(
            piece=self.piece._replace(groups=None),
            n_rows=self.n_rows + later.n_rows,
            decimal=later.decimal,
            group_rows=[*self.group_rows, *later.group_rows],
        )


def runs_of(group_rows: Sequence[int]) -> list[range]:
    """Runs of row groups that cover a file. They depend on nothing but the file."""
    cuts, held, left = [0], 0, sum(group_rows)
    for number, size in enumerate(group_rows):
        held, left = held + size, left - size
        if held >= RUN_ROWS and 2 * left >= RUN_ROWS:
            cuts.append(number + 1)
            held = 0
    return list(map(range, cuts, [*cuts[1:], len(group_rows)]))


@dataclass
class Census:
    """What reading some consecutive pieces showed, besides their points."""

    remarks: Remarks = field(default_factory=Remarks)
    from_the_top: bool = True
    """Whether the pieces begin with the first row of all."""
    parts: list[Part] = field(default_factory=list)
    n_rows: int = 0
    n_skipped: int = 0
    weight: float = 0.0
    skipped_weight: float = 0.0
    bad_rows: BadRowLog = field(default_factory=BadRowLog)
    key_texts: KeyTexts = field(default_factory=dict)
    ending: EarlierRows | None = None
    """If the last piece is a run, what it has to tell whoever reads on."""

    def count(self, rows: PointBatch) -> None:
        self.bad_rows.add(rows.bad, self.n_rows)
        weight = 0.0 if rows.weights is None else float(rows.weights.sum(where=~rows.skipped))
        self._grow(len(rows.skipped), int(np.count_nonzero(rows.skipped)), weight, rows.skipped_weight)

    def absorb(self, later: "Census") -> None:
        for part in later.parts:
            if part.piece.earlier:
                self.parts[-1] = self.parts[-1].followed_by(part)
            else:
                self.parts.append(part._replace(start=self.n_rows + part.start))
        self.remarks.absorb(later.remarks)
        self.bad_rows.add(later.bad_rows, self.n_rows)
        merge_texts(self.key_texts, later.key_texts)
        self._grow(later.n_rows, later.n_skipped, later.weight, later.skipped_weight)

    def _grow(self, n_rows: int, n_skipped: int, weight: float, skipped_weight: float) -> None:
        self.n_rows += n_rows
        self.n_skipped += n_skipped
        self.weight += weight
        self.skipped_weight += skipped_weight
        if self.from_the_top:
            self.bad_rows.require_minority(self.n_rows, finished=False)


@dataclass(frozen=True)
class PieceReader:
    """Opens and reads any file of a dataset, by the columns that were chosen in the first."""

    first: TableFile
    layout: ColumnLayout
    options: ReadOptions

    def __getstate__(self) -> dict[str, Any]:
        """A worker seldom needs the first file's head, and can read it for itself."""
        return {**vars(self), "first": self.first.unread(Remarks())}

    def open(self, file: File, remarks: Remarks) -> TableFile | None:
        if file == self.first.file:
            return self.first
        return open_if_filled(file, self.options, remarks, self.first)

    def rows_of(self, table: TableFile, remarks: Remarks, piece: Piece | None = None) -> RowReader:
        """A reader of an open table, or of a piece of it."""
        if isinstance(table, Parquet) and table.names == self.first.names:
            table.narrow_head(self.layout.columns)
        layout = self.layout if table is self.first else match_layout(table, self.layout, self.first)
        keys = KeyReader(table, self.first, self.options)
        if piece is None or piece.groups is None:
            return RowReader(table, layout, remarks, keys)
        if piece.file.version() != piece.version:
            raise changed(piece.file)
        return RowReader(table.only(piece.groups), layout, remarks, keys, piece.earlier)

    def read(self, piece: Piece, census: Census, fetched: File | None = None) -> Iterator[PointBatch]:
        """The points of a piece, whose file may have been `fetched`. All else is added to the census."""
        # What there is to say on opening a file is said with its first piece.
        table = self.open(fetched or piece.file, Remarks() if piece.earlier else census.remarks)
        if table is None:
            census.remarks.warn(f"{piece.file.name} has no data rows.")
            return
        reader, start = self.rows_of(table, census.remarks, piece), census.n_rows
        for _, rows in reader.read():
            census.count(rows)
            yield rows
        n_rows, groups = census.n_rows - start, piece.groups
        group_rows = table.group_rows
        if groups is not None:
            group_rows = [n_rows] if len(groups) == 1 else group_rows[groups.start : groups.stop]
            census.ending = reader.so_far()
        columns, decimal = self._columns_of(table, census), reader.fields.marks.decimal
        census.parts.append(Part(piece, start, n_rows, columns, table.delimiter, decimal, group_rows))
        merge_texts(census.key_texts, reader.keys.texts)

    def _columns_of(self, table: TableFile, census: Census) -> Columns:
        goes_by_position = not table.named and len(table.names) == len(self.first.names)
        columns = Columns(
            list((self.first if goes_by_position else table).names), table.schema, table.metadata
        )
        # If thousands of files share one object, it is pickled once.
        return census.parts[-1].columns if census.parts and census.parts[-1].columns == columns else columns


def open_if_filled(
    file: File, options: ReadOptions, remarks: Remarks, like: TableFile | None = None
) -> TableFile | None:
    """One empty file among many, as a job leaves that had nothing to write, does not stop the run."""
    if not file.is_folder and file.version()[0] == 0:
        return None
    table = (like and like.sibling(file, remarks)) or located(open_table(file, options, remarks))
    if isinstance(table, Parquet):  # Asking for its `head` would read every column.
        return table if table.n_stated_rows else None
    return table if table.is_array or len(table.head) else None
