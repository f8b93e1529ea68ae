"""How briefly a set of centres lets the points be described. docs/method/index.md has the formula.

A point is described by its cluster and by its offset from the centre. Offsets follow a law whose density
falls exponentially with distance, so the cost of describing them is a logarithm of their mean length.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Labels
from ..._metrics.sphere import Sphere
from ..._model.formulation import Formulation
from ..sampling.sample import Sample

# Cutting featureless data into cells gains a few per cent of the labels' entropy, from their shape alone.
_ENTROPY_FACTOR = 1.05
# A cluster's own size and shape are estimated as if this many more of its points had the common ones.
_PRIOR_POINTS = 4
_MOST_COLUMNS_FOR_A_SHAPE, _MOST_COLUMNS_FOR_OWN_SHAPES = 64, 10


class Lengths(NamedTuple):
    alike: float
    """If all clusters have one size and one shape."""
    unlike: float
    """If each may have its own."""


class Criterion:
    def __init__(self, problem: Formulation, sample: Sample) -> None:
        self.problem, self.points = problem, problem.metric.embed(sample.points)
        shares = sample.weights / sample.weights.sum()
        # Very uneven weights make a few rows stand for most of the data. Kish's formula says how few.
        self.m = min(float(len(sample)), 2 / float(np.square(shares).sum()))
        self.weights = shares * self.m
        # A constant column, or one that others determine, is no dimension.
        spread = self.points if problem.metric.is_spherical else self.points - self.points.mean(axis=0)
        variances, axes = np.linalg.eigh(spread.T @ spread)
        self.axes = axes[:, variances >= 1e-13 * variances[-1]]
        steps = 0.0 if problem.metric.is_spherical else _steps(self.points)
        self.blur = steps * np.random.default_rng(0).uniform(-0.5, 0.5, self.points.shape)

    def __call__(self, centers: Floats) -> Lengths:
        """The lengths for these embedded new centres, in nats."""
        labels, offsets = self._offsets(centers)
        m, d, k = self.m, offsets.shape[1], len(centers) + self.problem.n_fixed
        sizes = np.bincount(labels, self.weights, k)
        rows = sizes**2 / np.maximum(np.bincount(labels, np.square(self.weights), k), 1e-300)
        trust, parameter = rows / (rows + _PRIOR_POINTS), 0.5 * np.log(max(m, 2))
        entropy = -float((sizes * np.log(sizes / m + 1e-300)).sum())
        common = _ENTROPY_FACTOR * entropy + k * (d + 1) * parameter

        # For each model of the clusters' shapes: the whitened offsets, and the cost of its parameters.
        accounts, n_shape = [(offsets, 0.0)], d * (d + 1) / 2 - 1
        if 1 < d <= _MOST_COLUMNS_FOR_A_SHAPE and m > k + 2 * d:
            rounding = _rounding((offsets.T * self.weights) @ offsets)
            accounts.append((offsets @ rounding, n_shape * parameter))
            if d <= _MOST_COLUMNS_FOR_OWN_SHAPES and k > 1:
                own = self._own_shapes(labels, accounts[1][0], trust)
                accounts.append((own, (k + 1) * n_shape * parameter))
        alike, unlike = [], []
        for rounded, stated in accounts:
            costs = np.bincount(labels, self.weights * np.sqrt(np.einsum("ij,ij->i", rounded, rounded)), k)
            radius = costs.sum() / m + 1e-300
            radii = trust * costs / np.maximum(sizes, 1e-300) + (1 - trust) * radius
            alike.append(stated + m * d * np.log(radius))
            unlike.append(
                stated + d * (sizes * np.log(radii) + costs / radii - sizes).sum() + (k - 1) * parameter
            )
        return Lengths(common + min(alike[:2]), common + min(alike + unlike))

    def _offsets(self, centers: Floats) -> tuple[Labels, Floats]:
        metric = self.problem.metric
        centers = np.concatenate([metric.embed(self.problem.fixed.places), centers])
        labels, distances = metric.assign(self.points, centers)
        offsets = self.points - centers[labels] + self.blur
        if metric.lopsidedness > 1:
            # Such a gauge puts a centre to one side of its cluster.
            sizes = np.bincount(labels, self.weights)[labels]
            for column in offsets.T:
                column -= np.bincount(labels, self.weights * column)[labels] / sizes
        if isinstance(metric, Sphere):
            offsets = metric.tangent_coordinates(centers[labels], offsets, self.axes)
            offsets *= (distances / (np.linalg.norm(offsets, axis=1) + 1e-300))[:, None]
        elif self.axes.shape[1] < len(self.axes):
            offsets = offsets @ self.axes
        if (limit := self.problem.objective.max_cost) < np.inf:
            offsets *= (limit / np.maximum(distances, limit))[:, None]
        return labels, offsets

    def _own_shapes(self, labels: Labels, offsets: Floats, trust: Floats) -> Floats:
        k, d = len(trust), offsets.shape[1]
        scatters = np.empty((k, d, d))
        for i, j in zip(*np.triu_indices(d), strict=True):
            products = self.weights * offsets[:, i] * offsets[:, j]
            scatters[:, i, j] = scatters[:, j, i] = np.bincount(labels, products, k)
        scatters *= (trust * d / (np.trace(scatters, axis1=1, axis2=2) + 1e-300))[:, None, None]
        roundings = _rounding(scatters + (1 - trust)[:, None, None] * np.eye(d))
        rounded: Floats = np.einsum("ni,nij->nj", offsets, roundings[labels])
        return rounded


def _steps(points: Floats) -> Floats:
    """The step in which each column is given, such as 1 for whole numbers.

    A value stands for any within half a step of it. Otherwise a cluster with one value in a 0/1 column would
    have no volume, and would take no length to describe.
    """
    gaps = np.diff(np.sort(points, axis=0), axis=0)
    steps = gaps.min(axis=0, where=gaps > 0, initial=np.inf)
    # A gap that is wider than the whole of the finest column lies between clusters, and is no rounding.
    widest = gaps[:, np.count_nonzero(gaps, axis=0).argmax()].sum()
    return np.where(steps < np.inf, np.minimum(steps, widest), 0.0)


def _rounding(scatter: Floats) -> Floats:
    """The linear maps that make scatter matrices round and keep volumes."""
    variances, axes = np.linalg.eigh(scatter)
    logarithms = np.log(np.maximum(variances, 1e-14 * variances[..., -1:] + 1e-300))
    rounding: Floats = (
        axes * np.exp(0.5 * (logarithms.mean(axis=-1, keepdims=True) - logarithms))[..., None, :]
    )
    return rounding
