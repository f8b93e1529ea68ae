"""The estimator's `partial_fit`: what it can be asked, and what it reports of a batch."""

from dataclasses import replace
from typing import Any

from .._blocks import complete
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.objectives import TotalCost
from .._model.score import scored
from .._model.solution import Solution
from .._solvers.local_search.stream import Stream
from .._solvers.options import Options
from .._summaries.statistics import Measure
from .._summaries.survey import MeasureTotals
from .fitted_rows import RecordedPoints
from .problem import Problem
from .search import Seed
from .solve import Request, provenance_of


def require_streamable(problem: Formulation, options: Options, checkpoint: Any) -> None:
    """Refuse what must hold for every row, since most rows are forgotten."""
    present = {
        option("objective", problem.objective.name): not isinstance(problem.objective, TotalCost),
        option("cover"): problem.cover is not None,
        f"{option('capacity')} or {option('min_load')}": problem.capacity is not None,
        f"a matrix or roads as the {option('metric')}": problem.metric.is_discrete,
        option("certify"): options.certify is not False,
        option("checkpoint"): checkpoint is not None,
    }
    if name := next((name for name, is_given in present.items() if is_given), None):
        raise InputError(
            f"partial_fit keeps only a sample of the rows, so it cannot go with {name}. Use fit, which also "
            "takes data that is larger than memory."
        )


def learn_batch(
    stream: Stream | None, fitted: Solution | None, stated: Problem, request: Request, points: RecordedPoints
) -> tuple[Stream, Solution]:
    """The stream after the problem's points, and its solution with the figures of those points."""
    problem, data = stated._formulation, stated._data
    before = data.n_passes
    [totals] = points.reduce([MeasureTotals(problem.metric)])
    if stream is None:
        totals, seed = totals.checked(), Seed.of(request.seed).value
        stream = Stream.first(problem, seed) if fitted is None else Stream.after(fitted, seed)
    stream = stream.learned(problem, request.options, data.points.blocks())
    solution = stream.solution
    assert solution is not None
    [statistics] = points.reduce([Measure(solution.assignment, gradient=False)])
    score = complete(points, scored(problem.objective, solution.assignment, statistics))
    solution = replace(solution, score=score, totals=totals, provenance=provenance_of(data))
    return stream, solution.after_passes(data.n_passes - before)
