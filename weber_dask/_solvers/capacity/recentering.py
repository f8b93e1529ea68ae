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
from .terms import FREE

# Borders follow a centre that moves, so its best step is longer than the one to its median.
_OVERSHOOT = 1.9
_NEAR_CANDIDATES = 48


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
    if instance.is_free:
        targets = _medians(members, instance.places[flows.rows], flows.labels, plan.centers, labels, tol)
        targets = _beyond(instance.problem.metric, centers[labels], targets, stride)
        targets = instance.problem.project(targets.reshape(-1, centers.shape[1])).reshape(targets.shape)
    for place, label in enumerate(labels):
        own = members.take(slice(bounds[label], bounds[label + 1]))
        if instance.is_free:
            rows = flows.rows[bounds[label] : bounds[label + 1]]
            centers[label] = _best_place(instance, own, rows, centers[label], targets[place])
        else:
            ids[label] = _best_candidate(instance, own, ids, label)
            centers[label] = instance.problem.sites.places[ids[label]]
    return centers, ids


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


def _best_place(
    instance: Instance, own: LoadedPoints, rows: Indices, center: Floats, targets: Floats
) -> Floats:
    """The first target that beats the centre, or the point beside the median, which often lies on one."""
    beside = own.metric.assign(own.embedded, instance.embed(targets[-1:]))[1].argmin()
    places = np.concatenate(
        [center[None], targets, instance.problem.project(instance.places[rows[beside], None])]
    )
    costs = _served_costs(own, instance.embed(places))
    if costs[-1] <= costs[:-1].min() * (1 + 1e-13):
        return places[-1] if costs[-1] <= costs[0] else center
    return places[np.argmax(costs < costs[0])]


def _best_candidate(instance: Instance, own: LoadedPoints, ids: Indices, label: int) -> int:
    """The cheapest for these points of the centre and the closed candidates near it that can take them."""
    problem, terms = instance.problem, instance.terms
    embedded = instance.embedded_sites
    beside = own.metric.assign(own.embedded, embedded[ids[label], None])[1].argmin(keepdims=True)
    breaches = np.abs(
        terms.limits(np.arange(len(embedded))).breaches(np.full(len(embedded), own.loads.sum()))
    )
    closed = breaches <= breaches[ids[label]]
    closed[: problem.n_existing] = closed[ids[ids != FREE]] = False
    distances = np.where(closed, own.distances(embedded, beside)[:, 0], np.inf)
    near = np.argsort(distances, kind="stable")[:_NEAR_CANDIDATES]
    near = np.append(ids[label], near[closed[near]])
    return int(near[np.argmin(_served_costs(own, embedded[near]) + terms.opening[near])])


def _served_costs(own: LoadedPoints, embedded_centers: Floats) -> Floats:
    costs: Floats = np.minimum(own.costs(embedded_centers), own.unserved_costs[:, None]).sum(axis=0)
    return costs
