"""Opening `X` for a fit or for a fitted model, and labels that read it later."""

import warnings
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._crs import is_geographic
from .._engine.points import Points
from .._errors import InputError, option
from .._model.formulation import Formulation
from .._model.solution import Solution
from .._readers.input import Input, Like, is_table_path, open_input
from .._summaries.assignment import Assignment
from .columns import (
    is_auto,
    latitude_and_longitude,
    require_latitude_first,
    require_same_order,
    takes_degrees,
    takes_distances,
)
from .matrices import as_distance_table, as_distances, require_same_sites
from .systems import located, measurable


class LazyLabels:
    """Labels whose Dask array is built on first use, because importing `dask.array` takes a second."""

    def __init__(self, points: Points, assignment: Assignment) -> None:
        self._points, self._assignment = points.deferred(), assignment

    @cached_property
    def array(self) -> Any:
        return self._points.map_rows(self._assignment.label, np.int32)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "array"}


def open_for_fit(X: Any, sample_weight: Any, load: Any, metric: Any, standardize: bool = False) -> Input:
    X = as_distance_table(X, sample_weight, load) if takes_distances(metric) else X
    data = open_input(X, sample_weight, load, degrees=takes_degrees(metric))
    data = _warned(measurable(data, metric, standardize, partial(warnings.warn, stacklevel=5)), X)
    if takes_distances(metric):
        return as_distances(data)
    return latitude_and_longitude(data) if is_auto(metric) else data


def open_like(X: Any, sample_weight: Any, load: Any, solution: Solution) -> Input:
    """The points, if they have the columns that the solution was found on."""
    known, metric = solution.provenance, solution.problem.metric
    X = X if metric.centers_are_points else as_distance_table(X, sample_weight, load)
    like = Like(known.columns, known.cell_order, known.input_crs)
    data = open_input(X, sample_weight, load, degrees=is_geographic(metric.crs), like=like)
    if solution.problem.distance.was_chosen and is_geographic(metric.crs):
        data = latitude_and_longitude(data)
    data = _warned(located(data, like.crs).in_system(solution.crs), X)
    if not metric.centers_are_points:
        require_same_sites(data := as_distances(data), solution)
    if data.n_columns != metric.n_columns:
        raise InputError(
            f"X has {data.n_columns} features, but WeberClustering is expecting {metric.n_columns} features "
            f"as input.",
            parameter="X",
        )
    require_latitude_first(data.columns, metric)
    require_same_order(data.columns, known.columns, "the model was fitted on")
    return data


def require_fixed_order(data: Input, problem: Formulation) -> None:
    """A plan under capacities knows some of its points by their row numbers."""
    if problem.capacity is not None and data.dataset is None and data.points.lazy and data.points.shuffled:
        raise InputError(
            f"A plan with {option('capacity')} or {option('min_load')} needs rows in a fixed order, but "
            f"{option('X')} comes from a Dask dataframe that was shuffled, by a merge, sort or the like. "
            "Use df = df.persist() first, or write it to Parquet.",
            parameter="X",
        )


def _warned(data: Input, X: Any) -> Input:
    """Pass on the warnings of a table that was given by its path. `read` does so for the others."""
    if data.dataset is not None and is_table_path(X):
        data.dataset.points()
        for text in data.dataset.warnings:
            warnings.warn(text, stacklevel=5)
    return data
