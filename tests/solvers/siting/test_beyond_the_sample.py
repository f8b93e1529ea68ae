"""More points than the sample holds: what is reported, and what is required, is true of all of them."""

import dask
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from weber_dask import InputError, WeberClustering, sweep
from weber_dask._solvers.sampling import importance
from weber_dask._solvers.siting.passes import Pass

RNG = np.random.default_rng(0)
POINTS = np.concatenate([RNG.normal(size=(30_000, 2)) + 8 * RNG.integers(3, size=(30_000, 1)), [[30, 16]]])
WEIGHTS = np.append(RNG.integers(4, size=30_000), 1e-3)
GRID = np.indices((12, 8)).reshape(2, -1).T * 3.0 - 2


@pytest.fixture(autouse=True)
def _small_samples(monkeypatch):
    monkeypatch.setattr(importance, "_FEWEST_ROWS", 600)
    monkeypatch.setattr(importance, "_ROWS_PER_CENTER", 10)


def fit(k, points=POINTS, **asked):
    model = WeberClustering(k, effort=0.1, random_state=0, **asked).fit(points, sample_weight=WEIGHTS)
    assert 3 < model.n_passes_ <= 20
    return model, cdist(POINTS, model.cluster_centers_).min(axis=1)[WEIGHTS > 0], WEIGHTS[WEIGHTS > 0]


def test_the_worst_distance_finds_one_light_point_far_away():
    model, distances, _ = fit(4, objective="worst")
    assert model.objective_ == pytest.approx(distances.max(), rel=1e-12)
    # No worse than a centre at each cloud's mean, and one for the far point.
    assert model.objective_ <= cdist(POINTS[WEIGHTS > 0], [[0, 0], [8, 8], [16, 16], [30, 16]]).min(1).max()


def test_the_distance_for_a_share_is_exact():
    model, distances, weights = fit(3, objective="worst", cover=0.9)
    exact = np.quantile(distances, 0.9, weights=weights, method="inverted_cdf")
    assert model.objective_ == pytest.approx(exact, rel=1e-12)
    assert model.objective_ == pytest.approx(np.sqrt(-2 * np.log(0.1)), rel=0.03)


def test_the_uncovered_weight_is_exact():
    model, distances, weights = fit(3, objective="coverage", radius=1.5)
    assert model.objective_ == pytest.approx(weights[distances > 1.5].sum(), rel=1e-12)
    assert model.covered_ == pytest.approx(1 - np.exp(-(1.5**2) / 2), abs=0.02)


@pytest.mark.parametrize("candidates", [None, GRID], ids=["free", "candidates"])
@pytest.mark.parametrize(("cover", "radius", "fewest"), [(1.0, 6.0, 4), (0.9, 3.0, 3)])
def test_a_required_share_holds_on_all_the_points(cover, radius, fewest, candidates):
    model, distances, weights = fit("auto", cover=cover, radius=radius, candidates=candidates)
    assert weights[distances <= radius].sum() >= cover * weights.sum()
    assert len(model.cluster_centers_) == fewest


def test_a_share_that_only_the_sample_allows_is_refused():
    with pytest.raises(InputError, match=r"cover=1\.0.* the best found has 99\.9999%"):
        fit(3, cover=1.0, radius=6.0)


def test_a_resumed_fit_on_other_workers_ends_at_the_same_bits(tmp_path, monkeypatch):
    asked, improved = {"objective": "worst", "candidates": GRID}, Pass.check

    def interrupt(self):
        if self.state.memory.get("checks") == 2:
            raise KeyboardInterrupt
        return improved(self)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Pass, "check", interrupt)
        fit(3, checkpoint=tmp_path, **asked)
    with dask.config.set(scheduler="synchronous"):
        resumed = fit(3, checkpoint=tmp_path, **asked)[0]
    whole = fit(3, **asked)[0]
    assert np.array_equal(resumed.cluster_centers_, whole.cluster_centers_)
    assert resumed.n_passes_ < whole.n_passes_


def test_a_sweep_shares_its_passes():
    asked = {"objective": "coverage", "radius": 2, "candidates": GRID, "effort": 0.1, "random_state": 0}
    models = sweep(POINTS, [1, 2, 3], **asked)
    assert models[1].objective_ > models[2].objective_ > models[3].objective_
    assert models[3].n_passes_ <= 10
