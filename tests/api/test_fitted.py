"""What a fitted estimator holds and answers."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from weber_dask import WeberClustering, evaluate

pytestmark = pytest.mark.filterwarnings("ignore:Stopped after")


@pytest.mark.parametrize("metric", ["l1", "l2", "linf", "great_circle"])
@pytest.mark.parametrize("solver", ["auto", "paper"])
@pytest.mark.parametrize("capped", [False, True])
def test_every_result_follows_from_the_centres(villages, distances, metric, solver, capped):
    weights = np.random.default_rng(0).integers(0, 4, len(villages))
    cap = (200 if metric == "great_circle" else 2) if capped else None
    model = WeberClustering(
        3, metric=metric, solver=solver, effort=0, max_iter=50, outlier_distance=cap, random_state=0
    )
    labels = model.fit_predict(villages, sample_weight=weights)
    table = distances(villages, model.cluster_centers_, metric)
    nearest, cap = table.min(axis=1), cap or np.inf
    assert (model.cluster_centers_.dtype, model.cluster_centers_.shape) == (float, (model.n_clusters_, 2))
    assert labels.dtype == np.int32
    assert np.array_equal(labels, np.where(nearest > cap, -1, table.argmin(axis=1)))
    assert np.array_equal(labels, model.predict(villages))
    np.testing.assert_allclose(model.transform(villages), table, atol=1e-9)
    assert model.objective_ == pytest.approx(weights @ np.minimum(nearest, cap), rel=1e-12)
    assert model.objective_ == model.penalized_objective_ == -model.score(villages, sample_weight=weights)
    assert model.n_iter_ == len(model.history_) >= 1
    assert all({"objective", "n_clusters", "mu"} <= set(entry) for entry in model.history_)
    assert model.stop_reason_ in ("converged", "max_iter")
    assert model.scale_ is model.criterion_ is None


@pytest.mark.parametrize(
    ("alias", "cost"), [("euclidean", 5), ("manhattan", 7), ("cityblock", 7), ("chebyshev", 4)]
)
def test_other_names_of_the_norms(alias, cost):
    assert evaluate([[3, 4]], [[0, 0]], metric=alias).objective == cost


def test_standardising_changes_distances_and_keeps_coordinates(villages, distances):
    points = np.column_stack([villages * (1000, 0.01) + 7, np.full(len(villages), 0.1)])
    weights, scale = np.arange(1.0, 121), np.append(points[:, :2].std(axis=0, ddof=1), 1)
    settings = {"penalty": 300, "outlier_distance": 0.3, "effort": 0.1, "random_state": 0}
    model = WeberClustering(standardize=True, fixed_centers=points[:1], **settings)
    plain = WeberClustering(fixed_centers=points[:1] / scale, **settings)
    model.fit(points, sample_weight=weights)
    plain.fit(points / scale, sample_weight=weights)
    np.testing.assert_allclose(model.scale_, scale)
    assert np.array_equal(model.cluster_centers_[0], points[0])
    assert model.penalized_objective_ == pytest.approx(plain.penalized_objective_, rel=1e-6)
    expected = distances(points[:5] / scale, model.cluster_centers_ / scale)
    np.testing.assert_allclose(model.transform(points[:5]), expected, atol=1e-12)


def test_predictions_keep_to_the_settings_of_the_fit(villages):
    model = WeberClustering(3, effort=0).fit(villages)
    before = model.transform(villages)
    model.set_params(metric="l1", outlier_distance=1e-9, standardize=True)
    assert np.array_equal(model.transform(villages), before)
    assert np.array_equal(model.predict(villages), model.labels_)


def test_no_array_of_the_users_is_changed_or_shared(nine):
    arrays = {"fixed_centers": nine[:1].copy(), "init": nine[1:3].copy()}
    weights = np.ones(9)
    given = [nine, weights, *arrays.values()]
    copies = [array.copy() for array in given]
    model = WeberClustering(3, **arrays).fit(nine, sample_weight=weights)
    model.cluster_centers_ += 1
    assert all(map(np.array_equal, given, copies))


@pytest.mark.parametrize("source", [int, np.int64, np.random.RandomState, np.random.default_rng])
def test_the_random_state_decides_the_answer(villages, source):
    first, again, other = (
        WeberClustering(9, effort=0, random_state=source(seed)).fit(villages).cluster_centers_
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_only_a_verbose_fit_speaks_and_only_on_standard_error(villages, capsys):
    WeberClustering(3, effort=0).fit(villages)
    assert capsys.readouterr() == ("", "")
    WeberClustering(3, effort=0, verbose=True).fit(villages)
    out, err = capsys.readouterr()
    assert (out, bool(err)) == ("", True)


def test_an_evaluation_is_frozen_and_outliers_count_in_its_totals_alone():
    result = evaluate(
        [[0], [3], [9], [50]], [[1], [1], [20]], mu=2, sample_weight=[2, 1, 0, 3], outlier_distance=10
    )
    assert (result.objective, result.envelope) == (4 + 30, 2 * 0.25 + 1 + 30)
    assert (result.counts.tolist(), result.weights.tolist()) == ([2, 0, 0], [3, 0, 0])
    assert (result.costs.tolist(), result.gradient.tolist()) == ([4, 0, 0], [[0], [0], [0]])
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.objective = 0


def test_the_table_of_sites_has_the_greatest_distance_of_the_rows_that_count():
    points, weights = np.array([[0.0], [2], [-7], [50], [53], [200]]), np.array([1.0, 1, 0, 1, 1, 1])
    model = WeberClustering(2, fixed_centers=[[0], [50]], outlier_distance=20)
    model.fit(points, sample_weight=weights)
    assert model.sites_["max_distance"].to_pylist() == [2, 3]


def test_bare_coordinates_in_the_order_of_a_frame_with_the_longitude_first_are_refused():
    frame = pd.DataFrame({"lng": [36.8, 36.9, 37.4], "lat": [-1.3, -1.2, -1.0]})
    model = WeberClustering(1, fixed_centers=frame[:0], effort=0).fit(frame)
    assert model.transform(frame[["lat", "lng"]].to_numpy()).max() < 100
    for swapped in (lambda: model.transform(frame.to_numpy()), lambda: evaluate(frame, [[37, -1]])):
        with pytest.raises(ValueError, match="swapped"):
            swapped()
