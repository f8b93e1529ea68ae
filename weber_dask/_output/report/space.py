"""What a plan's coordinates mean, and so which kind of map they get."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._arrays import Floats
from ..._crs import is_geographic
from ..._model.solution import Solution
from .earth import earth_view
from .numbers import printable
from .views import View, flat_view


@dataclass(frozen=True)
class Space:
    columns: tuple[str, ...]
    crs: str | None = None
    scale: Floats | None = None
    """The columns' standard deviations, if distances are measured in those."""
    unit: str | None = None
    """Of the plan's distances. A scale bar follows it where it can."""

    @classmethod
    def of(cls, solution: Solution) -> Self | None:
        """None if the coordinates only number the columns of a matrix, or the nodes of a graph."""
        metric = solution.problem.metric
        if metric.is_discrete and solution.centers.shape[1] == 1:
            return None
        columns = tuple(printable(name) for name in solution.columns[:2])
        return cls(columns, metric.crs or solution.provenance.crs, solution.problem.scale, metric.unit_name)

    def view(self, points: Floats, weights: Floats, sites: Floats) -> View:
        if not (is_geographic(self.crs) and points.shape[1] == 2 and np.abs(points[:, 0]).max() <= 90):
            return flat_view(points, weights, sites, self.columns, self.scale)
        view = earth_view(points, weights, sites, "mi" if self.unit == "mi" else "km")
        if points[:, 1].max() <= 180 or (locate := view.locate) is None:
            return view

        def locate_eastward(xy: Floats) -> Floats:
            """A flat metric on longitudes from 0 to 360 must meet them in that range."""
            places = locate(xy)
            places[:, 1] %= 360
            return places

        return replace(view, locate=locate_eastward)


def road_credit(solution: Solution) -> str:
    """What OpenStreetMap's licence asks of a page whose distances come from it."""
    description = solution.problem.distance.description
    from_osm = isinstance(description, dict) and description.get("type") == "roads" and "mode" in description
    return "Roads: © OpenStreetMap contributors (ODbL)." * from_osm
