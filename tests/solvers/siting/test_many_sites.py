"""Random problems with sites enough for several regions, and with every kind of site and limit."""

import numpy as np
import pytest

from weber_dask import Sites, WeberClustering
from weber_dask._solvers.siting import samples


@pytest.mark.parametrize("seed", range(6))
def test_every_limit_and_count_holds(seed, shares_of, monkeypatch):
    rng = np.random.default_rng(seed)
    n, d, k = rng.choice([150, 400, 4000]), rng.choice([1, 2, 2, 7]), int(rng.integers(18, 30))
    monkeypatch.setattr(samples, "sample_size", lambda k, d: 1500)
    X, weights = rng.normal(0, 1, (n, d)) ** 3, rng.uniform(0, 2, n) * (rng.random(n) > 0.1)
    loads = [weights, np.ones(n), rng.integers(4, size=n) * 1.0][rng.integers(3)]
    mean, n_fixed, n_closable = loads.sum() / k, rng.choice([0, 3, 15]), rng.choice([0, 25])

    def sites(count):
        capacity = mean * rng.uniform(1.15, 1.6, count)
        return Sites(rng.normal(0, 1.5, (count, d)), capacity=capacity) if count else None

    arguments = {"fixed_centers": sites(n_fixed), "closable_centers": sites(n_closable)}
    arguments |= {"candidates": sites(rng.choice([0, 40, 300])), "split": rng.random() < 0.4}
    least = rng.choice([0, 0.5]) * mean
    if not least and rng.random() < 0.5:
        arguments["outlier_distance"] = 4.0
    if n_closable and rng.random() < 0.6:
        arguments["max_new"] = 3
    count = {"n_clusters": "auto", "penalty": mean} if rng.random() < 0.4 else {"n_clusters": k}
    model = WeberClustering(**count, **arguments, capacity=1.2 * mean, min_load=least, effort=0.05)
    model.set_params(random_state=0).fit(X, sample_weight=weights, load=loads)

    held, table = loads @ shares_of(model), model.sites_
    assert (held <= table["capacity"].to_numpy() * (1 + 1e-10)).all()
    assert (held >= least * (1 - 1e-10)).all()
    assert "outlier_distance" in arguments or held.sum() == pytest.approx(loads.sum())
    assert count["n_clusters"] in ("auto", len(held))
    if "max_new" in arguments:
        assert table["status"].to_pylist().count("new") <= arguments["max_new"]
    listed = model.center_indices_[model.center_indices_ >= 0]
    assert len(set(listed)) == len(listed)
