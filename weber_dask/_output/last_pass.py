"""The last pass, which writes the labels and measures all that the summary and the report show."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._blocks import Block, Passes, Summary, complete, together
from .._engine.points import Points
from .._model.distance import in_metric_unit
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

_SAME_PLACE = 1e-9
"""A distance that is only rounding."""


def last_pass(
    points: Points,
    solutions: Sequence[Solution],
    within: Iterable[float | str] = (),
    labels: str | None = None,
    breakdown: Mapping[int, str] | None = None,
) -> tuple[list[Solution], Density]:
    """The solutions with their service levels on these points, and where the points lie.

    A single solution is scored afresh if these are not the points that it was scored on, and its labels are
    written to the Zarr array at `labels`. `breakdown` has the texts of the rows' keys of that name.
    """
    metric = solutions[-1].problem.metric
    limits = [in_metric_unit("within", distance, metric) for distance in within]
    baselines = [_baseline_of(solution) for solution in solutions]
    # The steps of a sweep share their today, which is thus measured once.
    asked = {plan: _questions(plan, limits, breakdown) for plan in filter(None, [*solutions, *baselines])}
    for solution in solutions:
        if len(solutions) == 1 or not solution.score.is_known:
            asked[solution]["statistics"] = Measure(solution.assignment)
        if solution.is_clustering:
            asked[solution]["profile"] = MeasureProfile(solution.assignment)
        if (today := solution.today) is not None and not today.score.is_known:
            asked[today]["statistics"] = Measure(today.assignment)

    # A block keeps only its latest assignment, so all the questions on one plan come together.
    summaries = [summary for questions in asked.values() for summary in questions.values()]
    demand = MeasureDemand(with_places=metric.centers_are_points)
    summaries += [MeasureTotals(metric), draw_density(points.n_columns), demand]
    announce("Measuring the service levels" if labels is None else "Labelling the points")
    if labels is None:
        *found, totals, drawn, sums = points.reduce(summaries)
    else:
        *found, totals, drawn, sums = points.write_rows(
            solutions[0].assignment.label, labels, np.int32, summaries
        )

    in_order = iter(found)
    answers = {plan: {name: next(in_order) for name in questions} for plan, questions in asked.items()}
    for baseline in filter(None, baselines):
        statistics = answers[baseline].get("statistics")
        if (
            statistics
            and math.isinf(statistics.objective)
            and baseline.problem.objective.quantity != "demand"
        ):
            del answers[baseline][
                "statistics"
            ]  # Today's sites cannot reach some point, so today has no cost.
    works = [_measured(plan, own, totals.checked(), limits, breakdown) for plan, own in answers.items()]
    measured = dict(zip(answers, complete(points, together(works)), strict=True))
    compared = [
        _compared(measured[solution], baseline and measured[baseline])
        for solution, baseline in zip(solutions, baselines, strict=True)
    ]
    return [replace(own, demand_checksum=demand.written(sums)) for own in compared], Density(drawn)


def _baseline_of(solution: Solution) -> Solution | None:
    """What to measure a solution against: today, or else each point at its nearest existing site.

    Groups have measured their own todays, since a point may use only the sites of its group.
    """
    problem = solution.problem
    if problem.by is not None:
        return None
    if solution.today is not None or solution.is_given or not (problem.n_existing and solution.changes_sites):
        return solution.today
    return Solution.given(problem.today())


def _questions(
    plan: Solution, limits: Sequence[float], breakdown: Mapping[int, str] | None
) -> dict[str, Summary[Any]]:
    assignment, objective = plan.assignment, plan.problem.objective
    questions: dict[str, Summary[Any]] = {
        "service": MeasureService(assignment, limits),
        "on demand": _FindSitesOnDemand(assignment),
    }
    if breakdown is not None:
        questions["breakdown"] = MeasureBreakdown(assignment, _with_radius(limits, plan))
        if objective.gains(assignment, plan.attractions) is not None:
            questions["gained"] = _MeasureGained(objective, assignment, plan.attractions)
    return questions


def _with_radius(limits: Sequence[float], plan: Solution) -> list[float]:
    return sorted({*limits, *([] if plan.problem.radius is None else [plan.problem.radius])})


def _measured(
    plan: Solution,
    answers: Mapping[str, Any],
    totals: Totals,
    limits: Sequence[float],
    breakdown: Mapping[int, str] | None,
) -> Passes[Solution]:
    """The plan with the answers to its questions, and with a score that holds for these points."""
    if "statistics" in answers and not _holds(plan, answers["statistics"], totals):
        score = yield from scored(
            plan.problem.objective, plan.assignment, answers["statistics"], plan.attractions
        )
        if plan.score.is_known and plan.today is not None and plan.today.score.is_known:
            plan = replace(plan, today=None)  # It too was scored on other points.
        plan = replace(plan, score=score, totals=totals, lower_bound=None)
    return replace(
        plan,
        service=answers["service"],
        on_demand=sorted(answers["on demand"]),
        profile=answers.get("profile"),
        breakdown=None
        if breakdown is None
        else _breakdown_rows(answers, _with_radius(limits, plan), breakdown),
    )


def _holds(solution: Solution, statistics: Statistics, totals: Totals) -> bool:
    """Whether the solution was scored on these points. Another chunking changes the last digits of a sum."""
    return (
        np.array_equal(statistics.counts, solution.score.counts)
        and math.isclose(statistics.objective, solution.score.total_distance)
        and math.isclose(totals.weight, solution.totals.weight)
        and totals[:2] == solution.totals[:2]
    )


def _compared(solution: Solution, baseline: Solution | None) -> Solution:
    """A measured solution with what was found of its baseline."""
    today = solution.today
    if baseline is None:
        if today is not None and today.levels.within == solution.levels.within:
            return replace(solution, baseline=today.service)
        return replace(solution, baseline=None, today=None)
    for row, old in zip(solution.breakdown or (), baseline.breakdown or (), strict=True):
        row["baseline"] = {name: old[name] for name in old if name not in ("value", "n_points", "weight")}
    # The baseline's sites are numbered by their ids, which finds those that close.
    closed = np.flatnonzero(np.isin(solution.problem.n_fixed + solution.closed_rows, baseline.on_demand))
    return replace(
        solution,
        baseline=baseline.service,
        today=baseline if today is not None and math.isfinite(baseline.score.objective) else None,
        on_demand=[*solution.on_demand, *(solution.k + closed).tolist()],
    )


def _breakdown_rows(
    answers: Mapping[str, Any], limits: Sequence[float], texts: Mapping[int, str]
) -> list[dict[str, Any]]:
    """In the order of the values."""
    found, gained = answers["breakdown"], answers.get("gained")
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


@dataclass(frozen=True)
class _FindSitesOnDemand:
    assignment: Assignment

    def measure(self, block: Block) -> set[int]:
        labels, distances = self.assignment.assign(block)
        is_there = distances < _SAME_PLACE
        return set(labels[is_there if block.skipped is None else is_there & ~block.skipped].tolist())

    def merge(self, left: set[int], right: set[int]) -> set[int]:
        return left | right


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
