"""Demand that is mostly outliers, or mostly repeats."""

import numpy as np
import pytest


@pytest.mark.parametrize("goal", [{"k": 20}, {"penalty": 5}], ids=str)
@pytest.mark.parametrize(("n", "crowd"), [(20_000, 30), (200_000, 100), (200_000, 20)])
def test_small_crowds_among_outliers_are_all_served(fit, n, crowd, goal):
    rng = np.random.default_rng(0)
    points, spots = rng.uniform(0, 1000, (n, 2)), rng.uniform(0, 1000, (20, 2))
    points[: 20 * crowd] = spots.repeat(crowd, axis=0) + rng.normal(0, 0.02, (20 * crowd, 2))
    model = fit(points, outlier_distance=0.5, effort=0.1, **goal)
    assert model.n_clusters_ == 20
    assert (model.labels_[: 20 * crowd] >= 0).all()


@pytest.mark.parametrize("jitter", [0, 1e-9])
def test_rare_places_among_many_repeats_get_their_centres(fit, jitter):
    rng, shares = np.random.default_rng(0), 1 / np.arange(1, 101) ** 2
    places = np.stack(np.divmod(rng.permutation(2500)[:100], 50), axis=1) * 2.0
    points = places[np.append(np.arange(100), rng.choice(100, 400_000, p=shares / shares.sum()))]
    model = fit(points + jitter * rng.normal(size=points.shape), penalty=1, effort=0.01)
    assert model.penalized_objective_ == pytest.approx(100, abs=0.01)


@pytest.mark.parametrize("metric", ["l1", "l2"])
def test_many_rows_of_few_values_are_the_same_as_the_joined_rows(fit, metric):
    rng = np.random.default_rng(0)
    points, weights = rng.integers(4, size=(100_000, 3)), rng.integers(3, size=100_000)
    places, numbers = np.unique(points, axis=0, return_inverse=True)
    joined = fit(places, 8, np.bincount(numbers.ravel(), weights), metric=metric, effort=0.1)
    model = fit(points, 8, weights, metric=metric, effort=0.1)
    assert np.array_equal(model.cluster_centers_, joined.cluster_centers_)
    assert model.objective_ == pytest.approx(joined.objective_)


def test_some_repeats_among_many_distinct_rows_are_only_sampled(fit, large, planted, distances):
    points = np.vstack([large[:150_000], np.tile(planted[0], (30_000, 1))])
    assert fit(points, 6).objective_ <= 1.0001 * distances(points, planted).min(axis=1).sum()
