"""Which columns of a table are its coordinates: those that the user names, or else the likeliest."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._arrays import Floats
from ..._crs import WGS84, is_geographic, is_projected
from ..._errors import InputError, option
from ..._metrics.matrix_table import SITE_ID
from ..arrow_arrays import as_text, id_texts, text_array
from ..options import ReadOptions
from ..remarks import listed, shown
from ..table import ColumnLayout, Field, TableFile, of_columns, unnamed
from . import vocabulary as meaning
from .columns import Kind, could_be_degrees, mostly_within
from .systems import degrees_among, with_hemispheres, with_origin_judged, with_system
from .vocabulary import NamedPair, names_weight, planar_pairs

_NODE_NUMBER = "node_number"
_PART_NAMES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "x": "x", "y": "y"}
_TWO_DECIMALS = re.compile(r"\d[.,]\d{3,}\D{1,15}\d{1,3}[.,]\d{3,}|\d ?°.*\d ?°")
_TWO_PARTED = re.compile(r"\d[.,:]\d+[^\d:]+\d+[.,:]\d")
"""Under a heading such as "location", less evidence is enough: two numbers that each have parts."""


def choose_layout(table: TableFile, options: ReadOptions, reserved: Collection[str] = ()) -> ColumnLayout:
    """The layout that the options ask for, or else the one that the names and values point to.

    The `reserved` columns have another use, and are not taken for coordinates.
    """
    amounts = amount_fields(table, options)
    crs = (table.declared and table.declared.crs) or options.crs
    degrees = options.degrees if crs is None else is_geographic(crs)
    if options.node_names:
        column = table.require(options.columns[0], "columns") if options.columns else None
        layout = of_nodes(table, options.node_names, column)
    elif options.columns and not table.locating:
        layout = _of_names(table, options.columns, degrees)
    else:
        texts = (table.require(name, parameter) for parameter, name in options.text_columns)
        taken = {*(field.column for field in amounts.values()), *texts, *reserved}
        free = [name for name in table.names if name not in taken]
        planar = _planar(table, free) if is_projected(crs) and table.declared is None else None
        layout = planar or _detect(table, free, degrees)
        if crs and planar_pairs(layout.names):  # A height has no part in a distance on the map.
            layout = replace(layout, coordinates=layout.coordinates[:2])
    layout = with_hemispheres(table, with_system(table, layout, options))
    for parameter, field in amounts.items():
        if field.column in layout.columns:
            message = f"The column {shown(field.column)} cannot be both a coordinate and the {parameter}."
            raise InputError(message, parameter=parameter)
    return with_origin_judged(table, replace(layout, weight=amounts.get("weight"), load=amounts.get("load")))


def of_nodes(table: TableFile, nodes: tuple[str, ...], column: str | None = None) -> ColumnLayout:
    """The layout of points that go by their nodes' names. By default the column with most of those counts."""
    if column is None and {_NODE_NUMBER, SITE_ID} <= set(table.names):  # An earlier result.
        column = SITE_ID
    if column is None:
        known, amounts = (
            text_array(nodes),
            {field.column for field in amount_fields(table, table.options).values()},
        )
        names = [name for name in table.names if name not in amounts] or table.names
        counts = {name: pc.is_in(id_texts(table[name].cells), known).true_count for name in names}
        column, *tied = (name for name in counts if counts[name] == max(counts.values()))
        if not counts[column]:
            raise _refusal(f"No column of {table.name} has the names of nodes, such as {listed(nodes[:3])}.")
        if tied and any(table[name].sample != table[column].sample for name in tied):
            raise _question(table, [[name] for name in (column, *tied)])
    return ColumnLayout((Field(_NODE_NUMBER, column, node_names=nodes),), None)


def amount_fields(table: TableFile, options: ReadOptions) -> dict[str, Field]:
    """The "weight" and the "load", where the options name them or else the file does."""
    fields = {}
    for parameter in ("weight", "load"):
        asked, declared = getattr(options, parameter), getattr(table.declared, parameter, None)
        if name := declared if asked is None else table.require(asked, parameter):
            fields[parameter] = Field(name, name)
    return fields


def _refusal(message: str) -> InputError:
    return InputError(message, parameter="columns")


def _of_names(table: TableFile, names: Sequence[str], degrees: bool) -> ColumnLayout:
    """The layout that the user asks for: in their order, unless the names say latitude and longitude."""
    names, fields = _rejoined(table, names), list[Field]()
    for name in names:
        stem, _, part = name.rpartition(":")
        if stem and (axis := _PART_NAMES.get(part.strip().lower())) and table.find(name) is None:
            column = table.require(stem, "columns")
            if (index := sum(field.column == column for field in fields)) > 1:
                raise _refusal(f"{option('columns')} asks for more than two parts of {shown(column)}.")
            fields.append(Field(axis, column, index, table[column].kind is Kind.GEOMETRY))
        elif table[column := table.require(name, "columns")].holds_points:
            declared = table.declared if table.declared and table.declared.columns == [column] else None
            layout = _of_points(table, column, declared.geographic if declared else None)
            if len(names) == 1:
                return layout
            fields += layout.coordinates
        else:
            fields.append(Field(column, column))
    names = [field.name for field in fields]
    if len(set(names)) < len(names):
        raise _refusal(f"{option('columns')} names a column twice: {listed(names)}.")
    axes = list(map(meaning.axis_of, names))
    if axes in (["lat", "lon"], ["lon", "lat"]) and not _are_sizes(table, fields):
        return ColumnLayout(tuple(fields[:: 1 if axes[0] == "lat" else -1]), WGS84)
    degrees = degrees and len(names) == 2
    if degrees and any(pair.first == names[0] for pair in planar_pairs(names)):
        table.remarks.warn(
            f"{shown(names[0])} is read as the latitude, since {option('columns')} gives it first. "
            f"If it is the longitude, use {option('columns', names[::-1])}."
        )
    return ColumnLayout(tuple(fields), WGS84 if degrees else None)


def _rejoined(table: TableFile, names: Sequence[str]) -> list[str]:
    """Undo the split of a list of names at a comma that is part of a name, such as "lat, lon"."""
    with_commas = {own.replace(" ", "").casefold(): own for own in table.names if "," in own}
    for start in range(len(names) if with_commas else 0):
        for stop in range(min(len(names), start + 4), start + 1, -1):
            if whole := with_commas.get(",".join(names[start:stop]).replace(" ", "").casefold()):
                return [*names[:start], whole, *_rejoined(table, names[stop:])]
    return list(names)


def _are_sizes(table: TableFile, fields: Sequence[Field]) -> bool:
    """Whether columns such as "Länge" and "Breite" are a length and a width, as they cannot be degrees."""
    if not any(meaning.may_be_size(field.name) for field in fields):
        return False
    return not could_be_degrees(*(table[field.column].values for field in fields), in_any_order=True)


def _of_points(table: TableFile, name: str, geographic: bool | None = None) -> ColumnLayout:
    """The layout of a column that holds a whole point. `geographic` is what the file says of it."""
    column, note = table[name], table.remarks.note
    geometry = column.kind is Kind.GEOMETRY or geographic is not None

    def in_order(names: Sequence[str]) -> ColumnLayout:
        return ColumnLayout(tuple(Field(own, name, part, geometry) for part, own in enumerate(names)), None)

    lat_lon = replace(in_order(["latitude", "longitude"]), crs=WGS84)
    lon_lat = ColumnLayout(in_order(["longitude", "latitude"]).coordinates[::-1], WGS84)
    if geographic is not None:
        return lon_lat if geographic else in_order("xy")
    if column.n_parts != 2:
        return in_order([f"{name}_{part + 1}" for part in range(column.n_parts)])
    record = [field.name for field in column.cells.type] if pa.types.is_struct(column.cells.type) else []
    if len(said := meaning.axes_in(" ".join(record) or name)) == 2 and not geometry:
        return lat_lon if said[0] == "lat" else lon_lat
    first, second = column.parts.T
    whole = not (column.parts % 1 > 0).any() and not geometry
    if record or whole or not could_be_degrees(first, second, in_any_order=True):
        note(f"The points in {shown(name)} were read as x and y on a plane, not as degrees.")
        return in_order(record or "xy")
    as_lon_lat, as_lat_lon, as_x_y = (
        option("columns", [f"{name}:{part}" for part in parts])
        for parts in (("lon", "lat"), ("lat", "lon"), "xy")
    )
    planar = f"{as_x_y} reads them as points on a plane"
    if geometry:
        note(f"The points in {shown(name)} were read as (longitude latitude); {planar}.")
        return lon_lat
    if not mostly_within(first, 90):
        note(f"{shown(name)} was read as longitude, latitude, as its first numbers pass 90; {planar}.")
        return lon_lat
    bracketed = column.kind is Kind.VECTOR or column.sample[0].lstrip().startswith("[")
    if bracketed and mostly_within(second, 90):
        raise _refusal(
            f"The column {shown(name)} holds pairs such as {column.sample[0]}, which some programs write "
            f"with the longitude first and some with the latitude first. Give their order with "
            f"{as_lon_lat} or {as_lat_lon}."
        )
    note(f"{shown(name)} was read as latitude, longitude. For the other order, use {as_lon_lat}.")
    return lat_lon


def cell_order(table: TableFile, layout: ColumnLayout) -> tuple[str, ...] | None:
    """For bare pairs in one column, the `columns` that read them in the same way whatever their values."""
    fields = sorted(layout.coordinates, key=lambda field: field.part or 0)
    if len(fields) != 2 or fields[0].column != fields[1].column or fields[0].name not in _PART_NAMES.values():
        return None
    column = table[fields[0].column]
    if column.kind is Kind.GEOMETRY or pa.types.is_struct(column.cells.type):
        return None
    return tuple(f"{field.column}:{field.name[:3]}" for field in fields)


def _detect(table: TableFile, names: list[str], degrees: bool) -> ColumnLayout:
    if (declared := table.declared) is None:
        layout = _geographic(table, names) or _planar(table, names) or _numbers(table, names)
    elif len(declared.columns) == 1 and table.allows_gaps and not table[declared.columns[0]].is_number:
        layout = _of_points(table, declared.columns[0], declared.geographic)
    elif columns := list(filter(set(names).__contains__, declared.columns)):
        layout = of_columns(columns, WGS84 if declared.geographic and len(columns) == 2 else None)
    else:
        raise InputError(f"{table.name} has no column beside the weight.", parameter="weight")
    if not degrees or layout.geographic or len(layout.coordinates) != 2:
        return layout
    for x, y, _ in planar_pairs(layout.names):
        table.remarks.note(f"{shown(y)} was read as the latitude, and {shown(x)} as the longitude.")
        return ColumnLayout(tuple(sorted(layout.coordinates, key=lambda field: field.name == x)), WGS84)
    return replace(layout, crs=WGS84)


def _usable(table: TableFile, pairs: Sequence[NamedPair]) -> list[NamedPair]:
    """The pairs that hold numbers; failing any, the first, so that its faults are reported row by row."""
    full = [pair for pair in pairs if table[pair.first].is_number and table[pair.second].is_number]
    return full or list(pairs[:1])


def _geographic(table: TableFile, names: list[str]) -> ColumnLayout | None:
    pairs = meaning.geographic_pairs(names)
    pairs = _usable(table, [own for own in pairs if not _are_sizes(table, of_columns(own[:2]).coordinates)])
    places: dict[tuple[str, ...], Floats] = {
        pair[:2]: np.column_stack([table[name].values for name in pair[:2]]) for pair in pairs
    }
    cells, has_planar = [table[name] for name in names if table[name].holds_points], planar_pairs(names)
    if pairs or len(cells) > 1 or has_planar:  # Points count before outlines.
        points = [column for column in cells if not column.holds_shapes]
        cells = points or ([] if meaning.names_coordinates(names) else cells[:1])
    for column in cells:
        if column.n_parts == 2 and (column.kind is Kind.GEOMETRY or meaning.names_place(column.name)):
            first, second = column.parts.T
            # Beside a latitude and longitude, projected points only repeat those places.
            in_degrees = could_be_degrees(first, second, in_any_order=True) and not np.isnan(first).all()
            if in_degrees or not pairs:
                places[column.name,] = column.parts
    if not places:
        return None
    filled = [columns for columns, values in places.items() if not np.isnan(values).all()]
    chosen, *others = filled or list(places)[:1]
    if not all(_coincide(places[chosen], places[other]) for other in others):
        raise _question(table, filled)
    if len(chosen) == 2:
        return of_columns(chosen, WGS84)
    return None if has_planar and not filled else _of_points(table, chosen[0])


def _coincide(one: Floats, other: Floats) -> bool:
    """Whether two sets of degrees are the same places, in either order, wherever both are given."""
    both = ~np.isnan(one + other).any(axis=1)
    return bool(both.any()) and any((np.abs(one - own)[both] < 1e-4).all() for own in (other, other[:, ::-1]))


def _question(table: TableFile, choices: Sequence[Sequence[str]]) -> InputError:
    ways = " or ".join(option("columns", list(columns)) for columns in choices[:6])
    return _refusal(f"{table.name} has {len(choices)} sets of coordinates. Which is meant? Use {ways}.")


def _planar(table: TableFile, names: list[str]) -> ColumnLayout | None:
    pairs = _usable(table, planar_pairs(names))
    if len(pairs) > 1:
        raise _question(table, [pair[:2] for pair in pairs])
    if not pairs:
        return None
    height = meaning.height_of(pairs[0], names)
    return of_columns([*pairs[0][:2], height] if height and table[height].is_number else pairs[0][:2])


def _numbers(table: TableFile, names: list[str]) -> ColumnLayout:
    """The last resort: all the columns of numbers."""
    if lone := next(filter(meaning.is_lone_axis, names), None):
        raise _refusal(
            f"{table.name} has the column {shown(lone)}, but no partner for it among "
            f"{listed(table.names, 30)}. Name the coordinates with {option('columns')}."
        )
    numbers = [name for name in names if table[name].is_number]
    chosen = [name for name in numbers if not table[name].is_id and name not in table.keys]
    while len(chosen) > 1 and _holds_row_names(table, chosen[0], len(chosen)):
        chosen = chosen[1:]
    if list(map(meaning.folded, plain := [name for name in chosen if not names_weight(name)])) == ["x"]:
        chosen = plain
    if points := [[name] for name in names if table[name].kind in (Kind.PAIR, Kind.VECTOR)]:
        if len(choices := points + [chosen[:6]] * (len(chosen) > 1)) > 1:
            raise _question(table, choices)
        return _of_points(table, points[0][0])
    if len(table.names) == 1 and not chosen and re.search(r"[,;\t]", table.names[0]):
        raise InputError(
            f"Each row of {table.name} is a single cell, as in {shown(table.names[0])}. Check "
            f"{option('delimiter')}, or split the cells in a spreadsheet with Text to Columns.",
            parameter="delimiter",
        )
    if not chosen:
        why = f" Only {listed(numbers)} hold numbers, and they look like ids." if numbers else ""
        raise _refusal(
            f"{table.name} has no coordinates among its columns, {listed(table.names, 30)}.{why} "
            f"Name them with {option('columns')}, or check {option('delimiter')}. "
            "Addresses must be geocoded first."
        )
    _question_numbers(table, chosen)
    return of_columns(chosen)


def _holds_row_names(table: TableFile, name: str, n_numbers: int) -> bool:
    """Whether a column on the left names the rows. R gives those no heading, or X once read back."""
    values = table[name].values
    if table.names.index(name) > 1 or (values % 1 != 0).any() or len(np.unique(values)) < len(values):
        return False
    if table.named and (name == unnamed(0) or (name in ("X", "...1") and n_numbers > 2)):
        return True
    return name == table.names[0] and n_numbers > 2 and table[name].counts_rows


def _question_numbers(table: TableFile, chosen: list[str]) -> None:
    """Stop, or warn, if the table looks like something other than points with the coordinates `chosen`."""
    unknown = f"No heading of {table.name} is known as a coordinate"
    anyway = f"To make points of its numbers all the same, give {option('columns', chosen[:6])}."
    if pair := degrees_among(table, chosen):
        table.remarks.warn(
            f"{unknown}, so the points were made of {listed(chosen, 6)}. {shown(pair[0])} and "
            f"{shown(pair[1])} look like degrees: if they are latitude and longitude in that order, add "
            f"{option('columns', pair)} {option('metric', 'great_circle')}."
        )
        return
    if columns := _long_table(table):
        one, other, measure = map(shown, columns)
        raise _refusal(
            f"{unknown}. It looks like a table of distances, with the {measure} for each pair of {one} and "
            f"{other}. If it is, give {option('metric', 'precomputed')}. {anyway}"
        )
    for column in (table[name] for name in table.names[:50] if table[name].is_text):
        pattern = _TWO_PARTED if meaning.names_place(column.name) else _TWO_DECIMALS
        texts = column.sample[:20]
        if 2 * sum(bool(pattern.search(text)) for text in texts) > len(texts):
            raise _refusal(
                f"{unknown}. {shown(column.name)} seems to hold points, such as {shown(texts[0])}, in a "
                f"notation that cannot be read. Write each as 48.85, 2.35, or in two columns. {anyway}"
            )


def _long_table(table: TableFile) -> tuple[str, str, str] | None:
    """Two columns of repeated keys of which no pair comes twice, and a column with a number for each pair."""
    names = table.names
    if not 3 <= len(names) <= 8 or len(table.head) < 4:
        return None
    measures = [name for name in names if table[name].is_measure and meaning.names_distance(name)]
    if not measures and (len(names) > 3 or not table[names[2]].is_measure):
        return None
    measure = (measures or names[2:])[0]
    others = [name for name in names if name != measure and not table[name].has_fractions]
    keys = {name: as_text(table[name].cells.slice(0, 20_000)).to_pylist() for name in others}
    for one, other in combinations(keys, 2):
        n_rows, counts = len(keys[one]), (len(set(keys[one])), len(set(keys[other])))
        # Without a telling heading, nearly every pair must be there.
        repeated = max(counts) < n_rows if measures else counts[0] * counts[1] < 1.5 * n_rows
        if min(counts) > 1 and repeated and len(set(zip(keys[one], keys[other], strict=True))) == n_rows:
            return one, other, measure
    return None


def describe(table: TableFile, layout: ColumnLayout, options: ReadOptions) -> None:
    """Note what was left out, and what the user may have meant to use."""
    note, used = table.remarks.note, {*layout.columns, *(field.hemisphere for field in layout.coordinates)}
    if not table.named and not table.is_array:
        advice = f" To use only some, give their numbers in {option('columns')}."
        advice = "" if options.columns or len(used) < 3 else advice
        note(f"{table.name} has no header, so its columns are called {listed(table.names, 3)}.{advice}")
    used |= {*table.locating, *(table.require(own, parameter) for parameter, own in options.text_columns)}
    if others := [name for name in table.names if name not in used]:
        note(f"Columns left out: {listed(others, 40)}.")
    suggest_weight(table, layout)
    taken = next(filter(names_weight, layout.names), None)
    if taken and not (layout.weight or options.columns or layout.geographic):
        note(f"{shown(taken)} was used as a coordinate. If it is the weight, name it in {option('weight')}.")
    if len(layout.coordinates) == 2 and not (layout.crs or table.declared or layout.has_parts):
        _suggest_degrees(table, list(layout.names))


def suggest_weight(table: TableFile, layout: ColumnLayout) -> None:
    names = [name for name in table.names if names_weight(name) and name not in layout.columns]
    if layout.weight is None and (likely := [name for name in names if table[name].is_measure]):
        table.remarks.note(
            f"Every row weighs 1. {listed(likely, 4)} may be a weight: to use it, add "
            f"{option('weight', likely[0])}."
        )


def _suggest_degrees(table: TableFile, names: list[str]) -> None:
    if planar_pairs(names):
        names = names[::-1]
    elif degrees_among(table, names):
        return  # `_question_numbers` has said so.
    latitudes, longitudes = (table[name].values for name in names)
    precise = (np.abs(latitudes * 1000 - np.round(latitudes * 1000)) > 1e-6).any()
    if precise and not (np.abs(latitudes) > 90).any() and not (np.abs(longitudes) > 180).any():
        table.remarks.note(
            f"The points are taken to lie on a plane. If {shown(names[0])} is a latitude and "
            f"{shown(names[1])} a longitude, add {option('columns', names)} "
            f"{option('metric', 'great_circle')}."
        )
