"""The last pass, which writes the labels and measures all that the summary and the report show."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._blocks import Block, Summary, complete, together
from .._engine.points import Points
from .._model.distance import in_metric_unit
from .._model.groups import GroupedSolution
from .._model.objectives import Objective
from .._model.score import scored
from .._model.solution import Solution
from .._progress import announce
from .._summaries.assignment import Assignment
from .._summaries.draws import Density, draw_density
from .._summaries.notable_rows import MeasureProfile
from .._summaries.service import MeasureBreakdown, MeasureService
from .._summaries.statistics import Measure, Statistics
from .._summaries.survey import MeasureDemand, MeasureTotals, Totals

Answers = Mapping[tuple[str, Hashable], Any]
"""By what was asked, and of which plan."""
_SAME_PLACE = 1e-9
"""A distance that is only rounding."""


def last_pass(
    points: Points,
    solutions: Sequence[Solution],
    within: Iterable[float | str],
    labels: str | None = None,
    breakdown: Mapping[int, str] | None = None,
) -> tuple[list[Solution], Density]:
    """The solutions with their service levels on these points, and where the points lie.

    A single solution is scored afresh if these are not the points that it was scored on, and its labels are
    written to the Zarr array at `labels`. `breakdown` has the texts of the rows' keys of that name.
    """
    metric, solutions = solutions[-1].problem.metric, [_with_today(solution) for solution in solutions]
    limits = [in_metric_unit("within", distance, metric) for distance in within]
    demand = MeasureDemand(with_places=metric.centers_are_points)
    asked: dict[tuple[str, Hashable], Summary[Any]] = {}
    # A block keeps only its latest assignment, so all the questions on one plan come together.
    for solution in solutions:
        asked |= _questions(solution, solution.assignment, solution, limits, breakdown)
        if len(solutions) == 1 or not solution.score.is_known:
            asked["statistics", solution] = Measure(solution.assignment)
        if solution.is_clustering:
            asked["profile", solution] = MeasureProfile(solution.assignment)
        if (before := _before(solution)) is not None:
            asked |= _questions(_key_of_today(solution), before, solution, limits, breakdown)
        if solution.today is not None and not solution.today.score.is_known:
            asked["statistics", _key_of_today(solution)] = Measure(solution.today.assignment)
    asked |= {
        ("totals", None): MeasureTotals(metric),
        ("density", None): draw_density(points.n_columns),
        ("demand", None): demand,
    }
    announce("Measuring the service levels" if labels is None else "Labelling the points")
    if labels is None:
        found = points.reduce(list(asked.values()))
    else:
        found = points.write_rows(solutions[0].assignment.label, labels, np.int32, list(asked.values()))
    answers = dict(zip(asked, found, strict=True))
    checksum = demand.written(answers["demand", None])
    measured = [
        replace(
            _measured(solution, rescored, answers, limits, breakdown),
            demand_checksum=checksum,
            on_demand=_on_demand(solution, answers),
        )
        for solution, rescored in zip(solutions, _scored(points, solutions, answers), strict=True)
    ]
    return measured, Density(answers["density", None])


@dataclass(frozen=True)
class _FindSitesOnDemand:
    assignment: Assignment

    def measure(self, block: Block) -> set[int]:
        labels, distances = self.assignment.assign(block)
        is_there = distances < _SAME_PLACE
        return set(labels[is_there if block.skipped is None else is_there & ~block.skipped].tolist())

    def merge(self, left: set[int], right: set[int]) -> set[int]:
        return left | right


def _on_demand(solution: Solution, answers: Answers) -> list[int]:
    """Today's sites are numbered by their ids, which finds those that close."""
    existing = answers.get(("on demand", _key_of_today(solution)), set()) if _before(solution) else set()
    closed = solution.problem.n_fixed + solution.closed_rows
    later = [solution.k + place for place, site in enumerate(closed.tolist()) if site in existing]
    return sorted(answers["on demand", solution]) + later


def _with_today(solution: Solution) -> Solution:
    """A loaded solution has lost its today, which is known again if it only sends points to the nearest."""
    problem = solution.problem
    if solution.today or solution.existing is None or problem.capacity or solution.supply:
        return solution
    existing = problem.sites.take(np.arange(problem.n_existing))
    return replace(solution, today=Solution.given(problem.with_only(existing)))


def _before(solution: Solution) -> Assignment | None:
    """What to measure the solution against. Groups have measured their todays themselves."""
    if isinstance(solution, GroupedSolution):
        return None
    return solution.existing if solution.today is None else solution.today.assignment


def _key_of_today(solution: Solution) -> Hashable:
    """Equal for the plans of a sweep that have the same today, so that it is measured once."""
    today = solution.today
    if today is not None and today.score.is_known:
        return today
    return today is None, repr(solution.problem.objective), solution.problem.distance.detour


def _breakdown_limits(solution: Solution, limits: Sequence[float]) -> list[float]:
    return sorted({*limits, *([] if solution.problem.radius is None else [solution.problem.radius])})


def _questions(
    key: Hashable,
    assignment: Assignment,
    solution: Solution,
    limits: Sequence[float],
    breakdown: Mapping[int, str] | None,
) -> dict[tuple[str, Hashable], Summary[Any]]:
    asked: dict[tuple[str, Hashable], Summary[Any]] = {
        ("service", key): MeasureService(assignment, limits),
        ("on demand", key): _FindSitesOnDemand(assignment),
    }
    if breakdown is not None:
        asked["breakdown", key] = MeasureBreakdown(assignment, _breakdown_limits(solution, limits))
        plan = solution if assignment is solution.assignment else solution.today
        if plan is not None and plan.problem.objective.gains(assignment, plan.attractions) is not None:
            asked["gained", key] = _MeasureGained(plan.problem.objective, assignment, plan.attractions)
    return asked


@dataclass(frozen=True, eq=False)
class _MeasureGained:
    """For each code of the breakdown, the weight that is won, or covered by degrees."""

    objective: Objective
    assignment: Assignment
    attractions: Floats

    def measure(self, block: Block) -> dict[int, float]:
        shares = self.objective.gained_shares(self.assignment, self.attractions, block)
        served, keys = self.assignment.served(block), block.keys["breakdown"]
        assert shares is not None
        codes, code_of = np.unique(keys if served.rows is None else keys[served.rows], return_inverse=True)
        sums = np.bincount(code_of, shares if served.weights is None else shares * served.weights)
        return dict(zip(codes.tolist(), sums.tolist(), strict=True))

    def merge(self, left: dict[int, float], right: dict[int, float]) -> dict[int, float]:
        return {code: left.get(code, 0.0) + right.get(code, 0.0) for code in left | right}


def _scored(points: Points, solutions: Sequence[Solution], answers: Answers) -> list[Solution]:
    """The solutions and their todays, with scores that hold for these points."""
    totals, unscored = answers["totals", None].checked(), dict[Hashable, Solution]()
    for solution in solutions:
        if ("statistics", solution) in answers and not _holds(
            solution, answers["statistics", solution], totals
        ):
            unscored[solution] = solution
        if (today := solution.today) is not None and not today.score.is_known:
            is_endless = math.isinf(answers["statistics", _key_of_today(solution)].objective)
            # If today's sites cannot reach some point, today has no cost to compare with.
            if not is_endless or today.problem.objective.quantity == "demand":
                unscored[_key_of_today(solution)] = today
    works = [
        scored(own.problem.objective, own.assignment, answers["statistics", key], own.attractions)
        for key, own in unscored.items()
    ]
    scores = dict(zip(unscored, complete(points, together(works)), strict=True))

    def rescored(solution: Solution) -> Solution:
        today, key = solution.today, _key_of_today(solution)
        if today is not None and key in scores and math.isfinite(scores[key].objective):
            today = replace(today, score=scores[key], totals=totals)
        elif today and (not today.score.is_known or (solution in scores and solution.score.is_known)):
            today = None  # It has no score, or one for other points.
        if solution in scores:
            return replace(solution, score=scores[solution], totals=totals, lower_bound=None, today=today)
        return replace(solution, today=today)

    return [rescored(solution) for solution in solutions]


def _holds(solution: Solution, statistics: Statistics, totals: Totals) -> bool:
    """Whether the solution was scored on these points. Another chunking changes the last digits of a sum."""
    return (
        np.array_equal(statistics.counts, solution.score.counts)
        and math.isclose(statistics.objective, solution.score.total_distance)
        and math.isclose(totals.weight, solution.totals.weight)
        and totals[:2] == solution.totals[:2]
    )


def _measured(
    asked: Solution,
    solution: Solution,
    answers: Answers,
    limits: Sequence[float],
    texts: Mapping[int, str] | None,
) -> Solution:
    """`solution` is `asked` with its scores."""
    key = None if _before(asked) is None else _key_of_today(asked)
    baseline, today, rows = answers.get(("service", key)), solution.today, None
    if key is None and today is not None:
        baseline = today.levels if today.levels.within == answers["service", asked].within else None
    if texts is not None:
        own_limits = _breakdown_limits(solution, limits)
        rows = _breakdown_rows(answers, asked, own_limits, texts)
        if key is not None:
            for row, old in zip(rows, _breakdown_rows(answers, key, own_limits, texts), strict=True):
                row["baseline"] = {
                    name: old[name] for name in old if name not in ("value", "n_points", "weight")
                }
    return replace(
        solution,
        service=answers["service", asked],
        baseline=baseline,
        today=replace(today, service=baseline) if today and baseline else None,
        profile=answers.get(("profile", asked)),
        breakdown=rows,
    )


def _breakdown_rows(
    answers: Answers, key: Hashable, limits: Sequence[float], texts: Mapping[int, str]
) -> list[dict[str, Any]]:
    """In the order of the values."""
    found, gained = answers["breakdown", key], answers.get(("gained", key))
    rows = [
        {
            "value": texts.get(code, ""),
            "n_points": int(n_points),
            "weight": weight,
            "mean_distance": cost / reached if reached else math.nan,
            "max_distance": farthest if reached else math.nan,
            "within": [
                {"distance": limit, "share": min(part / weight, 1.0)}
                for limit, part in zip(limits, within, strict=True)
            ],
            "unserved_weight": unserved,
            **({} if gained is None else {"gained": min(gained[code] / weight, 1.0)}),
        }
        for code, n_points, weight, reached, cost, unserved, within, farthest in zip(
            *(values.tolist() for values in found), strict=True
        )
    ]
    return sorted(rows, key=lambda row: row["value"])
