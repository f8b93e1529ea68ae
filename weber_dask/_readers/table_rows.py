"""Reading a dataset's rows again: to write them back, to sort them into groups, or for their names."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, groupby
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow.compute as pc

from .._arrays import Indices
from .._blocks import Block
from .._engine.points import Points
from .._engine.scan import Excerpt
from .._engine.tasks import bundle_items, map_tasks, while_wanted
from . import pieces
from .files import fetched_ahead
from .pieces import Part, PieceReader, changed, runs_of
from .point_cells import spelled
from .remarks import Remarks
from .rows import BadRow
from .table import TableFile

T = TypeVar("T")


class Texts(NamedTuple):
    by_row: dict[int, str]
    n_filled: int | None
    """How many rows of the whole table have a text. None if some were not read."""


@dataclass(frozen=True)
class TableRows:
    """Rows that have been read once, with their points: all of a dataset, or the share of one task."""

    reader: PieceReader
    parts: Sequence[Part]
    points: Points | Excerpt | None
    bad_rows: Iterable[BadRow]
    here: bool
    """Whether the files are to be read by this process, and not by workers."""

    def tables(self) -> Iterator[tuple[Part, TableFile]]:
        """Each part, opened again. A file that changes before it has been read through is refused."""
        files = fetched_ahead([part.piece.file for part in self.parts], again=True)
        for part, file in zip(self.parts, files, strict=True):
            version, groups = part.piece.version, part.piece.groups
            if file.version() != version or (table := self.reader.open(file, Remarks())) is None:
                raise changed(file)
            yield part, table if groups is None else table.only(groups)
            if file.version() != version:
                raise changed(file)

    def blocks(self) -> Iterator[Block]:
        """The blocks of a pass that hold these rows. The first and the last may hold others too."""
        assert self.points is not None
        return while_wanted(self.points.blocks())

    def runs(self) -> list[Part]:
        """The parts, with the large files cut into runs."""
        runs: list[Part] = []
        for part in self.parts:
            cuts = runs_of(part.group_rows) if part.can_be_cut else []
            runs += map(part.only, cuts) if len(cuts) > 1 else [part]
        return runs

    def map(self, function: Callable[["TableRows"], T], parts: Sequence[Part]) -> Iterator[T]:
        """Share some parts out among tasks, and give the function's answer for each share, in order."""
        sizes = [part.n_rows for part in parts]
        bundles = bundle_items(parts, sizes, pieces.RUN_ROWS // 4, here=self.here)
        return map_tasks(function, self._shares(bundles), len(bundles), here=self.here)

    def _shares(self, bundles: Iterable[Sequence[Part]]) -> Iterator["TableRows"]:
        bad_rows = iter(self.bad_rows)
        bad = next(bad_rows, None)
        for parts in bundles:
            start, stop, own = parts[0].start, parts[-1].stop, []
            while bad is not None and bad.row < stop:
                own.append(bad)
                bad = next(bad_rows, None)
            excerpt = self.points.excerpt(start, stop) if isinstance(self.points, Points) else None
            yield replace(self, parts=parts, points=excerpt, bad_rows=own)

    def look_up(self, column: str, rows: Indices) -> Texts:
        """The texts of a few rows, given in rising order. A small table is read in full, for the count."""
        n_rows, parts = self.parts[-1].stop, self.parts
        if n_rows > pieces.RUN_ROWS:
            parts = [own for part in parts for own in _runs_with(rows, part)]
        found = list(replace(self, points=None, bad_rows=()).map(partial(_find, column, rows), parts))
        by_row = {row: text for texts, _ in found for row, text in texts.items()}
        is_complete = sum(part.n_rows for part in parts) == n_rows
        return Texts(by_row, sum(count for _, count in found) if is_complete else None)


def _runs_with(rows: Indices, part: Part) -> Iterator[Part]:
    """As little of a file as has those of the rows that are in it. Neighbouring groups are read together."""
    sizes = part.group_rows if part.can_be_cut else [part.n_rows]
    is_needed = np.diff(np.searchsorted(rows, list(accumulate(sizes, initial=part.start)))) > 0
    for run in runs_of(sizes):
        for groups in (list(own) for needed, own in groupby(run, is_needed.__getitem__) if needed):
            yield part.only(range(groups[0], groups[-1] + 1)) if len(groups) < len(sizes) else part


def _find(column: str, rows: Indices, share: TableRows) -> tuple[dict[int, str], int]:
    found, n_filled = dict[int, str](), 0
    for part, table in share.tables():
        start = part.start
        for texts in while_wanted(map(spelled, table.cells_of(column, share.reader.first))):
            low, high = np.searchsorted(rows, [start, start + len(texts)])
            found |= {row: texts[row - start].as_py() for row in rows[low:high].tolist()}
            n_filled += pc.not_equal(texts, "").true_count
            start += len(texts)
    return found, n_filled
