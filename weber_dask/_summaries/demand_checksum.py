"""A mark of the demand, by which results can tell whether they are for the same one."""

from typing import NamedTuple

import numpy as np

from .._blocks import Block
from .survey import MeasureChecksums


class DemandChecksum(NamedTuple):
    """In hexadecimal, as a result records it."""

    places: str | None
    """None for rows of distances, which differ from one way of travelling to the next."""
    weights: str | None


class MeasureDemand(MeasureChecksums):
    """The checksums without any loads, which belong to a scenario and not to the demand."""

    def __init__(self, *, with_places: bool) -> None:
        self.with_places = with_places

    def measure(self, block: Block) -> tuple[int, int]:
        points = block.points if self.with_places else np.empty((len(block.points), 0))
        return super().measure(Block(block.start, points, block.weights))

    def written(self, sums: tuple[int, int]) -> DemandChecksum:
        return DemandChecksum(f"{sums[0]:016x}" if self.with_places else None, f"{sums[1]:016x}")
