"""Finitely many allowed places that stand for a region: all over the demand, or close around some centres."""

import numpy as np

from ..._arrays import Floats
from ..._model.formulation import Formulation
from ..sampling.sample import Sample

_SPREAD, _SPREAD_FOR_A_CENTER = 300, 10
_RING = np.concatenate(
    [np.exp(2j * np.pi * np.arange(8) / 8), 0.4 * np.exp(2j * np.pi * (np.arange(6) + 0.3) / 6)]
)
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def spread_offers(problem: Formulation, sample: Sample, free: Floats, seed: int) -> Floats:
    """Allowed places near a draw of the points, and at rising distances around the free answer's centres."""
    count, rng = _SPREAD + _SPREAD_FOR_A_CENTER * len(free), np.random.default_rng(seed)
    drawn = sample.points[np.argsort(rng.exponential(size=len(sample)) / sample.weights)[:count]]
    barred = free[(problem.project(free) != free).any(axis=1)]
    # The nearest border need not be the best one: the far shore of a lake may have more demand.
    widths = np.maximum(
        cluster_widths(problem, sample, barred, free), _lengths(problem, problem.project(barred) - barred)
    )
    rings = [
        _rings(problem, barred, widths * factor, turn) for turn, factor in enumerate(np.geomspace(0.15, 3, 8))
    ]
    return problem.project(np.concatenate([free, drawn, *rings]))


def close_offers(problem: Formulation, sample: Sample, centers: Floats, radii: Floats, turn: int) -> Floats:
    """For each centre a row of places: itself, a point close by, and two rings."""
    # Optima often lie on a point, but finding the nearest takes as long as all the rest of a round.
    beside = sample.points[problem.metric.nearest(centers, sample.points)[0]] if turn % 8 == 7 else centers
    rings = _rings(problem, centers, radii, turn).reshape(len(centers), -1, 2)
    offers = np.concatenate([centers[:, None], beside[:, None], rings], axis=1)
    return problem.project(offers.reshape(-1, 2)).reshape(offers.shape)


def cluster_widths(problem: Formulation, sample: Sample, centers: Floats, among: Floats) -> Floats:
    """For each of some of the centres `among`, the median offset of its points, in the coordinates' units."""
    labels = problem.metric.nearest(sample.points, among)[0]
    offsets = _lengths(problem, sample.points - among[labels])
    own = (offsets[labels == label] for label in problem.metric.nearest(centers, among)[0])
    return np.array([np.median(lengths) if lengths.any() else offsets.mean() for lengths in own])


def _lengths(problem: Formulation, offsets: Floats) -> Floats:
    north, east = offsets.T
    lengths: Floats = np.hypot(north, (east + 180) % 360 - 180 if problem.metric.is_spherical else east)
    return lengths


def _rings(problem: Formulation, centers: Floats, radii: Floats, turn: int) -> Floats:
    """Each `turn` has other directions, so that in the end one leads along any narrow valley of the cost."""
    steps = (_RING * np.exp(1j * _GOLDEN_ANGLE * turn)).view(float).reshape(-1, 2)
    offsets = radii[:, None, None] * steps
    if not problem.metric.is_spherical:
        return (centers[:, None] + offsets).reshape(-1, 2)
    offsets[..., 1] /= np.maximum(np.cos(np.radians(centers[:, :1])), 0.01)
    latitudes, longitudes = (centers[:, None] + offsets).reshape(-1, 2).T
    return np.column_stack([latitudes.clip(-90, 90), (longitudes + 180) % 360 - 180])
