"""New centres lie inside some polygons, or outside some, or both; or they keep out of open water."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices
from ..._errors import InputError, option
from ..._metrics.metric import Metric
from .anywhere import Anywhere
from .candidates import Candidates
from .domain import Domain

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
        from ..._geo.area import Area
        from ..._geo.polygons import land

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
