"""Whatever a user gives as `X`, opened: a dataset of tables, or an array."""

import contextlib
import os
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._engine.inputs import as_points
from .._engine.locations import Location, absolute, filesystem
from .._engine.points import Points
from .._errors import InputError, option
from .assignments import AssignedRows, Verdicts, array_rows
from .dataset import Dataset, open_dataset
from .folders import ZARR_MARKS
from .options import ReadOptions

_MOST_SHOWN_COLUMNS = 50
"""More coordinates than this are features or costs, which nobody reads in a list of assignments."""

Like = tuple[tuple[str, ...], tuple[str, ...] | None]
"""The columns of an earlier fit, and their order within a cell if they were pairs."""


class Input:
    """The columns are known at once. A dataset's rows are parsed when `points` is first used."""

    def __init__(self, source: Dataset | Points) -> None:
        self.dataset = source if isinstance(source, Dataset) else None
        self.columns: tuple[str, ...] | None = source.columns
        self.n_columns = source.n_values if isinstance(source, Dataset) else source.n_columns
        self.crs = source.crs
        if self.dataset is not None and self.dataset.options.distances is not None:
            self.columns, self.crs = None, None  # Any coordinates serve only the map.
        self.scratch: Location | None = None
        """Where a large table is kept as a point store. None leaves that to the dataset."""
        self._points = source if isinstance(source, Points) else None

    @property
    def points(self) -> Points:
        if self._points is None:
            assert self.dataset is not None
            self._points = self.dataset.points(self.scratch)
        return self._points

    @property
    def n_passes(self) -> int:
        return self.points.n_passes

    @property
    def weight_column(self) -> str | None:
        """What the weights are called; None if every row counts 1."""
        if self.dataset is not None:
            return self.dataset.weight_column
        return "weight" if self.points.weighted else None

    @property
    def is_table(self) -> bool:
        """Whether there are rows to write back with their centres."""
        return self.dataset is not None and self.dataset.is_table

    def describe_rows(self, rows: Sequence[int]) -> str | None:
        return None if self.dataset is None else self.dataset.describe_rows(rows)

    def assigned_rows(self, verdicts: Verdicts) -> AssignedRows:
        """A table's own rows, or else the points, with their centres."""
        if self.dataset is not None and self.dataset.is_table:
            return self.dataset.assigned_rows(verdicts)
        columns = (
            ()
            if self.n_columns > _MOST_SHOWN_COLUMNS
            else self.columns or [f"column_{n + 1}" for n in range(self.n_columns)]
        )
        return array_rows(columns, self.points.weighted, self.points.blocks(), verdicts)


def open_input(
    X: Any, sample_weight: Any = None, load: Any = None, *, degrees: bool = False, like: Like = ((), None)
) -> Input:
    """`degrees` says that the metric takes latitude and longitude, whatever a table calls its columns."""
    if not (isinstance(X, Dataset) or is_table_path(X)):
        return Input(as_points(X, sample_weight, load))
    for parameter, value in (("sample_weight", sample_weight), ("load", load)):
        if not isinstance(value, str | None):
            raise InputError(
                f"Beside a table, {option(parameter)} is the name of one of its columns.", parameter=parameter
            )
    if not isinstance(X, Dataset):
        inputs, options = [os.fspath(X)], ReadOptions(weight=sample_weight, load=load, degrees=degrees)
        return Input(open_dataset(inputs, options_like(inputs, options, *like)))
    if sample_weight in (None, X.weight_column) and load in (None, X.load_column):
        return Input(X)
    options = replace(X.options, weight=sample_weight or X.options.weight, load=load or X.options.load)
    return Input(open_dataset(X.inputs, options))


def options_like(
    inputs: Sequence[str], options: ReadOptions, columns: tuple[str, ...], cell_order: tuple[str, ...] | None
) -> ReadOptions:
    """The options with the columns of an earlier fit, if none were given and the input has those."""
    if options.distances is not None:
        return options
    if options.columns is None and cell_order:
        with contextlib.suppress(InputError, FileNotFoundError):
            # Only bare pairs take the earlier order: well-known text under the same name has its own.
            if open_dataset(inputs, replace(options, columns=cell_order)).cell_order:
                return replace(options, columns=cell_order)
    if options.columns is None and columns:
        with contextlib.suppress(InputError, FileNotFoundError):
            return replace(options, columns=open_dataset(inputs, replace(options, columns=columns)).columns)
    return options


def is_table_path(value: Any) -> bool:
    """Whether this is a path or URL, but none of a Zarr array or a point store, which are read in place."""
    if not isinstance(value, str | os.PathLike):
        return False
    location = absolute(value)
    if location.lower().endswith((".zarr", ".zarr.zip")):
        return False
    if location.lower().endswith(".zip") and zipfile.is_zipfile(location):
        with zipfile.ZipFile(location) as archive:
            return set(ZARR_MARKS).isdisjoint(archive.namelist())
    system, path = filesystem(location)
    return not any(system.isfile(f"{path}/{mark}") for mark in ZARR_MARKS)
