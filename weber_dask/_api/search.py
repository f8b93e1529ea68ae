"""What is asked of a search, the search with any checkpoint, and what to tell the user of its end."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Annotated, Any, NamedTuple

import numpy as np

from .._blocks import Passes
from .._deadline import Deadline
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.solution import NoPlan, Solution
from .._options import SWITCH, Declared, Kind, Option, Section, parse_whole, whole
from .._output.checkpoint import Checkpoint, lock_checkpoint
from .._progress import warn
from .._solvers.options import Options
from .._solvers.solve import solve_problems, solver_for
from .._solvers.solver import Journal
from .given_sites import scoring_today, with_today
from .problem import Problem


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
    """A whole number, or until it has `started` a NumPy generator to draw one from."""
    lose_each: Annotated[bool, _LOSE_EACH] = False
    build_order: Annotated[bool, _BUILD_ORDER] = False
    is_seed_drawn: bool = False
    """If so, a checkpoint's own seed takes its place."""
    is_for_a_report: bool = True
    """Whether today is to be scored, and each group's service measured. The estimator needs neither."""
    shortfall: type[Warning] = UserWarning
    """The class of the warning that the solver did less than it was asked to."""

    def started(self) -> "Request":
        """With a number as its seed, and the clock of its time limit running."""
        request, seed = self.until(Deadline.after(self.options.time_limit)), self.seed
        if isinstance(seed, Integral):
            return request
        drawn = seed.integers(2**31) if isinstance(seed, np.random.Generator) else seed.randint(2**31 - 1)
        return replace(request, seed=int(drawn), is_seed_drawn=True)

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


def searching(
    problems: Sequence[Formulation],
    request: Request,
    n_rows: int,
    checkpoint: Any,
    today: Formulation | None = None,
) -> Passes[list[Solution | NoPlan]]:
    """An outcome for each of the problems, which differ in a rising number of centres alone."""
    options, journal = request.options, Journal(request.seed)
    baseline = yield from scoring_today(today, n_rows, options)
    with ExitStack() as held:
        if checkpoint is not None:
            held.enter_context(lock_checkpoint(checkpoint))
            settings = _fingerprint(problems, options)
            journal = Checkpoint(checkpoint, settings, request.seed, seed_is_given=not request.is_seed_drawn)
        outcomes = yield from solve_problems(problems, options, n_rows, journal)
    return [with_today(own, baseline) if isinstance(own, Solution) else own for own in outcomes]


def _fingerprint(problems: Sequence[Formulation], options: Options) -> dict[str, Any]:
    largest = problems[-1]
    fingerprint = largest.fingerprint() | options.fingerprint(solver_for(largest, options).settings(options))
    if len(problems) > 1:
        fingerprint["n_clusters"] = [problem.count.n_clusters for problem in problems]
    return fingerprint


class Advice(NamedTuple):
    text: str
    fell_short: bool
    """Whether the solver did less than it was asked to, as against the question being doubtful."""


def advice_on(solution: Solution) -> Iterator[Advice]:
    problem, k, asked = solution.problem, solution.k, solution.problem.count.n_clusters
    if solution.diagnostics.kind == "assign" or problem.by is not None:
        return
    if solution.diagnostics.stop_reason == "time_limit":
        yield Advice("The search stopped at its time limit. More time may give a better plan.", True)
        return
    if solution.diagnostics.stop_reason == "max_iter":
        limit = "" if solution.diagnostics.options["max_iter"] is None else " Raise max_iter or tol."
        yield Advice(
            f"Stopped after {solution.diagnostics.n_iter:,} iterations without converging.{limit}", True
        )
    if solution.diagnostics.options["solver"] != "auto":
        return
    if asked is not None and k < asked:
        why = "no other candidate helps" if problem.domain.candidates else "there are too few distinct points"
        yield Advice(f"Placed {k} of the {asked} centres asked for: {why}.", True)
    elif k - problem.n_existing == problem.count.max_new:
        return  # Every site that the user allows is open, so `max_clusters` would change nothing.
    elif asked is None and k - problem.n_fixed == problem.most_new and not _has_enough(solution):
        is_of_new = problem.count.max_new is not None and k != problem.count.max_clusters
        cap = option("max_new" if is_of_new else "max_clusters")
        yield Advice(f"The number of centres is at its cap, {k}. Raise {cap} to allow more.", False)
    elif problem.seeks_natural_k and k == 1 and solution.score.objective > 0:
        yield Advice(
            "The points show no separate clusters, so they get one centre. To split them all the same, "
            f"give {option('n_clusters')}, or {option('penalty')}: the cost of one centre.",
            False,
        )


def warn_of(solution: Solution, shortfall: type[Warning]) -> list[str]:
    """Issue the advice as warnings, of the class `shortfall` where the solver fell short. Gives the texts."""
    advice = list(advice_on(solution))
    for text, fell_short in advice:
        warn(text, shortfall if fell_short else UserWarning)
    return [own.text for own in advice]


def _has_enough(solution: Solution) -> bool:
    """Whether the fewest centres were sought, and these cover what they must."""
    problem = solution.problem
    return problem.seeks_fewest and (problem.cover is not None or solution.score.covered == 1)
