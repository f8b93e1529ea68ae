"""The rows of a dataset's files, read again and set beside the verdicts on their points."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa

from .._blocks import Block
from .._engine.points import Points
from .arrow_arrays import text_array
from .assignments import AssignedRows, Verdicts
from .bad_rows import BadRow
from .formats.parquet import conversions_between, converted_shapes, joined_metadata
from .options import WHITESPACE
from .pieces import Part, Piece, PieceReader, changed, require_unchanged, runs_of
from .point_cells import spelled
from .remarks import Remarks
from .spreadsheet import free_name
from .table import TableFile


class Stretch(NamedTuple):
    """A piece, with its place among all rows."""

    piece: Piece
    start: int
    n_rows: int
    names: list[str]
    """What its columns are called in the assignments."""
    delimiter: str
    decimal: str


class Answers:
    """The verdicts from the row `start` on, cut anew to the sizes of a table's batches.

    With `bad_rows`, a last column gives the reason why each of them was skipped.
    """

    def __init__(
        self, verdicts: Verdicts, blocks: Iterator[Block], start: int, bad_rows: Iterable[BadRow] | None
    ) -> None:
        first = next(blocks)
        self._held = [column[start - first.start :] for column in verdicts.of(first)]
        self._batches, self._start = map(verdicts.of, blocks), start
        self._has_reasons, self._bad_rows = bad_rows is not None, iter(bad_rows or ())
        self._bad = next(self._bad_rows, None)

    def take(self, count: int) -> list[pa.Array]:
        while len(self._held[0]) < count:
            self._held = [
                pa.concat_arrays(both) for both in zip(self._held, next(self._batches), strict=True)
            ]
        taken, self._held = [own[:count] for own in self._held], [own[count:] for own in self._held]
        taken += [self._reasons(count)] if self._has_reasons else []
        self._start += count
        return taken

    def _reasons(self, count: int) -> pa.Array:
        reasons = [""] * count
        while self._bad is not None and self._bad.row < self._start + count:
            reasons[self._bad.row - self._start] = self._bad.reason
            self._bad = next(self._bad_rows, None)
        return text_array(reasons)


@dataclass(frozen=True)
class TableRows:
    """All that it takes to write a dataset's rows back."""

    reader: PieceReader
    parts: Sequence[Part]
    points: Points
    bad_rows: Iterable[BadRow]
    here: bool
    """Whether the files are to be read by this process, and not by workers."""

    def assigned(self, verdicts: Verdicts) -> AssignedRows:
        """All rows in order, read by the caller's thread."""
        empty = self.heading(verdicts)

        def batches() -> Iterator[list[pa.Array]]:
            bad_rows = self.bad_rows if self.reader.options.skip_bad else None
            answers = Answers(verdicts, self.points.blocks(), 0, bad_rows)
            for stretch in self.stretches(cut=False):
                yield from assigned_batches(self.reader.reopen(stretch.piece), stretch, empty, answers)

        return empty._replace(batches=batches())

    def heading(self, verdicts: Verdicts) -> AssignedRows:
        """The columns and the dialect, with no rows."""
        own, _ = self._columns
        added = verdicts.fields(own.names)
        if self.reader.options.skip_bad:
            added.append((free_name("skip_reason", own.names), pa.string()))
        schema = pa.schema([*own, *added], joined_metadata([part.metadata for part in self.parts]))
        names, numbers = [name for name, _ in added], self.reader.layout.columns
        return AssignedRows(schema, iter(()), names, numbers, *_dialect(self.parts[0]))

    def stretches(self, *, cut: bool) -> Iterator[Stretch]:
        """One for each file, or if `cut` for each run of a file's row groups."""
        start = 0
        for part, names in zip(self.parts, self._columns[1], strict=True):
            runs = runs_of(part.group_rows) if cut else []
            for run in runs if len(runs) > 1 else [None]:
                n_rows = part.n_rows if run is None else sum(part.group_rows[run.start : run.stop])
                yield Stretch(Piece(part.file, part.version, run), start, n_rows, names, *_dialect(part))
                start += n_rows

    @cached_property
    def _columns(self) -> tuple[pa.Schema, list[list[str]]]:
        """The columns of all inputs, matched by name; and for each input, what its own are called there."""
        kinds: dict[str, pa.DataType] = {}
        targets = []
        for part in self.parts:
            known = {name.casefold(): name for name in kinds if name not in part.names}
            names = [name if name in kinds else known.pop(name.casefold(), name) for name in part.names]
            for index, name in enumerate(names):
                kind = pa.string() if part.schema is None else part.schema.field(index).type
                kinds[name] = _common_type(kinds.get(name, kind), kind)
            targets.append(names)
        return pa.schema(kinds.items()), targets


def assigned_batches(
    table: TableFile, stretch: Stretch, heading: AssignedRows, answers: Answers
) -> Iterator[list[pa.Array]]:
    own, left = list(heading.schema)[: -len(heading.added)], stretch.n_rows
    conversions = conversions_between(table.metadata, heading.schema.metadata or {})
    for batch in table.batches(None, Remarks()):
        if (left := left - len(batch)) < 0:
            break
        cells = {new: batch.cells.get(old) for old, new in zip(table.names, stretch.names, strict=False)}
        cells |= {name: converted_shapes(cells[name], way) for name, way in conversions.items()}
        columns = [_as_type(cells.get(field.name), field.type, len(batch)) for field in own]
        yield columns + answers.take(len(batch))
    if left:
        raise changed(table.file)
    require_unchanged(stretch.piece)


def _dialect(part: Part) -> tuple[str, str]:
    if part.delimiter == WHITESPACE:  # No spreadsheet splits at spaces unasked.
        return ";" if part.decimal == "," else ",", part.decimal
    return part.delimiter, part.decimal


def _common_type(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    try:
        return pa.unify_schemas(
            [pa.schema([("", one)]), pa.schema([("", other)])], promote_options="permissive"
        )[0].type
    except pa.ArrowException:
        return pa.string()


def _as_type(cells: pa.Array | None, kind: pa.DataType, size: int) -> pa.Array:
    if cells is None:
        return pa.nulls(size, kind)
    if cells.type == kind:
        return cells
    return spelled(cells) if kind == pa.string() else cells.cast(kind, safe=False)
