"""The least total distance under capacities with a required share, beside an integer program."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

from weber_dask import InputError, WeberClustering

RADIUS, CAPACITY = 0.3, 42


def instance(seed):
    rng = np.random.default_rng(seed)
    return rng.random((30, 2)), rng.integers(1, 9, 30), rng.random((9, 2))


def least_cost(points, weights, sites, cover, k=None, penalty=0.0):
    """Infinite if no plan holds the share."""
    n, m, distances = len(points), len(sites), cdist(points, sites)
    covered = np.append(weights[:, None] * (distances <= RADIUS), np.zeros(m))
    constraints = [
        LinearConstraint(np.hstack([np.kron(np.eye(n), np.ones(m)), np.zeros((n, m))]), 1, 1),
        LinearConstraint(np.hstack([np.kron(weights, np.eye(m)), -CAPACITY * np.eye(m)]), ub=0),
        LinearConstraint(np.append(np.zeros(n * m), np.ones(m)), k or 1, k or m),
        LinearConstraint(covered, lb=cover * weights.sum()),
    ]
    costs = np.append(weights[:, None] * distances, np.full(m, penalty))
    found = milp(costs, constraints=constraints, integrality=np.ones(len(costs)), bounds=Bounds(0, 1))
    return np.inf if found.x is None else found.fun


def fit(k, points, weights, sites, **asked):
    asked = {"radius": RADIUS, "capacity": CAPACITY, "random_state": 0, "effort": 0.3} | asked
    model = WeberClustering(k, candidates=sites, **asked).fit(points, sample_weight=weights)
    distances = np.linalg.norm(points - model.cluster_centers_[model.labels_], axis=1)
    assert model.labels_.min() >= 0
    assert np.bincount(model.labels_, weights).max() <= CAPACITY
    assert model.objective_ == pytest.approx(weights @ distances)
    assert model.covered_ == pytest.approx(weights[distances <= RADIUS].sum() / weights.sum())
    assert model.covered_ >= asked.get("cover", 0)
    return model
