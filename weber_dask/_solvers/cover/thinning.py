"""As many points and places as lists of their near pairs have room for."""

import math

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Indices
from ..sampling.importance import at_even_steps, inclusion_chances
from ..sampling.sample import spatial_order
from .placement import Placement
from .study import Study

_MOST_PAIRS = 3e6
# Finding the pairs may measure them all. This limits that work, in numbers read.
_MOST_MEASURED = 8e8
_PROBE = 300


def room(study: Study, reach: Floats | float, effort: float = 1.0) -> float:
    """The greatest product of a number of points and a number of places whose pairs are worth listing."""
    if len(study) * len(study.places) <= _MOST_PAIRS / 10:
        return _MOST_PAIRS
    rows = np.linspace(0, len(study) - 1, min(len(study), _PROBE)).astype(np.int64)
    places = study.places[study.rng.permutation(len(study.places))[:_PROBE]]
    table = study.metric.table(study.points[rows], study.metric.embed_centers(places.centers))
    density = float(np.mean(table <= np.broadcast_to(reach, len(study))[rows, None]))
    n_columns = 2 if study.metric.is_discrete else study.points.shape[1]
    return min(_MOST_PAIRS / max(density, 1e-9), _MOST_MEASURED / n_columns) * np.clip(3 * effort, 0.2, 1)


def n_rows_beside(n_places: int, product: float) -> int:
    """How many points fit beside that many places, if places give way once both must."""
    return math.ceil(max(math.sqrt(product), product / max(n_places, 1)))


def some_rows(study: Study, importance: Floats, size: int) -> tuple[Indices, Floats]:
    """About `size` rows and the weights that they stand for, at even steps of importance across the map."""
    if np.count_nonzero(importance) <= size:
        return np.flatnonzero(importance), study.weights[importance > 0]
    order = np.arange(len(study)) if study.metric.is_discrete else spatial_order(study.points, 8)
    chances = inclusion_chances(importance, size)
    rows = at_even_steps(order, chances, study.rng)
    return rows, study.weights[rows] / chances[rows]


def some_places(study: Study, placement: Placement, size: int, share_near: float, rows: Indices) -> Placement:
    """`placement` itself, the closable sites, and about `size` places for new centres.

    If that is not all of them, a share lie next to the placement's centres, and the rest next to `rows`.
    """
    places = study.places
    if not study.limits.most_new:
        places = places[:0]
    elif len(places) > size:
        labels, distances = study.nearest(placement.centers)
        order = np.lexsort((distances, labels))
        turns = np.arange(len(study)) - np.searchsorted(labels[order], labels[order])
        near = _first_places(study, order[np.argsort(turns, kind="stable")], int(share_near * size))
        others = _first_places(study, study.rng.permutation(rows), size - len(near))
        chosen = np.union1d(near, others)
        places = places[np.union1d(chosen, study.rng.permutation(len(places))[: size - len(chosen)])]
    return placement.followed_by(study.closable + places)


def _first_places(study: Study, rows: Indices, count: int) -> Indices:
    nearest = study.nearest_places[0][rows]
    return nearest[np.sort(np.unique(nearest, return_index=True)[1])[:count]]


def near_pairs(study: Study, rows: Indices, pool: Placement, reach: Floats | float) -> sparse.csr_array:
    """The distances from these points to the places within their reach. Zeros are stored."""
    metric = study.metric
    starts, sites, distances = metric.pairs_within(
        study.points[rows], metric.embed_centers(pool.centers), reach
    )
    return sparse.csr_array((distances, sites, starts.astype(np.int32)), shape=(len(rows), len(pool)))
