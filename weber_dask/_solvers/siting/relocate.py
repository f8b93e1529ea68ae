"""Moving each site to a better place for its own points, under any gauge and within any region.

A free site descends on a smooth stand-in for its aim: to be near its points, to enclose them, or to cover
more of them. One that ends outside the region follows the border by pattern search, which needs no gradient.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy.special import expit

from ..._arrays import Floats, Indices, Labels, Mask
from ..._blocks import Block, complete
from ..._kernels.quasi_newton import Minimizer
from ..._kernels.traversal import GRADIENT, SLACK, SMOOTHING
from ..._metrics.metric import Metric
from ..._model.objectives import WorstDistance
from ..._model.rules import RequiredShare, Suppliers
from ..._summaries.assignment import Assignment
from ..._summaries.statistics import Probe
from ..continuous.polish import find_medians
from ..sampling.sample import Sample
from .instance import Instance, SiteSet
from .plan import Plan, allocate, best_of

Loss = Callable[[Floats], tuple[Floats, Floats]]
"""From each point's distance to each cluster's smooth value, and to that value's slope in each distance."""
Judge = Callable[["Clusters", Floats], tuple[Floats, Floats]]
"""From each point's distance to two true figures of each cluster. The first counts before the second."""

_OVERSHOOT = 1.9  # Borders follow a site that moves, so its best step is longer than the one to its median.
_NEAR_CANDIDATES = 32
_TOL_FOR_A_SHARE, _MOST_MOVES_FOR_A_SHARE = 1e-5, 4
_STEP_WIDTHS, _SHARPENING, _PRICINGS = (0.15, 0.08, 0.04, 0.02, 0.008, 0.003), 6.0, 14
# What a held point beyond the radius pays for a unit of distance, as a multiple of its cluster's weight.
# A high penalty slows the descent, so it is raised only where it proves too low.
_PENALTY = 4.0
_DIRECTIONS, _MOST_POLLS = 7, 80
_MOST_RIM_POINTS, _HALVINGS = 1500, 32
_INSET = 1e-9  # Points end up this far inside a rim, as a share of the radius, so no rounding puts them out.


class Clusters:
    """Points that each belong to one site, in the order of their sites. No cluster is empty.

    Rows beyond those of the demand are suppliers, which pull a site as its points do.
    """

    def __init__(self, instance: Instance, rows: Indices, labels: Indices, weights: Floats) -> None:
        order = np.argsort(labels, kind="stable")
        self.instance, self.metric = instance, instance.problem.metric
        self.rows, self.weights = rows[order], weights[order]
        self.is_demand = self.rows < len(instance.demand)
        self.places, embedded = instance.demand.places, instance.demand.embedded
        """Of all the rows."""
        if not self.is_demand.all() and (suppliers := instance.rule(Suppliers)):
            own = np.where(np.isnan(suppliers.table.places), self.places[0], suppliers.table.places)
            self.places = np.vstack([self.places, own])
            embedded = np.vstack([embedded, self.metric.embed(own)])
        self.points = embedded.take(self.rows, 0)
        labels = labels[order]
        self.owners, self.starts, self.labels = np.unique(labels, return_index=True, return_inverse=True)

    @classmethod
    def of(cls, plan: Plan) -> "Clusters":
        """What the plan sends to its free sites."""
        movable = plan.sites.is_free
        flows = plan.flows.take(np.append(movable, False)[plan.flows.labels])
        instance = plan.instance
        weights = instance.points.weights[flows.rows] * flows.shares
        parts = [(flows.rows, flows.labels.astype(np.int64), weights)]
        if (suppliers := instance.rule(Suppliers)) and suppliers.rate:
            sources, labels, amounts, _ = plan.sourcing.supply
            kept, weights = movable[labels], amounts * (suppliers.rate / instance.problem.rate)
            parts.append((len(instance.demand) + sources[kept], labels[kept], weights[kept]))
        return cls(instance, *map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def nearest(cls, instance: Instance, sites: SiteSet, rows: Indices) -> "Clusters":
        """Some points, each with its nearest free site or, under backup, each free one that it counts."""
        metric, points = instance.problem.metric, instance.demand.embedded[rows]
        if (backup := instance.problem.backup) > 1:
            table = metric.table(points, instance.embed(sites))
            counted = np.argsort(table, axis=1, kind="stable")[:, :backup]
            rows = rows[np.nonzero(is_free := sites.is_free[counted])[0]]
            labels = counted[is_free]
        else:
            labels = np.flatnonzero(sites.is_free)[
                metric.assign(points, instance.embed(sites[sites.is_free]))[0]
            ]
        return cls(instance, rows, labels, instance.demand.weights[rows])

    @property
    def caps(self) -> Floats:
        """The distance beyond which each point costs no more."""
        return np.where(self.is_demand, self.instance.objective.outlier_distance or np.inf, np.inf)

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)

    def greatest(self, values: Floats) -> Floats:
        return np.maximum.reduceat(values, self.starts)

    def distances(self, centers: Floats) -> Floats:
        return paired_distances(self.metric, self.points, self.metric.embed(centers).take(self.labels, 0))

    def nearest_members(self, distances: Floats) -> Indices:
        """The row of each cluster's nearest point."""
        entries = np.flatnonzero(distances <= np.minimum.reduceat(distances, self.starts)[self.labels])
        return self.rows[entries[np.searchsorted(entries, self.starts)]]

    def descended(
        self, centers: Floats, loss: Loss, widths: Floats, n_steps: int, *, is_convex: bool = True
    ) -> Floats:
        """L-BFGS for each cluster. `widths` is how far the gauge's kinks are smoothed, and the first step."""
        metric, centers, everyone = self.metric, centers.copy(), np.arange(len(centers))
        minimizer = Minimizer.of(len(centers), self.points.shape[1])
        steps, mus = np.zeros((len(centers), self.points.shape[1])), (widths / metric.stiffness)[self.labels]
        for _ in range(n_steps):
            trials = metric.move(centers, steps)
            distances, directions = self._envelopes(trials, mus)
            values, slopes = loss(distances)
            strides = widths / (metric.stiffness * np.maximum(self.sums(slopes), 1e-100))
            strides = np.repeat(strides[:, None], steps.shape[1], axis=1)
            gradients = self.sums(directions * slopes[:, None])
            accepted, steps = minimizer.advance(everyone, values, gradients, strides, searching=is_convex)
            centers[accepted] = trials[accepted]
            lengths = np.sqrt(np.square(steps).sum(axis=1) * metric.stiffness)
            steps[~(lengths < 1e9 * widths)] = 0.0
            if not (lengths > 1e-3 * widths).any() or self.instance.deadline.has_passed:
                break
        return centers

    def _envelopes(self, centers: Floats, mus: Floats) -> tuple[Floats, Floats]:
        """Each point's smoothed distance and its gradient: the sums of a cluster that has only that point."""
        own = self.metric.embed(centers).take(self.labels, 0)
        distances = paired_distances(self.metric, self.points, own)
        table = self.metric.sums(self.points, None, own, np.arange(len(own), dtype=np.int32), distances, mus)
        return distances - table[:-1, SLACK] - table[:-1, SMOOTHING], table[:-1, GRADIENT:]

    def settled(self, sites: SiteSet, proposals: Iterable[Floats], judge: Judge, precision: float) -> SiteSet:
        """With each cluster's site at the best allowed place among its own and those proposed."""
        best, project = sites.centers[self.owners], self.instance.problem.project
        figures, is_barred = np.array(judge(self, self.distances(best))), np.zeros(len(best), bool)
        for centers in proposals:
            allowed = project(centers)
            is_barred = (allowed != centers).any(axis=1)
            self._keep_better(best, figures, allowed, judge)
        if is_barred.any():
            own = is_barred[self.labels]
            barred = Clusters(self.instance, self.rows[own], self.labels[own], self.weights[own])
            best[is_barred] = barred._pattern_search(best[is_barred], judge, precision)
        centers = sites.centers.copy()
        centers[self.owners] = best
        return replace(sites, centers=centers)

    def _keep_better(self, best: Floats, figures: Floats, centers: Floats, judge: Judge) -> Mask:
        first, second = found = np.array(judge(self, self.distances(centers)))
        better: Mask = (first < figures[0]) | ((first == figures[0]) & (second < figures[1]))
        best[better], figures[:, better] = centers[better], found[:, better]
        return better

    def _pattern_search(self, centers: Floats, judge: Judge, precision: float) -> Floats:
        """Try steps in some directions, lengthen them if one gains, and else shorten them."""
        metric, distances, rng = self.metric, self.distances(centers), np.random.default_rng(0)
        sizes = np.diff(self.starts, append=len(distances))
        widths = self.sums(distances) / sizes / np.sqrt(metric.stiffness)
        figures, lengths = np.array(judge(self, distances)), np.full(len(centers), 0.2)
        for _ in range(_MOST_POLLS):
            if (lengths < precision).all() or self.instance.deadline.has_passed:
                break
            steps = rng.standard_normal((_DIRECTIONS, 1, self.points.shape[1])) * (lengths * widths)[:, None]
            steps = np.concatenate([steps, -steps]).reshape(-1, steps.shape[2])
            tries = self.instance.problem.project(metric.move(np.tile(centers, (2 * _DIRECTIONS, 1)), steps))
            polls = tries.reshape(2 * _DIRECTIONS, *centers.shape)
            moved = [self._keep_better(centers, figures, own, judge) for own in polls]
            lengths = np.minimum(lengths * np.where(np.any(moved, axis=0), 1.3, 0.35), 0.2)
        return centers


def paired_distances(metric: Metric, points: Floats, centers: Floats) -> Floats:
    """From each point to the centre in the same row. Both are embedded, where only their offset counts."""
    return metric.assign(points - centers, np.zeros((1, points.shape[1])))[1]


def relocated(plan: Plan, tol: float, max_iter: int) -> tuple[Plan, bool]:
    """Move the sites and allocate again until that gains less than `tol`. Says whether it came to that."""
    instance, share = plan.instance, plan.instance.rule(RequiredShare)
    moves: list[Callable[[Plan], SiteSet]] = []
    if not plan.sites.is_free.any():
        moves = [] if instance.is_nearest or not instance.is_new(plan.sites).any() else [_at_best_candidates]
    elif instance.is_nearest and instance.objective.quantity == "demand":
        plan = covering_more(plan, instance.objective.radius)
    elif instance.is_nearest and instance.objective.quantity == "distance":
        plan = tightened(plan, tol)
    else:
        moves = [lambda plan: _at_medians(plan, _OVERSHOOT, tol), lambda plan: _at_medians(plan, 1.0, tol)]
        if share is not None:
            moves += [lambda plan: _trading_cover(plan, share)] * (share.share < 1)
            moves += [lambda plan: _held_at_medians(plan, share, max(10 * tol, 1e-8))]
    # Moves along the edge of a required share are slow, and their last digits would take very many.
    least, n_repeats = tol if share is None else max(tol, _TOL_FOR_A_SHARE), 0
    for _ in range(max_iter):
        if not moves or instance.deadline.has_passed:
            break
        sites, before = moves[0](plan), plan
        if not np.array_equal(sites.centers, plan.sites.centers):
            plan = best_of(plan, plan.moved_to(sites))
        variable = before.cost - instance.opening[before.sites.ids].sum()
        has_gained = plan.violation < before.violation or before.cost - plan.cost > least * variable
        n_repeats += 1
        if not has_gained or (share is not None and len(moves) <= 2 and n_repeats >= _MOST_MOVES_FOR_A_SHARE):
            moves, n_repeats = moves[1:], 0
    return plan, not moves


def _costs(clusters: Clusters, distances: Floats) -> tuple[Floats, Floats]:
    """The weight that could no longer be served, and the cost."""
    costing = clusters.instance.costing
    of_points = np.minimum(costing.point_cost(distances), costing.max_cost)
    costs = np.where(clusters.is_demand, of_points, distances)
    lost = clusters.weights * np.isinf(costs)
    return clusters.sums(lost), clusters.sums(clusters.weights * np.where(costs < np.inf, costs, 0.0))


class _Labelled(Assignment):
    """The centres of one block's points, whether or not they are the nearest."""

    def __init__(self, metric: Metric, centers: Floats, labels: Indices) -> None:
        super().__init__(metric, centers)
        self.labels = labels.astype(np.int32)

    def assign(self, block: Block) -> tuple[Labels, Floats]:
        return self.labels[block.start : block.start + len(block.points)], np.zeros(len(block.points))


def _at_medians(plan: Plan, stride: float, tol: float) -> SiteSet:
    """Each free site `stride` times as far as its points' median, or at that, or at the point beside it."""
    clusters = Clusters.of(plan)
    if not len(clusters.rows):
        return plan.sites
    metric, places, centers = clusters.metric, clusters.places, plan.sites.centers[clusters.owners]
    assignment = _Labelled(metric.rounded(), centers, clusters.labels)
    groups = np.arange(len(centers))[:, None]
    sample = Sample(places[clusters.rows], clusters.weights, complete=True)
    [sums] = sample.reduce([Probe(assignment, groups, centers, np.zeros(len(centers)))])
    found = complete(
        sample, find_medians(assignment, groups, centers, sums.radii, tol, plan.instance.deadline)
    )

    def cost_at(centers: Floats) -> Floats:
        return _costs(clusters, clusters.distances(centers))[1]

    if stride > 1:
        # The longer step need only beat the present place, so it is judged before the median is.
        beyond = metric.move(found, (stride - 1) * (metric.embed(found) - metric.embed(centers)))
        gains = cost_at(beyond) < cost_at(centers)
        return clusters.settled(plan.sites, [np.where(gains[:, None], beyond, found)], _costs, 1.0)
    # A median often lies on a point, which then wins the tie.
    beside = places[clusters.nearest_members(clusters.distances(found))]
    found = np.where((cost_at(beside) <= cost_at(found) * (1 + 1e-13))[:, None], beside, found)
    return clusters.settled(plan.sites, [found], _costs, np.sqrt(tol) / 3)


def _at_best_candidates(plan: Plan) -> SiteSet:
    """Each new site at the nearby candidate that is cheapest for its points, and suits their load as well."""
    instance, ids, candidates = plan.instance, plan.sites.ids.copy(), plan.instance.candidates
    order = np.lexsort((plan.distances, plan.flows.labels))
    bounds = np.searchsorted(plan.flows.labels[order], np.arange(len(ids) + 1))
    labels = np.flatnonzero(instance.is_new(plan.sites) & (np.diff(bounds) > 0))
    beside = instance.points_at(candidates).take(plan.flows.rows[order[bounds[labels]]])
    rivals = beside.offers(instance.embed(candidates), np.zeros(len(candidates)), _NEAR_CANDIDATES).labels
    for label, near in zip(labels, candidates.ids[rivals], strict=True):
        flows = plan.flows.take(order[bounds[label] : bounds[label + 1]])
        tried = np.append(ids[label], near[~np.isin(near, ids)])
        excess = np.abs(instance.limits.at(tried).excess(np.full(len(tried), plan.loads[label])))
        sites = SiteSet.listed(instance.problem, tried[excess <= excess[0]])
        unserved = instance.points_at(sites).take(flows.rows, flows.shares).unserved_costs
        costs = np.minimum(plan.costs_at(sites, flows.rows, flows.shares), unserved[:, None]).sum(axis=0)
        ids[label] = sites.ids[np.argmin(costs + instance.opening[sites.ids])]
    return SiteSet.listed(instance.problem, ids)


def _widths(first: float, last: float) -> Floats:
    return np.geomspace(first, last, int(np.ceil(np.log(first / last) / np.log(_SHARPENING))) + 1)


def _n_steps(clusters: Clusters, precision: float) -> int:
    return min(8 + 3 * clusters.points.shape[1], 40) * (3 if precision < 1e-6 else 1)


def enclosing(instance: Instance, sites: SiteSet, rows: Indices, precision: float) -> SiteSet:
    """Each free site at the middle of the least ball around those of these points that it is nearest to."""
    if not len(rows):
        return sites
    clusters = Clusters.nearest(instance, sites, rows)

    def soft_maximum(distances: Floats) -> tuple[Floats, Floats]:
        greatest = clusters.greatest(distances)
        terms = np.exp(np.maximum((distances - greatest[clusters.labels]) / widths[clusters.labels], -80))
        sums = clusters.sums(terms)
        return greatest + widths * np.log(sums), terms / sums[clusters.labels]

    found = [sites.centers[clusters.owners]]
    radii = clusters.greatest(clusters.distances(found[0]))
    for width in _widths(0.03, min(precision, 0.01)):
        widths = np.maximum(width * radii, 1e-100)
        found.append(clusters.descended(found[-1], soft_maximum, widths, _n_steps(clusters, precision)))
        radii = np.minimum(radii, clusters.greatest(clusters.distances(found[-1])))
    return clusters.settled(
        sites, found[1:], lambda own, distances: (own.greatest(distances),) * 2, max(precision, 1e-7)
    )


def tightened(plan: Plan, precision: float, watched: Mask | bool = False) -> Plan:
    """For the worst distance: enclose the points that count, and allocate again, while it falls."""
    instance, sites = plan.instance, plan.sites
    if not sites.is_free.any():
        return plan
    assert isinstance(instance.objective, WorstDistance)
    others = instance.demand.ranked_distances(sites[~sites.is_free], instance.problem.backup)
    allowance = instance.objective.allowance(instance.demand.weight)
    # Of many points only the outer ones can matter. Those that a move leaves out are added.
    taken = np.full(len(others), len(others) <= 5000) | watched
    for _ in range(6):
        radius, distances = plan.reach(allowance), plan.cover_distances
        counted = np.flatnonzero((distances <= radius) & (others > distances))
        taken[counted[distances[counted] > 0.8 * radius]] = True
        moved = allocate(instance, enclosing(instance, plan.sites, counted[taken[counted]], precision))
        missed = (moved.cover_distances > radius) & (distances <= radius) & ~taken
        taken, plan = taken | missed, best_of(plan, moved)
        if radius - plan.reach(allowance) <= 3 * precision * radius and not missed.any():
            break
    return plan


def _on_a_smooth_step(
    clusters: Clusters, sites: SiteSet, radius: float, width: float, surcharge: float
) -> SiteSet:
    """Descend on the uncovered weight, as a smooth step at the radius, plus the total over `surcharge`."""
    if not len(clusters.rows):
        return sites
    most, weights = clusters.caps, clusters.weights

    def loss(distances: Floats) -> tuple[Floats, Floats]:
        out = expit((distances - radius) / width) * clusters.is_demand
        values = out + np.minimum(distances, most) / surcharge
        slopes = out * (1 - out) / width + (distances < most) / surcharge
        return clusters.sums(weights * values), weights * slopes

    centers, widths = sites.centers.copy(), np.full(len(clusters.owners), width)
    found = clusters.descended(centers[clusters.owners], loss, widths, 10, is_convex=False)
    centers[clusters.owners] = clusters.instance.problem.project(found)
    return replace(sites, centers=centers)


def covering_more(plan: Plan, radius: float) -> Plan:
    """Move the free sites so that more weight lies within the radius."""
    instance, sites, demand = plan.instance, plan.sites, plan.instance.demand
    if not (sites.is_free.any() and radius and plan.weight_beyond(radius)):
        return plan
    needy = demand.nearest(sites[~sites.is_free])[1] > radius
    for width in _STEP_WIDTHS:
        # The smooth step is flat far from the radius, so points there add nothing to the gradient.
        near_rim = np.abs(demand.nearest(sites[sites.is_free])[1] - radius) < 12 * width * radius
        clusters = Clusters.nearest(instance, sites, np.flatnonzero(needy & near_rim))
        sites = _on_a_smooth_step(clusters, sites, radius, width * radius, np.inf)
        plan = best_of(plan, allocate(instance, sites))
        sites = plan.sites if width == _STEP_WIDTHS[1] else sites
    return plan


def _trading_cover(plan: Plan, share: RequiredShare) -> SiteSet:
    """Put a surcharge on uncovered weight, and seek the least at which the required share holds."""
    radius, best = share.radius, plan
    if not radius or not (plan.instance.is_nearest or plan.allocation.surcharge):
        return plan.sites
    if not plan.instance.is_nearest:  # The allocation has found the surcharge.
        surcharge = min(plan.allocation.surcharge, 10 * radius)
        return _on_a_smooth_step(Clusters.of(plan), plan.sites, radius, 0.03 * radius, surcharge)
    surcharge, factor, was_short = radius, 3.0, None
    for width in np.geomspace(0.06, 0.01, _PRICINGS):
        clusters = Clusters.of(plan)
        plan = plan.moved_to(_on_a_smooth_step(clusters, plan.sites, radius, width * radius, surcharge))
        best, is_short = best_of(best, plan), share.violation(plan) > 0
        factor = factor if was_short in (None, is_short) else factor**0.6
        surcharge, was_short = surcharge * factor if is_short else surcharge / factor, is_short
    return best.sites


def _held_at_medians(plan: Plan, share: RequiredShare, precision: float) -> SiteSet:
    """Each free site at its points' median, as far as it can go while the required share stays covered.

    If some of those points are beyond the radius, it first brings them within.
    """
    instance = plan.instance
    clusters = Clusters.of(plan)
    allowance = share.allowance(plan.instance)
    if not len(clusters.rows):
        return plan.sites
    found, most = [plan.sites.centers[clusters.owners]], clusters.caps
    distances, limit = clusters.distances(found[0]), share.radius * (1 - instance.margin * (allowance == 0))
    is_held = np.zeros(len(instance.demand), bool)
    is_held[plan.flows.rows[plan.distances <= plan.reach(allowance)]] = True
    if instance.is_nearest:
        is_held &= instance.demand.nearest(plan.sites[~plan.sites.is_free])[1] > share.radius
    is_held = np.pad(is_held, (0, len(clusters.places) - len(is_held)))
    held = np.flatnonzero(is_held[clusters.rows])
    penalties = _PENALTY * clusters.sums(clusters.weights)[clusters.labels[held]]

    def judge(own: Clusters, distances: Floats) -> tuple[Floats, Floats]:
        excess = own.greatest(is_held[own.rows] * np.maximum(distances - limit, 0))
        return excess, own.sums(own.weights * np.minimum(distances, own.caps))

    def loss(distances: Floats) -> tuple[Floats, Floats]:
        values, slopes = clusters.weights * np.minimum(distances, most), clusters.weights * (distances < most)
        beyond = (distances[held] - limit) / width
        near = np.flatnonzero(beyond > -30)
        values[held[near]] += penalties[near] * width * np.logaddexp(0, beyond[near])
        slopes[held[near]] += penalties[near] * expit(beyond[near])
        return clusters.sums(values), slopes

    for width in min(share.radius, 3 * distances.max()) * _widths(0.02, min(precision, 0.01)) + 1e-100:
        widths = np.full(len(found[0]), width)
        found.append(clusters.descended(found[-1], loss, widths, _n_steps(clusters, precision)))
        penalties[judge(clusters, clusters.distances(found[-1]))[0][clusters.labels[held]] > 0] *= _PENALTY
    return clusters.settled(plan.sites, found[1:], judge, np.sqrt(precision) / 10)


def rim_places(
    instance: Instance, rows: Indices, radius: float, size: int, rng: np.random.Generator
) -> SiteSet:
    """At most `size` places whose balls have two of the first `rows` on their rims.

    In the plane a ball can be moved until that is so without losing a point, so these places and the points
    themselves hold an optimum. With more columns they are good guesses.
    """
    metric, demand, rows = instance.problem.metric, instance.demand, rows[:_MOST_RIM_POINTS]
    table = metric.table(demand.embedded[rows], demand.embedded[rows])
    later, earlier = np.nonzero(np.tril(np.minimum(table, table.T) <= 2 * radius, -1))
    first, second = rows[later[: size // 3]], rows[earlier[: size // 3]]
    starts, embedded, ends = demand.places[first], demand.embedded[first], demand.embedded[second]
    if not len(starts):
        return SiteSet.free(starts)
    chords = ends - embedded
    places = [metric.restore(embedded + chords / 2)]  # A midpoint serves the pairs whose balls only touch.
    reach = radius * (1 - _INSET) - 8e-16 * np.sqrt(metric.stiffness) * np.abs(ends).max()
    # A random direction at right angles to each chord. A short step keeps it in a sphere's tangent plane.
    steps = rng.standard_normal(chords.shape) * (1e-3 * reach)
    sideways = metric.embed(metric.move(starts, steps)) - embedded
    squares = np.square(chords).sum(axis=1, keepdims=True) + 1e-300
    sideways -= chords * ((sideways * chords).sum(axis=1, keepdims=True) / squares)
    sideways *= np.sqrt(squares / (np.square(sideways).sum(axis=1, keepdims=True) + 1e-100))

    def place(angles: Floats) -> Floats:
        steps = np.cos(angles)[:, None] * chords + np.sin(angles)[:, None] * sideways
        steps *= reach / np.sqrt(metric.stiffness * squares)
        lengths = paired_distances(metric, embedded, metric.embed(metric.move(starts, steps)))
        return metric.move(starts, steps * (reach / np.maximum(lengths, 1e-9 * reach))[:, None])

    # Go round each start at the distance `reach`, away from its end, for as long as that end is in reach.
    for side in (1, -1) if chords.shape[1] > 1 and reach > 0 else ():
        angles = np.zeros(len(starts))
        for turn in side * np.pi / 2.0 ** np.arange(1, _HALVINGS + 1):
            angles += turn * (paired_distances(metric, ends, metric.embed(place(angles + turn))) <= reach)
        places.append(place(angles))
    centers = np.concatenate(places)
    return SiteSet.free(instance.problem.project(centers[np.isfinite(centers).all(axis=1)]))


def rings(plan: Plan, radius: float, rng: np.random.Generator) -> SiteSet:
    """Allowed places around each free site, at about this distance."""
    metric = plan.instance.problem.metric
    centers = np.repeat(plan.sites.centers[plan.sites.is_free], 8, axis=0)
    steps = rng.standard_normal((len(centers) // 2, plan.instance.demand.embedded.shape[1]))
    length = radius / np.sqrt(metric.stiffness)
    steps = length * np.stack([steps, -steps], axis=1).reshape(len(centers), -1)
    return SiteSet.free(plan.instance.problem.project(metric.move(centers, steps)))
