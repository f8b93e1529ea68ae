"""Distances that the user has worked out: a point is a row of a matrix, and a centre is a column's number."""

import copy
from typing import Self

import numpy as np

from .._arrays import Floats, Indices, Labels
from .._errors import InputError, option
from .._kernels.near_pairs import pick_two_least, pick_within
from .._kernels.traversal import read_only
from .._phrases import first_few
from .discrete import DiscreteMetric
from .metric import Pairs

_ENTRIES_AT_ONCE = 1 << 20


class Matrix(DiscreteMetric):
    """A row has its distance to every site, and then any `map_columns`: coordinates, which only maps use."""

    name = "precomputed"
    centers_are_points = False
    map_crs: str | None = None
    doubtful: tuple[str, ...] = ()
    _factor = 1.0

    def __init__(
        self, n_columns: int, scale: Floats | None = None, n_sites: int = 0, map_columns: tuple[str, ...] = ()
    ) -> None:
        super().__init__(n_columns, scale)
        self.n_sites, self.map_columns = n_sites or n_columns, map_columns

    @property
    def n_center_columns(self) -> int:
        return 1

    @property
    def title(self) -> str:
        return option("distances") if self.site_names else option("metric", self.name)

    def times(self, factor: float) -> Self:
        """The same matrix with every distance multiplied."""
        metric = copy.copy(self)
        metric._factor = factor
        return metric

    def all_sites(self) -> Floats:
        return np.arange(self.n_sites, dtype=np.float64)[:, None]

    def require_sure_sites(self) -> None:
        """Before any column may open as a site, refuse a table in which some may describe the points."""
        if self.doubtful:
            raise InputError(
                f"In the table of distances, {first_few(self.doubtful, 5, repr)} may describe the points, "
                f"and be no site. List the sites in {option('candidates')}, or take such columns out.",
                parameter="candidates",
            )

    def embed(self, points: Floats, first_row: int = 0) -> Floats:
        points = points[:, : self.n_columns - len(self.map_columns)]
        if points.size and points.min() < 0:
            row, column = np.argwhere(points < 0)[0]
            raise InputError(
                f"Negative values in data: row {first_row + row} has the distance {points[row, column]:g} "
                f"in column {column} (both count from 0). Use infinity for a site that cannot be reached."
            )
        return super().embed(points if self._factor == 1 else self._multiplied(points))

    def _multiplied(self, points: Floats) -> Floats:
        return points * self._factor

    def map_places(self, points: Floats) -> Floats:
        """The coordinates of rows: none if there are no `map_columns`, and infinite if a row lacks them."""
        return points[:, self.n_columns - len(self.map_columns) :]

    def embed_centers(self, centers: Floats) -> Floats:
        known = (centers >= 0) & (centers < self.n_sites) & (centers == np.floor(centers))
        if not known.all():
            raise InputError(
                f"{centers[~known][0]:g} is no column of the matrix: they go from 0 to {self.n_sites - 1}."
            )
        return np.ascontiguousarray(centers, dtype=np.float64)

    def two_nearest(self, points: Floats, centers: Floats) -> tuple[Labels, Floats, Floats]:
        n, step = len(points), _ENTRIES_AT_ONCE // max(len(centers), 1) + 1
        found = np.empty(n, np.int32), np.empty(n), np.empty(n)
        for rows in (slice(start, start + step) for start in range(0, n, step)):
            pick_two_least(tuple(self.pairs_within(points[rows], centers, np.inf)), *(a[rows] for a in found))
        return found

    def table(self, points: Floats, centers: Floats) -> Floats:
        return points.take(_columns(centers), axis=1)

    def pairs_within(self, points: Floats, centers: Floats, reach: Floats | float) -> Pairs:
        room = len(points) * len(centers) + 1
        starts = np.zeros(len(points) + 1, np.int64)
        labels = np.empty(room, np.int32)
        distances = np.empty(room)
        reaches = np.full(len(points), reach, dtype=np.float64)
        pick_within(read_only(points), _columns(centers), reaches, (starts, labels, distances))
        return Pairs(starts, labels[: starts[-1]].copy(), distances[: starts[-1]].copy())


class SparseMatrix(Matrix):
    """A row lists only the sites that it reaches: first their numbers, and then as many distances.

    All rows have the length of the longest, and are filled up with infinite distances.
    """

    def _multiplied(self, points: Floats) -> Floats:
        return points * np.repeat([1.0, self._factor], points.shape[1] // 2)

    def table(self, points: Floats, centers: Floats) -> Floats:
        return self.pairs_within(points, centers, np.inf).dense(len(centers))

    def pairs_within(self, points: Floats, centers: Floats, reach: Floats | float) -> Pairs:
        sites, distances = np.hsplit(points, 2)
        kept = (distances <= np.reshape(reach, (-1, 1))) & (distances < np.inf)
        starts = np.append(0, np.cumsum(kept.sum(axis=1)))
        table = Pairs(starts, sites[kept].astype(np.int32), distances[kept]).sparse(self.n_sites)
        return Pairs.of(table[:, _columns(centers)])


def _columns(centers: Floats) -> Indices:
    return centers[:, 0].astype(np.int64)
