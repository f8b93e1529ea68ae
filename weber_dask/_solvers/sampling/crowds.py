"""Where to search when most points are outliers.

An outlier costs the same wherever it lies, so drawing points by their cost seldom hits the few dense spots
that are worth a centre. The spots are found by counting neighbours, and the search sees only them.
"""

import numpy as np

from ..._arrays import Floats, Indices
from ..._kernels.crowding import savings_at_points
from ..._model.formulation import Formulation
from ..._threads import on_threads
from .sample import Sample, spatial_order
from .search_sample import SearchSample, search_sample

# Two points of one centre can be twice the outlier distance apart.
_REACH = 2.0
_SPOTS_FOR_A_CENTER, _FEWEST_SPOTS, _MOST_SPOTS = 8, 256, 16_384
_WORK, _FEWEST_NEIGHBORS = 3e8, 256
_ROWS_AT_ONCE = 4096


def near_crowds(problem: Formulation, sample: Sample) -> Sample:
    """The rows around the densest spots, of which there are several for each centre."""
    searched, reach = search_sample(problem, sample), _REACH * problem.objective.max_cost
    savings = _savings(searched)
    rows = np.argsort(-savings, kind="stable")
    if problem.penalty is None:
        spots = _apart(searched, rows, reach, max(_SPOTS_FOR_A_CENTER * (problem.n_new or 0), _FEWEST_SPOTS))
    else:
        worthwhile = max(np.count_nonzero(savings > problem.penalty), 1)
        spots = _apart(searched, rows[:worthwhile], reach, _MOST_SPOTS)
        if len(spots) == _MOST_SPOTS:
            return sample
    near = np.flatnonzero(searched.metric.assign(searched.points, spots)[1] <= reach)
    return sample if len(near) == len(sample) else sample.part(near)


def _savings(searched: SearchSample) -> Floats:
    """For each row, a generous figure for what a centre near it saves. Only rows nearby are counted."""
    metric, order = searched.metric, spatial_order(searched.points)
    size = max(_WORK / (len(searched) * (metric.cost + 0.5)), _FEWEST_NEIGHBORS)

    def among(rows: Indices) -> Floats:
        own = searched.points[rows], searched.weights[rows], _REACH * searched.max_costs[rows]
        savings: Floats = savings_at_points(metric.routines, *own)
        return savings

    savings = np.empty(len(searched))
    savings[order] = np.concatenate(on_threads(among, np.array_split(order, int(len(order) / size) + 1)))
    metric.check()
    return savings


def _apart(searched: SearchSample, rows: Indices, reach: float, most: int) -> Floats:
    """Up to `most` of these rows' points, in order, leaving out any within reach of an earlier one."""
    spots: list[Floats] = []
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        points = searched.points[rows[first : first + _ROWS_AT_ONCE]]
        if spots:
            points = points[searched.metric.assign(points, np.array(spots))[1] > reach]
        while len(points) and len(spots) < most:
            spots.append(points[0].copy())
            points = points[1:][searched.metric.assign(points[1:], points[:1])[1] > reach]
        if len(spots) == most:
            break
    return np.array(spots)
