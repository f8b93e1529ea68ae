"""The one door for demand: from paths, a frame, an array or a store to the dataset that reads it."""

import os
import zipfile
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, NamedTuple

from .._crs import is_projected, label_of
from .._engine.checks import is_path
from .._engine.inputs import as_points, with_amounts
from .._engine.locations import absolute, filesystem
from .._engine.points import Points
from .._errors import InputError, option
from .dataset import Dataset, lacks_column
from .files import is_zarr_folder
from .folders import ZARR_MARKS
from .formats import are_paths, files_of
from .formats.excel import Excel
from .formats.tsplib import is_explicit
from .formats.vector import Vector
from .frames import (
    align_to_rows,
    as_frame,
    feature_points,
    frozen,
    has_only_numbers,
    headings_of,
    is_frame,
    names_array,
)
from .matrices.dataset import MatrixDataset
from .options import ReadOptions
from .remarks import Remarks
from .table import ColumnLayout, of_columns
from .table_dataset import TableDataset

_AMOUNTS = {"sample_weight": "weight", "load": "load"}
"""Each argument that takes values, with the option that takes a column's name for the same."""


class Like(NamedTuple):
    """How the points of an earlier fit, or the demand that sites belong to, were read."""

    columns: tuple[str, ...] = ()
    cell_order: tuple[str, ...] | None = None
    """The order of the columns within a cell, if they were pairs."""
    crs: str | None = None
    """The system that they came in."""


def open_dataset(
    source: Any,
    options: ReadOptions | None = None,
    *,
    sample_weight: Any = None,
    load: Any = None,
    like: Like | None = None,
    features: bool = False,
) -> Dataset:
    """Open one or more paths, a frame, an array, a point store or a dataset, and read only a table's head.

    `sample_weight` and `load` are values or the names of columns. With `features`, every column of a frame
    or a Zarr array is a coordinate. A fault in the input raises InputError, here or when its rows are read.
    """
    options, source = options or ReadOptions(), as_frame(source)
    given = {"sample_weight": sample_weight, "load": load}
    rows = source.source if isinstance(source, Dataset) else source
    amounts = {name: align_to_rows(rows, value, name) for name, value in given.items() if value is not None}
    if isinstance(source, Points):
        return Dataset(with_amounts(source, amounts))
    if isinstance(source, Dataset) and not isinstance(source, TableDataset):
        return _points_again(source, options, amounts)
    if not isinstance(source, Dataset) and not _is_table(source, options, features):
        return _open_points(frozen(source), options, amounts)
    for parameter, value in list(amounts.items()):
        if isinstance(value, str) and not (is_frame(rows) and names_array(value, rows)):
            options = replace(options, **{_AMOUNTS[parameter]: amounts.pop(parameter)})
    if isinstance(source, TableDataset):
        return _table_again(source, options).with_amounts(amounts)
    dataset = _open_tables(source, options_like(source, options, like) if like else options)
    return dataset.with_amounts(amounts)


def _is_table(source: Any, options: ReadOptions, features: bool) -> bool:
    if are_paths(source):
        return not (features and is_path(source) and _is_zarr(source))
    if options.columns or options.distances is not None or options.crs or options.skip_bad or options.places:
        return True
    headings = headings_of(source)
    has_names = headings != list(range(len(headings)))
    return is_frame(source) and not features and (has_names or not has_only_numbers(source))


def _is_zarr(path: Any) -> bool:
    location = absolute(path)
    if location.lower().endswith((".zarr", ".zarr.zip")):
        return True
    if location.lower().endswith(".zip") and zipfile.is_zipfile(location):
        with zipfile.ZipFile(location) as archive:
            return not set(ZARR_MARKS).isdisjoint(archive.namelist())
    return is_zarr_folder(*filesystem(location))


def _open_points(source: Any, options: ReadOptions, amounts: dict[str, Any]) -> Dataset:
    """An array, a store or a frame of features, whose rows the engine reads as they are."""
    for parameter, column in options.text_columns:
        if parameter != "by" or column not in headings_of(source):
            raise lacks_column(parameter, column)
    named = {parameter: getattr(options, name) for parameter, name in _AMOUNTS.items()}
    amounts = {parameter: name for parameter, name in named.items() if name is not None} | amounts
    if is_frame(source):
        points = feature_points(source, amounts, [options.by] if options.by else [])
    else:
        points = as_points(source, **amounts)
    names = {key: own for key, own in amounts.items() if isinstance(own, str) and own in headings_of(source)}
    options = replace(options, weight=names.get("sample_weight"), load=names.get("load"))
    dataset = Dataset(points, options, source)
    dataset.amounts = amounts
    return dataset


def _points_again(dataset: Dataset, options: ReadOptions, amounts: dict[str, Any]) -> Dataset:
    own = dataset.options
    is_named = options.weight not in (None, own.weight) or options.load not in (None, own.load)
    if not (amounts or is_named or options.distances is not None or options.text_columns):
        return dataset.afresh()
    again = open_dataset(dataset.source, options, **dataset.amounts | amounts, features=True)
    return again if dataset.factor == 1 else again.scaled(dataset.factor)


def _table_again(dataset: TableDataset, options: ReadOptions) -> TableDataset:
    """The dataset, opened anew only if the options ask for something that it lacks."""
    own = dataset.options
    known = replace(own, weight=own.weight or dataset.weight_column, load=own.load or dataset.load_column)
    changes = {}
    for field in fields(options):
        if (value := getattr(options, field.name)) not in (field.default, getattr(known, field.name)):
            changes[field.name] = value
    if dataset.crs is not None or dataset.n_columns != 2:
        changes.pop("degrees", None)
    if isinstance(dataset, MatrixDataset):
        changes.pop("is_matrix", None)
    if changes.keys() & {"distances", "is_matrix"}:
        return dataset.carried_to(_open_tables(dataset.source, replace(own, **changes)))
    return dataset.reopened(replace(own, **changes)) if changes else dataset


def _open_tables(source: Any, options: ReadOptions) -> TableDataset:
    if has_paths := are_paths(source):
        source = [os.fspath(path) for path in ([source] if is_path(source) else source)]
    files = files_of(source, "demand", remarks := Remarks())
    if len({(file.location, file.layer) for file in files}) < len(files):
        remarks.warn("A file is named more than once among the inputs, and its rows count each time.")
    is_a_matrix = has_paths and len(files) == 1 and options.columns is None and is_explicit(files[0])
    if options.distances is None and (options.is_matrix or is_a_matrix):
        options = replace(options, distances=source[0] if has_paths else files[0], is_matrix=True)
    elif has_paths and options.distances == source[0]:
        options = replace(options, is_matrix=True)
    dataset = (TableDataset if options.distances is None else MatrixDataset)(source, files, options, remarks)
    if options.sheet is not None and len(files) == 1 and dataset.first.kind != Excel.kind:
        remarks.warn(f"{option('sheet')} has no effect, as {files[0].name} is no workbook.")
    if options.layer is not None and len(files) == 1 and dataset.first.kind != Vector.kind:
        remarks.warn(f"{option('layer')} has no effect, as {files[0].name} has no layers.")
    own = dataset.declared and dataset.declared.crs
    if own and options.crs not in (None, own) and not dataset.first.locating:
        remarks.warn(f"{option('crs')} is not used for {files[0].name}, which declares {label_of(own)}.")
    return dataset


def options_like(source: Any, options: ReadOptions, like: Like) -> ReadOptions:
    """The options with the columns and the system of an earlier fit, where the input leaves those open."""

    def tried(options: ReadOptions, **changes: Any) -> TableDataset | None:
        with suppress(InputError, FileNotFoundError):
            return _open_tables(source, replace(options, **changes))
        return None

    if options.distances is not None or options.is_matrix:
        return options
    plain = replace(options, degrees=options.degrees and not is_projected(like.crs))
    if like.crs and (own := tried(plain)) and own.declared and (own.declared.crs or own.declared.geographic):
        return options
    if options.columns is None:
        # Only bare pairs take the earlier order: well-known text under the same name has its own.
        if like.cell_order and (own := tried(plain, columns=like.cell_order)) and own.cell_order:
            plain = replace(plain, columns=like.cell_order)
        elif like.columns and (own := tried(plain, columns=like.columns)):
            plain = replace(plain, columns=own.columns)
    is_bare = is_projected(like.crs) and (own := tried(plain)) and own.crs is None and own.n_columns == 2
    return replace(plain, crs=like.crs) if is_bare else plain


def open_weights(source: Any, options: ReadOptions) -> Dataset:
    """Only the weights of tables, which need no coordinates. Each point is its own weight."""
    return _Weights(source, files_of(source, "demand", remarks := Remarks()), options, remarks)


class _Weights(TableDataset):
    def _choose_layout(self) -> ColumnLayout:
        layout = of_columns([self.first.require(str(self.options.weight), "weight")])
        return replace(layout, weight=layout.coordinates[0])
