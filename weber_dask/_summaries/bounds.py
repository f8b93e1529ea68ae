"""The summaries from which lower bounds are made."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Labels
from .._blocks import Block
from .._kernels.lower_bound import add_balanced_gains, add_to_cells, find_cells
from .._kernels.traversal import read_only
from .assignment import Assignment, embedded_points, weights_of


class CellTree(NamedTuple):
    """A cube that is cut into cells, in the form that `find_cells` takes."""

    corner: Floats
    width: float
    children: Labels
    origins: Floats
    """A place in or near each cell. Sums of offsets from there keep their digits."""


class CellSums(NamedTuple):
    """The two tables of `add_to_cells`."""

    sums: Floats
    least: Floats


@dataclass(frozen=True, eq=False)
class MeasureCells:
    """Asks for the weight, mean, spread and extent of the points in each cell of a tree."""

    tree: CellTree
    embed: Callable[[Block], Floats]

    def measure(self, block: Block) -> CellSums:
        corner, width, children, origins = self.tree
        points, (n_cells, d) = read_only(self.embed(block)), origins.shape
        weights = read_only(weights_of(block))
        loads = weights if block.loads is None else read_only(block.loads)
        cells = np.empty(len(points), np.int32)
        find_cells(points, read_only(corner), width, read_only(children), cells)
        found = CellSums(np.zeros((n_cells, (d + 1) * (d + 2) // 2)), np.full((n_cells, 1 + 2 * d), np.inf))
        add_to_cells(points, weights, loads, cells, read_only(origins), *found)
        return found

    def merge(self, left: CellSums, right: CellSums) -> CellSums:
        return CellSums(left.sums + right.sums, np.minimum(left.least, right.least))


@dataclass(frozen=True, eq=False)
class MeasureGains:
    """Asks what each listed site gains from all the points, when a rule gives each point its multiplier.

    The answer is each site's gain after its price, and then Σ weight × multiplier.
    """

    places: Floats
    """The sites, embedded."""
    openings: Floats
    prices: Floats
    rule: Floats
    """As `add_balanced_gains` takes it."""
    radius: float | None
    """If given, a site serves at no cost within it, and not at all beyond."""
    assignment: Assignment
    headroom: Floats
    """For each centre of `assignment`: how far its points' multipliers may exceed their costs there."""
    rows_at_once: int

    def measure(self, block: Block) -> Floats:
        metric, radius, highest = self.assignment.metric, self.radius, self.rule[-1]
        embedded, (labels, distances) = embedded_points(metric, block), self.assignment.assign(block)
        weights = weights_of(block)
        loads = weights if block.loads is None else block.loads
        anchors = np.minimum(distances, highest) if radius is None else np.zeros(len(labels))
        ceilings = np.minimum(anchors + self.headroom[labels], highest)
        sites = np.array(self.openings), np.array(self.prices), np.array(self.rule)
        totals, weighty = np.zeros(len(self.places) + 1), np.flatnonzero(weights)
        for start in range(0, len(weighty), self.rows_at_once):
            rows = weighty[start : start + self.rows_at_once]
            reach = ceilings[rows] if radius is None else np.full(len(rows), radius)
            starts, columns, costs = metric.pairs_within(embedded[rows], self.places, reach)
            pairs = starts, columns, costs if radius is None else np.zeros(len(costs))
            points = weights[rows], loads[rows] / weights[rows], anchors[rows], ceilings[rows]
            totals[-1] += add_balanced_gains(pairs, points, *sites, totals[:-1])
        return totals

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right
