"""An input whose points are known by their distances to the sites."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._arrays import Indices
from ..._blocks import block_rows
from ..._engine.locations import Location
from ..._engine.points import Points
from ..._engine.store import StoreInfo
from ..._errors import InputError, option
from ..._metrics.matrix_table import MatrixTable
from ..._progress import announce
from ..files import File
from ..inference.advice import suggest_weight
from ..inference.coordinates import optional_layout
from ..inference.profile import Profile
from ..layout import ColumnLayout
from ..options import ReadOptions
from ..remarks import Remarks, listed
from ..rows import PointBatch
from ..sites import tables_beside
from ..table import TableFile
from ..table_dataset import TableDataset
from .id_ledger import IdLedger
from .ids import id_texts
from .joining import read_pairs
from .pair_store import PairStore

_MOST_COPIED_VALUES = 20_000_000


class MatrixDataset(TableDataset):
    """A point is its row of distances, and then its coordinates, if it has any: infinite where it lacks them.

    A large array of distances is read where it lies, and its points then have no coordinates.
    """

    _may_share = False

    def __init__(self, source: Any, files: Sequence[File], options: ReadOptions, remarks: Remarks) -> None:
        super().__init__(source, files, options, remarks)
        self.distances_name = getattr(options.distances, "name", options.distances)
        announce(f"Reading {self.distances_name}")
        self._matrices = tables = self._distance_tables()
        self._array, self._pairs, self._id_column = self._array_in_place(tables), None, None
        if self._array is None:
            own = list(self._tables())
            self._pairs, self._id_column = read_pairs(tables, own, self.layout.columns, options, remarks)
            pairs = self._pairs
            self.matrix = MatrixTable(
                tuple(pairs.sites), pairs.width, self.layout.names, self.crs, pairs.unit_name
            )
        else:
            self.matrix = MatrixTable(tuple(map(str, range(self._array.n_columns))), self._array.n_columns)
        self.metric, self.n_columns = self.matrix, self.matrix.n_columns
        self.columns, self.crs, self.source_crs = None, None, None

    @property
    def map_columns(self) -> tuple[str, ...]:
        return self.layout.names

    def _parse(self) -> Points:
        array = self._array
        if array is not None and self._matrices[0] is self.first:
            return array.as_distances()
        return super()._parse().as_distances(array)

    def ingest(self, url: Location, *, chunk_rows: int | None = None) -> StoreInfo:
        raise InputError(f"A point store holds coordinates, and {self.first.name} has distances.")

    def describe_rows(self, rows: Sequence[int]) -> str | None:
        if self._id_column is None:
            return None
        return listed([text for row, text in enumerate(self._ids()) if row in rows])

    def _choose_layout(self, profile: Profile) -> ColumnLayout:
        layout = optional_layout(profile, self.options, self._remarks)
        suggest_weight(profile, layout, self._remarks)
        return layout

    def _in_place(self) -> Points | None:
        return None

    @property
    def _stored_columns(self) -> tuple[str, ...]:
        return tuple(f"value_{number}" for number in range(1 if self._pairs is None else self.n_columns))

    def _distance_tables(self) -> list[TableFile]:
        if self.options.distances == self.first.file:
            return [self.first]
        tables = tables_beside(self.options.distances, "distances", self, self._remarks, is_matrix=True)
        tables = [self.first if table.origin == self.first.origin else table for table in tables]
        if not (tables := [table for table in tables if table.assignments == "none" or len(table.head)]):
            raise InputError(f"{self.distances_name} has no data rows.", parameter="distances")
        return tables

    def _array_in_place(self, tables: list[TableFile]) -> Points | None:
        found = tables[0].in_place() if len(tables) == 1 and not tables[0].named else None
        if found is None or (
            self.layout.names and found[0].n_rows * found[0].n_columns <= _MOST_COPIED_VALUES
        ):
            return None
        if self.options.id is not None:
            raise InputError(
                f"{tables[0].name} is an array, whose rows have no {option('id')}.", parameter="id"
            )
        if self.layout.names:
            self._remarks.note(f"{tables[0].name} is read where it lies, so there is no map of its points.")
        return found[0]

    def _ids(self) -> Iterator[str]:
        for cells in self.cells_of(str(self._id_column), "id"):
            yield from id_texts(cells).to_pylist()

    def _rows(self) -> Iterator[PointBatch]:
        if self._pairs is None:
            yield from (rows._replace(points=np.zeros((len(rows.skipped), 1))) for rows in super()._rows())
        else:
            ledger = IdLedger(self._pairs, self.first.name, self._ids() if self._id_column else None)
            for rows in super()._rows():
                yield from self._with_distances(self._pairs, rows, ledger.numbers(rows.skipped))
            ledger.close()
        if self._id_column is None:
            n_rows = self._array.n_rows if self._array is not None else self._pairs and self._pairs.n_points
            if n_rows != self._census.n_rows:
                raise InputError(
                    f"{self._matrices[0].name} has {n_rows:,} rows, and the input has "
                    f"{self._census.n_rows:,}. They go by position, unless they have ids: name those with "
                    f"{option('id')}.",
                    parameter="id",
                )

    def _with_distances(self, pairs: PairStore, rows: PointBatch, numbers: Indices) -> Iterator[PointBatch]:
        """The rows in pieces, since they grow much wider."""
        step = 8 * block_rows(self.n_columns)
        for own in (slice(start, start + step) for start in range(0, len(numbers), step)):
            points = np.hstack([pairs.rows(numbers[own]), np.nan_to_num(rows.points[own], nan=np.inf)])
            weights, loads, keys = (
                None if values is None else values[own] for values in (rows.weights, rows.loads, rows.keys)
            )
            yield PointBatch(points, weights, loads, rows.skipped[own], [], keys)
