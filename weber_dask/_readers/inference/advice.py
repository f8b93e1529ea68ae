"""Telling the user which columns were left out, and what they may have meant instead."""

import numpy as np

from ..._errors import option
from ..layout import ColumnLayout
from ..options import ReadOptions
from ..remarks import Remarks, listed, shown
from .named_columns import require_column
from .profile import Kind, Profile
from .vocabulary import names_weight, planar_pairs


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
    if others := [name for name in table.names if name not in used and name not in naming]:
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
    names = layout.names[:: -1 if planar_pairs(layout.names) else 1]
    latitudes, longitudes = (profile[name].values for name in names)
    precise = (np.abs(latitudes * 1000 - np.round(latitudes * 1000)) > 1e-6).any()
    if precise and not (np.abs(latitudes) > 90).any() and not (np.abs(longitudes) > 180).any():
        remarks.note(
            f"The points are taken to lie on a plane. If {shown(names[0])} is a latitude and "
            f"{shown(names[1])} a longitude, add {option('columns', list(names))} "
            f"{option('metric', 'great_circle')}."
        )
