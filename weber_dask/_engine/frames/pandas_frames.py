"""pandas dataframes, and those of GeoPandas, whose coordinates are in their geometry."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._crs import WGS84, is_geographic
from ..checks import require_real
from ..kinds import is_a
from .unpacked import Unpacked, named_columns, text_names


def recognizes(X: Any) -> bool:
    return is_a(X, "pandas", "DataFrame") or _has_geometry(X)


def unpack(frame: Any, amounts: dict[str, Any]) -> Unpacked:
    rest, amounts = without_amounts(frame, amounts)
    coordinates, crs = coordinates_of(rest)
    require_numbers(coordinates, "X")
    return Unpacked(values_of(coordinates), amounts, text_names(coordinates.columns), crs)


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

    # Unlike its centroid, a shape's representative point lies within it. That of a point is the point.
    places, crs = frame.geometry.representative_point(), frame.crs
    if crs is None or not crs.is_geographic:
        return pd.DataFrame({"x": places.x, "y": places.y}), None if crs is None else crs.to_string()
    if not is_geographic(crs.to_string()):
        places = places.to_crs(WGS84)
    return pd.DataFrame({"latitude": places.y, "longitude": places.x}), places.crs.to_string()


def in_system(value: Any, crs: str | None) -> Any:
    """A GeoDataFrame, converted to a reference system if both are known. Anything else stays as it is."""
    return value.to_crs(crs) if crs and _has_geometry(value) and value.crs is not None else value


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
