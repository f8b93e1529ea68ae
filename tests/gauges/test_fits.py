"""Gauges through the public interface."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog, minimize

from weber_dask import WeberClustering, evaluate, load, sweep
from weber_dask._metrics.names import resolve_metric
from weber_dask.gauges import Ellipsoid, Lp, Polytope

RANDOM = np.random.default_rng(0)
MIDDLES = np.array([[0, 0], [400, 100], [100, 500]])
GROUPS = np.repeat(MIDDLES, 30, axis=0) + RANDOM.normal(size=(90, 2))
CLOUD, WEIGHTS = RANDOM.normal(size=(120, 2)), RANDOM.exponential(size=120)
SQUARE, DIAMOND = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]), np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])


def fit(gauge, points, k="auto", weights=None, **options):
    options = {"random_state": 0, "effort": 0.1} | options
    return WeberClustering(k, metric=gauge, **options).fit(points, sample_weight=weights)


def distances(case, centers, points):
    return np.column_stack([case.value(center - points) for center in centers])


def least_cost(case, points, weights):
    """For one centre, by a linear program or by SciPy's minimisers."""
    if case.normals is not None:
        normals, n = case.normals, len(points)
        below = -sparse.kron(sparse.eye(n), np.ones((len(normals), 1)))
        bounds = sparse.hstack([np.tile(normals, (n, 1)), below]), (points @ normals.T).ravel()
        return linprog(np.r_[np.zeros(case.d), weights], *bounds, bounds=(None, None)).fun
    center = points.mean(axis=0)
    for method in ("BFGS", "Nelder-Mead") * 3:
        options = {} if method == "BFGS" else {"xatol": 1e-9, "fatol": 1e-11, "adaptive": True}
        found = minimize(lambda x: weights @ case.value(x - points), center, method=method, options=options)
        center = found.x
    return found.fun


def test_one_centre_agrees_with_an_independent_solver(case):
    random = np.random.default_rng(1)
    points, weights = random.normal(size=(40, case.d)), random.exponential(size=40)
    model = fit(case.gauge, points, 1, weights)
    assert model.objective_ == pytest.approx(least_cost(case, points, weights), rel=1e-5)


@pytest.mark.parametrize("lean", [0.99, 0.9999])
def test_one_centre_under_a_very_lopsided_polytope(lean):
    random = np.random.default_rng(2)
    vertices, points = random.normal(size=(10, 5)), random.normal(size=(30, 5))
    vertices -= vertices.mean(axis=0)
    vertices -= lean * vertices[np.linalg.norm(vertices, axis=1).argmax()]
    # Centre minus point is a sum of vertices, and its gauge is the least total of their multiples.
    sums = np.hstack([np.tile(np.eye(5), (30, 1)), -np.kron(np.eye(30), vertices.T)])
    bounds = [(None, None)] * 5 + [(0, None)] * 300
    best = linprog(np.r_[np.zeros(5), np.ones(300)], A_eq=sums, b_eq=points.ravel(), bounds=bounds).fun
    assert fit(Polytope(vertices), points, 1).objective_ == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("solver", ["auto", "paper"])
def test_a_gauge_is_applied_to_centre_minus_point(solver):
    box, points = Polytope([[-1, -1], [-1, 1], [3, -1], [3, 1]]), np.c_[np.arange(5.0), np.zeros(5)]
    model, tolerance = fit(box, points, 1, solver=solver), 1e-6 if solver == "auto" else 0.01
    np.testing.assert_allclose(model.cluster_centers_, [[3, 0]], atol=tolerance)
    assert model.objective_ == pytest.approx(3, rel=tolerance)


NORMS = [("l1", Polytope(DIAMOND)), ("linf", Polytope(SQUARE)), ("l2", Ellipsoid(np.eye(2))), ("l2", Lp(2))]


@pytest.mark.parametrize(("name", "gauge"), NORMS)
@pytest.mark.parametrize("points", [CLOUD, CLOUD.round(1)], ids=["scattered", "on a grid"])
def test_a_gauge_that_is_a_norm_gives_that_norms_pass(name, gauge, points):
    if name == "l2":
        points = points + (CLOUD - points) * 1e-6  # Sums of squares that tie are rounded in different ways.
    for mu in (0, 1e-6, 0.2, 5):
        ours, norms = (
            evaluate(points, points[:7], metric=m, mu=mu, sample_weight=WEIGHTS) for m in (gauge, name)
        )
        for field in ("objective", "envelope", "gradient", "counts", "weights", "costs"):
            np.testing.assert_allclose(getattr(ours, field), getattr(norms, field), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(("name", "gauge"), NORMS)
def test_a_gauge_that_is_a_norm_gives_that_norms_fit(name, gauge):
    ours, norms = (fit(metric, CLOUD, 5, WEIGHTS, effort=1).objective_ for metric in (gauge, name))
    assert ours == pytest.approx(norms, rel=0.005)


@pytest.mark.parametrize("size", [1e-6, 1e6])
@pytest.mark.parametrize("kind", ["ellipsoid", "polytope", "own"])
def test_scaling_the_ball_leaves_the_centres(kind, size, Slopes):
    make = {
        "ellipsoid": lambda s: Ellipsoid(np.array([[2, 0.5], [0.5, 1]]) / s**2, np.array([0.3, 0.2]) * s),
        "polytope": lambda s: Polytope(np.array([[2, 0.3], [-0.5, 1], [-1, -0.4], [0.2, -1.5]]) * s),
        "own": lambda s: Slopes(np.array([1, 2]) / s, np.array([3, 0.7]) / s),
    }[kind]
    plain, scaled = (fit(make(s), CLOUD, 3, WEIGHTS) for s in (1, size))
    np.testing.assert_allclose(
        np.sort(scaled.cluster_centers_, 0), np.sort(plain.cluster_centers_, 0), atol=1e-4
    )
    assert scaled.objective_ * size == pytest.approx(plain.objective_, rel=1e-7)


def test_results_agree_with_the_unit_ball(plane_case):
    points = CLOUD * [1, 50] + 1000
    model = fit(plane_case.gauge, points, 4, WEIGHTS, standardize=True)
    table = distances(plane_case, model.cluster_centers_ / model.scale_, points / model.scale_)
    np.testing.assert_allclose(model.transform(points), table, rtol=1e-8, atol=1e-9)
    np.testing.assert_array_equal(model.labels_, model.predict(points))
    np.testing.assert_allclose(table[np.arange(120), model.labels_], table.min(axis=1), atol=1e-8)
    assert model.objective_ == pytest.approx(WEIGHTS @ table.min(axis=1), rel=1e-9)


def test_a_penalty_merges_down_to_the_groups(plane_case):
    best = sum(least_cost(plane_case, group, np.ones(30)) for group in GROUPS.reshape(3, 30, 2))
    model = fit(plane_case.gauge, GROUPS, penalty=best, init=GROUPS[::8], effort=0)
    assert model.n_clusters_ == 3
    assert model.objective_ == pytest.approx(best, rel=1e-5)


@pytest.mark.filterwarnings("ignore:Stopped after")
def test_the_papers_solver_deletes_and_merges(mild_case):
    best = sum(least_cost(mild_case, group, np.ones(30)) for group in GROUPS.reshape(3, 30, 2))
    init = np.vstack([GROUPS[::15], [[1e7, 1e7]]])
    model = fit(mild_case.gauge, GROUPS, penalty=best, init=init, solver="paper", max_iter=1000)
    assert model.n_clusters_ == 3
    assert model.objective_ == pytest.approx(best, rel=1e-3)


def test_k_is_chosen(mild_case):
    # Each cluster is a Gaussian as long and as skewed as the unit ball.
    shape = np.linalg.inv(resolve_metric(mild_case.gauge, 2).rounded().embed(np.eye(2)))
    assert fit(mild_case.gauge, GROUPS @ shape).n_clusters_ == 3


def test_candidates_are_chosen_as_by_brute_force(plane_case):
    table = distances(plane_case, CLOUD[:12], CLOUD)
    best = min(WEIGHTS @ np.minimum(table[:, a], table[:, b]) for a in range(12) for b in range(a))
    model = fit(plane_case.gauge, CLOUD, 2, WEIGHTS, candidates=CLOUD[:12], effort=1)
    assert model.objective_ == pytest.approx(best, rel=1e-9)
    assert {tuple(center) for center in model.cluster_centers_} <= {tuple(row) for row in CLOUD[:12]}


def test_fixed_centres_outliers_and_sweeps(plane_case):
    cap = np.quantile(plane_case.value(-CLOUD), 0.5)
    options = {"fixed_centers": [[0.1, 0.3]], "outlier_distance": cap, "effort": 0, "random_state": 0}
    models = sweep(CLOUD, [1, 2, 3], metric=plane_case.gauge, **options)
    for model in models.values():
        assert model.cluster_centers_[0].tolist() == [0.1, 0.3]
        nearest = distances(plane_case, model.cluster_centers_, CLOUD).min(axis=1)
        assert model.objective_ == pytest.approx(np.minimum(nearest, cap).sum(), rel=1e-9)
    assert models[1].objective_ > models[2].objective_ > models[3].objective_


def test_checkpoints_save_and_load(plane_case, tmp_path, Slopes):
    gauge, own = plane_case.gauge, isinstance(plane_case.gauge, Slopes)
    model = fit(gauge, GROUPS, 3, checkpoint=tmp_path / "state")
    again = fit(gauge, GROUPS, 3, checkpoint=tmp_path / "state")
    np.testing.assert_array_equal(again.cluster_centers_, model.cluster_centers_)
    with pytest.raises(ValueError, match="metric was"):
        fit(Slopes([1, 1], [1, 2]), GROUPS, 3, checkpoint=tmp_path / "state")
    model.save(tmp_path / "result")
    loaded = load(tmp_path / "result", metric=gauge if own else None)
    assert loaded.metric == gauge
    np.testing.assert_array_equal(loaded.transform(CLOUD), model.transform(CLOUD))
    if own:
        with pytest.raises(ValueError, match="metric="):
            load(tmp_path / "result")
