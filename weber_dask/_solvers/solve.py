"""From problems to solutions: survey the points, let a solver work, and score what it found."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from .._arrays import Floats
from .._blocks import Passes, together
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.reach import checking_reach, refusing_stranded
from .._model.score import scored
from .._model.solution import Diagnostics, NoPlan, Solution
from .._phrases import counted
from .._progress import announce, note
from .._summaries.statistics import Measure
from .._summaries.survey import MeasureChecksums, MeasureMoments, MeasureTotals
from .continuous.local_search import LocalSearch
from .continuous.paper import PaperMethod
from .options import Options
from .sampling.importance import first_draw, rough_sample
from .shore import keep_ashore
from .solver import Journal, Solver, State, Task, unrolled

_DONE = "done"
_SHARE_FOR_THE_SEARCH = 0.6  # Of a time limit, if a proof is to follow.


def solve_problems(
    problems: Sequence[Formulation], options: Options, n_rows: int, journal: Journal
) -> Passes[list[Solution | NoPlan]]:
    """An answer for each of the problems, which differ in a rising number of centres alone.

    It is an error if none of them has a plan.
    """
    survey = _survey(problems, options, n_rows, journal)
    first_pass: list[Passes[Any]] = [survey, checking_reach(problems[0], problems[0].sites.places)]
    task, _ = yield from together(first_pass)
    states = journal.states
    if not states or states[0].stage != _DONE:
        states = yield from _search_and_save(task)
    refusals = [_refusal(problem, state) for problem, state in zip(task.problems, states, strict=True)]
    if all(refusals):
        if states[-1].refusal is not None:
            raise states[-1].refusal
        yield from refusing_stranded(task.problems[-1].assignment(states[-1].centers))
    outcomes = zip(task.problems, states, refusals, strict=True)
    scoring = [solution_at(task, problem, state) for problem, state, refusal in outcomes if not refusal]
    solutions = _never_worse((yield from together(scoring)))
    if options.certify is not False:
        solutions = _never_worse((yield from _certify_all(task, solutions)))
    return [refusal or solutions.pop(0) for refusal in refusals]


def _search_and_save(task: Task) -> Passes[list[State]]:
    """The final states. The checkpoint is brought up to date however the search ends."""
    options = task.options
    deadline = options.deadline.part(1.0 if options.certify is False else _SHARE_FOR_THE_SEARCH)
    search = replace(task, options=replace(options, deadline=deadline))
    try:
        states = yield from _states_on_land(search)
        search.note(states)
    except BaseException:
        with contextlib.suppress(OSError):  # The first error says more than a second would.
            task.journal.save()
        raise
    task.journal.save()
    return states


def solver_for(problem: Formulation, options: Options) -> Solver:
    """The first solver that takes the problem, once it has checked it."""
    solvers: list[Solver] = [_GivenCenters(), PaperMethod(), LocalSearch()]
    solver = next((solver for solver in solvers if solver.takes(problem, options)), None)
    if solver is None:
        # It loads SciPy and HiGHS, which other fits do without.
        from .siting.driver import Siting

        solver = Siting()
    solver.check(problem, options)
    if options.certify is not False:
        from .bound.relaxation import require_provable

        require_provable(problem)
    return solver


class _GivenCenters(Solver):
    """The fixed centres are all that is allowed, and there is nothing to allocate or to check."""

    def takes(self, problem: Formulation, options: Options) -> bool:
        return 0 in (problem.n_new, problem.most_new) and not problem.all_rules

    def solve(self, task: Task) -> Passes[list[State]]:
        yield from ()
        return [State(_DONE, problem.fixed.places, stop_reason="converged") for problem in task.problems]


def _refusal(problem: Formulation, state: State) -> NoPlan | None:
    if state.refusal is not None:
        return NoPlan(str(state.refusal))
    if problem.objective.quantity == "travel" and state.statistics and math.isinf(state.statistics.objective):
        return NoPlan(f"No {counted(len(state.centers), 'site')} were found that every point can reach.")
    return None


def solution_at(task: Task, problem: Formulation, state: State) -> Passes[Solution]:
    """The solution that a final state stands for."""
    assignment, statistics = problem.assignment(state.centers, state.memory), state.statistics
    if statistics is None or math.isnan(statistics.farthest):
        [statistics] = yield [Measure(assignment)]
    options = task.options.to_json() | {"random_state": task.journal.seed}
    ids = problem.identify(state.centers) if state.ids is None else state.ids
    attractions, supply = problem.attribute("attraction", ids), None
    score = yield from scored(problem.objective, assignment, statistics, attractions)
    if not problem.is_nearest:
        from .siting.supply import supply_of

        supply = supply_of(problem, ids, assignment, score.loads)
    return Solution(
        problem,
        assignment,
        ids,
        score,
        task.totals,
        Diagnostics("fit", options, 0, state.n_iter, str(state.stop_reason), unrolled(state.history)),
        checksums=None if problem.is_nearest else task.checksums,
        supply=supply,
    )


def _survey(problems: Sequence[Formulation], options: Options, n_rows: int, journal: Journal) -> Passes[Task]:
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
    if journal.is_kept or not largest.is_nearest:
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
    return Task(scaled, options, totals, rough, journal, answers.get("checksums"))


def _require_rows(n_rows: int, problem: Formulation) -> None:
    if problem.n_new is not None and n_rows * problem.backup < problem.n_new:
        raise InputError(
            f"There are fewer rows ({option('n_samples', n_rows)}) than the {problem.n_new} centres that "
            f"{option('n_clusters', problem.count.n_clusters)} asks to place.",
            parameter="n_clusters",
        )


def _states_on_land(task: Task, say: Callable[[str], None] = note) -> Passes[list[State]]:
    """The final states, with new sites kept out of open water where that is the default."""
    states = yield from _final_states(task)
    for place, problem in enumerate(task.problems):
        states[place] = yield from keep_ashore(task, problem, states[place], _final_states, say)
    return states


def _final_states(task: Task) -> Passes[list[State]]:
    """The best state for each problem, with sums over the rows themselves."""
    states: list[State] = []
    for _, group in groupby(task.problems, lambda problem: type(solver_for(problem, task.options))):
        states += yield from _solver_states(replace(task, problems=list(group)))
    problem = task.problems[0]
    # Adding zero turns −0 into 0.
    states = [state.but(centers=problem.metric.canonical(state.centers) + 0.0) for state in states]
    if unmeasured := [state for state in states if state.statistics is None and state.refusal is None]:
        answers = yield [Measure(problem.assignment(state.centers, state.memory)) for state in unmeasured]
        states = [state.but(statistics=answers.pop(0)) if state in unmeasured else state for state in states]
    return [
        (state if state.n_iter or state.refusal else state.iterated(0.0)).but(stage=_DONE) for state in states
    ]


def _solver_states(task: Task) -> Passes[list[State]]:
    """For problems that one solver takes. It first solves their relaxations, unless it is resuming."""
    solver = solver_for(task.problems[-1], task.options)
    relaxations = [own for problem in task.problems if (own := solver.relaxation(problem, task.options))]
    is_resuming = task.journal.states and all(state.n_iter for state in task.journal.states)
    if relaxations and not is_resuming:
        states = yield from solver_for(relaxations[-1], task.options).solve(task.aside(relaxations))
        new = np.concatenate([state.centers[task.problems[0].n_fixed :] for state in states])
        if np.array_equal(task.problems[0].project(new), new):
            return states
        task = replace(task, relaxed=states)
    return (yield from solver.solve(task))


def _certify_all(task: Task, solutions: list[Solution]) -> Passes[list[Solution]]:
    """One proof after another, since each needs much memory."""
    from .bound.certify import certify, with_bound
    from .siting.driver import proven

    def refit(problem: Formulation, init: Floats) -> Passes[Solution | None]:
        options = Options(init=init, effort=task.options.effort / 4, deadline=task.options.deadline)
        aside = task.aside([problem], **vars(options))
        [state] = yield from _states_on_land(aside, say=lambda text: None)
        return None if _refusal(problem, state) else (yield from solution_at(aside, problem, state))

    for place, solution in enumerate(solutions):
        options = replace(task.options, deadline=task.options.deadline.part(1 / (len(solutions) - place)))
        better, bound = yield from proven(replace(task, options=options), solution)
        if better is not None:
            found = yield from solution_at(task, solution.problem, better)
            solution = replace(found, diagnostics=solution.diagnostics)
        if bound is None:
            solution = yield from certify(solution, options, refit)
        else:
            solution = with_bound(solution, bound)
        if options.deadline.has_passed and solution.gap:
            solution = replace(solution, diagnostics=replace(solution.diagnostics, stop_reason="time_limit"))
        solutions[place] = solution
    return solutions


def _never_worse(solutions: list[Solution]) -> list[Solution]:
    """Where centres are free of cost and limits, an answer for fewer of them also serves for more."""
    for place in range(1, len(solutions)):
        fewer, more = solutions[place - 1 : place + 1]
        problem = more.problem
        unlimited = all(rule.required_share for rule in problem.all_rules) and not problem.sites.cost.any()
        if unlimited and more.score.objective > fewer.score.objective:
            solutions[place] = replace(fewer, problem=problem, lower_bound=more.lower_bound)
    return solutions
