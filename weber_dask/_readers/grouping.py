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
from .._engine.scan import slice_block
from .._engine.sorted_rows import Run, RunFiles, SortedRows
from .._errors import InputError, option
from .arrow_arrays import is_text_type, whole
from .dataset import Dataset
from .folders import natural
from .rows import key_text, too_many
from .table_rows import TableRows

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
            rows = data.table_rows()
            sort = partial(_sort_share, rows.reader.first.require(by, "by"), files, folder)
            runs = list(chain.from_iterable(rows.map(sort, [run for run in rows.runs() if run.n_rows])))
        else:
            cells = data.cells_of(by) if isinstance(by, str) else by
            runs = _sort(files, folder, points.blocks(), cells, points.n_rows)
    keys = _in_order({key for run in runs for key in run.keys})
    return keys, SortedRows(files, runs, keys)


def _sort_share(column: str, files: RunFiles, folder: SharedFolder, share: TableRows) -> list[Run]:
    start, stop = share.parts[0].start, share.parts[-1].stop
    cells = (own for _, table in share.tables() for own in table.cells_of(column, share.reader.first))
    blocks = (slice_block(block, start, stop) for block in share.blocks())
    return _sort(files, folder, blocks, cells, stop - start)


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
