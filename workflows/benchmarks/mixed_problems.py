"""Seeded siting problems that mix the rules, and the textbook integer program for each."""

import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from weber_dask import Sites, WeberClustering


@dataclass
class Mixed:
    distances: np.ndarray
    """Infinite where a point cannot use a site."""
    weights: np.ndarray
    loads: np.ndarray
    attributes: dict[str, np.ndarray]
    n_closable: int
    arguments: dict

    def fit(self, **more: Any) -> WeberClustering:
        closable, candidates = np.split(np.arange(self.distances.shape[1]), [self.n_closable])
        for name, rows in {"closable_centers": closable, "candidates": candidates}.items():
            if len(rows):
                more[name] = Sites(rows, **{key: values[rows] for key, values in self.attributes.items()})
        model = WeberClustering(metric="precomputed", **self.arguments, **more)
        return model.fit(self.distances, sample_weight=self.weights, load=self.loads)


def mixed_problem(seed: int) -> Mixed:
    """From 30 to 400 points and from 8 to 60 sites. Each rule is present by chance."""
    rng = np.random.default_rng(seed)
    n, m = (round(np.exp(rng.uniform(*np.log(ends)))) for ends in ((30, 400), (8, 60)))
    k = int(rng.integers(3, max(min(m // 2, n // 6, 12), 3) + 1))
    towns = rng.uniform(0, 100, (6, 2))
    points = towns[rng.integers(6, size=n)] + rng.normal(0, rng.choice([8, 25]), (n, 2))
    distances = cdist(points, points[rng.choice(n, m)] + rng.normal(0, 6, (m, 2)))
    weights = rng.integers(1, 60, n).astype(float)
    loads = [weights, rng.integers(1, 30, n).astype(float), rng.lognormal(2, 0.7, n).round(2)][
        rng.integers(3)
    ]
    typical = float(np.quantile(distances, 1 / k))
    arguments: dict = {"n_clusters": k}
    fullness = rng.uniform(0.95, 1) if rng.random() < 0.6 else rng.uniform(0.6, 0.95)
    capacity = loads.sum() / (k * fullness) * (rng.uniform(0.7, 1.3, m) if rng.random() < 0.7 else np.ones(m))
    attributes = {"capacity": np.ceil(capacity)}
    if rng.random() < 0.3:
        attributes["min_load"] = np.floor(capacity * rng.uniform(0.4, 0.9, m))
    if rng.random() < 0.7:
        attributes["cost"] = (
            rng.uniform(0.2, 1.5) * typical * weights.sum() / k * rng.uniform(0.5, 1.5, m)
        ).round()
        if rng.random() < 0.6:
            arguments["n_clusters"] = "auto"
    if rng.random() < 0.3:
        arguments |= {"cover": round(rng.uniform(0.7, 0.92), 3), "radius": 1.3 * typical}
    if rng.random() < 0.3:
        kept = rng.random((n, m)) < 0.6
        kept[np.arange(n), distances.argmin(axis=1)] = True
        distances = np.where(kept, distances, np.inf)
    n_closable = int(rng.integers(1, k + 1)) if rng.random() < 0.3 else 0
    if n_closable and rng.random() < 0.5:
        arguments["max_new"] = k - n_closable + int(rng.integers(1, 3))
    return Mixed(distances, weights, loads, attributes, n_closable, arguments)


def plain_model(problem: Mixed, seconds: float) -> dict:
    """What HiGHS makes of the textbook model on one thread: a value, whether it is proven, and the time."""
    (n, m), get = problem.distances.shape, problem.arguments.get
    points, sites = np.nonzero(np.isfinite(problem.distances))
    distances, pairs, eye = problem.distances[points, sites], np.arange(len(points)), sparse.eye_array
    at_site = sparse.csr_array((np.ones(len(pairs)), (pairs, sites)), (len(pairs), m))
    held = at_site.T @ sparse.diags_array(problem.loads[points])
    counts = (1, m) if get("n_clusters") == "auto" else (get("n_clusters"),) * 2
    blocks: list[tuple[Any, Any, Any, Any]] = [
        (sparse.csr_array((np.ones(len(pairs)), (points, pairs)), (n, len(pairs))), None, 1, 1),
        (eye(len(pairs)), -at_site, -np.inf, 0),
        (held, -sparse.diags_array(problem.attributes["capacity"]), -np.inf, 0),
        (None, sparse.csr_array(np.ones((1, m))), *counts),
        (None, sparse.csr_array([1.0 * (np.arange(m) >= problem.n_closable)]), 0, get("max_new", m)),
    ]
    if "min_load" in problem.attributes:
        blocks.append((held, -sparse.diags_array(problem.attributes["min_load"]), 0, np.inf))
    if get("cover"):
        covered = sparse.csr_array([problem.weights[points] * (distances <= get("radius"))])
        blocks.append((covered, None, get("cover") * problem.weights.sum(), np.inf))
    matrix = sparse.block_array([block[:2] for block in blocks], format="csr")
    heights = [(block[1] if block[0] is None else block[0]).shape[0] for block in blocks]
    lower, upper = (np.repeat([float(block[side]) for block in blocks], heights) for side in (2, 3))
    costs = np.append(problem.weights[points] * distances, problem.attributes.get("cost", np.zeros(m)))

    highs, columns = highspy.Highs(), np.arange(len(costs), dtype=np.int32)
    for name, value in {
        "output_flag": False,
        "threads": 1,
        "mip_rel_gap": 1e-7,
        "time_limit": seconds,
    }.items():
        highs.setOptionValue(name, value)
    highs.addVars(len(costs), np.zeros(len(costs)), np.ones(len(costs)))
    highs.changeColsCost(len(costs), columns, costs)
    highs.changeColsIntegrality(len(costs), columns, np.ones(len(costs), np.uint8))
    highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    started = time.process_time()
    highs.run()
    is_proven = highs.getModelStatus() in (
        highspy.HighsModelStatus.kOptimal,
        highspy.HighsModelStatus.kInfeasible,
    )
    value = highs.getInfo().objective_function_value if highs.getSolution().value_valid else np.inf
    return {"value": value, "is_proven": is_proven, "seconds": time.process_time() - started}
