"""Sites that are given, so that only the allocation is left to find: today's, or those of an earlier plan."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .._blocks import Passes, complete, together
from .._errors import NO_PLAN, InfeasibleError, InputError, option
from .._model.formulation import Formulation
from .._model.reach import checking_reach
from .._model.rules import CoverEach, Must
from .._model.score import scored
from .._model.sites import ATTRIBUTES, SiteTable, joined
from .._model.solution import Solution
from .._phrases import first_few
from .._progress import note
from .._readers.dataset import Dataset
from .._solvers.options import Options
from .._solvers.solve import solve_problems
from .._solvers.solver import Journal
from .._summaries.statistics import Measure
from .._summaries.survey import MeasureChecksums, MeasureMoments, MeasureTotals
from .sites import keeping_named_sites


def open_sites(solution: Solution) -> SiteTable:
    """The centres as the sites of another problem, with all that limits them or costs money."""
    values = {name: solution.problem.attribute(name, solution.ids) for name in ATTRIBUTES}
    stated: dict[str, Any] = {
        name: own
        for name, own in values.items()
        if name in solution.problem.sites.stated or (own != ATTRIBUTES[name]).any()
    }
    return SiteTable.at(solution.centers, solution.site_names, **stated)


def without_required_share(problem: Formulation) -> Formulation:
    """What is covered is still measured."""
    objective = type(problem.objective).of(problem.objective.settings() | {"radius": problem.radius})
    rules = tuple(rule for rule in problem.rules if not rule.required_share)
    return replace(problem, objective=objective, rules=rules)


def today_of(problem: Formulation) -> Formulation:
    """The existing sites alone, with their capacities, suppliers and the points that must keep them."""
    existing, rules = joined([problem.fixed, problem.closable]), tuple(filter(None, [problem.rule(Must)]))
    return replace(without_required_share(problem), rules=rules).with_only(existing)


def needs_allocation(problem: Formulation) -> bool:
    """Whether a point's site among given ones is more than the nearest."""
    return not problem.is_nearest


def allocating(
    problem: Formulation, n_rows: int, options: Options, *, insists: bool = True
) -> Passes[Solution]:
    """The problem's fixed sites as a solution.

    If there is no allocation to find and no bound to prove, it is left for the last pass to score.
    """
    if _is_current(problem) and options.certify is False:
        return (yield from _as_it_is(problem))
    if options.certify is not False:
        from .._solvers.bound.certify import bound_given_sites
        from .._solvers.bound.relaxation import require_provable, same_size_problem

        for rule in problem.all_rules:
            if rule.parameter in ("lane_costs", "suppliers", "must"):
                raise InputError(
                    f"On given sites {option('certify')} compares them with as many that may go anywhere, so "
                    f"it cannot go with {option(rule.parameter)}. Fit with {option('certify')} instead.",
                    parameter="certify",
                )
        require_provable(same_size_problem(problem))
        plain = replace(options, certify=False)
        found = yield from (
            _as_it_is(problem) if _is_current(problem) else _solved(problem, n_rows, plain, insists)
        )
        return (yield from bound_given_sites(found, options))
    if needs_allocation(problem):
        return (yield from _solved(problem, n_rows, options, insists))
    problem = yield from _with_scale(problem)
    yield from checking_reach(problem, problem.fixed.places)
    fixed = replace(problem.fixed, places=problem.metric.canonical(problem.fixed.places))
    return Solution.given(replace(problem, fixed=fixed))


def _with_scale(problem: Formulation) -> Passes[Formulation]:
    """Under `standardize`, the divisors take a pass unless they are known."""
    if not problem.distance.standardize or problem.metric.scale is not None:
        return problem
    [moments] = yield [MeasureMoments()]
    return problem.scaled(moments.scale)


def _is_current(problem: Formulation) -> bool:
    return (kept := problem.rule(Must)) is not None and kept.role == "current"


def at_cheapest(problem: Formulation) -> Passes[Solution]:
    """The fixed sites, scored with each point at its named site or else the cheapest, full or not."""
    from .._solvers.siting.supply import Inbound, cheapest_assignment

    ids = np.arange(problem.n_fixed)
    inbound = Inbound.of(problem, problem.all_rules, problem.fixed.places, ids)
    assignment = cheapest_assignment(problem, ids, inbound)
    [statistics] = yield [Measure(assignment)]
    score, supply = (yield from scored(problem.objective, assignment, statistics)), None
    solution = replace(Solution.given(problem), assignment=assignment, score=score)
    if inbound is not None and solution.suppliers is not None:
        supply = inbound.chosen_for(score.loads).sourcing(score.loads).supply
    return replace(solution, supply=supply)


def _as_it_is(problem: Formulation) -> Passes[Solution]:
    """The current assignment. It is a fact, so it is scored even if it breaks a limit."""
    problem = yield from _with_scale(problem)

    def surveying() -> Passes[Any]:
        return (yield [MeasureTotals(problem.metric), MeasureChecksums()])

    solution, (totals, checksums) = yield from together([at_cheapest(problem), surveying()])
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
        warnings.warn(
            f"Under {current}, the load is above the capacity at {first_few(names, 5)}.", stacklevel=2
        )
    return replace(solution, totals=totals, checksums=checksums)


def _solved(problem: Formulation, n_rows: int, options: Options, insists: bool) -> Passes[Solution]:
    try:
        [found] = yield from solve_problems([problem], options, n_rows, Journal(0))
    except NO_PLAN:
        if insists or problem.cover is None:
            raise
        [found] = yield from solve_problems([without_required_share(problem)], options, n_rows, Journal(0))
        warnings.warn(
            f"These sites cannot keep the plan's {option('cover', problem.cover)} for these points, so each "
            f"goes where it costs least.",
            stacklevel=2,
        )
    assert isinstance(found, Solution)  # A single problem that has no plan raises.
    return found.as_given()


def scoring_today(problem: Formulation, data: Dataset, options: Options) -> Passes[Solution | None]:
    """What plans are measured against. None if there are no existing sites, or they cannot do the work."""
    if not problem.n_existing:
        return None
    today = keeping_named_sites(today_of(problem), data, "current")
    if not needs_allocation(today):
        return Solution.given(today)
    plain = Options(effort=options.effort, deadline=options.deadline.part(0.1))
    try:
        return (yield from allocating(today, data.points.n_rows, plain))
    except NO_PLAN as error:
        reason = (
            str(error)
            if _is_current(today)
            else "The existing sites alone cannot serve all the demand within their limits."
        )
        note(f"{reason} So there is no today to compare with.")
        return None


def with_today(solution: Solution, today: Solution | None, data: Dataset) -> Solution:
    """A solution that changes nothing has no today."""
    same_sites = np.array_equal(solution.ids, np.arange(solution.problem.n_existing))
    if today is None or (
        same_sites and (data.options.current is None or solution.diagnostics.kind == "assign")
    ):
        return solution
    if not today.score.is_known:  # The scale of `standardize` was not known before the solution was.
        today = Solution.given(today.problem.scaled(solution.problem.scale))
    return replace(solution, today=today)


def applied(solution: Solution, data: Dataset) -> Solution:
    """A solution for these points. A plan under capacities names rows, so other points get a new one."""
    problem, points = solution.problem, data.points
    is_priced = needs_allocation(problem) or not solution.assignment.is_nearest
    is_other = is_priced and solution.checksums != points.reduce([MeasureChecksums()])[0]
    if problem.lane_costs is not None and (is_other or problem.lane_costs.lanes is None):
        raise InputError(
            f"The plan was made with {option('lane_costs')}, so these points need theirs too. `weber-dask "
            "assign` takes them.",
            parameter="lane_costs",
        )
    if is_other:
        lost = (
            Must if data.options.breakdown else (Must, CoverEach)
        )  # They are about the columns of the rows.
        given = replace(problem, rules=tuple(own for own in problem.rules if not isinstance(own, lost)))
        given = keeping_named_sites(given.with_only(open_sites(solution)), data, "must")
        found = complete(points, _solved(given, points.n_rows, Options(), insists=False))
        kept = {name: getattr(solution, name) for name in ("problem", "ids", "provenance", "saved_names")}
        solution = replace(found, **kept)
    if solution.diagnostics.kind == "assign" and problem.n_existing == solution.k:
        return solution
    if solution.saved_names is not None and "inbound" in problem.objective.settings():
        return solution  # A loaded result has lost the names that join today's sites to their lanes.
    return with_today(solution, complete(points, scoring_today(problem, data, Options())), data)


def warn_of_lost_amounts(solution: Solution, data: Dataset) -> None:
    """A result's weights and loads carry over by their columns' names, and these points may lack them."""
    column, score = solution.provenance.weight_column, solution.score
    if solution.totals.weight != solution.totals.n_points and data.weight_column is None:
        warnings.warn(
            f"The plan was weighted{f' by {column!r}' if column else ''}, but these points have no such "
            "column, "
            f"so every row counts 1. For weighted figures, give the weights.",
            stacklevel=4,
        )
    had_loads = not np.allclose(score.loads, score.weights, equal_nan=True)
    if solution.problem.capacity and had_loads and not data.has_loads:
        warnings.warn(
            "The plan's limits were on loads, but here each point's weight counts against them. To count "
            f"loads, give {option('load')}.",
            stacklevel=4,
        )
