"""A set of centres under a metric: who is served by which, and from how far."""

from collections.abc import Callable, Hashable
from copy import copy
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Indices, Labels, Mask
from .._blocks import Block
from .._metrics.metric import Metric

T = TypeVar("T")


ROW = np.dtype(
    [("label", np.int32), ("served", np.bool_), ("distance", np.float64), ("cover_distance", np.float64)]
)
"""What a `RecordedAssignment` keeps for a row. One of zeros has no centre."""
PART = np.dtype([("row", np.int64), ("label", np.int32), ("share", np.float64), ("distance", np.float64)])
"""One centre's part of a shared row."""


def weights_of(block: Block, rows: Indices | None = None) -> Floats:
    """The weights of all the block's rows, or of some, even if it is unweighted."""
    if block.weights is None:
        return np.ones(len(block.points if rows is None else rows))
    return block.weights if rows is None else block.weights[rows]


def shared_work(block: Block, kind: Hashable, owner: object, work: Callable[[], T]) -> T:
    """Do some work on a block once for all summaries.

    Only the latest owner's is kept, so many assignments in a pass need no more memory than one.
    """
    if block.shared.get(kind, (None, None))[0] is not owner:
        block.shared[kind] = owner, work()
    answer: T = block.shared[kind][1]
    return answer


def embedded_points(metric: Metric, block: Block) -> Floats:
    """The block's points as the metric's kernels take them, worked out once for all summaries."""
    if metric not in block.shared:
        block.shared[metric] = metric.embed_block(block)
    points: Floats = block.shared[metric]
    return points


def tiles(metric: Metric, n_points: int, n_centers: int) -> list[slice]:
    """Runs of rows whose distances to all the centres are few enough to hold."""
    size = max(metric.tile_size // max(n_centers, 1), 64)
    return [slice(start, start + size) for start in range(0, n_points, size)]


def ranked_distances(metric: Metric, points: Floats, centers: Floats, rank: int) -> Floats:
    """From each point to its `rank`-th nearest centre: infinite if there are fewer. All embedded."""
    if rank > len(centers):
        return np.full(len(points), np.inf)
    if rank <= 2:
        return (metric.assign if rank == 1 else metric.two_nearest)(points, centers)[-1]
    distances = np.empty(len(points))
    for rows in tiles(metric, len(points), len(centers)):
        distances[rows] = np.partition(metric.table(points[rows], centers), rank - 1, axis=1)[:, rank - 1]
    return distances


class Served(NamedTuple):
    """Who serves a block's rows: an entry for each row, and further ones for rows that centres share."""

    labels: Labels
    distances: Floats
    weights: Floats | None
    """None if every entry weighs 1."""
    loads: Floats | None
    """None if they are the weights."""
    unserved: Mask
    """Outliers. Their label and distance are those of the nearest centre."""
    rows: Indices | None = None
    """Each entry's row in the block. None if entry i is row i."""


class Assignment:
    """Centres, and the rule that gives each point one: the nearest, unless it is an outlier.

    Centres are in the user's coordinates. A subclass with another rule overrides `assign` and `served`.
    """

    is_nearest = True
    """Whether the rule is this class's own, which the compiled sums assume."""

    def __init__(
        self, metric: Metric, centers: Floats, outlier_distance: float | None = None, backup: int = 1
    ) -> None:
        """A point is within a distance only if `backup` centres are."""
        self.metric, self.backup = metric, backup
        self.centers = centers
        self.embedded_centers = metric.embed_centers(centers)
        self.max_cost = np.inf if outlier_distance is None else float(outlier_distance)

    @property
    def allocation(self) -> dict[str, NDArray[Any]]:
        """The arrays that the rule needs besides the centres. `Formulation.assignment` takes them back."""
        return {}

    @cached_property
    def prices(self) -> Floats:
        """For each centre, what one more unit of room would save, in the objective's units."""
        return np.zeros(len(self.centers))

    @property
    def flows(self) -> tuple[Indices, Indices, Floats]:
        """The row, the centre and the share of each part of the points that centres share."""
        return np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)

    @property
    def has_lanes(self) -> bool:
        """Whether some pairs have costs of their own."""
        return False

    @property
    def follows_places(self) -> bool:
        """Whether a point's place tells its centre, but for exceptions, so that centres have territories."""
        return True

    @property
    def _reach(self) -> float:
        """A point with no way to any centre belongs to none, even with no outlier distance."""
        return min(self.max_cost, float(np.finfo(float).max))

    def for_new_points(self) -> "Assignment":
        """The rule without whatever it knows of particular rows."""
        return self

    def for_sample(self, rows: Indices) -> "Assignment":
        """The rule for one block that holds these rows alone. It may overlook exceptions to the rule."""
        return self.for_new_points()

    def assign(self, block: Block) -> tuple[Labels, Floats]:
        """Each row's nearest centre and its true distance. The arrays are shared: do not change them."""
        points = embedded_points(self.metric, block)
        return shared_work(
            block, Assignment, self, partial(self.metric.assign, points, self.embedded_centers)
        )

    def cover_distances(self, block: Block) -> Floats:
        """The distance within which each row is covered: that of its own centre, or of its last backup."""
        if self.backup == 1:
            return self.assign(block)[1]
        arguments = self.metric, embedded_points(self.metric, block), self.embedded_centers, self.backup
        return shared_work(block, ranked_distances, self, partial(ranked_distances, *arguments))

    def served(self, block: Block) -> Served:
        labels, distances = self.assign(block)
        return Served(labels, distances, block.weights, block.loads, distances > self._reach)

    def unit_costs(self, block: Block) -> Floats:
        """For each entry of `served`, what a unit of its weight pays: its distance, or its lane."""
        return self.served(block).distances

    def label(self, block: Block) -> Labels:
        """Each row's nearest centre, or −1 for a skipped row or an outlier."""
        labels, distances = self.assign(block)
        if self.max_cost < np.inf or self.metric.is_discrete:
            labels = np.where(distances > self._reach, -1, labels)
        return labels if block.skipped is None else np.where(block.skipped, -1, labels)

    def distances(self, block: Block) -> Floats:
        """The distance from each row to every centre; NaN for a skipped row."""
        table = self.metric.table(embedded_points(self.metric, block), self.embedded_centers)
        if block.skipped is not None:
            table[block.skipped] = np.nan
        return table


class Records(Protocol):
    """A `ROW` for each row."""

    def between(self, start: int, stop: int) -> np.ndarray: ...

    def at(self, rows: Indices) -> np.ndarray: ...


class RecordedAssignment(Assignment):
    """It follows no rule of its own: each row's centre was worked out before, into files."""

    is_nearest = False

    def __init__(
        self,
        metric: Metric,
        centers: Floats,
        outlier_distance: float | None,
        backup: int,
        records: Records,
        parts: np.ndarray,
        prices: Floats,
    ) -> None:
        """`parts` are sorted by row."""
        super().__init__(metric, centers, outlier_distance, backup)
        self._records, self._parts, self.prices = records, parts, prices
        self._sampled: np.ndarray | None = None

    @property
    def flows(self) -> tuple[Indices, Indices, Floats]:
        return self._parts["row"].copy(), self._parts["label"].astype(np.int64), self._parts["share"].copy()

    def for_sample(self, rows: Indices) -> "RecordedAssignment":
        other = copy(self)
        other._sampled, other._parts = self._records.at(rows), self._parts[:0]
        return other

    def assign(self, block: Block) -> tuple[Labels, Floats]:
        rows = self._rows(block)
        return rows["label"].copy(), rows["distance"].copy()

    def cover_distances(self, block: Block) -> Floats:
        return self._rows(block)["cover_distance"].copy()

    def label(self, block: Block) -> Labels:
        rows = self._rows(block)
        return np.where(rows["served"], rows["label"], -1)

    def served(self, block: Block) -> Served:
        rows, n = self._rows(block), len(block.points)
        parts = self._parts[slice(*np.searchsorted(self._parts["row"], [block.start, block.start + n]))]
        whole = np.setdiff1d(np.arange(n), parts["row"] - block.start) if len(parts) else np.arange(n)
        entries = np.append(whole, parts["row"] - block.start)
        shares = np.append(np.ones(len(whole)), parts["share"])
        return Served(
            np.append(rows["label"][whole], parts["label"].clip(0)),
            np.append(rows["distance"][whole], parts["distance"]),
            shares if block.weights is None else shares * block.weights[entries],
            None if block.loads is None else shares * block.loads[entries],
            np.append(~rows["served"][whole], parts["label"] < 0),
            entries,
        )

    def of_rows(self, numbers: Indices) -> tuple[Labels, Floats]:
        """The labels and distances of some rows."""
        rows = self._records.at(numbers)
        return np.where(rows["served"], rows["label"], -1), np.array(rows["distance"])

    def _rows(self, block: Block) -> np.ndarray:
        if self._sampled is not None:
            return self._sampled
        read = partial(self._records.between, block.start, block.start + len(block.points))
        return shared_work(block, RecordedAssignment, self, read)
