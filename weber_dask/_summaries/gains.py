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
    smoothing: tuple[float, float, float]
    """As `add_balanced_gains` takes it."""
    radius: float | None
    """If given, a site serves at no cost within it, and not at all beyond."""
    assignment: Assignment
    headroom: Floats
    """For each centre of `assignment`: how far its points' multipliers may exceed their costs there."""
    rows_at_once: int

    def measure(self, block: Block) -> Floats:
        metric, radius = self.assignment.metric, self.radius
        points, (labels, distances) = embedded_points(metric, block), self.assignment.assign(block)
        weights = np.ones(len(points)) if block.weights is None else block.weights
        ceilings = np.minimum(self.headroom[labels] + (distances if radius is None else 0), self.smoothing[2])
        totals, weighty = np.zeros(len(self.places) + 1), np.flatnonzero(weights)
        for start in range(0, len(weighty), self.rows_at_once):
            rows = weighty[start : start + self.rows_at_once]
            reach = ceilings[rows] if radius is None else np.full(len(rows), radius)
            starts, sites, costs = metric.pairs_within(points[rows], self.places, reach)
            pairs = starts, sites, costs if radius is None else np.zeros(len(costs))
            ratios = np.ones(len(rows)) if block.loads is None else block.loads[rows] / weights[rows]
            rule = np.array(self.openings), np.array(self.prices), self.smoothing
            totals[-1] += add_balanced_gains(pairs, weights[rows], ratios, ceilings[rows], *rule, totals[:-1])
        return totals

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right
