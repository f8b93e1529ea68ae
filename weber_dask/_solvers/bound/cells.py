"""Demand as points or as small cells that stand for many, and the space in which free sites are sought."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._blocks import Block
from ..._kernels.lower_bound import DEPTH, tabulate
from ..._metrics.metric import Metric, times
from ..._summaries.assignment import embedded_points
from ..._summaries.bounds import CellSums, CellTree

_SUM_ROUNDING = 1e-11  # Bounds the relative rounding error of a running sum over a block's rows.


@dataclass(frozen=True, eq=False)
class Cells:
    """A cell is one point, or points that lie close together and share a multiplier."""

    points: Floats
    """Embedded: the weighted mean."""
    weights: Floats
    """Positive."""
    ratios: Floats
    """The least load per unit of weight of any point in the cell."""
    radii: Floats
    """No point's distance to a site differs from the mean's by more."""
    blurs: Floats
    """With this blur, the mean gives any site at least as much as the points do."""
    error: float = 0.0
    """How far rounding may have moved the means, on average."""

    @classmethod
    def of_points(cls, points: Floats, weights: Floats, loads: Floats | None = None) -> Self:
        ratios = np.ones(len(weights)) if loads is None else loads / weights
        return cls(points, np.array(weights), ratios, np.zeros(len(weights)), np.zeros(len(weights)))

    @classmethod
    def of_sums(cls, tree: CellTree, found: CellSums, steepest: float) -> Self:
        """The cells that have weight, under a distance whose slope is at most `steepest`."""
        filled, d = found.sums[:, 0] > 0, tree.origins.shape[1]
        sums, least = found.sums[filled], found.least[filled]
        weights, low, high = sums[:, 0].copy(), least[:, 1 : 1 + d], -least[:, 1 + d :]
        means, spread = sums[:, 1 : 1 + d] / weights[:, None], np.zeros((len(sums), d, d))
        spread[:, *np.tril_indices(d)] = sums[:, 1 + d :] / weights[:, None]
        errors = _SUM_ROUNDING * np.linalg.norm(np.maximum(-low, high), axis=1)
        variances = np.linalg.eigvalsh(spread - means[:, :, None] * means[:, None, :])[:, -1]
        radii = np.linalg.norm(np.maximum(means - low, high - means), axis=1) + errors
        variances = np.minimum(variances + 4 * errors**2 / _SUM_ROUNDING, radii**2)
        blurs = radii + variances / np.maximum(radii, 1e-300)
        error = steepest * float(np.average(errors, weights=weights))
        places = tree.origins[filled] + means
        return cls(places, weights, least[:, 0].copy(), steepest * radii, steepest * blurs, error)

    def __len__(self) -> int:
        return len(self.weights)


def grow_tree(points: Floats, sensitivities: Floats, n_cells: int) -> CellTree:
    """A tree in which a sample fills about `n_cells` cells.

    A cell weakens the bound by about its width squared times the sum of its points' `sensitivities`, so the
    cells with the greatest product are cut first. The empty parts of a node share one cell.
    """
    d = points.shape[1]
    low, high = points.min(axis=0), points.max(axis=0)
    # The margin keeps the few points that lie beyond the sample out of its cells.
    width = 3 * float((high - low).max()) or 1.0
    corner = (low + high) / 2 - 0.45 * width
    steps = ((points - corner) * (2.0**DEPTH / width)).astype(np.int64).clip(0, 2**DEPTH - 1)
    # Cubes are numbered as they are made. `owners` has each point's, and `first` each cut cube's first part.
    owners, depths, first = np.zeros(len(points), np.int64), np.zeros(1, np.int64), np.full(1, -1)
    cut = np.zeros(1, np.int64)
    while len(cut):
        first[cut] = len(depths) + 2**d * np.arange(len(cut))
        moved = np.flatnonzero(first[owners] >= 0)
        halves = steps[moved] >> (DEPTH - 1 - depths[owners[moved], None]) & 1
        owners[moved] = first[owners[moved]] + (halves << np.arange(d)).sum(axis=1)
        depths = np.append(depths, np.repeat(depths[cut] + 1, 2**d))
        first = np.append(first, np.full(2**d * len(cut), -1))
        losses = np.bincount(owners, sensitivities, len(depths)) * 0.25**depths
        room = n_cells - np.count_nonzero(losses) - np.count_nonzero(first >= 0) // 2
        losses[depths == DEPTH] = 0.0
        cut = np.flatnonzero(losses > losses.max() / 2)[: max(room // 3, 0)]
    return CellTree(corner, width, *_linked(first, owners, points))


def _linked(first: Indices, owners: Indices, points: Floats) -> tuple[Labels, Floats]:
    """The table of children, and the origins, for the cubes of `grow_tree`."""
    n_parts, nodes = 2 ** points.shape[1], np.flatnonzero(first >= 0)
    filled, members = np.unique(owners, return_index=True)
    parts = first[nodes, None] + np.arange(n_parts)
    codes = np.zeros(len(first), np.int32)
    codes[parts] = (-1 - len(filled) - np.arange(len(nodes)))[:, None]
    codes[filled], codes[nodes] = -1 - np.arange(len(filled)), np.arange(len(nodes))
    # A point of the sample serves as an origin. A node takes one from its parts, which were made after it.
    examples = np.full(len(first), -1)
    examples[filled] = members
    while (examples[nodes] < 0).any():
        examples[nodes] = examples[parts].max(axis=1)
    return codes[parts], points[np.append(members, examples[nodes])]


class BoxSpace:
    """Distances as convex functions in a few dimensions: those of the metric's embedding.

    A sphere is turned so that `middle` is a pole, which keeps boxes there thin.
    """

    def __init__(self, metric: Metric, middle: Floats) -> None:
        self.metric, self.sphere, self.frame = metric.rounded(), 0.0, None
        if metric.is_spherical:
            pole = self.metric.embed(middle[None])
            self.sphere, self.frame = float(np.linalg.norm(pole)), np.linalg.svd(pole)[2].T.copy()
        self.dimension = self.embed(middle[None]).shape[1]

    def embed(self, points: Floats) -> Floats:
        return self._turned(self.metric.embed(points))

    def embed_block(self, block: Block) -> Floats:
        return self._turned(embedded_points(self.metric, block))

    def _turned(self, embedded: Floats) -> Floats:
        return embedded if self.frame is None else times(embedded, self.frame)

    def restore(self, places: Floats) -> Floats:
        return self.metric.restore(places if self.frame is None else times(places, self.frame.T.copy()))

    def retract(self, places: Floats) -> Floats:
        """The nearest places on the sphere, if there is one."""
        if not self.sphere:
            return places
        return places * (self.sphere / np.maximum(np.linalg.norm(places, axis=1, keepdims=True), 1e-100))

    def table(self, points: Floats, places: Floats) -> Floats:
        """Distances, with a row for each place. On a sphere they fall a little short of the arcs."""
        table = np.empty((len(places), len(points)))
        tabulate(self.metric.routines, self.sphere, np.array(points), np.array(places), table)
        self.metric.check()
        return table

    def lengths(self, offsets: Floats) -> Floats:
        return self.table(-offsets, np.zeros((1, self.dimension)))[0]

    @cached_property
    def steepest(self) -> float:
        """A bound on the slope of the distance. On a sphere it is of the chord."""
        if np.isfinite(self.metric.asymmetry):
            return float(np.sqrt(self.metric.stiffness))
        # A user's gauge only estimates its stiffness. But no slope along an axis exceeds a step's length.
        axes = np.eye(self.dimension)
        return float(np.linalg.norm(np.maximum(self.lengths(axes), self.lengths(-axes))))

    def stretch(self, lengths: Floats) -> Floats:
        """How much faster than the chord the distance can grow, up to these lengths. 1 but on a sphere."""
        x = np.square(lengths / (2 * self.sphere)) if self.sphere else np.zeros(len(lengths))
        return 1 + x * (1 / 2 + x * (3 / 8 + x * (5 / 16)))

    @cached_property
    def extent(self) -> float:
        """No coordinate of an offset of length 1 exceeds this.

        It is 1 over a bound from below on the length of the points on the surface of the cube [−1, 1]ᵈ. The
        faces are cut into patches until the bound of `search_boxes` is within a factor of 2 on each.
        """
        d, least = self.dimension, np.inf
        if self.sphere:
            return 1.0
        signs = np.array(list(itertools.product((-1.0, 1.0), repeat=d)))
        for axis in range(d):
            middles, corners = np.outer([-1.0, 1.0], np.eye(d)[axis]), signs[signs[:, axis] > 0]
            corners[:, axis] = 0.0
            while len(middles):
                lengths = self.lengths(middles)
                floors = 2 * lengths - np.max([self.lengths(middles + corner) for corner in corners], axis=0)
                settled = floors >= lengths / 2
                least, corners = min(least, floors[settled].min(initial=np.inf)), corners / 2
                middles = (middles[~settled, None] + corners).reshape(-1, d)
        return 1 / least

    def magnitude(self, points: Floats) -> float:
        """The size of the numbers that are rounded on the way to these embedded points."""
        if self.sphere:
            return self.sphere
        return float(np.abs(self.embed(np.diag(np.abs(self.restore(points)).max(axis=0)))).sum())
