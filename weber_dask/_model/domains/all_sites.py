"""New centres may go to any site that a matrix or a road network has."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._metrics.discrete import DiscreteMetric
from ..sites import SiteTable
from .candidates import Candidates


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
