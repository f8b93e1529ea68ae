"""A family of seeded problems around planted centres, and three rival answers to each."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from point_sets import Floats
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

from weber_dask import WeberClustering

DIMENSIONS = 1, 2, 3, 5, 8, 16, 32, 100, 384
_MOST_ROWS_FOR_GREEDY = 3000


class Case(NamedTuple):
    n: int
    d: int
    k: int
    spread: float
    """Of each cluster, where that of the planted centres is 1. Clusters begin to overlap at about 1."""
    noise: float = 0.0
    """The share of the rows that belong to no cluster."""
    weighted: bool = False
    repeats: bool = False
    outlier_distance: float | None = None
    """As a multiple of a cluster's typical radius."""
    seed: int = 0


class Instance(NamedTuple):
    points: Floats
    weights: Floats
    planted: Floats
    outlier_distance: float | None

    def cost(self, centers: Floats) -> float:
        distances = np.minimum(cdist(self.points, centers).min(axis=1), self.outlier_distance or np.inf)
        return float(self.weights @ distances)


def family(count: int, n: int) -> Iterator[Case]:
    """Cases of about n rows. They go round the dimensions, and all else is drawn."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        yield Case(
            n,
            DIMENSIONS[seed % len(DIMENSIONS)],
            int(rng.choice([3, 8, 20, 50])),
            float(rng.choice([0.3, 0.7, 1.2])),
            float(rng.choice([0, 0, 0.05, 0.5])),
            bool(rng.random() < 0.4),
            bool(rng.random() < 0.3),
            [None, None, 1.2, 3.0][rng.integers(4)],
            seed,
        )


def instance(case: Case) -> Instance:
    rng, n, d = np.random.default_rng(case.seed), case.n, case.d
    planted, shares = rng.normal(size=(case.k, d)), rng.lognormal(0, 0.5, case.k)
    # Centres crowd each other in few dimensions, and clusters can be told apart more easily in many.
    sigma = case.spread * 0.4 * d**0.25 / case.k ** (1 / d)
    points = planted[rng.choice(case.k, n, p=shares / shares.sum())] + sigma * rng.normal(size=(n, d))
    strays = int(case.noise * n)
    points[:strays] = (1 + sigma) * rng.normal(size=(strays, d))
    if case.repeats:
        points = points[rng.integers(n, size=n // 4)[(n // 4 * rng.random(n) ** 2).astype(int)]]
    weights = rng.lognormal(size=n) if case.weighted else np.ones(n)
    limit = None if case.outlier_distance is None else case.outlier_distance * sigma * d**0.5
    return Instance(points, weights, planted, limit)


def fitted(problem: Instance, seed: int, **settings: Any) -> Floats:
    model = WeberClustering(
        len(problem.planted), outlier_distance=problem.outlier_distance, random_state=seed, **settings
    )
    return model.fit(problem.points, sample_weight=problem.weights).cluster_centers_


def polished_k_means(problem: Instance, starts: int = 10) -> Floats:
    """The best of several runs of `KMeans`, each followed by our own descent."""
    answers = []
    for seed in range(starts):
        start = KMeans(len(problem.planted), n_init=1, random_state=seed)
        start.fit(problem.points, sample_weight=problem.weights)
        answers.append(fitted(problem, seed, init=start.cluster_centers_, effort=0))
    return min(answers, key=problem.cost)


def greedy(problem: Instance) -> Floats:
    """Open the point that saves most, k times. On large data it works on the same number of random rows."""
    rows = np.random.default_rng(0).permutation(len(problem.points))[:_MOST_ROWS_FOR_GREEDY]
    points, weights = problem.points[rows], problem.weights[rows]
    table = np.minimum(cdist(points, points), problem.outlier_distance or np.inf)
    chosen = []
    for _ in problem.planted:
        chosen.append(np.argmin(table @ weights))
        np.minimum(table, table[chosen[-1]].copy(), out=table)
    return points[chosen]


def rivals(problem: Instance) -> dict[str, float]:
    """The cost of each rival answer."""
    answers = {"planted": problem.planted, "`KMeans`": polished_k_means(problem), "greedy": greedy(problem)}
    return {name: problem.cost(centers) for name, centers in answers.items()}
