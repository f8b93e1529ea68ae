"""From each group's solution to one that covers all the rows, for a result folder."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Indices
from .._blocks import Block
from .._engine.shared_folder import SharedFolder, shared_folder
from .._engine.side_tasks import run_side_tasks, while_wanted
from .._engine.sorted_rows import RowValues, SortedRows
from .._engine.sources.segments import ArrayFiles
from .._model.count import Count
from .._model.groups import Group, GroupedSolution, grouped_solution, in_order, numbered
from .._model.solution import Solution
from .._progress import announce
from .._solvers.options import Options
from .._summaries.assignment import Assignment
from .._summaries.recorded import PART, ROW, RecordedAssignment
from .._summaries.survey import Totals
from .group_tasks import GroupSearch
from .groups import Groups, scratch_folder, solve_groups
from .problem import Problem
from .search import Seed


def solve_by_group(
    problems: Sequence[Problem], options: Options, seed: Seed, checkpoint: Any
) -> list[Solution]:
    """One solution over all the groups, or one for each k of a sweep."""
    data, are_given = problems[0]._data, problems[0].is_given
    column = str(data.options.by)
    groups = Groups(data, column, column, scratch_folder(data))
    search = GroupSearch(options, seed, measures=True)
    solutions = solve_groups(problems, groups, search, None if are_given else checkpoint)
    joined: list[Solution] = []
    for place, problem in enumerate(problems):
        own = {group: found[place] for group, found in solutions.items()}
        count = Count(1) if are_given else problem._parts.count
        solution = _join(groups, own, count, f"{groups.folder}/labels-{place}")
        joined.append(solution.as_given() if are_given else solution)
    return joined


def _join(groups: Groups, solutions: Mapping[int, Solution], asked: Count, location: str) -> GroupedSolution:
    """Each row's centre and distance are written to `location`, where the solution then reads them."""
    announce("Labelling the groups")
    members = [
        Group(groups.keys[group], groups.names[group], solution, numbers)
        for (group, solution), numbers in zip(solutions.items(), numbered([*solutions.values()]), strict=True)
    ]
    rows, n_rows = groups.rows.of_groups(list(solutions)), groups.data.points.n_rows
    with shared_folder(location) as folder:
        files, tasks = ArrayFiles(folder.location, "rows", ROW), rows.in_parts(here=groups.here)
        label = partial(_label, [(own.solution.assignment, own.numbers) for own in members], folder, files)
        parts = np.concatenate(list(run_side_tasks(label, tasks, len(tasks), here=groups.here)))
    problem, n_points = members[0].solution.problem, int(groups.rows.counts.sum())
    assignment = RecordedAssignment(
        problem.metric,
        in_order(members, [own.solution.centers for own in members]),
        problem.objective.outlier_distance,
        RowValues(files, np.append(rows.runs[:, 0], n_rows), groups.here),
        np.sort(parts, order=["row", "label"]),
        in_order(members, [own.solution.assignment.prices for own in members]),
    )
    totals = Totals(n_points, n_rows - n_points, math.fsum(own.totals.weight for own in solutions.values()))
    joined = grouped_solution(groups.column, asked, members, assignment, totals)
    joined = joined.after_passes(groups.data.n_passes)
    return replace(joined, provenance=replace(joined.provenance, columns=groups.data.columns or ()))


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
