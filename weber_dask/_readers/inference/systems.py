"""What a table's coordinates mean: their reference system, and degrees that are not what they seem.

Degrees may stand under other headings, lack their sign, be in radians, be swapped, or be (0, 0) if unknown.
"""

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
from ..remarks import listed, shown
from ..table import ColumnLayout, TableFile, of_columns
from .columns import could_be_degrees, spread
from .vocabulary import SIDES, names_direction, names_far_side, planar_pairs, words

_SHORE = 0.2
"""Degrees. A place this near the outline's land counts as on it."""


def head_of(table: TableFile, layout: ColumnLayout) -> Floats:
    """The first rows' coordinates, roughly."""
    columns = ((table[field.column], field.part) for field in layout.coordinates)
    return np.column_stack([own.values if part is None else own.parts[:, part] for own, part in columns])


def _filled(rows: Floats) -> Floats:
    return rows[np.isfinite(rows).all(axis=1)]


def axis_names(crs: str | None) -> tuple[str, str]:
    return ("latitude", "longitude") if is_geographic(crs) else ("x", "y")


def is_declared(table: TableFile, layout: ColumnLayout) -> bool:
    """Whether the coordinates are those that the file marks as its points."""
    columns = {field.column for field in layout.coordinates}
    return table.declared is not None and columns == set(table.declared.columns)


def own_system(table: TableFile, layout: ColumnLayout) -> str | None:
    """What the file says of the coordinates, in its header or in each cell."""
    if table.declared and table.declared.crs and is_declared(table, layout):
        return table.declared.crs
    field = layout.coordinates[0]
    if not field.geometry or not (srid := first_srid(table[field.column].cells)):
        return None
    return system_of_srid(srid) or table.known_system(f"EPSG:{srid}")


def with_system(table: TableFile, layout: ColumnLayout, options: ReadOptions) -> ColumnLayout:
    """The layout in the file's own system, or else in the one asked for, and in that system's order."""
    own = own_system(table, layout)
    if (crs := own or options.crs) is None or (own and len(layout.coordinates) != 2):
        return layout
    if len(layout.coordinates) != 2:
        raise InputError(
            f"{option('crs')} is for two coordinates, and {table.name} has {listed(layout.names)}. Name the "
            f"two with {option('columns')}.",
            parameter="crs",
        )
    if layout.geographic and not (own or is_geographic(crs)) and could_be_degrees(*head_of(table, layout).T):
        table.remarks.note(
            f"{table.name} holds latitude and longitude, so it is not taken to be in {label_of(crs)}."
        )
        return layout
    return in_system(table, layout, crs, is_easting_first=bool(options.columns))


def in_system(table: TableFile, layout: ColumnLayout, crs: str, *, is_easting_first: bool) -> ColumnLayout:
    """Two coordinates in the order of a system. In some systems surveyors call the northing X.

    Unless the order is known to be right, it is then the one that puts the points where the system is used.
    """
    as_in_gis = in_order_of(layout, crs)
    is_clear = is_geographic(crs) or is_declared(table, layout) or layout.has_parts
    is_clear = is_clear or not planar_pairs(layout.names) or any(map(names_direction, layout.names))
    if is_clear or not calls_north_x(crs):
        return as_in_gis
    if is_easting_first:
        return replace(layout, crs=crs)
    head, (x, y) = _filled(head_of(table, as_in_gis)), as_in_gis.names
    fits, fits_turned = (2 * lie_where_used(own, crs).sum() > len(head) for own in (head, head[:, ::-1]))
    if fits == fits_turned:
        raise InputError(
            f"In {label_of(crs)} surveyors call the northing X, but GIS programs call the easting so. Name "
            f"the columns of {table.name}, the easting first: {option('columns', [y, x])} if {x} runs north, "
            f"or {option('columns', [x, y])} if it runs east. Or head them easting and northing.",
            parameter="columns",
        )
    if fits:
        return as_in_gis
    table.remarks.note(f"In {table.name}, {x} was read as the northing, as {label_of(crs)} defines it.")
    return replace(as_in_gis, coordinates=as_in_gis.coordinates[::-1])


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


def with_origin_judged(table: TableFile, layout: ColumnLayout) -> ColumnLayout:
    """A row at (0, 0) is a failed geocode, unless the first rows show that the origin is among the points."""
    if len(layout.coordinates) != 2 or table.is_array:
        return layout
    head = _filled(head_of(table, layout))
    others = head[head.any(axis=1)]
    if not len(others):
        return replace(layout, origin_is_stray=layout.geographic and len(head) > 100)
    nearest = np.hypot(*others.T).min()
    if layout.geographic:
        # A grid has round degrees, and an example whole ones, or many on the equator and the prime meridian.
        is_grid = not (others % 0.25).any() and 2 * len(np.unique(others)) < others.size
        is_regular = is_grid or not (others % 1).any() or (others == 0).mean() > 0.2
        return replace(layout, origin_is_stray=bool(nearest > 3 and not is_regular))
    radius = np.median(np.hypot(*(others - np.median(others, axis=0)).T))
    is_on_a_map = (layout.crs or planar_pairs(layout.names)) and nearest > max(1e4, 2 * radius)
    is_a_pile = len(head) - len(others) > 1 and (others % 1).any() and nearest > 5 * radius > 0
    return replace(layout, origin_is_stray=bool(len(others) > 2 and (is_on_a_map or is_a_pile)))


def with_hemispheres(table: TableFile, layout: ColumnLayout) -> ColumnLayout:
    """Degrees without a sign may have their hemisphere in the heading, or in the next column."""
    if not layout.geographic or table.declared or layout.has_parts:
        return layout
    fields, note = [], table.remarks.note
    for index, letters in enumerate((LATITUDE, LONGITUDE)):
        field, partner = layout.coordinates[index], layout.coordinates[1 - index]
        name, field = field.column, field._replace(hemisphere=None, is_far_side=False)
        beside = next(iter(table.names[table.names.index(name) + 1 :]), None)
        sides = {text.strip().upper() for text in table[beside].sample} if beside else set()
        # An empty column counts if it had the hemispheres in an earlier file.
        is_known = sides or beside == layout.coordinates[index].hemisphere
        if beside and is_known and sides <= {*letters, *(SIDES[letter].upper() for letter in letters)}:
            field = field._replace(hemisphere=beside)
            note(f"{shown(beside)} gives the hemisphere of {shown(name)}.")
        elif names_far_side(name, partner.column, letters) and not (table[name].values < 0).any():
            field = field._replace(is_far_side=True)
            note(f"{shown(name)} was read as degrees {SIDES[letters[1]]}, as its heading says.")
        fields.append(field)
    return replace(layout, coordinates=tuple(fields))


def refuse_radians(head: Floats, names: Sequence[str], whose: str) -> None:
    """As degrees, radians all lie in the Gulf of Guinea. `head` has some rows of latitude and longitude."""
    if not len(head := _filled(head)) or (np.abs(head) > (np.pi / 2, 2 * np.pi)).any():
        return
    says_so = any({"rad", "radian", "radians"} & set(words(name)) for name in names)
    if says_so or (_are_measured(head, 3) and _are_places((np.degrees(head) + 180) % 360 - 180)):
        raise InputError(
            f"The latitudes and longitudes of {whose} look like radians: as degrees, all the points would "
            "lie at sea, next to (0°, 0°). Multiply them by 180/π. If they are degrees, read them with "
            f"{option('crs', 'EPSG:4326')}.",
            parameter="crs",
        )


def refuse_flat_degrees(table: TableFile, layout: ColumnLayout, *, is_chosen: bool) -> None:
    """Stop if points on a plane may be degrees. GIS programs head those with X and Y, as they do metres.

    `is_chosen` says that the user has named the columns.
    """
    names, orders = list(layout.names), []
    if layout.has_parts or table.is_array:
        return
    if pairs := planar_pairs(names) if len(names) < 4 else []:
        x, y, _ = pairs[0]
        orders = [[x, y] if (np.abs(table[y].values) > 90).any() else [y, x]]
    elif not is_chosen and (len(names) > 2 or any(table[name].is_text for name in table.names[:50])):
        orders = [found, found[::-1]] if (found := degrees_among(table, names)) else []
    for pair in (own for own in orders if _are_places(_filled(head_of(table, of_columns(own))))):
        is_usual = len(names) == 2 and not is_chosen and pairs and pair[0] == pairs[0].second
        order = "" if is_usual else f" and {option('columns', pair)}"
        raise InputError(
            f"{shown(pair[0])} and {shown(pair[1])} of {table.name} may be latitude and longitude, since as "
            f"such the points lie on land. If they are, give {option('metric', 'great_circle')}{order}. To "
            f"measure straight lines across {listed(names, 4)}, give {option('metric', 'l2')}.",
            parameter="metric",
        )


def degrees_among(table: TableFile, chosen: list[str]) -> list[str] | None:
    """The two columns that look like a latitude and a longitude, in a table whose others do not."""
    values = {name: own[~np.isnan(own)] for name in chosen[:200] if len(own := table[name].values)}
    digits = {name: _n_decimals(own) for name, own in values.items()}
    fitting = [name for name, own in values.items() if digits[name] and np.median(np.abs(own)) <= 360]
    if len(fitting) > 2:  # Prices and measurements have fewer decimals than places do.
        fitting = [name for name in fitting if digits[name] >= 4]
    # A list of places has a column that tells its rows apart, unlike the classes beside two features.
    others = (table[name].sample for name in table.names[:50] if name not in chosen)
    if len(fitting) != 2 or (len(chosen) == 2 and not any(2 * len(set(own)) > len(own) for own in others)):
        return None
    fitting.sort(key=lambda name: bool(np.median(np.abs(values[name])) > 90))
    pair = [values[name] for name in fitting]
    # Features are often scaled to lie around the origin, where the globe has only sea.
    extent = max(np.abs(own).max() for own in pair)
    scaled = extent < 3 or (extent < 30 and all(own.min() < 0 < own.max() for own in pair))
    precise = min(digits[name] for name in fitting) >= 2 or all(np.ptp(own) < 5 for own in pair)
    return fitting if precise and not scaled and np.median(np.abs(pair[0])) <= 90 else None


def _n_decimals(values: Floats) -> int:
    """How many decimals the values need, up to 4. The tolerance is that of single precision."""
    return next((n for n in range(4) if np.allclose(values, np.round(values, n), rtol=1e-7, atol=0)), 4)


def _are_measured(values: Floats, n_decimals: int) -> bool:
    """Whether most values need so many decimals, as those of real places do."""
    return bool((np.abs(values - np.round(values, n_decimals - 1)) > 1e-9).mean() > 0.5)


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


def _share_on_land(degrees: Floats) -> float:
    import shapely

    from ..._geo.natural_earth import areas

    points = shapely.points(spread(degrees, 100)[:, ::-1])
    return len(np.unique(shapely.STRtree(points).query(areas("land"), "dwithin", _SHORE)[1])) / len(points)


def are_swapped(sites: Floats, demand: Callable[[], Iterator[Floats]]) -> bool:
    """Whether sites lie far from the demand, and near it with latitude and longitude exchanged."""
    if not len(sites := _filled(sites)) or (np.abs(sites[:, 1]) > 90).any():
        return False
    sample = spread(sites, 100)
    both = _on_the_sphere(np.vstack([sample, sample[:, ::-1]]))
    # The first rows usually clear the sites. Those of sorted demand may not, so then all are read.
    for batches in (islice(demand(), 1), demand()):
        closeness = np.full(len(both), -1.0)
        for points in filter(len, batches):
            closeness = np.maximum(closeness, (both @ _on_the_sphere(spread(points, 2000)).T).max(axis=1))
        as_given, swapped = np.median(np.degrees(np.arccos(closeness.clip(max=1))).reshape(2, -1), axis=1)
        if as_given < max(3, 5 * swapped):
            return False
    return True


def _on_the_sphere(degrees: Floats) -> Floats:
    latitudes, longitudes = np.radians(degrees).T
    across = np.cos(latitudes)
    return np.column_stack([across * np.cos(longitudes), across * np.sin(longitudes), np.sin(latitudes)])
