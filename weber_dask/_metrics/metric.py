"""What the layers above need of a way to measure distance, and the embeddings that are linear maps."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels, Mask
from .._blocks import Block, block_rows
from .._kernels.compiler import compiled
from .._kernels.near_pairs import fill_table, list_pairs
from .._kernels.pruning import find_nearest_pruned, worth_pruning
from .._kernels.traversal import GRADIENT, add_up, find_nearest, read_only

_PAIRS_AT_ONCE = 1 << 19
_UNWEIGHTED = np.empty(0)

_MOST_REWEIGHTINGS, _MOST_WORK = 30, 3e8


class Pairs(NamedTuple):
    """A sparse table of distances. The pairs of point i are those from `starts[i]` up to `starts[i + 1]`."""

    starts: Indices
    centers: Labels
    distances: Floats

    @classmethod
    def of(cls, table: Any) -> "Pairs":
        """From one of SciPy's compressed sparse rows. Its stored zeros are distances too."""
        if not table.has_sorted_indices:
            table = table.tocsc().tocsr()  # Two counting sorts are quicker than sorting each row.
        return cls(table.indptr.astype(np.int64), table.indices.astype(np.int32, copy=False), table.data)

    @classmethod
    def listed(cls, points: Any, centers: Any, distances: Floats, shape: tuple[int, int]) -> "Pairs":
        """From distinct pairs in any order."""
        from scipy.sparse import coo_array

        return cls.of(coo_array((distances, (points, centers)), shape).tocsr())

    @classmethod
    def joined(cls, parts: Sequence[tuple[Indices, Labels, Floats]]) -> "Pairs":
        """Tables one below the other."""
        starts, centers, distances = zip(cls.empty(0), *parts, strict=True)
        sizes = np.concatenate([[0], *map(np.diff, starts)])
        return cls(np.cumsum(sizes), np.concatenate(centers), np.concatenate(distances))

    @classmethod
    def empty(cls, n_points: int) -> "Pairs":
        return cls(np.zeros(n_points + 1, np.int64), np.empty(0, np.int32), np.empty(0))

    @property
    def points(self) -> Labels:
        """The point of each pair."""
        return np.repeat(np.arange(len(self.starts) - 1, dtype=np.int32), np.diff(self.starts))

    def only(self, kept: Mask) -> "Pairs":
        return Pairs(np.append(0, np.cumsum(kept))[self.starts], self.centers[kept], self.distances[kept])

    def transposed(self, n_centers: int) -> "Pairs":
        """The same pairs, with points and centres trading places."""
        return Pairs.of(self.sparse(n_centers).T.tocsr())

    def sparse(self, n_centers: int) -> Any:
        from scipy.sparse import csr_array

        # With 32-bit starts SciPy does not widen the labels.
        starts = self.starts.astype(np.int32) if self.starts[-1] < 2**31 else self.starts
        return csr_array((self.distances, self.centers, starts), (len(starts) - 1, n_centers))

    def dense(self, n_centers: int) -> Floats:
        """The whole table, with infinity where there is no pair."""
        table = np.full((len(self.starts) - 1, n_centers), np.inf)
        table[self.points, self.centers] = self.distances
        return table


class Addresses(NamedTuple):
    """Of a metric's compiled routines. The last two are for a curved space only."""

    nearest: int
    accumulate: int
    flat_nearest: int = 0
    retract: int = 0


class Metric(ABC):
    """A distance from points to centres, for a given number of columns.

    Kernels work on *embedded* coordinates: columns divided by `scale`, or vectors in space for the sphere.
    Gradients and steps are embedded too. Points and centres are otherwise in the user's coordinates.
    """

    name: str
    crs: str | None = None
    """The reference system that the metric takes its coordinates to be in, if it fixes one."""
    unit_name: str | None = None
    """The unit of its distances, such as "km", if that is known."""
    is_spherical = False
    """Whether embedded places lie on a sphere about the origin."""
    is_discrete = False
    """Whether centres can be only at listed places. Such a metric has no gradients and no `routines`."""
    centers_are_points = True
    """Whether a centre is given as a point is, so that there is a distance from one centre to another."""

    stiffness = 1.0
    """‖F°‖², the square of the greatest slope of the distance."""
    is_round = False
    """Whether the nearest centre is the nearest under ℓ2 in embedded coordinates."""
    asymmetry = 1.0
    """A bound on ρ(−z) / ρ(z); infinite if none is known."""
    unit = 1.0
    """The embedded length of one unit of the paper's μ."""
    call_cost = 100.0
    """The fixed `cost` of one call of a routine."""
    tile_size = 1 << 16
    """How many distances to ask of `table` at once: so few that they stay in the cache."""

    def __init__(self, n_columns: int, scale: Floats | None = None) -> None:
        self.n_columns = n_columns
        self.scale = scale

    @abstractmethod
    def _addresses(self) -> Addresses:
        """Compile the routines, or load them."""

    def _parameters(self) -> tuple[int, Sequence[float] | Floats]:
        """The size of the work space that `slope` needs, and the metric's own numbers."""
        return 0, ()

    @property
    def n_center_columns(self) -> int:
        return self.n_columns

    @property
    def centers_are_numbers(self) -> bool:
        """Whether a centre is the number of a column or of a node, and so has no place on a map."""
        return False

    @property
    def cost(self) -> float:
        """The work of one distance, in nominal nanoseconds. It steers pruning and the search's budget."""
        return 0.025 * (self.n_columns + 1)

    @property
    def slope_cost(self) -> float:
        """The work of adding one point to its centre's sums."""
        return 3 + 0.4 * self.n_columns

    @property
    def estimated_asymmetry(self) -> float:
        """Like `asymmetry`, but finite, and so not always a bound."""
        return self.asymmetry

    @cached_property
    def parameters(self) -> Floats:
        work, own = self._parameters()
        return np.concatenate([[self.stiffness, work], np.asarray(own, dtype=np.float64)])

    @cached_property
    def _linked(self) -> tuple[Indices, Floats]:
        """The table of addresses, and the parameters that it points to, which must live as long."""
        own, parameters = self._addresses(), self.parameters
        slots = own.nearest, own.flat_nearest or own.nearest, own.accumulate, own.retract
        return np.array([*slots, parameters.ctypes.data], dtype=np.int64), parameters

    @property
    def routines(self) -> Indices:
        """The table of addresses that compiled code takes. It is valid while this metric lives."""
        return self._linked[0]

    def __getstate__(self) -> dict[str, Any]:
        # Addresses mean nothing in another process, and the size of the work space depends on the processor.
        return {name: value for name, value in vars(self).items() if name not in ("_linked", "parameters")}

    def check(self) -> None:  # noqa: B027
        """Raise what went wrong in a routine that called back into Python."""

    def rounded(self) -> "Metric":
        """The same distance in an embedding where the unit ball is about round, which suits descent."""
        return self

    def toward_sites(self) -> "Metric":
        """The distance for goods that travel to a site, whichever way the demand is served."""
        return self

    def embed(self, points: Floats, first_row: int = 0) -> Floats:
        """Embedded coordinates, C-contiguous. `first_row` numbers the rows in an error message."""
        return np.ascontiguousarray(points if self.scale is None else points / self.scale, dtype=np.float64)

    def embed_centers(self, centers: Floats) -> Floats:
        """Like `embed`, for centres. They differ from points only where a point is a row of distances."""
        return self.embed(centers)

    def embed_block(self, block: Block) -> Floats:
        """The embedded points of a block, whose skipped rows may get any place."""
        return self.embed(block.points, block.start)

    def restore(self, embedded: Floats) -> Floats:
        """The user's coordinates of embedded ones."""
        return embedded if self.scale is None else embedded * self.scale

    def canonical(self, centers: Floats) -> Floats:
        """The same places as results give them, where a place has more than one set of coordinates."""
        return centers

    def move(self, centers: Floats, steps: Floats) -> Floats:
        """Take embedded steps from centres. A zero step leaves its centre exactly where it is."""
        return centers + self.restore(steps)

    def components(self, centers: Floats, gradient: Floats) -> Floats:
        """An embedded gradient as users read it."""
        return gradient

    def assign(self, points: Floats, centers: Floats) -> tuple[Labels, Floats]:
        """The nearest centre of each point, ties to the lowest index, and its distance. All embedded."""
        n, d = points.shape
        labels, distances = np.empty(n, np.int32), np.empty(n)
        points, centers = read_only(points), read_only(centers)
        if np.isfinite(self.asymmetry) and worth_pruning(n, d, len(centers), self.cost):
            find_nearest_pruned(self.routines, points, centers, self.cost, labels, distances, self.is_round)
        else:
            find_nearest(self.routines, points, centers, labels, distances)
        self.check()
        return labels, distances

    def two_nearest(self, points: Floats, centers: Floats) -> tuple[Labels, Floats, Floats]:
        """Like `assign`, with the distance to the second nearest centre too: infinite if there is none."""
        labels, distances = np.empty(len(points), np.int32), np.empty((2, len(points)))
        find_nearest(self.routines, read_only(points), read_only(centers), labels, distances)
        self.check()
        return labels, distances[0], distances[1]

    def table(self, points: Floats, centers: Floats) -> Floats:
        """The distance from each point to every centre, in either order in memory. All embedded."""
        by_center = np.empty((len(centers), len(points)))
        fill_table(self.routines, read_only(points), read_only(centers), by_center)
        self.check()
        return by_center.T

    def pairs_within(self, points: Floats, centers: Floats, reach: Floats | float) -> Pairs:
        """For each point, the centres that are at most its `reach` away, in rising order. All embedded."""
        negated = np.ascontiguousarray(-points), np.ascontiguousarray(-centers)
        reaches = np.minimum(np.broadcast_to(reach, len(points)), np.finfo(float).max)
        counts, done = np.zeros(len(points), np.int64), 0
        room = np.empty(len(centers) + _PAIRS_AT_ONCE, np.int32), np.empty(len(centers) + _PAIRS_AT_ONCE)
        pieces = [(room[0][:0], room[1][:0])]
        while done < len(points) and len(centers):
            done, size = list_pairs(self.routines, *negated, reaches, done, counts, *room)
            self.check()
            pieces.append((room[0][:size].copy(), room[1][:size].copy()))
        return Pairs(np.append(0, np.cumsum(counts)), *map(np.concatenate, zip(*pieces, strict=True)))

    def sums(
        self,
        points: Floats,
        weights: Floats | None,
        centers: Floats,
        labels: Labels,
        distances: Floats,
        mus: Floats,
        max_cost: float = np.inf,
    ) -> Floats:
        """The table of sums that `_kernels.traversal` describes, for labelled points. All embedded."""
        table = np.zeros((len(centers) + 1, GRADIENT + centers.shape[1]))
        arrays = map(read_only, (points, _UNWEIGHTED if weights is None else weights, centers))
        add_up(self.routines, *arrays, labels, distances, mus, max_cost, table)
        self.check()
        return table

    def nearest(self, points: Floats, centers: Floats) -> tuple[Labels, Floats]:
        """Like `assign`, in the user's coordinates and for any number of points."""
        embedded, size = self.embed_centers(centers), block_rows(self.n_columns)
        labels, distances = np.empty(len(points), np.int32), np.empty(len(points))
        for start in range(0, len(points), size):
            rows = slice(start, start + size)
            labels[rows], distances[rows] = self.assign(self.embed(points[rows], start), embedded)
        return labels, distances


class LinearMetric(Metric):
    """Embeds a point x as A·(x / scale), where A is `transform`, or the identity if that is None."""

    def __init__(self, n_columns: int, scale: Floats | None, transform: Floats | None = None) -> None:
        super().__init__(n_columns, scale)
        self.transform = transform
        if transform is not None:
            self._forward = np.ascontiguousarray(transform.T)
            self._backward = np.ascontiguousarray(np.linalg.inv(transform).T)

    def embed(self, points: Floats, first_row: int = 0) -> Floats:
        scaled = super().embed(points, first_row)
        return scaled if self.transform is None else times(scaled, self._forward)

    def restore(self, embedded: Floats) -> Floats:
        return super().restore(embedded if self.transform is None else times(embedded, self._backward))

    def components(self, centers: Floats, gradient: Floats) -> Floats:
        return gradient if self.transform is None else gradient @ self.transform


def times(rows: Floats, matrix: Floats) -> Floats:
    """The product of rows and a square, C-contiguous matrix."""
    flat = np.ascontiguousarray(rows, dtype=np.float64).reshape(-1, len(matrix))
    out = np.zeros(flat.shape)
    _multiply(read_only(flat), read_only(matrix), out)
    return out.reshape(rows.shape)


@compiled
def _multiply(rows: Floats, matrix: Floats, out: Floats) -> None:
    # BLAS would start threads, and would round a row differently according to its place in the block.
    d = len(matrix)
    for i in range(len(rows)):
        for j in range(d):
            for column in range(d):
                out[i, column] += rows[i, j] * matrix[j, column]


def rounding_transform(slopes: Floats) -> Floats:
    """A triangular A for which the rows of `slopes`·A⁻¹ just fit in a ball of radius 1, and about fill it.

    `slopes` are points of the polar set. Moving that set adds a linear term to the gauge, which bends
    nothing, so the ball may lie anywhere. It is the image of the least ellipsoid around the points, found
    roughly by Titterington's reweighting.
    """
    n, d = slopes.shape
    weights = np.full(n, 1 / n)
    for _ in range(int(np.clip(_MOST_WORK / (n * d * d), 1, _MOST_REWEIGHTINGS))):
        centered = slopes - weights @ slopes
        factor = np.linalg.qr(centered * np.sqrt(weights)[:, None], mode="r")
        squares = np.square(centered @ np.linalg.inv(factor)).sum(axis=1)
        if squares.max() < 1.05 * d:
            break
        weights *= (1 + squares) / (1 + d)
    transform: Floats = factor * np.sign(np.diag(factor))[:, None] * np.sqrt(squares.max())
    return transform


def slopes(metric: Metric, offsets: Floats, mu: float) -> Floats:
    """Π_F°(z / μ) for each embedded row z, or a subgradient if μ = 0."""
    n, d = offsets.shape
    # Each offset is a centre of its own, whose one point lies at the origin.
    distances = metric.assign(-offsets, np.zeros((1, d)))[1]
    labels, mus = np.arange(n, dtype=np.int32), np.full(n, mu, dtype=np.float64)
    return metric.sums(np.zeros((n, d)), None, offsets, labels, distances, mus)[:n, GRADIENT:].copy()
