"""An input whose points are known by their distances to the sites."""

from collections import Counter
from collections.abc import Iterator, Sequence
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
from ..inference.advice import suggest_weight
from ..inference.columns import Profile
from ..inference.coordinates import optional_layout
from ..inference.totals import LABEL
from ..options import ReadOptions
from ..point_cells import spelled
from ..remarks import Remarks, listed, shown
from ..rows import PointBatch
from ..sites import SiteColumns, SiteFile, read_sites, tables_beside
from ..table import Batch, ColumnLayout, TableFile, TableView, Wanted
from ..table_dataset import TableDataset
from .ids import (
    best_match,
    distinct_ids,
    id_columns,
    no_match,
    refuse_lookalikes,
    some_ids,
    surest_column,
)
from .pair_store import PairStore
from .pairs import PairReader

_MOST_COPIED_VALUES = 20_000_000


class MatrixDataset(TableDataset):
    """A point is its row of distances, and then its coordinates, if it has any: infinite where it lacks them.

    A large array of distances is read where it lies, and its points then have no coordinates.
    """

    _may_share = False

    def __init__(self, source: Any, files: Sequence[File], options: ReadOptions, remarks: Remarks) -> None:
        super().__init__(source, files, options, remarks)
        self._matrices = tables = self._distance_tables()
        announce(f"Reading {tables[0].name}")
        self._array, self._pairs, self._id_column = self._array_in_place(tables), None, None
        if self._array is None:
            reader = PairReader(
                tables, list(self.tables()), self.layout.columns, replace(options, role="distances"), remarks
            )
            self._pairs, self._id_column = (pairs := reader.read()), reader.id_column
            if reader.is_input and pairs.is_long:
                self._keep_a_row_for_each_point(reader.pair_columns, pairs)
            self.matrix = MatrixTable(
                tuple(pairs.sites),
                pairs.width,
                self.layout.names,
                self.crs,
                pairs.unit_name,
                tuple(pairs.doubtful),
            )
        else:
            self.matrix = MatrixTable(tuple(map(str, range(self._array.n_columns))), self._array.n_columns)
        self.metric, self.n_columns = self.matrix, self.matrix.n_columns
        self.columns, self.crs, self.source_crs = (), None, None

    @property
    def map_columns(self) -> tuple[str, ...]:
        return self.layout.names

    def ingest(self, url: Location, *, chunk_rows: int | None = None) -> StoreInfo:
        raise InputError(f"A point store holds coordinates, and {self.first.name} has distances.")

    def describe_rows(self, rows: Sequence[int]) -> str | None:
        if self._id_column is None:
            return None
        return listed([text for row, text in enumerate(self._ids()) if row in rows])

    def read_sites(self, tables: Sequence[TableFile], wanted: SiteColumns, remarks: Remarks) -> SiteFile:
        """Sites as the numbers of their columns, by their ids. Any coordinates are kept among their names."""
        column = self._site_id_column(tables, list(wanted.named.values()), remarks)
        file = read_sites(tables, self, replace(wanted, id=column, needs_places=False), remarks)
        names = dict(file.names)
        ids = list(self.matrix.site_ids) if column is None else names.pop(column)
        names = {SITE_ID: ids, **{key: texts for key, texts in names.items() if key != SITE_ID}}
        for heading, values in zip(self.matrix.map_columns, file.coordinates.T, strict=False):
            names[heading] = ["" if np.isnan(value) else repr(value) for value in values.tolist()]
        # Rows with one id and attributes of their own are the sizes that a site may have.
        if not file.attributes and (twice := [text for text, count in Counter(ids).items() if count > 1]):
            raise InputError(f"{tables[0].name} repeats {some_ids(twice)}.", parameter="site_id")
        return replace(file, coordinates=columns_of(ids, self.matrix, tables[0].name), names=names)

    def _site_id_column(
        self, tables: Sequence[TableFile], numbers: Sequence[str], remarks: Remarks
    ) -> str | None:
        """None if the matrix has no ids, and the table has a row for each of its columns."""
        first, asked = tables[0], self.options.site_id
        if not len(first.head):
            raise InputError(f"{first.name} has no data rows.")
        columns = id_columns(Profile(first), asked, [name for name in first.names if name not in numbers])
        ours, theirs = distinct_ids(tables, columns)[0], {SITE_ID: set(self.matrix.site_ids)}
        is_bare = not self._matrices[0].named and not any(ids <= theirs[SITE_ID] for ids in ours.values())
        if is_bare and sum(len(batch) for own in tables for batch in own.batches(None, Remarks())) == len(
            theirs[SITE_ID]
        ):
            remarks.note(
                f"The rows of {first.name} were taken for the columns of {self._matrices[0].name}, in order."
            )
            return None
        # The name that was asked for may be only the matrix's own.
        if (match := best_match(ours, theirs, asked) or best_match(ours, theirs, None)) is None:
            raise no_match("site_id", (first.name, self._matrices[0].name), ours, theirs, asked=None)
        return surest_column(Profile(first), ours, match, theirs[SITE_ID], asked, "site_id")

    def _parse(self) -> Points:
        if self._array is not None and self._matrices[0] is self.first:
            return self._array.as_distances()
        return super()._parse().as_distances(self._array)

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
        if not (filled := [table for table in tables if table.assignments == "none" or len(table.head)]):
            raise InputError(f"{tables[0].name} has no data rows.", parameter="distances")
        return filled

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

    def _keep_a_row_for_each_point(self, of_pairs: Sequence[str], pairs: PairStore) -> None:
        """A long table that is its own input says the same of a point in each of its rows."""
        if len(self._files) > 1:
            raise InputError(
                f"A long table of distances in several files needs a table of its points as the input, with "
                f"{option('distances')}.",
                parameter="distances",
            )
        amounts = [field.column for field in (self.layout.weight, self.layout.load) if field]
        self.first = _FirstRows(self.first, str(self._id_column), of_pairs, amounts, pairs)

    def _ids(self) -> Iterator[str]:
        for cells in self.cells_of(str(self._id_column), "id"):
            yield from id_texts(cells).to_pylist()

    def _rows(self) -> Iterator[PointBatch]:
        if self._pairs is None:
            yield from (rows._replace(points=np.zeros((len(rows.skipped), 1))) for rows in super()._rows())
        else:
            ledger = _IdLedger(self._pairs, self.first.name, self._ids() if self._id_column else None)
            for rows in super()._rows():
                numbers, totals = ledger.numbers(rows.skipped)
                self._census.n_skipped += int(totals.sum())
                yield from self._with_distances(
                    self._pairs, rows._replace(skipped=rows.skipped | totals), numbers
                )
            ledger.close(self._remarks)
        n_rows = self._array.n_rows if self._array is not None else self._pairs and self._pairs.n_points
        if self._id_column is None and n_rows != self._census.n_rows:
            raise InputError(
                f"{self._matrices[0].name} has {n_rows:,} rows, and the input has {self._census.n_rows:,}. "
                f"They go by position, unless they have ids: name those with {option('id')}.",
                parameter="id",
            )

    def _with_distances(self, pairs: PairStore, rows: PointBatch, numbers: Indices) -> Iterator[PointBatch]:
        """The rows in pieces, since they grow much wider."""
        step = 8 * block_rows(self.n_columns)
        for own in (slice(start, start + step) for start in range(0, len(numbers), step)):
            points = np.hstack([pairs.rows(numbers[own]), np.nan_to_num(rows.points[own], nan=np.inf)])
            parts: list[Any] = [
                None if values is None else values[own] for values in (rows.weights, rows.loads, rows.keys)
            ]
            yield PointBatch(points, parts[0], parts[1], rows.skipped[own], [], parts[2])


def columns_of(ids: Sequence[str], matrix: MatrixTable, source: str) -> Floats:
    """The centres with these ids. `source` is where they come from."""
    numbers = {text: number for number, text in enumerate(matrix.site_ids)}
    if unknown := [text for text in ids if text not in numbers]:
        raise InputError(
            f"{source} has {some_ids(unknown)}, which no distance leads to.", parameter="site_id"
        )
    return np.array([[numbers[text]] for text in ids], dtype=np.float64)


class _IdLedger:
    """Matches the input's rows to the matrix's points, each once. Without `ids`, rows go by position."""

    def __init__(self, pairs: PairStore, name: str, ids: Iterator[str] | None) -> None:
        self._pairs, self._name, self._ids = pairs, name, ids
        self._n_rows, self._seen, self._unknown, self._n_totals = 0, set[str](), list[str](), 0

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
        self._n_totals += int(totals.sum())
        return numbers, totals

    def close(self, remarks: Remarks) -> None:
        """Judge the ids that only one of the two tables has."""
        pairs, name = self._pairs, self._name
        extra = [] if self._ids is None else [text for text in pairs.points if text not in self._seen]
        refuse_lookalikes(extra, self._seen, pairs.name, name)
        lacking = f"{name} has {some_ids(self._unknown)}, which {pairs.name} lacks."
        unused = f"{pairs.name} has {some_ids(extra)}, which {name} lacks."
        # A long table has no row for a point that reaches no site.
        if self._unknown and not pairs.is_long:
            raise InputError(f"{lacking} {unused}" if extra else lacking, parameter="id")
        if self._unknown and extra:
            remarks.warn(f"{lacking} {unused} If these are the same points, spell them alike.")
        elif extra:
            remarks.note(f"{unused} Those distances are not used.")
        if self._n_totals:
            remarks.warn(f"Skipped the totals in {name}.")


class _FirstRows(TableView):
    """The first row of each point in a long table, without the columns of the pairs."""

    def __init__(
        self, table: TableFile, point: str, dropped: Sequence[str], amounts: Sequence[str], pairs: PairStore
    ) -> None:
        super().__init__(table, [name for name in table.names if name not in dropped])
        self._point, self._amounts, self._ids = point, amounts, set(pairs.points)

    def read(self, wanted: Wanted | None, remarks: Remarks) -> Iterator[Batch]:
        seen: dict[str, list[str]] = {}
        for batch in self.table.batches(None, Remarks()):
            columns = [spelled(batch.column(name)).to_pylist() for name in self._amounts]
            is_first = np.zeros(len(batch), bool)
            for row, (text, *own) in enumerate(
                zip(id_texts(batch.column(self._point)).to_pylist(), *columns, strict=True)
            ):
                is_first[row] = text not in seen and text in self._ids
                if text in self._ids and any(
                    new.strip() not in ("", old.strip())
                    for new, old in zip(own, seen.setdefault(text, own), strict=True)
                ):
                    raise InputError(
                        f"{self.place(batch.places[row])}: {listed(self._amounts)} must be the same in "
                        f"every row of {shown(text)}, or stand only in its first.",
                        parameter="weight",
                    )
            yield batch.keep(is_first)
