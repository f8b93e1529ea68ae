"""Sorting a dataset's rows into groups, by the values of a key."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import Indices
from .._blocks import Block
from .._engine.locations import SharedFolder, shared_folder
from .._engine.scan import Excerpt, slice_block
from .._engine.sorted_rows import Run, RunFiles, SortedRows
from .._engine.tasks import bundle_items, map_tasks, while_wanted
from .._errors import InputError, option
from .arrow_arrays import is_text_type, whole
from .dataset import Dataset
from .files import fetched_ahead
from .folders import natural
from .pieces import RUN_ROWS, Piece, PieceReader, cells_in
from .rows import key_text, too_many

MOST_GROUPS = 10_000


def sort_into_groups(
    data: Dataset, by: str | Iterable[pa.Array], location: str
) -> tuple[list[Any], SortedRows]:
    """The distinct keys in order, and their rows, in files at a vacant `location`.

    `by` is a column, or the keys of all the rows in pieces. If workers read the table, they sort it too.
    """
    points = data.points
    with shared_folder(location, is_scratch=True) as folder:
        files = RunFiles(points, folder.location)
        if isinstance(by, str) and data.was_shared and not points.scan.computed:
            runs = list(_sort_on_workers(data, by, files, folder))
        else:
            cells = data.cells_of(by) if isinstance(by, str) else by
            runs = _sort(files, folder, points.blocks(), cells, points.n_rows)
    keys = _in_order({key for run in runs for key in run.keys})
    return keys, SortedRows(files, runs, keys)


def _sort_on_workers(data: Dataset, column: str, files: RunFiles, folder: SharedFolder) -> Iterator[Run]:
    rows = data.table_rows()
    stretches = [own for own in rows.stretches(cut=True) if own.n_rows]
    bundles = bundle_items(stretches, [own.n_rows for own in stretches], RUN_ROWS // 4, here=rows.here)
    tasks = (
        (
            [own.piece for own in bundle],
            rows.points.excerpt(bundle[0].start, bundle[-1].start + bundle[-1].n_rows),
        )
        for bundle in bundles
    )
    sort = partial(_sort_pieces, rows.reader, rows.reader.first.require(column, "by"), files, folder)
    return chain.from_iterable(map_tasks(sort, tasks, len(bundles), here=rows.here))


def _sort_pieces(
    reader: PieceReader, column: str, files: RunFiles, folder: SharedFolder, task: tuple[list[Piece], Excerpt]
) -> list[Run]:
    pieces, points = task
    files_again = fetched_ahead([piece.file for piece in pieces], again=True)
    tables = (
        reader.reopen(piece._replace(file=file)) for piece, file in zip(pieces, files_again, strict=True)
    )
    cells = chain.from_iterable(cells_in(table, column, reader.first) for table in tables)
    blocks = while_wanted(slice_block(block, points.start, points.stop) for block in points.blocks())
    return _sort(files, folder, blocks, cells, points.stop - points.start)


def _sort(
    files: RunFiles, folder: SharedFolder, blocks: Iterable[Block], cells: Iterable[pa.Array], n_rows: int
) -> list[Run]:
    """Write consecutive rows as sorted runs. Blocks and cells need not be cut alike."""
    seen: dict[Any, int] = {}
    pieces = (_codes(whole(own), seen) for own in cells)
    runs, codes, n_keys = [], np.empty(0, np.int64), 0
    for held in _gathered(blocks, files.most_rows):
        size, parts = sum(len(block.points) for block in held), [codes]
        while sum(map(len, parts)) < size and (piece := next(pieces, None)) is not None:
            parts.append(piece)
            n_keys += len(piece)
        if len(codes := np.concatenate(parts)) < size:
            break
        # In the order that the groups will have, so that neighbouring groups can be read together.
        keys = _in_order(seen)
        places = np.argsort([seen[key] for key in keys])
        runs.append(files.write(folder, held, places[codes[:size]], keys))
        codes = codes[size:]
    if (n_keys := n_keys + sum(map(len, pieces))) != n_rows:
        raise InputError(
            f"{option('by')} has {n_keys:,} values, but {option('X')} has {n_rows:,} rows.", parameter="by"
        )
    return runs


def _gathered(blocks: Iterable[Block], n_rows: int) -> Iterator[Sequence[Block]]:
    held: list[Block] = []
    for block in blocks:
        held.append(block)
        if block.start + len(block.points) - held[0].start >= n_rows:
            yield held
            held = []
    if held:
        yield held


def _codes(cells: pa.Array, seen: dict[Any, int]) -> Indices:
    """For each cell the number of its key in `seen`, which gains those that are new."""
    if is_text_type(cells.type):
        cells = pc.utf8_trim_whitespace(cells.cast(pa.large_string()))
    encoded = pc.dictionary_encode(cells, null_encoding="encode")
    keys = encoded.dictionary[: MOST_GROUPS + 2].to_pylist()
    codes = [seen.setdefault(None if key == "" or key != key else key, len(seen)) for key in keys]
    if max(len(seen), len(encoded.dictionary)) > MOST_GROUPS:
        raise too_many("by", MOST_GROUPS)
    return np.array(codes, np.int64)[np.asarray(encoded.indices)]


def _in_order(keys: Iterable[Any]) -> list[Any]:
    """By their texts, numbers by value. None, for the rows with an empty key, comes last."""
    ordered = sorted(keys, key=lambda key: (key is None, natural(key_text(key)), key_text(key), repr(key)))
    if len(ordered) > MOST_GROUPS:
        raise too_many("by", MOST_GROUPS)
    return ordered
