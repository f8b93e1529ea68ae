"""The exact distance within which a share of the weight lies, by histograms that close in on it."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._blocks import Block, Passes
from .assignment import Assignment

_BINS = 1 << 15


class Bins(NamedTuple):
    """The occupied bins, in rising order."""

    numbers: Floats
    weights: Floats
    least: Floats
    greatest: Floats

    def joined(self) -> "Bins":
        order = np.argsort(self.numbers, kind="stable")
        starts = np.flatnonzero(np.diff(self.numbers[order], prepend=-np.inf))
        if not len(starts):
            return self
        ways = np.minimum, np.add, np.minimum, np.maximum
        return Bins(*(way.reduceat(column[order], starts) for way, column in zip(ways, self, strict=True)))


class MeasureBins:
    """Asks for even bins of the distances from `low` to `high`, and one for all the distances above.

    They are even in the distance's bits, so that each pass settles 15 of them whatever the range.
    """

    def __init__(self, assignment: Assignment, low: float, high: float) -> None:
        self.assignment, self.low, self.high = assignment, low, high

    def measure(self, block: Block) -> Bins:
        distances = self.assignment.cover_distances(block)
        weights = np.ones(len(distances)) if block.weights is None else block.weights
        above = float(weights[distances > self.high].sum())
        rows = np.flatnonzero((distances >= self.low) & (distances <= self.high) & (weights > 0))
        low, high = np.array([self.low, self.high]).view(np.int64)
        inside = distances[rows] + 0.0
        numbers = (inside.view(np.int64) - low) // ((high - low) // _BINS + 1)
        inside = np.append(inside, np.inf)
        return Bins(
            np.append(numbers, float(_BINS)), np.append(weights[rows], above), inside, inside
        ).joined()

    def merge(self, left: Bins, right: Bins) -> Bins:
        return Bins(*map(np.concatenate, zip(left, right, strict=True))).joined()


def exact_reach(assignment: Assignment, allowance: float, estimate: float) -> Passes[float]:
    """The least distance beyond which at most `allowance` of the weight lies. An estimate saves passes."""
    low, high = (0.99 * estimate, 1.01 * estimate) if estimate < np.inf else (0.0, np.inf)
    while True:
        [bins] = yield [MeasureBins(assignment, low, high)]
        too_much = np.flatnonzero(np.cumsum(bins.weights[::-1])[::-1] > allowance)
        if not len(too_much) and low > 0:
            low, high = 0.0, low
        elif len(too_much) and too_much[-1] == len(bins.weights) - 1:
            low, high = high, np.inf
        else:
            place = too_much[-1] if len(too_much) else 0
            low, high = float(bins.least[place]), float(bins.greatest[place])
            if low == high:
                return low
