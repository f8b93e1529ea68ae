"""From a problem to a plan: the one way, for Python, the estimator, the command and studies."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Annotated, Any

import numpy as np

from .._blocks import Passes, complete
from .._deadline import Deadline
from .._errors import InputError, option, spelling_by_default
from .._model.reach import naming_stranded
from .._model.solution import NoPlan, Provenance, Solution
from .._options import SWITCH, Declared, Kind, Option, Section, parse_whole, whole
from .._progress import Transcript
from .._readers.dataset import Dataset
from .._solvers.options import Options
from .._solvers.solve import solver_for
from .demand import require_fixed_order, warn_of_rows
from .given_sites import allocating, scoring_today, with_today
from .groups import solve_by_group
from .plan import Plan
from .problem import GivenSites, Problem, as_keyword
from .search import Seed, searching, warn_of
from .stress import with_stress_tests


def _check_seed(name: str, value: Any) -> Any:
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return value
    if not isinstance(value, Integral):
        raise TypeError(f"{option(name)} must be None, a whole number or a NumPy generator, not {value!r}.")
    return whole(name, value, least=0)


_SEED = Option(
    "random_state",
    Kind("N", _check_seed, parse_whole),
    Section.SEARCH,
    "The same seed gives the same answer. Default 0.",
    key="seed",
)
_LOSE_EACH = Option(
    "lose_each",
    SWITCH,
    Section.OUTPUT,
    "Add to each site what its loss would cost, and the demand that would go unserved.",
)
_BUILD_ORDER = Option(
    "build_order",
    SWITCH,
    Section.OUTPUT,
    "Add the order of opening the new sites that is best summed over the steps.",
)


@dataclass(frozen=True)
class Request(Declared):
    """What is asked of `solve` besides the problem."""

    options: Options = field(default_factory=Options)
    seed: Annotated[Any, _SEED] = 0
    """A NumPy generator gives one at random, unless a checkpoint has its own."""
    lose_each: Annotated[bool, _LOSE_EACH] = False
    build_order: Annotated[bool, _BUILD_ORDER] = False
    compares_with_today: bool = True
    shortfall: type[Warning] = UserWarning
    """The class of the warning that the solver did less than it was asked to."""

    def started(self) -> "Request":
        """With the clock of its time limit running."""
        return self.until(Deadline.after(self.options.time_limit))

    def until(self, deadline: Deadline) -> "Request":
        return replace(self, options=replace(self.options, deadline=deadline))

    def check(self, *problems: Problem) -> None:
        """Refuse what cannot go together, before any point is read."""
        for problem in problems:
            if problem._data.options.by is not None:
                self.check_groups(problem)
            elif not problem.is_given:
                solver_for(problem._formulation, self.options)

    def check_groups(self, problem: Problem) -> None:
        for name, is_asked, reason in (
            ("standardize", problem._parts.distance.standardize, "each group would get a scale of its own"),
            ("init", self.options.init is not None, "it is one start"),
            ("lose_each", self.lose_each, "it is for one plan"),
            ("build_order", self.build_order, "it is for one plan"),
        ):
            if is_asked:
                raise InputError(f"{option(name)} cannot go with {option('by')}: {reason}.", parameter=name)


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
    first, data, options, seed = problems[0], problems[0]._data, request.options, Seed.of(request.seed)
    if data.options.by is not None:
        return [*solve_by_group(problems, options, seed, checkpoint)]
    stated, n_rows, today = [own._with_row_texts() for own in problems], data.points.n_rows, None
    require_fixed_order(data, stated[0])
    outcomes: list[Solution | NoPlan]
    if isinstance(first, GivenSites):
        outcomes = [(yield from allocating(stated[0], n_rows, options, insists=first.insists))]
    else:
        if request.compares_with_today:
            today = yield from scoring_today(stated[0], data, options)
        outcomes = yield from searching(stated, options, n_rows, seed, checkpoint)
    for place, found in enumerate(outcomes):
        if isinstance(found, Solution):
            found = yield from with_stress_tests(
                found, n_rows, options, lose_each=request.lose_each, build_order=request.build_order
            )
            outcomes[place] = with_today(found, today, data)
    return outcomes


def provenance_of(data: Dataset) -> Provenance:
    return Provenance(
        columns=data.columns or (),
        crs=data.crs,
        source_crs=data.source_crs,
        weight_column=data.weight_column,
        load_column=data.load_column,
        cell_order=data.cell_order,
    )
