import dask.array as da
import numpy as np
import pytest

from weber_dask import WeberClustering, sweep


def test_each_k_gets_a_fitted_estimator_with_lazy_labels(nine):
    models = sweep(nine, [3, 1, 9, 2, 3], sample_weight=np.full(9, 2), metric="l1", random_state=0)
    assert list(models) == [1, 2, 3, 9]
    assert [model.objective_ for model in models.values()] == pytest.approx([184, 64, 12, 0])
    for k, model in models.items():
        assert (model.n_clusters, model.n_clusters_, model.metric) == (k, k, "l1")
        assert isinstance(model.labels_, da.Array)
        assert np.array_equal(model.labels_.compute(), model.predict(nine))


SITES = np.random.default_rng(1).uniform(0, 30, (15, 2))
SETTINGS = {
    "local": {"effort": 0},
    "one iteration": {"effort": 0, "max_iter": 1},
    "chebyshev": {"metric": "linf"},
    "sphere": {"metric": "great_circle", "n_init": 2},
    "fixed": {"fixed_centers": SITES[:2]},
    "candidates": {"candidates": SITES},
    "outliers": {"outlier_distance": 2},
    "paper": {"solver": "paper", "max_iter": 20},
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", SETTINGS)
def test_the_objective_is_true_and_never_rises(name):
    points = np.random.default_rng(0).uniform(0, 30, (60, 2))
    models = sweep(points, range(2, 13), random_state=0, **{"effort": 0.02} | SETTINGS[name])
    costs = [model.objective_ for model in models.values()]
    assert costs == sorted(costs, reverse=True)
    assert costs == pytest.approx([-model.score(points) for model in models.values()], rel=1e-12)


def test_more_centres_than_places_are_not_made_up():
    with pytest.warns(UserWarning, match="too few distinct points"):
        models = sweep([[0], [0], [5], [5]], range(1, 5))
    assert [(m.n_clusters_, m.objective_) for m in models.values()] == [(1, 10), (2, 0), (2, 0), (2, 0)]


def test_large_data_shares_its_passes_and_matches_separate_fits(blobs):
    points = blobs(np.random.default_rng(0).uniform(0, 40, (12, 2)), 150_000, 2)
    models = sweep(points, range(1, 11), random_state=0, effort=0.3)
    [n_passes] = {model.n_passes_ for model in models.values()}
    assert 3 < n_passes <= 30
    for k in (1, 4, 7, 10):
        alone = WeberClustering(k, random_state=1, effort=0.3).fit(points)
        assert models[k].objective_ <= 1.005 * alone.objective_
