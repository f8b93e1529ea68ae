"""Polytopes as unit balls, and the way from their vertices to their facets.

Qhull finds facets in few dimensions. In many, it needs minutes for a shape as plain as a cube, because it
cuts every ridge into simplices. There the double description method takes over, which keeps facets whole.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Indices, Mask
from .._errors import InputError
from .._metrics.metric import Metric
from .._metrics.polyhedral import Polyhedral
from ._compiled import NEAREST_BOUNDARY, CompiledGauge, numbers

MOST_FACETS = 10_000

_LARGEST_QHULL_DIMENSION = 7
_ON_FACET = 1e-10

MOST_VERTICES = 100_000


class Polytope(CompiledGauge):
    """The gauge whose unit ball is the convex hull of some points.

    Parameters
    ----------
    vertices : array-like of shape (n, d)
        In any order; repeated and inner points do no harm. Each is a trip from a point to a centre that
        costs 1. The hull must have the origin strictly inside, and at most 10,000 facets. In one
        dimension a flat list will do.

    Examples
    --------
    Going east costs a third as much as going west, north or south:

    >>> from weber_dask.gauges import Polytope
    >>> Polytope([[3, 0], [0, 1], [-1, 0], [0, -1]]).value([[3, 0], [-3, 0], [3, 1]]).round(6)
    array([1., 3., 2.])
    """

    _type, _fields = "polytope", ("vertices",)
    vertices: Floats

    def __init__(self, vertices: ArrayLike) -> None:
        vertices = numbers(vertices, "vertices")
        if vertices.ndim == 1:
            vertices = vertices[:, None]
        if vertices.ndim != 2 or vertices.size == 0:
            raise InputError(f"vertices must have shape (n, d), one vertex to a row, not {vertices.shape}.")
        if np.isinf(vertices).any():
            raise InputError("There is an infinity in vertices, so the polytope is unbounded.")
        if len(vertices) > MOST_VERTICES:
            raise InputError(f"There are {len(vertices):,} vertices; the limit is {MOST_VERTICES:,}.")
        self._normals, self._corners = _normals_and_corners(vertices)
        pieces = np.array_split(self._corners, 1 + len(self._corners) * len(self._normals) // 10**6)
        self._asymmetry = max(1.0, *(-float((piece @ self._normals.T).min()) for piece in pieces))
        vars(self).update(vertices=vertices)

    def _metric(self, n_columns: int, scale: Floats | None) -> Metric:
        self._require_dimension(self.vertices.shape[1], n_columns)
        return Polyhedral(self._normals, self._corners, self._asymmetry, scale)

    def _label(self) -> str:
        return f"polytope with {len(self._normals):,} facets"


def _normals_and_corners(vertices: Floats) -> tuple[Floats, Floats]:
    """The a of each facet ⟨a, x⟩ = 1, and some of the vertices, among them all the true ones."""
    points = np.unique(vertices, axis=0)
    n, d = points.shape
    # The hull is found where the points are spread evenly about their mean, so that neither the units of
    # the columns nor a skewed shape comes into any tolerance.
    middle, widths = points.mean(axis=0), np.ptp(points, axis=0)
    _, spreads, directions = np.linalg.svd((points - middle) / np.where(widths, widths, 1), False)
    rank = int((spreads > 1e-10 * spreads[0]).sum())
    if rank < d:
        raise InputError(
            f"The polytope is flat: its vertices span {rank} of {d} dimensions, "
            "so the origin cannot be strictly inside."
        )
    whiten = directions.T / spreads * np.sqrt(n) / widths[:, None]
    facets, extreme = _find_facets((points - middle) @ whiten)
    facets = facets @ whiten.T
    room = 1 + facets @ middle
    if room.min() <= 2 * NEAREST_BOUNDARY:
        place = "outside it" if room.min() < -2 * NEAREST_BOUNDARY else "on its boundary"
        raise InputError(f"The origin must lie strictly inside the polytope, but it is {place}.")
    return _tidied(facets / room[:, None], widths), points[extreme]


def _tidied(normals: Floats, widths: Floats) -> Floats:
    """Remove the rounding error from entries such as 0 and ±1, so that ties on a grid stay exact ties."""
    sizes = np.abs(normals * widths).max(axis=1, keepdims=True) / widths
    quantum = np.ldexp(1.0, np.frexp(sizes)[1] - 12)
    short = np.round(normals / quantum) * quantum
    return np.where(np.abs(short - normals) <= 1e-13 * sizes, short, normals)


def _find_facets(points: Floats) -> tuple[Floats, Indices]:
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
