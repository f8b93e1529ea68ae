"""Dask dataframes. Coordinates, weights and loads are taken from each partition by one task.

Turned into arrays one by one, they would each be computed by a graph of their own, and after a shuffle each
of those has the rows in another order.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._blocks import Block
from .._engine.inputs import as_points, require_numbers, values_of
from .._engine.kinds import is_a
from .._engine.points import Points
from .._engine.row_arrays import rows_here
from .._engine.scan import Scan
from .._engine.shuffles import Shuffled, shuffles_in
from .._engine.sources import MemorySource
from .._errors import InputError, option

_ADVICE = (
    "This Dask dataframe was shuffled, by a merge, sort or the like, so its rows come in another order each "
    "time it is computed. Labels line up with it only within one computation, as in "
    "df.assign(site=labels).compute(). To fix the order, use df = df.persist() first."
)


def dask_points(frame: Any, amounts: dict[str, Any], columns: tuple[str, ...] | None) -> Points:
    """Every column of `frame` is a coordinate. `amounts` has the values of any `sample_weight` and `load`."""
    own = {parameter: value for parameter, value in amounts.items() if _has_same_rows(value, frame)}
    for parameter, part in {"X": frame, **own}.items():
        require_numbers(part._meta, parameter)
    layout = _Layout(len(frame.columns), columns, tuple(own))
    joined = _JoinedColumns((frame, *own.values()), layout)
    array, shuffled = joined.array(), None
    if shuffles_in(array):
        array = array.map_blocks(_in_fixed_order, meta=array._meta)
        shuffled = Shuffled(_ADVICE, joined.map_rows)
    values, joined_amounts = layout.split(array)
    return as_points(values, **amounts | joined_amounts, columns=columns, shuffled=shuffled)


def is_shuffled(frame: Any) -> bool:
    return bool(shuffles_in(frame.index.to_series().to_dask_array()))


def _has_same_rows(value: Any, frame: Any) -> bool:
    """Whether `value` is a series that comes from the same partitions as the frame."""
    from dask.dataframe.dask_expr._expr import are_co_aligned

    return (
        is_a(value, "dask.dataframe", "Series")
        and value.npartitions == frame.npartitions
        and are_co_aligned(frame.expr, value.expr)
    )


@dataclass(frozen=True)
class _Layout:
    """The columns of the joined array: first the coordinates, then one for each of `parameters`."""

    n_columns: int
    columns: tuple[str, ...] | None
    parameters: tuple[str, ...]

    def join(self, frame: Any, *amounts: Any) -> Floats:
        """The array for one partition."""
        for parameter, series in zip(self.parameters, amounts, strict=True):
            if len(series) != len(frame):
                raise InputError(
                    f"The lengths differ: in one partition {option(parameter)} has {len(series):,} entries, "
                    f"but {option('X')} has {len(frame):,} rows.",
                    parameter=parameter,
                )
        parts = [values_of(part) for part in (frame, *amounts)]
        return np.asarray(np.column_stack(parts) if amounts else parts[0], np.float64)

    def split(self, array: Any) -> tuple[Any, dict[str, Any]]:
        amounts = {parameter: array[:, i] for i, parameter in enumerate(self.parameters, self.n_columns)}
        return array[:, : self.n_columns], amounts


@dataclass(frozen=True)
class _JoinedColumns:
    """A frame of coordinates, and the series that belong to its rows."""

    parts: tuple[Any, ...]
    layout: _Layout

    def array(self) -> Any:
        import dask

        width = self.layout.n_columns + len(self.layout.parameters)
        # Tuning would join small partitions, and labels must be partitioned as the user's frame is.
        with dask.config.set({"optimization.tune.active": False}):
            return self._map(self.layout.join, np.empty((0, width)))

    def map_rows(
        self,
        function: Callable[[Block], Any],
        dtype: Any,
        tail: tuple[int, ...],
        selection: tuple[int, ...] | None,
    ) -> Any:
        """A Dask series, or frame, that is part of the user's own graph, and so shares its shuffle."""
        apply = _PartitionRows(self.layout, function, dtype, tail, selection)
        return self._map(apply, apply(*(part._meta for part in self.parts)))

    def _map(self, function: Callable[..., Any], meta: Any) -> Any:
        import dask.dataframe as dd

        return dd.map_partitions(
            function, *self.parts, meta=meta, enforce_metadata=False, align_dataframes=False
        )


@dataclass(frozen=True)
class _PartitionRows:
    """Computes a function's values for the rows of one partition. Its rows are numbered from 0."""

    layout: _Layout
    function: Callable[[Block], Any]
    dtype: Any
    tail: tuple[int, ...]
    selection: tuple[int, ...] | None

    def __call__(self, frame: Any, *series: Any) -> Any:
        import pandas as pd

        points, amounts = self.layout.split(self.layout.join(frame, *series))
        sources = {parameter: MemorySource(values) for parameter, values in amounts.items()}
        scan = Scan(
            MemorySource(points),
            sources.get("sample_weight"),
            columns=self.layout.columns,
            loads=sources.get("load"),
        )
        values = rows_here(
            scan.select(self.selection) if self.selection else scan, self.function, self.dtype, self.tail
        )
        return (pd.DataFrame if self.tail else pd.Series)(values, index=frame.index)


def _in_fixed_order(rows: Floats) -> Floats:
    """The rows, ordered by a hash of their values, so that every pass sees the same and seeds repeat."""
    import pandas as pd

    return rows[np.argsort(pd.util.hash_pandas_object(pd.DataFrame(rows), index=False).to_numpy())]
