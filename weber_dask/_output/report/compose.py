"""From measured solutions to the scene of their map, for the page and for Matplotlib alike."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Indices
from ..._metrics.matrix import Matrix
from ..._model.solution import Solution
from ..._summaries.density import Density
from ..place_names import stated_site_places
from .background import OSM_CREDIT, Background, is_from_osm
from .map_plan import MapPlan, MapSample, concealed, map_plan
from .numbers import Ruler, printable
from .scene import Scene, Space, sample_size


def composed(
    solutions: Sequence[Solution],
    numbers: Sequence[Indices],
    density: Density,
    detail: float = 1.0,
    background: Background | None = None,
) -> tuple[Scene | None, list[MapPlan]]:
    """There is no scene if the points have no coordinates. `numbers` are those of each solution's centres."""
    last, size = solutions[-1], sample_size(detail, len(solutions))
    metric, confidential = last.problem.metric, last.provenance.confidential
    sample = MapSample.of(density, None if confidential else size)
    ruler = Ruler(metric.unit_name or "SD" * last.problem.distance.standardize)
    plans = [map_plan(*pair, sample, ruler) for pair in zip(solutions, numbers, strict=True)]
    if isinstance(metric, Matrix) and last.map_sites is not None:
        sample, plans = _beside_matrix(metric, solutions, plans, sample)
        space = Space(tuple(map(printable, metric.map_columns)), metric.map_crs, None, metric.unit_name)
    elif metric.centers_are_numbers:
        return None, plans
    else:
        columns = tuple(printable(name) for name in last.columns[:2])
        space = Space(columns, last.crs, last.problem.scale, metric.unit_name)
    if confidential:
        sample, plans = concealed(sample, plans, size)
    return Scene(sample, plans, space, detail, background), plans


def _beside_matrix(
    metric: Matrix, solutions: Sequence[Solution], plans: Sequence[MapPlan], sample: MapSample
) -> tuple[MapSample, list[MapPlan]]:
    """The demand and the plans as they lie on the map of the coordinates that came with a matrix."""
    places = metric.map_places(sample.points)
    known = np.isfinite(places).all(axis=1)
    is_guessed = any(np.isnan(stated_site_places(own, metric.map_columns)).any() for own in solutions)
    remark = (
        " Sites with no coordinates are drawn at the point of the map that is closest to them." * is_guessed
    )
    located = [
        replace(
            plan,
            sites=plan.sites if solution.map_sites is None else solution.map_sites,
            labels=None if plan.labels is None else plan.labels[known],
            marked=plan.marked[known],
            rule=None,
        )
        for solution, plan in zip(solutions, plans, strict=True)
    ]
    whole = sample.weights.sum() / sample.weights[known].sum() if known.any() else 1.0
    figures = sample.rows[known], places[known], sample.weights[known], sample.loads[known]
    return MapSample(*figures, sample.remark + remark, sample.share / whole), located


def road_credit(description: Any) -> str:
    """What OpenStreetMap's licence asks of a page, if the metric so described takes its distances from it."""
    return f"Roads: {OSM_CREDIT}" * is_from_osm(description)
