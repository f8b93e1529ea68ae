"""Tables of sites, suppliers or competitors, read like the demand and matched to its columns."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError, option
from .._metrics.matrix_table import SITE_ID
from .._metrics.metric import Metric
from .._phrases import counted
from . import limits
from .arrow_arrays import id_texts
from .dataset import Dataset
from .fields import FieldReader
from .files import in_memory
from .formats import open_tables
from .inference.columns import ColumnProfile, Kind
from .inference.matching import match_layout
from .inference.systems import head_of, refuse_radians, with_origin_judged
from .inference.vocabulary import (
    CURRENCIES,
    folded,
    names_capacity,
    names_cost,
    names_site,
    names_weight,
    words,
)
from .matrices.dataset import MatrixDataset, columns_of
from .matrices.ids import some_ids
from .options import ReadOptions
from .places import located
from .point_cells import spelled
from .remarks import Remarks, shown
from .rows import RowReader
from .table import Batch, ColumnLayout, TableFile, unnamed
from .table_dataset import TableDataset

_UNLIMITED = r"(?i)^\s*(?:\+?inf(?:inity)?|∞|unlimited)\s*$"
_RESULT_COLUMNS = {"center", "points", "weight", "cost", "mean_distance", "max_distance"}
_TEXTS = ("plot", "names")
"""The attributes that are no numbers."""
_OTHER_NAMES = {"cost": ("costs", "rent", "opex"), "investment": ("capex",), "min_load": ("minimum load",)}
_UNIT = re.compile(r"\(.*\)|\[.*\]")
_NO_LOAD = re.compile(r"(?i)%|sq|m2|²|\bsf\b")
"""A capacity that is an area or a share is not in the unit of the demand."""
_YEARLY = {"annual", "yearly", "per", "year", "yr", "annum", "pa"}
_MONEY_WORDS = CURRENCIES | _YEARLY | {"site", "facility", "fixed", "operating", "running"}
_LOAD_WORDS = _YEARLY | {"site", "facility", "units"}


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
    needs_places: bool = True
    flagged: Collection[str] = ()
    """The attributes whose column the command can be told, as well as `Sites`."""


@dataclass(frozen=True)
class SiteFile:
    coordinates: Floats
    """A row for each site, in the demand's system and order of columns; or its column in a matrix."""
    names: dict[str, list[str]]
    """The table's text and id columns, with one text for each site."""
    attributes: dict[str, list[Any]]
    """Those that the table has. NaN or "" marks an empty cell."""


def as_table(data: Dataset, metric: Metric) -> TableDataset:
    """The demand for sites to be matched to. Points that are no table stand as one row of their columns."""
    if isinstance(data, TableDataset):
        return data
    row, crs = np.ones((1, metric.n_center_columns)), metric.crs or data.crs
    names = data.columns if metric.centers_are_points else None
    source = dict(zip(names, row.T, strict=True)) if names else row
    table = TableDataset(
        source, [in_memory(source, "the demand")], ReadOptions(columns=names, crs=crs), Remarks()
    )
    if names:  # Choosing the columns would put a latitude first, and the points have their own order.
        fields = sorted(table.layout.coordinates, key=lambda field: names.index(field.column))
        table.layout = replace(
            table.layout, coordinates=tuple(fields), crs=table.options.crs, target=table.options.crs
        )
    table.weight_column, table.load_column = data.weight_column, data.load_column
    return table


def tables_beside(source: Any, role: str, demand: TableDataset, remarks: Remarks) -> list[TableFile]:
    """The tables of some sites."""
    options = replace(demand.options_for(role), places=demand.options.places)
    return list(map(located, open_tables(source, options, remarks)))


def read_sites(
    tables: Sequence[TableFile], demand: TableDataset, wanted: SiteColumns, remarks: Remarks
) -> SiteFile:
    """Read sites into memory. Their coordinates are those that match the demand's by name or by meaning.

    A row without them is left out. A row that cannot be read is always an error, since a lost site would
    change the plan. Beside a matrix, sites go by their ids instead.
    """
    if not (isinstance(demand, MatrixDataset) and wanted.needs_places):
        file = _read(tables, demand, wanted, None, remarks)
        if wanted.needs_places and (nodes := demand.options.node_names):
            return replace(
                file, names={SITE_ID: [nodes[int(own)] for own in file.coordinates[:, 0]]} | file.names
            )
        return file
    column = demand.site_id_column(tables, wanted.named.values())
    file, matrix = _read(tables, demand, replace(wanted, needs_places=False), column, remarks), demand.matrix
    ids = list(matrix.site_ids) if column is None else file.names[column]
    names = {SITE_ID: ids} | {key: own for key, own in file.names.items() if key not in (SITE_ID, column)}
    for heading, values in zip(matrix.map_columns, file.coordinates.T, strict=False):
        names[heading] = ["" if np.isnan(value) else repr(value) for value in values.tolist()]
    # Rows with one id and attributes of their own are the sizes that a site may have.
    if not file.attributes and (twice := [text for text, count in Counter(ids).items() if count > 1]):
        raise InputError(f"{tables[0].name} repeats {some_ids(twice)}.", parameter="site_id")
    return SiteFile(columns_of(ids, matrix, tables[0].name), names, file.attributes)


def _read(
    tables: Sequence[TableFile], demand: TableDataset, wanted: SiteColumns, ids: str | None, remarks: Remarks
) -> SiteFile:
    parts: list[SiteFile] = []
    headings: dict[str, str] = {}
    for table in tables:
        table.require_rows()
        layout, columns, texts = _choose_columns(table, demand, wanted, ids)
        headings |= columns
        n_earlier = sum(len(own.coordinates) for own in parts)
        _limit_sites(table, len(layout.coordinates) + 8 * len(texts), n_earlier)
        reader = RowReader(table, layout, remarks)
        for batch, points in reader.kept():
            found = {name: _attribute(table, reader.fields, batch, name, columns[name]) for name in columns}
            parts.append(SiteFile(points, {name: _texts(table, batch, name) for name in texts}, found))
    if not any(sizes := [len(own.coordinates) for own in parts]):
        raise InputError(f"No row of {tables[0].name} has all its coordinates.")
    attributes = _joined([own.attributes for own in parts], sizes, np.nan)
    for name, values in attributes.items():
        if name not in _TEXTS and (n_empty := int(np.isnan(values).sum())):
            remarks.warn(
                f"{shown(headings[name])} is empty for {counted(n_empty, 'site')} of {tables[0].name}. "
                "A site that states no limit or cost of its own has the general one, if there is any."
            )
    coordinates = np.ascontiguousarray(np.concatenate([own.coordinates for own in parts]))
    return SiteFile(coordinates, _joined([own.names for own in parts], sizes, ""), attributes)


def _limit_sites(table: TableFile, width: int, n_earlier: int) -> None:
    role, own = table.options.role, {"suppliers": limits.SUPPLIERS, "competitors": limits.COMPETITORS}
    most = min(own.get(role, limits.SITE_VALUES), limits.SITE_VALUES // max(width, 1))
    table.limit_rows(most - n_earlier, role if role in own else "sites", "Is it the demand?")


def _joined(parts: list[dict[str, list[Any]]], sizes: list[int], blank: Any) -> dict[str, list[Any]]:
    """The columns of several batches. Where one lacks a column, its cells are `blank`."""
    columns: dict[str, list[Any]] = {name: [] for name in chain.from_iterable(parts)}
    for part, size in zip(parts, sizes, strict=True):
        for name, cells in columns.items():
            cells += part.get(name, [blank] * size)
    return columns


def _choose_columns(
    table: TableFile, demand: TableDataset, wanted: SiteColumns, ids: str | None
) -> tuple[ColumnLayout, dict[str, str], list[str]]:
    """The coordinates, the column of each attribute, and the columns that name the sites."""
    is_demand = demand.has_table(table)  # Then its texts may be private, and its numbers describe the demand.
    columns = {name: own for name, asked in wanted.named.items() if (own := table.find(asked))}
    columns |= {} if is_demand else _usual_columns(table, wanted, columns.values(), demand)
    key = wanted.key and table.find(wanted.key)
    reserved, layout = [*columns.values(), *filter(None, [key])], ColumnLayout((), None)
    if wanted.needs_places or (demand.map_columns and table.has_coordinates):
        layout = _layout(table, demand, reserved)
    if is_demand:
        carried = [demand.options.name and table.find(demand.options.name)]
    else:
        used = {*layout.columns, *reserved, *(_RESULT_COLUMNS | {"price"} if _is_of_a_result(table) else ())}
        used |= {"index"} & set(table.keys)  # The numbers that pandas gives rows.
        others = [table[name] for name in table.names if name not in used]
        carried = [
            *(own.name for own in others if _names_sites(own) or _numbers_sites(table, own)),
            columns.get("plot"),
        ]
        _mention_unused(table, [own.name for own in others if own.is_measure], wanted, columns)
    texts = filter(None, [columns.pop("names", None), *carried, ids, key])
    return layout, columns, list(dict.fromkeys(texts))


def _layout(table: TableFile, demand: TableDataset, reserved: list[str]) -> ColumnLayout:
    layout = match_layout(table, replace(demand.layout, weight=None, load=None), demand.first, reserved)
    if both := [name for name in reserved if name in layout.columns]:
        raise InputError(f"The column {shown(both[0])} of {table.name} is a coordinate, and nothing else.")
    if layout.geographic and demand.options.crs is None and table.declared is None:
        refuse_radians(head_of(table, layout), layout.names, table.name)
    if layout.origin_is_stray:  # It is for the demand, but the sites may lie around the origin.
        return with_origin_judged(table, replace(layout, origin_is_stray=False))
    return layout


def _usual_columns(
    table: TableFile, wanted: SiteColumns, taken: Collection[str], demand: TableDataset
) -> dict[str, str]:
    """For each attribute that counts under its own heading, that column."""
    amounts = " ".join(filter(None, [demand.weight_column, demand.load_column]))
    # In a result, "cost" is that of transport, and "price" that of capacity.
    taken = {*taken, *demand.layout.names, *(("cost", "price") if _is_of_a_result(table) else ())}
    free, columns = [name for name in table.names if name not in taken], {}
    for attribute in wanted.usual:
        exact = [name for name in free if folded(name) in (folded(attribute), folded(f"site {attribute}"))]
        found = exact or [name for name in free if _is_heading_of(name, attribute, amounts)]
        found = [name for name in found if table[name].kind is not Kind.EMPTY]
        found = [name for name in found if attribute in _TEXTS or _holds_amounts(table[name])]
        if len(found) > 1:
            ways = " or ".join(option(f"Sites.{attribute}", name) for name in found[:3])
            advice = f"Give {ways}" if attribute in wanted.flagged else f"Head only one with {attribute!r}"
            message = f"Several columns of {table.name} may hold the {attribute}. {advice}."
            raise InputError(message, parameter=attribute)
        if found:
            columns[attribute] = found[0]
    if columns:
        uses = ", ".join(
            shown(heading) + ("" if folded(heading) == folded(name) else f" as the {name.replace('_', ' ')}")
            for name, heading in columns.items()
        )
        flags = [option(f"Sites.{name}", "none") for name in columns if name in wanted.flagged]
        flag = f", or {flags[0]}{' and the like' * (len(columns) > 1)}" if flags else ""
        table.remarks.note(
            f"Of {table.name}, these columns count for each site: {uses}. To leave one out, give another "
            f"heading{flag}."
        )
    return columns


def _is_heading_of(heading: str, attribute: str, amounts: str = "") -> bool:
    """Whether a heading is an attribute with a unit or a usual word, as "Fixed Cost ($/yr)" is.

    `amounts` has the headings of the demand's weight and load, which may name their unit.
    """
    if attribute in _TEXTS:
        return False
    if attribute in ("handling", "price"):  # These are for a unit of load, whatever that is called.
        first, *rest = words(heading) or ("",)
        return first == attribute and (
            _is_for_a_unit(heading) or set(rest) <= CURRENCIES | {"cost", "rate", "fee"}
        )
    allowed = _MONEY_WORDS
    if attribute in ("capacity", "min_load"):
        allowed = {*_LOAD_WORDS, *words(amounts), *(("max", "maximum") if attribute == "capacity" else ())}
        if not (_UNIT.search(amounts) or _NO_LOAD.search(heading)):
            heading = _UNIT.sub("", heading)
    parts = set(words(heading))
    names = (set(words(name)) for name in (attribute, *_OTHER_NAMES.get(attribute, ())))
    return any(name <= parts <= name | allowed for name in names)


def _holds_amounts(column: ColumnProfile) -> bool:
    return column.is_number or any(re.match(_UNLIMITED, text) for text in column.sample)


def _mention_unused(
    table: TableFile, numbers: list[str], wanted: SiteColumns, found: Collection[str]
) -> None:
    """Point to columns that may be a capacity or a cost under another heading."""
    for name in numbers if not _is_of_a_result(table) else ():
        attribute = _likely_attribute(name)
        if attribute in wanted.flagged and attribute not in (*found, *wanted.refused):
            # A cost matters only to a problem in money.
            (table.remarks.warn if attribute in wanted.usual else table.remarks.note)(
                f"The column {shown(name)} of {table.name} is not used. If it is each site's {attribute}, "
                f"give {option(f'Sites.{attribute}', name)}."
            )


def _likely_attribute(heading: str) -> str | None:
    parts = set(words(heading))
    if names_capacity(heading):
        return "capacity"
    if not names_cost(heading) or parts & {"closing", "closure", "handling"}:
        return None
    return "handling" if _is_for_a_unit(heading) else "cost"


def _is_for_a_unit(heading: str) -> bool:
    """As "per pallet" and "€/t" are, but not "per year"."""
    parts = set(words(heading))
    return ("per" in parts or "/" in heading) and parts.isdisjoint(("year", "yr", "annum", "month", "site"))


def _names_sites(column: ColumnProfile) -> bool:
    """Numbers name the sites under "store", but measure them under "store capacity"."""
    is_name = names_site(column.name) and not names_capacity(column.name) and not names_cost(column.name)
    return column.is_text or (column.is_number and (column.is_id or is_name))


def _numbers_sites(table: TableFile, column: ColumnProfile) -> bool:
    """A first column of whole numbers that all differ holds ids, in whatever language it is headed."""
    if column.name != table.names[0] or column.name == unnamed(0) or not column.is_number:
        return False
    is_amount = _likely_attribute(column.name) or names_cost(column.name) or names_weight(column.name)
    return not (is_amount or column.has_fractions) and len(set(column.values)) == len(column.values)


def _is_of_a_result(table: TableFile) -> bool:
    return set(table.names) >= _RESULT_COLUMNS


def _texts(table: TableFile, batch: Batch, column: str) -> list[str]:
    """Without the mark that keeps a spreadsheet from taking a name for a formula, which is added anew."""
    texts = id_texts(spelled(batch.column(column))).to_pylist()
    texts = [text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text for text in texts]
    # What an earlier result says that a site is near may be the name of a point, and so confidential.
    is_title = column.replace("weber_", "") == "place" and _is_of_a_result(table)
    return ["" if text.startswith("near ") else text for text in texts] if is_title else texts


def _attribute(table: TableFile, fields: FieldReader, batch: Batch, name: str, column: str) -> list[Any]:
    if name in _TEXTS:
        return _texts(table, batch, column)
    values, empty = fields.amounts(batch, column, _UNLIMITED)
    if (is_bad := ~(values >= 0) & ~empty).any():
        row = int(is_bad.argmax())
        fault = "negative" if values[row] < 0 else "not a number"
        raise InputError(f"{table.cell(batch, row, column)} is {fault}.")
    return list(values.tolist())
