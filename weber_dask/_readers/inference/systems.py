"""Which reference system a table's chosen columns are in."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ..._arrays import Floats
from ..._crs import calls_north_x, is_geographic, label_of, lie_where_used, system_of_srid
from ..._errors import InputError, option
from ..numbers import LATITUDE, LONGITUDE
from ..options import ReadOptions
from ..point_cells import first_srid
from ..remarks import Remarks, listed, shown
from ..table import ColumnLayout, TableFile, declared_system, of_columns
from .advice import degrees_among
from .columns import Kind, Profile, could_be_degrees
from .vocabulary import names_far_side, planar_pairs, words

_DIRECTIONS = {
    "easting",
    "eastings",
    "east",
    "rechtswert",
    "ostwert",
    "northing",
    "northings",
    "north",
    "hochwert",
    "nordwert",
}


def is_declared(table: TableFile, layout: ColumnLayout) -> bool:
    """Whether the coordinates are those that the file marks as its points."""
    columns = {field.column for field in layout.coordinates}
    return table.declared is not None and columns == set(table.declared.columns)


def own_system(profile: Profile, layout: ColumnLayout, remarks: Remarks) -> str | None:
    """What the file says of the coordinates, in its header or in each cell."""
    table, field = profile.table, layout.coordinates[0]
    if table.declared and table.declared.crs and is_declared(table, layout):
        return table.declared.crs
    if not field.geometry or not (srid := first_srid(profile[field.column].cells)):
        return None
    return system_of_srid(srid) or declared_system(f"EPSG:{srid}", table.name, remarks)


def with_system(
    profile: Profile, layout: ColumnLayout, options: ReadOptions, remarks: Remarks
) -> ColumnLayout:
    """The layout in the file's own system, or else in the one asked for, and in that system's order."""
    own, name = own_system(profile, layout, remarks), profile.table.name
    if (crs := own or options.crs) is None:
        return layout
    if len(layout.coordinates) != 2:
        if own:
            return layout
        raise InputError(
            f"{option('crs')} is for two coordinates, and {name} has {listed(layout.names)}. Name the two "
            f"with {option('columns')}.",
            parameter="crs",
        )
    if (
        not own
        and layout.geographic
        and not is_geographic(crs)
        and could_be_degrees(*head_of(profile, layout).T)
    ):
        remarks.note(f"{name} holds latitude and longitude, so it is not taken to be in {label_of(crs)}.")
        return layout
    if has_doubtful_axes(profile.table, layout, crs):
        return replace(layout, crs=crs) if options.columns else easting_first(profile, layout, crs, remarks)
    return in_order_of(layout, crs)


def has_doubtful_axes(table: TableFile, layout: ColumnLayout, crs: str) -> bool:
    """Whether columns are called X and Y, in a system whose surveyors call the northing X."""
    if is_geographic(crs) or is_declared(table, layout) or layout.coordinates[0].part is not None:
        return False
    sides = [bool(_DIRECTIONS.intersection(words(name))) for name in layout.names]
    return bool(planar_pairs(layout.names)) and not any(sides) and calls_north_x(crs)


def easting_first(profile: Profile, layout: ColumnLayout, crs: str, remarks: Remarks) -> ColumnLayout:
    """X and Y in the one order that puts the points where the system is used."""
    as_in_gis = in_order_of(layout, crs)
    as_surveyed = replace(as_in_gis, coordinates=as_in_gis.coordinates[::-1])
    head = head_of(profile, as_in_gis)
    head = head[np.isfinite(head).all(axis=1)]
    fits = [2 * np.count_nonzero(lie_where_used(own, crs)) > len(head) for own in (head, head[:, ::-1])]
    (x, y), name = as_in_gis.names, profile.table.name
    if fits[0] == fits[1]:
        raise InputError(
            f"In {label_of(crs)} surveyors call the northing X, but GIS programs call the easting so. Name "
            f"the columns of {name}, the easting first: {option('columns', [y, x])} if {x} runs north, or "
            f"{option('columns', [x, y])} if it runs east. Or head them easting and northing.",
            parameter="columns",
        )
    if fits[1]:
        remarks.note(f"In {name}, {x} was read as the northing, as {label_of(crs)} defines it.")
    return as_surveyed if fits[1] else as_in_gis


def in_order_of(layout: ColumnLayout, crs: str) -> ColumnLayout:
    """The same two columns, taken to be in another system. Bare numbers are already in its order."""
    first, second = layout.coordinates
    pairs = planar_pairs(layout.names)
    if not layout.geographic and not pairs:
        return replace(layout, crs=crs)
    north_first = layout.geographic or pairs[0].first == second.name
    fields = (first, second) if north_first == is_geographic(crs) else (second, first)
    if layout.geographic != is_geographic(crs) and (first.part is not None or layout.geographic):
        names = axis_names(crs)
        fields = fields[0]._replace(name=names[0]), fields[1]._replace(name=names[1])
    return replace(layout, coordinates=fields, crs=crs)


def axis_names(crs: str | None) -> tuple[str, str]:
    return ("latitude", "longitude") if is_geographic(crs) else ("x", "y")


def head_of(profile: Profile, layout: ColumnLayout) -> Floats:
    """The first rows' coordinates, roughly."""
    return np.column_stack(
        [
            profile[field.column].values if field.part is None else profile[field.column].parts[:, field.part]
            for field in layout.coordinates
        ]
    )


# JOINED Degrees that are not what they seem: under other headings, unsigned, in radians, swapped,
# JOINED or at (0, 0).
_SIDES = {"N": "north", "S": "south", "E": "east", "W": "west"}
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
        # A grid has round degrees, and an example whole ones, or many on the equator and the prime meridian.
        is_grid = not (others % 0.25).any() and 2 * len(np.unique(others)) < others.size
        is_regular = is_grid or not (others % 1).any() or (others == 0).mean() > 0.2
        return replace(layout, origin_is_stray=bool(nearest > 3 and not is_regular))
    spread = np.median(np.hypot(*(others - np.median(others, axis=0)).T))
    is_projected = (layout.crs is not None or bool(planar_pairs(layout.names))) and nearest > max(
        1e4, 2 * spread
    )
    is_a_pile = len(head) - len(others) > 1 and (others % 1).any() and nearest > 5 * spread > 0
    return replace(layout, origin_is_stray=bool(len(others) > 2 and (is_projected or is_a_pile)))


def with_hemispheres(profile: Profile, layout: ColumnLayout, remarks: Remarks) -> ColumnLayout:
    """Degrees without a sign may have their hemisphere in the heading, or in the next column."""
    table, fields = profile.table, []
    if not layout.geographic or table.declared or any(field.part is not None for field in layout.coordinates):
        return layout
    for field, partner, letters in zip(
        layout.coordinates, layout.coordinates[::-1], (LATITUDE, LONGITUDE), strict=True
    ):
        beside = next(iter(table.names[table.names.index(field.column) + 1 :]), None)
        sides = {text.strip().upper() for text in profile[beside].sample} if beside else set()
        has_letters = bool(sides) and sides <= {
            *letters[:2],
            *(_SIDES[letter].upper() for letter in letters[:2]),
        }
        is_far_side = (
            names_far_side(field.column, partner.column, letters)
            and not (profile[field.column].values < 0).any()
        )
        if has_letters or (beside and beside == field.hemisphere and not sides):
            field = field._replace(hemisphere=beside, is_far_side=False)
        else:
            field = field._replace(hemisphere=None, is_far_side=is_far_side)
        if field.hemisphere:
            remarks.note(f"{shown(field.hemisphere)} gives the hemisphere of {shown(field.column)}.")
        elif field.is_far_side:
            remarks.note(
                f"{shown(field.column)} was read as degrees {_SIDES[letters[1]]}, as its heading says."
            )
        fields.append(field)
    return replace(layout, coordinates=tuple(fields))


def refuse_radians(head: Floats, names: Sequence[str], whose: str) -> None:
    """As degrees, radians all lie in the Gulf of Guinea. `head` has some rows of latitude and longitude."""
    head = head[np.isfinite(head).all(axis=1)]
    if not len(head) or (np.abs(head) > (np.pi / 2, 2 * np.pi)).any():
        return
    says_so = any({"rad", "radian", "radians"} & set(words(name)) for name in names)
    if says_so or (_are_measured(head, 3) and _are_places((np.degrees(head) + 180) % 360 - 180)):
        raise InputError(
            f"The latitudes and longitudes of {whose} look like radians: as degrees, all the points would "
            "lie at sea, next to (0°, 0°). Multiply them by 180/π. If they are degrees, read them with "
            f"{option('crs', 'EPSG:4326')}.",
            parameter="crs",
        )


def refuse_flat_degrees(profile: Profile, layout: ColumnLayout, *, is_chosen: bool) -> None:
    """Stop if points on a plane may be degrees. GIS programs head those with X and Y, as they do metres.

    `is_chosen` says that the user has named the columns.
    """
    table, names = profile.table, list(layout.names)
    if any(field.part is not None for field in layout.coordinates) or table.assignments == "none":
        return
    pairs = planar_pairs(names) if len(names) < 4 else []
    if pairs:
        y, x = pairs[0].second, pairs[0].first
        orders = [[x, y] if (np.abs(profile[y].values) > 90).any() else [y, x]]
    elif (
        not is_chosen and (len(names) > 2 or _has_texts(profile)) and (found := degrees_among(profile, names))
    ):
        orders = [found, found[::-1]]
    else:
        return
    for pair in (own for own in orders if _are_places(_filled_head(profile, of_columns(own)))):
        is_usual = len(names) == 2 and not is_chosen and pairs and pair[0] == pairs[0].second
        order = "" if is_usual else f" and {option('columns', pair)}"
        raise InputError(
            f"{shown(pair[0])} and {shown(pair[1])} of {table.name} may be latitude and longitude, since as "
            f"such the points lie on land. If they are, give {option('metric', 'great_circle')}{order}. To "
            f"measure straight lines across {listed(names, 4)}, give {option('metric', 'l2')}.",
            parameter="metric",
        )


def _are_places(degrees: Floats) -> bool:
    """Whether rows of latitude and longitude lie on land, and by no chance."""
    degrees = degrees[degrees.any(axis=1)]
    if len(degrees) < 2 or (np.abs(degrees) > (80, 180)).any() or not _are_measured(degrees, 2):
        return False
    # Made-up points begin at the origin or surround it, and so fall mostly in Africa by chance.
    lowest, margin = degrees.min(axis=0), 0.25 * np.ptp(degrees, axis=0)
    if ((lowest < margin) & (degrees.max(axis=0) > -margin)).all():
        return bool(len(degrees) >= 50 and (lowest < -margin).any() and _share_on_land(degrees) >= 0.95)
    return _share_on_land(degrees) >= 0.9


def _has_texts(profile: Profile) -> bool:
    return any(profile[name].kind is Kind.TEXT for name in profile.table.names[:50])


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
