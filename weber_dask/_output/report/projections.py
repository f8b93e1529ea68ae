"""Two equal-area map projections, between (latitude, longitude) in degrees and kilometres on the map."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..._arrays import Floats

EARTH_RADIUS = 6371.0088


class Window(NamedTuple):
    """The part of the globe that a map may show, in degrees. Its longitudes may run on past the date line."""

    west: float
    south: float
    east: float
    north: float


def wrapped(longitudes: Floats) -> Floats:
    return (longitudes + 180) % 360 - 180


def unit_vectors(places: Floats) -> Floats:
    latitude, longitude = np.radians(places).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def places_of(vectors: Floats) -> Floats:
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))


@dataclass(frozen=True)
class Azimuthal:
    """Lambert's projection: true at its centre, with north up there, and blind to the date line and poles."""

    latitude: float
    longitude: float

    @property
    def _basis(self) -> Floats:
        """East, north and up at the centre."""
        latitude, longitude = self.latitude, self.longitude
        return unit_vectors(
            np.array([[0, longitude + 90], [latitude + 90, longitude], [latitude, longitude]])
        )

    def project(self, places: Floats) -> Floats:
        east, north, up = self._basis @ unit_vectors(places).T
        # A place lies at its chord's length from the centre, in its true direction.
        chord = EARTH_RADIUS * np.sqrt(east**2 + north**2 + (1 - up) ** 2)
        bearing = np.arctan2(east, north)
        return np.column_stack([chord * np.sin(bearing), chord * np.cos(bearing)])

    def locate(self, xy: Floats) -> Floats:
        x, y = xy.T / EARTH_RADIUS
        squared = x**2 + y**2
        shrink = np.sqrt(np.where(squared <= 4, 1 - squared / 4, np.nan))
        return places_of(np.column_stack([x * shrink, y * shrink, 1 - squared / 2]) @ self._basis)


# Šavrič, Patterson and Jenny (2018): y is this polynomial of θ, where sin θ = (√3/2) sin(latitude).
_NORTHING = Polynomial([0, 1.340264, 0, -0.081106, 0, 0, 0, 0.000893, 0, 0.003796])
_SLOPE = _NORTHING.deriv()
_SINE = np.sqrt(3) / 2


@dataclass(frozen=True)
class EqualEarth:
    """The whole world, cut open opposite the central `longitude`."""

    longitude: float

    def project(self, places: Floats) -> Floats:
        return self.project_relative(places[:, 0], wrapped(places[:, 1] - self.longitude))

    @staticmethod
    def project_relative(latitudes: Floats, eastward: Floats) -> Floats:
        """Project longitudes that are counted from the central one, where -180 and 180 differ."""
        theta = np.arcsin(_SINE * np.sin(np.radians(latitudes)))
        x = np.radians(eastward) * np.cos(theta) / (_SINE * _SLOPE(theta))
        return EARTH_RADIUS * np.column_stack([x, _NORTHING(theta)])

    def locate(self, xy: Floats) -> Floats:
        x, y = xy.T / EARTH_RADIUS
        angles = np.linspace(-np.pi / 3, np.pi / 3, 2049)
        theta = np.interp(y, _NORTHING(angles), angles, left=np.nan, right=np.nan)
        eastward = np.degrees(x * _SINE * _SLOPE(theta) / np.cos(theta))
        latitudes = np.degrees(np.arcsin(np.clip(np.sin(theta) / _SINE, -1, 1)))
        places = np.column_stack([latitudes, wrapped(eastward + self.longitude)])
        places[np.abs(eastward) > 180] = np.nan
        return places
