"""What `fit` and `sweep` share: from flags to checked settings, and from those to sites.

This goes by the estimator's own functions and not by its class, since scikit-learn alone takes as long to
load as all the rest of a small run.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from .._api.advice import warn_about
from .._api.fitting import solve
from .._api.saving import settings_record
from .._api.settings import Settings, check_together, checked_settings
from .._engine.points import Points
from .._metrics.names import metric_label, resolve_metric
from .._summaries.assignment import Assignment
from .answers import Answer
from .distance import GREAT_CIRCLE, asked_metric, settle_metric
from .job import Job
from .resuming import checkpointing
from .sites import Sites, given_sites, site_names


@dataclass(frozen=True)
class Task:
    arguments: dict[str, Any]
    """The estimator's."""
    series: Sequence[Settings]
    """The arguments, checked, for each k."""
    fixed: Sites | None
    candidates: Sites | None


def state_task(job: Job) -> Task:
    """Open the input and the files of sites, and make every check that needs no pass."""
    request = job.request
    asked = asked_metric(request)
    demand = job.open_input(job.read_options(degrees=asked == GREAT_CIRCLE))
    metric, _ = settle_metric(asked, demand, standardize=request.standardize)
    fixed, candidates = given_sites(job, request.fixed), given_sites(job, request.candidates)
    ks = request.ks or (() if request.k is None else (request.k,))
    if fixed is not None:
        _require_room_for_existing(job, ks, len(fixed.coordinates))
    arguments = {
        "n_clusters": max(ks, default="auto"),
        "penalty": request.penalty,
        "max_clusters": request.max_clusters,
        "metric": metric,
        "standardize": request.standardize,
        "solver": request.solver,
        "effort": request.effort,
        "n_init": request.starts,
        "fixed_centers": None if fixed is None else fixed.coordinates,
        "candidates": None if candidates is None else candidates.coordinates,
        "outlier_distance": request.outlier_distance,
        **dict.fromkeys(["init", "tol", "max_iter"]),
    }
    largest = checked_settings(arguments, len(demand.columns))
    series = [replace(largest, n_clusters=k) for k in ks] or [largest]
    check_together(series[0])
    return Task(arguments, series, fixed, candidates)


@contextmanager
def placing(job: Job, task: Task) -> Iterator[tuple[Points, list[Answer]]]:
    """The points, and an answer for each k. The checkpoint stays until the block has published them."""
    metric = task.arguments["metric"]
    with checkpointing(job) as checkpoint:
        points = job.read_points(metric_label(metric))
        outcomes, answers = solve(points, task.series, job.request.seed, checkpoint), []
        for settings, outcome in zip(task.series, outcomes, strict=True):
            warn_about(outcome, settings)
            measure = resolve_metric(metric, points.n_columns, outcome.scale)
            assignment = Assignment(measure, outcome.centers, settings.outlier_distance)
            recorded = settings_record(
                task.arguments | {"n_clusters": settings.n_clusters or "auto"}, outcome
            )
            names = site_names(assignment, task.fixed, task.candidates)
            answers.append(Answer(outcome, metric, assignment, recorded, names))
        yield points, answers


def _require_room_for_existing(job: Job, ks: Sequence[int], n_fixed: int) -> None:
    """A likely mistake is to count only the new sites, so this says what to type instead."""
    request = job.request
    flag, numbers = ("-k", ks) if request.max_clusters is None else ("--max-clusters", [request.max_clusters])
    if numbers and numbers[0] < n_fixed:
        enough = f"{n_fixed}..{n_fixed + numbers[-1]}" if request.ks else n_fixed + numbers[0]
        raise ValueError(
            f"{flag} counts the existing sites too, and {request.fixed} has {n_fixed:,}, more than "
            f"{numbers[0]}. To add {'up to ' * bool(request.ks)}{numbers[-1]}, give {flag} {enough}."
        )
