"""Any options give an answer whose figures and limits hold, or else the refusal that is listed for them.

Among listed sites the answer must also be the optimum of an integer program that is written out here.
"""

from dataclasses import dataclass

import dask.array as da
import numpy as np
import pytest
import shapely
import zarr
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from weber_dask import InfeasibleError, InputError, Roads, Sites, WeberClustering, gauges, load

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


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
REGION = shapely.box(40, 40, 47, 47) - shapely.box(42.4, 42.4, 44.6, 44.6)
"""It has a hole in the middle of the demand, and is the same with its axes swapped."""


def refusals_of(case):
    """For each pair of options in the case that cannot go together, the words that its message must have."""
    is_worst, has_table = case["objective"].startswith("worst"), case["metric"] in ("precomputed", "roads")
    pairs = {
        ("worst", "capacity"): is_worst and case["limits"] != "none",
        ("worst", "outlier_distance"): is_worst and case["outliers"],
        ("worst", "auto"): is_worst and case["k"] == "auto",
        ("natural", "n_clusters"): case["objective"] == "total" and case["k"] == "auto" and has_table,
        ("region", case["metric"]): case["domain"] == "region"
        and case["metric"] in ("precomputed", "angular"),
    }
    return [words for words, is_present in pairs.items() if is_present]


def test_options_that_cannot_go_together_are_both_named(refused, distances, tmp_path):
    with pytest.raises(InputError) as raised:
        Trial(refused, distances, tmp_path).fit()
    message = str(raised.value)
    assert any(all(word in message for word in words) for words in refusals_of(refused)), message


def test_an_answer_holds(case, distances, scheduler, resumed, tmp_path):
    trial = Trial(case, distances, tmp_path)
    best = optimum(trial)
    if best == np.inf:
        with pytest.raises(InfeasibleError):
            trial.fit()
        return
    plain = trial.fit()
    if best is not None:
        assert (plain.n_clusters_ if case["k"] == "auto" else plain.penalized_objective_) == approx(
            best, rel=2e-3
        )
    with scheduler():
        model = resumed(trial.fit) if case["resumed"] else trial.fit()
        model = trial.reloaded(model) if case["saved"] else model
        labels = np.asarray(model.labels_)
    np.testing.assert_array_equal(model.cluster_centers_, plain.cluster_centers_)
    np.testing.assert_array_equal(labels, plain.labels_)
    rows, centers, weights = parts_of(model, labels, trial.weights)
    table = trial.world.distances(model.cluster_centers_)
    distances = np.where(centers < 0, table.min(axis=1)[rows], table[rows, centers])
    check_figures(trial, model, centers, weights, distances)
    check_limits(trial, model, np.bincount(centers[centers >= 0], weights[centers >= 0], model.n_clusters_))
    if case["limits"] == "none":
        assert distances == approx(table.min(axis=1), abs=1e-7)


def optimum(trial):
    """The least cost, or the fewest sites for a share. None where this program does not state the problem."""
    case, get, weights = trial.case, trial.arguments.get, trial.weights
    if "candidates" not in trial.arguments or case["objective"].startswith("worst"):
        return None
    if case["k"] == "auto" and not get("cover"):
        return None
    n_existing, stated = {"none": 0, "fixed": 1, "closable": 3}[case["existing"]], get("candidates").cost
    table = trial.world.distances(np.vstack([trial.world.sites[:n_existing], trial.world.sites[3:]]))
    (n, m), limit, radius = table.shape, get("outlier_distance", np.inf), get("radius", np.inf)
    opening = np.append(np.zeros(n_existing), np.full(9, get("penalty", 0.0)) if stated is None else stated)
    is_coverage = case["objective"] == "coverage"
    unserved = 1.0 if is_coverage else get("outlier_distance", 0.0)

    def rows(shares=0.0, left=0.0, opened=0.0, count=1):
        parts = zip((shares, left, opened), (n * m, n, m), strict=True)
        return np.hstack([np.broadcast_to(part, (count, width)) for part, width in parts])

    held, k = np.kron(weights, np.eye(m)), get("n_clusters")
    constraints = [
        LinearConstraint(rows(np.kron(np.eye(n), np.ones(m)), np.eye(n), count=n), 1, 1),
        LinearConstraint(rows(np.eye(n * m), opened=-np.tile(np.eye(m), (n, 1)), count=n * m), ub=0),
        LinearConstraint(rows(held, opened=-get("capacity", weights.sum()) * np.eye(m), count=m), ub=0),
        LinearConstraint(rows(held, opened=-get("min_load", 0) * np.eye(m), count=m), lb=0),
        LinearConstraint(rows(opened=1.0), k or 1, k or m),
        LinearConstraint(
            rows((weights[:, None] * (table <= radius)).ravel()), lb=get("cover", 0) * weights.sum()
        ),
    ]
    costs = rows((weights[:, None] * table).ravel() * (not is_coverage), weights * unserved, opening)
    may_open = np.ones(m)
    if case["domain"] == "region":
        may_open[n_existing:] = shapely.intersects_xy(REGION, *trial.world.sites[3:].T)
    allowed = rows((table <= (radius if is_coverage else limit)).ravel(), unserved > 0, may_open)[0]
    found = milp(
        (rows(opened=1.0) if case["k"] == "auto" else costs)[0],
        constraints=constraints,
        integrality=rows(case["limits"] != "split", 0, 1)[0],
        bounds=Bounds(rows(opened=np.arange(m) < (case["existing"] == "fixed"))[0], allowed),
    )
    return np.inf if found.x is None else found.fun


def parts_of(model, labels, weights):
    """The row, the centre and the weight of each point, or of each part of a shared one."""
    rows, centers, shares = (model.flows_[name].to_numpy() for name in ("row", "center", "share"))
    whole = np.setdiff1d(np.arange(len(labels)), rows)
    assert np.bincount(rows, shares)[rows] == approx(1)
    parts = np.append(weights[whole], weights[rows] * shares)
    return np.append(whole, rows), np.append(labels[whole], centers), parts


def check_figures(trial, model, centers, weights, distances):
    arguments, close = trial.arguments, {"rel": 1e-7, "abs": 1e-6}
    limit, share = arguments.get("outlier_distance", np.inf), arguments.get("cover", 0)
    served = centers >= 0
    assert (distances[served] <= limit * (1 + 1e-9)).all()
    if served.all() or limit < np.inf:
        total = weights @ np.where(served, distances, limit)
        assert model.total_distance_ == approx(total, **close)
    assert model.max_distance_ == approx(distances.max(), **close)
    objective = model.total_distance_
    if "radius" in arguments:
        covered = weights[served & (distances <= arguments["radius"] * (1 + 1e-9))].sum()
        assert model.covered_ == approx(covered / weights.sum(), **close)
        assert model.covered_ >= share - 1e-12
        objective = weights.sum() - covered if arguments.get("objective") == "coverage" else objective
    elif arguments.get("objective") == "worst":
        objective = np.quantile(distances, share or 1, weights=weights, method="inverted_cdf")
    assert model.objective_ == approx(objective, **close)
    if arguments["certify"]:
        assert 0 <= model.gap_ <= 1
        assert model.lower_bound_ <= max(model.penalized_objective_, model.n_clusters_)


def check_limits(trial, model, loads):
    arguments, sites = trial.arguments, trial.world.sites
    assert model.loads_ == approx(loads)
    assert loads.max() <= arguments.get("capacity", np.inf) * (1 + 1e-9)
    assert loads.min() >= arguments.get("min_load", 0) * (1 - 1e-9)
    assert model.n_clusters_ <= arguments.get("n_clusters", np.inf)
    n_existing = sum(model.sites_["existing"].to_pylist()) if "existing" in model.sites_.column_names else 0
    at_sites = trial.world.distances(model.cluster_centers_)
    if "fixed_centers" in arguments:
        assert at_sites[:, :1] == approx(trial.world.distances(sites[:1]))
    new, paid = (
        model.cluster_centers_[n_existing:],
        arguments.get("penalty", 0) * (model.n_clusters_ - n_existing),
    )
    if "candidates" in arguments:
        rows = model.center_indices_[n_existing:] - 3 * (trial.case["metric"] == "precomputed")
        assert at_sites[:, n_existing:] == approx(trial.world.distances(sites[3:][rows]))
        paid += 0 if arguments["candidates"].cost is None else arguments["candidates"].cost[rows].sum()
    if "region" in arguments:
        assert shapely.intersects_xy(arguments["region"], *new.T).all()
    assert model.penalized_objective_ == approx(model.objective_ + paid)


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
            **({"region": REGION} if case["domain"] == "region" else {}),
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

    def reloaded(self, model):
        X, weights = self.source()
        model.save(self.folder / "result", X, sample_weight=weights)
        return load(self.folder / "result", metric=self.world.metric)
