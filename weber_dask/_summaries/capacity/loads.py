"""What one pass learns of the loads as a whole."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._blocks import Block


def loads_of(block: Block) -> Floats:
    loads = block.weights if block.loads is None else block.loads
    return np.ones(len(block.points)) if loads is None else loads


class LoadTotals(NamedTuple):
    total: float
    largest: float
    largest_row: int
    smallest: float
    """Of those that are positive."""
    divisor: int | None
    """The greatest common divisor, if all are whole numbers."""

    @property
    def grain(self) -> float:
        """A number of which every load is a multiple; 0 if none is known."""
        return self.largest if self.smallest == self.largest else float(self.divisor or 0)


class MeasureLoads:
    def measure(self, block: Block) -> LoadTotals:
        if block.loads is None and block.weights is None:
            return LoadTotals(float(len(block.points)), 1.0, block.start, 1.0, 1)
        loads = loads_of(block)
        row, divisor = int(loads.argmax()), None
        if loads[row] < 2**53 and np.array_equal(whole := loads.astype(np.int64), loads):
            divisor = 1 if np.gcd.reduce(whole[:64]) == 1 else int(np.gcd.reduce(whole))
        smallest = float(loads.min(where=loads > 0, initial=np.inf))
        return LoadTotals(float(loads.sum()), float(loads[row]), block.start + row, smallest, divisor)

    def merge(self, left: LoadTotals, right: LoadTotals) -> LoadTotals:
        larger = right if right.largest > left.largest else left
        divisor = (
            None if left.divisor is None or right.divisor is None else math.gcd(left.divisor, right.divisor)
        )
        return larger._replace(
            total=left.total + right.total, smallest=min(left.smallest, right.smallest), divisor=divisor
        )
