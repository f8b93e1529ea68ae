"""Arrow arrays as text, numbers and flags, whatever type a file or a frame gave them."""

import json
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .._arrays import Floats, Labels, Mask

_UNVIEWED = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def text_array(texts: Sequence[str]) -> pa.Array:
    try:
        return pa.array(texts, pa.string())
    except UnicodeEncodeError:  # JSON can spell half of a surrogate pair.
        return pa.array([text.encode(errors="replace") for text in texts], pa.string())


def from_numpy(values: NDArray[Any]) -> pa.Array:
    """A one-dimensional array of numbers or flags. NaN becomes null."""
    return pa.array(np.ascontiguousarray(values, values.dtype.newbyteorder("=")), from_pandas=True)


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array, with a dictionary, a view or an extension type unwrapped."""
    if isinstance(array, pa.ChunkedArray):
        chunks = array.chunks or [pa.nulls(0, array.type)]
        array = chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if pa.types.is_dictionary(array.type):
        return whole(array.dictionary).take(array.indices)
    # Arrow can neither pick from nor filter the views in which polars keeps its texts.
    return array.cast(_UNVIEWED[array.type]) if array.type in _UNVIEWED else array


def to_mask(flags: pa.Array) -> Mask:
    """Null counts as false."""
    return np.array(flags.fill_null(False) if flags.null_count else flags)


def to_floats(numbers: pa.Array) -> Floats:
    """Null becomes NaN. The result may be read-only."""
    return np.asarray(numbers.cast(pa.float64(), safe=False))


def contents(array: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The bytes of a string or binary array, and where each cell begins in them, with the end last."""
    _, offsets, data = array.buffers()
    edges = np.frombuffer(offsets, np.int32, array.offset + len(array) + 1)[array.offset :]
    return np.frombuffer(data or b"", np.uint8)[edges[0] : edges[-1]], edges - edges[0]


def matches(texts: pa.Array, pattern: str) -> Mask:
    return to_mask(pc.match_substring_regex(texts, pattern))


def is_number_type(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def is_text_type(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_binary_type(kind: pa.DataType) -> bool:
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind)


def as_text(array: pa.Array) -> pa.Array:
    """Any column as strings, with "" for null."""
    array = whole(array)
    if pa.types.is_duration(array.type):
        return text_array([_clock(ticks, array.type.unit) for ticks in array.cast(pa.int64()).to_pylist()])
    if not (is_binary_type(array.type) or pa.types.is_nested(array.type)):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            texts = array.cast(pa.string())
            return texts.fill_null("") if texts.null_count else texts
    return text_array([_spell(value) for value in array.to_pylist()])


def id_texts(cells: pa.Array) -> pa.Array:
    """Any column as the texts by which tables are joined: trimmed, and with each accent in its letter."""
    texts = pc.utf8_trim_whitespace(pc.utf8_rtrim(as_text(cells), "\0"))
    if pc.string_is_ascii(texts).false_count == 0:
        return texts
    coded = texts.dictionary_encode()
    composed = [unicodedata.normalize("NFC", text) for text in coded.dictionary.to_pylist()]
    return text_array(composed).take(coded.indices)


def distinct_texts(cells: pa.Array) -> tuple[list[str], Labels]:
    """The different `id_texts` of a column, and for each row the place of its own."""
    coded = id_texts(cells).dictionary_encode()
    return coded.dictionary.to_pylist(), np.asarray(coded.indices)


def _clock(ticks: int | None, unit: str) -> str:
    """A duration as hours, minutes and seconds, which spreadsheets and pandas both read: 26:03:00.5."""
    if ticks is None:
        return ""
    digits = {"s": 0, "ms": 3, "us": 6, "ns": 9}[unit]
    seconds, rest = divmod(abs(ticks), 10**digits)
    fraction = f".{rest:0{digits}}".rstrip("0") if rest else ""
    return f"{'-' * (ticks < 0)}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{fraction}"


def _spell(value: Any) -> str:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=_spell)
    if isinstance(value, bytes):
        try:
            return text if (text := value.decode()).isprintable() else value.hex()
        except UnicodeDecodeError:
            return value.hex()
    return "" if value is None else str(value)


def column_of(values: NDArray[Any]) -> pa.Array:
    """One field of records, as numbers if it can be, and else as text."""
    if values.ndim == 1 and values.dtype.kind in "iuf":
        is_usual = values.dtype.kind != "f" or values.itemsize == 4
        return from_numpy(values if is_usual else values.astype(np.float64))
    return text_array([_spell(value) for value in values.tolist()])
