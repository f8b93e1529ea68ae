"""An input whose points are known by their distances to the sites."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Indices
from ..._blocks import block_rows
from ..._engine.locations import Location
from ..._engine.points import Points
from ..._engine.store import StoreInfo
from ..._errors import InputError, option
from ..._metrics.matrix_table import MatrixTable
from ..._progress import announce
from ..dataset import Dataset
from ..files import File, find_files
from ..formats import SUFFIXES, open_table
from ..inference.advice import suggest_weight
from ..inference.coordinates import optional_layout
from ..inference.matching import counterpart_of
from ..inference.profile import Profile
from ..layout import ColumnLayout
from ..options import ReadOptions
from ..remarks import Remarks, listed, shown
from ..rows import PointBatch
from ..sites import options_beside
from ..table import TableFile, Wanted
from .id_ledger import IdLedger
from .ids import id_texts
from .joining import read_pairs
from .pair_store import PairStore

_MOST_COPIED_VALUES = 20_000_000


class MatrixDataset(Dataset):
    """A point is its row of distances, and then its coordinates, if it has any: infinite where it lacks them.

    A large array of distances is read where it lies, and its points then have no coordinates.
    """

    _may_share = False

    def __init__(
        self, inputs: Sequence[str], files: Sequence[File], options: ReadOptions, remarks: Remarks
    ) -> None:
        super().__init__(inputs, files, options, remarks)
        announce(f"Reading {options.distances}")
        self._tables = tables = self._distance_tables()
        self._array, self._pairs, self._id_column = self._array_in_place(tables), None, None
        if self._array is None:
            own = [table for file in files if (table := self._open(file, Remarks())) is not None]
            self._pairs, self._id_column = read_pairs(tables, own, self.layout.columns, options, remarks)
            pairs = self._pairs
            self.matrix = MatrixTable(
                tuple(pairs.sites), pairs.width, self.columns, self.crs, pairs.unit_name
            )
        else:
            self.matrix = MatrixTable(tuple(map(str, range(self._array.n_columns))), self._array.n_columns)
        self.metric, self.n_values = self.matrix, self.matrix.n_columns

    def points(self, scratch: Location | None = None) -> Points:
        array = self._array
        if array is not None and self._tables[0].file.location == self.first.file.location:
            self.n_rows = array.n_rows
            return array.as_distances()
        if self._reopen is None:
            super().points(scratch)
            self._reopen = _as_distances(self._reopen, array)
        return self._reopen()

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
        return tuple(f"value_{number}" for number in range(1 if self._pairs is None else self.n_values))

    def _distance_tables(self) -> list[TableFile]:
        files = find_files(str(self.options.distances), SUFFIXES, self._remarks)
        tables = [
            self.first
            if file.location == self.first.file.location
            else open_table(file, replace(options_beside(file, self.options), is_matrix=True), self._remarks)
            for file in files
        ]
        if not (tables := [table for table in tables if table.assignments == "none" or len(table.head)]):
            raise InputError(f"{self.options.distances} has no data rows.", parameter="distances")
        return tables

    def _array_in_place(self, tables: list[TableFile]) -> Points | None:
        found = tables[0].in_place() if len(tables) == 1 and not tables[0].named else None
        if found is None or (self.columns and found[0].n_rows * found[0].n_columns <= _MOST_COPIED_VALUES):
            return None
        if self.options.id is not None:
            raise InputError(
                f"{tables[0].name} is an array, whose rows have no {option('id')}.", parameter="id"
            )
        if self.columns:
            self._remarks.note(f"{tables[0].name} is read where it lies, so there is no map of its points.")
        return found[0]

    def _ids(self) -> Iterator[str]:
        for file in self._files:
            if (table := self._open(file, Remarks())) is not None:
                if (column := counterpart_of(str(self._id_column), self.first, table)) is None:
                    raise InputError(
                        f"{table.name} lacks the column {shown(str(self._id_column))}.", parameter="id"
                    )
                for batch in table.batches(Wanted([column]), Remarks()):
                    yield from id_texts(batch.column(column)).to_pylist()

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
            if n_rows != self.n_rows:
                raise InputError(
                    f"{self._tables[0].name} has {n_rows:,} rows, and the input has {self.n_rows:,}. "
                    f"They go by position, unless they have ids: name those with {option('id')}.",
                    parameter="id",
                )

    def _with_distances(self, pairs: PairStore, rows: PointBatch, numbers: Indices) -> Iterator[PointBatch]:
        """The rows in pieces, since they grow much wider."""
        step = 8 * block_rows(self.n_values)
        for own in (slice(start, start + step) for start in range(0, len(numbers), step)):
            points = np.hstack([pairs.rows(numbers[own]), np.nan_to_num(rows.points[own], nan=np.inf)])
            weights, loads = (
                None if values is None else values[own] for values in (rows.weights, rows.loads)
            )
            yield PointBatch(points, weights, loads, rows.skipped[own], [])


def _as_distances(reopen: Callable[[], Points] | None, array: Points | None) -> Callable[[], Points]:
    assert reopen is not None
    return lambda: reopen().as_distances(array)
