"""First centres, opened one at a time. Each takes the points that gain most from it, while it has room."""

import numpy as np

from ..._arrays import Floats, Indices
from .instance import Instance
from .terms import FREE

_DRAWN_POINTS, _DRAWN_SITES = 4, 6
_SHARE_OF_OPENING = 0.5  # A seed saves less than it will once it has moved.
_PATIENCE = 4


class Seeding:
    """Centres so far, and what each point pays. A point without room pays more than any centre asks."""

    def __init__(self, instance: Instance, rng: np.random.Generator) -> None:
        self.instance, self.rng = instance, rng
        self.centers: list[Floats] = []
        self.ids: list[int] = []
        points = instance.points
        self.unserved = np.minimum(points.unserved_costs, 2 * greatest_cost(instance) * points.weights)
        self.paid = self.unserved.copy()
        self.room = 0.0

    def open(self, centers: Floats, ids: Indices) -> None:
        for center, site in zip(centers, ids.tolist(), strict=True):
            costs = self.instance.points.costs(self.instance.embed(center[None]))[:, 0]
            self.paid -= self._savings(costs, site)
            self.room += self.instance.terms.upper[site]
            self.centers.append(center)
            self.ids.append(site)

    def grow(self, most: int) -> None:
        """Open centres while they are too few, or have too little room, or one saves much beside its cost."""
        instance, terms, misses = self.instance, self.instance.terms, 0
        load = instance.points.loads.sum() if instance.points.costing.max_cost == np.inf else 0.0
        while len(self.ids) < max(terms.fewest, min(most, terms.most)) and misses < _PATIENCE:
            centers, ids = self._proposals()
            if not len(ids):
                return
            costs = instance.points.costs(instance.embed(centers))
            savings = np.array([self._savings(costs[:, j], site).sum() for j, site in enumerate(ids)])
            best = np.argmax(savings - terms.opening[ids], keepdims=True)
            needed = len(self.ids) < terms.fewest or self.room < load
            affordable = terms.lower[[*self.ids, *ids[best]]].sum() <= instance.points.loads.sum()
            misses += 1
            if needed or (affordable and savings[best] > _SHARE_OF_OPENING * terms.opening[ids[best]]):
                self.open(centers[best], ids[best])
                misses = 0

    def result(self) -> tuple[Floats, Indices]:
        return np.array(self.centers), np.array(self.ids, dtype=np.int64)

    def _savings(self, costs: Floats, site: int) -> Floats:
        savings, loads = np.maximum(self.paid - costs, 0), self.instance.points.loads
        takers, room = np.flatnonzero((savings > 0) & (loads > 0)), self.instance.terms.upper[site]
        if loads[takers].sum() > room:
            takers = takers[np.argsort(-savings[takers] / loads[takers], kind="stable")]
            savings[takers] *= np.clip((room - np.cumsum(loads[takers])) / loads[takers] + 1, 0, 1)
        return savings

    def _proposals(self) -> tuple[Floats, Indices]:
        """Places near some points that pay much, and some random sites."""
        instance, problem, terms = self.instance, self.instance.problem, self.instance.terms
        odds = np.cumsum(self.paid if self.paid.max() > 0 else instance.points.weights)
        rows = np.searchsorted(odds[:-1], self.rng.random(_DRAWN_POINTS) * odds[-1], side="right")
        may_be_new = terms.count_new(np.array(self.ids, dtype=np.int64)) < terms.most_new
        closed = np.zeros(len(problem.sites), dtype=bool)
        closed[instance.optional_ids] = True
        closed[[site for site in self.ids if site != FREE]] = False
        closed[problem.n_existing :] &= may_be_new
        near = [site for own in instance.near_ids[rows] for site in own[closed[own]][:1]]
        others = np.flatnonzero(closed)
        others = self.rng.choice(others, min(len(others), _DRAWN_SITES), replace=False)
        ids = np.unique(np.array([*near, *others], dtype=np.int64))
        if not (instance.is_free and may_be_new):
            return problem.sites.places[ids], ids
        centers = np.concatenate([problem.sites.places[ids], problem.project(instance.places[rows])])
        return centers, np.append(ids, np.full(len(rows), FREE))


def greatest_cost(instance: Instance) -> float:
    """About the most that a unit of weight can cost at any centre; 1 if nothing costs anything."""
    sites, points = instance.problem.sites.places, instance.points
    centers = sites[:: len(sites) // 16 + 1]
    if instance.is_free:
        centers = np.concatenate(
            [centers, instance.problem.project(instance.places[:: len(points) // 8 + 1])]
        )
    costs = points.costing.point_cost(points.distances(instance.embed(centers)))
    return float(costs.max(where=costs < np.inf, initial=0.0)) or 1.0


def seeded_centers(
    instance: Instance, seed: tuple[int, ...], given: tuple[Floats, Indices] | None = None
) -> tuple[Floats, Indices]:
    """The fixed centres, any `given` ones, and as many more as the terms ask for or make worthwhile."""
    problem, seeding = instance.problem, Seeding(instance, np.random.default_rng(seed))
    seeding.open(problem.fixed.places, np.arange(problem.n_fixed))
    if given is not None:
        seeding.open(*given)
    seeding.grow(problem.n_existing + 2 * len(instance.points))
    return seeding.result()
