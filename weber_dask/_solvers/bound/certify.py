"""The way in: from an answer to a bound that no answer to the same problem can beat."""

import math
from dataclasses import replace

import numpy as np

from ..._blocks import Passes
from ..._errors import option
from ..._model.proof import percent_at_most
from ..._model.solution import Solution
from ..._progress import announce, note
from ..options import Options
from .better_answer import Refit, improved
from .demand import cell_count
from .from_problem import ignored_limits, of_same_size
from .further_costs import with_further_costs
from .proofs import ProofRequest, bound_count, bound_sum, bound_worst, summed_demand

DEFAULT_GAP = 1e-4


def certified(solution: Solution, options: Options, refit: Refit | None = None) -> Passes[Solution]:
    """The solution with its bound, or a better solution if `refit` finds one among the bound's sites."""
    problem, value = solution.problem, _value(solution)
    if value == math.inf:
        note("No lower bound is given, since some points cannot reach any site.")
        return solution
    announce("Proving a lower bound")
    is_only_answer = problem.is_nearest and 0 in (problem.n_new, problem.most_new)
    if value == 0 or is_only_answer:
        bound = value
    elif problem.seeks_fewest:
        bound = yield from bound_count(_request(solution, options))
    elif problem.objective.quantity == "distance":
        bound = yield from bound_worst(_request(solution, options))
    else:
        bound = 0.0
        if problem.lane_costs is None:  # A lane may cost less than its distance.
            solution, bound = yield from _bound_and_improve(solution, options, refit)
        if problem.objective.quantity == "travel":
            bound = yield from with_further_costs(solution, bound)
    if ignored := ignored_limits(problem):
        note(f"The lower bound ignores {' and '.join(map(option, ignored))}. It holds, but may be loose.")
    return with_bound(solution, bound)


def compared(given: Solution, options: Options) -> Passes[Solution]:
    """Given centres, with a bound for any centres of their number that cost as much to keep open."""
    rival = yield from certified(of_same_size(given), options)
    if rival.lower_bound is None:
        return given
    if rival.problem.capacity is not None and np.ptp(given.problem.fixed.capacity) != 0:
        note("The lower bound gives every site the greatest of the capacities. It holds, but may be loose.")
    return with_bound(given, rival.lower_bound + given.problem.site_cost(given.ids))


def _request(solution: Solution, options: Options) -> ProofRequest:
    value = _value(solution)

    def watch(bound: float) -> None:
        announce(f"Proving a lower bound: within {percent_at_most(1 - bound / value)} so far")

    gap = DEFAULT_GAP if options.certify is True else options.certify
    return ProofRequest(
        solution, gap, options.effort, cell_count(solution.k, options.effort), watch, options.deadline
    )


def _bound_and_improve(
    solution: Solution, options: Options, refit: Refit | None
) -> Passes[tuple[Solution, float]]:
    request, value = _request(solution, options), solution.penalized_objective
    demand = yield from summed_demand(request)
    bound, ascent = yield from bound_sum(request, demand)
    if (
        refit is None
        or not ascent.n_rounds
        or options.deadline.has_passed
        or bound >= value * (1 - request.gap)
    ):
        return solution, bound
    solution = yield from improved(solution, bound, demand, ascent, refit)
    # The search went only as far as was worth while beside the old answer.
    left = solution.penalized_objective - bound
    if request.gap * solution.penalized_objective < left < (value - bound) / 2:
        again, _ = yield from bound_sum(_request(solution, options), demand)
        bound = max(bound, again)
    return solution, bound


def _value(solution: Solution) -> float:
    return solution.k if solution.problem.seeks_fewest else solution.penalized_objective


def with_bound(solution: Solution, bound: float) -> Solution:
    """An infinite bound says that the solution is proven the best."""
    bound = _value(solution) if bound == math.inf else bound
    if not bound <= _value(solution):
        raise RuntimeError(
            f"The lower bound {bound!r} is above {_value(solution)!r}, which an answer reaches. This is a "
            f"bug in weber-dask: please report it. The fit works without {option('certify')}."
        )
    return replace(solution, lower_bound=max(float(bound), 0.0))
