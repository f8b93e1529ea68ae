"""Sites in any form that users give them: an array, a frame, a table's path, or an earlier result."""

import hashlib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._blocks import key_code
from .._crs import WGS84, convert, is_geographic, needs_conversion
from .._engine.checks import is_path
from .._errors import InputError, option
from .._metrics.metric import Metric
from .._model.formulation import Formulation
from .._model.objectives import Objective, TotalCost
from .._model.rules import Budget, Must, Spacing
from .._model.rules.lane_costs import LaneTable
from .._model.rules.plots import plot_numbers
from .._model.sites import ATTRIBUTES, Sites, SiteTable, display_names
from .._model.solution import Provenance, default_column_names
from .._output.draft import holds_result, open_result
from .._output.folder import Folder
from .._output.restore import saved_sites
from .._output.summary import Record
from .._readers.dataset import Dataset
from .._readers.files import in_memory
from .._readers.frames import align_to_rows, as_frame, geometry_of, has_only_numbers, headings_of, is_frame
from .._readers.inference.systems import are_swapped
from .._readers.inference.vocabulary import names_coordinates, words
from .._readers.matrices.dataset import MatrixDataset
from .._readers.matrices.ids import plain_id
from .._readers.matrices.lanes import read_lanes
from .._readers.opening import Like, are_paths, open_dataset
from .._readers.options import ReadOptions
from .._readers.remarks import Remarks, listed, shown
from .._readers.rows import key_text
from .._readers.sites import SiteColumns, read_sites, tables_beside
from .._readers.table_dataset import TableDataset
from .demand import column_order, require_latitude_first, require_same_order, sites_in_matrix, with_site_ids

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
        table = sites_of_result(table, saved, metric, data, result[0].shown)
    elif _is_table(source, named, metric, data):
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
        table = with_site_ids(SiteTable.at(places(parameter, source, metric, data.columns, data.crs)), data)
        _refuse_swapped(parameter, table.places, metric, data)
    return _with_attributes(parameter, table, sites, found)


def column_names(sites: Sites) -> dict[str, str]:
    """For each attribute that is given as a column's name, that name."""
    given = {name: getattr(sites, name) for name in (*ATTRIBUTES, "names")}
    return {name: value for name, value in given.items() if isinstance(value, str) and not _is_none(value)}


def _is_none(value: Any) -> bool:
    return isinstance(value, str) and value.casefold() == "none"


def sites_of_result(
    sites: SiteTable, saved: Provenance, metric: Metric, data: Dataset, folder: str
) -> SiteTable:
    """The centres of the result in `folder`, in the terms of this input."""
    if not metric.centers_are_points:
        return sites_in_matrix(sites, metric, data, folder)
    if needs_conversion(saved.crs, crs := metric.crs or data.crs or saved.source_crs):
        return replace(sites, places=convert(sites.places, saved.crs, crs))
    order = column_order(data, saved.columns or default_column_names(sites.places.shape[1]), saved, folder)
    return replace(sites, places=sites.places[:, order])


def places(
    parameter: str, value: Any, metric: Metric, columns: Sequence[str] | None, crs: str | None = None
) -> Floats:
    """A private copy of an array of places, one to a row, that the metric can measure."""
    d = metric.n_center_columns
    if (
        parameter in ("fixed_centers", "closable_centers")
        and isinstance(value, list | tuple | np.ndarray)
        and not len(value)
    ):
        return np.empty((0, d))
    if metric.centers_are_numbers and not isinstance(value, str | os.PathLike) and np.ndim(value) == 1:
        value = np.reshape(np.asarray(value), (-1, 1))
    try:
        value = as_frame(value)
        is_plain = not is_frame(value) or (has_only_numbers(value) and geometry_of(value) is None)
        options = ReadOptions(degrees=is_geographic(metric.crs))
        given = open_dataset(value, options, like=Like(crs=crs), features=is_plain).in_system(
            metric.crs or crs
        )
        if given.n_columns != d:
            ours = f"the points have {d}" if metric.centers_are_points else "a site is one column's number"
            raise InputError(f"It has {given.n_columns} columns, but {ours}.")
        require_latitude_first(given.columns, metric)
        require_same_order(given.columns, columns, "the points have")
        rows = np.concatenate(list(given.coordinates()))
        metric.embed_centers(rows)
    except (ValueError, TypeError) as error:
        message = f"Cannot use {option(parameter)}. {str(error).replace(' X ', ' it ', 1)}"
        raise (
            TypeError(message) if isinstance(error, TypeError) else InputError(message, parameter=parameter)
        ) from None
    return rows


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
    demand, remarks = data if isinstance(data, TableDataset) else _as_table(data, metric), Remarks()
    tables = tables_beside(source, parameter, demand, remarks)
    if isinstance(demand, MatrixDataset) and wanted.needs_places:
        file = demand.read_sites(tables, wanted, remarks)
    else:
        file = read_sites(tables, demand, wanted, remarks)
    found = file.coordinates
    if not wanted.needs_places and (not found.shape[1] or not metric.centers_are_points):
        found = np.full((len(found), metric.n_center_columns), np.nan)
    remarks.pass_on()
    names = dict(file.names)
    if set(names.get("existing", ())) <= {"true", "false"}:
        names.pop("existing", None)  # From an earlier centers.csv, and would contradict the new marks.
    if "existing" in file.names and set(names.get("status", ())) <= {"fixed", "kept", "new"}:
        names.pop("status", None)
    if not (tables[0].named and tables[0].declared):
        _refuse_swapped(parameter, found, metric, data)
    return SiteTable.at(
        found, {_own_heading(column, names): names[column] for column in names}
    ), file.attributes


def _as_table(data: Dataset, metric: Metric) -> TableDataset:
    """A table of one row with the columns of points that are no table, for sites to be matched to."""
    row = np.ones((1, metric.n_center_columns))
    has_names = data.columns is not None and metric.centers_are_points
    source = dict(zip(data.columns or (), row.T, strict=True)) if has_names else row
    options = ReadOptions(columns=data.columns if has_names else None, crs=metric.crs or data.crs)
    table = TableDataset(source, [in_memory(source, "the demand")], options, Remarks())
    if has_names:  # Choosing the columns would put a latitude first, and the points have their own order.
        fields = sorted(table.layout.coordinates, key=lambda field: (data.columns or ()).index(field.column))
        table.layout = replace(table.layout, coordinates=tuple(fields), crs=options.crs, target=options.crs)
    table.weight_column, table.load_column = data.weight_column, data.load_column
    return table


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
            stated[name] = np.array([key_code(plain_id(text)) or -1 for text in plots], np.float64)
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


# JOINED What a problem needs read or matched besides its sites: tables of costs, and the sites
# JOINED that rows name.
class SiteNames(NamedTuple):
    """All that a table of costs needs of some sites. Equal ones let problems share that table."""

    names: Mapping[str, tuple[str, ...]]
    keys: tuple[int, ...]

    @classmethod
    def of(cls, sites: SiteTable) -> "SiteNames":
        return cls({heading: tuple(own) for heading, own in sites.names.items()}, tuple(sites.keys.tolist()))


def with_counted_columns(sites: Any, objective: Objective) -> Any:
    """Sites without the columns of money that mean nothing under an objective. None of those may be named."""
    idle = {"handling": objective.quantity != "travel", "closing_cost": objective.quantity == "distance"}
    names = [name for name, is_idle in idle.items() if is_idle]
    if not names or isinstance(sites, SiteTable):
        return sites
    sites = sites if isinstance(sites, Sites) else Sites(sites)
    for name in names:
        if (given := getattr(sites, name)) is not None and str(given).casefold() != "none":
            raise InputError(
                f"{option(name)} cannot go with {option('objective', objective.name)}.", parameter=name
            )
    return replace(sites, **dict.fromkeys(names, "none"))


def lane_table(
    role: str, source: Any, data: Dataset, sites: SiteNames, suppliers: SiteNames | None
) -> LaneTable:
    """The table of `inbound` costs from suppliers, or else of `lane_costs` from the demand."""
    origins = () if suppliers is None else (dict(suppliers.names), len(suppliers.keys))
    lanes = read_lanes(source, role, data, dict(sites.names), len(sites.keys), *origins)
    checksum = hashlib.sha256(b"".join(np.asarray(own, "<f8").tobytes() for own in lanes))
    return LaneTable(lanes, np.array(sites.keys, np.int64), checksum.hexdigest()[:16])


def check_prices(problem: Formulation, data: Dataset) -> None:
    """Refuse costs and rules that lack what they need, or that cannot go together."""
    objective, may_build = problem.objective, problem.n_new != 0 and problem.count.max_new != 0
    has_pairs = data.options.distances is not None or objective.settings().keys() & {"lane_costs", "inbound"}
    for name in () if has_pairs else ("id", "site_id", "distance_column"):
        if getattr(data.options, name) is not None:
            raise InputError(
                f"{option(name)} is for a matrix, so it needs {option('distances')}.", parameter=name
            )
    roles = [role for role in ("must", "current") if getattr(data.options, role)]
    for role in roles if not objective.is_separable else ():
        raise InputError(
            f"{option(role)} gives each point one site, so it cannot go with {objective!r}.", parameter=role
        )
    shared = [*roles, *(name for name in ("suppliers", "lane_costs") if name in objective.settings())]
    for name in shared if data.options.by else ():
        raise InputError(
            f"{option(name)} cannot go with {option('by')}. Solve each group on its own.", parameter=name
        )
    if may_build and (budget := problem.rule(Budget)):
        candidates = problem.domain.candidates
        if not (budget.investment or (candidates is not None and "investment" in candidates.stated)):
            raise InputError(
                f"{option('budget')} needs {option('investment')}: what a new site takes from it.",
                parameter="investment",
            )
    if may_build and problem.rule(Spacing) and not problem.metric.centers_are_points:
        raise InputError(
            f"{option('min_spacing')} cannot go with {option('distances')}, which has none from one site to "
            "another.",
            parameter="min_spacing",
        )
    if isinstance(objective, TotalCost):
        _check_lanes(objective, has_free_sites=may_build and problem.domain.candidates is None)


def _check_lanes(objective: TotalCost, *, has_free_sites: bool) -> None:
    if (table := objective.lane_costs) is not None and table.lanes is None:
        raise InputError(
            f"The plan was made with {option('lane_costs')}, so these points need theirs too.",
            parameter="lane_costs",
        )
    for name, rate, value in (
        ("lane_costs", "rate", objective.rate),
        ("inbound", "inbound_rate", objective.supply_rate),
    ):
        if has_free_sites and value is None and getattr(objective, name) is not None:
            raise InputError(
                f"{option(name)} has no lanes to sites that may go anywhere. Give {option('candidates')}, or "
                f"{option(rate)} to price those by distance.",
                parameter=name,
            )
    if objective.suppliers is None or objective.inbound is not None:
        return
    if np.isnan(objective.suppliers.places).any():
        raise InputError(
            f"No distance leads from {option('suppliers')} to the sites: they have no coordinates, or "
            f"distances come from a matrix. Give their costs with {option('inbound')}.",
            parameter="inbound",
        )
    if objective.supply_rate is None:
        raise InputError(
            f"{option('suppliers')} needs {option('inbound_rate')} or {option('inbound')}.",
            parameter="inbound_rate",
        )


def keeping_named_sites(
    problem: Formulation, data: Dataset, role: str, *, has_all_sites: bool = True
) -> Formulation:
    """The problem with the rule that the demand's column "must" or "current" implies, if there is one.

    The rows must have been read. Without `has_all_sites`, a text that names no site leaves its rows free.
    """
    if (column := getattr(data.options, role)) is None:
        return problem
    texts = {code: text for code, text in sorted(data.key_texts.get(role, {}).items()) if code}
    sites = problem.sites if problem.n_new != 0 else problem.fixed
    rows = _rows_named(sites, set(texts.values()), data.options.site_id, option(role, column))
    if has_all_sites and (unknown := sorted(set(texts.values()) - rows.keys())):
        kind = "existing site" if role == "current" else "site"
        names = list(filter(None, display_names(sites.names, len(sites))))
        known = f"Those are {listed(names, 8)}" if names else "Those need a column of names or ids"
        raise InputError(
            f"{option(role, column)} has {listed(unknown, 5)}, which no {kind} is called. {known}. Names and "
            "ids are compared as text, so case and leading zeros count.",
            parameter=role,
        )
    plots = plot_numbers(problem)
    for text, own in rows.items():
        if len(set(plots[own])) > 1:
            raise InputError(
                f"{option(role, column)} has {shown(text)}, which {len(own)} sites are called. Give each "
                "site a name or an id of its own.",
                parameter=role,
            )
    known_texts = {code: text for code, text in texts.items() if text in rows}
    named = tuple(sites.keys[rows[text]] for text in known_texts.values())
    rule = Must(role, column, np.array(list(known_texts), np.int64), named)
    return replace(problem, rules=(*(own for own in problem.rules if not isinstance(own, Must)), rule))


def _rows_named(sites: SiteTable, texts: set[str], asked: str | None, whose: str) -> dict[str, list[int]]:
    """The sites that each text names. Each file of sites may have its own column of names or ids."""
    found = {heading: _rows_by_text(own, texts) for heading, own in sites.names.items()}

    def merit(heading: str) -> tuple[bool, int, int]:
        is_asked = asked is not None and words(heading) == words(asked)
        return is_asked, len(found[heading]), -sum(map(len, found[heading].values()))

    ranked, rows = sorted(found, key=merit, reverse=True), dict[str, list[int]]()
    for one, other in pairwise(ranked[:2]):
        both = found[one].keys() & found[other].keys()
        if merit(one) == merit(other) and any(found[one][text] != found[other][text] for text in both):
            raise InputError(
                f"{whose} may name the sites by {shown(one)} or by {shown(other)}, and those differ. Choose "
                f"one with {option('site_id')}.",
                parameter="site_id",
            )
    for heading in ranked:
        rows = found[heading] | rows
    return rows


def _rows_by_text(column: Sequence[str], texts: set[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, text in enumerate(column):
        if text in texts:
            rows.setdefault(text, []).append(row)
    return rows
