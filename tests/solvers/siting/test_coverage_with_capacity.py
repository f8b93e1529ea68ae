"""Demand counts only if its site has room. The independent answer is an integer program."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

from weber_dask import InputError, WeberClustering

RADIUS, CAPACITY = 0.4, 30


def instance(seed):
    rng = np.random.default_rng(seed)
    return rng.random((30, 2)), rng.integers(1, 9, 30), rng.random((9, 2))


def most_served(points, weights, sites, k, split=False):
    n, m = len(points), len(sites)
    loads = np.kron(weights, np.eye(m))
    constraints = [
        LinearConstraint(np.hstack([np.kron(np.eye(n), np.ones(m)), np.zeros((n, m))]), ub=1),
        LinearConstraint(np.hstack([loads, -CAPACITY * np.eye(m)]), ub=0),
        LinearConstraint(np.append(np.zeros(n * m), np.ones(m)), ub=k),
    ]
    bounds = Bounds(0, np.append(cdist(points, sites) <= RADIUS, np.ones(m)))
    whole = np.append(np.full(n * m, not split), np.ones(m))
    values = np.append(-loads.sum(axis=0), np.zeros(m))
    return round(-milp(values, constraints=constraints, integrality=whole, bounds=bounds).fun, 6)


def fit(k, points, weights, sites, **asked):
    asked = {"objective": "coverage", "radius": RADIUS, "capacity": CAPACITY, "random_state": 0} | asked
    return WeberClustering(k, candidates=sites, **asked).fit(points, sample_weight=weights)


@pytest.mark.parametrize("split", [False, True])
def test_the_most_demand_that_has_room(split, seed=0):
    points, weights, sites = instance(seed)
    model = fit(4, points, weights, sites, split=split)
    served = most_served(points, weights, sites, 4, split)
    assert model.objective_ == pytest.approx(weights.sum() - served)
    assert model.covered_ == pytest.approx(served / weights.sum())
    assert model.loads_.max() <= CAPACITY * (1 + 1e-9)
    assert np.isfinite(model.total_distance_)


def test_near_demand_without_room_is_not_covered():
    points, weights, _ = instance(1)
    model = fit(2, points, weights, None, radius=5)
    assert model.objective_ == weights[model.labels_ < 0].sum() == weights.sum() - 2 * CAPACITY
    assert model.covered_ == pytest.approx(2 * CAPACITY / weights.sum())


def test_the_fewest_sites_with_room_for_a_share(seed=2):
    points, weights, sites = instance(seed)
    fewest = next(k for k in range(1, 10) if most_served(points, weights, sites, k) >= 0.6 * weights.sum())
    model = fit("auto", points, weights, sites, cover=0.6)
    assert len(model.cluster_centers_) == fewest
    assert model.covered_ >= 0.6
    with pytest.raises(InputError, match="the best found has"):
        fit(fewest - 1, points, weights, sites, cover=0.6)


def test_everyone_within_the_radius_of_a_site_with_room():
    points, weights, _ = instance(3)
    model = fit("auto", points, weights, points, objective="total", cover=1.0)
    assert np.linalg.norm(points - model.cluster_centers_[model.labels_], axis=1).max() <= RADIUS
    assert model.loads_.max() <= CAPACITY
    assert len(model.cluster_centers_) == np.ceil(weights.sum() / CAPACITY)
