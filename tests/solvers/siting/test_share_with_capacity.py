"""The least total distance under capacities with a required share, beside an integer program."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

from weber_dask import InputError, WeberClustering, load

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


@pytest.mark.parametrize(("seed", "cover"), [(0, 0.76), (2, 0.75)])
@pytest.mark.parametrize(("k", "penalty"), [(4, None), ("auto", 6.0)])
def test_the_least_cost_that_holds_the_share(seed, cover, k, penalty):
    given = instance(seed)
    assert fit(k, *given, penalty=penalty).covered_ < cover
    model = fit(k, *given, penalty=penalty, cover=cover)
    least = least_cost(*given, cover, None if penalty else k, penalty or 0.0)
    assert model.penalized_objective_ == pytest.approx(least)


def test_a_plan_that_already_holds_the_share_stands():
    plain, model = fit(4, *instance(0)), fit(4, *instance(0), cover=0.2)
    assert np.array_equal(model.labels_, plain.labels_)


def test_the_fewest_sites_and_a_share_out_of_reach():
    given = instance(2)
    fewest = next(k for k in range(4, 10) if least_cost(*given, 0.8, k) < np.inf)
    assert len(fit("auto", *given, cover=0.8).cluster_centers_) == fewest > 4
    for k, cover in [(fewest - 1, 0.8), ("auto", 0.999)]:
        with pytest.raises(InputError, match="the best found has"):
            fit(k, *given, cover=cover, radius=RADIUS if cover == 0.8 else 0.1)


def test_a_plan_that_needs_its_surcharge_is_saved_with_it(tmp_path):
    # Each site has room for one point. The least total distance, 2 + 2.5, leaves both beyond the radius.
    points, sites = np.array([[0.0, 0], [3.5, 0]]), np.array([[-2.0, 0], [1, 0]])
    model = WeberClustering(2, fixed_centers=sites, capacity=1, radius=1.5, cover=0.5).fit(points)
    model.save(tmp_path / "plan")
    for plan in (model, load(tmp_path / "plan")):
        # Without the surcharge, the second site's price would send the first point to the first site.
        assert plan.predict(points)[0] == 1
        assert plan.service_levels(points, within=[1.5]).within[0]["share"] == 0.5
    assert model.labels_.tolist() == [1, 0]
    assert model.objective_ == pytest.approx(1 + 5.5)


def test_the_answer_is_no_dearer_than_a_start_that_holds():
    points, weights, _ = instance(1)
    asked = {"penalty": 6.0, "cover": 0.95}
    good = fit("auto", points, weights, None, **asked)
    again = fit("auto", points, weights, None, init=good.cluster_centers_, effort=0, **asked)
    assert again.penalized_objective_ <= good.penalized_objective_ * (1 + 1e-9)
