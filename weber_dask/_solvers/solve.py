"""From problems to solutions: survey the points, let a solver work, and score what it found."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from .._arrays import Floats
from .._blocks import Passes, together
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.reach import checking_reach
from .._model.score import scored
from .._model.solution import Diagnostics, Solution
from .._progress import announce
from .._summaries.statistics import Measure
from .._summaries.survey import MeasureChecksums, MeasureMoments, MeasureTotals
from .choice import SOLVERS, solver_for
from .options import Options
from .sampling.importance import first_draw, rough_sample
from .shore import kept_ashore
from .solver import Journal, Task
from .state import State, unrolled

_DONE = "done"


def solving(
    problems: Sequence[Formulation], options: Options, n_rows: int, journal: Journal
) -> Passes[list[Solution]]:
    """A solution for each of the problems, which differ in a rising number of centres alone."""
    survey = _surveyed(problems, options, n_rows, journal)
    first_pass: list[Passes[Any]] = [survey, checking_reach(problems[0], problems[0].sites.places)]
    task, _ = yield from together(first_pass)
    if not journal.states or journal.states[0].stage != _DONE:
        try:
            states = yield from _final_states(task)
            journal.note((yield from kept_ashore(task, states, _final_states)))
        except BaseException:
            with contextlib.suppress(OSError):  # The first error says more than a second would.
                journal.save()
            raise
        journal.save()
    pairs = zip(task.problems, journal.states, strict=True)
    solutions = yield from together([solution_at(task, problem, state) for problem, state in pairs])
    solutions = _never_worse(solutions)
    if options.certify is not False:
        solutions = _never_worse((yield from _certified(task, solutions)))
    return solutions


def solution_at(task: Task, problem: Formulation, state: State) -> Passes[Solution]:
    """The solution that a final state stands for."""
    assignment, statistics = problem.assignment(state.centers, state.memory), state.statistics
    if statistics is None or math.isnan(statistics.farthest):
        [statistics] = yield [Measure(assignment)]
    options = task.options.to_json() | {"random_state": task.journal.seed}
    return Solution(
        problem,
        assignment,
        problem.identify(state.centers) if state.ids is None else state.ids,
        (yield from scored(problem.objective, assignment, statistics)),
        task.totals,
        Diagnostics("fit", options, 0, state.n_iter, str(state.stop_reason), unrolled(state.history)),
        checksums=None if problem.capacity is None else task.checksums,
    )


def _surveyed(
    problems: Sequence[Formulation], options: Options, n_rows: int, journal: Journal
) -> Passes[Task]:
    """The first pass. It also finds any bad value, before time is spent."""
    announce("Reading the points")
    largest = problems[-1]
    _require_rows(n_rows, largest)
    n_new, n_columns = solver_for(largest, options).n_starting(largest, options), largest.distance.n_columns
    k = None if n_new is None else n_new + largest.n_fixed
    asked: dict[str, Any] = {
        "totals": MeasureTotals(largest.metric),
        "drawn": first_draw(k, n_rows, n_columns, journal.seed_of(0)),
    }
    if largest.distance.standardize and largest.metric.scale is None:
        asked["moments"] = MeasureMoments()
    if journal.is_kept or largest.capacity is not None:
        asked["checksums"] = MeasureChecksums()
    answers = dict(zip(asked, (yield list(asked.values())), strict=True))
    totals = answers["totals"].checked()
    _require_rows(totals.n_points, largest)
    if journal.is_kept:
        shape = {"the number of rows": n_rows, "the number of columns": n_columns}
        names = "the checksum of the coordinates", "the checksum of the weights"
        journal.bind(shape | {name: f"{c:016x}" for name, c in zip(names, answers["checksums"], strict=True)})
    scale = answers["moments"].scale if "moments" in answers else None
    scaled = [problem.scaled(scale) for problem in problems]
    rough = rough_sample(answers["drawn"])
    return Task(scaled, options, totals, rough, journal, SOLVERS, answers.get("checksums"))


def _require_rows(n_rows: int, problem: Formulation) -> None:
    if problem.n_new is not None and n_rows < problem.n_new:
        raise InputError(
            f"There are fewer rows ({option('n_samples', n_rows)}) than the {problem.n_new} centres that "
            f"{option('n_clusters', problem.count.n_clusters)} asks to place.",
            parameter="n_clusters",
        )


def _final_states(task: Task) -> Passes[list[State]]:
    """The best state for each problem, with sums over the rows themselves."""
    states: list[State] = []
    for solver, own in groupby(task.problems, lambda problem: solver_for(problem, task.options)):
        states += yield from solver.solve(replace(task, problems=list(own)))
    problem = task.problems[0]
    # Adding zero turns −0 into 0.
    states = [state.but(centers=problem.metric.canonical(state.centers) + 0.0) for state in states]
    if any(state.statistics is None for state in states):
        answers = yield [Measure(problem.assignment(state.centers, state.memory)) for state in states]
        states = [state.but(statistics=statistics) for state, statistics in zip(states, answers, strict=True)]
    return [(state if state.n_iter else state.iterated(0.0)).but(stage=_DONE) for state in states]


def _certified(task: Task, solutions: list[Solution]) -> Passes[list[Solution]]:
    """One proof after another, since each needs much memory."""
    from .bound.certify import certified

    def refit(problem: Formulation, init: Floats) -> Passes[Solution]:
        aside = task.aside([problem], **vars(Options(init=init, effort=task.options.effort / 4)))
        states = yield from _final_states(aside)
        [state] = yield from kept_ashore(aside, states, _final_states, say=lambda text: None)
        return (yield from solution_at(aside, problem, state))

    proven = []
    for solution in solutions:
        proven.append((yield from certified(solution, task.options, refit)))
    return proven


def _never_worse(solutions: list[Solution]) -> list[Solution]:
    """Where centres are free of cost and limits, an answer for fewer of them also serves for more."""
    for place in range(1, len(solutions)):
        fewer, more = solutions[place - 1 : place + 1]
        unlimited = more.problem.capacity is None and not more.problem.sites.cost.any()
        if unlimited and more.score.objective > fewer.score.objective:
            solutions[place] = replace(fewer, problem=more.problem, lower_bound=more.lower_bound)
    return solutions
