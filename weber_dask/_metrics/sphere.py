"""Distance along a sphere: the Earth's, between places in degrees, and the angle between any vectors.

Places are embedded as vectors from the middle of the sphere. The nearest centre by chord is the nearest by
arc, so the arc is taken for the winner only. Gradients are tangent vectors, which have no trouble at the
poles or the date line.
"""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._blocks import Block
from .._crs import WGS84
from .._errors import InputError, option
from .._kernels.compiler import compiled, inlined, routine
from .._kernels.lanes import WIDTH, fma, gather, greater, if_less, lesser, root, rounded, store
from .._kernels.pointers import at, keep, on_stack
from .._kernels.screening import squared_distance
from .._kernels.traversal import (
    LARGEST_FIXED_DIMENSION,
    OWN,
    RETRACT_SIGNATURE,
    nearest_routine,
    read_only,
    round_accumulate_routine,
)
from .metric import Addresses, Metric
from .norms import length, squared_length

RADIUS = 6371.0088
"""The Earth's mean radius in kilometres."""

_RADIUS, _PER_DIAMETER, _PER_SQUARED_RADIUS = range(OWN, OWN + 3)

# Taylor series of sin(x)/x for |x| ≤ π/2 and of asin(x)/x for |x| ≤ ½, in x², highest power first. Both
# reach the precision of a double. The C library's functions take one number at a time, eight times slower.
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(12))])
_ARCSINE = np.array([math.comb(2 * n, n) / 4**n / (2 * n + 1) for n in reversed(range(25))])

_LEAST_SQUARE, _GREATEST_SQUARE = 1e-280, 1e280  # Beyond these, the squares of coordinates lose digits.
_ROUNDING = 1e-15


@inlined
def _odd_series(x: Any, coefficients: Floats) -> Any:
    square, series = x * x, 0 * x
    for n in range(len(coefficients)):
        series = fma(series, square, coefficients[n])
    return series * x


@inlined
def _sine_and_cosine(degrees: Any) -> tuple[Any, Any]:
    # Folding in degrees is exact, so longitudes 180 and −180, or 350 and −10, give the same vector.
    turn = degrees - 360 * rounded(degrees * (1 / 360))
    folded = greater(lesser(turn, 180 - turn), -180 - turn)
    radians = math.pi / 180
    return _odd_series(folded * radians, _SINE), _odd_series((90 - abs(turn)) * radians, _SINE)


@compiled
def _to_vectors(places: Floats, radius: float, vectors: Floats) -> bool:
    """Fill `vectors`, and say whether all the places are possible."""
    padded, tile, possible = on_stack(), on_stack(), True
    for first in range(0, len(places), WIDTH):
        count = min(WIDTH, len(places) - first)
        rows, out = at(places, 2 * first), at(vectors, 3 * first)
        if count < WIDTH:
            for i in range(2 * WIDTH):
                padded[i] = rows[i] if i < 2 * count else 0.0
            rows = padded
        for i in range(WIDTH):
            possible &= (abs(rows[2 * i]) <= 90) & (abs(rows[2 * i + 1]) <= 360)
        height, ring = _sine_and_cosine(gather(rows, 2))
        sine, cosine = _sine_and_cosine(gather(at(rows, 1), 2))
        store(tile, radius * ring * cosine, WIDTH)
        store(at(tile, WIDTH), radius * ring * sine, WIDTH)
        store(at(tile, 2 * WIDTH), radius * height, WIDTH)
        for i in range(count):
            out[3 * i], out[3 * i + 1], out[3 * i + 2] = tile[i], tile[WIDTH + i], tile[2 * WIDTH + i]
    return possible


@inlined
def _arc(squared_chord: Any, parameters: Any) -> Any:
    half = lesser(root(squared_chord) * parameters[_PER_DIAMETER], 1.0)
    # Beyond ½, asin(h) = π/2 − 2·asin(√((1 − h)/2)).
    angle = _odd_series(if_less(half, 0.5, half, root((1 - half) * 0.5)), _ARCSINE)
    return 2 * parameters[_RADIUS] * if_less(half, 0.5, angle, math.pi / 2 - 2 * angle)


@inlined
def _measured_tangent(center: Any, point: Any, r: float, d: int, parameters: Any) -> tuple[float, float]:
    """From the coordinates, which keeps its digits right up to the antipode."""
    along, square = 0.0, 0.0
    for j in range(d):
        along += (center[j] - point[j]) * center[j]
    outward = along * parameters[_PER_SQUARED_RADIUS]
    for j in range(d):
        square += (center[j] - point[j] - outward * center[j]) ** 2
    size = root(square)
    # At the antipode every direction leads closer, and what is left of the offset is rounding error.
    return outward, r / size if size > 1e-12 * r else 0.0


@inlined
def _derived_tangent(center: Any, point: Any, r: float, d: int, parameters: Any) -> tuple[float, float]:
    """From the angle θ alone, which saves two sweeps over many columns: 1 − cos θ and θ / sin θ."""
    half = r * parameters[_PER_DIAMETER]
    sine, cosine = _odd_series(half, _SINE), _odd_series(math.pi / 2 - half, _SINE)
    # Near the antipode, a chord gives the angle to only half of its digits.
    return 2 * sine * sine, half / (sine * cosine) if half > 0 and cosine > 1e-6 else 0.0


def _retract(parameters: Any, centers: Any, k: int, d: int) -> None:
    for label in range(k):
        center, square = at(centers, label * d), 0.0
        for j in range(d):
            square += center[j] * center[j]
        factor = parameters[_RADIUS] / root(square)
        for j in range(d):
            center[j] *= factor


class Sphere(Metric):
    """The arc between vectors of length `radius` in `dimension` dimensions. Subclasses embed places there."""

    is_round = is_spherical = True

    def __init__(self, n_columns: int, scale: Floats | None, dimension: int, radius: float) -> None:
        if scale is not None:
            raise InputError(
                f"{option('standardize')} cannot go with {self.name}, which measures arcs on a sphere. "
                f"Leave it out, or give another {option('metric')}, such as l2.",
                parameter="standardize",
            )
        super().__init__(n_columns)
        self.dimension, self.radius = dimension, float(radius)

    @property
    def cost(self) -> float:
        return (self.dimension + 1) / 40

    @property
    def slope_cost(self) -> float:
        return 8.5 + 0.5 * self.dimension

    def _parameters(self) -> tuple[int, tuple[float, float, float]]:
        return 0, (self.radius, 0.5 / self.radius, 1 / self.radius**2)

    def _addresses(self) -> Addresses:
        d = self.dimension
        tangent = _measured_tangent if d <= LARGEST_FIXED_DIMENSION else _derived_tangent
        return Addresses(
            nearest=nearest_routine(d, squared_length, _arc, is_round=True),
            accumulate=round_accumulate_routine(d, tangent),
            flat_nearest=nearest_routine(d, squared_length, length, is_round=True),
            retract=routine(_retract, RETRACT_SIGNATURE),
        )

    @abstractmethod
    def tangent_coordinates(self, centers: Floats, offsets: Floats, axes: Floats) -> Floats:
        """Embedded offsets in the tangent plane of each one's centre. The columns of `axes` span the data."""

    def move(self, centers: Floats, steps: Floats) -> Floats:
        start = self.embed(centers)
        along = steps - start * (steps * start).sum(axis=1, keepdims=True) / self.radius**2
        angle = np.linalg.norm(along, axis=1, keepdims=True) / self.radius
        moved = self.restore(start * np.cos(angle) + along * np.sinc(angle / np.pi))
        return np.where(angle > 0, moved, centers)


class GreatCircle(Sphere):
    """Distances have the unit of `radius`: kilometres, unless another is given."""

    name = "great_circle"
    crs, unit_name = WGS84, "km"

    def __init__(self, n_columns: int, scale: Floats | None = None, radius: float = RADIUS) -> None:
        if n_columns != 2:
            raise InputError(
                f"great_circle takes two columns, a latitude and a longitude, but there are {n_columns}.",
                parameter="metric",
            )
        super().__init__(n_columns, scale, 3, radius)
        self.unit = self.radius * math.pi / 180

    def embed(self, points: Floats, first_row: int = 0) -> Floats:
        vectors = np.empty((len(points), 3))
        if not _to_vectors(read_only(np.ascontiguousarray(points, dtype=np.float64)), self.radius, vectors):
            row, column = np.argwhere(~(np.abs(points) <= (90, 360)))[0]
            place = f"Row {first_row + row} has {('latitude', 'longitude')[column]} {points[row, column]:g}"
            if column == 0:
                raise InputError(
                    f"{place}, outside -90 to 90. Are the columns swapped? "
                    "great_circle takes (latitude, longitude) in degrees."
                )
            raise InputError(f"{place}, outside -360 to 360. great_circle takes degrees.")
        return vectors

    def restore(self, embedded: Floats) -> Floats:
        x, y, z = embedded.T
        return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))

    def canonical(self, centers: Floats) -> Floats:
        longitudes = centers[:, 1]
        wrapped = np.where(np.abs(longitudes) > 180, longitudes - np.copysign(360, longitudes), longitudes)
        return np.column_stack([centers[:, 0], wrapped])

    def tangent_coordinates(self, centers: Floats, offsets: Floats, axes: Floats) -> Floats:
        return self.components(self.restore(centers), offsets)

    def components(self, centers: Floats, gradient: Floats) -> Floats:
        latitude, longitude = np.radians(centers).T
        x, y, z = gradient.T
        outward = x * np.cos(longitude) + y * np.sin(longitude)
        north = z * np.cos(latitude) - outward * np.sin(latitude)
        return np.column_stack([north, y * np.cos(longitude) - x * np.sin(longitude)])


@compiled
def _scale_rows(rows: Floats, radius: float, out: Floats) -> bool:
    """Write the rows with the length `radius`, and say whether all their lengths could be measured."""
    n, d = rows.shape
    origin, measured = np.zeros(d), True
    for i in range(n):
        row, scaled = at(rows, i * d), at(out, i * d)
        square = squared_distance(row, at(origin, 0), d)
        measured &= _LEAST_SQUARE < square < _GREATEST_SQUARE
        factor = radius / root(square)
        for j in range(d):
            scaled[j] = row[j] * factor
    keep(origin)
    return measured


def _with_length(vectors: Floats, radius: float, first_row: int = 0) -> Floats:
    rows, out = np.ascontiguousarray(vectors, dtype=np.float64), np.empty(vectors.shape)
    if _scale_rows(read_only(rows), radius, out):
        return out
    largest = np.abs(rows).max(axis=1, keepdims=True)
    if not largest.all():
        raise InputError(
            f"Row {first_row + largest.argmin()} is all zeros (rows count from 0), so it has no direction "
            f"for {option('metric', 'angular')} to measure. Remove such rows.",
            parameter="metric",
        )
    # A power of two changes no digit, so the other rows come out as they would have.
    _scale_rows(read_only(np.ldexp(rows, -np.frexp(largest)[1])), radius, out)
    return out


class Angular(Sphere):
    """Centres are unit vectors. Distances are `radius` times the angle."""

    name = "angular"
    unit_name = "rad"

    def __init__(self, n_columns: int, scale: Floats | None = None, radius: float = 1.0) -> None:
        super().__init__(n_columns, scale, n_columns, radius)
        self.unit = self.radius

    def embed(self, points: Floats, first_row: int = 0) -> Floats:
        return _with_length(points, self.radius, first_row)

    def embed_block(self, block: Block) -> Floats:
        if block.skipped is not None:  # These rows are zeros, and any direction will do for them.
            block = replace(block, points=np.where(block.skipped[:, None], 1.0, block.points))
        return super().embed_block(block)

    def restore(self, embedded: Floats) -> Floats:
        return _with_length(embedded, 1.0)

    def tangent_coordinates(self, centers: Floats, offsets: Floats, axes: Floats) -> Floats:
        centers, offsets = centers @ axes, offsets @ axes
        # A reflection takes each centre to the last axis, and so its tangent plane to the other axes.
        normals = centers.copy()
        normals[:, -1] += np.copysign(self.radius, centers[:, -1])
        shares = 2 * np.vecdot(normals, offsets) / np.vecdot(normals, normals)
        reflected: Floats = offsets - shares[:, None] * normals
        return reflected[:, : max(len(axes.T) - 1, 1)]

    def canonical(self, centers: Floats) -> Floats:
        units = self.restore(centers)
        # Scaling a unit vector again could change its last bits.
        return np.where(np.abs(units - centers).max(axis=1, keepdims=True) < _ROUNDING, centers, units)
