"""How xarray and the CF conventions store packed and missing values, which Zarr itself knows nothing of."""

import base64
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError
from .zarr_chunks import describe


class Packing:
    """What an array's attributes say of its values: a true value is `stored * scale + offset`."""

    def __init__(self, array: Any) -> None:
        attributes = dict(array.attrs)
        marks = [attributes.get("_FillValue"), attributes.get("missing_value")]
        # In format 2, xarray keeps _FillValue as the fill value. Unless the values are packed, though, a zero
        # there is more likely to be Zarr's default.
        packed = "scale_factor" in attributes or "add_offset" in attributes
        if "_ARRAY_DIMENSIONS" in attributes and (array.fill_value or packed):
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

    def unpack(self, packed: NDArray[Any]) -> NDArray[Any]:
        if self.scale == 1 and self.offset == 0 and not self.missing:
            return packed
        values = np.multiply(packed, self.scale, dtype=np.float64, order="C")
        values += self.offset
        for mark in self.missing:
            values[packed == mark] = np.nan
        return values


def _numbers(value: Any) -> NDArray[np.float64]:
    # In format 3, xarray writes a floating-point _FillValue as the Base64 of its eight bytes.
    if isinstance(value, str) and value.endswith("="):
        value = struct.unpack("<d", base64.b64decode(value))
    return np.asarray(value, np.float64)
