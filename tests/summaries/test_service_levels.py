import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from weber_dask._summaries.service import QUANTILE_ERROR, MeasureService

B = np.array([0, 1, 2, 10, 11, 12, 30, 31, 32.0])[:, None]


@given(
    seed=st.integers(0, 10_000), power=st.integers(-12, 12), weighted=st.booleans(), n=st.integers(1, 3000)
)
def test_levels_match_exact_weighted_figures(make_assignment, measure, seed, power, weighted, n):
    rng = np.random.default_rng(seed)
    points = rng.standard_cauchy((n, 2)) * 10.0**power
    weights = np.append(1.0, rng.pareto(1, n - 1) * (rng.random(n - 1) > 0.2)) if weighted else np.ones(n)
    centers = np.vstack([points[n // 2], rng.normal(size=(3, 2)) * 10.0**power])
    limit = 1.5 * 10.0**power
    summary = MeasureService(make_assignment(centers), [limit])
    levels = measure(summary, points, weights if weighted else None, rows=700)

    distances = cdist(points, centers).min(axis=1)
    for share in (0.01, 0.5, 0.9, 0.99, 1.0):
        exact = np.quantile(
            distances[weights > 0], share, weights=weights[weights > 0], method="inverted_cdf"
        )
        assert levels.quantile(share) == pytest.approx(exact, rel=QUANTILE_ERROR, abs=0)
    assert levels.mean == pytest.approx(np.average(distances, weights=weights), rel=1e-12, abs=0)
    assert levels.max_distance == pytest.approx(distances[weights > 0].max(), rel=1e-12, abs=0)
    assert levels.farthest_row == np.where(weights > 0, distances, -1).argmax()
    assert levels.shares_within == [(limit, pytest.approx(weights[distances <= limit].sum() / weights.sum()))]


@pytest.mark.parametrize("rows", [1, 7, 333])
def test_chunking_changes_nothing(make_assignment, measure, rows):
    rng = np.random.default_rng(0)
    points, weights = rng.lognormal(0, 3, (1000, 2)), rng.integers(0, 5, 1000)
    weights[:20] = 0
    summary = MeasureService(make_assignment(points[30:35], outlier_distance=50), [1, 10])
    whole, parts = measure(summary, points, weights), measure(summary, points, weights, rows=rows)
    np.testing.assert_allclose(parts.curve(), whole.curve(), rtol=1e-12)
    np.testing.assert_array_equal(parts.max_distances, whole.max_distances)
    assert parts.shares_within == whole.shares_within
    assert (parts.farthest_row, parts.n_outliers) == (whole.farthest_row, whole.n_outliers)


def test_outliers_count_at_their_true_distance(make_assignment, measure):
    assignment = make_assignment([[1], [11], [31]], outlier_distance=20)
    levels = measure(MeasureService(assignment, [1, 0]), np.vstack([B, [[1031]]]), [1] * 9 + [3])
    assert json.loads(json.dumps(asdict(levels.figures()))) == {
        "mean_distance": (6 + 3000) / 12,
        "median_distance": 1,
        "p90_distance": 1000,
        "p99_distance": 1000,
        "max_distance": 1000,
        "quantile_relative_error": QUANTILE_ERROR,
        "within": [{"distance": 0, "share": 0.25}, {"distance": 1, "share": 0.75}],
        "n_outliers": 1,
        "outlier_weight": 3,
    }
    assert levels.max_distances.tolist() == [1, 1, 1]


def test_a_row_of_no_weight_is_never_the_worst_served(make_assignment, measure):
    assignment = make_assignment([[1], [11], [31]], outlier_distance=20)
    levels = measure(MeasureService(assignment), np.vstack([[[1e6]], B]), [0] + [1] * 9, rows=1)
    assert (levels.max_distance, levels.farthest_row, levels.n_outliers) == (1, 1, 0)


def test_points_on_their_centres(make_assignment, measure):
    levels = measure(MeasureService(make_assignment(B), [0]), B)
    assert (levels.mean, levels.quantile(0.99), levels.shares_within) == (0, 0, [(0, 1)])


@pytest.mark.parametrize("limit", [-1, np.nan, np.inf])
def test_impossible_service_distances_are_refused(make_assignment, limit):
    with pytest.raises(ValueError, match="finite and not negative"):
        MeasureService(make_assignment(B), [limit])
