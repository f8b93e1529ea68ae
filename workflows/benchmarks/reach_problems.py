"""Seeded small problems that mix backup, gradual cover, shares in groups and competitors, and brute force."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

import weber_dask as wd


@dataclass
class ReachProblem:
    """Places are the fixed sites, then the closable ones, the candidates and the competitors."""

    points: np.ndarray
    weights: np.ndarray
    groups: np.ndarray
    places: np.ndarray
    distances: np.ndarray
    sizes: tuple[int, int, int]
    """How many sites are fixed, closable and candidates."""
    attractions: np.ndarray
    costs: np.ndarray | None
    investments: np.ndarray
    is_matrix: bool
    objective: str
    k: int | None
    radius: float
    backup: int = 1
    full_radius: float | None = None
    decay: str = ""
    cover: float | None = None
    cover_each: float | None = None
    budget: float | None = None

    @property
    def description(self) -> str:
        shown = ("k", "full_radius", "decay", "cover", "cover_each", "budget")
        words = [f"{name}={getattr(self, name)}" for name in shown if getattr(self, name)]
        flags = {
            f"backup={self.backup}": self.backup > 1,
            "costs": self.costs is not None,
            "matrix": self.is_matrix,
        }
        return ", ".join([self.objective, *words, *(word for word, holds in flags.items() if holds)])

    @property
    def seeks_fewest(self) -> bool:
        return self.k is None and self.costs is None

    def posed(self) -> wd.Problem:
        ends, is_share = np.cumsum([0, *self.sizes]), self.objective == "share"

        def sites(rows: Any, **more: Any) -> wd.Sites | None:
            places = np.arange(len(self.places))[rows] if self.is_matrix else self.places[rows]
            attributes = {name: own[rows] for name, own in more.items() if own is not None}
            pull = self.attractions[rows] if is_share else None
            return wd.Sites(places, attraction=pull, **attributes) if len(places) else None

        shared: dict[str, Any] = {"backup": self.backup}
        objective = {
            "total": lambda: wd.TotalCost(**shared),
            "coverage": lambda: wd.Coverage(self.radius, full_radius=self.full_radius, **shared),
            "worst": lambda: wd.WorstDistance(cover=self.cover, **shared),
            "share": lambda: wd.MarketShare(sites(slice(ends[3], None)), self.decay),
        }[self.objective]()
        rules: list[Any] = [wd.CoverEach(self.cover_each, self.radius)] if self.cover_each else []
        rules += (
            [wd.RequiredShare(self.cover, self.radius)] if self.cover and self.objective != "worst" else []
        )
        rules += [wd.Budget(self.budget)] if self.budget else []
        columns = self.distances.T if self.is_matrix else self.points.T
        names = [f"site{j}" for j in range(len(columns))] if self.is_matrix else ["x", "y"]
        ids = {"id": [f"point{i}" for i in range(len(self.points))]}
        table, reading = ids | {"weight": self.weights, "group": self.groups.astype(str)}, {}
        if self.is_matrix:
            reading["distances"] = pa.table(ids | dict(zip(names, columns, strict=True)))
        else:
            table |= dict(zip(names, columns, strict=True))
        return wd.Problem(
            wd.read(pa.table(table), weight="weight", breakdown="group", **reading),
            k=self.k,
            fixed=sites(slice(ends[1])),
            closable=sites(slice(*ends[1:3]), cost=self.costs),
            candidates=sites(slice(*ends[2:]), cost=self.costs, investment=self.budget and self.investments),
            objective=objective,
            rules=rules,
        )

    def value_of(self, chosen: list[int]) -> float | None:
        """What `Plan.value` should be for these sites, or None if they break a rule."""
        weights, n_existing = self.weights, sum(self.sizes[:2])
        ranked = np.sort(np.pad(self.distances[:, chosen], ((0, 0), (0, 3)), constant_values=np.inf))
        last = ranked[:, self.backup - 1]
        shares = [(self.cover_each, self.groups == group) for group in set(self.groups)]
        shares += [(self.cover, weights > 0)] * (self.objective != "worst")
        if any(
            share and weights[own & (last <= self.radius)].sum() < share * weights[own].sum() - 1e-9
            for share, own in shares
        ):
            return None
        if self.budget and sum(self.investments[j] for j in chosen if j >= n_existing) > self.budget:
            return None
        paid = 0.0 if self.costs is None else self.costs[chosen[self.sizes[0] :]].sum()
        if self.seeks_fewest:
            return len(chosen)
        if self.objective == "total":
            return weights @ ranked[:, 0] + paid
        if self.objective == "worst":
            enough = (self.cover or 1) * weights.sum() - 1e-9
            return min(own for own in last if weights[last <= own].sum() >= enough) + paid
        if self.objective == "share":
            return self._won(chosen) - paid
        if self.full_radius is None:
            return weights[last > self.radius].sum() + paid
        return weights @ np.interp(last, [self.full_radius, self.radius], [0, 1]) + paid

    def _won(self, chosen: list[int]) -> float:
        everyone = [*chosen, *range(sum(self.sizes), len(self.places))]
        distances, (law, _, size) = self.distances[:, everyone], self.decay.partition(":")
        if law == "nearest":
            pulls = distances == distances.min(axis=1, keepdims=True)
        else:
            pulls = np.exp(-distances / float(size)) if law == "exp" else distances ** -float(size)
        pulls = pulls * self.attractions[everyone]
        return float(self.weights @ (pulls[:, : len(chosen)].sum(axis=1) / pulls.sum(axis=1)))

    def best_value(self) -> float | None:
        """By trying every set of sites. None if there is no plan."""
        fixed, others = list(range(self.sizes[0])), range(self.sizes[0], sum(self.sizes))
        sizes = range(0 if fixed else 1, len(others) + 1) if self.k is None else [self.k - len(fixed)]
        subsets = (own for size in sizes for own in itertools.combinations(others, size))
        values = [value for own in subsets if (value := self.value_of([*fixed, *own])) is not None]
        return (max if self.objective == "share" and not self.seeks_fewest else min)(values, default=None)


def reach_problem(seed: int) -> ReachProblem:
    rng = np.random.default_rng(seed)

    def chance(share: float) -> bool:
        return bool(rng.random() < share)

    objective, n = (
        ("share", "coverage", "total", "share", "coverage", "worst")[seed % 6],
        rng.integers(20, 70),
    )
    is_counted = chance(0.6)
    sizes = (
        int(rng.choice([0, 0, 1, 2])),
        int(rng.choice([0, 0, 2])),
        int(rng.integers(7, 13 if is_counted else 9)),
    )
    points, places = rng.random((n, 2)) * 100, rng.random((sum(sizes) + rng.integers(1, 5), 2)) * 100
    distances, is_matrix = np.linalg.norm(points[:, None] - places, axis=2), chance(0.35)
    if is_matrix:  # Whole numbers make ties.
        distances = np.ceil(distances * rng.uniform(1, 1.3, distances.shape) / 3) * 3
    problem = ReachProblem(
        points,
        rng.integers(1, 20, n).astype(float),
        (points[:, 0] // 50 + 2 * (points[:, 1] > rng.uniform(30, 85))).astype(int),
        places,
        distances,
        sizes,
        rng.choice([0.5, 1.0, 1.0, 3.0], len(places)),
        None,
        rng.integers(1, 10, len(places)).astype(float),
        is_matrix,
        objective,
        sizes[0] + int(rng.integers(3, 6)) if is_counted else None,
        float(rng.integers(11, 17) * 3),
    )
    if objective == "worst" or (objective != "share" and chance(0.5)):
        problem.backup = int(rng.choice([2, 2, 3]))
        problem.radius += 9 * problem.backup
    if objective == "coverage" and chance(0.5):
        problem.full_radius = float(rng.integers(0, 30))
    if objective == "share":
        problem.decay = str(rng.choice(["exp:3", "exp:10", "exp:40", "power:1", "power:2.5", "nearest"]))
    if objective != "worst" and (
        chance(0.3) or (objective != "share" and problem.backup == 1 and chance(0.7))
    ):
        problem.cover_each = float(rng.choice([0.4, 0.6, 0.8, 1.0], p=[0.3, 0.35, 0.3, 0.05]))
    if chance(0.25) or (objective == "total" and not problem.cover_each):
        problem.cover = float(rng.choice([0.6, 0.75, 0.9]))
    has_goal = objective != "worst" and (problem.cover or problem.cover_each)
    if chance(0.25) if is_counted else not (has_goal and chance(0.5)):
        scale = {"total": 100.0 * n, "worst": 10.0}.get(objective, float(n))
        problem.costs = (scale * rng.uniform(0.1, 1, len(places))).round(1)
    if chance(0.3):
        problem.budget = float(rng.integers(12, 25))
    return problem
