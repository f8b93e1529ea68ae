"""Summaries that ask "what if" of a few clusters at a time, many such questions to a pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Labels
from .._blocks import Block
from .._kernels.groups import price_change, probe
from .._kernels.traversal import GRADIENT, read_only
from .assignment import Assignment, embedded_points
from .statistics import Statistics


class Grouped(NamedTuple):
    """A block's embedded points in the order of their clusters, with the outliers last."""

    points: Floats
    weights: Floats
    distances: Floats
    bounds: Indices


def sort_by_label(labels: Labels, k: int) -> tuple[Indices, Indices]:
    """The rows in the order of their labels, and where each of the k labels starts and ends."""
    order = np.argsort(labels.astype(np.uint16) if k < 2**16 else labels, kind="stable")
    return order, np.concatenate([[0], np.cumsum(np.bincount(labels, minlength=k))])


def _grouped(assignment: Assignment, block: Block) -> Grouped:
    owner, grouped = block.shared.get(Grouped, (None, None))
    if owner is not assignment:
        labels, distances = assignment.assign(block)
        k = len(assignment.embedded_centers)
        order, bounds = sort_by_label(np.where(distances > assignment.max_cost, k, labels), k + 1)
        weights = np.ones(len(order)) if block.weights is None else block.weights[order]
        grouped = Grouped(
            embedded_points(assignment.metric, block).take(order, 0), weights, distances[order], bounds
        )
        block.shared[Grouped] = assignment, grouped
    return grouped


class Probe:
    """Asks for `Statistics` with a row for each group of clusters, as if the group's centre served it all."""

    def __init__(self, assignment: Assignment, groups: Indices, centers: Floats, mus: Floats) -> None:
        self.assignment, self.groups, self.embedded_centers, self.mus = (
            assignment,
            groups,
            assignment.metric.embed(centers),
            mus,
        )

    def measure(self, block: Block) -> Statistics:
        metric = self.assignment.metric
        points, weights, _, bounds = _grouped(self.assignment, block)
        table = np.zeros((len(self.embedded_centers) + 1, GRADIENT + points.shape[1]))
        groups, centers, mus = read_only(self.groups), read_only(self.embedded_centers), read_only(self.mus)
        probe(metric.routines, points, weights, bounds, groups, centers, mus, table)
        metric.check()
        return Statistics(table)

    def merge(self, left: Statistics, right: Statistics) -> Statistics:
        return Statistics(left.table + right.table)


@dataclass(frozen=True, eq=False)
class Change:
    """Some centres closed and some opened: a deletion, a merge, a split or a swap."""

    removed: tuple[int, ...]
    inserted: Floats

    @property
    def growth(self) -> int:
        return len(self.inserted) - len(self.removed)


class PriceChanges:
    """Asks by how much each change, made alone, would raise the objective once all points are reassigned."""

    def __init__(self, assignment: Assignment, changes: Sequence[Change]) -> None:
        self.assignment = assignment
        self.changes = [
            (np.array(change.removed, dtype=np.int64), assignment.metric.embed(change.inserted))
            for change in changes
        ]

    def measure(self, block: Block) -> Floats:
        assignment, metric = self.assignment, self.assignment.metric
        grouped = _grouped(assignment, block)
        # A point a of centre x prefers y only if ρ(y − x) ≤ ρ(y − a) + ρ(a − x) < (1 + asymmetry)·ρ(x − a).
        filled = np.flatnonzero(np.diff(grouped.bounds))
        reach = np.full(len(assignment.embedded_centers) + 1, -1.0)
        farthest = np.maximum.reduceat(grouped.distances, grouped.bounds[filled])
        reach[filled] = (farthest + 1e-300) * (1 + 1e-7 + metric.asymmetry)
        room = np.empty(len(block.points), np.int32), np.empty(len(block.points))
        prices = np.empty(len(self.changes))
        for place, (removed, inserted) in enumerate(self.changes):
            reached = np.zeros(len(reach), dtype=bool)
            if len(inserted):
                reached = np.append(metric.assign(assignment.embedded_centers, inserted)[1], 0.0) <= reach
                reached[removed] = False
            after = np.concatenate([np.delete(assignment.embedded_centers, removed, axis=0), inserted])
            change = read_only(removed), np.flatnonzero(reached), after, len(inserted)
            prices[place] = price_change(metric.routines, *grouped, *change, assignment.max_cost, *room)
        metric.check()
        return prices

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right
