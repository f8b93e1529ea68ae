"""Suppliers, lanes, handling and the rules on sites, against answers that are worked out here."""

import importlib.util
import sys
from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.sparse import block_array, eye, kron
from scipy.spatial.distance import cdist

import weber_dask as wd
from weber_dask._solvers.siting import proof, samples, zones


@pytest.fixture(scope="module")
def networks(repository):
    spec = importlib.util.spec_from_file_location(
        "cost_problems", repository / "workflows/benchmarks/cost_problems.py"
    )
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize("seed", range(16))
def test_mixed_networks_equal_an_integer_program(networks, seed):
    network = networks.mixed_network(seed)
    if (best := networks.optimum(network)) == np.inf:
        with pytest.raises(wd.InfeasibleError):
            wd.solve(network.problem())
    else:
        plan = wd.solve(network.problem(), effort=0.3, certify=True)
        assert (plan.value, sum(plan.costs.values()), plan.lower_bound) == pytest.approx(
            (best,) * 3, rel=1e-7
        )


@pytest.mark.parametrize("seed", [1, 3, 4, 6, 7, 9])
def test_the_bound_for_large_problems_counts_no_cost_too_high(networks, monkeypatch, seed):
    monkeypatch.setattr(proof, "MOST_PAIRS", 0)
    network = networks.mixed_network(seed)
    plan = wd.solve(network.problem(), effort=0.1, certify=0.01)
    assert 0.4 * plan.value < plan.lower_bound <= networks.optimum(network)


@pytest.mark.parametrize("seed", [1, 3, 4, 6, 7, 9, 10, 12])
def test_a_bound_from_zones_holds_for_the_points(networks, monkeypatch, seed):
    for name, value in {"_FEWEST_POINTS": 0, "_FEWEST_PAIRS": 0, "_ZONES": 6, "_ZONES_FOR_A_SITE": 0}.items():
        monkeypatch.setattr(zones, name, value)
    monkeypatch.setattr(proof, "_WORK_OF_A_PROOF", 0.5)
    network = networks.mixed_network(seed)
    plan, best = wd.solve(network.problem(), effort=0.05, certify=0.01), networks.optimum(network)
    assert 0.8 * best < plan.lower_bound <= best * (1 + 1e-9) <= plan.value * (1 + 2e-9)


@pytest.mark.parametrize(("metric", "name"), [("l2", "euclidean"), ("l1", "cityblock")])
@pytest.mark.parametrize("inbound_rate", [0.5, 3.0])
def test_a_free_site_lies_between_its_suppliers_and_its_customers(metric, name, inbound_rate):
    rng = np.random.default_rng(0)
    points, weights, plants = (
        rng.uniform(0, 10, (30, 2)),
        rng.uniform(1, 3, 30),
        np.array([[30.0, 0], [0, 25]]),
    )
    amounts = weights.sum() * np.array([0.7, 0.3])

    def cost(site):
        return (
            2 * weights @ cdist(points, [site], name)[:, 0]
            + inbound_rate * amounts @ cdist(plants, [site], name)[:, 0]
        )

    best = min(minimize(cost, start, method="Nelder-Mead", tol=1e-12).fun for start in [*plants, *points[:3]])
    objective = wd.TotalCost(rate=2, suppliers=wd.Sites(plants, capacity=amounts), inbound_rate=inbound_rate)
    demand = wd.read({"x": points[:, 0], "y": points[:, 1], "w": weights}, weight="w")
    plan = wd.solve(wd.Problem(demand, k=1, distance=metric, objective=objective), certify=0.01)
    assert plan.value == pytest.approx(best, rel=1e-6)
    assert 0.5 * best < plan.lower_bound <= best


def test_free_sites_keep_a_share_against_the_pull_of_a_supplier():
    objective = wd.TotalCost(suppliers=[[100.0, 0.0]], inbound_rate=2)
    points = [[0.0, 0.0], [1.0, 0.0], [40.0, 0.0], [42.0, 0.0]]
    plan = wd.solve(wd.Problem(points, k=2, objective=objective, rules=[wd.RequiredShare(1.0, 5)]))
    assert plan.value == pytest.approx(5 + 4 + 5 + 3 + 4 * 95 + 4 * 55, rel=1e-4)


@pytest.mark.parametrize("outlier_distance", [None, 60.0])
def test_prices_take_the_whole_cost_to_rows_beyond_the_sample(monkeypatch, outlier_distance):
    monkeypatch.setattr(samples, "sample_size", lambda *_: 400)
    rng, n = np.random.default_rng(1), 5000
    points, sites, plants = (rng.uniform(0, 100, (count, 2)) for count in (n, 4, 2))
    zones, kept = rng.integers(0, 20, n), np.where(rng.random(n) < 0.02, rng.integers(0, 4, n), -1)
    lanes = np.where(rng.random((20, 4)) < 0.3, rng.uniform(10, 60, (20, 4)), np.nan)
    handling, capacity = np.array([0, 5, 10, 3]), np.full(4, 0.3 * n)
    supply, names = n * np.array([0.3, 0.3 if outlier_distance else 0.8]), np.array(list("ABCD"))
    table = {
        "zone": [f"Z{zone}" for zone in zones],
        "x": points[:, 0],
        "y": points[:, 1],
        "keep": np.append(names, "")[kept],
    }
    rows, columns = np.nonzero(~np.isnan(lanes))
    objective = wd.TotalCost(
        rate=1,
        outlier_distance=outlier_distance,
        suppliers=wd.Sites(plants, capacity=supply, price=[0, 8]),
        inbound_rate=0.2,
        lane_costs={
            "zone": [f"Z{row}" for row in rows],
            "site": names[columns],
            "cost": lanes[rows, columns],
        },
    )
    fixed = wd.Sites(sites, capacity=capacity, handling=handling, names=names)
    plan = wd.solve(wd.Problem(wd.read(table, must="keep"), k=4, fixed=fixed, objective=objective))

    distances, reach = cdist(points, sites), outlier_distance or np.inf
    costs = np.where(np.isnan(lanes[zones]), distances, lanes[zones]) + handling
    is_allowed = (distances <= reach) & ((kept[:, None] < 0) | (kept[:, None] == np.arange(4)))
    may_be_unserved = (reach < np.inf) & ((kept < 0) | ~is_allowed.any(axis=1))
    inbound = 0.2 * cdist(plants, sites) + [[0], [8]]
    into_sites, from_plants = kron(np.ones((1, n)), eye(4)), kron(eye(2), np.ones((1, 4)))
    best = linprog(
        np.concatenate([costs.ravel(), np.full(n, outlier_distance or 0), inbound.ravel()]),
        block_array([[into_sites, 0 * eye(4, n), None], [None, None, from_plants]]),
        np.append(capacity, supply),
        block_array(
            [[kron(eye(n), np.ones((1, 4))), eye(n), None], [into_sites, None, -kron([[1, 1]], eye(4))]]
        ),
        np.append(np.ones(n), np.zeros(4)),
        [(0, most) for most in [*is_allowed.ravel() * 1.0, *may_be_unserved * 1.0, *[None] * 8]],
    )
    labels = plan.assignments["center"].fill_null(-1).to_numpy()
    assert best.fun * (1 - 1e-9) <= plan.value <= best.fun * (1 + 1e-4)
    assert np.where(labels < 0, may_be_unserved, is_allowed[np.arange(n), labels]).all()
    assert (np.bincount(labels[labels >= 0]) <= capacity).all()


def test_suppliers_come_by_road():
    edges = [0, 1, 2, 3], [1, 2, 3, 4], [1.0, 2.0, 3.0, 4.0]
    objective = wd.TotalCost(suppliers=[4], inbound_rate=0.4)
    plan = wd.solve(
        wd.Problem([[0], [1], [2]], k=1, distance=wd.Roads.from_edges(*edges), objective=objective)
    )
    assert plan.costs["transport"] == 5
    assert plan.costs["inbound"] == pytest.approx(3 * 0.4 * 7)


def test_the_order_of_building_counts_lanes_and_supply(networks):
    rng = np.random.default_rng(2)
    network = networks.mixed_network(0)
    customers = {key: network.customers[key] for key in ("customer", "x", "y", "weight")}
    sites = {key: network.sites[key][:3] for key in ("site", "x", "y", "cost")} | {
        "handling": np.array([9.0, 0, 4])
    }
    n, load = len(customers["x"]), customers["weight"].sum()
    plants = {
        "supplier": np.array(["P", "Q"]),
        "x": [0, 90],
        "y": [5, 70],
        "capacity": np.array([0.6, 0.6]) * load,
    }
    lanes = rng.uniform(1, 60, (n, 3))

    def with_sites(rows, kind):
        own = {key: values[rows] for key, values in sites.items()}
        return networks.Network(
            customers, own, np.full(len(rows), kind), plants, lanes[:, rows], k=len(rows), rate=0.5
        )

    def steps(order):
        return [networks.optimum(with_sites(sorted(order[:count]), networks.FIXED)) for count in (1, 2, 3)]

    plan = wd.solve(with_sites([0, 1, 2], networks.CANDIDATE).problem(), build_order=True)
    order = np.argsort(plan.sites["build_order"].to_numpy())
    assert plan.sites["build_cost"].to_numpy()[order] == pytest.approx(
        min(map(steps, permutations(range(3))), key=sum)
    )


def test_today_has_the_current_assignment_and_a_plan_that_is_kept_has_not():
    customers = wd.read({"x": [1.0, 2.0, 9.0], "y": [0.0] * 3, "now": ["A", "B", ""]}, current="now")
    depots = {"name": ["A", "B"], "x": [0.0, 10.0], "y": [0.0, 0.0], "handling": [1.0, 2.0]}
    problem = wd.Problem(
        customers,
        k=2,
        closable=depots,
        objective=wd.TotalCost(rate=1, suppliers=[[0.0, 0.0]], inbound_rate=0.1),
    )
    today, plan = wd.solve(problem.today()), wd.solve(problem.replace(k=wd.Count(2, max_new=0)))
    assert today.value == pytest.approx(1 + 8 + 1 + 5 + 2)
    assert plan.value == wd.solve(problem.keeping(plan)).value == pytest.approx(1 + 2 + 1 + 4 + 1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["coverage", "worst"])
def test_other_objectives_keep_a_budget_and_plots(name, seed):
    rng = np.random.default_rng(seed)
    points, places = rng.uniform(0, 100, (25, 2)), rng.uniform(0, 100, (9, 2))
    investment, plot, closing = rng.integers(1, 9, 7), rng.integers(0, 4, 7), rng.integers(0, 5, 2)
    closing *= name == "coverage"

    def value(rows):
        new, distances = [row - 2 for row in rows if row >= 2], cdist(points, places[list(rows)]).min(axis=1)
        if investment[new].sum() > 10 or len(set(plot[new])) < len(new):
            return np.inf
        closed = sum(cost for row, cost in enumerate(closing) if row not in rows)
        return (distances > 25).sum() + closed if name == "coverage" else distances.max()

    problem = wd.Problem(
        points,
        k=3,
        closable=wd.Sites(places[:2], closing_cost=closing if closing.any() else None),
        candidates=wd.Sites(places[2:], investment=investment, plot=plot),
        objective=wd.Coverage(25) if name == "coverage" else wd.WorstDistance(),
        rules=[wd.Budget(10)],
    )
    assert wd.solve(problem).value == pytest.approx(min(map(value, combinations(range(9), 3))))
