"""What a plan's coordinates mean, and so which kind of map they get."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._crs import WGS84, convert
from .earth import earth_view
from .views import View, flat_view

_IMPERIAL = ("mi", "ft", "US ft")


@dataclass(frozen=True)
class Space:
    columns: tuple[str, ...]
    crs: str | None = None
    scale: Floats | None = None
    """The columns' standard deviations, if distances are measured in those."""
    unit: str | None = None
    """Of the plan's distances. A scale bar follows it where it can."""

    def view(self, points: Floats, weights: Floats, sites: Floats) -> View:
        if self.crs is not None and points.shape[1] == 2:
            places, site_places = self._in_degrees(points), self._in_degrees(sites)
            if (np.abs(np.append(places[:, 0], site_places[:, 0])) <= 90).all():
                view = earth_view(places, weights, site_places, "mi" if self.unit in _IMPERIAL else "km")
                return self._in_own_coordinates(view, eastward=bool(places[:, 1].max() > 180))
        return flat_view(points, weights, sites, self.columns, self.scale)

    def _in_degrees(self, points: Floats) -> Floats:
        return convert(points, self.crs, WGS84)

    def _in_own_coordinates(self, view: View, *, eastward: bool) -> View:
        """`eastward` longitudes run from 0 to 360, and a flat metric must meet them in that range."""

        def locate(xy: Floats) -> Floats:
            assert view.locate is not None
            places = view.locate(xy)
            if eastward:
                places[:, 1] %= 360
            return convert(places, WGS84, self.crs)

        def way_to(position: Floats, place: Floats) -> str:
            return view.way_to(position, self._in_degrees(place[None])[0]) if view.way_to else ""

        return replace(
            view, project=lambda rows: view.project(self._in_degrees(rows)), locate=locate, way_to=way_to
        )


def road_credit(description: Any) -> str:
    """What OpenStreetMap's licence asks of a page, if the metric so described takes its distances from it."""
    from_osm = isinstance(description, dict) and description.get("type") == "roads" and "mode" in description
    return "Roads: © OpenStreetMap contributors (ODbL)." * from_osm
