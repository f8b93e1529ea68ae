"""From the vertices of a polytope to its facets, giving up early if there are too many.

Qhull does this in few dimensions. In many, it needs minutes for a shape as plain as a cube, because it cuts
every ridge into simplices. There the double description method takes over, which keeps facets whole.
"""

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._errors import InputError

MOST_FACETS = 10_000

_LARGEST_QHULL_DIMENSION = 7
_ON_FACET = 1e-10


def find_facets(points: Floats) -> tuple[Floats, Indices]:
    """The a of each facet ⟨a, x⟩ = 1, and the rows that may be vertices.

    The points are distinct and sorted, with mean 0 and unit covariance.
    """
    n, d = points.shape
    if d == 1:
        return 1 / points[[0, -1]], np.array([0, n - 1])
    return _by_qhull(points) if d <= _LARGEST_QHULL_DIMENSION else _by_double_description(points)


def _require_few(count: int) -> None:
    if count > MOST_FACETS:
        raise InputError(
            f"The hull of the polytope's vertices, or of some of them, has over {MOST_FACETS:,} facets, "
            "which is the limit. Use fewer vertices, Lp, Ellipsoid or your own Gauge."
        )


def _by_qhull(points: Floats) -> tuple[Floats, Indices]:
    from scipy.spatial import ConvexHull, QhullError

    n, d = points.shape
    # Qhull cannot be interrupted, so it is told to stop after some vertices, and then after more.
    allowed = int(MOST_FACETS ** (1 / (d // 2))) * 2
    while True:
        try:
            hull = ConvexHull(points, qhull_options=f"{'Qx ' * (d > 4)}Q12 TA{allowed}")
        except QhullError as error:
            raise InputError(
                "The facets of the polytope could not be found, because some vertices lie almost but not "
                "quite on one plane. Give them with all their digits."
            ) from error
        # The simplices of one facet share their equation, but for rounding.
        planes = hull.equations[np.unique(hull.equations.round(12), axis=0, return_index=True)[1]]
        _require_few(len(planes))
        if allowed >= n:
            return planes[:, :-1] / -planes[:, -1:], hull.vertices
        # If the hull stopped growing well short of the allowance, the other points are inside it.
        allowed = n if len(hull.vertices) < allowed // 2 else allowed + allowed // 2


def _by_double_description(points: Floats) -> tuple[Floats, Indices]:
    """Start from a simplex and add one point at a time, replacing the facets that it lies beyond."""
    n, d = points.shape
    lifted = np.column_stack([points, -np.ones(n)])
    simplex = _first_simplex(lifted)
    # A plane (a, b) keeps the points with ⟨a, x⟩ − b ≤ 0. `touching` has a row for each point added.
    planes = -np.linalg.inv(lifted[simplex]).T
    touching = ~np.eye(d + 1, dtype=bool)
    for point in np.delete(lifted, simplex, axis=0):
        planes /= np.linalg.norm(planes[:, :-1], axis=1, keepdims=True)
        heights = planes @ point
        beyond, within = heights > _ON_FACET, heights < -_ON_FACET
        if not beyond.any():
            continue
        lost, kept = _ridges(touching, beyond, within, d)
        created = heights[lost, None] * planes[kept] - heights[kept, None] * planes[lost]
        planes = np.vstack([planes[~beyond], created])
        touching = np.block(
            [
                [touching[:, ~beyond], touching[:, lost] & touching[:, kept]],
                [~within[~beyond], np.ones(len(lost), dtype=bool)],
            ]
        )
    return planes[:, :-1] / planes[:, -1:], np.arange(n)


def _first_simplex(lifted: Floats) -> list[int]:
    """Affinely independent rows, as early as possible: adding points in sorted order keeps hulls simple."""
    rest, chosen = lifted.copy(), []
    for _ in range(lifted.shape[1]):
        sizes = np.linalg.norm(rest, axis=1)
        chosen.append(int(np.argmax(sizes > 0.05 * sizes.max())))
        direction = rest[chosen[-1]] / sizes[chosen[-1]]
        rest -= np.outer(rest @ direction, direction)
    return chosen


def _ridges(touching: Mask, beyond: Mask, within: Mask, d: int) -> tuple[Indices, Indices]:
    """The pairs of a facet `beyond` and one `within` whose common points lie on no third facet."""
    lost: list[int] = []
    kept: list[int] = []
    staying, touching = int((~beyond).sum()), np.ascontiguousarray(touching)
    for facet in np.flatnonzero(beyond):
        common = touching[touching[:, facet]]
        sizes = common.view(np.uint8).sum(axis=0, dtype=np.min_scalar_type(len(common)))
        sizes[facet] = 0
        near = np.flatnonzero(sizes >= d - 1)
        shared = common[:, near].astype(np.float32)
        alone = (shared.T @ shared == sizes[near]).sum(axis=0) == 1
        kept.extend(near[alone & within[near]])
        lost.extend([int(facet)] * (len(kept) - len(lost)))
        _require_few(staying + len(kept))
    return np.array(lost, dtype=np.int64), np.array(kept, dtype=np.int64)
