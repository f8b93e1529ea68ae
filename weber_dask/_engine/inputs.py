"""Every kind of `X`, `sample_weight` and `load`, turned into points."""

import os
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, option
from .checks import require_real
from .ledger import Ledger
from .locations import absolute, filesystem, zarr_store
from .points import Points
from .scan import Scan
from .sources import MemorySource, Source
from .sources.mapped import MappedSource, mapped_file
from .store import StoreInfo, parse_info


def as_points(X: Any, sample_weight: Any = None, load: Any = None) -> Points:
    """Wrap `X`, its weights and its loads. No row is read, except to find unknown chunk sizes of Dask's."""
    amounts = {"sample_weight": sample_weight, "load": load}
    amounts = {parameter: value for parameter, value in amounts.items() if value is not None}
    if isinstance(X, Points):
        for parameter in amounts:
            raise InputError(
                f"Cannot add {option(parameter)} to points that are already open.", parameter=parameter
            )
        return X
    lazy, columns, crs = is_lazy(X), _column_names(X), None
    if isinstance(sample_weight, str) and sample_weight in (columns or ()):
        raise TypeError(
            f"sample_weight takes the weights, not a column's name. Pass X[{sample_weight!r}], and leave "
            "that column out of X."
        )
    X = _open(X, "X")
    own: dict[str, Source] = {}
    if _is_a(X, "zarr", "Group"):
        info, own = _store_sources(X)
        X, columns, crs = own["points"], info.columns, info.crs
        _refuse_second_amounts(info, amounts)
    arrays = {"X": _as_array(X, "X")}
    _check_points_shape(arrays["X"].shape)
    for parameter, value in amounts.items():
        arrays[parameter] = _as_amounts(_open(value, parameter), parameter, arrays["X"].shape[0])
    made, n_passes = _as_sources(list(arrays.values()))
    sources = dict(zip(arrays, made, strict=True))
    _check_points_shape(sources["X"].shape)
    _check_lengths(sources)
    weights, loads = sources.get("sample_weight", own.get("weights")), sources.get("load", own.get("loads"))
    scan = Scan(sources["X"], weights, own.get("skipped"), columns, loads=loads)
    return Points(scan, lazy=lazy, ledger=Ledger(scan, n_passes), crs=crs)


def _refuse_second_amounts(info: StoreInfo, amounts: dict[str, Any]) -> None:
    stored = ("sample_weight", "weights", info.weight_column), ("load", "loads", info.load_column)
    for parameter, noun, column in stored:
        if parameter in amounts and column is not None:
            raise InputError(
                f"Cannot use {option(parameter)} with a point store that has its own {noun}, "
                f"from the column {column!r}.",
                parameter=parameter,
            )


def _check_lengths(sources: dict[str, Source]) -> None:
    n_rows = sources["X"].shape[0]
    for parameter, source in sources.items():
        if source.shape[0] != n_rows:
            raise InputError(
                f"The lengths differ: {option(parameter)} has {source.shape[0]:,} entries, "
                f"but {option('X')} has {n_rows:,} rows.",
                parameter=parameter,
            )


def is_lazy(X: Any) -> bool:
    """Whether `X` is read chunk by chunk from elsewhere, as against being in memory."""
    if isinstance(X, Points):
        return X.lazy
    return (
        isinstance(X, str | os.PathLike)
        or _is_a(X, "zarr", "Array", "Group")
        or _is_a(X, "dask.array", "Array")
        or _is_a(X, "dask.dataframe", "DataFrame", "Series")
        or (_is_a(X, "xarray", "DataArray") and X.chunks is not None)
    )


def _is_a(value: Any, module: str, *classes: str) -> bool:
    """`isinstance`, with no import: an object of a class can exist only if its module is loaded."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, name, ()) for name in classes))


def _is_frame(value: Any) -> bool:
    return any(_is_a(value, module, "DataFrame", "Series") for module in ("pandas", "dask.dataframe"))


def _column_names(X: Any) -> tuple[str, ...] | None:
    if _is_frame(X) and X.ndim == 2 and all(isinstance(name, str) for name in X.columns):
        return tuple(str(name) for name in X.columns)
    return None


def _open(value: Any, parameter: str) -> Any:
    """The Zarr array or group at a path or URL. Anything else is returned as it is."""
    if not isinstance(value, str | os.PathLike):
        return value
    import zarr

    location = absolute(value)
    try:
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


def _store_sources(group: Any) -> tuple[StoreInfo, dict[str, Source]]:
    from .sources.zarr_array import ZarrSource
    from .sources.zarr_chunks import describe

    location = describe(group)
    info = parse_info(dict(group.attrs), location)
    if info is None:
        names = ", ".join(sorted(group.array_keys())[:10]) or "none"
        raise InputError(
            f"{location} is a Zarr group, but no point store. Give the path of one of its arrays: {names}.",
            parameter="X",
        )
    sources: dict[str, Source] = {}
    for name, shape in info.shapes.items():
        try:
            array = group[name]
        except (KeyError, ValueError, TypeError):
            array = None
        if array is None or getattr(array, "shape", None) != shape:
            raise InputError(
                f"The point store {location} is damaged: its array {name!r} is missing, unreadable, "
                f"or not of shape {shape}.",
                parameter="X",
            )
        sources[name] = ZarrSource(array, strict=True)
    return info, sources


def _as_array(value: Any, name: str) -> Any:
    """A source, or a NumPy, Zarr or Dask array of real numbers."""
    if isinstance(value, Source):
        return value
    if _is_a(value, "zarr", "Group"):
        raise InputError(f"Expected a Zarr array as {option(name)}, not a group.", parameter=name)
    if _is_a(value, "xarray", "DataArray"):
        value = value.data
    if _is_frame(value):
        value = _frame_values(value, name)
    elif not is_lazy(value):
        value = _numpy_values(value, name)
    require_real(value.dtype, name)
    return value


def _frame_values(frame: Any, name: str) -> Any:
    dtypes = list(frame.dtypes.items()) if frame.ndim == 2 else [(frame.name, frame.dtype)]
    for index, (column, dtype) in enumerate(dtypes):
        if str(dtype).startswith("decimal"):  # Arrow's, as from a database by way of Parquet.
            continue
        if is_lazy(frame) or not _are_numbers(frame.iloc[:, index] if frame.ndim == 2 else frame):
            require_real(dtype, name, column)
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for _, dtype in dtypes)
    if is_lazy(frame):
        return (frame if plain else frame.astype(np.float64)).to_dask_array()
    return frame.to_numpy() if plain else frame.to_numpy(np.float64, na_value=np.nan)


def _are_numbers(series: Any) -> bool:
    """Whether a pandas column of objects holds numbers, as the decimals from a database do."""
    from pandas.api.types import infer_dtype

    return infer_dtype(series) in ("decimal", "floating", "integer", "mixed-integer-float")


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


def _as_amounts(value: Any, parameter: str, n_rows: float) -> Any:
    weights = _as_array(value, parameter)
    if isinstance(weights, np.ndarray) and weights.ndim == 0 and not np.isnan(n_rows):
        return np.broadcast_to(weights, (int(n_rows),))
    if len(weights.shape) != 1:
        raise InputError(
            f"Wrong shape: {option(parameter)} must be one-dimensional, but has shape {weights.shape}.",
            parameter=parameter,
        )
    return weights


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


def _as_sources(arrays: list[Any]) -> tuple[list[Source], int]:
    """A source for each array, and the number of passes that it took to make them."""
    n_passes = 0
    if lazy := [array for array in arrays if _is_a(array, "dask.array", "Array")]:
        from .dask_inputs import dask_sources, has_unknown_sizes

        n_passes = int(any(has_unknown_sizes(array) for array in lazy))
        made = iter(dask_sources(lazy))
        arrays = [next(made) if _is_a(array, "dask.array", "Array") else array for array in arrays]
    return [_as_source(array) for array in arrays], n_passes


def _as_source(array: Any) -> Source:
    if isinstance(array, np.ndarray):
        mapping = mapped_file(array)
        return MemorySource(array) if mapping is None else MappedSource(array, mapping)
    if isinstance(array, Source):
        return array
    from .sources.zarr_array import ZarrSource

    return ZarrSource(array)
