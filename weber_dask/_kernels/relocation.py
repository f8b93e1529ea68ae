"""Iterated local search for a few centres and their points: move one centre far, descend, keep if better.

Everything is embedded. `demand` holds the points, their weights, and the least and the most that each costs
for its weight. The most stands for the fixed centres and the outlier distance.
"""

from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .compiler import compiled, inlined, reordered
from .lanes import greater, lesser
from .pointers import at, invoke
from .traversal import ACCUMULATE, COST, CURVATURE, GRADIENT, NEAREST, PARAMETERS, WEIGHT, retract

UNIFORMS_PER_TRIAL = 6
MOST_NARROW_DIMENSIONS = 4
"""Up to here, a centre that is put on a point wins that point's neighbours too."""

# A trial is given up when the cost that it must beat is this many times its recent progress away.
_PATIENCE = 7.0
_MOST_ITERATIONS = 60
_GREATEST_GAIN = 3.0
# Bounds on the reach of the smoothing, as shares of a cluster's mean distance.
_FINEST, _COARSEST = 1e-4, 0.3


@inlined
def _nearest(routines: Indices, points: Floats, centers: Floats, labels: Any, out: Any, depth: int) -> None:
    n, d = points.shape
    invoke(routines[NEAREST], (routines[PARAMETERS], points, n, d, centers, len(centers), labels, out, depth))


@reordered
def _total(
    weights: Floats, min_costs: Floats, max_costs: Floats, distances: Floats, pulling: Floats
) -> float:
    """The cost. `pulling` gets the weights of the points that are under their `max_costs`, and else 0."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * lesser(greater(distances[i], min_costs[i]), max_costs[i])
        pulling[i] = weights[i] if distances[i] < max_costs[i] else 0.0
    return total


@inlined
def _price_closings(demand: Any, labels: Any, near: Floats, to_new: Floats, losses: Floats) -> None:
    """Fill `losses` with what closing each centre costs, once a new one at the distances `to_new` is open."""
    _, weights, _, max_costs = demand
    n = len(weights)
    for label in range(len(losses)):
        losses[label] = 0.0
    for i in range(n):
        other = lesser(to_new[i], max_costs[i])
        losses[labels[i]] += weights[i] * greater(lesser(near[n + i], other) - near[i], 0.0)


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for row in range(len(source)):
        for j in range(source.shape[1]):
            target[row, j] = source[row, j]


@compiled
def _weiszfeld(routines: Indices, demand: Any, best: Floats, served: Floats, goal: Any) -> float:
    """Descend by Weiszfeld's steps, leave the best centres in `best`, and give their cost.

    Each centre lengthens its step by a gain, which grows while successive gradients point the same way.
    Its smoothing μ is large while it moves far or its cluster's weight differs from the one last `served`,
    which lets it leave a data point. As it comes to rest μ shrinks, which places it finely.
    """
    points, weights, min_costs, max_costs = demand
    target, tolerance, stiffness = goal
    (n, d), k = points.shape, len(best)
    labels, distances, pulling = np.empty(n, np.int32), np.empty(n), np.empty(n)
    centers, last, table = np.empty((k, d)), np.zeros((k, d)), np.zeros((k + 1, GRADIENT + d))
    mus, gains = np.zeros(k), np.zeros(k)
    _copy(best, centers)
    least = before = earlier = np.inf
    for iteration in range(_MOST_ITERATIONS):
        _nearest(routines, points, centers, labels, distances, 1)
        cost = _total(weights, min_costs, max_costs, distances, pulling)
        if cost < least:
            least = cost
            _copy(centers, best)
        progress = earlier - cost
        if k == 0 or cost == 0 or abs(progress) < tolerance * least:
            break
        if iteration > 2 and least - target > _PATIENCE * abs(progress):
            break
        before, earlier = cost, before
        if iteration == 0:
            for i in range(n):
                table[labels[i], WEIGHT] += pulling[i]
                table[labels[i], COST] += pulling[i] * distances[i]
        for label in range(k):
            row = table[label]
            if row[WEIGHT] > 0:
                radius, turnover = row[COST] / row[WEIGHT], abs(1 - served[label] / row[WEIGHT])
                reach = max(mus[label] * stiffness, (_FINEST + turnover) * radius)
                mus[label], served[label] = min(reach, _COARSEST * radius) / stiffness, row[WEIGHT]
            for j in range(GRADIENT + d):
                row[j] = 0.0
        located = (routines[PARAMETERS], points, n, d, centers, k, labels, distances)
        invoke(routines[ACCUMULATE], located + (pulling, n, mus, np.inf, table))  # noqa: RUF005
        for label in range(k):
            row, along, size, moved = table[label], 0.0, 0.0, 0.0
            if not row[CURVATURE] > 0:
                continue
            for j in range(d):
                along += row[GRADIENT + j] * last[label, j]
                size += last[label, j] ** 2
            factor = 1 / min(max(1 - along / size, 0.6), 3.0) if size > 0 else 1.0
            gains[label] = min(gains[label] * factor, _GREATEST_GAIN) if gains[label] else 1 + 1 / d
            for j in range(d):
                last[label, j] = row[GRADIENT + j]
                step = gains[label] * row[GRADIENT + j] / row[CURVATURE]
                centers[label, j] -= step
                moved += step * step
            mus[label] = 0.5 * max(np.sqrt(moved / stiffness), mus[label])
        retract(routines, centers)
    return least


@compiled
def relocate(
    routines: Indices,
    demand: Any,
    centers: Floats,
    uniforms: Floats,
    temperature: float,
    tolerance: float,
    stiffness: float,
) -> float:
    """Descend, and make a trial for each row of `uniforms`. Changes `centers` in place, and gives their cost.

    A trial that costs more is accepted with the odds of annealing at `temperature`.
    """
    points, weights, _, max_costs = demand
    (n, d), k = points.shape, len(centers)
    labels, near, to_new, odds = np.empty(2 * n, np.int32), np.empty(2 * n), np.empty(n), np.empty(n)
    trial, losses, served, trial_served = np.empty((k, d)), np.empty(k), np.zeros(k), np.empty(k)
    cost = _weiszfeld(routines, demand, centers, served, (np.inf, tolerance, stiffness))
    place, changed = np.empty((1, d)), True
    for row in range(len(uniforms) if k else 0):
        if changed:
            _nearest(routines, points, centers, labels, near, 2)
            total = 0.0
            for i in range(n):
                total += weights[i] * lesser(near[i], max_costs[i])
                odds[i] = total
        low, high = 0, n - 1
        while low < high:
            middle = (low + high) // 2
            is_beyond = odds[middle] <= uniforms[row, 0] * odds[n - 1]
            low, high = (middle + 1, high) if is_beyond else (low, middle)
        _copy(points[low : low + 1], place)
        if uniforms[row, 4] * d > MOST_NARROW_DIMENSIONS:
            # In many dimensions a centre on a point wins no other. One that is about 1/√d of the way from
            # the point's own centre takes a good part of that centre's cluster.
            for j in range(d):
                own = centers[labels[low], j]
                place[0, j] = own + (place[0, j] - own) / np.sqrt(uniforms[row, 4] * d / 2)
            retract(routines, place)
        _nearest(routines, points, place, labels[n:], to_new, 1)
        _price_closings(demand, labels, near, to_new, losses)
        # Close the cheapest of two or three centres, drawn at random.
        closed = int(uniforms[row, 1] * k)
        for draw in range(2, 4):
            rival = int(uniforms[row, draw] * k)
            closed = rival if losses[rival] < losses[closed] else closed
        _copy(centers, trial)
        _copy(place, trial[closed : closed + 1])
        for label in range(k):
            trial_served[label] = served[label] if label != closed else 0.0
        target = cost - temperature * np.log(1 - uniforms[row, 5])
        found = _weiszfeld(routines, demand, trial, trial_served, (target, tolerance, stiffness))
        changed = found < target
        if changed:
            cost, served, trial_served = found, trial_served, served
            _copy(trial, centers)
    return cost


@reordered
def _saving(weights: Floats, reaches: Floats, distances: Floats) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * greater(reaches[i] - distances[i], 0.0)
    return total


@compiled
def savings_at_points(routines: Indices, points: Floats, weights: Floats, reaches: Floats) -> Floats:
    """Σᵢ wᵢ · max(reachᵢ − ρ(x − aᵢ), 0), with x at each of the points in turn."""
    n, d = points.shape
    labels, distances, savings = np.empty(n, np.int32), np.empty(n), np.empty(n)
    for row in range(n):
        located = (routines[PARAMETERS], points, n, d, at(points, row * d), 1, labels, distances, 1)
        invoke(routines[NEAREST], located)
        savings[row] = _saving(weights, reaches, distances)
    return savings
