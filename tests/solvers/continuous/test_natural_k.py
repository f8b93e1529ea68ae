"""With neither k nor a penalty."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_info, threadpool_limits

from weber_dask._solvers.continuous import natural_k

RNG = np.random.default_rng


@pytest.mark.parametrize("name", ["s1", "s3", "a1", "a3", "unbalance", "r15"])
def test_public_sets_get_their_authors_k(fit, shared_data, name):
    table = np.loadtxt(shared_data / "labelled" / f"{name}.csv", delimiter=",", skiprows=1)
    assert fit(table[:, :-1], effort=0.1).n_clusters_ == len(set(table[:, -1]))


@pytest.mark.parametrize(
    ("d", "k", "n"), [(1, 3, 300), (2, 5, 1000), (10, 12, 1000), (50, 8, 1000), (10, 4, 400_000)]
)
def test_separated_gaussians(fit, blobs, d, k, n):
    centers = RNG(d).normal(size=(k, d))
    model = fit(blobs(centers * (10 + d**0.5) / pdist(centers).min(), n), effort=0.1)
    assert model.n_clusters_ == k
    assert model.criterion_


def test_elongated_clusters_stay_whole(fit, blobs):
    assert fit(blobs([(0, 0), (0, 12), (14, 5)], 1500) * (3, 1), effort=0.1).n_clusters_ == 3


def test_clusters_of_unequal_size_and_spread(fit, blobs):
    # Each is far enough away that a centre saves more there than in splitting the widest.
    parts = [((0, 0), 2000, 3), ((30, 0), 200, 1), ((50, 40), 50, 0.3), ((0, 40), 500, 2)]
    points = np.vstack([blobs([center], n, spread, seed=n) for center, n, spread in parts])
    assert fit(points, effort=0.1).n_clusters_ == 4


def test_clusters_on_the_sphere(fit, blobs):
    points = blobs([(0, 180), (60, 20), (-40, -70)], 600, 2)
    assert fit(points, metric="great_circle", effort=0.1).n_clusters_ == 3


FEATURELESS = {
    "a round Gaussian": lambda: RNG(0).normal(size=(1000, 2)),
    "a small Gaussian": lambda: RNG(0).normal(size=(50, 2)),
    "a 3:1 Gaussian": lambda: RNG(0).normal(size=(2000, 2)) * (3, 1),
    "a Gaussian in 20 dimensions": lambda: RNG(0).normal(size=(1000, 20)),
    "a rounded Gaussian": lambda: RNG(0).normal(0, 5, (5000, 2)).round(),
    "a uniform square": lambda: RNG(0).random((2000, 2)),
    "a uniform line": lambda: RNG(0).random((2000, 1)),
    "ratings": lambda: RNG(0).integers(1, 6, (2000, 2)),
}


@pytest.mark.parametrize("name", FEATURELESS)
def test_featureless_data_gets_one_centre_and_advice(fit, name):
    with pytest.warns(UserWarning, match="n_clusters.*penalty"):
        assert fit(FEATURELESS[name](), effort=0.1).n_clusters_ == 1


CHANGES = {
    "weights": lambda points, weights: (points, weights),
    "weights × 1000": lambda points, weights: (points, 1000 * weights),
    "weights ÷ 1000": lambda points, weights: (points, weights / 1000),
    "repeats": lambda points, weights: (points.repeat(50, axis=0), None),
    "other units": lambda points, weights: (1e-9 * points, None),
    "another origin": lambda points, weights: (points + 1e9, None),
    "a constant column": lambda points, weights: (np.column_stack([points, np.ones(len(points))]), None),
}


@pytest.mark.parametrize("name", CHANGES)
def test_k_survives(fit, blobs, planted, name):
    points, weights = CHANGES[name](blobs(planted, 300), RNG(0).uniform(1, 5, 300))
    assert fit(points, weights=weights, effort=0.1).n_clusters_ == 6


def test_max_clusters_caps_the_choice(fit, blobs, planted):
    assert fit(blobs(planted, 300), max_clusters=50, effort=0.1).n_clusters_ == 6
    with pytest.warns(UserWarning, match="max_clusters"):
        assert fit(blobs(planted, 300), max_clusters=5, effort=0.1).n_clusters_ == 5


REPEATED = {
    "scattered": RNG(0).uniform(0, 1000, (10, 2)),
    "in a row": 100.0 * np.arange(10)[:, None],
    "forty": RNG(0).uniform(0, 1000, (40, 3)),
}


@pytest.mark.parametrize("repeats", [200, 40_000])
@pytest.mark.parametrize("name", REPEATED)
def test_a_few_places_that_recur_are_each_a_cluster(fit, name, repeats):
    places = REPEATED[name]
    assert fit(places.repeat(repeats, axis=0), effort=0.1).n_clusters_ == len(places)


def test_repeats_do_not_break_up_clear_clusters(fit, blobs, planted):
    assert fit(blobs(planted, 90).repeat(50, axis=0), effort=0.1).n_clusters_ == 6


@pytest.mark.parametrize(("step", "k"), [(1, 6), (1000, 12)])
def test_a_column_of_two_values_splits_clusters_only_if_they_are_far_apart(fit, blobs, planted, step, k):
    points = np.column_stack([blobs(planted, 900), step * RNG(0).integers(2, size=900)])
    assert fit(points, effort=0.1).n_clusters_ == k


def test_demand_with_clusters_of_every_size_gets_a_warning(fit, repository):
    cities = pd.read_csv(repository / "workflows" / "data" / "us_cities.csv")
    with pytest.warns(UserWarning, match="no natural number.*n_clusters.*penalty"):
        fit(cities[["latitude", "longitude"]].to_numpy(), weights=cities["population"].to_numpy(), effort=0)


def test_the_criterion_has_one_thread_of_blas_and_the_user_keeps_theirs(fit, nine, monkeypatch):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"]}

    seen, steps = set(), natural_k._steps
    monkeypatch.setattr(natural_k, "_steps", lambda points: seen.update(counts()) or steps(points))
    with threadpool_limits(2, "blas"):
        if counts() != {2}:
            pytest.skip("NumPy brings no BLAS with threads of its own")
        fit(nine, effort=0)
        assert (seen, counts()) == ({1}, {2})
