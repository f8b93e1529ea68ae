"""What a problem needs of the set of places where new centres may go."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..._arrays import Floats, Indices
from ..._metrics.metric import Metric
from ..sites import SiteTable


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
