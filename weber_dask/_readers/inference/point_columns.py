"""The order and meaning of the numbers in a column whose cells each hold a whole point."""

from collections.abc import Sequence

import pyarrow as pa

from ..._crs import WGS84
from ..._errors import InputError, option
from ..layout import ColumnLayout, Field
from ..remarks import Remarks, shown
from .profile import ColumnProfile, Kind, Profile, could_be_degrees, mostly_within
from .vocabulary import axes_in


def of_points(column: ColumnProfile, geographic: bool | None, remarks: Remarks) -> ColumnLayout:
    """The layout of a column that holds a whole point. `geographic` is what the file says of it."""
    name, geometry = column.name, column.kind is Kind.GEOMETRY or geographic is not None

    def layout(names: Sequence[str], order: Sequence[int]) -> ColumnLayout:
        fields = (Field(own, name, part, geometry) for own, part in zip(names, order, strict=True))
        return ColumnLayout(tuple(fields), WGS84 if names[0] == "latitude" else None)

    degrees = ("latitude", "longitude")
    if column.n_parts != 2 and geographic is None:
        return layout([f"{name}_{part + 1}" for part in range(column.n_parts)], range(column.n_parts))
    if geographic is not None:
        return layout(degrees, (1, 0)) if geographic else layout("xy", (0, 1))
    record = [field.name for field in column.cells.type] if pa.types.is_struct(column.cells.type) else []
    said = axes_in(" ".join(record) or name)
    if len(said) == 2 and not geometry:
        return layout(degrees, (0, 1) if said[0] == "lat" else (1, 0))
    first, second = column.parts.T
    whole = not (column.parts % 1 > 0).any() and not geometry
    if record or whole or not (could_be_degrees(first, second) or could_be_degrees(second, first)):
        remarks.note(f"The points in {shown(name)} were read as x and y on a plane, not as degrees.")
        return layout(record or "xy", (0, 1))
    lon_lat, lat_lon, x_y = (
        option("columns", [f"{name}:{part}" for part in parts])
        for parts in (("lon", "lat"), ("lat", "lon"), "xy")
    )
    planar = f"{x_y} reads them as points on a plane"
    if geometry:
        remarks.note(f"The points in {shown(name)} were read as (longitude latitude); {planar}.")
        return layout(degrees, (1, 0))
    if not mostly_within(first, 90):
        remarks.note(
            f"{shown(name)} was read as longitude, latitude, as its first numbers pass 90; {planar}."
        )
        return layout(degrees, (1, 0))
    bracketed = column.kind is Kind.VECTOR or column.sample[0].lstrip().startswith("[")
    if bracketed and mostly_within(second, 90):
        raise InputError(
            f"The column {shown(name)} holds pairs such as {column.sample[0]}, which some programs write "
            f"with the longitude first and some with the latitude first. Give their order with "
            f"{lon_lat} or {lat_lon}.",
            parameter="columns",
        )
    remarks.note(f"{shown(name)} was read as latitude, longitude. For the other order, use {lon_lat}.")
    return layout(degrees, (0, 1))


def cell_order(profile: Profile, layout: ColumnLayout) -> tuple[str, ...] | None:
    """For bare pairs in one column, the `columns` that read them in the same way whatever their values."""
    fields = sorted(layout.coordinates, key=lambda field: field.part or 0)
    parts = {"latitude": "lat", "longitude": "lon", "x": "x", "y": "y"}
    if len(fields) != 2 or fields[0].column != fields[1].column or fields[0].name not in parts:
        return None
    column = profile[fields[0].column]
    if column.kind is Kind.GEOMETRY or pa.types.is_struct(column.cells.type):
        return None
    return tuple(f"{field.column}:{parts[field.name]}" for field in fields)
