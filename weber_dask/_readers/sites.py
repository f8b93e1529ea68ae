"""Files of existing or allowed sites, read like the demand and matched to its columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._phrases import counted
from .arrow_arrays import matches
from .dataset import Dataset
from .decoding import is_utf8
from .files import File, find_files
from .formats import SUFFIXES, open_table
from .inference.matching import match_layout
from .inference.named_columns import find_column
from .inference.profile import ColumnProfile, Kind, Profile
from .inference.vocabulary import names_capacity, names_coordinates, names_cost, names_site
from .layout import ColumnLayout, Field, of_columns
from .limits import SITE_VALUES
from .options import ReadOptions
from .point_cells import spelled
from .remarks import Remarks, reading, shown
from .rows import RowReader
from .table import Batch, TableFile

T = TypeVar("T")

_UNLIMITED = r"(?i)^\s*(?:\+?inf(?:inity)?|∞|unlimited)\s*$"
_RESULT_COLUMNS = {"center", "points", "weight", "cost", "mean_distance", "max_distance"}


@dataclass(frozen=True)
class SiteFile:
    coordinates: Floats
    """One row for each site, in the demand's reference system and order of columns."""
    names: dict[str, list[str]]
    """The file's text and id columns, with one text for each site."""
    numbers: dict[str, Floats]
    """Those of the asked columns that the file has, under the names asked for. NaN marks an empty cell."""
    unused_numbers: list[str]
    """The file's other number columns."""
    notes: list[str]
    warnings: list[str]


def read_sites(
    path: str, options: ReadOptions, like: Dataset, numbers: Sequence[str] = (), id_column: str | None = None
) -> SiteFile:
    """Read a file, folder or glob of sites into memory, with those of the columns `numbers` that it has.

    `options` are the demand's. The separator and the sheet of a site file are found afresh, and its
    coordinates are those that match the demand's by name or by meaning. A row without them is left out.
    A row that cannot be read is always an error, since a lost site would change the plan.
    Sites that are known by an `id_column` need no coordinates.
    """
    remarks, points, n_sites = Remarks(), [], 0
    names: dict[str, list[str]] = {}
    amounts: dict[str, list[float]] = {}
    unused: list[str] = []
    for file in find_files(str(path), SUFFIXES, remarks):
        own = replace(options_beside(file, options), strict=options.strict, distances=options.distances)
        profile = Profile(table := open_table(file, own, remarks))
        asked = {name: column for name in numbers if (column := find_column(table, name)) is not None}
        key_column = options.by and find_column(table, options.by)
        reserved = [*asked.values(), *filter(None, [key_column])]
        is_located = id_column is None or (like.columns and names_coordinates(table.names))
        layout = _layout(profile, like, reserved, remarks) if is_located else of_columns([])
        carried, spare = _other_columns(profile, [*layout.columns, *reserved])
        carried = list(dict.fromkeys([*carried, *filter(None, [id_column, key_column])]))
        unused += [name for name in spare if name not in unused]
        reader = RowReader(table, layout, own, remarks, of_demand=False)
        for batch, rows in reader.read(all_columns=True):
            batch = batch.keep(~rows.skipped)
            points.append(rows.points[~rows.skipped])
            texts = {name: _texts(batch, name, is_title=_is_title(name, table)) for name in carried}
            _extend(names, texts, "", n_sites, len(batch))
            found = {name: _amounts(table, reader, batch, column) for name, column in asked.items()}
            _extend(amounts, found, np.nan, n_sites, len(batch))
            n_sites += len(batch)
            if n_sites * (len(like.columns) + 8 * len(names)) > SITE_VALUES:
                raise InputError(f"{path} has too many sites to hold in memory. Is it the demand?")
    if not n_sites:
        raise InputError(f"No row of {path} has all its coordinates.")
    for name, values in amounts.items():
        if n_empty := int(np.isnan(values).sum()):
            remarks.warn(
                f"{shown(name)} is empty for {counted(n_empty, 'site')} of {path}. A site that states no "
                "limit or cost of its own has the general one, if there is any."
            )
    return SiteFile(
        np.ascontiguousarray(np.concatenate(points)),
        names,
        {name: np.array(values) for name, values in amounts.items()},
        unused,
        remarks.texts(warning=False),
        remarks.texts(warning=True),
    )


def _layout(profile: Profile, like: Dataset, reserved: list[str], remarks: Remarks) -> ColumnLayout:
    table = profile.table
    if not len(table.head):
        raise InputError(f"{table.name} has no data rows.")
    coordinates = replace(like.layout, weight=None, load=None)
    layout = match_layout(
        profile, coordinates, like.first, remarks, loose=True, reserved=reserved, crs=like.options.crs
    )
    if both := [name for name in reserved if name in layout.columns]:
        raise InputError(f"The column {shown(both[0])} of {table.name} is a coordinate, and nothing else.")
    return layout


def _extend(columns: dict[str, list[T]], more: dict[str, list[T]], blank: T, before: int, added: int) -> None:
    """Append a batch's columns to those so far. Where either lacks a column, its cells are `blank`."""
    for name in dict.fromkeys([*columns, *more]):
        if name not in columns:
            columns[name] = [blank] * before
        columns[name] += more.get(name, [blank] * added)


def _is_title(column: str, table: TableFile) -> bool:
    return column.replace("weber_", "") == "place" and set(table.names) >= _RESULT_COLUMNS


def _texts(batch: Batch, column: str, *, is_title: bool) -> list[str]:
    texts = [_unguarded(text.strip()) for text in spelled(batch.column(column)).to_pylist()]
    # What an earlier result says that a site is near is the name of a point, which may be confidential.
    return ["" if text.startswith("near ") else text for text in texts] if is_title else texts


def _amounts(table: TableFile, reader: RowReader, batch: Batch, column: str) -> list[float]:
    table.require_calculated(batch, [column], np.ones(len(batch), bool))
    cells = batch.column(column)
    values, empty = reader.fields.numbers(batch, Field(column, column), cells)
    values = np.where(matches(spelled(cells), _UNLIMITED), np.inf, values)
    if (faulty := np.isnan(values) & ~empty).any():
        row = int(faulty.argmax())
        raise InputError(
            f"{table.place(batch.places[row])}, column {shown(column)}: "
            f"{shown(spelled(cells)[row].as_py())} is not a number."
        )
    return list(values.tolist())


def options_beside(file: File, options: ReadOptions) -> ReadOptions:
    """How to read a file that goes with the demand, whose `options` these are."""
    return ReadOptions(decimal=options.decimal, encoding=_encoding(file, options))


def _encoding(file: File, options: ReadOptions) -> str | None:
    """The demand's encoding, for a file that is not UTF-8."""
    if options.encoding is None or file.is_folder or options.encoding.startswith("utf"):
        return None
    with reading(file.name, "text"), file.unpacked() as stream:
        return None if is_utf8(stream.read(1 << 20).rpartition(b"\n")[0]) else options.encoding


def _other_columns(profile: Profile, used: list[str]) -> tuple[list[str], list[str]]:
    """Of the columns that are not in use, those that name the sites, and those with other numbers."""
    names = profile.table.names
    left_out = {*used, *(_RESULT_COLUMNS | {"price"} if set(names) >= _RESULT_COLUMNS else ())}
    columns = [profile[name] for name in names if name not in left_out]
    amounts = [column.name for column in columns if column.kind is Kind.NUMBER and _is_amount(column)]
    carried = [column.name for column in columns if column.kind in (Kind.TEXT, Kind.NUMBER)]
    return [name for name in carried if name not in amounts], amounts


def _is_amount(column: ColumnProfile) -> bool:
    """Whether numbers measure the sites, as under "store capacity", or name them, as under "store"."""
    name = column.name
    return not column.is_id and (names_capacity(name) or names_cost(name) or not names_site(name))


def _unguarded(text: str) -> str:
    """Without the mark that keeps a spreadsheet from taking a name for a formula, which is added anew."""
    return text[1:] if text[:1] == "'" and text[1:2] in tuple("=+-@") else text
