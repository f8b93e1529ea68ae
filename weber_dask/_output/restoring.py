"""A solution from the record in summary.json, with every value checked. No code is imported for it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._arrays import Floats
from .._crs import WGS84
from .._errors import InputError
from .._model.problem import Problem
from .._model.score import Score
from .._model.sites import SiteTable
from .._model.solution import Diagnostics, Provenance, Solution, made_up_names
from .._model.stating import SITE_ARGUMENTS, distance_of, problem_of
from .._summaries.survey import Totals
from ..gauges._descriptions import restore_metric
from . import summary
from .folder import Folder
from .summary import Record


def restored(folder: Folder, record: Record, metric: Any = None) -> Solution:
    """`metric` is the user's own gauge, if the result was made with one."""
    if record.get("kind") == "sweep":
        example = next((name for name in folder.names() if name.startswith("k=")), "k=N")
        raise InputError(
            f"{folder.shown} is a sweep. Choose the result for one k, such as {folder.show(example)}."
        )
    with _blaming(folder):
        description = record["metric"]
    metric = restore_metric(description, metric)
    with _blaming(folder):
        return _solution(record, metric)


def saved_sites(folder: Folder, record: Record) -> tuple[SiteTable, Provenance]:
    """Only a result's centres, with their names and the meaning of their columns. They need no metric."""
    solution = restored(folder, record | {"metric": "l2", "geographic": _is_geographic(record)})
    return SiteTable.at(solution.centers, solution.site_names), solution.provenance


@contextmanager
def _blaming(folder: Folder) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, IndexError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{folder.show(summary.NAME)} is damaged: {cause}.") from error


def _solution(record: Record, metric: Any) -> Solution:
    k, d = int(record["n_clusters"]), len(record["columns"])
    centers, problem = _finite(record, "centers", (k, d)), _problem(record, metric, d)
    options = {name: value for name, value in record["settings"].items() if name not in problem.to_json()}
    return Solution(
        problem,
        problem.assignment(centers),
        problem.identify(centers),
        Score.unknown(k) if record.get("edited") else _score(record, k),
        Totals(int(record["n_points"]), int(record["n_skipped"]), float(_finite(record, "total_weight"))),
        Diagnostics(
            record["kind"],
            options,
            int(record["n_passes"]),
            int(record["n_iter"]),
            record["stop_reason"] or "converged",
            [dict(step) for step in record["history"]],
        ),
        _provenance(record, d),
        saved_names={name: _texts(texts, k) for name, texts in record.get("site_names", {}).items()},
    )


def _problem(record: Record, metric: Any, d: int) -> Problem:
    settings = record["settings"] | {"metric": metric}
    scale = None if record["scale"] is None else _finite(record, "scale", (d,))
    if scale is not None and not (scale > 0).all():
        raise ValueError('"scale" must be positive')
    sites = {
        name: SiteTable.at(_finite(settings, name, (len(settings[name]), d)))
        for name in SITE_ARGUMENTS
        if settings.get(name)
    }
    return problem_of(settings, distance_of(settings, d), sites, scale)


def _score(record: Record, k: int) -> Score:
    objective, sites = float(_finite(record, "objective")), record["sites"]
    _finite(record, "penalized_objective")
    counts, weights, costs = (_finite(sites, key, (k,)) for key in ("points", "weight", "cost"))
    farthest = float(record.get("service", {}).get("max_distance", np.nan))
    return Score(objective, objective, farthest, None, counts.astype(np.int64), weights, costs, weights)


def _provenance(record: Record, d: int) -> Provenance:
    columns = tuple(_texts(record["columns"], d))
    return Provenance(
        columns=() if columns == made_up_names(d) else columns,
        crs=WGS84 if _is_geographic(record) else None,
        weight_column=record.get("weight_column"),
        cell_order=tuple(_texts(record["cell_order"], d)) if record.get("cell_order") else None,
    )


def _is_geographic(record: Record) -> bool:
    return bool(record.get("geographic", record.get("metric") == "great_circle"))


def _finite(record: Mapping[str, Any], key: str, shape: tuple[int, ...] = ()) -> Floats:
    try:
        values = np.array(record[key], dtype=np.float64)
    except (ValueError, TypeError):
        values = np.empty(0)
    if values.shape != shape or not values.size or not np.isfinite(values).all():
        expected = f"finite numbers of shape {shape}" if shape else "a finite number"
        raise ValueError(f'"{key}" must be {expected}')
    return values


def _texts(values: Any, size: int) -> list[str]:
    if not isinstance(values, list) or len(values) != size or not all(isinstance(v, str) for v in values):
        raise ValueError(f"a list of names must have {size} texts")
    return values
