"""An input whose points are known by their distances to the sites."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._blocks import block_rows
from ..._engine.locations import Location
from ..._engine.points import Points
from ..._engine.store import StoreInfo
from ..._errors import InputError, option
from ..._metrics.matrix_table import SITE_ID, MatrixTable
from ..._progress import announce
from ..arrow_arrays import id_texts, matches, text_array
from ..files import File
from ..inference.coordinates import amount_fields, choose_layout, suggest_weight
from ..inference.totals import LABEL
from ..options import ReadOptions
from ..point_cells import spelled
from ..remarks import Remarks, listed, shown
from ..rows import PointBatch
from ..table import Batch, ColumnLayout, TableFile, TableView, Wanted
from ..table_dataset import TableDataset
from .ids import best_match, distinct_ids, id_columns, no_match, require_same_rows, some_ids, surest_column
from .pair_store import PairStore
from .pairs import PairReader, pair_tables

_MOST_COPIED_VALUES = 20_000_000


class MatrixDataset(TableDataset):
    """A point is its row of distances, and then its coordinates, if it has any: infinite where it lacks them.

    A large array of distances is read where it lies, and its points then have no coordinates.
    """

    _may_share = False

    def __init__(self, source: Any, files: Sequence[File], options: ReadOptions, remarks: Remarks) -> None:
        super().__init__(source, files, options, remarks)
        tables = [self.first]
        if options.distances != self.first.file:
            tables = pair_tables(options.distances, "distances", self, remarks)
            tables = [self.first if table.origin == self.first.origin else table for table in tables]
        announce(f"Reading {tables[0].name}")
        self._table, self._id_column = tables[0], None
        self._distances: Points | PairStore
        if (array := self._array_in_place() if len(tables) == 1 else None) is not None:
            self._distances = array
            sites = tuple(map(str, range(array.n_columns)))
            self.matrix = MatrixTable(sites, array.n_columns, unit_name=self._table.value_unit)
        else:
            options = replace(options, role="distances")
            reader = PairReader(tables, list(self.tables()), self.layout.columns, options)
            self._distances = pairs = reader.read()
            self._id_column, sites, doubtful = reader.id_column, tuple(pairs.sites), tuple(pairs.doubtful)
            if reader.is_input and pairs.is_long:
                self.first = _FirstRows(reader, self.layout, pairs)
            self.matrix = MatrixTable(
                sites, pairs.width, self.layout.names, self.crs, pairs.unit_name, doubtful
            )
        self.metric, self.n_columns = self.matrix, self.matrix.n_columns
        self.columns, self.crs, self.source_crs = (), None, None

    @property
    def map_columns(self) -> tuple[str, ...]:
        return self.layout.names

    def ingest(self, url: Location, *, chunk_rows: int | None = None) -> StoreInfo:
        raise InputError(f"A point store holds coordinates, and {self.first.name} has distances.")

    def describe_rows(self, rows: Sequence[int]) -> str | None:
        return self._id_column and listed([text for row, text in enumerate(self._ids()) if row in rows])

    def site_id_column(self, tables: Sequence[TableFile], numbers: Collection[str]) -> str | None:
        """The column of ids in a table of sites. None if its rows stand for the columns of an array."""
        first, asked, ids = tables[0], self.options.site_id, set(self.matrix.site_ids)
        first.require_rows()
        ours, theirs = distinct_ids(tables, id_columns(first, asked, numbers))[0], {SITE_ID: ids}
        is_bare = not self._table.named and not any(own <= ids for own in ours.values())
        if is_bare and sum(len(batch) for table in tables for batch in table.batches()) == len(ids):
            first.remarks.note(
                f"The rows of {first.name} were taken for the columns of {self._table.name}, in order."
            )
            return None
        # The name that was asked for may be only the matrix's own.
        if (match := best_match(ours, theirs, asked) or best_match(ours, theirs)) is None:
            raise no_match("site_id", (first.name, ours), (self._table.name, theirs))
        shared = {name: len(own & ids) for name, own in ours.items()}
        return surest_column(first, shared, match, asked, "site_id")

    def _choose_layout(self) -> ColumnLayout:
        """There are no coordinates unless they are asked for, declared or plainly named."""
        if self.options.columns or self.first.has_coordinates:
            layout = choose_layout(self.first, self.options)
        else:
            amounts = amount_fields(self.first, self.options)
            layout = ColumnLayout((), None, amounts.get("weight"), amounts.get("load"))
        suggest_weight(self.first, layout)
        return layout

    def _array_in_place(self) -> Points | None:
        if self._table.named or (found := self._table.in_place()) is None:
            return None
        name, array = self._table.name, found[0]
        if self.layout.names and array.n_rows * array.n_columns <= _MOST_COPIED_VALUES:
            return None
        if self.options.id is not None:
            raise InputError(f"{name} is an array, whose rows have no {option('id')}.", parameter="id")
        if self.layout.names:
            self._remarks.note(f"{name} is read where it lies, so there is no map of its points.")
        return array

    def _parse(self) -> Points:
        if isinstance(self._distances, PairStore):
            return self._parse_rows().as_distances()
        if self._table is self.first:
            return self._distances.as_distances()
        return self._parse_rows().as_distances(self._distances)

    @property
    def _stored_columns(self) -> tuple[str, ...]:
        n_columns = self.n_columns if isinstance(self._distances, PairStore) else 1
        return tuple(f"value_{number}" for number in range(n_columns))

    def _ids(self) -> Iterator[str]:
        for cells in self.cells_of(str(self._id_column), "id"):
            yield from id_texts(cells).to_pylist()

    def _rows(self) -> Iterator[PointBatch]:
        if not isinstance(pairs := self._distances, PairStore):
            yield from (rows._replace(points=np.zeros((len(rows.skipped), 1))) for rows in super()._rows())
            require_same_rows(self._table.name, pairs.n_rows, "the input", self._census.n_rows)
            return
        join = _Join(pairs, self.first.name, self._ids() if self._id_column else None)
        step = 8 * block_rows(self.n_columns)  # The rows grow much wider, so they go on in pieces.
        for rows in super()._rows():
            numbers, totals = join.numbers(rows.skipped)
            self._census.n_skipped += int(totals.sum())
            for own in (slice(start, start + step) for start in range(0, len(numbers), step)):
                points = np.hstack([pairs.rows(numbers[own]), np.nan_to_num(rows.points[own], nan=np.inf)])
                weights, loads, keys = (
                    None if values is None else values[own]
                    for values in (rows.weights, rows.loads, rows.keys)
                )
                yield PointBatch(points, weights, loads, (rows.skipped | totals)[own], keys, [])  # type: ignore[arg-type]
        join.close()


def columns_of(ids: Sequence[str], matrix: MatrixTable, source: str) -> Floats:
    """The centres with these ids. `source` is where they come from."""
    numbers = {text: number for number, text in enumerate(matrix.site_ids)}
    if unknown := [text for text in ids if text not in numbers]:
        raise InputError(
            f"{source} has {some_ids(unknown)}, which no distance leads to.", parameter="site_id"
        )
    return np.array([[numbers[text]] for text in ids], dtype=np.float64)


class _Join:
    """Matches the input's rows to the matrix's points, each once. Without `ids`, rows go by position."""

    def __init__(self, pairs: PairStore, name: str, ids: Iterator[str] | None) -> None:
        self._pairs, self._name, self._ids = pairs, name, ids
        self._n_rows, self._seen, self._unknown = 0, set[str](), list[str]()

    def numbers(self, skipped: Mask) -> tuple[Indices, Mask]:
        """The matrix's number for each of the next rows, or −1 if it has none; and which rows are totals."""
        first, self._n_rows = self._n_rows, self._n_rows + len(skipped)
        if self._ids is None:
            rows = np.arange(first, self._n_rows)
            return np.where(rows < self._pairs.n_points, rows, -1), np.zeros(len(rows), bool)
        texts = list(islice(self._ids, len(skipped)))
        numbers = np.array([self._pairs.points.get(text, -1) for text in texts], dtype=np.int64)
        totals = (numbers < 0) & ~skipped
        totals[totals] = matches(text_array([texts[row] for row in np.flatnonzero(totals)]), LABEL)
        for text, is_skipped in zip(texts, (skipped | totals).tolist(), strict=True):
            if not is_skipped and (text in self._seen or not text):
                fault = f"more than one row with the id {shown(text)}" if text else "a row with no id"
                raise InputError(
                    f"{self._name} has {fault}. It needs one row for each point.", parameter="id"
                )
            self._seen.add(text)
        self._unknown += [texts[row] for row in np.flatnonzero((numbers < 0) & ~skipped & ~totals)]
        if totals.any():
            self._pairs.remarks.warn(f"Skipped the totals in {self._name}.")
        return numbers, totals

    def close(self) -> None:
        """Judge the rows that only one of the two tables has."""
        pairs, name = self._pairs, self._name
        if self._ids is None:
            require_same_rows(pairs.name, pairs.n_points, "the input", self._n_rows)
            return
        extra = pairs.unused_points(self._seen, name)
        lacking = f"{name} has {some_ids(self._unknown)}, which {pairs.name} lacks."
        unused = f"{pairs.name} has {some_ids(extra)}, which {name} lacks."
        if self._unknown and not pairs.is_long:  # A long table has no row for a point that reaches no site.
            raise InputError(f"{lacking} {unused}" if extra else lacking, parameter="id")
        if self._unknown and extra:
            pairs.remarks.warn(f"{lacking} {unused} If these are the same points, spell them alike.")
        elif extra:
            pairs.remarks.note(f"{unused} Those distances are not used.")


class _FirstRows(TableView):
    """The first row of each point in a long table that is its own input, without the columns of the pairs."""

    def __init__(self, reader: PairReader, layout: ColumnLayout, pairs: PairStore) -> None:
        table, *others = reader.inputs
        if others:
            raise InputError(
                f"A long table of distances in several files needs a table of its points as the input, with "
                f"{option('distances')}.",
                parameter="distances",
            )
        super().__init__(table, [name for name in table.names if name not in reader.pair_columns])
        self._point, self._ids = str(reader.id_column), set(pairs.points)
        self._amounts = [field.column for field in (layout.weight, layout.load) if field]

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        seen: dict[str, list[str]] = {}
        for batch in self.table.batches():
            ids, is_first = id_texts(batch.column(self._point)).to_pylist(), np.zeros(len(batch), bool)
            columns = [spelled(batch.column(name)).to_pylist() for name in self._amounts]
            for row in (row for row, text in enumerate(ids) if text in self._ids):
                is_first[row], own = ids[row] not in seen, [cells[row].strip() for cells in columns]
                first = seen.setdefault(ids[row], own)
                if any(new not in ("", old) for new, old in zip(own, first, strict=True)):
                    raise InputError(
                        f"{self.place(batch.places[row])}: {listed(self._amounts)} must be the same in "
                        f"every row of {shown(ids[row])}, or stand only in its first.",
                        parameter="weight",
                    )
            yield batch.keep(is_first)
