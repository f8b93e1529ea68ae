"""What the values say where headings mislead: degrees under x and y, radians, swapped axes, (0, 0)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError, option
from ..layout import ColumnLayout
from ..remarks import listed
from .profile import Profile
from .systems import head_of
from .vocabulary import planar_pairs, words

_SHORE = 0.2
"""Degrees. A place this near the outline's land counts as on it."""


def with_origin_judged(profile: Profile, layout: ColumnLayout) -> ColumnLayout:
    """A row at (0, 0) is a failed geocode, unless the first rows show that the origin is among the points."""
    if len(layout.coordinates) != 2 or profile.table.assignments == "none":
        return layout
    head = _filled_head(profile, layout)
    others = head[head.any(axis=1)]
    if not len(others):
        return replace(layout, origin_is_stray=layout.geographic and len(head) > 100)
    nearest = np.hypot(*others.T).min()
    if layout.geographic:
        # A grid, or an example, has whole degrees or other points on the equator and the prime meridian.
        is_regular = not (others % 1).any() or np.count_nonzero(others == 0) > len(head) - len(others)
        return replace(layout, origin_is_stray=bool(nearest > 3 and not is_regular))
    spread = np.median(np.hypot(*(others - np.median(others, axis=0)).T))
    is_projected = (layout.crs is not None or bool(planar_pairs(layout.names))) and nearest > max(
        1e4, 2 * spread
    )
    is_a_pile = len(head) - len(others) > 1 and (others % 1).any() and nearest > 5 * spread > 0
    return replace(layout, origin_is_stray=bool(len(others) > 2 and (is_projected or is_a_pile)))


def refuse_radians(profile: Profile, layout: ColumnLayout) -> None:
    """As degrees, radians all lie in the Gulf of Guinea, where nobody lives."""
    head = _filled_head(profile, layout)
    if not len(head) or (np.abs(head) > (np.pi / 2, 2 * np.pi)).any():
        return
    says_so = all({"rad", "radian", "radians"} & set(words(name)) for name in layout.names)
    if says_so or (_are_measured(head, 4) and _share_on_land(np.degrees(head)) >= 0.8):
        raise InputError(
            f"{listed(layout.names)} of {profile.table.name} look like radians: as degrees, all the points "
            "would lie at sea, next to (0°, 0°). Multiply them by 180/π. If they are degrees, give "
            f"{option('crs', 'EPSG:4326')}.",
            parameter="crs",
        )


def refuse_flat_degrees(profile: Profile, layout: ColumnLayout) -> None:
    """GIS programs head a longitude and a latitude with X and Y, as they do metres."""
    if len(layout.coordinates) != 2 or not (pairs := planar_pairs(layout.names)):
        return
    x, y = pairs[0].first, pairs[0].second
    head = _filled_head(profile, layout)[:, [layout.names.index(y), layout.names.index(x)]]
    head = head[head.any(axis=1)]
    if (np.abs(head[:, 0]) > 90).any():
        head, x, y = head[:, ::-1], y, x
    if (
        len(head) > 1
        and (np.abs(head) <= (90, 180)).all()
        and _are_measured(head, 2)
        and _share_on_land(head) >= 0.9
    ):
        order = "" if x == pairs[0].first else f" {option('columns', [y, x])}"
        raise InputError(
            f"{listed([x, y])} of {profile.table.name} may be longitude and latitude, since as such the "
            f"points lie on land. If they are, give {option('metric', 'great_circle')}{order}. If they lie "
            f"on a plane, give {option('metric', 'l2')}.",
            parameter="metric",
        )


def are_swapped(sites: Floats, demand: Callable[[], Iterator[Floats]]) -> bool:
    """Whether sites lie far from the demand, and near it with latitude and longitude exchanged."""
    sites = sites[np.isfinite(sites).all(axis=1)]
    if not len(sites) or (np.abs(sites[:, 1]) > 90).any():
        return False
    sample = sites[:: -(-len(sites) // 100)]
    both = _on_the_sphere(np.vstack([sample, sample[:, ::-1]]))
    # The first rows usually clear the sites. Those of sorted demand may not, so then all are read.
    for batches in (islice(demand(), 1), demand()):
        closeness = np.full(len(both), -1.0)
        for points in filter(len, batches):
            closeness = np.maximum(
                closeness, (both @ _on_the_sphere(points[:: -(-len(points) // 2000)]).T).max(axis=1)
            )
        as_given, swapped = np.median(np.degrees(np.arccos(closeness.clip(max=1))).reshape(2, -1), axis=1)
        if as_given < max(3, 5 * swapped):
            return False
    return True


def _on_the_sphere(degrees: Floats) -> Floats:
    latitudes, longitudes = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitudes) * np.cos(longitudes), np.cos(latitudes) * np.sin(longitudes), np.sin(latitudes)]
    )


def _filled_head(profile: Profile, layout: ColumnLayout) -> Floats:
    head = head_of(profile, layout)
    return head[np.isfinite(head).all(axis=1)]


def _are_measured(values: Floats, n_decimals: int) -> bool:
    """Whether most values need so many decimals, as those of real places do."""
    return bool((np.abs(values - np.round(values, n_decimals - 1)) > 1e-9).mean() > 0.5)


def _share_on_land(degrees: Floats) -> float:
    """Of some rows of latitude and longitude."""
    import shapely

    from ..._geo.natural_earth import areas

    latitudes, longitudes = degrees[:: -(-len(degrees) // 100)].T
    points = shapely.points((longitudes + 180) % 360 - 180, latitudes)
    near = shapely.STRtree(points).query(areas("land"), "dwithin", _SHORE)[1]
    return len(np.unique(near)) / len(points)
