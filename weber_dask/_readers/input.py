"""Whatever a user gives as `X`, opened: a dataset of tables, or an array."""

import contextlib
import copy
import os
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from .._crs import WGS84, Conversion, is_projected, needs_conversion
from .._engine.inputs import as_points, with_amounts
from .._engine.locations import Location, absolute, filesystem
from .._engine.points import Points
from .._errors import InputError, option
from .assignments import AssignedRows, Verdicts, array_rows
from .dataset import Dataset
from .files import serves_zarr
from .folders import ZARR_MARKS
from .frames import frame_rows, is_frame
from .inference.systems import axis_names
from .opening import open_dataset
from .options import ReadOptions

_MOST_SHOWN_COLUMNS = 50
"""More coordinates than this are features or costs, which nobody reads in a list of assignments."""


class Like(NamedTuple):
    """How the points of an earlier fit, or the demand that sites belong to, were read."""

    columns: tuple[str, ...] = ()
    cell_order: tuple[str, ...] | None = None
    """The order of the columns within a cell, if they were pairs."""
    crs: str | None = None
    """The system that they came in."""


class Input:
    """The columns are known at once. A dataset's rows are parsed when `points` is first used."""

    def __init__(self, source: Dataset | Points, amounts: dict[str, Any] | None = None) -> None:
        """`amounts` has `sample_weight` and `load` where they are given as values beside a dataset."""
        self._amounts, self._frame = amounts or {}, None
        self.dataset = source if isinstance(source, Dataset) else None
        self.columns: tuple[str, ...] | None = source.columns
        self.n_columns = source.n_values if isinstance(source, Dataset) else source.n_columns
        self.crs = source.crs
        if self.dataset is not None and self.dataset.options.distances is not None:
            self.columns, self.crs = None, None  # Any coordinates serve only the map.
        own = self.dataset.layout.crs if self.dataset is not None else None
        self.source_crs = own if self.crs == WGS84 and own != WGS84 else None
        """The input's own reference system, if its points are given as latitude and longitude instead."""
        self.scratch: Location | None = None
        """Where a large table is kept as a point store. None leaves that to the dataset."""
        self._points = source if isinstance(source, Points) else None

    @property
    def points(self) -> Points:
        if self._points is None:
            assert self.dataset is not None
            self._points = with_amounts(self.dataset.points(self.scratch), self._amounts)
        return self._points

    def in_system(self, crs: str | None) -> "Input":
        """The input converted to a reference system, if both are known."""
        if crs is None or self.crs is None or not needs_conversion(self.crs, crs):
            return self
        if self.dataset is not None:
            return Input(self.dataset.converted(crs), self._amounts)
        converted = Input(self.points.converted(Conversion(self.crs, crs), axis_names(crs)))
        converted.source_crs = self.crs if crs == WGS84 else None
        return converted

    def with_frame(self, X: Any) -> "Input":
        """If `X`, which this was opened from, is a frame in memory, its rows are those to write back."""
        if not is_frame(X):
            return self
        other = copy.copy(self)
        other._frame = X
        return other

    @property
    def default_assignments(self) -> str:
        if self._frame is not None:
            return "csv" if self.n_columns <= _MOST_SHOWN_COLUMNS else "none"
        return "none" if self.dataset is None else self.dataset.default_assignments

    @property
    def n_passes(self) -> int:
        return self.points.n_passes

    @property
    def weight_column(self) -> str | None:
        """What the weights are called; None if every row counts 1."""
        if self.dataset is not None:
            return "weight" if "sample_weight" in self._amounts else self.dataset.weight_column
        return "weight" if self.points.weighted else None

    @property
    def has_loads(self) -> bool:
        if self.dataset is not None:
            return "load" in self._amounts or self.dataset.load_column is not None
        return self.points.has_loads

    @property
    def is_table(self) -> bool:
        """Whether there are rows to write back with their centres."""
        return self._frame is not None or (self.dataset is not None and self.dataset.is_table)

    def describe_rows(self, rows: Sequence[int]) -> str | None:
        return None if self.dataset is None else self.dataset.describe_rows(rows)

    def assigned_rows(self, verdicts: Verdicts) -> AssignedRows:
        """A table's own rows, or else the points, with their centres."""
        if self.dataset is not None and self.dataset.is_table:
            return self.dataset.assigned_rows(verdicts)
        if self._frame is not None:
            return frame_rows(self._frame, self.points.blocks(), verdicts)
        columns = (
            ()
            if self.n_columns > _MOST_SHOWN_COLUMNS
            else self.columns or [f"column_{n + 1}" for n in range(self.n_columns)]
        )
        return array_rows(columns, self.points.weighted, self.points.blocks(), verdicts)


def open_input(
    X: Any, sample_weight: Any = None, load: Any = None, *, degrees: bool = False, like: Like | None = None
) -> Input:
    """`degrees` says that the metric takes latitude and longitude, whatever a table calls its columns."""
    if not (isinstance(X, Dataset) or is_table_path(X)):
        return Input(as_points(X, sample_weight, load))
    given = {"sample_weight": sample_weight, "load": load}
    amounts = {parameter: value for parameter, value in given.items() if not isinstance(value, str | None)}
    weight, load = (None if parameter in amounts else value for parameter, value in given.items())
    if not isinstance(X, Dataset):
        inputs, options = [os.fspath(X)], ReadOptions(weight=weight, load=load, degrees=degrees)
        X = open_dataset(inputs, options_like(inputs, options, like or Like()))
    elif weight not in (None, X.weight_column) or load not in (None, X.load_column):
        options = replace(X.options, weight=weight or X.options.weight, load=load or X.options.load)
        X = open_dataset(X.inputs, options)
    for parameter, column in (("sample_weight", X.weight_column), ("load", X.load_column)):
        if parameter in amounts and column is not None:
            raise InputError(
                f"Cannot use {option(parameter)}: the table has its own, from the column {column!r}.",
                parameter=parameter,
            )
    return Input(X, amounts)


def options_like(inputs: Sequence[str], options: ReadOptions, like: Like) -> ReadOptions:
    """The options with the columns and the system of an earlier fit, where the input leaves those open."""
    if options.distances is not None:
        return options
    if like.crs is None:
        return _with_columns(inputs, options, *like[:2])
    plain = replace(options, degrees=options.degrees and not is_projected(like.crs))
    with contextlib.suppress(InputError, FileNotFoundError):
        if (declared := open_dataset(inputs, plain).first.declared) and (declared.crs or declared.geographic):
            return options
    plain = _with_columns(inputs, plain, *like[:2])
    with contextlib.suppress(InputError, FileNotFoundError):
        if is_projected(like.crs) and (dataset := open_dataset(inputs, plain)).crs is None:
            return replace(plain, crs=like.crs) if len(dataset.columns) == 2 else plain
    return plain


def _with_columns(
    inputs: Sequence[str], options: ReadOptions, columns: tuple[str, ...], cell_order: tuple[str, ...] | None
) -> ReadOptions:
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
    if path.startswith(("http://", "https://")):
        return "?" in path or not serves_zarr(system, path)
    return not any(system.isfile(f"{path}/{mark}") for mark in ZARR_MARKS)
