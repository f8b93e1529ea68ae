"""The solutions of several groups of points, joined into one that can be published like any other."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from .._arrays import Indices
from .._summaries.assignment import Assignment
from .._summaries.service import MeasureService
from .._summaries.survey import Totals
from .count import Count
from .domains import Candidates
from .formulation import Formulation
from .score import Score
from .sites import SiteTable, joined
from .solution import Diagnostics, Group, Solution


def number_centers(solutions: Sequence[Solution]) -> list[Indices]:
    """Numbers for the centres of each group: all the fixed ones first, then the kept ones, then the new."""
    kinds = np.concatenate(
        [np.searchsorted([own.n_fixed, own.n_existing], np.arange(own.k), "right") for own in solutions]
    )
    numbers = np.argsort(np.argsort(kinds, kind="stable"))
    return np.split(numbers, np.cumsum([own.k for own in solutions])[:-1])


def in_center_order(groups: Sequence[Group], values: Sequence[Any]) -> Any:
    """Each group's values for its centres, as one array in the order of the centres' numbers."""
    return np.concatenate(values)[np.argsort(np.concatenate([group.numbers for group in groups]))]


def grouped_solution(
    column: str, asked: Count, groups: Sequence[Group], assignment: Assignment, totals: Totals
) -> Solution:
    solutions = [group.solution for group in groups]
    problem, ids = _joined_problem(column, asked, groups)
    headings = dict.fromkeys(heading for own in solutions for heading in own.site_names if heading != column)
    names = {column: in_center_order(groups, [[group.name] * group.solution.k for group in groups]).tolist()}
    for heading in headings:
        names[heading] = in_center_order(
            groups, [own.site_names.get(heading, [""] * own.k) for own in solutions]
        ).tolist()
    bounds = [own.lower_bound for own in solutions if own.lower_bound is not None]
    # Site costs add up and worst distances do not, so the groups' bounds give none for both together.
    is_worst = problem.objective.quantity == "distance"
    has_bound = len(bounds) == len(groups) and not (is_worst and problem.is_in_money)
    return Solution(
        problem,
        assignment,
        ids,
        _joined_score(groups, totals, is_worst),
        totals,
        _joined_diagnostics([own.diagnostics for own in solutions]),
        lower_bound=(max if is_worst else sum)(bounds) if has_bound else None,
        saved_names=names,
        today=_joined_today(column, groups, totals),
        groups=groups,
    )


def _joined_diagnostics(groups: Sequence[Diagnostics]) -> Diagnostics:
    stopped = next((own for own in groups if own.stop_reason == "time_limit"), groups[0])
    return replace(stopped, history=(), n_iter=max(own.n_iter for own in groups))


def _joined_today(column: str, groups: Sequence[Group], totals: Totals) -> Solution | None:
    """The figures of all the groups' todays, if each has one. Its assignment holds only the centres."""
    solutions = [group.solution for group in groups]
    todays = [own.today or own for own in solutions]
    is_whole = all(own.service and own.k == own.n_existing == own.problem.n_existing for own in todays)
    if not is_whole or not any(own.today for own in solutions):
        return None
    members = [
        group._replace(solution=today, numbers=numbers)
        for group, today, numbers in zip(groups, todays, number_centers(todays), strict=True)
    ]
    assignment = Assignment(
        todays[0].problem.metric, in_center_order(members, [own.centers for own in todays])
    )
    parts = [replace(own.levels, max_distances=np.zeros(1)) for own in todays]
    service = reduce(MeasureService(assignment, parts[0].within).merge, parts)
    return replace(grouped_solution(column, Count(), members, assignment, totals), service=service)


def _joined_problem(column: str, asked: Count, groups: Sequence[Group]) -> tuple[Formulation, Indices]:
    """A problem with every group's existing sites and chosen candidates, and the centres' ids in it."""
    solutions, first = [group.solution for group in groups], groups[0].solution.problem
    fixed = joined([own.problem.fixed for own in solutions])
    closable = joined([_in_group(own.solution.problem.closable, column, own.name) for own in groups])
    chosen = joined([own.problem.sites.take(own.ids[own.ids >= own.problem.n_existing]) for own in solutions])
    offsets = np.cumsum([len(fixed), *(len(own.problem.closable) for own in solutions)])
    kept = [
        offset + own.ids[own.n_fixed : own.n_existing] - own.n_fixed
        for own, offset in zip(solutions, offsets, strict=False)
    ]
    n_new = sum(own.k - own.n_existing for own in solutions)
    new = offsets[-1] + np.arange(n_new) if len(chosen) else np.full(n_new, -1)
    domain = first.domain if first.domain.candidates is None else Candidates(chosen)
    capacity = next((own.problem.capacity for own in solutions if own.problem.capacity), None)
    problem = replace(
        first, domain=domain, count=asked, fixed=fixed, closable=closable, capacity=capacity, by=column
    )
    return problem, np.concatenate([np.arange(len(fixed)), *kept, new]).astype(np.int64)


def _in_group(sites: SiteTable, column: str, name: str) -> SiteTable:
    return replace(sites, names={**sites.names, column: [name] * len(sites)})


def _joined_score(groups: Sequence[Group], totals: Totals, is_worst: bool) -> Score:
    scores = [group.solution.score for group in groups]
    covered = None
    if scores[0].covered is not None:
        covered = (
            sum((own.solution.score.covered or 0) * own.solution.totals.weight for own in groups)
            / totals.weight
        )

    def joined_figure(name: str) -> Any:
        return in_center_order(groups, [getattr(score, name) for score in scores])

    return Score(
        (max if is_worst else sum)(score.objective for score in scores),
        sum(score.total_distance for score in scores),
        max(score.max_distance for score in scores),
        covered,
        counts=joined_figure("counts"),
        weights=joined_figure("weights"),
        costs=joined_figure("costs"),
        loads=joined_figure("loads"),
        captured=None if scores[0].captured is None else joined_figure("captured"),
    )
