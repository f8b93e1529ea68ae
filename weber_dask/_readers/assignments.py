"""The inputs' own rows, written back with each one's centre and distance."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Floats
from .._blocks import Block
from .._engine.points import Points
from .._summaries.assignment import Assignment
from .arrow_arrays import from_numpy, is_binary_type, is_number_type, text_array, whole
from .formats.parquet import conversions_between, converted_shapes, joined_metadata
from .options import WHITESPACE
from .pieces import Part, Piece, PieceReader, changed, fetched_again, runs_of
from .point_cells import spelled
from .rows import BadRow
from .spreadsheet import CsvWriter, free_name
from .table import TableFile

_GROUP_BYTES = 32 << 20
_GOOD_SAMPLE = 50_000


class AddedColumns(NamedTuple):
    """The columns that are added to each row."""

    assignment: Assignment
    titles: Sequence[str] = ()
    """What each centre is called. If none has a title, the column is left out."""
    figures: Mapping[str, Callable[[Block], Floats]] = {}
    """Further columns of numbers, by heading. The functions are pickled to reach workers."""

    def fields(self, taken: Sequence[str]) -> list[tuple[str, pa.DataType]]:
        kinds = {"center": pa.int32(), "distance": pa.float64()}
        kinds |= {"center_name": pa.string()} if any(self.titles) else {}
        kinds |= dict.fromkeys(self.figures, pa.float64())
        return [(free_name(name, taken), kind) for name, kind in kinds.items()]

    def of(self, block: Block) -> list[pa.Array]:
        labels, distances = self.assignment.label(block).astype(np.int32), self.assignment.assign(block)[1]
        blank = False if block.skipped is None else block.skipped
        numbers = [distances, *(figure(block) for figure in self.figures.values())]
        distance, *figures = (from_numpy(np.where(blank, np.nan, own)) for own in numbers)
        titles = [text_array(["", *self.titles]).take(labels + 1)] if any(self.titles) else []
        return [from_numpy(labels), distance, *titles, *figures]


class AssignedRows(NamedTuple):
    """An input's own columns and then the added ones, in batches that can be read once."""

    schema: pa.Schema
    batches: Iterator[list[pa.Array]]
    added: list[str]
    """The names of the added columns: the centre, the distance, and any others."""
    numbers: Sequence[str] = ()
    """The columns that were read as numbers, though their cells may be text."""
    delimiter: str = ","
    decimal: str = "."


def array_rows(
    columns: Sequence[str], weighted: bool, blocks: Iterator[Block], added: AddedColumns
) -> AssignedRows:
    """For points that are no table: their coordinates and any weights, and then the added columns."""
    own = [*columns, *[free_name("weight", columns)] * weighted]
    fields = added.fields(own)

    def batch(block: Block) -> list[pa.Array]:
        values: list[Any] = [*block.points.T[: len(columns)], *[block.weights] * weighted]
        blank = False if block.skipped is None else block.skipped
        return [from_numpy(np.where(blank, np.nan, column)) for column in values] + added.of(block)

    schema = pa.schema([*((name, pa.float64()) for name in own), *fields])
    return AssignedRows(schema, map(batch, blocks), [name for name, _ in fields])


class AddedCells:
    """The added columns from the row `start` on, cut anew to the sizes of a table's batches.

    With `bad_rows`, a last column gives the reason why each of them was skipped.
    """

    def __init__(
        self, added: AddedColumns, blocks: Iterator[Block], start: int, bad_rows: Iterable[BadRow] | None
    ) -> None:
        first = next(blocks)
        self._held = [column[start - first.start :] for column in added.of(first)]
        self._batches, self._start = map(added.of, blocks), start
        self._has_reasons, self._bad_rows = bad_rows is not None, iter(bad_rows or ())
        self._bad = next(self._bad_rows, None)

    def take(self, count: int) -> list[pa.Array]:
        while len(self._held[0]) < count:
            self._held = list(map(pa.concat_arrays, zip(self._held, next(self._batches), strict=True)))
        taken, self._held = [own[:count] for own in self._held], [own[count:] for own in self._held]
        taken += [self._reasons(count)] if self._has_reasons else []
        self._start += count
        return taken

    def _reasons(self, count: int) -> pa.Array:
        reasons = [""] * count
        while self._bad is not None and self._bad.row < self._start + count:
            reasons[self._bad.row - self._start] = self._bad.reason
            self._bad = next(self._bad_rows, None)
        return text_array(reasons)


class Stretch(NamedTuple):
    """A piece, with its place among all rows."""

    piece: Piece
    start: int
    n_rows: int
    names: list[str]
    """What its columns are called in the assignments."""
    delimiter: str
    decimal: str


@dataclass(frozen=True)
class TableRows:
    """All that it takes to write a dataset's rows back."""

    reader: PieceReader
    parts: Sequence[Part]
    points: Points
    bad_rows: Iterable[BadRow]
    here: bool
    """Whether the files are to be read by this process, and not by workers."""

    def assigned(self, added: AddedColumns) -> AssignedRows:
        """All rows in order, read by the caller's thread."""
        empty = self.heading(added)

        def batches() -> Iterator[list[pa.Array]]:
            bad_rows = self.bad_rows if self.reader.options.skip_bad else None
            added_cells = AddedCells(added, self.points.blocks(), 0, bad_rows)
            stretches = list(self.stretches(cut=False))
            pieces = fetched_again([stretch.piece for stretch in stretches])
            for stretch, piece in zip(stretches, pieces, strict=True):
                table = self.reader.reopen(piece)
                yield from assigned_batches(table, stretch._replace(piece=piece), empty, added_cells)

        return empty._replace(batches=batches())

    def heading(self, added: AddedColumns) -> AssignedRows:
        """The columns and the dialect, with no rows."""
        own, _ = self._columns
        fields = added.fields(own.names)
        if self.reader.options.skip_bad:
            fields.append((free_name("skip_reason", own.names), pa.string()))
        schema = pa.schema([*own, *fields], joined_metadata([part.metadata for part in self.parts]))
        names, numbers = [name for name, _ in fields], self.reader.layout.columns
        return AssignedRows(schema, iter(()), names, numbers, *_dialect(self.parts[0]))

    def stretches(self, *, cut: bool) -> Iterator[Stretch]:
        """One for each file, or if `cut` for each run of a file's row groups."""
        start = 0
        for part, names in zip(self.parts, self._columns[1], strict=True):
            runs = runs_of(part.group_rows) if cut else []
            for run in runs if len(runs) > 1 else [None]:
                n_rows = part.n_rows if run is None else sum(part.group_rows[run.start : run.stop])
                yield Stretch(Piece(part.file, part.version, run), start, n_rows, names, *_dialect(part))
                start += n_rows

    @cached_property
    def _columns(self) -> tuple[pa.Schema, list[list[str]]]:
        """The columns of all inputs, matched by name; and for each input, what its own are called there."""
        kinds: dict[str, pa.DataType] = {}
        targets: list[list[str]] = []
        for before, part in zip([None, *self.parts], self.parts, strict=False):
            if before and (before.names, before.schema) == (part.names, part.schema):
                targets.append(targets[-1])
                continue
            known = {name.casefold(): name for name in kinds if name not in part.names}
            names = [name if name in kinds else known.pop(name.casefold(), name) for name in part.names]
            for index, name in enumerate(names):
                kind = pa.string() if part.schema is None else part.schema.field(index).type
                kinds[name] = _common_type(kinds.get(name, kind), kind)
            targets.append(names)
        return pa.schema(kinds.items()), targets


def assigned_batches(
    table: TableFile, stretch: Stretch, heading: AssignedRows, added_cells: AddedCells
) -> Iterator[list[pa.Array]]:
    own, left = list(heading.schema)[: -len(heading.added)], stretch.n_rows
    conversions = conversions_between(table.metadata, heading.schema.metadata or {})
    for batch in table.batches():
        if (left := left - len(batch)) < 0:
            break
        cells = {new: batch.cells.get(old) for old, new in zip(table.names, stretch.names, strict=False)}
        cells |= {name: converted_shapes(cells[name], way) for name, way in conversions.items()}
        columns = [_as_type(cells.get(field.name), field.type, len(batch)) for field in own]
        yield columns + added_cells.take(len(batch))
    if left:
        raise changed(table.file)
    stretch.piece.require_unchanged()


def _dialect(part: Part) -> tuple[str, str]:
    if part.delimiter == WHITESPACE:  # No spreadsheet splits at spaces unasked.
        return ";" if part.decimal == "," else ",", part.decimal
    return part.delimiter, part.decimal


def _common_type(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    if one == other:
        return one
    try:
        schemas = [pa.schema([("", one)]), pa.schema([("", other)])]
        return pa.unify_schemas(schemas, promote_options="permissive")[0].type
    except pa.ArrowException:
        return pa.string()


def _as_type(cells: pa.Array | None, kind: pa.DataType, size: int) -> pa.Array:
    if cells is None:
        return pa.nulls(size, kind)
    if cells.type == kind:
        return cells
    return spelled(cells) if kind == pa.string() else cells.cast(kind, safe=False)


def write_assignments(
    file: IO[bytes], format: str, rows: AssignedRows, *, heading: bool = True, codec: str = "snappy"
) -> None:
    """`format` is "csv", whose `heading` may be left out, or "parquet", which is compressed by `codec`."""
    if format == "parquet":
        _write_parquet(file, rows.schema, rows.batches, codec)
        return
    names = rows.schema.names if heading else []
    writer = CsvWriter(file, names, delimiter=rows.delimiter, decimal=rows.decimal, bom=heading)
    for columns in rows.batches:
        writer.write([spelled(cells) if is_binary_type(whole(cells).type) else cells for cells in columns])


def _worth_a_dictionary(schema: pa.Schema, columns: list[pa.Array]) -> list[str] | bool:
    """Arrow tries one in every row group, which for ids, coordinates and distances is slow and in vain."""
    if len(columns[0]) < _GOOD_SAMPLE or any(pa.types.is_nested(kind) for kind in schema.types):
        return True
    return [
        name
        for name, cells in zip(schema.names, columns, strict=True)
        if not (is_number_type(cells.type) and cells.type.bit_width == 64)
        or len(pc.unique(cells)) < 0.9 * len(cells)
    ]


def _write_parquet(file: IO[bytes], schema: pa.Schema, batches: Iterator[list[pa.Array]], codec: str) -> None:
    import pyarrow.parquet as pq

    first = list(islice(batches, 1))
    repetitive = _worth_a_dictionary(schema, first[0]) if first else True
    with pq.ParquetWriter(file, schema, compression=codec, use_dictionary=repetitive) as writer:
        held: list[pa.RecordBatch] = []
        for columns in chain(first, batches):
            held.append(pa.RecordBatch.from_arrays(columns, schema=schema))
            if sum(batch.nbytes for batch in held) > _GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(held, schema))
                held = []
        if held:
            writer.write_table(pa.Table.from_batches(held, schema))
