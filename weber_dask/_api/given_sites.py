"""Sites that are given, and only have to be scored."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._blocks import complete
from .._errors import InputError, option
from .._metrics.names import describe_metric, metric_label
from .._model.formulation import Formulation
from .._model.reach import checking_reach, naming_stranded
from .._model.solution import Solution
from .._output.folder import Folder
from .._readers.input import Input
from .._solvers.options import Options
from .._summaries.survey import MeasureChecksums, MeasureMoments
from .._units import conversion
from .columns import column_order
from .matrices import sites_in_matrix, table_of
from .problems import state_problem
from .solve import solve

_TAKEN_OVER = ("outlier_distance", "objective", "radius", "rate", "split", "units", "detour")


def state_given(arguments: Mapping[str, Any], data: Input, centers: Any) -> Formulation:
    """The problem whose fixed centres are all that there is. `centers` is in any form that sites take."""
    problem = state_problem({**arguments, "fixed_centers": centers}, data)
    return problem.with_k(problem.n_fixed)


def state_like(arguments: Mapping[str, Any], data: Input, saved: Solution, folder: Folder) -> Formulation:
    """`state_given` for a result's centres, with its metric, objective and limits unless others are given."""
    distance, scale = saved.problem.distance, saved.problem.scale
    instead = f"To score the same sites in another way, give {option('centers', folder.show('centers.csv'))}."
    if arguments["metric"] != "auto" and describe_metric(arguments["metric"]) != describe_metric(
        distance.metric
    ):
        raise InputError(
            f"{folder.shown} was made with the metric {distance.label}, "
            f"not {metric_label(arguments['metric'])}. {instead}",
            parameter="metric",
        )
    if arguments["standardize"] and scale is None:
        raise InputError(
            f"{folder.shown} was made without {option('standardize')}. {instead}", parameter="standardize"
        )
    is_matrix = not saved.problem.metric.centers_are_points
    if is_matrix and table_of(data) is None:
        raise InputError(
            f"{folder.shown} was made with a matrix, so these points need their {option('distances')} too, "
            f"or {option('metric', 'precomputed')} if they are the matrix.",
            parameter="distances",
        )
    order = [0] if is_matrix else column_order(data, saved.columns, saved.provenance, folder.shown)
    if order != sorted(order) and not isinstance(distance.metric, str):
        raise InputError(
            f"The gauge of {folder.shown} takes the columns in the order {', '.join(saved.columns)}, "
            f"but they are read as {', '.join(data.columns or ())}.",
            parameter="columns",
        )
    kept = _taken_over(arguments, saved.problem) | {
        "metric": distance.metric,
        "standardize": scale is not None,
    }
    sites = replace(saved.open_sites, places=saved.centers[:, order])
    if is_matrix:
        sites = sites_in_matrix(sites, saved.problem.metric, data, folder.shown)
    replaced = {name for name in ("capacity", "min_load") if arguments.get(name) is not None}
    problem = state_given({**arguments, **kept}, data, replace(sites, stated=sites.stated - replaced))
    _warn_of_lost_loads(saved, data)
    if problem.capacity and problem.objective.cover is None and saved.problem.objective.cover is not None:
        warnings.warn(
            f"{folder.shown} had to cover a share of the demand, which this allocation may not. To require "
            f"it, give {option('cover', saved.problem.objective.cover)}.",
            stacklevel=2,
        )
    return problem.scaled(None if scale is None else scale[order])


def _taken_over(arguments: Mapping[str, Any], saved: Formulation) -> dict[str, Any]:
    """The settings of a result that the arguments leave open, in the unit that those ask for."""
    settings = saved.to_json()
    goal = arguments.get("objective") or saved.objective.name
    # Under the worst distance a share is part of the measure. Elsewhere it is a demand on the plan.
    names = (*_TAKEN_OVER, *["cover"] * (goal == saved.objective.name == "worst"))
    kept = {name: settings[name] for name in names if name in settings and not arguments.get(name)}
    if arguments.get("units") and (unit := saved.metric.unit_name):
        factor = conversion(unit, arguments["units"]) or 1.0
        kept |= {name: kept[name] * factor for name in ("outlier_distance", "radius") if kept.get(name)}
        is_priced = saved.rate != 1 or "cost" in saved.sites.stated
        if is_priced and goal != "coverage" and not arguments.get("rate"):
            kept["rate"] = saved.rate / factor
    return kept


def _warn_of_lost_loads(saved: Solution, data: Input) -> None:
    had_loads = not np.allclose(saved.score.loads, saved.score.weights, equal_nan=True)
    if saved.problem.capacity and had_loads and not data.has_loads:
        warnings.warn(
            "The plan's limits were on loads, but here each point's weight counts against them. To count "
            f"loads, give {option('load')}.",
            stacklevel=3,
        )


def given_solution(problem: Formulation, options: Options, data: Input) -> Solution:
    """The problem's fixed centres as a solution.

    Unless there is an allocation to find or a bound to prove, the pass that labels the points also scores it.
    """
    if options.certify is False:
        return _unscored(problem, data) if problem.capacity is None else _scored(problem, options, data)
    from .._solvers.bound.certify import compared
    from .._solvers.bound.from_problem import require_provable, same_size_problem

    require_provable(same_size_problem(problem))
    found = _scored(problem, replace(options, certify=False), data)
    return complete(data.points, compared(found, options)).after_passes(data.n_passes)


def _scored(problem: Formulation, options: Options, data: Input) -> Solution:
    [found] = solve([problem], options, data, random_state=0)
    return found.as_given()


def _unscored(problem: Formulation, data: Input) -> Solution:
    if problem.distance.standardize and problem.metric.scale is None:
        problem = problem.scaled(data.points.reduce([MeasureMoments()])[0].scale)
    with naming_stranded(data.describe_rows):
        complete(data.points, checking_reach(problem, problem.fixed.places))
    fixed = replace(problem.fixed, places=problem.metric.canonical(problem.fixed.places))
    return Solution.given(replace(problem, fixed=fixed)).after_passes(data.n_passes)


def allocated(solution: Solution, data: Input) -> Solution:
    """The solution for these points. A plan under capacities names rows, so other points get a new one."""
    if solution.totals.weight != solution.totals.n_points and data.weight_column is None:
        warnings.warn(
            "The model was fitted with weights, but here every row counts 1. For weighted figures, give "
            f"{option('sample_weight')}.",
            stacklevel=4,
        )
    if solution.problem.capacity is None:
        return solution
    if solution.checksums == data.points.reduce([MeasureChecksums()])[0]:
        return solution
    _warn_of_lost_loads(solution, data)
    problem = solution.problem
    given = replace(problem.with_only(solution.open_sites), objective=replace(problem.objective, cover=None))
    found = _scored(given, Options(), data)
    return replace(
        found,
        problem=problem,
        ids=solution.ids,
        provenance=solution.provenance,
        saved_names=solution.saved_names,
    )
