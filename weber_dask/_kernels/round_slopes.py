"""The slope of a distance whose unit ball is round: v = z / max(r, μ), where z is centre minus point.

It is a multiple of z, so it goes into the gradient in one sweep, with neither vector written down.
"""

from typing import Any

from .compiler import inlined
from .lanes import fma, greater
from .runs import get, put, stride


@inlined
def _offset(center: Any, point: Any, bend: Any, j: int, like: Any) -> Any:
    z = get(center, j, like) - get(point, j, like)
    if bend is None:
        return z
    outward, stretch = bend
    return (z - outward * get(center, j, like)) * stretch


@inlined
def add_round_slope(
    gradient: Any, center: Any, point: Any, bend: Any, w: float, r: float, mu: float, d: int, zero: Any
) -> tuple[float, float, float]:
    """Add w·v to the gradient, and give ⟨v, z⟩, ‖v‖² and 1 / max(r, μ). `bend` is from `tangent`, or None."""
    reach = greater(r, mu)
    factor = 1 / reach if reach > 1e-300 else 0.0
    whole = d - d % stride(zero) if stride(zero) > 1 else 0
    for j in range(0, whole, stride(zero)):
        put(gradient, j, fma(_offset(center, point, bend, j, zero) * factor, w, get(gradient, j, zero)))
    # Masked stores are slow on many processors, so the rest goes one number at a time.
    for j in range(whole, d):
        gradient[j] = fma(_offset(center, point, bend, j, 0.0) * factor, w, gradient[j])
    length = r if bend is None else r * (bend[1] > 0)
    return length * (length * factor), (length * factor) ** 2, factor
