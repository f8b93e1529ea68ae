"""Shortest ways in a graph as the metric, against SciPy's Dijkstra."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra
from scipy.spatial.distance import cdist

from weber_dask import InputError, Problem, Roads, TotalCost, WeberClustering, load, solve
from weber_dask._metrics.names import resolve_metric


def all_ways(n_nodes, tails, heads, lengths, directed=True):
    table = np.full((n_nodes, n_nodes), np.inf)
    np.minimum.at(table, (tails, heads), lengths)
    return dijkstra(csgraph_from_dense(table, null_value=np.inf), directed=directed)


@pytest.fixture(scope="module")
def grid():
    """The nodes of a 12 × 12 grid, its edges of uneven length, and the shortest ways."""
    numbers = np.arange(144).reshape(12, 12)
    tails, heads = np.append(numbers[:-1], numbers[:, :-1]), np.append(numbers[1:], numbers[:, 1:])
    lengths = np.random.default_rng(0).choice([1.0, 1.0, 1.0, 3.0], len(tails))
    nodes = np.column_stack(np.divmod(np.arange(144), 12)).astype(float)
    return nodes, (tails, heads, lengths), all_ways(144, tails, heads, lengths, directed=False)


@pytest.mark.parametrize(("n_points", "n_centers"), [(80, 7), (3, 40)])
def test_one_way_edges_with_ties_and_dead_ends(n_points, n_centers):
    rng = np.random.default_rng(0)
    tails, heads, lengths = np.arange(150) % 60, rng.integers(60, size=150), rng.integers(4, size=150)
    metric = resolve_metric(Roads.from_edges(tails * 10**9, heads * 10**9, lengths, directed=True), 1)
    rows, columns, reach = (
        rng.integers(60, size=n_points),
        rng.integers(60, size=n_centers),
        rng.integers(8, size=n_points),
    )
    points, centers = (metric.embed(numbers[:, None] * 1e9) for numbers in (rows, columns))
    expected = all_ways(60, tails, heads, lengths)[np.ix_(rows, columns)]
    labels, first, second = metric.two_nearest(points, centers)
    assert np.array_equal(np.column_stack([first, second]), np.sort(expected)[:, :2])
    assert np.array_equal(labels, expected.argmin(axis=1))
    assert np.array_equal(metric.assign(points, centers)[0], labels)
    assert np.array_equal(metric.table(points, centers), expected)
    within = np.where(expected <= reach[:, None], expected, np.inf)
    assert np.array_equal(metric.pairs_within(points, centers, reach).dense(n_centers), within)


@pytest.mark.parametrize(("n_points", "n_centers"), [(80, 7), (3, 40)])
def test_round_trips_within_reach_are_listed_in_order(n_points, n_centers):
    rng = np.random.default_rng(0)
    edges = np.arange(150) % 60, rng.integers(60, size=150), rng.integers(4, size=150)
    metric = resolve_metric(Roads.from_edges(*edges, directed=True, direction="round-trip"), 1)
    rows, columns = rng.integers(60, size=n_points), rng.integers(60, size=n_centers)
    ways, reach = all_ways(60, *edges), rng.integers(8, 16, size=n_points)
    trips = (ways + ways.T)[np.ix_(rows, columns)]
    pairs = metric.pairs_within(
        metric.embed(rows[:, None] * 1.0), metric.embed(columns[:, None] * 1.0), reach
    )
    within = trips <= reach[:, None]
    assert 0 < within.sum() < within.size
    assert np.array_equal([pairs.points, pairs.centers], np.nonzero(within))
    assert np.array_equal(pairs.distances, trips[within])


@pytest.mark.parametrize("n_points", [200, 80_000])
def test_any_node_may_be_a_site_and_the_best_are_found(grid, n_points):
    nodes, edges, _ = grid
    points, roads = (
        np.random.default_rng(0).uniform(0, 11, (n_points, 2)) ** 2 / 11,
        Roads.from_edges(*edges, nodes=nodes),
    )
    model, metric = WeberClustering(2, metric=roads, random_state=0).fit(points), resolve_metric(roads, 2)
    ways = metric.table(metric.embed(points), metric.embed(nodes)).T
    likely = np.flatnonzero(cdist(nodes, model.cluster_centers_).min(axis=1) < (3 if n_points > 200 else 99))
    assert model.objective_ == pytest.approx(
        min(np.minimum(ways[a], ways[b]).sum() for a, b in combinations(likely, 2))
    )
    assert model.n_passes_ <= 4


def test_many_points_on_one_long_road_find_their_sites_between_its_nodes():
    roads, rng = Roads.from_edges([0], [1], [100], nodes=[[0, 0], [100, 0]]), np.random.default_rng(0)
    points = np.column_stack([rng.choice([23, 61], 80_000) + rng.uniform(-4, 4, 80_000), np.zeros(80_000)])
    plots = np.column_stack([np.arange(101), np.zeros(101)])
    model = WeberClustering(2, metric=roads, candidates=plots, effort=0).fit(points)
    assert sorted(model.cluster_centers_[:, 0]) == [23, 61]


def test_an_island_gets_a_site_and_a_stray_fragment_is_passed_over(grid):
    nodes, (tails, heads, lengths), _ = grid
    island, fragment = [[50, 50], [50, 51]], [[-0.5, 0], [-0.5, 1]]
    edges = [*tails, 144, 146], [*heads, 145, 147], [*lengths, 1, 1]
    roads, points = Roads.from_edges(*edges, nodes=np.vstack([nodes, island, fragment])), [[-0.5, 0], *island]
    with pytest.warns(UserWarning, match="2 points, with a weight of 7, are on roads that are cut off"):
        model = WeberClustering(2, metric=roads).fit(points, sample_weight=[1, 3, 4])
    assert sorted(model.cluster_centers_.tolist()) == [[0, 0], [50, 51]] and model.objective_ == 3.5
    with pytest.raises(InputError, match=r"2 points, .* out of reach of every site"):
        WeberClustering(1, metric=roads, candidates=nodes).fit(points)


def test_far_points_get_a_warning(grid):
    nodes, edges, _ = grid
    with pytest.warns(UserWarning, match="1 point, with a weight of 1, is more than 1 from the nearest"):
        WeberClustering(1, metric=Roads.from_edges(*edges, nodes=nodes), effort=0).fit([[0, 0], [50, 50]])


@pytest.mark.parametrize(
    ("direction", "site", "total"), [("to-site", 2, 3), ("from-site", 0, 3), ("round-trip", 1, 24)]
)
def test_the_direction_decides_the_site(direction, site, total):
    roads = Roads.from_edges([0, 1, 2], [1, 2, 0], [1, 1, 10], directed=True, direction=direction)
    model = WeberClustering(1, metric=roads).fit([[0], [1], [2]], sample_weight=[1, 1.01, 1])
    assert model.cluster_centers_[0, 0] == site and model.objective_ == pytest.approx(total, abs=0.011)


def test_each_segment_leads_to_its_nearest_site():
    roads = Roads.from_edges([0, 1, 2], [1, 2, 3], [1, 2, 1], nodes=[[0, 0], [1, 0], [3, 0], [4, 0]])
    one, other, labels, distances = resolve_metric(roads, 2).segments(np.array([[0.0, 0], [3, 0]]))
    assert (one[:, 0].tolist(), other[:, 0].tolist()) == ([0, 1, 3], [1, 3, 4])
    assert (labels.tolist(), distances.tolist()) == ([0, 1, 1], [0, 0, 0])


def test_a_result_loads_only_against_its_own_graph(grid, tmp_path):
    _, (tails, heads, lengths), _ = grid
    X = np.arange(144)[:, None]
    model = WeberClustering(3, metric=Roads.from_edges(tails, heads, lengths), effort=0).fit(X)
    model.save(tmp_path)
    assert np.array_equal(
        load(tmp_path, metric=Roads.from_edges(tails, heads, lengths)).predict(X), model.labels_
    )
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.labels_)
    with pytest.raises(InputError, match="made with a graph, which it does not store"):
        load(tmp_path)
    with pytest.raises(InputError, match="other distances"):
        load(tmp_path, metric=Roads.from_edges(tails, heads, lengths + 1))


@pytest.mark.parametrize(
    ("edges", "nodes", "X", "message"),
    [
        (([0], [1], [-1]), None, [[0]], "lengths must be finite and 0 or more, but row 0 has -1"),
        (([0, 1], [1], [1]), None, [[0]], "2 tails, 1 heads and 1 lengths"),
        (([0.5], [1], [1]), None, [[0]], "tails must be whole numbers"),
        (([0], [2], [1]), [[0, 0], [1, 1]], [[0, 0]], "heads must be rows of nodes, from 0 to 1"),
        (([0], [1], [1]), None, [[0], [7]], "Row 1 has the node 7, which is on no edge"),
        (([0], [1], [1]), None, [[0, 1]], "one column of node numbers"),
        (([0, 2], [1, 3], [1, 1]), None, [[0], [3]], "out of reach of the one site"),
    ],
)
def test_refusals_name_their_cause(edges, nodes, X, message):
    with pytest.raises(InputError, match=message):
        WeberClustering(1, metric=Roads.from_edges(*edges, nodes=nodes)).fit(X)


@pytest.mark.parametrize(
    ("direction", "transport", "inbound"), [("to-site", 1, 4), ("from-site", 2, 4), ("round-trip", 3, 14)]
)
def test_freight_goes_from_the_supplier_to_the_site(direction, transport, inbound):
    # The supplier is at node 0, the site at node 1, and the customer at node 2.
    roads = Roads.from_edges([0, 1, 2, 1], [1, 0, 1, 2], [4, 10, 1, 2], directed=True, direction=direction)
    objective = TotalCost(suppliers=[0], inbound_rate=1)
    plan = solve(Problem([[2]], k=1, candidates=[1], distance=roads, objective=objective))
    assert (plan.costs["transport"], plan.costs["inbound"]) == pytest.approx((transport, inbound))
