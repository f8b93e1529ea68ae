"""Which reference system a table's chosen columns are in."""

from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._crs import calls_north_x, is_geographic, label_of, lie_where_used, system_of_srid
from ..._errors import InputError, option
from ..layout import ColumnLayout
from ..options import ReadOptions
from ..point_cells import first_srid
from ..remarks import Remarks, listed
from ..table import TableFile, declared_system
from .profile import Profile, could_be_degrees
from .vocabulary import planar_pairs, words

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
