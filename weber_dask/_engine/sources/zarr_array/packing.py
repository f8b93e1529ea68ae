"""How xarray and the CF conventions store packed and missing values, which Zarr itself knows nothing of."""

import base64
import struct
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...._errors import InputError
from .chunks import describe


class Packing:
    """What an array's attributes say of its values: a true value is `stored * scale + offset`."""

    def __init__(self, array: Any) -> None:
        attributes = dict(array.attrs)
        marks = [attributes.get("_FillValue"), attributes.get("missing_value")]
        if array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in attributes:
            # In that format xarray keeps _FillValue as the fill value, and writes null if there is none.
            marks.append(array.fill_value)
        try:
            self.scale = _numbers(attributes.get("scale_factor", 1)).item()
            self.offset = _numbers(attributes.get("add_offset", 0)).item()
            missing = [value for mark in marks if mark is not None for value in _numbers(mark).flat]
        except (ValueError, TypeError, struct.error):
            raise InputError(
                f"The attributes scale_factor, add_offset, _FillValue and missing_value of {describe(array)} "
                "must be numbers.",
                parameter="X",
            ) from None
        rounded = array.dtype.type if array.dtype.kind == "f" else float
        self.missing = [rounded(value) for value in missing if not np.isnan(value)]
        self._dtype = _true_type(array.dtype, str(attributes.get("_Unsigned")).lower())

    def is_missing(self, stored: NDArray[Any]) -> NDArray[np.bool_]:
        # Beside _Unsigned, a mark may be written with either sign: -1 or 255.
        views = [stored] if self._dtype is None else [stored, stored.astype(self._dtype)]
        missing = np.zeros(stored.shape, bool)
        for view, mark in product(views, self.missing):
            missing |= view == mark
        return missing

    def unpack(self, stored: NDArray[Any]) -> NDArray[Any]:
        values = stored if self._dtype is None else stored.astype(self._dtype)
        if self.scale == 1 and self.offset == 0 and not self.missing:
            return values
        values = np.multiply(values, self.scale, dtype=np.float64, order="C")
        values += self.offset
        if self.missing:
            values[self.is_missing(stored)] = np.nan
        return values


def _true_type(stored: "np.dtype[Any]", unsigned: str) -> "np.dtype[Any] | None":
    """netCDF 3 has only signed integers, so `_Unsigned` says when their bits mean unsigned ones, or back."""
    kind = {("i", "true"): "u", ("u", "false"): "i"}.get((stored.kind, unsigned))
    return None if kind is None else np.dtype(f"{kind}{stored.itemsize}")


def _numbers(value: Any) -> NDArray[np.float64]:
    # In format 3, xarray writes a floating-point _FillValue as the Base64 of its eight bytes.
    if isinstance(value, str) and value.endswith("="):
        value = struct.unpack("<d", base64.b64decode(value))
    return np.asarray(value, np.float64)
