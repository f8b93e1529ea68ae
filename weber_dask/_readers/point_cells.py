"""Cells that hold a whole point: "lat, lon", well-known text or binary, a list or a record."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Indices, Mask
from .._geo.shapes import Shapes, Spots, parse_shapes, representative_points
from .arrow_arrays import (
    as_text,
    contents,
    from_numpy,
    is_binary_type,
    is_number_type,
    matches,
    text_array,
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
_HEX = r"(?i)^(?:\\x|0x)?(?:01(?:0[1-7]00|e[9a-f]03)00[028a]0|00[028a]0000[0-9a-f]{3})(?:[0-9a-f]{2}){16,}$"
_SHAPE = (
    r"(?i)^(?:SRID=\d+; ?)?(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r" ?(?:ZM?|M)? ?(?:\(|EMPTY)"
)
_JSON_SHAPE = r"""^\{.*"type" ?: ?"(?:(?:Multi)?(?:Point|LineString|Polygon)|GeometryCollection)\""""
# Extended well-known binary begins with a byte order, a type that has the flag 0x20000000, and the SRID.
_BINARY_SRID = r"(?s)^(?P<start>\x01...[\x20\x60\xa0\xe0]....|\x00[\x20\x60\xa0\xe0].......)"
_TEXT_SRID = (
    r"(?i)^\s*(?:\\x|0x)?(?P<start>SRID=\d{1,9}|(?:01[0-9a-f]{6}[26ae]0|00[26ae]0[0-9a-f]{6})[0-9a-f]{8})"
)
_PLAIN_POINT = (1, 1, 0, 0, 0)
"""How the 21 bytes of the usual point begin. Those, and the points in text, are read without Shapely."""


def is_geometry(text: str) -> bool:
    """Whether a cell is a point or a shape, in a notation that puts x, the longitude, first."""
    text = text.strip()
    return any(re.match(pattern, text) for pattern in (*_GEOMETRIES, _HEX, _SHAPE, _JSON_SHAPE))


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


def split(
    cells: pa.Array, count: int, *, geometry: bool, on_earth: bool = True
) -> tuple[list[pa.Array], Spots]:
    """The first `count` parts of each cell, as text or numbers, and which cells are shapes or no point."""
    cells = whole(cells)
    spots = Spots.nowhere(len(cells))
    if pa.types.is_struct(cells.type) and is_vector_type(cells.type):
        return cells.flatten()[:count], spots
    if is_vector_type(cells.type):
        parts, spots.bad[:] = _split_lists(cells, count)
        return parts, spots
    if is_binary_type(cells.type):
        spots = read_binary(cells, on_earth=on_earth)
        return [from_numpy(column) for column in spots.xy.T], spots
    texts = as_text(cells)
    texts = pc.utf8_trim_whitespace(texts) if geometry else pc.utf8_trim(texts, _WRAPPING)
    parts, spots.bad[:] = _split_text(texts, _GEOMETRIES if geometry else _PAIRS)
    if geometry and (left := spots.bad.copy()).any():
        spots.put(left, representative_points(*shapes_in(texts.filter(left)), on_earth=on_earth))
        found = (as_text(from_numpy(column)) for column in spots.xy.T)
        parts = [pc.if_else(left, new, old) for new, old in zip(found, parts, strict=True)]
    return parts, spots


def _split_text(texts: pa.Array, patterns: tuple[str, ...]) -> tuple[list[pa.Array], Mask]:
    parts = [pa.repeat("", len(texts))] * 2
    left = ~matches(texts, _NOTHING)
    for pattern in patterns:
        if not left.any():
            break
        found = pc.extract_regex(texts, pattern)
        hit = left & to_mask(found.is_valid())
        parts = [pc.if_else(hit, found.field(index), part) for index, part in enumerate(parts)]
        left &= ~hit
    return parts, left


def _split_lists(cells: pa.Array, count: int) -> tuple[list[pa.Array], Mask]:
    lengths = np.nan_to_num(to_floats(pc.list_value_length(cells))).astype(np.int64)
    fits = (lengths == count) | ((count == 2) & (lengths == 3))
    values = np.full((len(cells), count), np.nan)
    starts = (np.cumsum(lengths) - lengths)[fits]
    values[fits] = to_floats(cells.flatten())[starts[:, None] + np.arange(count)]
    return [from_numpy(column) for column in values.T], ~fits & (lengths > 0)


def shapes_in(cells: pa.Array) -> tuple[Shapes, Mask]:
    """The geometries in a column of well-known binary or of text, and which of its cells are not empty."""
    if is_binary_type(cells.type):
        blobs = cells.to_pylist()
        return parse_shapes(blobs, "wkb"), np.fromiter(map(bool, blobs), bool, len(blobs))
    texts, shapes = pc.utf8_trim_whitespace(as_text(cells)), np.full(len(cells), None)
    bare = pc.replace_substring_regex(texts, r"(?i)^(SRID=\d+; ?|\\x|0x)", "")
    for notation, pattern in (("wkt", _SHAPE), ("wkb", _HEX), ("geojson", _JSON_SHAPE)):
        rows = matches(texts, pattern)
        shapes[rows] = parse_shapes(bare.filter(rows).to_pylist(), notation)
    return shapes, ~matches(texts, _NOTHING)


def srids_in(cells: pa.Array) -> Indices:
    """The number of the reference system that PostGIS has written into each geometry, or else 0."""
    if is_binary_type((cells := whole(cells)).type):
        cells, pattern = cells.cast(pa.binary()), _BINARY_SRID
        if np.diff(contents(cells)[1]).max(initial=0) <= 21:
            return np.zeros(len(cells), np.int64)
    else:
        cells, pattern = as_text(cells), _TEXT_SRID
    starts = pc.extract_regex(cells, pattern).flatten()[0].dictionary_encode("encode")
    srids = np.array([_srid(start) for start in starts.dictionary.to_pylist()], np.int64)
    return srids[np.asarray(starts.indices, np.int32)]


def _srid(start: str | bytes | None) -> int:
    if isinstance(start, str) and "=" in start:
        return int(start[5:])
    header = bytes.fromhex(start) if isinstance(start, str) else start
    return int.from_bytes(header[5:], "little" if header[0] else "big") if header else 0


def first_srid(cells: pa.Array) -> int:
    srids = srids_in(whole(cells).slice(0, 1000))
    return int(srids[srids.astype(bool).argmax()]) if len(srids) else 0


def read_binary(cells: pa.Array, *, on_earth: bool = True) -> Spots:
    """The places of a column of well-known binary."""
    spots, others = _plain_points(cells)
    if others.any():
        shapes, given = shapes_in(cells.cast(pa.binary()).filter(others))
        spots.put(others, representative_points(shapes, given, on_earth=on_earth))
    return spots


def _plain_points(cells: pa.Array) -> tuple[Spots, Mask]:
    """The places of the cells that hold the usual point, and which others hold something."""
    cells = cells.cast(pa.binary())
    data, edges = contents(cells)
    present = to_mask(cells.is_valid()) & (np.diff(edges) > 0)
    spots, usual = Spots.nowhere(len(cells)), present & (np.diff(edges) == 21)
    if usual.any():
        rows = np.lib.stride_tricks.sliding_window_view(data, 21)[edges[:-1][usual]]
        usual[usual] = plain = (rows[:, :5] == _PLAIN_POINT).all(axis=1)
        spots.xy[usual] = np.ascontiguousarray(rows[plain, 5:]).view("<f8")
    return spots, present & ~usual


def spelled(cells: pa.Array) -> pa.Array:
    """Any column as text, with binary geometries as well-known text."""
    if not is_binary_type((cells := whole(cells)).type):
        return as_text(cells)
    spots, others = _plain_points(cells)
    texts = [f"POINT ({x!r} {y!r})" if x == x else "" for x, y in spots.xy.tolist()]
    if others.any():
        import shapely

        rest = cells.cast(pa.binary()).filter(others)
        known = shapely.to_wkt(shapes_in(rest)[0], rounding_precision=-1)
        for row, text, plain in zip(np.flatnonzero(others), known, as_text(rest).to_pylist(), strict=True):
            texts[row] = text or plain
    return text_array(texts)
