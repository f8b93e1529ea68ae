"""Sites in any form that users give them: an array, a frame, a table's path, or an earlier result."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._crs import convert, is_geographic, needs_conversion
from .._errors import InputError, option
from .._metrics.metric import Metric
from .._model.sites import Sites, SiteTable
from .._model.solution import Provenance, made_up_names
from .._output.draft import holds_result, open_result
from .._output.folder import Folder
from .._output.restore import saved_sites
from .._output.summary import Record
from .._progress import note
from .._readers.dataset import Dataset
from .._readers.group_keys import key_text
from .._readers.inference.vocabulary import names_capacity, names_cost
from .._readers.input import Input, Like, is_table_path, open_input, options_like
from .._readers.matrices.dataset import MatrixDataset
from .._readers.matrices.sites import read_matrix_sites
from .._readers.opening import open_dataset
from .._readers.options import ReadOptions
from .._readers.sites import read_sites
from .columns import column_order, headings_of, require_latitude_first, require_same_order, without_columns
from .matrices import sites_in_matrix, with_site_ids
from .site_attributes import column_names, with_attributes
from .systems import located

_FIGURES = ("center", "existing", "points", "weight", "cost", "mean_distance", "max_distance")


def site_table(
    parameter: str, value: Any, metric: Metric, data: Input, key_column: str | None = None
) -> SiteTable:
    """A private copy of the sites, with their coordinates in the order of the input's columns."""
    if isinstance(value, SiteTable):
        return value
    sites = value if isinstance(value, Sites) else Sites(value)
    source, named, columns = sites.places, column_names(sites), dict[str, Any]()
    is_path = isinstance(source, str | os.PathLike)
    if is_path and (result := result_at(os.fspath(source))) is not None:
        table, saved = saved_sites(*result)
        table = sites_of_result(table, saved, metric, data, result[0].shown)
    elif is_path and (data.dataset is not None or is_table_path(source)):
        table, columns = _from_file(os.fspath(source), named, metric, data)
    else:
        keyed = {"key": key_column} if key_column and key_column in headings_of(source) else {}
        if named or keyed:
            source, columns = _without_columns(parameter, source, named | keyed)
        table = with_site_ids(SiteTable.at(places(parameter, source, metric, data.columns, data.crs)), data)
        keys = {column: [key_text(key) for key in columns[column]] for column in keyed.values()}
        table = replace(table, names={**table.names, **keys})
    return with_attributes(parameter, table, sites, columns)


def sites_of_result(
    sites: SiteTable, saved: Provenance, metric: Metric, data: Input, folder: str
) -> SiteTable:
    """The centres of the result in `folder`, in the terms of this input."""
    if not metric.centers_are_points:
        return sites_in_matrix(sites, metric, data, folder)
    if needs_conversion(saved.crs, crs := metric.crs or data.crs or saved.source_crs):
        return replace(sites, places=convert(sites.places, saved.crs, crs))
    order = column_order(data, saved.columns or made_up_names(sites.places.shape[1]), saved, folder)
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
        given = open_input(value, degrees=is_geographic(metric.crs), like=Like(crs=crs))
        given = located(given, crs).in_system(metric.crs or crs)
        if given.n_columns != d:
            ours = f"the points have {d}" if metric.centers_are_points else "a site is one column's number"
            raise InputError(f"It has {given.n_columns} columns, but {ours}.")
        require_latitude_first(given.columns, metric)
        require_same_order(given.columns, columns, "the points have")
        blocks = given.points.blocks()
        rows = np.concatenate([b.points if b.skipped is None else b.points[~b.skipped] for b in blocks])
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


def _without_columns(parameter: str, frame: Any, named: Mapping[str, str]) -> tuple[Any, dict[str, Any]]:
    """A frame's coordinates, and apart from them its columns of attributes."""
    for attribute, column in named.items():
        if column not in headings_of(frame):
            raise InputError(
                f"The {attribute} of {option(parameter)} names the column {column!r}, which its places lack.",
                parameter=parameter,
            )
    columns = {column: np.asarray(frame[column]).tolist() for column in named.values()}
    return without_columns(frame, columns), columns


def _from_file(
    location: str, named: Mapping[str, str], metric: Metric, data: Input
) -> tuple[SiteTable, dict[str, Any]]:
    """A table's sites, and those of the `named` columns of numbers that it has."""
    numbers = [column for attribute, column in named.items() if attribute != "names"]
    like = data.dataset or _opened_alone(location, metric, data)
    if isinstance(like, MatrixDataset):
        file = read_matrix_sites(location, like, numbers)
    else:
        file = read_sites(location, like.options, like, numbers)
    if file.coordinates.shape[1] != metric.n_center_columns:
        raise InputError(
            f"{location} has the coordinates {', '.join(like.columns)}, but the points have {data.n_columns}."
        )
    for column in file.unused_numbers:
        for attribute, suggests in (("capacity", names_capacity), ("cost", names_cost)):
            if attribute not in named and suggests(column):
                use = option(f"Sites.{attribute}", column)
                warnings.warn(
                    f"The column {column!r} of {location} is not used. If it is each site's {attribute}, "
                    f"give {use}.",
                    stacklevel=2,
                )
    for text in file.notes:
        note(text)
    for text in file.warnings:
        warnings.warn(text, stacklevel=2)
    names = dict(file.names)
    if set(names.get("existing", ())) <= {"true", "false"}:
        names.pop("existing", None)  # From an earlier centers.csv, and would contradict the new marks.
    if "existing" in file.names and set(names.get("status", ())) <= {"fixed", "kept", "new"}:
        names.pop("status", None)
    return SiteTable.at(
        file.coordinates, {_own_heading(column, names): names[column] for column in names}
    ), file.numbers


def _opened_alone(location: str, metric: Metric, data: Input) -> Dataset:
    """Beside an array there are no headings to match, so the file's own coordinates are taken."""
    options = ReadOptions(degrees=is_geographic(metric.crs))
    if data.crs is None:
        options = replace(options, columns=data.columns)
    else:
        options = options_like([location], options, Like(data.columns or (), crs=data.source_crs or data.crs))
    dataset, crs = open_dataset([location], options), metric.crs or data.crs
    return dataset.converted(crs) if crs and needs_conversion(dataset.crs, crs) else dataset


def _own_heading(column: str, others: Mapping[str, object]) -> str:
    """A heading that no figure of ours has, so that it is the same in every file."""
    heading = column
    while heading.casefold() in _FIGURES or (heading != column and heading in others):
        heading = f"site_{heading}"
    return heading
