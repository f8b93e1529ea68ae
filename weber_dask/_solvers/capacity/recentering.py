"""The descent in memory: move each centre to the best place for its points, allocate again, repeat."""

import numpy as np

from ..._arrays import Floats, Indices, Labels
from ..._blocks import Block, complete
from ..._kernels.capacity.site_moves import NEW
from ..._metrics.metric import Metric
from ..._summaries.assignment import Assignment
from ..._summaries.capacity.points import LoadedPoints
from ..._summaries.groups import Probe, sort_by_label
from ..medians import medians
from ..sampling.sample import Sample
from .instance import Instance
from .plan import Plan

# Borders follow a centre that moves, so its best step is longer than the one to its median.
_OVERSHOOT = 1.9
_NEAR_CANDIDATES = 32


def descended(instance: Instance, plan: Plan, tol: float, max_iter: int) -> tuple[Plan, bool]:
    """The plan after moves until one gains less than `tol` of the cost, and whether it came to that."""
    strides = [1.0, _OVERSHOOT] if instance.is_free else [1.0]
    for _ in range(max_iter):
        centers, ids = _recentered(instance, plan, strides[-1], tol)
        gain = 0.0
        if not (np.array_equal(centers, plan.centers) and np.array_equal(ids, plan.ids)):
            moved = instance.plan(centers, ids, plan.prices, plan.labels)
            if moved.score < plan.score:
                plan, gain = moved, abs(plan.value - moved.value)
        if gain <= tol * plan.allocation.cost:
            strides.pop()
            if not strides:
                return plan, True
    return plan, False


def _recentered(instance: Instance, plan: Plan, stride: float, tol: float) -> tuple[Floats, Indices]:
    flows, k = plan.allocation.flows, len(plan.ids)
    order, bounds = sort_by_label(flows.labels + 1, k + 1)
    flows, bounds = flows.take(order[bounds[1] :]), bounds[1:] - bounds[1]
    members = instance.points.take(flows.rows, flows.shares)
    labels = np.flatnonzero((instance.terms.kinds[plan.ids] == NEW) & (np.diff(bounds) > 0))
    centers, ids = plan.centers.copy(), plan.ids.copy()
    if not len(labels):
        return centers, ids
    own = [members.take(slice(bounds[label], bounds[label + 1])) for label in labels]
    if instance.is_free:
        targets = _medians(members, instance.places[flows.rows], flows.labels, plan.centers, labels, tol)
        targets = _beyond(instance.problem.metric, centers[labels], targets, stride)
        beside = flows.rows[bounds[labels] + _nearest_members(own, instance.embed(targets[:, -1]))]
        places = np.concatenate([targets, instance.places[beside, None]], axis=1)
        places = instance.problem.project(places.reshape(-1, centers.shape[1])).reshape(places.shape)
        centers[labels] = [
            _best_place(instance, *one) for one in zip(own, centers[labels], places, strict=True)
        ]
        return centers, ids
    first, embedded = instance.problem.n_existing, instance.embedded_sites
    beside = members.take(bounds[labels] + _nearest_members(own, embedded[ids[labels]]))
    rivals = first + beside.offers(embedded[first:], np.zeros(len(embedded) - first), _NEAR_CANDIDATES).labels
    for label, points, near in zip(labels, own, rivals, strict=True):
        ids[label] = _best_candidate(instance, points, np.append(ids[label], near[~np.isin(near, ids)]))
    return instance.problem.sites.places[ids], ids


def _nearest_members(clusters: list[LoadedPoints], embedded_centers: Floats) -> Indices:
    pairs = zip(clusters, embedded_centers, strict=True)
    return np.array([own.distances(center[None]).argmin() for own, center in pairs])


class _Labelled(Assignment):
    """The centres of one block's points, whether or not they are the nearest."""

    def __init__(self, metric: Metric, centers: Floats, labels: Labels) -> None:
        super().__init__(metric, centers)
        self.labels = labels

    def assign(self, block: Block) -> tuple[Labels, Floats]:
        return self.labels[block.start : block.start + len(block.points)], np.zeros(len(block.points))


def _medians(
    members: LoadedPoints, places: Floats, of: Labels, centers: Floats, labels: Indices, tol: float
) -> Floats:
    """The median of the points of each centre in `labels`. `of` has each point's centre, in rising order."""
    assignment = _Labelled(members.metric.rounded(), centers, of)
    sample = Sample(places, members.weights, complete=True)
    [sums] = sample.reduce([Probe(assignment, labels[:, None], centers[labels], np.zeros(len(labels)))])
    return complete(sample, medians(assignment, labels[:, None], centers[labels], sums.radii, tol))


def _beyond(metric: Metric, centers: Floats, targets: Floats, stride: float) -> Floats:
    """For each centre, the place `stride` times as far as its target, and the target."""
    if stride == 1:
        return targets[:, None]
    return np.stack(
        [metric.move(targets, (stride - 1) * (metric.embed(targets) - metric.embed(centers))), targets], 1
    )


def _best_place(instance: Instance, own: LoadedPoints, center: Floats, rivals: Floats) -> Floats:
    """The first rival that beats the centre. The last, a point, wins ties: medians often lie on one."""
    places = np.concatenate([center[None], rivals])
    costs = _served_costs(own, instance.embed(places))
    if costs[-1] <= min(costs[0], costs.min() * (1 + 1e-13)):
        return places[-1]
    return places[np.argmax(costs < costs[0])]


def _best_candidate(instance: Instance, own: LoadedPoints, ids: Indices) -> int:
    """The cheapest site for these points, of those whose limits suit them as well as the first one's do."""
    terms = instance.terms
    breaches = np.abs(terms.limits(ids).breaches(np.full(len(ids), own.loads.sum())))
    ids = ids[breaches <= breaches[0]]
    return int(ids[np.argmin(_served_costs(own, instance.embedded_sites[ids]) + terms.opening[ids])])


def _served_costs(own: LoadedPoints, embedded_centers: Floats) -> Floats:
    costs: Floats = np.minimum(own.costs(embedded_centers), own.unserved_costs[:, None]).sum(axis=0)
    return costs
