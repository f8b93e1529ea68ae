"""Great-circle distance in kilometres between (latitude, longitude) pairs in degrees.

Places are embedded as vectors from the middle of the Earth. The nearest centre by chord is the nearest by
arc, so the arc is taken for the winner only. Gradients are tangent vectors, which have no trouble at the
poles or the date line.
"""

import math
from typing import Any

import numpy as np

from .._arrays import Floats
from .._crs import WGS84
from .._errors import InputError, option
from .._kernels.compiler import compiled, inlined, routine
from .._kernels.lanes import WIDTH, fma, gather, greater, if_less, lesser, root, rounded, spread, store
from .._kernels.pointers import at, on_stack
from .._kernels.traversal import RETRACT_SIGNATURE, accumulate_routine, nearest_routine, read_only
from .euclidean import length, squared_length, toward_unit_ball
from .metric import Metric

RADIUS = 6371.0088

# Taylor series of sin(x)/x for |x| ≤ π/2 and of asin(x)/x for |x| ≤ ½, in x², highest power first. Both
# reach the precision of a double. The C library's functions take one number at a time, eight times slower.
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(12))])
_ARCSINE = np.array([math.comb(2 * n, n) / 4**n / (2 * n + 1) for n in reversed(range(25))])


@inlined
def _odd_series(x: Any, coefficients: Floats) -> Any:
    square, total = x * x, spread(0.0)
    for n in range(len(coefficients)):
        total = fma(total, square, coefficients[n])
    return total * x


@inlined
def _sine_and_cosine(degrees: Any) -> tuple[Any, Any]:
    # Folding in degrees is exact, so longitudes 180 and −180, or 350 and −10, give the same vector.
    turn = degrees - 360 * rounded(degrees * (1 / 360))
    folded = greater(lesser(turn, 180 - turn), -180 - turn)
    return _odd_series(folded * (math.pi / 180), _SINE), _odd_series(
        (90 - abs(turn)) * (math.pi / 180), _SINE
    )


@compiled
def _to_vectors(places: Floats, vectors: Floats) -> bool:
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
        store(tile, RADIUS * ring * cosine, WIDTH)
        store(at(tile, WIDTH), RADIUS * ring * sine, WIDTH)
        store(at(tile, 2 * WIDTH), RADIUS * height, WIDTH)
        for i in range(count):
            out[3 * i], out[3 * i + 1], out[3 * i + 2] = tile[i], tile[WIDTH + i], tile[2 * WIDTH + i]
    return possible


@inlined
def _arc(squared_chord: Any, parameters: Any) -> Any:
    half = lesser(root(squared_chord) * (0.5 / RADIUS), 1.0)
    # Beyond ½, asin(h) = π/2 − 2·asin(√((1 − h)/2)).
    angle = _odd_series(if_less(half, 0.5, half, root((1 - half) * 0.5)), _ARCSINE)
    return 2 * RADIUS * if_less(half, 0.5, angle, math.pi / 2 - 2 * angle)


@inlined
def _flatten(z: Any, center: Any, r: float) -> None:
    outward = (z[0] * center[0] + z[1] * center[1] + z[2] * center[2]) * (1 / RADIUS**2)
    for j in range(3):
        z[j] -= outward * center[j]
    size = root(z[0] * z[0] + z[1] * z[1] + z[2] * z[2])
    # At the antipode every direction leads closer, and what is left of z is rounding error.
    factor = r / size if size > 1e-12 * r else 0.0
    for j in range(3):
        z[j] *= factor


def _retract(centers: Any, k: int) -> None:
    for label in range(k):
        c = at(centers, 3 * label)
        factor = RADIUS / root(c[0] * c[0] + c[1] * c[1] + c[2] * c[2])
        for j in range(3):
            c[j] *= factor


class GreatCircle(Metric):
    name = "great_circle"
    crs, unit_name, is_spherical = WGS84, "km", True
    unit = RADIUS * math.pi / 180

    def __init__(self, n_columns: int, scale: Floats | None = None) -> None:
        if n_columns != 2:
            raise InputError(
                f"great_circle takes two columns, a latitude and a longitude, but there are {n_columns}.",
                parameter="metric",
            )
        if scale is not None:
            raise InputError(
                f"{option('standardize')} cannot go with great_circle, which measures kilometres between "
                f"latitudes "
                f"and longitudes. Leave it out, or give another {option('metric')}, such as l2.",
                parameter="standardize",
            )
        super().__init__(n_columns)

    @property
    def cost(self) -> float:
        return 0.1

    @property
    def slope_cost(self) -> float:
        return 10.0

    def _addresses(self) -> tuple[int, int, int, int]:
        return (
            nearest_routine(3, squared_length, _arc),
            nearest_routine(3, squared_length, length),
            accumulate_routine(3, toward_unit_ball, _flatten),
            routine(_retract, RETRACT_SIGNATURE),
        )

    def embed(self, points: Floats, first_row: int = 0) -> Floats:
        vectors = np.empty((len(points), 3))
        if not _to_vectors(read_only(np.ascontiguousarray(points, dtype=np.float64)), vectors):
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

    def move(self, centers: Floats, steps: Floats) -> Floats:
        start = self.embed(centers)
        along = steps - start * (steps * start).sum(axis=1, keepdims=True) / RADIUS**2
        angle = np.linalg.norm(along, axis=1, keepdims=True) / RADIUS
        moved = self.restore(start * np.cos(angle) + along * np.sinc(angle / np.pi))
        return np.where(angle > 0, moved, centers)

    def components(self, centers: Floats, gradient: Floats) -> Floats:
        latitude, longitude = np.radians(centers).T
        x, y, z = gradient.T
        outward = x * np.cos(longitude) + y * np.sin(longitude)
        north = z * np.cos(latitude) - outward * np.sin(latitude)
        return np.column_stack([north, y * np.cos(longitude) - x * np.sin(longitude)])
