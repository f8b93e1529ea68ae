"""Sites that are given, so that only the allocation is left to find: today's, a plan's, or any centres."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .._blocks import Passes, complete, together
from .._errors import NO_PLAN, InfeasibleError, InputError, as_argument, option, spelling_by_default
from .._model.formulation import Formulation
from .._model.objectives import TotalCost
from .._model.reach import StrandedError, checking_reach
from .._model.rules import CoverEach, Must, ShareWithin
from .._model.score import scored
from .._model.solution import Solution
from .._options import number
from .._phrases import first_few
from .._progress import note, warn
from .._readers.dataset import Dataset
from .._solvers.options import Options
from .._solvers.solve import solve_problems
from .._solvers.solver import Journal
from .._summaries.statistics import Measure
from .._summaries.survey import MeasureChecksums, MeasureMoments, MeasureTotals, Totals
from .demand import Source
from .named_sites import with_row_texts
from .problem import Problem
from .sites import places


def allocating(
    problem: Formulation, n_rows: int, options: Options, *, insists: bool = True
) -> Passes[Solution]:
    """The problem's fixed sites as a solution.

    If there is no allocation to find and no bound to prove, it is left for the last pass to score.
    """
    if options.certify is not False:
        return (yield from _certified(problem, n_rows, options, insists))
    if _is_current(problem):
        return (yield from _as_it_is(problem))
    if not problem.is_nearest:
        return (yield from search_allocation(problem, n_rows, options, insists))
    problem = yield from _with_scale(problem)
    yield from checking_reach(problem, problem.fixed.places)
    fixed = replace(problem.fixed, places=problem.metric.canonical(problem.fixed.places))
    return Solution.given(replace(problem, fixed=fixed))


def _certified(problem: Formulation, n_rows: int, options: Options, insists: bool) -> Passes[Solution]:
    """With a bound on what as many sites would cost in the best places."""
    from .._solvers.bound.certify import bound_given_sites
    from .._solvers.bound.relaxation import require_provable, same_size_problem

    for rule in problem.all_rules:
        if rule.parameter in ("lane_costs", "suppliers", "must"):
            raise InputError(
                f"On given sites {option('certify')} compares them with as many that may go anywhere, so it "
                f"cannot go with {option(rule.parameter)}. Fit with {option('certify')} instead.",
                parameter="certify",
            )
    require_provable(same_size_problem(problem))
    if _is_current(problem):
        found = yield from _as_it_is(problem)
    else:
        found = yield from search_allocation(problem, n_rows, replace(options, certify=False), insists)
    return (yield from bound_given_sites(found, options))


def search_allocation(problem: Formulation, n_rows: int, options: Options, insists: bool) -> Passes[Solution]:
    try:
        [found] = yield from solve_problems([problem], options, n_rows, Journal(0))
    except NO_PLAN:
        if insists or problem.cover is None:
            raise
        found = yield from search_allocation(problem.without(ShareWithin), n_rows, options, insists=True)
        warn(
            f"These sites cannot keep the plan's {option('cover', problem.cover)} for these points, so each "
            "goes where it costs least."
        )
    assert isinstance(found, Solution)  # A single problem that has no plan raises.
    return found.as_given()


def scoring_unlimited(problem: Formulation) -> Passes[Solution]:
    """The fixed sites, scored with each point at its named site or else the cheapest, full or not."""
    solution, inbound = Solution.given(problem), None
    assignment = solution.assignment
    if not problem.is_nearest:
        from .._solvers.siting.supply import Inbound, cheapest_assignment

        inbound = Inbound.of(problem, problem.all_rules, problem.fixed.places, solution.ids)
        assignment = cheapest_assignment(problem, solution.ids, inbound)
    [statistics] = yield [Measure(assignment)]
    score, supply = (yield from scored(problem.objective, assignment, statistics, solution.attractions)), None
    if inbound is not None and solution.suppliers is not None:
        supply = inbound.chosen_for(score.loads).sourcing(score.loads).supply
    return replace(solution, assignment=assignment, score=score, supply=supply)


def _with_scale(problem: Formulation) -> Passes[Formulation]:
    """Under `standardize`, the divisors take a pass unless they are known."""
    if not problem.distance.standardize or problem.metric.scale is not None:
        return problem
    [moments] = yield [MeasureMoments()]
    return problem.scaled(moments.scale)


def _is_current(problem: Formulation) -> bool:
    return (kept := problem.rule(Must)) is not None and kept.role == "current"


def _as_it_is(problem: Formulation) -> Passes[Solution]:
    """The current assignment. It is a fact, so it is scored even if it breaks a limit."""
    problem = yield from _with_scale(problem)

    def surveying() -> Passes[Any]:
        return (yield [MeasureTotals(problem.metric), MeasureChecksums()])

    solution, (totals, checksums) = yield from together([scoring_unlimited(problem), surveying()])
    score, supply, current = solution.score, solution.supply, option("current")
    unserved = totals.checked().weight - score.weights.sum()
    if unserved > 1e-9 * totals.weight and problem.objective.outlier_distance is None:
        raise InfeasibleError(
            f"{current} sends a weight of {unserved:,.10g} to sites that it has no way or no lane to.",
            parameter="current",
        )
    if supply is not None and supply.amount.sum() < score.loads.sum() * (1 - 1e-9):
        raise InfeasibleError(
            f"Under {current} the sites need {score.loads.sum():,.10g}, but {option('suppliers')} can send "
            f"them only {supply.amount.sum():,.10g}.",
            parameter="suppliers",
        )
    if len(full := np.flatnonzero(score.loads > problem.fixed.capacity * (1 + 1e-9))):
        names = [solution.titles[site] or f"site {site}" for site in full]
        warn(f"Under {current}, the load is above the capacity at {first_few(names, 5)}.")
    return replace(solution, totals=totals, checksums=checksums)


def today_of(problem: Formulation, data: Dataset) -> Formulation | None:
    """The existing sites alone, with any current assignment. None if there are none."""
    return with_row_texts(problem.today(), data, "current") if problem.n_existing else None


def scoring_today(today: Formulation | None, n_rows: int, options: Options) -> Passes[Solution | None]:
    """What plans are measured against. None if the existing sites cannot do the work."""
    if today is None:
        return None
    if today.is_nearest:
        return Solution.given(today)  # The last pass scores it.
    plain = Options(effort=options.effort, deadline=options.deadline.part(0.1))
    try:
        return (yield from allocating(today, n_rows, plain))
    except NO_PLAN as error:
        no_room = "The existing sites alone cannot serve all the demand within their limits."
        note(f"{error if _is_current(today) else no_room} So there is no today to compare with.")
    except StrandedError:
        note("Some points have no way to any existing site, so there is no today to compare with.")
    return None


def with_today(solution: Solution, today: Solution | None) -> Solution:
    """A solution that changes nothing has no today."""
    if today is None:
        return solution
    reassigns = _is_current(today.problem) and solution.diagnostics.kind != "assign"
    if not (solution.changes_sites or reassigns):
        return solution
    if today.problem.scale is None and solution.problem.scale is not None:
        today = Solution.given(today.problem.scaled(solution.problem.scale))  # It is known only now.
    return replace(solution, today=today)


def applied(solution: Solution, data: Dataset) -> Solution:
    """A solution for these points. A plan under capacities names rows, so other points get a new one."""
    problem, points, is_given = solution.problem, data.points, solution.is_given
    is_priced = not problem.is_nearest or not solution.assignment.is_nearest
    is_other = is_priced and solution.checksums != points.reduce([MeasureChecksums()])[0]
    if problem.lane_costs is not None and (is_other or problem.lane_costs.lanes is None):
        raise InputError(
            f"The plan was made with {option('lane_costs')}, so these points need theirs too. `weber-dask "
            "assign` takes them.",
            parameter="lane_costs",
        )
    if is_other:
        # These two rules are about columns of the rows, which other points may lack.
        given = problem.without(Must) if data.options.breakdown else problem.without(Must, CoverEach)
        given = with_row_texts(given.with_only(solution.open_sites), data)
        found = complete(points, search_allocation(given, points.n_rows, Options(), insists=False))
        kept = {name: getattr(solution, name) for name in ("problem", "ids", "provenance", "saved_names")}
        solution = replace(found, **kept)
    if is_given or problem.by is not None:
        return solution
    if solution.saved_names is not None and "inbound" in problem.objective.settings():
        return solution  # A loaded result has lost the names that join today's sites to their lanes.
    today = complete(points, scoring_today(today_of(problem, data), points.n_rows, Options()))
    return with_today(solution, today)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns. Outliers count in `objective` and `envelope`, and in nothing else."""

    objective: float
    """The weighted sum of distances to the nearest centre."""
    envelope: float
    """The same sum with each distance replaced by its Moreau envelope."""
    gradient: Floats
    """Of the envelope, shape (k, d); a subgradient of the objective if `mu` is 0."""
    counts: Indices
    """For each centre, its rows of positive weight."""
    weights: Floats
    """For each centre, the weight that it serves."""
    costs: Floats
    """For each centre, its part of the objective."""


def evaluate(
    X: Any,
    centers: Any,
    *,
    metric: Any = "auto",
    mu: float = 0.0,
    sample_weight: Any = None,
    outlier_distance: float | None = None,
) -> Evaluation:
    """Measure a set of centres in one pass over the points: the pass that the solvers use.

    Parameters
    ----------
    X : array, dataframe, path or URL
        The points, in any form that `WeberClustering.fit` takes.
    centers : array of shape (k, d)
    metric : str or gauge
        As for `WeberClustering`.
    mu : float
        The smoothing of the envelope; in kilometres for ``"great_circle"``.
    sample_weight : one-dimensional array, optional
    outlier_distance : float, optional
        A point costs at most its weight times this distance.

    Returns
    -------
    Evaluation
        A frozen dataclass with `objective`, `envelope`, `gradient`, `counts`, `weights` and `costs`. For
        ``"great_circle"`` the gradient is for each kilometre moved (north, east). For ``"angular"`` it is
        for each radian, and at right angles to its centre.

    Examples
    --------
    >>> from weber_dask import evaluate
    >>> result = evaluate([[0, 0], [3, 4], [9, 9]], [[0, 0], [9, 8]])
    >>> result.objective, result.counts
    (6.0, array([2, 1]))
    """
    with spelling_by_default(as_argument):
        source = Source(X, sample_weight=sample_weight, features=True)
        stated = Problem(source, distance=metric, objective=TotalCost(outlier_distance=outlier_distance))
    problem, data = stated._formulation, stated._data
    assignment = problem.assignment(places("centers", centers, problem.metric, data))
    [statistics] = data.points.reduce([Measure(assignment, number("mu", mu))])
    Totals(data.points.n_rows, 0, statistics.total_weight).checked()
    return Evaluation(
        statistics.objective,
        statistics.envelope,
        problem.metric.components(assignment.centers, statistics.gradient).copy(),
        statistics.counts,
        statistics.weights.copy(),
        statistics.costs.copy(),
    )
