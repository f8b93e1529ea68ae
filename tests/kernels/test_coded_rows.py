"""The loops over coded rows, against plain NumPy."""

import numpy as np
import pytest

from weber_dask._kernels.coded_rows import encode, move_centers
from weber_dask._kernels.groups import sort_by_label
from weber_dask._kernels.traversal import read_only
from weber_dask._metrics.names import resolve_metric


def test_rows_are_grouped_in_their_order_and_unlabelled_ones_are_left_out():
    order, bounds = sort_by_label(np.array([2, -1, 0, 2, 0, -1], np.int32), 4)
    assert (order.tolist(), bounds.tolist()) == ([2, 4, 0, 3], [0, 2, 2, 4, 4])


@pytest.mark.parametrize("name", ["l2", "angular"])
def test_a_step_goes_towards_the_rows_weighted_by_their_nearness(name):
    rng, n, d, metric = np.random.default_rng(0), 200, 13, resolve_metric(name, 13)
    points, origins, centers = (metric.embed(1 + rng.normal(size=(size, d))) for size in (n, 3, 5))
    cells, labels, weights = *rng.integers(3, size=(2, n), dtype=np.int32), rng.lognormal(size=n)
    codes = np.empty((n, d), np.int8), np.empty(n), cells, read_only(origins)
    encode(read_only(points), np.arange(n), codes)
    decoded = origins[cells] + codes[0] * codes[1][:, None]
    assert (np.abs(decoded - points) <= 0.51 * codes[1][:, None]).all()

    distances = np.linalg.norm(points - centers[labels], axis=1)
    reach, gain, max_cost = 0.9, 1.5, float(np.quantile(distances, 0.8))
    expected = centers.copy()
    for label in range(3):
        rows = (labels == label) & (distances <= max_cost)
        floor = reach * np.average(distances[rows], weights=weights[rows])
        target = np.average(decoded[rows], 0, weights[rows] / np.maximum(distances[rows], floor))
        expected[label] += gain * (metric.embed(target[None])[0] - centers[label])
    groups, rule = sort_by_label(labels, 5), (reach, gain, max_cost)
    move_centers(metric.routines, codes, groups, 0, 5, centers, (weights, distances), rule)
    np.testing.assert_allclose(centers, metric.embed(expected), atol=1e-12)
