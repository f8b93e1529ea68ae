"""The shortcuts that only large problems take give what the plain way gives."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from weber_dask import TotalCost, WeberClustering
from weber_dask._metrics.names import resolve_metric
from weber_dask._solvers.siting import instance
from weber_dask._solvers.siting.transport import Limits, allocate_loads
from weber_dask._summaries import swaps
from weber_dask._summaries.capacity.points import Costing, LoadedPoints

RNG = np.random.default_rng(0)
POINTS, SITES = RNG.random((2000, 2)) ** 1.3, RNG.random((420, 2))
WEIGHTS, LOADS = RNG.uniform(0.5, 2, (2, 2000))
LOADED = LoadedPoints(resolve_metric("l2", 2, None), Costing(TotalCost()), POINTS, WEIGHTS, LOADS)
COSTS = WEIGHTS[:, None] * cdist(POINTS, SITES)


def test_neighbours_that_rule_out_far_sites_together_keep_their_cheapest():
    prices = np.random.default_rng(1).exponential(0.05, len(SITES))
    cheapest = np.argsort(COSTS + np.outer(LOADS, prices), axis=1)[:, :5]
    np.testing.assert_array_equal(LOADED.offers(SITES, prices, 5).labels, cheapest)


def test_an_allocation_to_hundreds_of_sites_costs_what_its_prices_prove():
    room = np.full(len(SITES), 1.6 * LOADS.sum() / len(SITES))
    found = allocate_loads(LOADED, SITES, Limits(0 * room, room), 0 * room, whole=False)
    rows, labels, shares = found.flows
    np.testing.assert_allclose(np.bincount(rows, shares), 1)
    assert (np.bincount(labels, LOADS[rows] * shares, len(SITES)) <= room * (1 + 1e-9)).all()
    assert found.prices.min() >= 0
    dual = (COSTS + np.outer(LOADS, found.prices)).min(axis=1).sum() - found.prices @ room
    assert COSTS[rows, labels] @ shares == pytest.approx(dual)


def test_pairs_that_are_found_group_by_group_give_the_same_plan(monkeypatch):
    model = WeberClustering(12, candidates=SITES[:150], effort=0, random_state=0)
    plain = model.fit(POINTS[:600]).center_indices_
    monkeypatch.setattr(instance, "_MANY_PAIRS", 0)
    np.testing.assert_array_equal(model.fit(POINTS[:600]).center_indices_, plain)


@pytest.mark.parametrize(("n_points", "n_sites"), [(9, 40), (40, 9)])
def test_swaps_that_are_priced_in_parts_save_what_they_promise(
    n_points, n_sites, make_assignment, measure, monkeypatch
):
    monkeypatch.setattr(swaps, "_PAIRS_AT_ONCE", 100)
    points, weights, centers, sites = POINTS[:n_points], WEIGHTS[:n_points], SITES[-3:], SITES[:n_sites]
    prices = measure(swaps.PriceSwaps(make_assignment(centers), sites, 1e9), points, weights)

    def cost(centers):
        return weights @ cdist(points, centers).min(axis=1)

    saved = [
        [cost(centers) - cost([*np.delete(centers, closed, axis=0), site]) for site in sites]
        for closed in range(3)
    ]
    np.testing.assert_allclose(prices.savings - prices.losses[:, None] + prices.extras, saved, atol=1e-12)
