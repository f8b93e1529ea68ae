"""Places between nodes, forbidden turns and the three journeys, against a Dijkstra of the test's own."""

import heapq
from collections import defaultdict

import numpy as np
import pytest

from weber_dask import Roads
from weber_dask._metrics.names import resolve_metric
from weber_dask._metrics.road_map import RoadMap, Turns
from weber_dask._metrics.roads import DIRECTIONS, RoadDistance
from weber_dask._readers.roads.islands import with_parts


class Router:
    """It searches over arcs, so that it knows where it came from. It takes only the map's plain arrays."""

    def __init__(self, roads):
        self.roads, self.arcs, self.onward, neighbours = roads, {}, defaultdict(set), defaultdict(set)
        for tail, head, length in zip(roads.tails.tolist(), roads.heads.tolist(), roads.lengths, strict=True):
            self.arcs[tail, head] = min(length, self.arcs.get((tail, head), np.inf))
            self.onward[tail].add(head)
            neighbours[tail].add(head)
            neighbours[head].add(tail)
        self.banned, self.barriers = set(map(tuple, roads.turns.banned.tolist())), set(roads.turns.barriers)
        self.bends = {node for node, own in neighbours.items() if len(own) == 2} - self.barriers
        self.nodes, self.ends = roads.spatial(roads.places), roads.segments.ends[roads.parts >= 0]

    def join(self, point):
        """The place's node or None, its fraction of each arc that it lies on, and its gap."""
        one, other = self.nodes[self.ends.T]
        fractions = (((point - one) * (other - one)).sum(1) / ((other - one) ** 2).sum(1)).clip(0, 1)
        gaps = np.linalg.norm(one + fractions[:, None] * (other - one) - point, axis=1)
        (a, b), t = self.ends[gaps.argmin()].tolist(), fractions[gaps.argmin()]
        if min(t, 1 - t) < 1e-9:
            return (a, b)[round(t)], {}, gaps.min()
        on = {arc: own for arc, own in {(a, b): t, (b, a): 1 - t}.items() if arc in self.arcs}
        return None, on, gaps.min()

    def entered(self, node, on):
        """The distance to the start of each arc, and to each node."""
        starts, nodes, done = {}, {node: 0.0}, set()
        heap = [((1 - t) * self.arcs[arc], arc) for arc, t in on.items()]
        for head in self.onward[node]:
            starts[node, head] = 0.0
            heap.append((self.arcs[node, head], (node, head)))
        heapq.heapify(heap)
        while heap:
            distance, (tail, via) = heapq.heappop(heap)
            if (tail, via) in done:
                continue
            done.add((tail, via))
            nodes.setdefault(via, distance)
            for head in self.onward[via]:
                blocked = via in self.bends if head == tail else via in self.barriers
                if not blocked and (tail, via, head) not in self.banned and (via, head) not in starts:
                    starts[via, head] = distance
                    heapq.heappush(heap, (distance + self.arcs[via, head], (via, head)))
        return starts, nodes

    def table(self, origins, ends):
        origins, ends = self.roads.spatial(origins), self.roads.spatial(ends)
        table, joined = np.empty((len(origins), len(ends))), list(map(self.join, ends))
        for row, (node, on, gap) in enumerate(map(self.join, origins)):
            starts, nodes = self.entered(node, on)
            for column, (end, end_on, end_gap) in enumerate(joined):
                ways = [starts.get(arc, np.inf) + t * self.arcs[arc] for arc, t in end_on.items()]
                ways += [(t - on[arc]) * self.arcs[arc] for arc, t in end_on.items() if t >= on.get(arc, 2)]
                way = min(ways, default=nodes.get(end, np.inf)) + (gap + end_gap) * self.roads.pace
                straight = np.linalg.norm(origins[row] - ends[column])
                is_beside = straight < min(gap, end_gap) * (1 - 1e-6)
                table[row, column] = min(way, straight * self.roads.pace) if is_beside else way
        return table

    def journeys(self, points, sites):
        there, back = self.table(points, sites), self.table(sites, points).T
        return dict(zip(DIRECTIONS, (there, back, there + back), strict=True))


def town(rng):
    """A bent grid with gaps, one-way and parallel streets, barriers and banned turns, and an island."""
    nodes = np.indices((7, 7)).reshape(2, -1).T + rng.uniform(-0.3, 0.3, (49, 2))
    nodes, numbers = np.vstack([nodes, [[11, 3], [11, 5], [12, 4]]]), np.arange(49).reshape(7, 7)
    edges = np.column_stack(
        [np.append(numbers[:-1], numbers[:, :-1]), np.append(numbers[1:], numbers[:, 1:])]
    )
    edges = rng.permuted(edges[rng.random(len(edges)) < 0.8], axis=1)
    arcs = np.vstack(
        [edges, edges[rng.random(len(edges)) < 0.7, ::-1], edges[:5], [[49, 50], [50, 51], [51, 49]]]
    )
    turns = np.array([(a, b, d) for a, b in arcs for c, d in arcs if b == c < 49], np.int32)
    rules = Turns(turns[rng.random(len(turns)) < 0.1], rng.choice(49, 3).astype(np.int32))
    tails, heads = arcs.T.astype(np.int32)
    return with_parts(RoadMap(tails, heads, rng.uniform(1, 3, len(arcs)), nodes, True, pace=0.7, turns=rules))


def assert_measures(metric, points, sites, expected, tolerance=1e-9):
    points, sites = metric.embed(points), metric.embed_centers(sites)
    close = {"rtol": 0, "atol": tolerance}
    np.testing.assert_allclose(metric.table(points, sites), expected, **close)
    labels, first, second = metric.two_nearest(points, sites)
    np.testing.assert_allclose(np.column_stack([first, second]), np.sort(expected)[:, :2], **close)
    for own, distances in ((labels, first), metric.assign(points, sites)):
        np.testing.assert_allclose(expected[np.arange(len(own)), own], distances, **close)
        np.testing.assert_allclose(distances, first, **close)
    reach = np.linspace(0.01, 1, len(points)) * expected[np.isfinite(expected)].max() * 0.777
    within = metric.pairs_within(points, sites, reach).dense(len(sites))
    sure = ~np.isclose(expected, reach[:, None], **close)
    np.testing.assert_allclose(
        within[sure], np.where(expected <= reach[:, None], expected, np.inf)[sure], **close
    )


@pytest.mark.parametrize(("seed", "n_points", "n_sites"), [(0, 150, 12), (1, 60, 3), (2, 6, 90), (3, 80, 80)])
def test_small_towns(seed, n_points, n_sites):
    rng = np.random.default_rng(seed)
    roads = town(rng)
    points, sites = (rng.uniform(-1, [13, 7], (n, 2)) for n in (n_points, n_sites))
    points[:2], sites[0], sites[1] = (
        rng.choice(roads.junctions(), 2),
        rng.choice(roads.junctions()),
        points[2],
    )
    for direction, expected in Router(roads).journeys(points, sites).items():
        assert expected[2, 1] == 0 and np.isinf(expected).any()
        assert_measures(RoadDistance(2, None, roads, None, direction), points, sites, expected)


@pytest.mark.parametrize("name", ["monaco.osm.gz", "Helsinki.osm.pbf", "andorra.osm.pbf"])
def test_real_extracts(shared_data, name):
    roads, rng = Roads.from_osm(shared_data / "siting" / "roads" / name)._road_map, np.random.default_rng(0)
    points, sites = np.split(rng.choice(roads.places, 10) + rng.normal(scale=3e-4, size=(10, 2)), [6])
    for direction, expected in Router(roads).journeys(points, sites).items():
        assert_measures(RoadDistance(2, None, roads, None, direction), points, sites, expected, 1e-3)


def test_a_round_trip_on_two_way_roads_is_twice_the_way():
    roads = Roads.from_edges([0, 1], [1, 2], [4, 4], nodes=[[0, 0], [4, 0], [8, 0]], direction="round-trip")
    points, sites = np.array([[1.0, 1], [7, 0]]), np.array([[2.0, 0], [8, 3]])
    assert_measures(resolve_metric(roads, 2), points, sites, np.array([[4.0, 22], [10, 8]]))
