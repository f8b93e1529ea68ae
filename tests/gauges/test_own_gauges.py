"""Gauges that users write in NumPy."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from weber_dask import WeberClustering, evaluate
from weber_dask._blocks import Block
from weber_dask._metrics.names import resolve_metric
from weber_dask._summaries.assignment import Assignment
from weber_dask._summaries.statistics import Measure
from weber_dask.gauges import Gauge, Lp, check_gauge

POINTS = np.random.default_rng(0).normal(size=(300, 2))
UNIT = np.array([0.28, 0.96])


def lengths(z):
    return np.linalg.norm(z, axis=1)


def into_disc(u):
    return u / np.maximum(lengths(u), 1)[:, None]


def gauge_of(value=lengths, project_polar=into_disc):
    methods = {"value": staticmethod(value), "project_polar": staticmethod(project_polar)}
    return type("Mine", (Gauge,), methods)()


@pytest.mark.parametrize(
    ("gauge", "reason"),
    [
        (gauge_of(lambda z: lengths(z) ** 2), "homogeneous|polar set"),
        (gauge_of(lambda z: lengths(z) + 1e-4), "not 0"),
        (gauge_of(lambda z: np.sqrt(np.abs(z)).sum(axis=1) ** 2), "triangle|polar set"),
        (gauge_of(lambda z: np.abs(z).sum(axis=1)), "nearest point"),
        (gauge_of(lambda z: 1.0001 * lengths(z)), "nearest point"),
        (gauge_of(lambda z: 0.9999 * lengths(z)), "outside the polar"),
        (gauge_of(project_polar=lambda u: u), "outside the polar"),
        (gauge_of(project_polar=lambda u: 0 * u), "nearest point"),
        (gauge_of(project_polar=lambda u: u / lengths(u)[:, None]), "polar set|NaN"),
        (
            gauge_of(lambda z: np.abs(z).sum(axis=1), lambda u: u / np.maximum(np.abs(u).max(1), 1)[:, None]),
            "nearest",
        ),
        (gauge_of(lambda z: np.abs(z[:, 0]), lambda u: np.clip(u, [-1, 0], [1, 0])), "unbounded"),
        (
            gauge_of(lambda z: lengths(z) + z @ UNIT, lambda u: UNIT + into_disc(u - UNIT)),
            "unbounded",
        ),
        (gauge_of(lambda z: lengths(z) + 2 * z[:, 0]), "negative.*origin"),
        (gauge_of(lambda z: np.where(z[:, 1] == 0, np.abs(z[:, 0]), np.inf)), "flat"),
        (gauge_of(lambda z: lengths(z)[:, None]), r"Mine\.value must return shape"),
        (gauge_of(project_polar=lambda u: None), "returned None"),
        (gauge_of(lambda z: np.hypot(z[:, 0], z[:, 2])), "dimension 2: IndexError"),
    ],
)
def test_check_gauge_names_the_fault(gauge, reason):
    with pytest.raises(ValueError, match=reason):
        check_gauge(gauge, 2)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_check_gauge_does_not_mind_the_scale(size):
    check_gauge(gauge_of(lambda z: size * lengths(z), lambda u: size * into_disc(u / size)), 3)
    with pytest.raises(ValueError, match="polar set"):
        check_gauge(gauge_of(lambda z: size * lengths(z), lambda u: 1.001 * size * into_disc(u / size)), 3)


def test_a_fit_refuses_a_pair_that_plainly_disagrees():
    with pytest.raises(ValueError, match="Mine is not a valid gauge"):
        WeberClustering(2, metric=gauge_of(lambda z: np.abs(z).sum(axis=1))).fit(POINTS)


@pytest.mark.parametrize("mu", [0, 1e-12, 0.3])
def test_a_pass_equals_that_of_the_compiled_norm(mu):
    options = {"mu": mu, "sample_weight": np.arange(300) % 3, "outlier_distance": 1.0}
    own, compiled = (evaluate(POINTS, POINTS[:6], metric=m, **options) for m in (gauge_of(), "l2"))
    for field in ("objective", "envelope", "gradient", "counts", "weights", "costs"):
        np.testing.assert_allclose(getattr(own, field), getattr(compiled, field), rtol=1e-9)


def test_the_rounded_envelope_has_the_gradient_that_is_reported(Slopes):
    metric, block = resolve_metric(Slopes([1, 20], [3, 9]), 2).rounded(), Block(0, POINTS)
    center, step = np.array([[0.1, 0.2]]), np.array([[1e-6, -2e-6]])
    less, here, more = (
        Measure(Assignment(metric, metric.move(center, t * step)), 5).measure(block) for t in (-1, 0, 1)
    )
    assert (more.envelope - less.envelope) / 2 == pytest.approx((here.gradient * step).sum(), rel=1e-5)


def test_the_asymmetry_is_estimated(Slopes):
    assert 500 < resolve_metric(Slopes([1, 1, 1000], [2, 1, 1]), 3).estimated_asymmetry <= 1000.001


def test_a_subclass_of_a_compiled_gauge_has_its_own_methods_used():
    class Doubled(Lp):
        def value(self, z):
            return 2 * super().value(z)

        def project_polar(self, u):
            return 2 * super().project_polar(u / 2)

    doubled, plain = (evaluate(POINTS, POINTS[:3], metric=m).objective for m in (Doubled(1.5), Lp(1.5)))
    assert doubled == pytest.approx(2 * plain)


@pytest.mark.parametrize("method", ["value", "project_polar"])
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_in_the_middle_of_a_fit_reaches_the_caller(method, error):
    calls = []

    def failing(rows):
        calls.append(1)
        if len(calls) == 300:
            raise error("from the gauge")
        return (lengths if method == "value" else into_disc)(rows)

    with pytest.raises(error, match="from the gauge"):
        WeberClustering(8, metric=gauge_of(**{method: failing}), random_state=0).fit(POINTS)
    assert len(calls) == 300


def test_a_failure_stays_on_its_own_thread():
    metric = resolve_metric(gauge_of(lambda z: np.where(z[:, 0] < -1e9, np.nan, lengths(z))), 2)

    def distances(turn):
        try:
            return metric.assign(POINTS + 1e10 * (turn % 2), np.zeros((1, 2)))[1]
        except ValueError as error:
            return str(error)

    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(distances, range(200)))
    np.testing.assert_array_equal(answers[::2], [lengths(POINTS)] * 100)
    assert all("NaN" in answer for answer in answers[1::2])


SCRIPT = """
import dask.array, numpy as np
from distributed import Client
from weber_dask import WeberClustering, evaluate
from weber_dask.gauges import Gauge

class Uphill(Gauge):
    def value(self, z):
        if (z > 1e15).any():
            raise OverflowError("too far")
        return np.maximum(3 * z, -z).sum(axis=1)

    def project_polar(self, u):
        return np.clip(u, -1, 3)

if __name__ == "__main__":
    points = np.random.default_rng(0).normal(size=(140_000, 2))
    lazy = dask.array.from_array(points, chunks=(70_000, 2))
    model = WeberClustering(1, metric=Uphill(), random_state=0, effort=0, tol=1e-6)
    here = model.fit(lazy).cluster_centers_
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        assert np.array_equal(model.fit(lazy).cluster_centers_, here)
        assert np.allclose(here, np.quantile(points, 0.25, axis=0), atol=0.01)
        assert not model.labels_.compute().any()
        try:
            evaluate(lazy - 1e16, here, metric=Uphill())
        except OverflowError as error:
            print(error)
"""


def test_a_class_from_a_script_works_on_a_cluster(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout) == (0, "too far\n"), done.stderr
