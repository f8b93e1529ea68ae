"""Saying where the sites are: by public towns, or by the input's own rows if the user named a column."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .._crs import WGS84, convert
from .._metrics.matrix import Matrix
from .._model.places import Places
from .._model.solution import Solution
from .._readers.dataset import Dataset
from .._summaries.density import Density
from .._summaries.landmarks import FindLandmarks, Landmarks
from .towns import EARTH_RADIUS, Towns, locations_of, unit_vectors

_MOST_PLACES, _MOST_FOR_A_SWEEP = 20_000, 1_000_000
_IMPERIAL = ("mi", "ft", "US ft")


def ground_unit(unit: str | None) -> str:
    """The unit for lengths on a map of the Earth, given that of the plan's distances."""
    return "mi" if unit in _IMPERIAL else "km"


def with_places(solutions: Sequence[Solution], data: Dataset) -> list[Solution]:
    """The measured solutions with their `places`, if the user asked for the rows' names."""
    if data.options.name is None:
        return list(solutions)
    count = min(_MOST_PLACES, _MOST_FOR_A_SWEEP // len(solutions))
    finders = [
        FindLandmarks(own.assignment, own.score.mean_distances, count, own.levels.farthest_row)
        for own in solutions
    ]
    found = data.points.reduce(finders)
    exemplars = [own.profile.exemplars for own in solutions if own.profile]
    rows = np.unique(np.concatenate([*exemplars, *(own.rows for own in found)]))
    texts, n_named = data.names_of(rows[rows >= 0])
    names = {row: " ".join(text.split()) for row, text in texts.items()}
    return [
        replace(solution, places=_places(own, names, n_named))
        for solution, own in zip(solutions, found, strict=True)
    ]


def _places(found: Landmarks, names: Mapping[int, str], n_named: int | None) -> Places:
    texts = [names[row] for row in found.rows.tolist()]
    order = [entry for entry in np.argsort(-found.weights, kind="stable").tolist() if texts[entry]]
    figures = found.points[order], found.weights[order], found.labels[order], found.distances[order]
    return Places([texts[entry] for entry in order], *figures, n_named, names)


def located(solution: Solution, density: Density) -> Solution:
    """The solution with its `map_sites` and `locations`."""
    metric, points = solution.problem.metric, density.sample(5000)[0]
    sites, crs = np.concatenate([solution.centers, solution.closed.places]), solution.crs
    if isinstance(metric, Matrix):
        if (beside := _beside_matrix(solution, metric, density.sample()[0], sites)) is None:
            return solution
        solution = replace(solution, map_sites=beside)
        sites, points, crs = beside, metric.map_places(points), metric.map_crs
    if crs is None or sites.shape[1] != 2:
        return replace(solution, locations=_near_named_rows(solution))
    own = None
    if (places := solution.places) is not None:
        degrees = convert(places.points, crs, WGS84)
        if (rows := np.flatnonzero(np.abs(degrees[:, 0]) <= 90)).size:
            own = Towns([places.names[row] for row in rows.tolist()], degrees[rows], places.weights[rows])
    spacing = _spread_km(convert(points, crs, WGS84)) / math.sqrt(solution.k)
    unit, confidential = ground_unit(metric.unit_name), solution.provenance.confidential
    texts = locations_of(convert(sites, crs, WGS84), spacing, unit, own, is_vague=confidential)
    return replace(solution, locations=texts)


def _spread_km(places: Floats) -> float:
    """By the median, so that one far point does not make a city seem a country."""
    vectors = unit_vectors(places[np.isfinite(places).all(axis=1)])
    if not len(vectors):
        return 0.0
    return EARTH_RADIUS * float(np.median(np.linalg.norm(vectors - np.median(vectors, axis=0), axis=1)))


def _near_named_rows(solution: Solution) -> list[str]:
    """Off the Earth, a row is near a site if it is closer than the site's demand is on average."""
    texts, places = [""] * solution.k, solution.places
    if places is not None:
        radii = solution.score.mean_distances[places.labels] + 1e-150
        remoteness = np.minimum(places.distances, 2 * radii) / radii
        for entry in np.argsort(-places.weights / (1 + (4 * remoteness) ** 2) ** 2, kind="stable").tolist():
            if (site := places.labels[entry]) >= 0 and remoteness[entry] <= 1 and not texts[site]:
                texts[site] = f"near {places.names[entry]}"
    return texts


def _beside_matrix(solution: Solution, metric: Matrix, points: Floats, sites: Floats) -> Floats | None:
    """The coordinates that the site files state, or else those of the point that is closest to the site."""
    places = metric.map_places(points)
    known = np.isfinite(places).all(axis=1)
    if not metric.map_columns or not known.any():
        return None
    positions = stated_site_places(solution, metric.map_columns)
    if (unknown := np.isnan(positions).any(axis=1)).any():
        distances = metric.table(metric.embed(points[known]), sites[unknown])
        positions[unknown] = places[known][distances.argmin(axis=0)]
    return positions


def stated_site_places(solution: Solution, columns: Sequence[str]) -> Floats:
    """`stated_places` for the centres and then the sites that close."""
    tables = (solution.site_names, solution.k), (solution.closed.names, len(solution.closed))
    return np.concatenate([stated_places(*table, columns) for table in tables])


def stated_places(names: Mapping[str, Sequence[str]], n_sites: int, columns: Sequence[str]) -> Floats:
    """The coordinates that site files gave the sites of a matrix, which keeps them as text. NaN for none."""
    texts = [[text or "nan" for text in names.get(column, [""] * n_sites)] for column in columns]
    return np.array(texts, dtype=float).reshape(len(columns), n_sites).T
