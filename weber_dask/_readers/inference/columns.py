"""What the first rows of a table show of each column."""

import difflib
import re
from collections.abc import Sequence
from enum import Enum
from functools import cached_property

import numpy as np
import pyarrow as pa

from ..._arrays import Floats
from ..._crs import WGS84
from ..._engine.checks import LARGEST
from ..._errors import InputError, option
from ..arrow_arrays import (
    as_text,
    from_numpy,
    is_binary_type,
    is_number_type,
    is_text_type,
    matches,
    to_floats,
)
from ..numbers import LATITUDE, LONGITUDE, is_empty, is_number, read_numbers
from ..point_cells import is_geometry, is_pair, is_vector_type, read_binary, split
from ..remarks import Remarks, listed, shown
from ..table import ColumnLayout, Field, TableFile
from .vocabulary import axes_in, axis_of, folded, may_be_size, names_id, names_label, planar_pairs

_SAMPLE, _SAMPLE_CELLS = 200, 200_000


class Kind(Enum):
    EMPTY = "empty"
    TEXT = "text"
    NUMBER = "numbers"
    PAIR = "pairs of numbers"
    GEOMETRY = "geometries"
    VECTOR = "lists of numbers"


class ColumnProfile:
    """One column of a table's head. It is of the kind of most of its cells: the others are faults in it."""

    def __init__(self, cells: pa.Array, name: str, sample_size: int) -> None:
        self.cells, self.name, self._sample_size = cells, name, sample_size

    @cached_property
    def sample(self) -> list[str]:
        """Cells that are not empty, from all over the head."""
        texts = as_text(self.cells.slice(0, 50_000 if is_text_type(self.cells.type) else 2000))
        rows = (
            np.flatnonzero(matches(texts, r"\S")) if len(texts) > self._sample_size else np.arange(len(texts))
        )
        rows = rows[:: -(-len(rows) // self._sample_size) or 1]
        return [text[:500] for text in texts.take(from_numpy(rows)).to_pylist() if not is_empty(text)]

    @cached_property
    def kind(self) -> Kind:
        kind = self.cells.type
        if is_number_type(kind):
            return Kind.EMPTY if np.isnan(to_floats(self.cells)).all() else Kind.NUMBER
        if self.cells.null_count == len(self.cells):
            return Kind.EMPTY
        if is_vector_type(kind):
            return Kind.VECTOR
        if is_binary_type(kind):
            return (
                Kind.TEXT
                if read_binary(self.cells.drop_null().slice(0, 50)).bad.mean() > 0.5
                else Kind.GEOMETRY
            )
        if not is_text_type(kind):
            return Kind.TEXT
        tests = (
            (Kind.GEOMETRY, is_geometry),
            (Kind.NUMBER, is_number),
            (Kind.PAIR, is_pair),
        )
        found = (kind for kind, test in tests if 2 * sum(map(test, self.sample)) >= len(self.sample))
        return next(found, Kind.TEXT) if self.sample else Kind.EMPTY

    @cached_property
    def values(self) -> Floats:
        """The first cells as numbers, roughly: the decimal mark is not settled yet."""
        return _rough(self.cells.slice(0, 1000))

    @cached_property
    def n_parts(self) -> int:
        if self.kind is not Kind.VECTOR:
            return 2
        if pa.types.is_struct(self.cells.type):
            return int(self.cells.type.num_fields)
        return max(len(cell or ()) for cell in self.cells.drop_null().slice(0, 10).to_pylist())

    @cached_property
    def parts(self) -> Floats:
        """The first two parts of the first cells, roughly. Shape (n, 2)."""
        parts, _ = split(self.cells.slice(0, 1000), 2, geometry=self.kind is Kind.GEOMETRY)
        return np.column_stack([_rough(part) for part in parts])

    @property
    def holds_shapes(self) -> bool:
        """Whether most of the first cells are polygons or lines."""
        cells = self.cells.drop_null().slice(0, 50)
        return self.kind is Kind.GEOMETRY and bool(split(cells, 2, geometry=True)[1].extended.mean() > 0.5)

    @cached_property
    def is_id(self) -> bool:
        """Whether the numbers only tell rows or groups apart."""
        if names_label(self.name):
            return True
        if names_id(self.name):
            return not (self.values % 1 > 0).any()
        padded = is_text_type(self.cells.type) and any(re.fullmatch(r"0\d{2,}", text) for text in self.sample)
        return padded and all(text.strip().isdigit() for text in self.sample)

    @property
    def counts_rows(self) -> bool:
        values = self.values[~np.isnan(self.values)]
        return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _rough(cells: pa.Array) -> Floats:
    values = _either_way(cells)
    return np.where(np.abs(values) <= LARGEST, values, np.nan)


def _either_way(cells: pa.Array) -> Floats:
    if is_number_type(cells.type):
        return to_floats(cells)
    texts = as_text(cells)
    try:
        return to_floats(texts)
    except pa.ArrowInvalid:
        point, comma, _ = read_numbers(texts, LATITUDE + LONGITUDE)
        return np.where(np.isnan(point) | (np.abs(comma) < np.abs(point)), comma, point)


class Profile(dict[str, ColumnProfile]):
    """A table's columns by name, each looked at when it is first asked for."""

    def __init__(self, table: TableFile) -> None:
        self.table = table

    def __missing__(self, name: str) -> ColumnProfile:
        head = self.table.head
        size = max(8, min(_SAMPLE, _SAMPLE_CELLS // len(self.table.names)))
        return self.setdefault(name, ColumnProfile(head.column(name), name, size))


def mostly_within(values: Floats, limit: float) -> bool:
    return bool(2 * np.count_nonzero(np.abs(values) > limit) <= np.count_nonzero(~np.isnan(values)))


def could_be_degrees(latitudes: Floats, longitudes: Floats) -> bool:
    return mostly_within(latitudes, 90) and mostly_within(longitudes, 360)


# JOINED The order and meaning of the numbers in a column whose cells each hold a whole point.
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


# JOINED Finding the columns that the user names, despite case, accents and spacing.
_PART_NAMES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "x": "x", "y": "y"}


def find_column(table: TableFile, name: str) -> str | None:
    """The column of this name, or else the only one that differs from it in case, accents or spacing."""
    if name in table.names:
        return name
    for key in (lambda text: text.strip().casefold(), folded):
        if len(same := [other for other in table.names if key(other) == key(name)]) == 1:
            return same[0]
    return None


def require_column(table: TableFile, name: str, parameter: str) -> str:
    """The column that the user means by a name, or by a number from 1."""
    if (found := find_column(table, name)) is not None:
        return found
    if name.strip().isdecimal():
        if 1 <= int(name) <= len(table.names):
            return table.names[int(name) - 1]
        raise InputError(
            f"{option(parameter, name)}: the columns of {table.name} are numbered "
            f"from 1 to {len(table.names)}.",
            parameter=parameter,
        )
    raise InputError(f"{option(parameter)}: {missing_column(table, name)}", parameter=parameter)


def missing_column(table: TableFile, name: str) -> str:
    keys = {folded(other): other for other in reversed(table.names)}
    near = difflib.get_close_matches(folded(name), keys, 3, 0.6)
    near += [
        key for key in keys if key.startswith(folded(name)) or (axis_of(name) or 0) == axis_of(keys[key])
    ]
    guesses = " or ".join(shown(keys[key]) for key in list(dict.fromkeys(near))[:3])
    question = f" Did you mean {guesses}?" if guesses else ""
    return f"{table.name} has no column {shown(name)}.{question} Its columns are {listed(table.names, 30)}."


def of_names(profile: Profile, names: Sequence[str], degrees: bool, remarks: Remarks) -> ColumnLayout:
    """The layout that the user asks for: in their order, unless the names say latitude and longitude."""
    table, fields = profile.table, list[Field]()
    names = _rejoined(table, names)
    for name in names:
        stem, _, part = name.rpartition(":")
        if part.strip().lower() in _PART_NAMES and find_column(table, name) is None and stem:
            column = profile[require_column(table, stem, "columns")]
            index = sum(field.column == column.name for field in fields)
            if index > 1:
                raise InputError(
                    f"{option('columns')} asks for more than two parts of {shown(column.name)}.",
                    parameter="columns",
                )
            fields.append(
                Field(_PART_NAMES[part.strip().lower()], column.name, index, column.kind is Kind.GEOMETRY)
            )
            continue
        column = profile[require_column(table, name, "columns")]
        if column.kind in (Kind.PAIR, Kind.GEOMETRY, Kind.VECTOR):
            declared = table.declared if table.declared and table.declared.columns == [column.name] else None
            layout = of_points(column, declared.geographic if declared else None, remarks)
            if len(names) == 1:
                return layout
            fields += layout.coordinates
        else:
            fields.append(Field(column.name, column.name))
    if len({field.name for field in fields}) < len(fields):
        raise InputError(
            f"{option('columns')} names a column twice: {listed([field.name for field in fields])}.",
            parameter="columns",
        )
    axes = [axis_of(field.name) for field in fields]
    if axes in (["lat", "lon"], ["lon", "lat"]) and not are_sizes(profile, fields):
        return ColumnLayout(tuple(fields[:: 1 if axes[0] == "lat" else -1]), WGS84)
    pairs = planar_pairs([field.name for field in fields])
    if degrees and len(fields) == 2 and pairs and pairs[0].first == fields[0].name:
        remarks.warn(
            f"{shown(fields[0].name)} is read as the latitude, since {option('columns')} gives it first. "
            f"If it is the longitude, use {option('columns', [fields[1].name, fields[0].name])}."
        )
    return ColumnLayout(tuple(fields), WGS84 if degrees and len(fields) == 2 else None)


def are_sizes(profile: Profile, fields: Sequence[Field]) -> bool:
    """Whether columns such as "Länge" and "Breite" are a length and a width, as they cannot be degrees."""
    if not any(may_be_size(field.name) for field in fields):
        return False
    one, other = (profile[field.column].values for field in fields)
    return not could_be_degrees(one, other) and not could_be_degrees(other, one)


def _rejoined(table: TableFile, names: Sequence[str]) -> list[str]:
    """Undo the split of a list of names at a comma that is part of a name, such as "lat, lon"."""
    result, start = [], 0
    while start < len(names):
        stops = range(min(len(names), start + 4), start + 1, -1)
        joined = ((stop, ",".join(names[start:stop])) for stop in stops)
        with_commas = {other.replace(" ", "").casefold(): other for other in table.names if "," in other}
        found = ((stop, with_commas.get(text.replace(" ", "").casefold())) for stop, text in joined)
        start, name = next(((stop, name) for stop, name in found if name), (start + 1, names[start]))
        result.append(name)
    return result
