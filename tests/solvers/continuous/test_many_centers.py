"""The search on a coded sample, which takes many centres in many dimensions, and rough answers."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

from weber_dask import sweep
from weber_dask._solvers.continuous import coded_sample, many_centers, split_merge

K, D = 128, 100


def planted(n, spread=1.0, k=K, d=D, seed=0):
    """Gaussians of unequal sizes, and what their true middles cost."""
    rng = np.random.default_rng(seed)
    middles, shares = rng.normal(size=(k, d)), rng.uniform(1, 3, k)
    noise = rng.normal(0, spread, (n, d))
    points = middles[rng.choice(k, n, p=shares / shares.sum())] + noise
    return points, np.linalg.norm(noise, axis=1).sum()


@pytest.fixture(scope="module")
def groups():
    return planted(9000)


@pytest.fixture(scope="module")
def sampled():
    """More rows than the sample takes."""
    return planted(60_000)


def test_every_group_gets_a_centre_and_the_figures_are_exact(fit, groups):
    points, true_cost = groups
    model = fit(points, K)
    table = cdist(points, model.cluster_centers_)
    assert model.objective_ == pytest.approx(table.min(axis=1).sum(), rel=1e-12)
    assert np.array_equal(model.labels_, table.argmin(axis=1))
    assert model.objective_ < true_cost


@pytest.mark.parametrize("metric", ["l2", "angular"])
def test_a_cloud_is_served_better_than_by_k_means(fit, metric):
    points = np.random.default_rng(0).normal(size=(9000, D)) / np.sqrt(np.arange(1, D + 1))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    means = KMeans(K, init="random", n_init=1, max_iter=25, random_state=0).fit(points).cluster_centers_
    table = cdist(points, means) if metric == "l2" else np.arccos(1 - cdist(points, means, "cosine"))
    assert fit(points, K, metric=metric).objective_ < table.min(axis=1).sum()


def test_chunks_and_threads_do_not_change_the_centres(fit, sampled):
    points = sampled[0].astype(np.float32)
    with dask.config.set(num_workers=1):
        alone = fit(points, K, effort=0)
    with dask.config.set(num_workers=3):
        chunked = fit(da.from_array(points, chunks=(7001, D), name=False), K, effort=0)
    assert np.array_equal(alone.cluster_centers_, chunked.cluster_centers_)


def test_a_sample_that_memory_keeps_small_is_followed_by_passes(fit, sampled, monkeypatch):
    monkeypatch.setattr(coded_sample, "_MOST_BYTES", 2_000_000)
    assert fit(sampled[0], K).objective_ < sampled[1]


@pytest.mark.parametrize(("is_seen_in_sample", "n_more_passes"), [(True, 0), (False, 1)])
def test_an_empty_centre_is_refilled_without_a_polish(
    fit, sampled, monkeypatch, is_seen_in_sample, n_more_passes
):
    usual, fill = fit(sampled[0], K, effort=0), split_merge.Clusters._fill_empty

    def emptying(clusters):
        clusters.centers[0], clusters.labels[clusters.labels == 0] = 1e3, 1
        if is_seen_in_sample:
            fill(clusters)

    monkeypatch.setattr(split_merge.Clusters, "_fill_empty", emptying)
    model = fit(sampled[0], K, effort=0)
    assert len(np.unique(model.labels_)) == K
    assert model.n_passes_ == usual.n_passes_ + n_more_passes


def test_a_fit_resumes_between_its_passes(fit, sampled, monkeypatch, tmp_path):
    monkeypatch.setattr(coded_sample, "_MOST_BYTES", 2_000_000)
    plain_step = many_centers._Start._plain_step

    def failing(start, state):
        if state.n_iter:
            raise KeyboardInterrupt
        return plain_step(start, state)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(many_centers._Start, "_plain_step", failing)
        fit(sampled[0], K, checkpoint=tmp_path)
    resumed, whole = fit(sampled[0], K, checkpoint=tmp_path), fit(sampled[0], K)
    assert np.array_equal(resumed.cluster_centers_, whole.cluster_centers_)
    assert resumed.n_passes_ < whole.n_passes_


@pytest.mark.parametrize("k", [4, K])
def test_float32_is_not_copied_whole(fit, k):
    points = np.tile(planted(20_000)[0].astype(np.float32), (10, 1))
    points[:, 0] += np.linspace(0, 1, len(points))
    fit(points[:20_000], k, effort=0)  # Loading the kernels takes memory too.
    tracemalloc.start()
    with dask.config.set(num_workers=2):
        fit(points, k, effort=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * points.nbytes


def test_a_few_far_rows_and_a_heavy_one_get_centres(fit, sampled):
    points, weights = sampled[0].copy(), np.ones(len(sampled[0]))
    points[:5] += 1e5
    weights[5], weights[6], points[6] = 1e5, 0, -1e9
    model = fit(points, K + 2, weights)
    gaps = cdist(points[:7], model.cluster_centers_).min(axis=1)
    assert gaps[:5].max() < 100 and gaps[5] < 0.01 and gaps[6] > 1e9
    assert model.objective_ < 1.01 * sampled[1]


def test_groups_that_are_tighter_than_the_coding_are_still_placed_exactly(fit):
    points, true_cost = planted(9000, spread=1e-5)
    assert fit(points, K).objective_ < true_cost


def test_the_unit_and_the_origin_do_not_matter(fit, groups):
    assert fit(1e-40 * (groups[0] + 1e6), K).objective_ < 1e-40 * groups[1]


def test_outliers_draw_no_centres(fit, groups):
    points = np.vstack([groups[0], np.random.default_rng(1).normal(0, 5, (500, D))])
    model = fit(points, K, outlier_distance=14)
    assert (model.labels_[-500:] == -1).all()
    assert model.objective_ < groups[1] + 500 * 14


def test_small_groups_are_found_among_outliers(fit):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(6000, 256))
    points[:900] = rng.normal(size=(60, 256)).repeat(15, axis=0) + rng.normal(0, 0.3, (900, 256))
    assert (fit(points, 70, outlier_distance=8).labels_[:900] >= 0).all()


def test_a_start_is_kept_in_its_order(fit, groups):
    first = fit(groups[0], K)
    again = fit(groups[0], K, init=first.cluster_centers_[::-1], effort=0)
    assert np.array_equal(again.labels_, K - 1 - first.labels_)


def test_a_sweep_may_start_from_one_centre(groups):
    models = sweep(groups[0], [1, 2, K], random_state=0)
    assert [model.n_clusters_ for model in models.values()] == [1, 2, K]
    assert models[1].objective_ < cdist(groups[0], groups[0].mean(axis=0)[None]).sum()
    assert models[K].objective_ < groups[1]


@pytest.mark.parametrize("seed", range(3))
def test_a_rough_answer_for_few_centres_finds_plain_groups(fit, seed):
    points, true_cost = planted(80_000, spread=0.5, k=50, d=32, seed=seed)
    assert fit(points, 50, effort=0, seed=seed).objective_ < true_cost
