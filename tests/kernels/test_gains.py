"""The gain of a site, against linear programs and plain NumPy."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from weber_dask._kernels.lower_bound import fill_capacity


@pytest.mark.parametrize("seed", range(20))
def test_a_capacity_is_filled_as_a_linear_program_would(seed):
    random, n = np.random.default_rng(seed), 30
    excesses, weights = np.round(random.normal(size=n), seed % 3), random.lognormal(size=n)
    ratios = random.choice([0.0, 1.0, 1.0, 2.5], n)
    capacity = (weights * ratios).sum() * random.choice([0.0, 0.05, 0.3, 2.0])
    best = -linprog(-weights * excesses, [weights * ratios], [capacity], bounds=(0, 1)).fun
    gain, price = fill_capacity(excesses, weights, np.zeros(n), ratios, n, capacity, random.normal())
    assert gain == approx(best, rel=1e-9, abs=1e-12)
    assert gain == approx(price * capacity + weights @ np.maximum(excesses - price * ratios, 0), abs=1e-12)


def test_a_blur_rounds_the_corner_from_above():
    one, shares = np.ones(1), np.linspace(0, 1, 2001)
    for excess in np.linspace(-3, 3, 25):
        gain, _ = fill_capacity(excess * one, one, 2 * one, one, 1, np.inf, 0.0)
        assert gain == approx((shares * excess + 2 * shares * (1 - shares)).max(), abs=1e-6)
