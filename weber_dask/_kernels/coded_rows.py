"""Rows stored in one byte for each coordinate, and the two halves of an iteration on them.

A row is kept as its offset from a nearby origin, in steps of 1/127 of the offset's largest coordinate. That
moves it by under 1% of its distance from the origin, which hardly moves the median of many rows. A few rows
at a time are decoded into the cache and handed to the metric's routines.

`codes` is (bytes, steps, cells, origins), where a row's cell is the number of its origin. `groups` is
(order, bounds): group g has the rows `order[bounds[g] : bounds[g + 1]]`. A call works on the groups from
`first` up to `last`, and writes only what belongs to them, so threads can share the groups in any way.
"""

from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .compiler import compiled, inlined
from .lanes import fma, get_within, greater, put, rounded, spread_eight
from .pointers import at, invoke, keep, on_stack, prefetch
from .traversal import NEAREST, PARAMETERS, retract

_LARGEST_CODE = 127
# Each call of a routine converts its centres afresh, so a long list of them gets more rows at once.
_FEWEST_ROWS, _MOST_ROWS, _ROWS_FOR_A_CENTER = 128, 1024, 4
_ROWS_AHEAD, _CACHE_LINE = 8, 64


@compiled
def encode(points: Floats, rows: Indices, codes: Any) -> None:
    """Fill the bytes and steps of `codes` for these rows of `points`."""
    values, steps, cells, origins = codes
    d, zero, lanes = points.shape[1], spread_eight(0.0), on_stack()
    for i in range(len(rows)):
        point, origin, coded = at(points, rows[i] * d), at(origins, cells[i] * d), at(values, i * d)
        sizes, largest = zero, 1e-300
        for j in range(0, d, 8):
            sizes = greater(abs(get_within(point, j, d, zero) - get_within(origin, j, d, zero)), sizes)
        put(lanes, 0, sizes)
        for lane in range(8):
            largest = greater(lanes[lane], largest)
        steps[i], factor = largest / _LARGEST_CODE, _LARGEST_CODE / largest
        for j in range(d):
            coded[j] = np.int32(rounded((point[j] - origin[j]) * factor))


@inlined
def _fetch(codes: Any, row: int) -> None:
    """Start reading a row. The rows of a group lie anywhere, so the processor cannot guess the next."""
    values, steps, cells, _ = codes
    d = values.shape[1]
    for j in range(0, d + _CACHE_LINE - 1, _CACHE_LINE):
        prefetch(at(values, row * d + j))
    prefetch(at(steps, row))
    prefetch(at(cells, row))


@inlined
def _decode(codes: Any, row: int, point: Any) -> None:
    values, steps, cells, origins = codes
    d, step = values.shape[1], at(steps, row)[0]
    coded, origin = at(values, row * d), at(origins, at(cells, row)[0] * d)
    for j in range(d):
        point[j] = fma(coded[j], step, origin[j])


@compiled
def nearest_listed(
    routines: Indices,
    codes: Any,
    groups: Any,
    first: int,
    last: int,
    centers: Floats,
    lists: Any,
    found: Any,
) -> None:
    """Give each row the nearest of the centres that are listed for its group.

    `lists` is (labels, starts), laid out like `groups`. `found` is (labels, distances, own distances). Unless
    the last is empty, group g is the cluster of centre g, and it gets each row's distance from that centre.
    """
    (order, bounds), (listed, starts), (labels, distances, own) = groups, lists, found
    d, parameters, longest = centers.shape[1], routines[PARAMETERS], 0
    for group in range(first, last):
        longest = max(longest, starts[group + 1] - starts[group])
    size = min(max(_ROWS_FOR_A_CENTER * longest, _FEWEST_ROWS), _MOST_ROWS)
    points, choices = np.empty(size * d), np.empty(longest * d)
    winners, gaps = np.empty(size, np.int32), np.empty(size)
    for group in range(first, last):
        choice, k = at(listed, starts[group]), starts[group + 1] - starts[group]
        for place in range(k if bounds[group + 1] > bounds[group] else 0):
            center, copy = at(centers, choice[place] * d), at(choices, place * d)
            for j in range(d):
                copy[j] = center[j]
        for start in range(bounds[group], bounds[group + 1], size):
            rows, count = at(order, start), min(size, bounds[group + 1] - start)
            for i in range(count):
                _fetch(codes, order[min(start + i + _ROWS_AHEAD, len(order) - 1)])
                _decode(codes, rows[i], at(points, i * d))
            invoke(routines[NEAREST], (parameters, points, count, d, choices, k, winners, gaps, 1))
            for i in range(count):
                labels[rows[i]], distances[rows[i]] = choice[winners[i]], gaps[i]
            if len(own):
                center = at(centers, group * d)
                invoke(routines[NEAREST], (parameters, points, count, d, center, 1, winners, gaps, 1))
                for i in range(count):
                    own[rows[i]] = gaps[i]
    keep((points, choices, winners, gaps))


@compiled
def move_centers(
    routines: Indices, codes: Any, groups: Any, first: int, last: int, centers: Floats, demand: Any, rule: Any
) -> None:
    """Move centre g towards the median of group g. `demand` is (weights, distances).

    `rule` is (reach, gain, max_cost). The step is `gain` times Weiszfeld's for the rows within `max_cost`,
    whose distances count as at least `reach` times their mean.
    """
    (order, bounds), (weights, distances), (reach, gain, max_cost) = groups, demand, rule
    values, steps, cells, origins = codes
    d = centers.shape[1]
    target = np.empty((1, d))
    sums = at(target, 0)
    for group in range(first, last):
        center, cost, weight = at(centers, group * d), 0.0, 0.0
        for place in range(bounds[group], bounds[group + 1]):
            row = order[place]
            if distances[row] <= max_cost:
                cost, weight = cost + weights[row] * distances[row], weight + weights[row]
        if not cost > 0:
            continue
        radius, pulls = cost / weight, 0.0
        for j in range(d):
            sums[j] = 0.0
        for place in range(bounds[group], bounds[group + 1]):
            _fetch(codes, order[min(place + _ROWS_AHEAD, len(order) - 1)])
            row = order[place]
            if distances[row] <= max_cost:
                pull, step = weights[row] / weight / greater(distances[row] / radius, reach), steps[row]
                coded, origin, pulls = at(values, row * d), at(origins, cells[row] * d), pulls + pull
                for j in range(d):
                    sums[j] = fma(fma(coded[j], step, origin[j] - center[j]), pull, sums[j])
        for j in range(d):
            sums[j] = center[j] + sums[j] / pulls
        retract(routines, target)
        for j in range(d):
            center[j] += gain * (sums[j] - center[j])
    retract(routines, centers[first:last])
    keep(target)
