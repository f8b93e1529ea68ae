"""Demand in memory: the points themselves, or small cells that stand for any number of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._kernels.cells import DEPTH
from ..._summaries.cells import CellSums, CellTree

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


def grow_tree(points: Floats, stakes: Floats, n_cells: int) -> CellTree:
    """A tree in which a sample fills about `n_cells` cells.

    A cell weakens the bound by about its width squared times the stakes of its points, so the cells with the
    greatest product are cut first. The empty parts of a node share one cell.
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
        losses = np.bincount(owners, stakes, len(depths)) * 0.25**depths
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
