"""Choosing the coordinates when the user has not."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._crs import WGS84, is_geographic, is_projected
from ..._errors import InputError, option
from ..options import ReadOptions
from ..remarks import Remarks, listed, shown
from ..table import ColumnLayout, Field, of_columns, unnamed
from .advice import question_fallback
from .columns import Kind, Profile, are_sizes, could_be_degrees, of_names, of_points, require_column
from .systems import with_hemispheres, with_system
from .vocabulary import (
    NamedPair,
    folded,
    geographic_pairs,
    height_of,
    is_lone_axis,
    names_coordinates,
    names_place,
    names_weight,
    planar_pairs,
)


def choose_layout(
    profile: Profile, options: ReadOptions, remarks: Remarks, reserved: Collection[str] = ()
) -> ColumnLayout:
    """The layout that the options ask for, or else the one that the names and values point to.

    The `reserved` columns have another use, and are not taken for coordinates.
    """
    table = profile.table
    uses = {"weight": table.declared.weight, "load": table.declared.load} if table.declared else {}
    for parameter in ("weight", "load"):
        if (asked := getattr(options, parameter)) is not None:
            uses[parameter] = require_column(table, asked, parameter)
    crs = (table.declared and table.declared.crs) or options.crs
    degrees = options.degrees if crs is None else is_geographic(crs)
    if options.columns and not table.locating:
        layout = of_names(profile, options.columns, degrees, remarks)
    else:
        texts = (require_column(table, name, parameter) for parameter, name in options.text_columns)
        taken = {*uses.values(), *texts, *reserved}
        free = [name for name in table.names if name not in taken]
        planar = _planar(profile, free) if is_projected(crs) and table.declared is None else None
        layout = planar or _detect(profile, free, degrees, remarks)
        if crs and planar_pairs(layout.names):  # A height has no part in a distance on the map.
            layout = replace(layout, coordinates=layout.coordinates[:2])
    layout = with_hemispheres(profile, with_system(profile, layout, options, remarks), remarks)
    amounts = {parameter: name for parameter, name in uses.items() if name is not None}
    for parameter, name in amounts.items():
        if name in layout.columns:
            message = f"The column {shown(name)} cannot be both a coordinate and the {parameter}."
            raise InputError(message, parameter=parameter)
    fields = {parameter: Field(name, name) for parameter, name in amounts.items()}
    return replace(layout, weight=fields.get("weight"), load=fields.get("load"))


def optional_layout(
    profile: Profile, options: ReadOptions, remarks: Remarks, reserved: Collection[str] = ()
) -> ColumnLayout:
    """Like `choose_layout`, but with no coordinates unless they are asked for, declared or plainly named."""
    table = profile.table
    declared = table.declared if table.named else None
    if options.columns or (declared.columns if declared else names_coordinates(table.names)):
        return choose_layout(profile, options, remarks, reserved)
    asked = {parameter: getattr(options, parameter) for parameter in ("weight", "load")}
    columns = {parameter: require_column(table, name, parameter) for parameter, name in asked.items() if name}
    fields = {parameter: Field(name, name) for parameter, name in columns.items()}
    return ColumnLayout((), None, fields.get("weight"), fields.get("load"))


def _detect(profile: Profile, names: list[str], degrees: bool, remarks: Remarks) -> ColumnLayout:
    table = profile.table
    if (declared := table.declared) is None:
        layout = (
            _geographic(profile, names, remarks)
            or _planar(profile, names)
            or _numbers(profile, names, remarks)
        )
    elif (
        len(declared.columns) == 1
        and profile[declared.columns[0]].kind is not Kind.NUMBER
        and table.allows_gaps
    ):
        layout = of_points(profile[declared.columns[0]], declared.geographic, remarks)
    elif columns := list(filter(set(names).__contains__, declared.columns)):
        layout = of_columns(columns, WGS84 if declared.geographic and len(columns) == 2 else None)
    else:
        raise InputError(f"{table.name} has no column beside the weight.", parameter="weight")
    if not degrees or layout.geographic or len(layout.coordinates) != 2:
        return layout
    pairs = planar_pairs(layout.names)
    if not pairs:
        return replace(layout, crs=WGS84)
    remarks.note(
        f"{shown(pairs[0].second)} was read as the latitude, and {shown(pairs[0].first)} as the longitude."
    )
    return ColumnLayout(
        tuple(sorted(layout.coordinates, key=lambda field: field.name == pairs[0].first)), WGS84
    )


def _usable(profile: Profile, pairs: Sequence[NamedPair]) -> list[NamedPair]:
    """The pairs that hold numbers; failing any, the first, so that its faults are reported row by row."""
    full = [pair for pair in pairs if profile[pair.first].kind is profile[pair.second].kind is Kind.NUMBER]
    return full or list(pairs[:1])


def _geographic(profile: Profile, names: list[str], remarks: Remarks) -> ColumnLayout | None:
    pairs = [
        pair for pair in geographic_pairs(names) if not are_sizes(profile, of_columns(pair[:2]).coordinates)
    ]
    places: list[tuple[tuple[str, ...], Floats]] = [
        (pair[:2], np.column_stack([profile[name].values for name in pair[:2]]))
        for pair in _usable(profile, pairs)
    ]
    cells = [name for name in names if profile[name].kind in (Kind.GEOMETRY, Kind.PAIR, Kind.VECTOR)]
    if pairs or len(cells) > 1 or _usable(profile, planar_pairs(names)):  # Points count before outlines.
        cells = [name for name in cells if not profile[name].holds_shapes] or cells[
            : not names_coordinates(names)
        ]
    for name in cells:
        column = profile[name]
        if column.n_parts == 2 and (column.kind is Kind.GEOMETRY or names_place(name)):
            first, second = column.parts.T
            in_degrees = could_be_degrees(first, second) or could_be_degrees(second, first)
            # Beside a latitude and longitude, projected points only repeat those places.
            if not pairs or (in_degrees and not np.isnan(first).all()):
                places.append(((name,), column.parts))
    if len(places) > 1:
        places = [place for place in places if not np.isnan(place[1]).all()] or places[:1]
    if not places:
        return None
    if not all(_coincide(places[0][1], values) for _, values in places[1:]):
        raise _question(profile, [columns for columns, _ in places])
    columns = places[0][0]
    if len(columns) == 1 and np.isnan(places[0][1]).all() and _usable(profile, planar_pairs(names)):
        return None
    return of_columns(columns, WGS84) if len(columns) == 2 else of_points(profile[columns[0]], None, remarks)


def _coincide(one: Floats, other: Floats) -> bool:
    """Whether two sets of degrees are the same places, in either order, wherever both are given."""
    both = ~np.isnan(one + other).any(axis=1)
    return bool(both.any()) and any(
        (np.abs(one - turned)[both] < 1e-4).all() for turned in (other, other[:, ::-1])
    )


def _question(profile: Profile, choices: Sequence[Sequence[str]]) -> InputError:
    ways = " or ".join(option("columns", list(columns)) for columns in choices[:6])
    message = f"{profile.table.name} has {len(choices)} sets of coordinates. Which is meant? Use {ways}."
    return InputError(message, parameter="columns")


def _planar(profile: Profile, names: list[str]) -> ColumnLayout | None:
    pairs = _usable(profile, planar_pairs(names))
    if len(pairs) > 1:
        raise _question(profile, [pair[:2] for pair in pairs])
    if not pairs:
        return None
    height = height_of(pairs[0], names)
    third = [height] if height and profile[height].kind is Kind.NUMBER else []
    return of_columns([*pairs[0][:2], *third])


def _holds_row_names(profile: Profile, name: str, n_numbers: int) -> bool:
    """Whether a column on the left names the rows. R gives those no heading, or X once read back."""
    table, values = profile.table, profile[name].values
    if table.names.index(name) > 1 or (values % 1 != 0).any() or len(np.unique(values)) < len(values):
        return False
    if table.named and (name == unnamed(0) or (name in ("X", "...1") and n_numbers > 2)):
        return True
    return name == table.names[0] and n_numbers > 2 and profile[name].counts_rows


def _numbers(profile: Profile, names: list[str], remarks: Remarks) -> ColumnLayout:
    table = profile.table
    if lone := [name for name in names if is_lone_axis(name)]:
        raise InputError(
            f"{table.name} has the column {shown(lone[0])}, but no partner for it among "
            f"{listed(table.names, 30)}. Name the coordinates with {option('columns')}.",
            parameter="columns",
        )
    numbers = [name for name in names if profile[name].kind is Kind.NUMBER]
    chosen = [name for name in numbers if not profile[name].is_id and name not in table.keys]
    while len(chosen) > 1 and _holds_row_names(profile, chosen[0], len(chosen)):
        chosen = chosen[1:]
    if [folded(name) for name in chosen if not names_weight(name)] == ["x"]:
        chosen = [name for name in chosen if not names_weight(name)]
    points = [name for name in names if profile[name].kind in (Kind.PAIR, Kind.VECTOR)]
    if len(points) > 1 and len(chosen) < 2:
        raise _question(profile, [[name] for name in points])
    if points and len(chosen) < 2:
        return of_points(profile[points[0]], None, remarks)
    if points:
        raise _question(profile, [*([name] for name in points), chosen[:6]])
    if len(table.names) == 1 and not chosen and re.search(r"[,;\t]", table.names[0]):
        raise InputError(
            f"Each row of {table.name} is a single cell, as in {shown(table.names[0])}. Check "
            f"{option('delimiter')}, or split the cells in a spreadsheet with Text to Columns.",
            parameter="delimiter",
        )
    if not chosen:
        why = f" Only {listed(numbers)} hold numbers, and they look like ids." if numbers else ""
        raise InputError(
            f"{table.name} has no coordinates among its columns, {listed(table.names, 30)}.{why} "
            f"Name them with {option('columns')}, or check {option('delimiter')}. "
            "Addresses must be geocoded first.",
            parameter="columns",
        )
    question_fallback(profile, chosen, remarks)
    return of_columns(chosen)
