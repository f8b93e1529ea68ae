"""The inputs' own rows, written back with each one's centre and distance."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Floats
from .._blocks import Block
from .._summaries.assignment import Assignment
from .arrow_arrays import from_numpy, is_binary_type, is_number_type, text_array, whole
from .point_cells import spelled
from .spreadsheet import CsvWriter, free_name

_GROUP_BYTES = 32 << 20
_GOOD_SAMPLE = 50_000


class Verdicts(NamedTuple):
    """What is added to each row."""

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
        titles = [text_array(["", *self.titles]).take(from_numpy(labels + 1))] if any(self.titles) else []
        return [from_numpy(labels), distance, *titles, *figures]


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
