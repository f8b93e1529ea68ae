"""Arrow tables, and all tables that can present themselves as one, such as those of polars and DuckDB."""

import re
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..checks import not_real
from ..kinds import is_a
from ..shuffles import Shuffled
from .unpacked import Unpacked, named_columns

_REORDERING_STEP = re.compile(
    r"^\s*(\w+ JOIN\b|AGGREGATE\[maintain_order: false|UNIQUE\[maintain_order: false)", re.M
)
_ADVICE = (
    "This lazy frame joins or groups, so polars may give its rows in another order each time, and labels "
    "would not line up with them. Use frame = frame.collect() first."
)


def recognizes(X: Any) -> bool:
    # A single column can be an Arrow stream too, but it has no names of columns.
    is_table = hasattr(X, "__arrow_c_stream__") and (hasattr(X, "schema") or hasattr(X, "columns"))
    return is_a(X, "polars", "LazyFrame") or is_table


def as_table(X: Any) -> Any:
    import pyarrow as pa

    if is_a(X, "polars", "DataFrame"):  # Arrow has no integers of 128 bits.
        X = X.cast({name: float for name, kind in X.schema.items() if str(kind).endswith("Int128")})
    return pa.table(X)


def unpack(X: Any, amounts: dict[str, Any]) -> Unpacked:
    shuffled = None
    if is_a(X, "polars", "LazyFrame"):
        shuffled = Shuffled(_ADVICE) if _REORDERING_STEP.search(X.explain()) else None
        X = X.collect()  # Once, so that every pass sees the rows in one order.
    table = as_table(X)
    named = named_columns(amounts, table.column_names)
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    kept = [i for i, name in enumerate(table.column_names) if name not in (*named.values(), *index)]
    coordinates = np.empty((table.num_rows, len(kept)))
    for place, i in enumerate(kept):
        coordinates[:, place] = _floats(table, i, "X")
    columns = {
        parameter: _floats(table, table.column_names.index(name), parameter)
        for parameter, name in named.items()
    }
    names = tuple(table.column_names[i] for i in kept)
    return Unpacked(coordinates, amounts | columns, names, shuffled=shuffled)


def _floats(table: Any, index: int, parameter: str) -> Floats:
    """One column, with NaN for null."""
    from pyarrow import types

    column = table.column(index)
    tests = types.is_integer, types.is_floating, types.is_decimal, types.is_boolean
    if not any(is_number(column.type) for is_number in tests):
        raise not_real(column.type, parameter, table.column_names[index])
    return np.asarray(column.cast("float64", safe=False))
