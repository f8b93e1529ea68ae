"""A covering problem on points in memory: all the rows, or a sample that stands for them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._kernels.covering import CoverCounts
from ..sampling.sample import Sample
from .goal import Attainment, Goal, Rank
from .placement import Placement


class Study:
    """`margin` is the share of the allowance, or of the radius, that is kept for points beyond the sample."""

    def __init__(self, goal: Goal, sample: Sample, rng: np.random.Generator, margin: float = 0.0) -> None:
        self.goal, self.problem, self.metric = goal, goal.problem, goal.problem.metric
        self.sample, self.rng, self.margin = sample, rng, margin
        self.points, self.weights = self.metric.embed(sample.points), sample.weights
        self.weight = float(self.weights.sum())
        self.is_free = self.problem.domain.candidates is None
        self.fixed_distances = self.nearest(self.problem.fixed.places)[1]

    def __len__(self) -> int:
        return len(self.points)

    @property
    def allowance(self) -> float:
        """The weight that may be left out."""
        return self.goal.allowance(self.weight) * (1 - self.margin * (self.goal.name != "worst"))

    @cached_property
    def closable(self) -> Placement:
        return Placement(
            self.problem.closable.places, np.arange(self.problem.n_fixed, self.problem.n_existing)
        )

    @cached_property
    def places(self) -> Placement:
        """For new centres: the candidates, or else the allowed places nearest to the points.

        Candidates are sorted, so that their order changes no answer. The cheapest stands for equal ones.
        """
        if self.is_free:
            return Placement.free(self.problem.project(self.sample.points))
        ids = np.arange(self.problem.n_existing, len(self.problem.sites))
        ids = ids[np.argsort(self.goal.costs(ids), kind="stable")]
        centers, firsts = np.unique(self.problem.sites.places[ids], axis=0, return_index=True)
        return Placement(centers, ids[firsts])

    @cached_property
    def nearest_places(self) -> tuple[Indices, Floats]:
        """For each point its row in `places`, and the distance to it."""
        if self.is_free:
            offsets = self.points - self.metric.embed_centers(self.places.centers)
            return np.arange(len(self)), self.metric.assign(offsets, np.zeros_like(offsets[:1]))[1]
        rows, distances = self.nearest(self.places.centers)
        return rows.astype(np.int64), distances

    @cached_property
    def least_distances(self) -> Floats:
        """Each point's distance if every site were open."""
        existing = self.distances(self.closable)
        return np.minimum(existing, self.nearest_places[1]) if self.limits.most_new else existing

    @cached_property
    def limits(self) -> CoverCounts:
        """The goal's, but asking for no more centres than there are places."""
        limits = self.goal.limits
        n_places = len(self.closable) + min(len(self.places), limits.most_new)
        return limits._replace(fewest=min(limits.fewest, n_places))

    def is_new(self, ids: Indices) -> Mask:
        return (ids < 0) | (ids >= self.problem.n_existing)

    def nearest(self, centers: Floats) -> tuple[Labels, Floats]:
        if not len(centers):
            return np.zeros(len(self), np.int32), np.full(len(self), np.inf)
        return self.metric.assign(self.points, self.metric.embed_centers(centers))

    def distances(self, placement: Placement) -> Floats:
        """From each point to its nearest centre, the fixed ones included."""
        return np.minimum(self.nearest(placement.centers)[1], self.fixed_distances)

    def beyond(self, distances: Floats, radius: float) -> float:
        return float(self.weights[distances > radius].sum())

    def reach(self, distances: Floats, allowance: float) -> float:
        """The least distance beyond which at most `allowance` of the weight lies."""
        if allowance == 0:
            return float(distances.max())
        order = np.argsort(-distances)
        last = np.searchsorted(np.cumsum(self.weights[order]), allowance, side="right")
        return float(distances[order[min(int(last), len(order) - 1)]])

    def rank(self, placement: Placement) -> Rank:
        goal, distances = self.goal, self.distances(placement)
        reach = self.reach(distances, self.allowance) if goal.name == "worst" else np.nan
        total = float((self.weights * np.minimum(distances, goal.max_cost)).sum())
        uncovered = self.beyond(distances, goal.radius)
        shortfall = max(uncovered - self.allowance, 0.0) / self.weight
        return goal.rank(Attainment(self.weight, uncovered, reach, total), placement.ids)._replace(
            shortfall=shortfall
        )

    def best(self, *placements: Placement) -> Placement:
        return min(placements, key=self.rank)

    def extended(
        self, placement: Placement, count: int, done: Callable[[Floats], bool] | None = None
    ) -> Placement:
        """Open sites for the farthest points until there are `count`, or until the distances are `done`."""
        distances = self.distances(placement)
        while len(placement) < count and not (done is not None and done(distances)):
            site = self._site_for_farthest(placement, distances, needed=done is None)
            if not len(site):
                break
            placement, distances = placement + site, np.minimum(distances, self.nearest(site.centers)[1])
        return placement

    def _site_for_farthest(self, placement: Placement, distances: Floats, *, needed: bool) -> Placement:
        """The site that most helps the farthest point that any can help; if `needed`, else any other."""
        closed = self.closable[~np.isin(self.closable.ids, placement.ids)]
        may_add = np.count_nonzero(self.is_new(placement.ids)) < self.limits.most_new
        sites, (rows, offered) = (
            (self.places, self.nearest_places) if may_add else (closed, self.nearest(closed.centers))
        )
        if (offered < distances).any():
            row = np.argmax(np.where(offered < distances, distances, -1.0))
            return sites[rows[row : row + 1].astype(np.int64)]
        if may_add and needed:
            return placement.followed_by(closed + self.places)[len(placement) :][:1]
        return closed[: int(needed)]
