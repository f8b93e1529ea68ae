"""Saying where the sites are: by public towns, or by the input's own rows if the user named a column.

towns.csv.gz holds GeoNames' places of 15,000 people or more, and of 5,000 in the USA. It is used under
CC BY 4.0 (geonames.org), and `workflows/towns.py` made it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import resources
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .._arrays import Floats, Indices
from .._crs import WGS84, convert
from .._metrics.matrix import Matrix
from .._metrics.metric import Metric
from .._model.sites import SiteTable
from .._model.solution import Places, Solution
from .._readers.dataset import Dataset
from .._summaries.draws import Density
from .._summaries.notable_rows import FindLandmarks, Landmarks

TOWNS_CREDIT = "Towns: GeoNames (CC BY 4.0)."
EARTH_RADIUS = 6371.0088
NEAR_KM = 25.0
"""Nothing farther away is called near."""
_ALWAYS_NEAR_KM = 2.0
_FARTHEST_KM = 300.0
"""A town beyond this says nothing of where a site is."""
_NEIGHBORS, _CHOICES = 64, 4
_MOST_PLACES, _MOST_FOR_A_SWEEP = 20_000, 1_000_000
_IMPERIAL = ("mi", "ft", "US ft")
KILOMETRES = {"km": 1.0, "mi": 1.609344}
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def unit_vectors(places: Floats) -> Floats:
    latitude, longitude = np.radians(places).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


@dataclass(frozen=True, eq=False)
class Towns:
    names: Sequence[str]
    places: Floats
    """Latitude and longitude."""
    sizes: Floats
    regions: Sequence[str] = ()
    """The country, and in the USA the state, as in "IL, US"."""

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(unit_vectors(self.places))

    def nearest(self, places: Floats, count: int = 1) -> tuple[Floats, Indices]:
        """The kilometres to the nearest towns of each place, and those towns. Both have a row for each."""
        chords, towns = self._tree.query(unit_vectors(places), range(1, min(count, len(self.names)) + 1))
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / 2, 1)), towns

    def landmarks(self, places: Floats, scale_km: float, reach_km: float) -> Indices:
        """For each place a row of the towns within the reach, by how well they say where it is; then −1.

        A large town wins over a nearer one unless it is many times `scale_km` away.
        """
        apart, towns = self.nearest(places, _NEIGHBORS)
        appeal = np.where(apart <= reach_km, self.sizes[towns] / (1 + (apart / scale_km) ** 2) ** 2, -1.0)
        order = np.argsort(-appeal, axis=1, kind="stable")[:, :_CHOICES]
        return np.take_along_axis(np.where(apart <= reach_km, towns, -1), order, axis=1)


@cache
def public_towns() -> Towns:
    """From the largest down."""
    packed = pa.BufferReader((resources.files(__package__) / "towns.csv.gz").read_bytes())
    columns = pyarrow.csv.read_csv(pa.CompressedInputStream(packed, "gzip")).to_pydict()
    sizes = np.array(columns["thousands"], dtype=float)
    order = np.argsort(-sizes, kind="stable")
    names, regions = ([columns[name][row] for row in order.tolist()] for name in ("name", "region"))
    places = np.column_stack([columns["latitude"], columns["longitude"]])
    return Towns(names, places[order], sizes[order], regions)


def locations_of(
    places: Floats, spacing_km: float, unit: str, own: Towns | None = None, *, is_vague: bool = False
) -> list[str]:
    """Where each place is, as in "near Denver" or "60 km NE of Amarillo"; "" far from any town.

    `spacing_km` is about how far the sites are apart: within a city, less counts as near. The user's `own`
    places come before the public ones. `unit` is "km" or "mi". If `is_vague`, no direction is given.
    """
    near_km, texts = float(np.clip(spacing_km / 2, _ALWAYS_NEAR_KM, NEAR_KM)), [""] * len(places)
    taken = set[str]()
    for towns, reach in ((own, near_km), (public_towns(), near_km), (public_towns(), _FARTHEST_KM)):
        sites = [site for site, text in enumerate(texts) if not text and abs(places[site, 0]) <= 90]
        if towns is None or not sites:
            continue
        for site, close in zip(sites, towns.landmarks(places[sites], near_km, reach).tolist(), strict=True):
            if not (names := [towns.names[town] for town in close if town >= 0]):
                continue
            # Two sites must not read the same, so the second takes another town, or else a direction.
            unused = [name for name in names if name not in taken]
            if reach == near_km and (unused or is_vague):
                texts[site] = f"near {(unused or names)[0]}"
                taken.update(unused[:1])
            elif is_vague:
                texts[site] = f"some way from {names[0]}"
            else:
                texts[site] = _way_from(towns, close[0], places[site], unit)
    return texts


def _way_from(towns: Towns, town: int, place: Floats, unit: str) -> str:
    latitude, longitude = towns.places[town]
    north, east, up = unit_vectors(
        np.array([[latitude + 90, longitude], [0, longitude + 90], towns.places[town]])
    )
    [there] = unit_vectors(place[None])
    length = EARTH_RADIUS * np.arccos(min(there @ up, 1.0)) / KILOMETRES[unit]
    direction = _COMPASS[round(np.degrees(np.arctan2(there @ east, there @ north)) / 45) % 8]
    # Whole units, so that the name gives away no more of a position than "near" does.
    return f"{max(1, round(float(f'{length:.2g}')))} {unit} {direction} of {towns.names[town]}"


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


def locate_sites(solution: Solution, density: Density) -> Solution:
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
    positions = stated_site_places(solution)
    if (unknown := np.isnan(positions).any(axis=1)).any():
        distances = metric.table(metric.embed(points[known]), sites[unknown])
        positions[unknown] = places[known][distances.argmin(axis=0)]
    return positions


def stated_site_places(solution: Solution) -> Floats:
    """`places_on_map` for the centres and then the sites that close."""
    tables = solution.open_sites, solution.closed
    return np.concatenate([places_on_map(table, solution.problem.metric) for table in tables])


def places_on_map(sites: SiteTable, metric: Metric) -> Floats:
    """Beside a matrix these are what the site files stated, which is kept as text, or else NaN."""
    if not isinstance(metric, Matrix):
        return sites.places
    columns = [sites.names.get(column, [""] * len(sites)) for column in metric.map_columns]
    values = np.array([[text or "nan" for text in texts] for texts in columns], dtype=float)
    return values.reshape(len(columns), len(sites)).T
