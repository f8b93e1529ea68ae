"""Where new centres may go: anywhere, within polygons, or to the sites of a list."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .._errors import InputError, option
from .._metrics.discrete import DiscreteMetric
from .._metrics.metric import Metric
from .sites import SiteTable

LAND, ANYWHERE = "land", "anywhere"
_SHAPE_OPTIONS = ("region", "avoid")


class Domain:
    candidates: SiteTable | None = None
    """The allowed places, if they are finitely many."""
    is_listed = True
    """Whether any `candidates` are the user's own list, and not all the sites that the metric has."""
    shapes: Mapping[str, Any] = {}
    """The options "region" and "avoid", where given: each a polygon as `Area` takes it, or "land"."""
    land_crs: str | None = None
    """If centres that end in open water are to be moved ashore, the reference system of the points."""

    def project(self, centers: Floats, metric: Metric) -> Floats:
        """For each centre, itself if it is allowed, and else the nearest place that is."""
        return centers

    def identify(self, centers: Floats, metric: Metric) -> Indices:
        """For each allowed centre its row in `candidates`, or −1."""
        return np.full(len(centers), -1)

    def given_rows(self, rows: Indices) -> Indices:
        """For rows of `candidates`, or −1, their rows among the candidates that the user gave."""
        return rows

    def to_json(self) -> dict[str, Any]:
        """The settings that give this domain."""
        return {
            name: shape if isinstance(shape, str) else {"wkb": base64.b64encode(shape.wkb).decode()}
            for name, shape in self.shapes.items()
        }

    def fingerprint(self) -> dict[str, Any]:
        digests = {
            name: f"polygons with the digest {hashlib.sha256(shape.wkb).hexdigest()[:16]}"
            for name, shape in self.shapes.items()
            if not isinstance(shape, str)
        }
        return {**self.shapes, **digests}


class Anywhere(Domain):
    def __init__(self, land_crs: str | None = None) -> None:
        self.land_crs = land_crs


class InRegion(Domain):
    """Inside some polygons, or outside some, or both."""

    def __init__(self, shapes: Mapping[str, Any], *, on_earth: bool, land_crs: str | None = None) -> None:
        from .._geo.polygons import Area, land

        self.shapes, self.land_crs = dict(shapes), land_crs
        region, avoid = (land() if isinstance(own, str) else own for own in map(shapes.get, _SHAPE_OPTIONS))
        self.area = Area(region, avoid, on_earth=on_earth)
        if self.area.is_empty:
            whole = "the earth" if region is None else option("region")
            raise InputError(
                f"{option('avoid')} covers all of {whole}, so no place is left.", parameter="avoid"
            )

    @classmethod
    def restored(cls, settings: Mapping[str, Any], *, on_earth: bool) -> InRegion | None:
        """The inverse of `to_json`."""
        saved = {name: settings[name] for name in _SHAPE_OPTIONS if name in settings}
        if not saved:
            return None
        from shapely import from_wkb

        shapes = {
            name: own if own == LAND else from_wkb(base64.b64decode(own["wkb"]))
            for name, own in saved.items()
        }
        return cls(shapes, on_earth=on_earth)

    def project(self, centers: Floats, metric: Metric) -> Floats:
        return self.area.nearest(centers)


class Candidates(Domain):
    """Those of some sites that a region allows. Results and checkpoints list only the user's own."""

    candidates: SiteTable

    def __init__(self, sites: SiteTable, region: Domain | None = None, *, is_listed: bool = True) -> None:
        self._given, self._rows, self.is_listed = sites, np.arange(len(sites)), is_listed
        self.candidates = sites
        if isinstance(region, InRegion):
            self.shapes, self._rows = region.shapes, np.flatnonzero(region.area.contains(sites.places))
            self.candidates = sites.take(self._rows)
            if not len(self._rows):
                raise InputError(
                    f"None of the {len(sites):,} {option('candidates')} is allowed by "
                    f"{' and '.join(map(option, region.shapes))}.",
                    parameter="candidates",
                )

    @cached_property
    def distinct_places(self) -> Floats:
        """Sorted, so that the order of the user's rows cannot change an answer."""
        return np.unique(self.candidates.places, axis=0) if self.is_listed else self.candidates.places

    def project(self, centers: Floats, metric: Metric) -> Floats:
        return self.distinct_places[metric.nearest(centers, self.distinct_places)[0]]

    def identify(self, centers: Floats, metric: Metric) -> Indices:
        rows = self.rows_at(centers)
        if metric.centers_are_points and (apart := rows < 0).any():  # A longitude of 190 comes back as −170.
            rows[apart] = metric.nearest(centers[apart], self.candidates.places)[0]
        return rows

    def rows_at(self, centers: Floats) -> Indices:
        """For each centre the first row with its very coordinates, or −1."""
        places = self.candidates.places
        likely = np.flatnonzero(np.isin(places[:, 0], centers[:, 0]))[::-1]
        rows = dict(zip(map(tuple, places[likely].tolist()), likely.tolist(), strict=True))
        return np.array([rows.get(tuple(center), -1) for center in centers.tolist()], dtype=np.int64)

    def given_rows(self, rows: Indices) -> Indices:
        return np.append(self._rows, -1)[rows]

    def check_room(self, n_clusters: int, n_new: int) -> None:
        """Refuse more new centres than there are places."""
        # Two sites at one place are different choices only if they can differ in room or cost.
        n_choices = len(self.candidates if self.candidates.stated else self.distinct_places)
        if n_new > n_choices:
            raise InputError(
                f"{option('n_clusters', n_clusters)} needs {n_new} new centres, "
                f"but there are only {n_choices} distinct candidates.",
                parameter="n_clusters",
            )

    def to_json(self) -> dict[str, Any]:
        return ({"candidates": self._given.to_json()} if self.is_listed else {}) | super().to_json()

    def fingerprint(self) -> dict[str, Any]:
        if not self.is_listed:
            return super().fingerprint()
        sites = self._given.to_json() if self._given.stated else np.unique(self._given.places, axis=0)
        return {"candidates": sites} | super().fingerprint()


def unopened_sites(metric: DiscreteMetric, existing: Sequence[SiteTable]) -> SiteTable:
    """The metric's sites but for the existing ones, which cannot be opened a second time."""
    sites = SiteTable.at(metric.all_sites(), metric.site_names)
    taken = Candidates(sites).rows_at(np.concatenate([table.places for table in existing]))
    return sites.take(np.setdiff1d(np.arange(len(sites)), taken)) if len(taken) else sites
