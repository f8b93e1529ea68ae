"""Places for free centres whose balls have two given points on their rims.

In the plane a ball can be moved until that is so without losing a point, so these places and the points
themselves hold an optimum. With more columns they are good guesses.
"""

import numpy as np

from ..._arrays import Floats, Indices
from .descent import paired_distances
from .placement import Placement
from .study import Study

_MOST_POINTS = 1500
_HALVINGS = 32
# The points end up this far inside, as a share of the radius, so that no rounding can put them out.
_INSET = 1e-9


def rim_places(study: Study, rows: Indices, radius: float, size: int) -> Placement:
    """At most `size` places, for the pairs among as many of the first `rows` as that allows."""
    metric, rows = study.metric, rows[:_MOST_POINTS]
    table = metric.table(study.points[rows], study.points[rows])
    # In the order of the later point of each pair.
    later, earlier = np.nonzero(np.tril(np.minimum(table, table.T) <= 2 * radius, -1))
    first, second = rows[later[: size // 3]], rows[earlier[: size // 3]]
    starts, ends = study.sample.points[first], study.points[second]
    if not len(starts):
        return Placement.free(starts)
    chords = ends - study.points[first]
    # A midpoint serves the pairs whose balls only touch.
    places = [metric.restore(study.points[first] + chords / 2)]
    reach = radius * (1 - _INSET) - 8e-16 * np.sqrt(metric.stiffness) * np.abs(ends).max()
    if chords.shape[1] > 1 and reach > 0:
        sideways = _sideways(study, starts, chords, reach)
        places += [_crossings(study, starts, ends, chords, side * sideways, reach) for side in (1, -1)]
    centers = np.concatenate(places)
    return Placement.free(study.problem.project(centers[np.isfinite(centers).all(axis=1)]))


def _sideways(study: Study, starts: Floats, chords: Floats, reach: float) -> Floats:
    """Random directions at right angles to the chords, and as long."""
    noise = study.rng.standard_normal(chords.shape) * (1e-3 * reach)
    # On a sphere, taking a short step and measuring it projects the noise onto the tangent plane.
    noise = study.metric.embed(study.metric.move(starts, noise)) - study.metric.embed(starts)
    squares = np.square(chords).sum(axis=1, keepdims=True) + 1e-300
    noise -= chords * ((noise * chords).sum(axis=1, keepdims=True) / squares)
    return noise * np.sqrt(squares / (np.square(noise).sum(axis=1, keepdims=True) + 1e-300))


def _crossings(
    study: Study, starts: Floats, ends: Floats, chords: Floats, sideways: Floats, reach: float
) -> Floats:
    """Go round each start at distance `reach`, away from its end, for as long as that end is in reach."""
    metric, embedded = study.metric, study.metric.embed(starts)
    scale = reach / np.sqrt(metric.stiffness * np.square(chords).sum(axis=1, keepdims=True) + 1e-300)

    def place(angles: Floats) -> Floats:
        steps = scale * (np.cos(angles)[:, None] * chords + np.sin(angles)[:, None] * sideways)
        lengths = paired_distances(metric, embedded, metric.embed(metric.move(starts, steps)))
        return metric.move(starts, steps * (reach / np.maximum(lengths, 1e-9 * reach))[:, None])

    angles = np.zeros(len(starts))
    for turn in np.pi / 2.0 ** np.arange(1, _HALVINGS + 1):
        angles += turn * (paired_distances(metric, ends, metric.embed(place(angles + turn))) <= reach)
    return place(angles)
