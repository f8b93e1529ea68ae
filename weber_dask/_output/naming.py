"""Finding the named places of a table for solutions, with one reading of its column of names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from .._arrays import Indices
from .._model.places import Places
from .._model.solution import Solution
from .._readers.dataset import Dataset
from .._summaries.landmarks import FindLandmarks, Landmarks

_MOST_PLACES, _MOST_FOR_A_SWEEP = 20_000, 1_000_000


def with_places(solutions: Sequence[Solution], dataset: Dataset | None) -> list[Solution]:
    """The measured solutions with their `places`, if the input names its rows."""
    if dataset is None or dataset.name_column is None:
        return list(solutions)
    # "Near" means little among many features, so there the names must be asked for.
    if (
        dataset.options.name is None
        and len(dataset.columns) > 3
        and not solutions[0].problem.metric.is_discrete
    ):
        return list(solutions)
    count = min(_MOST_PLACES, _MOST_FOR_A_SWEEP // len(solutions))
    finders = [
        FindLandmarks(solution.assignment, solution.score.mean_distances, count) for solution in solutions
    ]
    found = dataset.points().reduce(finders)
    farthest = [solution.levels.farthest_row for solution in solutions]
    names, n_named = _names_of(np.unique(np.concatenate([farthest, *(own.rows for own in found)])), dataset)
    return [
        replace(solution, places=_places(solution, finder, own, names, n_named))
        for solution, finder, own in zip(solutions, finders, found, strict=True)
    ]


def _names_of(rows: Indices, dataset: Dataset) -> tuple[dict[int, str], int]:
    """The names of some rows, given in rising order, and how many rows have a name."""
    names: dict[int, str] = {}
    start = n_named = 0
    for texts in dataset.row_names():
        own = rows[slice(*np.searchsorted(rows, [start, start + len(texts)]))].tolist()
        names |= {row: " ".join(texts[row - start].as_py().split()) for row in own}
        n_named += pc.sum(pc.utf8_length(texts).cast("bool")).as_py() or 0
        start += len(texts)
    return names, n_named


def _places(
    solution: Solution, finder: FindLandmarks, found: Landmarks, names: dict[int, str], n_named: int
) -> Places:
    texts, near = [names[row] for row in found.rows.tolist()], [""] * solution.k
    for entry in finder.ranked(found).tolist():
        near[found.labels[entry]] = near[found.labels[entry]] or texts[entry]
    order = [entry for entry in np.argsort(-found.weights, kind="stable").tolist() if texts[entry]]
    figures = found.points[order], found.weights[order], found.labels[order], found.distances[order]
    return Places(
        [texts[entry] for entry in order],
        *figures,
        n_named,
        near,
        names.get(solution.levels.farthest_row, ""),
    )
