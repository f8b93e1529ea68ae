"""Bounds for listed sites, beside the linear relaxation that HiGHS solves and the published optimum."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import Lines, Options, duration, heading, row
from point_sets import Floats, read_columns
from proven_gaps import certified, wanted
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from weber_dask import Sites

_NAMES = (
    "instance",
    "k",
    "optimum",
    "linear relaxation",
    "proven bound",
    "below the relaxation",
    "fit and proof",
)


class Published(NamedTuple):
    path: Path
    name: str
    problem: str
    k: int | None
    limit: float | None
    value: float


def graphs(options: Options) -> Lines:
    """Total distance on the pmed graphs."""
    yield heading(*_NAMES)
    for case in _published(options, "graphs/", "total"):
        table = _shortest_paths(case.path)
        model, seconds = certified(options, table, n_clusters=case.k, metric="precomputed")
        relaxation = _median_relaxation(table, model.center_indices_)
        yield _beside(case, case.value, relaxation, model.lower_bound_, seconds)


def warehouses(options: Options) -> Lines:
    """Opening costs, with capacities and without."""
    yield heading(*_NAMES)
    for case in _published(options, "warehouses/", "opening costs"):
        loads, table = np.hsplit(np.loadtxt(case.path, delimiter=",", skiprows=1), [1])
        sites, limited = (
            read_columns(case.path.with_name(f"{case.name}-sites.csv")),
            "capacity" in case.problem,
        )
        costs = np.array(sites["cost"], dtype=np.float64)
        capacities = np.array([text or case.limit for text in sites["capacity"]], float) if limited else None
        candidates = Sites(np.arange(len(costs)), cost=costs, capacity=capacities)
        arguments = {"fit": {"load": loads[:, 0]}, "split": True} if limited else {}
        model, seconds = certified(options, table, metric="precomputed", candidates=candidates, **arguments)
        relaxation = _warehouse_relaxation(table, costs, loads[:, 0], capacities)
        label = case.name + (f", capacity {capacities.max():,.0f}" if capacities is not None else "")
        yield _beside(case._replace(name=label), case.value, relaxation, model.lower_bound_, seconds)


def coverage(options: Options) -> Lines:
    """The demand that is not within 800 m, and the fewest sites that leave none."""
    yield heading(*_NAMES)
    for case in _published(options, "coverage/SJC", ""):
        points, weights = np.hsplit(np.loadtxt(case.path, delimiter=",", skiprows=1), [2])
        weights, covers = weights[:, 0], sparse.csr_array(cdist(points, points) <= case.limit, dtype=float)
        arguments = {"n_clusters": case.k, "objective": "coverage"} if case.k else {"cover": 1.0}
        fit, ones = {"sample_weight": weights}, np.ones(len(points))
        model, seconds = certified(
            options, points, fit=fit, candidates=points, radius=case.limit, **arguments
        )
        if case.k:
            served, count = sparse.hstack([covers, sparse.eye(len(points))]), np.append(ones, 0 * ones)[None]
            relaxation = linprog(np.append(0 * ones, weights), -served, -ones, count, [case.k]).fun
        else:
            relaxation = math.ceil(linprog(ones, -covers[weights > 0], -ones[weights > 0]).fun - 1e-6)
        optimum = weights.sum() - case.value if case.k else case.value
        yield _beside(case, optimum, relaxation, model.lower_bound_, seconds)


def worst(options: Options) -> Lines:
    """The worst distance on the pmed graphs."""
    yield heading("instance", "k", "optimum", "answer", "proven bound", "fit and proof")
    for case in _published(options, "graphs/", "worst"):
        arguments = {"n_clusters": case.k, "metric": "precomputed", "objective": "worst"}
        model, seconds = certified(options, _shortest_paths(case.path), **arguments)
        figures = (f"{value:g}" for value in (case.value, model.objective_, model.lower_bound_))
        yield row(case.name, case.k, *figures, duration(seconds))


def _published(options: Options, prefix: str, problem: str) -> Iterator[Published]:
    table = read_columns(options.data / "siting" / "published.csv")
    for data, kind, k, limit, value in zip(
        *(table[name] for name in ("data", "problem", "k", "limit", "value")), strict=True
    ):
        name = Path(data).name.split(".")[0]
        if data.startswith(prefix) and kind.startswith(problem) and wanted(options, name):
            numbers = int(k) if k else None, float(limit) if limit else None, float(value)
            yield Published(options.data / "siting" / data, name, kind, *numbers)
            if options.quick:
                return


def _shortest_paths(path: Path) -> Floats:
    tails, heads, lengths = np.loadtxt(path, delimiter=",", skiprows=1, dtype=int).T
    graph = np.zeros((max(tails.max(), heads.max()) + 1,) * 2)
    graph[tails, heads] = lengths
    return shortest_path(graph, directed=False)


def _median_relaxation(table: Floats, centers: Floats) -> float:
    """The least cost with k sites that are open to degrees y, in a form with no variable for each pair.

    A point's cost is at least r − Σ (r − distance)₊·y for every r. The rows for the r at which its nearest
    sites are open once in all are added until none is broken.
    """
    n, k, order = len(table), len(centers), np.argsort(table, axis=1)
    count, ordered = np.append(np.ones(n), np.zeros(n))[None], np.take_along_axis(table, order, 1)
    opened, costs, rows, limits, value = (
        np.bincount(centers, minlength=n) * 0.5 + 0.5 * k / n,
        np.zeros(n),
        [],
        [],
        0.0,
    )
    while True:
        radii = ordered[np.arange(n), (np.cumsum(opened[order], axis=1) >= 1 - 1e-9).argmax(axis=1)]
        savings = sparse.csr_array(np.maximum(radii[:, None] - table, 0.0))
        if not (broken := radii - savings @ opened > costs + 1e-6).any():
            return value
        rows.append(sparse.hstack([savings, sparse.eye(n)], format="csr")[broken])
        limits.append(radii[broken])
        found = linprog(
            1 - count[0], -sparse.vstack(rows), -np.concatenate(limits), count, [k], method="highs-ipm"
        )
        opened, costs, value = found.x[:n], found.x[n:], found.fun


def _warehouse_relaxation(table: Floats, costs: Floats, loads: Floats, capacities: Floats | None) -> float:
    """The least cost with shares x of points at sites that are open to degrees y, where x ≤ y."""
    n, m = table.shape
    by_site = sparse.kron(np.ones((1, n)), sparse.eye(m))
    below = [[sparse.eye(n * m), -by_site.T]]
    if capacities is not None:
        below.append([by_site @ sparse.diags(np.repeat(loads, m)), -sparse.diags(capacities)])
    limits, once = (
        sparse.bmat(below),
        sparse.hstack([sparse.kron(sparse.eye(n), np.ones((1, m))), np.zeros((n, m))]),
    )
    return linprog(
        np.append(table, costs), limits, np.zeros(limits.shape[0]), once, np.ones(n), bounds=(0, 1)
    ).fun


def _beside(case: Published, optimum: float, relaxation: float, bound: float, seconds: float) -> str:
    short = max(1 - bound / relaxation, 0.0) if relaxation > 1e-6 else 0.0
    figures = (f"{abs(value):,.2f}" for value in (optimum, relaxation, bound))
    return row(case.name, case.k or "free", *figures, f"{short:.3%}", duration(seconds))
