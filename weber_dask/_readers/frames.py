"""A frame in memory, written back with its own columns and each row's verdict."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from .._blocks import Block
from .._engine.frames import arrow_tables
from .._engine.kinds import is_a
from .arrow_arrays import whole
from .assignments import AssignedRows, Verdicts
from .table import distinct_names


def is_frame(X: Any) -> bool:
    """Whether these are rows in memory with named columns, which can be read again in the same order."""
    if is_a(X, "pandas", "DataFrame"):
        return not is_a(X, "geopandas", "GeoDataFrame")
    return is_a(X, "polars", "DataFrame") or (arrow_tables.recognizes(X) and hasattr(X, "num_rows"))


def frame_rows(frame: Any, blocks: Iterator[Block], verdicts: Verdicts) -> AssignedRows:
    table = _from_pandas(frame) if is_a(frame, "pandas", "DataFrame") else arrow_tables.as_table(frame)
    names = distinct_names(table.column_names, "The frame")
    added = verdicts.fields(names)
    kinds = [whole(column[:0]).type for column in table.columns]

    def batch(block: Block) -> list[pa.Array]:
        return [*map(whole, table.slice(block.start, len(block.points)).columns), *verdicts.of(block)]

    schema = pa.schema([*zip(names, kinds, strict=True), *added])
    return AssignedRows(schema, map(batch, blocks), [name for name, _ in added])


def _from_pandas(frame: Any) -> pa.Table:
    """An index that says more than the rows' positions comes first."""
    index = frame.index
    is_plain = index.names == [None] and list(index[:1]) == [0] and is_a(index, "pandas", "RangeIndex")
    frame = frame if is_plain else frame.reset_index(allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        try:
            columns.append(pa.array(column))
        except pa.ArrowException:  # Objects of several kinds.
            columns.append(pa.array(column.astype(str)))
    return pa.table(columns, names=list(map(str, frame.columns)))
