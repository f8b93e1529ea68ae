"""A problem on points in memory: all the rows, or a sample that stands for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._model.formulation import Formulation
from ..._summaries.capacity.points import LoadedPoints
from .allocation import allocate
from .plan import Plan
from .terms import Terms

_NEAR_SITES = 6


@dataclass(frozen=True, eq=False)
class Instance:
    problem: Formulation
    terms: Terms
    points: LoadedPoints
    places: Floats
    """The points in the user's coordinates."""
    numbers: Indices | None
    """The points' rows, if they are all the rows that have a weight or a load."""

    @property
    def whole(self) -> bool:
        """A point of a sample stands for many, and so may always be shared."""
        return self.terms.whole and self.numbers is not None

    @property
    def is_free(self) -> bool:
        """Whether new centres may go to places that are none of the problem's sites."""
        return self.problem.domain.candidates is None and self.terms.most_new > 0

    @cached_property
    def optional_ids(self) -> Indices:
        """The sites that may be open or closed."""
        problem = self.problem
        return np.arange(problem.n_fixed, len(problem.sites) if self.terms.most_new else problem.n_existing)

    @cached_property
    def embedded_sites(self) -> Floats:
        return self.embed(self.problem.sites.places)

    @cached_property
    def near_ids(self) -> Indices:
        """For each point, the nearest few of `optional_ids`."""
        ids = self.optional_ids
        if not len(ids):
            return np.empty((len(self.points), 0), np.int64)
        return ids[self.points.offers(self.embedded_sites[ids], np.zeros(len(ids)), _NEAR_SITES).labels]

    def embed(self, centers: Floats) -> Floats:
        return self.problem.metric.embed_centers(centers)

    def sampled(self, rows: Indices, factors: Floats) -> Self:
        """Some of the points, each standing for `factors` times itself, and together for the same load."""
        points = self.points.take(rows, factors)
        if points.loads.any():
            points = replace(points, loads=points.loads * (self.points.loads.sum() / points.loads.sum()))
        return replace(self, points=points, places=self.places[rows], numbers=None)

    def plan(
        self,
        centers: Floats,
        ids: Indices,
        prices: Floats | None = None,
        labels: Labels | None = None,
        nodes: int = 0,
    ) -> Plan:
        """These centres with their allocation. The other arguments are those of `allocate`."""
        problem = self.points, self.embed(centers), self.terms.limits(ids)
        guess = np.zeros(len(ids)) if prices is None else prices
        allocation = allocate(
            *problem, guess, whole=self.whole, labels=labels if self.whole else None, nodes=nodes
        )
        return Plan(centers, ids, allocation, float(self.terms.opening[ids].sum()))

    def nearest_points(self, centers: Floats) -> Indices:
        """For each centre, the point that is nearest to it. A table has no distances between centres."""
        embedded, size = self.embed(centers), max((1 << 21) // len(self.points), 1)
        tables = (self.points.distances(embedded[at : at + size]) for at in range(0, len(centers), size))
        return np.concatenate([table.argmin(axis=1) for table in tables])
