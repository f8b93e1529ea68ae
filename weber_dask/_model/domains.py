"""Where new centres may go. A new domain is a file here and a case in `domain_of`."""

from __future__ import annotations

import base64
import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .._errors import InputError, option
from .._metrics.discrete import DiscreteMetric
from .._metrics.metric import Metric
from .sites import SiteTable


# JOINED What a problem needs of the set of places where new centres may go.
class Domain(ABC):
    candidates: SiteTable | None = None
    """The allowed places, if they are finitely many."""
    is_listed = True
    """Whether any `candidates` are the user's own list, and not all the sites that the metric has."""

    @abstractmethod
    def project(self, centers: Floats, metric: Metric) -> Floats:
        """For each centre, itself if it is allowed, and else the nearest place that is."""

    def identify(self, centers: Floats, metric: Metric) -> Indices:
        """For each allowed centre its row in `candidates`, or −1."""
        return np.full(len(centers), -1)

    def given_rows(self, rows: Indices) -> Indices:
        """For rows of `candidates`, or −1, their rows among the candidates that the user gave."""
        return rows

    def arguments(self) -> dict[str, Any]:
        """The estimator's arguments that give this domain, where they differ from `to_json`."""
        return {}

    def check_room(self, n_clusters: int, n_new: int) -> None:  # noqa: B027
        """Refuse more new centres than there are places."""

    def to_json(self) -> dict[str, Any]:
        """The estimator's arguments that give this domain, as JSON."""
        return {}

    def fingerprint(self) -> dict[str, Any]:
        return self.to_json()


# JOINED New centres may go to any place.
class Anywhere(Domain):
    def project(self, centers: Floats, metric: Metric) -> Floats:
        return centers


# JOINED New centres are chosen from a list of sites.
class Candidates(Domain):
    candidates: SiteTable

    def __init__(self, candidates: SiteTable) -> None:
        self.candidates = candidates

    @cached_property
    def distinct_places(self) -> Floats:
        """Sorted, so that the order of the user's rows cannot change an answer."""
        return np.unique(self.candidates.places, axis=0)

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

    def check_room(self, n_clusters: int, n_new: int) -> None:
        # Two sites at one place are different choices only if they can differ in room or cost.
        n_choices = len(self.candidates if self.candidates.stated else self.distinct_places)
        if n_new > n_choices:
            raise InputError(
                f"{option('n_clusters', n_clusters)} needs {n_new} new centres, "
                f"but there are only {n_choices} distinct candidates.",
                parameter="n_clusters",
            )

    def to_json(self) -> dict[str, Any]:
        return {"candidates": self.candidates.to_json()}

    def fingerprint(self) -> dict[str, Any]:
        return self.to_json() if self.candidates.stated else {"candidates": self.distinct_places}


# JOINED New centres may go to any site that a matrix or a road network has.
class AllSites(Candidates):
    """The metric says which they are, so results and checkpoints do not list them."""

    is_listed = False

    @cached_property
    def distinct_places(self) -> Floats:
        return self.candidates.places

    def to_json(self) -> dict[str, Any]:
        return {}

    def fingerprint(self) -> dict[str, Any]:
        return {}


def unopened_sites(metric: DiscreteMetric, existing: Sequence[SiteTable]) -> SiteTable:
    """The metric's sites but for the existing ones, which cannot be opened a second time."""
    sites = SiteTable.at(metric.all_sites(), metric.site_names)
    taken = Candidates(sites).rows_at(np.concatenate([table.places for table in existing]))
    return sites.take(np.setdiff1d(np.arange(len(sites)), taken)) if len(taken) else sites


# JOINED New centres lie inside some polygons, or outside some, or both; or they keep out of open water.
LAND, ANYWHERE = "land", "anywhere"
AREA_ARGUMENTS = ("region", "avoid")


class Ashore(Anywhere):
    """Solvers place centres anywhere. Any that end in open water are then moved, if the demand is on land."""

    def __init__(self, land_crs: str) -> None:
        self.land_crs = land_crs
        """The reference system of the points, in which the land is looked up."""


class InRegion(Domain):
    """`shapes` has one or both of the `AREA_ARGUMENTS`: each a polygon as `Area` takes it, or "land".

    With `land_crs`, centres also keep out of open water, as under `Ashore`.
    """

    def __init__(self, shapes: Mapping[str, Any], *, on_earth: bool, land_crs: str | None = None) -> None:
        from .._geo.polygons import Area, land

        self.shapes, self.land_crs = dict(shapes), land_crs
        region, avoid = (land() if isinstance(own, str) else own for own in map(shapes.get, AREA_ARGUMENTS))
        self.area = Area(region, avoid, on_earth=on_earth)
        if self.area.is_empty:
            whole = "the earth" if region is None else option("region")
            raise InputError(
                f"{option('avoid')} covers all of {whole}, so no place is left.", parameter="avoid"
            )

    @classmethod
    def restored(cls, settings: Mapping[str, Any], *, on_earth: bool) -> InRegion | None:
        """The inverse of `to_json`."""
        saved = {name: settings[name] for name in AREA_ARGUMENTS if name in settings}
        if not saved:
            return None
        from shapely import from_wkb

        shapes = {
            name: own if own == LAND else from_wkb(base64.b64decode(own["wkb"]))
            for name, own in saved.items()
        }
        return cls(shapes, on_earth=on_earth)

    def arguments(self) -> dict[str, Any]:
        return self.shapes

    def project(self, centers: Floats, metric: Metric) -> Floats:
        return self.area.nearest(centers)

    def to_json(self) -> dict[str, Any]:
        return {
            name: shape if isinstance(shape, str) else {"wkb": base64.b64encode(shape.wkb).decode()}
            for name, shape in self.shapes.items()
        }

    def fingerprint(self) -> dict[str, Any]:
        return {
            name: shape
            if isinstance(shape, str)
            else f"polygons with the digest {hashlib.sha256(shape.wkb).hexdigest()[:16]}"
            for name, shape in self.shapes.items()
        }


class CandidatesInRegion(Candidates):
    """Those of some candidates that a region allows."""

    def __init__(self, listed: Candidates, region: InRegion) -> None:
        self._listed, self.region, self.is_listed = listed, region, listed.is_listed
        self._rows = np.flatnonzero(region.area.contains(listed.candidates.places))
        if not len(self._rows):
            raise InputError(
                f"None of the {len(listed.candidates):,} {option('candidates')} is allowed by "
                f"{' and '.join(map(option, region.shapes))}.",
                parameter="candidates",
            )
        super().__init__(listed.candidates.take(self._rows))

    def arguments(self) -> dict[str, Any]:
        return self.region.shapes

    def given_rows(self, rows: Indices) -> Indices:
        return np.where(rows < 0, -1, self._rows[rows])

    def to_json(self) -> dict[str, Any]:
        return self._listed.to_json() | self.region.to_json()

    def fingerprint(self) -> dict[str, Any]:
        return self._listed.fingerprint() | self.region.fingerprint()


__all__ = ["Anywhere", "Ashore", "Candidates", "Domain", "InRegion", "domain_of"]


def domain_of(
    candidates: SiteTable | None, region: InRegion | Ashore | None, *, are_all_sites: bool
) -> Domain:
    """`are_all_sites` says that the candidates are those of a matrix or a road network, not the user's."""
    if candidates is None:
        return region or Anywhere()
    listed = AllSites(candidates) if are_all_sites else Candidates(candidates)
    return CandidatesInRegion(listed, region) if isinstance(region, InRegion) else listed
