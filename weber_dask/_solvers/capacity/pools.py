"""Some centres with their points, and a dense table of the sites that could take their place."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._kernels.capacity.site_moves import FIXED
from ..._kernels.capacity.site_search import UNIFORMS_IN_A_TRIAL, anneal_sites
from ..._summaries.capacity.points import LoadedPoints
from .instance import Instance
from .integer_program import SiteChoice, solve_integer_program
from .plan import Plan
from .terms import FREE, Limits, fine_for, with_unserved

_MOST_SITES, _MOST_PAIRS, _FEWEST_SITES = 600, 1_000_000, 100
_POINTS_AS_SITES, _MEANS_AS_SITES = 120, 120


class Counts(NamedTuple):
    fewest: int
    most: int
    most_new: int


class PoolChoice(NamedTuple):
    """Open sites of a pool, in the form that `anneal_sites` takes, and their score."""

    columns: Indices
    prices: Floats
    labels: Labels
    """Each point's place in `columns`."""
    breach: float = np.inf
    value: float = np.inf


@dataclass(frozen=True, eq=False)
class Pool:
    """Column 0 of its arrays is for the unserved, so column j + 1 has `centers[j]` and `ids[j]`."""

    centers: Floats
    ids: Indices
    arrays: tuple[Floats, Floats, Floats, Floats, Floats, Indices]
    """What `site_moves` calls a pool."""
    fine: float
    whole: bool
    start: PoolChoice

    @classmethod
    def of(
        cls,
        instance: Instance,
        plan: Plan,
        labels: Indices,
        entries: Indices,
        rng: np.random.Generator,
        n_free: int | None = None,
    ) -> Self:
        """For some of the plan's centres and `entries` of its flows, with at most `n_free` free places."""
        flows, terms = plan.allocation.flows.take(entries), instance.terms
        rows, firsts, inverse = np.unique(flows.rows, return_index=True, return_inverse=True)
        points = instance.points.take(rows, np.bincount(inverse, flows.shares).astype(np.float64))
        ids = _closed_sites(instance, plan, rows, rng)
        centers = [plan.centers[labels], instance.problem.sites.places[ids]]
        ids = np.append(plan.ids[labels], ids)
        if instance.is_free:
            centers.append(_free_places(instance, points, rows, len(labels), rng)[:n_free])
            ids = np.append(ids, np.full(len(centers[-1]), FREE))
        places, loads = np.concatenate(centers), points.loads
        costs, unserved = points.costs(instance.embed(places)), points.unserved_costs
        fine = fine_for(np.column_stack([unserved, costs]), loads, len(labels), terms.opening[ids].max())
        room = np.inf if points.costing.max_cost < np.inf else 0.0
        arrays = (
            np.ascontiguousarray(with_unserved(costs, loads, unserved, fine)),
            loads,
            np.append(0.0, terms.lower[ids]),
            np.append(room, terms.upper[ids]),
            np.append(0.0, terms.opening[ids]),
            np.append(FIXED, terms.kinds[ids]),
        )
        position = np.zeros(len(plan.ids) + 1, np.int32)  # The last is for the label −1.
        position[labels] = np.arange(1, len(labels) + 1)
        start = PoolChoice(
            np.arange(len(labels) + 1), np.append(0.0, plan.prices[labels]), position[flows.labels[firsts]]
        )
        return cls(places, ids, arrays, fine, instance.whole, start)

    def annealed(
        self, start: PoolChoice, counts: Counts, trials: int, temperature: float, rng: np.random.Generator
    ) -> PoolChoice:
        limits = counts.fewest + 1, counts.most + 1, counts.most_new
        uniforms = rng.random((trials, UNIFORMS_IN_A_TRIAL))
        best, score = anneal_sites(
            self.arrays, self.fine, limits, start[:3], self.whole, temperature, uniforms
        )
        return PoolChoice(*best, *score)

    def solved(self, counts: Counts, nodes: int) -> tuple[PoolChoice | None, bool]:
        """The answer of an integer program, if it found one, and whether there is proved to be none."""
        costs, loads, lower, upper, opening, kinds = self.arrays
        options = np.broadcast_to(np.arange(len(kinds), dtype=np.int32), costs.shape)
        if upper[0] == 0:
            costs = np.where(options == 0, np.inf, costs)
        choice = SiteChoice(opening, kinds, counts.fewest + 1, counts.most + 1, counts.most_new)
        found = solve_integer_program(
            options, costs, loads, Limits(lower, upper), nodes, choice, whole=self.whole
        )
        if found.shares is None or found.opened is None:
            return None, found.impossible
        columns = np.flatnonzero(found.opened)
        return PoolChoice(
            columns, np.zeros(len(columns)), found.shares[:, columns].argmax(axis=1).astype(np.int32)
        ), False

    def opened(self, choice: PoolChoice) -> tuple[Floats, Indices]:
        """The centres and ids."""
        return self.centers[choice.columns[1:] - 1], self.ids[choice.columns[1:] - 1]


def _closed_sites(instance: Instance, plan: Plan, rows: Indices, rng: np.random.Generator) -> Indices:
    """All that may open if they are few, and else some of those near the points, and a few from anywhere."""
    closed = np.setdiff1d(instance.optional_ids, plan.ids, assume_unique=False)
    size = int(np.clip(_MOST_PAIRS // max(len(rows), 1), _FEWEST_SITES, _MOST_SITES))
    if len(closed) <= size and (len(rows) == len(instance.points) or len(closed) <= _FEWEST_SITES):
        return closed
    near = rng.permutation(np.setdiff1d(instance.near_ids[rows], plan.ids))[:size]
    return np.union1d(near, rng.choice(closed, min(len(closed), len(near) // 10 + 5), replace=False))


def _free_places(
    instance: Instance, points: LoadedPoints, rows: Indices, k: int, rng: np.random.Generator
) -> Floats:
    """Some of the points, and the means of neighbourhoods of all sizes up to a cluster's."""
    n, metric = len(points), points.metric
    if not n:
        return instance.places[:0]
    odds = points.weights / points.weights.sum()
    chosen = np.argsort(rng.exponential(size=n) / odds)[:_POINTS_AS_SITES]
    seeds = rng.choice(n, _MEANS_AS_SITES, p=odds)
    distances = points.distances(points.embedded[seeds]).T * rng.uniform(0.7, 1.3, (n, len(seeds)))
    reaches = np.sort(distances, axis=0)[
        rng.integers(min(n, n // k + 2), size=len(seeds)), np.arange(len(seeds))
    ]
    weights = (distances <= reaches) * odds[:, None]
    means = np.einsum("ij,ik->jk", weights / weights.sum(axis=0), points.embedded)
    return instance.problem.project(np.concatenate([instance.places[rows[chosen]], metric.restore(means)]))
