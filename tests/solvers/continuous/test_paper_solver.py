"""The paper's solver against a plain transcription of its algorithms, SciPy, and its own theorem."""

from itertools import combinations, pairwise

import dask.array as da
import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.spatial.distance import cdist, pdist
from sklearn.exceptions import ConvergenceWarning

from weber_dask import PaperSolver, WeberClustering, evaluate, load
from weber_dask._solvers.continuous import paper as method

pytestmark = pytest.mark.filterwarnings("ignore:Stopped after")

NORMS = {"l1": "cityblock", "l2": "euclidean", "linf": "chebyshev"}
MEANS = 3.0 * np.array([(x, y) for x in range(3) for y in range(2)])
NINE = np.array([0.0, 1, 2, 10, 11, 12, 30, 31, 32])[:, None]


def gaussians(each=50, seed=0):
    return np.repeat(MEANS, each, axis=0) + np.random.default_rng(seed).normal(0, 0.3, (6 * each, 2))


def rows_of(points, k, seed=0):
    return points[np.random.default_rng(seed).choice(len(points), k, replace=False)]


def fit(points, init=None, weights=None, **options):
    options = {"solver": "paper", "random_state": 0} | options
    if init is not None and "penalty" not in options:
        options.setdefault("n_clusters", len(init))
    return WeberClustering(init=init, **options).fit(points, sample_weight=weights)


def column(model, name):
    return np.array([entry[name] for entry in model.history_])


def prox(z, mu, norm):
    if norm == "l1":
        return np.sign(z) * np.maximum(np.abs(z) - mu, 0)
    if norm == "l2":
        return z * (1 - mu / np.maximum(np.linalg.norm(z, axis=1, keepdims=True), mu))
    # z − Π(z), with Π the projection onto the ℓ1 ball of radius μ, clips z at a level found by sorting.
    sums = np.cumsum(-np.sort(-np.abs(z), axis=1), axis=1)
    level = np.maximum(((sums - mu) / np.arange(1, z.shape[1] + 1)).max(axis=1, keepdims=True), 0)
    return np.clip(z, -level, level)


def least_cost(points, norm, weights=None):
    """The minimiser of the total distance and that total, by SciPy."""
    (n, d), weights = points.shape, np.ones(len(points)) if weights is None else weights
    if norm == "l2":
        found = minimize(
            lambda x: weights @ np.linalg.norm(x - points, axis=1),
            points.mean(axis=0),
            method="Nelder-Mead",
            options={"xatol": 1e-9, "fatol": 1e-11},
        )
        return found.x, found.fun
    offsets = np.tile(np.eye(d), (n, 1))
    bounds = np.eye(n * d) if norm == "l1" else np.repeat(np.eye(n), d, axis=0)
    prices = np.concatenate([np.zeros(d), np.repeat(weights, d) if norm == "l1" else weights])
    rows = np.block([[offsets, -bounds], [-offsets, -bounds]])
    found = linprog(prices, rows, np.append(points, -points), bounds=(None, None))
    return found.x[:d], found.fun


def transcription(a, x, norm, settings, penalty=None, tol=1e-6, max_iter=10_000):
    """Algorithms 2 and 3. Gives the centres, (μ, k, f) after each iteration, and whether it converged."""

    def labels(x):
        return cdist(a, x, NORMS[norm]).argmin(axis=1)

    def f(x):
        return cdist(a, x, NORMS[norm]).min(axis=1).sum()

    def gradient(x, mu):
        total, z = np.zeros_like(x), x[labels(x)] - a
        np.add.at(total, labels(x), (z - prox(z, mu, norm)) / mu)
        return total

    def merge(x, limit):
        for gap, (i, j) in sorted(zip(pdist(x), combinations(range(len(x)), 2), strict=True)):
            if gap <= limit:
                merged = np.delete(x, j, axis=0)
                merged[i] = least_cost(a[np.isin(labels(x), (i, j))], norm)[0]
                if f(merged) + penalty * len(merged) <= f(x) + penalty * len(x):
                    return merge(merged, limit)
        return x

    log = []
    for stage, mu in enumerate(settings.mu):
        for _ in range((max_iter - len(log)) // (len(settings.mu) - stage)):
            x = x - settings.step * mu / len(a) * gradient(x, mu)
            x = x[np.unique(labels(x))]
            if penalty is not None and len(log) % settings.merge_every == 0 and len(x) > 1:
                x = merge(x, np.quantile(pdist(x), settings.merge_quantile))
            log.append((mu, len(x), f(x)))
            if converged := np.linalg.norm(gradient(x, mu)) <= tol * (np.linalg.norm(x) + 1):
                break
    return x, np.array(log), converged


def assert_same_run(model, expected, tolerance):
    centers, log, converged = expected
    np.testing.assert_array_equal(column(model, "mu"), log[:, 0])
    np.testing.assert_array_equal(column(model, "n_clusters"), log[:, 1])
    np.testing.assert_allclose(column(model, "objective"), log[:, 2], rtol=tolerance)
    np.testing.assert_allclose(model.cluster_centers_, centers, atol=tolerance)
    assert model.stop_reason_ == ("converged" if converged else "max_iter")


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize(("d", "max_iter", "tol"), [(2, 10_000, 1e-3), (5, 303, 1e-6)])
def test_iterates_are_the_papers(norm, d, max_iter, tol):
    points = np.random.default_rng(d).normal(size=(60, d))
    init = np.vstack([rows_of(points, 4), np.full(d, 50.0)])
    model = fit(points, init, metric=norm, max_iter=max_iter, tol=tol)
    assert_same_run(model, transcription(points, init, norm, PaperSolver(), None, tol, max_iter), 1e-9)
    assert model.n_clusters_ == 4


def test_a_centre_that_starts_empty_is_judged_after_the_first_step():
    init = np.array([[0.0], [0.0]])
    model = fit(NINE, init, max_iter=50)
    assert_same_run(model, transcription(NINE, init, "l2", PaperSolver(), max_iter=50), 1e-9)
    assert model.n_clusters_ == 2


@pytest.mark.parametrize(("every", "quantile"), [(1, 0.1), (3, 0.3), (4, 0.0)])
def test_merges_are_the_papers(every, quantile):
    # Only under ℓ2 is the merged centre unique, so that two programs must choose the same.
    points, settings = gaussians(15), PaperSolver(mu=(1, 0.2), merge_every=every, merge_quantile=quantile)
    init = rows_of(points, 14, seed=every)
    model = fit(points, init, solver=settings, penalty=4, max_iter=24)
    assert_same_run(model, transcription(points, init, "l2", settings, 4, max_iter=24), 2e-3)
    assert column(model, "merges").sum() >= 5


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("d", [1, 3, 5])
def test_the_merged_centre_is_the_minimiser(norm, d):
    rng = np.random.default_rng(d)
    points, weights = rng.exponential(size=(41, d)), rng.uniform(0.2, 3, 41)
    model = fit(points, points[:2], weights, metric=norm, penalty=1e6, max_iter=1)
    assert column(model, "merges").tolist() == [1]
    assert model.objective_ == pytest.approx(least_cost(points, norm, weights)[1], rel=3e-6)


@pytest.mark.parametrize("penalty", [None, 10])
@pytest.mark.parametrize("seed", range(3))
def test_the_envelope_never_rises_within_a_stage_between_merges(penalty, seed):
    points = gaussians(seed=seed)
    size = {"n_clusters": 12} if penalty is None else {"penalty": penalty, "max_clusters": 12}
    model = fit(points, random_state=seed, max_iter=1500, **size)
    steps = [(a, b) for a, b in pairwise(model.history_) if a["mu"] == b["mu"] and not b["merges"]]
    assert len(steps) > 100
    assert all(b["envelope"] <= a["envelope"] * (1 + 1e-13) for a, b in steps)
    last = evaluate(points, model.cluster_centers_, mu=0.01)
    assert model.history_[-1]["envelope"] == pytest.approx(last.envelope, rel=1e-12)


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("penalty", [0.5, 3, 10, 80])
def test_no_accepted_merge_raises_the_penalised_objective(monkeypatch, norm, penalty):
    points, priced, totals = gaussians(), method._priced, {}

    def watched(problem, state, *rest):
        cost = cdist(points, state.centers, NORMS[norm]).min(axis=1).sum()
        totals.setdefault(state.n_iter, []).append(cost + penalty * len(state.centers))
        return priced(problem, state, *rest)

    monkeypatch.setattr(method, "_priced", watched)
    model = fit(points, metric=norm, penalty=penalty, max_iter=60)
    assert column(model, "merges").sum() >= 2
    for n_iter, before in totals.items():
        entry = model.history_[n_iter]
        assert len(before) >= entry["merges"]
        assert np.diff([*before, entry["objective"] + penalty * entry["n_clusters"]]).max() <= 1e-9


@pytest.mark.parametrize("norm", NORMS)
def test_the_best_of_ten_starts_finds_six_gaussians(norm):
    # Longer stages only move the last digits. `workflows/paper` runs them in full, from fifty starts.
    options = {"penalty": 10, "max_clusters": 10, "max_iter": 400}
    model = fit(gaussians(), metric=norm, n_init=10, random_state=2026, **options)
    assert model.n_clusters_ == 6
    assert cdist(MEANS, model.cluster_centers_).min(axis=1).max() < 0.2


@pytest.mark.parametrize("metric", [*NORMS, "great_circle"])
@pytest.mark.parametrize("seed", range(2))
def test_skipping_the_pricing_changes_nothing(monkeypatch, metric, seed):
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(80, 2)), rng.uniform(0.5, 2, 80)
    penalty = 3 * (111 if metric == "great_circle" else 1)
    # Short steps leave many merges to be found late, as the centres creep.
    options = {"metric": metric, "penalty": penalty, "max_iter": 250, "solver": PaperSolver(step=0.2)}
    bound, skips = method._none_can_pass, []
    monkeypatch.setattr(method, "_none_can_pass", lambda *a: skips.append(bound(*a)) or skips[-1])
    skipping = fit(points, None, weights, **options)
    monkeypatch.setattr(method, "_none_can_pass", lambda *a: False)
    pricing = fit(points, None, weights, **options)
    assert sum(skips) > 20
    assert skipping.history_ == pricing.history_
    np.testing.assert_array_equal(skipping.cluster_centers_, pricing.cluster_centers_)


def test_a_merge_that_comes_to_pass_with_the_same_members_is_not_skipped():
    # The first two centres can merge only once the third is near enough to take over the point at 10.
    points, init = np.repeat([[0.0], [10], [17]], [5, 1, 50], axis=0), np.array([[0.0], [6], [25]])
    settings = PaperSolver(mu=0.5, step=0.5, merge_quantile=0)
    model = fit(points, init, solver=settings, penalty=4, max_iter=40)
    assert_same_run(model, transcription(points, init, "l2", settings, 4, max_iter=40), 1e-2)
    assert column(model, "merges").argmax() > 25


@pytest.mark.parametrize("norm", NORMS)
def test_chunked_data_behaves_as_small_data(norm):
    small, copies = gaussians(10), 1400
    init, options = rows_of(small, 8, seed=3), {"metric": norm, "max_iter": 10, "tol": 0}
    # Uneven weights make each merged centre unique.
    weights = np.random.default_rng(0).uniform(0.5, 1.5, len(small))
    large = da.from_array(np.tile(small, (copies, 1)), (9001, 2))
    chunked = fit(large, init, np.tile(weights, copies), penalty=2 * copies, **options)
    whole = fit(small, init, weights, penalty=2, **options)
    assert chunked.n_passes_ > chunked.n_iter_ > whole.n_passes_
    assert column(whole, "merges").any()
    np.testing.assert_array_equal(column(chunked, "n_clusters"), column(whole, "n_clusters"))
    np.testing.assert_allclose(column(chunked, "objective"), column(whole, "objective") * copies, rtol=1e-5)
    np.testing.assert_array_equal(chunked.labels_.compute()[: len(small)], whole.labels_)


def test_starts_share_their_passes():
    points = da.from_array(np.tile(gaussians(10), (1400, 1)), (42_000, 2))
    assert fit(points, n_clusters=3, n_init=4, max_iter=5).n_passes_ == 1 + 5 + 5


def test_starts_are_distinct_data_points_of_positive_weight():
    weights, still = np.array([1, 0, 1, 0, 1, 0, 1, 0, 1]), PaperSolver(mu=1e-300)
    model = fit(
        np.repeat(NINE, 3, axis=0), None, np.repeat(weights, 3), n_clusters=5, solver=still, max_iter=1
    )
    assert sorted(model.cluster_centers_.ravel()) == [0, 2, 11, 30, 32]


@pytest.mark.parametrize("norm", NORMS)
def test_weights_are_repeats(norm):
    points = gaussians(8)
    weights = np.random.default_rng(1).integers(0, 4, len(points))
    options = {"metric": norm, "penalty": 3, "max_clusters": 10, "max_iter": 200}
    weighted, repeated = fit(points, None, weights, **options), fit(points.repeat(weights, axis=0), **options)
    np.testing.assert_allclose(weighted.cluster_centers_, repeated.cluster_centers_, rtol=1e-12)


def test_along_the_equator_the_sphere_is_a_line_in_degrees():
    init, km = np.array([[0.0], [2], [9], [31.5]]), 6371.0088 * np.pi / 180

    def places(x):
        return np.column_stack([np.zeros(len(x)), (x + 170 + 180) % 360 - 180])

    line = fit(NINE, init, penalty=5, max_iter=100, tol=0)
    sphere = fit(places(NINE), places(init), metric="great_circle", penalty=5 * km, max_iter=100, tol=0)
    assert line.n_clusters_ == 3
    np.testing.assert_allclose(sphere.cluster_centers_, places(line.cluster_centers_), atol=1e-4)
    np.testing.assert_allclose(column(sphere, "objective")[:20], column(line, "objective")[:20] * km, 1e-5)


def test_a_centre_reaches_the_pole():
    model = fit([(89, 0), (89, 90), (89, 180), (89, -90)], n_clusters=1, metric="great_circle")
    assert model.objective_ == pytest.approx(444.78032, rel=1e-6)
    assert model.cluster_centers_[0, 0] == pytest.approx(90, abs=1e-3)


def test_fixed_centres_are_not_moved_merged_deleted_or_charged():
    fixed = [[0.0], [0.1], [500]]
    model = fit(NINE, [[10], [12], [30]], fixed_centers=fixed, penalty=5)
    assert model.cluster_centers_[:3].tolist() == fixed
    np.testing.assert_allclose(model.cluster_centers_[3:], [[11], [31]], atol=1e-4)
    assert model.penalized_objective_ == pytest.approx(0.9 + 1.9 + 4 + 2 * 5, rel=1e-5)


def test_outliers_pull_on_no_centre_and_on_no_merge():
    points = np.vstack([NINE, [[1e6]]])
    model = fit(points, [[0], [2], [12], [30]], outlier_distance=20, penalty=5)
    np.testing.assert_allclose(model.cluster_centers_, [[1], [11], [31]], atol=1e-4)
    assert model.objective_ == pytest.approx(26, rel=1e-5)
    assert model.labels_[-1] == -1


def test_one_centre_is_left_when_every_point_is_an_outlier():
    model = fit(NINE, [[100], [200]], outlier_distance=1, penalty=1)
    assert (model.n_clusters_, model.objective_) == (1, 9)


def test_running_out_of_iterations_warns():
    with pytest.warns(ConvergenceWarning, match="3 iterations"):
        model = fit(NINE, [[5]], max_iter=3)
    assert column(model, "mu").tolist() == [1, 0.5, 0.2]


def test_numpy_settings_are_saved_and_checkpointed(tmp_path):
    settings = PaperSolver(mu=np.array([2, 1]), step=np.float32(1.5), merge_every=np.int64(2))
    assert settings == PaperSolver(mu=[2.0, 1.0], step=1.5, merge_every=2)
    fit(NINE, solver=settings, penalty=5, checkpoint=tmp_path / "checkpoint").save(tmp_path / "model")
    assert load(tmp_path / "model").solver == settings


@pytest.mark.parametrize(
    ("kind", "name", "values"),
    [
        (ValueError, "mu", [(), 0, (1, -1), [np.nan], np.inf]),
        (ValueError, "step", [0, -1, np.inf]),
        (ValueError, "merge_every", [0, -2]),
        (ValueError, "merge_quantile", [-0.1, 1.1, np.nan]),
        (TypeError, "mu", ["1", None, [[1, 2]], True]),
        (TypeError, "step", ["1.8", None]),
        (TypeError, "merge_every", [1.5, True, None]),
        (TypeError, "merge_quantile", ["10%"]),
    ],
)
def test_bad_settings_are_named(kind, name, values):
    for value in values:
        with pytest.raises(kind, match=name):
            PaperSolver(**{name: value})
