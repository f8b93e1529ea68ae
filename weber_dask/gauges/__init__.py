"""Distances given by the shape of their unit ball.

The gauge of a convex set F around the origin is ρ(z) = min {t ≥ 0 : z ∈ tF}. It is applied to centre minus
point, so F holds the trips from a point to a centre that cost at most 1. Pass a gauge as `metric`.
"""

from ._compiled import Ellipsoid, Lp
from ._gauge import Gauge, check_gauge
from ._polytope import Polytope

__all__ = ["Ellipsoid", "Gauge", "Lp", "Polytope", "check_gauge"]
