"""Columns whose texts say something of each row: its site, its group, or a factor on its weight."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from .._arrays import Floats, Indices, Labels, Mask
from .._blocks import key_code
from .._errors import InputError, option
from .arrow_arrays import id_texts
from .numbers import is_empty
from .options import ReadOptions
from .remarks import listed, shown
from .table import Batch, TableFile

MOST_KEYS = 200_000

KeyTexts: TypeAlias = dict[str, dict[int, str]]
"""For each role, the text of each code."""


class KeyReader:
    """Reads the keys and factors of one table, and gathers in `texts` those that it meets."""

    def __init__(self, table: TableFile, options: ReadOptions, columns: Mapping[str, str]) -> None:
        """`columns` has what the table calls each column that the options name."""
        self._table, self.columns = table, list(dict.fromkeys(columns.values()))
        self._roles = {role: columns[name] for role, name in options.key_columns.items()}
        self._scales = [(name, columns[name], own) for name, own in (options.scale or {}).items()]
        self.texts: KeyTexts = {role: {} for role in self._roles}

    def codes(self, batch: Batch, skipped: Mask) -> Indices | None:
        """A column for each role. A skipped row has the code 0, so that "Total" is no group."""
        if not self._roles:
            return None
        self._table.require_calculated(batch, self.columns, ~skipped)
        codes = np.zeros((len(batch), len(self._roles)), np.int64)
        for index, (role, column) in enumerate(self._roles.items()):
            texts, rows = distinct_texts(batch.column(column))
            # NA names no site, but as a group it may well be North America.
            own = np.array(
                [0 if role != "breakdown" and is_empty(text) else key_code(text) for text in texts]
            )
            codes[~skipped, index] = own[rows[~skipped]]
            met = {int(own[place]): texts[place] for place in np.unique(rows[~skipped]) if own[place]}
            merge_texts(self.texts, {role: met})
        return codes

    def factors(self, batch: Batch) -> Floats | None:
        """What each row's weight and load are multiplied by."""
        product = np.ones(len(batch)) if self._scales else None
        for name, column, given in self._scales:
            texts, rows = distinct_texts(batch.column(column))
            factors = {key_text(value): factor for value, factor in given.items()}
            product = product * np.array([factors.get(text, 1.0) for text in texts])[rows]
            merge_texts(
                self.texts, {_scale_role(name): {key_code(text): text for text in texts if text in factors}}
            )
        return product


def _scale_role(column: str) -> str:
    return f"scale {column}"


def require_scaled_rows(options: ReadOptions, met: KeyTexts) -> None:
    """A value that no row has is misspelt, and the scenario would pass for one that changes nothing."""
    for column, factors in (options.scale or {}).items():
        found = set(met.get(_scale_role(column), {}).values())
        if absent := [text for text in map(key_text, factors) if text not in found]:
            raise InputError(
                f"{option('scale')} names {listed(absent)}, which no row has in the column {shown(column)}.",
                parameter="scale",
            )


def merge_texts(texts: KeyTexts, more: KeyTexts) -> None:
    for role, own in more.items():
        texts.setdefault(role, {}).update(own)
        if len(texts[role]) > MOST_KEYS:
            raise too_many(role, MOST_KEYS)


def distinct_texts(cells: pa.Array) -> tuple[list[str], Labels]:
    """The different texts of a column, trimmed, and for each row the place of its own."""
    coded = id_texts(cells).dictionary_encode()
    return coded.dictionary.to_pylist(), np.asarray(coded.indices)


def too_many(parameter: str, limit: int) -> InputError:
    return InputError(
        f"{option(parameter)} has more than {limit:,} different values, which is the limit. Is it an id, or "
        "a measurement?",
        parameter=parameter,
    )


def key_text(value: Any) -> str:
    """A key as a table spells it. Keys of the demand and of site files are matched by this."""
    return "" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)
