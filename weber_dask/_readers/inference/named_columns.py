"""Finding the columns that the user names, despite case, accents and spacing."""

import difflib
from collections.abc import Sequence

from ..._crs import WGS84
from ..._errors import InputError, option
from ..layout import ColumnLayout, Field
from ..remarks import Remarks, listed, shown
from ..table import TableFile
from .point_columns import of_points
from .profile import Kind, Profile, could_be_degrees
from .vocabulary import axis_of, folded, may_be_size, planar_pairs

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
