"""One search of the solvers, from a seed and with any checkpoint; and what to tell the user of its end."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from .._blocks import Passes
from .._errors import option
from .._model.formulation import Formulation
from .._model.groups import GroupedSolution
from .._model.solution import NoPlan, Solution
from .._output.checkpoint import Checkpoint, lock_checkpoint
from .._progress import warn
from .._solvers.options import Options
from .._solvers.solve import solve_problems, solver_for
from .._solvers.solver import Journal


class Seed(NamedTuple):
    value: int
    is_given: bool
    """Whether the user chose this very one. If not, a checkpoint's own seed takes its place."""

    @classmethod
    def of(cls, source: Any) -> Self:
        """From a whole number, or drawn from one of NumPy's generators."""
        if isinstance(source, Integral):
            return cls(int(source), True)
        is_new = isinstance(source, np.random.Generator)
        return cls(int(source.integers(2**31) if is_new else source.randint(2**31 - 1)), False)


def searching(
    problems: Sequence[Formulation], options: Options, n_rows: int, seed: Seed, checkpoint: Any
) -> Passes[list[Solution | NoPlan]]:
    """An outcome for each of the problems, which differ in a rising number of centres alone."""
    if checkpoint is None:
        return [*(yield from solve_problems(problems, options, n_rows, Journal(seed.value)))]
    with lock_checkpoint(checkpoint):
        journal = Checkpoint(
            checkpoint, _fingerprint(problems, options), seed.value, seed_is_given=seed.is_given
        )
        return [*(yield from solve_problems(problems, options, n_rows, journal))]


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
    if solution.diagnostics.kind == "assign" or isinstance(solution, GroupedSolution):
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
