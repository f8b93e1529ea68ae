"""Tables with named columns, taken apart into coordinates, weights and loads. A file for each library."""

from typing import Any

from . import arrow_tables, dask_frames, pandas_frames, xarray_objects
from .unpacked import Unpacked

__all__ = ["Unpacked", "unpack"]

_KINDS = (pandas_frames, dask_frames, xarray_objects, arrow_tables)


def unpack(X: Any, amounts: dict[str, Any]) -> Unpacked:
    """Take a table apart. Anything else is passed on as it is.

    `amounts` has `sample_weight` and `load` where they were given, each as values or as a column's name.
    """
    for kind in _KINDS:
        if kind.recognizes(X):
            unpacked: Unpacked = kind.unpack(X, amounts)
            return unpacked
    return Unpacked(X, amounts)
