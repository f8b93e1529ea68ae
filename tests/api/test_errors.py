"""Each refusal has the right type and names its cause."""

import numpy as np
import pandas as pd
import pytest

from weber_dask import WeberClustering, evaluate, sweep

POINTS = np.arange(12.0).reshape(6, 2)
TWO = [(0, 0), (1, 1)]


def spoilt(values, value):
    values = np.array(values, dtype=float)
    values[4] = value
    return values


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_clusters": 0}, "n_clusters must be at least 1"),
        ({"n_clusters": "three"}, "n_clusters.*auto"),
        ({"n_clusters": 7}, "fewer rows"),
        ({"n_clusters": 2, "penalty": 1}, "penalty.*n_clusters"),
        ({"n_clusters": 2, "max_clusters": 3}, "max_clusters.*n_clusters"),
        ({"n_clusters": 3, "init": TWO}, "init has 2 rows"),
        ({"n_clusters": 2, "init": TWO, "fixed_centers": TWO[:1]}, "init has 2 rows"),
        ({"max_clusters": 1, "init": TWO}, "init.*max_clusters"),
        ({"n_clusters": 1, "fixed_centers": TWO}, "fewer than the 2 fixed_centers"),
        ({"max_clusters": 1, "fixed_centers": TWO}, "fewer than the 2 fixed_centers"),
        ({"n_clusters": 3, "candidates": TWO + TWO}, "2 distinct candidates"),
        ({"metric": "great_circle", "standardize": True}, "standardize.*great_circle"),
        ({"metric": "haversine"}, "great_circle"),
        ({"metric": "cosine"}, "cosine"),
        ({"solver": "paper"}, "n_clusters or penalty"),
        ({"solver": "paper", "n_clusters": 1, "candidates": TWO}, "candidates"),
        ({"solver": "lloyd"}, "solver.*lloyd"),
        ({"init": "k-means++"}, "init"),
        ({"candidates": []}, "candidates"),
        *(({name: [(0, 0, 0)]}, f"{name}.*3 columns") for name in ("init", "fixed_centers", "candidates")),
        *(({name: [(0, np.nan)]}, f"{name}.*NaN") for name in ("init", "fixed_centers", "candidates")),
        *(({name: v}, name) for name in ("penalty", "effort", "tol") for v in (-1, np.nan, np.inf)),
        *(({name: 0}, name) for name in ("max_clusters", "n_init", "max_iter", "outlier_distance")),
        ({"outlier_distance": np.nan}, "outlier_distance"),
        ({"random_state": -1}, "random_state"),
    ],
    ids=str,
)
def test_bad_settings(settings, message):
    with pytest.raises(ValueError, match=message):
        WeberClustering(**settings).fit(POINTS)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("n_clusters", value) for value in (2.5, True, None)),
        *(
            (name, "1")
            for name in ("penalty", "effort", "tol", "outlier_distance", "random_state", "standardize")
        ),
        *((name, 1.5) for name in ("max_clusters", "n_init", "max_iter", "metric", "solver", "checkpoint")),
    ],
)
def test_settings_of_the_wrong_type(name, value):
    with pytest.raises(TypeError, match=name):
        WeberClustering(**{name: value}).fit(POINTS)


CALLS = {
    "fit": lambda points, weights: WeberClustering(1).fit(points, sample_weight=weights),
    "evaluate": lambda points, weights: evaluate(points, TWO, sample_weight=weights),
    "sweep": lambda points, weights: sweep(points, [1, 2], sample_weight=weights),
}
BAD_DATA = {
    "NaN": (spoilt(POINTS, np.nan), None, ValueError, r"(?=.*[Rr]ow 4\b).*NaN"),
    "infinity": (spoilt(POINTS, -np.inf), None, ValueError, r"(?=.*[Rr]ow 4\b).*inf"),
    "a negative weight": (POINTS, spoilt([1] * 6, -1), ValueError, r"(?=.*[Rr]ow 4\b).*negative"),
    "a NaN weight": (POINTS, spoilt([1] * 6, np.nan), ValueError, r"(?=.*[Rr]ow 4\b).*weight"),
    "no weight": (POINTS, np.zeros(6), ValueError, "weights are zero"),
    "too few weights": (POINTS, np.ones(5), ValueError, "sample_weight"),
    "no rows": (np.empty((0, 2)), None, ValueError, "no rows"),
    "one dimension": (np.arange(6), None, ValueError, "Reshape"),
    "no file": ("absent.zarr", None, FileNotFoundError, r"absent\.zarr"),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("name", BAD_DATA)
def test_bad_data(call, name):
    points, weights, kind, message = BAD_DATA[name]
    with pytest.raises(kind, match=message):
        CALLS[call](points, weights)


@pytest.mark.parametrize(
    ("centers", "settings", "message"),
    [
        ([(0, 0, 0)], {}, "centers.*3 columns"),
        (np.empty((0, 2)), {}, "centers"),
        ([(0, np.inf)], {}, "centers"),
        (TWO, {"mu": -1}, "mu"),
        (TWO, {"mu": np.nan}, "mu"),
        (TWO, {"outlier_distance": 0}, "outlier_distance"),
    ],
)
def test_bad_arguments_of_evaluate(centers, settings, message):
    with pytest.raises(ValueError, match=message):
        evaluate(POINTS, centers, **settings)


@pytest.mark.parametrize(
    ("ks", "settings", "kind", "message"),
    [
        (3, {}, TypeError, "ks"),
        ([1.5], {}, TypeError, "ks"),
        ([], {}, ValueError, "ks is empty"),
        ([0, 1], {}, ValueError, "ks must be at least 1"),
        ([1, 7], {}, ValueError, "fewer rows"),
        ([1, 3], {"fixed_centers": TWO}, ValueError, "fixed_centers"),
        ([1], {"penalty": 1}, ValueError, "penalty"),
        ([1], {"efort": 1}, TypeError, "efort"),
    ],
)
def test_bad_arguments_of_sweep(ks, settings, kind, message):
    with pytest.raises(kind, match=message):
        sweep(POINTS, ks, **settings)


@pytest.mark.parametrize("argument", ["init", "candidates", "fixed_centers"])
def test_sites_with_the_columns_in_another_order(argument):
    points = pd.DataFrame({"a": [0.0, 10, 30], "b": [1.0, 2, 0]})
    model = WeberClustering(3, **{argument: points[["b", "a"]]})
    if argument == "init":
        with pytest.raises(ValueError, match=r"init.*another order"):
            model.fit(points)
    else:
        assert model.fit(points).objective_ == 0
    with pytest.raises(ValueError, match="another order"):
        evaluate(points, points[["b", "a"]])
