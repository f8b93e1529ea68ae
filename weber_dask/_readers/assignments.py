"""The inputs' own rows, written back with each one's centre and distance."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._blocks import Block
from .._errors import InputError
from .._summaries.assignment import Assignment
from .arrow_arrays import from_numpy, is_binary_type, text_array, whole
from .bad_rows import BadRow
from .files import File
from .formats.parquet import joined_metadata
from .options import WHITESPACE
from .point_cells import spelled
from .remarks import Remarks
from .spreadsheet import CsvWriter, free_name
from .table import TableFile

_GROUP_BYTES = 32 << 20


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


class Verdicts(NamedTuple):
    """What is added to each row."""

    assignment: Assignment
    titles: Sequence[str] = ()
    """What each centre is called. If none has a title, the column is left out."""

    def fields(self, taken: Sequence[str]) -> list[tuple[str, pa.DataType]]:
        kinds = {"center": pa.int32(), "distance": pa.float64()}
        kinds |= {"center_name": pa.string()} if any(self.titles) else {}
        return [(free_name(name, taken), kind) for name, kind in kinds.items()]

    def of(self, block: Block) -> list[pa.Array]:
        labels, distances = self.assignment.label(block).astype(np.int32), self.assignment.assign(block)[1]
        columns = [
            from_numpy(labels),
            from_numpy(distances if block.skipped is None else np.where(block.skipped, np.nan, distances)),
        ]
        if any(self.titles):
            columns.append(text_array(["", *self.titles]).take(from_numpy(labels + 1)))
        return columns


class AssignedRows(NamedTuple):
    """An input's own columns and then the verdicts, in batches that can be read once."""

    schema: pa.Schema
    batches: Iterator[list[pa.Array]]
    added: list[str]
    """The names of the verdicts' columns: the centre, the distance, and any others."""
    numbers: Sequence[str] = ()
    """The columns that were read as numbers, though their cells may be text."""
    delimiter: str = ","
    decimal: str = "."


def table_rows(
    parts: Sequence[Part],
    tables: Iterable[TableFile | None],
    blocks: Iterator[Block],
    verdicts: Verdicts,
    bad_rows: Iterable[BadRow] | None = None,
) -> AssignedRows:
    """With `bad_rows`, a last column gives the reason why each of them was skipped."""
    own, targets = _joined(parts)
    added = verdicts.fields(own.names)
    batches = _batches(parts, tables, own, targets, _Answers(map(verdicts.of, blocks)))
    if bad_rows is not None:
        added.append((free_name("skip_reason", own.names), pa.string()))
        batches = _with_reasons(batches, iter(bad_rows))
    schema = pa.schema([*own, *added], joined_metadata([part.metadata for part in parts]))
    delimiter, decimal = parts[0].delimiter, parts[0].decimal
    if delimiter == WHITESPACE:  # No spreadsheet splits at spaces unasked.
        delimiter = ";" if decimal == "," else ","
    return AssignedRows(schema, batches, [name for name, _ in added], (), delimiter, decimal)


def array_rows(
    columns: Sequence[str], weighted: bool, blocks: Iterator[Block], verdicts: Verdicts
) -> AssignedRows:
    """For points that are no table: their coordinates and any weights, and then the verdicts."""
    own = [*columns, *[free_name("weight", columns)] * weighted]
    added = verdicts.fields(own)

    def batch(block: Block) -> list[pa.Array]:
        values: list[Any] = [*block.points.T[: len(columns)], *[block.weights] * weighted]
        blank = False if block.skipped is None else block.skipped
        return [from_numpy(np.where(blank, np.nan, column)) for column in values] + verdicts.of(block)

    schema = pa.schema([*((name, pa.float64()) for name in own), *added])
    return AssignedRows(schema, map(batch, blocks), [name for name, _ in added])


def write_assignments(file: IO[bytes], format: str, rows: AssignedRows) -> None:
    """`format` is "csv" or "parquet"."""
    if format == "parquet":
        _write_parquet(file, rows.schema, rows.batches)
        return
    writer = CsvWriter(file, rows.schema.names, delimiter=rows.delimiter, decimal=rows.decimal, bom=True)
    for columns in rows.batches:
        writer.write([spelled(cells) if is_binary_type(whole(cells).type) else cells for cells in columns])


def _joined(parts: Sequence[Part]) -> tuple[pa.Schema, list[list[str]]]:
    """The columns of all inputs, matched by name; and for each input, what its columns are called there."""
    kinds: dict[str, pa.DataType] = {}
    targets = []
    for part in parts:
        known = {name.casefold(): name for name in kinds if name not in part.names}
        names = [name if name in kinds else known.pop(name.casefold(), name) for name in part.names]
        for index, name in enumerate(names):
            kind = pa.string() if part.schema is None else part.schema.field(index).type
            kinds[name] = _common_type(kinds.get(name, kind), kind)
        targets.append(names)
    return pa.schema(kinds.items()), targets


def _common_type(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    try:
        return pa.unify_schemas(
            [pa.schema([("", one)]), pa.schema([("", other)])], promote_options="permissive"
        )[0].type
    except pa.ArrowException:
        return pa.string()


class _Answers:
    """The verdicts' columns, cut anew to the sizes of a table's batches."""

    def __init__(self, batches: Iterator[list[pa.Array]]) -> None:
        self._batches, self._held = batches, next(batches)

    def take(self, count: int) -> list[pa.Array]:
        while len(self._held[0]) < count:
            self._held = [
                pa.concat_arrays(both) for both in zip(self._held, next(self._batches), strict=True)
            ]
        taken, self._held = [own[:count] for own in self._held], [own[count:] for own in self._held]
        return taken


def _batches(
    parts: Sequence[Part],
    tables: Iterable[TableFile | None],
    schema: pa.Schema,
    targets: list[list[str]],
    answers: _Answers,
) -> Iterator[list[pa.Array]]:
    for part, table, names in zip(parts, tables, targets, strict=True):
        changed = InputError(
            f"{part.file.name} has changed since its points were read. Run the command again."
        )
        if table is None:
            raise changed
        left = part.n_rows
        for batch in table.batches(None, Remarks()):
            if (left := left - len(batch)) < 0:
                break
            cells = {new: batch.cells.get(old) for old, new in zip(table.names, names, strict=False)}
            yield [
                _as_type(cells.get(field.name), field.type, len(batch)) for field in schema
            ] + answers.take(len(batch))
        if left or part.file.version() != part.version:
            raise changed


def _with_reasons(batches: Iterator[list[pa.Array]], bad_rows: Iterator[BadRow]) -> Iterator[list[pa.Array]]:
    start, bad = 0, next(bad_rows, None)
    for columns in batches:
        reasons = [""] * len(columns[0])
        while bad is not None and bad.row < start + len(reasons):
            reasons[bad.row - start] = bad.reason
            bad = next(bad_rows, None)
        yield [*columns, text_array(reasons)]
        start += len(reasons)


def _as_type(cells: pa.Array | None, kind: pa.DataType, size: int) -> pa.Array:
    if cells is None:
        return pa.nulls(size, kind)
    if cells.type == kind:
        return cells
    return spelled(cells) if kind == pa.string() else cells.cast(kind, safe=False)


def _write_parquet(file: IO[bytes], schema: pa.Schema, batches: Iterator[list[pa.Array]]) -> None:
    import pyarrow.parquet as pq

    with pq.ParquetWriter(file, schema) as writer:
        held: list[pa.RecordBatch] = []
        for columns in batches:
            held.append(pa.RecordBatch.from_arrays(columns, schema=schema))
            if sum(batch.nbytes for batch in held) > _GROUP_BYTES:
                writer.write_table(pa.Table.from_batches(held, schema))
                held = []
        if held:
            writer.write_table(pa.Table.from_batches(held, schema))
