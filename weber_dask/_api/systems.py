"""In which reference system an input is measured: on its own plane, or on the ground."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._arrays import Floats
from .._crs import WGS84, distortion, is_projected, label_of
from .._errors import option
from .._metrics.names import MetricSource
from .._readers.dataset import Dataset
from .._readers.roads.network import Roads
from .columns import is_auto, takes_degrees

MOST_DISTORTION = 0.01
_TRIED_ROWS = 200
"""Of each batch, besides its outermost points."""


def measurable(data: Dataset, metric: Any, standardize: bool, say: Callable[[str], object]) -> Dataset:
    """The input as the metric takes it. "auto" leaves a plane that distorts distance for the ground."""
    crs = data.crs
    if crs is None or not is_projected(crs):
        return data
    if takes_degrees(metric):
        return data.in_system(WGS84)
    is_meant = isinstance(metric, Roads) or (not isinstance(metric, MetricSource) and metric == "euclidean")
    if standardize or is_meant or (share := _distortion(data, crs)) <= MOST_DISTORTION:
        return data
    fault = f"{label_of(crs)} distorts distance by {share:.1%} where some of the points lie"
    if is_auto(metric):
        say(
            f"{fault}, so distances are measured on the ground, along great circles between latitudes and "
            f"longitudes. {option('metric', 'euclidean')} keeps the plane."
        )
        return data.in_system(WGS84)
    warnings.warn(f"{fault}. {option('metric', 'great_circle')} measures on the ground.", stacklevel=5)
    return data


def _distortion(data: Dataset, crs: str) -> float:
    """The first distortion found that is too great, or else the greatest. This may read all the rows."""
    declared = data.declared
    if len(data.paths) == 1 and declared and declared.crs == crs and declared.bounds:
        lowest, highest = np.reshape(declared.bounds, (2, 2))
        grid = np.meshgrid(*np.linspace(lowest, highest, 9).T)
        if (share := distortion(np.reshape(grid, (2, -1)).T, crs)) <= MOST_DISTORTION:
            return share
    return _first_excess(data.coordinates(), crs)


def _first_excess(batches: Iterable[Floats], crs: str) -> float:
    share = 0.0
    for points in filter(len, batches):
        rows = [
            *points.argmin(axis=0),
            *points.argmax(axis=0),
            *range(0, len(points), -(-len(points) // _TRIED_ROWS)),
        ]
        if (share := max(share, distortion(points[rows], crs))) > MOST_DISTORTION:
            break
    return share
