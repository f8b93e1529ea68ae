"""Calling a gauge that is written in NumPy: checking its answers, and learning its shape from them."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .metric import rounding_transform

_NOT_NEAREST = "project_polar does not give the nearest point of the polar set of value"


class Pair(Protocol):
    """The two methods of a gauge."""

    def value(self, z: Floats) -> Floats: ...

    def project_polar(self, u: Floats) -> Floats: ...


def values_of(gauge: Pair, z: Floats) -> Floats:
    """`gauge.value`, with the answer checked."""
    values = _answer(gauge, "value", z, z.shape[:1])
    if not 0 <= values.min() <= values.max() < np.inf:
        reason = "the unit ball must have the origin strictly inside, and be neither flat nor unbounded"
        _refuse(gauge, ~(values >= 0) | np.isinf(values), z, f"value is negative, infinite or NaN: {reason}")
    return values


def projections_of(gauge: Pair, u: Floats) -> Floats:
    """`gauge.project_polar`, with the answer checked."""
    projections = _answer(gauge, "project_polar", u, u.shape)
    if not np.isfinite(projections).all():
        _refuse(gauge, ~np.isfinite(projections).all(axis=1), u, "project_polar is infinite or NaN")
    return projections


def _answer(gauge: Pair, method: str, rows: Floats, shape: tuple[int, ...]) -> Floats:
    try:
        # The copy lets the method work in place. What matters of 0/0 and the like shows in the answer.
        with np.errstate(all="ignore"):
            answer: Any = getattr(gauge, method)(rows.copy())
    except Exception as error:
        error.add_note(f"Raised by {type(gauge).__name__}.{method} for an array of shape {rows.shape}.")
        raise
    if np.shape(answer) != shape:
        raise InputError(
            f"{type(gauge).__name__}.{method} must return shape {shape} for an array of shape {rows.shape}, "
            f"but it returned {'None' if answer is None else f'shape {np.shape(answer)}'}."
        )
    return np.array(answer, dtype=np.float64, order="C")


def _refuse(gauge: Pair, failing: Any, rows: Floats, fault: str) -> None:
    if failing.any():
        where = np.array2string(rows[failing.argmax()], precision=6, separator=", ", threshold=12)
        raise InputError(f"{type(gauge).__name__} is not a valid gauge. At {where}, {fault}.")


@dataclass(frozen=True, eq=False)
class PolarShape:
    """What some questions show of the polar set."""

    rim: Floats
    """Points on its boundary, all the way round."""
    transform: Floats | None
    """The embedding in which it is about round, once that has been found."""

    @property
    def radius(self) -> float:
        return float(_lengths(self.rim).max())

    def evenly(self, directions: Floats) -> Floats:
        """Vectors in the gauge's coordinates that point in the given directions in that embedding."""
        return directions if self.transform is None else directions @ np.linalg.inv(self.transform).T


def _directions(d: int, n: int | None = None, seed: int = 0) -> Floats:
    """Unit vectors: both ways along each axis, then n more, of which a quarter lie on a grid's diagonals."""
    random = np.random.default_rng(seed)
    drawn = random.normal(size=(n or 128 + 4 * d, d))
    drawn[::4] = np.sign(drawn[::4]) * (np.abs(drawn[::4]) >= 0.5 * np.abs(drawn[::4]).max(1, keepdims=True))
    return _unit(np.vstack([np.eye(d), -np.eye(d), drawn]))


def _unit(rows: Floats) -> Floats:
    unit: Floats = rows / _lengths(rows)[:, None]
    return unit


def _lengths(rows: Floats) -> Floats:
    lengths: Floats = np.linalg.norm(rows, axis=1)
    return lengths


def probe(gauge: Pair, d: int) -> PolarShape:
    """Measure the polar set, and refuse a gauge that is plainly wrong."""
    directions = _directions(d)
    values = values_of(gauge, directions)
    radius, unbounded = values.max(), "value is 0, so the unit ball is unbounded"
    _refuse(gauge, values == 0, directions, unbounded)
    # Random directions miss a single ray of zeros. But then the polar set ends at the origin, and the
    # projection of a short vector points the ray out.
    short = directions * radius * 1e-6
    rays = short - projections_of(gauge, short)
    rays = _unit(rays[_lengths(rays) > radius * 1e-8])
    if len(rays):
        _refuse(gauge, values_of(gauge, rays) < radius * 1e-9, rays, unbounded)
    _check_projection(gauge, directions, radius, tolerance=1e-2)
    rim = _farthest(gauge, directions, radius)
    # Asking again in the direction of an answer leads to a farther point, if there is one.
    return PolarShape(np.vstack([rim, _farthest(gauge, rim, radius)]), None)


def rounded_shape(gauge: Pair, shape: PolarShape) -> PolarShape:
    """The shape with its `transform`."""
    rim, directions = shape.rim, _directions(shape.rim.shape[1])
    # A long set shows only its tips at first. Each round asks in directions that are even for the last.
    for _ in range(2):
        rim = _farthest(gauge, directions @ np.linalg.inv(rounding_transform(rim)).T, shape.radius)
    rim = np.vstack([shape.rim, rim])
    return PolarShape(rim, rounding_transform(rim))


def _farthest(gauge: Pair, directions: Floats, radius: float) -> Floats:
    """The points of the polar set that lie farthest in some directions."""
    far = _unit(directions) * (radius * 1e7)
    rim = projections_of(gauge, far)
    _refuse(gauge, ~rim.any(axis=1), far, _NOT_NEAREST)
    return rim


def estimate_asymmetry(gauge: Pair, shape: PolarShape) -> float:
    """The greatest ρ(−z) / ρ(z) that a random search finds, in ever smaller steps."""
    steps = shape.evenly(_directions(shape.rim.shape[1]))
    best, greatest = np.zeros(steps.shape[1]), 1.0
    for size in np.geomspace(2, 1e-4, 40):
        tried = best + size * steps
        ratios = values_of(gauge, -tried) / np.maximum(values_of(gauge, tried), 1e-300)
        if ratios.max() > greatest:
            best, greatest = tried[ratios.argmax()], float(ratios.max())
    return min(greatest, 1e8)


def check_pair(gauge: Pair, shape: PolarShape, tolerance: float, n: int) -> None:
    """Test the laws of a gauge and its projection on about n vectors."""
    d, radius = shape.rim.shape[1], shape.radius
    even = _unit(rounded_shape(gauge, shape).evenly(_directions(d, n // 2, seed=1)))
    z = np.vstack([_directions(d, n // 2, seed=2), even])
    values, origin = values_of(gauge, z), np.zeros((1, d))
    _refuse(gauge, values_of(gauge, origin) > 0, origin, "value is not 0")
    _refuse(gauge, _lengths(projections_of(gauge, origin)) > tolerance * radius, origin, _NOT_NEAREST)
    for factor in (1e-4, 0.3, 7.0, 1e4):
        wrong = np.abs(values_of(gauge, z * factor) / factor - values) > tolerance * values
        _refuse(gauge, wrong, z, f"value is not positively homogeneous: value({factor:g} z) differs")
    for size in (1.0, 0.1):
        others = np.random.default_rng(0).permutation(z) * size
        wrong = values_of(gauge, z + others) > (values + values_of(gauge, others)) * (1 + tolerance)
        _refuse(gauge, wrong, z, "value breaks the triangle inequality, so the unit ball is not convex")
    u = z * radius
    some = np.arange(0, len(z), len(z) // 8)
    for method, scale in ((values_of, radius * radius), (projections_of, radius)):
        alone = np.concatenate([method(gauge, u[row : row + 1]) for row in some])
        wrong = np.abs(alone - method(gauge, u)[some]).reshape(len(some), -1).max(axis=1) > tolerance * scale
        _refuse(gauge, wrong, u[some], "the answer for a row depends on the other rows")
    _check_projection(gauge, z, radius, tolerance)


def _check_projection(gauge: Pair, z: Floats, radius: float, tolerance: float) -> None:
    """v is the projection of u if it is in F°, and no point of F° goes farther along u − v than v does."""
    outside = "project_polar gives a point outside the polar set of value"
    witnesses = z[:: 1 + len(z) // 512]
    limits = values_of(gauge, witnesses) + tolerance * radius
    for size in (1e-2, 0.5, 1.2, 4.0, 1e3):
        u = z * (radius * size)
        v = projections_of(gauge, u)
        _refuse(gauge, (v @ witnesses.T > limits).any(axis=1), u, outside)
        shortfall = (values_of(gauge, u - v) - np.einsum("ij,ij->i", v, u - v)) / (radius * radius * size)
        _refuse(gauge, shortfall < -tolerance, u, outside)
        _refuse(gauge, shortfall > tolerance, u, _NOT_NEAREST)
