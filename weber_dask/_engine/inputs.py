"""Arrays of every kind, and point stores, turned into points."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, option
from .checks import Shuffled, common_shuffle, is_a, is_dask_array, is_path, require_real
from .locations import Location, absolute, any_chunk_grid, filesystem, zarr_store
from .points import Points
from .scan import Ledger, Scan
from .sources import MappedSource, MemorySource, Source, mapped_file
from .store import parse_info


def as_points(
    X: Any,
    sample_weight: Any = None,
    load: Any = None,
    *,
    columns: tuple[str, ...] | None = None,
    shuffled: Shuffled | None = None,
) -> Points:
    """Wrap an array or a point store, with its weights and loads.

    No row of a lazy array is read, except to find the sizes of Dask's chunks where they are unknown.
    """
    given = {"sample_weight": sample_weight, "load": load}
    amounts = {parameter: value for parameter, value in given.items() if value is not None}
    X = open_zarr(X, "X") if is_path(X) else X
    if is_a(X, "zarr", "Group"):
        return with_amounts(_stored_points(X, amounts), amounts)
    arrays = _as_arrays(X, amounts)
    common = common_shuffle(arrays)
    sources, n_passes = _as_sources(arrays)
    scan = Scan(sources["X"], sources.get("sample_weight"), columns=columns, loads=sources.get("load"))
    lazy = not isinstance(arrays["X"], np.ndarray)
    return Points(scan, lazy=lazy, ledger=Ledger(scan, n_passes), shuffled=shuffled or common)


def with_amounts(points: Points, amounts: dict[str, Any]) -> Points:
    """Points that are open, with the `sample_weight` and `load` in `amounts`, a value for every row."""
    if not amounts:
        return points
    arrays = _as_arrays(points.scan.points, amounts)
    common_shuffle(arrays)
    scan, (sources, n_passes) = points.scan, _as_sources(arrays)
    scan = replace(
        scan, weights=sources.get("sample_weight", scan.weights), loads=sources.get("load", scan.loads)
    )
    return points.like(scan, ledger=Ledger(scan, n_passes))


def open_zarr(value: Location, parameter: str) -> Any:
    """The Zarr array or group at a path or URL."""
    import zarr

    location = absolute(value)
    try:
        with any_chunk_grid():
            return zarr.open(store=zarr_store(location, read_only=True), mode="r")
    except (FileNotFoundError, NotADirectoryError, FileExistsError, zarr.errors.NodeNotFoundError):
        system, path = filesystem(location)
        if not system.exists(path):
            raise FileNotFoundError(f"There is no Zarr array or point store at {location}.") from None
        raise InputError(
            f"{location} is neither a Zarr array nor a point store. "
            "`weber-dask ingest` turns a table into a point store.",
            parameter=parameter,
        ) from None
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(
            f"The Zarr metadata in {location} cannot be read: {error}", parameter=parameter
        ) from error


def _stored_points(group: Any, amounts: dict[str, Any]) -> Points:
    from .zarr_source import ZarrSource, describe

    location = describe(group)
    if (info := parse_info(dict(group.attrs), location)) is None:
        names = ", ".join(sorted(group.array_keys())[:10]) or "none"
        raise InputError(
            f"{location} is a Zarr group, but no point store. Give the path of one of its arrays: {names}.",
            parameter="X",
        )
    sources: dict[str, Any] = {}
    for name, shape in info.shapes.items():
        try:
            array = group[name]
        except (KeyError, ValueError, TypeError):
            array = None
        if getattr(array, "shape", None) != shape:
            raise InputError(
                f"The point store {location} is damaged: its array {name!r} is missing, unreadable, "
                f"or not of shape {shape}.",
                parameter="X",
            )
        sources[name] = ZarrSource(array, strict=True)
    stored = ("sample_weight", "weights", info.weight_column), ("load", "loads", info.load_column)
    for parameter, noun, column in stored:
        if parameter in amounts and column is not None:
            raise InputError(
                f"Cannot use {option(parameter)} with a point store that has its own {noun}, "
                f"from the column {column!r}.",
                parameter=parameter,
            )
    scan = Scan(**sources, columns=info.columns, roles=tuple(info.key_columns))
    return Points(scan, lazy=True, crs=info.crs, key_texts=info.texts_by_code)


def _as_arrays(X: Any, amounts: dict[str, Any]) -> dict[str, Any]:
    """For each argument that was given, its array."""
    arrays = {"X": _as_array(X, "X")}
    _check_points_shape(arrays["X"].shape)
    for parameter, value in amounts.items():
        array = arrays[parameter] = _as_array(value, parameter)
        if len(array.shape) != 1 and not _is_number(array):
            raise InputError(
                f"Wrong shape: {option(parameter)} must be one-dimensional, but has shape {array.shape}.",
                parameter=parameter,
            )
    return arrays


def _is_number(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.ndim == 0


def _as_array(value: Any, parameter: str) -> Any:
    """A source, or a NumPy, Zarr or Dask array of real numbers."""
    if isinstance(value, Source):
        return value
    if is_path(value):
        value = open_zarr(value, parameter)
    elif is_a(value, "xarray", "DataArray"):
        value = value.data
    elif is_a(value, "dask.dataframe", "DataFrame", "Series"):
        require_numbers(value._meta, parameter)
        value = value.astype(np.float64).to_dask_array()
    elif is_a(value, "pandas", "DataFrame", "Series"):
        require_numbers(value, parameter)
        value = values_of(value)
    if is_a(value, "zarr", "Group"):
        raise InputError(f"Expected a Zarr array as {option(parameter)}, not a group.", parameter=parameter)
    if not (is_dask_array(value) or is_a(value, "zarr", "Array")):
        value = _numpy_values(value, parameter)
    require_real(value.dtype, parameter)
    return value


def _numpy_values(value: Any, name: str) -> NDArray[Any]:
    if hasattr(value, "todense"):
        raise TypeError(f"Sparse data is not supported: {name} must be dense. Use its toarray().")
    if np.ma.is_masked(value):
        return np.ma.filled(value.astype(np.float64), np.nan)
    try:
        array = np.asarray(value)
        if array.dtype == object and array.ndim:
            array = array.astype(np.float64)
    except (ValueError, TypeError, OverflowError) as error:
        message = f"{name} is not a rectangular array of numbers: {error}"
        if isinstance(error, TypeError):
            raise TypeError(message) from None
        raise InputError(message, parameter=name) from None
    if array.dtype == object:
        raise TypeError(f"{name} must be an array, a dataframe or a path, not {type(value).__name__}.")
    return array


def _check_points_shape(shape: tuple[int, ...]) -> None:
    if shape[:1] == (0,):
        raise InputError(f"Nothing to read: {option('X')} has no rows. Its shape is {shape}.", parameter="X")
    if len(shape) != 2:
        hint = " Reshape your data with X.reshape(-1, 1) if it is one column." if len(shape) == 1 else ""
        raise InputError(
            f"Wrong shape: {option('X')} must be two-dimensional, with a row for each point, "
            f"but has shape {shape}.{hint}",
            parameter="X",
        )
    if shape[1] == 0:
        # scikit-learn's checks look for these words.
        raise InputError(
            f"Nothing to read: {option('X')} has no columns: "
            f"0 feature(s) (shape={shape}) while a minimum of 1 is required.",
            parameter="X",
        )


def _as_sources(arrays: dict[str, Any]) -> tuple[dict[str, Source], int]:
    """A source for each array, and the number of passes that it took to make them."""
    n_passes = 0
    if lazy := {parameter: array for parameter, array in arrays.items() if is_dask_array(array)}:
        from .dask_source import dask_sources, has_unknown_sizes

        n_passes = int(any(has_unknown_sizes(array) for array in lazy.values()))
        arrays = arrays | dict(zip(lazy, dask_sources(list(lazy.values())), strict=True))
    shape = arrays["X"].shape
    _check_points_shape(shape)
    sources = {
        parameter: _as_source(np.broadcast_to(array, shape[:1]) if _is_number(array) else array)
        for parameter, array in arrays.items()
    }
    for parameter, source in sources.items():
        if source.shape[0] != shape[0]:
            raise InputError(
                f"The lengths differ: {option(parameter)} has {source.shape[0]:,} entries, "
                f"but {option('X')} has {shape[0]:,} rows.",
                parameter=parameter,
            )
    return sources, n_passes


def _as_source(array: Any) -> Source:
    if isinstance(array, np.ndarray):
        mapping = mapped_file(array)
        return MemorySource(array) if mapping is None else MappedSource(array, mapping)
    if isinstance(array, Source):
        return array
    from .zarr_source import ZarrSource

    return ZarrSource(array)


def holds_numbers(column: Any) -> bool:
    """Whether a pandas series has real numbers. Those from databases are decimals."""
    from pandas.api.types import infer_dtype

    if getattr(column.dtype, "kind", "O") in "biuf" or str(column.dtype).startswith("decimal"):
        return True
    return infer_dtype(column) in ("decimal", "floating", "integer", "mixed-integer-float")


def require_numbers(frame: Any, parameter: str) -> None:
    """Refuse a pandas frame or series with a column of anything else."""
    for name, column in frame.items() if frame.ndim == 2 else [(frame.name, frame)]:
        if not holds_numbers(column):
            require_real(column.dtype, parameter, name)


def values_of(frame: Any) -> NDArray[Any]:
    """The numbers in a pandas frame or series, with NaN for a missing one. They are copied only at need."""
    dtypes = frame.dtypes if frame.ndim == 2 else [frame.dtype]
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in dtypes)
    return np.asarray(frame.to_numpy() if plain else frame.to_numpy(np.float64, na_value=np.nan))
