"""Ids, which are always text, and finding the columns of two tables that have the same ones."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from ..._arrays import Indices
from ..._errors import InputError, option
from .. import limits
from ..arrow_arrays import id_texts
from ..inference.columns import ColumnProfile, Kind, Profile, find_column
from ..inference.vocabulary import names_distance, names_weight, words
from ..remarks import Remarks, listed, shown
from ..table import TableFile, Wanted

_MOST_COLUMNS = 12
_ADVICE = "A matrix in Zarr, whose rows go by position, has no limit."


def numbered(cells: pa.Array, numbers: dict[str, int]) -> Indices:
    """Each id's number. One that is not yet in `numbers` is added, with the next."""
    coded = id_texts(cells).dictionary_encode()
    own = [numbers.setdefault(text, len(numbers)) for text in coded.dictionary.to_pylist()]
    return np.array(own, dtype=np.int64)[np.asarray(coded.indices)]


def may_hold_ids(column: ColumnProfile) -> bool:
    if column.kind is not Kind.NUMBER:
        return column.kind is Kind.TEXT
    padded = any(text[:1] == "0" and text[1:2].isdigit() for text in column.sample)
    measures = names_weight(column.name) or names_distance(column.name) or (column.values % 1 > 0).any()
    return padded or column.is_id or not measures


def id_columns(profile: Profile, asked: str | None, names: Iterable[str]) -> list[str]:
    """Those of the columns that may hold ids. The one asked for comes first, and then text before numbers."""
    found = [name for name in names if may_hold_ids(profile[name])]
    found.sort(key=lambda name: not (profile[name].kind is Kind.TEXT or profile[name].is_id))
    named = None if asked is None else find_column(profile.table, asked)
    return list(dict.fromkeys([*([named] if named else []), *found[:_MOST_COLUMNS]]))


def distinct_ids(tables: Iterable[TableFile], columns: Sequence[str]) -> tuple[dict[str, set[str]], int]:
    """The ids in each column, and the number of rows."""
    found: dict[str, set[str]] = {column: set() for column in columns}
    n_rows = 0
    for table in tables if columns else ():
        own = {column: name for column in columns if (name := find_column(table, column)) is not None}
        for batch in table.batches(Wanted(list(own.values()) or table.names[:1]), Remarks()):
            n_rows += len(batch)
            for column, name in own.items():
                found[column].update(id_texts(batch.column(name)).unique().to_pylist())
                limits.check_count(len(found[column]), limits.DISTANCE_IDS, table.name, "ids", _ADVICE)
    return found, n_rows


def best_match(
    ours: Mapping[str, Collection[str]], theirs: Mapping[str, set[str]], asked: str | None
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
    profile: Profile,
    ours: Mapping[str, set[str]],
    match: tuple[str, str],
    ids: set[str],
    asked: str | None,
    parameter: str,
) -> str:
    """The column of a `match` with these `ids`, unless it only counts the rows and another matches as well.

    Row numbers are bound to equal ids that run from 0 or 1, in whatever order those come. A column that
    was `asked` for stands.
    """
    found, heading = match
    if asked and find_column(profile.table, asked) == found:
        return found
    tied = [name for name in ours if len(ours[name] & ids) == len(ours[found] & ids)]
    if alike := [name for name in tied if words(name) == words(heading)]:
        return alike[0]
    rivals = [name for name in tied if not profile[name].counts_rows]
    if profile[found].counts_rows and rivals:
        raise InputError(
            f"In {profile.table.name}, {listed([found, *rivals])} may each hold the ids, and they differ. "
            f"Name one with {option(parameter)}.",
            parameter=parameter,
        )
    return found


def no_match(
    parameter: str, names: tuple[str, str], *tables: Mapping[str, Collection[str]], asked: str | None
) -> InputError:
    """The error for two tables, of these `names`, that share no ids."""
    examples = [
        f"{name} has {listed(sorted(next(iter(columns.values())))[:3])} under {listed(list(columns)[:1])}"
        if columns
        else f"{name} has no column of ids"
        for name, columns in zip(names, tables, strict=True)
    ]
    which = "No column" if asked is None else f"No column called {asked!r}"
    return InputError(
        f"{which} joins {names[0]} to {names[1]}: {', and '.join(examples)}. Ids are compared as text, so "
        f"leading zeros count. Name the column with {option(parameter)}.",
        parameter=parameter,
    )


def plain_id(text: str) -> str:
    """Without what people and spreadsheets change unawares: case, spaces, a full stop and leading zeros."""
    plain = "".join(unicodedata.normalize("NFKC", text).casefold().split())
    return plain.removesuffix(".0").rstrip(".").lstrip("0") or plain


def refuse_lookalikes(unused: Iterable[str], lacking: Iterable[str], one: str, other: str) -> None:
    """An id that only one table has is misspelt if the other has it in another case, or with zeros."""
    theirs = {plain_id(text): text for text in lacking if text}
    for text in unused if theirs else ():
        if plain_id(text) in theirs:
            raise InputError(
                f"{one} has the id {shown(text)}, which {other} lacks: it has "
                f"{shown(theirs[plain_id(text)])}. Ids are compared as text, so case and leading zeros "
                "count.",
                parameter="id",
            )


def some_ids(ids: Sequence[str]) -> str:
    """A count and a few examples, as in "2 ids: 'a' and 'b'"."""
    return f"the id {listed(ids)}" if len(ids) == 1 else f"{len(ids):,} ids, {listed(ids, 5)}"
