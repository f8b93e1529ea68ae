import numpy as np
import pytest

from weber_dask._summaries.draws import draw_density


def test_small_data_is_kept_whole_but_for_rows_of_no_weight(density):
    points, weights = np.arange(20.0).reshape(10, 2), np.arange(10.0)
    drawn = density(points, weights, rows=3)
    assert drawn.is_whole()
    np.testing.assert_array_equal(drawn.sample()[0], points[1:])
    np.testing.assert_array_equal(drawn.sample()[1], weights[1:])


@pytest.mark.parametrize(("n", "d"), [(300_000, 2), (5000, 600)])
def test_the_sample_is_bounded_and_ignores_chunking(density, n, d):
    rng = np.random.default_rng(0)
    points, weights = rng.random((n, d)), rng.pareto(2, n)
    first, second = (density(points, weights, rows=rows) for rows in (n, 777))
    for drawn in (first, second):
        assert not drawn.is_whole()
        assert drawn.sample()[0].nbytes < 5e6
    for one, other in zip(first.sample(), second.sample(), strict=True):
        assert len(one) == draw_density(d).size
        np.testing.assert_array_equal(one, other)


def test_the_sample_weighs_regions_rightly_and_keeps_heavy_rows(density):
    rng = np.random.default_rng(1)
    points = np.sort(rng.random((400_000, 1)), axis=0)
    weights = 0.2 + 3 * points[:, 0] ** 2
    weights[123] = 1e4
    kept, stands_for = density(points, weights).sample()
    estimate, truth = (
        np.histogram(x, 4, (0, 1), weights=w)[0]
        for x, w in ((kept[:, 0], stands_for), (points[:, 0], weights))
    )
    np.testing.assert_allclose(estimate, truth, rtol=0.05)
    assert stands_for[kept[:, 0] == points[123, 0]].tolist() == [1e4]
