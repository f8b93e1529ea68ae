"""`region` and `avoid` in any form that users give them: a file, a GeoDataFrame, a geometry, or "land"."""

import os
from typing import Any

import numpy as np

from .._crs import WGS84, is_geographic, is_projected, label_of, needs_conversion
from .._errors import InputError, option
from .._model.distance import Distance
from .._model.domains import ANYWHERE, LAND, Anywhere, Domain, InRegion
from .._model.rules import Region
from .._phrases import counted
from .._progress import note
from .._readers.dataset import Dataset
from .._readers.geometries import read_geometries
from .._readers.inference.vocabulary import axis_of

_FARTHEST = 10
"""Points and polygons that span more than so many times the size of either are not in one system."""


def region_of(region: Region | None, distance: Distance, data: Dataset) -> Domain:
    """Where new centres may go, in the coordinates of the points."""
    metric = distance.bound()
    inside, avoid = (None, None) if region is None else (region.inside, region.avoid)
    is_on_a_map = metric.n_center_columns == 2 and not (metric.is_spherical and metric.crs is None)
    crs = metric.crs or data.crs
    land_crs = crs if inside is None and is_on_a_map else None
    if isinstance(inside, str) and inside == ANYWHERE:
        inside = None
    given = {name: value for name, value in (("region", inside), ("avoid", avoid)) if value is not None}
    if not given:
        return Anywhere(land_crs)
    name = next(iter(given))
    if not is_on_a_map:
        raise InputError(
            f"{option(name)} is drawn on a map, so it needs sites with two coordinates. It cannot go with "
            f"{option('metric', metric.name)} on {counted(metric.n_columns, 'column')}.",
            parameter=name,
        )
    if crs is None and _axes(data) == ["lat", "lon"]:
        raise InputError(
            f"{option(name)} is in x, y order, but {option('metric', metric.name)} would take the latitude "
            f"for x. Give {option('metric', 'great_circle')}, or put the longitude first.",
            parameter=name,
        )
    shapes = {name: _shape(name, value, crs, data) for name, value in given.items()}
    return InRegion(shapes, on_earth=is_geographic(crs), land_crs=land_crs)


def _axes(data: Dataset) -> list[str | None]:
    return [axis_of(column) for column in data.columns or ()]


def _shape(parameter: str, value: Any, crs: str | None, data: Dataset) -> Any:
    import shapely

    from .._geo.polygons import land, reproject, unite

    own_crs: str | None
    if isinstance(value, str) and value == LAND:
        if crs is None:
            raise InputError(
                f"{option(parameter, LAND)} needs to know where on the earth the points are. Give latitude "
                f"and longitude with {option('metric', 'great_circle')}, or name their system with "
                f"{option('crs')}.",
                parameter=parameter,
            )
        if is_geographic(crs):
            return LAND
        geometries, own_crs = _near(land(), crs), WGS84
    else:
        geometries, declared = _geometries(parameter, value)
        own_crs = _system_of(parameter, geometries, declared, crs, data)
    if crs and is_geographic(own_crs) and (np.abs(shapely.bounds(geometries)[..., 1::2]) > 90).any():
        raise InputError(
            f"{option(parameter)} has latitudes beyond 90. It must be in x, y order: longitude, then "
            f"latitude.",
            parameter=parameter,
        )
    if own_crs and crs and needs_conversion(own_crs, crs):
        shape = reproject(geometries, own_crs, crs)
    else:
        shape = unite(geometries, on_earth=is_geographic(crs))
    if shape is None:
        raise InputError(
            f"{option(parameter)} has coordinates that are no place on the earth in {own_crs}. Is that its "
            f"reference system?",
            parameter=parameter,
        )
    if shape.is_empty:
        raise InputError(
            f"{option(parameter)} has no polygon with any area on the points' map. Points and lines must be "
            f"buffered first.",
            parameter=parameter,
        )
    return shape


def _system_of(
    parameter: str, geometries: Any, declared: str | None, crs: str | None, data: Dataset
) -> str | None:
    """The system that some polygons are in, beside points that are measured in `crs`."""
    import shapely

    in_degrees = not (np.abs(shapely.total_bounds(geometries)) > (360, 90, 360, 90)).any()
    if declared is None:
        if in_degrees and is_projected(crs):
            note(
                f"{option(parameter)} declares no reference system. Its coordinates are too small for that "
                "of the points, and were read as longitude and latitude."
            )
            return WGS84
        return data.source_crs if not in_degrees and is_projected(data.source_crs) else crs
    # GeoJSON declares degrees even when it holds a plane's coordinates.
    is_moot = is_geographic(declared) and (not in_degrees or _axes(data) == ["lon", "lat"])
    if crs is None and not is_moot:
        if not _are_near(geometries, data):
            raise InputError(
                f"{option(parameter)} is in {label_of(declared)}, and the points, which declare no reference "
                f"system, lie far from it. Name theirs with {option('crs')}.",
                parameter=parameter,
            )
        note(
            f"{option(parameter)} is in {label_of(declared)}. The points declare no reference system, and "
            f"were taken for x and y in the same. If they are not, name theirs with {option('crs')}."
        )
    return declared


def _are_near(geometries: Any, data: Dataset) -> bool:
    """Whether the first points lie about where the polygons do, as they would in the same system."""
    import shapely

    points = next(data.coordinates())
    corners = np.reshape(shapely.total_bounds(geometries), (2, 2))
    both = np.concatenate([points, corners])
    size = max(np.ptp(points, axis=0).max() if len(points) else 0, np.ptp(corners, axis=0).max())
    return bool(np.ptp(both, axis=0).max() <= _FARTHEST * size)


def _geometries(parameter: str, value: Any) -> tuple[Any, str | None]:
    import shapely

    if isinstance(value, shapely.Geometry):
        return np.array([value]), None
    if isinstance(value, str | os.PathLike) or hasattr(value, "geometry"):
        return read_geometries(value)
    raise TypeError(
        f'{parameter} must be a path, a GeoDataFrame, a Shapely geometry or "land", not '
        f"{type(value).__name__}."
    )


def _near(shape: Any, crs: str) -> Any:
    """The parts of a shape around where a projected system is used, which keeps a saved result small."""
    import pyproj
    import shapely

    if (used := pyproj.CRS(crs).area_of_use) is None:
        return np.array([shape])
    west, east = used.west - 10, used.east + 10 + 360 * (used.west > used.east)
    around = [
        shapely.box(west + turn, used.south - 10, east + turn, used.north + 10) for turn in (-360, 0, 360)
    ]
    return np.array([shapely.intersection(shape, shapely.union_all(around))])
