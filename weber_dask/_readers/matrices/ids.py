"""Ids, which are always text, and finding the columns of two tables that have the same ones."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from ..._arrays import Indices
from ..._errors import InputError, option
from .. import limits
from ..arrow_arrays import distinct_texts, id_texts
from ..inference.columns import ColumnProfile
from ..inference.vocabulary import names_distance, names_weight, words
from ..remarks import listed, shown
from ..table import TableFile, Wanted

_MOST_COLUMNS = 12
_ADVICE = "A matrix in Zarr, whose rows go by position, has no limit."


def numbered(cells: pa.Array, numbers: dict[str, int]) -> Indices:
    """Each id's number. One that is not yet in `numbers` is added, with the next."""
    texts, rows = distinct_texts(cells)
    return np.array([numbers.setdefault(text, len(numbers)) for text in texts], np.int64)[rows]


def may_hold_ids(column: ColumnProfile) -> bool:
    if not column.is_number:
        return column.is_text
    padded = any(text[:1] == "0" and text[1:2].isdigit() for text in column.sample)
    measures = names_weight(column.name) or names_distance(column.name) or column.has_fractions
    return padded or column.is_id or not measures


def id_columns(table: TableFile, asked: str | None, left_out: Collection[str | None]) -> list[str]:
    """The columns that may hold ids. The one asked for comes first, and then text before numbers."""
    found = [name for name in table.names if name not in left_out and may_hold_ids(table[name])]
    found.sort(key=lambda name: not (table[name].is_text or table[name].is_id))
    return list(dict.fromkeys(filter(None, [asked and table.find(asked), *found[:_MOST_COLUMNS]])))


def distinct_ids(tables: Iterable[TableFile], columns: Sequence[str]) -> tuple[dict[str, set[str]], int]:
    """The ids in each column, and the number of rows."""
    found: dict[str, set[str]] = {column: set() for column in columns}
    n_rows = 0
    for table in tables if columns else ():
        own = {column: name for column in columns if (name := table.find(column)) is not None}
        for batch in table.batches(Wanted(list(own.values()) or table.names[:1])):
            n_rows += len(batch)
            for column, name in own.items():
                found[column].update(id_texts(batch.column(name)).unique().to_pylist())
                limits.check_count(len(found[column]), limits.DISTANCE_IDS, table.name, "ids", _ADVICE)
    return found, n_rows


def best_match(
    ours: Mapping[str, Collection[str]], theirs: Mapping[str, set[str]], asked: str | None = None
) -> tuple[str, str] | None:
    """The column of each table for which they share most ids, the earlier of equals. None if they share none.

    `asked` may be the name in either table.
    """

    def merit(pair: tuple[str, str]) -> tuple[int, int]:
        return len(theirs[pair[1]].intersection(ours[pair[0]]) - {""}), pair.count(asked)

    pairs = [(one, other) for other in theirs for one in ours]
    if asked is not None:
        alike = [pair for pair in pairs if asked.strip().casefold() in map(str.casefold, pair)]
        pairs = [pair for pair in pairs if asked in pair and merit(pair)[0]] or alike
    best = max(pairs, key=merit, default=None)
    return best if best is not None and merit(best)[0] else None


def surest_column(
    table: TableFile, shared: Mapping[str, int], match: tuple[str, str], asked: str | None, parameter: str
) -> str:
    """The table's column in a `match`, unless it only counts the rows and another has as many `shared` ids.

    Row numbers are bound to equal ids that run from 0 or 1, in whatever order those come. A column that
    was `asked` for stands.
    """
    found, heading = match
    if asked and table.find(asked) == found:
        return found
    tied = [name for name, count in shared.items() if count == shared[found]]
    if alike := [name for name in tied if words(name) == words(heading)]:
        return alike[0]
    if table[found].counts_rows and (rivals := [name for name in tied if not table[name].counts_rows]):
        raise InputError(
            f"In {table.name}, {listed([found, *rivals])} may each hold the ids, and they differ. "
            f"Name one with {option(parameter)}.",
            parameter=parameter,
        )
    return found


def no_match(
    parameter: str, *tables: tuple[str, Mapping[str, Collection[str]]], asked: str | None = None
) -> InputError:
    """The error for two tables, each a name and the ids by column, that share none."""
    examples = [_example(name, columns) for name, columns in tables]
    which = "No column" if asked is None else f"No column called {asked!r}"
    return InputError(
        f"{which} joins {tables[0][0]} to {tables[1][0]}: {', and '.join(examples)}. Ids are compared as "
        f"text, so leading zeros count. Name the column with {option(parameter)}.",
        parameter=parameter,
    )


def _example(name: str, columns: Mapping[str, Collection[str]]) -> str:
    for heading, ids in columns.items():
        return f"{name} has {listed(sorted(ids)[:3])}" + (f" under {shown(heading)}" if heading else "")
    return f"{name} has no column of ids"


def plain_id(text: str) -> str:
    """Without what people and spreadsheets change unawares: case, spaces, a full stop and leading zeros."""
    plain = "".join(unicodedata.normalize("NFKC", text).casefold().split())
    return plain.removesuffix(".0").rstrip(".").lstrip("0") or plain


def refuse_lookalikes(unused: Sequence[str], lacking: Iterable[str], one: str, other: str) -> None:
    """An id that only one table has is misspelt if the other has it in another case, or with zeros."""
    theirs = {plain_id(text): text for text in lacking if text} if unused else {}
    for text in unused:
        if plain_id(text) in theirs:
            raise InputError(
                f"{one} has the id {shown(text)}, which {other} lacks: it has {shown(theirs[plain_id(text)])}"
                ". Ids are compared as text, so case and leading zeros count.",
                parameter="id",
            )


def require_same_rows(name: str, n_rows: int, other: str, n_others: int) -> None:
    if n_rows != n_others:
        raise InputError(
            f"{name} has {n_rows:,} rows, and {other} has {n_others:,}. They go by position, unless they "
            f"have ids: name those with {option('id')}.",
            parameter="id",
        )


def some_ids(ids: Sequence[str]) -> str:
    """A count and a few examples, as in "2 ids: 'a' and 'b'"."""
    return f"the id {listed(ids)}" if len(ids) == 1 else f"{len(ids):,} ids, {listed(ids, 5)}"
