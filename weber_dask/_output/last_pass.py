"""The last pass, which writes the labels and measures all that the summary and the report show."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._blocks import Summary, complete
from .._engine.points import Points
from .._model.distance import in_own_unit
from .._model.score import scored
from .._model.solution import Solution
from .._progress import announce
from .._summaries.demand_checksum import MeasureDemand
from .._summaries.density import Density, draw_density
from .._summaries.service import MeasureService
from .._summaries.statistics import Measure, Statistics
from .._summaries.survey import MeasureTotals, Totals


def last_pass(
    points: Points, solutions: Sequence[Solution], within: Iterable[float | str], labels: str | None = None
) -> tuple[list[Solution], Density]:
    """The solutions with their service levels on these points, and where the points lie.

    A single solution is scored afresh if these are not the points that it was scored on, and its labels are
    written to the Zarr array at `labels`.
    """
    last = solutions[-1]
    within = [in_own_unit("within", distance, last.problem.metric) for distance in within]
    existing = next(filter(None, (solution.existing for solution in solutions)), None)
    served = [solution.assignment for solution in solutions] + ([existing] if existing else [])
    demand = MeasureDemand(with_places=last.problem.metric.centers_are_points)
    summaries: list[Summary[Any]] = [
        Measure(served[0]),
        MeasureTotals(last.problem.metric),
        draw_density(points.n_columns),
        demand,
        *(MeasureService(assignment, within) for assignment in served),
    ]
    if labels is None:
        announce("Measuring the service levels")
        answers = points.reduce(summaries)
    else:
        announce("Labelling the points")
        answers = points.write_rows(served[0].label, labels, np.int32, summaries)
    statistics, totals, drawn, sums, *services = answers
    if len(solutions) == 1:
        solutions = [_scored_on(points, last, statistics, totals.checked())]
    measured = [
        replace(
            solution,
            demand_checksum=demand.written(sums),
            service=service,
            baseline=services[-1] if solution.existing else None,
        )
        for solution, service in zip(solutions, services, strict=False)
    ]
    return measured, Density(drawn)


def _scored_on(points: Points, solution: Solution, statistics: Statistics, totals: Totals) -> Solution:
    score = solution.score
    # Another chunking of the same rows changes the last digits of a sum.
    if (
        np.array_equal(statistics.counts, score.counts)
        and math.isclose(statistics.objective, score.total_distance)
        and math.isclose(totals.weight, solution.totals.weight)
        and totals[:2] == solution.totals[:2]
    ):
        return solution
    score = complete(points, scored(solution.problem.objective, solution.assignment, statistics))
    return replace(solution, score=score, totals=totals, lower_bound=None)
