"""The inputs of a run, joined in order and read as one set of points."""

import copy
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from .._arrays import Floats, Indices
from .._crs import WGS84, Conversion, is_geographic, label_of, needs_conversion
from .._engine.locations import Location
from .._engine.points import Points
from .._engine.store import StoreInfo, StoreWriter
from .._errors import InputError, option
from .._progress import announce
from .assignments import AssignedRows, Verdicts
from .bad_rows import BadRowLog
from .files import File
from .inference.advice import describe
from .inference.coordinates import choose_layout
from .inference.named_columns import require_column
from .inference.point_columns import cell_order
from .inference.profile import Profile
from .inference.row_names import choose_name_column
from .inference.systems import axis_names
from .kept_points import keep_points, temporary_store, write_store
from .layout import ColumnLayout
from .options import ReadOptions
from .pieces import Census, Part, Piece, PieceReader, open_if_filled
from .remarks import Remarks, listed
from .row_lookup import Texts, cells_in, look_up
from .rows import PointBatch, RowReader
from .shared_reading import plan_reading, read_shared
from .table import TableFile
from .table_rows import TableRows


class Dataset:
    """Inputs whose columns have been chosen. `n_rows` and `n_skipped` are known once they have been read.

    `read` makes one. Its `columns` name the coordinates, `crs` is their reference system or None, and `notes`
    and `warnings` say what was decided and what may be wrong.

    Examples
    --------
    >>> import pathlib, weber_dask
    >>> _ = pathlib.Path("towns.csv").write_text("lon,lat\\n2.35,48.86\\n,\\n13.40,\\n")
    >>> towns = weber_dask.read("towns.csv")
    >>> towns.columns, towns.crs, towns.n_rows, towns.n_skipped
    (('lat', 'lon'), 'EPSG:4326', 2, 1)
    """

    _may_share = True
    """Whether a point follows from its own row alone, so that workers may each read some."""

    def __init__(
        self, inputs: Sequence[str], files: Sequence[File], options: ReadOptions, remarks: Remarks
    ) -> None:
        self.inputs = tuple(map(str, inputs))
        """As the user named them."""
        self._files, self.options, self._remarks = files, options, remarks
        self.first = self._first_with_rows()
        profile = Profile(self.first)
        self.layout = self._choose_layout(profile)
        self.columns = self.layout.names
        """The names of the coordinates, latitude first."""
        self.n_values = len(self.columns)
        """How many numbers a point has."""
        self.cell_order = cell_order(profile, self.layout)
        self.weight_column = self.layout.weight.name if self.layout.weight else None
        self.load_column = self.layout.load.name if self.layout.load else None
        self.metric: Any = self.first.declared.metric if self.first.declared else None
        """The name of the metric that the first input is meant for, if it says so."""
        if self.layout.geographic:
            self.layout = replace(self.layout, target=WGS84)
        self.crs = self.layout.target or self.layout.crs
        """The reference system of the coordinates, or None if it is unknown."""
        if needs_conversion(self.layout.crs, self.crs):
            remarks.note(f"{self.first.name} was converted from {label_of(str(self.layout.crs))} to WGS 84.")
        self.default_assignments = self.first.assignments
        self.is_table = self.default_assignments != "none"
        """False for a bare array or a point store, which have no rows to write back."""
        self.paths = tuple(file.location for file in files)
        self.file_names = tuple(file.name for file in files)
        self.n_rows = self.n_skipped = 0
        self.bad_rows = BadRowLog()
        """Those of the skipped rows that `skip_bad` let pass, with their reasons."""
        self.was_shared = False
        """Whether the rows were many, and were read by several tasks."""
        self._here = True
        self._parts: list[Part] = []
        self._reopen: Callable[[], Points] | None = None

    def converted(self, crs: str) -> "Dataset":
        """The same inputs, whose points are given in another reference system."""
        assert self.crs is not None
        other = copy.copy(self)
        other.crs, other.layout = crs, replace(self.layout, target=crs)
        if is_geographic(crs) != is_geographic(self.crs):
            other.columns = axis_names(crs)
        if self._reopen is not None:
            other._reopen = partial(_converted, self._reopen, Conversion(self.crs, crs), other.columns)
        return other

    def coordinates(self) -> Iterator[Floats]:
        """The points, a batch at a time, without storing them or remarking on them."""
        for file in self._files:
            if (table := self._open(file, Remarks())) is not None:
                layout = self._reader.layout_of(table, self._remarks)
                for _, rows in RowReader(table, layout, self.options, Remarks()).read():
                    yield rows.points[~rows.skipped]

    @cached_property
    def name_column(self) -> str | None:
        """The column that names the rows: the one asked for, or else a text column that looks the part."""
        return choose_name_column(Profile(self.first), self.options, self.layout.columns)

    @property
    def notes(self) -> list[str]:
        """What was decided and left out. Reading the rows may add to these."""
        return self._remarks.texts(warning=False)

    @property
    def warnings(self) -> list[str]:
        """What may be wrong with the data. Reading the rows may add to these."""
        return self._remarks.texts(warning=True)

    def points(self, scratch: Location | None = None) -> Points:
        """Read the rows. If they are many, their points are copied to `scratch`, which must be vacant.

        With no `scratch`, a temporary folder serves until the process ends. The rows are read once, however
        often this is called. The points are lazy, so a fit makes no pass to label them.
        """
        if self._reopen is not None:
            return self._reopen()
        if (points := self._in_place()) is not None:
            return points
        if self._may_share and (plan := plan_reading(self._reader, self._files, self._remarks)):
            census, folder = self._begin(), os.fspath(scratch or temporary_store())
            scan = read_shared(self._reader, plan, folder, census)
            self._finish(census)
            self.was_shared, self._here = True, plan.here
            self._reopen = partial(Points, replace(scan, columns=self.columns), lazy=True, crs=self.crs)
            return self._reopen()
        self._reopen = keep_points(self._rows(), self._stored_columns, self._store_writer, scratch)
        return self._reopen()

    def ingest(self, url: Location, *, chunk_rows: int | None = None) -> StoreInfo:
        """Read the rows into a point store at `url`, which must be vacant."""
        return write_store(self._rows(), self._store_writer(url, chunk_rows))

    def table_rows(self) -> TableRows:
        """The rows, for writing back. They read a private copy of `points`, so count no pass."""
        if self._reopen is None or not self._parts:
            raise RuntimeError("Assignments can be written only for a table whose points have been read.")
        return TableRows(self._reader, self._parts, self._reopen(), self.bad_rows, self._here)

    def assigned_rows(self, verdicts: Verdicts) -> AssignedRows:
        return self.table_rows().assigned(verdicts)

    def names_of(self, rows: Indices) -> Texts:
        """The texts of `name_column` in some rows, given in rising order. A row without one has ""."""
        assert self.name_column is not None
        file = self.first.file  # An array that is read in place has no parts.
        parts = self._parts or [Part(file, file.version(), self.first.names, None, {}, self.n_rows, ",", ".")]
        return look_up(self._reader, parts, self.name_column, rows, here=self._here)

    def cells_of(self, name: str) -> Iterator[pa.Array]:
        """A column as it is stored, in pieces that cover all rows in order."""
        name = require_column(self.first, name, "by")
        for table in filter(None, (self._open(file, Remarks()) for file in self._files)):
            yield from cells_in(table, name, self.first)

    def describe_rows(self, rows: Sequence[int]) -> str | None:
        """Some rows by their ids, for a message. None if they have only their numbers."""
        return None

    def _choose_layout(self, profile: Profile) -> ColumnLayout:
        layout = choose_layout(profile, self.options, self._remarks)
        describe(profile, layout, self.options, self._remarks)
        return layout

    @property
    def _stored_columns(self) -> tuple[str, ...]:
        return self.columns

    def _first_with_rows(self) -> TableFile:
        for file in self._files:
            if table := open_if_filled(file, self.options, self._remarks):
                return table
        what = (
            self._files[0].name
            if len(self._files) == 1
            else f"Each of {listed([f.name for f in self._files], 3)}"
        )
        empty = all(file.version()[0] == 0 for file in self._files)
        raise InputError(f"{what} {'is empty' if empty else 'has no data rows'}.")

    @property
    def _reader(self) -> PieceReader:
        return PieceReader(self.first, self.layout, self.options)

    def _open(self, file: File, remarks: Remarks) -> TableFile | None:
        return self._reader.open(file, remarks)

    def _in_place(self) -> Points | None:
        declared, layout = self.first.declared, self.layout
        if len(self._files) > 1 or declared is None or needs_conversion(layout.crs, self.crs):
            return None
        if (declared.weight, declared.load) != (self.weight_column, self.load_column):
            return None
        if self.options.skip_bad and not self.first.named:  # Only a copy of a bare array can mark its rows.
            return None
        if not set(layout.names) <= set(declared.columns) or (found := self.first.in_place()) is None:
            return None
        points, self.n_skipped = found
        self.n_rows = points.n_rows
        if self.n_skipped and self.options.strict:
            raise InputError(
                f"{self.first.name} has {self.n_skipped:,} skipped rows, which "
                f"{option('strict', True)} refuses.",
                parameter="strict",
            )
        indices = {name: index for index, name in enumerate(declared.columns)}
        order = [indices[name] for name in layout.names]
        return points if order == list(range(points.n_columns)) else points.select(order)

    def _rows(self) -> Iterator[PointBatch]:
        census = self._begin()
        for file in self._files:
            yield from self._reader.read(Piece(file, file.version()), census)
        self._finish(census)

    def _begin(self) -> Census:
        announce(f"Reading {self.first.name if len(self._files) == 1 else f'{len(self._files):,} files'}")
        return Census(self._remarks)

    def _finish(self, census: Census) -> None:
        self._parts, self.bad_rows = census.parts, census.bad_rows
        self.n_rows, self.n_skipped = census.n_rows, census.n_skipped
        self.bad_rows.require_minority(self.n_rows, finished=True)
        if self.n_skipped == self.n_rows:
            raise InputError(
                f"No row of {self.first.name} has a number in each of {listed(self.layout.columns)}."
                + self.first.advice_if_empty
            )

    def _store_writer(self, url: Location, chunk_rows: int | None = None) -> StoreWriter:
        attributes: dict[str, object] = {"geographic": is_geographic(self.crs)}
        if self.crs is not None:
            attributes["crs"] = self.crs
        if isinstance(self.metric, str):
            attributes["metric"] = self.metric
        if self.options.skip_bad:
            attributes["skip_bad"] = True
        return StoreWriter(
            url, self._stored_columns, self.weight_column, attributes, chunk_rows, self.load_column
        )


def _converted(reopen: Callable[[], Points], conversion: Conversion, columns: tuple[str, ...]) -> Points:
    return reopen().converted(conversion, columns)
