"""GeoArrow's nested lists of coordinates, as the well-known binary that all other shapes are read from."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..arrow_arrays import from_numpy, to_floats, whole

_POINT, _LINE, _POLYGON, _BARE = 1, 2, 3, 0
ENCODINGS = {
    "linestring": (_LINE, _BARE),
    "polygon": (_POLYGON, _BARE, _BARE),
    "multipoint": (4, _POINT),
    "multilinestring": (5, _LINE, _BARE),
    "multipolygon": (6, _POLYGON, _BARE, _BARE),
}
"""The code of each level, from the whole shape down to a coordinate. Rings and vertices have none."""


def as_well_known_binary(cells: pa.Array, encoding: str) -> pa.Array:
    """No shape is checked here, so a faulty one is repaired or refused with its row like any other."""
    return _encoded(cells, ENCODINGS[encoding])[0]


def _encoded(cells: pa.Array, codes: tuple[int, ...]) -> tuple[pa.Array, int]:
    """The bytes of each cell, and what its heights and measures add to a code."""
    cells, nothing = whole(cells), _binary(np.empty((1, 0)))[0]
    if len(codes) > 1:
        parts, extra = _encoded(cells.flatten(), codes[1:])
        counts = np.nan_to_num(to_floats(pc.list_value_length(cells))).astype("<u4")
        lists = pa.ListArray.from_arrays(from_numpy(np.append(0, counts.cumsum()).astype(np.int32)), parts)
        pieces = [_binary(counts[:, None]), pc.binary_join(lists, nothing)]
    else:
        coordinates, extra = _coordinates(cells)
        pieces = [_binary(coordinates)]
    if codes[0] != _BARE:
        heading = np.frombuffer(b"\1" + (codes[0] + extra).to_bytes(4, "little"), np.uint8)
        pieces.insert(0, _binary(heading[None])[0])
    joined = pc.binary_join_element_wise(*pieces, nothing)
    return pc.if_else(cells.is_valid(), joined, pa.nulls(len(cells), pa.binary())), extra


def _coordinates(cells: pa.Array) -> tuple[NDArray[np.float64], int]:
    """From a record for each vertex, as GeoParquet has it, or a list of two to four numbers."""
    if pa.types.is_struct(cells.type):
        axes = [field.name for field in cells.type]
        values = np.column_stack([to_floats(axis) for axis in cells.flatten()])
    else:
        axes = list("xyzm"[: cells.type.list_size])
        values = to_floats(cells.flatten()).reshape(len(cells), len(axes))
    return values.astype("<f8"), 1000 * ("z" in axes) + 2000 * ("m" in axes)


def _binary(rows: NDArray[np.generic]) -> pa.Array:
    """The bytes of each row."""
    offsets = np.arange(len(rows) + 1, dtype=np.int32) * (rows.shape[1] * rows.itemsize)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(rows.tobytes())]
    return pa.Array.from_buffers(pa.binary(), len(rows), buffers)
