"""The values that put rows in groups, as a list of the distinct ones and a code for each row."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Labels
from .._errors import InputError, option
from .arrow_arrays import is_text_type, view, whole
from .folders import natural

MOST_GROUPS = 10_000


class GroupKeys(NamedTuple):
    values: list[Any]
    """In the order of their texts, numbers by value. None, for the rows with an empty key, comes last."""
    codes: Labels
    """For each row, the place of its value. It is kept in a file."""


def group_keys(pieces: Iterable[pa.Array], n_rows: int, path: Path) -> GroupKeys:
    """`pieces` have the keys of all the rows in order. `path` is a vacant place for the codes."""
    codes, seen, start = np.memmap(path, np.int32, "w+", shape=n_rows), dict[Any, int](), 0
    for piece in map(whole, pieces):
        if start + len(piece) > n_rows:
            start += len(piece)
            continue
        encoded = pc.dictionary_encode(_trimmed(piece), null_encoding="encode")
        if len(encoded.dictionary) <= MOST_GROUPS:
            own = [seen.setdefault(_key(value), len(seen)) for value in encoded.dictionary.to_pylist()]
        if max(len(encoded.dictionary), len(seen)) > MOST_GROUPS:
            raise InputError(
                f"{option('by')} has more than {MOST_GROUPS:,} different values, which is the most groups. "
                f"Is it an id, or a measurement?",
                parameter="by",
            )
        codes[start : start + len(piece)] = np.array(own, np.int32)[view(encoded.indices, np.int32)]
        start += len(piece)
    if start != n_rows:
        raise InputError(
            f"{option('by')} has {start:,} values, but {option('X')} has {n_rows:,} rows.", parameter="by"
        )
    values = sorted(seen, key=lambda value: (value is None, natural(key_text(value))))
    ranks = np.argsort([seen[value] for value in values]).astype(np.int32)
    for at in range(0, n_rows, 1 << 22):
        codes[at : at + (1 << 22)] = ranks[codes[at : at + (1 << 22)]]
    return GroupKeys(values, codes)


def key_text(value: Any) -> str:
    """A key as a table spells it. Keys of the demand and of site files are matched by this."""
    return "" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _trimmed(piece: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(piece.cast(pa.large_string())) if is_text_type(piece.type) else piece


def _key(value: Any) -> Any:
    return None if value == "" or value != value else value
