"""Finding in one table the columns that were chosen in another."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..._crs import WGS84, convert, is_geographic, is_projected, label_of, needs_conversion
from ..._errors import InputError, option
from ..options import ReadOptions
from ..remarks import Remarks, listed
from ..table import ColumnLayout, Field, TableFile, of_columns
from .columns import Kind, Profile, find_column, missing_column
from .coordinates import choose_layout
from .systems import (
    easting_first,
    has_doubtful_axes,
    head_of,
    in_order_of,
    is_declared,
    own_system,
    with_hemispheres,
)
from .vocabulary import geographic_pairs, names_coordinates


def match_layout(
    profile: Profile,
    like: ColumnLayout,
    first: TableFile,
    remarks: Remarks,
    *,
    loose: bool = False,
    reserved: Collection[str] = (),
    crs: str | None = None,
) -> ColumnLayout:
    """The layout of `first`, by name. Failing that, by meaning, or by position if either has no names.

    If `loose`, as for sites, the two tables need not be alike, and x and y serve for any points on a plane.
    The layout is in the table's own system, for which `crs` is the default, and has the target of `like`.
    """
    layout = _same_columns(profile, like, first, remarks, loose, reserved, crs)
    layout = with_hemispheres(profile, layout, remarks)
    name, own = profile.table.name, own_system(profile, layout, remarks)
    if like.crs is None:
        if own is not None:
            remarks.warn(
                f"{name} is in {label_of(own)}, and {first.name} declares no reference system, so the two "
                f"are taken to be in the same. If they are not, give {option('crs')}."
            )
        return replace(layout, crs=None)
    if own is None and not layout.geographic and is_projected(like.crs):
        layout = _confirmed(profile, layout, crs or like.crs, remarks)
    if own is None:
        own = _assumed_system(profile, layout, like, Profile(first), crs, remarks)
    target = like.target or like.crs
    if needs_conversion(own, target) and own != like.crs:
        remarks.note(f"{name} was converted from {label_of(own)} to {label_of(target)}.")
    if not has_doubtful_axes(profile.table, layout, own):
        layout = in_order_of(layout, own)
    elif [name.casefold() for name in layout.names] != [name.casefold() for name in like.names]:
        layout = easting_first(profile, layout, own, remarks)
    return replace(layout, crs=own, target=target)


def _confirmed(profile: Profile, layout: ColumnLayout, crs: str, remarks: Remarks) -> ColumnLayout:
    """The table's latitude and longitude, if they show that its x and y are in some other system."""
    for pair in geographic_pairs(profile.table.names)[:1]:
        degrees = replace(layout, coordinates=of_columns(pair[:2]).coordinates, crs=WGS84)
        expected = convert(head_of(profile, in_order_of(layout, crs)), crs, WGS84)
        given = head_of(profile, degrees)
        if np.isfinite(given).all() and not np.isclose(expected, given, rtol=0, atol=0.05).all(axis=1).any():
            remarks.note(
                f"{listed(layout.names)} of {profile.table.name} are not in {label_of(crs)}, so its "
                f"{listed(degrees.names)} were read."
            )
            return degrees
    return layout


def _assumed_system(
    profile: Profile,
    layout: ColumnLayout,
    like: ColumnLayout,
    first: Profile,
    crs: str | None,
    remarks: Remarks,
) -> str:
    """For a table that declares none: the one asked for, or else the first table's, if the values allow."""
    head = np.nan_to_num(np.abs(head_of(profile, layout)))
    are_small = 2 * (head <= 360).all(axis=1).sum() > len(head)
    in_degrees = crs if crs and is_geographic(crs) else WGS84
    on_a_plane = next(filter(is_projected, (crs, like.crs)), None)
    if on_a_plane is None or (layout.geographic and are_small):
        return in_degrees
    if are_small and (head <= (180, 90)).all() and not (np.abs(head_of(first, like)) <= 360).any():
        remarks.warn(
            f"{listed(layout.names)} of {profile.table.name} were read as longitude and latitude: in "
            f"{label_of(on_a_plane)} they would all lie at its origin."
        )
        return in_degrees
    return on_a_plane


def _same_columns(
    profile: Profile,
    like: ColumnLayout,
    first: TableFile,
    remarks: Remarks,
    loose: bool,
    reserved: Collection[str],
    crs: str | None,
) -> ColumnLayout:
    table = profile.table
    by_position = not table.named and len(table.names) == len(first.names) and not (loose and first.named)

    def counterpart(field: Field) -> Field | None:
        if by_position:
            return field._replace(column=table.names[first.names.index(field.column)])
        if not table.named or (name := find_column(table, field.column)) is None:
            return None
        # Points under the same name but in another notation may be in another order.
        alike = (
            field.part is None or table.declared or (profile[name].kind is Kind.GEOMETRY) == field.geometry
        )
        return field._replace(column=name) if alike else None

    amounts: dict[str, Field] = {}
    for parameter in ("weight", "load"):
        if (field := getattr(like, parameter)) is not None:
            if (found := counterpart(field)) is None:
                message = f"{missing_column(table, field.column)} The {parameter} must be in every input."
                raise InputError(message, parameter=parameter)
            amounts[parameter] = found
        elif not loose and (stored := getattr(table.declared, parameter, None)):
            remarks.warn(
                f"The {parameter}s in {table.name} are not used, as {first.name} is read without any. If "
                f"every input has them, add {option(parameter, stored)}."
            )
    weight, load = amounts.get("weight"), amounts.get("load")
    fields = [counterpart(field) for field in like.coordinates]
    # Beside a geometry, columns such as x and y may be in any system.
    has_system = like.crs and table.declared and (table.declared.crs or table.declared.geographic)
    by_geometry = has_system and (is_declared(first, like) or not like.geographic)
    if all(fields) and not by_geometry:
        if by_position and first.named:
            remarks.note(f"{table.name} has no header: its columns were taken in the order of {first.name}.")
        return ColumnLayout(tuple(filter(None, fields)), like.crs, weight, load)

    absent = like.coordinates[0 if all(fields) else fields.index(None)].column
    no_system = like.crs is None and len(fields) == 2
    advice = f" If those are on a map, {option('crs')} lets others be converted to them." * no_system
    lacking = InputError(
        f"{missing_column(table, absent)} It needs the coordinates of {first.name}: "
        f"{listed(like.names)}.{advice}",
        parameter="columns",
    )
    taken_columns = [*reserved, *(field.column for field in amounts.values())]
    try:
        options = ReadOptions(degrees=like.geographic and not is_projected(crs))
        own = choose_layout(profile, options, remarks, taken_columns)
    except InputError as error:
        raise lacking from error
    if len(own.coordinates) != len(like.coordinates):
        raise lacking
    if like.crs and len(fields) == 2:
        if has_system or own_system(profile, own, remarks):
            return replace(own, weight=weight, load=load)
        if names_coordinates(own.names) and not (like.geographic and own.geographic):
            return replace(own, weight=weight, load=load)
    same_names = [name.casefold() for name in own.names] == [name.casefold() for name in like.names]
    by_meaning = (
        (like.geographic or loose) and own.geographic == like.geographic and names_coordinates(own.names)
    )
    if not (same_names or by_meaning or not table.named or not first.named):
        raise lacking
    taken = f"In {table.name}, {listed(own.names)} were taken for {listed(like.names)}."
    if not (table.named or first.named) and (places := _places(like, first)) and _places(own, table):
        # Two files without names can share nothing but the order of their columns.
        ranks = (sorted(places).index(place) for place in places)
        own = replace(own, coordinates=tuple(own.coordinates[rank] for rank in ranks))
        remarks.note(f"{table.name} has no header: its coordinates were taken in the order of {first.name}.")
    elif not (table.named and first.named) and (_is_turned(like, first) or _is_turned(own, table)):
        remarks.warn(
            f"{taken} One file has no header, and the other has its coordinates in another order than this. "
            "If that swaps them, name the columns in both."
        )
    elif not same_names:
        remarks.note(taken)
    return replace(own, crs=like.crs, weight=weight, load=load)


def counterpart_of(column: str, first: TableFile, table: TableFile) -> str | None:
    """What a column of `first` is called in another input: by its name, or without names by its position."""
    if table.named:
        return find_column(table, column)
    return table.names[first.names.index(column)] if len(table.names) == len(first.names) else None


def _places(layout: ColumnLayout, table: TableFile) -> list[int]:
    """Where the coordinates stand in the table. Empty unless each is a column of its own."""
    if any(field.part is not None for field in layout.coordinates):
        return []
    return [table.names.index(field.column) for field in layout.coordinates]


def _is_turned(layout: ColumnLayout, table: TableFile) -> bool:
    places = _places(layout, table)
    return places != sorted(places)
