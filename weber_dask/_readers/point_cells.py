"""Cells that hold a whole point: "lat, lon", well-known text or binary, a list or a record."""

import re
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Floats, Mask
from .arrow_arrays import (
    as_text,
    contents,
    from_numpy,
    is_binary_type,
    is_number_type,
    matches,
    text_array,
    text_scalar,
    to_floats,
    to_mask,
    whole,
)
from .numbers import is_angle, is_number

# The patterns serve both RE2 and Python, and are tried in order.
_GEOMETRIES = (
    r"(?i)^(?:SRID=\d+; ?)?POINT ?(?:ZM?|M)? ?"
    r"\( *(?P<a>[^\s()]*[^\s(),]),?\s+(?P<b>[^\s()]+)(?:\s[^()]*)?\)$",
    # A collection of one point, as GIS programs export them.
    r"(?i)^(?:SRID=\d+; ?)?(?:MULTIPOINT|GEOMETRYCOLLECTION ?Z? ?\( *POINT) ?(?:ZM?|M)? ?\( *\(? *"
    r"(?P<a>[^\s(),]+)\s+(?P<b>[^\s(),]+)[^(),]*\) *\)?$",
    r"""^\{[^\[]*["']MultiPoint["'][^\[]*\[ *\[ *(?P<a>[^\s,\[]+), *(?P<b>[^\s,\]]+)[^\[]*\}$""",
    r"(?i)^POINT ?\( *(?P<a>[^\s(),]+),(?P<b>[^\s(),]+) *\)$",
    r"""^\{[^\[]*["']coordinates["']: ?\[ *(?P<a>[^\s,\[]+), *(?P<b>[^\s,\]]+)[^\[]*\}$""",
)
_PAIRS = (
    r"(?s)^.*\s\((?P<a>-?\d+\.\d+), ?(?P<b>-?\d+\.\d+)$",  # After an address, as open-data portals have it.
    r"^geo:(?P<a>[-+\d.]+),(?P<b>[-+\d.]+)(?:[,;?].*)?$",
    r"""(?i)^\W*lat(?:itude)?["']? ?[:=] *["']?(?P<a>[-+\d.]+)\W+(?:lon|lng|long)\w*["']? ?[:=] *["']?"""
    r"(?P<b>[-+\d.]+)\W*$",
    r"^(?P<a>[^;|]*)[;|](?P<b>[^;|]*)$",
    r"^(?P<a>[^,]*),(?P<b>[^,]*)$",
    r"^(?P<a>[^NS]+[NS])[\s,/]*(?P<b>[^NSEW]+[EW])$",
    r"^(?P<a>[NS][^NSEW]*[^NSEW,\s])[\s,/]*(?P<b>[EW][^NSEW]+)$",
    r"^(?P<a>\S*[^\s,])\s*,?\s+(?:/\s)?(?P<b>\S+)$",
    r"^(?P<a>[^,]+,\d+),(?P<b>[^,]+,\d+)$",
    r"^(?P<a>[^/]+\.[^/]+)/(?P<b>[^/]+\.[^/]+)$",
    r"^(?P<a>[-+]?\d+[.,]\d+) ?[:_~] ?(?P<b>[-+]?\d+[.,]\d+)$",
    r"^(?P<a>[-+]\d{2}\.\d+)(?P<b>[-+]\d{3}\.\d+)(?:[-+][\d.]+)?/?$",  # ISO 6709.
)
_LETTERED = r"^\s*\d[-\d:]{3,}[NS][ ,/]*\d[-\d:]{3,}[EW]\s*$"  # 4015N 00315W
_WRAPPING = " \t\r\n\u00a0'()[]"
_NOTHING = r"(?i)^(?:|na|n/a|#n/a|nan|null|none|\\N|-|(?:SRID=\d+;)?(?:MULTI)?POINT ?(?:ZM?|M)? ?EMPTY)$"
_HEX = r"(?i)^(?:\\x|0x)?(?:01010000|01040000|01e90300|00000000|00200000)(?:[0-9a-f]{2}){17,37}$"
_SHAPE = re.compile(r"(?i)(?:SRID=\d+; ?)?(?:MULTI)?(?:POINT|LINESTRING|POLYGON) ?(?:ZM?|M)? ?(?:\(|EMPTY)")


def is_geometry(text: str) -> bool:
    """Whether a cell is a point in a notation that puts x, the longitude, first."""
    text = text.strip()
    return any(re.match(pattern, text) for pattern in (*_GEOMETRIES, _HEX))


def is_shape(text: str) -> bool:
    """Whether a cell is well-known text, of a point or not."""
    return _SHAPE.match(text.strip()) is not None


def is_pair(text: str) -> bool:
    """Whether a cell is two numbers. Two whole numbers are not told from a range or a telephone number."""
    if len(text) > 300 or not re.search(r"\d[.,]\d|°|^\s*[(\[].*,.*[)\]]\s*$|" + _LETTERED, text):
        return False
    found = next(filter(None, (re.match(pattern, text.strip(_WRAPPING)) for pattern in _PAIRS)), None)
    is_part = is_angle if re.search(_LETTERED, text) else is_number
    return found is not None and is_part(found["a"]) and is_part(found["b"])


def is_vector_type(kind: pa.DataType) -> bool:
    """Whether a type is a list or a record of numbers."""
    if pa.types.is_struct(kind):
        return kind.num_fields > 1 and all(is_number_type(field.type) for field in kind)
    listed = pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    return bool(listed and is_number_type(kind.value_type))


def split(cells: pa.Array, count: int, *, geometry: bool) -> tuple[list[pa.Array], Mask]:
    """The first `count` parts of each cell, as text or numbers, and which cells are no such point."""
    cells = whole(cells)
    if pa.types.is_struct(cells.type) and is_vector_type(cells.type):
        return cells.flatten()[:count], np.zeros(len(cells), bool)
    if is_vector_type(cells.type):
        return _split_lists(cells, count)
    if is_binary_type(cells.type):
        values, bad = read_binary(cells)
        return [from_numpy(column) for column in values.T[:count]], bad
    return _split_text(as_text(cells), geometry)


def _split_text(texts: pa.Array, geometry: bool) -> tuple[list[pa.Array], Mask]:
    texts = pc.utf8_trim_whitespace(texts) if geometry else pc.utf8_trim(texts, _WRAPPING)
    if geometry and (coded := matches(texts, _HEX)).any():
        cells = zip(texts.to_pylist(), coded, strict=True)
        blobs = [bytes.fromhex(text.lower().rpartition("x")[2]) if flag else b"" for text, flag in cells]
        texts = _as_well_known([_binary_point(blob) for blob in blobs], texts)
    parts = [pa.repeat(text_scalar(""), len(texts))] * 2
    left = ~matches(texts, _NOTHING)
    for pattern in _GEOMETRIES if geometry else _PAIRS:
        if not left.any():
            break
        found = pc.extract_regex(texts, pattern)
        hit = left & to_mask(found.is_valid())
        parts = [pc.if_else(from_numpy(hit), found.field(index), part) for index, part in enumerate(parts)]
        left &= ~hit
    return parts, left


def _split_lists(cells: pa.Array, count: int) -> tuple[list[pa.Array], Mask]:
    lengths = np.nan_to_num(to_floats(pc.list_value_length(cells))).astype(np.int64)
    fits = (lengths == count) | ((count == 2) & (lengths == 3))
    values = np.full((len(cells), count), np.nan)
    starts = (np.cumsum(lengths) - lengths)[fits]
    values[fits] = to_floats(cells.flatten())[starts[:, None] + np.arange(count)]
    return [from_numpy(column) for column in values.T], ~fits & (lengths > 0)


def read_binary(cells: pa.Array) -> tuple[Floats, Mask]:
    """Well-known binary as rows of x, y and z, and which cells hold something other than a point."""
    cells = cells.cast(pa.binary())
    data, edges = contents(cells)
    present = to_mask(cells.is_valid()) & (np.diff(edges) > 0)
    values, bad = np.full((len(cells), 3), np.nan), np.zeros(len(cells), bool)
    usual = present & (np.diff(edges) == 21)
    if usual.any():
        rows = np.lib.stride_tricks.sliding_window_view(data, 21)[edges[:-1][usual]]
        values[usual, :2] = rows[:, 5:].copy().view("<f8")
        usual[usual] = (rows[:, :5] == (1, 1, 0, 0, 0)).all(axis=1)
    for row in np.flatnonzero(present & ~usual):
        point = _binary_point(data[edges[row] : edges[row + 1]].tobytes())
        bad[row] = point is None
        values[row] = (*(point or ()), np.nan, np.nan, np.nan)[:3]
    return values, bad


def _binary_point(blob: bytes) -> tuple[float, ...] | None:
    """A point in the ISO or the PostGIS dialect, alone or as the only member of a multipoint."""
    try:
        order = {0: ">", 1: "<"}[blob[0]]
        (code,) = struct.unpack_from(f"{order}I", blob, 1)
        start = 9 if code & 0x20000000 else 5
        dimensions, shape = divmod(code & 0xFFFF, 1000)
        if shape == 4 and struct.unpack_from(f"{order}I", blob, start) == (1,) and len(blob) < 60:
            return _binary_point(blob[start + 4 :])
        count = 3 if dimensions in (1, 3) or code & 0x80000000 else 2
        return struct.unpack_from(f"{order}{count}d", blob, start) if shape == 1 else None
    except (KeyError, IndexError, struct.error):
        return None


def spelled(cells: pa.Array) -> pa.Array:
    """Any column as text, with binary points written as POINT (x y)."""
    if not is_binary_type((cells := whole(cells)).type):
        return as_text(cells)
    values, _ = read_binary(cells)
    points = [None if np.isnan(row[0]) else [part for part in row if part == part] for row in values.tolist()]
    return _as_well_known(points, as_text(cells) if None in points else None)


def _as_well_known(points: Sequence[Any], others: pa.Array | None) -> pa.Array:
    fallback = [""] * len(points) if others is None else others.to_pylist()
    return text_array(
        [
            f"POINT {'Z ' * (len(point) > 2)}({' '.join(map(repr, point))})" if point else other
            for point, other in zip(points, fallback, strict=True)
        ]
    )
