"""The ℓp norms. The polar set is the unit ball of ℓq, where 1/p + 1/q = 1.

ℓ2, ℓ1 and ℓ∞ have routines of their own, whose polar sets are the ball, the cube and the unit ball of ℓ1.
"""

import math
from collections.abc import Sequence
from typing import Any

from .._arrays import Floats
from .._kernels.compiler import inlined, reordered
from .._kernels.lanes import (
    LN2,
    WIDTH,
    exp2,
    exp2_parts,
    fma,
    get,
    greater,
    if_less,
    lesser,
    log2,
    offset,
    put,
    root,
    spread,
    stride,
    total,
)
from .._kernels.pointers import at
from .._kernels.traversal import OWN, STIFFNESS, accumulate_routine, nearest_routine, round_accumulate_routine
from .metric import Addresses, Metric

_P, _ALPHA, _BETA = range(OWN, OWN + 3)  # p, α = 1/q and β = 1/p.
_MOST_STEPS = 200
_ROUNDING = 2e-15


@inlined
def squared_length(z: Any, d: int, parameters: Any) -> Any:
    # Two sums halve the chain of dependent additions, and in the plane they keep x² + y² symmetric.
    even, odd = offset(z, 0) * offset(z, 0), spread(0.0)
    if d == 1:
        return even
    odd = offset(z, 1) * offset(z, 1)
    for pair in range(1, d // 2):
        a, b = offset(z, 2 * pair), offset(z, 2 * pair + 1)
        even, odd = fma(a, a, even), fma(b, b, odd)
    if d % 2:
        even = fma(offset(z, d - 1), offset(z, d - 1), even)
    return even + odd


@inlined
def length(squared: Any, parameters: Any) -> Any:
    return root(squared)


class Euclidean(Metric):
    name = "l2"
    is_round = True

    def _addresses(self) -> Addresses:
        nearest = nearest_routine(self.n_columns, squared_length, length, is_round=True)
        return Addresses(nearest, round_accumulate_routine(self.n_columns))


@inlined
def _sum_of_sizes(z: Any, d: int, parameters: Any) -> Any:
    # Multiplying by 1 is exact, and moves the additions from the busy adders to the idle multipliers.
    total, one = abs(offset(z, 0)), parameters[OWN]
    for j in range(1, d):
        total = fma(abs(offset(z, j)), one, total)
    return total


@inlined
def _toward_cube(z: Any, v: Any, r: float, mu: float, d: int, parameters: Any, work: Any, zero: Any) -> None:
    factor = 1 / greater(mu, 1e-300)
    for j in range(0, d, stride(zero)):
        put(v, j, greater(lesser(get(z, j, zero) * factor, 1.0), -1.0))


class Manhattan(Metric):
    name = "l1"

    def __init__(self, n_columns: int, scale: Floats | None = None) -> None:
        super().__init__(n_columns, scale)
        self.stiffness = float(n_columns)

    def _parameters(self) -> tuple[int, tuple[float]]:
        return 0, (1.0,)

    def _addresses(self) -> Addresses:
        nearest = nearest_routine(self.n_columns, _sum_of_sizes)
        return Addresses(nearest, accumulate_routine(self.n_columns, _toward_cube, in_runs=True))


@inlined
def _greatest_size(z: Any, d: int, parameters: Any) -> Any:
    most = abs(offset(z, 0))
    for j in range(1, d):
        most = greater(abs(offset(z, j)), most)
    return most


@inlined
def _toward_diamond(
    z: Any, v: Any, r: float, mu: float, d: int, parameters: Any, work: Any, zero: Any
) -> None:
    """Project z/μ: |vⱼ| = (t − gⱼ)₊ / μ, where gⱼ = r − |zⱼ| and the level t makes these sum to 1.

    Working with the gaps keeps all digits when μ is tiny beside r. The level starts too high and falls as
    coordinates drop out (Michelot's method). Past r it would enlarge z, which is then inside the ball.
    """
    mu = greater(mu, 1e-300)
    level, active = mu, d + 1.0
    while True:
        counts, gaps = zero, zero
        for j in range(0, d, stride(zero)):
            gap = r - abs(get(z, j, zero))
            # A coordinate of 0, as padding is, has the gap r. It counts only past r, where v = z/μ anyway.
            counts += if_less(gap, min(level, r), 1.0, zero)
            gaps += if_less(gap, min(level, r), gap, zero)
        count = total(counts)
        if not 0 < count < active:
            break
        level, active = (mu + total(gaps)) / count if count > 1 else mu, count
        if count == 1:
            break
    level, factor = min(level, r), 1 / mu
    for j in range(0, d, stride(zero)):
        part = get(z, j, zero)
        size = greater(level - (r - abs(part)), 0.0) * factor
        put(v, j, if_less(part, 0.0, 0.0 - size, size))


class Chebyshev(Metric):
    name = "linf"

    @property
    def slope_cost(self) -> float:
        return 7 + 0.5 * self.n_columns

    def _addresses(self) -> Addresses:
        nearest = nearest_routine(self.n_columns, _greatest_size)
        return Addresses(nearest, accumulate_routine(self.n_columns, _toward_diamond, in_runs=True))


@inlined
def _norm(z: Any, d: int, parameters: Any) -> Any:
    """m·(Σ (|zⱼ|/m)ᵖ)^(1/p), with m the greatest |zⱼ|, so that nothing overflows whatever p and z are."""
    most = _greatest_size(z, d, parameters)
    # The greatest term is 1. The others are the losers of the comparisons that find it.
    divisor, leader, total = greater(most, 5e-324), abs(offset(z, 0)), spread(1.0)
    for j in range(1, d):
        size = abs(offset(z, j))
        total += exp2(parameters[_P] * log2(lesser(size, leader) / divisor))
        leader = greater(size, leader)
    return most * exp2(parameters[_BETA] * log2(total))


@reordered
def _sums(shares: Any, steps: Any, drifts: Any, d: int) -> tuple[float, float, float]:
    total, rate, unsettled = 0.0, 0.0, 0.0
    for j in range(d):
        total += shares[j] * (1 + LN2 * steps[j])
        rate += shares[j] * LN2 * drifts[j]
        unsettled += shares[j] * steps[j] * steps[j]
    return total - 1, rate, unsettled


@inlined
def _project(z: Any, v: Any, r: float, mu: float, d: int, parameters: Any, work: Any, zero: Any) -> None:
    """Split |z| = μv + x, where v is the projection and x is normal to the ball there, of ℓp length t.

    With shares sⱼ = vⱼ^q = (xⱼ/t)ᵖ, the conditions are μ·sⱼ^α + t·sⱼ^β = |zⱼ| and Σ sⱼ = 1. The first is
    convex in yⱼ = log₂ sⱼ and makes sⱼ a convex function of t, so Newton's method is safe from above in y
    and from below in t. The two advance together.
    """
    most, total = 0.0, 0.0
    for j in range(d):
        most, total = greater(abs(z[j]), most), total + abs(z[j])
    if total <= mu:
        for j in range(d):
            v[j] = z[j] / greater(mu, 5e-324)
        return
    alpha, beta, p = parameters[_ALPHA], parameters[_BETA], parameters[_P]
    width = stride(zero)
    n = (d + width - 1) // width * width
    sizes, logs, ceilings, ys = work, at(work, n), at(work, 2 * n), at(work, 3 * n)
    shares, steps, drifts = at(work, 4 * n), at(work, 5 * n), at(work, 6 * n)
    mu, r = greater(mu / most, 1e-280), r / most
    # t = base + rise. For a huge p the shares hang on more digits of t − 1 than t itself could hold.
    base = 1.0 if mu < 0.5 else 0.0
    least = greater(greater(1 - base - mu, -base), r * (1 - _ROUNDING) - base - mu * parameters[STIFFNESS])
    rise, log_mu, log_t = least, log2(mu), log2(base + least)
    put(sizes, n - width, zero)
    for j in range(d):
        sizes[j] = abs(z[j])
    for j in range(0, n, width):
        size = greater(get(sizes, j, zero) / most, 1e-200)
        log = log2(size) + _ROUNDING
        ceiling = lesser((log - log_mu) * (1 / alpha), 0.0)
        put(sizes, j, size)
        put(logs, j, log)
        put(ceilings, j, ceiling)
        put(ys, j, lesser((log - log_t) * p, ceiling))
    for _ in range(_MOST_STEPS):
        t = base + rise
        for j in range(0, n, width):
            y = get(ys, j, zero)
            (v_whole, v_rest), (x_whole, x_rest) = exp2_parts(alpha * y), exp2_parts(beta * y)
            # The large terms cancel first, and exactly.
            lack = fma(-rise, x_whole, fma(-mu, v_whole, fma(-base, x_whole, get(sizes, j, zero))))
            lack -= mu * v_rest + t * x_rest
            along, across = v_whole + v_rest, x_whole + x_rest
            inverse = 1 / fma(LN2 * alpha * mu, along, fma(LN2 * beta * t, across, 1e-290))
            put(shares, j, along * across)
            put(steps, j, lack * inverse)
            put(drifts, j, across * inverse)
        surplus, rate, unsettled = _sums(shares, steps, drifts, d)
        change = 0.0
        if unsettled < 0.25 and abs(surplus) > _ROUNDING * d:
            change = greater(surplus / rate, least - rise)
        rise += change
        log_t = log2(base + rise)
        for j in range(0, n, width):
            y, ceiling = get(ys, j, zero), lesser((get(logs, j, zero) - log_t) * p, get(ceilings, j, zero))
            moved = lesser(y + get(steps, j, zero) - get(drifts, j, zero) * change, ceiling)
            put(steps, j, abs(moved - y) - 1e-7 * (1 - moved))
            put(ys, j, moved)
        moving = 0
        for j in range(d):
            moving += steps[j] > 0
        if not moving:
            break
    for j in range(0, n, width):
        put(ys, j, exp2(alpha * get(ys, j, zero)))
    for j in range(d):
        v[j] = if_less(0.0, abs(z[j]), math.copysign(ys[j], z[j]), 0.0)


class Minkowski(Metric):
    """For 1 < p < ∞."""

    def __init__(self, p: float, n_columns: int, scale: Floats | None = None) -> None:
        super().__init__(n_columns, scale)
        self.p = p
        self.name = lp_name(p)
        self.stiffness = float(n_columns ** max(0.0, 2 / p - 1))

    @property
    def cost(self) -> float:
        return 0.7 * self.n_columns

    @property
    def slope_cost(self) -> float:
        return min(130 + 55 * self.n_columns, 350 + 6 * self.n_columns)

    def _parameters(self) -> tuple[int, Sequence[float]]:
        return 7 * (self.n_columns + WIDTH), (self.p, (self.p - 1) / self.p, 1 / self.p)

    def _addresses(self) -> Addresses:
        nearest = nearest_routine(self.n_columns, _norm)
        return Addresses(nearest, accumulate_routine(self.n_columns, _project))


def lp_name(p: float) -> str:
    return "l" + repr(p).removesuffix(".0")


def lp_metric(p: float, n_columns: int, scale: Floats | None) -> Metric:
    """The metric for any p ≥ 1. At both ends the conditions above degenerate, and the limit stands in."""
    if p == 1:
        return Manhattan(n_columns, scale)
    if p > 1e15:  # ℓp / ℓ∞ ≤ d^(1/p), which is then 1 but for rounding.
        return Chebyshev(n_columns, scale)
    return Minkowski(p, n_columns, scale)
