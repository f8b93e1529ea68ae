"""Sites in any form that users give them."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._blocks import key_code
from .._crs import WGS84, convert, is_geographic, needs_conversion
from .._engine.checks import is_path
from .._errors import InputError, option
from .._metrics.matrix_table import SITE_ID
from .._metrics.metric import Metric
from .._model.objectives import Objective
from .._model.sites import ATTRIBUTES, Sites, SiteTable
from .._model.solution import Provenance, Solution, default_column_names
from .._output.draft import holds_result, open_result
from .._output.folder import Folder
from .._output.restore import saved_sites
from .._output.summary import Record
from .._progress import note, warn
from .._readers.dataset import Dataset
from .._readers.formats import are_paths
from .._readers.frames import align_to_rows, as_frame, geometry_of, has_only_numbers, headings_of, is_frame
from .._readers.inference.systems import are_swapped
from .._readers.inference.vocabulary import geographic_pairs, names_coordinates, planar_pairs
from .._readers.matrices.dataset import MatrixDataset, columns_of
from .._readers.opening import Like, open_dataset
from .._readers.options import ReadOptions
from .._readers.remarks import Remarks
from .._readers.rows import key_text
from .._readers.sites import SiteColumns, as_table, read_sites, tables_beside
from .._readers.table_dataset import TableDataset
from .demand import require_latitude_first, require_same_order, table_of
from .named_sites import loosely

_OF_ANY_SITE = ("capacity", "min_load", "cost", "handling", "attraction", "plot")
_USUAL = {
    "candidates": (*_OF_ANY_SITE, "investment"),
    "closable_centers": (*_OF_ANY_SITE, "closing_cost"),
    "suppliers": ("capacity", "price", "cost"),
    "competitors": ("attraction",),
}
"""By role, the attributes that count under their own headings."""
_FLAGGED = ("capacity", "min_load", "cost", "handling", "closing_cost", "investment")
_MONEY = ("cost", "handling", "closing_cost", "investment", "price")
_FIGURES = ("center", "existing", "points", "weight", "cost", "mean_distance", "max_distance")


def site_table(
    parameter: str,
    value: Any,
    metric: Metric,
    data: Dataset,
    key_column: str | None = None,
    *,
    in_money: bool = False,
) -> SiteTable:
    """A private copy of the sites, with their coordinates in the order of the demand's columns.

    Columns of money count under their own headings only `in_money`. Suppliers that have no coordinates, or
    stand beside a matrix, have NaN for their places.
    """
    if isinstance(value, SiteTable):
        return value
    sites = value if isinstance(value, Sites) else Sites(value)
    source = sites.places.source if isinstance(sites.places, Dataset) else as_frame(sites.places)
    named, found = column_names(sites), dict[str, Any]()
    if is_path(source) and (result := result_at(os.fspath(source))) is not None:
        table, saved = saved_sites(*result)
        table = _sites_of_result(table, saved, metric, data, result[0].shown)
    elif isinstance(solution := getattr(source, "_solution", None), Solution):  # A plan or a fitted model.
        table = _sites_of_result(solution.open_sites, solution.provenance, metric, data, "the plan")
    elif _is_table(source, named, metric, data) and not _has_no_existing_sites(parameter, source):
        given = [name for name in ATTRIBUTES if getattr(sites, name) is not None]
        usual = [name for name in _USUAL.get(parameter, _OF_ANY_SITE) if name not in given]
        wanted = SiteColumns(
            named,
            [name for name in usual if in_money or name not in _MONEY],
            refused=[name for name in given if name not in named],
            key=key_column,
            needs_places=parameter != "suppliers",
            flagged=() if parameter in ("suppliers", "competitors") else _FLAGGED,
        )
        table, found = _from_table(parameter, source, wanted, metric, data)
    else:
        for attribute, column in named.items():
            raise InputError(
                f"The {attribute} of {option(parameter)} names the column {column!r}, which its places lack.",
                parameter=parameter,
            )
        table = SiteTable.at(places(parameter, source, metric, data))
        if (matrix := table_of(data)) is not None:
            table = replace(table, names={SITE_ID: [matrix.site_ids[int(own)] for own in table.places[:, 0]]})
    return _with_attributes(parameter, table, sites, found)


def column_names(sites: Sites) -> dict[str, str]:
    """For each attribute that is given as a column's name, that name."""
    given = {name: getattr(sites, name) for name in (*ATTRIBUTES, "names")}
    return {name: value for name, value in given.items() if isinstance(value, str) and not _is_none(value)}


def _is_none(value: Any) -> bool:
    return isinstance(value, str) and value.casefold() == "none"


def with_counted_columns(sites: Any, objective: Objective) -> Any:
    """Sites without the columns of money that mean nothing under an objective. None of those may be named."""
    idle = {"handling": objective.quantity != "travel", "closing_cost": objective.quantity == "distance"}
    names = [name for name, is_idle in idle.items() if is_idle]
    if not names or isinstance(sites, SiteTable):
        return sites
    sites = sites if isinstance(sites, Sites) else Sites(sites)
    for name in names:
        if (given := getattr(sites, name)) is not None and not _is_none(given):
            raise InputError(
                f"{option(name)} cannot go with {option('objective', objective.name)}.", parameter=name
            )
    return replace(sites, **dict.fromkeys(names, "none"))


def require_named_columns(given: Mapping[str, Any], tables: Mapping[str, SiteTable]) -> None:
    """One name may be given for several site files, and at least one of them must have that column."""
    named = [
        (name, *pair)
        for name, own in given.items()
        if isinstance(own, Sites)
        for pair in column_names(own).items()
    ]
    found = {
        (attribute, column)
        for name, attribute, column in named
        if attribute in tables[name].stated and _may_have(given[name].places, attribute, column)
    }
    for name, attribute, column in named:
        if attribute != "names" and (attribute, column) not in found:
            raise InputError(
                f"{option(f'Sites.{attribute}', column)} names a column of numbers that {given[name].places} "
                f"does not have.",
                parameter=name,
            )


def _may_have(source: Any, attribute: str, column: str) -> bool:
    """A result states its sites' limits and costs unasked, but only under the headings of its centers.csv."""
    is_result = isinstance(source, str | os.PathLike) and result_at(os.fspath(source)) is not None
    return not is_result or column == {"cost": "site_cost"}.get(attribute, attribute)


def _sites_of_result(
    sites: SiteTable, saved: Provenance, metric: Metric, data: Dataset, folder: str
) -> SiteTable:
    """The centres of the result in `folder`, in the terms of this input."""
    if not metric.centers_are_points:
        return sites_in_matrix(sites, metric, data, folder)
    if needs_conversion(saved.crs, crs := metric.crs or data.crs or saved.source_crs):
        return replace(sites, places=convert(sites.places, saved.crs, crs))
    order = column_order(data, saved.columns or default_column_names(sites.places.shape[1]), saved, folder)
    return replace(sites, places=sites.places[:, order])


def column_order(data: Dataset, theirs: Sequence[str], saved: Provenance, folder: str) -> list[int]:
    """For each column of the input, the column of a saved result that means the same."""
    ours = data.columns or default_column_names(data.n_columns)
    both = f"{folder} has the columns {', '.join(theirs)}, and the input has {', '.join(ours)}."
    if len(ours) != len(theirs):
        raise InputError(
            f"{both} Name the {len(theirs)} that correspond with {option('columns')}.", parameter="columns"
        )
    folded = [[name.strip().casefold() for name in names] for names in (ours, theirs)]
    if len(set(folded[0])) == len(ours) and set(folded[0]) == set(folded[1]):
        return [folded[1].index(name) for name in folded[0]]
    on_earth, was_on_earth = is_geographic(data.crs), is_geographic(saved.crs)
    guessed = isinstance(data, TableDataset) and data.options.columns is None
    our_axes, their_axes = _north_east(ours, on_earth), _north_east(theirs, was_on_earth)
    if our_axes and their_axes and (guessed or on_earth):
        order = [their_axes[our_axes.index(index)] for index in range(2)]
        if not (was_on_earth and on_earth):
            note(f"{both} {theirs[order[0]]} was taken for {ours[0]}, and the other for {ours[1]}.")
        return order
    # Latitude is put first, so a bare array of the same table may well have had the other order.
    if on_earth or (saved.columns and guessed):
        advice = "" if on_earth else f"; {option('columns')} gives another"
        warn(f"{both} They are matched in this order{advice}.")
    return list(range(len(ours)))


def _north_east(columns: Sequence[str], on_earth: bool) -> list[int] | None:
    """Of two columns, which runs north and which east, if that is known."""
    if len(columns) != 2:
        return None
    if on_earth:
        return [0, 1]
    named = [(pair.first, pair.second) for pair in geographic_pairs(columns)]
    named += [(pair.second, pair.first) for pair in planar_pairs(columns)]
    return [columns.index(name) for name in named[0]] if named else None


def sites_in_matrix(sites: SiteTable, metric: Metric, data: Dataset, folder: str) -> SiteTable:
    """The sites of an earlier result as columns of this matrix: by their ids, if both have some."""
    table, ids = table_of(data), sites.names.get(SITE_ID)
    if table is not None and ids is not None:
        return replace(sites, places=columns_of(ids, table, folder))
    if sites.places.shape[1] != 1:
        raise InputError(f"The sites of {folder} have coordinates, but those of a matrix are its columns.")
    return replace(sites, places=metric.embed_centers(sites.places))


def places(parameter: str, value: Any, metric: Metric, data: Dataset) -> Floats:
    """A private copy of an array of places, one to a row, that the metric can measure."""
    d = metric.n_center_columns
    if _has_no_existing_sites(parameter, value):
        return np.empty((0, d))
    if metric.centers_are_numbers and not isinstance(value, str | os.PathLike) and np.ndim(value) == 1:
        value = np.reshape(np.asarray(value), (-1, 1))
    try:
        value = as_frame(value)
        is_plain = not is_frame(value) or (has_only_numbers(value) and geometry_of(value) is None)
        options = ReadOptions(degrees=is_geographic(metric.crs))
        given = open_dataset(value, options, like=Like(crs=data.crs), features=is_plain)
        given = given.in_system(metric.crs or data.crs)
        if given.n_columns != d:
            ours = f"the points have {d}" if metric.centers_are_points else "a site is one column's number"
            raise InputError(f"It has {given.n_columns} columns, but {ours}.")
        require_latitude_first(given.columns, metric)
        require_same_order(given.columns, data.columns, "the points have")
        rows = np.concatenate(list(given.coordinates()))
        metric.embed_centers(rows)
    except (ValueError, TypeError) as error:
        message = f"Cannot use {option(parameter)}. {str(error).replace(' X ', ' it ', 1)}"
        if isinstance(error, TypeError):
            raise TypeError(message) from None
        raise InputError(message, parameter=parameter) from None
    _refuse_swapped(parameter, rows, metric, data)
    return rows


def _has_no_existing_sites(parameter: str, value: Any) -> bool:
    """Whether it is an empty list, array or frame, where that is allowed."""
    n_rows = len(value) if isinstance(value, list | tuple) else next(iter(getattr(value, "shape", ())), None)
    return parameter in ("fixed_centers", "closable_centers") and isinstance(n_rows, int) and n_rows == 0


def result_at(location: str) -> tuple[Folder, Record] | None:
    """The result at a location. None if there is something else, which may be a table."""
    location = re.sub(r"(^|/)summary\.json$", "", location) or "."
    return open_result(location) if holds_result(location) else None


def _is_table(source: Any, named: Mapping[str, str], metric: Metric, data: Dataset) -> bool:
    """A frame of as many numbers as a site has goes by position, unless its headings say more."""
    if not is_frame(source):
        return are_paths(source)
    headings = headings_of(source)
    if named or len(headings) != metric.n_center_columns or not has_only_numbers(source):
        return True
    if isinstance(data, MatrixDataset):
        return isinstance(headings[0], str)
    names = list(map(str, headings))
    is_known = data.columns is not None or is_geographic(metric.crs)
    return is_known and (names_coordinates(names) or set(names) == set(data.columns or ()))


def _from_table(
    parameter: str, source: Any, wanted: SiteColumns, metric: Metric, data: Dataset
) -> tuple[SiteTable, dict[str, Any]]:
    """A table's sites, and the attributes that it has."""
    demand, remarks = as_table(data, metric), Remarks()
    tables = tables_beside(source, parameter, demand, remarks)
    file = read_sites(tables, demand, wanted, remarks)
    found = file.coordinates
    if not wanted.needs_places and (not found.shape[1] or not metric.centers_are_points):
        found = np.full((len(found), metric.n_center_columns), np.nan)
    remarks.pass_on()
    names = dict(file.names)
    # The site files of a confidential result have this column, so that copies of them keep the mark.
    marks = {text.casefold() for text in names.get("confidential", ())}
    if marks <= {"true", "false", ""}:
        names.pop("confidential", None)
    if set(names.get("existing", ())) <= {"true", "false"}:
        names.pop("existing", None)  # From an earlier centers.csv, and would contradict the new marks.
    if "existing" in file.names and set(names.get("status", ())) <= {"fixed", "kept", "new"}:
        names.pop("status", None)
    if not (tables[0].named and tables[0].declared):
        _refuse_swapped(parameter, found, metric, data)
    texts = {_own_heading(column, names): names[column] for column in names}
    return SiteTable(found, names=texts, confidential="true" in marks), file.attributes


def _refuse_swapped(parameter: str, sites: Floats, metric: Metric, data: Dataset) -> None:
    is_in_doubt = metric.crs == WGS84 and metric.centers_are_points and data.options.crs is None
    if is_in_doubt and are_swapped(sites, data.coordinates):
        raise InputError(
            f"The sites of {option(parameter)} lie far from the demand, and among it if their coordinates "
            "are swapped. Give them as (latitude, longitude). If they are so already, read the demand with "
            f"{option('crs', WGS84)}.",
            parameter=parameter,
        )


def _with_attributes(parameter: str, table: SiteTable, sites: Sites, found: Mapping[str, Any]) -> SiteTable:
    """The table with what `sites` states, and with the attributes that were `found` in its columns."""
    stated, names = table.attributes, dict(table.names)
    for name in ATTRIBUTES:
        given = getattr(sites, name)
        values = (
            found.get(name) if isinstance(given, str | None) else align_to_rows(sites.places, given, name)
        )
        if _is_none(given):
            stated.pop(name, None)
        elif values is not None and name == "plot":
            plots = _texts(parameter, name, values, len(table))
            stated[name] = np.array([key_code(loosely(text)) or -1 for text in plots], np.float64)
        elif values is not None:
            stated[name] = _amounts(parameter, name, values, len(table))
    if not isinstance(sites.names, str | None):
        own = _texts(parameter, "names", align_to_rows(sites.places, sites.names, "names"), len(table))
        names = {"name": own} | {heading: names[heading] for heading in names if heading != "name"}
    return replace(SiteTable.at(table.places, names, **stated), confidential=table.confidential)


def _amounts(parameter: str, name: str, values: Any, n_sites: int) -> Floats:
    whose = f"The {name} of {option(parameter)}"
    try:
        amounts = np.array(values, dtype=np.float64)
    except (ValueError, TypeError):
        raise InputError(f"{whose} must hold numbers.", parameter=parameter) from None
    if amounts.shape not in ((), (n_sites,)):
        raise InputError(
            f"{whose} must be one number, or one for each of the {n_sites:,} sites, but has shape "
            f"{amounts.shape}.",
            parameter=parameter,
        )
    amounts = np.broadcast_to(amounts, n_sites).copy()
    if (bad := np.flatnonzero((amounts < 0) | (np.isinf(amounts) & (name != "capacity")))).size:
        raise InputError(
            f"{whose} is {amounts[bad[0]]:g} for site {bad[0]} (counting from 0). It must be a finite "
            f"number, 0 or more.",
            parameter=parameter,
        )
    return amounts


def _texts(parameter: str, name: str, values: Any, n_sites: int) -> list[str]:
    texts = [
        key_text(value) if value == value else "" for value in np.ravel(np.asarray(values, dtype=object))
    ]
    if len(texts) != n_sites:
        raise InputError(
            f"{option(parameter)} has {n_sites:,} sites, but {len(texts):,} {name.removesuffix('s')}s.",
            parameter=parameter,
        )
    return texts


def _own_heading(column: str, others: Mapping[str, object]) -> str:
    """A heading that no figure of ours has, so that it is the same in every file."""
    heading = column
    while heading.casefold() in _FIGURES or (heading != column and heading in others):
        heading = f"site_{heading}"
    return heading
