"""pandas dataframes, and those of GeoPandas, whose coordinates are in their geometry."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._crs import WGS84, convert, is_geographic, system_named
from ..._errors import InputError
from ..._geo.shapes import representative_points
from ..._progress import note
from ..checks import require_real
from ..kinds import is_a
from .unpacked import Unpacked, named_columns, text_names


def recognizes(X: Any) -> bool:
    return is_a(X, "pandas", "DataFrame") or _has_geometry(X)


def unpack(frame: Any, amounts: dict[str, Any]) -> Unpacked:
    for parameter, values in amounts.items():
        warn_of_another_order(frame, values, parameter)
    rest, amounts = without_amounts(frame, amounts)
    coordinates, crs = coordinates_of(rest)
    require_numbers(coordinates, "X")
    return Unpacked(values_of(coordinates), amounts, text_names(coordinates.columns), crs)


def warn_of_another_order(frame: Any, series: Any, parameter: str) -> None:
    """Rows are paired by position, where pandas itself would pair them by their index."""
    if not (recognizes(frame) and is_a(series, "pandas", "Series")) or frame.index.equals(series.index):
        return
    if len(frame) == len(series) and frame.index.is_unique and frame.index.isin(series.index).all():
        warnings.warn(
            f"{parameter} has the index of X in another order, but is paired with the rows by position. To "
            f"pair them by index, give {parameter}.loc[X.index].",
            stacklevel=2,
        )


def without_amounts(frame: Any, amounts: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """A pandas or Dask frame without the columns that `amounts` names, and those columns in their place."""
    named = named_columns(amounts, list(getattr(frame, "columns", ())))
    rest = frame.drop(columns=list(dict.fromkeys(named.values()))) if named else frame
    return rest, amounts | {parameter: frame[name] for parameter, name in named.items()}


def coordinates_of(frame: Any) -> tuple[Any, str | None]:
    """A frame of the coordinates alone, and their reference system if it is known."""
    if not _has_geometry(frame):
        return frame, None
    import pandas as pd

    crs, spots = system_named(frame.crs), representative_points(np.asarray(frame.geometry.array))
    if (missing := np.isnan(spots.xy[:, 0])).any():
        raise InputError(
            f"The geometry in the row with the index {frame.index[missing.argmax()]!r} is empty, or has a "
            "coordinate that is no finite number. Drop such rows first.",
            parameter="X",
        )
    if spots.extended.any():
        note("Each polygon, line or group of points counts at one representative point on it.")
    if spots.repaired.any():
        warnings.warn(
            f"Repaired the invalid geometry of {spots.repaired.sum():,} of the rows, the first of which has "
            f"the index {frame.index[spots.repaired.argmax()]!r}.",
            stacklevel=2,
        )
    if not is_geographic(crs):
        return pd.DataFrame(spots.xy, frame.index, ["x", "y"]), crs
    return pd.DataFrame(convert(spots.xy[:, ::-1], crs, WGS84), frame.index, ["latitude", "longitude"]), WGS84


def _has_geometry(frame: Any) -> bool:
    if is_a(frame, "geopandas", "GeoDataFrame"):
        return frame.active_geometry_name in frame.columns
    return is_a(frame, "geopandas", "GeoSeries")


def require_numbers(frame: Any, parameter: str) -> None:
    """Refuse a frame or series with a column of anything but numbers. Those from databases are decimals."""
    from pandas.api.types import infer_dtype

    for name, column in frame.items() if frame.ndim == 2 else [(frame.name, frame)]:
        is_decimal = str(column.dtype).startswith("decimal")
        if not is_decimal and infer_dtype(column) not in (
            "decimal",
            "floating",
            "integer",
            "mixed-integer-float",
        ):
            require_real(column.dtype, parameter, name)


def values_of(frame: Any) -> NDArray[Any]:
    """The numbers in a frame or series, with NaN for a missing one. They are not copied without need."""
    dtypes = frame.dtypes if frame.ndim == 2 else [frame.dtype]
    plain = all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in dtypes)
    return np.asarray(frame.to_numpy() if plain else frame.to_numpy(np.float64, na_value=np.nan))
