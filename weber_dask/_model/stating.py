"""From the estimator's arguments to a `Problem`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from .arguments import number, truth
from .capacity import Capacity
from .count import Count
from .distance import Distance
from .domains import domain_of
from .objectives import objective_of
from .problem import Problem
from .sites import SiteTable

SITE_ARGUMENTS = ("fixed_centers", "closable_centers", "candidates")


def distance_of(arguments: Mapping[str, Any], n_columns: int) -> Distance:
    distance = Distance(
        arguments["metric"], n_columns, truth("standardize", arguments.get("standardize", False))
    )
    distance.bound(np.ones(n_columns) if distance.standardize else None)  # Refuses what cannot go together.
    return distance


def problem_of(
    arguments: Mapping[str, Any],
    distance: Distance,
    sites: Mapping[str, SiteTable],
    scale: Floats | None = None,
) -> Problem:
    """`sites` has those of the `SITE_ARGUMENTS` that were given, already read."""
    count, limits = Count.of(arguments), Capacity.of(arguments)
    tables = {
        name: table.with_defaults(
            capacity=limits.capacity,
            min_load=limits.min_load,
            cost=(count.penalty or 0.0) if name == "candidates" else 0.0,
        )
        for name, table in sites.items()
    }
    none = SiteTable.at(np.empty((0, distance.n_columns)))
    return Problem(
        distance,
        distance.bound(scale),
        objective_of(arguments),
        domain_of(tables.get("candidates")),
        count,
        fixed=tables.get("fixed_centers", none),
        closable=tables.get("closable_centers", none),
        capacity=limits.if_binding(tables.values()),
        rate=number("rate", arguments.get("rate", 1.0), positive=True),
    )
