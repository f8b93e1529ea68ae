"""DCA and adaptive boosted DCA, the methods that the paper compares with.

The paper gives their DC split and four parameters. The stop rule, the deletion of empty clusters and the
merge step are taken from its own method, and the first trial step is ours. Loops stand where array
expressions would be shorter, because Numba compiles them in half the time.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from .datasets import Floats, Integers
from .dc_split import L1, L2, LINF, assign, compiled, entry_point, measure, median, pull

ALPHA, BETA, GAMMA = 0.05, 0.01, 2.0
FIRST_TRIAL, LEAST_TRIAL = 2.0, 1e-9
TOL, QUANTILE = 1e-6, 0.1

_NORMS = {"l1": L1, "l2": L2, "linf": LINF}


class Descent(NamedTuple):
    centers: Floats
    iterations: int
    converged: bool
    values: Floats
    """φ at the start and after each iteration."""
    counts: Integers
    """The number of centres at the same times. φ has a term for every centre, so it jumps when k falls."""


class _Room(NamedTuple):
    """What is known at one set of centres, and space to work in. Rows beyond the k-th are stale."""

    distances: Floats
    labels: Integers
    nearest: Floats
    gradient: Floats
    z: Floats
    work: Floats


def descend(
    points: Floats, start: Floats, norm: str, boosted: bool, penalty: float | None, max_iter: int
) -> Descent:
    """Run DCA, or adaptive BDCA if `boosted`. With a penalty, merge after every iteration."""
    columns, x = np.array(points.T, dtype=np.float64, order="C"), np.array(start, dtype=np.float64, order="C")
    (d, m), k = columns.shape, len(x)
    rooms = [
        _Room(np.empty((k, m)), np.empty(m, np.int64), *map(np.empty, [(m,), (k, d), (d, m), (3, m)]))
        for _ in range(2)
    ]
    tags, trace = np.random.default_rng(0).integers(2**62, size=m), np.empty((2, max_iter + 1))
    price = -1.0 if penalty is None else float(penalty)
    x, n, converged = _descend(_NORMS[norm], columns, x, boosted, price, (*rooms, tags), trace)
    return Descent(x, n, converged, trace[0, : n + 1], trace[1, : n + 1].astype(np.int64))


@compiled
def _value(norm: int, columns: Floats, centers: Floats, room: _Room) -> float:
    """φ at `centers`. The distances, labels and gradient there are left in `room`."""
    measure(norm, columns, centers, room.distances)
    f: float = assign(room.distances, len(centers), room.labels, room.nearest)
    excess: float = pull(
        norm, columns, centers, room.distances, room.labels, room.gradient, room.z, room.work
    )
    return f + excess


@compiled
def _moved(x: Floats, t: float, direction: Floats) -> Floats:
    moved = np.empty(x.shape)
    for label in range(len(x)):
        for j in range(x.shape[1]):
            moved[label, j] = x[label, j] + t * direction[label, j]
    return moved


@compiled
def _square(rows: Floats, k: int) -> float:
    total = 0.0
    for label in range(k):
        for j in range(rows.shape[1]):
            total += rows[label, j] ** 2
    return total


@compiled
def _without(x: Floats, gone: int) -> Floats:
    for label in range(gone, len(x) - 1):
        for j in range(x.shape[1]):
            x[label, j] = x[label + 1, j]
    return x[:-1]


@entry_point
def _descend(
    norm: int, columns: Floats, x: Floats, boosted: bool, penalty: float, rooms: Any, trace: Floats
) -> tuple[Floats, int, bool]:
    """Take as many iterations as `trace` has room for. A negative penalty means no merges."""
    m, (room, spare, tags), medians = columns.shape[1], rooms, {0: x[:1].copy()}
    trace[0, 0], trace[1, 0] = _value(norm, columns, x, room), len(x)
    trial, streak, n, converged = FIRST_TRIAL, 0, 0, False
    while n + 1 < trace.shape[1] and not converged:
        # The DCA step is d = −(μ/m)·∇φ.
        gradient = room.gradient
        x, room, spare = _moved(x, -1 / m, gradient), spare, room
        value = _value(norm, columns, x, room)
        if boosted:
            gradient = gradient.copy()
            t, required = trial, ALPHA * _square(gradient, len(x)) / m**2
            while t >= LEAST_TRIAL:
                boost = _moved(x, -t / m, gradient)
                found = _value(norm, columns, boost, spare)
                if found <= value - required * t * t:
                    x, value, room, spare = boost, found, spare, room
                    break
                t *= BETA
            streak = streak + 1 if t == trial else 0
            trial = GAMMA * t if streak >= 2 else max(t, LEAST_TRIAL)
        k, sizes = len(x), np.zeros(len(x))
        for label in room.labels:
            sizes[label] += 1
        for label in range(k - 1, -1, -1):
            if not sizes[label]:
                x = _without(x, label)
        if len(x) < k:
            k, value = len(x), _value(norm, columns, x, room)
        if penalty >= 0:
            x = _merged(norm, columns, x, room, penalty, tags, medians)
            if len(x) < k:
                value = _value(norm, columns, x, room)
        n += 1
        trace[0, n], trace[1, n] = value, len(x)
        converged = _square(room.gradient, len(x)) ** 0.5 <= TOL * (_square(x, len(x)) ** 0.5 + 1)
    return x, n, converged


@compiled
def _near_pairs(x: Floats, limit: float) -> tuple[Any, float]:
    """The (gap, a, b) within `limit`, closest first, and the limit: the quantile, if it is not yet set."""
    pairs = []
    for a in range(len(x)):
        for b in range(a + 1, len(x)):
            square = 0.0
            for j in range(x.shape[1]):
                square += (x[a, j] - x[b, j]) ** 2
            pairs.append((square**0.5, a, b))
    heapq.heapify(pairs)
    place, near = QUANTILE * (len(pairs) - 1), [heapq.heappop(pairs)]
    if limit < 0:
        while len(near) <= place:
            near.append(heapq.heappop(pairs))
        limit = near[-1][0] + ((pairs[0][0] - near[-1][0]) * (place % 1) if len(pairs) else 0.0)
    while len(pairs) and pairs[0][0] <= limit:
        near.append(heapq.heappop(pairs))
    return near, limit


@compiled
def _merged(
    norm: int, columns: Floats, x: Floats, room: _Room, penalty: float, tags: Integers, medians: Any
) -> Floats:
    """Merge the closest pair within the quantile that does not raise f + λk, until none is left.

    `medians` remembers the median of each set of points by the XOR of their random `tags`.
    """
    distances, labels, nearest, after = room.distances, room.labels, room.nearest, room.work
    limit, m, k = -1.0, len(labels), 0
    while len(x) != k and len(x) > 1:
        k, keys = len(x), np.zeros(len(x), np.int64)
        for i in range(m):
            keys[labels[i]] ^= tags[i]
        near, limit = _near_pairs(x, limit)
        for gap, a, b in near:
            if gap > limit:
                break
            key = keys[a] ^ keys[b]
            if key not in medians:
                medians[key] = median(norm, _members(columns, labels, a, b))
            site, rise = medians[key], 0.0
            measure(norm, columns, site, after)
            for label in range(k):
                if label != a and label != b:
                    for i in range(m):
                        after[0, i] = min(after[0, i], distances[label, i])
            for i in range(m):
                rise += after[0, i] - nearest[i]
            if rise <= penalty:
                for j in range(x.shape[1]):
                    x[a, j] = site[0, j]
                x = _without(x, b)
                measure(norm, columns, x, distances)
                assign(distances, k - 1, labels, nearest)
                break
    return x


@compiled
def _members(columns: Floats, labels: Integers, a: int, b: int) -> Floats:
    rows = [i for i in range(len(labels)) if labels[i] == a or labels[i] == b]
    members = np.empty((len(columns), len(rows)))
    for j in range(len(columns)):
        for place, i in enumerate(rows):
            members[j, place] = columns[j, i]
    return members
