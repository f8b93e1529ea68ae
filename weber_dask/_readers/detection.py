"""Choosing the coordinates when the user has not, and saying what was chosen."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .layout import Field, Layout, are_sizes, of_columns, of_names, of_points, require_column
from .numbers import LATITUDE, LONGITUDE
from .options import ReadOptions
from .profile import Kind, Profile, could_be_degrees
from .remarks import InputError, Remarks, listed, shown
from .vocabulary import (
    NamedPair,
    folded,
    geographic_pairs,
    height_of,
    is_lone_axis,
    names_far_side,
    names_place,
    names_weight,
    planar_pairs,
)


def choose_layout(profile: Profile, options: ReadOptions, remarks: Remarks) -> Layout:
    """The layout that the options ask for, or else the one that the names and values point to."""
    table = profile.table
    weight = table.declared.weight if table.declared else None
    if options.weight is not None:
        weight = require_column(table, options.weight, "--weight")
    if options.columns:
        layout = of_names(profile, options.columns, options.degrees, remarks)
    else:
        layout = _detect(profile, [name for name in table.names if name != weight], options.degrees, remarks)
    if weight in layout.columns:
        raise InputError(f"The column {shown(weight)} cannot be both a coordinate and the weight.")
    return replace(layout, weight=None if weight is None else Field(weight, weight))


def _detect(profile: Profile, names: list[str], degrees: bool, remarks: Remarks) -> Layout:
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
        layout = of_columns(columns, bool(declared.geographic) and len(columns) == 2)
    else:
        raise InputError(f"{table.name} has no column beside the weight.")
    if not degrees or layout.geographic or len(layout.coordinates) != 2:
        return layout
    pairs = planar_pairs(layout.names)
    if not pairs:
        return replace(layout, geographic=True)
    remarks.note(
        f"{shown(pairs[0].second)} was read as the latitude, and {shown(pairs[0].first)} as the longitude."
    )
    return Layout(tuple(sorted(layout.coordinates, key=lambda field: field.name == pairs[0].first)), True)


def _usable(profile: Profile, pairs: Sequence[NamedPair]) -> list[NamedPair]:
    """The pairs that hold numbers; failing any, the first, so that its faults are reported row by row."""
    full = [pair for pair in pairs if profile[pair.first].kind is profile[pair.second].kind is Kind.NUMBER]
    return full or list(pairs[:1])


def _geographic(profile: Profile, names: list[str], remarks: Remarks) -> Layout | None:
    pairs = [
        pair
        for pair in geographic_pairs(names)
        if not are_sizes(profile, of_columns(pair[:2], True).coordinates)
    ]
    places: list[tuple[tuple[str, ...], Floats]] = [
        (pair[:2], np.column_stack([profile[name].values for name in pair[:2]]))
        for pair in _usable(profile, pairs)
    ]
    cells = [name for name in names if profile[name].kind in (Kind.GEOMETRY, Kind.PAIR, Kind.VECTOR)]
    for name in cells:
        column = profile[name]
        if column.n_parts == 2 and (column.kind is Kind.GEOMETRY or names_place(name)):
            first, second = column.parts.T
            in_degrees = could_be_degrees(first, second) or could_be_degrees(second, first)
            # Beside a latitude and longitude, projected points and outlines are the same places again.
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
    return of_columns(columns, True) if len(columns) == 2 else of_points(profile[columns[0]], None, remarks)


def _coincide(one: Floats, other: Floats) -> bool:
    """Whether two sets of degrees are the same places, in either order, wherever both are given."""
    both = ~np.isnan(one + other).any(axis=1)
    return bool(both.any()) and any(
        (np.abs(one - turned)[both] < 1e-4).all() for turned in (other, other[:, ::-1])
    )


def _question(profile: Profile, choices: Sequence[Sequence[str]]) -> InputError:
    flags = [",".join(columns) for columns in choices[:6]]
    flags = [f"--columns {flag if flag.replace(',', '').isidentifier() else repr(flag)}" for flag in flags]
    return InputError(
        f"{profile.table.name} has {len(choices)} sets of coordinates. Which is meant? Use "
        f"{' or '.join(flags)}."
    )


def _planar(profile: Profile, names: list[str]) -> Layout | None:
    pairs = _usable(profile, planar_pairs(names))
    if len(pairs) > 1:
        raise _question(profile, [pair[:2] for pair in pairs])
    if not pairs:
        return None
    height = height_of(pairs[0], names)
    third = [height] if height and profile[height].kind is Kind.NUMBER else []
    return of_columns([*pairs[0][:2], *third], False)


def _numbers(profile: Profile, names: list[str], remarks: Remarks) -> Layout:
    table = profile.table
    if lone := [name for name in names if is_lone_axis(name)]:
        raise InputError(
            f"{table.name} has the column {shown(lone[0])}, but no partner for it among "
            f"{listed(table.names, 30)}. Name the coordinates with --columns."
        )
    numbers = [name for name in names if profile[name].kind is Kind.NUMBER]
    chosen = [name for name in numbers if not profile[name].is_id]
    if len(chosen) > 2 and chosen[0] == table.names[0] and profile[chosen[0]].counts_rows:
        chosen = chosen[1:]
    if [folded(name) for name in chosen if not names_weight(name)] == ["x"]:
        chosen = [name for name in chosen if not names_weight(name)]
    points = [name for name in names if profile[name].kind in (Kind.PAIR, Kind.VECTOR)]
    if len(points) > 1 and len(chosen) < 2:
        raise _question(profile, [[name] for name in points])
    if points and len(chosen) < 2:
        return of_points(profile[points[0]], None, remarks)
    if points:
        remarks.warn(
            f"{shown(points[0])} holds {profile[points[0]].kind.value}. If they are the points, name it in "
            "--columns."
        )
    if len(table.names) == 1 and not chosen and re.search(r"[,;\t]", table.names[0]):
        raise InputError(
            f"Each row of {table.name} is a single cell, as in {shown(table.names[0])}. Check --delimiter, "
            "or split the cells in a spreadsheet with Text to Columns."
        )
    if not chosen:
        why = f" Only {listed(numbers)} hold numbers, and they look like ids." if numbers else ""
        raise InputError(
            f"{table.name} has no coordinates among its columns, {listed(table.names, 30)}.{why} "
            "Name them with --columns, or check --delimiter. Addresses must be geocoded first."
        )
    return of_columns(chosen, False)


def describe(profile: Profile, layout: Layout, options: ReadOptions, remarks: Remarks) -> None:
    """Note what was left out, and what the user may have meant to use."""
    table, used = profile.table, set(layout.columns)
    if not table.named and table.assignments != "none":
        advice = (
            "" if options.columns or len(used) < 3 else " To use only some, give their numbers in --columns."
        )
        remarks.note(
            f"{table.name} has no header, so its columns are called {listed(table.names, 3)}.{advice}"
        )
    if others := [name for name in table.names if name not in used]:
        remarks.note(f"Columns left out: {listed(others, 40)}.")
    if layout.geographic and table.declared is None:
        _warn_of_hemispheres(profile, layout, remarks)
    if layout.weight is None:
        likely = [name for name in others if names_weight(name)]
        if likely := [
            name for name in likely if profile[name].kind is Kind.NUMBER and not profile[name].is_id
        ]:
            flag = likely[0] if likely[0].isidentifier() else shown(likely[0])
            remarks.note(
                f"Every row weighs 1. {listed(likely, 4)} may be a weight: to use it, add --weight {flag}."
            )
        taken = [] if options.columns or layout.geographic else list(filter(names_weight, layout.names))
        if taken:
            remarks.note(
                f"{shown(taken[0])} was used as a coordinate. If it is the weight, name it in --weight."
            )
    if len(layout.coordinates) == 2 and not layout.geographic and table.declared is None:
        _suggest_degrees(profile, layout, remarks)


def _warn_of_hemispheres(profile: Profile, layout: Layout, remarks: Remarks) -> None:
    names = profile.table.names
    for field, letters in zip(layout.coordinates, (LATITUDE, LONGITUDE), strict=True):
        if names_far_side(field.name, letters) and not (profile[field.column].values < 0).any():
            remarks.warn(
                f"{shown(field.name)} seems to count degrees {'south' if letters == LATITUDE else 'west'}, "
                "which a heading cannot say here. South and west must be negative, or have their letter in "
                "the same cell."
            )
        for beside in names[names.index(field.column) + 1 :][:1]:
            found = {text.strip() for text in profile[beside].sample}
            if letters[1] in found and found <= set(letters) and not (profile[field.column].values < 0).any():
                remarks.warn(
                    f"{shown(beside)} seems to give the hemisphere of {shown(field.column)}, and is not "
                    "read. South and west must be negative, or have their letter in the same cell."
                )


def _suggest_degrees(profile: Profile, layout: Layout, remarks: Remarks) -> None:
    if any(field.part is not None for field in layout.coordinates):
        return
    names = layout.names[:: -1 if planar_pairs(layout.names) else 1]
    latitudes, longitudes = (profile[name].values for name in names)
    precise = (np.abs(latitudes * 1000 - np.round(latitudes * 1000)) > 1e-6).any()
    if precise and not (np.abs(latitudes) > 90).any() and not (np.abs(longitudes) > 180).any():
        remarks.note(
            f"The points are taken to lie on a plane. If {shown(names[0])} is a latitude and "
            f"{shown(names[1])} a longitude, add --columns {','.join(names)} --metric great_circle."
        )
