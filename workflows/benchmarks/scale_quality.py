"""The choice of k, and costs and passes on data far larger than its sample."""

import warnings
from typing import Any

import numpy as np
from contenders import cost, ours, warm_up
from measuring import Lines, Options, counted, duration, heading, interleaved, row
from planted_problems import family, fitted, instance, rivals
from point_sets import Floats, around, cities, read_labelled, separated, uniform
from scipy.optimize import minimize

from weber_dask import evaluate, sweep

LABELLED = "s1", "s3", "a1", "a3", "unbalance", "r15"


def sizes(options: Options) -> tuple[int, int]:
    """Rows and centres."""
    if options.quick:
        return 200, 3
    warm_up(2)
    return 10_000_000, 100


def natural(options: Options) -> Lines:
    """The natural number of clusters"""
    yield "Neither k nor a penalty is given. The closest two Gaussians are 10 + √d standard deviations apart."
    yield heading("data", "rows", "true k", "k found, by seed", "time")

    def line(name: str, points: Floats, k: int) -> str:
        if not options.quick:
            warm_up(points.shape[1])
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            [runs] = interleaved((ours(points), options.seeds if len(points) < 10**5 else options.slow_runs))
        found = [model.n_clusters_ for model in runs.results]
        shown = ", ".join(map(str, found)), duration(runs.seconds)
        return row(name, f"{len(points):,}", k, *shown)

    for name in LABELLED[-1:] if options.quick else LABELLED:
        yield line(name.capitalize(), *read_labelled(options.data / "labelled" / f"{name}.csv"))
    for d in (2,) if options.quick else (2, 10, 50):
        for n, k in [(200, 4)] if options.quick else [(10**3, 7), (10**3, 20), (10**6, 20)]:
            yield line(f"Gaussians, d = {d}", around(separated(k, d), n, 1), k)


def planted(options: Options) -> Lines:
    """Separated Gaussians"""
    n, k = sizes(options)
    centers = separated(k, 2)
    points = around(centers, n, 1)
    # For each point of one Gaussian, a second centre saves under 0.3, and sharing a centre costs over 8.
    penalty, reference = 2 * n / k, cost(points, centers)
    yield (
        f"{n:,} points in {k} Gaussians in the plane; the worst of {counted(options.slow_runs, 'seed')}. "
        f"The penalty, {penalty:,.0f}, makes {k} the best k. Passes include the one that labels."
    )
    yield heading("given", "time", "k", "cost over the planted", "passes")
    pairs = np.repeat(centers, 2, axis=0) + np.random.default_rng(1).normal(0, 0.7, (2 * k, 2))
    cases: dict[str, dict[str, Any]] = {
        f"k = {k}": {"k": k},
        "the penalty": {"penalty": penalty},
        "the penalty, `effort=0`, two centres in each": {"penalty": penalty, "effort": 0, "init": pairs},
    }
    for name, settings in cases.items():
        [runs] = interleaved((ours(points, **settings), options.slow_runs))
        found = max((model.n_clusters_ for model in runs.results), key=lambda count: abs(count - k))
        ratio = max(cost(points, model.cluster_centers_) for model in runs.results) / reference
        n_passes = max(model.n_passes_ for model in runs.results)
        yield row(name, duration(max(runs.times)), found, f"{ratio:.6f}", n_passes)


def against_rivals(options: Options) -> Lines:
    """Seeded problems beside three rivals"""
    cases = list(family(2, 100)) if options.quick else [*family(45, 1000), *family(18, 25_000)]
    yield (
        "Our cost over that of the planted centres, of the best of ten `KMeans` starts that our own descent "
        "has polished, and of greedy selection. The outlier distance is in radii of a cluster."
    )
    names = "rows", "d", "k", "spread", "noise", "weights", "repeats", "outlier distance", "seed"
    yield heading(*names, "planted", "`KMeans`", "greedy")
    for case in cases:
        problem = instance(case)
        with warnings.catch_warnings(action="ignore"):
            us = problem.cost(fitted(problem, seed=0))
            gaps = [us / value - 1 if value else us for value in rivals(problem).values()]
        yield row(*case, *(f"{gap:+.3%}" for gap in gaps))


def further_gain(points: Floats, centers: Floats, iterations: int) -> float:
    """The share of the cost that SciPy's L-BFGS then takes off, each centre scaled by its curvature."""
    first = evaluate(points, centers)
    scales = (np.sqrt(first.costs) / first.weights)[:, None]

    def measured(steps: Floats) -> tuple[float, Floats]:
        result = evaluate(points, centers + scales * steps.reshape(centers.shape))
        return result.objective - first.objective, (scales * result.gradient).ravel()

    limits = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 0, "gtol": 0}
    steps = minimize(measured, np.zeros(centers.size), jac=True, method="L-BFGS-B", options=limits).x
    return 1 - cost(points, centers + scales * steps.reshape(centers.shape)) / cost(points, centers)


def polish(options: Options) -> Lines:
    """Passes, and what more would gain"""
    n, k = sizes(options)
    yield (
        f"{n:,} points in the plane, k = {k}; the worst of {counted(options.slow_runs, 'seed')}. Passes "
        "include the one that labels. The further iterations are SciPy's L-BFGS over all the points."
    )
    yield heading("data", "time", "passes", "gain of 100 more iterations")
    cases = [
        ("city-like", lambda: cities(n)),
        ("overlapping Gaussians, σ = 0.1 in a unit square", lambda: around(uniform(k, 2), n, 0.1)),
        ("uniform", lambda: uniform(n, 2)),
    ]
    for name, generate in cases:
        points = generate()
        [runs] = interleaved((ours(points, k), options.slow_runs))
        gain = max(further_gain(points, model.cluster_centers_, 100) for model in runs.results)
        passes = max(model.n_passes_ for model in runs.results)
        yield row(name, duration(max(runs.times)), passes, f"{gain:.4%}")


def swept(options: Options) -> Lines:
    """A sweep against separate fits"""
    points, ks = cities(sizes(options)[0]), range(1, 4 if options.quick else 31)
    yield f"{len(points):,} city-like points, k = 1 to {ks[-1]}, seed 0. Costs are recomputed with SciPy."
    yield heading("figure", "measured")
    [together] = interleaved((lambda seed: sweep(points, ks, random_state=seed), 1))
    models = together.results[0]
    yield row("The sweep's passes", models[1].n_passes_)
    costs = np.array([cost(points, models[k].cluster_centers_) for k in ks])
    yield row("Steps at which the cost rises with k", (np.diff(costs) > 0).sum())
    [apart] = interleaved((lambda place: ours(points, ks[place])(0).cluster_centers_, len(ks)))
    gaps = 100 * (costs / [cost(points, centers) for centers in apart.results] - 1)
    label = "cost against a separate fit's"
    yield row(f"The worst {label} (k = {ks[gaps.argmax()]})", f"{gaps.max():+.3f}%")
    yield row(f"The best {label} (k = {ks[gaps.argmin()]})", f"{gaps.min():+.3f}%")
    yield row(
        "Time: the sweep; the separate fits", f"{duration(together.seconds)}; {duration(sum(apart.times))}"
    )
