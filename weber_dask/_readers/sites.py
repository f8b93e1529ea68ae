"""Tables of sites, suppliers or competitors, read like the demand and matched to its columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from .._arrays import Floats
from .._errors import InputError, option
from .._phrases import counted
from . import limits
from .arrow_arrays import id_texts, matches
from .dataset import Dataset
from .decoding import is_utf8
from .files import File, InMemory, find_files, in_memory
from .formats import SUFFIXES
from .frames import as_frame, is_frame
from .inference.columns import ColumnProfile, Kind, Profile, find_column
from .inference.matching import match_layout
from .inference.systems import head_of, refuse_radians, with_origin_judged
from .inference.vocabulary import folded, names_capacity, names_coordinates, names_cost, names_site, words
from .options import ReadOptions
from .places import open_located
from .point_cells import spelled
from .remarks import Remarks, reading, shown
from .rows import RowReader
from .table import Batch, ColumnLayout, Field, TableFile, of_columns
from .table_dataset import TableDataset

T = TypeVar("T")

_UNLIMITED = r"(?i)^\s*(?:\+?inf(?:inity)?|∞|unlimited)\s*$"
_RESULT_COLUMNS = {"center", "points", "weight", "cost", "mean_distance", "max_distance"}
_CURRENCIES = {"usd", "eur", "gbp", "chf", "cad", "aud", "jpy", "inr"}
_TEXTS = ("plot", "names")
"""The attributes that are no numbers."""


@dataclass(frozen=True)
class SiteColumns:
    """Which columns of a site table are wanted, besides its coordinates and names."""

    named: Mapping[str, str] = field(default_factory=dict)
    """By attribute, the column that the user names. A table need not have it."""
    usual: Collection[str] = ()
    """The attributes that count under their own headings."""
    refused: Collection[str] = ()
    """Those for which the user has given values, or "none"."""
    key: str | None = None
    """A column that is kept among the names, for splitting the sites into groups."""
    id: str | None = None
    """The column by which the sites are known."""
    needs_places: bool = True
    flagged: Collection[str] = ()
    """The attributes whose column the command can be told, as well as `Sites`."""


@dataclass(frozen=True)
class SiteFile:
    coordinates: Floats
    """One row for each site, in the demand's reference system and order of columns."""
    names: dict[str, list[str]]
    """The table's text and id columns, with one text for each site."""
    attributes: dict[str, list[Any]]
    """Those that the table has. NaN or "" marks an empty cell."""


def tables_beside(
    source: Any, role: str, demand: Dataset, remarks: Remarks, *, is_matrix: bool = False
) -> list[TableFile]:
    """The tables of another role. Their separators and sheets are found afresh."""
    if is_frame(source := as_frame(source)) or isinstance(source, np.ndarray):
        source = in_memory(source, f"the frame of {role}")
    sources = source if isinstance(source, list) else [source]
    files = [file for own in sources for file in find_files(own, SUFFIXES, remarks)]
    part = demand.first.origin if isinstance(demand, TableDataset) else None
    shared = replace(
        options_beside(demand.options),
        role=role,
        demand_part=part,
        is_matrix=is_matrix,
        places=None if is_matrix else demand.options.places,
    )
    return [
        open_located(file, replace(shared, encoding=_encoding(file, demand.options)), remarks)
        for file in files
    ]


def options_beside(options: ReadOptions) -> ReadOptions:
    """Those of the demand's options that hold for the tables beside it."""
    return ReadOptions(
        decimal=options.decimal,
        strict=options.strict,
        distances=options.distances,
        distance_column=options.distance_column,
    )


def _encoding(file: File, options: ReadOptions) -> str | None:
    """The demand's encoding, for a file that is not UTF-8."""
    if (
        options.encoding is None
        or options.encoding.startswith("utf")
        or file.is_folder
        or isinstance(file, InMemory)
    ):
        return None
    with reading(file.name, "text"), file.unpacked() as stream:
        return None if is_utf8(stream.read(1 << 20).rpartition(b"\n")[0]) else options.encoding


def read_sites(
    tables: Sequence[TableFile], demand: TableDataset, wanted: SiteColumns, remarks: Remarks
) -> SiteFile:
    """Read sites into memory. Their coordinates are those that match the demand's by name or by meaning.

    A row without them is left out. A row that cannot be read is always an error, since a lost site would
    change the plan.
    """
    points, n_sites = [], 0
    names: dict[str, list[str]] = {}
    attributes: dict[str, list[Any]] = {}
    headings: dict[str, str] = {}
    for table in tables:
        if not len(table.head):
            raise InputError(f"{table.name} has no data rows.")
        profile, is_demand = Profile(table), demand.has_table(table)
        columns = _attribute_columns(
            profile, replace(wanted, usual=()) if is_demand else wanted, demand, remarks
        )
        headings |= columns
        key = wanted.key and find_column(table, wanted.key)
        reserved = [*columns.values(), *filter(None, [key])]
        is_located = wanted.needs_places or (demand.map_columns and _has_coordinates(table))
        layout = _layout(profile, demand, reserved, remarks) if is_located else of_columns([])
        if is_demand:  # Its texts may be private, and its numbers describe the demand.
            carried = [demand.options.name and find_column(table, demand.options.name)]
        else:
            carried = [*_name_columns(profile, [*layout.columns, *reserved]), columns.get("plot")]
            _mention_unused(profile, [*layout.columns, *reserved], wanted, columns, remarks)
        texts = list(dict.fromkeys(filter(None, [columns.pop("names", None), *carried, wanted.id, key])))
        width = len(layout.coordinates) + 8 * len({*names, *texts})
        _check_size(table, n_sites + (table.n_stated_rows or 0), width)
        reader = RowReader(table, layout, options_beside(demand.options), remarks, of_demand=False)
        for batch, rows in reader.read(all_columns=True):
            batch = batch.keep(~rows.skipped)
            points.append(rows.points[~rows.skipped])
            _extend(names, {name: _texts(table, batch, name) for name in texts}, "", n_sites, len(batch))
            found = {
                name: _texts(table, batch, column)
                if name in _TEXTS
                else _amounts(table, reader, batch, column)
                for name, column in columns.items()
            }
            _extend(attributes, found, np.nan, n_sites, len(batch))  # type: ignore[misc]
            n_sites += len(batch)
            _check_size(table, n_sites, width)
    if not n_sites:
        raise InputError(f"No row of {tables[0].name} has all its coordinates.")
    for name, values in attributes.items():
        if name not in _TEXTS and (n_empty := int(np.isnan(values).sum())):
            remarks.warn(
                f"{shown(headings[name])} is empty for {counted(n_empty, 'site')} of {tables[0].name}. "
                "A site that states no limit or cost of its own has the general one, if there is any."
            )
    return SiteFile(np.ascontiguousarray(np.concatenate(points)), names, attributes)


def _check_size(table: TableFile, n_sites: int, width: int) -> None:
    if n_sites * max(width, 1) > limits.SITE_VALUES:
        raise InputError(f"{table.name} has too many sites to hold in memory. Is it the demand?")


def _has_coordinates(table: TableFile) -> bool:
    return names_coordinates(table.names) or (table.named and table.declared is not None)


def _layout(profile: Profile, demand: TableDataset, reserved: list[str], remarks: Remarks) -> ColumnLayout:
    table, coordinates = profile.table, replace(demand.layout, weight=None, load=None)
    layout = match_layout(
        profile, coordinates, demand.first, remarks, loose=True, reserved=reserved, crs=demand.options.crs
    )
    if both := [name for name in reserved if name in layout.columns]:
        raise InputError(f"The column {shown(both[0])} of {table.name} is a coordinate, and nothing else.")
    if layout.geographic and demand.options.crs is None and table.declared is None:
        refuse_radians(head_of(profile, layout), layout.names, table.name)
    return with_origin_judged(profile, layout) if demand.layout.origin_is_stray else layout


def _attribute_columns(
    profile: Profile, wanted: SiteColumns, demand: TableDataset, remarks: Remarks
) -> dict[str, str]:
    """For each attribute that a table has, its column: the one named, or else the one headed by it."""
    table = profile.table
    columns = {name: own for name, asked in wanted.named.items() if (own := find_column(table, asked))}
    amounts = " ".join(filter(None, [demand.weight_column, demand.load_column]))
    free = [name for name in table.names if name not in (*columns.values(), *demand.layout.names)]
    if _is_of_a_result(table):  # There "cost" is that of transport, and "price" that of capacity.
        free = [name for name in free if name not in ("cost", "price")]
    counted: dict[str, str] = {}
    for attribute in wanted.usual:
        exact = [name for name in free if folded(name) in (folded(attribute), folded(f"site {attribute}"))]
        found = exact or [name for name in free if _has_a_unit_after(name, attribute, words(amounts))]
        found = [name for name in found if profile[name].kind is not Kind.EMPTY]
        found = [name for name in found if attribute in _TEXTS or _holds_amounts(profile[name])]
        if len(found) > 1:
            ways = " or ".join(option(f"Sites.{attribute}", name) for name in found[:3])
            advice = (
                f"Give {ways}."
                if attribute in wanted.flagged
                else f"Head only one of them with {attribute!r}."
            )
            raise InputError(
                f"Several columns of {table.name} may hold the {attribute}. {advice}", parameter=attribute
            )
        if found:
            columns[attribute] = counted[attribute] = found[0]
    if counted:
        remarks.note(_note_on(counted, table.name, wanted))
    return columns


def _note_on(counted: Mapping[str, str], table: str, wanted: SiteColumns) -> str:
    uses = [
        shown(heading)
        + ("" if folded(heading) == folded(attribute) else f" as the {attribute.replace('_', ' ')}")
        for attribute, heading in counted.items()
    ]
    flagged = [option(f"Sites.{attribute}", "none") for attribute in counted if attribute in wanted.flagged]
    way_out = (
        f"another heading, or {flagged[0]}{' and the like' * (len(counted) > 1)}"
        if flagged
        else "another heading"
    )
    return (
        f"Of {table}, these columns count for each site: {', '.join(uses)}. To leave one out, give {way_out}."
    )


def _has_a_unit_after(heading: str, attribute: str, units: Sequence[str]) -> bool:
    """Whether a heading is an attribute and its unit, as "cost (USD)" or "handling per pallet"."""
    own, parts = words(attribute), words(heading)
    if parts[: len(own)] != own or attribute in _TEXTS:
        return False
    rest = set(parts[len(own) :])
    if attribute in ("handling", "price"):  # These are for a unit of load, whatever that is called.
        return "per" in rest or rest <= _CURRENCIES | {"cost", "rate", "fee"}
    return rest <= (set(units) if attribute in ("capacity", "min_load") else _CURRENCIES)


def _holds_amounts(column: ColumnProfile) -> bool:
    return column.kind is Kind.NUMBER or any(re.match(_UNLIMITED, text) for text in column.sample)


def _mention_unused(
    profile: Profile, used: Collection[str], wanted: SiteColumns, found: Collection[str], remarks: Remarks
) -> None:
    """Point to columns that may be a capacity or a cost under another heading."""
    table = profile.table
    names = [] if _is_of_a_result(table) else [name for name in table.names if name not in used]
    numbers = [name for name in names if profile[name].kind is Kind.NUMBER and not profile[name].is_id]
    for attribute, suggests in (("capacity", names_capacity), ("cost", names_cost)):
        if attribute in found or attribute not in wanted.flagged or attribute in wanted.refused:
            continue
        for name in filter(suggests, numbers):
            # A cost matters only to a problem in money.
            (remarks.warn if attribute in wanted.usual else remarks.note)(
                f"The column {shown(name)} of {table.name} is not used. If it is each site's {attribute}, "
                f"give {option(f'Sites.{attribute}', name)}."
            )


def _name_columns(profile: Profile, used: Collection[str]) -> list[str]:
    """Of the columns that are not in use, those that name the sites."""
    table = profile.table
    left_out = {*used, *(_RESULT_COLUMNS | {"price"} if _is_of_a_result(table) else ())}
    left_out |= {"index"} & set(table.keys)  # The numbers that pandas gives rows.
    columns = [profile[name] for name in table.names if name not in left_out]
    return [
        own.name
        for own in columns
        if own.kind is Kind.TEXT or (own.kind is Kind.NUMBER and _names_by_number(own))
    ]


def _names_by_number(column: ColumnProfile) -> bool:
    """Whether numbers name the sites, as under "store", or measure them, as under "store capacity"."""
    name = column.name
    return column.is_id or (names_site(name) and not names_capacity(name) and not names_cost(name))


def _is_of_a_result(table: TableFile) -> bool:
    return set(table.names) >= _RESULT_COLUMNS


def _extend(
    columns: dict[str, list[T]], more: Mapping[str, list[T]], blank: T, before: int, added: int
) -> None:
    """Append a batch's columns to those so far. Where either lacks a column, its cells are `blank`."""
    for name in dict.fromkeys([*columns, *more]):
        if name not in columns:
            columns[name] = [blank] * before
        columns[name] += more.get(name, [blank] * added)


def _texts(table: TableFile, batch: Batch, column: str) -> list[str]:
    texts = [_unguarded(text) for text in id_texts(spelled(batch.column(column))).to_pylist()]
    # What an earlier result says that a site is near may be the name of a point, and so confidential.
    is_title = column.replace("weber_", "") == "place" and _is_of_a_result(table)
    return ["" if text.startswith("near ") else text for text in texts] if is_title else texts


def _unguarded(text: str) -> str:
    """Without the mark that keeps a spreadsheet from taking a name for a formula, which is added anew."""
    return text[1:] if text[:1] == "'" and text[1:2] in tuple("=+-@") else text


def _amounts(table: TableFile, reader: RowReader, batch: Batch, column: str) -> list[float]:
    table.require_calculated(batch, [column], np.ones(len(batch), bool))
    cells = batch.column(column)
    values, empty = reader.fields.numbers(batch, Field(column, column), cells)
    values = np.where(matches(spelled(cells), _UNLIMITED), np.inf, values)
    if (faulty := (np.isnan(values) & ~empty) | (values < 0)).any():
        row = int(faulty.argmax())
        raise InputError(
            f"{table.place(batch.places[row])}, column {shown(column)}: "
            f"{shown(spelled(cells)[row].as_py())} is {'negative' if values[row] < 0 else 'not a number'}."
        )
    return list(values.tolist())
