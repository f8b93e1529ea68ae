"""The part of the plane, or of the earth, where new centres are allowed."""

import threading
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from .._arrays import Floats, Mask
from .polygons import WORLD

_AROUND = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16).view(float).reshape(-1, 2)
"""Directions in which to step off a border."""
_STEPS = (1e-13, 1e-11, 1e-9, 1e-7)
"""Lengths of that step, as shares of the size of the coordinates."""
_lock = threading.RLock()
"""A prepared shape builds its index on use, and two threads in it corrupt memory. Areas share the land."""


class Area:
    """What lies in `region` and outside `avoid`, their borders included. Either may be None.

    They are valid Shapely polygons in x, y order. If `on_earth`, that is longitude from −180 to 180 and then
    latitude, while places come as they do everywhere else, latitude first.
    """

    def __init__(self, region: Any, avoid: Any, *, on_earth: bool) -> None:
        if on_earth and region is None:
            region = WORLD  # The edges of the map are no border of what is avoided.
        self.on_earth, self._is_outside = on_earth, region is None
        self._shape = (
            avoid if region is None else region if avoid is None else shapely.difference(region, avoid)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("on_earth", "_is_outside", "_shape")}

    @property
    def is_empty(self) -> bool:
        return bool(self._shape.is_empty) and not self._is_outside

    def contains(self, places: Floats) -> Mask:
        x, y = self._xy(places).T
        with _lock:
            return (
                ~shapely.contains_xy(self._prepared, x, y)
                if self._is_outside
                else shapely.intersects_xy(self._prepared, x, y)
            )

    def nearest(self, places: Floats) -> Floats:
        """Each place if it is allowed, and else one just inside the nearest border, as the map measures."""
        places, outside = places.copy(), np.flatnonzero(~self.contains(places))
        if len(outside):
            with _lock:
                lines = shapely.shortest_line(self._border, shapely.points(self._xy(places[outside])))
                places[outside] = self._places(self._inside(shapely.get_coordinates(lines)[::2]))
        return places

    @cached_property
    def _prepared(self) -> Any:
        shapely.prepare(self._shape)
        return self._shape

    @cached_property
    def _border(self) -> Any:
        shapely.prepare(border := shapely.boundary(self._shape))
        return border

    def _inside(self, xy: Floats) -> Floats:
        """Rounding leaves a point of a border on either side of it, so each takes a tiny step inwards."""
        xy, left, size = xy.copy(), np.arange(len(xy)), np.abs(xy).max(axis=1) + 1e-100
        for step in _STEPS:
            tries = xy[left, None] + step * size[left, None, None] * _AROUND
            x, y = tries[..., 0], tries[..., 1]
            within = (
                ~shapely.intersects_xy(self._prepared, x, y)
                if self._is_outside
                else shapely.contains_xy(self._prepared, x, y)
            )
            if self.on_earth:
                within &= (np.abs(x) <= 180) & (np.abs(y) <= 90)
            found = within.any(axis=1)
            xy[left[found]] = tries[found, within[found].argmax(axis=1)]
            left = left[~found]
        if len(left):  # At the tip of a needle no direction leads in, but a vertex is exactly on the border.
            vertices = shapely.get_coordinates(self._border)
            xy[left] = [vertices[np.square(vertices - point).sum(axis=1).argmin()] for point in xy[left]]
        return xy

    def _xy(self, places: Floats) -> Floats:
        if not self.on_earth:
            return places
        latitudes, longitudes = places.T
        return np.column_stack(
            [np.where(np.abs(longitudes) > 180, (longitudes + 180) % 360 - 180, longitudes), latitudes]
        )

    def _places(self, xy: Floats) -> Floats:
        return xy[:, ::-1] if self.on_earth else xy
