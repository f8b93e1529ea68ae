"""A map for plans that were made on a matrix, if their points came with coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Floats, Mask
from ..._metrics.matrix import Matrix
from ..._model.solution import Solution
from .map_plan import MapPlan
from .numbers import printable
from .sample import MapSample
from .space import Space


def on_coordinates(
    solutions: Sequence[Solution], plans: Sequence[MapPlan], sample: MapSample
) -> tuple[MapSample, list[MapPlan], Space] | None:
    """The sample and the plans with coordinates in place of distances and columns. None if there are none."""
    metric = solutions[0].problem.metric
    if not (isinstance(metric, Matrix) and len(metric.map_columns) == 2):
        return None
    kept = np.isfinite(metric.map_places(sample.points)).all(axis=1)
    if not kept.any():
        return None
    rows = sample.points[kept]
    drawn = MapSample(
        sample.rows[kept], metric.map_places(rows), sample.weights[kept], sample.loads[kept], sample.remark
    )
    located = [
        _located(solution, plan, metric, rows, kept) for solution, plan in zip(solutions, plans, strict=True)
    ]
    return drawn, located, Space(tuple(map(printable, metric.map_columns)), metric.map_crs)


def _located(solution: Solution, plan: MapPlan, metric: Matrix, rows: Floats, kept: Mask) -> MapPlan:
    """A site whose file gives no coordinates is drawn at its nearest point."""
    closed = solution.closed
    stated = np.vstack(
        [_stated(solution.site_names, solution.k, metric), _stated(closed.names, len(closed), metric)]
    )
    nearest = metric.map_places(rows)[metric.table(metric.embed(rows), plan.sites).argmin(axis=0)]
    sites = np.where(np.isnan(stated).any(axis=1, keepdims=True), nearest, stated)
    labels = None if plan.labels is None else plan.labels[kept]
    places = plan.places and replace(plan.places, points=metric.map_places(plan.places.points))
    is_drawable = places is not None and np.isfinite(places.points).all()
    return replace(
        plan,
        sites=sites,
        labels=labels,
        marked=plan.marked[kept],
        rule=None,
        places=places if is_drawable else None,
    )


def _stated(names: Mapping[str, Sequence[str]], n_sites: int, metric: Matrix) -> Floats:
    """The coordinates that a site file gave, which are kept among the names. NaN where there are none."""
    columns = [names.get(column, [""] * n_sites) for column in metric.map_columns]
    return np.array([[float(text or "nan") for text in texts] for texts in columns]).reshape(2, n_sites).T
