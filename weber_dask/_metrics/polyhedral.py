"""Gauges of polytopes: ρ(z) = max ⟨a, z⟩ over the facets ⟨a, x⟩ = 1. The polar set is the hull of the a.

With gaps h = (ρ(z) − ⟨a, z⟩) / μ, the projection of z/μ is v = Σ λa for the convex weights λ that minimise
‖v‖²/2 + Σ λh. That form never subtracts numbers of size 1/μ from v, so μ may be tiny or zero. Wolfe's method
solves it: keep a few affinely independent corners, add the one that helps most, and drop those whose weight
runs out. At μ = 0 the answer is the shortest subgradient.
"""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._kernels.compiler import inlined
from .._kernels.lanes import fma, greater, if_less, lesser, offset, spread
from .._kernels.pointers import at
from .._kernels.traversal import OWN, STIFFNESS, accumulate_routine, nearest_routine
from .metric import Addresses, LinearMetric, Metric, rounding_transform

_N_FACETS, _N_VERTICES, _NORMALS = range(OWN, OWN + 3)  # The vertices follow the normals.


@inlined
def _highest_facet(z: Any, d: int, parameters: Any) -> Any:
    most = spread(0.0)
    for facet in range(int(parameters[_N_FACETS])):
        normal = at(parameters, _NORMALS + facet * d)
        height = offset(z, 0) * normal[0]
        for j in range(1, d):
            height = fma(offset(z, j), normal[j], height)
        most = greater(height, most)
    return most


@inlined
def _dot(a: Any, b: Any, d: int) -> float:
    total = a[0] * b[0]
    for j in range(1, d):
        total = fma(a[j], b[j], total)
    return total


@inlined
def _within_polar(z: Any, mu: float, d: int, parameters: Any) -> bool:
    vertices, most = at(parameters, _NORMALS + int(parameters[_N_FACETS]) * d), 0.0
    for vertex in range(int(parameters[_N_VERTICES])):
        most = greater(_dot(at(vertices, vertex * d), z, d), most)
    return bool(most <= mu)


@inlined
def _add_edge(corner: Any, first: Any, basis: Any, factor: Any, i: int, d: int) -> bool:
    """Make corner − first the i-th column of a product QR. False if it adds no direction.

    Q is orthogonal but not normalised, and R has a unit diagonal, in whose place stand the 1/‖qᵢ‖².
    """
    edge, column = at(basis, i * d), at(factor, i * d)
    for j in range(d):
        edge[j], column[j] = corner[j] - first[j], 0.0
    before = _dot(edge, edge, d)
    for _ in range(2 * (i > 0)):  # Once is not enough for nearly parallel edges.
        for earlier in range(i):
            along = _dot(at(basis, earlier * d), edge, d) * factor[earlier * (d + 1)]
            column[earlier] += along
            for j in range(d):
                edge[j] -= along * basis[earlier * d + j]
    after = _dot(edge, edge, d)
    column[i] = 1 / after
    return bool(after > 1e-28 * before)


@inlined
def _toward_hull(z: Any, v: Any, r: float, mu: float, d: int, parameters: Any, work: Any, zero: Any) -> None:
    n, normals = int(parameters[_N_FACETS]), at(parameters, _NORMALS)
    active, weights, wanted = work, at(work, d + 1), at(work, 2 * d + 2)
    pulls, basis, factor = at(work, 3 * d + 3), at(work, 4 * d + 3), at(work, d * d + 4 * d + 3)
    sharpness = 1 / greater(mu, 1e-300)
    if r <= mu * parameters[STIFFNESS] and _within_polar(z, mu, d, parameters):
        for j in range(d):
            v[j] = z[j] * sharpness
        return
    heights, top, best = at(factor, d * d), -np.inf, 0.0
    for facet in range(n):
        heights[facet] = _dot(at(normals, facet * d), z, d)
        best = if_less(top, heights[facet], facet, best)
        top = greater(heights[facet], top)
    for j in range(d):
        v[j] = normals[int(best) * d + j]
    active[0], weights[0], edges, factored = best, 1.0, 0, 0
    for _ in range(50 + 20 * d):
        first = int(active[0])
        level, least = _dot(at(normals, first * d), v, d), np.inf
        for facet in range(n):
            price = fma(heights[first] - heights[facet], sharpness, _dot(at(normals, facet * d), v, d))
            best, least = if_less(price, least, facet, best), lesser(price, least)
        if not least < level - 1e-15 * abs(level):
            return
        if edges == d:
            return
        edges += 1
        active[edges], weights[edges] = best, 0.0
        while True:
            # The least of the objective on the affine hull of the active corners.
            first = int(active[0])
            anchor = at(normals, first * d)
            for i in range(factored, edges):
                corner = int(active[i + 1])
                if not _add_edge(at(normals, corner * d), anchor, basis, factor, i, d):
                    return  # Only rounding makes a corner in that hull look helpful.
                pull = (heights[corner] - heights[first]) * sharpness
                for earlier in range(i):
                    pull -= factor[i * d + earlier] * pulls[earlier]
                pulls[i] = pull
            factored, wanted[0] = edges, 1.0
            for i in range(edges - 1, -1, -1):
                weight = (pulls[i] - _dot(at(basis, i * d), anchor, d)) * factor[i * d + i]
                for later in range(i + 1, edges):
                    weight -= factor[later * d + i] * wanted[later + 1]
                wanted[i + 1] = weight
                wanted[0] -= wanted[i + 1]
            # Go toward it as far as the weights stay positive.
            share, spent = 1.0, -1
            for i in range(edges + 1):
                if wanted[i] < 0 and weights[i] <= share * (weights[i] - wanted[i]):
                    share, spent = weights[i] / (weights[i] - wanted[i]), i
            if spent < 0:
                break
            if spent == edges and weights[spent] == 0:
                return
            for i in range(edges):
                kept = i + (i >= spent)
                active[i] = active[kept]
                weights[i] = greater(weights[kept] + share * (wanted[kept] - weights[kept]), 0.0)
            edges, factored = edges - 1, max(spent - 1, 0)
        for j in range(d):
            v[j] = anchor[j]
        for i in range(edges):
            along = (pulls[i] - _dot(at(basis, i * d), anchor, d)) * factor[i * d + i]
            for j in range(d):
                v[j] += along * basis[i * d + j]
        for i in range(edges + 1):
            weights[i] = wanted[i]


class Polyhedral(LinearMetric):
    """`normals` has a row a for each facet. It and `vertices` are in embedded coordinates."""

    name = "polytope"

    def __init__(
        self,
        normals: Floats,
        vertices: Floats,
        asymmetry: float,
        scale: Floats | None = None,
        transform: Floats | None = None,
    ) -> None:
        super().__init__(normals.shape[1], scale, transform)
        self.normals, self.vertices = normals, vertices
        self.asymmetry = asymmetry
        self.stiffness = float(np.square(normals).sum(axis=1).max())

    @property
    def cost(self) -> float:
        return 0.025 * len(self.normals) * (self.n_columns + 1)

    @property
    def slope_cost(self) -> float:
        return 15 + 5 * self.n_columns + len(self.normals) * (1 + 0.6 * self.n_columns)

    def _parameters(self) -> tuple[int, Floats]:
        n, d = self.normals.shape
        own = np.concatenate([[n, len(self.vertices)], self.normals.ravel(), self.vertices.ravel()])
        return 2 * d * d + 4 * d + 3 + n, own

    def _addresses(self) -> Addresses:
        nearest = nearest_routine(self.n_columns, _highest_facet)
        return Addresses(nearest, accumulate_routine(self.n_columns, _toward_hull))

    def rounded(self) -> Metric:
        if self.transform is not None:
            return self
        transform = rounding_transform(self.normals)
        normals, vertices = self.normals @ np.linalg.inv(transform), self.vertices @ transform.T
        return Polyhedral(normals, vertices, self.asymmetry, self.scale, transform)
