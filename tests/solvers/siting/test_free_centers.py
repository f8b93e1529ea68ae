"""Centres that may go anywhere, against geometry and against SciPy."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.spatial.distance import cdist

from weber_dask import InputError, WeberClustering
from weber_dask.gauges import Ellipsoid


def fit(points, k, weights=None, **asked):
    return WeberClustering(k, **{"random_state": 0} | asked).fit(points, sample_weight=weights)


def crossings(points, radius):
    """The points, and where circles around them cross: some of these hold an optimum."""
    places = list(points)
    for a, b in combinations(points, 2):
        half = np.linalg.norm(b - a) / 2
        if half <= radius:
            aside = np.array([a[1] - b[1], b[0] - a[0]]) * np.sqrt(radius**2 - half**2) / (2 * half)
            places += [(a + b) / 2 + aside, (a + b) / 2 - aside]
    return np.array(places)


def most_covered_by_two(points, weights, radius):
    covers = cdist(crossings(points, radius), points) <= radius * (1 + 1e-12)
    return max(((row | covers) @ weights).max() for row in covers)


def test_two_discs_cover_the_most_that_any_can(seed=0):
    rng = np.random.default_rng(seed)
    points, weights = rng.random((40, 2)), rng.integers(1, 20, 40)
    model = fit(points, 2, weights, objective="coverage", radius=0.22)
    assert weights.sum() - model.objective_ == most_covered_by_two(points, weights, 0.22)
    assert weights[cdist(points, model.cluster_centers_).min(axis=1) > 0.22].sum() == model.objective_


@pytest.mark.parametrize("cover", [None, 0.8])
def test_no_two_smaller_discs_cover_as_much(cover, seed=1):
    points = np.random.default_rng(seed).random((30, 2))
    radius = fit(points, 2, objective="worst", cover=cover).objective_
    needed = round(30 * (cover or 1))
    assert most_covered_by_two(points, np.ones(30), radius * (1 + 1e-9)) >= needed
    assert most_covered_by_two(points, np.ones(30), radius * (1 - 1e-4)) < needed


def test_points_on_the_rim_are_covered():
    pairs = np.array([[0, 0], [6, 8], [100, 0], [110, 0]])
    model = fit(pairs, "auto", cover=1.0, radius=5)
    assert model.cluster_centers_.tolist() == [[3, 4], [105, 0]]
    assert model.covered_ == 1


def test_a_share_pulls_the_median_only_as_far_as_it_must():
    points, weights = np.array([[0.0, 0], [0, 1], [10, 0], [7, 7]]), np.array([9, 9, 1, 1])
    model = fit(points, 1, weights, cover=1.0, radius=7)
    within = {"type": "ineq", "fun": lambda x: 7 - cdist([x], points)[0]}
    exact = minimize(lambda x: cdist([x], points)[0] @ weights, [5, 3], constraints=within, tol=1e-12)
    assert model.objective_ == pytest.approx(exact.fun, rel=1e-6)
    assert cdist(points, model.cluster_centers_.round(8)).max() <= 7


def test_a_share_that_holds_anyway_costs_nothing():
    points = np.random.default_rng(2).random((300, 2))
    assert fit(points, 4, cover=0.5, radius=0.4).objective_ <= fit(points, 4).objective_ * (1 + 1e-6)


def test_centres_that_the_worst_distance_leaves_free_go_to_their_medians():
    points = np.array([[-5.0, 0], [5, 0], [100, 0], [100, 0], [100, 0], [102, 0]])
    model = fit(points, 2, objective="worst")
    assert model.objective_ == pytest.approx(5, rel=1e-8)
    assert model.total_distance_ == pytest.approx(12, rel=1e-6)


@pytest.mark.parametrize("n_columns", [1, 3])
def test_the_least_ball_under_l1_is_that_of_a_linear_program(n_columns):
    points = np.random.default_rng(3).random((30, n_columns))
    signs = np.indices([2] * n_columns).reshape(n_columns, -1).T * 2 - 1
    rows = np.column_stack([signs, -np.ones(len(signs))])
    exact = linprog([0] * n_columns + [1], rows, (points @ signs.T).min(axis=0), bounds=(None, None))
    assert fit(points, 1, objective="worst", metric="l1").objective_ == pytest.approx(exact.fun, rel=1e-6)


def test_the_least_ball_around_a_simplex():
    assert fit(np.eye(12), 1, objective="worst").objective_ == pytest.approx(np.sqrt(11 / 12), rel=1e-6)


def test_a_lopsided_gauge_shifts_the_centre():
    # Going right costs 2/3 and going left costs 2, so the centre is three quarters of the way along.
    gauge = Ellipsoid(np.eye(2), center=[0.5, 0])
    model = fit([[0, 0], [4, 0]], 1, objective="worst", metric=gauge)
    assert model.objective_ == pytest.approx(2, rel=1e-6)
    assert model.cluster_centers_[0] == pytest.approx([3, 0], abs=1e-3)


def test_a_cap_around_the_pole():
    points = [[80, 0], [80, 120], [80, -120], [85, 10]]
    model = fit(points, 1, objective="worst", metric="great_circle")
    assert model.objective_ == pytest.approx(6371.0088 * np.radians(10), rel=1e-7)
    assert len(fit(points, "auto", cover=1.0, radius=1112, metric="great_circle").cluster_centers_) == 1


def test_points_without_weight_need_no_cover():
    model = fit([[0, 0], [2, 0], [50, 0]], 1, [1, 1e-30, 0], objective="worst")
    assert model.objective_ == pytest.approx(1)


def test_a_radius_of_zero_covers_the_heaviest_points():
    model = fit([[0, 0], [1, 0], [2, 0], [3, 0]], 2, [1, 5, 2, 4], objective="coverage", radius=0)
    assert model.cluster_centers_.tolist() == [[1, 0], [3, 0]]


def test_a_share_out_of_reach_gives_the_best_found():
    with pytest.raises(InputError, match=r"cover=0\.9.* 2 sites, the best found has 75% .* within 1"):
        fit([[0, 0], [2, 0], [10, 0], [20, 0]], 2, cover=0.9, radius=1)


@pytest.mark.parametrize(
    ("k", "asked", "named"),
    [
        ("auto", {"objective": "worst"}, "objective='worst'.*n_clusters='auto'"),
        (2, {"objective": "worst", "capacity": 5}, "objective='worst'.*capacity"),
        (2, {"objective": "worst", "solver": "paper"}, "paper.*objective='worst'"),
    ],
)
def test_what_cannot_combine_is_refused_with_both_named(k, asked, named):
    with pytest.raises(InputError, match=named):
        fit(np.eye(3), k, **asked)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_radius_of_zero_covers_the_heaviest_places_near_a_pole():
    places = [[89, 180], [89, 0], [89, 180], [89, 181], [90, -179], [90, -179], [89, 180]]
    model = WeberClustering(2, metric="great_circle", objective="coverage", radius=0, random_state=0)
    assert model.fit(places, sample_weight=[2, 0.5, 1, 1, 2, 2, 1]).objective_ == 1.5
