"""Towns by which to say where a site is: a public list, or the rows that the user named.

towns.csv.gz holds GeoNames' places of 15,000 people or more, and of 5,000 in the USA. It is used under
CC BY 4.0 (geonames.org), and `workflows/towns.py` made it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from .._arrays import Floats, Indices

CREDIT = "Towns: GeoNames (CC BY 4.0)."
EARTH_RADIUS = 6371.0088
NEAR_KM = 25.0
"""Nothing farther away is called near."""
_ALWAYS_NEAR_KM = 2.0
_FARTHEST_KM = 300.0
"""A town beyond this says nothing of where a site is."""
_NEIGHBORS, _CHOICES = 64, 4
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
    reach, texts = float(np.clip(spacing_km / 2, _ALWAYS_NEAR_KM, NEAR_KM)), [""] * len(places)
    known, taken = np.flatnonzero(np.abs(places[:, 0]) <= 90), set[str]()
    for towns in filter(None, (own, public_towns())):
        for site, close in zip(
            known.tolist(), towns.landmarks(places[known], reach, reach).tolist(), strict=True
        ):
            names = [towns.names[town] for town in close if town >= 0]
            if not names or texts[site]:
                continue
            # Two sites must not read the same, so the second takes another town, or else a direction.
            if (name := next((name for name in names if name not in taken), None)) or is_vague:
                texts[site] = f"near {name or names[0]}"
                taken.add(name or "")
            else:
                texts[site] = _way_from(towns, close[0], places[site], unit)
    towns, remote = public_towns(), [site for site in known.tolist() if not texts[site]]
    for site, town in zip(
        remote, towns.landmarks(places[remote], reach, _FARTHEST_KM)[:, 0].tolist(), strict=True
    ):
        if town >= 0:
            texts[site] = (
                f"some way from {towns.names[town]}"
                if is_vague
                else _way_from(towns, town, places[site], unit)
            )
    return texts


def _way_from(towns: Towns, town: int, place: Floats, unit: str) -> str:
    latitude, longitude = towns.places[town]
    north, east, up = unit_vectors(
        np.array([[latitude + 90, longitude], [0, longitude + 90], towns.places[town]])
    )
    [there] = unit_vectors(place[None])
    length = EARTH_RADIUS * np.arccos(min(there @ up, 1.0)) / (1.609344 if unit == "mi" else 1)
    direction = _COMPASS[round(np.degrees(np.arctan2(there @ east, there @ north)) / 45) % 8]
    # Whole units, so that the name gives away no more of a position than "near" does.
    return f"{max(1, round(float(f'{length:.2g}')))} {unit} {direction} of {towns.names[town]}"
