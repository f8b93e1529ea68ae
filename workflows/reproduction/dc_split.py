"""The smoothed DC objective that the baselines minimise, and exact medians, under the paper's three norms.

With l(i) the nearest centre of point i, and the first half of the paper's split f = g − h smoothed,

    φ(x) = Σᵢ Σₗ ρ^μ(xˡ − aᵢ) − Σᵢ Σ_{l ≠ l(i)} ρ(xˡ − aᵢ).

Every point pulls on every centre, so an iteration costs k times the paper's. The loops are compiled, and
`columns` holds the points transposed, shape (d, m), so that the innermost loops run in vector registers.
μ is 1 throughout, as in the paper.
"""

import numba
import numpy as np

from .datasets import Floats, Integers

L1, L2, LINF = range(3)

_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nnan", "nsz"}}
entry_point = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)
compiled = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
"""Only compiled code may call these. They are cached within their caller, and compile sooner for it."""

_TOL, _MOST_STEPS = 1e-6, 20_000


@compiled
def measure(norm: int, columns: Floats, centers: Floats, distances: Floats) -> None:
    """Fill `distances`, shape (k, m)."""
    d, m = columns.shape
    for label in range(len(centers)):
        for i in range(m):
            distances[label, i] = 0.0
        for j in range(d):
            x = centers[label, j]
            if norm == L1:
                for i in range(m):
                    distances[label, i] += abs(x - columns[j, i])
            elif norm == L2:
                for i in range(m):
                    distances[label, i] += (x - columns[j, i]) ** 2
            else:
                for i in range(m):
                    distances[label, i] = max(distances[label, i], abs(x - columns[j, i]))
        if norm == L2:
            for i in range(m):
                distances[label, i] = np.sqrt(distances[label, i])


@compiled
def assign(distances: Floats, k: int, labels: Integers, nearest: Floats) -> float:
    """Label each point by the first k rows of `distances`, ties to the lowest. Gives f."""
    m = len(labels)
    for i in range(m):
        labels[i], nearest[i] = 0, distances[0, i]
    for label in range(1, k):
        for i in range(m):
            labels[i] = label if distances[label, i] < nearest[i] else labels[i]
            nearest[i] = min(distances[label, i], nearest[i])
    total = 0.0
    for i in range(m):
        total += nearest[i]
    return total


@compiled
def _levels(z: Floats, work: Floats) -> None:
    """Raise each level θ in `work[0]` until sign(z)·(|z| − θ)₊ is the projection onto the unit ℓ1 ball.

    This is Newton's method on the convex Σ(|z| − θ)₊ − 1, so from below it ends exactly, within d rounds.
    """
    d, m = z.shape
    before = -1.0
    for _ in range(d):
        for i in range(m):
            work[1, i], work[2, i] = 0.0, 0.0
        for j in range(d):
            for i in range(m):
                above = abs(z[j, i]) > work[0, i]
                work[1, i] += 1.0 if above else 0.0
                work[2, i] += abs(z[j, i]) if above else 0.0
        count = 0.0
        for i in range(m):
            work[0, i] = max((work[2, i] - 1) / max(work[1, i], 1.0), work[0, i])
            count += work[1, i]
        if count == before:
            break
        before = count


@compiled
def pull(
    norm: int,
    columns: Floats,
    centers: Floats,
    distances: Floats,
    labels: Integers,
    gradient: Floats,
    z: Floats,
    work: Floats,
) -> float:
    """Fill in a subgradient of φ, and give φ − f = Σᵢ Σₗ (ρ^μ − ρ). `z` (d, m) and `work` (3, m) are room."""
    d, m = columns.shape
    excess = 0.0
    for label in range(len(centers)):
        if norm == L1:
            for j in range(d):
                x, total = centers[label, j], 0.0
                for i in range(m):
                    offset = x - columns[j, i]
                    v = min(max(offset, -1.0), 1.0)
                    sign = (1.0 if offset > 0 else 0.0) - (1.0 if offset < 0 else 0.0)
                    total += v - (0.0 if labels[i] == label else sign)
                    excess += v * v / 2 - abs(v)
                gradient[label, j] = total
        elif norm == L2:
            for i in range(m):
                r = distances[label, i]
                inverse, inner = 1 / max(r, 1e-300), min(r, 1.0)
                work[0, i] = min(inverse, 1.0) - (0.0 if labels[i] == label else inverse)
                excess += inner * inner / 2 - inner
            for j in range(d):
                x, total = centers[label, j], 0.0
                for i in range(m):
                    total += work[0, i] * (x - columns[j, i])
                gradient[label, j] = total
        else:
            for j in range(d):
                x = centers[label, j]
                for i in range(m):
                    z[j, i] = x - columns[j, i]
            for i in range(m):
                work[0, i] = max(distances[label, i] - 1, 0.0)
            _levels(z, work)
            for i in range(m):
                # The subgradient of ρ goes to the first coordinate that reaches r. None reaches −1.
                r = distances[label, i]
                work[1, i] = -1.0 if labels[i] == label or r == 0 else r
                # ρ^μ = ⟨v, z⟩ − ‖v‖²/2 = θ + ‖v‖²/2, since ‖v‖₁ = 1 unless θ = 0.
                excess += work[0, i] - r
            for j in range(d):
                total = 0.0
                for i in range(m):
                    size = max(abs(z[j, i]) - work[0, i], 0.0)
                    reached = abs(z[j, i]) == work[1, i]
                    work[1, i] = -1.0 if reached else work[1, i]
                    share = size - (1.0 if reached else 0.0)
                    total += share if z[j, i] > 0 else -share
                    excess += size * size / 2
                gradient[label, j] = total
    return excess


@compiled
def median(norm: int, columns: Floats) -> Floats:
    """The point, shape (1, d), of least total distance. ℓ2 and ℓ∞ take ADMM, to a small duality gap."""
    d, m = columns.shape
    x, r = np.empty((1, d)), np.empty((1, m))
    for j in range(d):
        ordered = np.sort(columns[j])
        x[0, j] = (ordered[(m - 1) // 2] + ordered[m // 2]) / 2
    measure(norm, columns, x, r)
    step = r.sum() / (2 * m)
    if norm == L1 or step == 0:
        return x
    v, sums, work = np.zeros((d, m)), np.zeros(d), np.empty((3, m))
    for count in range(1, _MOST_STEPS):
        for j in range(d):
            for i in range(m):
                v[j, i] += (x[0, j] - columns[j, i]) * (1 / step)
        _project(norm, v, work)
        along, residual = 0.0, 0.0
        for j in range(d):
            total, inner = 0.0, 0.0
            for i in range(m):
                total += v[j, i]
                inner -= v[j, i] * columns[j, i]
            x[0, j] += step * (sums[j] - 2 * total) / m
            sums[j] = total
            along += inner + total * x[0, j]
            residual += abs(total)
        if count % 10 == 0:
            measure(norm, columns, x, r)
            cost = r.sum()
            if cost - along + residual * cost / m <= _TOL * cost:
                break
    return x


@compiled
def _project(norm: int, v: Floats, work: Floats) -> None:
    """Project each column onto the polar ball of ℓ2 or of ℓ∞."""
    d, m = v.shape
    for i in range(m):
        work[0, i] = 0.0
    if norm == L2:
        for j in range(d):
            for i in range(m):
                work[0, i] += v[j, i] ** 2
        for i in range(m):
            work[0, i] = 1 / np.sqrt(max(work[0, i], 1.0))
        for j in range(d):
            for i in range(m):
                v[j, i] *= work[0, i]
    else:
        for j in range(d):
            for i in range(m):
                work[0, i] = max(work[0, i], abs(v[j, i]) - 1)
        _levels(v, work)
        for j in range(d):
            for i in range(m):
                v[j, i] -= min(max(v[j, i], -work[0, i]), work[0, i])
