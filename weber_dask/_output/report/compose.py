"""From measured solutions to the scene of their map, for the page and for Matplotlib alike."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices
from ..._metrics.matrix import Matrix
from ..._model.solution import Solution
from ..._summaries.density import Density
from .map_plan import MapPlan, MapSample, map_plan
from .numbers import printable
from .scene import Scene, Space, sample_size


def road_credit(description: Any) -> str:
    """What OpenStreetMap's licence asks of a page, if the metric so described takes its distances from it."""
    from_osm = isinstance(description, dict) and description.get("type") == "roads" and "mode" in description
    return "Roads: © OpenStreetMap contributors (ODbL)." * from_osm


def composed(
    solutions: Sequence[Solution],
    numbers: Sequence[Indices],
    density: Density,
    detail: float = 1.0,
    *,
    confidential: bool = False,
) -> tuple[Scene | None, list[MapPlan]]:
    """There is no scene if the points have no coordinates. `numbers` are those of each solution's centres."""
    last, size = solutions[-1], sample_size(detail, len(solutions))
    metric, pairs = last.problem.metric, list(zip(solutions, numbers, strict=True))
    if isinstance(metric, Matrix):
        sample = MapSample.of(density, size)
        plans = [map_plan(*pair, sample) for pair in pairs]
        return _beside_matrix(metric, solutions, plans, sample, detail, confidential) or (None, plans)
    sample = MapSample.of(density, size, confidential=confidential)
    plans = [map_plan(*pair, sample) for pair in pairs]
    if metric.centers_are_numbers:
        return None, plans
    columns = tuple(printable(name) for name in last.columns[:2])
    space = Space(columns, metric.crs or last.provenance.crs, last.problem.scale, metric.unit_name)
    return Scene(sample, plans, space, detail), plans


def _beside_matrix(
    metric: Matrix,
    solutions: Sequence[Solution],
    plans: list[MapPlan],
    sample: MapSample,
    detail: float,
    confidential: bool,
) -> tuple[Scene, list[MapPlan]] | None:
    """The map of the coordinates that came with a matrix. It comes with the plans as they lie on it."""
    places = metric.map_places(sample.points)
    known = np.isfinite(places).all(axis=1)
    if not metric.map_columns or not known.any():
        return None
    located, remark = [], ""
    for solution, plan in zip(solutions, plans, strict=True):
        names = (solution.site_names, solution.k), (solution.closed.names, len(solution.closed))
        sites = np.concatenate([stated_places(*own, metric.map_columns) for own in names])
        if (unknown := np.isnan(sites).any(axis=1)).any():
            if confidential:
                return None
            distances = metric.table(metric.embed(sample.points[known]), plan.sites[unknown])
            sites[unknown] = places[known][distances.argmin(axis=0)]
            remark = " Sites with no coordinates are drawn at the point of the map that is closest to them."
        labels = None if confidential or plan.labels is None else plan.labels[known]
        located.append(replace(plan, sites=sites, labels=labels, marked=plan.marked[known], rule=None))
    weights, loads = sample.weights[known], sample.loads[known]
    sample = MapSample(sample.rows[known], places[known], weights, loads, sample.remark + remark)
    if confidential:
        sample = sample.in_cells(len(places))
        located = [replace(plan, marked=np.zeros(len(sample.points), bool)) for plan in located]
    space = Space(tuple(map(printable, metric.map_columns)), metric.map_crs, None, metric.unit_name)
    return Scene(sample, located, space, detail), located


def stated_places(names: Mapping[str, Sequence[str]], n_sites: int, columns: Sequence[str]) -> Floats:
    """The coordinates that site files gave the sites of a matrix, which keeps them as text. NaN for none."""
    texts = [[text or "nan" for text in names.get(column, [""] * n_sites)] for column in columns]
    return np.array(texts, dtype=float).reshape(len(columns), n_sites).T
