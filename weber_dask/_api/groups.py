"""One problem for each group of rows: splitting points and sites, solving, and joining the solutions."""

import math
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from .._arrays import Indices
from .._blocks import Block
from .._engine.locations import SharedFolder, shared_folder
from .._engine.sorted_rows import RowValues, SortedRows
from .._engine.sources import ArrayFiles
from .._engine.tasks import map_tasks, while_wanted, workers_are_elsewhere
from .._errors import InputError, locating_errors, option
from .._model.count import Count
from .._model.formulation import Formulation, formulate
from .._model.groups import grouped_solution, in_center_order, number_centers
from .._model.sites import SiteTable
from .._model.solution import Group, Solution
from .._phrases import counted
from .._progress import announce, note, warn
from .._readers.dataset import Dataset
from .._readers.grouping import sort_into_groups
from .._readers.remarks import listed, lookalikes, shown
from .._readers.rows import key_text
from .._readers.spreadsheet import unescaped
from .._readers.table_dataset import temporary_store
from .._solvers.options import Options
from .._summaries.assignment import PART, ROW, Assignment, RecordedAssignment
from .._summaries.survey import Totals
from .group_tasks import Member, solve_members
from .named_sites import with_row_texts
from .problem import Problem
from .search import Request, advice_on

_MOST_PAID_CENTERS, _LEAST_SHARE_OF_EFFORT, _USUAL_K = 200, 0.1, 10
"""As within one fit, beyond so many centres in all the search does not take more time in all."""
_MOST_NOTES = 5


class Groups:
    """An input's rows, sorted by a key into a vacant `folder`."""

    def __init__(self, data: Dataset, by: str | Iterable[pa.Array], column: str, folder: str) -> None:
        announce("Sorting the points into groups")
        self.data, self.column, self.folder = data, column, folder
        self.keys, self.rows = sort_into_groups(data, by, f"{folder}/sorted")
        self.names = [key_text(key) for key in self.keys]
        self.with_demand: list[int] = np.flatnonzero(self.rows.has_weight).tolist()
        if not self.with_demand:
            raise InputError(
                "All the weights are zero. At least one must be positive.", parameter="sample_weight"
            )
        self.here = not workers_are_elsewhere() or (data.is_in_memory and data.scratch is None)
        """Whether the groups are for this process's threads, as any other points in its memory are."""


def solve_by_group(problems: Sequence[Problem], request: Request, checkpoint: Any) -> list[Solution]:
    """One solution over all the groups, or one for each k of a sweep."""
    data, are_given = problems[0]._data, problems[0].is_given
    column = str(data.options.by)
    groups = Groups(data, column, column, scratch_folder(data))
    solutions = solve_groups(problems, groups, request, None if are_given else checkpoint)
    joined: list[Solution] = []
    for place, problem in enumerate(problems):
        own = {group: found[place] for group, found in solutions.items()}
        count = Count(1) if are_given else problem._parts.count
        solution = _join(groups, own, count, f"{groups.folder}/labels-{place}")
        joined.append(solution.as_given() if are_given else solution)
    return joined


def solve_groups(
    asked: Sequence[Problem], groups: Groups, request: Request, checkpoint: Any
) -> dict[int, list[Solution]]:
    """For each group with demand its solution, or one for each k of a sweep."""
    members = []
    for place, group in enumerate(groups.with_demand):
        with locating_errors(f"the group {shown(groups.names[group])}"):
            # A checkpoint's folder is named by the group's number, since a key may be any text.
            members.append(Member(groups.names[group], f"group-{place}", _own_problems(asked, groups, group)))
    options = _with_share_of_effort(request.options, [member.problems[-1] for member in members])
    announce(f"Solving {len(members):,} groups")
    rows = groups.rows.of_groups(groups.with_demand)
    solve = partial(solve_members, replace(request, options=options), members, rows, checkpoint)
    try:
        solved = solve(here=groups.here)
    except FileNotFoundError:
        if groups.here:
            raise
        note("The workers cannot see the sorted rows, so this process solves the groups.")
        groups.here = True
        solved = solve(here=True)
    notes = {own.name: found.notes for own, found in zip(members, solved, strict=True)}
    for text in _in_groups(notes)[:_MOST_NOTES]:
        note(text)
    solutions = {group: found.solutions for group, found in zip(groups.with_demand, solved, strict=True)}
    for text in _cautions(asked[-1], groups, solutions):
        warn(text)
    return solutions


def scratch_folder(data: Dataset) -> str:
    """A vacant place for the groups. It lies with the data's own scratch files, which the workers see."""
    _ = data.points  # They need their place vacant, so they come first.
    return f"{os.fspath(data.scratch or temporary_store())}/groups-{uuid.uuid4().hex[:12]}"


def _own_problems(problems: Sequence[Problem], groups: Groups, group: int) -> list[Formulation]:
    """A group with too few points or candidates gets as many centres as it can have."""
    parts, are_given = problems[0]._parts, problems[0].is_given
    tables = {
        name: _own_sites(table, groups.column, groups.names[group]) for name, table in parts.sites.items()
    }
    n_fixed, n_closable = (len(tables.get(name, ())) for name in ("fixed_centers", "closable_centers"))
    n_places = len(np.unique(tables["candidates"].places, axis=0)) if "candidates" in tables else np.inf
    n_useful = groups.rows.counts[group] * parts.objective.backup
    most = n_fixed + (0 if are_given else int(min(n_useful, n_places + n_closable)))
    if not most:
        raise InputError(
            f"No site has {shown(groups.names[group])} in the column {shown(groups.column)}.", parameter="by"
        )
    counts = [problem._parts.count for problem in problems]
    counts = [replace(own, n_clusters=own.n_clusters and min(own.n_clusters, most)) for own in counts]
    formulations = (formulate(*parts._replace(sites=tables, count=count)) for count in counts)
    return [with_row_texts(own, groups.data) for own in formulations]


def _in_groups(said: Mapping[str, Sequence[str]]) -> list[str]:
    """Each text once, with the groups that it is true of."""
    found: dict[str, list[str]] = {}
    for name, texts in said.items():
        for text in dict.fromkeys(texts):
            found.setdefault(text, []).append(name)
    return [
        f"In {counted(len(names), 'group')} ({listed(names, 5)}): {text}" for text, names in found.items()
    ]


def _site_keys(table: SiteTable, column: str) -> Sequence[str] | None:
    """Each site's key, or None if the sites have no such column. Headings match in any case."""
    wanted = column.casefold()
    keys = next((texts for heading, texts in table.names.items() if heading.casefold() == wanted), None)
    return None if keys is None else list(map(unescaped, keys))


def _own_sites(table: SiteTable, column: str, name: str) -> SiteTable:
    """The sites with this key, or all if they have no such column."""
    keys = _site_keys(table, column)
    if keys is None:
        return table
    own = table.take(np.flatnonzero(np.asarray(keys, dtype=object) == unescaped(name)))
    names = {
        heading: texts for heading, texts in own.names.items() if heading.casefold() != column.casefold()
    }
    return replace(own, names=names)


def _with_share_of_effort(options: Options, problems: Sequence[Formulation]) -> Options:
    n_centers = sum(_USUAL_K if problem.n_new is None else problem.n_new for problem in problems)
    share = min(max(_MOST_PAID_CENTERS / max(n_centers, 1), _LEAST_SHARE_OF_EFFORT), 1)
    return replace(options, effort=options.effort * share)


def _cautions(problem: Problem, groups: Groups, solutions: Mapping[int, Sequence[Solution]]) -> list[str]:
    asked, found = None if problem.is_given else problem._parts.count.n_clusters, dict[str, list[str]]()
    for group, name in enumerate(groups.names):
        if group not in solutions:
            texts = ["There is no demand, so the rows get no site."]
        elif asked is not None and solutions[group][-1].k < asked:
            texts = [
                f"There are too few points or candidates for {option('n_clusters', asked)}, so there are "
                f"fewer sites."
            ]
        else:
            texts = [advice.text for advice in advice_on(solutions[group][-1])]
        found[name] = texts
    cautions = _in_groups(found)
    if alike := lookalikes(groups.names):
        cautions.append(f"Some values are spelt nearly alike, and each is a group: {listed(alike, 6)}.")
    if groups.keys[-1] is None:
        cautions.append(
            f"{groups.rows.counts[-1]:,} of the points have no value of {shown(groups.column)}. They are a "
            f"group of their own."
        )
    for parameter, table in problem._parts.sites.items():
        keys, sites = _site_keys(table, groups.column), option("centers" if problem.is_given else parameter)
        if keys is None and len(table):
            cautions.append(
                f"{sites} has no column {shown(groups.column)}, so every group gets all its sites."
            )
        elif unused := sorted(set(keys or ()) - set(map(unescaped, groups.names))):
            cautions.append(f"Sites of {sites} are left out, as no point has their key: {listed(unused, 5)}.")
    return cautions


def _join(groups: Groups, solutions: Mapping[int, Solution], asked: Count, location: str) -> Solution:
    """Each row's centre and distance are written to `location`, where the solution then reads them."""
    announce("Labelling the groups")
    members = [
        Group(groups.keys[group], groups.names[group], solution, numbers)
        for (group, solution), numbers in zip(
            solutions.items(), number_centers([*solutions.values()]), strict=True
        )
    ]
    rows, n_rows = groups.rows.of_groups(list(solutions)), groups.data.points.n_rows
    with shared_folder(location, is_scratch=True) as folder:
        files, tasks = ArrayFiles(folder.location, "rows", ROW), rows.in_parts(here=groups.here)
        label = partial(_label, [(own.solution.assignment, own.numbers) for own in members], folder, files)
        parts = np.concatenate(list(map_tasks(label, tasks, len(tasks), here=groups.here)))
    problem, n_points = members[0].solution.problem, int(groups.rows.counts.sum())
    assignment = RecordedAssignment(
        problem.metric,
        in_center_order(members, [own.solution.centers for own in members]),
        problem.objective.outlier_distance,
        problem.backup,
        RowValues(files, np.append(rows.runs[:, 0], n_rows), groups.here),
        np.sort(parts, order=["row", "label"]),
        in_center_order(members, [own.solution.assignment.prices for own in members]),
    )
    totals = Totals(n_points, n_rows - n_points, math.fsum(own.totals.weight for own in solutions.values()))
    return grouped_solution(groups.column, asked, members, assignment, totals)


def _label(
    rules: Sequence[tuple[Assignment, Indices]], folder: SharedFolder, files: ArrayFiles, rows: SortedRows
) -> np.ndarray:
    """Write the records of some runs, and give the parts of their shared rows.

    `rules` has each group's assignment, and the numbers of its centres among those of all the groups.
    """
    parts = [np.empty(0, PART)]
    for start, stop, segments in while_wanted(rows.each_run()):
        records = np.zeros(stop - start, ROW)
        for group, block, own in segments:
            assignment, numbers = rules[group]
            labels, distances = assignment.assign(block)
            records["label"][own], records["distance"][own] = numbers[labels], distances
            records["cover_distance"][own] = assignment.cover_distances(block)
            records["served"][own] = assignment.label(block) >= 0
            if len(assignment.flows[0]):
                parts.append(_shared_parts(assignment, numbers, block, start + own.astype(np.int64)))
        files.write(folder, start, records)
    return np.concatenate(parts)


def _shared_parts(assignment: Assignment, numbers: Indices, block: Block, row_numbers: Indices) -> np.ndarray:
    rows, labels, shares = assignment.flows
    here = (rows >= block.start) & (rows < block.start + len(block.points))
    rows, labels, shares = rows[here] - block.start, labels[here], shares[here]
    table = assignment.distances(Block(0, block.points[rows])) if len(rows) else np.empty((0, 1))
    distances = np.where(labels < 0, table.min(axis=1), table[np.arange(len(rows)), labels])
    return np.rec.fromarrays(
        [row_numbers[rows], np.where(labels < 0, -1, numbers[labels]), shares, distances], dtype=PART
    )
