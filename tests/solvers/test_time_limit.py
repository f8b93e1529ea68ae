"""The free search stops at a time limit with a valid answer. The clock ticks each time it is read."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from weber_dask import WeberClustering, _deadline, sweep

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(_deadline, "time", SimpleNamespace(time=lambda: next(ticks)))
    return ticks


CASES = {
    "a given k": (2000, 2, {"n_clusters": 30, "effort": 1000}),
    "several starts": (2000, 2, {"n_clusters": 30, "effort": 1000, "n_init": 3}),
    "more rows than a sample": (90_000, 2, {"n_clusters": 9, "effort": 1000}),
    "many columns": (1000, 12, {"n_clusters": 30, "effort": 1000}),
    "many centres": (9000, 100, {"n_clusters": 128, "effort": 1000, "tol": 0}),
    "a penalty": (2000, 2, {"penalty": 3, "effort": 1000}),
    "a natural k": (2000, 2, {"effort": 1000}),
    "the paper's solver": (2000, 2, {"n_clusters": 30, "solver": "paper"}),
    "the paper's merges": (2000, 2, {"penalty": 3, "solver": "paper"}),
}


@pytest.mark.parametrize("limit", [1, 8, 30])
@pytest.mark.parametrize("case", CASES)
def test_a_fit_stops_with_a_true_answer(case, limit, distances, clock):
    n, d, settings = CASES[case]
    points = np.random.default_rng(0).random((n, d))
    model = WeberClustering(**settings, time_limit=limit, random_state=0).fit(points)
    assert model.stop_reason_ == "time_limit"
    assert next(clock) < limit + 80
    assert len(np.unique(model.labels_)) == model.n_clusters_ == settings.get("n_clusters", model.n_clusters_)
    assert model.objective_ == pytest.approx(distances(points, model.cluster_centers_).min(axis=1).sum())


def test_a_limit_that_is_not_reached_changes_nothing(fit):
    points = np.random.default_rng(0).random((500, 2))
    limited = fit(points, 7, effort=0.1, time_limit=1e9)
    assert limited.stop_reason_ == "converged"
    assert np.array_equal(limited.cluster_centers_, fit(points, 7, effort=0.1).cluster_centers_)


@pytest.mark.parametrize("limit", [1, 200])
def test_a_sweep_answers_for_every_k(limit):
    points = np.random.default_rng(0).random((1000, 2))
    models = sweep(points, range(2, 9), effort=1000, time_limit=limit, random_state=0)
    assert [model.n_clusters_ for model in models.values()] == list(range(2, 9))
    assert {model.stop_reason_ for model in models.values()} == {"time_limit"}
