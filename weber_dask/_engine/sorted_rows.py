"""Points rewritten group by group into one file, so that each group can be read alone."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._arrays import Floats, Indices, Labels
from .._blocks import Block
from .inputs import as_points
from .points import Points

_HELD_VALUES = 1 << 22
"""So many numbers are gathered before they are written, and a group of no more is read into memory."""


class SortedRows:
    """A record for each row that was not skipped: its coordinates, keys, weight, load and number."""

    def __init__(self, points: Points, codes: Labels, n_groups: int, path: Path) -> None:
        """`codes` has each row's group. It reads the points once."""
        self._like, self._path, self._width = points, path, points.n_columns + len(points.scan.roles) + 3
        sizes = sum(
            np.bincount(codes[at : at + _HELD_VALUES], minlength=n_groups)
            for at in range(0, len(codes), _HELD_VALUES)
        )
        self._starts = np.cumsum(sizes) - sizes
        self.counts: Indices = np.zeros(n_groups, np.int64)
        self.weights: Floats = np.zeros(n_groups)
        with path.open("wb") as file:
            held: list[Floats] = []
            for block in points.blocks():
                held.append(_records(block))
                if (
                    sum(part.size for part in held) >= _HELD_VALUES
                    or block.start + len(block.points) == points.n_rows
                ):
                    self._write(file.fileno(), np.concatenate(held), codes)
                    held = []

    def points(self, group: int) -> Points:
        records, like = self._records(group), self._like
        points = as_points(
            records[:, : like.n_columns],
            records[:, -3] if like.weighted else None,
            records[:, -2] if like.has_loads else None,
        )
        keys = as_points(records[:, like.n_columns : -3]).scan.points if like.scan.roles else None
        scan = replace(
            points.scan, columns=like.columns, unbounded=like.are_distances, keys=keys, roles=like.scan.roles
        )
        return Points(scan, lazy=False, crs=like.crs, key_texts=like.key_texts)

    def numbers(self, group: int, rows: slice | Indices) -> Indices:
        """For some of a group's rows, their numbers among all the rows."""
        return self._records(group, whole=False)[rows, -1].astype(np.int64)

    def _records(self, group: int, *, whole: bool = True) -> Floats:
        shape, offset = (int(self.counts[group]), self._width), 8 * self._width * int(self._starts[group])
        if whole and shape[0] * shape[1] <= _HELD_VALUES:
            return np.fromfile(self._path, count=shape[0] * shape[1], offset=offset).reshape(shape)
        return np.memmap(self._path, np.float64, "r", offset, shape)

    def _write(self, descriptor: int, records: Floats, codes: Labels) -> None:
        own = codes[records[:, -1].astype(np.int64)]
        self.weights += np.bincount(own, records[:, -3], len(self.counts))
        counts = np.bincount(own, minlength=len(self.counts))
        runs = np.split(records[np.argsort(own, kind="stable")], np.cumsum(counts)[:-1])
        for group in np.flatnonzero(counts):
            os.lseek(descriptor, 8 * self._width * int(self._starts[group] + self.counts[group]), os.SEEK_SET)
            unwritten = runs[group].data.cast("B")
            while unwritten:
                unwritten = unwritten[os.write(descriptor, unwritten) :]
        self.counts += counts


def _records(block: Block) -> Floats:
    n = len(block.points)
    weights = np.ones(n) if block.weights is None else block.weights
    loads = weights if block.loads is None else block.loads
    records = np.column_stack(
        [block.points, *block.keys.values(), weights, loads, block.start + np.arange(n)]
    )
    return records if block.skipped is None else records[~block.skipped]
