"""Finding the named places of a table for solutions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._model.places import Places
from .._model.solution import Solution
from .._readers.input import Input
from .._summaries.landmarks import FindLandmarks, Landmarks

_MOST_PLACES, _MOST_FOR_A_SWEEP = 20_000, 1_000_000


def with_places(solutions: Sequence[Solution], data: Input) -> list[Solution]:
    """The measured solutions with their `places`, if the input names its rows."""
    if (dataset := data.dataset) is None or dataset.name_column is None:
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
    found = data.points.reduce(finders)
    farthest = [solution.levels.farthest_row for solution in solutions]
    texts, n_named = dataset.names_of(np.unique(np.concatenate([farthest, *(own.rows for own in found)])))
    names = {row: " ".join(text.split()) for row, text in texts.items()}
    return [
        replace(solution, places=_places(solution, finder, own, names, n_named))
        for solution, finder, own in zip(solutions, finders, found, strict=True)
    ]


def _places(
    solution: Solution, finder: FindLandmarks, found: Landmarks, names: dict[int, str], n_named: int | None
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
