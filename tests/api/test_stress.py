"""The loss of each site and the order of building, against brute force on a linear or integer program."""

from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import weber_dask as wd

UNSERVED = 300.0


def planned(seed, capacity, k=5, outlier_distance=UNSERVED, split=True, **analyses):
    """A plan, and the least cost of serving its demand from any subset of its sites."""
    rng = np.random.default_rng(seed)
    demand = pd.DataFrame(
        {"x": rng.uniform(200, 300, 30), "y": rng.uniform(200, 300, 30), "w": rng.integers(1, 9, 30)}
    )
    plots = wd.Sites(rng.uniform(200, 300, (k + 2, 2)), cost=rng.uniform(0, 300, k + 2))
    problem = wd.Problem(
        wd.read(demand, weight="w"),
        k=k,
        fixed=[[250.0, 250.0]],
        candidates=plots,
        objective=wd.TotalCost(outlier_distance=outlier_distance),
        rules=[wd.Capacity(capacity, split=split)] if capacity else [],
    )
    sites = wd.solve(problem, **analyses).sites.to_pandas()
    ways, weights = cdist(demand[["x", "y"]], sites[["x", "y"]]), demand["w"].to_numpy()

    @cache
    def transport(chosen):
        costs = np.column_stack([ways[:, sorted(chosen)], np.full(30, UNSERVED)])
        if not capacity:
            return weights @ costs.min(axis=1)
        loads = np.kron(np.ones(30), np.eye(len(chosen) + 1))[:-1]
        whole = np.kron(np.eye(30), np.ones(len(chosen) + 1))
        program = (weights[:, None] * costs).ravel(), loads * weights.repeat(len(chosen) + 1)
        limits = [capacity] * len(chosen), whole, np.ones(30)
        return linprog(*program, *limits, integrality=int(not split), options={"mip_rel_gap": 0}).fun

    return sites, transport, weights.sum()


@pytest.mark.parametrize("capacity", [None, 36])
@pytest.mark.parametrize("seed", range(3))
def test_a_loss_costs_what_the_best_allocation_to_the_rest_adds(seed, capacity):
    sites, transport, _ = planned(seed, capacity, lose_each=True)
    everyone = frozenset(range(5))
    assert sites["loss_cost"].tolist() == approx(
        [transport(everyone - {lost}) - transport(everyone) for lost in range(5)]
    )


def test_demand_that_finds_no_room_after_a_loss_is_unserved():
    sites, _, total = planned(0, 32, outlier_distance=None, lose_each=True)
    assert total > 4 * 32
    assert sites["loss_unserved"].tolist() == approx([total - 4 * 32] * 5)


@pytest.mark.parametrize(("capacity", "split"), [(None, True), (30, True), (60, True), (30, False)])
@pytest.mark.parametrize("seed", range(3))
def test_no_order_of_building_is_cheaper(seed, capacity, split):
    sites, transport, _ = planned(seed, capacity, k=6, split=split, build_order=True)

    def steps(order):
        built = [frozenset([0, *order[: n + 1]]) for n in range(5)]
        return [transport(own) + sites["site_cost"][list(own)].sum() for own in built]

    found = sites.dropna(subset="build_order").sort_values("build_order")
    assert found["build_order"].tolist() == [1, 2, 3, 4, 5]
    assert found["build_cost"].tolist() == approx(steps(found.index.tolist()))
    assert found["build_cost"].sum() == approx(min(sum(steps(order)) for order in permutations(range(1, 6))))


def test_the_best_order_is_not_always_the_greedy_one():
    """Alone the middle site is best, 20.5 against 21. But the outer two cost 1, and it with either 10."""
    demand = pd.DataFrame({"x": [0, 10, 20], "w": [1.05, 0.1, 1.0]})
    problem = wd.Problem(wd.read(demand, weight="w"), k=3, candidates=[[0], [10], [20]])
    sites = wd.solve(problem, build_order=True).sites.to_pandas().sort_values("build_order")
    assert sites["x"].tolist() == [0, 20, 10]


@pytest.mark.parametrize("most_exactly_ordered", [0, 12])
def test_the_order_is_that_of_whole_points_and_not_of_split_ones(monkeypatch, most_exactly_ordered):
    """Alone, the first site is nearly filled by split points, but it has room for only one whole point."""
    monkeypatch.setattr("weber_dask._api.stress.MOST_EXACTLY_ORDERED", most_exactly_ordered)
    demand = wd.read(pd.DataFrame({"x": [0, 0, 9], "w": [6, 6, 6]}), weight="w")
    sites = wd.Sites([[0], [9]], capacity=[11.9, 12])
    for split, order in ((True, [1, 2]), (False, [2, 1])):
        problem = wd.Problem(demand, k=2, candidates=sites, rules=[wd.Capacity(split=split)])
        assert wd.solve(problem, build_order=True).sites["build_order"].to_pylist() == order


def test_the_last_step_of_building_is_the_plan_with_its_required_share():
    demand = wd.read(pd.DataFrame({"x": [0, 4, -9], "w": [1.0, 1.0, 1.0]}), weight="w")
    sites = wd.Sites([[0], [4]], handling=[0, 10])
    problem = wd.Problem(demand, k=2, candidates=sites, rules=[wd.RequiredShare(0.6, radius=1)])
    plan = wd.solve(problem, build_order=True)
    last = plan.sites.to_pandas().sort_values("build_order").iloc[-1]
    assert (last["build_cost"], last["build_covered"]) == approx((19, 2 / 3))


def test_the_search_for_an_order_ends_with_the_best_that_it_found(monkeypatch):
    monkeypatch.setattr("weber_dask._api.stress._ROWS_TO_ALLOCATE", 0)
    monkeypatch.setattr("weber_dask._api.stress._FEWEST_ALLOCATIONS", 1)
    points = np.random.default_rng(0).uniform(size=(40, 2))
    problem = wd.Problem(points, k=5, candidates=points[:5], rules=[wd.Capacity(9, split=True)])
    plan = wd.solve(problem, build_order=True)
    assert sorted(plan.sites["build_order"].to_pylist()) == [1, 2, 3, 4, 5]
    assert any("not proven" in note for note in plan.notes)


def test_many_new_sites_are_ordered_step_by_step():
    points = np.random.default_rng(0).uniform(size=(200, 2))
    plan = wd.solve(wd.Problem(points, k=14), effort=0, build_order=True)
    steps = plan.sites.to_pandas().sort_values("build_order")
    ways = cdist(points, steps[["column_1", "column_2"]])
    assert steps["build_cost"].tolist() == approx(np.minimum.accumulate(ways, axis=1).sum(axis=0))
    assert steps["build_cost"].iloc[0] == approx(ways.sum(axis=0).min())
    assert any("each step builds" in note for note in plan.notes)


def test_both_questions_find_the_longest_way_in_one_pass(monkeypatch):
    from weber_dask._api.stress import _LongestWay

    calls, measure = [], _LongestWay.measure
    monkeypatch.setattr(_LongestWay, "measure", lambda *given: calls.append(1) or measure(*given))
    sites, _, _ = planned(0, None, outlier_distance=None, lose_each=True, build_order=True)
    assert len(calls) == 1
    assert sites["loss_cost"].gt(0).all() and sites["build_order"].count() == 4
