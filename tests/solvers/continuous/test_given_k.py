"""With k given: full clusters, true medians, and on large data few passes and nothing overlooked."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

METRICS = ["l1", "l2", "linf", "great_circle"]


@pytest.mark.parametrize("metric", METRICS)
@given(
    places=st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=25), data=st.data()
)
def test_k_distinct_points_give_k_clusters(fit, metric, places, data):
    k = data.draw(st.integers(1, len(set(places))))
    init = data.draw(st.sampled_from([None, np.zeros((k, 2)), np.full((k, 2), 80)]))
    model = fit(places, k, metric=metric, init=init, effort=data.draw(st.sampled_from([0, 0.01])))
    assert set(model.labels_) == set(range(k))


def test_large_data_with_few_places_gives_each_a_centre(fit):
    points = np.zeros((200_000, 2))
    points[[5, 70_000, 199_999]] = [(1, 0), (0, 1e-3), (50, 50)]
    model = fit(points, 4)
    assert (model.objective_, len(set(model.labels_))) == (0, 4)


@pytest.mark.parametrize("metric", METRICS)
def test_no_centre_can_be_moved_to_advantage(fit, blobs, planted, distances, metric):
    points, weights = blobs(planted, 120, 4), np.random.default_rng(0).lognormal(size=120)
    model = fit(points, 4, weights, metric=metric, effort=0.1)

    def cost(site, label):
        return (weights * (model.labels_ == label)) @ distances(points, [site], metric)[:, 0]

    for label, center in enumerate(model.cluster_centers_):
        best = minimize(cost, center + 0.3, (label,), "Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-9})
        assert cost(center, label) <= best.fun * (1 + 1e-7)


@pytest.mark.parametrize("metric", METRICS)
def test_large_data_takes_few_passes_to_match_the_planted_centres(fit, large, planted, distances, metric):
    model = fit(large, 6, metric=metric)
    table = distances(large, model.cluster_centers_, metric)
    assert model.objective_ == pytest.approx(table.min(axis=1).sum(), rel=1e-10)
    assert np.array_equal(model.labels_, table.argmin(axis=1))
    assert model.objective_ <= 1.0001 * distances(large, planted, metric).min(axis=1).sum()
    assert 3 < model.n_passes_ <= 12


@pytest.mark.parametrize("effort", [0, 1])
def test_a_small_far_group_gets_a_centre(fit, effort):
    points = np.random.default_rng(0).normal(size=(1_000_020, 2))
    points[500_000:500_020] += 1e6
    for seed in range(3):
        assert sorted(np.bincount(fit(points, 2, seed=seed, effort=effort).labels_)) == [20, 1_000_000]


@pytest.mark.parametrize("far", [1e7, 1e12, 1e20])
def test_a_far_group_does_not_hide_a_nearer_one(fit, large, far):
    points = np.vstack([large, large[:5] + far, large[:10] - 1e5])
    assert sorted(np.bincount(fit(points, 8).labels_)) == [5, 10] + [70_000] * 6


def test_a_few_heavy_rows_count_by_their_weight(fit, large):
    weights = np.ones(len(large))
    weights[[3, 300_000]] = 1e9
    model = fit(large, 2, weights)
    assert model.transform(large[[3, 300_000]]).min(axis=1).max() < 1e-3


def test_large_data_honours_whole_weights(fit, large):
    points, weights = large[:150_000], 1 + 2 * (large[:150_000, 0] > 16)
    repeated = fit(points.repeat(weights, axis=0), 3)
    assert fit(points, 3, weights).objective_ == pytest.approx(repeated.objective_, rel=2e-4)


def test_a_smaller_tolerance_polishes_further_and_max_iter_stops_it(fit):
    points = np.random.default_rng(0).random((200_000, 2))
    usual, fine = fit(points, 10, effort=0), fit(points, 10, effort=0, tol=1e-6)
    assert fine.objective_ < usual.objective_
    assert fine.n_iter_ > usual.n_iter_
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        cut = fit(points, 10, effort=0, tol=1e-6, max_iter=2)
    assert (cut.stop_reason_, cut.n_iter_) == ("max_iter", 2)
    costs = [entry["objective"] for entry in fine.history_]
    assert costs == sorted(costs, reverse=True)


def test_a_refit_from_its_own_answer_is_no_worse(fit):
    points = np.random.default_rng(0).random((200_000, 2))
    first = fit(points, 10, effort=0, tol=1e-6)
    assert fit(points, 10, seed=1, effort=0, init=first.cluster_centers_).objective_ <= first.objective_
