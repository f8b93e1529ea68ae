"""Demand that has been opened: the one thing that the layers above the readers know of any input."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import pyarrow as pa

from .._arrays import Floats, Indices
from .._blocks import Block
from .._crs import WGS84, Conversion, needs_conversion
from .._engine.locations import Location
from .._engine.points import Points
from .._engine.store import StoreInfo
from .._errors import InputError, option
from .._options import number
from .arrow_arrays import whole
from .assignments import AddedColumns, AssignedRows, blank_if_skipped, rows_of_blocks
from .files import File
from .frames import arrow_parts, headings_of, is_dask_frame, is_frame
from .inference.systems import axis_names
from .options import ReadOptions
from .pieces import Census
from .remarks import Remarks
from .rows import BadRowLog
from .spreadsheet import free_name
from .table import DeclaredPoints, distinct_names, unnamed
from .table_rows import TableRows, Texts

_MOST_SHOWN_COLUMNS = 50
"""More coordinates than this are features or costs, which nobody reads in a list of assignments."""


class Dataset:
    """Points with their weights, from files, a frame, an array or a point store. `read` makes one.

    Attributes
    ----------
    columns : tuple of str or None
        The names of the coordinates, latitude first. A bare array and a matrix of distances have none.
    crs : str or None
        Their reference system.
    n_rows, n_skipped : int
        All the rows, and those of them that are no points.
    skipped_weight : float
        The weight of the skipped rows, as far as they state one.
    notes, warnings : list of str
        What was decided, and what may be wrong with the data.

    Examples
    --------
    >>> import pathlib, weber_dask
    >>> _ = pathlib.Path("towns.csv").write_text("lon,lat\\n2.35,48.86\\n,\\n13.40,\\n")
    >>> towns = weber_dask.read("towns.csv")
    >>> towns.columns, towns.crs, towns.n_rows, towns.n_skipped
    (('lat', 'lon'), 'EPSG:4326', 2, 1)
    """

    # This class serves points that are read where they lie. Tables give these attributes other values.
    inputs: tuple[str, ...] = ()
    """As the user named them. Like `paths` and `file_names`, they are empty unless there are files."""
    paths: tuple[str, ...] = ()
    file_names: tuple[str, ...] = ()
    files: Sequence[File] = ()
    declared: DeclaredPoints | None = None
    metric: Any = None
    """The name of the metric that the input is meant for, or the layout of its distances."""
    cell_order: tuple[str, ...] | None = None
    """The order of the coordinates within a cell, if they are bare pairs."""
    source_crs: str | None = None
    """The input's own reference system, if its points are given as latitude and longitude instead."""
    origin: tuple[str, str | None] | None = None
    """Which file, and which of its sheets or layers, the first rows are from."""
    was_shared = False
    """Whether the rows were many, and were read by several tasks."""
    scratch: Location | None = None
    """A vacant place for the points of a large table. By default a temporary folder serves."""

    def __init__(self, points: Points, options: ReadOptions | None = None, source: Any = None) -> None:
        """`source` is the array or frame that the points are of, and `options` name its columns."""
        self._begin(source, options or ReadOptions(), Remarks())
        self._points = points
        self.columns, self.n_columns, self.crs = points.columns, points.n_columns, points.crs
        self.weight_column = self.options.weight or ("weight" if points.weighted else None)
        self.load_column = self.options.load or ("load" if points.has_loads else None)
        self.is_table = is_frame(source) and not is_dask_frame(source)
        is_shown = self.is_table and self.n_columns <= _MOST_SHOWN_COLUMNS
        self.default_assignments = "csv" if is_shown else "none"

    def _begin(self, source: Any, options: ReadOptions, remarks: Remarks) -> None:
        self.source, self.options, self._remarks = source, options, remarks
        self.amounts: dict[str, Any] = {}
        """The `sample_weight` and `load` that were given as values."""
        self.factor = 1.0

    def __repr__(self) -> str:
        columns = ", ".join(self.columns[:6]) if self.columns else f"{self.n_columns} columns"
        return f"<Dataset of {columns}, weighted by {self.weight_column or 'nothing'}>"

    @property
    def points(self) -> Points:
        """A table's rows are parsed when this is first used."""
        return self._points

    @property
    def n_rows(self) -> int:
        return self.points.n_rows

    @property
    def n_skipped(self) -> int:
        return self._counted().n_skipped

    @property
    def skipped_weight(self) -> float:
        return 0.0

    @property
    def bad_rows(self) -> BadRowLog:
        """Those of the skipped rows that `skip_bad` let pass, with their reasons."""
        return self._counted().bad_rows

    def _counted(self) -> Census:
        return Census()

    @property
    def n_passes(self) -> int:
        return self.points.n_passes

    @property
    def is_in_memory(self) -> bool:
        return self.points.scan.in_memory

    @property
    def has_loads(self) -> bool:
        return self.load_column is not None

    @property
    def map_columns(self) -> tuple[str, ...]:
        """The coordinates that were read, also where they only serve the map beside a matrix."""
        return self.columns or ()

    @property
    def key_texts(self) -> Mapping[str, Mapping[int, str]]:
        """For each role of `Block.keys`, the text of each code."""
        return self.points.key_texts

    @property
    def name_column(self) -> str | None:
        """The column that names the rows."""
        return None

    @property
    def notes(self) -> list[str]:
        return self._remarks.texts(warning=False)

    @property
    def warnings(self) -> list[str]:
        return self._remarks.texts(warning=True)

    def scaled(self, scale: float | Mapping[str, Mapping[Any, float]]) -> "Dataset":
        """The same demand with its weights and loads multiplied.

        Parameters
        ----------
        scale : float, or mapping from a column to a mapping from its values to factors
            A number scales all rows. A row that matches in several columns gets the product.

        Examples
        --------
        >>> import weber_dask
        >>> towns = weber_dask.read({"x": [0, 9], "people": [3, 2], "side": ["W", "E"]}, weight="people")
        >>> weber_dask.WeberClustering(1).fit(towns.scaled({"side": {"E": 2}})).cluster_centers_
        array([[9.]])
        """
        if isinstance(scale, Mapping):
            return self._scaled_by_column(scale)
        return self._times(number("scale", scale, positive=True))

    def _times(self, factor: float) -> Self:
        other = self.afresh()
        other.factor, other.weight_column = self.factor * factor, self.weight_column or "weight"
        other._change(lambda points: points.like(replace(points.scan, factor=other.factor)))
        return other

    def _scaled_by_column(self, scale: Mapping[str, Mapping[Any, float]]) -> "Dataset":
        raise InputError(f"{option('scale')} names columns, but the points are no table.", parameter="scale")

    def afresh(self) -> Self:
        """A copy that counts its own passes. Rows that have been parsed are not parsed again."""
        other = copy.copy(self)
        other._change(lambda points: points.like(points.scan, ledger=None))
        return other

    def _change(self, change: Callable[[Points], Points]) -> None:
        self._points = change(self._points)

    def in_system(self, crs: str | None) -> Self:
        """The same points in another reference system, if both are known."""
        if crs is None or self.crs is None or not needs_conversion(self.crs, crs):
            return self
        other, conversion = copy.copy(self), Conversion(self.crs, crs)
        other.crs, other.source_crs = crs, self.crs if crs == WGS84 else None
        other.columns = columns = axis_names(crs)
        other._change(lambda points: points.converted(conversion, columns))
        return other

    def as_distances(self) -> Self:
        """The same rows as a matrix of distances, in which infinite values are allowed."""
        other = copy.copy(self)
        other._change(lambda points: points.as_distances())
        return other

    def coordinates(self) -> Iterator[Floats]:
        """The points that are not skipped, a batch at a time. That stores nothing, and counts as no pass."""
        for block in self.points.like(self.points.scan, ledger=None, shuffled=None).blocks():
            yield block.points if block.skipped is None else block.points[~block.skipped]

    def options_for(self, role: str) -> ReadOptions:
        """The options that hold for a table in another role. Its separator and its sheet are found afresh."""
        names = "decimal", "strict", "distances", "distance_column"
        shared = {name: getattr(self.options, name) for name in names}
        encoding = None if (self.options.encoding or "utf").startswith("utf") else self.options.encoding
        return ReadOptions(role=role, demand_part=self.origin, encoding=encoding, **shared)

    def describe_rows(self, rows: Sequence[int]) -> str | None:
        """Some rows by their ids, for a message. None if they have only their numbers."""
        return None

    def cells_of(self, name: str) -> Iterator[pa.Array]:
        """A column as it is stored, in pieces that cover all rows in order."""
        if name not in headings_of(self.source):
            raise lacks_column("by", name)
        for part in arrow_parts(self.source[[name]] if is_dask_frame(self.source) else self.source):
            yield whole(part[name])

    def assigned_rows(self, added: AddedColumns) -> AssignedRows:
        """A table's own rows, or else the points and their weights, with their centres."""
        schema, cells = self._frame_columns() if self.is_table else self._point_columns()
        return rows_of_blocks(schema, cells, self.points.blocks(), added)

    def _frame_columns(self) -> tuple[pa.Schema, Callable[[Block], list[pa.Array]]]:
        [table] = arrow_parts(self.source)
        names = distinct_names(table.column_names, "The frame")
        schema = pa.schema(zip(names, (whole(column[:0]).type for column in table.columns), strict=True))
        return schema, lambda block: list(map(whole, table.slice(block.start, len(block.points)).columns))

    def _point_columns(self) -> tuple[pa.Schema, Callable[[Block], list[pa.Array]]]:
        n_shown = self.n_columns if self.n_columns <= _MOST_SHOWN_COLUMNS else 0
        names = list(self.columns or map(unnamed, range(n_shown)))[:n_shown]
        names += [free_name("weight", names)] if self.points.weighted else []

        def cells(block: Block) -> list[pa.Array]:
            columns: list[Any] = [*block.points.T[:n_shown], block.weights][: len(names)]
            return [blank_if_skipped(block, column) for column in columns]

        return pa.schema((name, pa.float64()) for name in names), cells

    def names_of(self, rows: Indices) -> Texts:
        """The texts of `name_column` in some rows, given in rising order. A row without one has ""."""
        return Texts(dict.fromkeys(rows.tolist(), ""), 0)

    def table_rows(self) -> TableRows:
        """All that workers need to write the rows of files back."""
        raise InputError("Only the rows of files can be written back in partitions.", parameter="assignments")

    def ingest(self, url: Location, *, chunk_rows: int | None = None) -> StoreInfo:
        """Read a table's rows into a point store at `url`, which must be vacant."""
        raise InputError("Only files and frames can be ingested.")


def lacks_column(parameter: str, name: str) -> InputError:
    message = f"{option(parameter)} names the column {name!r}, which the points lack."
    return InputError(message, parameter=parameter)
