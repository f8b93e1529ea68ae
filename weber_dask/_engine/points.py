"""Points of any origin, and the things that can be done by reading all of them."""

import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._blocks import Block, Summary
from .._crs import Conversion
from .._errors import InputError
from .._progress import advance
from .checks import Shuffled
from .locations import Location, absolute
from .passes import Bounds, compute, reading_task, run_pass
from .scan import BlockReader, Excerpt, Ledger, Scan, slice_block
from .sources import MemorySource, Rows, freeze
from .store import writing

_PIECE_VALUES = 1 << 20
_CHUNK_BYTES = 32 << 20


class Points:
    """Rows that can be read again and again. If `lazy`, results with a row for each point are lazy too.

    `crs` is the reference system of the coordinates, such as "EPSG:4326", if the data says so.
    `shuffled` is set if the user's rows have no fixed order, so that their numbers mean nothing to the user.
    `key_texts` has, for each role of `Block.keys`, the text of each code.
    """

    def __init__(
        self,
        scan: Scan,
        *,
        lazy: bool,
        ledger: Ledger | None = None,
        crs: str | None = None,
        shuffled: Shuffled | None = None,
        key_texts: Mapping[str, Mapping[int, str]] | None = None,
    ) -> None:
        self.scan, self.lazy, self._ledger = scan, lazy, ledger or Ledger(scan)
        self.n_rows, self.n_columns, self.columns = scan.points.shape[0], scan.n_columns, scan.columns
        self.weighted, self.has_loads = scan.weights is not None or scan.factor != 1, scan.loads is not None
        self.key_texts = key_texts or {}
        self.crs, self.shuffled, self.are_distances = crs, shuffled, scan.unbounded
        self._deferred: Points | None = None

    @property
    def n_passes(self) -> int:
        """How often all the rows were read. A lazy result counts once this process has computed it."""
        return self._ledger.n_passes

    def like(self, scan: Scan, **changes: Any) -> "Points":
        """The same rows through another scan. With `ledger=None` their passes are counted afresh."""
        own = {name: getattr(self, name) for name in ("lazy", "crs", "shuffled", "key_texts")}
        return Points(scan, **{**own, "ledger": self._ledger, **changes})

    def select(self, column_indices: Sequence[int]) -> "Points":
        """Some of the columns, in the order given. A pass over them is a pass over these points too."""
        if not len(column_indices) or not all(0 <= i < self.n_columns for i in column_indices):
            raise InputError(
                f"Cannot select the columns {list(column_indices)} out of {self.n_columns}.",
                parameter="columns",
            )
        scan = self.scan.select(column_indices)
        crs = self.crs if scan.selection == self.scan.selection else None
        return self.like(scan, crs=crs)

    def converted(self, conversion: Conversion, columns: tuple[str, ...]) -> "Points":
        """The same rows in another reference system. Unless they are in memory, each pass converts them."""
        scan = replace(self.scan, columns=columns)
        if isinstance(scan.points, MemorySource) and scan.selection is None and not scan.conversions:
            values = scan.points.reader()(0, self.n_rows)
            scan = replace(scan, points=MemorySource(conversion(np.asarray(values, np.float64))))
        else:
            scan = replace(scan, conversions=(*scan.conversions, conversion))
        # The partitions of a shuffled frame have the old coordinates, so they cannot make its results.
        shuffled = self.shuffled and Shuffled(self.shuffled.advice)
        return self.like(scan, crs=conversion.target, shuffled=shuffled)

    def deferred(self) -> "Points":
        """These points, for lazy results that may be computed after the user has changed their arrays."""
        if self._deferred is None:
            self._deferred = self.like(self.scan.with_sources(freeze), lazy=True)
        return self._deferred

    def as_distances(self, matrix: "Points | None" = None) -> "Points":
        """The same rows with infinity allowed, or those of `matrix` with the weights and loads of these."""
        rows = self.scan if matrix is None else matrix.scan
        scan = replace(
            self.scan, points=rows.points, columns=rows.columns, selection=rows.selection, unbounded=True
        )
        return self.like(scan) if matrix is None else self.like(scan, lazy=True, ledger=None, crs=None)

    def reduce(self, summaries: Sequence[Summary[Any]]) -> list[Any]:
        """Read every row once, and return the answer to each summary: the same bits on any scheduler."""
        return self._pass(summaries)

    def map_rows(self, function: Callable[[Block], Any], dtype: Any, width: int | None = None) -> Any:
        """The function's values for all rows, of shape (n,) or (n, width): a Dask array if `lazy`.

        For a shuffled Dask dataframe they are a Dask series or dataframe, which stays with the frame's rows.
        """
        tail = () if width is None else (width,)
        self._warn_if_shuffled()
        if self.shuffled and self.shuffled.map_rows:
            return self.shuffled.map_rows(function, dtype, tail, self.scan.selection)
        if self.lazy:
            return _lazy_rows(_Chunk(self.scan, function, dtype, tail, self._ledger))
        out = np.empty((self.n_rows, *tail), dtype)
        self._pass([_Fill(function, out)], here=True)
        return out

    def write_rows(
        self,
        function: Callable[[Block], Any],
        url: Location,
        dtype: Any,
        summaries: Sequence[Summary[Any]] = (),
    ) -> list[Any]:
        """Write a value for each row to a new Zarr array, and answer the summaries in the same pass."""
        self._warn_if_shuffled()
        with writing(function, absolute(url), dtype, self.scan.rows()) as write:
            return self._pass([write, *summaries])[1:]

    def blocks(self) -> Iterator[Block]:
        """Every block in row order, read by the caller's thread."""
        self._warn_if_shuffled()
        scan = self.scan
        graph = scan.graph()
        n_absent = np.zeros(len(scan.sources), int)
        for part in scan.parts(self.n_rows):
            inputs = _compute_inputs(scan, graph, part) if scan.computed else scan.inputs(part)
            for block in (read := BlockReader(scan, part, inputs)):
                yield block
                advance(block.start + len(block.points), self.n_rows)
            n_absent += read.n_absent
        self._ledger.record(self.n_rows, n_absent.tolist())

    def excerpt(self, start: int, stop: int) -> Excerpt:
        """Some rows of points that are stored, for a task to read. That counts as no pass."""
        return Excerpt(self.scan, start, stop)

    def _warn_if_shuffled(self) -> None:
        if self.shuffled:
            warnings.warn(self.shuffled.advice, stacklevel=4)

    def _pass(self, summaries: Sequence[Summary[Any]], *, here: bool = False) -> list[Any]:
        answers, n_absent = run_pass(self.scan, summaries, here=here)
        self._ledger.record(self.n_rows, n_absent)
        return answers


def _compute_inputs(scan: Scan, graph: dict[Any, Any], part: Rows) -> Any:
    """The inputs of one part, fetched to this process. The task that gathers them joins the `graph`."""
    key = f"weber-inputs-{uuid.uuid4().hex}"
    graph[key] = reading_task(key, lambda bounds, inputs: inputs, scan, part)
    return compute(graph, [key])[0]


@dataclass(frozen=True)
class _Fill:
    """The summary that puts a function's values into `out`, whose first row is row `first` of the points."""

    function: Callable[[Block], Any]
    out: NDArray[Any]
    first: int = 0

    def measure(self, block: Block) -> None:
        # In pieces: the distances from a whole block to a thousand centres would take 500 MB.
        step = max(256, _PIECE_VALUES // prod(self.out.shape[1:]))
        for start in range(block.start, block.start + len(block.points), step):
            piece = block if step >= len(block.points) else slice_block(block, start, start + step)
            self.out[start - self.first :][: len(piece.points)] = self.function(piece)

    def merge(self, left: None, right: None) -> None:
        return None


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
        fill = _Fill(self.function, np.empty((rows.size, *self.tail), self.dtype), rows.start)
        if rows.size:
            for block in (read := BlockReader(self.scan, rows, inputs)):
                fill.measure(block)
            self.ledger.record(rows.size, read.n_absent)
        return fill.out


def rows_here(
    scan: Scan, function: Callable[[Block], Any], dtype: Any, tail: tuple[int, ...]
) -> NDArray[Any]:
    """The values for points that are in memory, computed by the calling thread."""
    rows = scan.rows()
    return _Chunk(scan, function, dtype, tail, Ledger(scan))(rows, scan.inputs(rows))


def _lazy_rows(chunk: _Chunk) -> Any:
    """A Dask array whose tasks read the points when it is computed."""
    import dask.array as da

    scan, dtype, tail = chunk.scan, chunk.dtype, chunk.tail
    name, graph, parts = f"weber-rows-{uuid.uuid4().hex}", scan.graph(), _chunks(scan, dtype, tail)
    for index, rows in enumerate(parts):
        key = (name, index, *(0 for _ in tail))
        graph[key] = reading_task(key, chunk, scan, rows)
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
