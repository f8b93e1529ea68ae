"""The inputs' own rows, written back with each one's centre and distance."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._arrays import Floats, Labels
from .._blocks import Block
from .._errors import InputError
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


def write_assignments(
    file: IO[bytes],
    format: str,
    parts: Sequence[Part],
    tables: Iterable[TableFile | None],
    blocks: Iterator[Block],
    assigned: Callable[[Block], tuple[Labels, Floats]],
    bad_rows: Iterable[BadRow] | None = None,
) -> None:
    """With `bad_rows`, a last column gives the reason why each of them was skipped."""
    if format not in ("csv", "parquet"):
        raise ValueError(f"Assignments are written as csv or parquet, not {format!r}.")
    own, targets = _joined(parts)
    added = [(free_name("center", own.names), pa.int32()), (free_name("distance", own.names), pa.float64())]
    batches = _batches(parts, tables, own, targets, _Answers(blocks, assigned))
    if bad_rows is not None:
        added.append((free_name("skip_reason", own.names), pa.string()))
        batches = _with_reasons(batches, iter(bad_rows))
    schema = pa.schema([*own, *added], joined_metadata([part.metadata for part in parts]))
    if format == "parquet":
        _write_parquet(file, schema, batches)
        return
    delimiter, decimal = parts[0].delimiter, parts[0].decimal
    if delimiter == WHITESPACE:  # No spreadsheet splits at spaces unasked.
        delimiter = ";" if decimal == "," else ","
    writer = CsvWriter(file, schema.names, delimiter=delimiter, decimal=decimal, bom=True)
    for columns in batches:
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
    """Labels and distances, cut anew to the sizes of a table's batches."""

    def __init__(self, blocks: Iterator[Block], assigned: Callable[[Block], tuple[Labels, Floats]]) -> None:
        self._blocks, self._assigned = blocks, assigned
        self._labels, self._distances = np.empty(0, np.int32), np.empty(0)

    def take(self, count: int) -> list[pa.Array]:
        while len(self._labels) < count:
            block = next(self._blocks)
            labels, distances = self._assigned(block)
            if block.skipped is not None:
                labels, distances = (
                    np.where(block.skipped, -1, labels),
                    np.where(block.skipped, np.nan, distances),
                )
            self._labels = np.concatenate([self._labels, labels.astype(np.int32)])
            self._distances = np.concatenate([self._distances, distances])
        taken = [from_numpy(self._labels[:count]), from_numpy(self._distances[:count])]
        self._labels, self._distances = self._labels[count:], self._distances[count:]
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
