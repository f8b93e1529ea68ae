"""The two loops over points, written once and specialised by metric and by small dimension.

A metric supplies the pieces that are unbound below, as `inlined` functions:

- `rank(z, d, parameters)`: lanes that grow with the distance; `offset(z, j)` gives centre minus point.
- `distance(rank, parameters)`: the distance itself. It is taken for the winner only.
- `slope(z, v, r, mu, d, parameters, work, zero)`: for one point at offset z and distance r, write
  v = Π_F°(z / μ), or a subgradient if μ = 0. It may go through them in runs of the type of `zero`: both
  are padded with zeros, which must stay so.
  A metric whose unit ball is round gives none: v is then z / max(r, μ).
- `tangent(center, point, r, d, parameters)`: on a curved space, the two numbers that make
  z = (center − point − outward · center) · stretch the tangent vector of length r.

Where the rank is the squared length and there are many columns, `screening` rules most centres out first.

Compiled code reaches the results through a table of addresses, by `find_nearest` and `add_up`.
"""

from typing import Any, TypeVar

import numpy as np
from numba import types
from numpy.typing import NDArray

from .._arrays import Floats, Indices, Labels
from .compiler import compiled, inlined, routine
from .lanes import (
    WIDTH,
    fma,
    gather,
    get,
    get_within,
    greater,
    if_less,
    lesser,
    put,
    put_within,
    spread,
    spread_eight,
    spread_one,
    store,
    stride,
    total,
)
from .pointers import DOUBLES, INTEGERS, aligned, at, invoke, keep, on_stack
from .screening import rank_screened, screen_size, set_up_screen, worth_screening

# Slots of the table of routines. FLAT_NEAREST measures straight through a curved space.
NEAREST, FLAT_NEAREST, ACCUMULATE, _RETRACT, PARAMETERS = range(5)

# Every metric's parameters begin with ‖F°‖² and with the number of doubles that `slope` needs as `work`.
STIFFNESS, WORK_SIZE, OWN = range(3)

# Columns of the table of sums. It has a row for each centre and a last one for the outliers.
COUNT, WEIGHT, COST, SLACK, SMOOTHING, CURVATURE, MEMBERS, GRADIENT = range(8)

LARGEST_FIXED_DIMENSION = 4
_LARGEST_DIMENSION_IN_REGISTERS = 64

_T = TypeVar("_T", bound=np.generic)
_SIZE, _NUMBER = types.int64, types.float64
# Both routines begin with: parameters, points, n, d, centres, k, labels and distances.
_LOCATED = DOUBLES, DOUBLES, _SIZE, _SIZE, DOUBLES, _SIZE, INTEGERS, DOUBLES
NEAREST_SIGNATURE = types.void(*_LOCATED, _SIZE)
ACCUMULATE_SIGNATURE = types.void(*_LOCATED, DOUBLES, _SIZE, DOUBLES, _NUMBER, DOUBLES)
RETRACT_SIGNATURE = types.void(DOUBLES, DOUBLES, _SIZE, _SIZE)

DIMENSION = 0
SCREENED = ROUND = CURVED = False
rank: Any = None
distance: Any = None
slope: Any = None
tangent: Any = None
spread_run: Any = None


def _nearest(
    parameters: Any, points: Any, n: int, d: int, centers: Any, k: int, labels: Any, out: Any, depth: int
) -> None:
    """Label each point and put its distance in `out`; at depth 2, n second-least distances follow."""
    d = DIMENSION or d
    room = np.empty((screen_size(d, k) if SCREENED else 0) + d * WIDTH + 8)
    tile = on_stack() if DIMENSION else aligned(room)
    if SCREENED:
        screen = set_up_screen(tile, points, n, d, centers, k)
    for first in range(0, n, WIDTH):
        count, rows = min(WIDTH, n - first), at(points, first * d)
        if SCREENED and worth_screening(d, k):
            winner, best, second = rank_screened(screen, points, first, n, d, centers, k, depth)
        else:
            _transpose(rows, count, d, tile)
            best, winner = spread(np.inf), spread(0.0)
            second = best
            for label in range(k):
                value = rank((at(centers, label * d), tile), d, parameters)
                if depth == 2:
                    second = lesser(second, greater(value, best))
                winner = if_less(value, best, label, winner)
                best = lesser(value, best)
        store(at(labels, first), winner, count)
        for level in range(depth):
            value = second if level else best
            found = if_less(value, np.inf, distance(value, parameters), value)
            store(at(out, level * n + first), found, count)
    keep(room)


@inlined
def _transpose(rows: Any, count: int, d: int, tile: Any) -> None:
    """Lay the rows out as lanes. If there are too few, the last is repeated."""
    if count == WIDTH:
        for j in range(d):
            put(tile, j * WIDTH, gather(at(rows, j), d))
    else:
        for i in range(WIDTH):
            for j in range(d):
                tile[j * WIDTH + i] = rows[min(i, count - 1) * d + j]


def _accumulate(
    parameters: Any,
    points: Any,
    n: int,
    d: int,
    centers: Any,
    k: int,
    labels: Any,
    distances: Any,
    weights: Any,
    n_weights: int,
    mus: Any,
    cap: float,
    table: Any,
) -> None:
    """Add each labelled point to its centre's row of `table`, in row order. No weights mean 1."""
    d, zero = DIMENSION or d, spread_run(0.0)
    padded = (d + stride(zero) - 1) // stride(zero) * stride(zero)
    room = np.empty(2 * padded + int(parameters[WORK_SIZE]) + 16)
    z = on_stack() if DIMENSION else aligned(room)
    v, work = at(z, padded), at(aligned(room), 2 * padded)
    put(v, padded - stride(zero), zero)
    stiffness = parameters[STIFFNESS]
    for i in range(n):
        w = weights[i] if n_weights else 1.0
        if w == 0:
            continue
        r, label = distances[i], labels[i]
        if r > cap:
            r, label = cap, k
        row = at(table, label * (GRADIENT + d))
        row[COUNT] += 1.0
        row[WEIGHT] += w
        row[COST] += w * r
        if label == k:
            continue
        center, point, mu, gradient = at(centers, label * d), at(points, i * d), mus[label], at(row, GRADIENT)
        if ROUND:
            bend = tangent(center, point, r, d, parameters) if CURVED else None
            along, square, steepness = _add_round_slope(gradient, center, point, bend, w, r, mu, d, zero)
        else:
            for j in range(0, d, stride(zero)):
                put(z, j, get_within(center, j, d, zero) - get_within(point, j, d, zero))
            slope(z, v, r, mu, d, parameters, work, zero)
            along, square = _add_slope(gradient, z, v, w, d, zero)
            steepness = stiffness / greater(r, mu * stiffness)
        if mu > 0:
            row[SLACK] += w * (r - along)
            row[SMOOTHING] += w * 0.5 * mu * square
            row[CURVATURE] += w * steepness
        row[MEMBERS] += (i * i * 2654435761 + i * 40503) & 0xFFFFFFF
    keep(room)


@inlined
def _add_slope(gradient: Any, z: Any, v: Any, w: float, d: int, zero: Any) -> tuple[float, float]:
    """Add w·v to the gradient, and give ⟨v, z⟩ and ‖v‖²."""
    along, square = zero, zero
    for j in range(0, d, stride(zero)):
        part = get(v, j, zero)
        along, square = fma(part, get(z, j, zero), along), fma(part, part, square)
        put_within(gradient, j, d, fma(part, w, get_within(gradient, j, d, zero)))
    return total(along), total(square)


@inlined
def _add_round_slope(
    gradient: Any, center: Any, point: Any, bend: Any, w: float, r: float, mu: float, d: int, zero: Any
) -> tuple[float, float, float]:
    """Add w·v to the gradient, and give ⟨v, z⟩, ‖v‖² and 1 / max(r, μ). `bend` is from `tangent`, or None.

    Under a round unit ball v is a multiple of z, so one sweep adds it, with neither vector written down.
    """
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


@inlined
def _offset(center: Any, point: Any, bend: Any, j: int, like: Any) -> Any:
    z = get(center, j, like) - get(point, j, like)
    if bend is None:
        return z
    outward, stretch = bend
    return (z - outward * get(center, j, like)) * stretch


@inlined
def same_distance(value: Any, parameters: Any) -> Any:
    """The `distance` of a metric whose rank is the distance."""
    return value


def _dimension(d: int) -> int:
    return d if d <= LARGEST_FIXED_DIMENSION else 0


def nearest_routine(d: int, rank: Any, distance: Any = same_distance, *, is_round: bool = False) -> int:
    """The address of the search for nearest centres. It `is_round` if the rank is the squared length."""
    fixed = _dimension(d)
    screened = is_round and not fixed
    return routine(
        _nearest, NEAREST_SIGNATURE, DIMENSION=fixed, SCREENED=screened, rank=rank, distance=distance
    )


def accumulate_routine(d: int, slope: Any, *, in_runs: bool = False) -> int:
    """The address of the summation, compiled for one metric.

    If the slope works `in_runs`, a known dimension keeps a whole point in registers, which is worth compiling
    for each.
    """
    fixed = d if in_runs and d <= _LARGEST_DIMENSION_IN_REGISTERS else _dimension(d)
    run = spread_one if _dimension(d) else spread
    return routine(_accumulate, ACCUMULATE_SIGNATURE, DIMENSION=fixed, slope=slope, spread_run=run)


def round_accumulate_routine(d: int, tangent: Any = None) -> int:
    """The address of the summation for a round unit ball, in a flat space unless there is a `tangent`."""
    pieces = {"tangent": tangent, "spread_run": spread_one if _dimension(d) else spread_eight}
    return routine(
        _accumulate, ACCUMULATE_SIGNATURE, DIMENSION=_dimension(d), ROUND=True, CURVED=bool(tangent), **pieces
    )


@inlined
def retract(routines: Indices, centers: Floats) -> None:
    """Put centres that have taken a straight step back on the metric's curved space, if it has one."""
    if routines[_RETRACT]:
        invoke(routines[_RETRACT], (routines[PARAMETERS], centers, len(centers), centers.shape[1]))


@compiled
def find_nearest(routines: Indices, points: Floats, centers: Floats, labels: Labels, out: Floats) -> None:
    """Try every centre. `out` has shape (n,), or (2, n) to get the second-least distances as well."""
    n, d = points.shape
    invoke(
        routines[NEAREST], (routines[PARAMETERS], points, n, d, centers, len(centers), labels, out, out.ndim)
    )


@compiled
def add_up(
    routines: Indices,
    points: Floats,
    weights: Floats,
    centers: Floats,
    labels: Labels,
    distances: Floats,
    mus: Floats,
    cap: float,
    table: Floats,
) -> None:
    """Add labelled points to a table of shape (k + 1, GRADIENT + d). Empty `weights` mean 1."""
    n, d = points.shape
    located = (routines[PARAMETERS], points, n, d, centers, len(centers), labels, distances)
    invoke(routines[ACCUMULATE], located + (weights, len(weights), mus, cap, table))  # noqa: RUF005


def read_only(array: NDArray[_T]) -> NDArray[_T]:
    """A view that Numba types the same whether or not the array may be written: one compilation, not two."""
    view = array.view()
    view.flags.writeable = False
    return view
