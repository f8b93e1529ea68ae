"""What each listed site gains from all the points, when a rule gives each point its multiplier."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._blocks import Block
from .._kernels.gains import add_balanced_gains
from .assignment import Assignment, embedded_points


@dataclass(frozen=True, eq=False)
class MeasureGains:
    """The answer is each site's gain after its price, and then Σ weight × multiplier."""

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
        weights = np.ones(len(labels)) if block.weights is None else block.weights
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
