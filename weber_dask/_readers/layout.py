"""Which columns of a table are the coordinates and the weight, and how the user names them."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from .profile import Column, Kind, Profile, could_be_degrees, mostly_within
from .remarks import InputError, Remarks, listed, shown
from .table import Table
from .vocabulary import axes_in, axis_of, folded, may_be_size, planar_pairs

_PART_NAMES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "x": "x", "y": "y"}


class Field(NamedTuple):
    """One number of each row: a whole column, or a part of the point in it."""

    name: str
    column: str
    part: int | None = None
    geometry: bool = False
    """Whether the parts are those of well-known text or binary."""


@dataclass(frozen=True)
class Layout:
    coordinates: tuple[Field, ...]
    geographic: bool
    """Whether the coordinates are latitude and longitude, in that order."""
    weight: Field | None = None

    @property
    def fields(self) -> tuple[Field, ...]:
        return self.coordinates if self.weight is None else (*self.coordinates, self.weight)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self.coordinates)

    @property
    def columns(self) -> list[str]:
        """The table's columns that are read."""
        return list(dict.fromkeys(field.column for field in self.fields))


def of_columns(names: Sequence[str], geographic: bool) -> Layout:
    return Layout(tuple(Field(name, name) for name in names), geographic)


def find_column(table: Table, name: str) -> str | None:
    """The column of this name, or else the only one that differs from it in case, accents or spacing."""
    if name in table.names:
        return name
    for key in (lambda text: text.strip().casefold(), folded):
        if len(same := [other for other in table.names if key(other) == key(name)]) == 1:
            return same[0]
    return None


def require_column(table: Table, name: str, flag: str) -> str:
    """The column that the user means by a name, or by a number from 1."""
    if (found := find_column(table, name)) is not None:
        return found
    if name.strip().isdecimal():
        if 1 <= int(name) <= len(table.names):
            return table.names[int(name) - 1]
        raise InputError(
            f"{flag} {name}: the columns of {table.name} are numbered from 1 to {len(table.names)}."
        )
    raise InputError(f"{flag}: {missing_column(table, name)}")


def missing_column(table: Table, name: str) -> str:
    keys = {folded(other): other for other in reversed(table.names)}
    near = difflib.get_close_matches(folded(name), keys, 3, 0.6)
    near += [
        key for key in keys if key.startswith(folded(name)) or (axis_of(name) or 0) == axis_of(keys[key])
    ]
    guesses = " or ".join(shown(keys[key]) for key in list(dict.fromkeys(near))[:3])
    question = f" Did you mean {guesses}?" if guesses else ""
    return f"{table.name} has no column {shown(name)}.{question} Its columns are {listed(table.names, 30)}."


def of_names(profile: Profile, names: Sequence[str], degrees: bool, remarks: Remarks) -> Layout:
    """The layout that --columns asks for: in its order, unless the names say latitude and longitude."""
    table, fields = profile.table, list[Field]()
    names = _rejoined(table, names)
    for name in names:
        stem, _, part = name.rpartition(":")
        if part.strip().lower() in _PART_NAMES and find_column(table, name) is None and stem:
            column = profile[require_column(table, stem, "--columns")]
            index = sum(field.column == column.name for field in fields)
            if index > 1:
                raise InputError(f"--columns asks for more than two parts of {shown(column.name)}.")
            fields.append(
                Field(_PART_NAMES[part.strip().lower()], column.name, index, column.kind is Kind.GEOMETRY)
            )
            continue
        column = profile[require_column(table, name, "--columns")]
        if column.kind in (Kind.PAIR, Kind.GEOMETRY, Kind.VECTOR):
            declared = table.declared if table.declared and table.declared.columns == [column.name] else None
            layout = of_points(column, declared.geographic if declared else None, remarks)
            if len(names) == 1:
                return layout
            fields += layout.coordinates
        else:
            fields.append(Field(column.name, column.name))
    if len({field.name for field in fields}) < len(fields):
        raise InputError(f"--columns names a column twice: {listed([field.name for field in fields])}.")
    axes = [axis_of(field.name) for field in fields]
    if axes in (["lat", "lon"], ["lon", "lat"]) and not are_sizes(profile, fields):
        return Layout(tuple(fields[:: 1 if axes[0] == "lat" else -1]), True)
    pairs = planar_pairs([field.name for field in fields])
    if degrees and len(fields) == 2 and pairs and pairs[0].first == fields[0].name:
        remarks.warn(
            f"{shown(fields[0].name)} is read as the latitude, since --columns gives it first. "
            f"If it is the longitude, use --columns {fields[1].name},{fields[0].name}."
        )
    return Layout(tuple(fields), degrees and len(fields) == 2)


def are_sizes(profile: Profile, fields: Sequence[Field]) -> bool:
    """Whether columns such as "Länge" and "Breite" are a length and a width, as they cannot be degrees."""
    if not any(may_be_size(field.name) for field in fields):
        return False
    one, other = (profile[field.column].values for field in fields)
    return not could_be_degrees(one, other) and not could_be_degrees(other, one)


def _rejoined(table: Table, names: Sequence[str]) -> list[str]:
    """Undo the split of --columns at a comma that is part of a name, such as "lat, lon"."""
    result, start = [], 0
    while start < len(names):
        stops = range(min(len(names), start + 4), start + 1, -1)
        joined = ((stop, ",".join(names[start:stop])) for stop in stops)
        with_commas = {other.replace(" ", "").casefold(): other for other in table.names if "," in other}
        found = ((stop, with_commas.get(text.replace(" ", "").casefold())) for stop, text in joined)
        start, name = next(((stop, name) for stop, name in found if name), (start + 1, names[start]))
        result.append(name)
    return result


def of_points(column: Column, geographic: bool | None, remarks: Remarks) -> Layout:
    """The layout of a column that holds a whole point. `geographic` is what the file says of it."""
    name, geometry = column.name, column.kind is Kind.GEOMETRY or geographic is not None

    def layout(names: Sequence[str], order: Sequence[int]) -> Layout:
        fields = (Field(own, name, part, geometry) for own, part in zip(names, order, strict=True))
        return Layout(tuple(fields), names[0] == "latitude")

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
    other_way = f"--columns '{name}:lon,{name}:lat' or --columns '{name}:lat,{name}:lon'"
    planar = f"--columns '{name}:x,{name}:y' reads them as points on a plane"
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
            f"with the longitude first and some with the latitude first. Give their order with {other_way}."
        )
    remarks.note(
        f"{shown(name)} was read as latitude, longitude. For the other order, use --columns "
        f"'{name}:lon,{name}:lat'."
    )
    return layout(degrees, (0, 1))


def cell_order(profile: Profile, layout: Layout) -> tuple[str, ...] | None:
    """For bare pairs in one column, the --columns that reads them in the same way whatever their values."""
    fields = sorted(layout.coordinates, key=lambda field: field.part or 0)
    parts = {"latitude": "lat", "longitude": "lon", "x": "x", "y": "y"}
    if len(fields) != 2 or fields[0].column != fields[1].column or fields[0].name not in parts:
        return None
    column = profile[fields[0].column]
    if column.kind is Kind.GEOMETRY or pa.types.is_struct(column.cells.type):
        return None
    return tuple(f"{field.column}:{parts[field.name]}" for field in fields)
