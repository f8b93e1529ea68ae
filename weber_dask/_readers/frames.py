"""Frames of any library: as Arrow tables for the reader, or as they stand for a matrix of features."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._arrays import Floats
from .._engine.checks import Shuffled, is_a, require_real, shuffles_in
from .._engine.inputs import as_points, holds_numbers, require_numbers, values_of
from .._engine.locations import absolute, is_url
from .._engine.points import Points, rows_here
from .._engine.scan import Scan
from .._engine.sources import MemorySource
from .._errors import InputError, option
from .arrow_arrays import is_number_type

SHUFFLED = (
    "This Dask dataframe was shuffled, by a merge, sort or the like, so its rows come in another order each "
    "time it is computed."
)
_SHUFFLED_LABELS = (
    f"{SHUFFLED} Labels line up with it only within one computation, as in df.assign(site=labels).compute(). "
    "To fix the order, use df = df.persist() first."
)

_REORDERING_STEP = re.compile(
    r"^\s*(\w+ JOIN\b|AGGREGATE\[maintain_order: false|UNIQUE\[maintain_order: false)", re.M
)
_REORDERED = (
    "This lazy frame joins or groups, so polars may give its rows in another order each time, and labels "
    "would not line up with them. Use frame = frame.collect() first."
)


def is_dask_frame(value: Any) -> bool:
    return is_a(value, "dask.dataframe", "DataFrame")


def is_frame(value: Any) -> bool:
    """Whether a value from `as_frame` has columns with names."""
    return isinstance(value, pa.Table) or is_a(value, "pandas", "DataFrame") or is_dask_frame(value)


def as_frame(value: Any) -> Any:
    """A frame as one of pandas, Dask or Arrow, which can be read twice. Anything else stays as it is."""
    if is_a(value, "geopandas", "GeoSeries"):
        return value.to_frame("geometry")
    if (
        is_a(value, "pandas", "Series")
        and len(value)
        and isinstance(value.iloc[0], list | tuple | np.ndarray)
    ):
        return value.to_frame(str(value.name or "vector"))
    if is_a(value, "xarray", "Dataset", "DataArray"):
        return _from_xarray(value)
    if columns := _python_columns(value):
        if len(set(map(len, columns.values()))) > 1:
            raise InputError("The columns of a table must all have the same length.")
        return pa.table({str(name): _as_column(cells) for name, cells in columns.items()})
    metadata = None
    if is_a(value, "polars", "LazyFrame"):
        metadata = {b"reordered": b""} if _REORDERING_STEP.search(value.explain()) else None
        value = value.collect()
    if is_a(value, "polars", "DataFrame"):  # Arrow has no integers of 128 bits.
        value = value.cast({name: float for name, kind in value.schema.items() if str(kind)[-6:] == "Int128"})
    # A single column can be an Arrow stream too, but it has no names of columns.
    has_names = hasattr(value, "schema") or hasattr(value, "columns")
    if is_frame(value) or not (has_names and hasattr(value, "__arrow_c_stream__")):
        return value
    return pa.table(value).replace_schema_metadata(metadata) if metadata else pa.table(value)


def _python_columns(value: Any) -> dict[Any, Any]:
    """The columns of a dict of them, of a list of dicts, or of an array of records."""
    if isinstance(value, np.ndarray):
        return {name: value[name] for name in value.dtype.names or ()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return {name: [row.get(name) for row in value] for name in dict.fromkeys(chain.from_iterable(value))}
    return value if type(value) is dict else {}  # A sparse matrix may be a subclass of dict.


def _as_column(cells: Any) -> pa.Array:
    """Objects of several kinds become texts, which the reader can still take for numbers."""
    try:
        return pa.array(cells.to_wkb() if is_a(cells, "geopandas", "GeoSeries") else cells, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())


def _from_xarray(value: Any) -> Any:
    """The variables along one dimension, or an array whose second dimension is labelled, as a frame."""
    if is_a(value, "xarray", "DataArray"):
        if value.ndim != 2 or not all(isinstance(name, str) for name in value[value.dims[1]].values.tolist()):
            return value
        value = value.to_dataset(dim=value.dims[1])
    if len(value.sizes) != 1:
        raise InputError(
            f"The variables of {option('X')} must lie along one dimension, not {list(value.sizes)}. "
            "Flatten a grid with Dataset.stack, or select the one array of points.",
            parameter="X",
        )
    names = [name for name, each in value.variables.items() if each.ndim == 1 and name not in value.sizes]
    return (value.to_dask_dataframe() if value.chunks else value.to_dataframe())[names]


def frozen(frame: Any) -> Any:
    """A pandas frame that later changes to `frame` leave alone. Until there are any, it takes no memory."""
    return frame.copy(deep=False) if is_a(frame, "pandas", "DataFrame") else frame


def reordering_of(frame: Any) -> Shuffled | None:
    """Whether the frame was collected from a query that may give another order next time."""
    is_reordered = isinstance(frame, pa.Table) and b"reordered" in (frame.schema.metadata or {})
    return Shuffled(_REORDERED) if is_reordered else None


def headings_of(frame: Any) -> list[Any]:
    """The columns of a frame, without its index; none for anything else."""
    if isinstance(frame, pa.Table):
        index = index_columns(frame.schema)
        return [name for name in frame.column_names if name not in index]
    return list(frame.columns) if is_frame(frame) else []


def index_columns(schema: pa.Schema) -> list[str]:
    """The columns that were the index of a pandas frame."""
    try:
        return [name for name in schema.pandas_metadata["index_columns"] if isinstance(name, str)]
    except (LookupError, TypeError, ValueError):
        return []


def has_only_numbers(frame: Any, but: Sequence[Any] = ()) -> bool:
    if isinstance(frame, pa.Table):
        left_out = {*but, *index_columns(frame.schema)}
        kinds = (field.type for field in frame.schema if field.name not in left_out)
        return all(is_number_type(kind) or kind == pa.bool_() for kind in kinds)
    columns = getattr(frame, "_meta", frame).items()
    # Complex numbers are no table either, and are refused as features.
    return all(holds_numbers(own) or own.dtype.kind == "c" for name, own in columns if name not in but)


def geometry_of(frame: Any) -> tuple[str, Any] | None:
    """The name and the reference system of a GeoDataFrame's active geometry."""
    frame = getattr(frame, "_meta", frame)
    if is_a(frame, "geopandas", "GeoDataFrame") and frame.active_geometry_name in frame.columns:
        return frame.active_geometry_name, frame.crs
    return None


def arrow_parts(frame: Any) -> Iterator[pa.Table]:
    """A frame or a two-dimensional array as Arrow tables: one, or one for each of Dask's partitions."""
    if is_dask_frame(frame):
        has_index = frame.index.name is not None
        for part in frame.to_delayed():
            yield _from_pandas(part.compute(), has_index)
    elif is_a(frame, "pandas", "DataFrame"):
        is_counter = frame.index.names == [None] and np.array_equal(frame.index, np.arange(len(frame)))
        yield _from_pandas(frame, not is_counter)
    else:
        yield frame if isinstance(frame, pa.Table) else _from_array(np.asarray(frame))


def _from_array(array: Any) -> pa.Table:
    require_real(array.dtype, "X")
    if array.ndim != 2:
        raise InputError(f"Expected a frame or a two-dimensional array, not the shape {array.shape}.")
    return pa.table(list(array.T.astype(np.float64)), names=list(map(str, range(array.shape[1]))))


def _from_pandas(frame: Any, with_index: bool) -> pa.Table:
    """The index comes first. Arrow's own conversion refuses repeated headings, and mixed objects."""
    n_levels = frame.index.nlevels if with_index else 0
    frame = frame.reset_index(allow_duplicates=True) if with_index else frame
    columns = [_as_column(cells) for _, cells in frame.items()]
    names = [" ".join(map(str, own)).strip() if isinstance(own, tuple) else str(own) for own in frame.columns]
    about = json.dumps({"index_columns": names[:n_levels]})
    return pa.table(columns, names=names, metadata={"pandas": about})


def align_to_rows(frame: Any, series: Any, parameter: str) -> Any:
    """A pandas series in the order of a pandas frame's rows, as pandas itself would pair them.

    A series that only counts its rows, as one does that was made from a list, goes by position.
    """
    if not (is_a(frame, "pandas", "DataFrame") and is_a(series, "pandas", "Series")):
        return series
    if frame.index.equals(series.index):
        return series
    # With repeated labels, an index of the frame's length pairs nothing.
    is_keyed = series.index.is_unique and (frame.index.is_unique or len(series) != len(frame))
    if is_keyed and frame.index.isin(series.index).all():
        return series.loc[frame.index]
    if len(series) != len(frame) or np.array_equal(series.index, np.arange(len(series))):
        return series
    raise InputError(
        f"The index of {option(parameter)} does not match that of the frame. To pair them by position, give "
        f"{parameter}.to_numpy().",
        parameter=parameter,
    )


def names_array(text: Any, frame: Any) -> bool:
    """Whether a text beside a frame is the path of an array, and no column."""
    return bool(text) and text not in headings_of(frame) and (is_url(text) or Path(absolute(text)).exists())


def feature_points(frame: Any, amounts: dict[str, Any], left_out: Sequence[str] = ()) -> Points:
    """Every column is a coordinate, but for those `left_out` and those that `amounts` names."""
    headings = headings_of(frame)
    named = {
        key: text for key, text in amounts.items() if isinstance(text, str) and not names_array(text, frame)
    }
    for parameter, text in named.items():
        if text not in headings:
            raise InputError(
                f"There is no column, and no Zarr array, for {option(parameter, text)}. "
                f"The columns are {', '.join(map(repr, headings[:30]))}.",
                parameter=parameter,
            )
    dropped = list(dict.fromkeys([*named.values(), *left_out]))
    kept = [name for name in headings if name not in dropped]
    # As in scikit-learn, columns count as named only if every name is text.
    columns = tuple(map(str, kept)) if all(isinstance(name, str) for name in kept) else None
    amounts = amounts | {parameter: frame[name] for parameter, name in named.items()}
    if isinstance(frame, pa.Table):
        values = np.empty((len(frame), len(kept)))
        for place, cells in enumerate(frame.drop_columns([*dropped, *index_columns(frame.schema)]).columns):
            values[:, place] = cells.cast("float64", safe=False)
        return as_points(values, **amounts, columns=columns, shuffled=reordering_of(frame))
    rest = frame.drop(columns=dropped) if dropped else frame
    if is_dask_frame(frame):
        return dask_points(rest, amounts, columns)
    return as_points(rest, **amounts, columns=columns)


def dask_points(frame: Any, amounts: dict[str, Any], columns: tuple[str, ...] | None) -> Points:
    """Every column of `frame` is a coordinate. `amounts` has the values of any `sample_weight` and `load`.

    One task takes them all from each partition. As arrays of their own they would each be computed by
    another graph, and after a shuffle each of those has the rows in another order.
    """
    import dask

    own = {parameter: value for parameter, value in amounts.items() if _has_same_rows(value, frame)}
    for parameter, part in {"X": frame, **own}.items():
        require_numbers(part._meta, parameter)
    layout, parts = _JoinedColumns(len(frame.columns), columns, tuple(own)), (frame, *own.values())
    # Tuning would join small partitions, and labels must be partitioned as the user's frame is.
    with dask.config.set({"optimization.tune.active": False}):
        array = _map_partitions(layout.join, parts, np.empty((0, len(frame.columns) + len(own))))
    shuffled = Shuffled(_SHUFFLED_LABELS, partial(layout.map_rows, parts)) if shuffles_in(array) else None
    values, joined = layout.split(array.map_blocks(_in_fixed_order, meta=array._meta) if shuffled else array)
    return as_points(values, **amounts | joined, columns=columns, shuffled=shuffled)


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
class _JoinedColumns:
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

    def map_rows(self, parts: Sequence[Any], *arguments: Any) -> Any:
        """`Shuffled.map_rows`, as a Dask series or frame in the user's graph, which shares its shuffle."""
        apply = partial(self._rows, *arguments)
        return _map_partitions(apply, parts, apply(*(part._meta for part in parts)))

    def _rows(self, function: Any, dtype: Any, tail: tuple[int, ...], selection: Any, *parts: Any) -> Any:
        """A function's values for the rows of one partition, which are numbered from 0."""
        import pandas as pd

        points, amounts = self.split(self.join(*parts))
        sources = {parameter: MemorySource(values) for parameter, values in amounts.items()}
        weights, loads = sources.get("sample_weight"), sources.get("load")
        scan = Scan(MemorySource(points), weights, columns=self.columns, loads=loads)
        values = rows_here(scan.select(selection) if selection else scan, function, dtype, tail)
        return (pd.DataFrame if tail else pd.Series)(values, index=parts[0].index)


def _map_partitions(function: Callable[..., Any], parts: Sequence[Any], meta: Any) -> Any:
    import dask.dataframe as dd

    return dd.map_partitions(function, *parts, meta=meta, enforce_metadata=False, align_dataframes=False)


def _in_fixed_order(rows: Floats) -> Floats:
    """The rows, ordered by a hash of their values, so that every pass sees the same and seeds repeat."""
    import pandas as pd

    return rows[np.argsort(pd.util.hash_pandas_object(pd.DataFrame(rows), index=False).to_numpy())]
