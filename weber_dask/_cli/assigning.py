"""`weber-dask assign`."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from .._api.saving import Saved
from .._arrays import Floats
from .._metrics.names import describe_metric, metric_label, resolve_metric
from .._output.summary import Record
from .._solvers.outcome import Outcome
from .._summaries.assignment import Assignment
from .._summaries.statistics import Measure
from .._summaries.survey import MeasureMoments
from ..gauges._descriptions import restore_metric
from .answers import Answer
from .distance import GREAT_CIRCLE, asked_metric, settle_metric
from .job import Job, running
from .labelling import Findings, last_pass
from .publishing import answer_files, publish_answer
from .request import Request
from .resuming import checkpointing
from .sites import Sites, column_order, saved_at, table_sites
from .terminal import show_result


def run(request: Request) -> None:
    with running(request) as job:
        record = _assign(job)
    show_result(record, job.draft.folder)


def _assign(job: Job) -> Record:
    request = job.request
    assert request.centers is not None
    saved, asked = saved_at(request.centers), asked_metric(request)
    cap, scale = request.outlier_distance, None
    if saved is None:
        demand = job.open_input(job.read_options(degrees=asked == GREAT_CIRCLE))
        metric, plain = settle_metric(asked, demand, standardize=request.standardize)
        sites = table_sites(job, request.centers)
    else:
        metric = _saved_metric(request, saved, asked)
        _open_like(job, saved, degrees=metric == GREAT_CIRCLE)
        sites, scale = _saved_sites(job, saved, metric)
        metric, plain = settle_metric(metric, job.demand, standardize=False)
        cap = cap or saved.arguments.get("outlier_distance")
    centers = plain.canonical(np.ascontiguousarray(sites.coordinates))
    files = answer_files(job, metric)
    job.hold_output()
    job.require_room(files)
    with checkpointing(job):  # There is nothing to save, but another run's checkpoint must be respected.
        points = job.read_points(metric_label(metric))
        if request.standardize and scale is None:
            scale = points.reduce([MeasureMoments()])[0].scale
        assignment = Assignment(resolve_metric(metric, points.n_columns, scale), centers, cap)
        found = last_pass(job, points, [assignment], labels=True, extra=[Measure(assignment)])
        outcome = _outcome(job, assignment, found, scale, points.n_passes)
        settings = {
            "n_clusters": len(centers),
            "outlier_distance": cap,
            "standardize": scale is not None,
            "fixed_centers": centers,
        }
        answer = Answer(outcome, metric, assignment, settings, sites.names)
        return publish_answer(job, "assign", answer, found, points.n_passes)


def _saved_metric(request: Request, saved: Saved, asked: Any) -> Any:
    metric = restore_metric(saved.metric)
    instead = f"To score the same sites in another way, give --centers {saved.folder.show('centers.csv')}."
    if asked is not None and describe_metric(asked) != describe_metric(metric):
        raise ValueError(
            f"{saved.folder.shown} was made with the metric {metric_label(metric)}, "
            f"not {metric_label(asked)}. {instead}"
        )
    if request.standardize and saved.outcome.scale is None:
        raise ValueError(f"{saved.folder.shown} was made without --standardize. {instead}")
    return metric


def _open_like(job: Job, saved: Saved, *, degrees: bool) -> None:
    """Open the input with the result's columns if it has them, and else with those that are found."""
    options = job.read_options(degrees=degrees)
    if options.columns is None and saved.cell_order:
        with contextlib.suppress(ValueError):
            # Only bare pairs take the saved order: well-known text under the same name has its own.
            if job.open_input(replace(options, columns=saved.cell_order)).cell_order:
                options = replace(options, columns=saved.cell_order)
    if options.columns is None and saved.named:
        with contextlib.suppress(ValueError):
            options = replace(
                options, columns=job.open_input(replace(options, columns=saved.columns)).columns
            )
    demand = job.open_input(options)
    if saved.weight_column is not None and demand.weight_column is None:
        caution = (
            f"{saved.folder.shown} was weighted by {saved.weight_column!r}, but here every row counts 1. "
            "The labels are the same either way; for weighted figures, add --weight."
        )
        job.pass_on(cautions=[caution])


def _saved_sites(job: Job, saved: Saved, metric: Any) -> tuple[Sites, Floats | None]:
    order, scale = column_order(job, saved), saved.outcome.scale
    if order != sorted(order) and not isinstance(metric, str):
        raise ValueError(
            f"The gauge of {saved.folder.shown} takes the columns in the order {', '.join(saved.columns)}, "
            f"but they are read as {', '.join(job.demand.columns)}."
        )
    return Sites(saved.outcome.centers[:, order], saved.site_names), None if scale is None else scale[order]


def _outcome(
    job: Job, assignment: Assignment, found: Findings, scale: Floats | None, n_passes: int
) -> Outcome:
    (statistics,), (service,) = found.extra, found.services
    if not service.total_weight > 0:
        raise ValueError("Every row has weight 0 or is skipped, so there is no demand to assign.")
    return Outcome(
        centers=assignment.centers,
        objective=statistics.objective,
        penalized_objective=statistics.objective,
        counts=statistics.counts,
        weights=statistics.weights,
        costs=statistics.costs,
        n_fixed=len(assignment.centers),
        n_points=job.demand.n_rows - job.demand.n_skipped,
        n_skipped=job.demand.n_skipped,
        total_weight=service.total_weight,
        scale=scale,
        n_passes=n_passes,
        n_iter=1,
        stop_reason="converged",
        history=[],
        criterion=None,
        seed=0,
    )
