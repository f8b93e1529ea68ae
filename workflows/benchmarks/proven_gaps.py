"""Gaps that are proven for sites that may lie anywhere."""

import statistics
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from measuring import Lines, Options, duration, heading, row
from point_sets import CITIES, STEP, Floats, best_known, read_columns, read_instance
from processes import cost_of_fit

from weber_dask import WeberClustering


def certified(options: Options, points: Any, *, fit: Any = None, **arguments: Any) -> tuple[Any, float]:
    """A fitted estimator, and the seconds of the fit with its proof."""
    model = WeberClustering(**arguments, certify=True, effort=0.01 if options.quick else 1.0, random_state=0)
    started = time.perf_counter()
    return model.fit(points, **(fit or {})), time.perf_counter() - started


def wanted(options: Options, name: str) -> bool:
    return options.only is None or name in options.only


def p654(options: Options) -> Lines:
    """p654, beside the best known values."""
    points, gaps, times = read_instance(options.data, "p654"), [], []
    certified(options, points, n_clusters=2)  # Loads the kernels.
    yield heading("k", "best known", "answer", "proven bound", "gap", "fit and proof")
    for known in best_known(options.data, "p654")[: 2 if options.quick else None]:
        model, seconds = certified(options, points, n_clusters=known.k)
        gaps.append(model.gap_)
        times.append(seconds)
        figures = (f"{value:,.2f}" for value in (known.value, model.objective_, model.lower_bound_))
        yield row(known.k, *figures, f"{model.gap_:.4%}", duration(seconds))
    yield f"\nThe median gap is {statistics.median(gaps):.4%}, and the longest time {duration(max(times))}."


def plane(options: Options) -> Lines:
    """Thousands of points."""
    yield heading("data", "k", "answer", "proven bound", "gap", "fit and proof")
    for name, k in (("pcb3038", 100), ("usa13509", 100), ("us_cities", 20)):
        if wanted(options, name):
            points, weights = _cities() if name == "us_cities" else (read_instance(options.data, name), None)
            metric, every = "l2" if weights is None else "great_circle", 30 if options.quick else 1
            certified(options, points[:20], n_clusters=2, metric=metric)
            fit = {"sample_weight": None if weights is None else weights[::every]}
            model, seconds = certified(
                options, points[::every], fit=fit, n_clusters=k // every + every // 30, metric=metric
            )
            figures = (f"{value:,.1f}" for value in (model.objective_, model.lower_bound_))
            yield row(name, model.n_clusters_, *figures, f"{model.gap_:.4%}", duration(seconds))


def large(options: Options) -> Lines:
    """US places drawn by population with 0.1° of noise, from Zarr, by the command."""
    yield heading("points", "k", "gap", "passes: fit, with proof", "time: fit, with proof", "peak memory")
    k, effort = ("3", "0.001") if options.quick else ("100", "1")
    for n_rows in [20_000] if options.quick else options.rows:
        with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
            store = _city_store(Path(folder) / "points.zarr", n_rows)
            flags = "--metric", "great_circle", "--seed", 0, "-k", k, "--effort", effort
            fit = partial(cost_of_fit, store, store.with_name("result"), *flags)
            (plain, plain_cost), (proven, cost) = fit(), fit("--certify")
        passes = f"{plain['n_passes']}, {proven['n_passes']}"
        times = f"{plain_cost.seconds:.1f} s, {cost.seconds:.1f} s"
        yield row(f"{n_rows:,}", k, f"{proven['gap']:.3%}", passes, times, f"{cost.megabytes:.0f} MB")


def _cities() -> tuple[Floats, Floats]:
    table = read_columns(CITIES)
    places = np.array([table["latitude"], table["longitude"]], dtype=np.float64).T.copy()
    return places, np.array(table["population"], dtype=np.float64)


def _city_store(path: Path, n_rows: int) -> Path:
    (places, people), random = _cities(), np.random.default_rng(0)
    array = zarr.create_array(
        path, shape=(n_rows, 2), chunks=(STEP // 2, 2), dtype="float64", compressors=None
    )
    for start in range(0, n_rows, STEP):
        size = min(STEP, n_rows - start)
        owners = random.permutation(
            np.repeat(np.arange(len(people)), random.multinomial(size, people / people.sum()))
        )
        array[start : start + size] = places[owners] + random.normal(0, 0.1, (size, 2))
    return path
