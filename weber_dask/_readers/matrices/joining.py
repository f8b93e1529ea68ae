"""Reading a file of distances, in whichever form it has, with the input's column of ids that it goes by."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ..formats.tsplib import Tsplib
from ..inference.named_columns import find_column, require_column
from ..inference.profile import Kind, Profile
from ..options import ReadOptions
from ..remarks import Remarks, shown
from ..table import TableFile, unnamed
from .cells import says_unreachable
from .explicit import read_explicit
from .ids import best_match, distinct_ids, id_columns, no_match, surest_column
from .long import MOST_COLUMNS, is_long, names_destination, read_long
from .pair_store import PairStore
from .wide import read_wide


class Join(NamedTuple):
    pairs: PairStore
    id_column: str | None
    """Of the input. None if its rows and the matrix's go by position."""


def read_pairs(
    tables: Sequence[TableFile],
    inputs: Sequence[TableFile],
    used: Collection[str],
    options: ReadOptions,
    remarks: Remarks,
) -> Join:
    """`tables` hold the distances. The `used` columns of the `inputs` are coordinates, weights or loads."""
    first, is_input = tables[0], [t.origin for t in tables] == [t.origin for t in inputs]
    if isinstance(first, Tsplib):
        pairs = read_explicit(first)
        ours = {} if is_input else _ids_of_input(inputs, used, options)
        match = best_match(ours, {"node": set(pairs.points)}, options.id)
        return Join(pairs, "node" if is_input else match and match[0])
    columns = _ids_of_matrix(
        Profile(first), used if is_input else (), () if is_input else inputs[0].names, options
    )
    theirs, n_rows = distinct_ids(tables, columns)
    if is_input:
        point = require_column(first, options.id, "id") if options.id else next(iter(columns), None)
        own, point = (
            (point, point) if options.id or (point and _is_surely_ids(first, point)) else (None, None)
        )
    else:
        own, point = _matched_columns(first, theirs, inputs, used, options)
    if point is not None and not is_input:
        remarks.note(f"{inputs[0].name} is joined to {first.name} by {shown(str(own))} and {shown(point)}.")
    if point is not None and is_long(first, n_rows, len(theirs[point]), options):
        return Join(read_long(tables, point, options, remarks), own)
    reserved = used if is_input else _of_the_points(first, inputs[0])
    return Join(read_wide(tables, point, reserved, options, remarks), own)


def _of_the_points(matrix: TableFile, points: TableFile) -> list[str]:
    """The columns that a wide table repeats from the input, unless the input has its distances too."""
    shared = [name for name in matrix.names if matrix.named and name in points.names]
    return shared if len(shared) < len(matrix.names) - 1 else []


def _ids_of_input(
    inputs: Sequence[TableFile], used: Collection[str], options: ReadOptions
) -> dict[str, set[str]]:
    others = [name for name in inputs[0].names if name not in used]
    return distinct_ids(inputs, id_columns(Profile(inputs[0]), options.id, others))[0]


def _ids_of_matrix(
    profile: Profile, used: Collection[str], headings: Collection[str], options: ReadOptions
) -> list[str]:
    """The columns that may have the ids of the points. Of equally good ones, those of sites come last.

    `headings` are those of the input.
    """
    table = profile.table
    if table.assignments == "none":
        return []
    names = [name for name in table.names if name not in used and name != options.site_id]
    if len(table.names) > MOST_COLUMNS:
        keys = {*table.keys, *(headings if table.named else ())}
        names = [
            name
            for place, name in enumerate(names)
            if not place or name in keys or profile[name].kind is Kind.TEXT
        ]
    return sorted(id_columns(profile, options.id, names), key=names_destination)


def _matched_columns(
    table: TableFile,
    theirs: dict[str, set[str]],
    inputs: Sequence[TableFile],
    used: Collection[str],
    options: ReadOptions,
) -> tuple[str | None, str | None]:
    """The columns of ids in the input and in the matrix, or none if the matrix has only distances."""
    ours = _ids_of_input(inputs, used, options) if theirs else {}

    def is_evident(column: str) -> bool:
        # Whole distances are bound to equal some whole ids by chance.
        named = _is_surely_ids(table, column) or find_column(inputs[0], column) is not None
        return named or any(ids == theirs[column] for ids in ours.values())

    likely = {column: ids for column, ids in theirs.items() if options.id or is_evident(column)}
    if not likely and len(table.names) <= MOST_COLUMNS and is_long(table, 0, 1, options):
        likely = theirs
    if not likely and options.id is None:
        return None, None
    profile = Profile(table)
    order = sorted(likely, key=lambda column: profile[column].counts_rows)  # Row numbers match by chance.
    if (match := best_match(ours, {column: likely[column] for column in order}, options.id)) is None:
        raise no_match("id", (inputs[0].name, table.name), ours, likely, asked=options.id)
    return surest_column(Profile(inputs[0]), ours, match, likely[match[1]], options.id, "id"), match[1]


def _is_surely_ids(table: TableFile, name: str) -> bool:
    column = Profile(table)[name]
    is_row_name = table.named and name == unnamed(0)
    return column.is_id or is_row_name or (column.kind is Kind.TEXT and not says_unreachable(column))
