"""Each library's fit as a function from a seed to centres, and a cost that owes nothing to any of them."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from dask.system import CPU_COUNT
from point_sets import Floats
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans, MiniBatchKMeans

from weber_dask import WeberClustering

Fit = Callable[[int], Floats]

SCIPY_NAMES = {"l1": "cityblock", "l2": "euclidean", "linf": "chebyshev"}
ORDERS = {"l1": 1, "l2": 2, "linf": np.inf}


def in_blocks(function: Callable[[Any], Any], points: Any, rows: int) -> list[Any]:
    """Apply a function that releases the GIL to runs of rows, on all the cores."""
    starts = range(0, points.shape[0], rows)
    with ThreadPoolExecutor(CPU_COUNT) as pool:
        return list(pool.map(lambda start: function(points[start : start + rows]), starts))


def cost(points: Floats, centers: Floats, metric: str = "l2") -> float:
    """The sum of distances to the nearest centre, by SciPy."""
    centers = np.asarray(centers, dtype=np.float64)
    if points.shape[1] > 3 or len(centers) <= 40:
        return sum(in_blocks(lambda b: cdist(centers, b, SCIPY_NAMES[metric]).min(0).sum(), points, 4096))
    tree = KDTree(centers)
    return sum(in_blocks(lambda b: tree.query(b, p=ORDERS[metric])[0].sum(), points, 1 << 16))


def ours(points: Any, k: int | str = "auto", **settings: Any) -> Callable[[int], WeberClustering]:
    """Unlike the peers' functions, this gives the whole model."""
    return lambda seed: WeberClustering(k, random_state=seed, **settings).fit(points)


@cache
def warm_up(d: int, metric: str = "l2") -> None:
    """Load or compile the kernels of a large fit and of a small one, so that no timed run does."""
    points = np.random.default_rng(0).random((80_000, d))
    ours(points, 8, metric=metric, effort=0.01, tol=0.01)(0)
    ours(points[:40], metric=metric, effort=0.01, penalty=d**0.5)(0)


def scikit_learn(points: Floats, k: int, **settings: Any) -> Fit:
    return lambda seed: KMeans(k, random_state=seed, **settings).fit(points).cluster_centers_


def mini_batch(points: Floats, k: int) -> Fit:
    return lambda seed: MiniBatchKMeans(k, random_state=seed).fit(points).cluster_centers_


def dask_ml(points: Floats, k: int) -> Fit:
    import dask.array
    from dask_ml.cluster import KMeans

    chunked = dask.array.from_array(points, chunks=(-(-len(points) // (4 * CPU_COUNT)), -1), name=False)
    settings = {"init_max_iter": 5, "oversampling_factor": 2 * k, "max_iter": 30}
    return lambda seed: KMeans(k, random_state=seed, **settings).fit(chunked).cluster_centers_


def faiss(points: Floats, k: int, **settings: Any) -> Fit:
    """Trained, and then labelling all the points. Their conversion to float32 is not timed."""
    from faiss import Kmeans

    singles = points.astype(np.float32, copy=False)

    def fit(seed: int) -> Floats:
        model: Any = Kmeans(points.shape[1], k, seed=seed, **settings)
        model.train(singles)
        model.assign(singles)
        return model.centroids

    return fit


def super_k_means(points: Floats, k: int, **settings: Any) -> Fit:
    """Like `faiss`."""
    from superkmeans import SuperKMeans

    singles = points.astype(np.float32, copy=False)

    def fit(seed: int) -> Floats:
        model = SuperKMeans(k, points.shape[1], seed=seed, **settings)
        centers: Floats = model.train(singles)
        model.assign(singles, centers)
        return centers

    return fit


def faster_pam(points: Floats, k: int, metric: str = "l2") -> Fit:
    """The table of distances that it needs is part of its time."""
    from kmedoids import fasterpam

    def fit(seed: int) -> Floats:
        table = np.empty((len(points), len(points)))
        in_blocks(
            lambda rows: cdist(points[rows], points, SCIPY_NAMES[metric], out=table[rows[0] : rows[-1] + 1]),
            np.arange(len(points)),
            512,
        )
        return points[fasterpam(table, k, random_state=seed).medoids]

    return fit
