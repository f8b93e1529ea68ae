"""Rows sorted by a key, so that each group can be read alone; and values put back in the rows' own order.

The input is cut into runs of consecutive rows, and each run is sorted into files of its own. A group's rows
are then one segment of each run. Runs need nothing from one another, so tasks make them side by side.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Indices, Mask
from .._blocks import Block
from .locations import SharedFolder
from .points import Points
from .scan import Scan, block_values, keys_by_role
from .sources import ArrayFiles, MemorySource, SegmentSource, point_files
from .store import usual_chunk_rows
from .tasks import bundle_items, map_tasks

HELD_VALUES = 1 << 22
"""A run has about so many numbers, and a group of no more is read into memory."""


class Run(NamedTuple):
    start: int
    """The number of its first row, which is also that of its files."""
    stop: int
    keys: list[Any]
    """In the order of its files. Skipped rows are left out."""
    counts: Indices
    has_weight: Mask


class RunFiles:
    """The files of the runs of some points. It holds none of their values."""

    def __init__(self, points: Points, folder: str) -> None:
        self._roles, self._columns, self._unbounded = points.scan.roles, points.columns, points.are_distances
        self._crs, self._key_texts = points.crs, points.key_texts
        self.arrays = point_files(
            folder, points.n_columns, len(self._roles), weights=points.weighted, loads=points.has_loads
        )
        self.rows = ArrayFiles(folder, "rows", "<i4")
        """For each sorted row, its number within the run."""
        self.most_rows = max(1, HELD_VALUES // (points.n_columns + len(self._roles) + 3))

    def write(self, folder: SharedFolder, blocks: Sequence[Block], places: Indices, keys: list[Any]) -> Run:
        """Sort consecutive blocks by their rows' `places` among the keys."""
        skipped = [np.zeros(len(own.points), bool) if own.skipped is None else own.skipped for own in blocks]
        rows = np.flatnonzero(~np.concatenate(skipped))
        rows = rows[np.argsort(places[rows].astype(np.uint16), kind="stable")]
        start, places, weights = blocks[0].start, places[rows], None
        self.rows.write(folder, start, rows)
        for files in self.arrays:
            values = np.concatenate([block_values(block, files.array) for block in blocks]).take(rows, axis=0)
            files.write(folder, start, values)
            weights = values if files.array == "weights" else weights
        counts = np.bincount(places, minlength=len(keys))
        met, has_weight = np.flatnonzero(counts), np.bincount(places, weights, len(keys)) > 0
        stop = blocks[-1].start + len(blocks[-1].points)
        return Run(start, stop, [keys[place] for place in met], counts[met], has_weight[met])

    def block(self, start: int, values: dict[str, NDArray[Any]]) -> Block:
        keys = keys_by_role(self._roles, values["keys"]) if self._roles else {}
        return Block(start, values["points"], values.get("weights"), loads=values.get("loads"), keys=keys)

    def points(self, sources: dict[str, Any]) -> Points:
        scan = Scan(**sources, columns=self._columns, unbounded=self._unbounded, roles=self._roles)
        return Points(scan, lazy=False, crs=self._crs, key_texts=self._key_texts)


class SortedRows:
    """Where the rows of some groups lie: for each run and group, where the segment starts, and its size."""

    def __init__(self, files: RunFiles, runs: Sequence[Run], keys: Sequence[Any]) -> None:
        self.files, self.runs = files, np.array([(run.start, run.stop) for run in runs])
        self._starts, self._sizes = np.zeros((2, len(runs), len(keys)), np.int32)
        self.has_weight = np.zeros(len(keys), bool)
        numbers = {key: number for number, key in enumerate(keys)}
        for place, run in enumerate(runs):
            groups = [numbers[key] for key in run.keys]
            self._starts[place, groups] = np.cumsum(run.counts) - run.counts
            self._sizes[place, groups] = run.counts
            self.has_weight[groups] |= run.has_weight
        self.counts: Indices = self._sizes.sum(axis=0, dtype=np.int64)
        self._earlier = np.zeros(len(keys), np.int64)
        """For each group, its rows in the runs before these."""

    def of_groups(self, groups: Sequence[int]) -> "SortedRows":
        """Some of the groups, numbered from 0."""
        other = copy(self)
        other._starts, other._sizes = self._starts[:, groups], self._sizes[:, groups]
        other.counts, other.has_weight = self.counts[groups], self.has_weight[groups]
        other._earlier = self._earlier[groups]
        return other

    def in_parts(self, *, here: bool) -> list["SortedRows"]:
        """Consecutive runs that are worth a task each."""
        parts, earlier, sizes = [], self._earlier, np.diff(self.runs).ravel().tolist()
        for runs in bundle_items(range(len(sizes)), sizes, self.files.most_rows, here=here):
            parts.append(part := copy(self))
            part.runs, part._starts, part._sizes = self.runs[runs], self._starts[runs], self._sizes[runs]
            part._earlier, earlier = earlier, earlier + part._sizes.sum(axis=0)
        return parts

    def each_group(self) -> Iterator[Points]:
        """The points of each group. Neighbours that fit in memory together share their reads."""
        for groups in self.batches(len(self.counts)):
            own = self.of_groups(groups)
            yield from own._in_memory() if own.counts[0] <= self.files.most_rows else [own._on_disk()]

    def batches(self, most_groups: int) -> list[list[int]]:
        """The groups in order, in batches that fit in memory. A group that does not is alone."""
        batches: list[list[int]] = []
        held = 0
        for group, count in enumerate(self.counts.tolist()):
            if not batches or held + count > self.files.most_rows or len(batches[-1]) == most_groups:
                batches.append([])
                held = 0
            batches[-1].append(group)
            held += count
        return batches

    def each_run(self) -> Iterator[tuple[int, int, Iterator[tuple[int, Block, Indices]]]]:
        """Each run's bounds, and its groups: each with a block, numbered as in the group, and its rows."""

        def segments(place: int, earlier: Indices) -> Iterator[tuple[int, Block, Indices]]:
            for group, values in self._segments(place, self.files.rows):
                yield group, self.files.block(int(earlier[group]), values), values["rows"]

        earlier = self._earlier
        for place, (start, stop) in enumerate(self.runs.tolist()):
            yield start, stop, segments(place, earlier)
            earlier = earlier + self._sizes[place]

    def _segments(self, place: int, *more: ArrayFiles) -> Iterator[tuple[int, dict[str, NDArray[Any]]]]:
        """The values of each group that has rows in one run, from one read of each file."""
        if not len(groups := np.flatnonzero(self._sizes[place])):
            return
        starts = self._starts[place, groups].astype(np.int64)
        stops, low = starts + self._sizes[place, groups], starts.min()
        arrays = {
            own.array: own.read(self.runs[place, 0], low, stops.max()) for own in (*self.files.arrays, *more)
        }
        for group, start, stop in zip(groups.tolist(), starts - low, stops - low, strict=True):
            yield group, {name: values[start:stop] for name, values in arrays.items()}

    def _in_memory(self) -> Iterator[Points]:
        found: list[list[dict[str, NDArray[Any]]]] = [[] for _ in self.counts]
        for place in range(len(self.runs)):
            for group, values in self._segments(place):
                found[group].append(values)
        for own in found:
            arrays = {name: np.concatenate([values[name] for values in own]) for name in own[0]}
            yield self.files.points({name: MemorySource(values) for name, values in arrays.items()})

    def _on_disk(self) -> Points:
        starts, sizes = self._starts[:, 0], self._sizes[:, 0]
        segments = np.column_stack([self.runs[:, 0], starts, starts + sizes])[sizes > 0]
        arrays = self.files.arrays
        chunk_rows = usual_chunk_rows(*arrays[0].tail)
        return self.files.points({own.array: SegmentSource(own, segments, chunk_rows) for own in arrays})


class RowValues(NamedTuple):
    """A value for each row, in the rows' own order, with a file for each run."""

    files: ArrayFiles
    edges: Indices
    here: bool
    """Whether the files are for this process alone to read."""

    def between(self, start: int, stop: int) -> NDArray[Any]:
        first, last = np.searchsorted(self.edges, [start, stop - 1], "right") - 1
        return np.concatenate(
            [
                self.files.read(top, max(start, top) - top, min(stop, end) - top)
                for top, end in pairwise(self.edges[first : last + 2].tolist())
            ]
        )

    def at(self, rows: Indices) -> NDArray[Any]:
        """The values of a sample of rows."""
        order, values = np.argsort(rows), np.empty(len(rows), self.files.dtype)
        by_run = [own for own in np.split(rows[order], np.searchsorted(rows[order], self.edges)) if len(own)]
        if by_run:
            here = self.here or len(by_run) == 1
            tasks = bundle_items(by_run, [1] * len(by_run), 4, here=here)
            values[order] = np.concatenate(list(map_tasks(self._take, tasks, len(tasks), here=here)))
        return values

    def _take(self, by_run: Sequence[Indices]) -> NDArray[Any]:
        return np.concatenate([self.between(own[0], own[-1] + 1)[own - own[0]] for own in by_run])
