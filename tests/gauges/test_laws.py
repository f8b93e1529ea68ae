"""What holds for every gauge."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from weber_dask._metrics.metric import slopes
from weber_dask._metrics.names import resolve_metric
from weber_dask.gauges import Ellipsoid, Gauge, Lp, Polytope, check_gauge

# Small whole numbers put vectors on the kinks.
COORDINATES = st.one_of(st.integers(-2, 2).map(float), st.floats(1e-6, 1e3), st.floats(-1e3, -1e-6))
quick = settings(max_examples=12)


def vectors(data, d):
    return data.draw(arrays(np.float64, (6, d), elements=COORDINATES))


@quick
@given(data=st.data())
def test_value_is_that_of_the_unit_ball(case, data):
    z = vectors(data, case.d)
    np.testing.assert_allclose(case.gauge.value(z), case.value(z), rtol=1e-9)


@quick
@given(data=st.data(), factor=st.floats(1e-9, 1e9))
def test_value_is_positively_homogeneous(case, data, factor):
    z = vectors(data, case.d)
    np.testing.assert_allclose(case.gauge.value(factor * z), factor * case.gauge.value(z), rtol=1e-11)


@quick
@given(data=st.data())
def test_triangle_inequality(case, data):
    a, b, value = vectors(data, case.d), vectors(data, case.d), case.gauge.value
    assert (value(a + b) <= (value(a) + value(b)) * (1 + 1e-11)).all()


@quick
@given(data=st.data(), mu=st.sampled_from([0, 1e-12, 1e-6, 0.01, 0.3, 1, 10]))
def test_slope_meets_the_conditions_of_a_projection(case, data, mu):
    z, metric = vectors(data, case.d), resolve_metric(case.gauge, case.d)
    z = z[z.any(axis=1)]
    z /= case.value(z)[:, None]
    mu /= metric.stiffness
    v = slopes(metric, z, mu)
    rest = z - mu * v
    assert (case.support(v) <= 1 + 1e-9).all()
    slack = 1e-9 if isinstance(case.gauge, Lp | Ellipsoid | Polytope) else 1e-6
    np.testing.assert_allclose((v * rest).sum(axis=1), case.value(rest), atol=slack, rtol=0)


def test_slope_is_the_gradient_of_the_envelope(case):
    random, metric = np.random.default_rng(0), resolve_metric(case.gauge, case.d)
    z, direction = random.normal(size=(2, 50, case.d))
    z /= case.value(z)[:, None]
    step = 1e-7 * direction / np.sqrt(metric.stiffness)
    for mu in np.array([0, 0.05, 0.7]) / metric.stiffness:

        def envelope(z, mu=mu):
            v = slopes(metric, z, mu)
            return case.value(z - mu * v) + mu / 2 * (v * v).sum(axis=1)

        expected = (envelope(z + step) - envelope(z - step)) / 2
        np.testing.assert_allclose((slopes(metric, z, mu) * step).sum(axis=1), expected, atol=1e-11)


def test_a_centre_on_its_point_has_slope_zero(case):
    for metric in (resolve_metric(case.gauge, case.d), resolve_metric(case.gauge, case.d).rounded()):
        for mu in (0, 1):
            np.testing.assert_allclose(slopes(metric, np.zeros((1, case.d)), mu), 0, atol=1e-15)


def test_check_gauge_accepts_it(case):
    assert check_gauge(case.gauge, case.d) is None


def test_stiffness_and_asymmetry_are_true(case):
    metric = resolve_metric(case.gauge, case.d)
    z = np.random.default_rng(0).normal(size=(4000, case.d))
    for _ in range(20):
        z = slopes(metric, z[np.argsort(-case.value(z) / np.linalg.norm(z, axis=1))[:50]], 0)
    assert metric.stiffness == pytest.approx((z * z).sum(axis=1).max(), rel=0.01)
    z = np.random.default_rng(1).normal(size=(4000, case.d))
    assert (case.value(-z) / case.value(z)).max() <= metric.asymmetry * (1 + 1e-9)


def test_the_rounded_metric_measures_the_same_in_a_round_ball(case):
    random = np.random.default_rng(0)
    scale, points = random.uniform(0.01, 100, case.d), random.normal(size=(300, case.d))
    metric = resolve_metric(case.gauge, case.d, scale).rounded()
    table = np.column_stack([case.value((center - points) / scale) for center in points[:7]])
    labels, distances = metric.nearest(points, points[:7])
    np.testing.assert_array_equal(labels, table.argmin(axis=1))
    np.testing.assert_allclose(distances, table.min(axis=1), rtol=1e-9)
    np.testing.assert_allclose(metric.restore(metric.embed(points)), points, atol=1e-8)
    np.testing.assert_array_equal(metric.move(points, 0 * points), points)
    z = random.normal(size=(300, case.d))
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    v = slopes(metric, z, 0)
    widths = metric.assign(z, 0 * z[:1])[1] + metric.assign(-z, 0 * z[:1])[1]
    assert widths.max() < (case.d + 0.5) * widths.min()  # John's theorem allows d.
    np.testing.assert_allclose((v * z).sum(axis=1), metric.assign(-z, 0 * z[:1])[1], atol=1e-6)
    assert (v * v).sum(axis=1).max() <= metric.stiffness * 1.05 <= max(4.3, 1.05 * case.d)


def test_pruning_keeps_the_nearest_and_second_nearest(plane_case):
    random, metric = np.random.default_rng(0), resolve_metric(plane_case.gauge, 2)
    points, centers = random.normal(size=(6000, 2)), random.normal(size=(150, 2))
    table = np.column_stack([plane_case.value(center - points) for center in centers])
    labels, distances = metric.assign(points, centers)
    np.testing.assert_array_equal(labels, table.argmin(axis=1))
    np.testing.assert_allclose(distances, table.min(axis=1), rtol=1e-9)
    np.testing.assert_allclose(metric.two_nearest(points, centers)[2], np.sort(table)[:, 1], rtol=1e-9)


def test_every_gauge_is_a_gauge(case):
    assert isinstance(case.gauge, Gauge)
    assert case.gauge.project_polar(np.zeros((0, case.d))).shape == (0, case.d)
