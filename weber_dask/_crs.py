"""Reference systems: what the coordinates of some data mean on the Earth.

A system is a text that PROJ reads, as `system_named` gives it, and None stands for an unknown one. Whatever
its own order of axes, points are (latitude, longitude) in a geographic system and (x, y) in a projected one.
PROJ is loaded only for a system other than WGS 84.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Floats, Mask
from ._errors import InputError

WGS84 = "EPSG:4326"
"""Latitude and longitude in degrees, in that order."""

_NAMES_OF_WGS84 = re.compile(r"(?i)(.*\W)?(CRS:?84|EPSG\W+(\d+(\.\d+)+:|0/)?4326)|WGS ?84|4326")
_SHORT_UNITS = {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft"}
_SAME_PLACE = 5e-5
"""In degrees, about five metres: the accuracy to which WGS 84 itself is tied to the ground."""


class PlaneUnit(NamedTuple):
    name: str
    """Such as "m" or "ft"."""
    metres: float


def system_named(name: Any) -> str | None:
    """Our text for a code, WKT, PROJJSON or pyproj's own object: its code if it has one, or else its WKT.

    Heights are dropped. A system that is no map of the ground, such as that of a building, gives None.
    """
    if isinstance(name, dict) and isinstance(code := name.get("id"), dict):
        name = f"{code['authority']}:{code.get('code')}" if code.get("authority") in ("EPSG", "OGC") else name
    if name is None or (isinstance(name, str) and _NAMES_OF_WGS84.fullmatch(name.strip())):
        return name and WGS84
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return _text_of(CRS.from_user_input(name))
    except CRSError:
        raise InputError(
            f"{str(name)[:60]!r} is no reference system that PROJ knows. A code looks like EPSG:27700.",
            parameter="crs",
        ) from None


@lru_cache(maxsize=64)
def _text_of(system: Any) -> str | None:
    if system.is_geocentric:
        raise InputError(
            f"The reference system {system.name!r} is geocentric: its x and y are no map of the ground. "
            f"Convert the data first, as to {WGS84}.",
            parameter="crs",
        )
    # GDAL gives that name to a GeoPackage's srs_id 0, which programs write when they know of no system.
    if not (system.is_geographic or system.is_projected) or system.name == "Undefined geographic SRS":
        return None
    flat = system.to_2d() if len(system.axis_info) > 2 else system
    if flat.equals(WGS84, ignore_axis_order=True):
        return WGS84
    code = flat.to_authority("EPSG") or flat.to_authority()
    return flat.to_wkt() if code is None else WGS84 if code[1] == "CRS84" else ":".join(code)


@lru_cache(maxsize=64)
def _system(crs: str) -> Any:
    from pyproj import CRS

    return CRS.from_user_input(crs)


def system_of_srid(srid: int) -> str | None:
    """The system that PostGIS means by a number. None for 0, and for one that PROJ does not know."""
    for authority in ("EPSG", "ESRI") if srid > 0 else ():
        with suppress(InputError):
            return system_named(f"{authority}:{srid}")
    return None


def calls_north_x(crs: str) -> bool:
    """Whether surveyors' X and Y are the other way round in this system than the x and y of GIS programs."""
    first, second = _system(crs).axis_info[:2]
    across = second if (first.direction, second.direction) == ("north", "east") else first
    return bool(across.abbrev.upper() == "Y")


def lie_where_used(points: Floats, crs: str) -> Mask:
    """Whether each point of a projected system lies within a degree of the area that the system is for."""
    west, south, east, north = used.bounds if (used := _system(crs).area_of_use) else (-180, -90, 180, 90)
    latitudes, longitudes = convert(points, crs, WGS84).T
    width = east - west + 360 * (west > east)
    return (latitudes >= south - 1) & (latitudes <= north + 1) & ((longitudes - west + 1) % 360 <= width + 2)


def is_geographic(crs: str | None) -> bool:
    """Whether coordinates in this system are latitude and longitude."""
    return crs is not None and (crs == WGS84 or bool(_system(crs).is_geographic))


def is_projected(crs: str | None) -> bool:
    """Whether coordinates in this system are x and y on a map."""
    return crs is not None and not is_geographic(crs)


def label_of(crs: str) -> str:
    """For people, as in "EPSG:27700 (OSGB36 / British National Grid)"."""
    if crs == WGS84:
        return f"{WGS84} (WGS 84)"
    return repr(_system(crs).name) if "[" in crs else f"{crs} ({_system(crs).name})"


def unit_of(crs: str | None) -> PlaneUnit | None:
    """The unit of a projected system's coordinates. None for any other."""
    if crs is None or is_geographic(crs):
        return None
    axis = _system(crs).axis_info[0]
    return PlaneUnit(_SHORT_UNITS.get(axis.unit_name, axis.unit_name), axis.unit_conversion_factor)


def metres_in(unit_name: str) -> float | None:
    """The size of a unit that `unit_of` names."""
    from pyproj.database import get_units_map

    units = get_units_map(category="linear")
    return next(
        (unit.conv_factor for name, unit in units.items() if _SHORT_UNITS.get(name, name) == unit_name), None
    )


def swap_if_geographic(points: Floats, crs: str | None) -> Floats:
    """From our order of columns to the (x, y) of Shapely and GIS files, or back."""
    return points[:, ::-1] if is_geographic(crs) else points


def convert(points: Floats, source: str | None, target: str | None) -> Floats:
    """Points of shape (n, 2) in another system, both in our order. NaN where a point has no place there.

    If either system is unknown, the points are given back as they are.
    """
    if source is None or target is None or not needs_conversion(source, target):
        return points
    xy = convert_xy(swap_if_geographic(points, source), source, target)
    return np.ascontiguousarray(swap_if_geographic(xy, target))


def convert_xy(xy: Floats, source: str | None, target: str | None) -> Floats:
    """Like `convert`, with the longitude first, as `shapely.transform` needs it."""
    if source is None or target is None or not needs_conversion(source, target):
        return xy
    return _transformed(xy, source, target)


def needs_conversion(source: str | None, target: str | None) -> bool:
    """Whether both systems are known, and give a place different coordinates."""
    if source is None or target is None or source == target:
        return False
    return not (_is_like_wgs84(source) and _is_like_wgs84(target))


@dataclass(frozen=True)
class Conversion:
    """`convert` between two systems, as a value that can be sent to a worker."""

    source: str
    target: str

    def __call__(self, points: Floats) -> Floats:
        return convert(points, self.source, self.target)


def distortion(points: Floats, crs: str) -> float:
    """The greatest share by which a short distance on a projected plane is off, at any of the points."""
    system, unit = _system(crs), unit_of(crs)
    assert unit is not None
    step = 100 / unit.metres
    # On its own datum, where a change of formula between two regions cannot pass for a stretch.
    degrees = system.geodetic_crs.axis_info[0].unit_conversion_factor * 180 / np.pi
    here, *beside = (
        _transformed(points + move, crs, system.geodetic_crs.to_wkt()).T * degrees
        for move in ((0, 0), (step, 0), (0, step))
    )
    bearings, _, lengths = np.stack([system.get_geod().inv(*here, *there) for there in beside], axis=-1)
    # A step along each axis, as (east, north) on the ground. The singular values are the extreme scales.
    steps = np.stack([np.sin(np.radians(bearings)), np.cos(np.radians(bearings))], axis=1) * lengths[:, None]
    scales = np.linalg.svd(steps[np.isfinite(steps).all(axis=(1, 2))] / 100, compute_uv=False)
    return float(np.abs(1 / np.maximum(scales, 1e-9) - 1).max(initial=0))


@lru_cache(maxsize=64)
def _is_like_wgs84(crs: str) -> bool:
    """Whether a system's degrees can be taken as they are, like those of NAD83 and ETRS89."""
    if crs == WGS84:
        return True
    system = _system(crs)
    if not system.is_geographic or abs(system.ellipsoid.semi_major_metre - 6_378_137) > 1:
        return False
    west, south, east, north = system.area_of_use.bounds if system.area_of_use else (0, 0, 90, 90)
    middle = np.array([[(west + (east - west) % 360 / 2 + 180) % 360 - 180, (south + north) / 2]])
    return bool(np.abs(_transformed(middle, crs, WGS84) - middle).max() < _SAME_PLACE)


def _transformed(xy: Floats, source: str, target: str) -> Floats:
    with _offline():
        moved = np.column_stack(
            _transformer(source, target).transform(*xy.T.tolist() if len(xy) == 1 else xy.T)
        )
    moved[~np.isfinite(moved).all(axis=1)] = np.nan
    return moved


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Any:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(_system(source), _system(target), always_xy=True)
    except ProjError:
        message = f"PROJ cannot convert from {label_of(source)} to {label_of(target)}."
        raise InputError(message, parameter="crs") from None


@contextmanager
def _offline() -> Iterator[None]:
    """Keep PROJ from downloading a grid, even where the user's settings let it."""
    from pyproj import network

    was_enabled = network.is_network_enabled()
    if was_enabled:
        network.set_network_enabled(False)
    try:
        yield
    finally:
        if was_enabled:
            network.set_network_enabled(True)
