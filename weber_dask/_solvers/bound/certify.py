"""The way in: from an answer to a bound that no answer to the same problem can beat."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Floats
from ..._blocks import Passes
from ..._errors import InputError, option
from ..._model.problem import Problem
from ..._model.proof import percent_at_most
from ..._model.solution import Solution
from ..._progress import announce, note
from ..options import Options
from .ascent import Ascent
from .demand import Demand, cell_count
from .improving import estimate_cost, rounded_sites
from .proofs import Request, bound_count, bound_sum, bound_worst
from .stating import ignored_limits, of_same_size

DEFAULT_GAP = 1e-4

Refit = Callable[[Problem, Floats], Passes[Solution]]
"""Solves a problem on the same points, from the given new centres."""


def certified(solution: Solution, options: Options, refit: Refit | None = None) -> Passes[Solution]:
    """The solution with its bound, or a better solution if `refit` finds one among the bound's sites."""
    problem, request = solution.problem, _request(solution, options)
    announce("Proving a lower bound")
    if problem.seeks_fewest:
        bound = yield from bound_count(request)
    elif solution.penalized_objective == 0 or (
        problem.capacity is None and 0 in (problem.n_new, problem.most_new)
    ):
        bound = (
            solution.penalized_objective
        )  # No answer costs less than nothing, or there is no other answer.
    elif problem.objective.name == "worst":
        bound = yield from bound_worst(request)
    else:
        bound, demand, ascent = yield from bound_sum(request)
        if refit is not None and ascent.n_rounds and bound < solution.penalized_objective * (1 - request.gap):
            solution = yield from _improved(solution, bound, demand, ascent, refit)
    if ignored := ignored_limits(problem):
        note(f"The lower bound ignores {' and '.join(map(option, ignored))}. It holds, but may be loose.")
    return _with_bound(solution, bound)


def compared(network: Solution, options: Options) -> Passes[Solution]:
    """Given centres, with a bound for any centres of their number that cost as much to keep open."""
    rival = yield from certified(of_same_size(network), options)
    assert rival.lower_bound is not None
    if rival.problem.capacity is not None and np.ptp(network.problem.fixed.capacity) != 0:
        note("The lower bound gives every site the greatest of the capacities. It holds, but may be loose.")
    return _with_bound(network, rival.lower_bound + network.problem.site_cost(network.ids))


def _request(solution: Solution, options: Options) -> Request:
    value = _value(solution)

    def watch(bound: float) -> None:
        announce(f"Proving a lower bound: within {percent_at_most(1 - bound / value)} so far")

    gap = DEFAULT_GAP if options.certify is True else options.certify
    return Request(solution, gap, options.effort, cell_count(solution.k, options.effort), watch)


def _improved(
    solution: Solution, bound: float, demand: Demand, ascent: Ascent, refit: Refit
) -> Passes[Solution]:
    """More passes over large data are spent only on sites that promise to close a fair part of the gap."""
    existing, new = rounded_sites(solution, demand, ascent)
    problem = solution.problem.with_k(solution.k) if solution.problem.seeks_natural_k else solution.problem
    if not len(new) or problem.count.n_clusters not in (None, len(existing) + len(new)):
        return solution
    if not demand.sample.complete:
        now, then = (
            estimate_cost(solution, demand, c) for c in (solution.centers, np.vstack([existing, new]))
        )
        opening = (solution.problem.count.penalty or 0.0) * (len(existing) + len(new) - solution.k)
        if solution.problem.rate * (now - then) - opening < (solution.penalized_objective - bound) / 4:
            return solution
    announce("Trying the sites that the bound suggests")
    try:
        other = yield from refit(problem, new)
    except InputError:  # From these sites the solver found no way to meet the limits.
        return solution
    share = solution.problem.objective.cover
    falls_short = share is not None and (other.score.covered or 0.0) < min(
        share, solution.score.covered or 0.0
    )
    if falls_short or not other.penalized_objective < solution.penalized_objective * (1 - 1e-12):
        return solution
    saved = 1 - other.penalized_objective / solution.penalized_objective
    note(f"The proof found better sites, which lower the objective by {100 * saved:.2g}%.")
    diagnostics = replace(other.diagnostics, options=solution.diagnostics.options)
    return replace(other, problem=solution.problem, diagnostics=diagnostics)


def _value(solution: Solution) -> float:
    return solution.k if solution.problem.seeks_fewest else solution.penalized_objective


def _with_bound(solution: Solution, bound: float) -> Solution:
    if not bound <= _value(solution):
        raise RuntimeError(
            f"The lower bound {bound!r} is above {_value(solution)!r}, which an answer reaches. This is a "
            f"bug in weber-dask: please report it. The fit works without {option('certify')}."
        )
    return replace(solution, lower_bound=max(float(bound), 0.0))
