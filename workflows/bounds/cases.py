"""Seeded small problems with all options mixed. Their distances come from formulas of their own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import ConvexHull

import weber_dask
from weber_dask import Sites, gauges

Floats = NDArray[np.float64]
Random = np.random.Generator
Formula = Callable[[Floats, Floats], Floats]
"""From points and centres, which broadcast but for their last axis, to distances."""

METRICS = ("l2", "l1", "linf", "lp", "ellipsoid", "polytope", "great_circle", "angular", "matrix", "roads")
GOALS = ("total", "total", "total", "coverage", "worst", "fewest", "share")


@dataclass(frozen=True, eq=False)
class Case:
    points: Floats
    weights: Floats
    loads: Floats | None
    formula: Formula
    arguments: dict[str, Any]
    """The estimator's."""
    goal: str

    def sites(self, name: str) -> Sites:
        return self.arguments.get(name, Sites(np.empty((0, 0))))


def make_case(seed: int, metrics: Sequence[str] = METRICS, goals: Sequence[str] = GOALS) -> Case:
    random = np.random.default_rng(seed)
    name, goal = str(random.choice(metrics)), str(random.choice(goals))
    listed = name in ("matrix", "roads") or random.random() < 0.4
    n, m = (int(random.integers(6, 45)), 12) if listed else (int(random.integers(4, 8)), 4)
    metric, formula, points, places = _geometry(name, random, n, m)
    weights = random.lognormal(0, 1, n) * (random.random(n) < 0.9) if random.random() < 0.6 else np.ones(n)
    weights[0] += 1
    usual = float(np.median(formula(points[:, None], places[None]))) or 1.0
    arguments = {"metric": metric, **_goal(goal, random, usual)}
    money = usual * (1 if goal == "worst" else weights.sum() / (usual if goal == "coverage" else 1)) / 6
    limited = goal in ("total", "coverage") and random.random() < 0.35
    loads = random.uniform(0.2, 2, n) if limited and random.random() < 0.5 else None
    load = (weights if loads is None else loads).sum() if limited else None
    arguments |= _sites(random, places, listed, None if goal == "fewest" else money, load)
    return Case(points, weights, loads, formula, arguments, goal)


def _geometry(name: str, random: Random, n: int, m: int) -> tuple[Any, Formula, Floats, Floats]:
    """The metric, its formula, the points, and places for sites."""
    if name in ("matrix", "roads"):
        return (_matrix if name == "matrix" else _roads)(random, n, m)
    d = {"great_circle": 2, "angular": int(random.integers(2, 4))}.get(name, int(random.integers(1, 4)))
    places = random.normal(size=(n + m, d))
    if name == "great_circle":
        places = (places * random.choice([0.01, 5, 60]) + random.uniform(-1, 1, 2) * [80, 175]).clip(
            [-90, -180], [90, 180]
        )
    elif name != "angular":
        # Lattices have ties and repeats, and an offset has few digits left for differences.
        places = (np.round(2 * places) if random.random() < 0.3 else places) * 10.0 ** random.integers(-2, 3)
        places += random.choice([0, 0, 1e5])
    return *_gauge(name, random, d), places[:n], places[n:]


def _gauge(name: str, random: Random, d: int) -> tuple[Any, Formula]:
    if name == "great_circle":
        return name, lambda a, x: 6371.0088 * _angle(_direction(a), _direction(x))
    if name == "angular":
        return name, _angle
    if name == "ellipsoid":
        root, lean = np.eye(d) + np.triu(random.random((d, d))), random.uniform(-0.5, 0.5, d)
        return gauges.Ellipsoid(root.T @ root, np.linalg.solve(root, lean)), lambda a, x: _leaning(
            (x - a) @ root.T, lean
        )
    if name == "polytope":
        corners = np.vstack([np.eye(d), -np.eye(d), random.normal(size=(2, d))]) * random.uniform(
            0.3, 2, (2 * d + 2, 1)
        )
        facets = (
            ConvexHull(corners).equations if d > 1 else np.array([[1, -corners.max()], [-1, corners.min()]])
        )
        return gauges.Polytope(corners), lambda a, x: ((x - a) @ (facets[:, :-1] / -facets[:, -1:]).T).max(
            axis=-1
        )
    p = {"l2": 2, "l1": 1, "linf": np.inf}.get(name) or float(random.choice([1.3, 3, 12]))
    return f"l{p}", lambda a, x: np.linalg.norm(x - a, p, axis=-1)


def _leaning(z: Floats, lean: Floats) -> Floats:
    """The t for which ‖z − t·lean‖ = t."""
    along, rest = z @ lean, 1 - lean @ lean
    return (np.sqrt(along**2 + rest * np.square(z).sum(axis=-1)) - along) / rest


def _direction(places: Floats) -> Floats:
    latitude, longitude = np.radians(places[..., 0]), np.radians(places[..., 1])
    return np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )


def _angle(a: Floats, x: Floats) -> Floats:
    a, x = (v / np.linalg.norm(v, axis=-1, keepdims=True) for v in (a, x))
    return 2 * np.arctan2(np.linalg.norm(a - x, axis=-1), np.linalg.norm(a + x, axis=-1))


def _matrix(random: Random, n: int, m: int) -> tuple[Any, Formula, Floats, Floats]:
    table = np.round(random.uniform(0, 20, (n, m)), random.integers(0, 3)) + random.choice([0, 50])
    return (
        "precomputed",
        lambda a, x: a[:, 0, x[0, :, 0].astype(int)],
        table,
        np.arange(m, dtype=float)[:, None],
    )


def _roads(random: Random, n: int, m: int) -> tuple[Any, Formula, Floats, Floats]:
    """A one-way ring with short cuts."""
    size = 3 * m
    lengths = np.where(random.random((size, size)) < 0.06, random.uniform(1, 9, (size, size)), 0.0)
    lengths[np.arange(size), np.roll(np.arange(size), 1)] = random.uniform(1, 3, size)
    np.fill_diagonal(lengths, 0.0)
    tails, heads = np.nonzero(lengths)
    roads = weber_dask.Roads.from_edges(tails, heads, lengths[lengths > 0], directed=True)
    table, nodes = (
        shortest_path(lengths),
        np.append(random.integers(size, size=n), random.permutation(size)[:m]),
    )
    places = nodes[:, None].astype(float)
    return roads, lambda a, x: table[a[..., 0].astype(int), x[..., 0].astype(int)], places[:n], places[n:]


def _goal(goal: str, random: Random, usual: float) -> dict[str, Any]:
    radius, cover = usual * random.uniform(0.3, 1.1), random.choice([0.6, 0.85, 1.0])
    if goal == "total":
        return {"outlier_distance": radius} if random.random() < 0.3 else {}
    if goal == "worst":
        return {"objective": goal} | ({"cover": cover} if cover < 1 else {})
    return {"radius": radius} | ({"objective": goal} if goal == "coverage" else {"cover": cover})


def _sites(
    random: Random, places: Floats, listed: bool, money: float | None, load: float | None
) -> dict[str, Any]:
    """Sites, their number, costs and capacities. With no `money`, the fewest sites are sought."""
    n_fixed, n_closable = (int(random.integers(1, 3)) * (random.random() < 0.35) for _ in range(2))
    groups = {"fixed_centers": places[:n_fixed], "closable_centers": places[2 : 2 + n_closable]}
    groups["candidates"] = places[4:] if listed else places[:0]
    k, arguments = n_fixed + int(random.integers(1, 4)), dict[str, Any]()
    if money is not None:
        arguments["rate"] = rate = float(random.choice([1, 1, 0.01, 7]))
        arguments |= (
            {"n_clusters": k}
            if random.random() < 0.6
            else {"penalty": rate * money * random.uniform(0.05, 2)}
        )
        if "penalty" in arguments and random.random() < 0.3:
            arguments["max_clusters"] = k
    if n_closable and random.random() < 0.5:
        arguments["max_new"] = max(k - n_fixed - n_closable, 0)
    if load is not None:
        arguments |= {"capacity": load / k * random.uniform(1.05, 1.6), "split": bool(random.random() < 0.6)}
        arguments |= {"min_load": load / k / 3} if random.random() < 0.15 else {}
    for name, own in groups.items():
        priced, sized = (
            money is not None and random.random() < 0.4,
            load is not None and random.random() < 0.5,
        )
        cost = arguments["rate"] * money * random.random(len(own)) if priced else None
        capacity = arguments["capacity"] * random.uniform(0.8, 1.5, len(own)) if sized else None
        arguments |= {name: Sites(own, cost=cost, capacity=capacity)} if len(own) else {}
    return arguments
