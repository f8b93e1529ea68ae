"""One pass (`evaluate`, with its gradient) beside the nearest thing that a peer does."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from contenders import SCIPY_NAMES, in_blocks
from dask.system import CPU_COUNT
from measuring import Lines, Options, Runs, duration, heading, interleaved, row
from point_sets import Floats, cities, uniform
from scipy.spatial.distance import cdist
from sklearn.cluster._k_means_lloyd import lloyd_iter_chunked_dense
from sklearn.metrics.pairwise import haversine_distances
from sklearn.preprocessing import normalize
from threadpoolctl import ThreadpoolController
from zarr.codecs import Crc32cCodec

from weber_dask import evaluate, gauges
from weber_dask._metrics.sphere import GreatCircle

Runner = Callable[[int], Any]

CHECKED_VALUES = 1 << 14
EARTH_RADIUS = 6371.0088
LLOYD = "a Lloyd iteration"
DIMENSIONS = 5, 8, 12, 16, 24, 33, 64, 100, 128, 256, 384, 768, 1024, 1536

MATRIX = np.array([[2.0, 0.6], [0.6, 1.0]])
# Row j of the octagon is a vertex, and row j + ½ would be the middle of a side.
OCTAGON, SIDES = (
    np.exp(0.25j * np.pi * (np.arange(8) + half)).view(np.float64).reshape(8, 2) for half in (0, 0.5)
)
GAUGES: dict[str, tuple[Any, Callable[[Floats], Floats]]] = {
    "an ellipse": (gauges.Ellipsoid(MATRIX), lambda z: np.sqrt((z @ MATRIX * z).sum(-1))),
    "an octagon": (gauges.Polytope(OCTAGON), lambda z: (z @ SIDES.T).max(-1) / np.cos(np.pi / 8)),
    "`Lp(1.7)`": (gauges.Lp(1.7), lambda z: np.linalg.norm(z, 1.7, axis=-1)),
}


def some(points: Floats, k: int) -> Floats:
    return points[np.random.default_rng(1).choice(len(points), k, replace=False)]


def gaussian(n: int, d: int) -> Floats:
    return np.random.default_rng(0).standard_normal((n, d))


def lloyd(points: Floats, centers: Floats) -> Runner:
    """The step inside scikit-learn's `KMeans`, on the threads that it uses, without any of its set-up."""
    weights, labels, libraries = np.ones(len(points)), np.zeros(len(points), np.int32), ThreadpoolController()
    moved, sizes, shifts = np.empty_like(centers), np.empty(len(centers)), np.empty(len(centers))

    def iterate(_: int) -> None:
        with libraries.limit(limits=1, user_api="blas"):
            lloyd_iter_chunked_dense(points, weights, centers, moved, sizes, labels, shifts, CPU_COUNT)

    return iterate


def argmin(points: Floats, centers: Floats, metric: str) -> Runner:
    return lambda _: in_blocks(lambda b: cdist(b, centers, SCIPY_NAMES[metric]).argmin(1), points, 2048)


def race(
    source: Any, centers: Floats, metric: Any, table: Callable[[Floats], Floats], peer: Runner, repeats: int
) -> list[Runs]:
    """Time both sides, once the pass is seen to agree with a `table` of distances on the first rows."""
    head = np.asarray(source[: CHECKED_VALUES // centers.shape[1]])
    distances = table(head).min(axis=1)
    if not np.isclose(evaluate(head, centers, metric=metric).objective, distances.sum(), rtol=1e-9, atol=0):
        raise RuntimeError(f"The pass under {metric} does not agree with NumPy.")
    mu = 1e-3 * distances.mean()

    def our_pass(_: int) -> None:
        evaluate(source, centers, metric=metric, mu=mu)

    our_pass(0)
    return interleaved((our_pass, repeats), (peer, repeats))


def passes(options: Options) -> Lines:
    """One pass"""
    n = 5000 if options.quick else 1_000_000
    yield (
        f"`evaluate` with its gradient, on {n:,} unsorted float64 points in memory, uniform unless stated. "
        f"Each side has {CPU_COUNT} threads. Medians of {options.repeats} interleaved runs "
        f"({min(options.repeats, 3)} beside `cdist`). A Lloyd iteration is scikit-learn's inner step alone."
    )
    yield heading("shape", "peer", "peer's time", "our time", "times as fast")

    def line(shape: str, peer: str, runs: list[Runs]) -> str:
        us, them = (run.seconds for run in runs)
        return row(shape, peer, duration(them), duration(us), f"{them / us:.2f}")

    def norm(metric: str, points: Floats, k: int, kind: str = "") -> str:
        centers, name = some(points, k), SCIPY_NAMES[metric]
        if metric == "l2":
            label, peer, repeats = LLOYD, lloyd(points, centers), options.repeats
        else:
            label, peer, repeats = (
                "`cdist`, `argmin`",
                argmin(points, centers, metric),
                min(options.repeats, 3),
            )
        runs = race(points, centers, metric, lambda head: cdist(head, centers, name), peer, repeats)
        shape = f"ℓ{metric[1:].replace('inf', '∞')}, d = {points.shape[1]}, k = {k}{kind}"
        return line(shape, label, runs)

    towns, space, wide, wider = cities(n), uniform(n, 3), uniform(n, 16), uniform(n, 128)
    towns_in_space = GreatCircle(2).embed(towns)
    for even, city_like in ((uniform(n, 2), towns), (space, towns_in_space)):
        yield norm("l2", even, 100)
        yield norm("l2", gaussian(*even.shape), 100, ", Gaussian")
        yield norm("l2", city_like, 100, ", city-like")
    yield norm("l2", uniform(n, 2), 1000)
    yield norm("l2", towns, 1000, ", city-like")
    for metric in ("l1", "linf"):
        yield norm(metric, wide, 64)
        yield norm(metric, wider, 64)
    centers = some(towns, 100)

    def arcs(head: Floats) -> Floats:
        return EARTH_RADIUS * haversine_distances(np.radians(head), np.radians(centers))

    runs = race(towns, centers, "great_circle", arcs, lloyd(space, some(space, 100)), options.repeats)
    yield line("great-circle, k = 100, city-like", f"{LLOYD}, d = 3", runs)


def dimensions(options: Options) -> Lines:
    """One pass in many dimensions"""
    ks, n_values = (32, 100, 256), 100_000 if options.quick else 24_000_000
    yield (
        f"How many times as fast an ℓ2 pass is as a Lloyd iteration, on {n_values:,} Gaussian float64 "
        f"coordinates and at most 1,000,000 rows. Each side has {CPU_COUNT} threads. Medians of "
        f"{options.repeats} interleaved runs. The last column is the time of an angular pass over that of ℓ2."
    )
    yield heading("d", *(f"k = {k}" for k in ks), "angular, k = 100")
    values = gaussian(n_values, 1).ravel()
    for d in DIMENSIONS[:2] if options.quick else DIMENSIONS:
        points = values[: min(n_values // d, 1_000_000) * d].reshape(-1, d)
        ratios = [times_as_fast_as_lloyd(points, some(points, k), options.repeats) for k in ks]
        angular = angular_over_l2(points, some(points, 100), options.repeats)
        cells = (f"{ratio:.2f}" for ratio in ratios)
        yield row(d, *cells, f"{angular:.2f}")


def times_as_fast_as_lloyd(points: Floats, centers: Floats, repeats: int) -> float:
    us, them = race(points, centers, "l2", lambda head: cdist(head, centers), lloyd(points, centers), repeats)
    return them.seconds / us.seconds


def angular_over_l2(points: Floats, centers: Floats, repeats: int) -> float:
    def angles(head: Floats) -> Floats:
        return 2 * np.arcsin(cdist(normalize(head), normalize(centers)) / 2)

    angular, l2 = race(
        points, centers, "angular", angles, lambda _: evaluate(points, centers, mu=1e-3), repeats
    )
    return angular.seconds / l2.seconds


def gauge_passes(options: Options) -> Lines:
    """One pass with a gauge"""
    points = uniform(5000 if options.quick else 1_000_000, 2)
    centers = some(points, 100)
    yield f"{len(points):,} uniform points, d = 2, k = 100. Medians of {options.repeats} interleaved runs."
    yield heading("gauge", LLOYD, "our time", "times as long")

    def line(name: str, gauge: Any, value: Callable[[Floats], Floats]) -> str:
        peer = lloyd(points, centers)
        runs = race(
            points, centers, gauge, lambda head: value(centers - head[:, None]), peer, options.repeats
        )
        us, them = (run.seconds for run in runs)
        return row(name, duration(them), duration(us), f"{us / them:.2f}")

    for name, case in GAUGES.items():
        yield line(name, *case)


def zarr_pass(options: Options) -> Lines:
    """One pass from Zarr"""
    points, chunk_rows = uniform(5000 if options.quick else 20_000_000, 2), 1 << 19
    centers = some(points, 20)
    yield (
        f"{len(points):,} points, d = 2, k = 20, in uncompressed chunks of 8 MiB with checksums, in the page "
        f"cache. Each side has {CPU_COUNT} threads. Medians of {options.repeats} interleaved runs."
    )
    yield heading("reading with Zarr and adding up", "our time", "times as long")
    with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
        path = Path(folder, "points.zarr")
        array = zarr.create_array(path, data=points, chunks=(chunk_rows, 2), compressors=[Crc32cCodec()])

        def read(_: int) -> float:
            return sum(in_blocks(np.sum, array, chunk_rows))

        runs = race(array, centers, "l2", lambda head: cdist(head, centers), read, options.repeats)
    us, them = (run.seconds for run in runs)
    yield row(duration(them), duration(us), f"{us / them:.2f}")
