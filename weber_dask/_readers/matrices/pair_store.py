"""The pairs of a table of distances, kept on disk in the order of their points."""

import tempfile
from functools import cached_property
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, Indices
from ..._errors import InputError
from ..remarks import shown

_PAIR = np.dtype([("point", np.int64), ("site", np.int32), ("distance", np.float64)])
_PAIRS_AT_ONCE = 1 << 20


class PairStore:
    """Pairs are added in any order, and then read back by point. A pair that is absent is unreachable."""

    def __init__(self, name: str, unit_name: str | None = None, *, is_long: bool = False) -> None:
        self.name, self.unit_name, self.is_long = name, unit_name, is_long
        self.points: dict[str, int] = {}
        """The number of each id. It stays empty if rows go by their position."""
        self.sites: dict[str, int] = {}
        self._counts = np.zeros(0, np.int64)
        self._file: IO[bytes] = tempfile.TemporaryFile()  # noqa: SIM115

    def __del__(self) -> None:
        self._file.close()

    def add(self, points: Indices, sites: Indices, distances: Floats) -> None:
        pairs = np.empty(len(points), _PAIR)
        pairs["point"], pairs["site"], pairs["distance"] = points, sites, distances
        pairs = pairs[distances < np.inf]
        self._file.write(pairs.tobytes())
        if (wanted := int(points.max(initial=-1)) + 1) > len(self._counts):
            self._counts = np.pad(self._counts, (0, wanted - len(self._counts)))
        np.add.at(self._counts, pairs["point"], 1)

    def add_rows(self, first: int, table: Floats) -> None:
        """Add the rows of a matrix, of which the first has this number."""
        points, sites = np.indices(table.shape).reshape(2, -1)
        self.add(first + points, sites, table.ravel())

    @property
    def n_points(self) -> int:
        return len(self._counts)

    @cached_property
    def width(self) -> int:
        """The length of a row: one for each site, or less if the rows are as `SparseMatrix` takes them."""
        return min(2 * int(self._counts.max(initial=1)), len(self.sites))

    def rows(self, points: Indices) -> Floats:
        """The rows of these points. The point −1 reaches no site."""
        counts = np.where(points < 0, 0, self._counts[points])
        owners = np.repeat(np.arange(len(points)), counts)
        ranks = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
        starts, stored = self._sorted
        pairs = stored[starts[points][owners] + ranks]
        pairs = pairs[np.lexsort([pairs["site"], owners])]
        self._require_single(pairs)
        rows = np.full((len(points), self.width), np.inf)
        if self.width == len(self.sites):
            rows[owners, pairs["site"]] = pairs["distance"]
        else:
            rows[:, : self.width // 2] = 0
            rows[owners, ranks], rows[owners, self.width // 2 + ranks] = pairs["site"], pairs["distance"]
        return rows

    @cached_property
    def _sorted(self) -> tuple[Indices, NDArray[Any]]:
        """Where each point's pairs start, and the pairs. It is a counting sort, from one file to another."""
        starts = np.cumsum(self._counts) - self._counts
        with tempfile.TemporaryFile() as file:
            stored, free = np.memmap(file, _PAIR, "w+", shape=int(self._counts.sum()) + 1), starts.copy()
        self._file.seek(0)
        while len(pairs := np.frombuffer(self._file.read(_PAIRS_AT_ONCE * _PAIR.itemsize), _PAIR)):
            pairs = pairs[np.argsort(pairs["point"], kind="stable")]
            points, firsts, counts = np.unique(pairs["point"], return_index=True, return_counts=True)
            stored[np.repeat(free[points] - firsts, counts) + np.arange(len(pairs))] = pairs
            free[points] += counts
        self._file.close()
        return starts, stored

    def _require_single(self, pairs: NDArray[Any]) -> None:
        twice = np.flatnonzero((np.diff(pairs["point"]) == 0) & (np.diff(pairs["site"]) == 0))
        if len(twice):
            point, site = (
                list(self.points)[pairs["point"][twice[0]]],
                list(self.sites)[pairs["site"][twice[0]]],
            )
            raise InputError(
                f"{self.name} has more than one distance from {shown(point)} to {shown(site)}.",
                parameter="distances",
            )
