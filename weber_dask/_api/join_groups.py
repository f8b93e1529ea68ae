"""From each group's solution to one that covers all the rows, for a result folder."""

import atexit
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._blocks import Block
from .._model.count import Count
from .._model.groups import Group, GroupedSolution, grouped_solution, in_order, numbered
from .._model.solution import Solution
from .._output.folder import Folder
from .._output.last_pass import last_pass
from .._progress import advance, announce, silenced
from .._readers.dataset import Dataset
from .._solvers.options import Options
from .._summaries.recorded import PART, ROW, RecordedAssignment
from .._summaries.survey import Totals
from .groups import Groups, solve_groups
from .problem import Problem
from .search import Seed


def solve_by_group(
    problems: Sequence[Problem], options: Options, seed: Seed, checkpoint: Any
) -> list[Solution]:
    """One solution over all the groups, or one for each k of a sweep."""
    data, are_given = problems[0]._data, problems[0].is_given
    column = str(data.options.by)
    groups = Groups(data, data.cells_of(column), column, _scratch_folder(data))
    solutions = solve_groups(problems, groups, options, seed, None if are_given else checkpoint)
    joined: list[Solution] = []
    for place, problem in enumerate(problems):
        own = {group: found[place] for group, found in solutions.items()}
        count = Count(1) if are_given else problem._parts.count
        solution = _join(groups, own, count, (), groups.folder / f"labels-{place}")
        joined.append(solution.as_given() if are_given else solution)
    return joined


def _scratch_folder(data: Dataset) -> Path:
    """Workers read the sorted rows and the labels, so those lie beside the data's scratch, if any."""
    beside = None if data.scratch is None else Folder(data.scratch)
    if beside is not None and beside.local:
        Path(beside.root).parent.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="groups-", dir=Path(beside.root).parent))
    folder = tempfile.mkdtemp(prefix="weber-dask-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _join(
    groups: Groups, solutions: Mapping[int, Solution], asked: Count, within: Sequence[float | str], path: Path
) -> GroupedSolution:
    """Each row's centre and distance are written to `path`, which the solution then reads."""
    announce("Labelling the groups")
    n_rows, members, parts = groups.data.points.n_rows, list[Group](), [np.empty(0, PART)]
    rows = np.memmap(path, ROW, "w+", shape=n_rows)
    for (group, solution), numbers in zip(solutions.items(), numbered(list(solutions.values())), strict=True):
        advance(len(members), len(solutions))
        points = groups.rows.points(group)
        with silenced():
            [solution], _ = last_pass(points, [solution], within)
            members.append(Group(groups.keys[group], groups.names[group], solution, numbers))
            for block in points.blocks():
                own = groups.rows.numbers(group, slice(block.start, block.start + len(block.points)))
                labels, distances = solution.assignment.assign(block)
                served = solution.assignment.label(block) >= 0
                rows[own] = np.rec.fromarrays([numbers[labels], served, distances], dtype=ROW)
                parts.append(_shared_parts(members[-1], block, own))
    rows.flush()
    problem, n_points = members[0].solution.problem, int(groups.rows.counts.sum())
    assignment = RecordedAssignment(
        problem.metric,
        in_order(members, [own.solution.centers for own in members]),
        problem.objective.outlier_distance,
        path,
        np.sort(np.concatenate(parts), order=["row", "label"]),
        in_order(members, [own.solution.assignment.prices for own in members]),
    )
    totals = Totals(n_points, n_rows - n_points, float(groups.rows.weights.sum()))
    joined = grouped_solution(groups.column, asked, members, assignment, totals).after_passes(
        groups.data.n_passes
    )
    return replace(joined, provenance=replace(joined.provenance, columns=groups.data.columns or ()))


def _shared_parts(group: Group, block: Block, row_numbers: np.ndarray) -> np.ndarray:
    assignment = group.solution.assignment
    rows, labels, shares = assignment.flows
    here = (rows >= block.start) & (rows < block.start + len(block.points))
    rows, labels, shares = rows[here] - block.start, labels[here], shares[here]
    table = assignment.distances(Block(0, block.points[rows])) if len(rows) else np.empty((0, 1))
    distances = np.where(labels < 0, table.min(axis=1), table[np.arange(len(rows)), labels])
    return np.rec.fromarrays(
        [row_numbers[rows], np.where(labels < 0, -1, group.numbers[labels]), shares, distances], dtype=PART
    )
