"""The natural number of clusters: close centres one by one, and keep the set that the criterion favours.

The criterion is the length of a description of the points; docs/method.md has the formula. A point is
described by its cluster and by its offset from the centre. Offsets follow a law whose density falls
exponentially with distance, so the cost of describing them is a logarithm of their mean length.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..._arrays import Floats, Labels
from ..._deadline import Deadline
from ..._errors import option
from ..._metrics.sphere import Sphere
from ..._model.formulation import Formulation
from ..._progress import advance, announce
from ..._threads import SharedSetting
from ..sampling.sample import Sample, SearchSample, search_sample
from ..sampling.seeding import close_centers, close_one, seed_centers
from .annealing import Budget, anneal

# Cutting featureless data into cells gains a few per cent of the labels' entropy, from their shape alone.
_ENTROPY_FACTOR = 1.05
# A cluster's own size and shape are estimated as if this many more of its points had the common ones.
_PRIOR_POINTS = 4
_MOST_COLUMNS_FOR_A_SHAPE, _MOST_COLUMNS_FOR_OWN_SHAPES = 64, 10
# The criterion falls without limit as the cost nears zero, so clusters must have a few points each.
_POINTS_FOR_A_CENTER = 3
_WORK = 1e9
_WEIGHT_QUANTILE = 0.95
_BUDGET = Budget(trials=6, work=3e6)
# Merging true clusters in pairs lengthens the description by 0.4 nats for each row, or more.
_FLAT_NATS, _FEWEST_FOR_FLATNESS = 0.15, 8
_CHANCE_NATS = 12.0  # A few scattered places can look this much like clusters by chance.
_MANY_REPEATS, _MOST_EVEN_PLACES = 5, 16

# The criterion makes thousands of small calls of BLAS, whose threads wait for each other on a busy machine.
_thread_pools = cache(ThreadpoolController)
_ONE_BLAS_THREAD = SharedSetting(lambda: _thread_pools().limit(limits=1, user_api="blas"))


class _Lengths(NamedTuple):
    alike: float
    """If all clusters have one size and one shape."""
    unlike: float
    """If each may have its own."""


class _Criterion:
    """The length of the description of a sample. Its weights are scaled to sum to `m`."""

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
        self.jitter = steps * np.random.default_rng(0).uniform(-0.5, 0.5, self.points.shape)

    def __call__(self, centers: Floats) -> _Lengths:
        """The lengths for these embedded new centres, in nats."""
        labels, offsets = self._offsets(centers)
        m, d, k = self.m, offsets.shape[1], len(centers) + self.problem.n_fixed
        sizes = np.bincount(labels, self.weights, k)
        n_rows = sizes**2 / np.maximum(np.bincount(labels, np.square(self.weights), k), 1e-300)
        # How far each cluster's own size and shape count, as against the common ones.
        credibility = n_rows / (n_rows + _PRIOR_POINTS)
        parameter = 0.5 * np.log(max(m, 2))  # The length of one.
        entropy = -float((sizes * np.log(sizes / m + 1e-300)).sum())
        common = _ENTROPY_FACTOR * entropy + k * (d + 1) * parameter

        # For each model of the clusters' shapes: the whitened offsets, and the cost of its parameters.
        models, n_shape = [(offsets, 0.0)], d * (d + 1) / 2 - 1
        if 1 < d <= _MOST_COLUMNS_FOR_A_SHAPE and m > k + 2 * d:
            whitening = _whitening((offsets.T * self.weights) @ offsets)
            models.append((offsets @ whitening, n_shape * parameter))
            if d <= _MOST_COLUMNS_FOR_OWN_SHAPES and k > 1:
                own = self._own_shapes(labels, models[1][0], credibility)
                models.append((own, (k + 1) * n_shape * parameter))
        alike, unlike = [], []
        for whitened, overhead in models:
            costs = np.bincount(labels, self.weights * np.sqrt(np.einsum("ij,ij->i", whitened, whitened)), k)
            radius = costs.sum() / m + 1e-300
            radii = credibility * costs / np.maximum(sizes, 1e-300) + (1 - credibility) * radius
            alike.append(overhead + m * d * np.log(radius))
            own_lengths = sizes * np.log(radii) + costs / radii - sizes
            unlike.append(overhead + d * own_lengths.sum() + (k - 1) * parameter)
        return _Lengths(common + min(alike[:2]), common + min(alike + unlike))

    def _offsets(self, centers: Floats) -> tuple[Labels, Floats]:
        metric = self.problem.metric
        centers = np.concatenate([metric.embed(self.problem.fixed.places), centers])
        labels, distances = metric.assign(self.points, centers)
        offsets = self.points - centers[labels] + self.jitter
        if metric.estimated_asymmetry > 1:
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

    def _own_shapes(self, labels: Labels, offsets: Floats, credibility: Floats) -> Floats:
        k, d = len(credibility), offsets.shape[1]
        scatters = np.empty((k, d, d))
        for i, j in zip(*np.triu_indices(d), strict=True):
            products = self.weights * offsets[:, i] * offsets[:, j]
            scatters[:, i, j] = scatters[:, j, i] = np.bincount(labels, products, k)
        scatters *= (credibility * d / (np.trace(scatters, axis1=1, axis2=2) + 1e-300))[:, None, None]
        whitenings = _whitening(scatters + (1 - credibility)[:, None, None] * np.eye(d))
        whitened: Floats = np.einsum("ni,nij->nj", offsets, whitenings[labels])
        return whitened


def rows_for_natural_k(problem: Formulation) -> int:
    """How many rows to choose k on: 40 for each centre allowed, or fewer if distances are slow to take."""
    most = max(problem.most_new or 0, 200)
    return int(np.clip(_WORK / (most**2 * problem.metric.cost), 8 * most, 40 * most))


def natural_centers(
    problem: Formulation, sample: Sample, start: Floats | None, searching: bool, seed: int, deadline: Deadline
) -> Floats:
    """Embedded new centres, as many as the sample has clusters. `start` is the set to close them from."""
    announce("Choosing the number of clusters")
    assert problem.most_new is not None
    # A few very heavy rows would each pass for a cluster, and hide the rest.
    heaviest = np.quantile(sample.weights, _WEIGHT_QUANTILE)
    capped = Sample(sample.points, np.minimum(sample.weights, heaviest), complete=False)
    searched, rng = search_sample(problem, capped, deadline), np.random.default_rng(seed)
    if len(sample) <= _POINTS_FOR_A_CENTER:
        return seed_centers(searched, rng, problem.most_new)
    with _ONE_BLAS_THREAD:
        path = _ClosingPath(problem, searched, _Criterion(problem, capped))
        path.close_from(start, rng)
        if searching:
            path.search_around_best(seed)
    best, model = path.best()
    excess = {k: own[model] - path.lengths[best][model] for k, own in path.lengths.items()}
    if excess[min(excess)] < _CHANCE_NATS and _are_repeated_places(problem, sample):
        return seed_centers(searched, rng, problem.most_new)
    rivals = [k for k in excess if 2 * k <= best and excess[k] < _FLAT_NATS * path.criterion.m]
    if rivals and best >= _FEWEST_FOR_FLATNESS:
        warnings.warn(
            f"This demand has no natural number of clusters: {problem.n_fixed + max(rivals)} centres "
            f"describe it about as well as the {problem.n_fixed + best} chosen, and another seed may choose "
            f"otherwise. Give {option('n_clusters')}, or {option('penalty')}: the cost of one centre.",
            stacklevel=2,
        )
    return path.centers[best]


class _ClosingPath:
    """For each number of new centres, a set of them and the lengths of its description."""

    def __init__(self, problem: Formulation, searched: SearchSample, criterion: _Criterion) -> None:
        self.problem, self.searched, self.criterion = problem, searched, criterion
        self.centers: dict[int, Floats] = {}
        self.lengths: dict[int, _Lengths] = {}

    def close_from(self, start: Floats | None, rng: np.random.Generator) -> None:
        """Fill the path, from the most centres down."""
        searched, fewest = self.searched, self.problem.fewest_new
        most = min(self.problem.most_new or 0, max(int(self.criterion.m) // _POINTS_FOR_A_CENTER, 2))
        start = seed_centers(searched, rng, most, tries=3) if start is None else start
        centers, _ = searched.improved(start, rng, tolerance=1e-2)
        while True:
            k = len(centers)
            advance(len(start) - k, len(start))
            if k <= most:
                self._keep(centers)
            if k <= fewest:
                return
            if searched.deadline.has_passed:
                # The small numbers come last and are the likeliest, so they are still reached, in long steps.
                centers = close_centers(searched, centers, max(2 * k // 3, fewest))
            else:
                centers = close_one(searched, centers, rng)

    def search_around_best(self, seed: int) -> None:
        """Greedy closing leaves poor local optima. Improve the sets near the best, until that stays put."""
        searched, rng, tried = self.searched, np.random.default_rng((seed, 1)), set[int]()
        while not searched.deadline.has_passed:
            best, _ = self.best()
            near = [k for k in (best, best - 1, best + 1) if k in self.centers and k not in tried]
            if not near:
                return
            k, centers = near[0], self.centers[best]
            tried.add(k)
            if k > best:
                centers = seed_centers(searched, rng, k, start=centers)
            elif k < best:
                centers = close_one(searched, centers, rng)
            centers = anneal(self.problem, searched, centers, _BUDGET, (seed, k))
            if len(centers) == k and searched.cost(centers) < searched.cost(self.centers[k]):
                self._keep(centers)

    def best(self) -> tuple[int, int]:
        """The best k, and which of the two lengths chose it.

        If clusters must be alike, a wide one is split. If they may differ, a skewed cloud is cut into pieces.
        Both errors give too many, so the smaller k is taken.
        """
        ks = sorted(self.lengths)
        places = np.argmin([self.lengths[k] for k in ks], axis=0)
        return ks[places.min()], int(places.argmin())

    def _keep(self, centers: Floats) -> None:
        self.centers[len(centers)], self.lengths[len(centers)] = centers, self.criterion(centers)


def _are_repeated_places(problem: Formulation, sample: Sample) -> bool:
    """Whether the rows come back again and again to a few places, each of which is then a cluster."""
    repeats = np.quantile(sample.weights, 0.1) * sample.n_rows / sample.weights.sum()
    if len(sample) > (problem.most_new or 0) or repeats < _MANY_REPEATS:
        return False
    # Many places at even steps are rounded values, such as ages or ratings.
    points = problem.metric.embed(sample.points)
    gaps = problem.metric.two_nearest(points, points)[2]
    return len(sample) <= _MOST_EVEN_PLACES or bool(np.median(gaps) > 1.01 * gaps.min())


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


def _whitening(scatter: Floats) -> Floats:
    """The linear maps that make scatter matrices round and keep volumes."""
    variances, axes = np.linalg.eigh(scatter)
    logarithms = np.log(np.maximum(variances, 1e-14 * variances[..., -1:] + 1e-300))
    stretches = np.exp(0.5 * (logarithms.mean(axis=-1, keepdims=True) - logarithms))
    whitening: Floats = axes * stretches[..., None, :]
    return whitening
