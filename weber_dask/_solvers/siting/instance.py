"""A siting problem in memory: the demand, the sites, how many may open, the objective and the rules."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._deadline import Deadline
from ..._kernels.capacity.packing import ROUNDING
from ..._kernels.site_kinds import NEW, Cardinality, kinds_of
from ..._metrics.metric import Pairs
from ..._model.formulation import Formulation
from ..._model.objectives import Objective
from ..._model.rules import LaneCosts, Must, Plots, RequiredShare, Rule
from ..._summaries.assignment import ranked_distances
from ..._summaries.capacity.points import Costing, LoadedPoints, Tariff, counted_weights
from ..sampling.importance import at_even_steps, inclusion_chances
from ..sampling.sample import Sample, spatial_order
from .supply import Inbound
from .transport import Limits

FREE = -1
"""The id of a centre that is none of the problem's sites."""
UNLIMITED = 1 << 30
_MANY_PAIRS = 1e8
SPARE = 1.5
"""Points that are not this many times more than a sample of them are taken as they are."""

R = TypeVar("R", bound=Rule)


@dataclass(frozen=True, eq=False)
class SiteSet:
    """Sites that are open, or that could be. `Formulation.attribute` gives their attributes by id."""

    centers: Floats
    """In the user's coordinates."""
    ids: Indices
    """Rows of the problem's `sites`, or `FREE`."""

    @classmethod
    def listed(cls, problem: Formulation, ids: Indices) -> Self:
        return cls(problem.sites.places[ids], ids)

    @classmethod
    def free(cls, centers: Floats) -> Self:
        return cls(centers, np.full(len(centers), FREE))

    def __len__(self) -> int:
        return len(self.ids)

    def __add__(self, other: "SiteSet") -> "SiteSet":
        return SiteSet(np.concatenate([self.centers, other.centers]), np.concatenate([self.ids, other.ids]))

    def __getitem__(self, rows: Indices | Mask | slice) -> "SiteSet":
        return SiteSet(self.centers[rows], self.ids[rows])

    @property
    def is_free(self) -> Mask:
        return self.ids == FREE

    @property
    def order(self) -> Indices:
        """The order that results have: by id, and then the free sites by place."""
        return np.lexsort((*self.centers.T[::-1], self.ids, self.is_free))

    def followed_by(self, *others: "SiteSet") -> "SiteSet":
        """These in their order, and then those of `others` that are not among them, once each."""
        both = sum(others, self)
        keys = np.column_stack([both.ids, both.centers]) if both.is_free.any() else both.ids
        firsts = np.unique(keys, axis=0, return_index=True)[1]
        return self + both[np.sort(firsts[firsts >= len(self)])]


@dataclass(frozen=True, eq=False)
class SiteData:
    """What is worked out from the problem's sites once, for every sample of its demand."""

    problem: Formulation

    @cached_property
    def candidates(self) -> SiteSet:
        """Sorted by place, so that the order of the user's rows cannot change an answer."""
        problem, sites = self.problem, self.problem.sites
        ids = np.arange(problem.n_existing, len(sites))
        ids = ids[np.lexsort([sites.cost[ids], *sites.places[ids].T[::-1]])]
        # Of candidates that are alike in every way one is enough, unless several may open to add room.
        may_share = problem.capacity is not None and not any(
            isinstance(own, Plots) for own in problem.all_rules
        )
        if not (sites.stated or may_share):
            ids = ids[np.append(True, np.diff(sites.places[ids], axis=0).any(axis=1))[: len(ids)]]
        return SiteSet.listed(problem, ids)

    @cached_property
    def _embedded(self) -> Floats:
        return self.problem.metric.embed_centers(self.problem.sites.places)

    def embed(self, sites: SiteSet) -> Floats:
        """To find where a site joins a road is slow, so that is done only once."""
        metric = self.problem.metric
        return self._embedded[sites.ids] if metric.is_discrete else metric.embed_centers(sites.centers)


@dataclass(frozen=True, eq=False)
class Demand:
    """Points in memory, and what is near them: all the rows, or a sample that stands for them."""

    site_data: SiteData
    places: Floats
    """In the user's coordinates."""
    weights: Floats
    """Positive, but for a point that has a load."""
    loads: Floats
    is_complete: bool
    """Whether a plan has the same figures on these points as on all the rows."""
    numbers: Indices | None = None
    """Each point's row, if the points are the rows themselves."""
    keys: Mapping[str, Indices] = field(default_factory=dict)
    """As in `Block.keys`."""

    @classmethod
    def of(cls, problem: Formulation, sample: Sample) -> Self:
        return cls(SiteData(problem), sample.points, sample.weights, sample.loads, sample.complete)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def problem(self) -> Formulation:
        return self.site_data.problem

    @cached_property
    def embedded(self) -> Floats:
        return self.problem.metric.embed(self.places)

    @cached_property
    def weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def load(self) -> float:
        return float(self.loads.sum())

    @cached_property
    def sample(self) -> Sample:
        return Sample(self.places, self.weights, complete=True, loads=self.loads)

    @cached_property
    def order(self) -> Indices:
        """The points in an order that keeps neighbours together."""
        farthest = self.embedded.max(where=self.embedded < np.inf, initial=0.0)
        return spatial_order(np.minimum(self.embedded, farthest), leaf_size=8)

    @cached_property
    def groups(self) -> Indices:
        """Each point's group of the breakdown, numbered from 0 in the order of their keys."""
        return np.unique(self.keys["breakdown"], return_inverse=True)[1]

    def take(self, rows: Indices, factors: Floats | float = 1.0) -> "Demand":
        """Some of the points, each standing for `factors` times itself."""
        keys = {role: codes[rows] for role, codes in self.keys.items()}
        weights, loads = self.weights[rows] * factors, self.loads[rows] * factors
        return Demand(self.site_data, self.places[rows], weights, loads, is_complete=False, keys=keys)

    def with_witnesses(
        self, places: Floats, weights: Floats, keys: Mapping[str, Indices] | None = None
    ) -> "Demand":
        """With further points that are there to show where demand is, and not how much. They weigh little."""
        faint, blank = 1e-9 * weights, np.zeros(len(weights), np.int64)
        keys = {role: np.append(own, (keys or {}).get(role, blank)) for role, own in self.keys.items()}
        weights, loads = np.append(self.weights, faint), np.append(self.loads, faint)
        return Demand(self.site_data, np.vstack([self.places, places]), weights, loads, False, keys=keys)

    def evenly_drawn(self, importance: Floats, size: int, rng: np.random.Generator) -> tuple[Indices, Floats]:
        """About `size` rows, and how many times itself each stands for.

        They lie at even steps of importance across the map. Neighbours then stand in for each other, which is
        far less noisy than independent draws.
        """
        if np.count_nonzero(importance) <= size:
            return np.flatnonzero(importance), np.ones(np.count_nonzero(importance))
        chances = inclusion_chances(importance, size)
        rows = at_even_steps(self.order, chances, rng)
        return rows, 1 / chances[rows]

    def nearest(self, sites: SiteSet) -> tuple[Labels, Floats]:
        if not len(sites):
            return np.zeros(len(self), np.int32), np.full(len(self), np.inf)
        return self.problem.metric.assign(self.embedded, self.site_data.embed(sites))

    def ranked_distances(self, sites: SiteSet, rank: int) -> Floats:
        return ranked_distances(self.problem.metric, self.embedded, self.site_data.embed(sites), rank)

    def pairs_within(self, sites: SiteSet, reach: Floats | float) -> Pairs:
        """Among very many, groups of neighbours first rule out far sites by the triangle inequality."""
        metric, centers = self.problem.metric, self.site_data.embed(sites)
        if metric.is_discrete or len(self) * len(sites) < _MANY_PAIRS:
            return metric.pairs_within(self.embedded, centers, reach)
        parts = []
        for rows in np.array_split(self.order, len(self) // 128 + 1):
            points, own = self.embedded[rows], np.broadcast_to(reach, len(self))[rows]
            detours = metric.pairs_within(points[:1], points, np.inf).distances
            near = metric.pairs_within(points[:1], centers, (detours + own).max() * (1 + 1e-9)).centers
            starts, labels, distances = metric.pairs_within(points, centers[near], own)
            parts.append((np.repeat(rows.astype(np.int32), np.diff(starts)), near[labels], distances))
        points, centers, distances = (np.concatenate(own) for own in zip(*parts, strict=True))
        return Pairs.listed(points, centers, distances, (len(self), len(sites)))

    @cached_property
    def fixed_distances(self) -> Floats:
        return self.nearest(SiteSet.listed(self.problem, np.arange(self.problem.n_fixed)))[1]

    @cached_property
    def candidates(self) -> SiteSet:
        """Where new sites may open: at the candidates, or else at the allowed place beside each point."""
        if self.problem.domain.candidates is None:
            return SiteSet.free(self.problem.project(self.places))
        return self.site_data.candidates

    @cached_property
    def nearest_candidates(self) -> tuple[Indices, Floats]:
        """For each point its row in `candidates`, and the distance to it."""
        metric = self.problem.metric
        if self.problem.domain.candidates is None:
            offsets = self.embedded - metric.embed_centers(self.candidates.centers)
            return np.arange(len(self)), metric.assign(offsets, np.zeros_like(offsets[:1]))[1]
        rows, distances = self.nearest(self.candidates)
        return rows.astype(np.int64), distances


def calibrated(weights: Floats, strata: Indices, totals: Floats) -> Floats:
    """A sample's weights, scaled so that they add up to the true total of each stratum."""
    sums = np.bincount(strata, weights, len(totals))
    return weights * (totals / np.where(sums > 0, sums, 1.0))[strata]


@dataclass(frozen=True, eq=False)
class Instance:
    """The search derives easier instances from the problem's own, so it reads these fields and not those."""

    problem: Formulation
    demand: Demand
    objective: Objective
    rules: tuple[Rule, ...]
    """With the capacity."""
    count: Cardinality
    """Fixed sites included."""
    opening: Floats
    """What each site costs if it is open, in the objective's units. It is by id, so `FREE` is the last."""
    limits: Limits
    """The least and the most load, by id."""
    deadline: Deadline
    slight: float = 1e-9
    """See `counted_weights`."""
    surcharge: float = 0.0
    """What a heuristic adds for a unit of weight beyond the radius, in place of a required share."""
    margin: float = 0.0
    """The part of a rule's leeway that is kept in hand, because the demand is a sample."""
    is_feasibility: bool = False
    """Whether any plan that keeps the rules will do."""

    @classmethod
    def of(cls, problem: Formulation, demand: Demand, deadline: Deadline, grain: float = 0.0) -> Self:
        """Every load is a multiple of `grain`, if that is not 0."""
        ids = np.append(np.arange(len(problem.sites)), FREE)
        lower, upper = problem.attribute("min_load", ids), problem.attribute("capacity", ids)
        if grain and not (problem.capacity and problem.capacity.split):
            # The limits can be rounded inward to multiples too. If all loads are equal, the best plan that
            # may split points then splits none.
            lower = np.ceil(lower / grain * (1 - ROUNDING)) * grain
            upper = np.floor(upper / grain * (1 + ROUNDING)) * grain
        most_new = UNLIMITED if problem.max_new is None else problem.max_new
        if problem.domain.candidates is not None:
            most_new = min(most_new, len(demand.candidates))
        most = min(problem.count.max_clusters or UNLIMITED, problem.n_existing + most_new)
        count = Cardinality(max(problem.n_fixed, 1), most, most_new)
        if problem.n_new is not None:
            k = min(problem.n_fixed + problem.n_new, most)
            # Each further site helps, but a rule may leave no room for as many as `max_new` allows.
            is_hemmed_in = lower.any() or any(rule.limits_new_sites for rule in problem.all_rules)
            count = Cardinality(count.fewest if problem.adds_most_new and is_hemmed_in else k, k, most_new)
        opening = problem.attribute("cost", ids) / problem.rate
        rules = problem.all_rules
        return cls(problem, demand, problem.objective, rules, count, opening, Limits(lower, upper), deadline)

    def rule(self, kind: type[R]) -> R | None:
        return next((rule for rule in self.rules if isinstance(rule, kind)), None)

    def without(self, *kinds: type[Rule]) -> Self:
        return self.keeping(lambda rule: not isinstance(rule, kinds))

    def keeping(self, is_kept: Callable[[Rule], bool]) -> Self:
        return replace(self, rules=tuple(filter(is_kept, self.rules)))

    @property
    def as_split(self) -> Self:
        """With points that several sites may share."""
        return replace(self, demand=replace(self.demand, numbers=None))

    def with_count(self, fewest: int, most: int) -> Self:
        return replace(self, count=Cardinality(fewest, most, self.count.most_new))

    @property
    def is_nearest(self) -> bool:
        """Whether each point goes to its nearest open site."""
        return not any(rule.reassigns for rule in self.rules)

    @property
    def required_share(self) -> float:
        """The share of all the weight that the rules need within their radius."""
        return max((rule.required_share for rule in self.rules), default=0.0)

    @property
    def is_single_source(self) -> bool:
        """Whether each point must go whole to one site. Those of a sample stand for many, so need not."""
        capacity = self.problem.capacity
        return self.demand.numbers is not None and not (capacity and capacity.split)

    @property
    def is_free(self) -> bool:
        """Whether new sites may go to places that are not listed."""
        return self.problem.domain.candidates is None and self.count.most_new > 0 and self.has_choice

    @property
    def must_serve(self) -> bool:
        """Whether every point needs a way to an open site."""
        return self.problem.objective.quantity == "travel" and self.problem.objective.max_cost == np.inf

    @cached_property
    def kinds(self) -> Indices:
        """By id: `FIXED`, `CLOSABLE` or `NEW`."""
        ids = np.append(np.arange(len(self.problem.sites)), FREE)
        return kinds_of(ids, self.problem.n_fixed, self.problem.n_existing)

    def is_new(self, sites: SiteSet) -> Mask:
        return np.equal(self.kinds[sites.ids], NEW)

    @cached_property
    def fixed(self) -> SiteSet:
        return SiteSet.listed(self.problem, np.arange(self.problem.n_fixed))

    @cached_property
    def closable(self) -> SiteSet:
        return SiteSet.listed(self.problem, np.arange(self.problem.n_fixed, self.problem.n_existing))

    @property
    def candidates(self) -> SiteSet:
        return self.demand.candidates if self.count.most_new else self.fixed[:0]

    @cached_property
    def optional(self) -> SiteSet:
        """The sites that may be open or not."""
        return self.closable + self.candidates

    @property
    def has_choice(self) -> bool:
        """Whether any site may open besides the fixed ones."""
        return self.count.most > self.problem.n_fixed

    @property
    def n_sites(self) -> int:
        """How many there are to choose from. Where sites are free, each point counts as one."""
        return self.problem.n_existing + (len(self.demand) if self.is_free else len(self.candidates))

    def embed(self, sites: SiteSet) -> Floats:
        return self.demand.site_data.embed(sites)

    @cached_property
    def costing(self) -> Costing:
        """What a unit of weight pays at each distance, as the heuristics see it."""
        share = self.rule(RequiredShare)
        surcharge = np.inf if share is not None and share.share == 1 else self.surcharge
        return Costing(self.objective, self.objective.radius if share is None else share.radius, surcharge)

    @cached_property
    def points(self) -> LoadedPoints:
        demand = self.demand
        weights = counted_weights(demand.weights, demand.loads, self.slight)
        return LoadedPoints(self.problem.metric, self.costing, demand.embedded, weights, demand.loads)

    @cached_property
    def tariff(self) -> Tariff | None:
        """The problem's, as far as this instance has its rules."""
        tariff, lanes, must = self.problem.tariff, self.rule(LaneCosts), self.rule(Must)
        if tariff is None or (lanes is None and must is None):
            return None
        keepers = tariff.keepers if must else None
        return replace(tariff, lanes=tariff.lanes if lanes else None, keepers=keepers)

    @cached_property
    def required(self) -> SiteSet:
        """A site for each that points must keep. Of the sizes on a plot it is the largest."""
        if self.tariff is None or self.tariff.keepers is None:
            return self.fixed[:0]
        ids = np.where(self.tariff.keepers, self.limits.upper, -1.0).argmax(axis=1)
        return SiteSet.listed(self.problem, np.unique(ids))

    def points_at(self, sites: SiteSet) -> LoadedPoints:
        """The points with their fares to these very sites."""
        if self.tariff is None:
            return self.points
        return replace(self.points, tariff=self.tariff.at(sites.ids), keys=self.demand.keys)

    def inbound(self, sites: SiteSet, scarcities: Floats | None = None) -> Inbound | None:
        return Inbound.of(self.problem, self.rules, sites.centers, sites.ids, scarcities)

    def thinned(self, size: int, guide: SiteSet, rng: np.random.Generator) -> Self:
        """On about `size` points, drawn by load, by cost, and by share of their cluster under `guide`."""
        demand, weights = self.demand, self.points.weights
        if len(demand) <= SPARE * size:
            return self
        labels, distances = demand.nearest(guide)
        costs = weights * np.nan_to_num(self.objective.point_cost(distances), posinf=0.0)
        needs = weights / np.bincount(labels, weights)[labels], costs, demand.loads * (not self.is_nearest)
        importance = np.sum([need / (need.sum() or 1) for need in needs], axis=0)
        # Points with no way to the guide's sites may be the only ones that need some other site.
        importance += np.isinf(distances) / max(np.isinf(distances).sum(), size)
        thin = demand.take(*demand.evenly_drawn(importance, size, rng))
        loads = thin.loads * (demand.load / (thin.load or 1.0))
        return replace(self, demand=replace(thin, loads=loads))
