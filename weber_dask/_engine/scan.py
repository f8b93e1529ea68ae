"""Turning rows of the sources into checked blocks, and counting how often they are read."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices, Mask
from .._blocks import Block, block_rows
from .._errors import InputError
from .._phrases import counted
from .checks import BadValueError, check_points, check_weights
from .sources import Rows, Source

_COUNTING = threading.Lock()


@dataclass(frozen=True)
class Scan:
    """The arrays that make up a set of points."""

    points: Source
    weights: Source | None = None
    skipped: Source | None = None
    columns: tuple[str, ...] | None = None
    """The names of the columns that are read."""
    selection: tuple[int, ...] | None = None
    """Which columns of `points` are read, if not all in order."""
    loads: Source | None = None
    unbounded: bool = False
    """Whether the points are rows of distances, which may be infinite."""
    conversions: tuple[Callable[[Floats], Floats], ...] = ()
    """In turn, they take the points that are read to another reference system."""
    keys: Source | None = None
    """The codes of `Block.keys`, with a column for each of `roles`."""
    roles: tuple[str, ...] = ()
    factor: float = 1.0
    """Multiplies the weights and loads."""

    @property
    def sources(self) -> dict[str, Source]:
        """Those that there are, by name. The points come first."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Source)}

    @property
    def n_columns(self) -> int:
        return self.points.shape[1] if self.selection is None else len(self.selection)

    @property
    def block_rows(self) -> int:
        return block_rows(self.points.shape[1])

    @property
    def in_memory(self) -> bool:
        return all(source.in_memory for source in self.sources.values())

    @property
    def computed(self) -> bool:
        return any(source.computed for source in self.sources.values())

    def select(self, column_indices: Sequence[int]) -> "Scan":
        """The scan of some of the columns, in the order given."""
        width = self.points.shape[1]
        selection = tuple((self.selection or range(width))[i] for i in column_indices)
        return replace(
            self,
            selection=None if selection == tuple(range(width)) else selection,
            columns=self.columns and tuple(self.columns[i] for i in column_indices),
        )

    def with_sources(self, change: Callable[[Source], Source]) -> "Scan":
        """The same scan, with a function applied to each of its sources."""
        changed: dict[str, Any] = {name: change(source) for name, source in self.sources.items()}
        return replace(self, **changed)

    def for_tasks(self) -> "Scan":
        """What is sent to workers, which are handed their data as `inputs`."""
        return self.with_sources(lambda source: source.for_tasks())

    def rows(self) -> Rows:
        return self.points.rows(self.block_rows)

    def parts(self, wanted: int) -> list[Rows]:
        """The rows of each task: at most `wanted`, unless the sources' chunks call for more or fewer."""
        grain = max(source.grain for source in self.sources.values())
        span = min(source.span for source in self.sources.values())
        return list(self.rows().cut(min(max(wanted, grain), span), self.block_rows))

    def graph(self) -> dict[Any, Any]:
        """The Dask graph that the sources need, which is empty unless one of them is a Dask array."""
        # Dask arrays that were opened together share one graph, which may be large.
        graphs = {id(own): own for own in (source.graph() for source in self.sources.values())}
        return {key: task for graph in graphs.values() for key, task in graph.items()}

    def inputs(self, rows: Rows) -> list[list[Any]]:
        """For each source, what a task must be handed to read `rows`."""
        return [source.inputs(rows) for source in self.sources.values()]


class BlockReader:
    """Gives one task any block of its rows, best in row order."""

    def __init__(self, scan: Scan, rows: Rows, inputs: Sequence[Sequence[Any]]) -> None:
        self._scan, self._rows = scan, rows
        pairs = zip(scan.sources.items(), inputs, strict=True)
        self._readers = {name: source.open(rows, own) for (name, source), own in pairs}

    @property
    def n_absent(self) -> list[int]:
        """For each source, how many absent chunks have been met."""
        return [reader.n_absent for reader in self._readers.values()]

    def __iter__(self) -> Iterator[Block]:
        return map(self, self._rows.cut(0, self._scan.block_rows))

    def __call__(self, rows: Rows) -> Block:
        scan = self._scan
        arrays = {name: read(rows.start, rows.stop) for name, read in self._readers.items()}
        points = arrays["points"] if scan.selection is None else arrays["points"].take(scan.selection, axis=1)
        for convert in scan.conversions:
            points = convert(_floats(points))
        weights, loads = (_floats(arrays[name]) if name in arrays else None for name in ("weights", "loads"))
        block = Block(rows.start, _floats(points), weights, loads=loads)
        if "keys" in arrays:
            block.keys = keys_by_role(scan.roles, arrays["keys"])
        if "skipped" in arrays and arrays["skipped"].any():
            _blank(block, arrays["skipped"])
        self._check(block)
        if scan.factor != 1:
            block.weights = scan.factor * (np.ones(rows.size) if block.weights is None else block.weights)
            block.loads = None if block.loads is None else scan.factor * block.loads
        return block

    def _check(self, block: Block) -> None:
        """Raise for the earliest row with a bad value, and add what the value's source knows about it."""
        scan = self._scan
        faults = []
        try:
            check_points(block.points, block.start, scan.columns, scan.unbounded)
        except BadValueError as error:
            column = scan.selection[error.column] if scan.selection else error.column
            faults.append((error, scan.points, column))
        amounts = ("sample_weight", scan.weights, block.weights), ("load", scan.loads, block.loads)
        for parameter, source, values in amounts:
            if source is not None and values is not None:
                try:
                    check_weights(values, block.start, parameter)
                except BadValueError as error:
                    faults.append((error, source, 0))
        if faults:
            first, source, column = min(faults, key=lambda fault: fault[0].row)
            message = f"{first} {source.explain(first.row, column)}".strip()
            raise InputError(message, parameter=first.parameter)


def keys_by_role(roles: Sequence[str], codes: NDArray[Any]) -> dict[str, Indices]:
    """`Block.keys`, from an array with a column for each role."""
    return dict(zip(roles, np.ascontiguousarray(codes.T, np.int64), strict=True))


def _blank(block: Block, skipped: Mask) -> None:
    """Put the skipped rows at the origin with no weight or load, so that kernels need not know of them."""
    block.skipped = skipped
    block.points = np.where(skipped[:, None], 0.0, block.points)
    block.weights = np.where(skipped, 0.0, 1.0 if block.weights is None else block.weights)
    if block.loads is not None:
        block.loads = np.where(skipped, 0.0, block.loads)


def _floats(array: NDArray[Any]) -> Floats:
    floats = np.ascontiguousarray(array, dtype=np.float64)
    return floats if floats.flags.aligned else floats.copy()


class Excerpt:
    """The rows from `start` up to `stop`, for a task to read by itself. It gives a pass's blocks, uncut."""

    def __init__(self, scan: Scan, start: int, stop: int) -> None:
        assert not scan.computed
        self.start, self.stop = start, stop
        self._scan, self._tree = scan.for_tasks(), scan.rows()
        self._reach = Rows(max(0, start - scan.block_rows), min(stop + scan.block_rows, self._tree.stop))
        self._inputs = scan.inputs(self._reach)

    def blocks(self) -> Iterator[Block]:
        return map(BlockReader(self._scan, self._reach, self._inputs), self._leaves(self._tree))

    def _leaves(self, rows: Rows) -> Iterator[Rows]:
        if rows.start >= self.stop or rows.stop <= self.start:
            return
        if (halves := rows.halves(self._scan.block_rows)) is None:
            yield rows
        else:
            for half in halves:
                yield from self._leaves(half)


def slice_block(block: Block, start: int, stop: int) -> Block:
    """Those of a block's rows whose numbers are from `start` up to `stop`."""
    own = slice(max(start - block.start, 0), stop - block.start)
    arrays = {name: values[own] for name, values in vars(block).items() if isinstance(values, np.ndarray)}
    keys = {role: codes[own] for role, codes in block.keys.items()}
    return replace(block, start=block.start + own.start, shared={}, keys=keys, **arrays)


def block_values(block: Block, array: str) -> Any:
    """A block's values for one of the arrays of a `Scan`."""
    return np.column_stack(list(block.keys.values())) if array == "keys" else getattr(block, array)


class Ledger:
    """Counts passes, and warns of absent chunks once. Tasks in other processes write to a copy."""

    def __init__(self, scan: Scan, n_passes: int = 0) -> None:
        self._n_rows = scan.points.shape[0]
        self._names = [source.name for source in scan.sources.values()]
        self._n_read = n_passes * self._n_rows
        self._warned = False

    @property
    def n_passes(self) -> int:
        return self._n_read // self._n_rows

    def record(self, n_rows: int, n_absent: Sequence[int]) -> None:
        """Note that some rows were read, and how many absent chunks they had in each source."""
        with _COUNTING:
            self._n_read += n_rows
            if self._warned or not any(n_absent):
                return
            self._warned = True
        for name, count in zip(self._names, n_absent, strict=True):
            if count:
                warnings.warn(absence_notice(name, count, at_least=n_rows < self._n_rows), stacklevel=2)


def absence_notice(name: str, count: int, *, at_least: bool = False) -> str:
    return (
        f"{name} has {'at least ' * at_least}{counted(count, 'absent chunk')}, read as its fill "
        "value. Zarr leaves out a chunk that holds nothing else, but a copy or a write that was cut short "
        "looks the same."
    )
