"""Results with a row for each point, as a NumPy array or as a lazy Dask array."""

import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._blocks import Block
from .ledger import Ledger
from .rows import Rows
from .scan import BlockReader, Scan
from .tasks import Bounds

_PIECE_VALUES = 1 << 20
_CHUNK_BYTES = 32 << 20


@dataclass(frozen=True)
class Fill:
    """The summary that puts a function's values into `out`, whose first row is row `first` of the points."""

    function: Callable[[Block], Any]
    out: NDArray[Any]
    first: int = 0

    def measure(self, block: Block) -> None:
        # In pieces: the distances from a whole block to a thousand centres would take 500 MB.
        step = max(256, _PIECE_VALUES // prod(self.out.shape[1:]))
        for low in range(0, len(block.points), step):
            piece = block if step >= len(block.points) else _piece(block, slice(low, low + step))
            top = piece.start - self.first
            self.out[top : top + len(piece.points)] = self.function(piece)

    def merge(self, left: None, right: None) -> None:
        return None


def _piece(block: Block, rows: slice) -> Block:
    weights = None if block.weights is None else block.weights[rows]
    skipped = None if block.skipped is None else block.skipped[rows]
    loads = None if block.loads is None else block.loads[rows]
    keys = {role: codes[rows] for role, codes in block.keys.items()}
    return Block(block.start + rows.start, block.points[rows], weights, skipped, loads, keys=keys)


@dataclass(frozen=True)
class _Chunk:
    """Computes one chunk of a lazy array."""

    scan: Scan
    function: Callable[[Block], Any]
    dtype: Any
    tail: tuple[int, ...]
    ledger: Ledger

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "scan": self.scan.for_tasks()}

    def __call__(self, bounds: Bounds, inputs: Sequence[Sequence[Any]]) -> NDArray[Any]:
        rows = Rows(*bounds)
        fill = Fill(self.function, np.empty((rows.size, *self.tail), self.dtype), rows.start)
        if rows.size:
            read = BlockReader(self.scan, rows, inputs)
            for block in rows.cut(0, self.scan.block_rows):
                fill.measure(read(block))
            self.ledger.record(rows.size, read.n_absent)
        return fill.out


def rows_here(
    scan: Scan, function: Callable[[Block], Any], dtype: Any, tail: tuple[int, ...]
) -> NDArray[Any]:
    """The values for points that are in memory, computed by the calling thread."""
    rows = scan.rows()
    return _Chunk(scan, function, dtype, tail, Ledger(scan))(rows, scan.inputs(rows))


def lazy_rows(
    scan: Scan,
    function: Callable[[Block], Any],
    dtype: Any,
    tail: tuple[int, ...],
    ledger: Ledger,
) -> Any:
    """A Dask array whose tasks read the points when it is computed."""
    import dask.array as da

    from .graphs import reading_task

    parts = _chunks(scan, dtype, tail)
    name, compute = f"weber-rows-{uuid.uuid4().hex}", _Chunk(scan, function, dtype, tail, ledger)
    graph = scan.graph()
    for index, rows in enumerate(parts):
        key = (name, index, *(0 for _ in tail))
        graph[key] = reading_task(key, compute, scan, rows)
    chunks = (tuple(rows.size for rows in parts), *((size,) for size in tail))
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _chunks(scan: Scan, dtype: Any, tail: tuple[int, ...]) -> list[Rows]:
    """The rows of each chunk of a lazy result."""
    if not tail and scan.points.partitions is not None:
        # Dask assigns a column only if it is partitioned like its frame.
        return [Rows(*bounds) for bounds in pairwise(accumulate(scan.points.partitions, initial=0))]
    most = max(1, _CHUNK_BYTES // (np.dtype(dtype).itemsize * prod(tail)))
    wanted = min(most, max(scan.points.shape[0] // 64, scan.block_rows))
    return [piece for part in scan.parts(wanted) for piece in part.cut(4 * most, min(most, scan.block_rows))]
