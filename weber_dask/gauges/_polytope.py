"""Polytopes as unit balls."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from .._metrics.metric import Metric
from .._metrics.polyhedral import Polyhedral
from ._compiled import NEAREST_BOUNDARY, CompiledGauge, numbers
from ._facets import find_facets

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
    facets, extreme = find_facets((points - middle) @ whiten)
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
