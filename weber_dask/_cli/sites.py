"""Sites that the user gives, as a table or as an earlier result, and the names that they carry."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._api.saving import Saved, read_saved
from .._arrays import Floats
from .._crs import is_geographic
from .._output.draft import holds_result
from .._readers.inference.vocabulary import geographic_pairs, planar_pairs
from .._readers.sites import read_sites
from .._summaries.assignment import Assignment
from .job import Job

_FIGURES = ("center", "existing", "points", "weight", "cost", "mean_distance", "max_distance")


@dataclass(frozen=True)
class Sites:
    coordinates: Floats
    """In the order of the input's columns."""
    names: Mapping[str, Sequence[str]]


def saved_at(location: str) -> Saved | None:
    """The result at a location. None if there is something else, which may be a table."""
    location = re.sub(r"(^|/)summary\.json$", "", location) or "."
    return read_saved(location) if holds_result(location) else None


def given_sites(job: Job, location: str | None) -> Sites | None:
    if location is None:
        return None
    saved = saved_at(location)
    return table_sites(job, location) if saved is None else saved_sites(job, saved)


def table_sites(job: Job, location: str) -> Sites:
    sites = read_sites(location, job.options, job.demand)
    job.pass_on(sites.notes, sites.warnings)
    names = dict(sites.names)
    if set(names.get("existing", ())) <= {"true", "false"}:
        names.pop("existing", None)  # From an earlier centers.csv, and would contradict the new marks.
    return Sites(sites.coordinates, {_own_heading(column, names): names[column] for column in names})


def saved_sites(job: Job, saved: Saved) -> Sites:
    return Sites(saved.outcome.centers[:, column_order(job, saved)], saved.site_names)


def column_order(job: Job, saved: Saved) -> list[int]:
    """For each column of the input, the saved result's column that means the same."""
    ours, theirs = job.demand.columns, saved.columns
    both = f"{saved.folder.shown} has the columns {', '.join(theirs)}, and the input has {', '.join(ours)}."
    if len(ours) != len(theirs):
        raise ValueError(f"{both} Name the {len(theirs)} that correspond with --columns.")
    folded = [[name.strip().casefold() for name in names] for names in (ours, theirs)]
    if len(set(folded[0])) == len(ours) and set(folded[0]) == set(folded[1]):
        return [folded[1].index(name) for name in folded[0]]
    our_axes, their_axes = (
        _north_east(ours, is_geographic(job.demand.crs)),
        _north_east(theirs, saved.geographic),
    )
    if our_axes and their_axes and (job.request.columns is None or is_geographic(job.demand.crs)):
        order = [their_axes[our_axes.index(index)] for index in range(2)]
        if not (saved.geographic and is_geographic(job.demand.crs)):
            job.pass_on([f"{both} {theirs[order[0]]} was taken for {ours[0]}, and the other for {ours[1]}."])
        return order
    # Latitude is put first, so a bare array of the same table may well have had the other order.
    doubtful = is_geographic(job.demand.crs) or (saved.named and job.request.columns is None)
    if doubtful:
        advice = "" if is_geographic(job.demand.crs) else "; --columns gives another"
        job.pass_on(cautions=[f"{both} They are matched in this order{advice}."])
    return list(range(len(ours)))


def _north_east(columns: Sequence[str], geographic: bool) -> list[int] | None:
    """Of two columns, which runs north and which east, if that is known."""
    if len(columns) != 2:
        return None
    if geographic:
        return [0, 1]
    named = [(pair.first, pair.second) for pair in geographic_pairs(columns)]
    named += [(pair.second, pair.first) for pair in planar_pairs(columns)]
    return [columns.index(name) for name in named[0]] if named else None


def site_names(assignment: Assignment, fixed: Sites | None, candidates: Sites | None) -> dict[str, list[str]]:
    """The text columns of both files, with a value for each centre: "" where it has none."""
    k, n_fixed = len(assignment.centers), 0 if fixed is None else len(fixed.coordinates)
    names: dict[str, list[str]] = {}
    for column, texts in (fixed.names if fixed else {}).items():
        names[column] = [*texts, *[""] * (k - n_fixed)]
    if candidates is not None and k > n_fixed:
        # By distance, since a longitude of 190 comes back as -170.
        rows, _ = assignment.metric.nearest(
            np.ascontiguousarray(assignment.centers[n_fixed:]), candidates.coordinates
        )
        for column, texts in candidates.names.items():
            same = next((name for name in names if name.casefold() == column.casefold()), column)
            names.setdefault(same, [""] * k)[n_fixed:] = [texts[row] for row in rows]
    return names


def _own_heading(column: str, others: Mapping[str, object]) -> str:
    """A heading that no figure of ours has, so that it is the same in every file."""
    heading = column
    while heading.casefold() in _FIGURES or (heading != column and heading in others):
        heading = f"site_{heading}"
    return heading
