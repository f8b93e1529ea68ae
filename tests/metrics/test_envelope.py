"""The Moreau envelope and its gradient, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from weber_dask import evaluate

NORMS = {"l1": 1, "l2": 2, "linf": np.inf}
DUALS = {"l1": np.inf, "l2": 2, "linf": 1}

offsets = st.sampled_from([1, 2, 3, 5]).flatmap(
    lambda d: st.lists(st.integers(-3, 3).map(float) | st.floats(-5, 5, width=32), min_size=d, max_size=d)
)


def at(z, metric, mu):
    """The envelope and its gradient for one point at the origin and one centre at z."""
    result = evaluate(np.zeros((1, len(z))), [z], metric=metric, mu=mu)
    return result.envelope, result.gradient[0]


@pytest.mark.parametrize("metric", NORMS)
@pytest.mark.parametrize("d", [1, 2, 3, 5])
@pytest.mark.parametrize("mu", [0, 0.01, 0.5, 20])
@pytest.mark.parametrize("cap", [None, 1.5])
def test_the_gradient_is_the_finite_difference(metric, d, mu, cap):
    rng = np.random.default_rng(d)
    points, centers, weights = rng.normal(size=(60, d)), rng.normal(size=(3, d)), rng.random(60)

    def measured(centers):
        return evaluate(points, centers, metric=metric, mu=mu, sample_weight=weights, outlier_distance=cap)

    steps = 1e-7 * np.eye(centers.size).reshape(-1, *centers.shape)
    slopes = [(measured(centers + h).envelope - measured(centers - h).envelope) / 2e-7 for h in steps]
    np.testing.assert_allclose(measured(centers).gradient.ravel(), slopes, atol=1e-5)


@given(z=offsets, mu=st.sampled_from([0.01, 0.3, 1.0, 4.0, 100.0]))
def test_the_chebyshev_prox_is_the_numerical_minimiser(z, mu):
    # The prox minimises ‖y‖∞ + ‖y − z‖² / 2μ. With ‖y‖∞ held at t, the nearest y is z clipped to ±t.
    z = np.array(z)

    def least(t):
        return t + np.square(np.clip(z, -t, t) - z).sum() / (2 * mu)

    found = minimize_scalar(least, bounds=(0, 6), method="bounded", options={"xatol": 1e-12}).x
    envelope, gradient = at(z, "linf", mu)
    assert envelope == pytest.approx(least(found), abs=1e-6)
    np.testing.assert_allclose(z - mu * gradient, np.clip(z, -found, found), atol=1e-5)


@pytest.mark.parametrize("metric", ["l1", "l2"])
@given(z=offsets, mu=st.sampled_from([0.01, 1.0, 100.0]))
def test_the_other_envelopes_are_numerical_minima(metric, z, mu):
    def smoothed(r):
        def total(y):
            return y + (y - r) ** 2 / (2 * mu)

        return min(total(0), minimize_scalar(total, bounds=(0, r), options={"xatol": 1e-9}).fun)

    lengths = np.abs(z) if metric == "l1" else [np.linalg.norm(z)]
    assert at(z, metric, mu)[0] == pytest.approx(sum(map(smoothed, lengths)), abs=1e-7)


@pytest.mark.parametrize("metric", NORMS)
@given(z=offsets, mu=st.sampled_from([0, 1e-200, 1e-12]), unit=st.sampled_from([1e-9, 1, 1e9]))
def test_without_smoothing_the_gradient_is_a_subgradient(metric, z, mu, unit):
    z = unit * np.array(z)
    _, gradient = at(z, metric, mu * unit)
    assert np.linalg.norm(gradient, DUALS[metric]) <= 1 + 1e-12
    assert gradient @ z == pytest.approx(np.linalg.norm(z, NORMS[metric]), rel=1e-12, abs=2 * mu * unit)
