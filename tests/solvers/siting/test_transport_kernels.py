import numpy as np
import pytest
from scipy.optimize import linprog

from weber_dask._kernels.capacity.ranking import rank_cheapest, rank_two_cheapest
from weber_dask._kernels.capacity.transport import neighbor_lists, transport
from weber_dask._kernels.traversal import read_only


@pytest.mark.parametrize("seed", range(12))
def test_transport_is_optimal_from_any_prices(seed):
    rng, (n, k, m) = np.random.default_rng(seed), (60, 6, 6) if seed % 4 else (150, 45, 8)
    own = rng.integers(6, size=(n, m)) * 1.0 if seed % 2 else rng.random((n, m))
    own[:, 1:][rng.random((n, m - 1)) < 0.2] = np.inf
    loads = np.ones(n) if seed % 3 == 0 else rng.lognormal(0, 0.4, n)
    lower, upper = rng.uniform(0.3, 1, k) * loads.sum() / k, rng.uniform(1, 1.2, k) * loads.sum() / k
    options = np.array([rng.permutation(k)[:m] for _ in range(n)], np.int32)
    prices, found = rng.normal(0, 1, k), np.zeros((n, m))
    if seed >= 6:  # From the plan for other costs.
        others = own * np.where(rng.random((n, m)) < 0.1, 0.5, 1)
        transport(options, others, loads, lower, upper, 1e4, neighbor_lists(options, k), prices, found)
    transport(options, own, loads, lower, upper, 1e4, neighbor_lists(options, k), prices, found)
    costs, shares = np.full((n, k), np.inf), np.zeros((n, k))
    np.put_along_axis(costs, options, own, axis=1)
    np.put_along_axis(shares, options, found, axis=1)

    held, usable = np.kron(loads, np.eye(k)), np.isfinite(costs)
    limits, once = (np.vstack([held, -held]), np.append(upper, -lower)), np.kron(np.eye(n), np.ones(k))
    finite, bounds = np.where(usable, costs, 0), np.column_stack([np.zeros(n * k), usable.ravel()])
    best = linprog(finite.ravel(), *limits, once, np.ones(n), bounds).fun
    assert not shares[~usable].any()
    assert (finite * shares).sum() == pytest.approx(best)
    np.testing.assert_allclose(loads @ shares, np.clip(loads @ shares, lower, upper))
    dual = (costs + np.outer(loads, prices)).min(axis=1).sum() - prices @ np.where(prices > 0, upper, lower)
    assert dual == pytest.approx(best)


@pytest.mark.parametrize(("rank", "count"), [(rank_cheapest, 4), (rank_two_cheapest, 2)])
def test_ranking_is_a_sort(rank, count):
    rng, n, k = np.random.default_rng(0), 77, 7
    costs = np.where(rng.random((k, n)) < np.linspace(0, 1, n), np.inf, rng.integers(4, size=(k, n)))
    ratios, prices, tilts = (
        rng.integers(3, size=n) * 1.0,
        rng.integers(3, size=k) * 1.0,
        rng.integers(2, size=n) / 8,
    )
    labels = np.empty((n, count), np.int32)
    rank(costs, ratios, read_only(prices), tilts, np.arange(1.0, k + 1), labels)
    priced = costs.T + ratios[:, None] * (prices + np.outer(tilts, np.arange(1, k + 1)))
    np.testing.assert_array_equal(np.take_along_axis(priced, labels, 1), np.sort(priced)[:, :count])
    np.testing.assert_array_equal(labels[:, 0], priced.argmin(axis=1))
    assert np.diff(np.sort(labels)).all()
