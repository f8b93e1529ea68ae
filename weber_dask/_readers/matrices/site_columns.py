"""Which columns of a wide table are sites, and which only describe its points."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from ..._errors import InputError
from ..inference.profile import Kind, Profile
from ..inference.vocabulary import axis_of, kind_of_place, names_id, names_site, names_weight, words
from ..numbers import is_number
from ..remarks import Remarks, listed
from ..table import unnamed
from .cells import holds_values

_SUMMARY = re.compile(r"(?i)(grand )?total|sum|min(imum)?|max(imum)?|mean|median|average|avg|nearest")


def site_columns(
    profile: Profile, reserved: Collection[str | None], role: str, remarks: Remarks
) -> tuple[list[str], list[str]]:
    """The columns of a wide table that are taken for sites, and those of them that may be none."""
    table = profile.table
    if twice := [name for name in dict.fromkeys(table.repeated_names) if name not in reserved]:
        raise InputError(f"{table.name} has more than one column for {listed(twice, 5)}.", parameter=role)
    # An index that pandas, R or a GIS wrote, or a figure that a spreadsheet worked out for each row.
    blank = {name for place, name in enumerate(table.names) if table.named and name == unnamed(place)}
    blank = blank if len(blank) < len(table.names) - 1 else set()
    names = [name for name in table.names if name not in reserved]
    columns = [name for name in names if holds_values(profile[name]) or profile[name].kind is Kind.EMPTY]
    columns = [
        name
        for name in columns
        if name not in blank and name not in table.keys and not _SUMMARY.fullmatch(name)
    ]
    columns = [name for name in columns if not (profile[name].is_id and profile[name].counts_rows)]
    columns = [
        name for name in columns if not (len(words(name)) == 1 and len(name) > 2 and _describes_points(name))
    ]
    # Two signs that a column is an attribute of the points: its heading, and whole numbers among fractions.
    by_heading = {
        name for name in columns if table.named and (_describes_points(name) or _names_a_class(name))
    }
    by_heading = by_heading if len(by_heading) < max(2, len(columns) / 2) else set()
    by_values = _whole_among_fractions(profile, columns)
    columns = [name for name in columns if name not in by_heading & by_values]
    if not columns:
        raise InputError(
            f"{table.name} has no column of {'distances' if role == 'distances' else 'costs'}.",
            parameter=role,
        )
    others = [name for name in names if name not in set(columns)] if len(columns) < len(names) else []
    left_out = f" These columns are no sites: {listed(others, 10)}." if others else ""
    remarks.note(f"{table.name} has a column for each of {len(columns):,} sites.{left_out}")
    if mixed := [
        n for n in others if profile[n].kind is Kind.TEXT and any(map(is_number, profile[n].sample))
    ]:
        remarks.warn(
            f"In {table.name}, most cells of {listed(mixed, 5)} are text, so no site was made of them. Where "
            "there is no way, leave the cell empty."
        )
    return columns, [name for name in columns if table.named and name in by_heading | by_values]


def _describes_points(heading: str) -> bool:
    is_axis = axis_of(heading) is not None and len(words(heading)) == 1
    return is_axis or (
        names_weight(heading)
        and not set(words(heading)) <= {"w", "wt"} | set(filter(str.isdecimal, words(heading)))
    )


def _names_a_class(heading: str) -> bool:
    return (names_id(heading) and not names_site(heading)) or (
        kind_of_place(heading) is not None and len(words(heading)) == 1
    )


def _whole_among_fractions(profile: Profile, columns: Sequence[str]) -> set[str]:
    """The columns with only whole numbers, where the others make that too unlikely for chance."""
    values = {name: (own := profile[name].values)[np.isfinite(own) & (own > 0)] for name in columns[:2000]}
    whole = {name for name, own in values.items() if not (own % 1).any()}
    others = np.concatenate([own for name, own in values.items() if name not in whole] or [np.ones(1)])
    chance = max(0.1, (others % 1 == 0).mean())
    unlikely = {name for name in whole if len(columns) * chance ** len(np.unique(values[name])) < 0.01}
    return unlikely if 2 * len(unlikely) < len(columns) else set()
