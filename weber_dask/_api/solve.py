"""From a problem to a plan: the one way, for Python, the estimator, the command and studies."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from .._blocks import Passes, complete
from .._errors import option, spelling_by_default
from .._model.formulation import Formulation
from .._model.reach import naming_stranded
from .._model.solution import NoPlan, Solution
from .._output.publication import provenance_of
from .._progress import Transcript, note
from .._readers.dataset import Dataset
from .._solvers.options import Options
from .demand import require_fixed_order, warn_of_rows
from .given_sites import allocating, today_of
from .groups import solve_by_group
from .plan import Plan
from .problem import GivenSites, Problem, as_keyword
from .search import Request, searching, warn_of
from .stress import with_stress_tests


def solve(
    problem: Problem,
    *,
    effort: float = 1,
    seed: int = 0,
    time_limit: float | str | None = None,
    certify: bool | float = False,
    checkpoint: Any = None,
    starts: int = 1,
    solver: Any = "auto",
    lose_each: bool = False,
    build_order: bool = False,
) -> Plan:
    """Find the best plan, on the active Dask client if there is one, and else on local threads.

    Parameters
    ----------
    problem : Problem
    effort : float
        Scales the search, in work and not in seconds. 0 is local search only.
    seed : int
        Without a time limit, the same seed gives the same plan.
    time_limit : float or str, optional
        Seconds, or a text such as ``"5m"``. Searching and proving stop then, and the plan is the best so far.
    certify : bool or float
        Prove a lower bound. A number is the relative gap at which to stop.
    checkpoint : path, optional
        A folder in which the search saves its state, and from which it continues.
    starts : int
        Independent starts, of which the best is kept.
    solver : "auto", "paper" or PaperSolver
    lose_each, build_order : bool
        Add to `Plan.sites` what the loss of each site would cost, and the best order of opening the new ones.

    Returns
    -------
    Plan

    Raises
    ------
    InfeasibleError
        If no plan keeps the rules. The message names those that conflict.
    NotSolvedError
        If none was found in the time or with the effort allowed.

    Examples
    --------
    >>> import weber_dask as wd
    >>> problem = wd.Problem([[0], [1], [2], [10], [11], [12]], k=2, candidates=[[0], [5], [12]])
    >>> plan = wd.solve(problem, certify=True)
    >>> plan.value, round(plan.gap, 4)
    (6.0, 0.0)
    """
    if not isinstance(problem, Problem):
        raise TypeError(
            f"solve takes a Problem, as in solve(Problem(demand, k=5)), not {type(problem).__name__}."
        )
    with spelling_by_default(as_keyword):
        settings = {"solver": solver, "effort": effort, "certify": certify, "time_limit": time_limit}
        request = Request(Options.of(settings | {"n_init": starts}), seed, lose_each, build_order).started()
        request.check(problem)
        if not isinstance(problem.demand, Dataset):  # Or `read` has warned of them.
            warn_of_rows(problem._data)
        [solution] = complete(problem._data.points, planning([problem], request, checkpoint))
    assert isinstance(solution, Solution)  # A single problem that has no plan raises.
    return Plan(problem, solution)


def planning(
    problems: Sequence[Problem], request: Request, checkpoint: Any
) -> Passes[list[Solution | NoPlan]]:
    """An outcome for each of some problems that differ in a rising k alone, with all that was remarked."""
    data, said = problems[0]._data, Transcript()
    said.extend(problems[-1]._said)
    before = data.n_passes
    with naming_stranded(data.describe_rows):
        outcomes = yield from said.of(_outcomes(problems, request, checkpoint))

    def recorded(solution: Solution) -> Solution:
        advice = warn_of(solution, request.shortfall)
        provenance = provenance_of(data).with_remarks(said.notes, [*advice, *said.warnings])
        return replace(solution, provenance=provenance).after_passes(data.n_passes - before)

    return [recorded(own) if isinstance(own, Solution) else own for own in outcomes]


def _outcomes(
    problems: Sequence[Problem], request: Request, checkpoint: Any
) -> Passes[list[Solution | NoPlan]]:
    first, data, options = problems[0], problems[0]._data, request.options
    if data.options.by is not None:
        return [*solve_by_group(problems, request, checkpoint)]
    stated, n_rows = [own._with_row_texts() for own in problems], data.points.n_rows
    require_fixed_order(data, stated[0])
    outcomes: list[Solution | NoPlan]
    if isinstance(first, GivenSites):
        outcomes = [(yield from allocating(stated[0], n_rows, options, insists=first.insists))]
    else:
        _note_idle_options(stated[-1], data)
        today = today_of(stated[0], data) if request.is_for_a_report else None
        outcomes = yield from searching(stated, request, n_rows, checkpoint, today)
    for place, found in enumerate(outcomes):
        if isinstance(found, Solution):
            outcomes[place] = yield from with_stress_tests(found, n_rows, request)
    return outcomes


def _note_idle_options(problem: Formulation, data: Dataset) -> None:
    """They are not refused, since a study may give them for all its scenarios."""
    if data.options.current and not problem.n_existing:
        note(f"{option('current')} is not used, as no site is fixed or closable.")
    if "closing_cost" in problem.objective.settings() and not len(problem.closable):
        note(f"{option('closing_cost')} is not used, as no site is closable.")
