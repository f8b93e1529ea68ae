"""The texts of a few rows of a table, found by reading as little of it as its format allows."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Indices
from .._engine.side_tasks import bundled, run_side_tasks, while_wanted
from .inference.matching import counterpart_of
from .pieces import RUN_ROWS, Part, Piece, PieceReader, runs_of
from .point_cells import spelled
from .remarks import Remarks
from .table import TableFile, Wanted


class Texts(NamedTuple):
    by_row: dict[int, str]
    n_filled: int | None
    """How many rows of the whole table have a text. None if some were not read."""


class _Search(NamedTuple):
    piece: Piece
    start: int
    n_rows: int
    wanted: Indices


def look_up(reader: PieceReader, parts: Sequence[Part], column: str, rows: Indices, *, here: bool) -> Texts:
    """`rows` are in rising order. A table of up to `RUN_ROWS` rows is read in full, for the count's sake."""
    n_rows = sum(part.n_rows for part in parts)
    searches = list(_searches(parts, rows, in_full=n_rows <= RUN_ROWS))
    bundles = bundled(searches, [search.n_rows for search in searches], RUN_ROWS // 4, here=here)
    by_row: dict[int, str] = {}
    n_filled = 0
    for found, count in run_side_tasks(partial(_find, reader, column), bundles, len(bundles), here=here):
        by_row |= found
        n_filled += count
    return Texts(by_row, n_filled if sum(search.n_rows for search in searches) == n_rows else None)


def cells_in(table: TableFile, column: str, first: TableFile) -> Iterator[pa.Array]:
    """A table's cells in what `first` calls `column`, in batches. They are null if it has none."""
    own = counterpart_of(column, first, table)
    for batch in table.batches(Wanted([own or table.names[0]]), Remarks()):
        yield batch.column(own) if own else pa.nulls(len(batch))


def _searches(parts: Sequence[Part], rows: Indices, *, in_full: bool) -> Iterator[_Search]:
    """The files, or the neighbouring row groups, that hold any of the rows."""
    start = 0
    for part in parts:
        sizes = part.group_rows or [part.n_rows]
        edges = list(accumulate(sizes, initial=start))
        cuts = np.searchsorted(rows, edges)
        needed = (np.diff(cuts) > 0) | in_full
        for run in runs_of(sizes):
            for groups in (list(own) for is_needed, own in groupby(run, needed.__getitem__) if is_needed):
                low, high = groups[0], groups[-1] + 1
                piece = Piece(part.file, part.version, range(low, high) if high - low < len(sizes) else None)
                yield _Search(piece, edges[low], edges[high] - edges[low], rows[cuts[low] : cuts[high]])
        start = edges[-1]


def _find(reader: PieceReader, column: str, searches: Sequence[_Search]) -> tuple[dict[int, str], int]:
    found: dict[int, str] = {}
    n_filled = 0
    for piece, start, _, wanted in searches:
        for texts in while_wanted(map(spelled, cells_in(reader.reopen(piece), column, reader.first))):
            own = wanted[slice(*np.searchsorted(wanted, [start, start + len(texts)]))].tolist()
            found |= {row: texts[row - start].as_py() for row in own}
            n_filled += pc.sum(pc.utf8_length(texts).cast("bool")).as_py() or 0
            start += len(texts)
    return found, n_filled
