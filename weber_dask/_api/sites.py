"""Sites in any form that users give them: an array, a frame, a table's path, or an earlier result."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._errors import InputError, option
from .._metrics.metric import Metric
from .._model.sites import SiteTable
from .._model.solution import made_up_names
from .._output.draft import holds_result, open_result
from .._output.folder import Folder
from .._output.restoring import saved_sites
from .._output.summary import Record
from .._progress import note
from .._readers.input import Input, is_table_path, open_input
from .._readers.sites import read_sites
from .columns import column_order, require_latitude_first, require_same_order

_FIGURES = ("center", "existing", "points", "weight", "cost", "mean_distance", "max_distance")


def site_table(parameter: str, value: Any, metric: Metric, data: Input) -> SiteTable:
    """A private copy of the sites, with their coordinates in the order of the input's columns."""
    if isinstance(value, SiteTable):
        return value
    if isinstance(value, str | os.PathLike) and (result := result_at(os.fspath(value))) is not None:
        sites, saved = saved_sites(*result)
        columns = saved.columns or made_up_names(sites.places.shape[1])
        return SiteTable.at(sites.places[:, column_order(data, columns, saved, result[0].shown)], sites.names)
    if isinstance(value, str | os.PathLike) and data.dataset is not None:
        return _from_file(os.fspath(value), data)
    return SiteTable.at(places(parameter, value, metric, data.columns))


def places(parameter: str, value: Any, metric: Metric, columns: Sequence[str] | None) -> Floats:
    """A private copy of an array of places, one to a row, that the metric can measure."""
    d = metric.n_columns
    if parameter == "fixed_centers" and isinstance(value, list | tuple | np.ndarray) and not len(value):
        return np.empty((0, d))
    try:
        given = open_input(value, degrees=bool(metric.crs) and is_table_path(value))
        if given.n_columns != d:
            raise InputError(f"It has {given.n_columns} columns, but the points have {d}.")
        require_latitude_first(given.columns, metric)
        require_same_order(given.columns, columns, "the points have")
        blocks = given.points.blocks()
        rows = np.concatenate([b.points if b.skipped is None else b.points[~b.skipped] for b in blocks])
        metric.embed_centers(rows)
    except (ValueError, TypeError) as error:
        message = f"Cannot use {option(parameter)}. {str(error).replace('X ', 'It ', 1)}"
        raise (
            TypeError(message) if isinstance(error, TypeError) else InputError(message, parameter=parameter)
        ) from None
    return rows


def result_at(location: str) -> tuple[Folder, Record] | None:
    """The result at a location. None if there is something else, which may be a table."""
    location = re.sub(r"(^|/)summary\.json$", "", location) or "."
    return open_result(location) if holds_result(location) else None


def _from_file(location: str, data: Input) -> SiteTable:
    assert data.dataset is not None
    file = read_sites(location, data.dataset.options, data.dataset)
    for text in file.notes:
        note(text)
    for text in file.warnings:
        warnings.warn(text, stacklevel=2)
    names = dict(file.names)
    if set(names.get("existing", ())) <= {"true", "false"}:
        names.pop("existing", None)  # From an earlier centers.csv, and would contradict the new marks.
    return SiteTable.at(file.coordinates, {_own_heading(column, names): names[column] for column in names})


def _own_heading(column: str, others: Mapping[str, object]) -> str:
    """A heading that no figure of ours has, so that it is the same in every file."""
    heading = column
    while heading.casefold() in _FIGURES or (heading != column and heading in others):
        heading = f"site_{heading}"
    return heading
