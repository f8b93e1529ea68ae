"""A set of centres under a metric: who is served by which, and from how far."""

import numpy as np

from .._arrays import Floats, Labels
from .._blocks import Block
from .._metrics.metric import Metric


def embedded_points(metric: Metric, block: Block) -> Floats:
    """The block's points as the metric's kernels take them, worked out once for all summaries."""
    if metric not in block.shared:
        block.shared[metric] = metric.embed(block.points, block.start)
    points: Floats = block.shared[metric]
    return points


class Assignment:
    """Centres in the user's coordinates. Points beyond `outlier_distance` belong to none of them."""

    def __init__(self, metric: Metric, centers: Floats, outlier_distance: float | None = None) -> None:
        self.metric = metric
        self.centers = centers
        self.embedded_centers = metric.embed(centers)
        self.max_cost = np.inf if outlier_distance is None else float(outlier_distance)

    def assign(self, block: Block) -> tuple[Labels, Floats]:
        """Each row's nearest centre and its true distance. The arrays are shared: do not change them."""
        # Only the latest answer is kept, so a pass over many networks needs no more memory than over one.
        owner, answer = block.shared.get(Assignment, (None, None))
        if owner is not self:
            answer = self.metric.assign(embedded_points(self.metric, block), self.embedded_centers)
            block.shared[Assignment] = self, answer
        return answer

    def label(self, block: Block) -> Labels:
        """Each row's nearest centre, or −1 for a skipped row or an outlier."""
        labels, distances = self.assign(block)
        if self.max_cost < np.inf:
            labels = np.where(distances > self.max_cost, -1, labels)
        return labels if block.skipped is None else np.where(block.skipped, -1, labels)

    def distances(self, block: Block) -> Floats:
        """The distance from each row to every centre; NaN for a skipped row."""
        points = embedded_points(self.metric, block)
        table = np.empty((len(points), len(self.embedded_centers)))
        for label in range(len(self.embedded_centers)):
            table[:, label] = self.metric.assign(points, self.embedded_centers[label : label + 1])[1]
        if block.skipped is not None:
            table[block.skipped] = np.nan
        return table
