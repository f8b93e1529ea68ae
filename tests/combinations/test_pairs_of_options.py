"""Any options give an answer whose figures and limits hold, or else the refusal that is listed for them.

Among listed sites the answer must also be the optimum of an integer program that is written out here.

A few cases run by default. `--combinations N` runs N sets, each of which covers every pair of options.
"""

import numpy as np
import pytest
import shapely
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

from weber_dask import InfeasibleError, InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def refusals_of(case):
    """For each pair of options in the case that cannot go together, the words that its message must have."""
    is_worst, has_table = case["objective"].startswith("worst"), case["metric"] in ("precomputed", "roads")
    pairs = {
        ("worst", "capacity"): is_worst and case["limits"] != "none",
        ("worst", "outlier_distance"): is_worst and case["outliers"],
        ("worst", "auto"): is_worst and case["k"] == "auto",
        ("natural", "n_clusters"): case["objective"] == "total" and case["k"] == "auto" and has_table,
        ("region", case["metric"]): case["domain"] == "region"
        and case["metric"] in ("precomputed", "angular"),
    }
    return [words for words, is_present in pairs.items() if is_present]


def test_an_answer_holds_or_is_refused_as_listed(case, trial, scheduler):
    if refusals := refusals_of(case):
        with pytest.raises(InputError) as raised:
            trial.fit()
        assert any(all(word in str(raised.value) for word in words) for words in refusals), raised.value
        return
    best = optimum(trial)
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            trial.fit()
        return
    plain = trial.fit()
    if best is not None:
        assert (plain.n_clusters_ if case["k"] == "auto" else plain.penalized_objective_) == approx(
            best, rel=2e-3
        )
    with scheduler():
        model = trial.resumed_fit() if case["resumed"] else trial.fit()
        model = trial.reloaded(model) if case["saved"] else model
        labels = np.asarray(model.labels_)
    np.testing.assert_array_equal(model.cluster_centers_, plain.cluster_centers_)
    np.testing.assert_array_equal(labels, plain.labels_)
    rows, centers, weights = parts_of(model, labels, trial.weights)
    table = trial.world.distances(model.cluster_centers_)
    distances = np.where(centers < 0, table.min(axis=1)[rows], table[rows, centers])
    check_figures(trial, model, centers, weights, distances)
    check_limits(trial, model, np.bincount(centers[centers >= 0], weights[centers >= 0], model.n_clusters_))
    if case["limits"] == "none":
        assert distances == approx(table.min(axis=1), abs=1e-7)


def optimum(trial):
    """The least cost, or the fewest sites for a share. None where this program does not state the problem."""
    case, get, weights = trial.case, trial.arguments.get, trial.weights
    if (
        "candidates" not in trial.arguments
        or case["domain"] == "region"
        or case["objective"].startswith("worst")
    ):
        return None
    if case["k"] == "auto" and not get("cover"):
        return None
    n_existing, stated = {"none": 0, "fixed": 1, "closable": 3}[case["existing"]], get("candidates").cost
    table = trial.world.distances(np.vstack([trial.world.sites[:n_existing], trial.world.sites[3:]]))
    (n, m), limit, radius = table.shape, get("outlier_distance", np.inf), get("radius", np.inf)
    opening = np.append(np.zeros(n_existing), np.full(9, get("penalty", 0.0)) if stated is None else stated)
    is_coverage = case["objective"] == "coverage"
    unserved = 1.0 if is_coverage else get("outlier_distance", 0.0)

    def rows(shares=0.0, left=0.0, opened=0.0, count=1):
        parts = zip((shares, left, opened), (n * m, n, m), strict=True)
        return np.hstack([np.broadcast_to(part, (count, width)) for part, width in parts])

    held, k = np.kron(weights, np.eye(m)), get("n_clusters")
    constraints = [
        LinearConstraint(rows(np.kron(np.eye(n), np.ones(m)), np.eye(n), count=n), 1, 1),
        LinearConstraint(rows(np.eye(n * m), opened=-np.tile(np.eye(m), (n, 1)), count=n * m), ub=0),
        LinearConstraint(rows(held, opened=-get("capacity", weights.sum()) * np.eye(m), count=m), ub=0),
        LinearConstraint(rows(held, opened=-get("min_load", 0) * np.eye(m), count=m), lb=0),
        LinearConstraint(rows(opened=1.0), k or 1, k or m),
        LinearConstraint(
            rows((weights[:, None] * (table <= radius)).ravel()), lb=get("cover", 0) * weights.sum()
        ),
    ]
    costs = rows((weights[:, None] * table).ravel() * (not is_coverage), weights * unserved, opening)
    allowed = rows((table <= (radius if is_coverage else limit)).ravel(), unserved > 0, 1.0)[0]
    found = milp(
        (rows(opened=1.0) if case["k"] == "auto" else costs)[0],
        constraints=constraints,
        integrality=rows(case["limits"] != "split", 0, 1)[0],
        bounds=Bounds(rows(opened=np.arange(m) < (case["existing"] == "fixed"))[0], allowed),
    )
    return np.inf if found.x is None else found.fun


def parts_of(model, labels, weights):
    """The row, the centre and the weight of each point, or of each part of a shared one."""
    rows, centers, shares = (model.flows_[name].to_numpy() for name in ("row", "center", "share"))
    whole = np.setdiff1d(np.arange(len(labels)), rows)
    assert np.bincount(rows, shares)[rows] == approx(1)
    parts = np.append(weights[whole], weights[rows] * shares)
    return np.append(whole, rows), np.append(labels[whole], centers), parts


def check_figures(trial, model, centers, weights, distances):
    arguments, close = trial.arguments, {"rel": 1e-7, "abs": 1e-6}
    limit, share = arguments.get("outlier_distance", np.inf), arguments.get("cover", 0)
    served = centers >= 0
    assert (distances[served] <= limit * (1 + 1e-9)).all()
    if served.all() or limit < np.inf:
        total = weights @ np.where(served, distances, limit)
        assert model.total_distance_ == approx(total, **close)
    assert model.max_distance_ == approx(distances.max(), **close)
    objective = model.total_distance_
    if "radius" in arguments:
        covered = weights[served & (distances <= arguments["radius"] * (1 + 1e-9))].sum()
        assert model.covered_ == approx(covered / weights.sum(), **close)
        assert model.covered_ >= share - 1e-12
        objective = weights.sum() - covered if arguments.get("objective") == "coverage" else objective
    elif arguments.get("objective") == "worst":
        objective = np.quantile(distances, share or 1, weights=weights, method="inverted_cdf")
    assert model.objective_ == approx(objective, **close)
    if arguments["certify"]:
        assert 0 <= model.gap_ <= 1
        assert model.lower_bound_ <= max(model.penalized_objective_, model.n_clusters_)


def check_limits(trial, model, loads):
    arguments, sites = trial.arguments, trial.world.sites
    assert model.loads_ == approx(loads)
    assert loads.max() <= arguments.get("capacity", np.inf) * (1 + 1e-9)
    assert loads.min() >= arguments.get("min_load", 0) * (1 - 1e-9)
    assert model.n_clusters_ <= arguments.get("n_clusters", np.inf)
    n_existing = sum(model.sites_["existing"].to_pylist()) if "existing" in model.sites_.column_names else 0
    at_sites = trial.world.distances(model.cluster_centers_)
    if "fixed_centers" in arguments:
        assert at_sites[:, :1] == approx(trial.world.distances(sites[:1]))
    new, paid = (
        model.cluster_centers_[n_existing:],
        arguments.get("penalty", 0) * (model.n_clusters_ - n_existing),
    )
    if "candidates" in arguments:
        rows = model.center_indices_[n_existing:] - 3 * (trial.case["metric"] == "precomputed")
        assert at_sites[:, n_existing:] == approx(trial.world.distances(sites[3:][rows]))
        paid += 0 if arguments["candidates"].cost is None else arguments["candidates"].cost[rows].sum()
    if "region" in arguments:
        assert shapely.intersects_xy(arguments["region"], *new.T).all()
    assert model.penalized_objective_ == approx(model.objective_ + paid)
