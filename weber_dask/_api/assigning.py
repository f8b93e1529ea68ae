"""Sites that are given, and only have to be scored."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .._errors import InputError, option
from .._metrics.names import describe_metric, metric_label
from .._model.problem import Problem
from .._model.sites import SiteTable
from .._model.solution import Solution
from .._output.folder import Folder
from .._readers.input import Input
from .._summaries.survey import MeasureMoments
from .columns import column_order
from .stating import state_problem


def state_given(arguments: Mapping[str, Any], data: Input, centers: Any) -> Problem:
    """The problem whose fixed centres are all that there is. `centers` is in any form that sites take."""
    problem = state_problem({**arguments, "fixed_centers": centers}, data)
    return problem.with_k(problem.n_fixed)


def state_like(arguments: Mapping[str, Any], data: Input, saved: Solution, folder: Folder) -> Problem:
    """`state_given` for a result's centres, under its metric, standardisation and outlier distance."""
    distance, scale = saved.problem.distance, saved.problem.metric.scale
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
    order = column_order(data, saved.columns, saved.provenance, folder.shown)
    if order != sorted(order) and not isinstance(distance.metric, str):
        raise InputError(
            f"The gauge of {folder.shown} takes the columns in the order {', '.join(saved.columns)}, "
            f"but they are read as {', '.join(data.columns or ())}.",
            parameter="columns",
        )
    kept = {
        "metric": distance.metric,
        "standardize": scale is not None,
        "outlier_distance": arguments["outlier_distance"] or saved.problem.objective.outlier_distance,
    }
    problem = state_given(
        {**arguments, **kept}, data, SiteTable.at(saved.centers[:, order], saved.site_names)
    )
    return problem.scaled(None if scale is None else scale[order])


def given_solution(problem: Problem, data: Input) -> Solution:
    """The problem's fixed centres as a solution. It gets its score from the pass that labels the points."""
    if problem.distance.standardize and problem.metric.scale is None:
        problem = problem.scaled(data.points.reduce([MeasureMoments()])[0].scale)
    fixed = replace(problem.fixed, places=problem.metric.canonical(problem.fixed.places))
    return Solution.given(replace(problem, fixed=fixed)).after_passes(data.points.n_passes)
