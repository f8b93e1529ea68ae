"""Finding in one table the columns that were chosen in another."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..._crs import WGS84, convert, is_geographic, is_projected, label_of, needs_conversion
from ..._errors import InputError, option
from ..options import ReadOptions
from ..remarks import listed
from ..table import ColumnLayout, Field, TableFile, of_columns
from .columns import Kind
from .coordinates import choose_layout, of_nodes
from .systems import head_of, in_order_of, in_system, is_declared, own_system, with_hemispheres
from .vocabulary import geographic_pairs, names_coordinates


def match_layout(
    table: TableFile, like: ColumnLayout, first: TableFile, reserved: Collection[str] = ()
) -> ColumnLayout:
    """The layout `like` of `first`, by name. Failing that, by meaning, or by position if either has no names.

    A table in another role need not be like the demand, and its x and y serve for any points on a plane.
    The layout is in the table's own system, and has the target of `like`.
    """
    layout, crs = with_hemispheres(table, _same_columns(table, like, first, reserved)), first.options.crs
    own = own_system(table, layout)
    if like.crs is None:
        if own is not None:
            table.remarks.warn(
                f"{table.name} is in {label_of(own)}, and {first.name} declares no reference system, so the "
                f"two are taken to be in the same. If they are not, give {option('crs')}."
            )
        return replace(layout, crs=None, origin_is_stray=like.origin_is_stray)
    if own is None and not layout.geographic and is_projected(like.crs):
        layout = _confirmed(table, layout, crs or like.crs)
    own, target = own or _assumed_system(table, layout, like, first), like.target or like.crs
    if needs_conversion(own, target) and own != like.crs:
        table.remarks.note(f"{table.name} was converted from {label_of(own)} to {label_of(target)}.")
    layout = in_system(table, layout, own, is_easting_first=_have_same_names(layout, like))
    return replace(layout, target=target, origin_is_stray=like.origin_is_stray)


def _have_same_names(one: ColumnLayout, other: ColumnLayout) -> bool:
    return list(map(str.casefold, one.names)) == list(map(str.casefold, other.names))


def _confirmed(table: TableFile, layout: ColumnLayout, crs: str) -> ColumnLayout:
    """The table's latitude and longitude, if they show that its x and y are in some other system."""
    for pair in geographic_pairs(table.names)[:1]:
        degrees = replace(layout, coordinates=of_columns(pair[:2]).coordinates, crs=WGS84)
        expected = convert(head_of(table, in_order_of(layout, crs)), crs, WGS84)
        given = head_of(table, degrees)
        if np.isfinite(given).all() and not np.isclose(expected, given, rtol=0, atol=0.05).all(axis=1).any():
            table.remarks.note(
                f"{listed(layout.names)} of {table.name} are not in {label_of(crs)}, so its "
                f"{listed(degrees.names)} were read."
            )
            return degrees
    return layout


def _assumed_system(table: TableFile, layout: ColumnLayout, like: ColumnLayout, first: TableFile) -> str:
    """For a table that declares none: the one asked for, or else the first table's, if the values allow."""
    head, crs = np.nan_to_num(np.abs(head_of(table, layout))), first.options.crs
    are_small = 2 * (head <= 360).all(axis=1).sum() > len(head)
    in_degrees = crs if crs and is_geographic(crs) else WGS84
    on_a_plane = next(filter(is_projected, (crs, like.crs)), None)
    if on_a_plane is None or (layout.geographic and are_small):
        return in_degrees
    if are_small and (head <= (180, 90)).all() and not (np.abs(head_of(first, like)) <= 360).any():
        table.remarks.warn(
            f"{listed(layout.names)} of {table.name} were read as longitude and latitude: in "
            f"{label_of(on_a_plane)} they would all lie at its origin."
        )
        return in_degrees
    return on_a_plane


def _same_columns(
    table: TableFile, like: ColumnLayout, first: TableFile, reserved: Collection[str]
) -> ColumnLayout:
    is_demand = table.options.role == "demand"

    def counterpart(field: Field) -> Field | None:
        if not table.named:
            name = table.counterpart(field.column, first) if is_demand or not first.named else None
        elif (name := table.find(field.column)) and field.part is not None and not table.declared:
            # Points under the same name but in another notation may be in another order.
            name = name if (table[name].kind is Kind.GEOMETRY) == field.geometry else None
        return field._replace(column=name) if name else None

    amounts: dict[str, Field] = {}
    for parameter in ("weight", "load"):
        if (field := getattr(like, parameter)) is not None:
            if (found := counterpart(field)) is None:
                message = f"{table.lacks(field.column)} The {parameter} must be in every input."
                raise InputError(message, parameter=parameter)
            amounts[parameter] = found
        elif is_demand and (stored := getattr(table.declared, parameter, None)):
            table.remarks.warn(
                f"The {parameter}s in {table.name} are not used, as {first.name} is read without any. If "
                f"every input has them, add {option(parameter, stored)}."
            )
    fields = [counterpart(field) for field in like.coordinates]
    # Beside a geometry, columns such as x and y may be in any system.
    by_geometry = like.crs and _states_system(table) and (is_declared(first, like) or not like.geographic)
    if like.node_names:
        layout = of_nodes(table, like.node_names, fields[0].column if fields[0] else None)
    elif all(fields) and not by_geometry:
        layout = ColumnLayout(tuple(filter(None, fields)), like.crs)
        if first.named and not table.named:
            table.remarks.note(
                f"{table.name} has no header: its columns were taken in the order of {first.name}."
            )
    else:
        absent = like.coordinates[0 if all(fields) else fields.index(None)].column
        taken = [*reserved, *(field.column for field in amounts.values())]
        layout = _by_meaning(table, like, first, taken, absent)
    return replace(layout, weight=amounts.get("weight"), load=amounts.get("load"))


def _states_system(table: TableFile) -> bool:
    return bool(table.declared and (table.declared.crs or table.declared.geographic))


def _by_meaning(
    table: TableFile, like: ColumnLayout, first: TableFile, reserved: Collection[str], absent: str
) -> ColumnLayout:
    """The table's own choice of coordinates, if they can stand for those of `like`. One is `absent`."""
    is_pair = len(like.coordinates) == 2
    advice = f" If those are on a map, {option('crs')} lets others be converted to them."
    lacking = InputError(
        f"{table.lacks(absent)} It needs the coordinates of {first.name}: {listed(like.names)}."
        + (advice if is_pair and like.crs is None else ""),
        parameter="columns",
    )
    try:
        options = ReadOptions(degrees=like.geographic and not is_projected(first.options.crs))
        own = choose_layout(table, options, reserved)
    except InputError as error:
        raise lacking from error
    if len(own.coordinates) != len(like.coordinates):
        raise lacking
    is_named = names_coordinates(own.names)
    if like.crs and is_pair:  # Then points in any known system can be converted.
        is_other_kind = is_named and not (like.geographic and own.geographic)
        if _states_system(table) or own_system(table, own) or is_other_kind:
            return own
    same_names, both_named = _have_same_names(own, like), table.named and first.named
    is_alike = is_named and own.geographic == like.geographic
    if both_named and not (same_names or (is_alike and (like.geographic or table.options.role != "demand"))):
        raise lacking
    taken = f"In {table.name}, {listed(own.names)} were taken for {listed(like.names)}."
    ours, theirs = _positions(own, table), _positions(like, first)
    if ours and theirs and not (table.named or first.named):
        # Two files without names can share nothing but the order of their columns.
        own = replace(own, coordinates=tuple(own.coordinates[sorted(theirs).index(at)] for at in theirs))
        table.remarks.note(
            f"{table.name} has no header: its coordinates were taken in the order of {first.name}."
        )
    elif not both_named and (ours != sorted(ours) or theirs != sorted(theirs)):
        table.remarks.warn(
            f"{taken} One file has no header, and the other has its coordinates in another order than this. "
            "If that swaps them, name the columns in both."
        )
    elif not same_names:
        table.remarks.note(taken)
    return replace(own, crs=like.crs)


def _positions(layout: ColumnLayout, table: TableFile) -> list[int]:
    """Where the coordinates stand in the table. Empty unless each is a column of its own."""
    return [] if layout.has_parts else [table.names.index(field.column) for field in layout.coordinates]
