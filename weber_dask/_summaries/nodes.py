"""The weight at each node of a road network."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._blocks import Block
from .._metrics.roads import RoadDistance
from .assignment import embedded_points
from .swaps import weights_of


@dataclass(frozen=True, eq=False)
class WeighNodes:
    """Asks for two sums for each node, over the points that it is nearest to: weight, and weight × offset."""

    metric: RoadDistance

    def measure(self, block: Block) -> Floats:
        nodes, offsets = embedded_points(self.metric, block).T
        numbers, weights, n_nodes = (
            nodes.astype(np.int64),
            weights_of(block),
            len(self.metric.road_map.places),
        )
        return np.stack([np.bincount(numbers, values, n_nodes) for values in (weights, weights * offsets)])

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right

    def rows(self, sums: Floats) -> tuple[Floats, Floats]:
        """From the answer, embedded points that stand in for all the others, and their weights."""
        weights, offsets = sums
        nodes = np.flatnonzero(weights)
        return np.column_stack([nodes, offsets[nodes] / weights[nodes]]), weights[nodes]
