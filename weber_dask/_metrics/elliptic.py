"""Gauges of ellipsoids: ρ(z) = ‖Bz‖ + ⟨b, z⟩. The polar set is the ellipsoid b + Bᵀ·(unit ball).

B is upper triangular. The drift b is zero for an ellipsoid that is centred on the origin.
"""

from typing import Any

import numpy as np

from .._arrays import Floats
from .._kernels.compiler import inlined, reordered
from .._kernels.lanes import fma, greater, if_less, offset, root, spread
from .._kernels.pointers import at
from .._kernels.traversal import OWN, accumulate_routine, nearest_routine
from .metric import Addresses, LinearMetric, Metric
from .norms import Euclidean

_MOST_STEPS = 100


@inlined
def _gauge(z: Any, d: int, parameters: Any) -> Any:
    drift, factor = at(parameters, OWN), at(parameters, OWN + d)
    square, along = spread(0.0), spread(0.0)
    for i in range(d):
        row = offset(z, i) * factor[i * d + i]
        for j in range(i + 1, d):
            row = fma(offset(z, j), factor[i * d + j], row)
        square, along = fma(row, row, square), fma(offset(z, i), drift[i], along)
    return root(square) + along


@reordered
def _dot(a: Any, b: Any, d: int) -> float:
    total = 0.0
    for j in range(d):
        total += a[j] * b[j]
    return total


@reordered
def _secular(pulls: Any, axes: Any, mu: float, t: float, d: int) -> tuple[float, float, float]:
    """n(t)², and its first two derivatives divided by −2 and by 6."""
    square, rate, bend = 0.0, 0.0, 0.0
    for j in range(d):
        inverse = 1 / (mu * axes[j] * axes[j] + t)
        term = (pulls[j] * inverse) ** 2
        square, rate, bend = square + term, rate + term * inverse, bend + term * inverse * inverse
    return square, rate, bend


@inlined
def _toward_ellipsoid(
    z: Any, v: Any, r: float, mu: float, d: int, parameters: Any, work: Any, zero: Any
) -> None:
    """Along the polar's axes, of half lengths s, and with w = z − μb: (v − b)ⱼ = sⱼ²wⱼ / (μsⱼ² + t).

    The multiplier t ≥ 0 is the least that makes n(t) = ‖(sⱼwⱼ / (μsⱼ² + t))ⱼ‖ at most 1. Since 1/n is
    concave and nearly linear, Newton's method on it climbs to the root in a few steps.
    """
    drift, axes = at(parameters, OWN), at(parameters, OWN + d + d * d)
    directions, pulls = at(axes, d), work
    for j in range(d):
        v[j] = z[j] - mu * drift[j]
    t, square, weighted = 0.0, 0.0, 0.0
    for j in range(d):
        pulls[j] = axes[j] * _dot(at(directions, j * d), v, d)
        t = greater(abs(pulls[j]) - mu * axes[j] * axes[j], t)
        square, weighted = square + pulls[j] ** 2, weighted + (pulls[j] * axes[j]) ** 2
    t = greater(root(square) - mu * (weighted / square), t)  # Jensen's inequality keeps this below the root.
    if r == 0 or (t == 0 and mu == 0):
        for j in range(d):
            v[j] = 0.0
        return
    for _ in range(_MOST_STEPS):
        square, rate, bend = _secular(pulls, axes, mu, t, d)
        surplus = root(square) - 1
        if not (surplus > 1e-15 or (surplus < -1e-15 and t > 0)):
            break
        step = surplus * (square / rate)
        relative = step * (bend / rate)
        # Near the root a second-order term makes the error cubic, which saves a step.
        t = greater(t + step * if_less(abs(relative), 0.2, 1 + 1.5 * (relative - surplus), 1.0), 0.0)
        if abs(relative) < 2e-5:
            break
    for j in range(d):
        v[j] = drift[j]
    for i in range(d):
        reach = axes[i] * (pulls[i] / (mu * axes[i] * axes[i] + t))
        for j in range(d):
            v[j] += reach * directions[i * d + j]


def _principal_axes(factor: Floats) -> tuple[Floats, Floats]:
    """The singular values, greatest first, and the right singular vectors as rows."""
    from scipy.linalg.lapack import dgejsv

    # Jacobi's method keeps the short axes accurate when the columns come in very different units.
    values, _, vectors, work, _, _ = dgejsv(factor, joba=0)
    return values * (work[0] / work[1]), vectors.T


class Elliptic(Metric):
    """The drift is given as Bᵀ·`lean`, where ‖lean‖ < 1."""

    name = "ellipsoid"

    def __init__(self, factor: Floats, lean: Floats, scale: Floats | None = None) -> None:
        super().__init__(len(factor), scale)
        self.factor, self.lean = factor, lean
        self.axes, self.directions = _principal_axes(factor)
        self.drift = lean @ factor
        self.stiffness = _farthest_squared(self.axes, self.directions @ self.drift)
        self.asymmetry = float((1 + np.linalg.norm(lean)) / (1 - np.linalg.norm(lean)))

    @property
    def cost(self) -> float:
        return 0.2 + 0.012 * self.n_columns * (self.n_columns + 3)

    @property
    def slope_cost(self) -> float:
        return 25 + 3 * self.n_columns + 0.15 * self.n_columns**2

    def _parameters(self) -> tuple[int, Floats]:
        own = np.concatenate([self.drift, self.factor.ravel(), self.axes, self.directions.ravel()])
        return self.n_columns, own

    def _addresses(self) -> Addresses:
        nearest = nearest_routine(self.n_columns, _gauge)
        return Addresses(nearest, accumulate_routine(self.n_columns, _toward_ellipsoid))

    def rounded(self) -> Metric:
        return Drift(self.lean, self.scale, self.factor)


def _farthest_squared(axes: Floats, middle: Floats) -> float:
    """The greatest ‖middle + axes·u‖² for ‖u‖ ≤ 1.

    By duality it is the least, over t above s₁², of t·(1 + Σ middleⱼ² / (t − sⱼ²)). Every t gives a bound
    from above, and the best on a fine grid is within a part in a thousand.
    """
    squares, shifts = np.square(axes / axes[0]), np.square(middle / axes[0])
    above = np.geomspace(1e-16, 2, 600)[:, None]
    bounds = (1 + above[:, 0]) * (1 + (shifts / (above + (1 - squares))).sum(axis=1))
    return float(bounds.min() * axes[0] ** 2)


@inlined
def _length_and_drift(z: Any, d: int, parameters: Any) -> Any:
    square, along = spread(0.0), spread(0.0)
    for j in range(d):
        part = offset(z, j)
        square, along = fma(part, part, square), fma(part, parameters[OWN + j], along)
    return root(square) + along


@reordered
def _toward_shifted_ball(
    z: Any, v: Any, r: float, mu: float, d: int, parameters: Any, work: Any, zero: Any
) -> None:
    square = 0.0
    for j in range(d):
        v[j] = z[j] - mu * parameters[OWN + j]
        square += v[j] * v[j]
    reach = greater(root(square), mu)
    factor, shift = (1 / reach, 1.0) if r > 0 and reach > 1e-300 else (0.0, 0.0)
    for j in range(d):
        v[j] = v[j] * factor + shift * parameters[OWN + j]


class Drift(LinearMetric):
    """ρ(z) = ‖z‖ + ⟨b, z⟩, which any ellipsoid becomes when embedded. Its polar set is a ball around b."""

    name = "ellipsoid"

    def __init__(self, drift: Floats, scale: Floats | None, transform: Floats) -> None:
        super().__init__(len(drift), scale, transform)
        self.drift = drift
        size = float(np.linalg.norm(drift))
        self.stiffness = (1 + size) ** 2
        self.asymmetry = (1 + size) / (1 - size)

    @property
    def cost(self) -> float:
        return 0.2 + 0.035 * self.n_columns if self.drift.any() else super().cost

    @property
    def slope_cost(self) -> float:
        return super().slope_cost + (3 if self.drift.any() else 0)

    def _parameters(self) -> tuple[int, Floats]:
        return 0, self.drift

    def _addresses(self) -> Addresses:
        if not self.drift.any():
            return Euclidean(self.n_columns)._addresses()
        nearest = nearest_routine(self.n_columns, _length_and_drift)
        return Addresses(nearest, accumulate_routine(self.n_columns, _toward_shifted_ball))
