"""Reading one piece of an input, which is a file or a run of its rows, on the driver or on a worker."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Indices
from .._engine.tasks import bundle_items, map_tasks, while_wanted
from .._errors import InputError
from .fields import KnownMarks
from .files import File, fetched_ahead
from .formats import open_table
from .formats.delimited import Delimited
from .formats.parquet import Parquet
from .inference.matching import match_layout
from .inference.totals import TotalsFinder
from .options import ReadOptions
from .places import located
from .point_cells import spelled
from .remarks import Remarks
from .rows import BadRowLog, KeyReader, KeyTexts, PointBatch, RowReader, merge_texts
from .table import ColumnLayout, TableFile, Wanted

RUN_ROWS = 1 << 21
"""A Parquet file is cut into runs of whole row groups with at least this many rows."""


class Piece(NamedTuple):
    file: File
    version: tuple[Any, ...]
    groups: range | None = None
    """Which row groups, windows or spans of text, if not the whole file."""
    above: TotalsFinder | None = None
    """The sums of the file's earlier rows. Only with them can a last run tell a row of totals."""
    marks: KnownMarks | None = None
    """For a later span of text, the decimal marks that the top of the file showed."""
    line: int = 0
    """For a later span of text, the number to give its first line."""

    def require_unchanged(self) -> None:
        if self.file.version() != self.version:
            raise changed(self.file)


def changed(file: File) -> InputError:
    return InputError(f"{file.name} has changed since its points were read. Run the command again.")


class Part(NamedTuple):
    """What reading the points showed of one input."""

    file: File
    version: tuple[Any, ...]
    names: list[str]
    schema: pa.Schema | None
    metadata: Mapping[bytes, bytes]
    n_rows: int
    delimiter: str
    decimal: str
    group_rows: Sequence[int] = ()
    """The sizes of a Parquet file's row groups, of a raster's windows, or of a text file's spans."""


@dataclass
class Census:
    """What reading some consecutive pieces showed, besides their points."""

    remarks: Remarks = field(default_factory=Remarks)
    from_the_top: bool = True
    """Whether the pieces begin with the first row of all."""
    parts: list[Part] = field(default_factory=list)
    n_rows: int = 0
    n_skipped: int = 0
    bad_rows: BadRowLog = field(default_factory=BadRowLog)
    totals: TotalsFinder | None = None
    """The sums of the last piece."""
    marks: KnownMarks | None = None
    next_line: int = 0
    """If the last piece is a span of text, its decimal marks and the number of the line after it."""
    weight: float = 0.0
    skipped_weight: float = 0.0
    key_texts: KeyTexts = field(default_factory=dict)

    def count(self, rows: PointBatch) -> None:
        self.bad_rows.add(rows.bad, self.n_rows)
        weight = 0.0 if rows.weights is None else float(rows.weights.sum(where=~rows.skipped))
        self._grow(len(rows.skipped), int(np.count_nonzero(rows.skipped)), weight, rows.skipped_weight)

    def absorb(self, later: "Census") -> None:
        self.remarks.absorb(later.remarks)
        self.parts += later.parts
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

    def reopen(self, piece: Piece) -> TableFile:
        """The rows of a piece that was read before."""
        piece.require_unchanged()
        if (table := self.open(piece.file, Remarks())) is None:
            raise changed(piece.file)
        return table if piece.groups is None else table.only(piece.groups)

    def layout_of(self, table: TableFile) -> ColumnLayout:
        if isinstance(table, Parquet) and table.names == self.first.names:
            table.narrow_head(self.layout.columns)
        return self.layout if table is self.first else match_layout(table, self.layout, self.first)

    def marks_at_the_top(self, table: TableFile) -> KnownMarks:
        """The decimal marks that a table's first rows show."""
        keys = KeyReader(table, self.first, self.options)
        reader = RowReader(table, self.layout_of(table), Remarks(), keys)
        next(reader.read(), None)
        return reader.fields.marks.known

    def read(self, piece: Piece, census: Census, fetched: File | None = None) -> Iterator[PointBatch]:
        """The points of a piece, whose file may have been `fetched`. All else is added to the census."""
        file, groups, before, first = piece.file, piece.groups, census.n_rows, self.first
        # What there is to say on opening a file is said with its first run.
        table = self.open(fetched or file, Remarks() if groups and groups.start else census.remarks)
        if table is None:
            census.remarks.warn(f"{file.name} has no data rows.")
            return
        layout, keys = self.layout_of(table), KeyReader(table, first, self.options)
        if groups is not None:
            piece.require_unchanged()
            table = table.only(groups)
        reader = RowReader(table, layout, census.remarks, keys)
        if groups is not None:
            reader.take_as_run(piece.above, has_the_top=groups.start == 0)
        if piece.marks is not None and isinstance(table, Delimited):
            reader.fields.marks.carry_on(piece.marks)
            table.line = piece.line
        for _, rows in reader.read():
            census.count(rows)
            yield rows
        names = table.names if table.named or len(table.names) != len(first.names) else first.names
        columns = list(names), table.schema, table.metadata
        if census.parts and census.parts[-1][2:5] == columns:  # One object is pickled once for many files.
            columns = census.parts[-1][2:5]
        dialect, n_rows = (table.delimiter, reader.fields.marks.decimal), census.n_rows - before
        census.parts.append(Part(file, piece.version, *columns, n_rows, *dialect, table.group_rows))
        census.totals = reader.totals
        if groups is not None and isinstance(table, Delimited):
            census.marks, census.next_line = reader.fields.marks.known, table.next_line
        merge_texts(census.key_texts, keys.texts)


def fetched_again(pieces: Sequence[Piece]) -> Iterator[Piece]:
    """Pieces that were read before, with the content of those files that are small and in an object store."""
    files = fetched_ahead([piece.file for piece in pieces], again=True)
    return (piece._replace(file=file) for piece, file in zip(pieces, files, strict=True))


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


def runs_of(group_rows: Sequence[int]) -> list[range]:
    """Runs of row groups that cover a file. They depend on nothing but the file."""
    cuts, held, left = [0], 0, sum(group_rows)
    for number, size in enumerate(group_rows):
        held, left = held + size, left - size
        if held >= RUN_ROWS and 2 * left >= RUN_ROWS:
            cuts.append(number + 1)
            held = 0
    return list(map(range, cuts, [*cuts[1:], len(group_rows)]))


def cells_in(table: TableFile, column: str, first: TableFile) -> Iterator[pa.Array]:
    """A table's cells in what `first` calls `column`, in batches. They are null if it has none."""
    own = table.counterpart(column, first)
    for batch in table.batches(Wanted([own or table.names[0]])):
        yield batch.column(own) if own else pa.nulls(len(batch))


class Texts(NamedTuple):
    by_row: dict[int, str]
    n_filled: int | None
    """How many rows of the whole table have a text. None if some were not read."""


class _Search(NamedTuple):
    piece: Piece
    start: int
    n_rows: int
    wanted: Indices


def look_up(reader: PieceReader, parts: Sequence[Part], column: str, rows: Indices, *, here: bool) -> Texts:
    """The texts of a few rows, in rising order, found by reading as little as the format allows.

    A table of up to `RUN_ROWS` rows is read in full, for the count's sake.
    """
    n_rows = sum(part.n_rows for part in parts)
    searches = list(_searches(parts, rows, in_full=n_rows <= RUN_ROWS))
    sizes = [search.n_rows for search in searches]
    bundles = bundle_items(searches, sizes, RUN_ROWS // 4, here=here)
    found = list(map_tasks(partial(_find, reader, column), bundles, len(bundles), here=here))
    by_row = {row: text for texts, _ in found for row, text in texts.items()}
    return Texts(by_row, sum(count for _, count in found) if sum(sizes) == n_rows else None)


def _searches(parts: Sequence[Part], rows: Indices, *, in_full: bool) -> Iterator[_Search]:
    """The files, or the neighbouring row groups, that hold any of the rows."""
    start = 0
    for part in parts:
        sizes = part.group_rows or [part.n_rows]
        edges = list(accumulate(sizes, initial=start))
        cuts = np.searchsorted(rows, edges)
        needed = (np.diff(cuts) > 0) | in_full
        for run in runs_of(sizes):
            for groups in (list(own) for is_needed, own in groupby(run, needed.__getitem__) if is_needed):
                low, high = groups[0], groups[-1] + 1
                piece = Piece(part.file, part.version, range(low, high) if high - low < len(sizes) else None)
                yield _Search(piece, edges[low], edges[high] - edges[low], rows[cuts[low] : cuts[high]])
        start = edges[-1]


def _find(reader: PieceReader, column: str, searches: Sequence[_Search]) -> tuple[dict[int, str], int]:
    found: dict[int, str] = {}
    n_filled = 0
    pieces = fetched_again([search.piece for search in searches])
    for piece, (_, start, _, wanted) in zip(pieces, searches, strict=True):
        for texts in while_wanted(map(spelled, cells_in(reader.reopen(piece), column, reader.first))):
            own = wanted[slice(*np.searchsorted(wanted, [start, start + len(texts)]))].tolist()
            found |= {row: texts[row - start].as_py() for row in own}
            n_filled += pc.not_equal(texts, "").true_count
            start += len(texts)
    return found, n_filled
