"""Finding in one table the columns that were chosen in another."""

from collections.abc import Collection
from dataclasses import replace

from ..._errors import InputError, option
from ..layout import ColumnLayout, Field
from ..options import ReadOptions
from ..remarks import Remarks, listed
from ..table import TableFile
from .coordinates import choose_layout
from .named_columns import find_column, missing_column
from .profile import Kind, Profile
from .vocabulary import names_coordinates


def match_layout(
    profile: Profile,
    like: ColumnLayout,
    first: TableFile,
    remarks: Remarks,
    *,
    loose: bool = False,
    reserved: Collection[str] = (),
) -> ColumnLayout:
    """The layout of `first`, by name. Failing that, by meaning, or by position if either has no names.

    If `loose`, as for sites, the two tables need not be alike, and x and y serve for any points on a plane.
    """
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
    if all(fields):
        if by_position and first.named:
            remarks.note(f"{table.name} has no header: its columns were taken in the order of {first.name}.")
        return ColumnLayout(tuple(filter(None, fields)), like.crs, weight, load)

    lacking = InputError(
        f"{missing_column(table, like.coordinates[fields.index(None)].column)} "
        f"It needs the coordinates of {first.name}: {listed(like.names)}.",
        parameter="columns",
    )
    taken_columns = [*reserved, *(field.column for field in amounts.values())]
    try:
        own = choose_layout(profile, ReadOptions(degrees=like.geographic), remarks, taken_columns)
    except InputError as error:
        raise lacking from error
    if len(own.coordinates) != len(like.coordinates):
        raise lacking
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
