"""New centres are chosen from a list of sites."""

from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices
from ..._errors import InputError, option
from ..._metrics.metric import Metric
from ..sites import SiteTable
from .domain import Domain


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
