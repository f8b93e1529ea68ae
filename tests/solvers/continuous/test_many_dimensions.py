"""In many dimensions a centre that starts on a point wins that point alone."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans


def embeddings(noise=0.0):
    """Noisy unit vectors around 20 directions, some of them replaced by noise; and the groups' means."""
    rng = np.random.default_rng(0)
    directions, groups = rng.normal(size=(20, 384)), rng.integers(20, size=1000)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points = directions[groups] + 0.08 * rng.normal(size=(1000, 384))
    points[: int(1000 * noise)] = rng.normal(size=(int(1000 * noise), 384))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    return points, np.array([points[groups == group].mean(axis=0) for group in range(20)])


def cost(points, centers, limit=np.inf):
    return np.minimum(cdist(points, centers).min(axis=1), limit).sum()


@pytest.mark.parametrize("effort", [0, 0.1])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_every_group_of_embeddings_gets_a_centre(fit, noise, effort):
    points, means = embeddings(noise)
    model = fit(points, 20, effort=effort)
    assert model.objective_ < cost(points, means)
    assert np.bincount(model.labels_).min() > 20


def test_a_start_on_the_points_is_left_behind(fit):
    points, means = embeddings()
    assert fit(points, 20, init=points[:20], effort=0.1).objective_ < cost(points, means)


def test_points_that_are_outliers_to_each_other_still_share_a_centre(fit):
    points, means = embeddings(0.05)
    assert fit(points, 20, outlier_distance=0.9, effort=0.1).objective_ < cost(points, means, 0.9)


def test_a_fixed_centre_that_is_nearer_than_any_point_does_not_keep_them_all(fit):
    points, means = embeddings()
    assert fit(points, 21, fixed_centers=np.zeros((1, 384)), effort=0.1).objective_ < cost(points, means)


def test_a_penalty_finds_the_groups(fit):
    assert fit(embeddings()[0], penalty=3, effort=0.1).n_clusters_ == 20


@pytest.mark.parametrize("effort", [0, 0.1])
def test_no_centre_is_spent_on_one_sampled_point(fit, effort):
    points = np.random.default_rng(0).normal(size=(17_000, 384))
    model = fit(points, 40, effort=effort)
    assert np.bincount(model.labels_).min() > 20
    rough = KMeans(40, init="random", n_init=1, max_iter=5, random_state=0).fit(points[:10_000])
    assert model.objective_ < rough.transform(points).min(axis=1).sum()
