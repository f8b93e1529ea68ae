"""A fitted estimator as the record in summary.json, and back. Nothing is pickled, and nothing imported."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Floats
from .._engine.inputs import as_points
from .._metrics.names import describe_metric, metric_label
from .._output import summary
from .._output.draft import drafting, open_result
from .._output.folder import Folder
from .._output.layouts import LABELS
from .._solvers.outcome import Outcome

if TYPE_CHECKING:
    from .clustering import WeberClustering

_NUMBERS = (
    "n_clusters",
    "penalty",
    "max_clusters",
    "n_init",
    "effort",
    "tol",
    "max_iter",
    "outlier_distance",
)
_ARRAYS = ("init", "fixed_centers", "candidates")


@dataclasses.dataclass(frozen=True)
class Saved:
    """A result, read and checked."""

    folder: Folder
    outcome: Outcome
    metric: Any
    """As described, for `restore_metric`."""
    arguments: dict[str, Any]
    """The estimator's, but for the metric."""
    columns: tuple[str, ...]
    named: bool
    """Whether the columns had names of their own."""
    geographic: bool
    cell_order: tuple[str, ...] | None
    """If the points were pairs in one column, the --columns that reads them as they were read."""
    weight_column: str | None
    site_names: dict[str, list[str]]
    has_labels: bool


def save(model: WeberClustering, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write summary.json and centers.csv."""
    from .._output.tables import CENTERS, write_centers

    names = getattr(model, "feature_names_in_", None)
    columns = _made_up_names(model.n_features_in_) if names is None else list(names)
    # These are what the fit used, whatever `set_params` did since.
    (metric, cap), outcome = model._measure, model._outcome
    settings = settings_record(model.get_params(deep=False) | {"outlier_distance": cap}, outcome)
    record = outcome_record("fit", outcome, metric, columns, settings)
    with drafting(folder, overwrite=overwrite) as draft:
        draft.require_room([CENTERS])
        write_centers(draft, record)
        draft.write_summary(record)
        draft.commit()


def load(folder: str | os.PathLike[str], *, metric: Any = None) -> WeberClustering:
    """Read a fitted estimator from a folder that `save` or the `weber-dask` command wrote.

    Parameters
    ----------
    folder : str or path
        A folder or an fsspec URL. Of a sweep, give one of the folders `k=N`.
    metric : gauges.Gauge, optional
        If the fit used a gauge class of your own, an instance of it: files never hold code.

    Returns
    -------
    WeberClustering
        Fitted. If the folder has labels, `labels_` is a Dask array that reads them when computed.

    Examples
    --------
    >>> import tempfile
    >>> from weber_dask import WeberClustering, load
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     WeberClustering(1).fit([[0.0], [1.0], [5.0]]).save(folder)
    ...     round(load(folder).objective_, 6)
    5.0
    """
    from ..gauges._descriptions import restore_metric
    from .clustering import WeberClustering

    saved = read_saved(folder)
    model = WeberClustering(metric=restore_metric(saved.metric, metric), **saved.arguments)
    model._adopt(saved.outcome)
    if saved.named:
        model.feature_names_in_ = np.array(saved.columns, dtype=object)
    if saved.has_labels and saved.folder.exists(LABELS):
        from .._output.labels import lazy_labels

        model.labels_ = lazy_labels(saved.folder, saved.outcome.n_points + saved.outcome.n_skipped)
    return model


def settings_record(arguments: Mapping[str, Any], outcome: Outcome) -> dict[str, Any]:
    """The arguments that decide the answer. The seed that was drawn stands for any `random_state`."""
    solver = arguments["solver"]
    return {
        **{name: arguments[name] for name in _NUMBERS},
        "standardize": outcome.scale is not None,
        "solver": solver if isinstance(solver, str) else dataclasses.asdict(solver),
        "random_state": outcome.seed,
        **{name: _array(arguments[name]) for name in _ARRAYS},
    }


def outcome_record(
    kind: str, outcome: Outcome, metric: Any, columns: Sequence[str], settings: Mapping[str, Any]
) -> summary.Record:
    """The part of summary.json that `load` reads."""
    return {
        "kind": kind,
        "objective": outcome.objective,
        "penalized_objective": outcome.penalized_objective,
        "n_clusters": len(outcome.centers),
        "n_fixed": outcome.n_fixed,
        "n_points": outcome.n_points,
        "n_skipped": outcome.n_skipped,
        "total_weight": outcome.total_weight,
        "metric": describe_metric(metric, len(columns)),
        "metric_label": metric_label(metric),
        "columns": list(columns),
        "scale": outcome.scale,
        "n_passes": outcome.n_passes,
        "n_iter": outcome.n_iter,
        "stop_reason": None if kind == "assign" else outcome.stop_reason,
        "criterion": outcome.criterion,
        "centers": outcome.centers,
        "sites": {"points": outcome.counts, "weight": outcome.weights, "cost": outcome.costs},
        "history": outcome.history,
        "settings": dict(settings),
    }


def read_saved(location: str | os.PathLike[str]) -> Saved:
    folder, record = open_result(location)
    if record.get("kind") == "sweep":
        example = next((name for name in folder.names() if name.startswith("k=")), "k=N")
        raise ValueError(
            f"{folder.shown} is a sweep. Choose the result for one k, such as {folder.show(example)}."
        )
    try:
        outcome = _outcome(record)
        k, d = outcome.centers.shape
        columns = tuple(_texts(record["columns"], d))
        return Saved(
            folder,
            outcome,
            record["metric"],
            _arguments(record["settings"]),
            columns,
            named=list(columns) != _made_up_names(d),
            geographic=bool(record.get("geographic", record["metric"] == "great_circle")),
            cell_order=tuple(_texts(record["cell_order"], d)) if record.get("cell_order") else None,
            weight_column=record.get("weight_column"),
            site_names={name: _texts(texts, k) for name, texts in record.get("site_names", {}).items()},
            has_labels=LABELS in record["files"],
        )
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{folder.show(summary.NAME)} is damaged: {cause}.") from error


def _outcome(record: summary.Record) -> Outcome:
    k, d, sites = int(record["n_clusters"]), len(record["columns"]), record["sites"]
    scale = None if record["scale"] is None else _finite(record, "scale", (d,))
    if scale is not None and not (scale > 0).all():
        raise ValueError('"scale" must be positive')
    return Outcome(
        centers=_finite(record, "centers", (k, d)),
        objective=float(_finite(record, "objective")),
        penalized_objective=float(_finite(record, "penalized_objective")),
        counts=_finite(sites, "points", (k,)).astype(np.int64),
        weights=_finite(sites, "weight", (k,)),
        costs=_finite(sites, "cost", (k,)),
        n_fixed=int(record["n_fixed"]),
        n_points=int(record["n_points"]),
        n_skipped=int(record["n_skipped"]),
        total_weight=float(_finite(record, "total_weight")),
        scale=scale,
        n_passes=int(record["n_passes"]),
        n_iter=int(record["n_iter"]),
        stop_reason=record["stop_reason"] or "converged",
        history=[dict(step) for step in record["history"]],
        criterion=record["criterion"],
        seed=int(record["settings"].get("random_state", 0)),
    )


def _arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    arguments = {
        name: settings[name] for name in (*_NUMBERS, "standardize", "random_state") if name in settings
    }
    if arguments.get("outlier_distance") is not None and not arguments["outlier_distance"] > 0:
        raise ValueError('"outlier_distance" must be positive')
    solver = settings.get("solver", "auto")
    if isinstance(solver, dict):
        from .._solvers.paper.steps import PaperSolver

        solver = PaperSolver(**{**solver, "mu": tuple(solver["mu"])})
    arrays = {name: np.array(settings[name], dtype=float) for name in _ARRAYS if settings.get(name)}
    return {**arguments, "solver": solver, **arrays}


def _made_up_names(n_columns: int) -> list[str]:
    """What the command, too, calls the columns of a bare array."""
    return [f"column_{number}" for number in range(1, n_columns + 1)]


def _array(values: Any) -> Floats | None:
    """Sites may have been given as anything that `X` may be, such as a path."""
    if values is None or (isinstance(values, list | tuple | np.ndarray) and not len(values)):
        return None
    return np.concatenate([block.points for block in as_points(values).blocks()])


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
