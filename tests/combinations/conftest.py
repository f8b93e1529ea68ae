"""Small problems in which any options can meet, and the checks of an answer against its own labels."""

import contextlib
import itertools
import random
from dataclasses import dataclass
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
import shapely
import zarr
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from weber_dask import Roads, Sites, WeberClustering, gauges, load
from weber_dask._output.checkpoint import Checkpoint

CHOICES = {
    "objective": ["total", "coverage", "worst", "total with a share", "worst for a share"],
    "domain": ["anywhere", "candidates", "region"],
    "metric": ["l2", "l1", "great_circle", "gauge", "angular", "precomputed", "roads"],
    "limits": ["none", "capacity", "split", "min_load"],
    "existing": ["none", "fixed", "closable"],
    "k": ["given", "penalty", "site costs", "auto"],
    "outliers": [False, True],
    "certify": [False, True],
    "source": ["numpy", "dask", "zarr", "table"],
    "scheduler": ["threads", "one thread", "cluster"],
    "resumed": [False, True],
    "saved": [False, True],
}
N, SIDE = 48, 7


def pairs_of(case):
    return set(itertools.combinations(case.items(), 2))


def covering_cases(seed):
    """Cases among which every value of each option meets every value of each other option."""
    rng, cases = random.Random(seed), []
    values = [[(name, value) for value in own] for name, own in CHOICES.items()]
    left = {
        pair for one, other in itertools.combinations(values, 2) for pair in itertools.product(one, other)
    }
    while left:
        needed = dict(rng.choice(sorted(left, key=str)))
        tries = [
            {name: needed.get(name, rng.choice(own)) for name, own in CHOICES.items()} for _ in range(60)
        ]
        cases.append(max(tries, key=lambda case: len(pairs_of(case) & left)))
        left -= pairs_of(cases[-1])
    return cases


def pytest_generate_tests(metafunc):
    if "case" in metafunc.fixturenames:
        n_rounds = metafunc.config.getoption("--combinations")
        cases = [case for seed in range(max(n_rounds, 1)) for case in covering_cases(seed)]
        cases = cases if n_rounds else cases[:16]
        names = [
            "-".join(name if value is True else value for name, value in case.items() if value)
            for case in cases
        ]
        metafunc.parametrize("case", cases, ids=names)


@dataclass
class World:
    """Demand and sites in the terms of one metric, with distances that owe nothing to the package."""

    metric: object
    points: np.ndarray
    sites: np.ndarray
    distances: object


def world_of(name, distances):
    rng = np.random.default_rng(0)
    places = 41 + 5 * rng.random((N, 2))
    sites = 41 + 5 * rng.random((12, 2))
    if name == "precomputed":
        costs = cdist(places, sites) * rng.uniform(1, 1.3, (N, 12))
        return World(name, costs, np.arange(12)[:, None], lambda centers: costs[:, centers[:, 0].astype(int)])
    if name == "roads":
        nodes = 41 + np.indices((SIDE, SIDE)).reshape(2, -1).T * 0.8
        tails, heads = np.nonzero(np.triu(np.isclose(cdist(nodes, nodes), 0.8)))
        lengths, graph = rng.uniform(1, 2, len(tails)), np.zeros((SIDE**2, SIDE**2))
        graph[tails, heads] = lengths
        ways = dijkstra(graph, directed=False)[:N]
        roads = Roads.from_edges(tails, heads, lengths, nodes=nodes)
        return World(
            roads, nodes[:N], nodes[1::4], lambda centers: ways[:, cdist(centers, nodes).argmin(axis=1)]
        )
    if name == "gauge":
        matrix = np.array([[1.0, 0.3], [0.3, 2.0]])
        return World(
            gauges.Ellipsoid(matrix), places, sites, lambda c: cdist(places, c, "mahalanobis", VI=matrix)
        )
    if name == "angular":
        vectors, directions = (np.column_stack([own - 43, np.full(len(own), 3)]) for own in (places, sites))
        return World(
            name, vectors, directions, lambda c: np.arccos((1 - cdist(vectors, c, "cosine")).clip(-1, 1))
        )
    return World(name, places, sites, lambda centers: distances(places, centers, name))


class Trial:
    """One case, stated for the estimator."""

    def __init__(self, case, distances, folder):
        self.case, self.folder, self.world = case, folder, world_of(case["metric"], distances)
        self.weights = np.random.default_rng(1).integers(1, 5, N).astype(float)
        self.typical = float(np.median(self.world.distances(self.world.sites)))
        self.arguments = self._arguments()

    def _arguments(self):
        case, sites, typical, total = self.case, self.world.sites, self.typical, self.weights.sum()
        unit = {"coverage": 0.04 * total, "worst": 0.1 * typical, "worst for a share": 0.1 * typical}
        self.price = unit.get(case["objective"], 0.05 * typical * total)
        costs = {"cost": self.price * np.linspace(0.5, 1.5, 9)} if case["k"] == "site costs" else {}
        listed = case["domain"] == "candidates" or costs
        return {
            "metric": self.world.metric,
            "random_state": 0,
            "effort": 0.1,
            "certify": 0.2 if case["certify"] else False,
            **{"given": {"n_clusters": 4}, "penalty": {"penalty": self.price}}.get(case["k"], {}),
            **{
                "coverage": {"objective": "coverage", "radius": 0.7 * typical},
                "worst": {"objective": "worst"},
                "total with a share": {"cover": 0.7, "radius": 0.8 * typical},
                "worst for a share": {"objective": "worst", "cover": 0.8},
            }.get(case["objective"], {}),
            **({"candidates": Sites(sites[3:], **costs)} if listed else {}),
            **({"region": shapely.box(41.5, 41.5, 45.5, 45.5)} if case["domain"] == "region" else {}),
            **{
                "capacity": {"capacity": 0.3 * total},
                "split": {"capacity": 0.27 * total, "split": True},
                "min_load": {"min_load": 0.15 * total},
            }.get(case["limits"], {}),
            **{"fixed": {"fixed_centers": sites[:1]}, "closable": {"closable_centers": sites[:3]}}.get(
                case["existing"], {}
            ),
            **({"outlier_distance": 1.1 * typical} if case["outliers"] else {}),
        }

    def source(self):
        points, kind = self.world.points, self.case["source"]
        if kind == "dask":
            return da.from_array(points, chunks=(20, -1)), da.from_array(self.weights, chunks=15)
        if kind == "zarr":
            return zarr.create_array(
                self.folder / "x.zarr", data=points, chunks=(20, 1), overwrite=True
            ), self.weights
        if kind == "table":
            import pyarrow as pa

            return pa.table({f"c{j}": column for j, column in enumerate(points.T)} | {"w": self.weights}), "w"
        return points, self.weights

    def fit(self, **more):
        X, weights = self.source()
        return WeberClustering(**self.arguments | more).fit(X, sample_weight=weights)

    def resumed_fit(self):
        """Stopped after the solver's first step, and then carried on."""
        note, folder = Checkpoint.note, self.folder / "checkpoint"

        def stop(checkpoint, states):
            note(checkpoint, states)
            raise KeyboardInterrupt

        with mock.patch.object(Checkpoint, "note", stop), pytest.raises(KeyboardInterrupt):
            self.fit(checkpoint=folder)
        return self.fit(checkpoint=folder)

    def reloaded(self, model):
        X, weights = self.source()
        model.save(self.folder / "result", X, sample_weight=weights)
        return load(self.folder / "result", metric=self.world.metric)


@pytest.fixture
def trial(case, distances, tmp_path):
    return Trial(case, distances, tmp_path)


@pytest.fixture(scope="module")
def client():
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with Client(n_workers=2, threads_per_worker=1, set_as_default=False, **local) as started:
        yield started


@pytest.fixture
def scheduler(case, request):
    """Gives a context in which passes run where the case says."""
    if case["scheduler"] == "threads":
        return contextlib.nullcontext
    chosen = request.getfixturevalue("client") if case["scheduler"] == "cluster" else "synchronous"
    return lambda: dask.config.set(scheduler=chosen)
