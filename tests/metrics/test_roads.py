"""Shortest ways in a graph as the metric, against SciPy's Dijkstra."""

import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra
from scipy.spatial.distance import cdist

from weber_dask import InputError, Roads, WeberClustering, load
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


def test_the_ways_to_and_from_the_nodes_count(grid):
    nodes, edges, ways = grid
    points, sites = np.split(np.random.default_rng(0).uniform(0, 11, (55, 2)), [50])
    model = WeberClustering(5, metric=Roads.from_edges(*edges, nodes=nodes), fixed_centers=sites).fit(points)
    here, there = cdist(points, nodes), cdist(sites, nodes)
    expected = here.min(axis=1)[:, None] + ways[np.ix_(here.argmin(1), there.argmin(1))] + there.min(axis=1)
    assert np.allclose(model.transform(points), expected, rtol=1e-13)


@pytest.mark.parametrize("n_points", [200, 80_000])
def test_any_node_may_be_a_site_and_the_best_are_found(grid, n_points):
    nodes, edges, ways = grid
    points = np.random.default_rng(0).uniform(0, 11, (n_points, 2)) ** 2 / 11
    model = WeberClustering(2, metric=Roads.from_edges(*edges, nodes=nodes), random_state=0).fit(points)
    weights = np.bincount((np.round(points) @ [12, 1]).astype(int), minlength=144)
    best = min(weights @ np.minimum(ways[a], ways[b]) for a, b in combinations(range(144), 2))
    assert model.objective_ == pytest.approx(best + np.hypot(*(points - np.round(points)).T).sum())
    assert model.n_passes_ <= 4


def test_an_island_is_left_out_and_far_points_get_a_warning(grid):
    nodes, (tails, heads, lengths), _ = grid
    island = [[50, 50], [50, 51]]
    roads = Roads.from_edges([*tails, 144], [*heads, 145], [*lengths, 1], nodes=np.vstack([nodes, island]))
    with pytest.warns(UserWarning, match=r"2 points, with a weight of 7, are more than 1 from"):
        model = WeberClustering(1, metric=roads).fit([[0, 0], *island], sample_weight=[1, 3, 4])
    assert model.cluster_centers_.tolist() == [[11, 11]]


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
