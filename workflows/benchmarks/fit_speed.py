"""Whole fits, labels included, beside the peers and against the number of rows."""

from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from contenders import Fit, cost, dask_ml, faiss, mini_batch, ours, scikit_learn, warm_up
from measuring import Lines, Options, duration, heading, interleaved, row
from point_sets import Floats, around, cities, uniform

US, LOCAL = "weber-dask", "weber-dask, `effort=0`"
FAISS, MINI_BATCH = "faiss `Kmeans`", "`MiniBatchKMeans`"
SCIKIT_LEARN, DASK_ML = "scikit-learn `KMeans`", "dask-ml `KMeans`"


class Record(NamedTuple):
    times: list[float]
    costs: list[float]


def our_centers(points: Floats, k: int, effort: float = 1.0) -> Fit:
    fit = ours(points, k, effort=effort)
    return lambda seed: fit(seed).cluster_centers_


def contest(points: Floats, k: int, options: Options) -> dict[str, Record]:
    if not options.quick:
        warm_up(points.shape[1])
        for peer in (faiss, mini_batch, scikit_learn, dask_ml):
            peer(points[:500], 2)(0)
    runners = {
        US: (our_centers(points, k), options.seeds),
        LOCAL: (our_centers(points, k, effort=0), options.seeds),
        FAISS: (faiss(points, k), options.seeds),
        MINI_BATCH: (mini_batch(points, k), min(options.mini_batch_runs, options.seeds)),
        SCIKIT_LEARN: (scikit_learn(points, k), options.slow_runs),
        DASK_ML: (dask_ml(points, k), options.slow_runs),
    }
    return timed(points, runners)


def timed(points: Floats, runners: dict[str, tuple[Fit, int]]) -> dict[str, Record]:
    return {
        name: Record(runs.times, [cost(points, centers) for centers in runs.results])
        for name, runs in zip(runners, interleaved(*runners.values()), strict=True)
    }


def standings(records: dict[str, Record]) -> Lines:
    yield heading("", "runs", "time", "range", "cost", "range", "time over ours", "cost over ours")
    for name, (times, costs) in records.items():
        yield row(
            name,
            len(times),
            duration(median(times)),
            f"{duration(min(times))} to {duration(max(times))}" * (len(times) > 1),
            f"{median(costs):,.0f}",
            f"{min(costs):,.0f} to {max(costs):,.0f}" * (len(costs) > 1),
            f"{median(times) / median(records[US].times):.2f}×",
            f"{median(costs) / median(records[US].costs) - 1:+.2%}",
        )


def city_fit(options: Options) -> Lines:
    """The whole fit"""
    n, k = (1000, 5) if options.quick else (5_000_000, 100)
    yield (
        f"{n:,} points drawn from US places by population with 0.1° of noise, ℓ2, k = {k}. Medians over "
        "interleaved runs, a seed to each; costs are recomputed from the centres with SciPy. Settings are "
        f"the defaults, but dask-ml has `init_max_iter=5, oversampling_factor={2 * k}, max_iter=30`. faiss "
        "trains and then labels all the points, which it is given as float32."
    )
    records = contest(cities(n), k, options)
    yield from standings(records)
    if options.plot:
        draw(records, f"{n:,} city-like points, k = {k}", options.plot)


def wide_fit(options: Options) -> Lines:
    """The whole fit in 32 dimensions"""
    n, k = (300, 2) if options.quick else (1_000_000, 50)
    yield f"{n:,} points in {k} Gaussians (σ = 1) around centres that are Gaussian too (σ = 2), ℓ2, k = {k}."
    planted = np.random.default_rng(1).normal(0, 2, (k, 32))
    points = around(planted, n, 1)
    yield from standings(contest(points, k, options))
    yield f"\nThe planted centres cost {cost(points, planted):,.0f}."


def embedding_fit(options: Options) -> Lines:
    """The whole fit in 384 dimensions"""
    n, k = (300, 2) if options.quick else (100_000, 100)
    yield f"{n:,} points in {k} Gaussians (σ = 1.6) around Gaussian centres (σ = 1), ℓ2, k = {k}."
    planted = np.random.default_rng(1).normal(0, 1, (k, 384))
    points = around(planted, n, 1.6)
    warm_up(384)
    runners = {
        US: (our_centers(points, k), options.seeds),
        LOCAL: (our_centers(points, k, effort=0), options.seeds),
        FAISS: (faiss(points, k), options.seeds),
        SCIKIT_LEARN: (scikit_learn(points, k), options.slow_runs),
    }
    yield from standings(timed(points, runners))
    yield f"\nThe planted centres cost {cost(points, planted):,.0f}."


def by_dimension(options: Options) -> Lines:
    """`effort=0` beside faiss, by dimension"""
    n, k, dimensions = (300, 2, [2]) if options.quick else (100_000, 50, [2, 8, 32, 100, 384])
    yield f"{n:,} points, k = {k}: uniform, or Gaussians (σ = 1) around Gaussian centres (σ = 1)."
    yield heading("d", "points", "our time", "faiss's time", "faiss's cost over ours")
    for d in dimensions:
        warm_up(d)
        planted = np.random.default_rng(1).normal(size=(k, d))
        for name, points in [("uniform", uniform(n, d)), ("Gaussians", around(planted, n, 1))]:
            fits = {LOCAL: our_centers(points, k, effort=0), FAISS: faiss(points, k)}
            us, peer = timed(points, {own: (fit, options.seeds) for own, fit in fits.items()}).values()
            times = duration(median(us.times)), duration(median(peer.times))
            yield row(d, name, *times, f"{median(peer.costs) / median(us.costs) - 1:+.2%}")


def by_centers(options: Options) -> Lines:
    """Time against centres"""
    n, ks = (300, [2, 20]) if options.quick else (200_000, [200, 2000, 10_000])
    yield f"{n:,} uniform points in the plane, `effort=0`."
    warm_up(2)
    points = uniform(n, 2)
    runs = interleaved(*((ours(points, k, effort=0), options.slow_runs) for k in ks))
    yield heading("k", "time", f"over that for k = {ks[0]}")
    for k, own in zip(ks, runs, strict=True):
        yield row(f"{k:,}", duration(own.seconds), f"{own.seconds / runs[0].seconds:.1f}×")


def growth(options: Options) -> Lines:
    """Time against rows"""
    sizes, k = ([100, 1000], 2) if options.quick else ([10**5, 10**6, 10**7, 10**8], 100)
    yield f"City-like points in memory, ℓ2, k = {k}, default settings. Medians over interleaved runs."
    warm_up(2)
    points, seeds = cities(sizes[-1]), min(options.seeds, 3)

    def fit(n: int, seed: int) -> tuple[Floats, int]:
        model = ours(points[:n], k)(seed)
        return model.cluster_centers_, model.n_passes_

    counts = [options.slow_runs if n > 10**7 else seeds for n in sizes]
    runs = interleaved(*((partial(fit, n), count) for n, count in zip(sizes, counts, strict=True)))
    yield heading("rows", "runs", "time", "passes", "mean distance, seed 0", "time over the row above")
    for n, own, before in zip(sizes, runs, [None, *runs], strict=False):
        yield row(
            f"{n:,}",
            len(own.times),
            duration(own.seconds),
            f"{median(n_passes for _, n_passes in own.results):g}",
            f"{cost(points[:n], own.results[0][0]) / n:.4f}",
            f"{own.seconds / before.seconds:.2f}×" if before else "",
        )


def draw(records: dict[str, Record], title: str, path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

    figure = Figure(figsize=(8, 4.2), dpi=130, layout="constrained")
    axes, least = figure.subplots(), min(min(record.costs) for record in records.values())
    colors = "#0b4f9e", "#56a5e0", "#d55e00", "#e69f00", "#00875f", "#a0529c"
    for (name, (times, costs)), color, marker in zip(records.items(), colors, "oo^vsD", strict=True):
        excess = np.divide(costs, least) - 1
        axes.scatter(times, excess, 48, color, marker=marker, edgecolors="white", label=name.replace("`", ""))
    axes.set(xscale="log", xlabel="seconds to fit and label", ylabel="cost above the least found")
    axes.set_title(f"{title}: one mark for each run", loc="left", fontsize=11)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.yaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path)
