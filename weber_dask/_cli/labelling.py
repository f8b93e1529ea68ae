"""The last pass, which writes the labels and measures all that the summary and the report show."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._blocks import Summary
from .._engine.points import Points
from .._output.layouts import LABELS
from .._progress import announce
from .._summaries.assignment import Assignment
from .._summaries.density import Density, MeasureDensity
from .._summaries.service import MeasureService, ServiceLevels
from .job import Job


@dataclass(frozen=True)
class Findings:
    density: Density
    services: list[ServiceLevels]
    """One for each network."""
    baseline: ServiceLevels | None
    """The service of the existing sites alone."""
    extra: list[Any]


def last_pass(
    job: Job,
    points: Points,
    assignments: Sequence[Assignment],
    existing: Assignment | None = None,
    *,
    labels: bool,
    extra: Sequence[Summary[Any]] = (),
) -> Findings:
    """Read the points once. Labels and `extra` belong to the first network, and share its assignment."""
    served = [*assignments, *([existing] if existing else [])]
    services = [MeasureService(assignment, job.request.within) for assignment in served]
    summaries: list[Summary[Any]] = [*extra, MeasureDensity(assignments[0]), *services]
    if labels:
        announce("Labelling the points")
        answers = points.write_rows(assignments[0].label, job.draft.url(LABELS), np.int32, summaries)
    else:
        announce("Measuring the service levels")
        answers = points.reduce(summaries)
    density, *levels = answers[len(extra) :]
    return Findings(
        density, levels[: len(assignments)], levels[-1] if existing else None, answers[: len(extra)]
    )
