"""Small random problems that mix every option, against an integer program written out in full."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial.distance import cdist

from weber_dask import InputError, Sites, WeberClustering

METRICS = {"l2": "euclidean", "l1": "cityblock", "linf": "chebyshev"}


@dataclass
class Case:
    points: np.ndarray
    weights: np.ndarray
    loads: np.ndarray
    sites: np.ndarray
    kinds: np.ndarray
    """0 for a fixed site, 1 for a closable one and 2 for a candidate."""
    attributes: dict
    arguments: dict

    @property
    def distances(self):
        return cdist(self.points, self.sites, METRICS[self.arguments["metric"]])

    def fit(self, **more):
        for kind, name in enumerate(["fixed_centers", "closable_centers", "candidates"]):
            if (own := self.kinds == kind).any():
                more[name] = Sites(self.sites[own], **{key: v[own] for key, v in self.attributes.items()})
        model = WeberClustering(**self.arguments, **more, random_state=0)
        return model.fit(self.points, sample_weight=self.weights, load=self.loads)


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, kinds = (
        rng.integers(6, 24),
        np.repeat([0, 1, 2], [rng.integers(3), rng.integers(3), rng.integers(2, 7)]),
    )
    points = rng.integers(4, size=(n, 2)) * 3.0 if rng.random() < 0.25 else rng.uniform(0, 10, (n, 2))
    weights = rng.uniform(0.2, 3, n) * (rng.random(n) > 0.05)
    loads = [weights, np.ones(n), rng.integers(9, size=n) * 1.0, rng.lognormal(0, 0.7, n)][rng.integers(4)]
    k = rng.integers(max(np.sum(kinds == 0), 2), len(kinds) + 1)
    mean, size = loads.sum() / k, len(kinds)
    attributes = {"capacity": mean * rng.choice([1.02, 1.1, 1.4]) * rng.uniform(0.8, 1.25, size)}
    if rng.random() < 0.35:
        attributes["min_load"] = attributes["capacity"] * rng.uniform(0.3, 0.9, size)
    arguments = {"n_clusters": int(k), "metric": str(rng.choice(list(METRICS))), "split": rng.random() < 0.35}
    if rng.random() < 0.6:
        attributes["cost"], arguments["rate"] = rng.uniform(0, 25, size), rng.choice([0.5, 1.0, 3.0])
        if rng.random() < 0.6:
            arguments["n_clusters"] = "auto"
    if rng.random() < 0.3:
        arguments["outlier_distance"] = rng.uniform(3, 12)
    if rng.random() < 0.3:
        arguments["max_new"] = int(rng.integers(1, 4))
    return Case(points, weights, loads, rng.uniform(0, 10, (size, 2)), kinds, attributes, arguments)


def optimum(case):
    """None if there is no plan. The variables: shares by point and site, unserved shares, open sites."""
    (n, m), get = case.distances.shape, case.arguments.get
    reach, k = get("outlier_distance"), get("n_clusters")

    def rows(shares=0, unserved=0, opened=0, *, count):
        parts = zip((shares, unserved, opened), (n * m, n, m), strict=True)
        return np.hstack([np.broadcast_to(part, (count, width)) for part, width in parts])

    held, least = np.kron(case.loads, np.eye(m)), case.attributes.get("min_load", np.zeros(m))
    constraints = [
        LinearConstraint(rows(np.kron(np.eye(n), np.ones(m)), np.eye(n), count=n), 1, 1),
        LinearConstraint(rows(held, opened=-np.diag(case.attributes["capacity"]), count=m), ub=0),
        LinearConstraint(rows(held, opened=-np.diag(least), count=m), lb=0),
        LinearConstraint(rows(np.eye(n * m), opened=-np.tile(np.eye(m), (n, 1)), count=n * m), ub=0),
        LinearConstraint(rows(opened=1, count=1), *((1, m) if k == "auto" else (k, k))),
        LinearConstraint(rows(opened=case.kinds == 2, count=1), ub=get("max_new", m)),
    ]
    money = get("rate", 1.0) * case.weights
    costs = (money[:, None] * case.distances).ravel(), money * (reach or 0), case.attributes.get("cost", 0)
    allowed = (case.distances <= (reach or np.inf)).ravel()
    found = milp(
        rows(*costs, count=1)[0],
        constraints=constraints,
        integrality=rows(not get("split"), 0, 1, count=1)[0],
        bounds=Bounds(rows(opened=case.kinds == 0, count=1)[0], rows(allowed, bool(reach), 1, count=1)[0]),
    )
    return found.fun


def check(case, shares_of):
    best = optimum(case)
    if best is None:
        with pytest.raises(InputError):
            case.fit()
        return None
    model = case.fit()
    opened, shares = cdist(model.cluster_centers_, case.sites).argmin(axis=1), shares_of(model)
    held, reach = case.loads @ shares, case.arguments.get("outlier_distance", 0)
    assert (held <= case.attributes["capacity"][opened] * (1 + 1e-10)).all()
    assert (held >= case.attributes.get("min_load", 0 * case.kinds)[opened] * (1 - 1e-10)).all()
    np.testing.assert_allclose(model.loads_, held, atol=1e-9)
    distance = case.weights @ (
        (shares * case.distances[:, opened]).sum(axis=1) + reach * (1 - shares.sum(axis=1))
    )
    money = (
        case.arguments.get("rate", 1) * distance + case.attributes.get("cost", 0 * case.kinds)[opened].sum()
    )
    assert model.penalized_objective_ == pytest.approx(money, rel=1e-9)
    assert best * (1 - 2e-4) <= money <= best * 1.005
    return money / best


@pytest.mark.parametrize("seed", range(30))
def test_a_plan_is_found_whenever_there_is_one_and_is_near_the_optimum(seed, shares_of):
    check(random_case(seed), shares_of)
