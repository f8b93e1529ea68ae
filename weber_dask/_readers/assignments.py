"""The inputs' own rows, written back with each one's centre and distance."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby, islice
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Floats
from .._blocks import Block
from .._summaries.assignment import Assignment
from .arrow_arrays import from_numpy, is_binary_type, is_number_type, text_array, whole
from .formats.parquet import conversions_between, converted_shapes, joined_metadata
from .options import WHITESPACE
from .pieces import Part, changed
from .point_cells import spelled
from .rows import BadRow
from .spreadsheet import CsvWriter, free_name
from .table import TableFile
from .table_rows import TableRows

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
        numbers = [distances, *(figure(block) for figure in self.figures.values())]
        distance, *figures = (blank_if_skipped(block, own) for own in numbers)
        titles = [text_array(["", *self.titles]).take(labels + 1)] if any(self.titles) else []
        return [from_numpy(labels), distance, *titles, *figures]


def blank_if_skipped(block: Block, values: Floats) -> pa.Array:
    return from_numpy(np.where(False if block.skipped is None else block.skipped, np.nan, values))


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

    def in_dialect_of(self, part: Part) -> "AssignedRows":
        delimiter = part.delimiter
        if delimiter == WHITESPACE:  # No spreadsheet splits at spaces unasked.
            delimiter = ";" if part.decimal == "," else ","
        return self._replace(delimiter=delimiter, decimal=part.decimal)


def rows_of_blocks(
    own: pa.Schema, cells: Callable[[Block], list[pa.Array]], blocks: Iterator[Block], added: AddedColumns
) -> AssignedRows:
    """For points that are read where they lie. `cells` gives the `own` columns of a block's rows."""
    fields = added.fields(own.names)
    batches = (cells(block) + added.of(block) for block in blocks)
    return AssignedRows(pa.schema([*own, *fields]), batches, [name for name, _ in fields])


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


def assignments_heading(rows: TableRows, added: AddedColumns) -> AssignedRows:
    """The columns of all inputs, matched by name, and the first one's dialect. It has no rows."""
    kinds: dict[str, pa.DataType] = {}
    for (names, schema, _), _ in groupby(part.columns for part in rows.parts):
        for index, name in enumerate(_names_among(kinds, names)):
            kind = pa.string() if schema is None else schema.field(index).type
            kinds[name] = _common_type(kinds.get(name, kind), kind)
    fields = added.fields(list(kinds))
    if rows.reader.options.skip_bad:
        fields.append((free_name("skip_reason", kinds), pa.string()))
    metadata = joined_metadata([part.columns.metadata for part in rows.parts])
    schema, numbers = pa.schema([*kinds.items(), *fields], metadata), rows.reader.layout.columns
    heading = AssignedRows(schema, iter(()), [name for name, _ in fields], numbers)
    return heading.in_dialect_of(rows.parts[0])


def assigned_parts(
    rows: TableRows, heading: AssignedRows, added: AddedColumns
) -> Iterator[tuple[Part, TableFile, AssignedRows]]:
    """The assignments of each part, which must be read to their end before the next are asked for."""
    bad_rows = rows.bad_rows if rows.reader.options.skip_bad else None
    added_cells = AddedCells(added, rows.blocks(), rows.parts[0].start, bad_rows)
    for part, table in rows.tables():
        yield part, table, heading._replace(batches=_batches(part, table, heading, added_cells))


def assigned_table(rows: TableRows, heading: AssignedRows, added: AddedColumns) -> AssignedRows:
    """The assignments of all the parts in order, read by the caller's thread."""
    parts = assigned_parts(rows, heading, added)
    return heading._replace(batches=(batch for _, _, own in parts for batch in own.batches))


def _batches(
    part: Part, table: TableFile, heading: AssignedRows, added_cells: AddedCells
) -> Iterator[list[pa.Array]]:
    own, left = list(heading.schema)[: -len(heading.added)], part.n_rows
    names = _names_among([field.name for field in own], part.columns.names)
    conversions = conversions_between(table.metadata, heading.schema.metadata or {})
    for batch in table.batches():
        if (left := left - len(batch)) < 0:
            break
        cells = {new: batch.cells.get(old) for old, new in zip(table.names, names, strict=False)}
        cells |= {name: converted_shapes(cells[name], way) for name, way in conversions.items()}
        columns = [_as_type(cells.get(field.name), field.type, len(batch)) for field in own]
        yield columns + added_cells.take(len(batch))
    if left:
        raise changed(table.file)


def _names_among(known: Iterable[str], names: Sequence[str]) -> list[str]:
    """What one input's columns are called among the `known` ones, from which they may differ in case."""
    ours, theirs = set(names), dict.fromkeys(known)
    others = {name.casefold(): name for name in theirs if name not in ours}
    return [name if name in theirs else others.pop(name.casefold(), name) for name in names]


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
