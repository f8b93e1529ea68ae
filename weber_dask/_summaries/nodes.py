"""The weight along roads, gathered at few places."""

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Block
from .._kernels.segments import FRACTION, GAP, SEGMENT
from .._metrics.roads import RoadDistance
from .assignment import embedded_points, weights_of

_N_PIECES = 5000


class WeighNodes:
    """Asks for the weight at each node, and on each piece of the long or one-way segments.

    A point on a short segment shares its weight between the two ends, by how near it is to each. That keeps
    its cost as it is, unless the ways from the two ends part on that very segment.
    """

    def __init__(self, metric: RoadDistance) -> None:
        self.metric, roads = metric, metric.road_map
        n_pieces = np.empty(0, np.int64)
        if roads.is_located:
            n_pieces = (roads.spans * (_N_PIECES / roads.spans.sum())).astype(np.int64)
            n_pieces = np.maximum(n_pieces, (roads.segments.arcs < 0).any(axis=1)) * (roads.parts >= 0)
        # The nodes keep their numbers. Each segment's pieces follow, from its entry here on.
        self._starts = (len(roads.places) + np.append(0, np.cumsum(n_pieces))).astype(np.int32)

    def measure(self, block: Block) -> Floats:
        """For each node and piece: weight, weight × gap, and weight × fraction."""
        points, weights = embedded_points(self.metric, block), weights_of(block)
        numbers, fractions, gaps = points[:, SEGMENT].astype(np.int64), points[:, FRACTION], points[:, GAP]
        inside = np.flatnonzero(fractions)
        starts, stops = self._starts[numbers[inside]], self._starts[numbers[inside] + 1]
        shared = inside[starts == stops]  # The points on segments that have no pieces.
        ends = self.metric.road_map.segments.ends[numbers[shared]] if len(shared) else np.empty((0, 2), int)
        numbers[inside] = np.minimum(starts + fractions[inside] * (stops - starts), stops - 1)
        # Such a point goes to the first end, and a copy with a part of its weight to the second.
        numbers[shared], moved = ends[:, 0], weights[shared] * fractions[shared]
        numbers, weights = np.append(numbers, ends[:, 1]), np.append(weights, moved)
        weights[shared] -= moved
        factors = 1, np.append(gaps, gaps[shared]), np.append(fractions, fractions[shared])
        return np.stack([np.bincount(numbers, weights * own, self._starts[-1]) for own in factors])

    def merge(self, left: Floats, right: Floats) -> Floats:
        return left + right

    def rows(self, sums: Floats) -> tuple[Floats, Floats]:
        """From the answer, embedded points that stand in for all the others, and their weights."""
        roads, used = self.metric.road_map, np.flatnonzero(sums[0])
        weights = sums[0, used]
        gaps, fractions = sums[1:, used] / weights
        n_nodes = np.searchsorted(used, len(roads.places))
        nodes, fractions[:n_nodes] = used[:n_nodes], 0
        if not roads.is_located:
            return np.column_stack([nodes, fractions, gaps]), weights
        segments: Indices = np.searchsorted(self._starts, used[n_nodes:], side="right") - 1
        coordinates = np.vstack([roads.nodes[nodes], roads.between(segments, fractions[n_nodes:])])
        return np.column_stack([np.append(nodes, segments), fractions, gaps, coordinates]), weights
