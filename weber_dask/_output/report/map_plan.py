"""One plan as a map needs it: its sites, and which of them serves each point that is drawn."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._arrays import Floats, Indices, Labels, Mask
from ..._blocks import Block
from ..._model.places import Places
from ..._model.sites import own_names
from ..._model.solution import Solution
from ..._summaries.assignment import Assignment
from ..._summaries.recorded import RecordedAssignment
from . import drawing
from .sample import MapSample
from .territories import NO_SITE

SiteKind = Literal["existing", "new", "closed"]


@dataclass(frozen=True, kw_only=True)
class MapPlan:
    sites: Floats
    """The centres in their own order, and then the sites that close."""
    numbers: Indices
    """What the page calls each site. They are negative for closed sites, which show no number."""
    kinds: list[SiteKind]
    titles: list[str]
    labels: Labels | None
    """For each point of the sample its centre, or `NO_SITE`. None if that is not known."""
    marked: Mask
    """The points of the sample to draw attention to."""
    marked_color: str = drawing.LEFT_OUT
    rule: Assignment | None
    """What gives any other position its centre. None if that is not known."""
    reach: float = math.inf
    """The distance at which territories end."""
    places: Places | None = None

    @property
    def k(self) -> int:
        return len(self.kinds) - self.kinds.count("closed")


def map_plan(solution: Solution, numbers: Indices, sample: MapSample) -> MapPlan:
    """The marked points are those that the plan leaves out. `numbers` are the centres'."""
    labels, distances = served(solution.assignment, sample)
    closed, objective = solution.closed, solution.problem.objective
    closed_rows = np.setdiff1d(np.arange(len(solution.problem.closable)), solution.ids - solution.n_fixed)
    counts: dict[SiteKind, int] = {
        "existing": solution.n_existing,
        "new": solution.k - solution.n_existing,
        "closed": len(closed),
    }
    return MapPlan(
        sites=np.concatenate([solution.centers, closed.places]),
        numbers=np.append(numbers, -1 - closed_rows),
        kinds=[kind for kind, count in counts.items() for _ in range(count)],
        titles=[*solution.titles, *own_names(closed.names, len(closed))],
        labels=labels,
        marked=(labels == NO_SITE) | (distances > promised_distance(solution)),
        rule=None
        if isinstance(solution.assignment, RecordedAssignment)
        else solution.assignment.for_new_points(),
        reach=promised_distance(solution) if objective.name == "coverage" else math.inf,
        places=solution.places,
    )


def promised_distance(solution: Solution) -> float:
    """Demand beyond this is left out by the plan's goal. It is infinite if the goal leaves out none."""
    objective = solution.problem.objective
    if objective.name == "worst" and objective.cover is not None:
        return solution.score.objective
    return math.inf if objective.radius is None else objective.radius


def centers_at(rule: Assignment, points: Floats, reach: float = math.inf) -> Labels:
    """The centre that a point of typical load would get at each position. NaN is no position."""
    labels, real = np.full(len(points), NO_SITE, dtype=np.int32), ~np.isnan(points[:, 0])
    if real.any():
        block = Block(0, np.ascontiguousarray(points[real]))
        labels[real] = np.where(rule.assign(block)[1] > reach, NO_SITE, rule.label(block))
    return labels


def served(assignment: Assignment, sample: MapSample) -> tuple[Labels, Floats]:
    """Each point's centre and distance. A plan with capacities lists the rows that its prices get wrong."""
    if not len(sample.points):
        return np.empty(0, np.int32), np.empty(0)
    if isinstance(assignment, RecordedAssignment):
        return assignment.of_rows(sample.rows)
    rule, block = assignment.for_new_points(), Block(0, sample.points, sample.weights, loads=sample.loads)
    labels, distances = rule.label(block).copy(), rule.assign(block)[1].copy()
    if allocation := assignment.allocation:
        _, entries, listed = np.intersect1d(sample.rows, allocation["rows"], return_indices=True)
        labels[entries] = allocation["labels"][listed]
        for center in np.setdiff1d(labels[entries], [NO_SITE]):
            own = entries[labels[entries] == center]
            distances[own] = rule.metric.nearest(sample.points[own], rule.centers[[center]])[1]
    return labels, distances
