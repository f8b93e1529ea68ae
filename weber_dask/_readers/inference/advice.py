"""Telling the user which columns were left out, and questioning a guess at the coordinates."""

import re
from itertools import combinations

import numpy as np

from ..._arrays import Floats
from ..._errors import InputError, option
from ..arrow_arrays import as_text
from ..options import ReadOptions
from ..remarks import Remarks, listed, shown
from ..table import ColumnLayout
from .columns import Kind, Profile, require_column
from .vocabulary import names_distance, names_place, names_weight, planar_pairs

_TWO_DECIMALS = re.compile(r"\d[.,]\d{3,}\D{1,15}\d{1,3}[.,]\d{3,}|\d ?°.*\d ?°")
_TWO_PARTED = re.compile(r"\d[.,:]\d+[^\d:]+\d+[.,:]\d")
"""Under a heading such as "location", less evidence is enough: two numbers that each have parts."""


def describe(profile: Profile, layout: ColumnLayout, options: ReadOptions, remarks: Remarks) -> None:
    """Note what was left out, and what the user may have meant to use."""
    table, used = profile.table, {*layout.columns, *(field.hemisphere for field in layout.coordinates)}
    if not table.named and table.assignments != "none":
        advice = f" To use only some, give their numbers in {option('columns')}."
        advice = "" if options.columns or len(used) < 3 else advice
        remarks.note(
            f"{table.name} has no header, so its columns are called {listed(table.names, 3)}.{advice}"
        )
    naming = [require_column(table, own, parameter) for parameter, own in options.text_columns]
    if others := [
        name for name in table.names if name not in used and name not in (*naming, *table.locating)
    ]:
        remarks.note(f"Columns left out: {listed(others, 40)}.")
    suggest_weight(profile, layout, remarks)
    if layout.weight is None:
        taken = [] if options.columns or layout.geographic else list(filter(names_weight, layout.names))
        if taken:
            remarks.note(
                f"{shown(taken[0])} was used as a coordinate. If it is the weight, name it in "
                f"{option('weight')}."
            )
    if len(layout.coordinates) == 2 and layout.crs is None and table.declared is None:
        _suggest_degrees(profile, layout, remarks)


def suggest_weight(profile: Profile, layout: ColumnLayout, remarks: Remarks) -> None:
    names = [name for name in profile.table.names if name not in layout.columns and names_weight(name)]
    likely = [name for name in names if profile[name].kind is Kind.NUMBER and not profile[name].is_id]
    if layout.weight is None and likely:
        remarks.note(
            f"Every row weighs 1. {listed(likely, 4)} may be a weight: to use it, add "
            f"{option('weight', likely[0])}."
        )


def _suggest_degrees(profile: Profile, layout: ColumnLayout, remarks: Remarks) -> None:
    if any(field.part is not None for field in layout.coordinates):
        return
    if not planar_pairs(layout.names) and degrees_among(profile, list(layout.names)):
        return  # `question_fallback` has said so.
    names = layout.names[:: -1 if planar_pairs(layout.names) else 1]
    latitudes, longitudes = (profile[name].values for name in names)
    precise = (np.abs(latitudes * 1000 - np.round(latitudes * 1000)) > 1e-6).any()
    if precise and not (np.abs(latitudes) > 90).any() and not (np.abs(longitudes) > 180).any():
        remarks.note(
            f"The points are taken to lie on a plane. If {shown(names[0])} is a latitude and "
            f"{shown(names[1])} a longitude, add {option('columns', list(names))} "
            f"{option('metric', 'great_circle')}."
        )


def question_fallback(profile: Profile, chosen: list[str], remarks: Remarks) -> None:
    """Stop, or warn, if the table looks like something other than points with the coordinates `chosen`."""
    unknown = f"No heading of {profile.table.name} is known as a coordinate"
    anyway = f"To make points of its numbers all the same, give {option('columns', chosen[:6])}."
    if pair := degrees_among(profile, chosen):
        remarks.warn(
            f"{unknown}, so the points were made of {listed(chosen, 6)}. {shown(pair[0])} and "
            f"{shown(pair[1])} look like degrees: if they are latitude and longitude in that order, add "
            f"{option('columns', pair)} {option('metric', 'great_circle')}."
        )
    elif columns := _long_table(profile):
        raise InputError(
            f"{unknown}. It looks like a table of distances, with the {shown(columns[2])} for each pair of "
            f"{shown(columns[0])} and {shown(columns[1])}. If it is, give "
            f"{option('metric', 'precomputed')}. {anyway}",
            parameter="columns",
        )
    elif column := _unread_points(profile):
        raise InputError(
            f"{unknown}. {shown(column)} seems to hold points, such as {shown(profile[column].sample[0])}, "
            f"in a notation that cannot be read. Write each as 48.85, 2.35, or in two columns. {anyway}",
            parameter="columns",
        )


def degrees_among(profile: Profile, chosen: list[str]) -> list[str] | None:
    """The two columns that look like a latitude and a longitude, in a table whose others do not."""
    values = {name: own[~np.isnan(own)] for name in chosen[:200] if len(own := profile[name].values)}
    digits = {name: _n_decimals(own) for name, own in values.items()}
    fitting = [name for name, own in values.items() if digits[name] and np.median(np.abs(own)) <= 360]
    if len(fitting) > 2:  # Prices and measurements have fewer decimals than places do.
        fitting = [name for name in fitting if digits[name] >= 4]
    if len(fitting) != 2 or (len(chosen) == 2 and not _has_rows_named(profile, chosen)):
        return None
    fitting.sort(key=lambda name: bool(np.median(np.abs(values[name])) > 90))
    pair = [values[name] for name in fitting]
    # Features are often scaled to lie around the origin, where the globe has only sea.
    extent = max(np.abs(own).max() for own in pair)
    scaled = extent < 3 or (extent < 30 and all(own.min() < 0 < own.max() for own in pair))
    precise = min(digits[name] for name in fitting) >= 2 or all(np.ptp(own) < 5 for own in pair)
    return fitting if precise and not scaled and np.median(np.abs(pair[0])) <= 90 else None


def _n_decimals(values: Floats) -> int:
    """How many decimals the values need, up to 4. The tolerance is that of single precision."""
    exact = (np.allclose(values, np.round(values, digits), rtol=1e-7, atol=0) for digits in range(4))
    return next((digits for digits, found in enumerate(exact) if found), 4)


def _has_rows_named(profile: Profile, chosen: list[str]) -> bool:
    """Whether another column tells the rows apart, as in a list of places, unlike the classes of features."""
    samples = (profile[name].sample for name in profile.table.names[:50] if name not in chosen)
    return any(2 * len(set(sample)) > len(sample) for sample in samples)


def _long_table(profile: Profile) -> tuple[str, str, str] | None:
    """Two columns of repeated keys of which no pair comes twice, and a column with a number for each pair."""
    names, head = profile.table.names, profile.table.head
    if not 3 <= len(names) <= 8 or len(head) < 4:
        return None
    numbers = [name for name in names if profile[name].kind is Kind.NUMBER and not profile[name].is_id]
    measures = list(filter(names_distance, numbers))
    if not measures and (len(names) > 3 or names[2] not in numbers):
        return None
    measure = (measures or names[2:])[0]
    keys = {
        name: as_text(profile[name].cells.slice(0, 20_000)).to_pylist()
        for name in names
        if name != measure and not (profile[name].values % 1 > 0).any()
    }
    for one, other in combinations(keys, 2):
        n_rows, counts = len(keys[one]), (len(set(keys[one])), len(set(keys[other])))
        # Without a telling heading, nearly every pair must be there.
        repeated = max(counts) < n_rows if measures else counts[0] * counts[1] < 1.5 * n_rows
        if min(counts) > 1 and repeated and len(set(zip(keys[one], keys[other], strict=True))) == n_rows:
            return one, other, measure
    return None


def _unread_points(profile: Profile) -> str | None:
    for name in profile.table.names[:50]:
        if profile[name].kind is Kind.TEXT:
            pattern = _TWO_PARTED if names_place(name) else _TWO_DECIMALS
            texts = profile[name].sample[:20]
            if 2 * sum(bool(pattern.search(text)) for text in texts) > len(texts):
                return name
    return None
