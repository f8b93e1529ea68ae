"""The distances from cells to listed sites."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats, Indices
from ..._metrics.metric import Metric
from .catchments import Catchments
from .cells import Cells
from .space import BoxSpace

MOST_ENTRIES_KEPT = 1 << 23


@dataclass(frozen=True, eq=False)
class Distances:
    """In a `space` they are its distances, and else the metric's own."""

    metric: Metric
    space: BoxSpace | None
    cells: Cells
    sites: Floats
    """In the user's coordinates."""

    def embed(self, centers: Floats) -> Floats:
        return self.metric.embed_centers(centers) if self.space is None else self.space.embed(centers)

    @cached_property
    def places(self) -> Floats:
        return self.embed(self.sites)

    @cached_property
    def kept(self) -> Floats | None:
        """The table of sites by cells, if it is small."""
        if not 0 < len(self.cells) * len(self.sites) <= MOST_ENTRIES_KEPT:
            return None
        if self.space is None:
            return np.ascontiguousarray(self.metric.table(self.cells.points, self.places).T)
        return self.space.table(self.cells.points, self.places)

    def catchments(self, rows: Indices, reach: Floats) -> Catchments:
        if self.kept is not None:
            return Catchments.within(self.kept[rows], reach)
        if self.space is not None:
            return Catchments.within(self.space.table(self.cells.points, self.places[rows]), reach)
        return Catchments.of_pairs(
            self.metric.pairs_within(self.cells.points, self.places[rows], reach), len(rows)
        )
