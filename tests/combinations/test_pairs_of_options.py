"""Any options give an answer whose figures and limits hold, or a refusal that names two of them.

A few cases run by default. `--combinations N` runs N sets, each of which covers every pair of options.
"""

import re

import numpy as np
import pytest
import shapely
from pytest import approx

from weber_dask import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_an_answer_holds_or_two_options_are_named(case, trial, scheduler):
    try:
        plain = trial.fit()
    except InputError as refusal:
        assert len(named_options(trial, str(refusal))) >= 2, refusal
        return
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


def named_options(trial, message):
    words = {*trial.arguments, trial.case["metric"], *["n_clusters"] * (trial.case["k"] == "auto")}
    return {word for word in words if re.search(rf"\b{word}\b", message)}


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
