"""Data too large to be taken whole: the plan comes from prices, and must hold on every row."""

import dask
import dask.array as da
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from weber_dask import Sites, WeberClustering
from weber_dask._solvers.siting import passes, samples

N = 30_000
SITES = np.array([[0.0, 0.0], [2.0, 2.0], [-3.0, 1.0], [1.0, -4.0], [6.0, 6.0]])


@pytest.fixture
def small_samples(monkeypatch):
    """A call makes 30,000 rows as many as millions are, beside the samples."""

    def shrink():
        monkeypatch.setattr(samples, "sample_size", lambda k, d: 2000)
        monkeypatch.setattr(passes, "_ROWS_IN_A_BAND", 400)

    return shrink


def scattered(rng):
    return rng.normal(0, 2, (N, 2))


CASES = {
    "equal weights": lambda rng: (scattered(rng), {}, {}),
    "uneven weights": lambda rng: (scattered(rng), {"sample_weight": rng.lognormal(0, 1, N)}, {}),
    "heavy rows": lambda rng: (scattered(rng), {"sample_weight": np.minimum(rng.pareto(0.9, N), 2e4)}, {}),
    "shared": lambda rng: (scattered(rng), {"sample_weight": rng.lognormal(0, 2, N)}, {"split": True}),
    "own loads": lambda rng: (
        scattered(rng),
        {"sample_weight": rng.integers(3, size=N) * 1.0, "load": rng.integers(5, size=N) * 1.0},
        {},
    ),
    "ties under l1": lambda rng: (scattered(rng), {}, {"metric": "l1"}),
    "repeated rows": lambda rng: (scattered(rng).round().clip(-2, 2), {}, {}),
    "outliers": lambda rng: (scattered(rng), {}, {"outlier_distance": 4.0}),
    "least loads": lambda rng: (scattered(rng), {}, {"min_load": 0.198 * N}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_allocation_holds_and_is_as_cheap_as_the_one_found_in_memory(name, small_samples, shares_of):
    X, data, arguments = CASES[name](np.random.default_rng(0))
    weights = data.get("sample_weight", np.ones(N))
    loads = data.get("load", weights)
    capacity = 1.01 * loads.sum() / len(SITES)

    def fit():
        model = WeberClustering(
            len(SITES), fixed_centers=SITES, capacity=capacity, random_state=0, **arguments
        )
        return model.fit(X, **data)

    in_memory = fit()
    small_samples()
    model = fit()
    shares = shares_of(model)
    assert (loads @ shares <= capacity * (1 + 1e-10)).all()
    assert (loads @ shares >= arguments.get("min_load", 0)).all()
    distances = cdist(X, SITES, "cityblock" if "metric" in arguments else "euclidean")
    each = (shares * distances).sum(axis=1) + arguments.get("outlier_distance", 0) * (1 - shares.sum(axis=1))
    assert model.objective_ == pytest.approx(weights @ each, rel=1e-10)
    assert model.objective_ == pytest.approx(in_memory.objective_, rel=1e-4)
    assert len(set(model.flows_["row"].to_pylist())) < len(SITES)
    assert in_memory.n_passes_ < model.n_passes_ <= 12


def test_room_for_exactly_the_rows_is_filled_exactly(small_samples):
    small_samples()
    X = scattered(np.random.default_rng(1))
    model = WeberClustering(6, capacity=N / 6, effort=0, random_state=0).fit(X)
    assert np.bincount(model.labels_).tolist() == [N // 6] * 6


def test_threads_do_not_change_a_bit(small_samples):
    small_samples()
    X = da.from_array(np.random.default_rng(2).normal(0, 2, (150_000, 2)), chunks=(17_000, 2))
    candidates = Sites(SITES, capacity=[5e4, 7e4, 4e4, 6e4, 9e4])
    model = WeberClustering(3, candidates=candidates, effort=0.1, random_state=0)
    with dask.config.set(scheduler="sync"):
        labels, prices, objective = np.asarray(model.fit(X).labels_), model.prices_, model.objective_
    with dask.config.set(scheduler="threads", num_workers=3):
        model.fit(X)
        np.testing.assert_array_equal(model.labels_, labels)
    assert (model.objective_, model.prices_.tolist()) == (objective, prices.tolist())


def test_a_required_share_holds_on_every_row(small_samples):
    X, asked = scattered(np.random.default_rng(3)), {"capacity": 0.21 * N, "radius": 3.0, "random_state": 0}
    plain = WeberClustering(len(SITES), fixed_centers=SITES, **asked).fit(X)
    model = WeberClustering(len(SITES), fixed_centers=SITES, cover=plain.covered_ + 0.03, **asked)
    in_memory = model.fit(X).objective_
    small_samples()
    distances = np.linalg.norm(X - SITES[model.fit(X).labels_], axis=1)
    assert np.mean(distances <= 3) >= plain.covered_ + 0.03 - 1e-12
    assert np.bincount(model.labels_).max() <= 0.21 * N
    assert distances.sum() == pytest.approx(in_memory, rel=1e-4)
    assert model.n_passes_ <= 12
